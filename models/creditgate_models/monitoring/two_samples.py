"""Tests of a period's loans against a baseline that is a sample too, and so has an error of its own."""

import math
from typing import NamedTuple

import numpy as np
import scipy

from creditgate_models.common.arrays import Floats, Ints, Mask
from creditgate_models.metrics import ROUNDING, Curve

MIN_LOANS_IN_CLASS = 10
"""The fewest defaults, and good loans, that each side needs for a test of the Gini. Placements are skewed, so the mean
of fewer is far from normal, and one unlucky default could turn the light."""

# Both parameters of Jeffreys' prior for a rate, which is the distribution beta(1/2, 1/2).
_JEFFREYS_PRIOR = 0.5

# A mean over a distribution is taken at the quantiles of these normal scores. They reach p-values of 1e-15.
_NORMAL_SCORES = np.linspace(-8, 8, 161)


class ClassSpread(NamedTuple):
    """How much the placements vary among the defaults, or among the good loans."""

    loans: float
    """The effective number of loans: so many of equal weight would be as precise."""
    variance: float
    """The sample variance of their placements."""


class Ranking(NamedTuple):
    """How well some PDs rank, with the parts of DeLong's variance."""

    gini: float
    """2·AUC − 1, over the pairs of a default and a good loan that share a fold."""
    defaults: ClassSpread
    """The placements of the defaults: the share of the good loans that each one outranks."""
    goods: ClassSpread
    """The placements of the good loans: the share of the defaults that outrank each one."""


def measure_ranking(
    pds: list[Floats], weights: list[Floats], defaulted: Floats, folds: Ints, counts: Floats
) -> Ranking | None:
    """Measure the Gini of loans that may each be served under several calibrations.

    Parameters
    ----------
    pds, weights : list of ndarray
        For each calibration, every row's PD and its weight. A row is one observation, however many it is served under.
    defaulted : ndarray
        1 for a default, and 0 for a good loan.
    folds : ndarray
        Only rows of one fold are compared, since each fold's PDs come from another fit.
    counts : ndarray
        How many observations each row is: 1, unless it counts several loans.

    Returns
    -------
    Ranking or None
        None unless some fold has both defaults and good loans.
    """
    is_default = defaulted == 1
    row_weights = np.sum(weights, axis=0)
    placements = np.zeros(len(defaulted))
    pair_weights = np.zeros(len(defaulted))  # The summed weight of the pairs that a row is in.
    for fold in np.unique(folds):
        rows = np.flatnonzero((folds == fold) & (row_weights > 0))
        bad_weight = row_weights[rows] @ defaulted[rows]
        good_weight = row_weights[rows] @ (1 - defaulted[rows])
        if bad_weight and good_weight:
            fold_pds = np.array([column[rows] for column in pds])
            fold_weights = np.array([column[rows] for column in weights])
            placements[rows] = _mean_placements(fold_pds, fold_weights, is_default[rows])
            pair_weights[rows] = row_weights[rows] * np.where(is_default[rows], good_weight, bad_weight)
    if not pair_weights.any():
        return None

    auc = min(1.0, float(np.average(placements[is_default], weights=pair_weights[is_default])))
    deviations = placements - auc
    return Ranking(
        gini=2 * auc - 1,
        defaults=_spread(deviations[is_default], pair_weights[is_default], counts[is_default]),
        goods=_spread(deviations[~is_default], pair_weights[~is_default], counts[~is_default]),
    )


def gini_fall_p_value(period: Ranking, baseline: Ranking) -> float | None:
    """Test whether a period's Gini is below the baseline's, with the sampling error of both.

    Returns
    -------
    float or None
        Small if the Gini has fallen. None if a side has too few loans of a class, or no placement varies.

    Notes
    -----
    The variance of the difference between the AUCs has a term s²·(1/m + 1/n) for the defaults, and one for the good
    loans. Here m and n are the two sides' effective numbers, and s² is the larger of their variances: a side whose
    Gini is high by luck also has too small a variance. The p-value is from the normal distribution.
    """
    variance = 0.0
    for sides in ((period.defaults, baseline.defaults), (period.goods, baseline.goods)):
        if min(side.loans for side in sides) < MIN_LOANS_IN_CLASS * (1 - ROUNDING):
            return None
        variance += max(side.variance for side in sides) * sum(1 / side.loans for side in sides)
    auc_change = (period.gini - baseline.gini) / 2
    if not variance:
        return 0.0 if auc_change < -ROUNDING else None
    return float(scipy.special.ndtr(auc_change / math.sqrt(variance)))


def effective_loans(weights: Floats, defaulted: Floats, counts: Floats) -> float:
    """Find how many loans of equal weight would give a default rate as precisely as these do.

    Notes
    -----
    With r for the weighted rate and y for an outcome, it is r·(1 − r)·(Σw)² / Σw²·(y − r)². If all outcomes are alike,
    it is (Σw)² / Σw². A row that counts c loans adds w²/c in place of w².
    """
    shares = weights / weights.sum()
    squares = shares**2 / counts
    rate = shares @ defaulted
    if np.ptp(defaulted[weights > 0]) == 0:
        return float(1 / squares.sum())
    return float(rate * (1 - rate) / (squares @ (defaulted - rate) ** 2))


def excess_defaults_p_value(
    loans: float, defaults: float, baseline_loans: float, baseline_defaults: float, log_odds_gap: float
) -> float:
    """Compute the chance of so many defaults or more, when the rate is known only from a baseline's loans.

    Parameters
    ----------
    loans, defaults : float
        The period's counts.
    baseline_loans, baseline_defaults : float
        The baseline's effective counts.
    log_odds_gap : float
        How much riskier than the baseline's the period's loans are expected to be, in log-odds.

    Returns
    -------
    float
        Small if there are too many defaults. It is 1 if there are none.

    Notes
    -----
    With d defaults among n loans, the baseline's rate has the distribution beta(d + 1/2, n − d + 1/2). The result is
    the mean over it of the binomial tail, at that rate moved by the gap. Without a gap, it is the beta-binomial tail.
    """
    if not defaults:
        return 1.0
    # The binomial tail at a rate is the chance that a variable with this distribution lies below the rate.
    period = (defaults, loans - defaults + 1)
    baseline = (baseline_defaults + _JEFFREYS_PRIOR, max(baseline_loans - baseline_defaults, 0) + _JEFFREYS_PRIOR)
    # The mean is taken over the narrower distribution, across which the other one's tail changes smoothly.
    if _log_odds_variance(baseline) <= _log_odds_variance(period):
        tails = scipy.special.betainc(*period, _moved_quantiles(baseline, log_odds_gap))
    else:
        tails = scipy.special.betaincc(*baseline, _moved_quantiles(period, -log_odds_gap))
    return min(1.0, float(np.average(tails, weights=np.exp(-(_NORMAL_SCORES**2) / 2))))


def _mean_placements(pds: Floats, weights: Floats, is_default: Mask) -> Floats:
    """Place each row of one fold among the other class. The matrices have a line for each calibration."""
    outcomes = np.broadcast_to(is_default, pds.shape)
    curve = Curve.of(pds.ravel(), outcomes.ravel(), weights.ravel())
    defaults_above, goods_below = curve.placements()
    positions = np.searchsorted(curve.pds, pds)
    placements = np.where(outcomes, goods_below[positions], defaults_above[positions])
    means: Floats = np.average(placements, weights=weights, axis=0)
    return means


def _spread(deviations: Floats, weights: Floats, counts: Floats) -> ClassSpread:
    squares = (weights / weights.sum()) ** 2 / counts
    loans = float(1 / squares.sum())
    if loans <= 1 + ROUNDING:
        return ClassSpread(loans, variance=0.0)
    return ClassSpread(loans, variance=float(np.average(deviations**2, weights=squares)) * loans / (loans - 1))


def _log_odds_variance(beta: tuple[float, float]) -> float:
    return float(scipy.special.polygamma(1, beta).sum())


def _moved_quantiles(beta: tuple[float, float], log_odds: float) -> Floats:
    quantiles = scipy.special.betaincinv(*beta, scipy.special.ndtr(_NORMAL_SCORES))
    moved: Floats = scipy.special.expit(scipy.special.logit(quantiles) + log_odds)
    return moved
