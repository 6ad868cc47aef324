"""The three estimators of the class shares in a new population, for two classes and for k."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from creditgate_models.base import Floats
from creditgate_models.fitting.quadratic import minimise
from creditgate_models.forecast.records import Status

_NO_VARIATION = 1e-12
_ROWS_PER_PASS = 32_768


@dataclass(frozen=True)
class Population:
    """Bands or loans, each with its class probabilities as the reference data gave them."""

    probabilities: Floats
    """Rows by classes. With two classes, default comes first."""
    shares: Floats
    """They sum to one."""
    size: float | None = None
    """The number of independent loans behind the shares, if that is known."""

    @classmethod
    def of(cls, probabilities: Floats, weights: Floats | None = None, size: float | None = None) -> Self:
        """From PDs, or from a matrix of class probabilities."""
        rows = np.column_stack([probabilities, 1 - probabilities]) if probabilities.ndim == 1 else probabilities
        weights = np.ones(len(rows)) if weights is None else weights
        return cls(rows, weights / weights.sum(), size)

    @property
    def mean(self) -> Floats:
        return self.shares @ self.probabilities

    @property
    def by_class(self) -> Floats:
        """Each class's distribution over the rows, as a column."""
        joint = self.shares[:, None] * self.probabilities
        return joint / np.maximum(self.mean, 1e-300)

    @property
    def r_squared(self) -> float:
        """The share of the first class's variance that the probabilities explain."""
        rate = float(self.mean[0])
        return (
            float(self.shares @ (self.probabilities[:, 0] - rate) ** 2 / (rate * (1 - rate))) if 0 < rate < 1 else 0.0
        )

    def separates(self, prior: Floats) -> bool:
        """Whether no class's density is a mixture of the others', so that their shares can be told apart."""
        if prior.min() <= 0:
            return False
        scaled = self.probabilities / np.sqrt(prior)
        return bool(np.linalg.eigvalsh((scaled.T * self.shares) @ scaled)[0] > _NO_VARIATION)


@dataclass(frozen=True)
class Solution:
    status: Status
    rates: Floats | None
    """None if they cannot be identified."""
    converged: bool = True


def covariate_shift(current: Population) -> Solution:
    """Equation 10: each row keeps its probabilities."""
    return Solution("ok", current.mean)


def scaled_probability_average(reference: Population, current: Population) -> Solution:
    """Equations 11 and 12: undo the way that imperfect probabilities pull a shift toward the old rates."""
    if not reference.separates(reference.mean):
        return Solution("not_identifiable", None)
    rates = np.linalg.solve(reference.probabilities.T @ reference.by_class, current.mean)
    inside = rates.clip(min=0)
    return Solution("ok" if rates.min() > 0 else "boundary", inside / inside.sum())


def maximum_likelihood(reference: Population, current: Population) -> Solution:
    """Equation 7: the mixture of the reference classes that makes the current rows likeliest."""
    prior = reference.mean
    if not reference.separates(prior):
        return Solution("not_identifiable", None)
    if len(prior) == 2:
        rate = most_likely_rate(current.probabilities[:, 0], float(prior[0]), current.shares)
        if rate is None:
            return Solution("not_identifiable", None)
        return Solution("ok" if 0 < rate < 1 else "boundary", np.array([rate, 1 - rate]))
    if not current.separates(prior):
        return Solution("not_identifiable", None)
    return _most_likely_mixture(current.probabilities[current.shares > 0] / prior, current.shares[current.shares > 0])


def most_likely_rate(pds: Floats, reference_rate: float, weights: Floats | None = None) -> float | None:
    """The maximum-likelihood default rate of loans whose PDs assume `reference_rate`.

    It is 0 or 1 where condition 8b fails, and None where all PDs equal the reference rate. The
    likelihood's slope is Σ w/(t + q), for t = p₀(1 − PD)/(PD − p₀). It falls in q, so Newton's
    method inside a bracket cannot stall as EM does.

    >>> round(most_likely_rate(np.array([12 / 404, 8 / 596]), 0.02, np.array([410.0, 590.0])), 10)
    0.05
    """
    with np.errstate(divide="ignore", over="ignore"):
        parts = [slice(start, start + _ROWS_PER_PASS) for start in range(0, len(pds), _ROWS_PER_PASS)]
        passes = [
            (
                reference_rate * (1 - pds[part]) / (pds[part] - reference_rate),
                None if weights is None else weights[part],
            )
            for part in parts
        ]

    def slope_and_curvature(rate: float) -> tuple[float, float]:
        slope = curvature = 0.0
        for poles, own in passes:
            terms = 1 / (poles + rate)
            weighted = terms if own is None else own * terms
            slope, curvature = slope + float(weighted.sum()), curvature + float(weighted @ terms)
        return slope, curvature

    low, high, rate = 1e-14, 1 - 1e-14, reference_rate
    slope, curvature = slope_and_curvature(rate)
    if curvature * rate * (1 - rate) <= _NO_VARIATION * (len(pds) if weights is None else weights.sum()):
        return None
    if slope_and_curvature(high if slope > 0 else low)[0] * slope >= 0 and slope:
        return float(slope > 0)
    for _ in range(200):
        low, high = (rate, high) if slope > 0 else (low, rate)
        step = slope / curvature
        if abs(step) <= 1e-9 * min(rate, 1 - rate) or high - low < 1e-16:  # The next error is this one's square.
            break
        rate = rate + step if low < rate + step < high else (low + high) / 2
        slope, curvature = slope_and_curvature(rate)
    return rate + step


def _most_likely_mixture(ratios: Floats, shares: Floats) -> Solution:
    """Newton's method on Σ share·ln(ratios·q) − Σ q over q ≥ 0, whose maximum sums to one by itself."""

    def objective(rates: Floats) -> float:
        return float(shares @ np.log(np.maximum(ratios @ rates, 1e-300)) - rates.sum())

    rates, converged = np.full(ratios.shape[1], 1 / ratios.shape[1]), False
    for _ in range(200):
        scaled = ratios / (ratios @ rates)[:, None]
        slope, hessian = shares @ scaled - 1, (scaled.T * shares) @ scaled
        step = minimise(hessian, hessian @ rates + slope, np.ones(len(rates), dtype=bool), rates, 1e-15) - rates
        if converged := bool(slope @ step < 1e-20):
            rates = rates + step
            break
        length = 1.0
        while objective(rates + length * step) < objective(rates) + 0.1 * length * (slope @ step) - 1e-14:
            length /= 2
        rates = rates + length * step
    return Solution("ok" if rates.min() > 1e-14 else "boundary", rates / rates.sum(), converged)


def updated(probabilities: Floats, prior: Floats, rates: Floats) -> Floats:
    """Equation 17: each row's class probabilities under new class shares. A row that they rule out keeps its own."""
    joint = probabilities * (rates / prior)
    totals = joint.sum(axis=1, keepdims=True)
    return np.where(totals > 0, joint / np.maximum(totals, 1e-300), probabilities)
