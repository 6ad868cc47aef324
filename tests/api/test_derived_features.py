"""Derived features through the service: training, retraining, adjusting, studies, reports and the commands."""

import io
import json
import shlex
import subprocess

import polars as pl
import pytest

from creditgate_models import Model, Scorer
from creditgate_models.synthetic import mortgage_panel
from tests.support.card import decide_all, send_outcomes
from tests.support.in_process import InProcess
from tests.support.ingredients import FORMULAS, NO_INCOME, as_sent, ingredient_book
from tests.support.server import COMMAND, environment, problem

BOOK = ingredient_book()
LTV = {"ltv": "loan / value"}
QUICK = {"kind": "logistic", "validation": {"folds": 2}}
MODEL = "/v1/admin/models/m"


@pytest.fixture
def service(database_url):
    with InProcess(database_url) as server:
        yield server


def model_of(service, number=1):
    return Model.model_validate(service.read(f"{MODEL}/versions/{number}/export", format="json"))


def codes_of(version, name):
    return [notice["code"] for notice in version["warnings"] if notice["feature"] == name]


def test_a_version_computes_its_features_and_retrains_to_the_same_hash(service):
    dataset = service.upload(BOOK)
    version = service.train("m", dataset, derived=FORMULAS, exclude=["loan", "value", "band"], **QUICK)
    assert version["settings"]["derived"] == FORMULAS
    assert {feature["name"]: feature.get("expression") for feature in version["features"]}["ltv"] == "loan / value"

    service.release("m")
    sent_names = [entry["name"] for entry in version["inputs"]]
    assert {"loan", "value", "opened"} <= set(sent_names)
    rows = pl.concat([BOOK.head(3), BOOK.filter(value=0).head(1), BOOK.filter(income=NO_INCOME).head(1)])
    decided = [service.decide("m", as_sent(row))["pd"] for row in rows.select(sent_names).iter_rows(named=True)]
    assert decided == pytest.approx(Scorer(model_of(service)).predict(rows).tolist(), rel=1e-13)

    service.run(f"{MODEL}/retrain", dataset_id=dataset)
    again = service.read(f"{MODEL}/versions/2")
    assert (again["model_hash"], again["settings"]) == (version["model_hash"], version["settings"])


def test_a_mistake_is_refused_before_any_job(service):
    dataset = service.upload(BOOK)
    routes = {
        f"{MODEL}/train": {"dataset_id": dataset},
        f"{MODEL}/comparisons": {"dataset_id": dataset, "candidates": [{"kind": "logistic"}, {}]},
        f"/v1/admin/datasets/{dataset}/feature-rankings": {},
        f"/v1/admin/datasets/{dataset}/inspections": {},
    }
    mistakes = [
        ({"ltv": "loan / vlaue"}, "invalid_expression", "Position 8: 'vlaue' is not a known name. Did you mean value?"),
        ({"ltv": "loan / job"}, "invalid_expression", "Position"),
        ({"ltv": "loan * defaulted"}, "invalid_expression", "is the target"),
        ({"ltv": "a", "a": "ltv"}, "invalid_expression", "made from itself"),
        ({"ltv": "applied"}, "invalid_expression", "gives a date"),
        ({"Loan": "value"}, "conflicting_columns", "the column 'loan'"),
    ]
    for route, body in routes.items():
        for derived, code, words in mistakes:
            answer = problem(service.post(route, json=body | {"target": "defaulted", "derived": derived}), 422, code)
            assert answer["field"] == f"derived.{next(iter(derived))}"
            assert words in answer["detail"]
    assert service.read("/v1/admin/jobs")["items"] == []


def test_what_the_file_says_of_an_excluded_ingredient_is_followed(service):
    income = pl.col("income").cast(pl.Int64).cast(pl.String).replace(str(NO_INCOME), "no file")
    book = BOOK.with_columns(income, rate=pl.format("{}%", pl.col("loan") % 17), branch=pl.col("loan") % 3 // 1)
    dataset = service.upload(book.cast({"branch": pl.Int64}), text_columns="branch")
    derived = {"monthly": FORMULAS["monthly"], "interest": "loan * rate", "is_north": "branch = '1'"}
    service.train("m", dataset, derived=derived, include=list(derived), special_values=["no file"], **QUICK)
    inputs = {entry.name: entry for entry in model_of(service).inputs}
    assert (inputs["income"].type, inputs["income"].missing_values) == ("number", ("no file",))
    assert inputs["rate"].training_range.percentage
    assert inputs["branch"].type == "text"


def test_a_column_that_is_stored_as_text_has_the_type_that_its_rows_give_it(service):
    def with_word(name, word):
        return pl.when(pl.col("job") == "own").then(pl.lit(word)).otherwise(pl.col(name).cast(pl.String)).alias(name)

    book = BOOK.with_columns(
        with_word("opened", "never"),
        with_word("guaranteed", "never"),
        pl.col("job").replace({"own": "1", "none": "2"}),
        income=pl.col("income") + pl.int_range(pl.len()) / 10_000,  # No number repeats, so the profile shows none.
    ).with_columns(income=pl.when(pl.col("job") == "1").then(pl.lit("never")).otherwise(pl.col("income")))
    dataset = service.upload(book)
    derived = {"days": FORMULAS["days"], "bare": "NOT guaranteed", "monthly": "income / 12", "owns": "job = '1'"}
    settings = {"missing_values": ["never"], **QUICK}
    service.train("m", dataset, derived=derived, include=["days"], **settings)
    types = {entry.name: entry.type for entry in model_of(service).inputs}
    assert types == {"income": "number", "opened": "date", "applied": "date", "job": "text", "guaranteed": "boolean"}
    body = {"dataset_id": dataset, "target": "defaulted", "derived": {"sure": "guaranteed = 'true'"}, **settings}
    problem(service.post(f"{MODEL}/train", json=body), 422, "invalid_expression")


def test_a_comparison_reads_an_ingredient_that_was_uploaded_as_text_as_training_does(service):
    dataset = service.upload(BOOK.with_columns(branch=(pl.col("loan") % 3).cast(pl.Int64)), text_columns="branch")
    candidates = [{"name": "job", "include": ["job"]}, {"name": "both", "include": ["job", "is_north"]}]
    study = {"target": "defaulted", "kind": "logistic", "folds": 2, "derived": {"is_north": "branch = '1'"}}
    service.run(f"{MODEL}/comparisons", dataset_id=dataset, candidates=candidates, **study)
    assert [(entry.name, entry.type) for entry in model_of(service, 2).inputs] == [("branch", "text")]


def test_flags_that_callers_spell_in_their_own_way_retrain_to_the_same_model(service):
    book = BOOK.head(300).select("guaranteed", "defaulted", owns=(pl.col("job") == "own").cast(pl.Int64))
    derived = {"risk": "CASE WHEN guaranteed THEN 0 ELSE 1 END + owns"}
    version = service.train("m", service.upload(book), derived=derived, include=["risk"], **QUICK)
    service.release("m")
    rows = {str(key): row for key, row in enumerate(book.to_dicts())}
    sent = {
        key: {"guaranteed": "yes" if row["guaranteed"] else 0, "owns": bool(row["owns"])} for key, row in rows.items()
    }
    decide_all(service, "m", sent)
    send_outcomes(service, "m", {key: bool(row["defaulted"]) for key, row in rows.items()})
    service.run(f"{MODEL}/retrain", dataset_id=service.run(f"{MODEL}/outcome-datasets")["dataset_id"])
    assert service.read(f"{MODEL}/versions/2")["model_hash"] == version["model_hash"]


def test_an_adjusted_version_keeps_its_formulas_and_how_their_inputs_are_read(service):
    dataset = service.upload(BOOK)
    other = service.upload(ingredient_book(1, 600))
    features = {"job": {"order": ["none", "staff", "own"]}, "value": {"special_values": [0], "edges": [150_000]}}
    derived = LTV | {"band": FORMULAS["band"]}
    first = service.train("m", dataset, derived=derived, include=["ltv", "job", "value"], features=features, **QUICK)
    assert {feature["name"] for feature in first["features"]} == {"ltv", "job", "value"}
    edits = {"drop": ["job", "value"], "refit": True, "dataset_id": other, "note": "Only the ratio"}
    service.run(f"{MODEL}/versions/1/adjustments", **edits)
    adjusted = service.read(f"{MODEL}/versions/2")
    assert adjusted["held_out"]
    assert [entry["name"] for entry in adjusted["inputs"]] == ["loan", "value"]

    workbook = service.get(f"{MODEL}/versions/2/export", params={"format": "xlsx"}).content
    assert "ltv = loan / value" in pl.read_excel(io.BytesIO(workbook))["bin"]
    imported = service.create(f"{MODEL}/versions", points_dataset_id=service.upload(workbook), note="Unchanged")
    assert imported["model_hash"] == adjusted["model_hash"]
    assert "ignored_edit" not in codes_of(imported, None)

    service.run(f"{MODEL}/retrain", dataset_id=dataset)
    assert model_of(service, 4).inputs == model_of(service, 1).inputs
    assert Scorer(model_of(service, 4)).names == ["ltv"]


def test_retraining_needs_the_ingredients_only_of_features_in_use(service):
    derived = LTV | {"monthly": FORMULAS["monthly"]}
    features = {"income": {"special_values": [NO_INCOME]}}
    service.train("m", service.upload(BOOK), derived=derived, exclude=["income", "monthly"], features=features, **QUICK)
    answer = service.post(f"{MODEL}/retrain", json={"dataset_id": service.upload(BOOK.drop("value"))})
    assert problem(answer, 422, "invalid_expression")["field"] == "derived.ltv"
    service.run(f"{MODEL}/retrain", dataset_id=service.upload(BOOK.drop("income")))
    version = service.read(f"{MODEL}/versions/2")
    assert version["settings"]["derived"] == LTV
    assert codes_of(version, "monthly") == ["derived_not_carried_over"]


def test_an_imported_model_is_measured_forecast_and_compared_on_its_inputs(service):
    dataset = service.upload(BOOK)
    trained = service.train("m", dataset, derived=LTV, include=["ltv"], **QUICK)
    model = model_of(service).model_dump(mode="json")
    imported = service.create("/v1/admin/models/copy/versions", model=model, dataset_id=dataset, target="defaulted")
    assert imported["metrics"]["train"] == trained["metrics"]["train"]
    forecast = service.create("/v1/admin/forecasts", model={"name": "m", "version": 1, "dataset_id": dataset})
    assert forecast["recommended"]["rate"] == pytest.approx(trained["metrics"]["train"]["mean_pd"], rel=0.05)

    candidates = [{"name": "without", "derived": {}, "include": ["loan"]}, {"name": "with", "include": ["ltv"]}]
    study = {"target": "defaulted", "kind": "logistic", "folds": 2, "derived": LTV, "candidates": candidates}
    other = service.upload(ingredient_book(1))
    result = service.run(f"{MODEL}/comparisons", dataset_id=other, versions=[{"model": "m", "version": 1}], **study)
    assert result["models"][-1]["name"] == "without"
    assert [len(model_of(service, number).derived) for number in (2, 3)] == [0, 1]


def test_a_leak_of_the_panel_is_inherited(service):
    panel = service.upload(mortgage_panel(2500))
    columns = {"id_column": "loan_id", "time_column": "month", "target": "in_default", "horizon": 12}
    sample = service.create(f"/v1/admin/datasets/{panel}/acceptance-samples", **columns)
    derived = {"owed": "loan_amount + COALESCE(loss_amount, 0) / 1000000"}
    body = {"target": "default_within_horizon", "derived": derived, "include": ["owed", "age"]}
    inspection = service.create(f"/v1/admin/datasets/{sample['id']}/inspections", **body)
    assert codes_of(inspection, "owed") in (["leak"], ["likely_leak"])


def test_the_report_shows_formulas_and_knows_what_they_are_made_from(service):
    book = BOOK.rename({"opened": "birth_date"})
    derived = {"<i>span</i>": "DAYS_BETWEEN(birth_date, applied)", "ltv": "loan / value", "is_low": "ltv < 0.7"}
    settings = QUICK | {"kind": "isotonic", "derived": derived, "include": ["<i>span</i>", "ltv"]}
    service.train("m", service.upload(book), **settings)
    page = service.get(f"{MODEL}/versions/1/report", params={"fairness": "is_low"})
    assert page.status_code == 200, page.text
    assert "<code>ltv &lt; 0.7</code>" in page.text
    assert "<i>span" not in page.text
    assert "is made from &#39;birth_date&#39;, whose name suggests a personal characteristic" in page.text


def test_the_flag_adds_to_the_settings(api, tmp_path):
    def run(line):
        env = environment(api.database_url) | {"COLUMNS": "200"}
        return subprocess.run([*COMMAND, *shlex.split(line)], env=env, cwd=tmp_path, capture_output=True, text=True)

    BOOK.write_csv(tmp_path / "loans.csv")
    settings = {"target": "defaulted", "derived": LTV, "include": ["ltv"], **QUICK}
    (tmp_path / "settings.json").write_text(json.dumps(settings))
    done = run("train derived-by-flag loans.csv --settings settings.json --derived 'is_high = ltv >= 0.9'")
    assert "ltv >= 0.9" in done.stdout, done.stderr
    assert "Callers send: loan, value." in done.stdout
    assert "Derived, but not scored: is_high." in done.stdout
    assert "NAME=EXPRESSION" in run("train derived-by-flag loans.csv --derived 'loan >= 5'").stderr
