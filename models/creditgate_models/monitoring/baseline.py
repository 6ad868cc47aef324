"""The baseline of the outcome tests: the held-out loans that the period's policies would have booked.

A lender sees outcomes only for the loans that it books. Those are safer and more alike than all applicants, so their
Gini is lower even if nothing has changed. They are compared with held-out loans that were selected in the same way.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy

from creditgate_models.common.arrays import Floats, Ints, Mask
from creditgate_models.common.records import Record
from creditgate_models.monitoring.booking import ReleasePeriod, booking_chances
from creditgate_models.monitoring.two_samples import (
    Ranking,
    effective_loans,
    excess_defaults_p_value,
    measure_ranking,
)
from creditgate_models.policy.calibration import adjusted_pds, shift_to_mean, shifted

_PD_MARGIN = 1e-15  # A mean PD stays this far from 0 and 1, where its log-odds would be infinite.


@dataclass(frozen=True)
class HeldOutSample:
    """The loans that a version was validated on. Each array has one entry for each row."""

    pds: Floats
    """The held-out PD, before any release's shift and floor."""
    defaulted: Floats
    """1 for a default, and 0 for a good loan."""
    weights: Floats
    """The number of loans that the row stands for."""
    folds: Ints
    """The fold in which it was held out."""
    weights_are_counts: bool = False
    """Whether a row of weight 100 is a hundred observations, and not one that stands for a hundred."""

    @cached_property
    def level_error(self) -> float:
        """The shift in log-odds that would bring the mean PD to the default rate. 0 if all outcomes are alike."""
        rate = float(np.average(self.defaulted, weights=self.weights))
        return shift_to_mean(self.pds, self.weights, rate) if 0 < rate < 1 else 0.0


class Baseline(Record):
    """What was expected of a period's loans, from the held-out loans that the same policy would have booked."""

    gini: float | None
    """The Gini of those held-out loans. Null unless they include both defaults and good loans."""
    default_rate: float
    """The default rate that was expected of the period's loans, as a fraction. It follows from their PDs and their
    release's calibration, and from how those held-out loans did against their own PDs."""
    loans: float
    """The effective number of those held-out loans: so many of equal weight would give a default rate as precisely."""
    booked_share: float
    """The share of all held-out loans that would have been booked, and have an outcome."""


class RateTest(NamedTuple):
    """Some booked loans' defaults, against those of the baseline's like loans."""

    expected_rate: float
    """As `Baseline.default_rate`."""
    baseline_loans: float
    """As `Baseline.loans`."""
    p_value: float
    """Small if there are too many defaults."""


class Comparison:
    """A period's booked loans, beside the held-out loans weighted by their chance of being among them.

    Parameters
    ----------
    held_out : HeldOutSample or None
        None if the version has no held-out loans. There is then no baseline.
    periods : sequence of ReleasePeriod
        The period's applications, by release. At least one must have an outcome.

    Attributes
    ----------
    pds, defaulted : ndarray
        The served PD and the outcome of each booked loan.
    unmatched_count : int
        How many of those have no held-out loan under the same thresholds and rule.
    """

    def __init__(self, held_out: HeldOutSample | None, periods: Sequence[ReleasePeriod]) -> None:
        self.pds: Floats = np.concatenate([period.pds[period.is_booked] for period in periods])
        self.defaulted: Floats = np.concatenate([period.outcomes[period.is_booked] for period in periods])
        self._calibrated_pds = np.concatenate([_calibrated_pds(period, held_out) for period in periods])
        self.unmatched_count = 0
        self._held_out = held_out
        # By a release's shift and floor: the held-out loans' PDs as they would be served, and their weights.
        self._served_pds: dict[tuple[float, float | None], Floats] = {}
        self._weights: dict[tuple[float, float | None], Floats] = {}
        if held_out is not None:
            application_count = sum(len(period.pds) for period in periods)
            for period in periods:
                if period.is_booked.any():
                    self._add(held_out, period, share=len(period.pds) / application_count)

    @cached_property
    def baseline(self) -> Baseline | None:
        """The baseline's figures. None if there are no held-out loans, or none of them would have been booked."""
        if self._held_out is None or self.overall is None:
            return None
        booked_weight = sum(weights.sum() for weights in self._weights.values())
        return Baseline(
            gini=None if self.baseline_ranking is None else self.baseline_ranking.gini,
            default_rate=self.overall.expected_rate,
            loans=self.overall.baseline_loans,
            booked_share=min(1.0, booked_weight / self._held_out.weights.sum()),
        )

    @cached_property
    def ranking(self) -> Ranking | None:
        """How well the booked loans were ranked. None unless they include both defaults and good loans."""
        ones = np.ones(len(self.pds))
        return measure_ranking([self.pds], [ones], self.defaulted, np.zeros(len(ones), dtype=np.int16), ones)

    @cached_property
    def baseline_ranking(self) -> Ranking | None:
        """The same for the baseline."""
        held_out = self._held_out
        if held_out is None:
            return None
        pds = list(self._served_pds.values())
        weights = list(self._weights.values())
        return measure_ranking(pds, weights, held_out.defaulted, held_out.folds, _observations(held_out))

    @cached_property
    def overall(self) -> RateTest | None:
        """The test of the default rate of all booked loans. None without a baseline."""
        (test,) = self.test_rates(lambda pds: np.zeros(len(pds), dtype=np.int16), [0])
        return test

    def test_rates(self, grade_of: Callable[[Floats], Ints], grades: Sequence[int]) -> list[RateTest | None]:
        """Test the default rate of each of some grades, against the baseline's loans in that grade.

        Parameters
        ----------
        grade_of : callable
            From served PDs to the numbers of their grades.
        grades : sequence of int
            The grades to test. Each must have booked loans.

        Returns
        -------
        list of RateTest or None
            None for a grade in which the baseline has no loans.
        """
        if self._held_out is None:
            return [None] * len(grades)
        booked_grades = grade_of(self.pds)
        held_out_grades = {key: grade_of(pds) for key, pds in self._served_pds.items()}
        tests = []
        for grade in grades:
            weights = np.zeros(len(self._held_out.pds))
            for key, served_grades in held_out_grades.items():
                weights += self._weights[key] * (served_grades == grade)
            tests.append(self._test_rate(self._held_out, weights, booked_grades == grade) if weights.any() else None)
        return tests

    def _add(self, held_out: HeldOutSample, period: ReleasePeriod, share: float) -> None:
        key = (period.policy.log_odds_shift, period.policy.pd_floor)
        if key not in self._served_pds:
            self._served_pds[key] = adjusted_pds(held_out.pds, *key)
            self._weights[key] = np.zeros(len(held_out.pds))
        booking = booking_chances(period, self._served_pds[key])
        self._weights[key] += held_out.weights * booking.chances * share
        self.unmatched_count += booking.unmatched

    def _test_rate(self, held_out: HeldOutSample, weights: Floats, is_tested: Mask) -> RateTest:
        rate = min(1.0, float(np.average(held_out.defaulted, weights=weights)))
        loans = effective_loans(weights, held_out.defaulted, _observations(held_out))
        baseline_pd = float(np.average(held_out.pds, weights=weights))
        gap = _log_odds(self._calibrated_pds[is_tested].mean()) - _log_odds(baseline_pd)
        defaulted = self.defaulted[is_tested]
        return RateTest(
            expected_rate=float(scipy.special.expit(scipy.special.logit(rate) + gap)),
            baseline_loans=loans,
            p_value=excess_defaults_p_value(len(defaulted), defaulted.sum(), loans, rate * loans, gap),
        )


def _calibrated_pds(period: ReleasePeriod, held_out: HeldOutSample | None) -> Floats:
    """Give the booked loans' PDs on the footing of the held-out PDs, so that the baseline's error applies to both.

    A calibration states the level to expect. It replaces the error of level that validation found, which would
    otherwise count twice. A floor states nothing: it is a margin of safety, which could hide a rise.
    """
    shift = period.policy.log_odds_shift
    if shift and held_out is not None:
        shift -= held_out.level_error
    return shifted(period.model_pds[period.is_booked], shift)


def _observations(held_out: HeldOutSample) -> Floats:
    """Say how many observations each row is. One that counts no loans has no weight either, so any number will do."""
    if held_out.weights_are_counts:
        return np.where(held_out.weights > 0, held_out.weights, 1.0)
    return np.ones(len(held_out.weights))


def _log_odds(pd: float) -> float:
    return float(scipy.special.logit(np.clip(pd, _PD_MARGIN, 1 - _PD_MARGIN)))
