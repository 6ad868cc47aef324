"""Cutting a numeric feature at round numbers, as a person would: 5,000 and 7,500, not 5,130 and 7,418."""

import math
from collections.abc import Iterator
from decimal import Decimal

import numpy as np

from creditgate_models.common.arrays import Floats, Ints
from creditgate_models.data.whole_numbers import are_mostly_whole
from creditgate_models.fitting.edges import CLEAR_JUMP, MAX_JUMPS, candidate_cuts, running_totals

# For narrow tails, quantiles are a blend of even spacing and cosine spacing, which crowds toward both ends.
_EVEN_SPACING_WEIGHT = 0.15
# To reach a rounder number, an edge may pass this share of the loans beyond its window.
_LEEWAY = 0.002

# The roundest cut is taken among those that cannot be told from the best at the 5% level, in log-likelihood, or that
# lose no more than this share of its gain.
_EQUALLY_GOOD = 1.92
_NEARLY_AS_GOOD = 0.1
_VALUE_LEEWAY = 0.1  # The cut may also move by this share of its interval's width, as from 20,100 to 20,000.
_LARGEST_WITH_ROOM = 1e300  # Beyond this, moving it could overflow.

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

    candidates = candidate_cuts(distinct, weight_below, values, weights, defaulted, edges)
    return sorted(edges + _at_jumps(distinct, weight_below, candidates, edges, whole=whole))


def _at_jumps(
    distinct: Floats, weight_below: Floats, candidates: tuple[Ints, Ints, Floats], edges: list[float], *, whole: bool
) -> list[float]:
    """Find at most one further edge in each interval, where the default rate clearly jumps."""
    cuts, interval_of_cut, gains = candidates
    bounds = np.r_[0, np.searchsorted(distinct, edges), len(distinct)]
    jumps: list[float] = []
    while len(jumps) < MAX_JUMPS and gains.max(initial=0) > CLEAR_JUMP:
        best = gains.argmax()
        in_interval = interval_of_cut == interval_of_cut[best]
        is_as_good = gains >= gains[best] - max(_EQUALLY_GOOD, _NEARLY_AS_GOOD * gains[best])
        is_near = np.abs(weight_below[cuts] - weight_below[cuts[best]]) <= _LEEWAY * weight_below[-1] * (1 + 1e-9)
        allowed = cuts[in_interval & (is_as_good | is_near)]
        room = _VALUE_LEEWAY * _width_of_interval(edges, int(interval_of_cut[best]) - 1)
        jump = _roundest(float(distinct[allowed[0] - 1]) - room, float(distinct[allowed[-1]]) + room, whole=whole)
        # It may have been rounded to the interval's own bound.
        start = bounds[interval_of_cut[best] - 1]
        end = bounds[interval_of_cut[best]]
        if jump is not None and start < np.searchsorted(distinct, jump) < end:
            jumps.append(jump)
        gains[in_interval] = 0
    return jumps


def _width_of_interval(edges: list[float], number: int) -> float:
    """Measure an interval. An outer one has no width of its own, and takes its neighbour's."""
    if len(edges) < 2:
        return 0.0
    inner = min(max(number, 1), len(edges) - 1)
    width = edges[inner] - edges[inner - 1]
    return width if abs(edges[inner]) + abs(edges[inner - 1]) < _LARGEST_WITH_ROOM else 0.0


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
