"""Training with declined applications: by explored loans' real outcomes, and by an assumed odds factor."""

import functools
import pickle

import numpy as np
import polars as pl
import pytest
from pydantic import ValidationError
from scipy import special
from sklearn.metrics import roc_auc_score

from creditgate_models import Declined, InputError, Scorer, TrainingSettings, rank_features, train
from creditgate_models.training import assumed
from creditgate_models.training.report import TrainingReport

KINDS = ["scorecard", "logistic", "isotonic"]
ASSUMING = {"column": "declined", "odds_factor": 3}
EXPLORING = {"column": "declined", "probability_column": "chance"}
BOTH = ASSUMING | EXPLORING


@functools.cache
def applicants(rows=3000, share=0.25, seed=0):
    """A policy declines 30% on x and on a hidden risk. `truth` has the outcomes that a lender does not see."""
    rng = np.random.default_rng(seed)
    x, z, hidden = rng.normal(size=(3, rows))
    truth = rng.random(rows) < special.expit(-1.6 + 0.9 * x + 0.6 * z + 0.6 * hidden)
    declined = x + hidden > 0.74
    booked = ~declined | (rng.random(rows) < share)
    columns = {
        "x": x.round(2),
        "z": z.round(2),
        "declined": declined,
        "chance": np.where(declined, share, np.nan),
        "bad": np.where(booked, truth, np.nan),
        "truth": truth.astype(int),
        "month": rng.integers(1, 13, rows),
        "customer": rng.integers(0, rows // 3, rows),
    }
    return pl.DataFrame(columns, nan_to_null=True)


def trained_on(book, declined, *, test_frame=None, declined_frame=None, **settings):
    defaults = {"kind": "logistic", "include": ["x", "z"], "validation": {"folds": 2}}
    settings = TrainingSettings(target="bad", declined=declined, **defaults | settings)
    return train(book, settings, test_frame=test_frame, declined_frame=declined_frame)


def cells(*rows):
    """From (grade, declined, chance, outcome, number of rows)."""
    names = ["grade", "declined", "chance", "bad"]
    return pl.DataFrame(
        [row[:4] for row in rows for _ in range(row[4])], schema=names, orient="row", infer_schema_length=None
    )


def on_cells(book, declined, **settings):
    return trained_on(book, declined, **{"include": ["grade"], "kind": "isotonic"} | settings)


def codes(trained):
    return [notice.code for notice in trained.report.warnings]


def pd_of(trained, grade):
    return Scorer(trained.model).score({"grade": grade}).pd


# The accepted default at 10% in grade A, and at 20% in grade B.
ACCEPTED = (("A", 0, None, 1, 40), ("A", 0, None, 0, 360), ("B", 0, None, 1, 40), ("B", 0, None, 0, 160))
# A tenth of 1,000 declined were explored, and half of those defaulted.
EXPLORED = (("B", 1, 0.1, 1, 50), ("B", 1, 0.1, 0, 50), ("B", 1, 0.1, None, 900))


@pytest.mark.parametrize(("kind", "tolerance"), [("isotonic", 1e-6), ("logistic", 1e-3), ("scorecard", 0.015)])
def test_assumed_outcomes_have_the_stated_odds(kind, tolerance):
    # Odds of 1/4, times 3, are a PD of 3/7.
    trained = on_cells(cells(*ACCEPTED, ("B", 1, None, None, 700)), ASSUMING, kind=kind)
    assert pd_of(trained, "B") == pytest.approx((40 + 300) / 900, abs=tolerance)
    assert pd_of(trained, "A") == pytest.approx(0.1, abs=tolerance)
    assert trained.report.metrics.validation.default_rate == pytest.approx(80 / 600)
    assert [(row.count, row.defaults) for row in trained.report.features[0].bins[:2]] == [(400, 40), (200, 40)]


def test_the_sensitivity_table_follows_from_the_odds():
    report = on_cells(cells(*ACCEPTED, ("B", 1, None, None, 700)), ASSUMING).report.declined
    assert [(row.odds_factor, row.is_chosen) for row in report.sensitivity] == [
        (None, False), (1, False), (2, False), (3, True), (4, False),
    ]  # fmt: skip
    for row in report.sensitivity:
        factor = row.odds_factor or 1
        expected = (40 + 700 * factor / (4 + factor)) / 900
        assert row.declined_mean_pd == pytest.approx(expected, abs=1e-6)
        assert row.mean_pd == pytest.approx((40 + 900 * expected) / 1300, abs=1e-6)
        assert row.swapped_share == 0
    assert "700 declined rows, at 3 times" in report.assumption
    assert "booked loans only" in report.validation
    assert (report.covered_share, report.explored_odds_factor) == (0, None)


def test_a_factor_that_reverses_two_grades_swaps_their_applicants():
    # The 400 riskiest of 1,000 are the 200 of B and a quarter of A, or else half of A.
    report = on_cells(cells(*ACCEPTED, ("A", 1, None, None, 400)), ASSUMING | {"odds_factor": 20}).report.declined
    assert report.sensitivity[0].swapped_share == pytest.approx(0.4)


def test_explored_loans_weigh_one_in_the_fit_and_more_in_estimates():
    book = cells(*ACCEPTED, *EXPLORED, ("B", 1, None, 0, 10), ("A", 0, None, None, 7))
    trained = on_cells(book, EXPLORING)
    report = trained.report.declined
    assert pd_of(trained, "B") == pytest.approx(90 / 310)
    assert (report.real, report.explored, report.overturned, report.assumed, report.unused) == (710, 100, 10, 0, 907)
    for metrics in (trained.report.metrics.train, trained.report.metrics.validation):
        assert (metrics.loans, metrics.defaults) == pytest.approx((1610, 580))
    assert report.default_rate.value == pytest.approx(580 / 1610)
    assert report.explored_odds_factor.value == pytest.approx(170 / 40)  # Even odds, against the booked 40 to 170.
    assert report.covered_share == 1
    assert "all applicants" in report.validation
    assert trained.applicants.counts.tolist() == [407, 1210]
    assert trained.applicants.bin_counts[0].tolist() == [407, 1210, 0]
    assert [notice.message for notice in trained.report.warnings if notice.code == "missing_target"] == [
        "Left out for want of an outcome: 7 rows."
    ]


def test_intervals_count_the_explored_loans_and_not_their_weights():
    trained = on_cells(cells(*ACCEPTED, *EXPLORED), EXPLORING)
    weights, defaulted = trained.held_out.weights, trained.held_out.defaulted
    rate = trained.report.declined.default_rate
    error = np.sqrt(np.sum((weights * (defaulted - rate.value)) ** 2)) / weights.sum()
    assert rate.upper - rate.lower == pytest.approx(2 * 1.96 * error, rel=0.02)
    riskiest = trained.report.metrics.train.calibration[-1]
    assert riskiest.default_rate.upper - riskiest.default_rate.lower > 0.15  # For 1,200 loans it would be 0.06.
    factor = trained.report.declined.explored_odds_factor
    assert np.log(factor.upper / factor.value) == pytest.approx(1.96 * np.sqrt(1 / 50 + 1 / 50), rel=1e-3)


def test_a_factor_multiplies_odds_that_no_explored_loan_has_moved():
    trained = on_cells(cells(*ACCEPTED, *EXPLORED), BOTH | {"odds_factor": 2})
    assert pd_of(trained, "B") == pytest.approx((40 + 50 + 900 / 3) / 1200)
    assert "odds_factor_contradicted" in codes(trained)
    assert any("dilutes the evidence of 100 explored loans" in warning.message for warning in trained.report.warnings)
    assert "odds_factor_contradicted" not in codes(on_cells(cells(*ACCEPTED, *EXPLORED), BOTH | {"odds_factor": 4}))


@pytest.mark.parametrize("chance_of_undrawn", [0.1, None])
def test_validation_does_not_stand_for_those_that_exploration_cannot_reach(chance_of_undrawn):
    book = cells(*ACCEPTED, *EXPLORED[:2], ("B", 1, chance_of_undrawn, None, 900), ("B", 1, None, None, 3000))
    report = on_cells(book, EXPLORING).report.declined
    assert report.covered_share == pytest.approx(0.25)
    assert "about 25% of the declined" in report.validation


@pytest.mark.parametrize("kind", KINDS)
def test_exploration_alone_gives_the_model_of_the_real_outcomes(kind):
    book = applicants()
    plain = trained_on(book, None, kind=kind)
    trained = trained_on(book, EXPLORING, kind=kind)
    assert trained.model == plain.model
    assert trained.held_out.pds.tolist() == plain.held_out.pds.tolist()
    assert plain.applicants is None
    assert "declined" not in plain.report.model_dump()
    assert "declined" not in TrainingSettings(target="bad").model_dump()


def test_weighted_figures_are_near_the_truth_on_all_applicants():
    book = applicants(30_000)
    trained = trained_on(book, EXPLORING)
    true_gini = 2 * roc_auc_score(book["truth"], Scorer(trained.model).predict(book)) - 1
    lower, upper = trained.report.metrics.validation.gini_interval
    rate = trained.report.declined.default_rate
    assert lower < true_gini < upper
    assert rate.lower < book["truth"].mean() < rate.upper
    assert book["bad"].mean() < rate.lower
    assert "few_explored_loans" not in codes(trained)
    assert "few_explored_loans" in codes(trained_on(applicants(share=0.05), EXPLORING))


METHODS = ["out_of_fold", "group", "time", "dataset"]
VALIDATIONS = [
    {"folds": 2},
    {"method": "group", "column": "customer", "folds": 2},
    {"method": "time", "column": "month"},
    {"method": "dataset"},
]


def weighted_case(validation):
    """A book with the rows that lack an outcome last, and settings with weights and a derived feature."""
    book = applicants(1500).with_columns(weight=pl.col("month") % 3).sort(pl.col("bad").is_null(), maintain_order=True)
    test_frame = applicants(1500, seed=1).with_columns(weight=1) if validation.get("method") == "dataset" else None
    return book, {
        "validation": validation,
        "test_frame": test_frame,
        "weight_column": "weight",
        "derived": {"total": "x + z"},
        "include": ["total", "z"],
    }


@pytest.mark.parametrize("validation", VALIDATIONS, ids=METHODS)
@pytest.mark.parametrize("kind", KINDS)
def test_only_real_outcomes_are_validated_on(kind, validation):
    book, settings = weighted_case(validation)
    trained = trained_on(book, BOTH, kind=kind, **settings)
    held_out = trained.held_out
    validated = (book if settings["test_frame"] is None else settings["test_frame"])[held_out.rows]
    assert held_out.defaulted.tolist() == validated["bad"].to_list()
    assert held_out.weights.tolist() == (validated["weight"] / validated["chance"].fill_null(1)).to_list()
    pds = Scorer(trained.model).predict(book)
    assert trained.applicants.pds @ trained.applicants.counts == pytest.approx(pds @ book["weight"].to_numpy())
    assert TrainingReport.model_validate_json(trained.report.model_dump_json()) == trained.report


@pytest.mark.parametrize("validation", VALIDATIONS, ids=METHODS)
def test_a_second_table_is_the_same_as_marked_rows(validation):
    book, settings = weighted_case(validation)
    whole = trained_on(book, BOTH, **settings)
    second = book.filter(pl.col("bad").is_null()).drop("bad", "declined").rename(str.upper).to_dicts()
    declined = {"probability_column": "chance", "odds_factor": 3}
    apart = trained_on(book.drop_nulls("bad").drop("declined"), declined, declined_frame=second, **settings)
    assert apart.model == whole.model
    assert apart.report == whole.report


def test_a_second_table_may_write_its_values_otherwise():
    book = cells(*((" AB".index(row[0]), *row[1:]) for row in ACCEPTED))
    settings = {"missing_values": ["unknown", -1]}
    as_numbers = on_cells(book, ASSUMING, declined_frame={"grade": [2, 2, -1] * 100}, **settings)
    as_text = on_cells(book, ASSUMING, declined_frame={"grade": ["2", " 2.0", "unknown"] * 100}, **settings)
    assert as_text.model == as_numbers.model
    assert as_text.applicants.bin_counts[0].tolist() == [400, 400, 100, 0]


@pytest.mark.parametrize("validation", VALIDATIONS[:3], ids=METHODS[:3])
def test_a_fold_is_scored_as_if_its_rows_were_not_in_the_data(validation):
    book = applicants()
    settings = {"selection": {"count": 2}}
    held_out = trained_on(book, BOTH, validation=validation, **settings).held_out
    rows = held_out.rows[held_out.folds == 0]
    others = book.with_row_index().filter(~pl.col("index").is_in(rows))
    if column := validation.get("column"):
        others = others.filter(~pl.col(column).is_in(book[rows][column].to_list()))
    expected = Scorer(trained_on(others, BOTH, **settings).model).predict(book[rows])
    assert held_out.pds[held_out.folds == 0] == pytest.approx(expected)


def test_counted_rows_are_the_same_as_repeated_ones():
    rows = (*ACCEPTED, *EXPLORED)
    counted = cells(*((*row[:4], 1) for row in rows)).with_columns(loans=pl.Series([row[4] for row in rows]))
    summed = on_cells(counted, BOTH, weight_column="loans", weights_are_counts=True)
    repeated = on_cells(cells(*rows), BOTH)
    assert pd_of(summed, "B") == pytest.approx(pd_of(repeated, "B"))
    assert summed.report.metrics.train.gini_interval == pytest.approx(repeated.report.metrics.train.gini_interval)
    for name in ("default_rate", "explored_odds_factor"):
        assert dict(getattr(summed.report.declined, name)) == pytest.approx(
            dict(getattr(repeated.report.declined, name))
        )
    assert "few_explored_loans" not in codes(summed)


def test_assumed_outcomes_are_no_evidence():
    few = (("A", 0, None, 1, 10), ("A", 0, None, 0, 190), ("B", 0, None, 1, 30), ("B", 0, None, 0, 70))
    book = cells(*few, ("A", 1, None, None, 5000), ("B", 1, None, None, 5000))
    trained = on_cells(book, ASSUMING | {"odds_factor": 1}, kind="logistic")
    # The log of an odds ratio has the variance 1/a + 1/b + 1/c + 1/d.
    z = np.log(30 * 190 / (70 * 10)) / np.sqrt(1 / 10 + 1 / 190 + 1 / 30 + 1 / 70)
    assert trained.report.coefficients[1].z == pytest.approx(-z, rel=1e-3)
    assert "too_few_defaults" in codes(trained)


def test_features_are_selected_on_real_outcomes():
    settings = {"selection": {"method": "stepwise"}}
    steps = trained_on(applicants(600), ASSUMING, **settings).report.selection
    assert steps == trained_on(applicants(600), None, **settings).report.selection
    ranking = rank_features(applicants(600), TrainingSettings(target="bad", include=["x", "z"], declined=ASSUMING))
    assert any("declined.odds_factor" in notice.message for notice in ranking.warnings)


def test_a_ranking_leaves_out_a_column_that_the_declined_lack():
    book = applicants(600).with_columns(rate=pl.when(pl.col("bad").is_not_null()).then(pl.col("x") + pl.col("z")))
    settings = {"kind": "logistic", "include": ["x", "z", "rate"], "selection": {"count": 1}}
    assert rank_features(book, TrainingSettings(target="bad", **settings)).selected == ("rate",)
    ranking = rank_features(book, TrainingSettings(target="bad", declined=EXPLORING, **settings))
    trained = trained_on(book, EXPLORING, **settings)
    assert ranking.selected == tuple(feature.name for feature in trained.model.features) != ("rate",)
    assert [notice.feature for notice in ranking.warnings if notice.code == "unknown_for_declined"] == ["rate"]


def test_the_declined_hide_no_leak_and_their_blanks_are_no_feature():
    is_booked = pl.col("bad").is_not_null()
    book = applicants().select(
        "x", "z", "bad", "declined", "chance",
        recovered=(pl.col("bad") * (100 + pl.col("customer"))).fill_null(0),
        rate=pl.when(is_booked).then(pl.col("x") / 100 + 0.05),
        is_bankrupt=~is_booked & (pl.col("z") > 1),
    )  # fmt: skip
    trained = trained_on(book, BOTH, include=None, derived={"margin": "COALESCE(rate, 0) - 0.03"})
    assert {notice.feature: notice.code for notice in trained.report.left_out} == {
        "recovered": "leak",
        "rate": "unknown_for_declined",
        "margin": "unknown_for_declined",
        "is_bankrupt": "constant",
    }
    assert {"unknown_for_declined", "varies_among_declined_only", "assumed_outcomes"} <= set(codes(trained))
    kept = trained_on(book, BOTH, include=["rate"], features={"rate": {"keep": True}})
    assert [feature.name for feature in kept.model.features] == ["rate"]


def test_a_value_that_only_the_declined_have_is_shown_to_lack_loans():
    trained = on_cells(cells(*ACCEPTED, ("C", 1, None, None, 700)), ASSUMING, kind="logistic")
    assert {"points_without_loans", "rests_on_assumption"} <= set(codes(trained))
    unseen = on_cells(cells(*ACCEPTED, *EXPLORED, ("C", 1, None, None, 700)), EXPLORING)
    assert unseen.applicants.bin_counts[0].tolist() == [400, 1200, 700]


@pytest.mark.parametrize(
    ("rows", "declined", "code"),
    [
        ([("B", 1, None, 0, 700)], ASSUMING, "declined_with_outcomes"),
        ([*EXPLORED[:2], ("B", 1, 0.1, 0, 900)], EXPLORING, "too_many_explored"),
        ([("C", 0, None, 1, 3), ("C", 1, None, None, 700)], ASSUMING, "rests_on_assumption"),
        ([], ASSUMING, "unused_setting"),
        ([("B", 1, 0.1, None, 30)], EXPLORING, "unused_setting"),
        ([("B", 1, 0.1, 1, 3), ("B", 1, 0.1, None, 30)], EXPLORING, "few_explored_loans"),
    ],
)
def test_doubtful_data_get_a_warning(rows, declined, code):
    assert code in codes(on_cells(cells(*ACCEPTED, *rows), declined))
    assert code not in codes(on_cells(cells(*ACCEPTED, *EXPLORED), BOTH))


def test_explored_loans_stand_for_the_undrawn_that_the_data_lack():
    assert on_cells(cells(*ACCEPTED, *EXPLORED[:2]), EXPLORING).applicants.counts.tolist() == [400, 1200]


def test_a_book_of_explored_loans_alone_needs_no_base_model():
    book = cells(*((grade, 1, 0.5, bad, count) for grade, _, _, bad, count in ACCEPTED), ("B", 1, 0.5, None, 600))
    trained = on_cells(book, EXPLORING)
    assert [row.odds_factor for row in trained.report.declined.sensitivity] == [None]
    assert "sensitivity_incomplete" in codes(trained)
    with pytest.raises(InputError, match="without its explored loans"):
        on_cells(book, BOTH)


def test_a_validation_dataset_without_the_columns_stands_for_booked_loans():
    test_frame = applicants(seed=1).select("x", "z", "bad")
    trained = trained_on(applicants(), EXPLORING, validation={"method": "dataset"}, test_frame=test_frame)
    assert set(trained.held_out.weights) == {1}
    assert "booked loans only" in trained.report.declined.validation


def test_words_may_mark_the_declined():
    book = cells(*ACCEPTED, ("B", 1, None, None, 700))
    worded = book.with_columns(declined=pl.col("declined").replace_strict({0: "accept", 1: " Decline"}))
    assert on_cells(worded, ASSUMING | {"values": ["decline", "refer"]}).model == on_cells(book, ASSUMING).model


def test_an_assumed_application_weighs_one_loan():
    loans = assumed.Loans({}, np.full(2, np.nan), np.array([1.0, 5.0]))
    rows = assumed.with_assumed_outcomes(loans, np.array([0.2, 0.5]), 4)
    assert rows.bads.tolist() == pytest.approx([0.5, 4, 0, 0])
    assert rows.weights.sum() == pytest.approx(6)


def test_settings_that_were_pickled_without_the_field_open():
    settings = TrainingSettings(target="bad")
    del vars(settings)["declined"]
    assert pickle.loads(pickle.dumps(settings)).declined is None


def changed(row, **values):
    book = applicants().to_dict(as_series=False)
    for name, value in values.items():
        book[name][row] = value
    return book


FIRST_UNBOOKED = int(applicants()["bad"].is_null().arg_max())
FIRST_ACCEPTED = int(applicants()["declined"].arg_min())
SECOND = {"x": [1.0, 2.0], "z": [0.0, 1.0]}
BY_TIME = {"validation": {"method": "time", "column": "month"}}


@pytest.mark.parametrize(
    ("changes", "declined", "arguments", "field", "words"),
    [
        ({"chance": 5}, BOTH, {}, "declined.probability_column", f"Row {FIRST_UNBOOKED + 1}: .*not 5"),
        ({"chance": "often"}, BOTH, {}, "declined.probability_column", "must be a number"),
        ({"declined": False}, BOTH, {}, "declined.probability_column", "Mark explored loans as declined"),
        ({"declined": "maybe"}, BOTH, {}, "declined.values", "Say which value"),
        ({"x": "high"}, BOTH, {}, "x", f"Row {FIRST_UNBOOKED + 1}: "),
        ({"month": None}, BOTH, BY_TIME, "validation.column", "missing in 1 row"),
        ({}, ASSUMING | {"values": "refused"}, {}, "declined.values", "No row has"),
        ({}, ASSUMING | {"column": "absent"}, {}, "declined.column", "no column"),
        ({}, ASSUMING | {"column": "BAD"}, {}, "declined", "one of its own"),
        ({}, {"odds_factor": 2}, {}, "declined.column", "second table"),
        ({}, BOTH, {"derived": {"odd": "chance * 2"}}, "derived.odd", "chance of being explored"),
        ({}, None, {"declined_frame": SECOND}, "declined", "needs the setting"),
        ({}, BOTH, {"declined_frame": {"x": [1]}}, "declined_frame", "lack 'z'"),
        ({}, BOTH, {"declined_frame": SECOND} | BY_TIME, "declined_frame", "lack 'month'"),
        ({}, BOTH, {"declined_frame": SECOND | {"bad": [None, 0]}}, "declined_frame", "Row 2: it has a value"),
        ({}, BOTH, {"declined_frame": SECOND | {"z": [0, "low"]}}, "declined_frame", "Row 2: 'z' must be a number"),
        ({}, BOTH, {"declined_frame": 5}, "declined_frame", "must be a table"),
    ],
)
def test_bad_input_is_refused(changes, declined, arguments, field, words):
    with pytest.raises(InputError, match=words) as raised:
        trained_on(changed(FIRST_UNBOOKED, **changes), declined, **arguments)
    assert raised.value.field == field


def test_an_accepted_row_may_have_a_probability_of_one():
    trained = trained_on(changed(FIRST_ACCEPTED, chance=1), EXPLORING)
    assert trained.report.declined.explored == applicants().drop_nulls("bad")["declined"].sum()


@pytest.mark.parametrize(
    "settings", [{"column": "a"}, {"odds_factor": 0}, {"odds_factor": 200}, {"odds_factor": 2, "values": "no"}]
)
def test_incomplete_settings_are_refused(settings):
    with pytest.raises(ValidationError):
        Declined(**settings)
