"""Tables A.3 and A.5 are from Wong, "Mortgage Default Risk Modeling" (MSc thesis, TU Delft, 2025)."""

import numpy as np
import pytest
from scipy import stats

from creditgate_models import Curve, StudySettings, ThresholdRule, choose_threshold, compare
from creditgate_models.policy.thresholds import cutoff_at
from creditgate_models.study.significance import differences, figures
from creditgate_models.synthetic import mortgage_book, mortgage_panel

# The lowest threshold of each range; accuracy, precision, recall, F1, false alarm rate; TP and FP.
TABLE_A3 = [
    (0.0001, 0.036, 0.005, 1.000, 0.010, 0.968, 108, 20828),
    (0.0002, 0.157, 0.006, 0.991, 0.012, 0.848, 107, 18232),
    (0.0006, 0.257, 0.006, 0.963, 0.013, 0.747, 104, 16065),
    (0.0026, 0.401, 0.008, 0.935, 0.015, 0.602, 101, 12946),
    (0.0045, 0.440, 0.008, 0.907, 0.016, 0.562, 98, 12091),
    (0.0051, 0.483, 0.009, 0.889, 0.017, 0.519, 96, 11162),
    (0.0070, 0.767, 0.013, 0.611, 0.026, 0.232, 66, 4997),
    (0.0095, 0.880, 0.021, 0.500, 0.040, 0.118, 54, 2537),
    (0.0147, 0.905, 0.025, 0.472, 0.047, 0.093, 51, 2004),
    (0.0251, 0.912, 0.025, 0.444, 0.048, 0.085, 48, 1837),
    (0.0277, 0.914, 0.025, 0.426, 0.047, 0.083, 46, 1794),
    (0.0297, 0.990, 0.056, 0.065, 0.060, 0.005, 7, 118),
    (0.0479, 0.995, None, 0.000, 0.000, 0.000, 0, 0),  # The thesis prints 0 for the precision of no flags.
]


def test_table_a3():
    thresholds = [0, *(row[0] for row in TABLE_A3[:-1])]
    bads, goods = (-np.diff([total, *(row[column] for row in TABLE_A3)]) for total, column in ((108, 6), (21508, 7)))
    curve = Curve.of(np.repeat(thresholds * 2, [*bads, *goods]), np.repeat([1.0, 0.0], [108, 21508]))
    for threshold, *printed, tp, fp in TABLE_A3:
        found = cutoff_at(curve, threshold)
        assert [found.accuracy, found.precision, found.recall, found.f1, found.false_alarm_rate] == pytest.approx(
            printed, abs=5.01e-4
        )
        assert (found.true_positives, found.false_positives) == (tp, fp)
    assert choose_threshold(curve, ThresholdRule(rule="max_f1")).threshold == 0.0297


@pytest.mark.parametrize(
    ("counts", "printed", "false_alarm_rate"),
    [
        ((5446, 48, 24, 4), (0.9870, 0.0769, 0.1429, 0.1000), 0.0087),
        ((5436, 58, 26, 2), (0.9848, 0.0333, 0.0714, 0.0455), 0.0106),
        ((5418, 46, 52, 6), (0.9823, 0.1154, 0.1034, 0.1091), 0.0084),
    ],
)
def test_table_a5(counts, printed, false_alarm_rate):
    found = figures(np.repeat([0.0, 1, 0, 1], counts), np.repeat([0.0, 0, 1, 1], counts), 0.5)
    estimates = found.accuracy, found.precision, found.recall, found.f1, found.false_alarm_rate
    assert [estimate.value for estimate in estimates] == pytest.approx([*printed, false_alarm_rate], abs=5.01e-5)
    assert (found.recall.lower, found.recall.upper) == pytest.approx(
        stats.beta(counts[3] + 0.5, counts[2] + 0.5).interval(0.95)
    )
    assert found.f1.lower < found.f1.value < found.f1.upper


def test_the_paired_tests_are_delongs_and_mcnemars():
    rng, y = np.random.default_rng(0), np.repeat([0.0, 1.0], [300, 40])
    pds = {name: rng.normal(strength * y).round(1) for name, strength in (("a", 1.5), ("b", 0.8), ("c", 0.7))}
    found = differences(pds, dict.fromkeys(pds, 1.0), y)
    wins = [(np.sign(pds[name][y == 1][:, None] - pds[name][y == 0]) + 1) / 2 for name in "ab"]
    covariance = np.cov([w.mean(1) for w in wins]) / 40 + np.cov([w.mean(0) for w in wins]) / 300
    gap = wins[0].mean() - wins[1].mean()
    assert found[0].gini.value == pytest.approx(2 * gap)
    assert found[0].p_value == pytest.approx(stats.chi2.sf(gap**2 / ([1, -1] @ covariance @ [1, -1]), 1))
    smallest = min(found, key=lambda difference: difference.p_value)
    assert smallest.adjusted_p_value == pytest.approx(3 * smallest.p_value)
    a, b = (pds[name][y == 1] >= 1 for name in "ab")
    assert found[0].recall_p_value == pytest.approx(stats.binomtest(int((a & ~b).sum()), int((a ^ b).sum())).pvalue)


def test_equally_good_models_are_rarely_told_apart():
    rng, y = np.random.default_rng(0), np.repeat([0.0, 1.0], [1000, 30])
    clear = [
        differences(dict(zip("ab", rng.normal(y) + rng.normal(size=(2, 1030)), strict=True)), {"a": 1, "b": 1}, y)[
            0
        ].is_clear
        for _ in range(600)
    ]
    assert 0.025 < np.mean(clear) < 0.08


def test_all_candidates_are_tested_on_the_same_unseen_facilities():
    candidates = [
        {"horizon": 12},
        {"horizon": 24, "exclude": ["bureau_grade"]},
        {"observations": "all", "kind": "isotonic"},
    ]
    settings = StudySettings(
        panel={"id_column": "loan_id", "time_column": "month", "default_column": "in_default"},
        kind="logistic",
        include=["loan_to_value", "bureau_grade"],
        folds=2,
        candidates=candidates,
    )
    study = compare(mortgage_panel(8000), settings)
    tested, entries = set(study.test_frame["loan_id"]), {entry.name: entry for entry in study.comparison.models}
    assert all(tested.isdisjoint(candidate.frame["loan_id"]) for candidate in study.candidates.values())
    assert len(tested) == pytest.approx(0.25 * len(study.candidates["logistic-24"].frame), abs=1)
    assert entries["logistic-24"].features == ("loan_to_value",)
    assert study.candidates["isotonic-12-all"].settings.validation.method == "group"

    def defaults(test):
        return test.cutoff.true_positives + test.cutoff.false_negatives

    assert {defaults(entry.test) for entry in entries.values()} == {study.comparison.test_defaults}
    assert defaults(entries["logistic-24"].test_at_own_horizon) > study.comparison.test_defaults
    assert "could be noise" in study.comparison.conclusion


def test_a_study_takes_a_threshold_as_a_score():
    rule = ThresholdRule(rule="score", value=600)
    candidates = [{"name": "grade", "include": ["bureau_grade"]}, {"name": "ltv", "include": ["loan_to_value"]}]
    settings = StudySettings(target="defaulted", kind="logistic", candidates=candidates, threshold=rule)
    for entry in compare(mortgage_book(8000), settings).comparison.models:
        cutoff = entry.test.cutoff
        assert (cutoff.score, cutoff.threshold) == (600, pytest.approx(1 / 51))
