"""Where a numeric feature is cut: near its quantiles, and where the default rate jumps."""

import math
from itertools import pairwise

import numpy as np

from creditgate_models.common.arrays import Floats, Ints
from creditgate_models.scoring.weight_of_evidence import log_likelihoods

MAX_JUMPS = 8
"""The most edges that are added to a feature at jumps in its default rate."""

# An edge may lie this share of an interval away from its quantile. More room gives rounder edges, but intervals
# of less equal size.
_QUANTILE_LEEWAY = 0.2
# For narrow tails, quantiles are a blend of even spacing and cosine spacing, which crowds toward both ends.
_EVEN_SPACING_WEIGHT = 0.15
_COSINE_SPACING_WEIGHT = 0.85

CLEAR_JUMP = 8.0
"""The gain in log-likelihood that makes a jump clear. Chance reaches it in about one feature of a hundred."""

# Cuts within this much log-likelihood of the best count as equally good, which leaves room for a round edge.
_EQUALLY_GOOD = 0.5
# Jumps are sought at about this many quantiles. More would place them more exactly, and take longer.
_JUMP_CANDIDATES = 1000

_FLOAT_DIGITS = 17  # Enough significant digits for any float64.
_LARGEST_TO_ROUND = 1e300  # Rounding a larger number could overflow.


def quantile_edges(values: Floats, weights: Floats, intervals: int, *, tails: bool = False) -> list[float]:
    """Choose round edges near the weighted quantiles.

    Parameters
    ----------
    values : ndarray
        The feature's value in each row, without missing and special values.
    weights : ndarray
        How many loans each row stands for.
    intervals : int
        The most intervals to make. If there are no more distinct values than that, each gets an interval.
    tails : bool
        Whether to make the intervals narrower at both ends, where risk usually moves fastest.

    Returns
    -------
    list of float
        The edges in increasing order. No interval is empty.

    Examples
    --------
    >>> quantile_edges(np.array([0.0, 1.0, 2.0]), np.array([900.0, 90.0, 10.0]), 4)
    [1.0, 2.0]
    """
    distinct, weight_below = running_totals(values, weights)
    if len(distinct) <= intervals:
        return [_roundest(low, high) for low, high in pairwise(distinct)]

    # Gap i lies between distinct[i] and distinct[i + 1]. Find the gap that is nearest to each end of each window.
    share_below_gap = weight_below[1:-1] / weight_below[-1]
    halfway_between_gaps = (share_below_gap[:-1] + share_below_gap[1:]) / 2
    windows = _quantile_windows(intervals, tails=tails)
    nearest_gaps = np.searchsorted(halfway_between_gaps, windows + 1e-12)  # A tie goes to the upper gap.

    round_numbers = {_roundest(distinct[first], distinct[last + 1]) for first, last in nearest_gaps}
    edges = np.array(sorted(round_numbers))
    # Two edges in one gap would make an empty interval.
    _, first_in_gap = np.unique(np.searchsorted(distinct, edges), return_index=True)
    return [float(edge) for edge in edges[first_in_gap]]


def jump_edges(values: Floats, weights: Floats, defaulted: Floats, edges: list[float]) -> list[float]:
    """Find further edges at which the default rate clearly jumps.

    Lending policy leaves such jumps, and edges at quantiles would blur them.

    Parameters
    ----------
    values : ndarray
        The feature's value in each row, without missing and special values.
    weights : ndarray
        How many loans each row stands for.
    defaulted : ndarray
        1 for a default, else 0.
    edges : list of float
        The edges so far, in increasing order.

    Returns
    -------
    list of float
        The further edges in increasing order: at most one inside each interval, and `MAX_JUMPS` in all.

    Examples
    --------
    >>> values = np.arange(1000.0)
    >>> jump_edges(values, np.ones(1000), 1.0 * (values >= 730), [500.0])
    [730.0]
    """
    distinct, loans_below = running_totals(values, weights)
    if len(distinct) <= len(edges) + 1:
        return []
    cuts, interval_of_cut, gains = candidate_cuts(distinct, loans_below, values, weights, defaulted, edges)

    new_edges: list[float] = []
    while len(new_edges) < MAX_JUMPS and gains.max(initial=0) > CLEAR_JUMP:
        in_best_interval = interval_of_cut == interval_of_cut[gains.argmax()]
        best_cuts = cuts[in_best_interval & (gains >= gains.max() - _EQUALLY_GOOD)]
        new_edges.append(_roundest(distinct[best_cuts[0] - 1], distinct[best_cuts[-1]]))
        gains[in_best_interval] = 0
    return sorted(new_edges)


def outer_jump_edges(values: Floats, weights: Floats, defaulted: Floats, edges: list[float]) -> list[float]:
    """Find a clear jump in the default rate in the first interval, and in the last.

    That is where a monotone feature can hide a group that is too small for a quantile, such as those over their limit.

    Parameters
    ----------
    values, weights, defaulted, edges
        As for `jump_edges`.

    Returns
    -------
    list of float
        At most two further edges, in increasing order.

    Examples
    --------
    >>> values = np.arange(1000.0)
    >>> outer_jump_edges(values, np.ones(1000), 1.0 * (values >= 980), [50.0, 950.0])
    [980.0]
    """
    outer_intervals = [values < edges[0], values >= edges[-1]] if edges else []
    jumps = []
    for inside in outer_intervals:
        jumps += jump_edges(values[inside], weights[inside], defaulted[inside], [])
    return jumps


def candidate_cuts(
    distinct: Floats, loans_below: Floats, values: Floats, weights: Floats, defaulted: Floats, edges: list[float]
) -> tuple[Ints, Ints, Floats]:
    """Measure what a further edge would gain, at many quantiles.

    Parameters
    ----------
    distinct, loans_below : ndarray
        What `running_totals` gives for the values and weights.
    values, weights, defaulted, edges
        As for `jump_edges`.

    Returns
    -------
    cuts : ndarray of int
        Indices into `distinct`: i stands for the gap just below distinct[i].
    interval_of_cut : ndarray of int
        The interval that each cut lies in, counted from 1.
    gains : ndarray
        The log-likelihood that each would gain.
    """
    is_default = defaulted == 1
    distinct_in_defaults, running_defaults = running_totals(values[is_default], weights[is_default])

    # Bounds and cuts are indices into `distinct`: i stands for the gap just below distinct[i].
    bounds = np.r_[0, np.searchsorted(distinct, edges), len(distinct)]
    even_totals = np.linspace(0, loans_below[-1], _JUMP_CANDIDATES)[1:-1]
    cuts = np.setdiff1d(np.searchsorted(loans_below, even_totals), bounds)
    interval_of_cut = np.searchsorted(bounds, cuts)

    # Each cut has a column, with its interval's start, itself, and its interval's end.
    splits: Ints = np.stack([bounds[interval_of_cut - 1], cuts, bounds[interval_of_cut]])
    split_values = np.r_[distinct, np.inf][splits]
    defaults_below = running_defaults[np.searchsorted(distinct_in_defaults, split_values)]
    counts = np.diff(loans_below[splits], axis=0)
    defaults = np.diff(defaults_below, axis=0).clip(0, counts)
    return cuts, interval_of_cut, split_gains(counts, defaults)


def _quantile_windows(intervals: int, *, tails: bool) -> Floats:
    """Give each edge a row: the least and the greatest share of the loans that may lie below it."""
    edge_numbers = np.arange(1, intervals)[:, None]
    windows: Floats = (edge_numbers + np.array([-_QUANTILE_LEEWAY, _QUANTILE_LEEWAY])) / intervals
    if tails:
        windows = _EVEN_SPACING_WEIGHT * windows + _COSINE_SPACING_WEIGHT * (1 - np.cos(np.pi * windows)) / 2
    return windows


def split_gains(counts: Floats, defaults: Floats) -> Floats:
    """Compute the log-likelihood that is gained by giving both sides of a cut their own default rate.

    Parameters
    ----------
    counts, defaults : ndarray
        The loans and the defaults, with a row for each side and a column for each cut.

    Returns
    -------
    ndarray
        One gain for each cut.
    """
    apart = log_likelihoods(counts, defaults).sum(axis=0)
    together = log_likelihoods(counts.sum(axis=0), defaults.sum(axis=0))
    gains: Floats = apart - together
    return gains.round(6)


def _roundest(low: float, high: float) -> float:
    """Find the number in (low, high] with the fewest digits, and of those the nearest to the middle."""
    # Python's floats round exactly in decimal, which numpy's do not.
    low = float(low)
    high = float(high)
    magnitude = max(abs(low), abs(high))
    if magnitude < _LARGEST_TO_ROUND:
        middle = (low + high) / 2
        fewest_decimals = -math.ceil(math.log10(magnitude)) - 1
        for decimals in range(fewest_decimals, fewest_decimals + _FLOAT_DIGITS):
            for candidate in (round(middle, decimals), round(high, decimals)):
                if low < candidate <= high:
                    return candidate + 0.0  # Turns -0.0 into 0.0.
    return high


def running_totals(values: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Add up the weights in the order of the values.

    Parameters
    ----------
    values : ndarray
        The feature's value in each row.
    weights : ndarray
        How many loans each row stands for.

    Returns
    -------
    distinct : ndarray
        The distinct values in increasing order.
    weight_below : ndarray
        The weight below each of them, followed by the whole weight.
    """
    if (weights == weights[:1]).all():  # Sorting is several times faster than finding the order.
        values = np.sort(values)
    else:
        order = np.argsort(values)
        values = values[order]
        weights = weights[order]
    is_new_value = np.ones(len(values), dtype=bool)
    is_new_value[1:] = values[1:] != values[:-1]
    starts = np.flatnonzero(is_new_value)
    weight_before_row = np.r_[0, np.cumsum(weights)]
    return values[starts], weight_before_row[np.r_[starts, len(values)]]
