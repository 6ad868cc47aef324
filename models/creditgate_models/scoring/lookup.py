"""One table of a model, unfolded so that looking up an applicant is a single index.

The table gets one more slot on each axis, holding its mean over that feature's training population. That slot scores a
value that training never saw. It also gives the reasons: a feature's impact is the table's value, less its value with
that feature moved to the slot.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from creditgate_models.common.arrays import Floats, Ints
from creditgate_models.scoring.model import Model, Table

_LARGEST_LIST = 10_000  # A list is the quickest to index, but takes four times the memory of an array.


class Axis(NamedTuple):
    """One feature of an unfolded table."""

    feature: int
    """Its position among the model's features."""
    stride: int
    """How far apart its neighbouring bins are in the flattened table."""
    average_bin: int
    """The number of the slot that holds the training average."""


class Lookup:
    """An unfolded table.

    Parameters
    ----------
    model : Model
        The model that has the table.
    table : Table
        The table to unfold.

    Attributes
    ----------
    array : array of float
        The table by bin, with the training average as one more bin on every axis.
    flat : sequence of float
        The same values in one row, in a form that plain Python indexes quickly.
    axes : list of Axis
        One for each of the table's features.
    """

    def __init__(self, model: Model, table: Table) -> None:
        sizes = model.sizes(table)
        self.array = _with_averages(model, table)
        values = self.array.ravel()
        flat: Any = values.tolist() if values.size < _LARGEST_LIST else values.data
        self.flat: Sequence[float] = flat
        feature_names = [feature.name for feature in model.features]
        self.axes = [
            Axis(
                feature=feature_names.index(name),
                stride=math.prod(self.array.shape[axis + 1 :]),
                average_bin=sizes[axis],
            )
            for axis, name in enumerate(table.features)
        ]
        self._plain_axes = [tuple(axis) for axis in self.axes]  # Python unpacks these far quicker than named ones.

    def look_up(self, bins: Sequence[int], impacts: list[float]) -> float:
        """Look up one applicant.

        Parameters
        ----------
        bins : sequence of int
            The applicant's bin of each of the model's features.
        impacts : list of float
            A running total for each of the model's features. This table's impacts are added to it.

        Returns
        -------
        float
            The table's value.
        """
        flat = self.flat
        axes = self._plain_axes
        if len(axes) == 1:  # Most tables are over one feature, and need no arithmetic to find their cells.
            feature, _, average_bin = axes[0]
            value = flat[bins[feature]]
            impacts[feature] += value - flat[average_bin]
            return value
        cell = 0
        for feature, stride, _ in axes:
            cell += bins[feature] * stride
        value = flat[cell]
        for feature, stride, average_bin in axes:
            average_cell = cell + (average_bin - bins[feature]) * stride
            impacts[feature] += value - flat[average_cell]
        return value

    def values(self, bins: Sequence[Ints]) -> Floats:
        """Look up many rows.

        Parameters
        ----------
        bins : sequence of arrays of int
            For each of the model's features, every row's bin.

        Returns
        -------
        array of float
            The table's value for each row.
        """
        return self.array.take(self._cells(bins))

    def add_impacts(self, bins: Sequence[Ints], impacts: Floats) -> None:
        """Add this table's impacts on many rows to running totals.

        Parameters
        ----------
        bins : sequence of arrays of int
            For each of the model's features, every row's bin.
        impacts : array of float
            The totals, as a matrix of features by rows.
        """
        cells = self._cells(bins)
        values = self.array.take(cells)
        for feature, stride, average_bin in self.axes:
            average_cells = cells + (average_bin - bins[feature].astype(np.intp)) * stride
            impacts[feature] += values - self.array.take(average_cells)

    def _cells(self, bins: Sequence[Ints]) -> Ints:
        *outer_axes, last_axis = self.axes
        cells = bins[last_axis.feature].astype(np.intp)  # Its stride is 1.
        for axis in outer_axes:
            cells += bins[axis.feature].astype(np.intp) * axis.stride
        return cells


def _with_averages(model: Model, table: Table) -> Floats:
    array = table.by_bin(model.sizes(table))
    for axis, name in enumerate(table.features):
        mean = np.average(array, axis=axis, weights=model.feature(name).shares, keepdims=True)
        # Rounding must not turn a flat table into a reason.
        mean = mean.clip(array.min(axis, keepdims=True), array.max(axis, keepdims=True))
        array = np.concatenate([array, mean], axis=axis)
    return np.ascontiguousarray(array)
