"""Penalised logistic regression on look-up tables, with no design matrix.

A term is a table whose values are `basis @ coefficients`. Histograms of the rows' cells give the
gradient, and histograms of pairs of cells the Hessian, so memory grows with rows × terms only.

The ridge penalty is a Gaussian prior on each term's coefficients. Its variances are chosen by
maximising the Laplace approximation of the marginal likelihood, with MacKay's fixed-point
update. Each is drawn toward the average of its family across features, so a feature with no
signal is shrunk hard, and a strong one hardly at all.
"""

from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
from scipy import linalg, special

from creditgate_models.base import Floats, Ints
from creditgate_models.fitting.quadratic import minimise
from creditgate_models.loans import Loans

_ROWS_PER_PASS = 32_768  # Keeps the working arrays in the processor's cache.
_MAX_ITERATIONS = 100
_FIRST_VARIANCE = 0.1
_FAMILY_WEIGHT = 5.0  # The family's average counts as this many observed coefficients.


@dataclass
class Component:
    """One part of a term's prior covariance: `variance * pattern`."""

    family: str
    pattern: Floats
    variance: float = _FIRST_VARIANCE


@dataclass
class Term:
    cells: Ints
    """Each row's cell."""
    basis: Floats
    """Cells by coefficients."""
    prior: list[Component]
    signs: Floats
    """For each coefficient: 1 if it may not be negative, −1 if it may not be positive, else 0."""
    coefficients: Floats = field(init=False)

    def __post_init__(self) -> None:
        self.coefficients = np.zeros(self.basis.shape[1])

    @property
    def values(self) -> Floats:
        return self.basis @ self.coefficients

    def precision(self) -> Floats:
        return np.linalg.inv(sum(part.variance * part.pattern for part in self.prior)).astype(np.float64)


class AdditiveFit:
    """The state of a fit. The first term is the intercept."""

    def __init__(self, loans: Loans, terms: list[Term]) -> None:
        self.loans = loans
        flat = Component("intercept", np.eye(1), 1e8)
        intercept = Term(np.zeros(len(loans), dtype=np.int16), np.eye(1), [flat], np.zeros(1))
        intercept.coefficients[0] = special.logit(loans.default_rate)
        self.terms = [intercept, *terms]
        self.converged = False
        self.update_hessian()

    @property
    def spans(self) -> list[slice]:
        ends = np.cumsum([0] + [len(term.coefficients) for term in self.terms])
        return [slice(start, end) for start, end in pairwise(ends)]

    def log_odds(self) -> Floats:
        total = np.zeros(len(self.loans))
        for term in self.terms:
            total += term.values.take(term.cells)
        return total

    def row_derivatives(self, log_odds: Floats) -> tuple[Floats, Floats]:
        """Each row's share of the log-likelihood's slope and curvature."""
        pds = special.expit(log_odds)
        return self.loans.weights * (self.loans.defaulted - pds), self.loans.weights * pds * (1 - pds)

    def update_hessian(self) -> None:
        _, curvature = self.row_derivatives(self.log_odds())
        terms, spans = self.terms, self.spans
        self.hessian = np.empty((spans[-1].stop, spans[-1].stop))
        for i, first in enumerate(terms):
            own = np.bincount(first.cells, curvature, len(first.basis))
            self.hessian[spans[i], spans[i]] = first.basis.T @ (own[:, None] * first.basis)
            others = [(term.cells, len(term.basis)) for term in terms[i + 1 :]]
            for j, counts in enumerate(joint_histograms(first.cells, len(first.basis), others, curvature), i + 1):
                self.hessian[spans[i], spans[j]] = first.basis.T @ counts @ terms[j].basis
                self.hessian[spans[j], spans[i]] = self.hessian[spans[i], spans[j]].T

    def posterior_covariance(self) -> Floats:
        factor, _ = linalg.lapack.dpotrf(self.hessian + self._penalty(), lower=True, overwrite_a=True)
        lower, _ = linalg.lapack.dpotri(factor, lower=True, overwrite_c=True)
        covariance: Floats = lower + np.tril(lower, -1).T
        return covariance

    def tune(self, rounds: int) -> None:
        """Re-estimate the prior variances on the quadratic approximation at the current coefficients."""
        target = self.hessian @ self._coefficients() + self._gradient(self.log_odds())
        for _ in range(rounds):
            covariance = self.posterior_covariance()
            mean = covariance @ target
            families: dict[str, list[tuple[Component, float, float]]] = {}
            for term, span in zip(self.terms[1:], self.spans[1:], strict=True):
                precision = term.precision()
                pull = precision @ mean[span]
                learnt = precision - precision @ covariance[span, span] @ precision
                for part in term.prior:
                    squares = part.variance**2 * float(pull @ part.pattern @ pull)
                    degrees = part.variance * float((part.pattern * learnt).sum())
                    families.setdefault(part.family, []).append((part, squares, degrees))
            for members in families.values():
                _update_variances(members)

    def solve(self, tolerance: float = 1e-9) -> None:
        """Newton's method under the sign constraints. The Hessian is reused while it works well."""
        signs = np.concatenate([term.signs for term in self.terms])
        flip, penalty = np.where(signs < 0, -1.0, 1.0), self._penalty()
        x = np.where(signs * self._coefficients() < 0, 0.0, self._coefficients())
        log_odds, loss = self._move_to(x, penalty)
        last_gain = np.inf
        for _ in range(_MAX_ITERATIONS):
            system, slope = self.hessian + penalty, self._gradient(log_odds) - penalty @ x
            goal = minimise(system * flip * flip[:, None], flip * (system @ x + slope), signs != 0, flip * x)
            step = flip * goal - x
            gain = float(slope @ step)
            for length in 0.5 ** np.arange(30):
                log_odds, trial = self._move_to(x + length * step, penalty)
                if trial <= loss - 0.1 * length * gain + 1e-12 * abs(loss):
                    break
            x, loss = x + length * step, trial
            self.converged = gain <= tolerance * max(1.0, loss * 1e-3)
            if self.converged:
                return
            if length < 1 or gain > 0.25 * last_gain:
                self.update_hessian()
            last_gain = gain

    def _coefficients(self) -> Floats:
        return np.concatenate([term.coefficients for term in self.terms])

    def _penalty(self) -> Floats:
        return np.asarray(linalg.block_diag(*(term.precision() for term in self.terms)), dtype=np.float64)

    def _gradient(self, log_odds: Floats) -> Floats:
        slope, _ = self.row_derivatives(log_odds)
        return np.concatenate([np.bincount(term.cells, slope, len(term.basis)) @ term.basis for term in self.terms])

    def _move_to(self, x: Floats, penalty: Floats) -> tuple[Floats, float]:
        for term, span in zip(self.terms, self.spans, strict=True):
            term.coefficients = x[span]
        log_odds = self.log_odds()
        misfit = np.logaddexp(0, log_odds) - self.loans.defaulted * log_odds
        return log_odds, float(self.loans.weights @ misfit + x @ penalty @ x / 2)


def joint_histograms(cells: Ints, size: int, others: list[tuple[Ints, int]], weights: Floats) -> list[Floats]:
    """The sum of `weights` for every combination of one term's cells with each other term's."""
    widest = max((other_size for _, other_size in others), default=0)
    sums = np.zeros((len(others), size * widest))
    for start in range(0, len(cells), _ROWS_PER_PASS):
        rows = slice(start, start + _ROWS_PER_PASS)
        offsets = cells[rows].astype(np.intp) * widest
        for total, (other, _) in zip(sums, others, strict=True):
            total += np.bincount(offsets + other[rows], weights[rows], len(total))
    return [total.reshape(size, widest)[:, :width] for total, (_, width) in zip(sums, others, strict=True)]


def _update_variances(members: list[tuple[Component, float, float]]) -> None:
    shared = (sum(squares for _, squares, _ in members) + _FIRST_VARIANCE * 0.1) / (
        sum(degrees for _, _, degrees in members) + 0.1
    )
    for part, squares, degrees in members:
        part.variance = float(np.clip((squares + _FAMILY_WEIGHT * shared) / (degrees + _FAMILY_WEIGHT), 1e-5, 100))
