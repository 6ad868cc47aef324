"""Versions that are made from another by hand."""

import html
from unittest import mock

import numpy as np
import polars as pl
import pytest
from sklearn.metrics import roc_auc_score

from creditgate.cli import exchange as commands
from creditgate.cli.training import print_adjustment
from creditgate.training import service as training
from creditgate.training import storage
from creditgate_models import InputError, Model, Scorer
from creditgate_models.adjustment.workbook import export_points
from tests.support.data import random_book
from tests.support.points_files import card, read_csv, row_of, with_source, write_csv
from tests.support.server import bearer, problem

VERSIONS = "/v1/admin/models/loans/versions"
SETTINGS = {"kind": "logistic", "special_values": [-999], "validation": {"folds": 2}, "exclude": ["noise"]}
BOOK = random_book(1, rows=2000)
LOWER = {"kind": {"points": {"low": -40}}}


@pytest.fixture
def api(bare):
    bare.train("loans", bare.upload(BOOK), **SETTINGS)
    return bare


def adjust(api, version=1, note="Agreed", **edits):
    number = api.run(f"{VERSIONS}/{version}/adjustments", note=note, **edits)["version"]
    return api.read(f"{VERSIONS}/{number}")


def model_of(api, version):
    return Model.model_validate(api.read(f"{VERSIONS}/{version}/export"))


def gini(api, version, book, weights=None):
    return 2 * roc_auc_score(book["defaulted"], Scorer(model_of(api, version)).predict(book), sample_weight=weights) - 1


def codes(version):
    return {warning["code"] for warning in version["warnings"]}


def edited_file(api, version=1, points="-40"):
    rows = read_csv(api.get(f"{VERSIONS}/{version}/export", params={"format": "csv"}).content)
    row_of(rows, "kind", "low")["points"] = points
    return write_csv(rows)


def test_an_adjustment_records_parent_editor_changes_note_and_cost(api):
    key = api.new_key("admin", "Ada")["key"]
    api.headers.update(bearer(key))
    child = adjust(api, features=LOWER)
    record = child["adjustment"]
    assert (record["parent_model"], record["parent_version"], record["note"]) == ("loans", 1, "Agreed")
    assert [(change["feature"], change["bin"], change["after"]) for change in record["changes"][-1:]] == [
        ("kind", "low", -40)
    ]
    assert record["gini_before"] == pytest.approx(gini(api, 1, BOOK))
    assert record["gini_cost"] == pytest.approx(gini(api, 1, BOOK) - gini(api, 2, BOOK))
    assert {"against_raw_rates", "shape_changed"} <= codes(child)
    (event,) = api.read("/v1/admin/audit-events", action="version.adjusted")["items"]
    assert event["actor"] == child["created_by"] == "Ada"
    assert event["details"]["changes"] == [change["text"] for change in record["changes"]]
    assert (event["details"]["note"], event["details"]["gini_cost"]) == ("Agreed", record["gini_cost"])


def test_the_report_and_the_terminal_show_the_edits_apart_from_what_the_refit_changed(api, capsys):
    changes = adjust(api, features=LOWER, refit=True)["adjustment"]["changes"]
    assert [change["by_refit"] for change in changes] == sorted(change["feature"] != "kind" for change in changes)
    print_adjustment(training.get_version(api.store, "loans", 2))
    page = html.unescape(api.get(f"{VERSIONS}/2/report").text)
    for text, heading in ((capsys.readouterr().out, "Changes that the refit made"), (page, "What the refit changed")):
        by_hand, by_refit = text.split(heading)
        assert changes[0]["text"] in by_hand
        assert changes[2]["text"] in by_refit


def test_figures_from_the_training_loans_never_pass_for_a_validation(api):
    child = adjust(api, features=LOWER)
    assert "not_held_out" in codes(child)
    listed = [(item["held_out"], item["validation_gini"] is None) for item in api.read(VERSIONS)["items"]]
    assert listed == [(False, True), (True, False)]
    assert api.read(f"{VERSIONS}/2/cutoffs")["held_out"] is False
    assert api.get(f"{VERSIONS}/2/report").status_code == 200

    assert "not_held_out" in codes(api.release("loans", 2))
    outcomes = []
    for number, row in enumerate(BOOK.head(20).to_dicts()):
        api.decide("loans", row, application_id=str(number))
        outcomes.append({"application_id": str(number), "defaulted": bool(row["defaulted"])})
    api.create("/v1/admin/models/loans/outcomes", outcomes=outcomes)
    assert "no_baseline" in codes(api.run("/v1/admin/models/loans/monitoring-reports"))


def test_only_new_loans_give_held_out_figures_and_a_child_is_measured_on_them_too(api):
    fresh = random_book(2, rows=1500)
    child = adjust(api, features=LOWER, dataset_id=api.upload(fresh.rename({"defaulted": "bad"})), target="bad")
    assert (child["held_out"], "not_held_out" in codes(child)) == (True, False)
    assert child["validation_gini"] == pytest.approx(gini(api, 2, fresh))
    assert child["adjustment"]["gini_before"] == pytest.approx(gini(api, 1, fresh))
    assert child["metrics"]["train"]["loans"] == 2000
    grandchild = adjust(api, 2, drop=["bowl"], refit=True)
    assert grandchild["held_out"]
    assert grandchild["validation_gini"] == pytest.approx(gini(api, 3, fresh))
    low = next(row for table in grandchild["features"] for row in table["bins"] if row["label"] == "low")
    assert low["points"] == pytest.approx(-40)
    assert not adjust(api, features=LOWER, dataset_id=api.upload(BOOK.head(900)))["held_out"]


def test_a_model_that_was_fitted_to_the_validation_loans_cannot_borrow_a_parents_validation(api):
    fresh = api.upload(random_book(2, rows=1500))
    adjust(api, features=LOWER, dataset_id=fresh)
    api.train("loans", fresh, **SETTINGS)
    as_json = {"model": api.read(f"{VERSIONS}/3/export")}
    for form in (as_json, {"points_dataset_id": api.upload(edited_file(api, 3))}):
        child = api.create(VERSIONS, parent_version=2, **form)
        assert (child["held_out"], child["validation_gini"]) == (False, None)
    assert not adjust(api, child["version"], base_points=500, dataset_id=fresh)["held_out"]
    assert api.create(VERSIONS, parent_version=2, model=api.read(f"{VERSIONS}/1/export"))["held_out"]


def test_new_wording_keeps_the_parents_validation(api):
    parent = api.read(f"{VERSIONS}/1")
    child = adjust(api, features={"up": {"reasons": {"high": {"text": "Debt is high"}}}})
    assert (child["held_out"], child["metrics"], child["adjustment"]["gini_cost"]) == (True, parent["metrics"], 0)
    assert codes(child) == codes(parent)
    assert api.get(f"{VERSIONS}/2/predictions").content == api.get(f"{VERSIONS}/1/predictions").content


def test_the_parents_target_and_weights_are_used(bare):
    weights = np.random.default_rng(0).integers(0, 4, len(BOOK))
    book = BOOK.with_columns(status=pl.col("defaulted").replace_strict({0: "paid", 1: "lost"}), loans=weights)
    dataset = bare.upload(book.drop("defaulted"))
    bare.train("loans", dataset, "status", default_value="lost", weight_column="loans", **SETTINGS)
    assert adjust(bare, features=LOWER)["adjustment"]["gini_after"] == pytest.approx(gini(bare, 2, BOOK, weights))


def test_a_leak_stays_reported_until_its_feature_goes(bare):
    flips = np.random.default_rng(0).random(len(BOOK)) < 0.5
    bare.train("loans", bare.upload(BOOK.with_columns(recovered=pl.col("defaulted") * flips)), **SETTINGS)

    def leaks(version):
        return [warning["feature"] for warning in version["warnings"] if warning["code"] == "likely_leak"]

    assert leaks(adjust(bare, features=LOWER)) == ["recovered"]
    assert leaks(adjust(bare, drop=["recovered"], refit=True)) == []
    exported = bare.read(f"{VERSIONS}/1/export")
    next(table for table in exported["tables"] if table["features"] == ["kind"])["values"][0] += 1
    assert leaks(bare.create("/v1/admin/models/other/versions", model=exported)) == ["recovered"]
    disowned = with_source(read_csv(edited_file(bare)), name="else\0where", warnings=[])
    assert leaks(bare.create(VERSIONS, points_dataset_id=bare.upload(write_csv(disowned)))) == ["recovered"]
    child = bare.create(VERSIONS, model=exported, parent_version=1)
    assert (leaks(child), len(child["adjustment"]["changes"])) == (["recovered"], 1)


def test_a_file_alone_is_enough_under_any_name(api):
    points_id = api.upload(edited_file(api))
    child = api.create("/v1/admin/models/other/versions", points_dataset_id=points_id)
    assert (child["adjustment"]["parent_model"], child["adjustment"]["parent_version"]) == ("loans", 1)
    assert {"no_note", "not_held_out"} <= codes(child)
    noted = api.create(VERSIONS, points_dataset_id=points_id, parent_version=1, note="Agreed")
    assert "no_note" not in codes(noted)
    assert noted["model_hash"] == child["model_hash"] == adjust(api, features=LOWER)["model_hash"]
    assert api.delete(f"/v1/admin/datasets/{points_id}").status_code == 204
    problem(api.delete(f"/v1/admin/datasets/{child['dataset_id']}"), 409, "dataset_in_use")


def test_a_file_without_its_hidden_column_goes_back_to_a_stored_version(api):
    wanted = adjust(api, features=LOWER)["model_hash"]
    rows = [{name: row[name] for name in ("feature", "bin", "points")} for row in read_csv(edited_file(api))]
    named = api.upload(write_csv(rows))
    nameless = api.upload(write_csv([row for row in rows if row["points"]]))

    def outcome(points_id, **fields):
        child = api.create(VERSIONS, points_dataset_id=points_id, **fields)
        assert child["model_hash"] == wanted
        return child["adjustment"]["parent_version"], "parent_assumed" in codes(child)

    assert outcome(nameless) == (2, True)
    assert outcome(nameless, parent_version=1) == (1, False)
    assert outcome(named) == (1, True)
    refusal = api.post("/v1/admin/models/other/versions", json={"points_dataset_id": nameless})
    assert "parent_version" in problem(refusal, 422, "invalid_points_file")["detail"]


def test_a_file_that_is_edited_further_is_compared_with_the_parent_that_is_named(api):
    api.create(VERSIONS, points_dataset_id=api.upload(edited_file(api)))
    child = api.create(VERSIONS, points_dataset_id=api.upload(edited_file(api, points="-30")), parent_version=2)
    assert [(change["before"], change["after"]) for change in child["adjustment"]["changes"]] == [(-40, -30)]
    assert "parent_differs" in codes(child)


def test_a_file_from_another_store_is_not_taken_for_a_namesakes_child(api):
    points_id = api.upload(export_points(card(), name="loans", version=1))
    child = api.create(VERSIONS, points_dataset_id=points_id)
    assert model_of(api, 2) == card()
    assert (child["adjustment"]["parent_in_store"], child["metrics"], child["settings"]) == (False, None, None)
    assert {"parent_not_found", "not_validated"} <= codes(child)


def test_a_message_counts_rows_as_the_spreadsheet_does(api):
    lines = edited_file(api, points="lots").splitlines()
    lines = [b"Committee of May", b"", lines[0], b"", *lines[1:]]
    number = next(number for number, line in enumerate(lines, 1) if b"lots" in line)
    refusal = api.post(VERSIONS, json={"points_dataset_id": api.upload(b"\n".join(lines))})
    assert problem(refusal, 422, "invalid_points_file")["detail"].startswith(f"Row {number}: ")


def test_an_imported_version_is_measured_on_the_loans_that_it_was_imported_with(api):
    dataset = api.upload(BOOK.rename({"defaulted": "bad"}))
    api.create(VERSIONS, model=api.read(f"{VERSIONS}/1/export"), dataset_id=dataset, target="bad")
    child = adjust(api, 2, drop=["bowl"], refit=True)
    assert (child["held_out"], child["adjustment"]["gini_after"]) == (False, pytest.approx(gini(api, 3, BOOK)))
    problem(api.post("/v1/admin/models/loans/retrain", json={"dataset_id": dataset}), 409, "imported_version")


def test_retraining_keeps_drops_and_wording_and_says_what_it_loses(api):
    features = LOWER | {"up": {"reason_text": "Debt is high"}}
    adjust(api, features=features, drop=["bowl"], dataset_id=api.upload(random_book(2, rows=900)))
    api.release("loans", 2)
    result = api.run("/v1/admin/models/loans/retrain", dataset_id=api.upload(random_book(3, rows=2000)))
    retrained = api.read(f"{VERSIONS}/{result['version']}")
    (warning,) = [warning for warning in retrained["warnings"] if warning["code"] == "adjustments_not_carried_over"]
    assert "'kind'" in warning["message"]
    assert [note["feature"] for note in retrained["warnings"] if note["code"] == "dropped_by_hand"] == ["bowl"]
    assert (retrained["held_out"], retrained["folds"], retrained["adjustment"]) == (True, 2, None)
    model = model_of(api, result["version"])
    assert "bowl" not in [feature.name for feature in model.features]
    assert model.feature("up").reason_text == "Debt is high"


def test_bad_requests_are_refused_at_once(api):
    path = f"{VERSIONS}/1/adjustments"
    for body in ({"features": LOWER}, {"features": LOWER, "note": " "}, {"note": "Nothing"}):
        assert api.post(path, json=body).status_code == 422
    unknown_bin = {"note": "x", "features": {"kind": {"points": {"lo": 1}}}}
    assert problem(api.post(path, json=unknown_bin), 422, "invalid_edit")["field"] == "features.kind"
    lacking = api.upload(BOOK.drop("up"))
    problem(api.post(path, json={"note": "x", "refit": True, "dataset_id": lacking}), 422, "unknown_column")
    problem(api.post(VERSIONS, json={"points_dataset_id": lacking}), 422, "invalid_points_file")
    problem(api.post(VERSIONS, json={"points_dataset_id": "ds_none"}), 404, "dataset_not_found")
    points_id = api.upload(edited_file(api))
    problem(api.post(VERSIONS, json={"points_dataset_id": points_id, "parent_version": 7}), 404, "version_not_found")
    problem(api.get(f"{VERSIONS}/1/export", params={"format": "xlsx", "release": 1}), 422, "invalid_request")
    assert api.read("/v1/admin/jobs", kind="adjustment")["items"] == []


@pytest.mark.parametrize("way", ["file", "request"])
def test_an_error_halfway_leaves_nothing_behind(api, way):
    points_id = api.upload(edited_file(api))
    api.submit(f"{VERSIONS}/1/adjustments", note="Agreed", features=LOWER)

    def contents():
        return [api.sql(f"SELECT count(*) FROM {table}") for table in ("versions", "blobs", "audit_events")]

    before = contents()
    # By then the files are stored, and the version's row and its first event are written.
    with mock.patch.object(storage, "_audited", side_effect=RuntimeError("halfway")):
        if way == "file":
            assert api.post(VERSIONS, json={"points_dataset_id": points_id}).status_code == 500
        else:
            with pytest.raises(RuntimeError, match="halfway"):
                api.work()
    assert contents() == before
    assert api.create(VERSIONS, points_dataset_id=points_id)["version"] == 2


def test_a_command_that_is_refused_takes_back_only_the_datasets_that_it_made(api, tmp_path):
    file = tmp_path / "card.csv"
    file.write_bytes(edited_file(api, points="lots"))

    def datasets_after_refusal():
        with mock.patch.object(commands, "open_store", return_value=api.store), pytest.raises(InputError, match="lots"):
            commands.import_model("loans", file)
        return len(api.read("/v1/admin/datasets")["items"])

    assert datasets_after_refusal() == 1
    api.upload(file.read_bytes())
    assert datasets_after_refusal() == 2
