"""Drift and performance of a period's decisions, each with a traffic light."""

from collections.abc import Sequence
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from creditgate_models.base import Estimate, Floats, Mask, Probability, Record
from creditgate_models.metrics import Curve, proportion
from creditgate_models.monitoring.statistics import auc_p_value, jeffreys_p_value, psi, stability_p_value

Light = Literal["green", "amber", "red"]
LIGHTS: tuple[Light, ...] = ("green", "amber", "red")


class Limits(Record):
    """Where a light turns amber, and red. A PSI or a fall in Gini counts only at an amber p-value."""

    psi: tuple[float, float] = Field(default=(0.1, 0.25))
    gini_fall: tuple[float, float] = (0.05, 0.1)
    p_value: tuple[Probability, Probability] = (0.01, 0.001)
    """For the PSIs, and for the grades, each p-value is first multiplied by the number of such tests."""

    @model_validator(mode="after")
    def _amber_comes_first(self) -> Self:
        if self.psi[0] > self.psi[1] or self.gini_fall[0] > self.gini_fall[1] or self.p_value[0] < self.p_value[1]:
            raise ValueError("give each amber limit first, and then the red one beyond it")
        return self


class Check(Record):
    kind: Literal["score_psi", "feature_psi", "gini", "level", "grade"]
    subject: str | None
    """The feature or the grade."""
    value: float
    """The PSI, the fall in Gini, or the default rate."""
    p_value: float | None
    adjusted_p_value: float | None = None
    """The one that sets the light: for PSIs, and for grades, multiplied by their number."""
    light: Light

    @property
    def title(self) -> str:
        names = {
            "score_psi": "PSI of the score",
            "feature_psi": f"PSI of {self.subject}",
            "gini": "Fall in Gini",
            "level": "Default rate, against the mean PD",
            "grade": f"Default rate in the grade {self.subject}",
        }
        return names[self.kind]


class Drift(Record):
    feature: str | None
    """Null for the score."""
    bins: tuple[str, ...]
    expected: tuple[float, ...]
    """Counts in training."""
    actual: tuple[float, ...]


class GradeTest(Record):
    grade: str
    loans: int
    defaults: int
    pd: float
    default_rate: Estimate
    p_value: float
    """Jeffreys'. Small if the PD is too low."""


def drift_checks(drifts: Sequence[Drift], limits: Limits) -> list[Check]:
    checks = []
    for drift in drifts:
        counts = np.array(drift.expected), np.array(drift.actual)
        value, p_value = psi(*counts), stability_p_value(*counts)
        adjusted = min(p_value * len(drifts), 1)
        checks.append(
            Check(
                kind="score_psi" if drift.feature is None else "feature_psi",
                subject=drift.feature,
                value=value,
                p_value=p_value,
                adjusted_p_value=adjusted,
                light=_by_size(value, limits.psi, adjusted, limits),
            )
        )
    return checks


def grade_tests(names: Sequence[str], grades: Sequence[Mask], pds: Floats, defaulted: Floats) -> list[GradeTest]:
    """One test for each grade that has loans, against the mean of their PDs."""
    counts = [
        (name, int(rows.sum()), int(defaulted[rows].sum()), float(pds[rows].mean()))
        for name, rows in zip(names, grades, strict=True)
        if rows.any()
    ]
    return [
        GradeTest(
            grade=name, loans=n, defaults=d, pd=pd, default_rate=proportion(d, n), p_value=jeffreys_p_value(n, d, pd)
        )
        for name, n, d, pd in counts
    ]


def performance_checks(
    curve: Curve, initial_gini: float | None, grades: Sequence[GradeTest], limits: Limits
) -> list[Check]:
    checks, gini, found = [], curve.gini(), curve.metrics()
    if gini is not None and initial_gini is not None:
        p_value = auc_p_value(curve, (initial_gini + 1) / 2)
        light = _by_size(initial_gini - gini, limits.gini_fall, 1 if p_value is None else p_value, limits)
        fall = initial_gini - gini
        checks.append(
            Check(kind="gini", subject=None, value=fall, p_value=p_value, adjusted_p_value=p_value, light=light)
        )
    level = jeffreys_p_value(found.loans, found.defaults, found.mean_pd)
    return [
        *checks,
        _rate_check(None, found.default_rate, level, 1, limits),
        *(_rate_check(test.grade, test.defaults / test.loans, test.p_value, len(grades), limits) for test in grades),
    ]


def _rate_check(grade: str | None, rate: float, p_value: float, tests: int, limits: Limits) -> Check:
    adjusted = min(p_value * tests, 1)
    return Check(
        kind="level" if grade is None else "grade",
        subject=grade,
        value=rate,
        p_value=p_value,
        adjusted_p_value=adjusted,
        light=LIGHTS[sum(adjusted < bound for bound in limits.p_value)],
    )


def _by_size(value: float, bounds: tuple[float, float], p_value: float, limits: Limits) -> Light:
    return LIGHTS[sum(value >= bound for bound in bounds) if p_value < limits.p_value[0] else 0]
