"""The checks of a period's outcomes against their baseline: the Gini, the default rate, and that of each grade."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from creditgate_models.common.arrays import Floats, Ints
from creditgate_models.common.messages import count_of, quoted_names
from creditgate_models.common.records import Notice
from creditgate_models.metrics import Curve, pd_bands
from creditgate_models.monitoring.baseline import Comparison, RateTest
from creditgate_models.monitoring.booking import clear_of_ties
from creditgate_models.monitoring.checks import Check, GradeTest, Limits, grade_tests, performance_checks
from creditgate_models.monitoring.lights import adjust_p_value, light_by_p_value, light_by_size
from creditgate_models.monitoring.sentences import LIKE_LOANS, gini_sentence, rate_sentence
from creditgate_models.monitoring.two_samples import gini_fall_p_value
from creditgate_models.policy.grading import GradeBand, Grader

_MAX_UNMATCHED_SHARE = 0.02  # Fewer loans than this hardly move a Gini, so they get no warning. It is a judgment.


class JudgedOutcomes(NamedTuple):
    """What the outcomes of a period say."""

    checks: list[Check]
    """The fall in Gini, if both Ginis exist; then the default rate; then that of each grade."""
    grades: list[GradeTest]
    """The Jeffreys test of each grade's PD, in the order of the grades' checks."""
    warnings: list[Notice]
    """Where the PDs are too low under a green light, and what the baseline lacks."""


def outcome_checks(comparison: Comparison, scale: Sequence[GradeBand], limits: Limits) -> JudgedOutcomes:
    """Judge a period's booked loans against their baseline. Where that has no loans, judge them against their PDs.

    Parameters
    ----------
    comparison : Comparison
        The booked loans and their baseline.
    scale : sequence of GradeBand
        The rating scale. If it is empty, the grades are the tenths of the booked loans' PDs.
    limits : Limits
        Where the lights turn.
    """
    pds = comparison.pds
    defaulted = comparison.defaulted
    names, grade_of = _grading(scale, pds)
    positions = grade_of(pds)
    used = np.unique(positions).tolist()
    tested_pds = np.array([grade.pd for grade in scale])[positions] if scale else pds
    grades = grade_tests([names[at] for at in used], [positions == at for at in used], tested_pds, defaulted)

    against_pds = performance_checks(Curve.of(pds, defaulted), None, grades, limits)
    rate_tests = [comparison.overall, *comparison.test_rates(grade_of, used)]
    counts = [(len(pds), int(defaulted.sum())), *((grade.loans, grade.defaults) for grade in grades)]
    rate_checks = []
    for plain, test, (loans, defaults) in zip(against_pds, rate_tests, counts, strict=True):
        if test is None:
            rate_checks.append(plain)
        else:
            test_count = 1 if plain.kind == "level" else len(grades)
            rate_checks.append(_rate_check(plain, test, loans, defaults, limits, test_count))

    checks = [*_gini_checks(comparison, limits), *rate_checks]
    warnings = [*_low_pd_warnings(against_pds, rate_checks), *_baseline_warnings(comparison)]
    return JudgedOutcomes(checks, grades, warnings)


def _grading(scale: Sequence[GradeBand], pds: Floats) -> tuple[list[str], Callable[[Floats], Ints]]:
    """Give the grades' names, and the function from served PDs to positions among them."""
    if scale:
        return [grade.name for grade in scale], Grader(scale).positions
    edges, names = pd_bands(pds, np.ones(len(pds)))
    limits = clear_of_ties(edges, pds)
    return names, lambda served_pds: np.searchsorted(limits, served_pds, side="right")


def _gini_checks(comparison: Comparison, limits: Limits) -> list[Check]:
    period = comparison.ranking
    baseline = comparison.baseline_ranking
    if period is None or baseline is None:
        return []
    fall = baseline.gini - period.gini
    p_value = gini_fall_p_value(period, baseline)
    check = Check(
        kind="gini",
        subject=None,
        value=fall,
        p_value=p_value,
        adjusted_p_value=p_value,
        light=light_by_size(fall, limits.gini_fall, p_value, limits.p_value),
        baseline=baseline.gini,
        text=gini_sentence(len(comparison.pds), period.gini, baseline.gini, LIKE_LOANS, is_tested=p_value is not None),
    )
    return [check]


def _rate_check(plain: Check, test: RateTest, loans: int, defaults: int, limits: Limits, test_count: int) -> Check:
    adjusted_p_value = adjust_p_value(test.p_value, test_count)
    return Check(
        kind=plain.kind,
        subject=plain.subject,
        value=plain.value,
        p_value=test.p_value,
        adjusted_p_value=adjusted_p_value,
        light=light_by_p_value(adjusted_p_value, limits.p_value),
        baseline=test.expected_rate,
        text=rate_sentence(plain.subject, loans, defaults, test.expected_rate, f"their PDs and {LIKE_LOANS}"),
    )


def _low_pd_warnings(against_pds: list[Check], against_baseline: list[Check]) -> list[Notice]:
    """Warn where the Jeffreys test fails under a green light."""
    pairs = zip(against_pds, against_baseline, strict=True)
    failed = [plain for plain, check in pairs if plain.light != "green" and check.light == "green"]
    if not failed:
        return []
    places = [
        f"overall ({check.value:.2%} defaulted, against a mean PD of {check.baseline:.2%})"
        for check in failed
        if check.kind == "level"
    ]
    grades = [check.subject for check in failed if check.kind == "grade"]
    if grades:
        places.append(f"in the {'grade' if len(grades) == 1 else 'grades'} {quoted_names(grades)}")
    message = (
        f"By the Jeffreys test, the PDs are too low {' and '.join(places)}. That turns no light, since the held-out "
        "loans did about as badly, or are too few to show a change. Consider recalibrating."
    )
    return [Notice(code="pds_too_low", message=message)]


def _baseline_warnings(comparison: Comparison) -> list[Notice]:
    if comparison.baseline is None:
        return []
    warnings = []
    if comparison.baseline.gini is None:
        message = f"A fall in Gini cannot be judged, since {LIKE_LOANS} lack defaults or good loans."
        warnings.append(Notice(code="no_baseline_gini", message=message))
    if comparison.unmatched_count > _MAX_UNMATCHED_SHARE * len(comparison.pds):
        message = (
            f"The baseline has nothing like {comparison.unmatched_count:,} of the "
            f"{count_of(len(comparison.pds), 'loan')} with an outcome: no held-out loan falls between the same "
            "thresholds and under the same rule. So the comparison is rougher."
        )
        warnings.append(Notice(code="unmatched_loans", message=message))
    return warnings
