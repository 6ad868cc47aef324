"""How large a change is: the share of the training population that lies between the old value and the new."""

from bisect import bisect_right
from itertools import accumulate

from creditgate_models.data.values import as_number
from creditgate_models.scoring.features import CategoricalFeature, Feature, NumericFeature

WHOLE_POPULATION = 1_000_000
"""Sizes are whole numbers of millionths, so that their sums do not depend on the order of adding."""

UNORDERED_SHARE = 0.5
"""What a move counts as if its two ends are in no order, as two purposes are, or a blank and a number."""


class Ruler:
    """Measures moves along one feature.

    Parameters
    ----------
    feature : NumericFeature or CategoricalFeature
        With its training shares. Within an interval, the loans are taken to be spread evenly.

    Attributes
    ----------
    median : float or None
        That of a numeric feature with edges.
    """

    def __init__(self, feature: Feature) -> None:
        self._ordered_bins = feature.ordered_groups if isinstance(feature, CategoricalFeature) else feature.intervals
        self._shares = feature.shares[: self._ordered_bins]
        self._below = [0.0, *accumulate(self._shares)]
        self._bounds = _interval_bounds(feature) if isinstance(feature, NumericFeature) else []
        self._middle = self._below[-1] / 2
        self.median = self._median()

    def crossed(self, old_value: object, old_bin: int, new_value: object, new_bin: int) -> float:
        """Give the share of the population that a move crosses.

        A move from outside the order, as from a blank, counts as `UNORDERED_SHARE` plus the way from the median.
        """
        if new_bin >= self._ordered_bins:
            return 0.0 if new_bin == old_bin else UNORDERED_SHARE
        new_place = self._place(new_value, new_bin)
        if old_bin >= self._ordered_bins:
            return UNORDERED_SHARE + abs(new_place - self._middle)
        return abs(new_place - self._place(old_value, old_bin))

    def _place(self, value: object, value_bin: int) -> float:
        """Give the share of the population below a value. A category stands in the middle of its group."""
        within = 0.5
        if self._bounds:
            number = value if isinstance(value, int | float) else as_number(value)
            assert number is not None
            low, high = self._bounds[value_bin : value_bin + 2]
            within = min(max((number - low) / (high - low), 0.0), 1.0) if high > low else 0.0
        return self._below[value_bin] + within * self._shares[value_bin]

    def _median(self) -> float | None:
        if not self._bounds or not self._middle:
            return None
        middle_bin = bisect_right(self._below, self._middle) - 1
        low, high = self._bounds[middle_bin : middle_bin + 2]
        within = (self._middle - self._below[middle_bin]) / self._shares[middle_bin]
        return low * (1 - within) + high * within


def relative_size(old: float | None, new: object) -> float:
    """Measure a change that moves none of the model's features, and so has no population: from 0 to 1."""
    if old is None or not isinstance(new, int | float):
        return UNORDERED_SHARE
    return abs(new - old) / (abs(new) + abs(old))


def _interval_bounds(feature: NumericFeature) -> list[float]:
    """Close the outer intervals where the training range ends. Failing that, each is as wide as its neighbour."""
    edges = feature.edges
    if not edges:
        return []
    first_width = edges[1] - edges[0] if len(edges) > 1 else abs(edges[0]) or 1.0
    last_width = edges[-1] - edges[-2] if len(edges) > 1 else first_width
    least, most = feature.training_range.usual if feature.training_range else (edges[0], edges[-1])
    first = least if least < edges[0] else edges[0] - first_width
    last = most if most > edges[-1] else edges[-1] + last_width
    return [first, *edges, last]
