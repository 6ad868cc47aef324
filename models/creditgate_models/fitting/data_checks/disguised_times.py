"""Time as a feature: dates, day numbers, period numbers and calendar years.

New applications come later than all training loans, so a model cannot learn their risk from the time.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from creditgate_models.common.arrays import Floats
from creditgate_models.common.records import Notice
from creditgate_models.data.columns import Column, Labels
from creditgate_models.fitting.data_checks.column_names import (
    names_classification,
    names_measure,
    names_moment,
    names_more_than_days,
    names_party,
    names_period,
    names_product,
    names_reference,
    words_of,
)
from creditgate_models.fitting.data_checks.findings import DataFinding, column_finding
from creditgate_models.fitting.data_checks.tallies import Tally, unevenness


class _Clock(NamedTuple):
    """A way to count time from a first day."""

    name: str
    first_day: str
    ticks_per_day: float


_CLOCKS = (
    _Clock("days as SAS and Stata count them", "1960-01-01", 1),
    _Clock("days as Excel counts them", "1899-12-30", 1),
    _Clock("days since 1970", "1970-01-01", 1),
    _Clock("days since the year 1", "0000-12-31", 1),
    _Clock("Unix seconds", "1970-01-01", 86_400),
    _Clock("seconds as SAS counts them", "1960-01-01", 86_400),
    _Clock("seconds as SPSS counts them", "1582-10-14", 86_400),
    _Clock("Unix milliseconds", "1970-01-01", 86_400e3),
    _Clock("milliseconds as Stata counts them", "1960-01-01", 86_400e3),
    _Clock("Unix microseconds", "1970-01-01", 86_400e6),
    _Clock("Unix nanoseconds", "1970-01-01", 86_400e9),
)

MOST_PERIODS = 5_000
"""A panel has no more periods than this."""

# Numbers are read as times only between these days. Where the name says time, the span is wider.
_USUAL_DAYS = np.array(["1995-01-01", "2036-01-01"], dtype="datetime64[D]").astype(np.float64)
_POSSIBLE_DAYS = np.array(["1975-01-01", "2070-01-01"], dtype="datetime64[D]").astype(np.float64)
_LONGEST_PLAIN_SPAN = 16 * 365  # In days. An even spread that is wider may as well be one of amounts.
_SHORTEST_SPAN = 28

_FEWEST_VALUES = 6  # Fewer distinct numbers show no pattern.
_MANY_VALUES = 30
_MANY_TEXTS = 10_000
_EVEN = 0.1  # Steady lending spreads its dates more evenly than this.
_GROWTH_SKEWNESS = 0.3  # Lending that grows in a straight line gives its dates a skewness of -0.57.
_CLEAR_ERRORS = 3  # A skewness is no chance if it is so many standard errors from 0.
_ROUND_SHARE = 0.5  # If more loans than this have a multiple of 5, the numbers are amounts. By chance a fifth do.
_END_SHARE = 0.05  # The share of the range that counts as its end. Dates stop there abruptly, and amounts thin out.
_WEEKEND_SHARE = 0.1  # Two days of the week with fewer loans than this are a weekend. By chance they have 0.29.
_FEWEST_FOR_WEEKDAYS = 100
_DAYS_PER_WEEK = 7
_DAYS_PER_BANK_MONTH = 30

_DENSE_SHARE = 0.8  # Period numbers fill at least this share of their range.
_TERM_STEP = 6  # Most terms are whole half-years. By chance a sixth of period numbers are multiples of this.
_FEWEST_COUNTER_VALUES = 13  # Fewer may be months of the year, or the steps of a scale.
_SEASON_LENGTHS = {"month": 12, "mth": 12, "mon": 12, "quarter": 4, "qtr": 4, "week": 53, "wk": 53, "day": 31}
_NEARLY_ALL = 0.95
_RUNNING_SHARE = 0.1  # In a panel, at least this share of the loans are still there in the last period.

_FIRST_YEAR = 1950
_FIRST_RECENT_YEAR = 1985  # Years of birth and of construction begin earlier.
_LAST_YEAR = 2070

_NOT_REPEATED = "which new applications will not repeat"


def date_finding(name: str, column: Column, *, is_kept: bool) -> DataFinding | None:
    """Check whether a column holds dates, or numbers or text that spell them, such as 202401 or Jan-2024.

    Parameters
    ----------
    name : str
        The column's name.
    column : Column
        Its values.
    is_kept : bool
        Whether the feature's `keep` is set. It does not overrule a column of the type date.

    Returns
    -------
    DataFinding or None
        With the code `date`.
    """
    from creditgate_models.data.times import holds_periods  # Deferred: a serving process must not load polars.

    if isinstance(column, Labels) and column.are_dates:
        message = (
            f"{name!r} holds dates, {_NOT_REPEATED}. It is left out: add it to exclude. "
            f"To use them as categories, set features.{name}.type."
        )
        return DataFinding(
            notice=Notice(code="date", message=message, feature=name),
            action="left_out",
            settings={"exclude": [name]},
            overrule={"features": {name: {"type": "categorical"}}},
        )
    # Small numbers, or other text among a part of many values, are quick to see.
    if not isinstance(column, Labels):
        is_ruled_out = bool((column < _FIRST_YEAR).any())
    else:
        codes = np.flatnonzero(np.bincount(column.codes))
        is_ruled_out = len(codes) > _MANY_TEXTS and not holds_periods(Labels(codes[:_MANY_TEXTS], column.values))
    if is_kept or is_ruled_out or not holds_periods(column):
        return None
    return _left_out(name, "holds dates")


def clock_finding(tally: Tally) -> DataFinding | None:
    """Check whether a column counts days or seconds from a first day, or holds calendar years.

    Parameters
    ----------
    tally : Tally
        The column.

    Returns
    -------
    DataFinding or None
        `date` in a plain case, and otherwise `likely_time` or nothing.
    """
    name = tally.name
    if len(tally.numbers) < 2 or names_more_than_days(name) or names_product(name):
        return None
    if _are_years(tally):
        return _warned(name, "seems to hold calendar years")
    if _are_quarters(tally):
        return _left_out(name, "holds quarters such as 20241")
    readings = [(clock, _days_since_1970(tally.numbers, clock)) for clock in _CLOCKS if _fits(tally, clock)]
    if not readings:
        return None
    if names_moment(name):
        return _left_out(name, f"seems to hold {readings[0][0].name}")
    if len(tally.numbers) < _FEWEST_VALUES or names_reference(name) or names_classification(name):
        return None
    usual = [(clock, days) for clock, days in readings if _USUAL_DAYS[0] <= days[0] and days[-1] < _USUAL_DAYS[1]]
    loans = tally.loans[: tally.ordinary]
    for clock, days in usual:
        if (tally.is_whole or clock.ticks_per_day > 1) and _follow_calendar(days, loans):
            return _left_out(name, f"seems to hold {clock.name}")
    return _spread_finding(tally, *usual[0]) if usual else None


def period_finding(tally: Tally, borrowers: Sequence[Tally]) -> DataFinding | None:
    """Check whether a column numbers the periods of a panel.

    Parameters
    ----------
    tally : Tally
        The column.
    borrowers : sequence of Tally
        The columns whose equal values mark the rows of one loan or borrower.

    Returns
    -------
    DataFinding or None
        `date` in a plain case, and otherwise `likely_time` or nothing.
    """
    name = tally.name
    count = tally.ordinary
    if not tally.is_whole or not 2 < count <= MOST_PERIODS or names_measure(name) or _are_terms(tally):
        return None
    if count < _DENSE_SHARE * (tally.span + 1):
        # Times of origination and of maturity have thin tails, with gaps in them.
        is_dense_inside = count >= _FEWEST_COUNTER_VALUES and np.median(np.diff(tally.numbers)) == 1
        return _left_out(name, "seems to number periods") if is_dense_inside and names_period(name) else None
    for borrower in borrowers:
        is_calendar = _counts_calendar_periods(tally, borrower)
        if is_calendar is not None:
            if is_calendar or names_period(name):
                return _left_out(name, "numbers the periods of a panel")
            return _warned(name, f"counts up the rows of each {borrower.name!r}, so it may number periods")
    if names_period(name):
        season = max((_SEASON_LENGTHS.get(word, 0) for word in words_of(name)), default=0)
        if tally.numbers[0] >= 0 and tally.numbers[-1] <= season:
            return _warned(name, "may be a season, or may number periods")
        return _left_out(name, "seems to number periods")
    if count >= _FEWEST_COUNTER_VALUES and not names_party(name) and _is_counter(tally):
        return _warned(name, "runs evenly through its values as a counter does, so it may number periods")
    return None


def counts_up_rows(tally: Tally, borrower: Tally) -> bool:
    """Tell whether a column runs through consecutive values within each borrower's rows, as a panel's time does.

    Parameters
    ----------
    tally : Tally
        A column of numbers.
    borrower : Tally
        The column whose equal values may mark the rows of one loan or borrower.

    Returns
    -------
    bool
        The order of the rows does not matter.
    """
    return tally.ordinary > 2 and _counts_calendar_periods(tally, borrower) is not None


def _left_out(name: str, predicate: str) -> DataFinding:
    return column_finding("date", name, f"{predicate}, {_NOT_REPEATED}.", "left_out", can_keep=True)


def _warned(name: str, predicate: str) -> DataFinding:
    predicate += ". It is kept, but it may be the time of the loan, which new applications will not repeat."
    return column_finding("likely_time", name, predicate, "warned", can_keep=True)


def _are_years(tally: Tally) -> bool:
    first, last = tally.numbers[[0, -1]]
    if first < _FIRST_YEAR or last > _LAST_YEAR:
        return False
    return names_moment(tally.name) or (tally.is_whole and first >= _FIRST_RECENT_YEAR and tally.ordinary > 2)


def _are_terms(tally: Tally) -> bool:
    loans = tally.loans[: tally.ordinary]
    is_term = (tally.numbers % _TERM_STEP == 0) & (tally.numbers > 0)
    return bool(is_term.sum() > 1 and loans[is_term].sum() > _ROUND_SHARE * loans.sum())


def _are_quarters(tally: Tally) -> bool:
    if not tally.is_whole or tally.ordinary < _FEWEST_VALUES:
        return False
    if tally.numbers[0] < _FIRST_YEAR * 10 or tally.numbers[-1] > _LAST_YEAR * 10:
        return False
    return set((tally.numbers % 10).tolist()) == {1, 2, 3, 4}


def _days_since_1970(numbers: Floats, clock: _Clock) -> Floats:
    first_day = float(np.datetime64(clock.first_day, "D").astype(np.float64))
    return np.floor(numbers / clock.ticks_per_day) + first_day


def _fits(tally: Tally, clock: _Clock) -> bool:
    first, last = _days_since_1970(tally.numbers[[0, -1]], clock)
    return bool(_POSSIBLE_DAYS[0] <= first < last < _POSSIBLE_DAYS[1])


def _follow_calendar(days: Floats, loans: Floats) -> bool:
    """Tell whether the days are all month ends, one day of the month or 30 days apart, or avoid the weekends."""
    if (np.diff(days) == _DAYS_PER_BANK_MONTH).all():
        return True
    dates = days.astype(np.int64).astype("datetime64[D]")
    for shifted in (dates, dates + 1):
        day_of_month = shifted - shifted.astype("datetime64[M]")
        if (day_of_month == day_of_month[0]).all():
            return True
    if len(np.unique(days)) < _MANY_VALUES or loans.sum() < _FEWEST_FOR_WEEKDAYS:
        return False
    # Both the loans and the distinct days are asked, so that a few common amounts cannot pass for busy weekdays.
    weekdays = (days % _DAYS_PER_WEEK).astype(np.int64)
    for weights in (loans, np.minimum(loans, np.quantile(loans, 0.75))):
        by_weekday = np.bincount(weekdays, weights, _DAYS_PER_WEEK)
        if (by_weekday + np.roll(by_weekday, 1)).min() >= _WEEKEND_SHARE * by_weekday.sum():
            return False
    return True


def _spread_finding(tally: Tally, clock: _Clock, days: Floats) -> DataFinding | None:
    """Judge numbers that could be times by their spread: amounts are round or have a long upper tail."""
    numbers = tally.numbers
    loans = tally.loans[: tally.ordinary]
    span = days[-1] - days[0]
    if not tally.is_whole or len(numbers) < _MANY_VALUES or span < _SHORTEST_SPAN:
        return None
    if loans[numbers % 5 == 0].sum() > _ROUND_SHARE * loans.sum() and clock.ticks_per_day == 1:
        return None
    is_narrow = span <= _LONGEST_PLAIN_SPAN
    if is_narrow and (unevenness(numbers, loans) < _EVEN or _has_grown(numbers, loans)):
        return _left_out(tally.name, f"seems to hold {clock.name}")
    at_last_end = loans[numbers > numbers[-1] - _END_SHARE * tally.span].sum() / loans.sum()
    if at_last_end >= _END_SHARE * _DENSE_SHARE:
        return _warned(tally.name, f"may hold {clock.name}")
    return None


def _has_grown(numbers: Floats, loans: Floats) -> bool:
    """Tell whether the long tail is the lower one, as the dates of a book that started small have it."""
    deviations = numbers - np.average(numbers, weights=loans)
    skewness = np.average(deviations**3, weights=loans) / np.average(deviations**2, weights=loans) ** 1.5
    standard_error = np.sqrt(6 / loans.sum())
    return bool(skewness < -max(_GROWTH_SKEWNESS, _CLEAR_ERRORS * standard_error))


def _counts_calendar_periods(tally: Tally, borrower: Tally) -> bool | None:
    """Tell whether a column that counts up each borrower's rows follows the calendar, and not the loan's age.

    None if it does not count up their rows.
    """
    is_known = tally.is_ordinary & borrower.is_ordinary
    pairs = np.sort(borrower.slots[is_known].astype(np.int64) * tally.ordinary + tally.slots[is_known])
    borrowers, periods = np.divmod(pairs, tally.ordinary)
    is_same_borrower = np.diff(borrowers) == 0
    steps = np.diff(periods)[is_same_borrower]
    if len(steps) < _MANY_VALUES or (steps == 0).mean() > 1 - _NEARLY_ALL or (steps == 1).mean() < _DENSE_SHARE:
        return None
    starts_first = (periods[np.r_[True, ~is_same_borrower]] == 0).mean()
    ends_last = (periods[np.r_[~is_same_borrower, True]] == tally.ordinary - 1).mean()
    # A loan's age starts alike for all loans and ends anywhere. The calendar ends alike for all that still run.
    if starts_first >= _NEARLY_ALL:
        return bool(ends_last >= _NEARLY_ALL)
    return bool(ends_last >= _RUNNING_SHARE)


def _is_counter(tally: Tally) -> bool:
    """Tell whether the values start at 0 or 1, and are equally common, or spread evenly and come in order."""
    loans = tally.loans[: tally.ordinary]
    if loans.min() < 2 or tally.numbers[0] not in (0, 1):
        return False
    if loans.max() - loans.min() <= 1:
        return True
    is_sorted = (np.diff(tally.slots[tally.is_ordinary]) >= 0).all()
    return bool(is_sorted and unevenness(tally.numbers, loans) < _EVEN)
