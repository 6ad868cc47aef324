"""Columns of numbers as people write them. `creditgate_models.data.numerals` has the grammar."""

from typing import Self

import polars as pl

from creditgate.files.ambiguous import AmbiguousColumn
from creditgate.files.spill import cast_in_parallel, collect
from creditgate_models.data.numerals import PATTERNS, SEPARATORS, TIDYING

_CODE = r"^(0\d+|\d{16,})$"  # A leading zero, or more digits than a float is sure to keep.
_PLAIN_DECIMAL = r"^-?(0|[1-9][0-9]{0,14})(\.[0-9]+)?([eE][+-]?[0-9]{1,2})?$"
_LIKE_THOUSANDS = r"^-?[1-9]\d{0,2}\.\d{3}$"  # Such as 1.234, which with a decimal comma is 1234.
_COMMA_BETWEEN_DIGITS = r"\d,\d"
_SCIENTIFIC = r"^[+-]?[1-9]\.[0-9]+[eE]\+?[0-9]+$"

# A column of numbers may have this many distinct stray words, or one in so many of its values. These are judgments.
_STRAY_WORDS_ALLOWED = 5
_VALUES_PER_STRAY_WORD = 20
_SAMPLE_VALUES = 1000

_HEAD_ROWS = 1000  # These are searched first, since they often settle a matter. The result does not depend on it.


class NumberColumn(AmbiguousColumn):
    """A column of numbers, read by the conventions "point" and "comma": the two decimal marks."""

    @classmethod
    def parse(cls, values: pl.Series) -> Self | None:
        """Read a column's distinct values. Return None if they are codes, or too many of them are words."""
        if values.str.contains(_CODE).any():
            return None
        sample = values.head(_SAMPLE_VALUES)  # A sample first, since most text is plainly not numbers.
        if not _are_mostly_numbers(_read_by_each_mark(sample)):
            return None
        readings = _read_by_each_mark(values)
        if not _are_mostly_numbers(readings):
            return None
        stray_word_count = (readings["point"].is_null() & readings["comma"].is_null()).sum()
        if stray_word_count > max(_STRAY_WORDS_ALLOWED, len(values) / _VALUES_PER_STRAY_WORD):
            return None
        return cls(values, readings)


def tidy_numerals(text: pl.Expr) -> pl.Expr:
    """Reduce written numbers to a sign, digits, separators and a percent sign."""
    text = text.str.normalize("NFKC").str.replace_all(r"\s+", " ")
    for pattern, replacement in TIDYING:
        text = text.str.replace_all(pattern, replacement)
    return text


def parse_by_each_mark(tidy_text: pl.Expr) -> list[pl.Expr]:
    """Read the result of `tidy_numerals` as two columns of numbers, "point" and "comma", with null for other text."""
    readings = []
    for mark, pattern in PATTERNS.items():
        plain_text = tidy_text.str.replace_all(SEPARATORS[mark], "").str.replace(",", ".")
        # Moving the exponent, unlike dividing by 100, makes 7.35% exactly the number that 0.0735 is.
        numbers = plain_text.str.replace("%", "e-2").cast(pl.Float64, strict=False)
        is_number = tidy_text.str.contains(pattern) & numbers.is_finite()
        readings.append(pl.when(is_number).then(numbers).alias(mark))
    return readings


def parse_plain_decimals(text: pl.Series) -> pl.Series | None:
    """Read a column of numbers as programs write them, if it shows that its dots are decimal points. Else give None."""
    if not all_match(text, _PLAIN_DECIMAL):
        return None
    shows_decimal_point = _shows_decimal_point(text.head(_HEAD_ROWS)) or _shows_decimal_point(text)
    return cast_in_parallel(text, pl.Float64) if shows_decimal_point else None


def all_match(text: pl.Series, pattern: str) -> bool:
    """Say whether every value matches a pattern. Most columns that do not are spared the search by their first rows."""
    if not text.head(_HEAD_ROWS).str.contains(pattern).all():
        return False
    return bool(collect(text.to_frame().lazy().select(pl.nth(0).str.contains(pattern).all())).item())


def is_shortened_integer(text: pl.Series) -> pl.Series:
    """Mark the whole numbers that are written like 1.00E+05, as a spreadsheet shortens them.

    Such a cell stays as it is when the others are given thousands separators, so it does not show the decimal mark.
    """
    return text.str.contains(_SCIENTIFIC) & (text.cast(pl.Float64, strict=False) % 1 == 0).fill_null(value=False)


def _shows_decimal_point(plain_text: pl.Series) -> bool:
    dotted = plain_text.filter(plain_text.str.contains(".", literal=True))
    return not (dotted.str.contains(_LIKE_THOUSANDS) | is_shortened_integer(dotted)).all()


def may_be_misread(text: pl.Series, decimal_mark: str | None) -> bool:
    """Say whether a column needs `respell_true_numbers`: whether it matters which of its cells are true numbers."""
    return decimal_mark == "comma" or text.str.contains(f"{_LIKE_THOUSANDS}|{_COMMA_BETWEEN_DIGITS}").any()


def respell_true_numbers(text: pl.Series, is_number: pl.Series, decimal_mark: str | None) -> pl.Series:
    """Respell the cells that the file stores as numbers, as a workbook or JSON can, so that they cannot be misread.

    They get the given decimal mark, or else that of the column's text cells. Three decimals that could pass for
    thousands get a fourth: 1.234 becomes 1.2340.
    """
    if decimal_mark is None:
        text_values = text.filter(~is_number).drop_nulls().unique()
        decimal_mark = AmbiguousColumn(text_values, _read_by_each_mark(text_values)).better_convention
    respelt = text.str.replace(_LIKE_THOUSANDS, "${0}0")
    if decimal_mark == "comma":
        respelt = respelt.str.replace(".", ",", literal=True)
    return respelt.zip_with(is_number, text)


def _read_by_each_mark(values: pl.Series) -> dict[str, pl.Series]:
    tidy_text = values.to_frame().lazy().select(tidy_numerals(pl.nth(0)))
    readings = collect(tidy_text.select(parse_by_each_mark(pl.nth(0)))).to_dict()
    readings["comma"] = readings["point"].zip_with(is_shortened_integer(values), readings["comma"])
    return readings


def _are_mostly_numbers(readings: dict[str, pl.Series]) -> bool:
    """Say whether either decimal mark finds at least twice as many numbers as words."""
    return any(numbers.count() >= 2 * numbers.null_count() for numbers in readings.values())
