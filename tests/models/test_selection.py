import numpy as np
import polars as pl
import pytest
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss, mutual_info_score

from creditgate_models import TrainingSettings, rank_features, train
from tests.support.data import random_book


def discrete_book():
    """a, b and c matter, in that order; `echo` is nearly a, and `noise` is nothing."""
    rng = np.random.default_rng(0)
    a, b, c, noise = rng.integers(0, 2, (4, 5000))
    columns = {"noise": noise, "c": c, "echo": np.where(rng.random(5000) < 0.03, 1 - a, a), "b": b, "a": a}
    return pl.DataFrame(columns).with_columns(
        defaulted=rng.random(5000) < 1 / (1 + np.exp(2.5 - 2 * a - 1.2 * b - 0.7 * c))
    )


def ranking(book, kind="logistic", **selection):
    return rank_features(book, TrainingSettings(target="defaulted", kind=kind, selection=selection))


@pytest.mark.parametrize(("redundancy", "power"), [("mean", 1), ("squared", 2)])
def test_mrmr_follows_its_definition(redundancy, power):
    book = discrete_book()

    def information(first, second):  # Two by two, so the bias is 1 / 2n.
        return max(0, mutual_info_score(book[first], book[second]) - 1 / (2 * len(book)))

    chosen, left = [], book.drop("defaulted").columns
    for step in ranking(book, method="mrmr", redundancy=redundancy).steps:
        scores = {
            f: information(f, "defaulted") - sum(information(f, s) for s in chosen) / max(len(chosen), 1) ** power
            for f in left
        }
        assert (step.feature, step.score) == (
            max(scores, key=scores.get),
            pytest.approx(max(scores.values()), abs=1e-12),
        )
        chosen.append(step.feature)
        left.remove(step.feature)
    assert (chosen[:3], left) == (["a", "b", "c"], [])


def test_a_stepwise_score_is_the_likelihood_ratio_less_the_free_values():
    book = discrete_book()
    steps = ranking(book, method="stepwise").steps[:3]
    assert [step.feature for step in steps] == ["a", "b", "c"]

    def deviance(*names):
        pds = (
            LogisticRegression(C=1e9, tol=1e-10)
            .fit(book.select(names), book["defaulted"])
            .predict_proba(book.select(names))
        )
        return 2 * log_loss(book["defaulted"], pds, normalize=False)

    assert steps[2].score == pytest.approx(deviance("a", "b") - deviance("a", "b", "c") - 1, abs=0.01)


@pytest.mark.parametrize("method", ["mrmr", "stepwise"])
@pytest.mark.parametrize("kind", ["scorecard", "logistic", "isotonic"])
def test_every_kind_keeps_the_features_that_help(kind, method):
    settings = TrainingSettings(target="defaulted", kind=kind, selection={"method": method}, validation={"folds": 2})
    report = train(discrete_book(), settings).report
    assert (
        [feature.name for feature in report.features]
        == [step.feature for step in report.selection if step.selected]
        == ["a", "b", "c"]
    )
    assert report.selection[2].train_gini == pytest.approx(report.metrics.train.gini)
    assert {notice.code for notice in report.left_out} == {"not_selected"}


def test_a_stated_count_is_kept():
    assert len(ranking(random_book(0, 1000), count=2).selected) == 2


def test_selection_among_useless_features_does_not_flatter_the_held_out_gini():
    """Selecting on all rows before validating would report a Gini of about 0.3 here."""
    held_out, fitted = [], []
    for seed in range(4):
        rng = np.random.default_rng(seed)
        book = pl.DataFrame(rng.integers(0, 2, (500, 60))).with_columns(defaulted=rng.random(500) < 0.2)
        settings = TrainingSettings(
            target="defaulted", kind="logistic", selection={"count": 6}, validation={"folds": 3}
        )
        report = train(book, settings).report
        held_out.append((report.metrics.validation.gini, report.selection[-1].held_out_gini))
        fitted.append(report.metrics.train.gini)
    assert np.mean(fitted) > 0.25
    assert np.abs(np.mean(held_out, axis=0)).max() < 0.1
