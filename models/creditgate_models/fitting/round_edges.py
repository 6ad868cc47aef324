"""Cutting a numeric feature at round numbers, as a person would: 5,000 and 7,500, not 5,130 and 7,418."""

import math
from collections.abc import Iterator
from decimal import Decimal

import numpy as np

from creditgate_models.common.arrays import Floats
from creditgate_models.data.whole_numbers import are_mostly_whole
from creditgate_models.fitting.edges import MAX_JUMPS, running_totals, split_gains

# For narrow tails, quantiles are a blend of even spacing and cosine spacing, which crowds toward both ends.
_EVEN_SPACING_WEIGHT = 0.15
# To reach a rounder number, an edge may pass this share of the loans beyond its window.
_LEEWAY = 0.002

# A jump is sought at this many round numbers, and needs this gain in log-likelihood to be clear.
_JUMP_CANDIDATES = 200
_CLEAR_JUMP = 8.0
# Cuts within this much log-likelihood of the best cannot be told apart at the 5% level, so the roundest is taken.
_EQUALLY_GOOD = 1.92

_FLOAT_DIGITS = 17  # Enough significant digits for any float64.


def round_edges(values: Floats, weights: Floats, defaulted: Floats, intervals: int) -> list[float]:
    """Choose the roundest number near each quantile, and near each clear jump in the default rate.

    Parameters
    ----------
    values : ndarray
        The feature's value in each row, without missing and special values.
    weights : ndarray
        How many loans each row stands for.
    defaulted : ndarray
        1 for a default, else 0.
    intervals : int
        About how many intervals to make at quantiles. They are narrower at both ends, where risk moves fastest.

    Returns
    -------
    list of float
        The edges in increasing order. They are whole if the feature is a count. No interval is empty.

    Examples
    --------
    >>> incomes = np.linspace(8_137, 91_411, 1000)
    >>> round_edges(incomes, np.ones(1000), np.zeros(1000), 4)
    [20000.0, 50000.0, 80000.0]
    """
    distinct, weight_below = running_totals(values, weights)
    if len(distinct) < 2:
        return []
    whole = are_mostly_whole(distinct, np.diff(weight_below))
    edges = _near_quantiles(distinct, weight_below, intervals, whole=whole)
    if len(distinct) <= len(edges) + 1:
        return edges

    candidates = _near_quantiles(distinct, weight_below, _JUMP_CANDIDATES, whole=whole)
    is_default = defaulted == 1
    distinct_in_defaults, defaults_below = running_totals(values[is_default], weights[is_default])
    for _ in range(MAX_JUMPS):
        # Each candidate has a column, with its interval's start, itself, and its interval's end.
        bounds = np.r_[-np.inf, edges, np.inf]
        interval_ends = np.searchsorted(bounds, candidates)
        splits = np.stack([bounds[interval_ends - 1], candidates, bounds[interval_ends]])
        counts = np.diff(weight_below[np.searchsorted(distinct, splits)], axis=0)
        defaults = np.diff(defaults_below[np.searchsorted(distinct_in_defaults, splits)], axis=0).clip(0, counts)
        gains = split_gains(counts, defaults)
        if gains.max(initial=0) <= _CLEAR_JUMP:
            break
        as_good = (interval_ends == interval_ends[gains.argmax()]) & (gains >= gains.max() - _EQUALLY_GOOD)
        jump = min(np.array(candidates)[as_good].tolist(), key=_digits)
        edges = sorted([*edges, jump])
    return edges


def _near_quantiles(distinct: Floats, weight_below: Floats, intervals: int, *, whole: bool) -> list[float]:
    """Divide the loans into windows, one round each quantile, and take the roundest edge in each."""
    if len(distinct) <= intervals:
        # Gap i lies between distinct[i] and distinct[i + 1].
        first_gaps = np.arange(len(distinct) - 1)
        last_gaps = first_gaps
    else:
        even = (np.arange(intervals) + 0.5) / intervals
        window_bounds = _EVEN_SPACING_WEIGHT * even + (1 - _EVEN_SPACING_WEIGHT) * (1 - np.cos(np.pi * even)) / 2
        share_below_gap = weight_below[1:-1] / weight_below[-1]
        halfway_between_gaps = (share_below_gap[:-1] + share_below_gap[1:]) / 2
        nearest_gaps = np.searchsorted(halfway_between_gaps, window_bounds + 1e-12)  # A tie goes to the upper gap.
        nearest_shares = share_below_gap[nearest_gaps]
        first_gaps = np.searchsorted(share_below_gap, nearest_shares[:-1] - _LEEWAY - 1e-12)
        last_gaps = np.searchsorted(share_below_gap, nearest_shares[1:] + _LEEWAY + 1e-12) - 1

    edge_by_gap: dict[int, float] = {}  # Two edges in one gap would make an empty interval.
    for first, last in zip(first_gaps, last_gaps, strict=True):
        edge = _roundest(float(distinct[first]), float(distinct[last + 1]), whole=whole)
        if edge is not None:
            edge_by_gap.setdefault(int(np.searchsorted(distinct, edge)), edge)
    return sorted(edge_by_gap.values())


def _roundest(low: float, high: float, *, whole: bool) -> float | None:
    """Find the roundest number in (low, high], and of those the nearest to the middle. A count may have none."""
    # Decimals hold the numbers as they are written, and cannot overflow.
    lowest = Decimal(repr(low))
    highest = Decimal(repr(high))
    middle = (lowest + highest) / 2
    for unit in _units(max(abs(low), abs(high))):
        if whole and unit < 1:
            return None
        for multiple in (round(middle / unit), math.floor(highest / unit)):
            candidate = float(multiple * unit)
            if low < candidate <= high:
                return candidate + 0.0  # Turns -0.0 into 0.0.
    return high


def _units(magnitude: float) -> Iterator[Decimal]:
    """Yield ever finer units to round to, such as 1000, 500, 100, 50, 10, 5 and 1."""
    first_exponent = math.ceil(math.log10(magnitude))
    for exponent in range(first_exponent, first_exponent - _FLOAT_DIGITS, -1):
        power = Decimal(10) ** exponent
        yield power
        yield power / 2


def _digits(edge: float) -> float:
    """Count an edge's significant digits. A last 5 counts as half of one."""
    digits = Decimal(repr(edge)).normalize().as_tuple().digits
    return len(digits) - 0.5 * (digits[-1] == 5)
