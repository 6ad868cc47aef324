"""Estimates for all applicants, in which each explored loan stands for those that were not drawn."""

import math
from dataclasses import dataclass, replace

import numpy as np

from creditgate_models.common.arrays import Floats, Mask
from creditgate_models.common.records import Estimate
from creditgate_models.metrics import Curve, Metrics, proportion
from creditgate_models.training.declined_marks import Marks

# The explored loans stand for more declined applications than there are if the excess is this many standard errors.
_PLAIN_EXCESS_IN_ERRORS = 5


@dataclass(frozen=True)
class Population:
    """Some loans with real outcomes, and the declined applications beside them that have none."""

    defaulted: Floats
    """Each loan's outcome."""
    own_weights: Floats
    """Its weight in the data."""
    marks: Marks
    """What the policy made of it."""
    are_counts: bool
    """Whether the weights count identical rows."""
    unbooked_weights: Floats
    """The weight of each declined application without an outcome."""
    unbooked_is_explorable: Mask
    """Whether that application could have been drawn."""

    @property
    def weights(self) -> Floats:
        """How many applicants each loan stands for."""
        return self.own_weights * self.marks.inverse_chances

    @property
    def squares(self) -> Floats:
        """The squares of those weights, for variances. A row that counts several loans adds the square of each."""
        return (self.own_weights if self.are_counts else self.own_weights**2) * self.marks.inverse_chances**2

    @property
    def is_explored(self) -> Mask:
        """Which loans were accepted at random."""
        return self.marks.is_explorable

    @property
    def is_overturned(self) -> Mask:
        """Which loans were declined, and booked otherwise than at random."""
        return self.marks.is_declined & ~self.is_explored

    @property
    def declined(self) -> float:
        """How many rows the policy declined, by weight."""
        return float(self.own_weights[self.marks.is_declined].sum() + self.unbooked_weights.sum())

    @property
    def represented(self) -> float:
        """How many declined applications the explored loans stand for."""
        return float(self.weights[self.is_explored].sum())

    @property
    def lacks_undrawn(self) -> bool:
        """Whether the explored loans stand for far more declined applications than the data hold."""
        if not self.is_explored.any():
            return False
        is_explored = self.is_explored
        present = float(self.own_weights[is_explored].sum() + self.unbooked_weights.sum())
        variance = self.squares[is_explored] @ (1 - self.marks.probabilities[is_explored]) * present / self.represented
        excess = self.represented - present
        return not math.isclose(self.represented, present) and excess > _PLAIN_EXCESS_IN_ERRORS * math.sqrt(variance)

    @property
    def covered_share(self) -> float:
        """The fraction of the declined applications that the loans stand for."""
        if not self.marks.is_declined.any():
            return 0.0
        if not self.is_explored.any():
            uncovered = self.unbooked_weights.sum()
        elif self.unbooked_is_explorable.any():
            uncovered = self.unbooked_weights[~self.unbooked_is_explorable].sum()
        else:  # Only the drawn have a probability, so the number that could have been drawn must be estimated.
            undrawn = self.represented - self.own_weights[self.is_explored].sum()
            uncovered = max(self.unbooked_weights.sum() - undrawn, 0)
        return float(1 - uncovered / self.declined)

    def explored_evidence(self, outcome: float) -> float:
        """Count the explored loans with one outcome, as the number of equal weights that would be as precise."""
        is_counted = self.is_explored & (self.defaulted == outcome)
        if not is_counted.any():
            return 0.0
        return float(self.weights[is_counted].sum() ** 2 / self.squares[is_counted].sum())

    def curve(self, pds: Floats) -> Curve:
        """Sum the loans by PD, each with the weight of the applicants that it stands for."""
        _, position_of_row = np.unique(pds, return_inverse=True)
        return replace(
            Curve.of(pds, self.defaulted, self.weights),
            good_squares=np.bincount(position_of_row, self.squares * (1 - self.defaulted)).astype(np.float64),
            bad_squares=np.bincount(position_of_row, self.squares * self.defaulted).astype(np.float64),
        )


def weighted_metrics(curve: Curve, auc: float | None = None) -> Metrics:
    """Measure a curve whose weights are far from equal.

    Parameters
    ----------
    curve : Curve
        Loans, of which some stand for many applicants.
    auc : float, optional
        As for `Curve.metrics`.

    Returns
    -------
    Metrics
        As from `Curve.metrics`, whose intervals for calibration would take a loan of weight 20 for 20 loans.
    """
    metrics = curve.metrics(auc)
    groups = [
        group.model_copy(update={"default_rate": weighted_rate(curve, group.lowest_pd, group.highest_pd)})
        for group in metrics.calibration
    ]
    return metrics.model_copy(update={"calibration": tuple(groups)})


def weighted_rate(curve: Curve, lowest_pd: float = 0, highest_pd: float = 1) -> Estimate:
    """Estimate a default rate, with an interval that allows for the weights.

    Parameters
    ----------
    curve : Curve
        The loans.
    lowest_pd, highest_pd : float
        Which of them to use. Both ends are included.

    Returns
    -------
    Estimate
        With Jeffreys' interval for the number of equal loans that would be as precise. That number is the lesser of
        what the weights imply, and what the weighted residuals do.
    """
    is_used = (curve.pds >= lowest_pd) & (curve.pds <= highest_pd)
    bads = curve.bads[is_used].sum()
    loans = bads + curve.goods[is_used].sum()
    bad_squares = curve.bad_squares[is_used].sum()
    good_squares = curve.good_squares[is_used].sum()
    rate = bads / loans
    squares = bad_squares + good_squares
    if 0 < rate < 1:
        squares = max(squares, bad_squares * (1 - rate) / rate + good_squares * rate / (1 - rate))
    effective_loans = loans**2 / squares
    return proportion(rate * effective_loans, effective_loans)
