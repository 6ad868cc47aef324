"""The monitoring checks: drift and performance of a period's decisions, each with a traffic light.

The docstring of the package, in `__init__.py`, gives the steps for adding a check.
"""

from collections.abc import Iterable, Sequence
from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from creditgate_models.common.arguments import (
    Numbers,
    as_cells,
    as_indicators,
    as_instance,
    as_items,
    as_probabilities,
    as_scalar,
    refuse,
    require_same_length,
)
from creditgate_models.common.errors import InputError
from creditgate_models.common.records import Estimate, Probability, Record
from creditgate_models.metrics import Curve, Metrics, proportion, require_pds
from creditgate_models.monitoring.lights import LIGHTS as LIGHTS
from creditgate_models.monitoring.lights import Light as Light
from creditgate_models.monitoring.lights import adjust_p_value, light_by_p_value, light_by_size
from creditgate_models.monitoring.sentences import gini_sentence, psi_sentence, rate_sentence
from creditgate_models.monitoring.statistics import are_shares, auc_p_value, jeffreys_p_value, psi, stability_p_value

CheckKind = Literal["score_psi", "feature_psi", "gini", "level", "grade"]
"""What a check tests. Each kind needs a title in `_TITLES`."""

_TITLES: dict[CheckKind, str] = {
    "score_psi": "PSI of the score",
    "feature_psi": "PSI of {subject}",
    "gini": "Fall in Gini",
    "level": "Default rate of all loans",
    "grade": "Default rate in the grade {subject}",
}

LOANS_BEHIND_EXACT_SHARES = 1e6
"""The number of loans that expected shares stand for: so many that they count as exact."""


class Limits(Record):
    """Where each light turns amber, and where it turns red.

    A PSI or a fall in Gini turns a light only if its p-value is also below the amber limit, so that chance in a small
    sample raises no alarm.

    Examples
    --------
    >>> from creditgate_models.monitoring.checks import Limits
    >>> limits = Limits(psi=(0.05, 0.2))
    >>> limits.psi, limits.gini_fall
    ((0.05, 0.2), (0.05, 0.1))
    """

    psi: tuple[float, float] = (0.1, 0.25)
    """The population stability index (PSI) from which a light is amber, and from which it is red."""
    gini_fall: tuple[float, float] = (0.05, 0.1)
    """The fall in Gini from which a light is amber, and from which it is red. From 0.60 to 0.55 is a fall of 0.05."""
    p_value: tuple[Probability, Probability] = (0.01, 0.001)
    """The p-value below which a default rate's light is amber, and below which it is red.
    For the PSIs, and for the grades, each p-value is first multiplied by the number of such tests."""

    @model_validator(mode="after")
    def _amber_comes_first(self) -> Self:
        are_in_order = [
            self.psi[0] <= self.psi[1],
            self.gini_fall[0] <= self.gini_fall[1],
            self.p_value[0] >= self.p_value[1],
        ]
        if not all(are_in_order):
            raise ValueError("give each amber limit first, and then the red one beyond it")
        return self


class Check(Record):
    """One monitoring check, with its figure and its light."""

    kind: CheckKind
    """What was tested: the PSI of the score or of a feature, the fall in Gini, the default rate of all loans
    (`level`), or the default rate of one grade."""
    subject: str | None
    """The feature or the grade. Null for a check of the whole model."""
    value: float
    """The PSI, the fall in Gini, or the default rate as a fraction."""
    p_value: float | None
    """Small if chance is unlikely to explain the value. Null where the data cannot give one."""
    adjusted_p_value: float | None = None
    """The p-value that sets the light: for PSIs, and for grades, `p_value` times their number, up to 1."""
    light: Light
    """Green within the limits, and otherwise amber or red."""
    baseline: float | None = None
    """What the period was compared with: the Gini, or the default rate, that was expected of its loans.
    Null for a PSI."""
    text: str = ""
    """One sentence that says what was compared with what, and by how much they differ. Empty in older results."""

    @property
    def title(self) -> str:
        """The check's name in reports, such as "PSI of income"."""
        return _TITLES[self.kind].format(subject=self.subject)

    @property
    def is_rate(self) -> bool:
        """Whether the value is a fraction of loans, which reports write as a percentage."""
        return self.kind in ("level", "grade")


class Drift(Record):
    """How applications fall into the bins of the score or of one feature, in training and since."""

    feature: str | None
    """The feature's name. Null for the score."""
    bins: tuple[str, ...]
    """The bins' labels."""
    expected: tuple[float, ...]
    """The number of loans in each bin in training. Shares in their place count as exact."""
    actual: tuple[float, ...]
    """The number of applications in each bin in the monitored period."""


class GradeTest(Record):
    """A test of whether one grade's PD is too low for its defaults."""

    grade: str
    """The grade's name."""
    loans: int
    """The number of its loans that have an outcome."""
    defaults: int
    """How many of those defaulted."""
    pd: float
    """The mean PD of those loans, as a fraction."""
    default_rate: Estimate
    """The defaults as a fraction of the loans, with its 95% Jeffreys interval."""
    p_value: float
    """From the Jeffreys test. Small if the PD is too low."""


def drift_checks(drifts: Sequence[Drift], limits: Limits) -> list[Check]:
    """Judge the population stability index (PSI) of the score and of each feature.

    Parameters
    ----------
    drifts : sequence of Drift
        The counts by bin. Each p-value is multiplied by the number of these.
    limits : Limits
        Where the lights turn.

    Returns
    -------
    list of Check
        One for each of `drifts`, in their order.

    Raises
    ------
    InputError
        If a drift's counts cannot be compared, such as when its two sides differ in length.

    Examples
    --------
    >>> from creditgate_models.monitoring.checks import Drift, Limits, drift_checks
    >>> income = Drift(feature="income", bins=["low", "high"], expected=[500, 500], actual=[700, 300])
    >>> [(check.title, round(check.value, 3), check.light) for check in drift_checks([income], Limits())]
    [('PSI of income', 0.169, 'amber')]
    """
    drifts = as_items(drifts, "drifts", Drift, allow_empty=True)
    limits = as_instance(limits, "limits", Limits)

    checks = []
    for position, drift in enumerate(drifts):
        try:
            checks.append(_psi_check(drift, limits, test_count=len(drifts)))
        except InputError as error:
            refuse("drifts", f"cannot be used at position {position}: {error}")
    return checks


def performance_checks(
    curve: Curve, initial_gini: float | None, grades: Sequence[GradeTest], limits: Limits
) -> list[Check]:
    """Judge the fall in Gini, the level of the PDs, and each grade, against figures that are taken as exact.

    This suits loans that were not selected by their PDs. The service allows for declines, with `outcome_checks`.

    Parameters
    ----------
    curve : Curve
        The loans with outcomes, with their PDs as fractions.
    initial_gini : float or None
        The Gini at validation, from −1 to 1. Without it, no fall is judged.
    grades : sequence of GradeTest
        From `grade_tests`. Each p-value is multiplied by the number of these.
    limits : Limits
        Where the lights turn.

    Returns
    -------
    list of Check
        The fall in Gini, if both Ginis exist; then the level; then each grade.

    Raises
    ------
    InputError
        If the curve holds scores that are not PDs, or a grade's test has impossible figures.

    Examples
    --------
    The PDs of these 1,000 loans promise 30 defaults, and there are 45.

    >>> from creditgate_models import Curve
    >>> from creditgate_models.monitoring.checks import Limits, performance_checks
    >>> curve = Curve.of([0.01, 0.01, 0.05, 0.05], [0, 1, 0, 1], [493, 7, 462, 38], counts=True)
    >>> [(check.kind, check.light) for check in performance_checks(curve, 0.4, [], Limits())]
    [('gini', 'green'), ('level', 'amber')]
    """
    require_pds(as_instance(curve, "curve", Curve), "curve")
    if initial_gini is not None:
        initial_gini = as_scalar(initial_gini, "initial_gini", -1, 1)
    grades = as_items(grades, "grades", GradeTest, allow_empty=True)
    if not all(_has_possible_figures(test) for test in grades):
        refuse("grades", "holds a test without loans, or with impossible figures. Make them with grade_tests.")
    limits = as_instance(limits, "limits", Limits)

    gini = curve.gini()
    metrics = curve.metrics()
    checks = []
    if gini is not None and initial_gini is not None:
        checks.append(_gini_check(curve, gini, initial_gini, limits))
    checks.append(_level_check(metrics, limits))
    for test in grades:
        checks.append(_grade_check(test, limits, test_count=len(grades)))
    return checks


def grade_tests(names: Iterable[str], grades: Numbers, pds: Numbers, defaulted: Numbers) -> list[GradeTest]:
    """Test each grade's defaults against the mean PD of its loans.

    Parameters
    ----------
    names : sequence of str
        The grades' names.
    grades : sequence of array_like
        For each grade, whether each loan is in it.
    pds : array_like
        Each loan's PD, as a fraction.
    defaulted : array_like
        1 or true for a default, and 0 or false for none.

    Returns
    -------
    list of GradeTest
        One for each grade that has loans, in the order of `names`.

    Raises
    ------
    InputError
        If the arguments disagree on the number of grades or of loans.

    Examples
    --------
    >>> from creditgate_models.monitoring.checks import grade_tests
    >>> tests = grade_tests(["A", "B"], [[1, 1, 0, 0], [0, 0, 1, 1]], [0.01, 0.03, 0.2, 0.4], [0, 0, 0, 1])
    >>> [(test.grade, test.defaults, round(test.pd, 2)) for test in tests]
    [('A', 0, 0.02), ('B', 1, 0.3)]
    """
    names = as_items(as_cells(names, "names"), "names", str, allow_empty=True)
    dimensions = (2,) if names else (1, 2)  # With no grades, an empty list has only one dimension.
    membership = as_indicators(grades, "grades", dimensions=dimensions, allow_empty=True) == 1
    require_same_length(names=names, grades=membership)
    pds = as_probabilities(pds, "pds", allow_empty=True)
    defaulted = as_indicators(defaulted, "defaulted", allow_empty=True)
    require_same_length(pds=pds, defaulted=defaulted)
    if names and membership.shape[1] != len(pds):
        refuse("grades", f"must say of each of the {len(pds):,} loans whether it is in the grade.")

    tests = []
    for name, in_grade in zip(names, membership, strict=True):
        if not in_grade.any():
            continue
        loans = int(in_grade.sum())
        defaults = int(defaulted[in_grade].sum())
        mean_pd = float(pds[in_grade].mean())
        test = GradeTest(
            grade=name,
            loans=loans,
            defaults=defaults,
            pd=mean_pd,
            default_rate=proportion(defaults, loans),
            p_value=jeffreys_p_value(loans, defaults, mean_pd),
        )
        tests.append(test)
    return tests


def _psi_check(drift: Drift, limits: Limits, *, test_count: int) -> Check:
    expected = np.array(drift.expected)
    if are_shares(expected):
        expected = expected * LOANS_BEHIND_EXACT_SHARES
    stability_index = psi(expected, drift.actual)
    p_value = stability_p_value(expected, drift.actual)
    adjusted_p_value = adjust_p_value(p_value, test_count)
    return Check(
        kind="score_psi" if drift.feature is None else "feature_psi",
        subject=drift.feature,
        value=stability_index,
        p_value=p_value,
        adjusted_p_value=adjusted_p_value,
        light=light_by_size(stability_index, limits.psi, adjusted_p_value, limits.p_value),
        text=psi_sentence(drift.feature, drift.bins, expected, np.array(drift.actual), stability_index),
    )


def _gini_check(curve: Curve, gini: float, initial_gini: float, limits: Limits) -> Check:
    fall = initial_gini - gini
    initial_auc = (initial_gini + 1) / 2
    p_value = auc_p_value(curve, initial_auc)
    loans = curve.goods.sum() + curve.bads.sum()
    return Check(
        kind="gini",
        subject=None,
        value=fall,
        p_value=p_value,
        adjusted_p_value=p_value,
        light=light_by_size(fall, limits.gini_fall, p_value, limits.p_value),
        baseline=initial_gini,
        text=gini_sentence(loans, gini, initial_gini, "validation", is_tested=p_value is not None),
    )


def _level_check(metrics: Metrics, limits: Limits) -> Check:
    mean_pd = min(metrics.mean_pd, 1)  # Rounding can take a weighted mean just past 1.
    p_value = jeffreys_p_value(metrics.loans, metrics.defaults, mean_pd)
    return Check(
        kind="level",
        subject=None,
        value=metrics.default_rate,
        p_value=p_value,
        adjusted_p_value=p_value,
        light=light_by_p_value(p_value, limits.p_value),
        baseline=mean_pd,
        text=rate_sentence(None, metrics.loans, metrics.defaults, mean_pd, "the PDs alone"),
    )


def _grade_check(test: GradeTest, limits: Limits, *, test_count: int) -> Check:
    adjusted_p_value = adjust_p_value(test.p_value, test_count)
    return Check(
        kind="grade",
        subject=test.grade,
        value=test.defaults / test.loans,
        p_value=test.p_value,
        adjusted_p_value=adjusted_p_value,
        light=light_by_p_value(adjusted_p_value, limits.p_value),
        baseline=test.pd,
        text=rate_sentence(test.grade, test.loans, test.defaults, test.pd, "the grade's PD alone"),
    )


def _has_possible_figures(test: GradeTest) -> bool:
    return test.loans > 0 and 0 <= test.defaults <= test.loans and 0 <= test.p_value <= 1
