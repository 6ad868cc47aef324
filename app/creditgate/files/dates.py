"""Columns of dates. Whether the day or the month comes first is settled by a whole column."""

import re
from datetime import datetime
from typing import Self

import polars as pl

from creditgate.core.errors import InputError
from creditgate.files.ambiguous import AmbiguousColumn
from creditgate.files.context import ReadContext
from creditgate_models.data.columns import as_column
from creditgate_models.data.date_codes import YEAR_FIRST_LAYOUTS, read_date_codes
from creditgate_models.data.times import holds_periods
from creditgate_models.data.written_dates import read_by_each_order

SECONDS_PER_DAY = 86_400

# Samples come first, since most text is plainly not dates. Their sizes are judgments.
_DIGIT_SAMPLE_VALUES = 1000
_DATE_SAMPLE_VALUES = 50

_DAY_ZERO = {"excel": datetime(1899, 12, 30), "sas": datetime(1960, 1, 1), "r": datetime(1970, 1, 1)}  # noqa: DTZ001
_DATE_NAME = re.compile(r"date|datum|fecha|open|issued|origination|[ _](at|on|dt?)$", re.IGNORECASE)
_TIME_NAME = re.compile(  # Only its last word says what a column is: monthly_income and pay_per_month are amounts.
    r"(?<!per.)(date|datum|fecha|p[eé]riod[eo]?|month|monat|mois|vintage|cohort|snapshot|yyyy|[ _]dt)$", re.IGNORECASE
)
_YEAR_LAST_DIGITS = r"^\d{1,4}(19|20)\d\d$"
_YEAR_LAST_DESCRIPTIONS = {
    "month_year": "months, with the month before the year",
    "day_first": "dates, with the day first",
    "month_first": "dates, with the month first",
}
_LIKELY_DAY_COUNTS = (10_000, 80_000)  # A judgment. In Excel, these are the years 1927 to 2119.
_RECENT_YEARS = (1990, 2039)  # A judgment. Counts of days that fall in these are not taken for months.
_DAY_COUNT_LIMIT = 100_000  # From six digits on, a number is a year and a month.


class DateColumn(AmbiguousColumn):
    """A column of dates, read by the conventions "day_first" and "month_first".

    A short year comes first only if the user says so. "year_first" then takes the place of "day_first".
    """

    @classmethod
    def parse(cls, values: pl.Series, date_order: str | None) -> Self | None:
        """Read a column's distinct values. Return None unless most of them are dates."""
        if not values.head(_DIGIT_SAMPLE_VALUES).str.contains(r"\d\d").any():
            return None
        first_order = "year_first" if date_order == "year_first" else "day_first"
        orders = (first_order, "month_first")
        if not _are_mostly_dates(read_by_each_order(values.head(_DATE_SAMPLE_VALUES), orders)):
            return None
        readings = read_by_each_order(values, orders)
        return cls(values, readings) if _are_mostly_dates(readings) else None


def may_be_day_counts(column: pl.Series) -> bool:
    """Say whether a column is named like a date, and holds the counts of days that Excel or SAS make of one."""
    if not _DATE_NAME.search(column.name) or not column.dtype.is_numeric():
        return False
    return column.count() > 0 and column.is_between(*_LIKELY_DAY_COUNTS).all()


def dates_from_numbers(column: pl.Series, context: ReadContext) -> pl.Series:
    """Read a column that the user has named in `date_columns`.

    It may hold dates, counts of days, or numbers such as 20240131, 202401, 31012024 and 012024.

    Raises
    ------
    InputError
        If it holds anything else, or it is unclear whether the day or the month comes first.
    """
    if column.dtype.is_temporal():
        return column
    numbers = column.cast(pl.Float64, strict=False)
    if column.dtype != pl.Boolean and numbers.count() == column.count():
        readings = _coded_dates(numbers, context)
        if len(readings) > 1:
            message = (
                f"In the column {column.name!r}, the day or the month may come first. "
                "Set date_order to day_first or month_first."
            )
            raise InputError("ambiguous_date_order", message, "date_order")
        if readings and not _are_day_counts(column, readings, context):
            return _take_reading(readings, context)
        if numbers.abs().lt(_DAY_COUNT_LIMIT).all():
            context.notes.append(
                f"Read {column.name!r} as days since {_day_zero(context):%Y-%m-%d}. If not, set date_origin."
            )
            return _from_day_counts(numbers, context)
        dates = _year_first_in_any_year(numbers)
        if dates.count() == column.count():
            return dates
    message = f"{column.name!r} must hold only dates, numbers such as 20240131 or 012024, or counts of days."
    raise InputError("not_a_date", message, "date_columns")


def dates_if_year_is_last(column: pl.Series, context: ReadContext) -> pl.Series:
    """Read numbers such as 012024 or 31012024 as dates, if the column's name bears that out.

    As numbers or as text, they would sort in the wrong order. Any other column is returned as it is.
    """
    if not _TIME_NAME.search(column.name):
        return column
    is_digits = column.dtype == pl.String and column.head(_DATE_SAMPLE_VALUES).str.contains(_YEAR_LAST_DIGITS).all()
    if not (is_digits or column.dtype.is_numeric()) or not holds_periods(as_column(column.unique())):
        return column
    readings = _coded_dates(column.cast(pl.Float64, strict=False), context)
    if len(readings) > 1:
        context.notes.append(f"{column.name!r} may hold dates. To read it so, set date_order.")
    if len(readings) != 1 or set(readings) <= set(YEAR_FIRST_LAYOUTS):
        return column
    return _take_reading(readings, context)


def _coded_dates(numbers: pl.Series, context: ReadContext) -> dict[str, pl.Series]:
    """Read numbers by each layout that fits them. Of two, the option `date_order` picks one."""
    readings = read_date_codes(numbers)
    order = context.options.date_order
    return {order: readings[order]} if order is not None and order in readings else readings


def _are_day_counts(column: pl.Series, readings: dict[str, pl.Series], context: ReadContext) -> bool:
    """Say whether numbers such as 42009 and 42010 count days, though they could be April of two years."""
    if "month_year" not in readings or not column.dtype.is_numeric() or not column.lt(_DAY_COUNT_LIMIT).all():
        return False
    if readings["month_year"].dt.month().drop_nulls().n_unique() > 1:
        return False
    are_recent_days = _from_day_counts(column.cast(pl.Float64), context).dt.year().is_between(*_RECENT_YEARS).all()
    return are_recent_days or context.options.date_order != "month_first"


def _year_first_in_any_year(numbers: pl.Series) -> pl.Series:
    """Read numbers such as 99991231 or 999912, which a loan without an end has. Any others become null."""
    digits = numbers.cast(pl.String).str.strip_suffix(".0").str.replace(r"^(\d{6})$", "${1}01")
    return digits.str.extract(r"^(\d{8})$").str.to_date("%Y%m%d", strict=False)


def _take_reading(readings: dict[str, pl.Series], context: ReadContext) -> pl.Series:
    [(layout, dates)] = readings.items()
    if layout not in YEAR_FIRST_LAYOUTS:
        context.notes.append(f"Read {dates.name!r} as {_YEAR_LAST_DESCRIPTIONS[layout]}.")
    return dates


def _day_zero(context: ReadContext) -> datetime:
    return _DAY_ZERO[context.options.date_origin]


def _from_day_counts(days: pl.Series, context: ReadContext) -> pl.Series:
    seconds = (days * SECONDS_PER_DAY).round().cast(pl.Int64)
    dates = pl.lit(_day_zero(context)) + pl.duration(seconds=pl.lit(seconds))
    return pl.select(dates.alias(days.name)).to_series()


def _are_mostly_dates(readings: dict[str, pl.Series]) -> bool:
    return any(dates.count() > len(dates) / 2 for dates in readings.values())
