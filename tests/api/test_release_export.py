"""A release's whole decision as SQL, and derived features in the other exports."""

import subprocess
from types import SimpleNamespace

import pytest
import sqlalchemy as sa

from tests.support.server import COMMAND, environment, problem

MODEL = "/v1/admin/models/whole-decision"
POINTS_TABLE = {
    "base_points": 580,
    "features": [
        {"name": "ltv", "edges": [0.5, 0.8], "points": [30, 0, -40], "missing_points": -20},
        {"name": "job", "categories": ["office", "sales"], "points": [10, -10]},
    ],
    "inputs": [{"name": "loan", "type": "number"}, {"name": "value", "type": "number"}],
    "derived": [{"name": "ltv", "expression": "loan / value"}],
}
POLICY = {
    "review_threshold": {"rule": "fixed", "value": 0.04},
    "pd_floor": 0.012,
    "inputs": {"fraud": "boolean"},
    "rules": [
        {"code": "LTV_CAP", "when": "ltv > 1", "then": "decline", "text": "The loan exceeds the value"},
        {"code": "FRAUD", "when": "fraud", "then": "decline", "text": "Flagged", "if_unknown": "pass"},
    ],
    "economics": {"exposure": "loan", "loss_given_default": "0.45", "margin": "0.05", "asset_class": "mortgage"},
}
COLUMNS = {"loan": sa.Integer, "value": sa.Integer, "job": sa.Text, "fraud": sa.Boolean}
ROWS = [
    *((40, 100, "office", False), (50, 100, "sales", None), (120, 100, "Office", False)),
    *((40, 0, "office", False), (40, 100, "pilot", False), (120, 100, "sales", True)),
]


@pytest.fixture(scope="module", autouse=True)
def _released(api):
    api.create(f"{MODEL}/versions", points_table=POINTS_TABLE)
    api.release("whole-decision", review_threshold={"rule": "fixed", "value": 0.5})
    api.release("whole-decision", **POLICY)


def test_the_live_releases_sql_gives_the_apis_decisions(api):
    engine = sa.create_engine(api.database_url, poolclass=sa.NullPool)
    table = sa.Table("whole decision", sa.MetaData(), *(sa.Column(name, own) for name, own in COLUMNS.items()))
    applications = [dict(zip(COLUMNS, row, strict=True)) for row in ROWS]
    response = api.get(f"{MODEL}/releases/live/export", params={"table": table.name, "dialect": engine.name})
    assert "whole-decision-release-2.sql" in response.headers["content-disposition"]
    assert response.text.startswith("/* Model whole-decision, release 2, version 1. */")
    with engine.begin() as connection:
        table.create(connection)
        connection.execute(table.insert(), applications)
        rows = connection.exec_driver_sql(response.text).mappings().all()
        table.drop(connection)
    found = [SimpleNamespace(**{name.removeprefix("creditgate_"): cell for name, cell in row.items()}) for row in rows]
    assert [row.decision for row in found] == ["accept", "review", "decline", "review", "review", "decline"]
    for row, application in zip(found, applications, strict=True):
        decision = api.decide("whole-decision", application)
        figures = [decision["pd"], decision["score"], decision["expected_loss"]]
        assert [row.pd, row.score, row.expected_loss] == pytest.approx(figures, rel=1e-13)
        assert (row.decision, row.flagged) == (decision["decision"], decision["flagged"])
        assert (row.rules or "") == "; ".join(rule["code"] for rule in decision["rules"])
        reasons = [row.reason_1, row.reason_2, row.reason_3, row.reason_4]
        assert list(filter(None, reasons)) == [reason["code"] for reason in decision["reasons"]]


def test_a_release_is_exported_by_its_number(api):
    assert api.get(f"{MODEL}/releases/2/export").text == api.get(f"{MODEL}/releases/live/export").text
    assert "LTV_CAP" not in api.get(f"{MODEL}/releases/1/export", params={"format": "sql"}).text
    assert api.get(f"{MODEL}/releases/3/export").status_code == 404
    assert api.get("/v1/admin/models/never-released/releases/live/export").status_code == 404


@pytest.mark.parametrize("options", [{"format": "pmml"}, {"dialect": "mysql"}, {"table": "a..b"}, {"table": " "}])
def test_a_wrong_option_is_named(api, options):
    response = api.get(f"{MODEL}/releases/live/export", params=options)
    assert (response.status_code, [response.json()["field"]]) == (422, list(options))


def test_the_command_exports_the_same_sql(api):
    def run(*arguments):
        command = [*COMMAND, "export", "whole-decision", *arguments]
        return subprocess.run(command, env=environment(api.database_url), capture_output=True, text=True)

    assert run("--format", "sql", "--decision").stdout == api.get(f"{MODEL}/releases/2/export").text
    assert run("--format", "sql", "--decision", "--release", "1").stdout == api.get(f"{MODEL}/releases/1/export").text
    assert "--format sql" in run("--decision").stderr


def test_pmml_names_the_derived_feature_and_the_formats_that_work(api):
    response = api.get(f"{MODEL}/versions/1/export", params={"format": "pmml"})
    problem(response, 422, "not_exportable")
    assert "'ltv'. Export it as SQL or JSON." in response.json()["detail"]


def test_json_carries_the_derived_features_and_their_inputs(api):
    exported = api.read(f"{MODEL}/versions/1/export")
    assert exported["derived"] == POINTS_TABLE["derived"]
    api.create(f"{MODEL}-copy/versions", model=exported)
    assert api.read(f"{MODEL}-copy/versions/1/export") == exported


@pytest.mark.parametrize("form", ["model", "points_table"])
def test_an_imported_expressions_mistake_is_placed(api, form):
    document = api.read(f"{MODEL}/versions/1/export") if form == "model" else POINTS_TABLE
    mistaken = document | {"derived": [{"name": "ltv", "expression": "loan / valeu"}]}
    response = api.post(f"{MODEL}-mistaken/versions", json={form: mistaken})
    problem(response, 422, "invalid_expression")
    assert response.json()["field"].endswith("derived.ltv")
    assert "derived.ltv: Position 8" in response.json()["detail"]
    assert (response.json()["position"], response.json()["suggestion"]) == (8, "value")
