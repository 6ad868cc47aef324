"""Choosing a compact scorecard's features: start with all, and drop the one that adds least, again and again.

What a feature adds is its Wald statistic: about twice the rise in penalised loss if it were dropped and the others
fitted again. All of this is worked out on the quadratic approximation of one fit, so no step passes over the loans.
"""

from collections.abc import Collection
from typing import Literal, NamedTuple

import numpy as np
from scipy import special

from creditgate_models.common.arrays import Floats, Ints
from creditgate_models.fitting.additive import AdditiveFit

MIN_SHARE = 0.002
"""A feature must add this share of the deviance that all features explain. Less is not worth a table."""

MIN_STATISTIC = 1.0
"""It must also have this Wald statistic: its effect, after the penalty has shrunk it, exceeds its standard error."""

STRONG_FLAG_STATISTIC = 4.0
"""A rare, strong flag needs no more than this, which is two standard errors. It touches too few loans to explain a
share of a large book's deviance, and its Wald statistic is far too low if all of them defaulted, or none."""

MAX_CORRELATION = 0.98
"""Of two features whose points are more correlated than this, one goes. The penalty would have copies share their
points, so that each seems to add something."""

# Among this many features or fewer, the shapes are enforced anew after every drop. Among more, that would take long,
# and it is done after each fifth of them.
_FEW_FEATURES = 30
_DROPS_PER_ROUND = 0.2

_INTERCEPT = -1  # Stands for the intercept among the positions of the features.

Ground = Literal["chance", "flat", "weak", "limit", "rounded"]
"""Why a feature was dropped. Its default rates could differ by chance, it could not move at all within its shape, it
added too little, others added more, or all its bins were rounded to the same points."""


class Elimination(NamedTuple):
    """The features that stay, and why the others went."""

    kept: list[int]
    """Their positions, in increasing order."""
    dropped: dict[int, Ground]
    """The ground for each of the others, by its position."""


class _Estimate(NamedTuple):
    """The coefficients that are not held at zero, and their joint distribution."""

    indices: Ints
    """Each coefficient's place among those of the whole fit."""
    owners: Ints
    """The position of its feature."""
    mean: Floats
    covariance: Floats

    def statistic(self, position: int) -> float:
        """Compute a feature's Wald statistic."""
        own = np.flatnonzero(self.owners == position)
        return float(self.mean[own] @ np.linalg.solve(self.covariance[np.ix_(own, own)], self.mean[own]))

    def without(self, position: int) -> "_Estimate":
        """Condition the distribution on a feature's coefficients being zero."""
        own = self.owners == position
        cross = self.covariance[np.ix_(own, ~own)]
        response = np.linalg.solve(self.covariance[np.ix_(own, own)], cross).T
        mean = self.mean[~own] - response @ self.mean[own]
        covariance = self.covariance[np.ix_(~own, ~own)] - response @ cross
        return _Estimate(self.indices[~own], self.owners[~own], mean, covariance)

    def near_copies(self, hessian: Floats) -> list[int]:
        """List the features whose values are nearly in proportion to those of another, weighted as in the Hessian."""
        positions = np.unique(self.owners)  # The intercept is first.
        by_feature = (self.owners[:, None] == positions) * self.mean[:, None]
        by_feature[:, 0] = self.owners == _INTERCEPT
        moments = by_feature.T @ hessian[np.ix_(self.indices, self.indices)] @ by_feature
        covariances = moments[1:, 1:] - np.outer(moments[0, 1:], moments[0, 1:]) / moments[0, 0]
        spreads = np.sqrt(covariances.diagonal().clip(min=0))
        is_copy = covariances > MAX_CORRELATION * np.outer(spreads, spreads)
        np.fill_diagonal(is_copy, False)
        return [int(position) for position in positions[1:][is_copy.any(axis=1)]]


def explained_deviance(fit: AdditiveFit) -> float:
    """Compute twice the log-likelihood that a fit gains over one PD for all loans.

    Parameters
    ----------
    fit : AdditiveFit
        A solved fit.

    Returns
    -------
    float
        The deviance, on the scale of a chi-square statistic.
    """
    constant = np.full(len(fit.loans), special.logit(fit.loans.default_rate))
    return 2 * (fit.log_loss(constant) - fit.log_loss(fit.log_odds()))


def eliminate(fit: AdditiveFit, most: int, strong_flags: Collection[int] = ()) -> Elimination:
    """Drop features until those left are few enough, and each adds enough.

    Parameters
    ----------
    fit : AdditiveFit
        A fit of all candidates, solved under their shapes. It is not changed.
    most : int
        The most features to keep.
    strong_flags : collection of int
        The positions of the rare flags whose loans default very differently from the others.

    Returns
    -------
    Elimination
        Of two features that add the same, the later one is dropped.
    """
    needed = np.full(len(fit.terms) - 1, max(MIN_SHARE * explained_deviance(fit), MIN_STATISTIC))
    for position in strong_flags:
        needed[position] = min(needed[position], STRONG_FLAG_STATISTIC)
    owners = np.concatenate(
        [np.full(len(term.coefficients), position) for position, term in enumerate(fit.terms, start=_INTERCEPT)]
    )
    approximation = fit.quadratic_approximation()
    kept = list(range(len(fit.terms) - 1))
    dropped: dict[int, Ground] = {}
    while kept:
        indices, mean, covariance = approximation.optimum(np.isin(owners, [_INTERCEPT, *kept]))
        estimate = _Estimate(indices, owners[indices], mean, covariance)
        drop_count = 1 if len(kept) <= _FEW_FEATURES else int(_DROPS_PER_ROUND * len(kept))
        for _ in range(drop_count):
            statistics = {position: round(estimate.statistic(position), 6) for position in reversed(kept)}
            weakest_first = sorted(statistics, key=lambda position: statistics[position])
            weakest = weakest_first[0]
            if too_weak := [position for position in weakest_first if statistics[position] < needed[position]]:
                weakest = too_weak[0]
                dropped[weakest] = "weak" if weakest in estimate.owners else "flat"
            elif copies := estimate.near_copies(fit.hessian):
                weakest = min(copies, key=weakest_first.index)
                dropped[weakest] = "weak"
            elif len(kept) > most:
                dropped[weakest] = "limit"
            else:
                return Elimination(kept, dropped)
            kept.remove(weakest)
            estimate = estimate.without(weakest)
    return Elimination(kept, dropped)
