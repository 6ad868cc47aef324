"""Dividing a sample into the rows that a fit sees and the rows that test it."""

import datetime

import numpy as np

from creditgate_models.base import Floats, InputError, Ints, Mask, counted
from creditgate_models.columns import Column, Labels, as_labels
from creditgate_models.loans import Loans, read_numbers
from creditgate_models.settings import Validation
from creditgate_models.values import category_key

ALWAYS_TRAIN = -1
"""The fold of rows that are never held out."""


def fold_count(validation: Validation, loans: Loans) -> int:
    """Each fold's fit loses a share of the defaults, which matters more where they are few."""
    return validation.folds or (10 if loans.defaulted.sum() < 500 else 5)


def stratified_folds(defaulted: Floats, folds: int, seed: int, groups: Column | None = None) -> Ints:
    """Each row's fold, with defaults spread evenly and no group in two folds.

    There are fewer folds than asked where one class has fewer rows, or groups, than that.
    """
    member = np.arange(len(defaulted)) if groups is None else group_numbers(groups)
    has_default = np.bincount(member, defaulted) > 0
    has_good = np.bincount(member, 1 - defaulted) > 0
    folds = min(folds, int(has_default.sum()), int(has_good.sum()))
    if folds < 2:
        unit = "rows" if groups is None else "groups"
        message = f"Validation needs at least two {unit} with a default and two with a good loan."
        raise InputError("too_few_defaults", message, "target")
    strata = 2 * has_default - (has_default & has_good)
    return (np.argsort(_shuffled_by(strata, seed)) % folds)[member]


def held_out_share(defaulted: Floats, share: float, seed: int, groups: Column | None = None) -> Mask:
    """A random share of the rows, or of the groups, with its share of the defaults."""
    member = np.arange(len(defaulted)) if groups is None else group_numbers(groups)
    place = np.argsort(_shuffled_by(np.bincount(member, defaulted) > 0, seed))
    chosen: Mask = np.floor((place + 1) * share) > np.floor(place * share)
    return chosen[member]


def time_folds(column: Column, validation: Validation) -> Ints:
    """Fold 0 for the latest rows. Rows of one date or period stay together."""
    times, are_dates = _times(column, str(validation.column))
    start = validation.test_from
    if start is None:
        distinct, counts = np.unique(times, return_counts=True)
        later = 1 - np.cumsum(counts)[:-1] / len(times)
        first = distinct[1 + np.abs(later - validation.test_share).argmin()] if len(later) else np.inf
    elif isinstance(start, datetime.date) != are_dates:
        message = f"test_from must be a {'date' if are_dates else 'period number'}, like the column's values."
        raise InputError("invalid_time", message, "validation.test_from")
    else:
        first = start.toordinal() if isinstance(start, datetime.date) else start
    held_out = times >= first
    if held_out.all() or not held_out.any():
        message = "Validation by time needs rows both before and after the split."
        raise InputError("empty_split", message, "validation")
    return np.where(held_out, 0, ALWAYS_TRAIN)


def spread_counts(loans: Loans, folds: int, seed: int) -> tuple[Ints, Floats, Ints]:
    """Deal the loans that each row counts among the folds: each part's row, weight and fold."""
    order = _shuffled_by(loans.defaulted, seed)
    ends = np.cumsum(loans.weights[order])[:, None]
    # Loans are dealt in turn, so of the first x, fold f has had x // folds and what is left beyond f.
    dealt = ends // folds + (ends % folds - np.arange(folds)).clip(0, 1)
    parts = np.diff(dealt, axis=0, prepend=0)
    position, fold = np.nonzero(parts > 1e-9)
    return order[position], parts[position, fold], fold


def _shuffled_by(strata: Ints | Floats | Mask, seed: int) -> Ints:
    """Row numbers, stratum by stratum, in random order within each.

    numpy guarantees RandomState's stream, so a seed gives the same folds after any upgrade.
    """
    order = np.random.RandomState(seed).permutation(len(strata))
    return order[np.argsort(strata[order], kind="stable")]


def group_numbers(column: Column) -> Ints:
    labels = as_labels(column)
    keys, numbers = np.unique([category_key(value) or "" for value in labels.values], return_inverse=True)
    _require_present((keys == "")[numbers[labels.codes]])
    return np.unique(numbers[labels.codes], return_inverse=True)[1]


def _times(column: Column, name: str) -> tuple[Floats, bool]:
    are_dates = isinstance(column, Labels) and column.are_dates
    if isinstance(column, Labels) and are_dates:
        days = [
            datetime.date.fromisoformat(str(value)[:10]).toordinal() if value else np.nan for value in column.values
        ]
        times = np.array(days, dtype=np.float64)[column.codes]
    else:
        times = read_numbers(column, name, "validation.column")
    _require_present(np.isnan(times))
    return times, are_dates


def _require_present(missing: Mask) -> None:
    if missing.any():
        message = f"The validation column is missing in {counted(missing.sum(), 'row')}. Fill it in or remove them."
        raise InputError("missing_split_value", message, "validation.column")
