import numpy as np
import polars as pl
import pytest
import sqlalchemy as sa
from pypmml import Model as PmmlModel

from creditgate_models import ScorecardClassifier
from tests.support.data import program
from tests.support.server import problem

KINDS = {
    "scorecard": {"preset": "detailed"},
    "logistic": {},
    "isotonic": {"include": ["order", "down", 'a "kind"', "flag"], "class_weight": 3},
}


@pytest.fixture(scope="module")
def awkward(book):
    return book.rename({"up": "order", "kind": 'a "kind"'}).with_columns(
        pl.col('a "kind"').replace("mid", "Zürich"), flag=(pl.col("noise") + pl.col("defaulted") > 1)
    )


@pytest.fixture(scope="module", params=KINDS)
def served(request, api, awkward):
    """A released model, hard cases for it, and the API's decisions on them."""
    name, kind = f"export-{request.param}", request.param
    version = api.train(
        name, api.upload(awkward), kind=kind, special_values=[-999], validation={"folds": 2}, **KINDS[kind]
    )
    assert bool(version["pairs"]) == (kind == "scorecard")
    api.release(name, calibration={"long_run_rate": 0.1}, pd_floor=0.004)
    rows = awkward.drop("defaulted").head(40).to_dicts()
    for feature in version["features"]:
        edges = [row["lower"] for row in feature["bins"] if row["lower"] is not None]
        values = (
            [-999.0, *edges, *np.nextafter(edges, -np.inf).tolist()]
            if edges
            else []
            if feature["name"] == "flag"
            else ["new", " LOW ", "NA", "ZÜRICH"]
        )
        rows += [rows[at % 40] | {feature["name"]: value} for at, value in enumerate([None, *values])]
    rows.append(dict.fromkeys(rows[0]))
    return (
        name,
        rows,
        api.create(f"/v1/models/{name}/decisions/batch", applications=[{"features": row} for row in rows])["decisions"],
    )


def exported(api, name, **options):
    return api.get(f"/v1/admin/models/{name}/versions/1/export", params={"release": 1, **options})


def test_sql_gives_the_apis_pd(api, served):
    (name, rows, decisions), engine = served, sa.create_engine(api.database_url, poolclass=sa.NullPool)
    types = {'a "kind"': sa.Text, "flag": sa.Boolean}
    table = sa.Table(
        f"{name} loans",
        sa.MetaData(),
        sa.Column("at", sa.Integer),
        *(sa.Column(key, types.get(key, sa.Double)) for key in rows[0]),
    )
    query = exported(api, name, format="sql", table=table.name, dialect=engine.name).text
    with engine.begin() as connection:
        table.create(connection)
        connection.execute(table.insert(), [row | {"at": at} for at, row in enumerate(rows)])
        found = sorted((row.at, row.pd) for row in connection.exec_driver_sql(query))
    assert [pd for _, pd in found] == pytest.approx([decision["pd"] for decision in decisions], abs=1e-12, rel=0)


def test_pmml_gives_the_apis_pd_in_an_independent_evaluator(api, served):
    name, rows, decisions = served
    response = exported(api, name, format="pmml")
    if name.endswith("isotonic"):
        problem(response, 422, "not_exportable")
        return
    program("java")
    evaluator = PmmlModel.fromString(response.text)
    found = [evaluator.predict(row) for row in rows]
    assert [result["pd"] for result in found] == pytest.approx(
        [decision["pd"] for decision in decisions], abs=1e-12, rel=0
    )
    assert [reason_codes(result) for result in found] == [
        [reason["code"] for reason in decision["reasons"]] for decision in decisions
    ]


def reason_codes(result):
    return [result[name] for name in sorted(result) if name.startswith("reason_") and result[name] is not None]


@pytest.mark.parametrize("most", [2, 6])
def test_pmml_gives_as_many_reasons_as_the_release(api, most):
    name = f"export-reasons-{most}"
    features = [
        {"name": f"x{at}", "edges": [1], "points": [10, -10 - at // 2], "reason_code": code}
        for at, code in enumerate("MZAZBYC")
    ]
    api.create(f"/v1/admin/models/{name}/versions", points_table={"base_points": 600, "features": features})
    api.release(name, review_threshold={"rule": "fixed", "value": 0.02}, max_reasons=most)
    application = {feature["name"]: 1 for feature in features}
    program("java")
    result = PmmlModel.fromString(exported(api, name, format="pmml").text).predict(application)
    assert reason_codes(result) == [reason["code"] for reason in api.decide(name, application)["reasons"]]
    assert reason_codes(result) == list("ZCBYAM")[:most]  # The two features of Z are added up.


def test_a_wrong_points_table_is_refused_with_the_place_of_the_fault(api):
    table = {"features": [{"name": "age", "edges": ["young"], "points": [1, 2]}]}
    response = api.post("/v1/admin/models/wrong/versions", json={"points_table": table})
    problem(response, 422, "invalid_request")
    assert response.json()["field"] == "points_table.features.0.edges.0"


def test_exported_json_can_be_imported_and_served(api, served):
    name, rows, decisions = served
    api.create(f"/v1/admin/models/{name}-copy/versions", model=exported(api, name).json())
    problem(api.post(f"/v1/admin/models/{name}-copy/releases", json={"version": 1}), 422, "not_validated")
    api.release(f"{name}-copy", review_threshold={"rule": "fixed", "value": 0.2})
    copies = api.create(f"/v1/models/{name}-copy/decisions/batch", applications=[{"features": row} for row in rows])[
        "decisions"
    ]
    assert [(copy["pd"], copy["score"]) for copy in copies] == [
        (decision["pd"], decision["score"]) for decision in decisions
    ]


def test_a_notebooks_model_and_a_points_table_can_be_served(api, book, dataset):
    fitted = ScorecardClassifier().fit(book.select("up", "kind"), book["defaulted"])
    version = api.create(
        "/v1/admin/models/brought/versions", model=fitted.model_.model_dump(), dataset_id=dataset, target="defaulted"
    )
    half_a_point = 2 ** (0.5 / 20) - 1  # The base points are rounded.
    assert version["metrics"]["validation"]["mean_pd"] == pytest.approx(book["defaulted"].mean(), rel=half_a_point)
    api.release("brought")
    assert api.decide("brought", book.row(0, named=True))["pd"] == pytest.approx(fitted.predict_pd(book.head(1))[0])

    features = [
        {"name": "age", "edges": [30], "points": [-20, 15]},
        {"name": "home", "categories": ["own", ["rent", "other"]], "points": [5, -5]},
    ]
    api.create("/v1/admin/models/brought/versions", points_table={"base_points": 600, "features": features})
    api.release("brought", 2, review_threshold={"rule": "fixed", "value": 0.02})
    decision = api.decide("brought", {"age": 30, "home": "own"})
    assert (decision["score"], decision["pd"], decision["points"]) == (
        pytest.approx(620),
        pytest.approx(1 / 101),
        pytest.approx({"age": 15, "home": 5}),
    )
    assert api.run("/v1/admin/models/brought/monitoring-reports")["psi"]["score"] is None
    assert "Red: " in api.get("/v1/admin/models/brought/versions/2/report").text
    problem(api.post("/v1/admin/models/brought/retrain", json={"dataset_id": dataset}), 409, "imported_version")
