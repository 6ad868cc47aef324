import datetime

import joblib
import numpy as np
import polars as pl
import pytest
from sklearn.metrics import roc_auc_score

from creditgate_models import InputError, ScorecardClassifier, Scorer, TrainingSettings, train
from creditgate_models.synthetic import mortgage_book
from tests.support.data import PUBLIC_BOOKS, book_of, public_file, public_folds, random_book, three_groups
from tests.support.oracles import gini_within_folds

BOOK = random_book(0, 1500)


def run(book=BOOK, test_frame=None, **settings):
    return train(
        book, TrainingSettings(**{"target": "defaulted", "kind": "logistic", **settings}), test_frame=test_frame
    )


def codes(notices):
    return {(notice.code, notice.feature) for notice in notices}


def with_target(good, bad):
    return BOOK.with_columns(pl.col("defaulted").replace_strict({0: good, 1: bad}))


@pytest.mark.parametrize(("good", "bad"), [(False, True), ("Good", "BAD"), ("false", "TRUE"), (0.0, 1.0)])
def test_plain_targets_are_read_unasked(good, bad):
    assert run(with_target(good, bad)).model == run().model


@pytest.mark.parametrize(("good", "bad"), [(1, 2), ("Fully Paid", "Charged Off"), ("no", "yes")])
def test_any_other_target_must_be_explained(good, bad):
    defaults = BOOK["defaulted"].sum()
    with pytest.raises(InputError, match=rf"'{good}' \({1500 - defaults:,} rows\), '{bad}' \({defaults} rows\)"):
        run(with_target(good, bad))
    assert run(with_target(good, bad), default_value=bad).model == run().model
    with pytest.raises(InputError, match="No row has the default_value"):
        run(with_target(good, bad), default_value="other")


def test_open_and_unknown_outcomes_are_pointed_out():
    book = with_target("paid", "lost")
    book[0, "defaulted"], book[1, "defaulted"] = None, "current"
    report = run(book, default_value="lost").report
    assert {("missing_target", None), ("several_good_values", None)} <= codes(report.warnings)
    assert report.metrics.train.loans == 1499


def test_leaks_identifiers_and_dates_are_left_out_and_said_so():
    rng = np.random.default_rng(0)
    book = BOOK.with_columns(
        copy=pl.col("defaulted"),
        status=pl.col("defaulted").replace_strict({0: "paid", 1: "lost"}),
        number=rng.permutation(1500),
        reference=pl.Series([f"L{at}" for at in range(1500)]),
        customer_id=rng.integers(0, 10**9, 500).repeat(3),
        opened=pl.Series([datetime.date(2020, 1 + at % 12, 1) for at in range(1500)]),
        income=rng.choice(10**7, 1500, replace=False),
        recovered=pl.col("defaulted") * rng.integers(0, 2, 1500) * rng.random(1500),
    )
    report = run(book).report
    identifiers = {("identifier", name) for name in ("number", "reference", "customer_id")}
    expected = {("leak", "copy"), ("leak", "status"), ("date", "opened"), *identifiers}
    assert {entry for entry in codes(report.warnings) if entry[0] in ("leak", "date", "identifier")} == expected
    assert ("likely_leak", "recovered") in codes(report.warnings)
    assert not {name for _, name in expected} & {feature.name for feature in report.features}
    kept = run(book, include=["copy"], features={"copy": {"keep": True}}).report
    assert [feature.name for feature in kept.features] == ["copy"]


def test_overfitting_and_few_defaults_are_warned_of():
    rng = np.random.default_rng(1)
    noise = pl.DataFrame(rng.normal(size=(600, 12))).with_columns(defaulted=rng.random(600) < 0.08)
    report = run(noise).report
    assert {("overfit", None), ("too_few_defaults", None), ("weak_model", None)} <= codes(report.warnings)
    assert not run(random_book(0, 8000).drop("noise"), special_values=[-999]).report.warnings


def test_held_out_pds_come_from_fits_that_never_saw_the_row():
    trained = run(validation={"folds": 3})
    held_out = trained.held_out
    for fold in range(3):
        inside = held_out.folds == fold
        assert (
            held_out.pds[inside].tolist()
            == Scorer(run(BOOK.filter(~inside)).model).predict(BOOK.filter(inside)).tolist()
        )
    by_fold = pl.DataFrame({"fold": held_out.folds, "defaulted": held_out.defaulted, "pd": held_out.pds})
    assert trained.report.metrics.validation.gini == pytest.approx(gini_within_folds(by_fold))


def test_no_group_is_on_both_sides():
    book = BOOK.with_columns(household=np.arange(1500) // 4)
    trained = run(book, validation={"method": "group", "column": "household"})
    assert book.with_columns(fold=trained.held_out.folds).group_by("household").n_unique()["fold"].max() == 1
    assert "household" not in Scorer(trained.model).names


@pytest.mark.parametrize("split", [{"test_from": "2020-10-01"}, {"test_share": 0.25}])
def test_validation_by_time_tests_the_later_loans(split):
    book = BOOK.with_columns(opened=pl.Series([datetime.date(2020, 1 + at % 12, 1) for at in range(1500)]))
    held_out = run(book, validation={"method": "time", "column": "opened", **split}).held_out
    late = np.arange(1500) % 12 >= 9
    assert held_out.rows.tolist() == np.flatnonzero(late).tolist()
    assert held_out.pds.tolist() == Scorer(run(BOOK.filter(~late)).model).predict(BOOK.filter(late)).tolist()


def test_a_second_dataset_without_defaults_gives_a_null_gini_and_a_reason():
    report = run(test_frame=random_book(1).filter(defaulted=0), validation={"method": "dataset"}).report
    assert report.metrics.validation.gini is None
    assert ("one_class", None) in codes(report.warnings)


def test_rows_that_are_counts_are_divided_among_the_folds():
    summed = three_groups().group_by("x", "defaulted", maintain_order=True).len()
    trained = run(summed, weight_column="len", weights_are_counts=True, validation={"folds": 5})
    assert np.bincount(trained.held_out.folds, trained.held_out.weights).tolist() == [40] * 5
    assert trained.report.metrics.validation.defaults == 20
    assert trained.report.metrics.validation.gini > 0.4


def test_one_worker_and_two_give_the_same_result():
    book = BOOK.with_columns(weight=np.arange(1500) % 3 + 0.5)
    alone = run(book, kind="scorecard", weight_column="weight")
    with joblib.parallel_config(n_jobs=2):
        together = run(book, kind="scorecard", weight_column="weight")
    assert (together.model, together.report) == (alone.model, alone.report)


@pytest.mark.parametrize(
    ("settings", "code"),
    [
        ({"target": "bad"}, "unknown_column"),
        ({"exclude": ["nose"]}, "unknown_column"),
        ({"features": {"kind": {"shape": "rising"}}}, "not_a_number"),
        ({"weight_column": "down"}, "invalid_weight"),
        ({"include": []}, "no_features"),
        ({"validation": {"method": "group", "column": "up"}}, "missing_split_value"),
        ({"validation": {"method": "time", "column": "bowl", "test_from": 99}}, "empty_split"),
    ],
)
def test_unusable_settings_are_refused(settings, code):
    with pytest.raises(InputError) as refusal:
        run(**settings)
    assert refusal.value.code == code


def test_the_synthetic_book_has_about_one_default_in_a_hundred():
    assert 0.007 < mortgage_book()["defaulted"].mean() < 0.013


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(("preset", "least_gini", "most_rows"), [("compact", 0.59, 70), ("detailed", 0.6045, 400)])
def test_accuracy_on_public_data(preset, least_gini, most_rows):
    """On these folds optbinning 1.0.0 averages 0.584, with 148 rows."""
    scorecard = ScorecardClassifier(preset=preset)
    ginis = []
    sizes = []
    for name, (target, default, drop) in PUBLIC_BOOKS.items():
        book = pl.read_csv(public_file(f"{name}.csv"), infer_schema_length=None)
        X, y = book.drop(target, *drop), (book[target] == default).to_numpy()
        folds = public_folds(name)
        for test in (folds == fold for fold in range(5)):
            pds = scorecard.fit(X.filter(~test), y[~test]).predict_pd(X.filter(test))
            ginis.append(2 * roc_auc_score(y[test], pds) - 1)
            sizes.append(sum(len(table.values) for table in scorecard.model_.tables))
    assert np.mean(ginis) >= least_gini
    assert np.mean(sizes) <= most_rows


def test_a_coarse_model_is_not_marked_down_for_its_ties():
    metrics = run(three_groups()).report.metrics
    assert metrics.validation.gini == pytest.approx(metrics.train.gini, abs=0.03)


def test_validating_on_training_rows_is_pointed_out():
    for test_frame, expected in ((BOOK.head(500), True), (random_book(1, 500), False)):
        report = run(test_frame=test_frame, validation={"method": "dataset"}).report
        assert (("validated_on_training_rows", None) in codes(report.warnings)) == expected


@pytest.mark.parametrize("weight", [1 / 1500, 2000])
def test_weights_on_an_odd_scale_are_pointed_out(weight):
    assert ("weight_scale", None) in codes(run(BOOK.with_columns(w=weight), weight_column="w").report.warnings)


def test_dates_written_as_numbers_are_left_out():
    book = BOOK.with_columns(day=20210301 + np.arange(1500) % 28, month=202101 + np.arange(1500) % 12)
    assert {("date", "day"), ("date", "month")} <= codes(run(book).report.warnings)


@pytest.mark.parametrize("kind", ["scorecard", "logistic", "isotonic"])
def test_a_declared_order_of_categories_is_kept(kind):
    book = book_of(("A", 980, 20), ("B", 700, 300), ("C", 900, 100), ("D", 400, 600))
    scorer = Scorer(run(book, kind=kind, features={"x": {"order": list("ABCD")}}, validation={"folds": 2}).model)
    assert scorer.predict({"x": list("ABCD")}) == pytest.approx([0.02, 0.2, 0.2, 0.6], abs=0.005)
    with pytest.raises(InputError, match="lacks 'D'"):
        run(book, features={"x": {"order": list("ABC")}})


def test_points_that_run_against_raw_rates_are_pointed_out():
    cells = [(0, "p", 800, 40), (0, "q", 200, 2), (1, "p", 100, 100), (1, "q", 700, 300)]
    book = pl.concat(book_of((a, goods, bads)).with_columns(b=pl.lit(b)) for a, b, goods, bads in cells)
    assert ("against_raw_rates", "b") in codes(
        run(book, kind="scorecard", preset="detailed", validation={"folds": 2}).report.warnings
    )


@pytest.mark.parametrize(("defaults_if_missing", "is_warned"), [(10, True), (80, False), (300, False)])
def test_a_missing_value_that_beats_every_stated_one_is_warned_of(defaults_if_missing, is_warned):
    book = book_of(("owner", 920, 80), ("tenant", 800, 200), (None, 1000 - defaults_if_missing, defaults_if_missing))
    assert (("missing_scores_best", "x") in codes(run(book).report.warnings)) == is_warned
