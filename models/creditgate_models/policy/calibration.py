"""Moving the level of PDs without changing their order."""

import numpy as np

from creditgate_models.common.arrays import Floats
from creditgate_models.metrics import Curve
from creditgate_models.numerics.roots import falling_root
from creditgate_models.scoring.model import Model

LARGEST_SHIFT = 15.0
"""The search for a shift ends here, in log-odds either way. It multiplies the odds by about three million."""

_PD_MARGIN = 1e-15  # PDs stay this far from 0 and 1, where the score would be infinite.


def shifted(pds: Floats, log_odds: float) -> Floats:
    """Add the same amount to the log-odds of every PD.

    Parameters
    ----------
    pds : array of float
        Fractions.
    log_odds : float
        The shift. A positive one raises the PDs, and 0 returns them untouched.

    Returns
    -------
    array of float
        The shifted PDs.

    Examples
    --------
    >>> shifted(np.array([0.2, 0.5]), np.log(4)).round(12).tolist()
    [0.5, 0.8]
    """
    if not log_odds:
        return pds
    raised: Floats = np.exp(log_odds) * pds
    return raised / (raised + (1 - pds))


def shift_to_mean(pds: Floats, weights: Floats, mean: float) -> float:
    """Find the shift that gives PDs a wanted mean.

    Parameters
    ----------
    pds : array of float
        Fractions.
    weights : array of float
        How many loans have each PD.
    mean : float
        The weighted mean that the shifted PDs should have, as a fraction.

    Returns
    -------
    float
        The shift in log-odds, at most `LARGEST_SHIFT` either way.
    """

    def shortfall(shift: float) -> float:
        return mean - float(np.average(shifted(pds, shift), weights=weights))

    return falling_root(shortfall, -LARGEST_SHIFT, LARGEST_SHIFT)


def adjusted_model(model: Model, log_odds: float, floor: float | None) -> Model:
    """Make the model that a release serves: shifted, and then held at or above a floor.

    Parameters
    ----------
    model : Model
        The model as it was trained.
    log_odds : float
        The shift.
    floor : float or None
        The lowest PD to give, as a fraction.

    Returns
    -------
    Model
        A copy with another `log_odds_shift` and `pd_range`.
    """
    shifted_range = shifted(np.array(model.pd_range), log_odds)
    lowest_pd = max(floor or 0, _PD_MARGIN)
    low, high = shifted_range.clip(lowest_pd, 1 - _PD_MARGIN).tolist()
    return model.model_copy(update={"log_odds_shift": model.log_odds_shift + log_odds, "pd_range": (low, high)})


def adjusted_pds(pds: Floats, log_odds: float, floor: float | None) -> Floats:
    """Turn a model's PDs into those that `adjusted_model` would give.

    Parameters
    ----------
    pds : array of float
        The PDs of the model as it was trained.
    log_odds : float
        The shift.
    floor : float or None
        The lowest PD to give, as a fraction.

    Returns
    -------
    array of float
        The PDs as they are served.
    """
    return shifted(pds, log_odds).clip(floor or 0, 1 - _PD_MARGIN)


def adjusted_curve(curve: Curve, log_odds: float, floor: float | None) -> Curve:
    """Give scored loans the PDs that `adjusted_model` would.

    Parameters
    ----------
    curve : Curve
        Loans with the PDs of the model as it was trained.
    log_odds : float
        The shift.
    floor : float or None
        The lowest PD to give, as a fraction.

    Returns
    -------
    Curve
        The same loans. Those whose PDs have become equal are counted together.
    """
    distinct_pds, positions = np.unique(adjusted_pds(curve.pds, log_odds, floor), return_inverse=True)

    def merged(sums: Floats) -> Floats:
        return np.bincount(positions, sums).astype(np.float64)

    return Curve(
        pds=distinct_pds,
        goods=merged(curve.goods),
        bads=merged(curve.bads),
        good_squares=merged(curve.good_squares),
        bad_squares=merged(curve.bad_squares),
    )
