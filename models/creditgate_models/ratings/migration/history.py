"""Counting the moves in a rating history: reading its table, choosing the periods, and accounting for every row."""

import datetime
from typing import Any

import numpy as np
import polars as pl

from creditgate_models.common.arguments import as_instance
from creditgate_models.common.arrays import Floats, Ints
from creditgate_models.common.errors import InputError
from creditgate_models.common.records import Notice
from creditgate_models.data.columns import as_column, as_labels, find_column
from creditgate_models.data.frames import as_frame, id_column
from creditgate_models.data.times import read_times, refuse_day_numbers, time_column
from creditgate_models.ratings.migration.history_states import HistoryStates, find_history_states
from creditgate_models.ratings.migration.records import (
    MAX_STATES,
    MONTHS_PER_YEAR,
    HistoryColumns,
    MigrationOptions,
    Transitions,
)
from creditgate_models.ratings.migration.results import HistoryAccount
from creditgate_models.ratings.migration.spells import Spells, count_by_cohort, count_by_duration, split_at_defaults

DAYS_PER_YEAR = 365
"""The length of a year at risk, in the duration method."""

MAX_COHORTS = 10_000
"""The largest number of cohorts. More suggest that the times are in another unit than `periods_per_year` says."""

# Dates are worked with as days since this one, which is how polars stores them.
_EPOCH = datetime.date(1970, 1, 1)

# With months this short, the estimated number of cohorts is never too low.
_DAYS_IN_SHORTEST_MONTH = 28

# The longest observation, in days or periods. It keeps out infinite and absurd times.
_MAX_OBSERVATION = 1e12

# Period numbers are compared to this many decimals, as `read_times` rounds them.
_PERIOD_DECIMALS = 9

# A last period that falls short by less than this fraction is whole but for rounding.
_PERIOD_ROUNDING = 1e-9


def count_history(table: Any, source: HistoryColumns, options: MigrationOptions) -> Transitions:
    """Count the moves between grades in a rating history, for `smooth_migration`.

    Parameters
    ----------
    table : data frame or mapping of columns
        One row for each rating action or review. Row order changes nothing, unless `source.repeated_dates` is "last".
    source : HistoryColumns
        Which columns hold what, and how to count.
    options : MigrationOptions
        The states, and the length of a period in months.

    Returns
    -------
    Transitions
        The number of each move. Its `history` says what was read and what was left out.

    Raises
    ------
    InputError
        If a column is absent or unreadable, no row is complete, the grades' order is unknown, the history is shorter
        than one cohort's period, or ratings conflict and `source.repeated_dates` is "refuse".

    Notes
    -----
    A rating holds until the obligor's next one, or until the end of observation.

    The cohort method compares each obligor's state at the start of each period with that at its end. It misses moves
    in between, except that a default always counts.

    The duration method counts every move, and the time spent in each grade, at 365 days a year. `smooth_migration`
    divides the one by the other, and takes the matrix exponential. So a grade without a default of its own still gets a
    PD, through the grades that it leads to.

    Examples
    --------
    Over two years, one firm stays in AA and then falls to A. The other stays in A and then defaults.

    >>> from creditgate_models import HistoryColumns, MigrationOptions, count_history
    >>> table = {
    ...     "firm": ["Acme", "Acme", "Bolt", "Bolt"],
    ...     "date": ["2020-01-01", "2021-06-30", "2020-01-01", "2022-01-01"],
    ...     "rating": ["AA", "A", "A", "D"],
    ... }
    >>> columns = HistoryColumns(id_column="firm", time_column="date", grade_column="rating")
    >>> moves = count_history(table, columns, MigrationOptions())
    >>> moves.states, moves.history.cohorts
    (['AA', 'A', 'D'], 2)
    >>> moves.values.tolist()
    [[1.0, 1.0, 0.0], [0.0, 1.0, 1.0], [0.0, 0.0, 0.0]]
    """
    frame = as_frame(table, "table")
    source = as_instance(source, "source", HistoryColumns)
    options = as_instance(options, "options", MigrationOptions)

    complete_rows, states, are_dates = _read_rows(frame, source, options)
    distinct_spells, conflicting_dates = _one_rating_per_date(complete_rows, _severities(states, options), source)
    start, end = _observation_window(distinct_spells, source, are_dates=are_dates)
    spells, is_after_default = split_at_defaults(distinct_spells, states.default)
    if source.after_default == "ignore":
        spells = spells[~is_after_default]

    cohorts = None
    years_at_risk = None
    if source.method == "cohort":
        snapshots = _snapshots(start, end, source, options, are_dates=are_dates)
        moves = count_by_cohort(spells, snapshots, len(states.names))
        cohorts = len(snapshots) - 1
        end = float(snapshots[-1])
    else:
        moves, time_at_risk = count_by_duration(spells, start, end, len(states.names))
        units_per_year = DAYS_PER_YEAR if are_dates else source.periods_per_year
        years_at_risk = tuple((time_at_risk / units_per_year).tolist())

    account = HistoryAccount(
        method=source.method,
        start=_format_time(start, are_dates=are_dates),
        end=_format_time(end, are_dates=are_dates),
        cohorts=cohorts,
        rows=len(frame),
        obligors=int(distinct_spells.obligors[-1]) + 1,
        incomplete_rows=len(frame) - len(complete_rows),
        repeated_rows=len(complete_rows) - len(distinct_spells.times),
        conflicting_dates=conflicting_dates,
        ratings_after_default=int(is_after_default.sum()),
        withdrawals=_count_withdrawals(spells, states.withdrawn),
        years_at_risk=years_at_risk,
    )
    ratings_after_end = int((spells.times > end).sum())
    return Transitions(
        states=states.names,
        values=moves,
        unit="count" if source.method == "cohort" else "duration",
        default=states.default,
        withdrawn=states.withdrawn,
        history=account,
        warnings=states.warnings + _row_warnings(account, source, ratings_after_end),
        period_months=options.period_months if source.method == "cohort" else None,
    )


def _read_rows(
    frame: pl.DataFrame, source: HistoryColumns, options: MigrationOptions
) -> tuple[pl.DataFrame, HistoryStates, bool]:
    """Read the complete rows as `id`, `time` and `state`. Also return the states, and whether the times are dates."""
    time_field = source.spelling_of("time_column")
    grade_field = source.spelling_of("grade_column")
    ids = id_column(frame, source.id_column, "id_column")
    raw_times = time_column(frame, source.value_of("time_column"), time_field)
    times = read_times(raw_times, time_field)
    ratings = frame[find_column(frame.columns, source.value_of("grade_column"), grade_field)]
    if source.periods_per_year == 1:
        refuse_day_numbers(times, time_field, "set periods_per_year")
    states = find_history_states(as_labels(as_column(ratings)), options, grade_field)

    rows = pl.DataFrame({"id": ids, "time": times.to_physical().cast(pl.Float64), "state": states.row_states})
    complete_rows = rows.drop_nulls().filter(pl.col("state") >= 0)
    if complete_rows.is_empty():
        raise InputError("empty_history", "No row has an id, a date and a rating.", "history")
    return complete_rows, states, times.dtype == pl.Date


def _severities(states: HistoryStates, options: MigrationOptions) -> Ints:
    """Rank the states so that a worse one is higher. Default outranks every grade, and every grade withdrawn."""
    severities = np.arange(len(states.names))
    if options.order == "worst_first":
        severities = -severities
    beyond_any_grade = MAX_STATES + 1
    if states.withdrawn is not None:
        severities[states.withdrawn] = -beyond_any_grade
    if states.default is not None:
        severities[states.default] = beyond_any_grade
    return severities


def _one_rating_per_date(rows: pl.DataFrame, severities: Ints, source: HistoryColumns) -> tuple[Spells, int]:
    """Sort the rows into spells, one for each obligor and date. Also count the dates whose ratings differ."""
    # Of an obligor's rows on one date, the one that sorts last is kept.
    if source.repeated_dates == "worst":
        priority = pl.Series(severities[rows["state"].to_numpy()])
    else:
        priority = pl.int_range(len(rows), eager=True)
    rows = rows.with_columns(priority=priority).sort("id", "time", "priority")
    spells = Spells(
        obligors=rows["id"].rle_id().to_numpy(),
        times=rows["time"].to_numpy(),
        states=rows["state"].to_numpy(),
    )

    is_superseded = spells.has_next & (spells.times == spells.next_times)
    is_contradicted = is_superseded & (spells.states != spells.next_states)
    date_numbers = np.cumsum(~is_superseded)  # The same for all superseded rows of one obligor and date.
    conflicting_dates = len(np.unique(date_numbers[is_contradicted]))
    if conflicting_dates and source.repeated_dates == "refuse":
        first_id = rows["id"][int(is_contradicted.argmax())]
        message = f"{conflicting_dates} times an obligor has different ratings on one date; the first is {first_id!r}."
        raise InputError("conflicting_ratings", message, "repeated_dates")
    return spells[~is_superseded], conflicting_dates


def _observation_window(spells: Spells, source: HistoryColumns, *, are_dates: bool) -> tuple[float, float]:
    """Find the start and the end of observation, in days or period numbers."""
    start = float(spells.times.min())
    end = float(spells.times.max())
    if source.start is not None:
        start = _as_time(source.start, "start", are_dates=are_dates)
    if source.end is not None:
        end = _as_time(source.end, "end", are_dates=are_dates)
    if not 0 < end - start < _MAX_OBSERVATION:
        raise InputError("empty_history", "The observation must end after it starts. Set start and end.", "end")
    return start, end


def _as_time(time: float | datetime.date, field: str, *, are_dates: bool) -> float:
    if isinstance(time, datetime.date) != are_dates:
        kind = "date" if are_dates else "number"
        raise InputError("invalid_time", f"{field} must be a {kind}, like the history's.", field)
    if isinstance(time, datetime.date):
        return float((time - _EPOCH).days)
    return float(time)


def _format_time(time: float, *, are_dates: bool) -> str:
    if are_dates:
        return str(_EPOCH + datetime.timedelta(days=time))
    return f"{time:.10g}"


def _snapshots(
    start: float, end: float, source: HistoryColumns, options: MigrationOptions, *, are_dates: bool
) -> Floats:
    """List the times at which cohorts are formed and followed up: `start`, and the end of each whole period."""
    month_length = _DAYS_IN_SHORTEST_MONTH if are_dates else source.periods_per_year / MONTHS_PER_YEAR
    period_length = options.period_months * month_length
    period_count = (end - start) / period_length
    if period_count > MAX_COHORTS:
        message = f"There would be more than {MAX_COHORTS:,} cohorts. Check periods_per_year."
        raise InputError("too_many_cohorts", message, "history")

    periods = np.arange(int(period_count + _PERIOD_ROUNDING) + 1)
    if are_dates:
        snapshots = _add_months(start, periods * options.period_months)
    else:
        snapshots = (start + periods * period_length).round(_PERIOD_DECIMALS)
    snapshots = snapshots[snapshots <= end]
    if len(snapshots) < 2:
        message = "The history is shorter than one period. Set end, shorten period_months, or use the method duration."
        raise InputError("empty_history", message, "end")
    return snapshots


def _add_months(start_day: float, month_counts: Ints) -> Floats:
    """Find the day that lies each number of calendar months after a day. A month's end leads to months' ends."""
    start = pl.Series([int(start_day)]).cast(pl.Date)
    offsets = pl.Series([f"{months}mo" for months in month_counts])
    dates = pl.select(pl.lit(start).dt.offset_by(pl.lit(offsets))).to_series()
    starts_at_month_end = start.dt.month_end()[0] == start[0]
    if starts_at_month_end:
        dates = dates.dt.month_end()
    return dates.to_physical().to_numpy().astype(np.float64)


def _count_withdrawals(spells: Spells, withdrawn: int | None) -> int:
    is_withdrawn_next = spells.has_next & (spells.next_states == withdrawn)
    return int((is_withdrawn_next & (spells.states != withdrawn)).sum())


def _row_warnings(account: HistoryAccount, source: HistoryColumns, ratings_after_end: int) -> list[Notice]:
    warnings = []
    if account.incomplete_rows:
        message = f"{account.incomplete_rows:,} rows lack an id, a date or a rating, and were left out."
        warnings.append(Notice(code="incomplete_rows", message=message))
    if account.repeated_rows:
        message = (
            f"{account.repeated_rows:,} rows repeat an obligor's date. "
            f"The ratings differ on {account.conflicting_dates} such dates, "
            f"where the {source.repeated_dates} was taken."
        )
        warnings.append(Notice(code="repeated_dates", message=message))
    if account.ratings_after_default:
        treatment = "were ignored" if source.after_default == "ignore" else "were followed as new obligors'"
        message = f"{account.ratings_after_default:,} ratings come after a default, and {treatment}."
        warnings.append(Notice(code="ratings_after_default", message=message))
    if ratings_after_end:
        message = (
            f"{ratings_after_end:,} ratings come after {account.end}, where the last period ends, and were not used."
        )
        warnings.append(Notice(code="ratings_after_end", message=message))
    return warnings
