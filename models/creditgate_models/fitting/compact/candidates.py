"""The bins that a compact scorecard starts from, and the shape that each feature's own default rates have.

The shape is chosen from the feature alone, and neighbours that break it are pooled before the fit. Every later merge
then leaves the default rates in order, so the points can never run against the rates that are printed beside them.
"""

from typing import NamedTuple

import numpy as np

from creditgate_models.common.arrays import Floats, Ints
from creditgate_models.data.loans import Loans
from creditgate_models.fitting.binning import Binned, bin_feature, sum_by_group
from creditgate_models.fitting.category_bins import arrange_categories
from creditgate_models.fitting.coarse_binning import merge_small_bins, pool_intervals
from creditgate_models.fitting.compact.drafts import Draft
from creditgate_models.fitting.edges import split_gains
from creditgate_models.fitting.options import FitOptions, ShapeRule
from creditgate_models.fitting.presets import COMPACT_BINS
from creditgate_models.fitting.thin_bins import thin_bins
from creditgate_models.scoring.features import Shape
from creditgate_models.scoring.weight_of_evidence import log_likelihoods

INTERVALS = 32
"""About how many intervals a numeric feature starts with, unless `max_bins` allows more or the candidates are many."""

# Very many candidates share this number of intervals, to bound time and memory, but each gets at least the minimum.
_INTERVAL_BUDGET = 2400
_MIN_INTERVALS = 12

CLEAR_TURN = 5.0
"""A peak or valley must fit better than the best monotone shape by this much log-likelihood."""

# The rule `auto` leaves a feature free if its best peak or valley loses this much log-likelihood, plus 1 for each bin.
_CLEAR_WAVES = 8.0


class _Pooling(NamedTuple):
    shape: Shape
    groups: Ints
    log_likelihood: float


def candidate(loans: Loans, name: str, options: FitOptions) -> Draft:
    """Bin a column finely, and choose its shape.

    Parameters
    ----------
    loans : Loans
        The training sample.
    name : str
        The column to bin.
    options : FitOptions
        For the feature's settings, and the least size of a bin.

    Returns
    -------
    Draft
        With values of zero. It has only one bin if no two of them follow the shape.
    """
    fine = bin_feature(loans, name, options, max(_intervals(len(loans.columns)), options.max_bins or 0), rounder=True)
    binned = merge_small_bins(arrange_categories(fine, loans, options), options)
    binned = _with_few_bins_outside_order(binned, options)
    signs = np.zeros(max(binned.ordinary - 1, 0))
    if binned.ordered:
        counts = binned.counts[: binned.ordered]
        defaults = binned.defaults[: binned.ordered]
        pooling = _choose_pooling(binned.shape_rule(options), counts, defaults)
        signs = _signs(pooling, counts, defaults)
        groups = np.arange(binned.ordered) if binned.is_fixed else pooling.groups
        signs = signs[np.diff(groups) > 0]
        binned = binned.merged(groups, shape=pooling.shape)
    return Draft(binned, signs, values=np.zeros(binned.size))


def _intervals(candidate_count: int) -> int:
    return int(np.clip(_INTERVAL_BUDGET // candidate_count, _MIN_INTERVALS, INTERVALS))


def _with_few_bins_outside_order(binned: Binned, options: FitOptions) -> Binned:
    """Merge words such as "other" and "unknown": the rare, then the most alike, until the order has most bins."""
    is_thin = thin_bins(binned)[binned.outside_order]
    if is_thin.sum() > 1:  # Each would get the average points. Together they may have enough loans for their own.
        _, groups = np.unique(np.where(is_thin, len(is_thin), np.arange(len(is_thin))), return_inverse=True)
        binned = binned.merged_outside_order(groups)
    most = max(((options.max_bins or COMPACT_BINS) - 1) // 2, 1)
    while len(counts := binned.counts[binned.outside_order]) > most:
        defaults = binned.defaults[binned.outside_order]
        pairs = np.array(np.triu_indices(len(counts), k=1))
        first, second = pairs[:, split_gains(counts[pairs], defaults[pairs]).round(8).argmin()]
        groups = np.arange(len(counts))
        groups[second] = first
        binned = binned.merged_outside_order(groups - (groups > second))
    return binned


def _choose_pooling(rule: ShapeRule, counts: Floats, defaults: Floats) -> _Pooling:
    """Pool the bins to the simplest allowed shape that their default rates do not clearly contradict."""

    def pooled(allowed: ShapeRule) -> _Pooling:
        shape, groups = pool_intervals(allowed, counts, defaults)
        by_group = log_likelihoods(sum_by_group(groups, counts), sum_by_group(groups, defaults))
        return _Pooling(shape, groups, round(float(by_group.sum()), 8))

    if rule not in ("auto", "unimodal"):
        return pooled(rule)
    monotone = pooled("monotone")
    free = pooled("free")
    if free.log_likelihood - monotone.log_likelihood <= CLEAR_TURN:  # No turn can gain more than freedom does.
        return monotone
    turning = max(pooled("peak"), pooled("valley"), key=lambda pooling: pooling.log_likelihood)
    if rule == "auto" and free.log_likelihood - turning.log_likelihood > _CLEAR_WAVES + len(counts):
        return free
    return turning if turning.log_likelihood - monotone.log_likelihood > CLEAR_TURN else monotone


def _signs(pooling: _Pooling, counts: Floats, defaults: Floats) -> Floats:
    """Give the sign of each step between the bins as they were before pooling."""
    step_count = len(counts) - 1
    if pooling.shape == "free":
        return np.zeros(step_count)
    first_sign = 1.0 if pooling.shape in ("rising", "peak") else -1.0
    turn = step_count
    if pooling.shape in ("peak", "valley"):
        group_counts = sum_by_group(pooling.groups, counts)
        rates = sum_by_group(pooling.groups, defaults) / np.maximum(group_counts, 1e-300)
        extreme_group = np.where(group_counts > 0, first_sign * rates, -np.inf).argmax()
        extreme_bins = np.flatnonzero(pooling.groups == extreme_group)
        turn = extreme_bins[len(extreme_bins) // 2]
    return np.where(np.arange(step_count) < turn, first_sign, -first_sign)
