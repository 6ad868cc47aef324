import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from sklearn import metrics

from creditgate_models import Curve, ThresholdRule, choose_threshold, cutoff_table


@st.composite
def scored_loans(draw):
    """PDs with ties, both outcomes, and weights."""
    rng, rows = np.random.default_rng(draw(st.integers(0, 10**6))), draw(st.integers(4, 60))
    pds = rng.integers(1, 15, rows) / 20
    return pds, np.r_[0, 0, 1, 1, rng.random(rows - 4) < pds[4:]].astype(float), rng.integers(1, 5, rows).astype(float)


@given(scored_loans())
def test_figures_equal_scikit_learns(loans):
    pds, y, weights = loans
    found = Curve.of(*loans).metrics()
    false_alarms, recalls, _ = metrics.roc_curve(y, pds, sample_weight=weights)
    assert found.gini == pytest.approx(2 * metrics.roc_auc_score(y, pds, sample_weight=weights) - 1, abs=1e-12)
    assert found.ks == pytest.approx(np.abs(recalls - false_alarms).max(), abs=1e-12)
    assert found.brier == pytest.approx(metrics.brier_score_loss(y, pds, sample_weight=weights))
    assert found.log_loss == pytest.approx(metrics.log_loss(y, pds, sample_weight=weights))
    assert sum(group.defaults for group in found.calibration) == weights @ y
    assert sum(group.loans * group.mean_pd for group in found.calibration) == pytest.approx(weights @ pds)


def test_the_cap_gini_is_the_area_under_the_cap_curve():
    rng = np.random.default_rng(0)
    pds = np.sort(rng.random(500))[::-1]
    y = (rng.random(500) < pds).astype(float)
    area = np.trapezoid(np.r_[0, np.cumsum(y)] / y.sum(), dx=1 / 500)
    assert Curve.of(pds, y).metrics().cap_gini == pytest.approx(2 * area - 1)


@given(scored_loans())
def test_the_standard_error_is_delongs(loans):
    pds, y = (np.repeat(values, loans[2].astype(int)) for values in loans[:2])
    wins = (np.sign(pds[y == 1][:, None] - pds[y == 0]) + 1) / 2
    variance = wins.mean(1).var(ddof=1) / wins.shape[0] + wins.mean(0).var(ddof=1) / wins.shape[1]
    assert Curve.of(*loans, counts=True).auc_error() == pytest.approx(np.sqrt(variance), abs=1e-12)


def test_the_gini_interval_covers_the_truth():
    rng, y = np.random.default_rng(0), np.repeat([0.0, 1.0], [1000, 60])
    truth = 2 * stats.norm.cdf(1 / np.sqrt(2)) - 1  # Two unit normals, one apart.
    intervals = [Curve.of(rng.normal(y), y).gini_interval() for _ in range(1000)]
    assert 0.93 <= np.mean([lower <= truth <= upper for lower, upper in intervals]) <= 0.97


def test_without_defaults_the_gini_is_null_with_a_reason():
    found = Curve.of(np.array([0.1, 0.2]), np.zeros(2)).metrics()
    assert (found.gini, found.auc, found.ks, found.gini_interval) == (None, None, None, None)
    assert [warning.code for warning in found.warnings] == ["one_class"]


@given(scored_loans(), st.sampled_from([0, 0.1, 0.35, 0.8, 1]), st.sampled_from([0.2, 1, 7]))
def test_each_rule_finds_what_brute_force_finds(loans, share, cost):
    pds, y, weights = loans
    options = {
        t: (weights @ ((pds >= t) * y), weights @ ((pds >= t) * (1 - y)))
        for t in [1.0, *sorted(set(pds), reverse=True)]
    }
    defaults = weights @ y
    expected = {
        ("max_f1", None): max(options, key=lambda t: options[t][0] / (sum(options[t]) + defaults)),
        ("max_flag_rate", share): min(t for t in options if sum(options[t]) <= share * weights.sum() + 1e-9),
        ("min_recall", share): max(t for t in options if options[t][0] >= share * defaults - 1e-9),
        ("min_cost", cost): min(options, key=lambda t: cost * (defaults - options[t][0]) + options[t][1]),
        ("fixed", pds[0]): pds[0],
    }
    for (rule, value), threshold in expected.items():
        found = choose_threshold(Curve.of(*loans), ThresholdRule(rule=rule, value=value))
        assert (found.threshold, found.true_positives, found.false_positives) == (threshold, *options[threshold])


def test_the_cutoff_table_spans_the_book():
    pds = np.linspace(0.001, 0.9, 5000)
    rates = [row.flag_rate for row in cutoff_table(Curve.of(pds, (np.arange(5000) % 7 == 0) * 1.0), rows=20)]
    assert (len(rates), rates[0]) == (20, 1)
    assert rates == sorted(rates, reverse=True)
    assert rates[-1] < 0.005


@pytest.mark.parametrize(
    ("rule", "value"), [("max_f1", 0.5), ("fixed", None), ("fixed", 5), ("min_cost", 0), ("min_recall", -1)]
)
def test_a_rule_needs_a_value_that_suits_it(rule, value):
    with pytest.raises(ValueError, match=rule):
        ThresholdRule(rule=rule, value=value)
