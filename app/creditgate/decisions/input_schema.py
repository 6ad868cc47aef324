"""What a live model asks of an application, for whoever integrates it."""

import math
from typing import Any

from creditgate.decisions.example import example_features
from creditgate.decisions.loaded_release import LoadedRelease
from creditgate.decisions.schemas import MAX_APPLICATION_ID_LENGTH, Application, InputDescription, ModelReference
from creditgate_models.data.values import number_or_text
from creditgate_models.scoring.features import CategoricalFeature, Feature, NumericFeature
from creditgate_models.scoring.inputs import ApplicationInput
from creditgate_models.scoring.ranges import closed, range_in_words

_ABOUT_NULL_INPUT = "Null means missing, which can make a derived feature or a rule unknown."


def describe(release: LoadedRelease) -> InputDescription:
    """Make a JSON Schema of an application for this release, and an example that it accepts."""
    model = release.scorer.model
    features = {name: model.feature(name) for name in model.sent_feature_names}
    inputs = {item.name: item for item in release.parsed.calculator.inputs}
    names = release.parsed.input_names
    schema = {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": f"An application for {release.reference['name']}, release {release.reference['release']}",
        "type": "object",
        "required": ["features"],
        "additionalProperties": False,
        "properties": {
            "application_id": {
                "type": ["string", "integer", "null"],
                "minLength": 1,
                "maxLength": MAX_APPLICATION_ID_LENGTH,
            },
            "features": {
                "type": "object",
                "description": "Other keys are logged and not scored.",
                "required": names,
                "properties": {name: _value_schema(features.get(name), inputs.get(name)) for name in names},
            },
        },
    }
    example = Application(application_id="A-1001", features=example_features(release))
    training_ranges = {
        feature.name: feature.training_range
        for feature in (*inputs.values(), *model.features)
        if not isinstance(feature, CategoricalFeature) and feature.training_range
    }
    return InputDescription(
        model=ModelReference(**release.reference), json_schema=schema, example=example, training_ranges=training_ranges
    )


def _value_schema(feature: Feature | None, read_as: ApplicationInput | None) -> dict[str, Any]:
    """Describe a value that the model scores, that an expression reads, or both."""
    if feature is None:
        assert read_as is not None
        return _input_schema(read_as)
    if read_as is None or _asks_no_more(read_as, feature):
        return _feature_schema(feature)
    return _feature_schema(feature) | {"allOf": [_input_schema(read_as)]}


def _asks_no_more(read_as: ApplicationInput, feature: Feature) -> bool:
    if isinstance(feature, NumericFeature):
        return read_as.type == "number" and read_as.range in (None, feature.range)
    return read_as.type == "text"


def _input_schema(item: ApplicationInput) -> dict[str, Any]:
    if item.type == "number":
        return _number_schema(item, _ABOUT_NULL_INPUT)
    if item.type == "text":
        return {"description": f"A category. {_ABOUT_NULL_INPUT}", "type": ["string", "number", "boolean", "null"]}
    if item.type == "date":
        return {"description": f"A date. {_ABOUT_NULL_INPUT}", "type": ["string", "null"], "format": "date"}
    return {
        "description": f"True or false, which may also be sent as 1 or 0, or as yes or no. {_ABOUT_NULL_INPUT}",
        "type": ["boolean", "integer", "string", "null"],
    }


def _feature_schema(feature: Feature) -> dict[str, Any]:
    about_null = "Null means missing." if feature.has_missing else "Null means missing, which counts as unseen."
    if isinstance(feature, NumericFeature):
        return _number_schema(feature, about_null)
    about_others = "Any other than the examples scores as the training average, with a warning."
    return {
        "description": f"A category. {about_others} {about_null}",
        "type": ["string", "number", "boolean", "null"],
        "examples": [category for group in feature.groups for category in group],
    }


def _number_schema(feature: NumericFeature | ApplicationInput, about_null: str) -> dict[str, Any]:
    special_values: list[float | str] = list(feature.special_values)
    if isinstance(feature, NumericFeature):
        special_values += feature.unseen_special_values
    description = f"A number. {about_null}"
    if special_values:
        description += f" Special values: {special_values}."
    description += _about_ranges(feature)

    least, most = closed(feature.range)
    number_or_null: dict[str, Any] = {"type": ["number", "null"]}
    if math.isfinite(least):
        number_or_null["minimum"] = least
    if math.isfinite(most):
        number_or_null["maximum"] = most
    missing_codes = [code for code in map(number_or_text, feature.missing_values) if not isinstance(code, str)]
    codes = dict.fromkeys([*special_values, *missing_codes])
    other_codes = [code for code in codes if isinstance(code, str) or not least <= code <= most]
    if other_codes:
        return {"description": description, "anyOf": [number_or_null, {"enum": other_codes}]}
    return {"description": description, **number_or_null}


def _about_ranges(feature: NumericFeature | ApplicationInput) -> str:
    text = ""
    if feature.range:
        text += f" It must be {range_in_words(feature.range, feature.training_range)}."
    seen = feature.training_range
    if seen:
        if seen.percentage:
            text += " It is a percentage: send 12.5% as 0.125."
        text += f" Training saw {seen.in_words((seen.least, seen.most))}."
        text += f" A number outside {seen.in_words(seen.limits)} gets the warning out_of_range."
    return text
