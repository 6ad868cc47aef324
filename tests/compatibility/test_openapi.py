"""No release breaks a program that was written against an earlier one."""

import copy
import json

import pytest

from tests.compatibility.breaks import breaks
from tests.compatibility.write import RELEASES, openapi_document

DECIDE = "/v1/models/{name}/decisions"


@pytest.fixture(scope="module")
def today():
    return openapi_document()


@pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)
def test_the_api_keeps_the_promises_of_each_release(today, release):
    found = breaks(json.loads((release / "openapi.json").read_text()), today)
    # These two follow a scorecard's preset, so the schema has no one default for them. A given value keeps its meaning.
    follow_preset = (".shape has another default", ".max_pairs has another default")
    assert [change for change in found if not change.endswith(follow_preset)] == []


def schema(document, name):
    return document["components"]["schemas"][name]


def field(document, path):
    name, _, key = path.partition(".")
    return schema(document, name)["properties"][key]


def decide(document):
    return document["paths"][DECIDE]["post"]


def limit(document):
    return next(p for p in document["paths"]["/v1/admin/keys"]["get"]["parameters"] if p["name"] == "limit")


def rename_schema(document):
    text = json.dumps(document).replace('schemas/Decision"', 'schemas/Verdict2"')
    document.update(json.loads(text))
    document["components"]["schemas"]["Verdict2"] = document["components"]["schemas"].pop("Decision")


def changed(today, change):
    """The two documents, cut down to the routes that the changes below touch."""
    old = today | {"paths": {path: today["paths"][path] for path in (DECIDE, "/v1/admin/keys", "/health/live")}}
    change(new := copy.deepcopy(old))
    assert new != old
    return old, new


OPTION = {"name": "x", "in": "query", "schema": {"type": "string"}}
ADDITIONS = {
    "route": lambda d: d["paths"].update({"/v2": {"post": decide(d)}}),
    "option": lambda d: decide(d)["parameters"].append(OPTION),
    "optional input": lambda d: schema(d, "Application")["properties"].update(x={"type": "string"}),
    "field of an answer": lambda d: (
        schema(d, "Decision")["properties"].update(x={"type": "string"}),
        schema(d, "Decision")["required"].append("x"),
    ),
    "value": lambda d: field(d, "KeyRequest.role")["enum"].append("auditor"),
    "form of input": lambda d: field(d, "Application.application_id")["anyOf"].append({"type": "boolean"}),
    "looser limit": lambda d: limit(d)["schema"].update(maximum=10**9),
    "input made optional": lambda d: schema(d, "KeyRequest")["required"].remove("role"),
    "wording": lambda d: field(d, "Decision.pd").update(description="Other words."),
    "schema's name": rename_schema,
}
BREAKS = {
    "decisions: is gone": lambda d: d["paths"].pop(DECIDE),
    "another operationId": lambda d: decide(d).update(operationId="decide"),
    "live: is closed": lambda d: d["paths"]["/health/live"]["get"].update(security=[{"key": []}]),
    "decisions: is closed": lambda d: decide(d).update(description="Roles: admin."),
    "query x is now required": lambda d: decide(d)["parameters"].append(OPTION | {"required": True}),
    "query limit is gone": lambda d: limit(d).update(name="size"),
    "limit has a tighter maximum": lambda d: limit(d)["schema"].update(maximum=5),
    "limit has a tighter exclusiveMinimum": lambda d: limit(d)["schema"].update(exclusiveMinimum=1),
    "limit has another default": lambda d: limit(d)["schema"].update(default=7),
    "body.application_id is now required": lambda d: schema(d, "Application")["required"].append("application_id"),
    "body.application_id is gone": lambda d: schema(d, "Application")["properties"].pop("application_id"),
    "body.application_id has another type": lambda d: field(d, "Application.application_id")["anyOf"].pop(0),
    "body.role has lost the value 'admin'": lambda d: field(d, "KeyRequest.role")["enum"].remove("admin"),
    "body.name has another pattern": lambda d: field(d, "KeyRequest.name").update(pattern="^[a-z]+$"),
    "body.name takes only some values": lambda d: field(d, "KeyRequest.name").update(enum=["a"]),
    "body can no longer be application/json": lambda d: decide(d)["requestBody"].update(content={"text/csv": {}}),
    "no longer answers 201": lambda d: decide(d)["responses"].update({"200": decide(d)["responses"].pop("201")}),
    "201.pd is gone": lambda d: schema(d, "Decision")["properties"].pop("pd"),
    "201.pd may now be absent": lambda d: schema(d, "Decision")["required"].remove("pd"),
    "201.pd has another type": lambda d: field(d, "Decision.pd").update(type=["number", "null"]),
    "201.decision has lost the value": lambda d: field(d, "Decision.decision").update(
        enum=["yes", "review", "decline"]
    ),
    "201.reasons[].code has another type": lambda d: field(d, "Reason.code").update(type="integer"),
    "4XX.code is gone": lambda d: schema(d, "Problem")["properties"].pop("code"),
}


@pytest.mark.parametrize("name", ADDITIONS)
def test_an_addition_is_no_break(today, name):
    assert breaks(*changed(today, ADDITIONS[name])) == []


@pytest.mark.parametrize("message", BREAKS)
def test_a_break_is_found(today, message):
    assert any(message in found for found in breaks(*changed(today, BREAKS[message])))


@pytest.mark.parametrize(
    ("path", "setting", "is_break"),
    [
        ("MonitoringRequest.limits", "flag_rate", False),
        ("MonitoringRequest.limits", "psi", True),
        ("TrainRequest.validation", "folds", True),  # Its default is null, which the document leaves out.
    ],
)
def test_default_settings_may_gain_a_setting_but_not_change_one(today, path, setting, is_break):
    new = copy.deepcopy(today)
    field(new, path)["default"][setting] = 3
    assert bool(breaks(today, new)) is is_break
