"""Training with derived features: equal to training on the same values as columns, and no way round the checks."""

import csv
import io
import math
import pickle
import warnings
from functools import cache

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import ValidationError
from sklearn.base import clone

from creditgate_models import (
    Candidate,
    Edits,
    InputError,
    IsotonicClassifier,
    Model,
    ScorecardClassifier,
    Scorer,
    StudySettings,
    TrainingSettings,
    WoeLogisticClassifier,
    adjust_model,
    compare,
    export_points,
    import_points,
    inspect_book,
    list_changes,
    rank_features,
    train,
)
from creditgate_models.adjustment.changes import score_alike, unchanged_features
from creditgate_models.scoring.derived import MAX_DERIVED, Calculator
from creditgate_models.scoring.model import derivation_of
from creditgate_models.training.assessment import assess
from tests.support.data import public_file
from tests.support.ingredients import FORMULAS, NO_INCOME, as_sent, ingredient_book, precomputed

BOOK = ingredient_book()
LTV = {"ltv": "loan / value"}
ESTIMATORS = {"scorecard": ScorecardClassifier, "logistic": WoeLogisticClassifier, "isotonic": IsotonicClassifier}


def settings_of(**given):
    return TrainingSettings(**{"target": "defaulted", "kind": "logistic", "validation": {"folds": 2}} | given)


def without_derivation(model):
    return model.model_copy(update={"inputs": (), "derived": ()})


def codes_of(notices, name):
    return [notice.code for notice in notices if notice.feature == name]


@cache
def scorecard():
    """It scores three derived features and `job`, and does not use `monthly`."""
    given = settings_of(kind="scorecard", derived=FORMULAS, include=["ltv", "days", "is_stretched", "job"])
    return given, train(BOOK, given)


@pytest.mark.parametrize("kind", ESTIMATORS)
@settings(max_examples=4)
@given(
    seed=st.integers(0, 1000),
    names=st.lists(st.sampled_from(list(FORMULAS)), unique=True),
    exclude=st.lists(st.sampled_from(["loan", "value", "income", "job", "ltv"]), unique=True),
)
def test_the_model_equals_one_trained_on_precomputed_columns(kind, seed, names, exclude):
    book = ingredient_book(seed, 800)
    derived = {name: FORMULAS[name] for name in [*names, "ltv"]}
    shared = {"kind": kind, "exclude": exclude, "selection": {"count": 2} if kind == "isotonic" else None}
    trained = train(book, settings_of(derived=derived, **shared))
    as_categories = {"band": {"type": "categorical"}} if "band" in derived else {}
    table = precomputed(book, derived)
    plain = train(table, settings_of(features=as_categories, **shared))
    assert without_derivation(trained.model) == plain.model
    assert trained.held_out.pds.tolist() == plain.held_out.pds.tolist()

    scorer = Scorer(Model.model_validate_json(trained.model.model_dump_json()))
    pds = Scorer(plain.model).predict(table).tolist()
    assert scorer.predict(book).tolist() == pds
    singly = [scorer.score(as_sent(row)).pd for row in book.head(150).iter_rows(named=True)]
    assert singly == pytest.approx(pds[:150], rel=1e-13)


def test_held_out_pds_are_those_of_single_applications():
    other = ingredient_book(1, 300)
    given = settings_of(derived=FORMULAS, validation={"method": "dataset"})
    trained = train(BOOK, given, test_frame=other)
    assert {"ltv", "days"} <= set(Scorer(trained.model).names)
    singly = [Scorer(trained.model).score(as_sent(row)).pd for row in other.iter_rows(named=True)]
    assert trained.held_out.pds.tolist() == pytest.approx(singly, rel=1e-13)
    repeated = train(BOOK, given, test_frame=BOOK.head(300))
    assert "validated_on_training_rows" in codes_of(repeated.report.warnings, None)


def test_the_order_of_the_setting_does_not_matter():
    given, trained = scorecard()
    backwards = settings_of(kind="scorecard", derived=dict(reversed(FORMULAS.items())), include=given.include)
    assert backwards.model_dump_json() == given.model_dump_json()
    assert train(BOOK, backwards).model.model_dump_json() == trained.model.model_dump_json()


def test_a_chain_of_the_most_features_is_ordered_and_one_more_is_refused():
    chain = {f"a{number:03}": f"a{number + 1:03} + 1" for number in range(MAX_DERIVED - 1)}
    chain[f"a{MAX_DERIVED - 1:03}"] = "loan / value"
    model = train(BOOK, settings_of(derived=chain, include=["a000"])).model
    assert [feature.name for feature in model.derived] == sorted(chain, reverse=True)
    assert Scorer(model).feature_values({"loan": 1, "value": 2})["a000"] == MAX_DERIVED - 0.5
    with pytest.raises(ValidationError, match=f"at most {MAX_DERIVED}"):
        settings_of(derived=chain | LTV)


def test_without_derived_features_nothing_new_is_stored():
    given = settings_of(derived={}, include=["loan", "job"])
    trained = train(BOOK, given)
    for record in (given, trained.model, trained.report, trained.report.features[0]):
        assert record.model_dump().keys().isdisjoint({"derived", "inputs", "expression"})


def test_the_report_has_the_formulas_and_what_callers_send():
    _, trained = scorecard()
    report = trained.report
    assert {feature.name: feature.expression for feature in report.derived} == FORMULAS
    assert [table.expression for table in report.features] == [FORMULAS.get(table.name) for table in report.features]
    sent = {entry.name: entry.type for entry in report.inputs}
    assert sent.items() >= {"loan": "number", "value": "number", "opened": "date", "job": "text"}.items()
    assert "income" not in sent


@pytest.mark.parametrize(
    ("derived", "field", "words"),
    [
        ({"ltv": "loan / vlaue"}, "derived.ltv", "Position 8: .*Did you mean value"),
        (LTV | {"a": "2 * lvt"}, "derived.a", "Position 5: .*Did you mean ltv"),
        ({"loans": "2 * loanss"}, "derived.loans", "'loanss' is not a known name"),
        ({"a": "z + 1", "z": "loan / job"}, "derived.z", "Position"),
        ({"a": "loan + A"}, "derived.a", "Position 8: .*'a' uses 'a'"),
        ({"a": "b", "b": "c", "c": "loan * b"}, "derived.c", "Position 8: .*'c' uses 'b', which uses 'c'"),
        ({"a": "loan * Defaulted"}, "derived.a", "Position 8: 'defaulted' is the target"),
        ({"a": "loan * weight"}, "derived.a", "Position 8: 'weight' is the column of weights"),
        ({"a": "1 + 2"}, "derived.a", "reads no column"),
        ({"a": "COALESCE(opened, applied)"}, "derived.a", "gives a date"),
        ({"a": "loan * pd"}, "derived.a", "'pd' is not a known name"),
        ({"a": ""}, "derived.a", "Position 1"),
        ({"LOAN": "value"}, "derived.LOAN", "the name of the column 'loan'"),
        ({"Score": "value"}, "derived.Score", "a decision's score"),
        ({"a": "loan", "A": "value"}, "derived.a", "the derived feature 'A'"),
        ({"a\0": "loan"}, "derived.a\0", "printable"),
        ({"": "loan"}, "derived.", "1 to 100"),
    ],
)
def test_a_mistake_is_refused_with_its_place(derived, field, words):
    with pytest.raises(InputError, match=words) as raised:
        train(BOOK.with_columns(weight=1), settings_of(derived=derived, weight_column="weight"))
    assert raised.value.field == field


def test_a_derived_feature_has_no_other_role_and_a_category_has_no_edges():
    for mistake, field in [
        ({"weight_column": "ltv"}, "weight_column"),
        ({"target": "is_stretched"}, "target"),
        ({"features": {"band": {"edges": [1.5]}}}, "features.band"),
    ]:
        with pytest.raises(InputError) as raised:
            train(BOOK, settings_of(derived=FORMULAS, **mistake))
        assert raised.value.field == field


def test_settings_apply_to_derived_features_and_to_excluded_ingredients():
    features = {
        "LTV": {"edges": [0.6, 0.9], "label": "loan-to-value"},
        "value": {"range": [1, None], "special_values": [0]},
    }
    trained = train(BOOK, settings_of(derived=LTV, include=["Ltv"], features=features))
    assert trained.model.feature("ltv").edges == (0.6, 0.9)
    loan, value = trained.model.inputs
    assert (value.range, value.special_values) == ((1, None), (0,))
    assert value.training_range.least == BOOK.filter(pl.col("value") > 0)["value"].min()
    assert loan.training_range.most == BOOK["loan"].max()
    assert "unused_setting" not in [notice.code for notice in trained.report.warnings]


def test_an_ingredient_outside_its_range_is_warned_of_once():
    for include in (["ltv"], ["ltv", "loan"]):
        given = settings_of(derived=LTV, include=include, features={"loan": {"range": [0, 200_000]}})
        assert codes_of(train(BOOK, given).report.warnings, "loan").count("rows_outside_range") == 1


@pytest.mark.parametrize(
    ("code", "declared"),
    [
        (NO_INCOME, {}),
        (365_243_000, {}),
        (7, {"special_values": [7]}),
        (7, {"missing_values": [7]}),
        (math.inf, {"special_values": [math.inf]}),
        ("no file", {"features": {"income": {"special_values": ["no file"]}}}),
    ],
)
def test_a_code_never_enters_a_ratio(code, declared):
    incomes = [code if income == NO_INCOME else income for income in BOOK["income"]]
    book = BOOK.to_dict() | {"income": incomes}
    given = settings_of(derived={"monthly": FORMULAS["monthly"]}, include=["monthly"], **declared)
    monthly = inspect_book(book, given).column("monthly")
    expected = precomputed(BOOK)["monthly"]
    assert (monthly.missing, monthly.minimum, monthly.maximum) == (
        expected.null_count(),
        expected.min(),
        expected.max(),
    )
    trained = train(book, given)
    assert (
        Calculator(derivation_of(trained.model), ["monthly"]).values({"loan": 1000, "income": code})["monthly"] is None
    )
    assert codes_of(trained.report.warnings, "income") == ([] if declared else ["sentinel"])
    assert "unused_setting" not in codes_of(trained.report.warnings, None)


@pytest.mark.parametrize("setting", ["special_values", "missing_values"])
def test_a_computed_number_is_no_code(setting):
    derived = {"step": "CASE WHEN loan / value > 0.8 THEN 1 ELSE -1 END"}
    step = train(BOOK, settings_of(derived=derived, include=["step"], **{setting: [-1]})).model.feature("step")
    assert (step.intervals, step.size) == (2, 2)
    assert step.locate([-1, 1]).tolist() == [0, 1]


def test_percent_signs_and_dates_as_text_are_read():
    book = BOOK.with_columns(pl.col("opened", "applied").cast(pl.String), rate=pl.format("{}%", pl.col("loan") % 17))
    derived = {"days": FORMULAS["days"], "interest": "loan * rate"}
    inputs = {
        entry.name: entry for entry in train(book, settings_of(derived=derived, include=list(derived))).model.inputs
    }
    assert inputs["rate"].training_range.percentage
    assert inputs["rate"].training_range.most == 0.16
    assert inputs["opened"].type == "date"


def test_a_category_that_no_loan_has_is_warned_of():
    derived = {"is_employed": "job IN ('STAFF', 'onw')", "band": FORMULAS["band"]}
    (notice,) = inspect_book(BOOK, settings_of(derived=derived, include=list(derived))).warnings
    assert (notice.code, notice.feature) == ("unknown_category", "is_employed")
    assert notice.message.startswith("No loan has 'onw' for 'job'.")


def test_rows_without_an_outcome_are_not_read():
    junk = BOOK.head(1).with_columns(loan=math.inf, defaulted=None)
    given = settings_of(derived=LTV, include=["ltv"])
    assert train(pl.concat([junk, BOOK], how="vertical_relaxed"), given).model == train(BOOK, given).model


@cache
def suspect_book():
    rng = np.random.default_rng(3)
    is_recovered = BOOK["defaulted"].to_numpy() * (rng.random(len(BOOK)) < 0.5)
    return BOOK.with_columns(
        loan_id=pl.int_range(len(BOOK)) + 10_001,
        copy="defaulted",
        recovery=is_recovered * rng.uniform(1, 50, len(BOOK)),
        paid_off=pl.when(pl.col("defaulted") == 1).then("applied"),
    )


@pytest.mark.parametrize("ingredients_are_candidates", [True, False])
@pytest.mark.parametrize(
    ("formula", "keep", "codes", "is_left_out"),
    [
        ("loan + copy", False, ["leak"], True),
        ("loan + copy", True, ["likely_leak"], False),
        ("loan + recovery", False, ["likely_leak"], False),
        ("inner_sum / value", False, ["likely_leak"], False),
        ("CASE WHEN paid_off IS NULL THEN loan ELSE loan + 1 END", True, ["likely_leak"], False),
        ("loan_id / 7", False, ["identifier"], True),
        ("loan_id / 7", True, [], False),
        ("loan_id / value", False, ["likely_identifier"], False),
        ("DAYS_BETWEEN(DATE '2019-06-01', applied) / 7", False, ["date"], True),
        ("DAYS_BETWEEN(DATE '2019-06-01', applied) / loan", False, ["likely_time"], False),
        ("YEARS_BETWEEN(opened, applied)", False, [], False),
    ],
)
def test_arithmetic_launders_nothing(formula, keep, codes, is_left_out, ingredients_are_candidates):
    given = settings_of(
        derived={"made": formula, "inner_sum": "loan + recovery"},
        include=None if ingredients_are_candidates else ["made", "job"],
        features={"made": {"keep": keep}},
    )
    made = inspect_book(suspect_book(), given).column("made")
    assert [finding.code for finding in made.findings] == codes
    assert (made.use == "left_out") == is_left_out


def test_an_inherited_leak_reaches_the_report_of_a_trained_and_of_an_imported_model():
    given = settings_of(derived={"made": "(loan + recovery) / value"}, include=["made"])
    trained = train(suspect_book(), given)
    assessed = assess(trained.model, suspect_book(), "defaulted")
    assert assessed.report.metrics.train == trained.report.metrics.train
    for report in (trained.report, assessed.report):
        (leak,) = (notice for notice in report.warnings if notice.code == "likely_leak")
        assert (leak.feature, "'recovery'" in leak.message) == ("made", True)


def test_an_inspection_lists_derived_features_and_its_settings_train_the_same_model():
    given = settings_of(derived=FORMULAS, exclude=["income", "band"])
    inspection = inspect_book(BOOK, given)
    band = inspection.column("band")
    assert (band.expression, band.type, band.use) == (FORMULAS["band"], "categorical", "excluded")
    assert inspection.settings["features"]["income"] == {"special_values": [NO_INCOME]}
    assert train(BOOK, TrainingSettings(**inspection.settings)).model == train(BOOK, given).model


def test_a_ranking_and_a_comparison_find_the_ratio():
    include = ["loan", "value", "ltv"]
    ranking = rank_features(BOOK, TrainingSettings(target="defaulted", kind="logistic", derived=LTV, include=include))
    assert ranking.selected[0] == "ltv"
    candidates = [Candidate(name="with", include=include), Candidate(name="without", derived={}, include=include[:2])]
    study = StudySettings(target="defaulted", kind="logistic", derived=LTV, candidates=candidates, folds=2)
    study = StudySettings.model_validate_json(study.model_dump_json(exclude_unset=True))
    result = compare(BOOK, study)
    assert result.comparison.models[0].name == "with"
    assert result.candidates["without"].trained.model.derived == ()


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("kind", ESTIMATORS)
def test_an_estimator_gives_the_model_of_training(kind):
    X = BOOK.drop("defaulted")
    parameters = {"derived": FORMULAS, "selection": {"count": 2}, "features": {"LTV": {"shape": "rising"}}}
    fitted = clone(ESTIMATORS[kind](**parameters)).fit(X, BOOK["defaulted"])
    assert fitted.model_ == train(BOOK, settings_of(kind=kind, **parameters)).model
    assert fitted.feature_names_in_.tolist() == X.columns
    assert "ltv" in fitted.impacts(X)

    pandas = pytest.importorskip("pandas")
    frame = pandas.DataFrame(X.to_dict(as_series=False)).astype({"opened": "datetime64[ns]"})
    assert clone(fitted).fit(frame, BOOK["defaulted"].to_list()).model_ == fitted.model_
    assert pickle.loads(pickle.dumps(fitted)).predict_pd(frame).tolist() == fitted.predict_pd(X).tolist()


def test_an_estimator_derives_from_a_matrix_and_without_screening_finds_no_codes():
    X = BOOK.select("loan", "income").to_numpy()
    with warnings.catch_warnings(action="ignore"):
        for screen, codes in [(True, (NO_INCOME,)), (False, ())]:
            fitted = WoeLogisticClassifier(derived={"share": "x0 / x1"}, screen=screen).fit(X, BOOK["defaulted"])
            assert fitted.model_.inputs[1].special_values == codes
            assert fitted.predict_pd(X).tolist() == fitted.predict_pd({"x0": X[:, 0], "x1": X[:, 1]}).tolist()


def test_an_estimator_that_was_saved_without_the_parameter_derives_nothing():
    old = WoeLogisticClassifier()
    del old.derived
    assert clone(pickle.loads(pickle.dumps(old))).get_params()["derived"] is None


def test_a_refit_equals_one_on_precomputed_columns():
    given, trained = scorecard()
    edits = Edits(features={"ltv": {"edges": [0.5, 0.7, 1.0]}}, drop=["job"], refit=True)
    adjusted = adjust_model(trained.model, edits, BOOK, given).model
    plain = adjust_model(without_derivation(trained.model), edits, precomputed(BOOK), settings_of(kind="scorecard"))
    assert without_derivation(adjusted) == plain.model
    assert (adjusted.inputs, adjusted.derived) == (trained.model.inputs, trained.model.derived)


def test_the_points_table_shows_the_formulas_and_a_round_trip_keeps_them():
    _, trained = scorecard()
    rows = list(csv.DictReader(io.StringIO(export_points(trained.model, trained.report, format="csv").decode())))
    formulas = {row["bin"]: row for row in rows if row["feature"] == "(formula)"}
    assert "ltv = loan / value" in formulas
    assert not any(formula.startswith("monthly") for formula in formulas)
    for table in (rows, [row for row in rows if row["feature"] != "(formula)"]):
        back = import_points(table)
        assert (back.model, back.warnings) == (trained.model, ())

    formulas["ltv = loan / value"]["bin"] = "ltv = value / loan"
    edited = import_points(rows)
    assert edited.model == trained.model
    assert [notice.code for notice in edited.warnings] == ["ignored_edit"]


def test_another_formula_or_another_reading_is_a_change():
    model = scorecard()[1].model
    text = model.model_dump_json()
    inverted = Model.model_validate_json(text.replace("loan / value", "value / loan"))
    assert [change.text for change in list_changes(model, inverted)] == [
        "The formula of 'ltv' went from 'loan / value' to 'value / loan'."
    ]
    inputs = [
        entry.model_copy(update={"special_values": (0.0,)}) if entry.name == "loan" else entry for entry in model.inputs
    ]
    recoded = model.model_copy(update={"inputs": tuple(inputs)})
    assert [change.feature for change in list_changes(model, recoded)] == ["loan"]
    for other in (inverted, recoded):
        assert not score_alike(model, other)
        assert unchanged_features(model, other) == set(Scorer(model).names) - {"ltv", "is_stretched"}


def test_the_combined_loan_to_value_of_hmeq():
    book = pl.read_csv(public_file("hmeq.csv"), infer_schema_length=None)
    given = {"target": "BAD", "include": ["cltv", "DELINQ"], "features": {"cltv": {"edges": [0.6, 0.9, 1.05]}}}
    trained = train(book, settings_of(derived={"cltv": "(LOAN + MORTDUE) / VALUE"}, **given))
    ratios = (book["LOAN"].to_numpy() + book["MORTDUE"].to_numpy()) / book["VALUE"].to_numpy()
    *_, highest, missing = next(table for table in trained.report.features if table.name == "cltv").bins
    assert (highest.count, highest.defaults) == ((ratios >= 1.05).sum(), book["BAD"].to_numpy()[ratios >= 1.05].sum())
    assert missing.count == np.isnan(ratios).sum()
    assert trained.model.input_names == ["DELINQ", "LOAN", "MORTDUE", "VALUE"]
