"""When monitoring turns a light. Expected figures come from scipy's distributions and from counting pairs."""

import math

import numpy as np
import pytest
from pydantic import ValidationError
from scipy import stats

from creditgate_models import Curve, InputError
from creditgate_models.monitoring.checks import Drift, GradeTest, Limits, drift_checks, grade_tests, performance_checks

GINI = 0.5
"""Of `book`: the riskier half of the PDs holds 75% of the defaults and 25% of the good loans."""


def book(size):
    """The PDs and outcomes of 20 × `size` loans, each PD equal to its loans' default rate."""
    counts = np.array([12, 1, 4, 3]) * size
    return np.repeat([1 / 13, 1 / 13, 3 / 7, 3 / 7], counts), np.repeat([0.0, 1, 0, 1], counts)


def gini_check(initial_gini, size=1000, **limits):
    checks = performance_checks(Curve.of(*book(size)), initial_gini, [], Limits(**limits))
    return next(check for check in checks if check.kind == "gini")


def rate_checks(defaults_by_grade, **limits):
    """The checks of grades that each have 1,000 loans and a PD of 1%."""
    defaulted = np.concatenate([np.arange(1000) < defaults for defaults in defaults_by_grade]).astype(float)
    pds = np.full(len(defaulted), 0.01)
    names = "ABCDEFGHIJ"[: len(defaults_by_grade)]
    grades = [np.arange(len(pds)) // 1000 == at for at in range(len(names))]
    tests = grade_tests(list(names), grades, pds, defaulted)
    return performance_checks(Curve.of(pds, defaulted), None, tests, Limits(**limits))


def jeffreys(loans, defaults, pd):
    return stats.beta.cdf(pd, defaults + 0.5, loans - defaults + 0.5)


def judge(**changes):
    """Check a book with nothing amiss, but for the arguments that are given."""
    arguments = {"curve": Curve.of(*book(1)), "initial_gini": GINI, "grades": [], "limits": Limits()}
    return performance_checks(**arguments | changes)


def grade_test(loans, defaults, p_value):
    (made,) = grade_tests(["A"], [[True]], [0.5], [0])
    return GradeTest(**dict(made) | {"loans": loans, "defaults": defaults, "p_value": p_value})


def drift(feature, expected, actual):
    return Drift(feature=feature, bins=("low", "high"), expected=expected, actual=actual)


@pytest.mark.parametrize(
    ("fall", "light"),
    [(-0.2, "green"), (-0.07, "green"), (0.049, "green"), (0.051, "amber"), (0.099, "amber"), (0.101, "red")],
)
def test_a_fall_in_gini_turns_the_light_and_a_rise_does_not(fall, light):
    check = gini_check(GINI + fall)
    assert (check.value, check.light, check.subject) == (pytest.approx(fall), light, None)


def test_a_fall_in_gini_that_chance_explains_stays_green():
    # DeLong's variance. A default outranks 7/8 or 3/8 of the good loans, with weights 3/4 and 1/4, and the reverse.
    variance = 3 / 16 * (7 / 8 - 3 / 8) ** 2
    error = math.sqrt(variance / (20 - 1) + variance / (80 - 1))
    check = gini_check(GINI + 0.2, size=5)
    assert check.p_value == check.adjusted_p_value == pytest.approx(stats.norm.cdf(-0.1 / error))
    assert (0.01 < check.p_value < 0.05, check.light) == (True, "green")
    assert gini_check(GINI + 0.2, size=5, p_value=(0.05, 0.001)).light == "red"


def test_a_fall_in_gini_that_cannot_be_tested_stays_green():
    one_default = Curve.of(np.array([0.1, 0.2, 0.3]), np.array([1.0, 0, 0]))
    check = performance_checks(one_default, 0.6, [], Limits())[0]
    assert (check.kind, check.value, check.p_value, check.light) == ("gini", pytest.approx(1.6), None, "green")


def test_the_gini_is_checked_only_if_both_figures_exist():
    pds, defaulted = book(1)
    never_validated = performance_checks(Curve.of(pds, defaulted), None, [], Limits())
    no_defaults = performance_checks(Curve.of(pds, np.zeros(len(pds))), GINI, [], Limits())
    assert [check.kind for check in never_validated] == [check.kind for check in no_defaults] == ["level"]


@pytest.mark.parametrize(("defaults", "light"), [(0, "green"), (17, "green"), (18, "amber"), (22, "red")])
def test_too_many_defaults_turn_the_light_of_the_whole_and_of_a_lone_grade(defaults, light):
    level, grade = rate_checks([defaults])
    assert [(check.kind, check.subject) for check in (level, grade)] == [("level", None), ("grade", "A")]
    for check in (level, grade):
        assert (check.value, check.light) == (pytest.approx(defaults / 1000), light)
        assert check.p_value == check.adjusted_p_value == pytest.approx(jeffreys(1000, defaults, 0.01))


def test_a_grades_p_value_is_multiplied_by_the_number_of_grades_and_that_of_the_whole_is_not():
    level, *grades = rate_checks([19, 22, 25] + [10] * 7)
    assert [grade.light for grade in grades[:4]] == ["green", "amber", "red", "green"]
    assert grades[0].p_value == pytest.approx(jeffreys(1000, 19, 0.01))
    assert grades[0].adjusted_p_value == pytest.approx(10 * jeffreys(1000, 19, 0.01))
    assert grades[3].adjusted_p_value == 1
    assert level.adjusted_p_value == pytest.approx(jeffreys(10_000, 136, 0.01))


def test_a_grade_is_tested_on_its_own_loans_and_an_empty_one_is_not_tested():
    pds = np.array([0.1, 0.2, 0.6, 0.5, 0.7])
    defaulted = np.array([0.0, 1, 0, 1, 1])
    place = np.array([0, 0, 0, 2, 2])
    first, last = grade_tests(["A", "B", "C"], [place == at for at in range(3)], pds, defaulted)
    assert (first.grade, first.loans, first.defaults, first.pd) == ("A", 3, 1, pytest.approx(0.3))
    assert (last.grade, last.loans, last.defaults, last.pd) == ("C", 2, 2, pytest.approx(0.6))
    assert (first.default_rate.value, first.p_value) == pytest.approx((1 / 3, jeffreys(3, 1, 0.3)))


@pytest.mark.parametrize(("high", "light"), [(6500, "green"), (6600, "amber"), (7300, "amber"), (7400, "red")])
def test_a_psi_turns_amber_at_a_tenth_and_red_at_a_quarter(high, light):
    share = high / 10_000
    (check,) = drift_checks([drift("ltv", (500, 500), (10_000 - high, high))], Limits())
    assert (check.value, check.light) == (pytest.approx((share - 0.5) * math.log(share / (1 - share))), light)


def test_drift_checks_name_what_moved_and_carry_the_chi_square_p_value():
    score, feature = drift_checks([drift(None, (100, 100), (70, 30)), drift("ltv", (100, 100), (50, 50))], Limits())
    assert [(check.kind, check.subject) for check in (score, feature)] == [("score_psi", None), ("feature_psi", "ltv")]
    p_value = stats.chi2_contingency([[100, 100], [70, 30]], correction=False).pvalue
    assert (score.p_value, score.adjusted_p_value) == pytest.approx((p_value, 2 * p_value))
    assert feature.adjusted_p_value == 1


def test_a_size_at_its_limit_counts_and_a_p_value_at_its_limit_does_not():
    moved = [drift("ltv", (100, 100), (70, 30))]
    (found,) = drift_checks(moved, Limits())
    assert drift_checks(moved, Limits(psi=(found.value, 1)))[0].light == "amber"
    assert drift_checks(moved, Limits(p_value=(found.p_value, 0)))[0].light == "green"
    level, _ = rate_checks([19])
    assert rate_checks([19], p_value=(level.p_value, 0))[0].light == "green"


@pytest.mark.parametrize("limits", [{"psi": (0.3, 0.2)}, {"gini_fall": (0.2, 0.1)}, {"p_value": (0.001, 0.01)}])
def test_a_red_limit_before_its_amber_one_is_refused(limits):
    with pytest.raises(ValidationError):
        Limits(**limits)


def test_expected_shares_count_as_exact():
    (check,) = drift_checks([drift("ltv", (0.25, 0.75), (33, 67))], Limits())
    assert check.p_value == pytest.approx(stats.chisquare([33, 67], [25, 75]).pvalue, rel=1e-3)


def test_a_period_without_drifts_grades_or_loans_has_nothing_to_judge():
    assert drift_checks([], Limits()) == []
    assert grade_tests([], [], [0.1], [0]) == grade_tests([], np.empty((0, 1)), [0.1], [0]) == []
    assert grade_tests(["A"], [[]], [], []) == []


def test_figures_at_the_ends_of_their_ranges_are_judged():
    _, _, worst, best = judge(grades=[grade_test(1, 1, 0), grade_test(1, 0, 1)])
    assert [(check.value, check.light) for check in (worst, best)] == [(1, "red"), (0, "green")]
    assert [judge(initial_gini=gini)[0].value for gini in (-1, 1)] == pytest.approx([-1 - GINI, 1 - GINI])


@pytest.mark.parametrize(
    ("blamed", "call"),
    [
        ("drifts", lambda: drift_checks([None], Limits())),
        ("drifts", lambda: drift_checks([drift("ltv", (5, 5), (-1, 3))], Limits())),
        ("limits", lambda: drift_checks([], None)),
        ("names", lambda: grade_tests(1, [[1]], [0.1], [0])),
        ("names", lambda: grade_tests([1], [[1]], [0.1], [0])),
        ("grades", lambda: grade_tests(["A"], [1], [0.1], [0])),
        ("grades", lambda: grade_tests(["A", "B"], [[1]], [0.1], [0])),
        ("grades", lambda: grade_tests(["A"], [[1, 0]], [0.1], [0])),
        ("pds", lambda: grade_tests(["A"], [[1]], [10], [0])),
        ("defaulted", lambda: grade_tests(["A"], [[1]], [0.1], [2])),
        ("defaulted", lambda: grade_tests(["A"], [[1]], [0.1], [0, 1])),
        ("curve", lambda: judge(curve=None)),
        ("curve", lambda: judge(curve=Curve.of([580, 480], [0, 1]))),
        ("initial_gini", lambda: judge(initial_gini=1.01)),
        ("initial_gini", lambda: judge(initial_gini=-1.01)),
        ("grades", lambda: judge(grades=[None])),
        ("grades", lambda: judge(grades=[grade_test(0, 0, 0.5)])),
        ("grades", lambda: judge(grades=[grade_test(1, 2, 0.5)])),
        ("grades", lambda: judge(grades=[grade_test(1, 0, 1.01)])),
        ("limits", lambda: judge(limits=None)),
    ],
)
def test_no_light_is_given_for_figures_that_cannot_be_right(blamed, call):
    with pytest.raises(InputError) as refusal:
        call()
    assert refusal.value.field == blamed
