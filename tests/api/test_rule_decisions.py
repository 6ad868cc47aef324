"""Decisions under rules, from the request to the log, its replay, its file and its erasure."""

import io

import jsonschema
import polars as pl
import pytest

from tests.support.data import public_file
from tests.support.server import expect, problem

DERIVED = {"gap": "up - down", "spread": "ABS(noise) * 1000"}
RULES = [
    {"code": "WIDE", "when": "spread > 2500", "then": "review", "text": "The spread is wide"},
    {"code": "FRAUD", "when": "fraud", "then": "decline", "text": "Marked as <fraud>", "if_unknown": "fire"},
]
POLICY = {
    "review_threshold": {"rule": "fixed", "value": 0.5},
    "rules": RULES,
    "inputs": {"fraud": "boolean"},
    "economics": {"exposure": "spread", "loss_given_default": 0.45, "margin": 0.1, "asset_class": "mortgage"},
}
CLEAN = {"up": -1.0, "down": 1.0, "bowl": 0.0, "noise": 0.5, "kind": "low", "fraud": False}


@pytest.fixture(scope="module")
def ruled(api, dataset):
    api.train("ruled", dataset, special_values=[-999], derived=DERIVED, exclude=["up", "down", "noise", "spread"])
    api.release("ruled", **POLICY)
    return "ruled"


def replay(api, decision):
    return api.read(f"/v1/admin/decisions/{decision['id']}/replay")


def test_a_release_without_rules_or_economics_answers_with_empty_fields(api, version, safe):
    decision = api.decide("live", safe)
    assert [decision[field] for field in ("rules", "derived", "expected_loss", "risk_weight")] == [[], None, None, None]


def test_the_schema_asks_for_inputs_and_not_for_what_is_derived(api, ruled):
    described = api.read(f"/v1/models/{ruled}/schema")
    assert set(described["json_schema"]["properties"]["features"]["required"]) == set(CLEAN)
    jsonschema.validate(described["example"], described["json_schema"])
    assert api.decide(ruled, described["example"]["features"])["warnings"] == []


@pytest.mark.parametrize("name", ["fraud", "noise", "up"])
def test_an_input_is_required_and_typed_like_a_feature(api, ruled, name):
    absent = {key: value for key, value in CLEAN.items() if key != name}
    response = api.post(f"/v1/models/{ruled}/decisions", json={"features": absent})
    assert problem(response, 422, "absent_feature")["field"] == f"features.{name}"
    response = api.post(f"/v1/models/{ruled}/decisions", json={"features": CLEAN | {name: "perhaps"}})
    assert expect(response, 422)["field"] == f"features.{name}"


def test_a_batch_with_a_bad_input_halfway_logs_nothing(api, ruled):
    applications = [{"application_id": "halfway", "features": CLEAN}] * 10_000
    applications[5000] = {"features": CLEAN | {"fraud": 7}}
    response = api.post(f"/v1/models/{ruled}/decisions/batch", json={"applications": applications})
    assert expect(response, 422)["field"] == "applications.5000.features.fraud"
    assert api.sql("SELECT count(*) FROM decisions WHERE application_id = 'halfway'") == [(0,)]


def test_rules_and_money_are_logged_counted_exported_and_erased(api, ruled):
    assert api.decide(ruled, CLEAN)["decision"] == "accept"
    decision = api.decide(ruled, CLEAN | {"noise": -2.625, "fraud": None}, application_id="ruled-1")
    assert decision["decision"] == "decline"
    assert decision["rules"] == [
        {"code": "WIDE", "then": "review", "text": "The spread is wide", "unknown": False},
        {"code": "FRAUD", "then": "decline", "text": "Marked as <fraud>", "unknown": True},
    ]
    assert [reason["code"] for reason in decision["reasons"]][:2] == ["FRAUD", "WIDE"]
    assert decision["derived"] == {"gap": -2, "spread": 2625}
    assert decision["expected_loss"] == pytest.approx(decision["pd"] * 0.45 * 2625)
    assert api.read(f"/v1/decisions/{decision['id']}").items() >= decision.items()
    assert replay(api, decision)["matches"]

    metrics = api.get("/metrics").text
    assert f'creditgate_rules_fired_total{{model="{ruled}",rule="WIDE"}}' in metrics
    assert f'creditgate_unseen_decisions_total{{model="{ruled}"}}' not in metrics
    [row] = pl.read_csv(api.get("/v1/admin/decisions/file", params={"application_id": "ruled-1"}).content).to_dicts()
    assert (row["rules"], row["risk_weight"]) == ("WIDE; FRAUD", decision["risk_weight"])

    api.create("/v1/admin/erasures", application_id="ruled-1")
    [(stored,)] = api.sql(f"SELECT answer FROM decisions WHERE id = '{decision['id']}'")
    traces = ["WIDE", "FRAUD", "spread", str(decision["expected_loss"]), str(decision["risk_weight"])]
    assert [trace for trace in traces if trace in stored] == []


def test_a_scored_book_has_the_decisions_of_the_api(api, ruled, book):
    applications = book.head(300).drop("defaulted").with_columns(fraud=pl.Series([False, False, True, None] * 75))
    result = api.run(f"/v1/admin/models/{ruled}/scorings", dataset_id=api.upload(applications))
    scored = pl.read_parquet(io.BytesIO(api.get(result["file"], params={"format": "parquet"}).content))
    batch = [{"features": features} for features in applications.to_dicts()]
    decisions = api.create(f"/v1/models/{ruled}/decisions/batch", applications=batch)["decisions"]
    assert scored["decision"].to_list() == [decision["decision"] for decision in decisions]
    assert scored["derived_gap"].to_list() == [decision["derived"]["gap"] for decision in decisions]
    assert result["rules"] == {"WIDE": (applications["noise"].abs() > 2.5).sum(), "FRAUD": 150}


def test_a_loan_far_above_the_value_of_the_house_is_declined_and_replays_after_a_later_release(api):
    api.train("hmeq-policy", api.upload(public_file("hmeq.csv").read_bytes()), target="BAD")
    features = {
        "LOAN": 89_000,
        "MORTDUE": 390_000,
        "VALUE": 60_000,
        "REASON": "DebtCon",
        "JOB": "Office",
        "YOJ": 10,
        "DEROG": 0,
        "DELINQ": 0,
        "CLAGE": 250,
        "NINQ": 0,
        "CLNO": 20,
        "DEBTINC": 25,
    }
    over_value = {"code": "CLTV", "when": "(LOAN + MORTDUE) / VALUE > 1", "then": "decline", "text": "Too much is owed"}
    api.release("hmeq-policy", rules=[over_value])
    decision = api.decide("hmeq-policy", features)
    assert decision["decision"] == "decline"
    assert [decision["reasons"][0][field] for field in ("code", "cause")] == ["CLTV", "rule"]

    api.release("hmeq-policy")
    assert api.decide("hmeq-policy", features)["decision"] == "accept"
    assert replay(api, decision)["matches"]
