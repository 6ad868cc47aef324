"""Dividing a sample into the rows that a fit sees and the rows that test it.

The random folds are drawn in `data.sampling`, since feature selection needs them too.
"""

import numpy as np

from creditgate_models.common.arrays import Floats, Ints
from creditgate_models.common.errors import InputError
from creditgate_models.data.columns import Column
from creditgate_models.data.loans import Loans
from creditgate_models.data.sampling import require_present
from creditgate_models.training.settings import Validation

ALWAYS_TRAIN = -1
"""The fold of rows that are never held out."""

# Each fold's fit loses a share of the defaults, which matters more where they are few. More folds lose less, but each
# costs one more fit.
_USUAL_FOLDS = 5
_FOLDS_FOR_RARE_DEFAULTS = 10
_RARE_DEFAULTS_BELOW = 500


def fold_count(validation: Validation, loans: Loans) -> int:
    """Decide how many folds to draw.

    Parameters
    ----------
    validation : Validation
        Its `folds` is followed, if it is set.
    loans : Loans
        The sample to divide.

    Returns
    -------
    int
        The number that was set. Otherwise 5, or 10 if fewer than 500 rows are defaults.
    """
    if validation.folds:
        return validation.folds
    if loans.defaulted.sum() < _RARE_DEFAULTS_BELOW:
        return _FOLDS_FOR_RARE_DEFAULTS
    return _USUAL_FOLDS


def time_folds(column: Column, validation: Validation) -> Ints:
    """Hold out the latest rows. Rows of one date or period stay together.

    Parameters
    ----------
    column : Column
        Each row's date or period number.
    validation : Validation
        Its `test_from`, or else its `test_share`, says where to split.

    Returns
    -------
    ndarray of int
        Each row's fold: 0 if it is held out, and otherwise `ALWAYS_TRAIN`.

    Raises
    ------
    InputError
        If a time is missing or unreadable, if `test_from` is of another kind than the column's values, or if one side
        of the split is empty.
    """
    from creditgate_models.data.times import times_and_start  # Deferred: a serving process must not load polars.

    times, first_held_out = times_and_start(column, str(validation.column), validation.test_from)
    require_present(np.isnan(times))
    if first_held_out is None:
        first_held_out = _start_of_latest_share(times, validation.test_share)
    is_held_out = times >= first_held_out
    if is_held_out.all() or not is_held_out.any():
        message = "Validation by time needs rows both before and after the split."
        raise InputError("empty_split", message, "validation")
    return np.where(is_held_out, 0, ALWAYS_TRAIN)


def _start_of_latest_share(times: Floats, share: float) -> float:
    """Find the time from which on the share of the rows comes closest to `share`. Infinity if all times are equal."""
    distinct_times, counts = np.unique(times, return_counts=True)
    possible_starts = distinct_times[1:]
    if not len(possible_starts):
        return np.inf
    held_out_shares = 1 - np.cumsum(counts)[:-1] / len(times)
    closest = np.abs(held_out_shares - share).argmin()
    return float(possible_starts[closest])
