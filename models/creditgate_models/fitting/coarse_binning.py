"""Merging fine bins by their default rates, until they follow a shape and are large enough to trust.

Intervals are made monotone by pooling adjacent violators, as in Yang (2019), "Resolutions to flip-over credit
risk and beyond", section 6.3. The logistic and isotonic kinds are fitted on these coarse bins. A scorecard is
fitted on fine bins, and uses only `merge_small_bins` and `merge_nearly_empty_bins`.
"""

import numpy as np
from scipy import optimize

from creditgate_models.common.arrays import Floats, Ints, Mask
from creditgate_models.data.loans import Loans
from creditgate_models.fitting.binning import Binned, bin_feature, sum_by_group
from creditgate_models.fitting.category_bins import arrange_categories
from creditgate_models.fitting.evidence import CLEAR_DIFFERENCE, FEW_LOANS, loans_needed
from creditgate_models.fitting.options import FitOptions, ShapeRule
from creditgate_models.scoring.features import Shape
from creditgate_models.scoring.weight_of_evidence import log_likelihoods, weight_of_evidence

FINE_INTERVALS = 20
"""How many intervals merging starts from, unless more coarse ones than that are allowed."""

MIN_BIN_SHARE = 0.05
"""The least share of the loans in a coarse bin, unless it is clearly unlike its neighbours or the options give one."""

# Unless the options give a minimum, a bin needs this many defaults. In a book with few defaults it needs only its
# share of them, as if they were spread evenly over this many bins.
_MIN_BIN_DEFAULTS = 5.0
_BINS_SHARING_DEFAULTS = 20
# In log-likelihood. A bin that is this unlike its neighbour is safe, not short of defaults.
_PLAINLY_DIFFERENT = 10.0
# A sum of weights that misses a minimum only by rounding error still meets it.
_ROUNDING_ALLOWANCE = 1 - 1e-12


def coarse_bins(loans: Loans, name: str, options: FitOptions, most: int, *, keep_edges: bool = False) -> Binned:
    """Bin a feature into a few intervals that follow its shape, or a few groups of categories.

    Parameters
    ----------
    loans : Loans
        The training sample.
    name : str
        The column to bin.
    options : FitOptions
        For the feature's settings, and the least size of a bin.
    most : int
        The most intervals or groups. It does not apply to edges that the modeller gave.
    keep_edges : bool
        Whether to keep the modeller's edges even where they contradict a shape declared for this very feature.
        They are kept in any other case.

    Returns
    -------
    Binned
        The feature with its coarse bins. Categories without a declared order are in order of default rate.
    """
    fine = bin_feature(loans, name, options, intervals=max(FINE_INTERVALS, most), at_outer_jumps=True)
    fine = arrange_categories(fine, loans, options)
    has_fixed_edges = options.of(name).edges is not None
    if has_fixed_edges and (keep_edges or options.of(name).shape is None):
        return fine
    shape: Shape = "free"
    if fine.ordered:
        counts, defaults = _ordinary_totals(fine)
        shape, groups = pool_intervals(fine.shape_rule(options), counts, defaults)
        if fine.is_fixed and keep_edges:
            return fine.merged(np.arange(fine.ordered), shape=shape)
        binned = fine.merged(groups, shape=shape)
    else:
        binned = _sort_by_default_rate(fine)
    if not binned.is_fixed:
        binned = _merge_to_size(
            binned, min_share=options.min_bin_share, min_defaults=options.min_bin_defaults, max_bins=most
        )
    if shape in ("rising", "falling"):
        binned = _merge_until_woe_is_monotone(binned, shape)
    return binned


def merge_small_bins(fine: Binned, options: FitOptions) -> Binned:
    """Merge fine bins only as far as the modeller's `min_bin_share` and `min_bin_defaults` require.

    Parameters
    ----------
    fine : Binned
        The feature with its fine bins.
    options : FitOptions
        For the two minimums.

    Returns
    -------
    Binned
        The merged feature, or `fine` itself if neither minimum is set or the modeller gave the edges.
    """
    min_share = options.min_bin_share or 0
    min_defaults = options.min_bin_defaults or 0
    if fine.is_fixed or not (min_share or min_defaults):
        return fine
    binned = fine if fine.ordered else _sort_by_default_rate(fine)
    return _merge_to_size(binned, min_share=min_share, min_defaults=min_defaults, max_bins=binned.size)


def merge_nearly_empty_bins(fine: Binned) -> Binned:
    """Merge each ordered bin that has only a few loans into the neighbour that it is most like.

    Parameters
    ----------
    fine : Binned
        The feature with its fine bins.

    Returns
    -------
    Binned
        The merged feature, or `fine` itself if it has no order or the modeller gave the edges.
    """
    if fine.is_fixed or not fine.ordered:
        return fine
    return _merge_to_size(fine, min_share=0, min_defaults=0, max_bins=fine.size)


def pool_intervals(rule: ShapeRule, counts: Floats, defaults: Floats) -> tuple[Shape, Ints]:
    """Pool neighbouring intervals so that their default rates follow the most likely of the allowed shapes.

    Parameters
    ----------
    rule : ShapeRule
        The shapes allowed. `auto` and `unimodal` mean `monotone` here.
    counts, defaults : ndarray
        The weighted numbers of loans and of defaults in each interval.

    Returns
    -------
    shape : Shape
        The shape chosen.
    groups : ndarray of int
        The group that each interval is pooled into, from 0.
    """
    interval_count = len(counts)
    if rule == "free":
        return "free", np.arange(interval_count)
    weights = counts + 1e-12  # An interval between the modeller's edges can be empty.
    rates = defaults / weights

    candidates: list[tuple[Shape, Ints]] = []
    if rule == "peak" or rule == "valley":
        for turn in _best_turns(counts, defaults, rises_first=rule == "peak"):
            candidates.append((rule, _pool(rates, weights, turn=turn, rises_first=rule == "peak")))
    else:
        if rule != "falling":
            candidates.append(("rising", _pool(rates, weights, turn=interval_count, rises_first=True)))
        if rule != "rising":
            candidates.append(("falling", _pool(rates, weights, turn=interval_count, rises_first=False)))

    def log_likelihood(candidate: tuple[Shape, Ints]) -> float:
        _, groups = candidate
        by_group = log_likelihoods(sum_by_group(groups, counts), sum_by_group(groups, defaults))
        return round(float(by_group.sum()), 8)

    return max(candidates, key=log_likelihood)


def _best_turns(counts: Floats, defaults: Floats, *, rises_first: bool) -> list[int]:
    """Find the places where a peak or a valley fits best, within rounding error, without pooling for each place."""
    rising = defaults if rises_first else counts - defaults  # In a valley, the share of good loans has a peak.
    by_turn = _rising_log_likelihoods(counts, rising) + _rising_log_likelihoods(counts[::-1], rising[::-1])[::-1]
    return [int(turn) for turn in np.flatnonzero(np.isclose(by_turn, by_turn.max(), rtol=1e-9, atol=1e-6))]


def _rising_log_likelihoods(counts: Floats, events: Floats) -> Floats:
    """Compute the log-likelihood of the best rising rates over the first 0, 1, 2 and more intervals, in one pass."""
    # Entry i is about the last pool of the first i intervals: its first interval, its loans and its events.
    last_pools = [(0, 0.0, 0.0)]
    for start, (loans, hits) in enumerate(zip(counts.tolist(), events.tolist(), strict=True)):
        first = start
        while first and last_pools[first][2] * loans >= hits * last_pools[first][1]:
            first, earlier_loans, earlier_hits = last_pools[first]
            loans += earlier_loans
            hits += earlier_hits
        last_pools.append((first, loans, hits))
    firsts, pool_counts, pool_events = np.array(last_pools).T
    totals = log_likelihoods(pool_counts, pool_events.clip(0, pool_counts))
    for end, first in enumerate(firsts.astype(int).tolist()):
        totals[end] += totals[first]
    return totals


def _pool(rates: Floats, weights: Floats, *, turn: int, rises_first: bool) -> Ints:
    """Group intervals so that the rates move one way before the interval `turn`, and the other way from there on."""
    starts_group = np.zeros(len(rates), dtype=np.int16)
    sides = [(slice(0, turn), rises_first), (slice(turn, None), not rises_first)]
    for side, rises in sides:
        if len(rates[side]):
            pooled = optimize.isotonic_regression(rates[side].round(12), weights=weights[side], increasing=rises)
            starts_group[side][pooled.blocks[:-1]] = 1
    return np.cumsum(starts_group) - 1


def _ordinary_totals(binned: Binned) -> tuple[Floats, Floats]:
    return binned.counts[: binned.ordinary], binned.defaults[: binned.ordinary]


def _sort_by_default_rate(categories: Binned) -> Binned:
    """Put the safest category first, so that neighbours are the ones to merge."""
    counts, defaults = _ordinary_totals(categories)
    rates = (defaults / counts).round(12)
    safest_first = np.argsort(rates, kind="stable")
    ranks = np.argsort(safest_first)
    return categories.merged(ranks)


def _merge_to_size(binned: Binned, *, min_share: float | None, min_defaults: float | None, max_bins: int) -> Binned:
    """Merge the neighbours that cost the least likelihood, until all bins are large enough and few enough.

    A minimum that is given holds for every bin. One that is None has a default, which yields to evidence.
    """
    book_loans = float(binned.counts.sum())
    min_count = max((min_share or 0) * book_loans, loans_needed(FEW_LOANS, book_loans))
    usual_count = MIN_BIN_SHARE * book_loans if min_share is None else 0
    max_cost_for_defaults = np.inf
    if min_defaults is None:
        min_defaults = min(_MIN_BIN_DEFAULTS, binned.defaults.sum() / _BINS_SHARING_DEFAULTS)
        max_cost_for_defaults = _PLAINLY_DIFFERENT

    counts, defaults = _ordinary_totals(binned)
    groups = np.arange(len(counts))
    while len(counts) > 1:
        # Entry i of these arrays is about merging bin i with bin i + 1.
        costs = _merge_costs(counts, defaults)
        lacks_loans = _either_neighbour(counts < min_count * _ROUNDING_ALLOWANCE)
        is_small = _either_neighbour(counts < usual_count * _ROUNDING_ALLOWANCE)
        lacks_defaults = _either_neighbour(defaults < min_defaults * _ROUNDING_ALLOWANCE)
        is_needed = lacks_loans
        is_needed |= is_small & (costs < CLEAR_DIFFERENCE)
        is_needed |= lacks_defaults & (costs < max_cost_for_defaults)
        if is_needed.any():
            costs[~is_needed] = np.inf
        elif len(counts) <= max_bins:
            break
        cheapest = int(costs.round(8).argmin())
        groups[groups > cheapest] -= 1
        starts = np.delete(np.arange(len(counts)), cheapest + 1)
        counts = np.add.reduceat(counts, starts)
        defaults = np.add.reduceat(defaults, starts)
    return binned.merged(groups)


def _merge_costs(counts: Floats, defaults: Floats) -> Floats:
    """Compute the log-likelihood lost by merging each bin with the next."""
    apart = log_likelihoods(counts, defaults)
    together = log_likelihoods(counts[:-1] + counts[1:], defaults[:-1] + defaults[1:])
    return apart[:-1] + apart[1:] - together


def _either_neighbour(holds: Mask) -> Mask:
    return holds[:-1] | holds[1:]


def _merge_until_woe_is_monotone(binned: Binned, shape: Shape) -> Binned:
    """Merge neighbours whose weights of evidence break the shape, although their default rates do not.

    That can happen because the weight of evidence of a bin with only one class is smoothed.
    """
    while True:
        woe = weight_of_evidence(binned.counts, binned.defaults)[: binned.ordered]
        woe_steps = np.diff(woe)
        in_order = woe_steps < 0 if shape == "rising" else woe_steps > 0  # It falls as risk rises.
        if in_order.all():
            return binned
        binned = binned.merged(np.cumsum([0, *in_order]))
