"""Numbers as people write them: decimal commas, grouped thousands, currency and percent signs."""

from typing import Self

import polars as pl

from creditgate.files.twofold import Twofold

_CURRENCY = r"\p{Sc}|\b(EUR|USD|GBP|CHF)\b"
_PATTERNS = {
    "point": r"^[+-]?((\d+|[1-9]\d{0,2}((,\d{2,3})*,\d{3}|( \d{3})+))(\.\d*)?|\.\d+)([eE][+-]?\d+)?%?$",
    "comma": r"^[+-]?((\d+|[1-9]\d{0,2}((\.\d{3})+|( \d{3})+))(,\d+)?|,\d+)([eE][+-]?\d+)?%?$",
}
_CODE = r"^(0\d+|\d{16,})$"


class NumberColumn(Twofold):
    """Read with a decimal point, and with a decimal comma."""

    @classmethod
    def of(cls, values: pl.Series) -> Self | None:
        """None if the column holds codes, or is mostly words."""
        if values.str.contains(_CODE).any() or not values.head(1000).str.contains(r"\d").any():
            return None
        text = (
            values.str.normalize("NFKC")
            .str.replace_all(_CURRENCY, "")
            .str.replace_all(r"['’]", " ")
            .str.replace_all("−", "-")
            .str.strip_chars()
            .str.replace(r"^\((.*)\)$|^(\d[\d.,]+)-$", "-${1}${2}")
            .str.replace_all(r"^([+-]) +| +(%)$", "${1}${2}")
        )
        column = cls(values, {mark: _read(text, mark) for mark in _PATTERNS})
        words = min(numbers.null_count() for numbers in column.readings.values())
        mixed = (column.readings["point"].is_null() & column.readings["comma"].is_null()).sum() < words
        return column if words == 0 or (words <= (len(values) - words) / 2 and (mixed or words <= 5)) else None


def _read(text: pl.Series, mark: str) -> pl.Series:
    plain = text.str.replace_all("[, ]" if mark == "point" else "[. ]", "").str.replace(",", ".")
    # Moving the exponent, unlike dividing by 100, gives exactly the number that 0.0735 would.
    numbers = plain.str.replace("%", "e-2").cast(pl.Float64, strict=False)
    return pl.select(pl.when(text.str.contains(_PATTERNS[mark]) & numbers.is_finite()).then(numbers)).to_series()
