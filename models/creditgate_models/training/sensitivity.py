"""How much the odds factor matters, and what the explored loans say that it is."""

import math

import numpy as np
import scipy
from joblib import Parallel, delayed

from creditgate_models.common.arrays import Floats, Mask
from creditgate_models.common.errors import InputError
from creditgate_models.common.records import Estimate
from creditgate_models.data.loans import Loans
from creditgate_models.fitting.fit import fit
from creditgate_models.fitting.options import FitOptions
from creditgate_models.metrics import Z_95
from creditgate_models.scoring.model import Model
from creditgate_models.training.assumed import pds_of, with_assumed_outcomes
from creditgate_models.training.declined_records import Sensitivity

USUAL_FACTORS = (1.0, 2.0, 4.0)
"""The factors that every table shows: no worse than booked loans that look alike, and the range that lenders use."""

_WIDEST_SHIFT = 50.0  # In log-odds. It moves any PD that a model gives to all but 0, or all but 1.


def models_by_factor(
    loans: Loans, unbooked: Loans, base: Model, options: FitOptions, factors: list[float | None]
) -> dict[float | None, Model]:
    """Fit a model under each of several assumptions.

    Parameters
    ----------
    loans : Loans
        The loans with real outcomes.
    unbooked : Loans
        The declined applications without one.
    base : Model
        The model whose odds the factors multiply.
    options : FitOptions
        The kind of model and its settings, with every feature's type.
    factors : list of float or None
        The odds factors. None assumes nothing.

    Returns
    -------
    dict
        The model for each factor, except any that these settings cannot fit.
    """
    base_pds = pds_of(base, unbooked)
    models = Parallel()(delayed(_model_at)(loans, unbooked, base_pds, factor, options) for factor in factors)
    return {factor: model for factor, model in zip(factors, models, strict=True) if model is not None}


def sensitivity_table(
    models: dict[float | None, Model], chosen: float | None, applicants: Loans, is_unbooked: Mask, declined: float
) -> tuple[Sensitivity, ...]:
    """Compare the models on all applicants.

    Parameters
    ----------
    models : dict
        The model for each factor, with None for that of real outcomes only.
    chosen : float or None
        The key of the model that training returns.
    applicants : Loans
        All applicants.
    is_unbooked : ndarray of bool
        Which of them are declined and have no outcome.
    declined : float
        How many of them the policy declined, by weight.

    Returns
    -------
    tuple of Sensitivity
        One row for each model, from no assumption to the harshest.
    """
    weights = applicants.weights
    chosen_declines = _declines(pds_of(models[chosen], applicants), weights, declined)
    rows = []
    for factor in sorted(models, key=lambda factor: factor or 0):
        pds = pds_of(models[factor], applicants)
        row = Sensitivity(
            odds_factor=factor,
            is_chosen=factor == chosen,
            declined_mean_pd=np.average(pds[is_unbooked], weights=weights[is_unbooked]),
            mean_pd=np.average(pds, weights=weights),
            swapped_share=np.average(np.abs(_declines(pds, weights, declined) - chosen_declines), weights=weights),
        )
        rows.append(row)
    return tuple(rows)


def observed_factor(base_pds: Floats, defaulted: Floats, weights: Floats, squares: Floats) -> Estimate:
    """Find the factor on the base model's odds at which it expects as many defaults as the explored loans had.

    Parameters
    ----------
    base_pds, defaulted : ndarray
        Each explored loan's PD by the base model, and its outcome.
    weights, squares : ndarray
        How many applicants it stands for, and the square of that for variances.

    Returns
    -------
    Estimate
        The factor. Its interval is Wald's for the logarithm, and takes the base model as given. The value is None if
        all of the loans defaulted, or none.
    """
    if defaulted.min() == defaulted.max():
        return Estimate(value=None)
    log_odds = scipy.special.logit(base_pds)

    def excess_defaults(shift: float) -> float:
        return float(weights @ (defaulted - scipy.special.expit(log_odds + shift)))

    shift = scipy.optimize.brentq(excess_defaults, -_WIDEST_SHIFT, _WIDEST_SHIFT)
    pds = scipy.special.expit(log_odds + shift)
    variances = pds * (1 - pds)
    # The residuals show more variance than the PDs imply where the base model ranks the declined badly.
    variance = max(squares @ variances, squares @ (defaulted - pds) ** 2)
    half_width = min(Z_95 * math.sqrt(variance) / float(weights @ variances), _WIDEST_SHIFT)
    return Estimate(value=math.exp(shift), lower=math.exp(shift - half_width), upper=math.exp(shift + half_width))


def _model_at(
    loans: Loans, unbooked: Loans, base_pds: Floats, factor: float | None, options: FitOptions
) -> Model | None:
    assumed = None if factor is None else with_assumed_outcomes(unbooked, base_pds, factor)
    try:
        return fit(loans, options, describe=False, assumed=assumed).model
    except InputError:  # As when a lattice grows too large. A model that was not asked for must not fail the run.
        return None


def _declines(pds: Floats, weights: Floats, count: float) -> Floats:
    """Decline so many of the riskiest. Those who tie at the cut-off are each declined in part."""
    _, level_of_row = np.unique(-pds, return_inverse=True)
    at_level = np.bincount(level_of_row, weights)
    riskier = np.cumsum(at_level) - at_level
    shares: Floats = ((count - riskier) / at_level).clip(0, 1)
    return shares[level_of_row]
