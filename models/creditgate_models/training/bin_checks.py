"""The checks of a feature's bins: points that no loan supports, bins that should be one, and edges inside a count."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from creditgate_models.common.arrays import Floats
from creditgate_models.common.messages import count_of, quoted_names
from creditgate_models.common.records import Notice
from creditgate_models.data.columns import Column, Labels
from creditgate_models.data.values import as_number, category_key, format_number
from creditgate_models.data.whole_numbers import are_mostly_whole
from creditgate_models.scoring.features import CategoricalFeature, NumericFeature
from creditgate_models.training.checked_feature import CheckedFeature, quoted

_MOST_NAMED = 3  # The most bins or edges that one message names.

# Without the rows, a feature is taken for whole if most of its edges are whole, and at least this many, and if an
# interval such as [2, 2.1) holds loans this many times as densely as the intervals on both sides.
_MIN_WHOLE_EDGES = 3
_HEAP_DENSITY = 5

# Bins that score alike have the same average points. Only so many with that average are compared with each one.
_MOST_TIES_COMPARED = 20


def check_evidence(checked: CheckedFeature) -> Notice | None:
    """Warn of bins, and of cells of the feature's pair tables, that have points of their own but no loans.

    Parameters
    ----------
    checked : CheckedFeature
        The feature.

    Returns
    -------
    Notice or None
        `points_without_loans`. None also if the model was measured on no loans.
    """
    if not checked.has_loans:
        return None
    findings = [finding for finding in (_empty_bins(checked), _empty_cells(checked)) if finding]
    if not findings:
        return None
    message = " ".join([*findings, "Merge them with bins that have loans, or give them no points of their own."])
    return Notice(code="points_without_loans", message=message, feature=checked.name)


def check_neighbours(checked: CheckedFeature) -> Notice | None:
    """Warn of bins that could be merged without changing any score, unless the modeller fixed them.

    Parameters
    ----------
    checked : CheckedFeature
        The feature.

    Returns
    -------
    Notice or None
        `equal_neighbours`.
    """
    fixed_bins = _fixed_groups(checked)
    fixed_edges = _fixed_edges(checked)
    equal_pairs = [
        (first, second)
        for first, second in (*pairwise(checked.ordered_bins), *_unordered_ties(checked))
        if fixed_bins.isdisjoint((first, second))
        and checked.report.bins[first].upper not in fixed_edges
        and checked.score_alike(first, second)
    ]
    if not equal_pairs:
        return None
    first, second = equal_pairs[0]
    more = f" So it is with {count_of(len(equal_pairs) - 1, 'more pair')} of bins." if len(equal_pairs) > 1 else ""
    message = (
        f"In {quoted(checked.name)}, {checked.label(first)} and {checked.label(second)} always get the same score."
        f"{more} Merge them."
    )
    return Notice(code="equal_neighbours", message=message, feature=checked.name)


def check_edges(checked: CheckedFeature) -> Notice | None:
    """Warn if a feature in whole units is cut at a fraction, unless the modeller gave that edge.

    Parameters
    ----------
    checked : CheckedFeature
        The feature.

    Returns
    -------
    Notice or None
        `fractional_edge`.
    """
    feature = checked.feature
    if not isinstance(feature, NumericFeature):
        return None
    fixed_edges = _fixed_edges(checked)
    fractions = [edge for edge in feature.edges if not edge.is_integer() and edge not in fixed_edges]
    if not fractions:
        return None
    if checked.column is None:
        is_whole = _heaps_on_whole_number(feature, checked.counts)
    else:
        is_whole = _are_values_whole(feature, checked.column, None if checked.loans is None else checked.loans.weights)
    if not is_whole:
        return None
    edges = quoted_names(map(format_number, fractions), _MOST_NAMED).replace("'", "")
    first_bin = feature.edges.index(fractions[0])
    message = (
        f"{quoted(checked.name)} comes in whole numbers, or nearly always does, but is cut at {edges}, "
        f"as in the bin {checked.label(first_bin)}. Move each such edge up to the next whole number."
    )
    return Notice(code="fractional_edge", message=message, feature=checked.name)


def _empty_bins(checked: CheckedFeature) -> str | None:
    """Describe the bins without loans whose points are not zero, the average, or those of a bin with loans."""
    is_empty = checked.counts == 0
    has_own_points = is_empty.copy()
    if checked.report.unseen_points is not None:  # An isotonic model has no neutral points.
        own_points = np.array([row.points for row in checked.report.bins])
        for neutral_points in (0, checked.report.unseen_points):
            has_own_points &= np.abs(own_points - neutral_points) > checked.tolerance

    # An ordered bin may borrow from a neighbour, which may have borrowed in turn. Any other may borrow from any bin.
    for bins in (checked.ordered_bins, checked.ordered_bins[::-1]):
        is_supported = ~is_empty
        for previous, number in pairwise(bins):
            if is_empty[number] and is_supported[previous]:
                is_supported[number] = checked.score_alike(previous, number)
        has_own_points &= ~is_supported
    for number in np.setdiff1d(np.flatnonzero(has_own_points), checked.ordered_bins).tolist():
        gaps = np.abs(checked.points[~is_empty] - checked.points[number])
        has_own_points[number] = not (gaps <= checked.tolerance).any()

    labels = [checked.report.bins[number].label for number in np.flatnonzero(has_own_points)]
    if not labels:
        return None
    return f"In {quoted(checked.name)}, no loan supports the points of {quoted_names(labels, _MOST_NAMED)}."


def _empty_cells(checked: CheckedFeature) -> str | None:
    """Describe the cells with points but no loans, in the pair tables whose rows the feature gives."""
    cells = [
        (pair, row, column)
        for pair in checked.pairs
        if pair.counts is not None
        for row, column in np.argwhere((np.array(pair.counts) == 0) & (np.abs(pair.points) > checked.tolerance))
    ]
    if not cells:
        return None
    pair, row, column = max(cells, key=lambda cell: abs(cell[0].points[cell[1]][cell[2]]))
    more = f" The feature's pair tables have {count_of(len(cells) - 1, 'more such cell')}." if len(cells) > 1 else ""
    return (
        f"No loan has {quoted(checked.name)} in {quoted(pair.rows[row])} together with {quoted(pair.features[1])} in "
        f"{quoted(pair.columns[column])}, yet that cell gives {pair.points[row][column]:,.1f} points.{more}"
    )


def _fixed_edges(checked: CheckedFeature) -> set[float]:
    return set() if checked.options is None else set(checked.options.of(checked.name).edges or ())


def _fixed_groups(checked: CheckedFeature) -> set[int]:
    """Find the bins that the modeller's `groups` fix."""
    feature = checked.feature
    if checked.options is None or not isinstance(feature, CategoricalFeature):
        return set()
    groups = checked.options.of(checked.name).groups
    if groups is None:
        return set()
    if feature.ordered_groups:  # Each category outside the groups then keeps a bin of its own.
        return set(range(len(feature.groups)))
    keys = {category_key(category) for group in groups for category in group}
    return {number for number, group in enumerate(feature.groups) if keys.issuperset(map(category_key, group))}


def _unordered_ties(checked: CheckedFeature) -> Iterator[tuple[int, int]]:
    """Pair each group that is in no order, and that the modeller did not fix, with another that scores alike."""
    if not isinstance(checked.feature, CategoricalFeature):
        return
    unordered = set(range(len(checked.feature.groups))) - set(checked.ordered_bins) - _fixed_groups(checked)
    points = checked.points
    by_points = sorted(unordered, key=lambda number: (points[number], number))
    for place, first in enumerate(by_points, start=1):
        for second in by_points[place : place + _MOST_TIES_COMPARED]:
            if points[second] - points[first] > checked.tolerance:
                break
            if checked.score_alike(first, second):
                yield min(first, second), max(first, second)
                break


def _are_values_whole(feature: NumericFeature, column: Column, weights: Floats | None) -> bool:
    """Judge the values that fall in a feature's intervals, and so are neither missing nor special, as the fit does."""
    is_ordinary = feature.locate(column) < feature.intervals
    return are_mostly_whole(_as_numbers(column[is_ordinary]), None if weights is None else weights[is_ordinary])


def _as_numbers(column: Column) -> Floats:
    if not isinstance(column, Labels):
        return column
    number_by_code = np.full(len(column.values), np.nan)
    for code in np.unique(column.codes):
        number_by_code[code] = as_number(column.values[code])
    return number_by_code[column.codes]


def _heaps_on_whole_number(feature: NumericFeature, counts: Floats) -> bool:
    """Tell from the bins alone whether the values are whole."""
    edges = np.array(feature.edges)
    is_whole = edges == np.floor(edges)
    if is_whole.sum() < max(_MIN_WHOLE_EDGES, len(edges) / 2):
        return False
    widths = np.diff(edges)
    densities = counts[1 : len(edges)] / widths
    is_narrow = is_whole[:-1] & (widths < 1)
    is_heap = densities[1:-1] > _HEAP_DENSITY * np.maximum(densities[:-2], densities[2:])
    return bool((is_narrow[1:-1] & is_heap).any())
