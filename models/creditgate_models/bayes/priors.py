"""The four bivariate beta distributions of two default rates (p₁, p₂), with p₁ + p₂ < 1."""

from collections.abc import Sequence
from typing import Annotated, Literal, Self

import numpy as np
import scipy
from pydantic import Field, model_validator

from creditgate_models.base import Floats, Record
from creditgate_models.bayes.gamma_ratios import prior_moments
from creditgate_models.bayes.quadrature import log_sum, place_nodes

Family = Literal["type_1", "connor_mosimann", "type_3", "extended"]

SHAPE_RANGE, SCALE_RANGE = (0.01, 1e6), (1e-6, 1e6)
Shape = Annotated[float, Field(ge=SHAPE_RANGE[0], le=SHAPE_RANGE[1])]
Scale = Annotated[float, Field(ge=SCALE_RANGE[0], le=SCALE_RANGE[1])]

_PARAMETERS = {"type_1": set(), "connor_mosimann": {"d"}, "type_3": {"c"}, "extended": {"beta", "c"}}


class Moments(Record):
    mean: tuple[float, float]
    standard_deviation: tuple[float, float]
    correlation: float | None
    """Null where a rate does not vary."""

    @classmethod
    def of(cls, mean: Floats, covariance: Floats) -> Self:
        spread = np.sqrt(covariance.diagonal().clip(min=0))
        correlation = float(np.clip(covariance[0, 1] / spread.prod(), -1, 1)) if spread.prod() > 0 else None
        return cls(mean=mean.tolist(), standard_deviation=spread.tolist(), correlation=correlation)


class Prior(Record):
    """Type I is the Dirichlet distribution. Only type III and extended can correlate the rates positively."""

    family: Family
    pi: tuple[Shape, Shape, Shape]
    d: Shape | None = None
    """Connor and Mosimann's: p₁ is beta(π₁, d), and p₂/(1 − p₁) independently beta(π₂, π₃)."""
    c: Scale | None = None
    """Type III and extended: (β₁G₁, β₂G₂, cG₃) scaled to sum to one, with G gamma(π)."""
    beta: tuple[Scale, Scale] | None = None
    """Extended. Only c/β₁ and c/β₂ matter."""

    @model_validator(mode="after")
    def _suits_family(self) -> Self:
        if {name for name in ("d", "c", "beta") if getattr(self, name) is not None} != _PARAMETERS[self.family]:
            raise ValueError(
                f"{self.family} takes {', '.join(['pi', *sorted(_PARAMETERS[self.family])])}, and nothing else"
            )
        return self

    @property
    def scales(self) -> Floats:
        return np.array([*(self.beta or (1, 1)), self.c or 1], dtype=np.float64)

    def log_kernel(self, logs: Sequence[Floats]) -> Floats:
        """ln(density·p₁·p₂·p₃) up to a constant, from ln p₁, ln p₂ and ln p₃: the density of the logits."""
        kernel: Floats = self.pi[0] * logs[0] + self.pi[1] * logs[1] + self.pi[2] * logs[2]
        if self.d is not None:
            kernel = kernel + (self.d - self.pi[1] - self.pi[2]) * np.logaddexp(logs[1], logs[2])
        elif self.c is not None:
            kernel = kernel - sum(self.pi) * np.log(
                sum(np.exp(log) / scale for log, scale in zip(logs, self.scales, strict=True))
            )
        return kernel

    def log_density(self, p1: Floats, p2: Floats, *, offset: float = 0.0) -> Floats:
        """At points inside the triangle. `offset` is added inside each logarithm, which admits rates of zero.

        >>> float(np.exp(Prior(family="type_1", pi=(1, 1, 1)).log_density(np.array(0.2), np.array(0.3))).round(12))
        2.0
        """
        (first, second, third), rates = self.pi, np.stack(np.broadcast_arrays(p1, p2, 1 - p1 - p2), axis=-1)
        density = np.log(rates + offset) @ np.subtract(self.pi, 1) - scipy.special.betaln(second, third)
        density = density - scipy.special.betaln(first, self.d or second + third)
        if self.d is not None:
            density = density + (self.d - second - third) * np.log(1 - p1 + offset)
        elif self.c is not None:
            ratios = self.c / self.scales
            density = density + np.log(ratios) @ self.pi - sum(self.pi) * np.log(rates @ ratios + offset)
        return np.asarray(density, dtype=np.float64)

    def sample(self, count: int, seed: int = 0) -> Floats:
        """Rows of (p₁, p₂)."""
        rng = np.random.RandomState(seed)
        if self.d is not None:
            first = rng.beta(self.pi[0], self.d, count)
            return np.column_stack([first, (1 - first) * rng.beta(self.pi[1], self.pi[2], count)])
        # A gamma(π) is a gamma(π + 1) times U^(1/π), which in logarithms cannot underflow.
        logs = (
            np.log(self.scales * rng.gamma(np.add(self.pi, 1), size=(count, 3)))
            - rng.exponential(size=(count, 3)) / self.pi
        )
        return np.asarray(scipy.special.softmax(logs, axis=1)[:, :2], dtype=np.float64)

    def moments(self) -> Moments:
        if self.c is not None:
            means, covariances = prior_moments(np.array([self.pi]), self.scales[None])
            return Moments.of(means[0], covariances[0])
        (first, first_variance), (share, share_variance) = (_beta_moments(*pair) for pair in self.sticks())
        second_variance = share_variance * ((1 - first) ** 2 + first_variance) + share**2 * first_variance
        covariance = np.array([[first_variance, -share * first_variance], [-share * first_variance, second_variance]])
        return Moments.of(np.array([first, (1 - first) * share]), covariance)

    def sticks(self) -> tuple[tuple[float, float], tuple[float, float]]:
        """For type I and Connor and Mosimann's: the beta parameters of p₁, and of p₂/(1 − p₁)."""
        return (self.pi[0], self.d or self.pi[1] + self.pi[2]), (self.pi[1], self.pi[2])

    def marginal_cdf(self, segment: int, rates: Floats) -> Floats:
        """The probability that p₁ (segment 1) or p₂ (segment 2) is at most each rate."""
        shapes, odds, weights = self._marginal(segment, rates)
        return np.asarray(scipy.special.betainc(*shapes, odds / (1 + odds)) @ weights, dtype=np.float64)

    def marginal_density(self, segment: int, rates: Floats) -> Floats:
        """By the central difference of the distribution function in log-odds."""
        low, high = (scipy.special.expit(scipy.special.logit(rates) + step) for step in (-1e-4, 1e-4))
        return np.asarray(
            (self.marginal_cdf(segment, high) - self.marginal_cdf(segment, low)) / (high - low), dtype=np.float64
        )

    def _marginal(self, segment: int, rates: Floats) -> tuple[tuple[float, float], Floats, Floats]:
        """Given a second beta variable, which is summed over, a rate's odds are a multiple of a beta's."""
        own, other, rates = segment - 1, 2 - segment, np.asarray(rates, dtype=np.float64)[..., None]
        if self.d is not None and segment == 1:
            return self.sticks()[0], rates / (1 - rates), np.ones(1)
        if self.d is not None:
            first, weights = _beta_nodes(*self.sticks()[0])
            return self.sticks()[1], rates / np.maximum(1 - first - rates, 1e-300), weights
        share, weights = _beta_nodes(self.pi[other], self.pi[2])
        factors = (self.scales[other] * share + self.scales[2] * (1 - share)) / self.scales[own]
        return (self.pi[own], self.pi[other] + self.pi[2]), rates / (1 - rates) * factors, weights


def _beta_moments(a: float, b: float) -> tuple[float, float]:
    return a / (a + b), a * b / ((a + b) ** 2 * (a + b + 1))


def _beta_nodes(a: float, b: float) -> tuple[Floats, Floats]:
    def log_density(x: Floats) -> Floats:
        return np.asarray(a * scipy.special.log_expit(x) + b * scipy.special.log_expit(-x), dtype=np.float64)

    nodes = place_nodes(log_density, 1601)
    logs = (log_density(nodes.points) + nodes.log_weights)[0]
    return scipy.special.expit(nodes.points[0]), np.exp(logs - log_sum(logs))
