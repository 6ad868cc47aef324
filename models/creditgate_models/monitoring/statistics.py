"""Population stability, and tests from the ECB.

Those are in "Instructions for reporting the validation results of internal models" (2019).
"""

import numpy as np
import scipy

from creditgate_models.base import Floats
from creditgate_models.metrics import Curve


def psi(expected: Floats, actual: Floats) -> float:
    """The population stability index of counts by bin. If a bin is empty on one side, all counts gain a half.

    >>> round(psi(np.array([50.0, 40, 10]), np.array([60.0, 40, 0])), 6)
    0.317753
    """
    counts = np.array([expected, actual], dtype=np.float64)[:, (expected > 0) | (actual > 0)]
    counts += 0.5 * (counts == 0).any()
    before, after = counts / counts.sum(axis=1, keepdims=True)
    return float((after - before) @ np.log(after / before))


def stability_p_value(expected: Floats, actual: Floats) -> float:
    """Of the chi-square test that both samples come from one population."""
    freedom = np.count_nonzero(expected + actual) - 1
    size = 1 / (1 / expected.sum() + 1 / actual.sum())
    shares = (expected + actual) / (expected.sum() + actual.sum())
    gaps = (actual / actual.sum() - expected / expected.sum())[shares > 0]
    return float(scipy.special.chdtrc(freedom, size * (gaps**2 / shares[shares > 0]).sum())) if freedom else 1.0


def jeffreys_p_value(loans: float, defaults: float, pd: float) -> float:
    """Small if the PD is too low for the defaults seen.

    >>> round(jeffreys_p_value(1000, 15, 0.01), 6)
    0.063228
    """
    return float(scipy.special.betainc(defaults + 0.5, loans - defaults + 0.5, pd))


def auc_p_value(curve: Curve, initial: float) -> float | None:
    """Small if the AUC has fallen below its initial value, which is taken as exact."""
    auc, error = curve.auc(), curve.auc_error()
    return None if auc is None or not error else float(scipy.special.ndtr((auc - initial) / error))


def weighted_bandwidths(moves: Floats) -> tuple[float | None, float | None]:
    """How far the moves above, and below, the diagonal go, as a share of the farthest that they could."""
    place = np.arange(len(moves))
    distance, farthest = np.abs(place[:, None] - place), np.maximum(place, place[::-1])[:, None]
    above, below = (
        float((distance * side).sum() / (farthest * side).sum()) if side.any() else None
        for side in (np.triu(moves, 1), np.tril(moves, -1))
    )
    return above, below
