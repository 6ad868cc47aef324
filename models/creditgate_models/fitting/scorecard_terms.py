"""A scorecard feature's coefficients, and the prior that keeps them from following noise.

Ordered bins get one coefficient for each step between them, so that a shape is a matter of the coefficients'
signs. Every other bin gets a coefficient of its own. The steps come first.

The prior says in which ways the coefficients are likely to differ from zero. It is a sum of components, and
`AdditiveFit.tune` estimates the variance of each:

trend
    All steps move together, which gives a straight line.
bend
    Steps that lie near each other move together, which gives a smooth curve.
steps
    Each step moves alone, which allows a jump.
special
    Each special or missing bin of an ordered feature moves alone.
category
    Each bin of a feature without an order moves alone.

"Straight" and "near" are measured in normal scores: the standard normal quantile of the share of loans below a
bin's middle. So the prior does not depend on the feature's units, and outliers do not stretch it.
"""

import numpy as np
from scipy import special

from creditgate_models.common.arrays import Floats
from creditgate_models.fitting.additive import AdditiveFit, Component, Term
from creditgate_models.fitting.binning import Binned

_EMPTY_BIN_WEIGHT = 1e-9  # Keeps the shares defined where the ordered bins hold no loans.
_MIN_TAIL_SHARE = 1e-4  # Keeps normal scores within about 3.7 of zero, however small the outer bins are.
_MIN_STEP_WIDTH = 0.02  # In normal scores. A step with no width would have no prior variance, and could not move.

# Tuning the penalties and solving for the coefficients take turns. More passes would settle the penalties further,
# and each costs a new Hessian.
_TUNING_PASSES = 3
_UPDATES_PER_PASS = 4
_TUNING_TOLERANCE = 1.0  # In log-likelihood. These fits only prepare the next step, so they stop early.


def feature_term(feature: Binned) -> Term:
    """Set up one feature's term of the regression.

    Parameters
    ----------
    feature : Binned
        The feature with its fine bins.

    Returns
    -------
    Term
        A term with one cell for each bin, coefficients of zero, and no constraint on their signs yet.
    """
    ordered_count = feature.ordered
    step_count = feature.step_count
    unordered_count = feature.size - ordered_count
    coefficient_count = step_count + unordered_count
    basis = np.zeros((feature.size, coefficient_count))
    prior = []
    if unordered_count:
        basis[ordered_count:, step_count:] = np.eye(unordered_count)
        is_unordered = np.arange(coefficient_count) >= step_count
        family = "special" if ordered_count else "category"
        prior.append(Component(family, np.diag(is_unordered).astype(np.float64)))
    if step_count:
        counts = feature.counts[:ordered_count] + _EMPTY_BIN_WEIGHT
        shares = counts / counts.sum()
        basis[:ordered_count, :step_count] = _step_basis(shares)
        prior += _step_prior(shares, unordered_count)
    return Term(cells=feature.bins, basis=basis, prior=prior, signs=np.zeros(coefficient_count))


def tune_penalties(fit: AdditiveFit) -> None:
    """Estimate from the data how hard each feature should be penalised.

    Parameters
    ----------
    fit : AdditiveFit
        A fit whose terms have no signs yet. Its variances and coefficients are changed in place.
    """
    for _ in range(_TUNING_PASSES):
        fit.tune(rounds=_UPDATES_PER_PASS)
        fit.solve(tolerance=_TUNING_TOLERANCE)
        fit.update_hessian()


def _step_basis(shares: Floats) -> Floats:
    """Build the matrix that turns steps into the values of the ordered bins.

    The values are centred on the average loan. So that is what the other bins are shrunk toward.
    """
    bin_count = len(shares)
    is_above_step = np.tri(bin_count, bin_count - 1, k=-1)
    share_above_step = shares @ is_above_step
    return is_above_step - share_above_step


def _step_prior(shares: Floats, unordered_count: int) -> list[Component]:
    """Build the components that act on the steps. They are zero for the coefficients of the unordered bins."""
    share_below_middle = np.cumsum(shares) - shares / 2
    normal_scores = special.ndtri(share_below_middle.clip(_MIN_TAIL_SHARE, 1 - _MIN_TAIL_SHARE))
    padding = np.zeros(unordered_count)

    # The further apart two bins lie, the larger the step between them is likely to be.
    step_widths = np.maximum(np.diff(normal_scores), _MIN_STEP_WIDTH)
    widths = np.concatenate([step_widths, padding])
    trend = np.outer(widths, widths)
    prior = [Component("trend", trend), Component("steps", np.diag(widths))]

    if len(step_widths) > 1:
        step_middles = (normal_scores[:-1] + normal_scores[1:]) / 2
        middles = np.concatenate([step_middles, padding])
        distances = middles[:, None] - middles
        nearness = np.exp(-(distances**2) / 2)
        prior.append(Component("bend", trend * nearness))
    return prior
