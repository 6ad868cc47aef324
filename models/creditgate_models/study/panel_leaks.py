"""Leaks that a panel shows, and its sample does not: columns that know when a loan will leave.

A payoff flag on few loans of a book with few defaults has too few defaults to lack. But in the panel, every loan that
has it is gone a moment later.
"""

from collections.abc import Iterator

import numpy as np
from scipy import special

from creditgate_models.common.arrays import Floats, Ints, Mask
from creditgate_models.common.messages import count_of
from creditgate_models.common.records import Notice
from creditgate_models.data.columns import Column, Labels
from creditgate_models.fitting.data_checks.findings import column_finding
from creditgate_models.fitting.data_checks.tallies import Tally, tally_column
from creditgate_models.fitting.options import FitOptions

_LEAVING_SHARE = 0.9  # At least this share of the loans with a value leave, which allows for a few wrong records.
_STAYING_RATIO = 0.1  # And they stay at most this often, compared with the other loans.
_SIGNIFICANCE = 1e-6  # Many values of many columns are tried.
_MOST_VALUES = 20  # Each value of a column is tried only if there are this few.


def exit_warnings(
    columns: dict[str, Column], facilities: Ints, is_last: Mask, is_repaid: Mask, defaulted: Floats
) -> list[Notice]:
    """Warn of the columns that have a value only for loans which leave the panel without a default.

    Parameters
    ----------
    columns : dict of str to Column
        The sample's columns.
    facilities : ndarray of int
        Each row's facility.
    is_last : ndarray of bool
        For each row of the sample, whether it is its facility's last.
    is_repaid : ndarray of bool
        For each row, whether its facility leaves within the horizon, without a default.
    defaulted : ndarray
        For each row, 1 if its facility defaults within the horizon, and else 0.

    Returns
    -------
    list of Notice
        A `likely_leak` for each such column.
    """
    if not is_repaid.any():
        return []
    warnings = []
    for name, column in columns.items():
        as_numbers = not isinstance(column, Labels)
        tally = tally_column(name, column, FitOptions(), np.ones(len(defaulted)), defaulted, as_numbers=as_numbers)
        # A short loan also leaves within the horizon, but it can default first.
        count = _leaver_count(tally, facilities, is_last)
        count = count or _leaver_count(tally, facilities, is_repaid, must_lack_defaults=True)
        if count:
            predicate = (
                f"may leak the outcome: it marks {count_of(count, 'row')} whose loans then leave the panel without a "
                "default. It may be filled in after acceptance."
            )
            warnings.append(column_finding("likely_leak", name, predicate, "warned", can_keep=True).notice)
    return warnings


def _leaver_count(tally: Tally, facilities: Ints, leaves: Mask, *, must_lack_defaults: bool = False) -> int:
    """Count the rows of the first group of values whose loans nearly all leave. 0 if there is none."""
    leavers = np.bincount(tally.slots, leaves, tally.size)
    book_rate = tally.defaulted.mean()
    for group in _groups(tally):
        rows = tally.loans[group].sum()
        stayers = rows - leavers[group].sum()
        other_rows = tally.loans[~group].sum()
        if not rows or not other_rows or stayers > (1 - _LEAVING_SHARE) * rows:
            continue
        if must_lack_defaults and tally.defaults[group].sum() > _STAYING_RATIO * rows * book_rate:
            continue
        usual_share = 1 - leavers[~group].sum() / other_rows
        # A facility leaves once, however many of its rows see that coming.
        exits = len(np.unique(facilities[group[tally.slots] & leaves]))
        is_improbable = special.bdtr(stayers, int(stayers) + exits, usual_share) < _SIGNIFICANCE
        if is_improbable and stayers <= _STAYING_RATIO * rows * usual_share:
            return int(rows)
    return 0


def _groups(tally: Tally) -> Iterator[Mask]:
    """List the groups of values that could mark a loan's end."""
    slots = np.arange(tally.size)
    is_stated = slots < tally.ordinary
    yield is_stated
    yield ~is_stated
    yield is_stated & (slots != tally.loans.argmax())
    single_slots = range(tally.ordinary) if tally.ordinary <= _MOST_VALUES else (0, tally.ordinary - 1)
    for slot in single_slots:
        yield slots == slot
