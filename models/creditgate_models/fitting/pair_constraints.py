"""A pair table, and the constraints that keep it from breaking its features' shapes.

When a feature moves up one bin, the log-odds change by its own step, plus a step in each of its pair tables. Those
depend on the other features. The shape holds for every applicant if the sum keeps its sign even with the least
favourable step of each pair table. Two things ensure that:

- While a pair table is fitted, `shape_constraints` ties it to its features' own steps.
- While it is held fixed, `step_floors` says how large those own steps must stay to outweigh it.
"""

from dataclasses import dataclass

import numpy as np

from creditgate_models.common.arrays import Floats, Ints
from creditgate_models.fitting.additive import AdditiveFit, LinearConstraints, Term

_ROUNDING_ROOM = 1e-7  # In log-odds. Stored values have eight decimals, and rounding them must not turn a step.


@dataclass(frozen=True)
class Pair:
    """A table over two features."""

    positions: tuple[int, int]
    """The two features' indices in the list of features. The first gives the rows, and the second the columns."""
    levels: tuple[Ints, Ints]
    """The row for each bin of the first feature, and the column for each bin of the second."""
    term: Term
    """The table's coefficients. Its cells are numbered row by row."""

    def levels_of(self, position: int) -> Ints:
        """Look up one feature's levels.

        Parameters
        ----------
        position : int
            One of `positions`.

        Returns
        -------
        ndarray of int
            The level of each of that feature's bins.
        """
        return self.levels[self.positions.index(position)]

    def steps(self, at: int, cells: Floats) -> tuple[Ints, Floats]:
        """Compute how the table changes as one feature moves from each bin to the next.

        Parameters
        ----------
        at : int
            The position of the feature that moves.
        cells : ndarray
            Something for each cell, along the first axis: the term's values, or its basis.

        Returns
        -------
        steps : ndarray of int
            Each bin whose next bin has another level. At other bins the table does not change.
        changes : ndarray
            For each of those steps and each level of the other feature, the change in `cells`.
        """
        steps = np.flatnonzero(np.diff(self.levels_of(at)))
        return steps, np.diff(self.by_bin(at, cells), axis=0)[steps]

    def by_bin(self, position: int, cells: Floats) -> Floats:
        """Lay the table out by one feature's bins.

        Parameters
        ----------
        position : int
            One of `positions`.
        cells : ndarray
            Something for each cell, along the first axis.

        Returns
        -------
        ndarray
            Its first axis is that feature's bins, and its second the other feature's levels.
        """
        row_levels, column_levels = self.levels
        table = cells.reshape(row_levels.max() + 1, column_levels.max() + 1, *cells.shape[1:])
        axis = self.positions.index(position)
        return table.swapaxes(0, axis)[self.levels[axis]]


def shape_constraints(pair_fit: AdditiveFit, pair: Pair, freed: set[int]) -> LinearConstraints:
    """Build the constraints that keep both features' shapes while a pair table is fitted.

    There is one for each step of a feature and each level of the other feature::

        sign * (the feature's own step + the pair table's step) >= the step's floor

    Parameters
    ----------
    pair_fit : AdditiveFit
        A fit whose terms are the intercept, the two features' own tables, and the pair table. The floors must be
        those that the features' other pair tables need.
    pair : Pair
        The pair table.
    freed : set of int
        The positions of the features whose shapes need not hold.

    Returns
    -------
    LinearConstraints
        Constraints on the coefficients of `pair_fit`.
    """
    _, *feature_terms, _ = pair_fit.terms
    _, *feature_spans, pair_span = pair_fit.spans
    coefficient_count = pair_span.stop
    rows = [np.zeros((0, coefficient_count))]
    lower_bounds = [np.zeros(0)]
    for position, term, span in zip(pair.positions, feature_terms, feature_spans, strict=True):
        if position in freed:
            continue
        for step, changes in _constrained_steps(pair, position, term.signs, pair.term.basis):
            total_step = np.zeros((len(changes), coefficient_count))
            total_step[:, span.start + step] = 1
            total_step[:, pair_span] = changes
            rows.append(term.signs[step] * total_step)
            lower_bounds.append(np.full(len(changes), term.floors[step]))
    return LinearConstraints(rows=np.vstack(rows), least=np.concatenate(lower_bounds))


def step_floors(position: int, signs: Floats, pairs: list[Pair]) -> Floats:
    """Compute how large a feature's own steps must be, so that its pair tables cannot turn them.

    Parameters
    ----------
    position : int
        The feature's position.
    signs : ndarray
        The signs of its term's coefficients.
    pairs : list of Pair
        The pair tables to allow for. Those of other features are passed over.

    Returns
    -------
    ndarray
        The floor of each coefficient, in log-odds.
    """
    floors = np.zeros(len(signs))
    for pair in pairs:
        if position not in pair.positions:
            continue
        for step, changes in _constrained_steps(pair, position, signs, pair.term.values):
            worst_against_shape = (-signs[step] * changes).max()
            floors[step] += max(0, worst_against_shape) + _ROUNDING_ROOM
    return floors


def _constrained_steps(pair: Pair, position: int, signs: Floats, cells: Floats) -> list[tuple[int, Floats]]:
    """List those of `Pair.steps` that have a sign. A move into a special or missing bin has none."""
    steps, changes = pair.steps(position, cells)
    return [(step, change) for step, change in zip(steps, changes, strict=True) if step < len(signs) and signs[step]]
