"""A threshold as a score, and as the PD that stands for it.

Decisions compare PDs. With whole points, many applicants have exactly the score of a threshold, and rounding error
must not decide on which side they fall. So a score's threshold stands a little below its exact PD.
"""

import math

import numpy as np
from scipy.special import expit, logit

from creditgate_models.common.arrays import Floats, Mask
from creditgate_models.scoring.model import WHOLE_POINT_TOLERANCE, Model, Scaling

# How far rounding can move a sum of tables, in log-odds. It matters only where odds take thousands of points to double.
_LOG_ODDS_ERROR = 1e-10
_FLOATS_APART = 4  # Near 1, two ways to compute the same PD can end this many floats apart.
_LARGEST_LOG_ODDS = 700.0  # The exponential overflows above 709.
_ROUND_SCORE_DECIMALS = 3  # A table that was written by hand has no more.


def score_of(pd: float, scaling: Scaling) -> float:
    """Turn a PD into a score, without the rounding error that would make 560 into 559.9999999999999.

    Parameters
    ----------
    pd : float
        A fraction strictly between 0 and 1.
    scaling : Scaling
        How a PD becomes a score.

    Returns
    -------
    float
        The score, in points.

    Examples
    --------
    >>> score_of(1 / 13.5, Scaling())
    560.0
    """
    score = scaling.offset + scaling.factor * (math.log1p(-pd) - math.log(pd))
    round_score = round(score, _ROUND_SCORE_DECIMALS)
    is_rounding_error = round_score - score < _margin(scaling) / 2 and threshold_pd(round_score, scaling) <= pd
    return round_score if is_rounding_error else score


def threshold_score(pd: float, scaling: Scaling) -> float | None:
    """Give the score at or below which a threshold flags.

    Parameters
    ----------
    pd : float
        The threshold, as a fraction.
    scaling : Scaling
        How a PD becomes a score.

    Returns
    -------
    float or None
        As `score_of` gives it. None for a threshold of 0 or 1, whose score would be infinite.
    """
    return score_of(pd, scaling) if 0 < pd < 1 else None


def threshold_pd(score: float, scaling: Scaling) -> float:
    """Give the threshold that flags a score and all lower ones.

    Parameters
    ----------
    score : float
        The highest score to flag.
    scaling : Scaling
        How a PD becomes a score.

    Returns
    -------
    float
        The PD of a score that is higher by about a millionth of a point.

    Examples
    --------
    >>> pd = threshold_pd(560, Scaling())
    >>> round(pd, 6), pd < 1 / 13.5
    (0.074074, True)
    """
    good_log_odds = (score + _margin(scaling) - scaling.offset) / scaling.factor
    pd = 1 / (1 + math.exp(min(good_log_odds, _LARGEST_LOG_ODDS)))
    return pd - _FLOATS_APART * math.ulp(pd)


def score_range(model: Model) -> tuple[float, float]:
    """Find bounds on the scores that a model can give.

    Parameters
    ----------
    model : Model
        A model of any kind.

    Returns
    -------
    lowest, highest : float
        They are reached unless tables share a feature, as a pair table does with the features' own.

    Examples
    --------
    >>> from creditgate_models import PointsTable
    >>> table = PointsTable(base_points=540, features=[{"name": "ltv", "edges": [0.8], "points": [20, -40]}])
    >>> score_range(table.as_model())
    (500.0, 560.0)
    """
    tables = [table.by_bin(model.sizes(table)) for table in model.tables]
    highest_total = model.intercept + sum(values.max() for values in tables)
    lowest_total = model.intercept + sum(values.min() for values in tables)
    totals = np.array([highest_total, lowest_total])
    log_odds = totals if model.link == "logit" else logit(totals.clip(0, 1))
    highest_pd, lowest_pd = expit(log_odds + model.log_odds_shift).clip(*model.pd_range).tolist()
    return score_of(highest_pd, model.scaling), score_of(lowest_pd, model.scaling)


def is_round(score: float) -> bool:
    """Say whether a score has so few decimals that it is a sum of round points, which many applicants share.

    Parameters
    ----------
    score : float
        As `threshold_score` gives it.

    Returns
    -------
    bool
        True for 560 and 560.25, and False for 560.28374.
    """
    return score == round(score, _ROUND_SCORE_DECIMALS)


def starts_a_score(pds: Floats, scaling: Scaling) -> Mask:
    """Find the PDs that differ from the next lower one by more than rounding error.

    Parameters
    ----------
    pds : array of float
        Distinct fractions, in rising order.
    scaling : Scaling
        How a PD becomes a score.

    Returns
    -------
    array of bool
        True where a threshold at the PD flags the same loans as one at its score.

    Examples
    --------
    >>> starts_a_score(np.array([0.1, 0.3, 0.1 + 0.2]), Scaling()).tolist()
    [True, True, False]
    """
    lower = pds[:-1]
    higher = pds[1:]
    # `score_of` may add half a margin, and `threshold_pd` adds a whole one.
    log_odds_gap = 2 * _margin(scaling) / scaling.factor
    smallest_gaps = log_odds_gap * higher * (1 - lower) + 2 * _FLOATS_APART * np.spacing(higher)
    starts = np.ones(len(pds), dtype=np.bool_)
    starts[1:] = higher - lower > smallest_gaps
    return starts


def _margin(scaling: Scaling) -> float:
    """The points by which a score may exceed a threshold through rounding alone."""
    return max(WHOLE_POINT_TOLERANCE, _LOG_ODDS_ERROR * scaling.factor)
