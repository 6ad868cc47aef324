"""The like-for-like baseline and its tests. Expected figures come from scipy, scikit-learn and counting on paper."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, stats
from scipy.special import expit, logit
from sklearn.metrics import roc_auc_score

from benchmarks import lights
from creditgate_models import DecisionPolicy, Exploration
from creditgate_models.monitoring.baseline import Comparison, HeldOutSample
from creditgate_models.monitoring.booking import ReleasePeriod, booking_chances, deciding_rules
from creditgate_models.monitoring.checks import Limits, drift_checks
from creditgate_models.monitoring.drifts import feature_drift, score_drift
from creditgate_models.monitoring.outcome_checks import outcome_checks
from creditgate_models.monitoring.two_samples import effective_loans, excess_defaults_p_value, gini_fall_p_value
from creditgate_models.policy.calibration import adjusted_pds
from creditgate_models.policy.grading import GradeBand
from creditgate_models.scoring.features import CategoricalFeature, NumericFeature

ACCEPT_ALL = DecisionPolicy(review_pd=1)
NAN = np.nan


def loans(seed, count=3000, mean=-2.3, odds=1.0):
    """PDs, and outcomes whose true odds are `odds` times theirs."""
    rng = np.random.default_rng(seed)
    log_odds = rng.normal(mean, 1, count)
    return expit(log_odds), (rng.random(count) < expit(log_odds + np.log(odds))).astype(float)


def sample(pds, defaulted, weights=None, folds=None, **more):
    weights = np.ones(len(pds)) if weights is None else weights
    return HeldOutSample(pds, defaulted, weights, np.zeros(len(pds), int) if folds is None else folds, **more)


def period(held_out_count, pds, outcomes, policy=ACCEPT_ALL):
    """Applications of which those at or above the decline threshold have no outcome."""
    served = adjusted_pds(pds, policy.log_odds_shift, policy.pd_floor)
    outcomes = np.where(served < (policy.decline_pd or 2), outcomes, NAN)
    return ReleasePeriod(policy, served, pds, outcomes, np.zeros(len(pds), int), np.zeros(held_out_count, int))


def compare(held_out, pds, outcomes, policy=ACCEPT_ALL):
    return Comparison(held_out, [period(len(held_out.pds), pds, outcomes, policy)])


def judge(comparison, scale=()):
    judged = outcome_checks(comparison, scale, Limits())
    return {check.subject or check.kind: check for check in judged.checks}, [notice.code for notice in judged.warnings]


def gini(pds, defaulted, weights=None):
    return 2 * roc_auc_score(defaulted, pds, sample_weight=weights) - 1


def test_unchanged_books_are_not_red_and_planted_faults_are_caught():
    found = lights.run(3, loan_count=20_000, application_count=20_000, features=("debt", "bureau", "income"))
    assert found["declined"].min() == 0
    assert found["declined"].max() > 0.4
    assert found["fall_since_validation"].max() > 0.15
    assert "red" not in found["unchanged"]
    assert "green" not in [*found["lower_gini"], *found["doubled"]]


@pytest.mark.parametrize("count", [150, 1000])
def test_p_values_are_honest_at_any_size_and_share_declined(count):
    p_values = {"gini": [], "level": []}
    for seed in range(150):
        policy = DecisionPolicy(review_pd=1, decline_pd=expit(-2.3 + stats.norm.isf(seed / 300 + 1e-9)))
        comparison = compare(sample(*loans(2 * seed, count)), *loans(2 * seed + 1, 2 * count), policy)
        p_values["level"].append(comparison.overall.p_value)
        if comparison.ranking and comparison.baseline_ranking:
            p_values["gini"].append(gini_p_value(comparison))
    for found in p_values.values():
        assert sum(p_value < 0.05 for p_value in found) <= stats.binom.isf(0.01, 150, 0.05)


def gini_p_value(comparison):
    p_value = gini_fall_p_value(comparison.ranking, comparison.baseline_ranking)
    return 1 if p_value is None else p_value


def test_a_cells_chance_is_the_share_of_its_applications_that_have_an_outcome():
    policy = DecisionPolicy(review_pd=0.1, decline_pd=0.2, exploration=Exploration(share=0.25, max_pd=0.4))
    pds = np.array([0.05] * 4 + [0.1] * 2 + [0.2, 0.3, 0.4, 0.4] + [0.5] + [0.05] * 5 + [0.05])
    outcomes = np.array([0, 0, 1, NAN, 1, NAN, NAN, 1, NAN, NAN, NAN, 0, NAN, NAN, NAN, NAN, 0])
    rules = np.array([0] * 11 + [7] * 5 + [9])
    held_out_pds = np.array([0.01, 0.1, 0.19, 0.2, 0.4, 0.41, 0.01, 0.15])
    held_out_rules = np.array([0] * 6 + [7, 7])
    booking = booking_chances(ReleasePeriod(policy, pds, pds, outcomes, rules, held_out_rules), held_out_pds)
    assert booking.chances.tolist() == [0.75, 0.5, 0.5, 0.25, 0.25, 0, 0.2, 0]
    assert booking.unmatched == 1


def test_a_large_cell_is_cut_into_bands_of_pd():
    pds = np.linspace(0.01, 0.2, 200)
    outcomes = np.where((pds < 0.105) | (np.arange(200) % 4 == 0), 0, NAN)
    assert booking_chances(period(2, pds, outcomes), np.array([0.001, 0.9])).chances.tolist() == [1, 0.25]
    assert len(set(booking_chances(period(2, pds[1:], outcomes[1:]), np.array([0.001, 0.9])).chances)) == 1


def test_the_strictest_rule_decides_the_cell_and_the_first_of_equals():
    first = np.array([0, 1, 1, 0, 1, 0, 2], dtype=np.int8)
    second = np.array([0, 0, 1, 1, 2, 2, 0], dtype=np.int8)
    none, first_reviews, both_review, second_reviews, mixed, second_declines, first_declines = deciding_rules(
        [first, second], 7
    )
    assert (none, both_review, mixed) == (0, first_reviews, second_declines)
    assert len({none, first_reviews, second_reviews, second_declines, first_declines}) == 5


def test_the_baseline_is_the_held_out_loans_below_the_threshold():
    pds, defaulted = loans(1)
    new_pds, outcomes = loans(2)
    comparison = compare(sample(pds, defaulted), new_pds, outcomes, DecisionPolicy(review_pd=1, decline_pd=0.15))
    kept, booked = pds < 0.15, new_pds < 0.15
    expected_rate = expit(logit(defaulted[kept].mean()) + logit(new_pds[booked].mean()) - logit(pds[kept].mean()))
    assert dict(comparison.baseline) == pytest.approx(
        {
            "gini": gini(pds[kept], defaulted[kept]),
            "default_rate": expected_rate,
            "loans": kept.sum(),
            "booked_share": kept.mean(),
        }
    )


def test_the_ginis_test_has_the_error_of_both_sides():
    sides = [loans(1), loans(2, 1000)]
    variance = 0
    for outcome in (1, 0):
        placements = [
            ((pds[defaulted == outcome, None] > pds[defaulted != outcome]).mean(axis=1)) for pds, defaulted in sides
        ]
        variance += max(each.var(ddof=1) for each in placements) * sum(1 / len(each) for each in placements)
    fall = gini(*sides[0]) - gini(*sides[1])
    check = judge(compare(sample(*sides[0]), *sides[1]))[0]["gini"]
    assert (check.value, check.p_value) == pytest.approx((fall, stats.norm.sf(fall / 2 / np.sqrt(variance))))


def test_held_out_loans_are_ranked_only_within_their_folds():
    pds, defaulted = loans(1)
    folds = (np.arange(3000) >= 1000).astype(int)
    parts = [(pds[folds == fold], defaulted[folds == fold]) for fold in (0, 1)]
    pairs = [part.sum() * (1 - part).sum() for _, part in parts]
    found = compare(sample(pds / (1 + 9 * folds), defaulted, folds=folds), *loans(2)).baseline.gini
    assert found == pytest.approx(np.average([gini(*part) for part in parts], weights=pairs))


def test_releases_count_by_their_share_and_a_loan_under_two_of_them_is_one_observation():
    pds, defaulted = loans(1)
    held_out = sample(pds, defaulted)
    shifted = DecisionPolicy(review_pd=1, decline_pd=0.2, log_odds_shift=0.5, pd_floor=0.05)
    served = adjusted_pds(pds, 0.5, 0.05)
    both = Comparison(held_out, [period(3000, *loans(2, 1000)), period(3000, *loans(3, 3000), shifted)])
    weights = np.r_[np.full(3000, 0.25), 0.75 * (served < 0.2)]
    assert both.baseline.gini == pytest.approx(gini(np.r_[pds, served], np.r_[defaulted, defaulted], weights))
    assert both.baseline.booked_share == pytest.approx(weights.sum() / 3000)

    barely_floored = DecisionPolicy(review_pd=1, pd_floor=1e-9)
    twice = Comparison(held_out, [period(3000, *loans(2)), period(3000, *loans(3), barely_floored)])
    assert twice.baseline.loans == pytest.approx(3000)
    assert twice.baseline_ranking.defaults.loans == pytest.approx(defaulted.sum())


def test_a_count_equals_repeated_rows_and_a_sampling_weight_adds_no_evidence():
    pds, defaulted = loans(1, 500)
    counts = np.arange(500) % 4

    def p_values(held_out):
        return [check.p_value for check in judge(compare(held_out, *loans(2, odds=1.3)))[0].values()]

    repeated = p_values(sample(pds.repeat(counts), defaulted.repeat(counts)))
    assert p_values(sample(pds, defaulted, counts.astype(float), weights_are_counts=True)) == pytest.approx(repeated)
    assert p_values(sample(pds, defaulted, np.full(500, 1e6))) == pytest.approx(p_values(sample(pds, defaulted)))


def test_undersampled_good_loans_leave_the_defaults_their_evidence():
    weights, defaulted = np.r_[np.ones(100), np.full(1000, 10.0)], np.r_[np.ones(100), np.zeros(1000)]
    rate = 100 / 10_100
    variance = (100 * (1 - rate) ** 2 + 1000 * 100 * rate**2) / 10_100**2
    assert effective_loans(weights, defaulted, np.ones(1100)) == pytest.approx(rate * (1 - rate) / variance)
    assert effective_loans(np.array([1.0, 1, 2]), np.zeros(3), np.ones(3)) == pytest.approx(16 / 6)


@pytest.mark.parametrize(
    "counts",
    [(1000, 20, 1000, 10), (20, 1, 5000, 5), (10**5, 900, 40, 0), (50, 50, 30, 30), (10**6, 10_600, 10**6, 10**4)],
)
def test_the_default_rates_p_value_is_a_beta_binomial_tail(counts):
    loan_count, defaults, baseline_loans, baseline_defaults = counts
    law = stats.betabinom(loan_count, baseline_defaults + 0.5, baseline_loans - baseline_defaults + 0.5)
    assert excess_defaults_p_value(*counts, 0) == pytest.approx(1 - law.pmf(np.arange(defaults)).sum(), rel=1e-3)


@pytest.mark.parametrize(("baseline_loans", "baseline_defaults"), [(100, 3), (5000, 150)])
def test_a_gap_in_the_pds_moves_the_odds_that_are_expected(baseline_loans, baseline_defaults):
    prior = stats.beta(baseline_defaults + 0.5, baseline_loans - baseline_defaults + 0.5)
    expected, _ = integrate.quad(lambda share: stats.binom.sf(59, 1000, expit(logit(prior.ppf(share)) + 0.4)), 0, 1)
    assert excess_defaults_p_value(1000, 60, baseline_loans, baseline_defaults, 0.4) == pytest.approx(
        expected, rel=1e-4
    )


def test_a_handful_of_defaults_turns_no_light():
    held_out = sample(*loans(1, 20_000, mean=-6))
    pds, _ = loans(2, 60, mean=-6)
    for outcomes in (np.zeros(60), (pds == pds.min()).astype(float)):
        checks, _ = judge(compare(held_out, pds, outcomes))
        assert {check.light for check in checks.values()} == {"green"}
    assert checks["gini"].p_value is None
    assert "too few" in checks["gini"].text


def test_pds_that_were_always_too_low_get_a_warning_and_no_light():
    checks, warnings = judge(compare(sample(*loans(1, odds=2)), *loans(2, odds=2)))
    assert ({check.light for check in checks.values()}, warnings) == ({"green"}, ["pds_too_low"])
    checks, _ = judge(compare(sample(*loans(1)), *loans(2, odds=2)))
    assert checks["level"].light == "red"


def test_a_calibration_says_what_to_expect_and_a_floor_does_not():
    held_out = sample(*loans(1))

    def level(odds, **policy):
        return judge(compare(held_out, *loans(2, odds=odds), DecisionPolicy(review_pd=1, **policy)))[0]["level"].light

    assert (level(2, log_odds_shift=np.log(2)), level(1, log_odds_shift=-np.log(2))) == ("green", "red")
    assert (level(1, pd_floor=0.5), level(2, pd_floor=0.5)) == ("green", "red")


def test_a_calibration_that_mends_the_error_of_validation_is_not_counted_twice():
    def level(validation_odds, odds):
        mended = DecisionPolicy(review_pd=1, log_odds_shift=np.log(validation_odds))
        held_out = sample(*loans(1, 10_000, odds=validation_odds))
        return judge(compare(held_out, *loans(2, 10_000, odds=odds), mended))[0]["level"].light

    assert (level(0.5, odds=0.5), level(2, odds=2), level(2, odds=4)) == ("green", "green", "red")


def test_a_threshold_at_a_step_of_a_coarse_model_declines_that_step_in_every_fold():
    steps = np.repeat([0.04, 0.06, 0.4], 4000)
    defaulted = (np.arange(12_000) // 2 % 100 < np.round(100 * steps)).astype(float)
    folds = np.arange(12_000) % 2
    held_out = sample(steps * np.where(folds, 1.01, 0.99), defaulted, folds=folds)
    comparison = compare(held_out, steps, defaulted, DecisionPolicy(review_pd=1, decline_pd=0.4))
    assert comparison.baseline.gini == pytest.approx(gini(steps[:8000], defaulted[:8000]))
    assert {check.light for check in judge(comparison)[0].values()} == {"green"}


def test_a_grade_is_judged_on_its_own_loans_or_by_its_pd_if_the_baseline_has_none():
    scale = [
        GradeBand(name="A", pd=0.05, from_pd=0),
        GradeBand(name="B", pd=0.2, from_pd=0.1),
        GradeBand(name="C", pd=0.6, from_pd=0.5),
    ]
    held_out = sample(np.repeat([0.05, 0.2], 1000), np.r_[np.arange(1000) < 50, np.arange(1000) < 200].astype(float))
    outcomes = np.r_[np.arange(1000) < 100, np.arange(1000) < 200, np.arange(10) < 6].astype(float)
    checks, _ = judge(compare(held_out, np.repeat([0.05, 0.2, 0.6], [1000, 1000, 10]), outcomes), scale)
    assert [checks[name].light for name in "ABC"] == ["red", "green", "green"]
    assert checks["A"].adjusted_p_value == pytest.approx(3 * stats.betabinom.sf(99, 1000, 50.5, 950.5), rel=1e-3)
    assert checks["C"].p_value == pytest.approx(stats.beta.cdf(0.6, 6.5, 4.5))
    assert checks["A"].text == (
        "Of 1,000 loans in the grade 'A', 100 defaulted (10.00%), which is 5.00 percentage points above the 5.00% "
        "expected from their PDs and the held-out loans that the same policy would have booked."
    )


def test_without_like_held_out_loans_the_pds_alone_are_the_measure():
    pds, outcomes = loans(2)
    under_a_rule = replace(period(500, pds, outcomes), rules=np.ones(3000, int))
    for comparison in (Comparison(None, [under_a_rule]), Comparison(sample(*loans(1, 500)), [under_a_rule])):
        checks, _ = judge(comparison)
        assert (comparison.baseline, "gini" in checks) == (None, False)
        defaults = outcomes.sum()
        assert checks["level"].p_value == pytest.approx(stats.beta.cdf(pds.mean(), defaults + 0.5, 3000.5 - defaults))


def test_a_baseline_says_what_it_lacks():
    pds, outcomes = loans(2)
    partly_under_a_rule = replace(period(500, pds, outcomes), rules=(np.arange(3000) < 100).astype(int))
    _, warnings = judge(Comparison(sample(loans(1, 500)[0], np.zeros(500)), [partly_under_a_rule]))
    assert warnings == ["no_baseline_gini", "unmatched_loans"]


def test_a_reversed_ranking_is_red_even_if_no_placement_varies():
    pds, defaulted = np.repeat([0.1, 0.9], 20), np.repeat([0.0, 1], 20)
    assert judge(compare(sample(pds, defaulted), pds, 1 - defaulted))[0]["gini"].light == "red"
    assert judge(compare(sample(pds, defaulted), pds, defaulted))[0]["gini"].light == "green"


def counted(feature, expected, actual):
    return feature_drift(feature, np.array(expected, float), np.array(actual, float))


def psi_check(drift):
    return drift_checks([drift], Limits())[0]


def test_a_narrow_interval_joins_its_narrower_neighbour():
    rate = NumericFeature(name="rate", edges=(1, 2, 3, 4), special_values=(-9,), has_missing=True)
    drift = counted(rate, [400, 10, 200, 370, 5, 10, 5, 0], [400, 150, 60, 300, 75, 10, 5, 0])
    assert drift.bins == ("< 1", "[1, 3)", ">= 3", "special -9", "missing", "unseen")
    assert drift.expected == drift.actual == (400, 210, 375, 10, 5, 0)


@pytest.mark.parametrize(
    ("actual", "flooded"),
    [([680, 300, 20, 0], ">= 1"), ([680, 20, 300, 0], "missing"), ([780, 20, 10, 190], "unseen")],
)
def test_a_flood_of_a_rare_flag_of_nulls_or_of_new_values_shows(actual, flooded):
    drift = counted(NumericFeature(name="flag", edges=(1,), has_missing=True), [970, 20, 10, 0], actual)
    assert psi_check(drift).light == "red"
    assert drift.actual[drift.bins.index(flooded)] == max(actual[1:])


def test_narrow_categories_join_each_other_and_ordered_ones_a_neighbour():
    groups = [[name] for name in "abcdef"]
    counts = [30, 500, 20, 400, 40, 10, 0]
    assert counted(CategoricalFeature(name="x", groups=groups), counts, counts).bins == (
        "b",
        "d",
        "a | c | e | f",
        "unseen",
    )
    ordered = CategoricalFeature(name="x", groups=groups, shape="rising", unordered_groups=1)
    assert counted(ordered, counts, counts).bins == ("a | b", "c | d | e", "f", "unseen")


@pytest.mark.parametrize("seed", range(20))
def test_merging_loses_no_loan_and_leaves_no_narrow_interval(seed):
    rng = np.random.default_rng(seed)
    size = rng.integers(1, 60)
    expected, actual = rng.multinomial(10_000, rng.dirichlet(np.full(size, 0.5)), 2)
    drift = counted(NumericFeature(name="x", edges=tuple(range(1, size))), [*expected, 0], [*actual, 0])
    assert sum(drift.expected) == sum(drift.actual) == 10_000
    assert len(drift.bins) == len(drift.expected) >= min(size, 2) + 1
    assert min(drift.expected[:-1]) >= 1000 or len(drift.bins) == 3


def test_a_narrow_band_of_the_score_is_merged_and_the_sentence_names_the_largest_move():
    pds = np.array([0.01, 0.02, 0.03, 0.04])
    drift = score_drift(pds, np.array([590.0, 20, 380, 10]), pds.repeat([400, 100, 300, 200]))
    assert (drift.expected, drift.actual) == ((590, 410), (400, 600))
    psi = 0.19 * np.log(0.59 / 0.4) + 0.19 * np.log(0.6 / 0.41)
    assert psi_check(drift).text == (
        f"Against the training data, the score has a PSI of {psi:.3f} in 1,000 applications, "
        "and the bin '0.000% to 1.000%' moved most, from 59.0% to 40.0%."
    )
