"""What counts as the same key and the same request, and what an erasure does to a key."""

import hashlib
import json
from pathlib import Path
from uuid import uuid4

import pytest

from tests.support.server import expect, problem

pytestmark = pytest.mark.usefixtures("version")

ONE = "/v1/models/live/decisions"
MANY = f"{ONE}/batch"


@pytest.fixture
def key():
    return uuid4().hex


def post(api, key, body):
    return api.post(MANY if "applications" in body else ONE, json=body, headers={"Idempotency-Key": key})


def digest_of(key):
    """As release 0.1.0 made it, for the admin key and the model `live`."""
    return hashlib.sha256(json.dumps(["env:admin", "live", key], separators=(",", ":")).encode()).hexdigest()[:40]


def stored_key(api, key):
    return api.sql(f"SELECT * FROM idempotency_keys WHERE digest = '{digest_of(key)}'")


def test_a_retry_may_write_its_json_in_another_way(api, safe, key):
    first = {"application_id": 7, "features": safe | {"loan": 34000.0, "more": [{"a": 1.0, "b": None}]}}
    again = {"features": {"more": [{"b": None, "a": 1}], "loan": 34000} | safe | {"up": -2}, "application_id": "7"}
    assert expect(post(api, key, first), 201) == expect(post(api, key, again), 201)


@pytest.mark.parametrize(
    "change",
    [
        {"flag": True},
        {"flag": "1"},
        {"flag": 1.0000001},
        {"flag": None},
        {"list": [2, 1]},
        {"list": [1, 2, 3]},
        {"list": [True, 2]},
        {"list": {"1": 2}},
        {"another": None},
    ],
)
def test_any_other_value_is_a_conflict(api, safe, key, change):
    features = safe | {"flag": 1, "list": [1, 2]}
    expect(post(api, key, {"features": features}), 201)
    problem(post(api, key, {"features": features | change}), 409, "idempotency_conflict")


def test_another_id_order_length_or_route_is_a_conflict(api, safe, key):
    one, other = ({"application_id": name, "features": safe} for name in ("one", "other"))
    expect(post(api, key, {"applications": [one, other]}), 201)
    for applications in ([other, one], [one], [one, other, other], [one, {"features": safe}]):
        problem(post(api, key, {"applications": applications}), 409, "idempotency_conflict")
    expect(post(api, f"{key}-single", one), 201)
    problem(post(api, f"{key}-single", {"applications": [one]}), 409, "idempotency_conflict")


@pytest.mark.parametrize(("bare", "quoted"), [("{}", '"{}"'), ('{}"\\', '"{}\\"\\\\"'), ("{:x<255}", '"{:x<255}"')])
def test_a_key_in_quotation_marks_is_the_same_key(api, safe, key, bare, quoted):
    first = expect(post(api, quoted.format(key), {"features": safe}), 201)
    assert expect(post(api, bare.format(key), {"features": safe}), 201) == first
    assert expect(post(api, quoted.format(key), {"features": safe}), 201) == first


def test_a_key_that_an_earlier_release_stored_with_its_quotation_marks_still_matches(api, safe, key):
    quoted = f'"{key}"'
    first = expect(post(api, key, {"features": safe}), 201)
    api.sql(f"UPDATE idempotency_keys SET digest = '{digest_of(quoted)}' WHERE digest = '{digest_of(key)}'")
    assert expect(post(api, quoted, {"features": safe}), 201) == first


def test_an_erased_decision_cannot_be_found_again_by_its_key(api, safe, key):
    body = {"application_id": key, "features": safe}
    first = expect(post(api, key, body), 201)
    assert stored_key(api, key)
    api.create("/v1/admin/erasures", application_id=key)
    assert not stored_key(api, key)
    assert expect(post(api, key, body), 201)["id"] != first["id"]


@pytest.mark.parametrize("order", [(0, 1, 2), (2, 1, 0), (1, 2, 0)])
def test_a_batch_keeps_its_key_until_its_last_application_is_erased(api, safe, key, order):
    applications = [{"application_id": f"{key}-{number}", "features": safe} for number in range(3)]
    ids = [decision["id"] for decision in expect(post(api, key, {"applications": applications}), 201)["decisions"]]
    for number in order[:-1]:
        api.create("/v1/admin/erasures", decision_id=ids[number])
        applications[number] = {"features": safe | {"guess": "any"}}  # So a retry confirms no guess at erased data.
        again = expect(post(api, key, {"applications": applications}), 201)["decisions"]
        assert [decision["id"] for decision in again] == ids
        assert (again[number]["application_id"], again[number]["points"]) == (None, None)
    api.create("/v1/admin/erasures", decision_id=ids[order[-1]])
    assert not stored_key(api, key)


def test_erased_text_is_gone_from_the_files_of_a_sqlite_store(api, safe, key):
    if not api.database_url.startswith("sqlite"):
        pytest.skip("PostgreSQL keeps dead rows until it vacuums them")
    store = Path(api.database_url.removeprefix("sqlite:///"))

    def traces():
        content = b"".join(file.read_bytes() for file in store.parent.glob(f"{store.name}*"))
        return [text.encode() in content for text in (f"id-{key}", f"name-{key}", digest_of(key))]

    expect(post(api, key, {"application_id": f"id-{key}", "features": safe | {"name": f"name-{key}"}}), 201)
    assert traces() == [True] * 3
    api.create("/v1/admin/erasures", application_id=f"id-{key}")
    assert traces() == [False] * 3
