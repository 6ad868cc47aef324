import io

import polars as pl
import pytest
from sklearn.metrics import roc_auc_score

from tests.support.data import PUBLIC_BOOKS, public_file, random_book, three_groups
from tests.support.oracles import gini_within_folds
from tests.support.server import expect, problem

MODELS = "/v1/admin/models"


def test_a_validator_can_rebuild_the_figures_of_a_version(api, book, dataset, version):
    held_out = pl.read_csv(io.BytesIO(api.get(f"{MODELS}/live/versions/1/predictions").content))
    assert held_out["defaulted"].to_list() == book["defaulted"].to_list()
    assert version["metrics"]["validation"]["gini"] == pytest.approx(gini_within_folds(held_out))
    assert version["data_hash"] == api.read(f"/v1/admin/datasets/{dataset}")["content_hash"]
    assert version["settings"]["seed"] == 0
    for row in next(feature for feature in version["features"] if feature["name"] == "bowl")["bins"]:
        lower, upper = (
            default if edge is None else edge for edge, default in ((row["lower"], -99), (row["upper"], 99))
        )
        inside = book.filter(pl.col("bowl").is_between(lower, upper, closed="left"))
        assert (len(inside), inside["defaulted"].sum()) == (row["count"], row["defaults"])
    for cutoff in api.read(f"{MODELS}/live/versions/1/cutoffs", rows=5)["cutoffs"]:
        assert cutoff["true_positives"] == held_out.filter(pl.col("pd") >= cutoff["threshold"])["defaulted"].sum()


def test_retraining_takes_the_live_settings_and_repeats_the_model(api, dataset):
    other = api.upload(random_book(2, 500))
    first = api.train(
        "again", dataset, kind="logistic", exclude=["noise"], validation={"method": "dataset", "dataset_id": other}
    )
    api.train("again", dataset, kind="logistic", exclude=["up"])
    api.release("again", version=1)
    assert api.run(f"{MODELS}/again/retrain", dataset_id=dataset)["version"] == 3
    third = api.read(f"{MODELS}/again/versions/3")
    assert (third["settings"], third["model_hash"]) == (first["settings"], first["model_hash"])
    assert third["metrics"]["validation"]["loans"] == 500
    assert api.read(f"{MODELS}/again")["live_version"] == 1


@pytest.mark.parametrize(
    ("change", "status", "code", "field"),
    [
        ({"dataset_id": "nothing"}, 404, "dataset_not_found", "dataset_id"),
        ({"target": "bad"}, 422, "unknown_column", "target"),
        ({"target": "kind"}, 422, "ambiguous_target", "default_value"),
        ({"exclude": ["nose"]}, 422, "unknown_column", "exclude"),
        ({"excluded": ["noise"]}, 422, "unknown_option", "excluded"),
        ({"features": {"up": {"edges": [2, 1]}}}, 422, "invalid_request", "features.up"),
        ({"validation": {"method": "dataset"}}, 422, "invalid_request", "validation"),
    ],
)
def test_a_bad_request_is_refused_before_it_is_queued(api, dataset, change, status, code, field):
    response = api.post(f"{MODELS}/refused/train", json={"dataset_id": dataset, "target": "defaulted", **change})
    assert problem(response, status, code)["field"] == field


def test_a_failed_job_says_why_and_leaves_no_model(api):
    dataset = api.upload(three_groups().filter(defaulted=0))
    job = api.ended(api.submit(f"{MODELS}/failed/train", dataset_id=dataset, target="defaulted"))
    assert (job["status"], job["error"]["code"], job["result"]) == ("failed", "one_class", None)
    problem(api.get(f"{MODELS}/failed"), 404, "model_not_found")
    problem(api.post(f"/v1/admin/jobs/{job['id']}/cancel"), 409, "job_ended")


@pytest.mark.parametrize("name", PUBLIC_BOOKS)
def test_public_files_go_from_upload_to_decisions_unedited(api, name):
    target, default, unused = PUBLIC_BOOKS[name]
    path = public_file(f"{name}.csv")
    trained = api.train(name, api.upload(path.read_bytes()), target, default_value=default, validation={"folds": 2})
    api.release(name)
    as_text = pl.read_csv(path, infer_schema=False)  # Every value as it stands in the file.
    rows = as_text.sample(1000, seed=0).to_dicts()
    answer = expect(
        api.post(f"/v1/models/{name}/decisions/batch", json={"applications": [{"features": row} for row in rows]}), 201
    )
    defaulted = [row[target] == str(default) for row in rows]
    assert roc_auc_score(defaulted, [decision["pd"] for decision in answer["decisions"]]) > 0.65
    # Only the values that too few loans have are unseen, and no value is misread as one.
    rare = {table["name"] for table in trained["features"] if table["unseen_count"]}
    warnings = [warning for decision in answer["decisions"] for warning in decision["warnings"]]
    assert {warning["feature"] for warning in warnings if warning["code"] == "unseen_value"} <= rare
    assert sum(bool(decision["warnings"]) for decision in answer["decisions"]) <= 25
    assert not set(unused) & {feature["name"] for feature in trained["features"]}


def test_exclusions_and_missing_codes_outlive_retraining(api, book):
    rows = book.head(1000)
    full = api.upload(rows, missing_values="-999")
    api.train("kept", full, kind="logistic", exclude=["bowl"], validation={"folds": 2})
    api.run(f"{MODELS}/kept/retrain", dataset_id=api.upload(rows.drop("bowl"), missing_values="-999"))
    api.run(f"{MODELS}/kept/retrain", dataset_id=full)
    api.release("kept", 3)
    as_code, as_null = (api.decide("kept", rows.row(0, named=True) | {"down": value}) for value in (-999, None))
    assert "bowl" not in as_code["points"]
    assert (as_code["pd"], as_code["warnings"]) == (as_null["pd"], [])
