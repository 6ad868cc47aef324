"""How far another value of one feature would lower an applicant's risk, while the other features stay as they are.

Only stated values count: intervals and categories. Nobody can be told to leave a field blank, or to give a special
code. A *fall* is how far the sum of the model's tables would drop, in the tables' own unit. It is never below 0.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from creditgate_models.common.arrays import Floats, Ints
from creditgate_models.scoring.features import NumericFeature
from creditgate_models.scoring.model import Model
from creditgate_models.scoring.scorer import Scorer

ROUNDING_ERROR = 1e-12
"""An impact or a difference between two bins that is no larger than this is none at all."""

_MOST_TABULATED_CELLS = 32_768  # Half a megabyte for each feature, which holds two partners of 30 bins.
_VALUES_PER_CHUNK = 131_072  # 1 MB of float64 for each working array, however many bins a feature has.
_MOST_COMPARISONS = 100_000_000  # Beyond this, each table is bounded on its own, which is looser and far quicker.


class Term(NamedTuple):
    """One of the tables that a feature is in."""

    values: Floats
    """The unfolded table, with the feature along its last axis."""
    partners: tuple[int, ...]
    """For each of the other axes, its feature's position in the model."""


class BetterValues:
    """The falls that one feature offers: by its best lower value, and by its best higher one.

    A category, a special code and a blank have nothing below or above them. All stated values then count as lower.

    Parameters
    ----------
    scorer : Scorer
        The model's scorer.
    position : int
        The feature's position in the model.

    Attributes
    ----------
    feature : NumericFeature or CategoricalFeature
        The feature.
    intervals : int
        How many of its first bins are intervals.
    stated_bins : int
        How many of its first bins are intervals or groups of categories.
    terms : list of Term
        The tables that it is in, in the model's order.
    has_partners : bool
        Whether its falls depend on other features, as in a pair table or a lattice.
    """

    def __init__(self, scorer: Scorer, position: int) -> None:
        feature = scorer.model.features[position]
        self.feature = feature
        self.is_derived = feature.name in scorer.model.derived_feature_names
        self.intervals = feature.intervals if isinstance(feature, NumericFeature) else 0
        self.stated_bins = feature.intervals if isinstance(feature, NumericFeature) else len(feature.groups)
        self.terms = _terms(scorer, feature.name) or [Term(np.zeros(feature.size + 1), ())]
        self._partners = sorted({partner for term in self.terms for partner in term.partners})
        self.has_partners = bool(self._partners)
        self._position = position
        self._indexed_tables = [(term.values, _indexer(term.partners)) for term in self.terms]
        self._cell_of = itemgetter(*self._partners, position)
        self._falls_by_cell = self._tabulated(scorer.model)

    @cached_property
    def average_profile(self) -> Floats:
        """What each bin adds to the sum when the other features are at their average, with the unseen slot last."""
        averages = [term.values[(-1,) * len(term.partners)] for term in self.terms]
        profile: Floats = np.sum(averages, axis=0)
        return profile

    @cached_property
    def average_falls(self) -> list[tuple[float, float]]:
        """Each bin's two falls in `average_profile`. Without partners, they are every applicant's."""
        by_lower, by_higher = self._falls_by_bin(self.average_profile)
        return list(zip(by_lower.tolist(), by_higher.tolist(), strict=True))

    @cached_property
    def is_monotone(self) -> bool:
        """Whether risk is sure to move one way only along the ordered bins, whatever the other features are."""
        ordered_bins = self.intervals if isinstance(self.feature, NumericFeature) else self.feature.ordered_groups
        steps = [np.diff(_as_rows(term)[:, :ordered_bins]) for term in self.terms]
        can_rise = np.any(sum(step.max(axis=0) for step in steps) > ROUNDING_ERROR)
        can_fall = np.any(sum(step.min(axis=0) for step in steps) < -ROUNDING_ERROR)
        return not (can_rise and can_fall)

    def falls(self, bins: Sequence[int]) -> tuple[float, float]:
        """Find one applicant's falls.

        Parameters
        ----------
        bins : sequence of int
            The applicant's bin of each of the model's features.

        Returns
        -------
        tuple of float
            The fall by the best lower value, and that by the best higher one.
        """
        own_bin = bins[self._position]
        if not self.has_partners:
            return self.average_falls[own_bin]
        if self._falls_by_cell is not None:
            by_lower, by_higher = self._falls_by_cell[self._cell_of(bins)].tolist()
            return by_lower, by_higher
        profile = self._profile(bins).tolist()
        own = profile[own_bin]
        if own_bin >= self.intervals:
            return own - min([own, *profile[: self.stated_bins]]), 0.0
        return own - min(profile[: own_bin + 1]), own - min(profile[own_bin : self.intervals])

    def falls_of_rows(self, bins: Sequence[Ints], rows: Ints) -> Floats:
        """Find the falls of some rows of a table.

        Parameters
        ----------
        bins : sequence of arrays of int
            For each of the model's features, every row's bin.
        rows : array of int
            The positions of the rows that are wanted.

        Returns
        -------
        array of float
            The falls by the best lower value in its first row, and those by the best higher one in its second.
        """
        row_bins = {position: bins[position][rows] for position in (*self._partners, self._position)}
        if self._falls_by_cell is not None:
            return np.transpose(self._falls_by_cell[self._cell_of(row_bins)])
        falls = np.empty((2, len(rows)))
        rows_per_chunk = _VALUES_PER_CHUNK // self.feature.size + 1
        for start in range(0, len(rows), rows_per_chunk):
            chunk = slice(start, start + rows_per_chunk)
            profiles = self._profile({partner: row_bins[partner][chunk] for partner in self._partners})
            own_cells = (np.arange(len(profiles)), row_bins[self._position][chunk])
            falls[:, chunk] = [side[own_cells] for side in self._falls_by_bin(profiles)]
        return falls

    def largest_impacts(self) -> Floats:
        """Bound each bin's impact from above, over all values of the other features.

        Returns
        -------
        array of float
            One for each bin, and for the unseen slot.
        """
        tables = map(_as_rows, self.terms)
        impacts: Floats = np.sum([(table - table[:, -1:]).max(axis=0) for table in tables], axis=0)
        return impacts

    def largest_falls(self) -> list[tuple[float, float]]:
        """Bound each bin's two falls from above, over all values of the other features.

        Returns
        -------
        list of tuple of float
            As `average_falls`.
        """
        if not self.has_partners:
            return self.average_falls
        tables = [_as_rows(term) for term in self.terms]
        if sum(table.size for table in tables) * self.stated_bins > _MOST_COMPARISONS:
            bounds = sum(np.max(self._falls_by_bin(table), axis=1) for table in tables)
            return list(zip(*np.asarray(bounds).tolist(), strict=True))
        own_bins = np.arange(self.feature.size + 1)
        by_lower = np.zeros(len(own_bins))
        by_higher = np.zeros(len(own_bins))
        for other_bin in range(self.stated_bins):
            falls = sum((table - table[:, [other_bin]]).max(axis=0) for table in tables)
            is_higher = (own_bins < other_bin) & (own_bins < self.intervals)
            np.maximum(by_lower, falls, out=by_lower, where=~is_higher)
            np.maximum(by_higher, falls, out=by_higher, where=is_higher)
        return list(zip(by_lower.tolist(), by_higher.tolist(), strict=True))

    def _tabulated(self, model: Model) -> Floats | None:
        """Work out the falls for every combination of the partners' bins and its own, unless there are too many."""
        slots = [model.features[partner].size + 1 for partner in self._partners]
        if slots and math.prod(slots) * (self.feature.size + 1) > _MOST_TABULATED_CELLS:
            return None
        every_bin = dict(zip(self._partners, np.indices(slots, sparse=True), strict=True))
        return np.stack(self._falls_by_bin(self._profile(every_bin)), axis=-1)

    def _profile(self, bins: Sequence[int] | Mapping[int, Ints]) -> Floats:
        """Add up what each bin of the feature would give, beside the partners' bins of one applicant or of many."""
        (values, index_of), *other_tables = self._indexed_tables
        profile: Floats = values[index_of(bins)]
        for values, index_of in other_tables:
            profile = profile + values[index_of(bins)]
        return profile

    def _falls_by_bin(self, profiles: Floats) -> tuple[Floats, Floats]:
        """Find both falls from every bin. The bins run along the last axis."""
        best_stated = profiles[..., : self.stated_bins].min(axis=-1, keepdims=True, initial=np.inf)
        by_lower = np.maximum(profiles - best_stated, 0)
        by_higher = np.zeros_like(profiles)
        intervals = profiles[..., : self.intervals]
        by_lower[..., : self.intervals] = intervals - np.minimum.accumulate(intervals, axis=-1)
        by_higher[..., : self.intervals] = intervals - np.minimum.accumulate(intervals[..., ::-1], axis=-1)[..., ::-1]
        return by_lower, by_higher


def _terms(scorer: Scorer, name: str) -> list[Term]:
    terms = []
    for table, values in zip(scorer.model.tables, scorer.unfolded, strict=True):
        if name in table.features:
            partners = tuple(scorer.names.index(other) for other in table.features if other != name)
            terms.append(Term(np.moveaxis(values, table.features.index(name), -1), partners))
    return terms


def _indexer(partners: tuple[int, ...]) -> Callable[[Any], Any]:
    """Make the function that picks a table's index from all features' bins."""
    return itemgetter(*partners) if partners else lambda _bins: ()


def _as_rows(term: Term) -> Floats:
    """Lay a table out with a row for each combination of the partners' bins."""
    return term.values.reshape(-1, term.values.shape[-1])
