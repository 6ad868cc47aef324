"""The service warns of numbers that are out of range, refuses those outside a declared range, and counts both."""

import io
from concurrent.futures import ThreadPoolExecutor

import jsonschema
import numpy as np
import polars as pl
import pytest
from prometheus_client import REGISTRY

from creditgate.decisions import refusals
from creditgate_models import to_sql
from creditgate_models.scoring.model import Model
from tests.support.server import expect, problem, wait_for

ADMIN = "/v1/admin/models/ranged"
DECISIONS = "/v1/models/ranged/decisions"
USUAL = {"rate": "12.5%", "dti": 35, "age": 40}
SETTINGS = {"kind": "logistic", "special_values": [-999], "features": {"age": {"range": [18, 100]}}}


def book(percent_sign="%"):
    """`rate` is written with percent signs, and `dti` is in percentage points from 0."""
    rng = np.random.default_rng(0)
    rates = rng.uniform(5, 25, 2000).round(1)
    dtis = rng.normal(25, 15, 2000).clip(0).round(1)
    ages = rng.integers(18, 80, 2000)
    log_odds = -2 + 0.15 * (rates - 15) + 0.05 * (dtis - 25) - 0.04 * (ages - 50)
    defaulted = rng.random(2000) < 1 / (1 + np.exp(-log_odds))
    ages[:200] = -999
    rate_texts = [f"{rate}{percent_sign}" for rate in rates]
    return pl.DataFrame({"rate": rate_texts, "dti": dtis, "age": ages, "defaulted": defaulted.astype(int)})


def upload(service, table):
    return expect(service.post("/v1/admin/datasets", content=table.write_csv()), 201)["id"]


def release(service, version=1, **options):
    service.release("ranged", version, review_threshold={"rule": "fixed", "value": 0.999}, **options)


@pytest.fixture
def ranged(bare):
    """A service whose live model accepts every application that has no warning."""
    bare.run(f"{ADMIN}/train", dataset_id=upload(bare, book()), target="defaulted", **SETTINGS)
    release(bare)
    return bare


def verdict(service, **features):
    decision = service.decide("ranged", USUAL | features)
    return decision["decision"], [(warning["code"], warning["feature"]) for warning in decision["warnings"]]


def refuse(service, **headers):
    response = service.post(DECISIONS, json={"features": USUAL | {"AGE": 4321, "age": 4321}}, headers=headers)
    return problem(response, 422, "outside_declared_range")


def stored_refusals(service):
    return sum(row[0] for row in service.sql("SELECT requests FROM range_refusals"))


def metric(name, **labels):
    return REGISTRY.get_sample_value(f"creditgate_{name}_total", {"model": "ranged", **labels}) or 0


def test_other_units_go_to_review_and_replay_exactly(ranged):
    assert verdict(ranged) == verdict(ranged, rate=0.125) == verdict(ranged, age=-999) == ("accept", [])
    assert verdict(ranged, rate=12.5) == verdict(ranged, rate=0.9) == ("review", [("out_of_range", "rate")])
    assert verdict(ranged, dti="55%") == ("review", [("out_of_range", "dti")])
    decision = ranged.decide("ranged", USUAL | {"dti": 98765})
    assert "98765" not in str(decision["warnings"])
    release(ranged, on_unseen="score")
    assert verdict(ranged, rate=12.5) == ("accept", [("out_of_range", "rate")])
    assert ranged.read(f"/v1/admin/decisions/{decision['id']}/replay")["matches"]


def test_retraining_keeps_the_declared_range_and_takes_the_units_of_the_new_file(ranged):
    ranged.run(f"{ADMIN}/retrain", dataset_id=upload(ranged, book(percent_sign="")))
    release(ranged, 2)
    assert verdict(ranged, rate=12.5) == ("accept", [])
    assert verdict(ranged, rate="12.5%") == ("review", [("out_of_range", "rate")])
    refuse(ranged)


def test_a_number_outside_a_declared_range_is_refused_and_nothing_of_it_is_kept(ranged):
    assert refuse(ranged, **{"Idempotency-Key": "k"})["field"] == "features.age"
    batch = {"applications": [{"features": USUAL}, {"features": USUAL | {"age": 17}}]}
    refusal = problem(ranged.post(f"{DECISIONS}/batch", json=batch), 422, "outside_declared_range")
    assert refusal["field"] == "applications.1.features.age"
    wait_for(lambda: stored_refusals(ranged) == 2)
    assert ranged.sql("SELECT * FROM decisions") == ranged.sql("SELECT * FROM idempotency_keys") == []
    assert {tuple(row) for row in ranged.sql("SELECT model, feature FROM range_refusals")} == {("ranged", "age")}
    assert verdict(ranged, age=None) == ("review", [("unseen_value", "age")])


def test_a_retry_gets_its_first_answer_after_a_release_that_would_refuse_it(ranged):
    request = {"json": {"features": USUAL | {"age": 95}}, "headers": {"Idempotency-Key": "k"}}
    first = expect(ranged.post(DECISIONS, **request), 201)
    model = ranged.read(f"{ADMIN}/versions/1/export")
    next(feature for feature in model["features"] if feature["name"] == "age")["range"] = [18, 90]
    version = ranged.create(f"{ADMIN}/versions", model=model, parent_version=1, note="Lower the age limit")
    assert [change["after"] for change in version["adjustment"]["changes"]] == ["from 18 to 90"]
    release(ranged, 2)
    before = metric("range_refusals", feature="age")
    assert expect(ranged.post(DECISIONS, **request), 201) == first
    assert metric("range_refusals", feature="age") == before

    verdict(ranged)
    challenge = ranged.run(f"{ADMIN}/challenges", version=2)
    assert (challenge["decisions"], challenge["range_refusals"]) == (1, {"age": 1})


def test_the_input_schema_allows_what_the_service_allows(ranged):
    description = ranged.read("/v1/models/ranged/schema")
    validator = jsonschema.Draft202012Validator(description["json_schema"])
    for age in (17.5, 18, 100, 101, -999, -998, None):
        request = {"features": description["example"]["features"] | {"age": age}}
        assert validator.is_valid(request) == (ranged.post(DECISIONS, json=request).status_code == 201), age
    assert ranged.decide("ranged", description["example"]["features"])["warnings"] == []
    rate = description["training_ranges"]["rate"]
    assert (rate["least"], rate["most"], rate["percentage"]) == (0.05, 0.25, True)


def test_monitoring_and_metrics_count_warnings_and_refusals_by_feature(ranged):
    def counts():
        warned = [metric("out_of_range", feature=name) for name in ("rate", "dti")]
        return np.array([*warned, metric("range_refusals", feature="age"), metric("unseen_decisions")])

    refuse(ranged)
    wait_for(lambda: stored_refusals(ranged) == 1)
    since = ranged.clock.advance(hours=1)
    before = counts()
    verdict(ranged)
    verdict(ranged, rate=12.5)
    verdict(ranged, rate=12.5, dti=-1, age=None)
    with ThreadPoolExecutor(8) as callers:
        list(callers.map(lambda _: refuse(ranged), range(40)))
    assert (counts() - before).tolist() == [2, 1, 40, 1]
    wait_for(lambda: stored_refusals(ranged) == 41)

    result = ranged.run(f"{ADMIN}/monitoring-reports", since=since)
    assert result["decisions"] == 3
    assert (result["out_of_range"], result["range_refusals"]) == ({"rate": 2, "dti": 1}, {"age": 40})
    assert "Requests refused" in ranged.get(result["report"]).text
    assert ranged.run(f"{ADMIN}/monitoring-reports", until=since)["range_refusals"] == {"age": 1}


def test_a_failure_to_count_costs_only_that_count(ranged, monkeypatch):
    failures = []
    monkeypatch.setattr(refusals._log, "warning", lambda _message, extra: failures.append(extra["fields"]["requests"]))
    ranged.sql("ALTER TABLE range_refusals RENAME TO away")
    refuse(ranged)
    wait_for(lambda: failures == [1])
    assert verdict(ranged) == ("accept", [])
    ranged.sql("ALTER TABLE away RENAME TO range_refusals")
    refuse(ranged)
    wait_for(lambda: stored_refusals(ranged) == 1)


@pytest.mark.parametrize("dtis", [["35", "-1", "9000"], ["35%", "55%", None]])
def test_a_scored_file_gets_the_served_decisions(ranged, dtis):
    table = pl.DataFrame({"RATE": ["12.5%", "12.5%", "95%"], "Dti": dtis, "age": [40, -999, 18]})
    result = ranged.run(f"{ADMIN}/scorings", dataset_id=upload(ranged, table))
    scored = pl.read_csv(io.BytesIO(ranged.get(result["file"]).content))
    served = [ranged.decide("ranged", row) for row in table.to_dicts()]
    warned = [
        [warning["feature"] for warning in row["warnings"] if warning["code"] == "out_of_range"] for row in served
    ]
    assert scored["decision"].to_list() == [row["decision"] for row in served]
    assert scored["out_of_range"].to_list() == ["; ".join(names) or None for names in warned]
    assert result["rows_out_of_range"] == sum(map(bool, warned)) > 1


def test_the_version_and_its_report_show_the_ranges(ranged):
    features = {feature["name"]: feature for feature in ranged.read(f"{ADMIN}/versions/1")["features"]}
    assert (features["age"]["range"], features["age"]["training_range"]["limits"]) == ([18, 100], [6, 18 + 3 * 61])
    page = ranged.get(f"{ADMIN}/versions/1/report").text
    assert all(text in page for text in ("5% to 25%", "6 to 201", "from 18 to 100"))


def test_the_store_s_database_gives_no_pd_outside_a_declared_range(ranged):
    model = Model.model_validate(ranged.read(f"{ADMIN}/versions/1/export"))
    ranged.sql("CREATE TABLE book (rate FLOAT, dti FLOAT, age FLOAT)")
    ranged.sql("INSERT INTO book VALUES (0.1, 3, -999), (0.1, 3, 17), (12.5, 3, 18), (0.1, 3, 100), (0.1, 3, 101)")
    with ranged.store.read() as connection:
        cursor = connection.connection.cursor()
        cursor.execute(to_sql(model, "book", connection.dialect.name))
        assert [row[-1] is not None for row in cursor.fetchall()] == [True, False, True, True, False]


def test_a_dataset_from_the_log_remembers_a_percentage_that_callers_sent_as_a_fraction(ranged):
    for name, rate in (("a", 0.125), ("b", 0.2)):
        ranged.decide("ranged", USUAL | {"rate": rate}, application_id=name)
    ranged.create(f"{ADMIN}/outcomes", outcomes=[{"application_id": name, "defaulted": True} for name in "ab"])
    dataset = ranged.read(f"/v1/admin/datasets/{ranged.run(f'{ADMIN}/outcome-datasets')['dataset_id']}")
    assert [column["name"] for column in dataset["columns"] if column["percentage"]] == ["rate"]


def test_a_percentage_s_range_that_was_given_in_percent_gets_a_warning(bare):
    loans = upload(bare, book())
    for most, expected_count in ((100, 1), (1, 0)):
        version = bare.train("ranged", loans, kind="logistic", features={"rate": {"range": [0, most]}})
        messages = [warning["message"] for warning in version["warnings"] if warning["code"] == "range_in_percent"]
        assert ["from 0 to 100 (10000%)" in message for message in messages] == [True] * expected_count
