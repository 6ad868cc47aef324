"""Dates as people write them. The file reader and `times` share this grammar."""

import polars as pl

_MONTH_STARTS = (  # How their names start in English, German, French, Spanish, Italian, Portuguese and Dutch.
    "jan jän ene gen",
    "feb fév fev",
    "mar mär mrz mrt maa",
    "apr avr abr",
    "may mai mag mei",
    "jun juin giu",
    "jul juil lug",
    "aug aoû aou ago",
    "sep set",
    "oct okt ott out",
    "nov",
    "dec dez déc dic",
)
_MONTH_NUMBERS = {start: str(number) for number, starts in enumerate(_MONTH_STARTS, 1) for start in starts.split()}

# The patterns are matched against text in lower case.
_MONTH_NAME = rf"(?P<month>{'|'.join(_MONTH_NUMBERS)})\p{{L}}{{0,7}}\.?"
_DAY = r"(?P<day>\d{1,2})(?:st|nd|rd|th)?"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
_YEAR = r"(?P<year>\d{4}|\d{2})"
_ZONE = r"(?: ?(?:z|utc|[+-]\d{2}(?::?\d{2})?))?"  # Times stay as the clock showed them.
_CLOCK = r"(?P<hour>\d{1,2}):(?P<minute>\d{2})(?::(?P<second>\d{2})(?:\.\d+)?)?"
_TIME = rf"(?:[t :,]+{_CLOCK} ?(?P<am_pm>[ap]m)?{_ZONE})?"
_SEPARATOR = r"(?:[-/]|\. ?)"
_UNAMBIGUOUS_PATTERNS = (
    rf"(?P<year>\d{{4}}){_SEPARATOR}(?P<month>\d{{1,2}}){_SEPARATOR}{_DAY}\.?",  # 2024-01-31
    r"(?P<year>\d{4})年(?P<month>\d{1,2})月(?:(?P<day>\d{1,2})日)?",  # 2024年1月31日
    r"(?P<year>\d{4})[-/m](?P<month>\d{1,2})",  # 2024-01, 2024m1
    r"(?P<month>\d{1,2})[-/](?P<year>\d{4})",  # 01/2024
    rf"{_MONTH_NAME}[-/ ]?{_YEAR}",  # jan-2024
    rf"(?P<year>\d{{4}})[-/ ]?{_MONTH_NAME}(?:[-/ ]{_DAY})?",  # 2024-jan-31
    rf"{_DAY}(?: de |[-/. ]*){_MONTH_NAME}(?: de |[-/, ]*){_YEAR}",  # 31jan2024
    rf"{_MONTH_NAME}[-/ ]{_DAY}(?:,? |[-/]){_YEAR}",  # jan 31, 2024
)
_PATTERN_BY_ORDER = {
    "day_first": rf"{_DAY}{_SEPARATOR}(?P<month>\d{{1,2}}){_SEPARATOR}{_YEAR}",
    "month_first": rf"(?P<month>\d{{1,2}}){_SEPARATOR}{_DAY}{_SEPARATOR}{_YEAR}",
    "year_first": rf"{_YEAR}{_SEPARATOR}(?P<month>\d{{1,2}}){_SEPARATOR}{_DAY}",
}
_LAST_SHORT_YEAR = 68  # As in POSIX: 68 is 2068, and 69 is 1969.


def read_by_each_order(values: pl.Series, orders: tuple[str, str]) -> dict[str, pl.Series]:
    """Read text as dates, once for each order of day, month and year.

    Parameters
    ----------
    values : polars.Series
        Trimmed text.
    orders : tuple of str
        Two of "day_first", "month_first" and "year_first". They matter only for dates such as 01/02/24.

    Returns
    -------
    dict of str to polars.Series
        For each order, the dates with their times of day, and null for other text. A month becomes its first day.
    """
    text = values.str.to_lowercase().str.replace_all(r"\s+", " ")
    unambiguous_dates = [_read_by_pattern(text, pattern) for pattern in _UNAMBIGUOUS_PATTERNS]
    readings = {}
    for order in orders:
        dates_in_order = _read_by_pattern(text, _PATTERN_BY_ORDER[order])
        readings[order] = pl.select(pl.coalesce(*unambiguous_dates, dates_in_order)).to_series()
    return readings


def _read_by_pattern(text: pl.Series, date_pattern: str) -> pl.Series:
    """Read the dates that match a pattern, with or without a weekday and a time. Other text becomes null."""
    pattern = f"^{_WEEKDAY}{date_pattern}{_TIME}$"
    if not text.str.contains(pattern).any():
        return text.clear(len(text)).cast(pl.Datetime("us"))
    fields = text.str.extract_groups(pattern).struct.unnest()

    def number(name: str, default: int) -> pl.Expr:
        if name not in fields.columns:
            return pl.lit(default)
        return pl.col(name).cast(pl.Int32, strict=False).fill_null(default)

    year = _with_century(pl.col("year").cast(pl.Int32, strict=False))
    month = pl.col("month").replace(_MONTH_NUMBERS)
    day = number("day", default=1)
    hour = _on_24_hour_clock(number("hour", default=0), pl.col("am_pm"))
    minute = number("minute", default=0)
    second = number("second", default=0)
    timestamps = pl.format("{}-{}-{} {}:{}:{}", year, month, day, hour, minute, second)
    return fields.select(timestamps.str.to_datetime("%Y-%m-%d %H:%M:%S", time_unit="us", strict=False)).to_series()


def _with_century(year: pl.Expr) -> pl.Expr:
    century = pl.when(year > 99).then(0).when(year > _LAST_SHORT_YEAR).then(1900).otherwise(2000)
    return year + century


def _on_24_hour_clock(hour: pl.Expr, am_pm: pl.Expr) -> pl.Expr:
    afternoon_hours = 12 * (am_pm == "pm").cast(pl.Int32)
    return pl.when(am_pm.is_null()).then(hour).otherwise(hour % 12 + afternoon_hours)
