"""A version that was trained with declined applications, and everything that then reads it.

The tests share one service, on which the model `old` has decided 4,000 applications and explored some of the declined.
Each makes its versions under a name of its own.
"""

import io
import json
import re
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import numpy as np
import polars as pl
import pytest
from scipy.stats import beta
from sklearn.metrics import roc_auc_score

from creditgate.cli import retraining as retraining_commands
from creditgate.cli import training as training_commands
from creditgate.core.errors import InputError
from creditgate.training import service as training
from creditgate_models import Scorer
from tests.support.card import audited, codes, decide_all, fixed, send_outcomes
from tests.support.data import random_book
from tests.support.in_process import InProcess
from tests.support.server import new_database, problem

MODELS = "/v1/admin/models"
FEATURES = ["up", "bowl", "kind"]
SHARE = 0.25
QUICK = {"validation": {"folds": 2}}
RULE = {"code": "LOW", "when": "up < -2", "then": "decline", "text": "Up is too low", "if_unknown": "pass"}


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    with new_database(tmp_path_factory.mktemp("declined")) as url, InProcess(url) as service:
        yield service


@pytest.fixture(scope="module")
def log(service):
    """The applications with what `old` made of them, and the dataset that was made from its log."""
    service.train("old", service.upload(random_book(0, 2000).select(*FEATURES, "defaulted")), **QUICK)
    with mock.patch("secrets.token_bytes", bytes):
        service.release(
            "old",
            review_threshold=fixed(0.22),
            decline_threshold=fixed(0.22),
            on_unseen="score",
            rules=[RULE],
            exploration={"share": SHARE, "max_pd": 0.99},
        )
    book = random_book(1, 4000).select(*FEATURES, "defaulted")
    answers = decide_all(service, "old", {str(row): sent for row, sent in enumerate(book.select(FEATURES).to_dicts())})
    book = book.with_columns(
        booked=pl.Series([answer["decision"] == "accept" for answer in answers]),
        chance=pl.Series([answer["exploration_probability"] for answer in answers], dtype=pl.Float64),
    )
    outcomes = book.with_row_index().filter("booked").select("index", "defaulted").rows()
    send_outcomes(service, "old", {str(row): bool(defaulted) for row, defaulted in outcomes})
    made = service.run(f"{MODELS}/old/outcome-datasets", include_declined=True)
    return SimpleNamespace(book=book, dataset_id=made["dataset_id"])


@pytest.fixture(scope="module")
def assumed(service, log):
    """Version 1 of `assumed`: explored loans, and an odds factor for the other declined."""
    return service.train("assumed", log.dataset_id, declined={"odds_factor": 2}, **QUICK)


@pytest.fixture(scope="module")
def files(service, log):
    """The same applications as a lender without exploration would keep them: in one file, or in two."""
    is_accepted = pl.col("booked") & pl.col("chance").is_null()
    book = log.book.with_columns(
        decision=pl.when(is_accepted).then(pl.lit("accept")).otherwise(pl.lit("decline")),
        defaulted=pl.when(is_accepted).then("defaulted"),
    )
    tables = {
        "whole": book.select(*FEATURES, "decision", "defaulted"),
        "booked": book.filter(is_accepted).select(*FEATURES, "defaulted"),
        "declined": book.filter(~is_accepted).select(FEATURES),
    }
    return SimpleNamespace(tables=tables, **{name: service.upload(table) for name, table in tables.items()})


@pytest.fixture(scope="module")
def apart(service, files):
    """Version 1 of `apart`, from two files."""
    return service.train("apart", files.booked, declined={"dataset_id": files.declined, "odds_factor": 2}, **QUICK)


def version_of(service, name, result):
    return service.read(f"{MODELS}/{name}/versions/{result['version']}")


def predictions(service, version):
    path = f"{MODELS}/{version['model']}/versions/{version['version']}/predictions"
    return pl.read_parquet(io.BytesIO(service.get(path, params={"format": "parquet"}).content))


def pds_of(service, version, book):
    return Scorer(training.load_model(service.store, version["model"], version["version"])).predict(book)


def message_of(notices, code):
    (message,) = (notice["message"] for notice in notices if notice["code"] == code)
    return message


def check_applicants(service, version, book):
    """The stored applicants are all of the book, as this version scores them."""
    applicants = training.load_applicants(service.store, version["model"], version["version"])
    pds, counts = np.unique(pds_of(service, version, book), return_counts=True)
    assert applicants.pds == pytest.approx(pds)
    assert applicants.counts.tolist() == counts.tolist()
    sizes = [(len(counts), counts.sum()) for counts in applicants.bin_counts]
    assert sizes == [(len(feature["bins"]) + 1, len(book)) for feature in version["features"]]


def check_real_outcomes_only(service, version, book):
    """Bins count each booked loan once, and validation weighs an explored one by the inverse of its chance."""
    booked = book.with_row_index("row", offset=1).filter("booked")
    held_out = predictions(service, version).sort("row")
    assert held_out.select("row", "defaulted").rows() == booked.select("row", "defaulted").rows()
    assert held_out["weight"].to_list() == (1 / booked["chance"].fill_null(1)).to_list()
    for feature in version["features"]:
        assert sum(row["defaults"] for row in feature["bins"]) == booked["defaulted"].sum()


# Getting a version.


def test_retraining_on_the_log_uses_explored_loans_and_assumes_nothing(service, log):
    version = version_of(service, "old", service.run(f"{MODELS}/old/retrain", dataset_id=log.dataset_id))
    booked = log.book.filter("booked")
    counts = [version["declined"][count] for count in ("real", "explored", "assumed", "unused")]
    assert counts == [len(booked), booked["chance"].count(), 0, len(log.book) - len(booked)]
    assert "assumed_outcomes" not in codes(version["warnings"])
    check_real_outcomes_only(service, version, log.book)
    check_applicants(service, version, log.book)
    assert training.load_applicants(service.store, "old", 1) is None
    assert "declined" not in service.read(f"{MODELS}/old/versions/1")


def test_an_odds_factor_is_stated_by_the_version_and_the_audit_trail(service, log, assumed):
    unbooked = (~log.book["booked"]).sum()
    assert assumed["declined"]["assumed"] == unbooked
    assert f"{unbooked:,}" in message_of(assumed["warnings"], "assumed_outcomes")
    check_real_outcomes_only(service, assumed, log.book)
    (details,) = (details for _, name, details in audited(service, "version.created") if name == "assumed")
    assert details["declined"]["odds_factor"] == 2


def test_those_whom_a_rule_declined_can_be_left_out_of_the_assumption(service, log):
    declined = {"odds_factor": 2, "values": ["threshold"]}
    version = service.train("by_pd", log.dataset_id, kind="logistic", declined=declined, **QUICK)
    by_rule = (log.book["up"] < -2).sum()
    assert (version["declined"]["unused"], by_rule > 0) == (by_rule, True)
    check_applicants(service, version, log.book)

    # They were declined all the same, and no explored loan stands for them.
    covered_share = 1 - by_rule / (by_rule + log.book["chance"].count())
    child = service.run(f"{MODELS}/by_pd/versions/1/adjustments", drop=["kind"], note="Not allowed")
    for report in (version["declined"], version_of(service, "by_pd", child)["declined"]):
        assert report["covered_share"] == pytest.approx(covered_share)
        assert f"about {covered_share:.0%} of the declined" in report["validation"]
    assert "booked_loans_only" in codes(service.release("by_pd")["warnings"])


def test_a_misspelt_decliner_is_refused(service, log):
    declined = {"odds_factor": 2, "values": ["threshold", "rules"]}
    request = {"dataset_id": log.dataset_id, "target": "defaulted", "declined": declined}
    refusal = problem(service.post(f"{MODELS}/new/train", json=request), 422, "unknown_declined_value")
    assert (refusal["field"], "'rules'" in refusal["detail"]) == ("declined.values", True)


def test_a_version_names_decliners_that_only_a_later_log_has(log, assumed):
    assert assumed["settings"]["declined"]["values"] == ["threshold", "rule", "reviewer"]  # Nobody has reviewed yet.


def test_explored_loans_that_validation_does_not_weight_are_named(service, log, files):
    declined = {"dataset_id": files.declined, "odds_factor": 2}
    validation = {"method": "dataset", "dataset_id": log.dataset_id}
    version = service.train("tested", files.booked, kind="logistic", declined=declined, validation=validation)
    explored = log.book.filter("booked")["chance"].count()
    assert f"{explored:,} explored loans" in message_of(version["warnings"], "explored_unweighted")
    assert set(predictions(service, version)["weight"]) == {1}

    child = service.run(f"{MODELS}/tested/versions/1/adjustments", drop=["kind"], note="Not allowed")
    assert set(predictions(service, child)["weight"]) == {1, 1 / SHARE}
    assert "explored_unweighted" not in codes(child["warnings"])


def test_one_file_and_two_give_the_same_model(service, log, files, apart):
    declined = {"column": "Decision", "values": "decline", "odds_factor": 2}
    whole = service.train("whole", files.whole, declined=declined, **QUICK)
    assert pds_of(service, whole, log.book) == pytest.approx(pds_of(service, apart, log.book))
    check_applicants(service, apart, log.book)
    problem(service.delete(f"/v1/admin/datasets/{files.declined}"), 409, "dataset_in_use")


def test_the_marks_of_a_log_are_never_features(service, log):
    marks = {"declined_by", "exploration_probability"}
    inspection = service.create(f"/v1/admin/datasets/{log.dataset_id}/inspections", target="defaulted")
    assert {column["name"] for column in inspection["columns"] if column["use"] == "excluded"} == marks
    ranking = service.run(f"/v1/admin/datasets/{log.dataset_id}/feature-rankings", target="defaulted", kind="logistic")
    assert {step["feature"] for step in ranking["steps"]} <= set(FEATURES)
    candidates = [{"name": "all", "kind": "logistic"}, {"name": "one", "kind": "logistic", "include": ["up"]}]
    request = {"dataset_id": log.dataset_id, "target": "defaulted", "folds": 2}
    study = service.run(f"{MODELS}/study/comparisons", **request, candidates=candidates)
    assert {feature["name"] for feature in service.read(f"{MODELS}/study/versions/1")["features"]} <= set(FEATURES)
    test_columns = service.read(f"/v1/admin/datasets/{study['test_dataset_id']}")["columns"]
    assert marks.isdisjoint(column["name"] for column in test_columns)
    derived = {"dataset_id": log.dataset_id, "target": "defaulted", "derived": {"x": "exploration_probability * 2"}}
    assert service.post(f"{MODELS}/new/train", json=derived).json()["field"] == "derived.x"


def test_declined_rows_that_teach_nothing_still_count_as_applicants(service, log):
    service.create(f"{MODELS}/plain/versions", model=service.read(f"{MODELS}/old/versions/1/export"))
    service.release("plain", review_threshold=fixed(0.22), decline_threshold=fixed(0.22), on_unseen="score")
    book = log.book[:1500]
    answers = decide_all(service, "plain", {str(row): sent for row, sent in enumerate(book[FEATURES].to_dicts())})
    accepted = [row for row, answer in enumerate(answers) if answer["decision"] == "accept"]
    send_outcomes(service, "plain", {str(row): bool(book["defaulted"][row]) for row in accepted})
    with_declined = service.run(f"{MODELS}/plain/outcome-datasets", include_declined=True)["dataset_id"]
    version = service.train("plain", with_declined, kind="logistic", **QUICK)
    assert "declined_unused" in codes(version["warnings"])
    assert "declined" not in version
    check_applicants(service, version, book)
    assert "booked loans only" in message_of(service.release("plain", 2)["warnings"], "booked_loans_only")

    service.train("plain", service.run(f"{MODELS}/plain/outcome-datasets")["dataset_id"], kind="logistic", **QUICK)
    assert "include_declined" in message_of(service.release("plain", 3)["warnings"], "booked_loans_only")


@pytest.mark.parametrize(
    ("declined", "status", "code", "field"),
    [
        ({}, 422, "no_declined", "declined.column"),
        ({"odds_factor": 2}, 422, "no_declined", "declined.column"),
        ({"column": "decision"}, 422, "odds_factor_required", "declined.odds_factor"),
        ({"column": "verdict", "odds_factor": 2}, 422, "unknown_column", "declined.column"),
        ({"column": "defaulted", "odds_factor": 2}, 422, "conflicting_columns", "declined"),
        ({"dataset_id": "ds_none", "odds_factor": 2}, 404, "dataset_not_found", "declined.dataset_id"),
        ({"dataset_id": "itself", "odds_factor": 2}, 422, "invalid_request", "declined.dataset_id"),
    ],
)
def test_a_mistake_is_refused_before_any_job(service, files, declined, status, code, field):
    declined = {name: files.whole if value == "itself" else value for name, value in declined.items()}
    request = {"dataset_id": files.whole, "target": "defaulted", "declined": declined}
    assert problem(service.post(f"{MODELS}/new/train", json=request), status, code)["field"] == field


def test_a_fault_in_the_second_file_names_it_and_stores_nothing(service, files):
    lacking = service.upload(files.tables["declined"].drop("up"))
    with pytest.raises(InputError, match="'up'") as refusal:
        service.train("faulty", files.booked, declined={"dataset_id": lacking, "odds_factor": 2}, **QUICK)
    assert refusal.value.field == "declined.dataset_id"
    problem(service.get(f"{MODELS}/faulty"), 404, "model_not_found")
    assert service.delete(f"/v1/admin/datasets/{lacking}").status_code == 204


# Retraining it.


def test_an_odds_factor_is_never_carried_over(service, log):
    service.train("again", log.dataset_id, kind="logistic", declined={"odds_factor": 3}, **QUICK)
    retrain = f"{MODELS}/again/retrain"
    refusal = problem(service.post(retrain, json={"dataset_id": log.dataset_id}), 422, "odds_factor_required")
    assert "odds factor of 3" in refusal["detail"]
    version = version_of(service, "again", service.run(retrain, dataset_id=log.dataset_id, declined={}))
    assert (version["declined"]["assumed"], version["declined"]["explored"] > 0) == (0, True)


def test_the_columns_of_a_file_carry_over_and_never_become_features(service, files):
    declined = {"column": "decision", "values": "decline", "odds_factor": 2}
    service.train("filed", files.whole, kind="logistic", declined=declined, **QUICK)
    retrain = f"{MODELS}/filed/retrain"
    restated = version_of(service, "filed", service.run(retrain, dataset_id=files.whole, declined={"odds_factor": 4}))
    assert restated["settings"]["declined"].items() >= (declined | {"odds_factor": 4}).items()
    booked_only = version_of(service, "filed", service.run(retrain, dataset_id=files.booked))
    assert "declined_not_carried_over" in codes(booked_only["warnings"])
    assert "declined" not in booked_only
    assert "decision" in booked_only["settings"]["exclude_if_present"]


# Using it.


def test_a_limit_on_flags_holds_for_all_applicants(service, log, files, apart):
    release = service.release("apart", review_threshold={"rule": "max_flag_rate", "value": 0.3})
    threshold = release["policy"]["review_threshold"]
    pds = pds_of(service, apart, log.book)
    assert threshold["training_flag_rate"] == pytest.approx((pds >= threshold["pd"]).mean())
    assert threshold["training_flag_rate"] <= 0.3 < (pds >= pds[pds < threshold["pd"]].max()).mean()
    held_out_rate = (predictions(service, apart)["pd"] >= threshold["pd"]).mean()
    assert threshold["expected"]["flag_rate"] == pytest.approx(held_out_rate)
    assert f"{threshold['training_flag_rate']:.1%} of all" in message_of(release["warnings"], "booked_loans_only")
    assert "flag_rate_differs" not in codes(release["warnings"])


def test_whatever_uses_a_version_repeats_its_assumption(service, log, assumed):
    statement = message_of(assumed["warnings"], "assumed_outcomes")
    version = {"name": "assumed", "version": 1}
    release = service.release("assumed", calibration={"long_run_rate": 0.2})
    assert "calibration_population" in codes(release["warnings"])
    service.release("assumed")
    candidates = [{"kind": "logistic"}]
    study = service.run(
        f"{MODELS}/other/comparisons",
        dataset_id=log.dataset_id,
        target="defaulted",
        folds=2,
        candidates=candidates,
        versions=[{"model": "assumed", "version": 1}],
    )
    answers = [
        release,
        service.create(f"{MODELS}/assumed/rollback"),
        service.run(f"{MODELS}/assumed/trials", version=1, dataset_id=log.dataset_id),
        service.create("/v1/admin/forecasts", model=version | {"dataset_id": log.dataset_id}),
        service.create("/v1/admin/rating-scales", model=version | {"grades": 4}),
        study["models"][0],
    ]
    assert [message_of(answer["warnings"], "assumed_outcomes") for answer in answers] == [statement] * len(answers)
    assert assumed["declined"]["assumption"] in service.get(f"{MODELS}/assumed/releases/1/report").text


def test_logged_applications_are_forecast_against_all_applicants(service, log, apart):
    service.release("apart")
    decide_all(service, "apart", {str(row): sent for row, sent in enumerate(log.book[FEATURES].to_dicts())})
    forecast = service.create("/v1/admin/forecasts", model={"name": "apart", "version": 1, "decisions": {}})
    assert forecast["reference_rate"] == pytest.approx(pds_of(service, apart, log.book).mean())
    assert forecast["recommended"]["rate"] == pytest.approx(forecast["reference_rate"])


def test_an_adjusted_version_keeps_the_assumption_and_the_weights(service, log, assumed):
    adjust = f"{MODELS}/assumed/versions/1/adjustments"
    problem(service.post(adjust, json={"refit": True, "note": "Tidier"}), 422, "refit_drops_assumption")
    child = version_of(service, "assumed", service.run(adjust, drop=["kind"], note="Not allowed"))
    assert "assumed_outcomes" in codes(child["warnings"])
    assert child["declined"] == assumed["declined"] | {"default_rate": child["declined"]["default_rate"]}
    check_real_outcomes_only(service, child, log.book)
    check_applicants(service, child, log.book)
    booked = log.book.filter("booked")
    for version, figure in ((assumed, "gini_before"), (child, "gini_after")):
        weights = 1 / booked["chance"].fill_null(1)
        auc = roc_auc_score(booked["defaulted"], pds_of(service, version, booked), sample_weight=weights)
        assert child["adjustment"][figure] == pytest.approx(2 * auc - 1)

    reworded = service.run(adjust, features={"up": {"reason_text": "Up is high"}}, note="Plainer")
    reworded = version_of(service, "assumed", reworded)
    assert (reworded["declined"], reworded["metrics"]) == (assumed["declined"], assumed["metrics"])
    check_applicants(service, reworded, log.book)


def test_an_adjusted_version_says_whom_its_new_validation_stands_for(service, log, files, apart):
    adjust = f"{MODELS}/apart/versions/1/adjustments"
    child = version_of(
        service, "apart", service.run(adjust, drop=["kind"], dataset_id=log.dataset_id, note="Not allowed")
    )
    by_rule = (log.book["up"] < -2).sum()
    assert child["declined"]["covered_share"] == pytest.approx(1 - by_rule / (by_rule + log.book["chance"].count()))
    assert set(predictions(service, child)["weight"]) == {1, 1 / SHARE}
    check_applicants(service, child, log.book)


def test_an_exported_model_brings_its_assumption_back(service, apart):
    export = f"{MODELS}/apart/versions/1/export"
    table = service.upload(service.get(export, params={"format": "csv"}).content)
    copy = service.create(f"{MODELS}/copy/versions", model=service.read(export))
    child = service.create(f"{MODELS}/edited/versions", points_dataset_id=table)
    assert all("assumed_outcomes" in codes(version["warnings"]) for version in (copy, child))
    assert child["declined"] == apart["declined"]
    assert "assumed_outcomes" in codes(service.release("copy", review_threshold=fixed(0.3))["warnings"])


def test_the_report_says_what_was_real_and_what_assumed(service, assumed):
    page = " ".join(service.get(f"{MODELS}/assumed/versions/1/report").text.split())
    section = page[page.index('<section id="declined">') : page.index('<section id="cutoffs">')]
    declined = assumed["declined"]
    figures = [f"{declined[count]:,}" for count in ("explored", "assumed")]
    figures += [f"{row['declined_mean_pd']:.2%}" for row in declined["sensitivity"]]
    figures.append(f"{declined['explored_odds_factor']['value']:.2f}")
    assert all(text in section for text in (declined["assumption"], declined["validation"], *figures))
    assert "also rest on the assumed outcomes" in page[page.index('<section id="scorecard">') :]


def test_a_score_band_is_only_as_sure_as_its_real_loans(service, assumed):
    page = service.get(f"{MODELS}/assumed/versions/1/report").text
    bands = page[page.index('id="score-bands"') :].partition("</table>")[0]
    worst_band = bands[bands.rindex("Up to") :]
    loans, defaults = (int(count) * SHARE for count in re.findall(r"<td>(\d+)</td>", worst_band))
    lower, upper = beta.ppf([0.025, 0.975], defaults + 0.5, loans - defaults + 0.5)  # All of them were explored.
    assert f"{lower:.2%} to {upper:.2%}" in worst_band


# By command.


@pytest.fixture
def run(service, tmp_path, monkeypatch, run_command):
    """Run a command and its jobs in this process. Give its output, or its error if it is to fail."""

    def run_job(_store, job):
        service.work()
        return service.read(f"/v1/admin/jobs/{job.id}")["result"]

    monkeypatch.chdir(tmp_path)
    for module in (training_commands, retraining_commands):
        monkeypatch.setattr(module, "open_store", lambda: service.store)
        monkeypatch.setattr(module, "run_job", run_job)

    return run_command


def test_a_written_log_trains_as_the_log_itself_does(service, log, run):
    written = run("outcome-dataset old --include-declined --output log.csv")
    flags = written.partition("give: ")[2].splitlines()[0]
    Path("quick.json").write_text(json.dumps(QUICK | {"target": "defaulted"}))
    from_file = json.loads(run(f"train written log.csv --settings quick.json {flags} --odds-factor 2 --json"))
    from_log = json.loads(run("retrain old --odds-factor 2 --json"))
    written_model, logged_model = (
        service.read(f"/v1/admin/models/{version['model']}/versions/{version['version']}/export", format="json")
        for version in (from_file, from_log)
    )
    # Only the ranges differ, since those of the log are rounded outward.
    for exact, rounded in zip(written_model["features"], logged_model["features"], strict=True):
        if "training_range" in exact:
            inner, outer = exact.pop("training_range"), rounded.pop("training_range")
            assert outer["least"] <= inner["least"] <= inner["most"] <= outer["most"]
    assert written_model == logged_model

    assert "See --odds-factor" in run("retrain written log.csv", status=1)
    assert "No outcome was assumed" in run("retrain written log.csv --assume-nothing")


def test_a_command_points_to_the_flag_that_is_wrong(files, run):
    files.tables["booked"].write_csv("booked.csv")
    assert "See --declined-column" in run("train new booked.csv --target defaulted --odds-factor 2", status=1)
    assert "See --odds-factor" in run("retrain old --odds-factor 0", status=1)
    assert "Give no file" in run("retrain old booked.csv --horizon-months 12", status=1)
    assert "not both" in run("retrain old --odds-factor 2 --assume-nothing", status=1)
