"""Fitting with assumed outcomes for the declined applications that have none.

A *base model* is fitted to the loans that were booked without exploration. Each declined application is given that
model's odds of default, times the stated factor. It then enters the fit twice: as a default, weighted by the PD that
those odds mean, and as a good loan, weighted by the rest. So nothing is drawn at random, and it weighs one loan.
"""

from dataclasses import dataclass, replace

import numpy as np

from creditgate_models.common.arrays import Floats, Mask
from creditgate_models.data.loans import Loans
from creditgate_models.data.target import require_both_outcomes
from creditgate_models.fitting.fit import fit
from creditgate_models.fitting.options import FitOptions
from creditgate_models.fitting.result import Fit
from creditgate_models.scoring.model import Model
from creditgate_models.scoring.scorer import Scorer


@dataclass(frozen=True)
class Assumption:
    """What one fit assumes. It holds no outcomes, so each fold makes its own from the loans that it may see."""

    applications: Loans
    """The declined applications, whose outcomes are unknown."""
    odds_factor: float
    """How many times the base model's odds of default they are taken to have."""
    is_explored: Mask
    """For each of the real loans that are fitted with them, whether it was explored."""


def fit_assuming(loans: Loans, options: FitOptions, assumption: Assumption | None, *, describe: bool = True) -> Fit:
    """Fit a model to real outcomes, and to assumed ones if there are any.

    Parameters
    ----------
    loans : Loans
        The loans with real outcomes.
    options : FitOptions
        The kind of model and its settings, with every feature's type.
    assumption : Assumption or None
        The declined applications and their factor.
    describe : bool
        As for `fit`.

    Returns
    -------
    Fit
        The model of all of them.

    Raises
    ------
    InputError
        If the loans that were not explored lack defaults or good loans.
    """
    if assumption is None or not len(assumption.applications):
        return fit(loans, options, describe=describe)
    base_pds = pds_of(fit_base(loans, assumption.is_explored, options), assumption.applications)
    assumed = with_assumed_outcomes(assumption.applications, base_pds, assumption.odds_factor)
    return fit(loans, options, describe=describe, assumed=assumed)


def fit_base(loans: Loans, is_explored: Mask, options: FitOptions) -> Model:
    """Fit the model whose odds a factor multiplies.

    It never sees an explored loan. So a factor means the same with exploration and without, and the explored loans can
    test it.

    Parameters
    ----------
    loans : Loans
        The loans with real outcomes.
    is_explored : ndarray of bool
        Which of them to leave out.
    options : FitOptions
        The kind of model and its settings.

    Returns
    -------
    Model
        The base model.

    Raises
    ------
    InputError
        If the other loans lack defaults or good loans.
    """
    booked = loans[~is_explored] if is_explored.any() else loans
    require_both_outcomes(booked.defaulted, "the sample without its explored loans", "declined.odds_factor")
    return fit(booked, options, describe=False).model


def with_assumed_outcomes(applications: Loans, base_pds: Floats, odds_factor: float) -> Loans:
    """Split each application into a default and a good loan.

    Parameters
    ----------
    applications : Loans
        The declined applications.
    base_pds : ndarray
        The base model's PD for each.
    odds_factor : float
        What to multiply their odds of default by.

    Returns
    -------
    Loans
        Two rows for each application, whose weights add up to its own.
    """
    shares = np.concatenate([odds_factor * base_pds, 1 - base_pds]) / np.tile(1 + (odds_factor - 1) * base_pds, 2)
    twice = applications[np.tile(np.arange(len(applications)), 2)]
    return replace(twice, defaulted=np.repeat([1.0, 0.0], len(applications)), weights=twice.weights * shares)


def pds_of(model: Model, loans: Loans) -> Floats:
    """Score rows whose derived features are already computed.

    Parameters
    ----------
    model : Model
        A model of any kind.
    loans : Loans
        Rows with a column for each of its features.

    Returns
    -------
    ndarray
        Their PDs.
    """
    bins = [feature.locate(loans.columns[feature.name]) for feature in model.features]
    return Scorer(model).pds(bins, len(loans))
