"""Exported PMML gives the service's reasons in an independent evaluator."""

# ruff: noqa: RUF001

import itertools

import pytest
from pypmml import Model as PmmlModel

from creditgate_models import InputError, Model, PointsTable, Scorer, to_pmml
from tests.support.data import program


def flags(*codes):
    """Features that each cost the same 10 points below the average if they are 1."""
    features = [
        {"name": f"x{at}", "edges": [1], "points": [10, -10], "reason_code": code} for at, code in enumerate(codes)
    ]
    return PointsTable(base_points=600, features=features).as_model()


def evaluated(model, applications, **options):
    program("java")
    evaluator = PmmlModel.fromString(to_pmml(model, "test", **options))
    return [evaluator.predict(application) for application in applications]


def reasons(result):
    return [result[name] for name in sorted(result) if name.startswith("reason_")]


@pytest.mark.parametrize(("method", "expected"), [("cause", ["Z", "M", "A", "007"]), ("average", ["M", "Z", "A", "Z"])])
def test_ties_keep_the_order_of_the_features_and_only_the_method_cause_adds_up_a_shared_code(method, expected):
    model = flags("M", "Z", "A", "Z", "007")
    applications = [dict(zip([f"x{at}" for at in range(5)], row, strict=True)) for row in ([1] * 5, [0, 1, 0, 0, 1])]
    found = [reasons(result) for result in evaluated(model, applications, reason_method=method)]
    assert found == [expected, ["Z", "007", None, None]]


@pytest.mark.parametrize(("most", "expected"), [(1, ["A", None, None, None]), (6, ["A", "B", "C", "D", "E", None])])
def test_there_are_at_most_max_reasons(most, expected):
    (result,) = evaluated(flags(*"ABCDE"), [{f"x{at}": 1 for at in range(5)}], max_reasons=most)
    assert reasons(result) == expected


def test_a_value_that_costs_nothing_is_no_reason():
    features = [
        {"name": "age", "edges": [30], "points": [-20, 15]},
        {"name": "home", "categories": ["own", "rent"], "points": [5, -5]},
        {"name": "flat", "edges": [], "points": [3]},
    ]
    model = PointsTable(base_points=600, features=features).as_model()
    applications = [
        {"age": None, "home": "boat", "flat": 1},
        {"age": 40, "home": None, "flat": None},
        {"age": 20, "home": "boat", "flat": 1},
    ]
    found = [reasons(result) for result in evaluated(model, applications)]
    assert found == [[None] * 4, [None] * 4, ["AGE", None, None, None]]


def test_a_special_value_that_a_stored_model_lists_twice_has_its_last_bin():
    feature = {"name": "age", "edges": [], "special_values": [-1, -2], "points": [0, 20, -20]}
    stored = PointsTable(base_points=600, features=[feature]).as_model().model_dump()
    stored["features"][0]["special_values"] = [-1, -1]
    model = Model.model_validate(stored)
    (result,) = evaluated(model, [{"age": -1}])
    assert result["score"] == pytest.approx(580) == Scorer(model).score({"age": -1}).score
    assert result["reason_1"] == "AGE"


def test_every_cell_of_a_pair_table_gives_the_scorers_pd_and_reasons():
    features = [
        {"name": "age", "edges": [0.1, 30], "special_values": [-999, 0], "points": [-9, 2, 15, -4, 7]},
        {"name": "home", "categories": ["Own", ["rent", "1"], "ılık"], "points": [5, -5, -8], "missing_points": -12},
        {"name": "debt", "edges": [1], "points": [4, -4], "missing_points": -6},
    ]
    stored = PointsTable(base_points=600, features=features).as_model().model_dump()
    stored["tables"] += ({"features": ["home", "age"], "values": [(at * 7 % 11 - 5) / 8 for at in range(20)]},)
    model = Model.model_validate(stored)
    values = {
        "age": [None, -999, 0, -1, 0.1, 29.999, 30],
        "home": [None, "", " ", "NA", " OWN", "rent", "true", "boat", "ılık", "ilik"],
        "debt": [None, 0, 1],
    }
    applications = [dict(zip(values, row, strict=True)) for row in itertools.product(*values.values())]
    scorer = Scorer(model)
    for application, result in zip(applications, evaluated(model, applications, reason_method="average"), strict=True):
        scored = scorer.score(application)
        ranked = sorted(zip(scored.impacts, values, strict=True), key=lambda pair: -pair[0])
        expected = [name.upper() for impact, name in ranked if impact > 0]
        assert reasons(result) == expected + [None] * (4 - len(expected)), application
        assert result["pd"] == pytest.approx(scored.pd, abs=1e-12), application


@pytest.mark.parametrize(
    ("argument", "value"),
    [
        ("model", None),
        ("model", "{}"),
        ("name", None),
        ("name", 3),
        ("reason_method", "best"),
        ("reason_method", None),
        *(("max_reasons", n) for n in (0, 21, 2.5, "many", None)),
    ],
)
def test_a_wrong_argument_is_named(argument, value):
    with pytest.raises(InputError, match=f"^{argument} must ") as raised:
        to_pmml(**{"model": flags("A"), "name": "test", argument: value})
    assert raised.value.field == argument


@pytest.mark.parametrize("name", ["score", "reason_1", "a (bin)"])
def test_a_feature_may_not_have_the_name_of_another_field(name):
    features = [{"name": own, "edges": [1], "points": [10, -10]} for own in ("a", name)]
    with pytest.raises(InputError, match="for its own fields"):
        to_pmml(PointsTable(base_points=600, features=features).as_model(), "test")
