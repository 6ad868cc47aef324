"""Dates that are written as one number: 202401, 20240131, 012024, 31012024 or 01312024.

A number has lost its leading zero, so January 2024 may also be 12024. The year's place can always be told from the
digits, since no month is 19, 20 or 21. Only the day's and the month's places can be in doubt.
"""

import numpy as np
import polars as pl

from creditgate_models.common.arrays import Floats

YEAR_FIRST_LAYOUTS = ("year_month", "year_month_day")
"""The layouts whose numbers rise with their dates."""

# For each layout, the place values of the year, the month and the day. Each part runs up to the next higher place.
_PLACES = {
    "year_month": (100, 1, None),
    "year_month_day": (10_000, 100, 1),
    "month_year": (1, 10_000, None),
    "day_first": (1, 10_000, 1_000_000),
    "month_first": (1, 1_000_000, 10_000),
}
_YEAR_PLACES = 10_000
_LARGEST_CODE = 99_999_999

_YEARS_IN_FRONT = (1900, 2199)
_YEARS_BEHIND = (1950, 2099)  # Narrower, since many other numbers end in four such digits.

_MONTHS_PER_YEAR = 12
_LONGEST_MONTH = 31

# 08.2009 is read as the number 8.2009, whose float is this close to four decimals.
_DECIMAL_TOLERANCE = 1e-6


def read_date_codes(numbers: pl.Series) -> dict[str, pl.Series]:
    """Read numbers as dates, by each layout that fits all of them.

    Parameters
    ----------
    numbers : polars.Series
        Of a numeric type, with null for missing.

    Returns
    -------
    dict of str to polars.Series
        The dates by layout: "year_month", "year_month_day", "month_year", "day_first" or "month_first". A month
        becomes its first day. It is empty if no layout fits, and has two entries if the last two give different dates.

    Examples
    --------
    >>> [str(date) for date in read_date_codes(pl.Series([122009, 12010]))["month_year"]]
    ['2009-12-01', '2010-01-01']
    >>> list(read_date_codes(pl.Series([1082009, 1092009])))
    ['day_first', 'month_first']
    """
    numbers = numbers.cast(pl.Float64)
    distinct = numbers.drop_nulls().unique()
    codes = _whole_codes(distinct.to_numpy())
    if codes is None:
        return {}
    readings: dict[str, pl.Series] = {}
    for layout in _PLACES:
        dates = _read_by_layout(codes, layout)
        if dates is not None and not any(dates.equals(other) for other in readings.values()):
            readings[layout] = dates
    return {
        layout: numbers.replace_strict(distinct, dates, default=None, return_dtype=pl.Date)
        for layout, dates in readings.items()
    }


def _whole_codes(numbers: Floats) -> Floats | None:
    """Give whole numbers as they are, and months such as 8.2009 as 82009. Return None for any other numbers."""
    if not ((numbers > 0) & (numbers <= _LARGEST_CODE)).all():
        return None
    if (numbers % 1 == 0).all():
        return numbers
    codes = (numbers * _YEAR_PLACES).round()
    has_four_decimals = np.abs(codes - numbers * _YEAR_PLACES).max() < _DECIMAL_TOLERANCE
    needs_four_decimals = (codes % 10 != 0).any()  # Unlike the periods 1.2 and 2.2.
    months = np.unique(np.floor(numbers))
    are_months = len(months) > 1 and months.max() <= _MONTHS_PER_YEAR
    return codes if has_four_decimals and needs_four_decimals and are_months else None


def _read_by_layout(codes: Floats, layout: str) -> pl.Series | None:
    """Read every code as a date, or return None."""
    places = _PLACES[layout]

    def part(place: int | None) -> Floats:
        if place is None:
            return np.ones_like(codes)
        higher_places = [other for other in places if other is not None and other > place]
        return codes % min(higher_places, default=np.inf) // place

    years, months, days = (part(place) for place in places)
    first_year, last_year = _YEARS_IN_FRONT if layout in YEAR_FIRST_LAYOUTS else _YEARS_BEHIND
    if not ((years >= first_year) & (years <= last_year)).all():
        return None
    if (months > _MONTHS_PER_YEAR).any() or (days > _LONGEST_MONTH).any():
        return None
    digits = pl.Series(years * 10_000 + months * 100 + days).cast(pl.Int64).cast(pl.String)
    dates = digits.str.to_date("%Y%m%d", strict=False)
    return None if dates.has_nulls() else dates
