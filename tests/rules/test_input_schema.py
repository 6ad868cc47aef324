"""What a live model tells an integrator about its input."""

import pytest
from jsonschema import Draft202012Validator

from creditgate_models import PointsTable
from tests.support.card import CARD, fixed, publish
from tests.support.server import expect, problem


def describe(service, *features):
    publish(service, "cards", CARD | {"features": list(features)})
    return service.read("/v1/models/cards/schema")


def test_the_schema_takes_what_a_caller_should_send_and_nothing_else(bare):
    problem(bare.get("/v1/models/cards/schema"), 404, "model_not_live")
    age = {"name": "age", "edges": [30], "special_values": [-1, "refused"], "points": [0, 10, 0, 0]}
    described = describe(bare, age, *CARD["features"])
    schema = described["json_schema"]
    assert described["model"] == {"name": "cards", "version": 1, "release": 1}
    assert schema["$schema"] == Draft202012Validator.META_SCHEMA["$id"]
    Draft202012Validator.check_schema(schema)
    is_valid = Draft202012Validator(schema).is_valid
    features = {"age": 40, "ltv": 0.5, "job": "permanent"}
    changes = [{"age": "refused"}, {"age": None}, {"ltv": None}, {"unscored": []}]
    changes += [{"job": job} for job in ("juggler", 3, True, None)]
    good = [{"features": features | change} for change in changes]
    good += [{"features": features, "application_id": key} for key in ("A", "A" * 200, 7, None)]
    for body in good:
        assert is_valid(body), body
        expect(bare.post("/v1/models/cards/decisions", json=body), 201)
    bad = [[], {}, {"features": []}, {"features": {"age": 40, "ltv": 0.5}}, {"features": features, "other": 1}]
    bad += [{"features": features | change} for change in ({"age": "old"}, {"ltv": "refused"}, {"job": ["a"]})]
    bad += [{"features": features, "application_id": key} for key in ("", "A" * 201, 1.5)]
    for body in bad:
        assert not is_valid(body), body
        expect(bare.post("/v1/models/cards/decisions", json=body), 422)
    properties = schema["properties"]["features"]["properties"]
    assert properties["job"]["examples"] == ["permanent", "temporary"]
    assert "-1" in properties["age"]["description"]


@pytest.mark.parametrize(
    ("bins", "shares", "typical_points"),
    [
        ({"edges": [10, 20, 30]}, [2, 1, 1, 3], 2),
        ({"edges": [10, 20, 30]}, [1, 1, 1, 9], 3),
        ({"edges": [10, 20]}, [9, 1, 1], 0),
        ({"edges": [0.05, 0.1]}, [9, 1, 1], 0),
        ({"edges": [-0.5]}, [9, 1], 0),
        ({"edges": [], "special_values": [-1]}, [1, 9], 0),
        ({"edges": [10], "special_values": [10]}, [1, 2, 9], 1),
        ({"categories": ["a", ["b", "c"], "d"]}, [1, 5, 2], 1),
    ],
)
def test_the_example_lies_in_the_median_interval_or_the_largest_group(bare, bins, shares, typical_points):
    feature = {"name": "x", **bins, "points": list(range(len(shares))), "missing_points": -1, "shares": [*shares, 50]}
    answer = bare.create("/v1/models/cards/decisions", **describe(bare, feature)["example"])
    assert (answer["points"]["x"], answer["warnings"]) == (pytest.approx(typical_points), [])


def test_the_schema_says_for_which_features_training_never_saw_a_null(bare):
    ltv, job = CARD["features"]
    described = describe(bare, ltv | {"missing_points": -10}, job)
    properties = described["json_schema"]["properties"]["features"]["properties"]
    assert ["counts as unseen" in properties[name]["description"] for name in ("ltv", "job")] == [False, True]


@pytest.mark.parametrize("declared", [{"type": "number", "range": [0.9, 2]}, "boolean"])
def test_the_example_is_accepted_where_a_policy_asks_more_of_a_feature(bare, declared):
    rules = [{"code": "BLANK", "when": "ltv IS NULL", "then": "decline", "text": "No ratio"}]
    publish(bare, "cards", rules=rules, inputs={"ltv": declared})
    described = bare.read("/v1/models/cards/schema")
    Draft202012Validator(described["json_schema"]).validate(described["example"])
    assert bare.decide("cards", described["example"]["features"])["rules"] == []


@pytest.mark.parametrize(("allowed", "age"), [((18, 100), 40), ((18, 30), None)])
def test_the_example_keeps_a_derived_feature_within_its_range(bare, allowed, age):
    model = PointsTable(base_points=540, features=[{"name": "age", "edges": [25], "points": [0, 20]}]).as_model()
    fields = model.model_dump(mode="json")
    fields["features"][0]["range"] = allowed
    fields["inputs"] = [{"name": "born", "type": "date"}, {"name": "applied", "type": "date"}]
    fields["derived"] = [{"name": "age", "expression": "YEARS_BETWEEN(born, applied)"}]
    bare.create("/v1/admin/models/cards/versions", model=fields)
    bare.release("cards", review_threshold=fixed(0.2))
    example = bare.read("/v1/models/cards/schema")["example"]
    assert bare.decide("cards", example["features"])["derived"] == {"age": age}
