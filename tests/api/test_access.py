import json
import re
from typing import get_args

import pytest
from fastapi.routing import iter_route_contexts

from creditgate.core.actors import Role
from creditgate.core.settings import Settings
from creditgate.server.app import create_api
from tests.support.server import ADMIN_KEY, bearer, expect, problem, wait_for

DOCS = {"GET /", "GET /docs", "GET /docs-assets/{file}", "GET /openapi.json", "HEAD /openapi.json"}
OPEN = {"GET /health/live", "GET /health/ready"} | DOCS
READING = {"GET /v1/decisions/{decision_id}", "GET /v1/events", "GET /v1/models/{name}/schema", "GET /metrics"}
REVIEWING = {
    "GET /v1/decisions",
    "GET /v1/decisions/{decision_id}/reason-codes",
    "GET /v1/review-queue",
    "GET /v1/review-queue/summary",
    "POST /v1/review-queue/next",
    "PUT /v1/decisions/{decision_id}/claim",
    "DELETE /v1/decisions/{decision_id}/claim",
    "POST /v1/decisions/{decision_id}/reviews",
}
EXPLAINING = {"POST /v1/decisions/{decision_id}/explanations", "POST /v1/decisions/{decision_id}/explanations/notice"}
APPEALING = {"POST /v1/decisions/{decision_id}/appeals"}
CHECKING = {"POST /v1/admin/models/{name}/releases/check"}
DECIDING = {"POST /v1/models/{name}/decisions", "POST /v1/models/{name}/decisions/batch"}


@pytest.fixture(scope="module")
def routes():
    """From the router, since the OpenAPI document leaves some out."""
    found = set()
    for route in iter_route_contexts(create_api(Settings()).routes):
        methods = getattr(route, "methods", None)
        found |= {f"{method} {route.path}" for method in methods} if methods else {f"GET {route.path}/{{file}}"}
    return found


def test_each_role_reaches_its_routes_and_no_other(api, routes):
    allowed = {"reviewer": OPEN | READING | REVIEWING, "scorer": OPEN | READING | DECIDING, "admin": routes}
    allowed["auditor"] = OPEN | READING | CHECKING | {route for route in routes if route.startswith("GET ")}
    allowed["reviewer"] |= APPEALING
    allowed["scorer"] |= APPEALING
    allowed = {role: own | EXPLAINING for role, own in allowed.items()}
    assert allowed.keys() == set(get_args(Role))
    revoked = api.new_key("admin")
    expect(api.delete(f"/v1/admin/keys/{revoked['id']}"), 200)
    callers = [({"Authorization": ""}, OPEN, 401), (bearer(revoked["key"]), OPEN, 401)]
    callers += [(bearer(api.new_key(role)["key"]), own, 403) for role, own in allowed.items()]
    for headers, own, refusal in callers:
        statuses = {}
        for route in routes:
            method, path = re.sub(r"\{\w+\}", "1", route).split()
            params = {"unknown": 1} if "/admin/" in path else None  # Stops the request just past the guard.
            statuses[route] = api.request(method, path, headers=headers, params=params).status_code
        assert {route for route, status in statuses.items() if status not in (401, 403)} == own
        assert {statuses[route] for route in routes - own} <= {refusal}


def test_a_key_is_stored_hashed_and_can_be_revoked(api):
    key = api.new_key("admin")
    expect(api.get("/v1/admin/keys", headers=bearer(key["key"])), 200)
    assert key["key"] not in str(api.sql("SELECT * FROM api_keys")) + api.get("/v1/admin/keys").text
    assert expect(api.delete(f"/v1/admin/keys/{key['id']}"), 200)["revoked_at"]
    response = api.get("/v1/admin/keys", headers=bearer(key["key"]))
    problem(response, 401, "invalid_key")
    assert response.headers["WWW-Authenticate"] == "Bearer"


def test_admin_actions_are_recorded_with_who_did_them(api, version):
    key = api.new_key("admin", "Data team")
    dataset = expect(api.post("/v1/admin/datasets", content=b"audited,b\n1,2\n", headers=bearer(key["key"])), 201)
    (event,) = api.read("/v1/admin/audit-events", subject=dataset["id"])["items"]
    assert (event["action"], event["actor"], event["key_id"]) == ("dataset.created", "Data team", key["id"])
    actions = [event["action"] for event in api.read("/v1/admin/audit-events", subject="live")["items"]]
    assert actions[-3:] == ["release.created", "version.created", "training.requested"]


def test_logs_are_json_with_request_ids_and_hold_no_applicant_data_or_key(api, version, safe):
    api.decide("live", safe | {"name": "SECRET-1"}, application_id="SECRET-2")
    api.post("/v1/models/live/decisions", json={"features": safe | {"up": "SECRET-3"}})
    api.get("/v1/decisions/SECRET-4", params={"q": "SECRET-5"}, headers=bearer("SECRET-6"))
    response = api.get("/v1/decisions/SECRET-7", headers={"X-Request-ID": "trace-42"})
    assert problem(response, 404, "decision_not_found")["request_id"] == response.headers["X-Request-ID"] == "trace-42"
    text = wait_for(lambda: "trace-42" in (text := api.log.read_text()) and text)
    entry = next(entry for entry in map(json.loads, text.splitlines()) if entry.get("request_id") == "trace-42")
    assert (entry["route"], entry["status"], entry["caller"]) == ("/v1/decisions/{decision_id}", 404, "env:admin")
    assert "SECRET" not in text
    assert ADMIN_KEY not in text


def test_metrics_count_decisions(api, version, safe):
    def accepted():
        return float(
            re.search(r'creditgate_decisions_total\{decision="accept",model="live"\} (\S+)', api.get("/metrics").text)[
                1
            ]
        )

    api.decide("live", safe)
    before = accepted()
    api.decide("live", safe)
    assert accepted() == before + 1


def test_errors_outside_any_route_are_problems_too(api):
    problem(api.get("/v1/nothing"), 404, "not_found")
    problem(api.put("/v1/admin/keys"), 405, "method_not_allowed")
    problem(api.get("/v1/admin/jobs/a%00"), 400, "invalid_text")
    problem(api.get(f"/v1/admin/models/live/versions/{2**70}"), 422, "invalid_request")
    problem(api.get("/v1/admin/audit-events", params={"cursor": "x"}), 422, "invalid_cursor")
