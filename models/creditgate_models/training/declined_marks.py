"""Reading which rows of a table the policy declined, and their chances of being explored."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from creditgate_models.common.arrays import Floats, Ints, Mask
from creditgate_models.common.errors import InputError, RowError
from creditgate_models.data.columns import Column, as_labels
from creditgate_models.data.loans import read_numbers
from creditgate_models.data.target import default_values, describe_counts, value_counts
from creditgate_models.data.values import category_key
from creditgate_models.training.declined import Declined

# The category keys of 1 and true, of 0 and false, and of a blank.
_YES = "1"
_FLAG_KEYS = frozenset({_YES, "0", None})

_LEAST_PROBABILITY = 1e-9  # Its inverse is a weight, whose square must stay far from overflow.


@dataclass(frozen=True)
class Marks:
    """What the policy made of some rows. Indexing with row numbers or a mask gives those rows."""

    is_declined: Mask
    """Whether the policy declined the row, even if it was booked after all."""
    probabilities: Floats
    """Its chance of being explored. NaN if it had none."""

    def __getitem__(self, rows: Ints | Mask) -> "Marks":
        return Marks(self.is_declined[rows], self.probabilities[rows])

    @property
    def is_explorable(self) -> Mask:
        """Whether the row could have been drawn. If it has an outcome, it was."""
        return ~np.isnan(self.probabilities)

    @property
    def inverse_chances(self) -> Floats:
        """How many applicants a loan stands for: 1 / probability if it was explored, and otherwise 1."""
        return 1 / np.where(self.is_explorable, self.probabilities, 1.0)


def read_marks(columns: Mapping[str, Column], declined: Declined, row_count: int) -> Marks:
    """Read the two columns of `declined`, as far as a table has them.

    Parameters
    ----------
    columns : mapping of str to Column
        The table's columns, spelt as in `declined`.
    declined : Declined
        Which columns to read.
    row_count : int
        The number of the table's rows.

    Returns
    -------
    Marks
        One entry for each row. Without the column that marks the declined, they are the rows with a probability
        below 1.

    Raises
    ------
    InputError
        If a column cannot be read, or if a row that was not declined has a probability below 1.
    """
    probabilities = read_probabilities(columns, declined, row_count)
    was_uncertain = probabilities < 1
    is_declined = was_uncertain
    if declined.column is not None and declined.column in columns:
        is_declined = _read_flags(columns[declined.column], declined)
    is_unmarked = was_uncertain & ~is_declined
    if is_unmarked.any():
        message = (
            f"it has a chance of being explored, but {declined.column!r} does not mark it as declined. "
            "Mark explored loans as declined too."
        )
        raise RowError("invalid_probability", message, "declined.probability_column", int(is_unmarked.argmax()))
    return Marks(is_declined, np.where(is_declined, probabilities, np.nan))


def read_probabilities(columns: Mapping[str, Column], declined: Declined, row_count: int) -> Floats:
    """Read each row's chance of being explored.

    Parameters
    ----------
    columns, declined, row_count
        As for `read_marks`.

    Returns
    -------
    ndarray
        Fractions, with NaN for a blank, for 0, and for every row if there is no such column.

    Raises
    ------
    InputError
        If a value is no probability.
    """
    name = declined.probability_column
    if name is None or name not in columns:
        return np.full(row_count, np.nan)
    numbers = read_numbers(columns[name], name, "declined.probability_column")
    probabilities = np.where(numbers == 0, np.nan, numbers)
    is_invalid = (probabilities < _LEAST_PROBABILITY) | (probabilities > 1)
    if is_invalid.any():
        row = int(is_invalid.argmax())
        message = f"{name!r} must be empty or a fraction from {_LEAST_PROBABILITY:g} to 1, not {numbers[row]:g}."
        raise RowError("invalid_probability", message, "declined.probability_column", row)
    return probabilities


def require_marking_value(columns: Mapping[str, Column], declined: Declined) -> None:
    """Refuse values for the declined of which no row has any, since they are probably misspelt.

    Parameters
    ----------
    columns, declined
        As for `read_marks`.

    Raises
    ------
    InputError
        If so.
    """
    if declined.column is None or declined.values is None:
        return
    column = columns[declined.column]
    if not _read_flags(column, declined).any():
        held = describe_counts(value_counts(as_labels(column)))
        message = f"No row has {declined.values!r} for {declined.column!r}. It holds {held}."
        raise InputError("unknown_declined_value", message, "declined.values")


def _read_flags(column: Column, declined: Declined) -> Mask:
    """Mark the declined rows. A blank is not declined."""
    labels = as_labels(column)
    if declined.values is None:
        counts = value_counts(labels)
        if not _FLAG_KEYS.issuperset(map(category_key, counts)):
            message = (
                "Say which value means declined, with declined.values. "
                f"{declined.column!r} holds {describe_counts(counts)}."
            )
            raise InputError("ambiguous_declined", message, "declined.values")
        declined_keys: set[str | None] = {_YES}
    else:
        declined_keys = {category_key(value) for value in default_values(declined.values)}
    is_declined: Mask = np.array([category_key(value) in declined_keys for value in labels.values], dtype=bool)
    return is_declined[labels.codes]
