"""Choosing the shape of a feature in a scorecard, from a fit without constraints.

That fit estimates the feature's steps and their covariance. A shape gives each step a sign. Its misfit is the
squared Mahalanobis distance from the estimate to the nearest steps that have those signs. This is on the scale of
a chi-square statistic, so shapes can be compared without fitting the model again.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize

from creditgate_models.common.arrays import Floats
from creditgate_models.common.messages import quoted_names
from creditgate_models.common.records import Notice
from creditgate_models.fitting.options import FitOptions, ShapeRule
from creditgate_models.scoring.features import Shape
from creditgate_models.scoring.model import Model

CLEAR_TURN = 4.0
"""A peak or valley must fit better than the best monotone shape by this much, in chi-square units."""

CLEAR_WAVES = 16.0
"""The rule `auto` leaves a feature free if even its best peak or valley misfits by more than this."""

_NNLS_ITERATIONS_PER_STEP = 100  # Generous, since scipy raises an error if it runs out.
_MAX_NAMES_IN_WARNING = 20


class _Candidate(NamedTuple):
    shape: Shape
    signs: Floats


def choose_shape(rule: ShapeRule, steps: Floats, covariance: Floats) -> tuple[Shape, Floats]:
    """Choose the allowed shape that is nearest to the estimated steps, preferring a simple one.

    Parameters
    ----------
    rule : ShapeRule
        The shapes allowed.
    steps : ndarray
        The estimated change in log-odds from each ordered bin to the next.
    covariance : ndarray
        The posterior covariance of those steps.

    Returns
    -------
    shape : Shape
        The shape chosen.
    signs : ndarray
        For each step: 1 if risk may not fall there, -1 if it may not rise, and 0 if it is free.

    Examples
    --------
    Risk falls and then rises. That is a valley if the steps are known precisely, and otherwise noise:

    >>> steps = np.array([-0.2, 0.3, 0.4])
    >>> choose_shape("auto", steps, 0.05**2 * np.eye(3))[0]
    'valley'
    >>> choose_shape("auto", steps, 0.2**2 * np.eye(3))[0]
    'rising'
    """
    step_count = len(steps)
    free = _Candidate("free", np.zeros(step_count))
    rising = _Candidate("rising", np.ones(step_count))
    falling = _Candidate("falling", -np.ones(step_count))
    if rule == "free":
        return free
    if rule == "falling":
        return falling
    if rule == "rising" or step_count == 0:
        return rising

    # Multiplying by this matrix turns the Mahalanobis distance into an ordinary one.
    root = linalg.cholesky(covariance, lower=True)
    whitening = linalg.solve_triangular(root, np.eye(step_count), lower=True)
    max_iterations = _NNLS_ITERATIONS_PER_STEP * step_count

    def misfit(candidate: _Candidate) -> float:
        _, distance = optimize.nnls(whitening * candidate.signs, whitening @ steps, maxiter=max_iterations)
        return float(distance**2)

    if rule == "peak" or rule == "valley":
        return min(_with_one_turn(rule, step_count), key=misfit)
    monotone = min(rising, falling, key=misfit)
    if rule == "monotone" or misfit(monotone) <= CLEAR_TURN:
        return monotone
    peaks = _with_one_turn("peak", step_count)
    valleys = _with_one_turn("valley", step_count)
    turning = min(peaks + valleys, key=misfit)
    if rule == "auto" and misfit(turning) > CLEAR_WAVES:
        return free
    if misfit(turning) < misfit(monotone) - CLEAR_TURN:
        return turning
    return monotone


def shape_warnings(model: Model, options: FitOptions) -> tuple[Notice, ...]:
    """Warn of the features whose shape the rule `auto` gave up.

    Parameters
    ----------
    model : Model
        A fitted scorecard.
    options : FitOptions
        Its settings.

    Returns
    -------
    tuple of Notice
        One `no_simple_shape` warning that names them, or none.
    """
    given_up = [
        feature.name
        for feature in model.features
        if feature.type == "numeric" and feature.shape == "free" and options.shape_of(feature.name) == "auto"
    ]
    if not given_up:
        return ()
    message = (
        f"The data clearly contradict every simple shape for {quoted_names(given_up, _MAX_NAMES_IN_WARNING)}, "
        "alone or in a pair table, so none is guaranteed. "
        "Declare the shapes that policy requires, or set shape to unimodal or monotone."
    )
    return (Notice(code="no_simple_shape", message=message),)


def _with_one_turn(shape: Shape, step_count: int) -> list[_Candidate]:
    """List a peak or a valley for every place where it could turn, both ends included."""
    first_sign = 1.0 if shape == "peak" else -1.0
    candidates = []
    for turn in range(step_count + 1):
        signs = np.where(np.arange(step_count) < turn, first_sign, -first_sign)
        candidates.append(_Candidate(shape, signs))
    return candidates
