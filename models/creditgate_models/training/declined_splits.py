"""Which declined applications lie on which side of a validation's splits."""

import numpy as np

from creditgate_models.common.arrays import Ints
from creditgate_models.common.errors import InputError, RowError
from creditgate_models.data.columns import Column, as_labels
from creditgate_models.data.sampling import require_present
from creditgate_models.data.stacking import stack_columns
from creditgate_models.data.values import category_key
from creditgate_models.training.declined_sample import DeclinedSample
from creditgate_models.training.settings import Validation
from creditgate_models.training.splits import ALWAYS_TRAIN


def unbooked_folds(declined: DeclinedSample, split_by: Column | None, folds: Ints, validation: Validation) -> Ints:
    """Find the fold whose fit must not see each declined application. None is ever validated on.

    Parameters
    ----------
    declined : DeclinedSample
        The applications.
    split_by : Column or None
        The group or time of each loan with an outcome, if the validation has such a column.
    folds : ndarray of int
        The fold of each of those loans.
    validation : Validation
        How they were divided.

    Returns
    -------
    ndarray of int
        For each of `declined.unbooked`, the fold that holds out its group or its time, or else `ALWAYS_TRAIN`.

    Raises
    ------
    InputError
        If an application's time is missing or unreadable.
    """
    if split_by is None or declined.split_by is None or not len(declined.unbooked):
        return np.full(len(declined.unbooked), ALWAYS_TRAIN)
    everyone = stack_columns(split_by, declined.split_by)
    if validation.method == "time":
        return _folds_by_time(everyone, folds, validation)
    return _folds_by_group(everyone, folds)


def _folds_by_group(groups: Column, folds: Ints) -> Ints:
    """Give each application its group's fold. One without a group, or whose group has no loan, is in none."""
    labels = as_labels(groups)
    keys, key_of_label = np.unique([category_key(value) or "" for value in labels.values], return_inverse=True)
    key_of_row = key_of_label[labels.codes]
    fold_of_key = np.full(len(keys), ALWAYS_TRAIN)
    fold_of_key[key_of_row[: len(folds)]] = folds
    return fold_of_key[key_of_row[len(folds) :]]


def _folds_by_time(column: Column, folds: Ints, validation: Validation) -> Ints:
    from creditgate_models.data.times import times_and_start  # Deferred: a serving process must not load polars.

    try:
        times, first_held_out = times_and_start(column, str(validation.column), validation.test_from)
    except RowError as error:  # Its row is no row of either table.
        code, reason, field, _ = error.args
        raise InputError(code, f"The declined must have times like those of the loans: {reason}", field) from None
    require_present(np.isnan(times))
    if first_held_out is None:
        first_held_out = times[: len(folds)][folds != ALWAYS_TRAIN].min()
    return np.where(times[len(folds) :] >= first_held_out, 0, ALWAYS_TRAIN)
