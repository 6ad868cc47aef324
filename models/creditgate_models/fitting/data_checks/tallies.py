"""A column's distinct values, with their loans and defaults."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from creditgate_models.common.arrays import Floats, Ints, Mask
from creditgate_models.data.columns import Column, Labels, as_labels
from creditgate_models.data.values import as_number, category_key, number_or_text
from creditgate_models.fitting.options import FitOptions


@dataclass(frozen=True)
class Tally:
    """A column's distinct values. Each has a slot: first the ordinary values, then the special ones, then missing."""

    name: str
    """The column's name."""
    slots: Ints
    """Each row's slot."""
    numbers: Floats
    """The ordinary numbers, in rising order. Empty for a column of categories."""
    categories: list[str]
    """The categories, in the form in which they are compared. Empty for a column of numbers."""
    special_values: tuple[float, ...]
    """The special numbers, each of which has a slot."""
    row_loans: Floats
    """How many loans each row counts as evidence."""
    defaulted: Floats
    """For each row, 1 for a default and else 0."""

    @property
    def ordinary(self) -> int:
        """The number of ordinary values."""
        return len(self.numbers) + len(self.categories)

    @property
    def size(self) -> int:
        """The number of slots."""
        return self.ordinary + len(self.special_values) + 1

    @cached_property
    def loans(self) -> Floats:
        """The loans in each slot."""
        return np.bincount(self.slots, self.row_loans, self.size).astype(np.float64)

    @cached_property
    def defaults(self) -> Floats:
        """The defaults in each slot."""
        return np.bincount(self.slots, self.row_loans * self.defaulted, self.size).astype(np.float64)

    @cached_property
    def is_ordinary(self) -> Mask:
        """For each row, whether its value is neither special nor missing."""
        return self.slots < self.ordinary

    @cached_property
    def is_whole(self) -> bool:
        """Whether the column holds ordinary numbers, and all are whole."""
        return bool(len(self.numbers)) and bool((np.floor(self.numbers) == self.numbers).all())

    @property
    def span(self) -> float:
        """The distance from the lowest ordinary number to the highest."""
        return float(self.numbers[-1]) - float(self.numbers[0])


def tally_column(
    name: str, column: Column, options: FitOptions, row_loans: Floats, defaulted: Floats, *, as_numbers: bool
) -> Tally:
    """Count the loans and the defaults at each value of a column.

    Parameters
    ----------
    name : str
        The column's name.
    column : Column
        Its values.
    options : FitOptions
        For the special and missing values.
    row_loans : ndarray
        How many loans each row counts as evidence.
    defaulted : ndarray
        1 for a default, else 0.
    as_numbers : bool
        Whether to read numbers, and not categories. Whatever is no finite number then counts as missing.

    Returns
    -------
    Tally
        The column's values.
    """
    if not as_numbers:
        categories, slots = _category_slots(as_labels(column), options.missing_values_of(name))
        return Tally(name, slots, np.empty(0), categories, (), row_loans, defaulted)

    if isinstance(column, Labels):
        column = np.array([_number_or_nan(value) for value in column.values], dtype=np.float64)[column.codes]
    distinct, positions = np.unique(column, return_inverse=True)
    special_values = _finite_numbers(options.special_values_of(name))
    is_missing = ~np.isfinite(distinct) | np.isin(distinct, _finite_numbers(options.missing_values_of(name)))
    is_ordinary = ~is_missing & ~np.isin(distinct, special_values)

    ordinary = int(is_ordinary.sum())
    slot_of_value = np.cumsum(is_ordinary) - 1
    for place, value in enumerate(special_values):
        slot_of_value[distinct == value] = ordinary + place
    slot_of_value[is_missing] = ordinary + len(special_values)
    return Tally(name, slot_of_value[positions], distinct[is_ordinary], [], special_values, row_loans, defaulted)


def unevenness(numbers: Floats, weights: Floats) -> float:
    """Measure how far some numbers are from an even spread between the lowest and the highest.

    Parameters
    ----------
    numbers : ndarray
        At least two distinct numbers, in rising order.
    weights : ndarray
        The weight of each.

    Returns
    -------
    float
        Kolmogorov's distance, from 0 to 1. A bell shape has about 0.2, and a skewed amount more.

    Examples
    --------
    >>> unevenness(np.arange(100.0), np.ones(100)) < 0.01
    True
    """
    share_below = (np.cumsum(weights) - weights / 2) / weights.sum()
    return float(np.abs(share_below - (numbers - numbers[0]) / (numbers[-1] - numbers[0])).max())


def _category_slots(labels: Labels, missing_values: tuple[str, ...]) -> tuple[list[str], Ints]:
    """List the categories that occur, and find each row's place among them. Missing values come last."""
    missing_keys = {category_key(value) for value in missing_values}
    slot_of_key: dict[str, int] = {}
    slot_of_code = np.full(len(labels.values), -1)
    for code in np.flatnonzero(np.bincount(labels.codes)).tolist():
        key = category_key(labels.values[code])
        if key is not None and key not in missing_keys:
            slot_of_code[code] = slot_of_key.setdefault(key, len(slot_of_key))
    slot_of_code[slot_of_code < 0] = len(slot_of_key)
    return list(slot_of_key), slot_of_code[labels.codes]


def _finite_numbers(values: tuple[float | str, ...]) -> tuple[float, ...]:
    read = (number_or_text(value) for value in values)
    return tuple(float(value) for value in read if not isinstance(value, str) and np.isfinite(value))


def _number_or_nan(value: object) -> float | None:
    try:
        return as_number(value)
    except ValueError:
        return np.nan
