import io
import json
from concurrent.futures import ThreadPoolExecutor

import jsonschema
import polars as pl
import pytest

from creditgate.decisions.schemas import Decision
from tests.support.server import bearer, expect, problem

pytestmark = pytest.mark.usefixtures("version")

ONE, MANY = "/v1/models/live/decisions", "/v1/models/live/decisions/batch"
RISKY = {"up": 2.5, "down": -2.5, "bowl": 3.0, "noise": 0.0, "kind": "O'Neil"}


def logged(api):
    return api.sql("SELECT count(*) FROM decisions")[0][0]


def batch(*features):
    return {"applications": [{"features": each} for each in features]}


def test_a_decision_is_explained_and_logged(api):
    features = RISKY | {"name": "Zoë'); DROP TABLE decisions;--", "more": {"a": [1]}}
    decision = api.decide("live", features, application_id="A-1")
    assert set(decision) == set(Decision.model_validate(decision).model_dump())
    assert (decision["decision"], decision["flagged"], decision["grade"]) == ("decline", True, None)
    assert decision["base_points"] + sum(decision["points"].values()) == pytest.approx(decision["score"])
    impacts = [reason["impact"] for reason in decision["reasons"]]
    assert impacts == sorted(impacts, reverse=True)
    assert len(impacts) == 4
    assert ("up", "R01", "Up is high") in [(r["feature"], r["code"], r["text"]) for r in decision["reasons"]]
    stored = api.read(f"/v1/decisions/{decision['id']}")
    assert {name: stored[name] for name in decision if name != "created_at"} == {
        n: v for n, v in decision.items() if n != "created_at"
    }
    assert (stored["features"], stored["application_id"]) == (features, "A-1")


def test_an_unseen_value_warns_and_turns_accept_into_review(api, safe):
    assert api.decide("live", safe | {"up": None})["warnings"] == []
    assert api.decide("live", safe)["decision"] == "accept"
    for name, value in (("kind", "new"), ("bowl", None), ("bowl", -999)):
        decision = api.decide("live", safe | {name: value})
        assert decision["pd"] < 0.2
        assert (decision["decision"], [warning["feature"] for warning in decision["warnings"]]) == ("review", [name])


def test_a_row_scores_the_same_alone_twice_and_beside_another(api, safe):
    row = safe | {"up": None}
    alone = api.decide("live", row)["pd"]
    together = api.create(MANY, **batch(row, row, safe, {name: value and str(value) for name, value in row.items()}))
    assert [decision["pd"] == alone for decision in together["decisions"]] == [True, True, False, True]


def test_bad_applications_are_refused_and_nothing_is_logged(api, safe):
    before = logged(api)
    absent = {name: value for name, value in safe.items() if name != "down"}
    assert problem(api.post(ONE, json={"features": absent}), 422, "absent_feature")["field"] == "features.down"
    assert (
        problem(api.post(ONE, json={"features": safe | {"up": "high"}}), 422, "not_a_number")["field"] == "features.up"
    )
    problem(api.post(ONE, json={"features": safe | {"kind": ["low"]}}), 422, "not_a_category")
    assert (
        problem(api.post(MANY, json=batch(safe, absent)), 422, "absent_feature")["field"]
        == "applications.1.features.down"
    )
    problem(api.post(MANY, json=batch(*[safe] * 10_001)), 422, "batch_too_long")
    problem(api.post(ONE, json={"features": safe, "id": 1}), 422, "unknown_option")
    problem(api.post(ONE, json={"features": safe}, params={"log": "no"}), 422, "unknown_option")
    problem(api.post(ONE, json={"features": safe | {"note": "x" * 2**20}}), 413, "body_too_large")
    assert logged(api) == before


@pytest.mark.parametrize(
    "value", ["NaN", "Infinity", "1e999", '"\\u0000"', '"\\ud800"', "[" * 100 + "]" * 100, ""], ids=range(7)
)
def test_json_that_no_store_could_hold_is_refused(api, safe, value):
    application = json.dumps({"features": safe | {"other": "?"}}).replace('"?"', value)
    assert api.post(ONE, content=application).status_code in (400, 422)
    assert api.post(MANY, content=f'{{"applications": [{application}]}}').status_code in (400, 422)
    assert api.post("/v1/admin/keys", content=f'{{"role": "scorer", "name": {value}}}').status_code in (400, 422)
    with ThreadPoolExecutor(8) as pool:
        bodies = [application, json.dumps({"features": safe})] * 8
        statuses = [answer.status_code for answer in pool.map(lambda body: api.post(ONE, content=body), bodies)]
    assert statuses[1::2] == [201] * 8


def test_the_largest_batch_is_answered_in_order(api, safe):
    before = logged(api)
    applications = [{"application_id": number, "features": safe} for number in range(10_000)]
    decisions = api.create(MANY, applications=applications)["decisions"]
    assert [decision["application_id"] for decision in decisions] == [str(number) for number in range(10_000)]
    assert logged(api) == before + 10_000


@pytest.mark.parametrize("path", [ONE, MANY])
def test_an_idempotency_key_gives_one_answer(api, safe, path):
    def post(features, key=None):
        body = {"features": features} if path == ONE else batch(features, features)
        return api.post(path, json=body, headers={"Idempotency-Key": path} | (bearer(key) if key else {}))

    before = logged(api)
    with ThreadPoolExecutor(8) as pool:
        responses = list(pool.map(post, [safe] * 15 + [dict(reversed(safe.items()))]))
    assert len({(response.status_code, response.text) for response in responses}) == 1
    assert sum("Idempotent-Replayed" not in response.headers for response in responses) == 1
    problem(post(RISKY), 409, "idempotency_conflict")
    assert logged(api) == before + (1 if path == ONE else 2)
    expect(post(RISKY, api.new_key("scorer", "another system")["key"]), 201)


@pytest.mark.parametrize("size", [1, 201, 10_000])
def test_a_retried_batch_gets_its_first_answer_and_later_decisions_are_stored(api, safe, size):
    before = logged(api)
    key = {"Idempotency-Key": f"retried-{size}"}
    first = expect(api.post(MANY, json=batch(*[safe] * size), headers=key), 201)
    assert expect(api.post(MANY, json=batch(*[safe] * size), headers=key), 201) == first
    api.decide("live", safe)
    assert logged(api) == before + size + 1


def test_the_published_schema_describes_the_input(api):
    described = api.read("/v1/models/live/schema")
    validator = jsonschema.Draft202012Validator(described["json_schema"])
    validator.check_schema(described["json_schema"])
    assert validator.is_valid(described["example"])
    assert not validator.is_valid({"features": {}})
    assert not validator.is_valid({"features": RISKY | {"up": "high"}})
    assert api.create(ONE, **described["example"])["warnings"] == []


def test_scoring_a_book_matches_the_api_and_logs_nothing(api, book):
    rows = book.head(300).with_columns(score=pl.lit("=1+1"))
    rows[0, "kind"] = "new"
    before = logged(api)
    result = api.run("/v1/admin/models/live/scorings", dataset_id=api.upload(rows))
    assert logged(api) == before
    scored = pl.read_parquet(io.BytesIO(api.get(result["file"], params={"format": "parquet"}).content))
    decisions = api.create(MANY, **batch(*rows.to_dicts()))["decisions"]
    for row, decision in zip(scored.to_dicts(), decisions, strict=True):
        assert (row["pd"], row["score"]) == pytest.approx((decision["pd"], decision["score"]), rel=1e-14)
        assert row["decision"] == decision["decision"]
        assert [code for rank in "1234" if (code := row[f"reason_{rank}"])] == [r["code"] for r in decision["reasons"]]
    assert (scored["unseen"][0], result["rows_with_unseen_values"]) == ("kind", 1)
    assert pl.read_csv(io.BytesIO(api.get(result["file"]).content))["input_score"][0] == "'=1+1"
    assert api.delete(result["file"]).status_code == 204
    problem(api.get(result["file"]), 404, "scoring_not_found")
