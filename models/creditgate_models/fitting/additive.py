"""Penalised logistic regression on look-up tables, with no design matrix.

A term is a table whose values are ``basis @ coefficients``. A row's log-odds are the sum of the values at its
cell in each term. The fit minimises the penalised loss::

    log loss + coefficients @ penalty @ coefficients / 2

Histograms of the rows' cells give the gradient, and histograms of pairs of cells give the Hessian. So memory grows
only with the number of rows times the number of terms.

The penalty is the precision of a Gaussian prior on each term's coefficients. The prior's variances are chosen to
maximise the Laplace approximation of the marginal likelihood, by MacKay's fixed-point update. So a feature with no
signal is shrunk hard, and a strong one hardly at all. Each variance is drawn toward the average of its family
across the features, since one feature says little about it.
"""

from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from creditgate_models.common.arrays import Floats, Ints, Mask
from creditgate_models.data.loans import Loans
from creditgate_models.numerics.quadratic import minimise, minimise_within
from creditgate_models.scoring.features import row_chunks

# Prior variances, in squared log-odds.
_FIRST_VARIANCE = 0.1  # Where tuning starts.
_MIN_VARIANCE = 1e-5  # Keeps a prior's covariance invertible.
_MAX_VARIANCE = 100  # Keeps some penalty on a feature that separates the classes.
_INTERCEPT_VARIANCE = 1e8  # So wide that the intercept is in effect not penalised.
# In an average, these count as so many observed coefficients.
_FAMILY_WEIGHT = 5.0  # The family's average, in a component's variance.
_FIRST_VARIANCE_WEIGHT = 0.1  # The first variance, in a family's average.

_MAX_ITERATIONS = 100
_STEP_LENGTHS = 0.5 ** np.arange(30)  # The shares of a Newton step to try, in order.
_SUFFICIENT_DECREASE = 0.1  # A step must deliver this share of the fall in loss that the gradient predicts.
_SLOW_PROGRESS = 0.25  # If a step promises more than this share of what the last did, the Hessian is out of date.
_TOLERANCE_PER_LOSS = 1e-3  # Above a loss of 1,000, the tolerance grows in proportion to the loss.


@dataclass
class Component:
    """One part of a term's prior covariance: ``variance * pattern``."""

    family: str
    """Components of one family have their variances drawn toward each other."""
    pattern: Floats
    """How the coefficients vary together, as a matrix of coefficients by coefficients."""
    variance: float = _FIRST_VARIANCE
    """The pattern's size, in squared log-odds. `AdditiveFit.tune` changes it."""


@dataclass
class Term:
    """One table of the regression, with its prior and its constraints."""

    cells: Ints
    """Each row's cell. In a table over one feature, the cells are its bins."""
    basis: Floats
    """The matrix that turns coefficients into the cells' values: cells by coefficients."""
    prior: list[Component]
    """The parts whose sum is the coefficients' prior covariance."""
    signs: Floats
    """For each coefficient: 1 if it may not be negative, −1 if it may not be positive, else 0."""
    floors: Floats = field(init=False)
    """The least size of each coefficient that has a sign, in log-odds. Only pair tables raise it above 0."""
    coefficients: Floats = field(init=False)
    """The current estimates. They start at 0."""

    def __post_init__(self) -> None:
        coefficient_count = self.basis.shape[1]
        self.floors = np.zeros(coefficient_count)
        self.coefficients = np.zeros(coefficient_count)

    @property
    def values(self) -> Floats:
        """Each cell's value, in log-odds."""
        return self.basis @ self.coefficients

    def row_values(self) -> Floats:
        """Look up each row's value.

        Returns
        -------
        ndarray
            What the term adds to each row's log-odds.
        """
        return self.values.take(self.cells)

    def precision(self) -> Floats:
        """Invert the prior covariance.

        Returns
        -------
        ndarray
            The term's block of the penalty matrix.
        """
        covariance = sum(component.variance * component.pattern for component in self.prior)
        return np.linalg.inv(covariance).astype(np.float64)


class LinearConstraints(NamedTuple):
    """The constraints ``rows @ coefficients >= least``, on the coefficients of all terms in order."""

    rows: Floats
    """A matrix of constraints by coefficients."""
    least: Floats
    """Each constraint's lower bound."""


class QuadraticApproximation(NamedTuple):
    """The penalised loss near a fit's coefficients x, as ``x @ curvature @ x / 2 - target @ x``."""

    curvature: Floats
    """The Hessian, with the penalty."""
    target: Floats
    """The linear term."""
    signs: Floats
    """The signs that the coefficients are held to."""
    coefficients: Floats
    """Where the approximation was made."""

    def optimum(self, is_used: Mask) -> tuple[Ints, Floats, Floats]:
        """Minimise the approximation under the signs, with some coefficients only.

        Parameters
        ----------
        is_used : ndarray of bool
            The coefficients that may differ from zero.

        Returns
        -------
        indices : ndarray of int
            The used coefficients that their signs do not hold at zero.
        estimates : ndarray
            Their values.
        covariance : ndarray
            Their approximate covariance.
        """
        used = np.flatnonzero(is_used)
        flips = np.where(self.signs[used] < 0, -1.0, 1.0)  # The solver knows only lower bounds of zero.
        curvature = self.curvature[np.ix_(used, used)] * flips * flips[:, None]
        start = flips * self.coefficients[used]
        estimates = flips * minimise(curvature, flips * self.target[used], bounded=self.signs[used] != 0, start=start)
        is_free = (self.signs[used] == 0) | (estimates != 0)
        indices = used[is_free]
        return indices, estimates[is_free], linalg.inv(self.curvature[np.ix_(indices, indices)])


class _VarianceEvidence(NamedTuple):
    """What the data say about a component's variance. MacKay's update would set it to the ratio of the two sums."""

    component: Component
    sum_of_squares: float
    """The squared size of the component's share of the estimated coefficients."""
    degrees_of_freedom: float
    """The effective number of those coefficients that the data determine, rather than the prior."""


class AdditiveFit:
    """A regression while it is being fitted. Its methods change the terms in place.

    Parameters
    ----------
    loans : Loans
        The outcomes and weights. The columns are not read.
    terms : list of Term
        The tables to fit.
    offset : ndarray, optional
        Log-odds to add to each row's, which the fit leaves as they are.
    """

    loans: Loans
    """The outcomes and weights."""
    terms: list[Term]
    """The intercept, followed by the terms that were given."""
    offset: Floats
    """The part of each row's log-odds that is not fitted here. A scorecard keeps its pair tables in it."""
    hessian: Floats
    """The Hessian of the log loss, without the penalty, as of the last `update_hessian`."""
    converged: bool
    """Whether the last `solve` reached its tolerance."""

    def __init__(self, loans: Loans, terms: list[Term], offset: Floats | None = None) -> None:
        intercept = Term(
            cells=np.zeros(len(loans), dtype=np.int16),
            basis=np.eye(1),
            prior=[Component("intercept", np.eye(1), _INTERCEPT_VARIANCE)],
            signs=np.zeros(1),
        )
        if offset is None:
            offset = np.zeros(len(loans))
            intercept.coefficients[0] = special.logit(loans.default_rate)
        self.loans = loans
        self.terms = [intercept, *terms]
        self.offset = offset
        self.converged = False
        self.update_hessian()

    @property
    def spans(self) -> list[slice]:
        """Where each term's coefficients lie among those of all terms, as in the Hessian."""
        sizes = [len(term.coefficients) for term in self.terms]
        bounds = np.cumsum([0, *sizes])
        return [slice(start, end) for start, end in pairwise(bounds)]

    def log_odds(self) -> Floats:
        """Add up the offset and all terms.

        Returns
        -------
        ndarray
            Each row's log-odds of default.
        """
        intercept = self.terms[0].coefficients[0]
        total: Floats = self.offset + intercept
        for term in self.terms[1:]:
            total += term.row_values()
        return total

    def row_derivatives(self, log_odds: Floats) -> tuple[Floats, Floats]:
        """Differentiate each row's log-likelihood with respect to its log-odds.

        Parameters
        ----------
        log_odds : ndarray
            Each row's log-odds of default.

        Returns
        -------
        slopes : ndarray
            ``weight * (defaulted - PD)``.
        curvatures : ndarray
            ``weight * PD * (1 - PD)``.
        """
        pds = special.expit(log_odds)
        slopes = self.loans.weights * (self.loans.defaulted - pds)
        curvatures = self.loans.weights * pds * (1 - pds)
        return slopes, curvatures

    def log_loss(self, log_odds: Floats) -> float:
        """Compute minus the log-likelihood, without the penalty.

        Parameters
        ----------
        log_odds : ndarray
            Each row's log-odds of default.

        Returns
        -------
        float
            The weighted sum over the rows, not the mean.
        """
        softplus = np.maximum(log_odds, 0) + np.log1p(np.exp(-np.abs(log_odds)))  # Faster than logaddexp.
        return float(self.loans.weights @ (softplus - self.loans.defaulted * log_odds))

    def update_hessian(self) -> None:
        """Compute `hessian` at the current coefficients. This passes over all rows once for each pair of terms."""
        _, curvatures = self.row_derivatives(self.log_odds())
        spans = self.spans
        coefficient_count = spans[-1].stop
        self.hessian = np.empty((coefficient_count, coefficient_count))
        self.hessian[0, 0] = curvatures.sum()
        for index in range(1, len(self.terms)):
            term = self.terms[index]
            span = spans[index]
            by_cell = np.bincount(term.cells, curvatures, len(term.basis))
            with_intercept = by_cell @ term.basis
            self.hessian[0, span] = with_intercept
            self.hessian[span, 0] = with_intercept
            self.hessian[span, span] = term.basis.T @ (by_cell[:, None] * term.basis)

            later_terms = self.terms[index + 1 :]
            later_cells = [(later.cells, len(later.basis)) for later in later_terms]
            histograms = joint_histograms(term.cells, len(term.basis), later_cells, curvatures)
            for later, later_span, histogram in zip(later_terms, spans[index + 1 :], histograms, strict=True):
                block = term.basis.T @ histogram @ later.basis
                self.hessian[span, later_span] = block
                self.hessian[later_span, span] = block.T

    def posterior_covariance(self) -> Floats:
        """Invert the Hessian of the penalised loss.

        Returns
        -------
        ndarray
            The approximate covariance of all coefficients, ignoring their signs and floors.
        """
        # LAPACK inverts by way of the Cholesky factor, and fills only the lower triangle.
        factor, _ = linalg.lapack.dpotrf(self.hessian + self._penalty(), lower=True, overwrite_a=True)
        lower, _ = linalg.lapack.dpotri(factor, lower=True, overwrite_c=True)
        covariance: Floats = lower + np.tril(lower, -1).T
        return covariance

    def quadratic_approximation(self) -> QuadraticApproximation:
        """Approximate the penalised loss at the current coefficients, with the Hessian as it was last computed.

        Returns
        -------
        QuadraticApproximation
            It ignores the floors.
        """
        coefficients = self._coefficients()
        target = self.hessian @ coefficients + self._gradient(self.log_odds())
        return QuadraticApproximation(self.hessian + self._penalty(), target, self._signs(), coefficients)

    def tune(self, rounds: int) -> None:
        """Estimate the prior variances anew, on the quadratic approximation at the current coefficients.

        The coefficients do not move, so call `solve` next.

        Parameters
        ----------
        rounds : int
            How many fixed-point updates to make.
        """
        # Under any prior, the posterior mean is the posterior covariance times this.
        target = self.hessian @ self._coefficients() + self._gradient(self.log_odds())
        for _ in range(rounds):
            covariance = self.posterior_covariance()
            mean = covariance @ target
            families: dict[str, list[_VarianceEvidence]] = {}
            for term, span in zip(self.terms[1:], self.spans[1:], strict=True):
                for evidence in _variance_evidence(term, mean[span], covariance[span, span]):
                    families.setdefault(evidence.component.family, []).append(evidence)
            for family in families.values():
                _update_variances(family)

    def expected_gains(self, choices: list[LinearConstraints]) -> list[float]:
        """Estimate what `solve` would gain under each of several sets of constraints, without moving.

        Parameters
        ----------
        choices : list of LinearConstraints
            The sets to compare. The signs and floors apply as well.

        Returns
        -------
        list of float
            How far the penalised loss would fall under each, on its quadratic approximation.
        """
        coefficients = self._coefficients()
        penalty = self._penalty()
        curvature = self.hessian + penalty
        slope = self._gradient(self.log_odds()) - penalty @ coefficients
        gains = []
        for limits in choices:
            step = self._step_within_limits(limits, curvature, slope, coefficients)
            gains.append(float(slope @ step - step @ curvature @ step / 2))
        return gains

    def solve(self, tolerance: float = 1e-9, limits: LinearConstraints | None = None) -> float:
        """Minimise the penalised loss under the signs and floors, by Newton's method, and set `converged`.

        The Hessian is costly, so it is reused for as long as it gives good steps.

        Parameters
        ----------
        tolerance : float
            Stop once a step promises to gain no more than this, in log-likelihood.
        limits : LinearConstraints, optional
            Further constraints. They must hold at the start.

        Returns
        -------
        float
            How far the penalised loss fell.
        """
        penalty = self._penalty()
        signs = self._signs()
        bounds = signs * self._floors()
        coefficients = self._coefficients()
        breaks_bound = signs * (coefficients - bounds) < 0
        coefficients = np.where(breaks_bound, bounds, coefficients)
        log_odds, loss = self._move_to(coefficients, penalty)
        first_loss = loss
        last_gain = np.inf
        for _ in range(_MAX_ITERATIONS):
            curvature = self.hessian + penalty
            slope = self._gradient(log_odds) - penalty @ coefficients
            if limits is None:
                step = _step_within_bounds(curvature, slope, signs, margins=coefficients - bounds)
            else:
                step = self._step_within_limits(limits, curvature, slope, coefficients)
            gain = float(slope @ step)

            for length in _STEP_LENGTHS:
                log_odds, new_loss = self._move_to(coefficients + length * step, penalty)
                rounding_error = 1e-12 * abs(loss)
                if new_loss <= loss - _SUFFICIENT_DECREASE * length * gain + rounding_error:
                    break
            coefficients = coefficients + length * step
            loss = new_loss

            self.converged = gain <= tolerance * max(1.0, loss * _TOLERANCE_PER_LOSS)
            if self.converged:
                break
            if length < 1 or gain > _SLOW_PROGRESS * last_gain:
                self.update_hessian()
            last_gain = gain
        return first_loss - loss

    def _step_within_limits(
        self,
        limits: LinearConstraints,
        curvature: Floats,
        slope: Floats,
        coefficients: Floats,
    ) -> Floats:
        """Find the Newton step that keeps the signs, the floors and the limits."""
        signs = self._signs()
        has_sign = signs != 0
        rows = np.vstack([np.diag(signs)[has_sign], limits.rows])
        lower_bounds = np.r_[self._floors()[has_sign], limits.least]
        # Standing still must be allowed, even where rounding error has left a constraint just broken.
        min_changes = np.minimum(lower_bounds - rows @ coefficients, 0)
        return minimise_within(curvature, slope, rows, min_changes)

    def _coefficients(self) -> Floats:
        return np.concatenate([term.coefficients for term in self.terms])

    def _signs(self) -> Floats:
        return np.concatenate([term.signs for term in self.terms])

    def _floors(self) -> Floats:
        return np.concatenate([term.floors for term in self.terms])

    def _penalty(self) -> Floats:
        blocks = [term.precision() for term in self.terms]
        return np.asarray(linalg.block_diag(*blocks), dtype=np.float64)

    def _gradient(self, log_odds: Floats) -> Floats:
        """Compute the log-likelihood's slope in each coefficient, without the penalty."""
        slopes, _ = self.row_derivatives(log_odds)
        by_term = [np.bincount(term.cells, slopes, len(term.basis)) @ term.basis for term in self.terms[1:]]
        return np.concatenate([[slopes.sum()], *by_term])

    def _move_to(self, coefficients: Floats, penalty: Floats) -> tuple[Floats, float]:
        """Set all terms' coefficients, and return the rows' log-odds and the penalised loss there."""
        for term, span in zip(self.terms, self.spans, strict=True):
            term.coefficients = coefficients[span]
        log_odds = self.log_odds()
        loss = self.log_loss(log_odds) + float(coefficients @ penalty @ coefficients / 2)
        return log_odds, loss


def joint_histograms(cells: Ints, size: int, others: list[tuple[Ints, int]], weights: Floats) -> list[Floats]:
    """Cross-tabulate one table's cells against those of several others.

    Parameters
    ----------
    cells : ndarray of int
        Each row's cell in the first table.
    size : int
        The number of cells in the first table.
    others : list of (ndarray of int, int)
        The same two things for each other table.
    weights : ndarray
        What to add up for each row.

    Returns
    -------
    list of ndarray
        For each other table, the sums of `weights`: the first table's cells by the other's.
    """
    other_sizes = [other_size for _, other_size in others]
    # All histograms get the same width, so that the first table's part of each index is computed only once.
    width = max(other_sizes, default=0)
    histograms = np.zeros((len(others), size * width))
    for rows in row_chunks(len(cells)):
        offsets = cells[rows].astype(np.intp) * width
        for histogram, (other_cells, _) in zip(histograms, others, strict=True):
            histogram += np.bincount(offsets + other_cells[rows], weights[rows], len(histogram))
    padded = histograms.reshape(len(others), size, width)
    return [histogram[:, :other_size] for histogram, other_size in zip(padded, other_sizes, strict=True)]


def _step_within_bounds(curvature: Floats, slope: Floats, signs: Floats, margins: Floats) -> Floats:
    """Find the Newton step that keeps the signs and floors. `margins` are the coefficients minus their bounds."""
    # The solver knows only lower bounds of zero. So solve for the new margins, with the negative ones flipped.
    flips = np.where(signs < 0, -1.0, 1.0)
    flipped_curvature = curvature * flips * flips[:, None]
    flipped_target = flips * (curvature @ margins + slope)
    flipped_margins = minimise(flipped_curvature, flipped_target, bounded=signs != 0, start=flips * margins)
    return flips * flipped_margins - margins


def _variance_evidence(term: Term, mean: Floats, covariance: Floats) -> list[_VarianceEvidence]:
    """Share out a term's posterior mean and covariance among the components of its prior."""
    precision = term.precision()
    scaled_mean = precision @ mean
    learnt_from_data = precision - precision @ covariance @ precision
    return [
        _VarianceEvidence(
            component=component,
            sum_of_squares=component.variance**2 * float(scaled_mean @ component.pattern @ scaled_mean),
            degrees_of_freedom=component.variance * float((component.pattern * learnt_from_data).sum()),
        )
        for component in term.prior
    ]


def _update_variances(family: list[_VarianceEvidence]) -> None:
    """Set each component's variance from its own evidence, drawn toward the family's average."""
    family_squares = sum(member.sum_of_squares for member in family) + _FIRST_VARIANCE * _FIRST_VARIANCE_WEIGHT
    family_degrees = sum(member.degrees_of_freedom for member in family) + _FIRST_VARIANCE_WEIGHT
    family_variance = family_squares / family_degrees
    for member in family:
        squares = member.sum_of_squares + _FAMILY_WEIGHT * family_variance
        degrees = member.degrees_of_freedom + _FAMILY_WEIGHT
        member.component.variance = float(np.clip(squares / degrees, _MIN_VARIANCE, _MAX_VARIANCE))
