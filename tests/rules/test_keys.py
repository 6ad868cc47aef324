"""Who is let in, and what becomes of a key."""

import hashlib
from datetime import datetime

import pytest

from creditgate.core.settings import Settings
from creditgate.keys.service import configured_keys
from tests.support.card import SAFE, audited, ids
from tests.support.in_process import InProcess
from tests.support.server import ADMIN_KEY, bearer, expect, problem

KEYS = "/v1/admin/keys"
NOBODY = {"Authorization": ""}


def test_the_scheme_is_bearer_in_any_case_and_spaces_around_the_key_do_not_count(bare):
    for header in (f"bearer {ADMIN_KEY}", f"BEARER   {ADMIN_KEY} "):
        expect(bare.get(KEYS, headers={"Authorization": header}), 200)
    for header in ("", "Bearer", "Bearer  ", ADMIN_KEY, f"Basic {ADMIN_KEY}"):
        assert "Bearer" in problem(bare.get(KEYS, headers={"Authorization": header}), 401, "missing_key")["detail"]
    for key in (ADMIN_KEY.upper(), ADMIN_KEY[:-1], f"{ADMIN_KEY} x"):
        problem(bare.get(KEYS, headers=bearer(key)), 401, "invalid_key")


@pytest.mark.parametrize(("public_metrics", "status"), [(False, 401), (True, 200)])
def test_public_metrics_opens_the_metrics_and_nothing_else(database_url, public_metrics, status):
    with InProcess(database_url, public_metrics=public_metrics) as service:
        assert service.get("/metrics", headers=NOBODY).status_code == status
        assert service.get("/health/live", headers=NOBODY).status_code == 200
        for path in (KEYS, "/metrics/more", "/health/live/more", "/docs-assets/a/b", "/openapi_json"):
            problem(service.get(path, headers=NOBODY), 401, "missing_key")


def test_a_scorer_decides_and_a_reviewer_reviews_and_neither_does_more(service):
    scorer = bearer(service.new_key("scorer")["key"])
    reviewer = bearer(service.new_key("reviewer")["key"])
    application = {"features": SAFE}
    verdict = {"decision": "accept", "note": "Checked"}
    decision = expect(service.post("/v1/models/cards/decisions", json=application, headers=scorer), 201)
    one = f"/v1/decisions/{decision['id']}"
    problem(service.post("/v1/models/cards/decisions", json=application, headers=reviewer), 403, "forbidden")
    problem(service.post(f"{one}/reviews", json=verdict, headers=scorer), 403, "forbidden")
    expect(service.post(f"{one}/reviews", json=verdict, headers=reviewer), 201)
    for caller in (scorer, reviewer):
        expect(service.get(one, headers=caller), 200)
        problem(service.delete(one, headers=caller), 403, "forbidden")
        problem(service.get(f"{one}/more", headers=caller), 403, "forbidden")
        problem(service.get(KEYS, headers=caller), 403, "forbidden")


def test_a_key_holds_256_random_bits_and_only_its_sha_256_is_stored(bare):
    first, second = (bare.new_key("scorer") for _ in range(2))
    assert first["key"] != second["key"]
    assert len(first["key"].removeprefix("cg_")) * 6 >= 256  # Base 64.
    assert first["id"].startswith("key_")
    stored = bare.sql("SELECT digest FROM api_keys ORDER BY id")
    assert stored == [(hashlib.sha256(key["key"].encode()).hexdigest(),) for key in (first, second)]


def test_the_trail_says_who_made_a_key_and_with_which_key(bare):
    maker = bare.new_key("admin", "Security")
    made = expect(bare.post(KEYS, json={"name": "Branch", "role": "scorer"}, headers=bearer(maker["key"])), 201)
    assert (maker["created_by"], made["created_by"]) == ("env:admin", "Security")
    assert audited(bare, "key.created") == [
        ("env:admin", maker["id"], {"name": "Security", "role": "admin"}),
        ("Security", made["id"], {"name": "Branch", "role": "scorer"}),
    ]
    assert [event["key_id"] for event in bare.read("/v1/admin/audit-events")["items"]] == [maker["id"], None]


def test_revoking_ends_that_key_alone_and_is_recorded_once(bare):
    kept, revoked = (bare.new_key("admin", "Security") for _ in range(2))
    expect(bare.get(KEYS, headers=bearer(revoked["key"])), 200)
    first = expect(bare.delete(f"{KEYS}/{revoked['id']}"), 200)
    assert first["id"] == revoked["id"]
    assert datetime.fromisoformat(first["revoked_at"]) > datetime.fromisoformat(first["created_at"])
    problem(bare.get(KEYS, headers=bearer(revoked["key"])), 401, "invalid_key")
    expect(bare.get(KEYS, headers=bearer(kept["key"])), 200)
    assert expect(bare.delete(f"{KEYS}/{revoked['id']}"), 200) == first
    problem(bare.delete(f"{KEYS}/key_0"), 404, "key_not_found")
    assert audited(bare, "key.revoked") == [("env:admin", revoked["id"], {})]


def test_keys_are_listed_newest_first_a_page_at_a_time(bare):
    keys = [bare.new_key("scorer") for _ in range(3)]
    page = bare.read(KEYS, limit=2)
    rest = bare.read(KEYS, cursor=page["next_cursor"])
    assert (ids(page["items"]), ids(rest["items"])) == (ids([keys[2], keys[1]]), ids(keys[:1]))


def test_the_configured_key_is_optional_and_may_end_in_a_newline():
    assert configured_keys(Settings(admin_key=None)) == {}
    assert list(configured_keys(Settings(admin_key="secret\n"))) == [hashlib.sha256(b"secret").hexdigest()]
