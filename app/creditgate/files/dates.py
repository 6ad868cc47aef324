"""Dates as people write them. Whether the day or the month comes first is settled by a whole column."""

from typing import Self

import polars as pl

from creditgate.files.twofold import Twofold

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = r"(?P<m>[a-z]{3})[a-z]{0,6}\.?"
_YEAR = r"(?P<y>\d{4}|\d{2})"
_ZONE = r"(?: ?(?:z|utc|[+-]\d{2}(?::?\d{2})?))?"  # Times stay as the clock showed them.
_TIME = r"(?:[t :,]+(?P<h>\d{1,2}):(?P<n>\d{2})(?::(?P<s>\d{2})(?:\.\d+)?)? ?(?P<p>[ap]m)?" + _ZONE + ")?"
_UNAMBIGUOUS = (
    r"(?P<y>\d{4})[-/.](?P<m>\d{1,2})[-/.](?P<d>\d{1,2})",
    r"(?P<y>\d{4})[-/m](?P<m>\d{1,2})",
    r"(?P<m>\d{1,2})[-/](?P<y>\d{4})",
    rf"{_MONTH}[-/ ]?{_YEAR}",
    rf"(?P<d>\d{{1,2}})[-/. ]*{_MONTH}[-/, ]*{_YEAR}",
    rf"{_MONTH} (?P<d>\d{{1,2}}),? (?P<y>\d{{4}})",
)
_BY_ORDER = {
    "day_first": rf"(?P<d>\d{{1,2}})[-/.](?P<m>\d{{1,2}})[-/.]{_YEAR}",
    "month_first": rf"(?P<m>\d{{1,2}})[-/.](?P<d>\d{{1,2}})[-/.]{_YEAR}",
}
_LAST_SHORT_YEAR = 68  # As in POSIX: 68 is 2068, and 69 is 1969.


class DateColumn(Twofold):
    """Read day first, and month first."""

    @classmethod
    def of(cls, values: pl.Series) -> Self | None:
        """None unless most of the values are dates."""
        if not values.head(1000).str.contains(r"\d\d").any():
            return None
        for part in (values.head(50), values):  # A sample first, since most text is plainly not dates.
            readings = _readings(part.str.to_lowercase())
            if max(dates.count() for dates in readings.values()) <= len(part) / 2:
                return None
        return cls(values, readings)


def _readings(text: pl.Series) -> dict[str, pl.Series]:
    plain = [_read(text, pattern) for pattern in _UNAMBIGUOUS]
    return {
        order: pl.select(pl.coalesce(*plain, _read(text, pattern))).to_series() for order, pattern in _BY_ORDER.items()
    }


def _read(text: pl.Series, pattern: str) -> pl.Series:
    parts = text.str.extract_groups(f"^{pattern}{_TIME}$").struct.unnest()

    def number(name: str, absent: int) -> pl.Expr:
        return pl.col(name).cast(pl.Int32, strict=False).fill_null(absent) if name in parts.columns else pl.lit(absent)

    year = pl.col("y").cast(pl.Int32, strict=False)
    year += pl.when(year > 99).then(0).when(year > _LAST_SHORT_YEAR).then(1900).otherwise(2000)
    month = pl.col("m").replace(list(_MONTHS), [str(at) for at in range(1, 13)])
    hour = (
        pl.when(pl.col("p").is_null())
        .then(number("h", 0))
        .otherwise(number("h", 0) % 12 + 12 * (pl.col("p") == "pm").cast(pl.Int32))
    )
    written = pl.format("{}-{}-{} {}:{}:{}", year, month, number("d", 1), hour, number("n", 0), number("s", 0))
    return parts.select(written.str.to_datetime("%Y-%m-%d %H:%M:%S", time_unit="us", strict=False)).to_series()
