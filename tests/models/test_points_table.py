"""A points table takes any sequence, and says which of its arguments is wrong."""

import numpy as np
import polars as pl
import pytest
from pydantic import ValidationError

from creditgate_models import InputError, PointsTable, Scorer
from tests.support.containers import sequences

AGE = {"name": "age", "edges": [30], "points": [-20, 15]}


@pytest.mark.parametrize(
    ("arguments", "field"),
    [
        ({}, "features"),
        ({"features": "age"}, "features"),
        ({"features": []}, "features"),
        ({"features": [AGE | {"points": [1]}]}, "features.0"),
        ({"features": [AGE, AGE | {"edges": [float("nan")]}]}, "features.1.edges.0"),
        ({"features": [AGE | {"points": {-20, 15}}]}, "features.0.points"),
        ({"features": [{"name": "home", "categories": {"own", "rent"}, "points": [1, 2]}]}, "features.0.categories"),
        ({"features": [AGE | {"special_values": [-9, "-9.0"], "points": [1, 2, 3, 4]}]}, "features.0.special_values"),
        ({"features": [AGE], "base_points": "many"}, "base_points"),
        ({"features": [AGE], "scaling": {"odds": 0}}, "scaling.odds"),
        ({"features": [AGE], "base": 600}, "base"),
    ],
)
def test_a_wrong_argument_is_named(arguments, field):
    with pytest.raises(ValidationError) as raised:
        PointsTable(**arguments)
    assert ".".join(map(str, raised.value.errors()[0]["loc"])) == field


@pytest.mark.parametrize(
    ("feature", "values"),
    [
        (
            {"edges": [0.7, 30], "special_values": [-999], "points": [1, 2, 3, 4], "shares": [4, 3, 2, 1]},
            [0, 0.7, 30, -999],
        ),
        ({"categories": ["own", "rent"], "points": [1, 2]}, ["own", "rent"]),
        ({"categories": [36, 60], "points": [1, 2]}, ["36", 60]),
    ],
)
def test_every_container_gives_the_points_as_written(feature, values):
    for argument, good in feature.items():
        for form, container in sequences(good).items():
            scorer = Scorer(
                PointsTable(base_points=600, features=[feature | {"name": "x", argument: container}]).as_model()
            )
            points = [scorer.score({"x": value}).score - 600 for value in values]
            assert points == pytest.approx(feature["points"]), (argument, form)


@pytest.mark.parametrize(
    ("features", "words"),
    [
        ([AGE | {"name": ""}], "features.0.name: "),
        ([AGE | {"edges": [2, 1], "points": [1, 2, 3]}], "edges of 'age' must rise"),
        ([AGE | {"shares": [1]}], "'age' needs 2 shares"),
        ([AGE, AGE], "its own name"),
    ],
)
def test_features_that_make_no_model_are_refused(features, words):
    with pytest.raises(InputError, match=words):
        PointsTable(features=features).as_model()


@pytest.mark.parametrize("narrow", [np.array([0.1], dtype=np.float32), pl.Series([0.1], dtype=pl.Float32)])
def test_a_float32_counts_as_it_prints(narrow):
    features = [AGE | {"edges": narrow}, {"name": "rate", "categories": narrow, "points": [1]}]
    age, rate = PointsTable(features=features).as_model().features
    assert (age.edges, rate.groups) == ((0.1,), (("0.1",),))
