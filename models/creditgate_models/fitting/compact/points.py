"""Turning a compact scorecard's values into points, and those into a stored model.

Rounding could undo a shape, or let a blank outscore a stated value, so each ordering is enforced once more on the
rounded points. Bins that then have equal points merge. The stored values are made from those points alone.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from creditgate_models.common.arrays import Floats, Ints
from creditgate_models.data.loans import Loans
from creditgate_models.fitting.binning import Binned
from creditgate_models.fitting.compact.drafts import Draft
from creditgate_models.fitting.compact.orderings import Ordering, orderings
from creditgate_models.fitting.options import FitOptions
from creditgate_models.fitting.pair_constraints import Pair
from creditgate_models.fitting.scorecard_tables import calibrated_scorecard
from creditgate_models.fitting.thin_bins import thin_bins
from creditgate_models.scoring.features import Shape
from creditgate_models.scoring.model import Model, Table

_FRACTIONAL_DECIMALS = 4  # Of points, where they need not be whole.

# The served score must be the sum of the printed points, also for an applicant who is worst in everything. At the
# default scaling, these PDs allow for scores from -310 to 1284.
_PD_RANGE = (1e-12, 1 - 1e-12)


class _PairPoints(NamedTuple):
    pair: Pair
    points: Floats
    """For each cell, row by row."""


def build_model(drafts: list[Draft], pairs: list[Pair], loans: Loans, options: FitOptions) -> Model:
    """Round the values to points, merge the bins that then score alike, and store the result.

    Parameters
    ----------
    drafts : list of Draft
        The features with their final values.
    pairs : list of Pair
        The fitted pair tables, if any were asked for.
    loans : Loans
        The training sample, to whose default rate the base points are set.
    options : FitOptions
        For the scaling, `whole_points`, and the limit on a blank's points.

    Returns
    -------
    Model
        The scorecard. It lacks any feature whose bins all have the same points.
    """
    scaling = options.scaling
    whole_points = options.whole_points is not False
    decimals = 0 if whole_points else _FRACTIONAL_DECIMALS

    def as_points(values: Floats) -> Floats:
        return (-scaling.factor * values).round(_FRACTIONAL_DECIMALS + 2).round(decimals)

    def as_values(points: Floats) -> tuple[float, ...]:
        return tuple((0.0 - points / scaling.factor).tolist())

    pair_points = [_PairPoints(pair, as_points(pair.term.values)) for pair in pairs]
    pair_points = [table for table in pair_points if table.points.any()]
    features = []
    tables = []
    first_bins: dict[int, Ints] = {}  # For each feature, the first of the draft's bins in each merged bin.
    for position, draft in enumerate(drafts):
        in_pairs = [pair.by_bin(position, cells) for pair, cells in pair_points if position in pair.positions]
        points = _in_order(as_points(draft.centred_values()), orderings(draft, options), in_pairs).round(decimals)
        if not in_pairs:
            points = _with_empty_bins_filled(draft.binned, points)
            if not np.ptp(points[~draft.thin_bins()]):
                continue
        levels = [pair.levels_of(position) for pair, _ in pair_points if position in pair.positions]
        merged, first_bins[position] = _merge_alike(draft.binned, np.column_stack([-points, *levels]))
        merged_points = points[first_bins[position]]
        features.append(merged if in_pairs else _with_true_shape(merged, merged_points, options))
        tables.append(Table(features=(draft.name,), values=as_values(merged_points)))

    for pair, points in pair_points:
        names = tuple(drafts[position].name for position in pair.positions)
        stored_levels = tuple(tuple(pair.levels_of(axis)[first_bins[axis]].tolist()) for axis in pair.positions)
        tables.append(Table(features=names, levels=stored_levels, values=as_values(points)))

    model = calibrated_scorecard(features, tables, loans, scaling)
    intercept = model.intercept
    if whole_points and tables:
        base_points = round(scaling.offset - scaling.factor * intercept)
        intercept = (scaling.offset - base_points) / scaling.factor
    changes = {"intercept": intercept, "pd_range": _PD_RANGE, "whole_points": whole_points and bool(tables)}
    return model.model_copy(update=changes)


def _in_order(points: Floats, feature_orderings: list[Ordering], in_pairs: list[Floats]) -> Floats:
    """Lower the points of any bin that outscores one which it may not, allowing for the most that pair tables add."""
    points = points.copy()
    for _ in range(len(points)):  # The orderings form no cycle, so no chain of them is longer than this.
        for safer, riskier, is_promised in feature_orderings:
            most_added = sum((table[riskier] - table[safer]).max() for table in in_pairs) if is_promised else 0
            points[riskier] = min(points[riskier], points[safer] - most_added)
    return points


def _with_empty_bins_filled(binned: Binned, points: Floats) -> Floats:
    """Give each ordered bin without loans the lower points of the nearest bins with loans on its two sides."""
    has_loans = binned.counts[: binned.ordered] > 0
    if not has_loans.any():
        return points
    with_loans = np.flatnonzero(has_loans)
    empty = np.flatnonzero(~has_loans)
    following = np.searchsorted(with_loans, empty)
    neighbours = with_loans.take([following - 1, following], mode="clip")
    filled = points.copy()
    filled[empty] = points[neighbours].min(axis=0)
    return filled


def _merge_alike(binned: Binned, keys: Floats) -> tuple[Binned, Ints]:
    """Merge the bins that have the same row of keys, where they may. Also give the first old bin of each new one."""
    groups = _groups_that_score_alike(binned, keys[: binned.ordinary])
    _, first_bins = np.unique(binned.renumbering(groups), return_index=True)
    merged = binned.merged(groups)

    outside = merged.outside_order
    # A thin bin joins no other, since it is to count as unseen.
    thin_numbers = np.where(thin_bins(merged), np.arange(merged.size), -1)
    outside_keys = [tuple(key) for key in np.column_stack([keys[first_bins], thin_numbers])[outside]]
    distinct_keys = list(dict.fromkeys(outside_keys))
    if len(distinct_keys) == len(outside_keys):
        return merged, first_bins
    repeats = [outside.start + place for place, key in enumerate(outside_keys) if key in outside_keys[:place]]
    outside_groups = np.array([distinct_keys.index(key) for key in outside_keys])
    return merged.merged_outside_order(outside_groups), np.delete(first_bins, repeats)


def _groups_that_score_alike(binned: Binned, keys: Floats) -> Ints:
    """Renumber the ordinary bins. Ordered ones join only their neighbours, and of the others the best comes first."""
    if binned.is_fixed or binned.ordinary < 2:
        return np.arange(binned.ordinary)
    if binned.ordered:
        differs_from_previous = np.diff(keys, axis=0).any(axis=1)
        return np.cumsum(np.append(0, differs_from_previous))
    _, groups = np.unique(keys, axis=0, return_inverse=True)
    return groups.ravel()


def _with_true_shape(binned: Binned, points: Floats, options: FitOptions) -> Binned:
    """Call a peak or a valley monotone if only one of its sides is left, unless the modeller declared it."""
    is_chosen_turn = binned.feature.shape in ("peak", "valley") and binned.shape_rule(options) in ("auto", "unimodal")
    steps = np.diff(points[: binned.ordered])
    if not is_chosen_turn or ((steps > 0).any() and (steps < 0).any()):
        return binned
    shape: Shape = "falling" if (steps > 0).any() else "rising"
    return replace(binned, feature=binned.feature.model_copy(update={"shape": shape}))
