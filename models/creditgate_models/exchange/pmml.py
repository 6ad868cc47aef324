"""A scorecard or logistic model as a PMML 4.4 Scorecard, with the outputs `score` and `pd`."""

import math
import re
from collections.abc import Iterator
from xml.etree.ElementTree import Element, indent, tostring

import numpy as np

from creditgate_models.base import Floats, InputError
from creditgate_models.exchange.matching import Rule, rules
from creditgate_models.features import Feature, NumericFeature
from creditgate_models.model import Model
from creditgate_models.scorer import Scorer

_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


def to_pmml(model: Model, name: str) -> str:
    """Without pair tables it also gives reason codes, by points below the training average, as the service does."""
    numeric = [feature for feature in model.features if isinstance(feature, NumericFeature)]
    if model.base_points is None or not model.tables:
        raise InputError(
            "not_exportable", "PMML is for models that are sums of points. Export this one as SQL or JSON.", "format"
        )
    if any(rule.test == "text_in" for feature in numeric for rule in rules(feature)):
        raise InputError(
            "not_exportable",
            "PMML cannot hold words as codes in a numeric field. Export this one as SQL or JSON.",
            "format",
        )
    has_reasons = all(len(table.features) == 1 for table in model.tables)
    characteristics = []
    for table, values in zip(model.tables, Scorer(model).unfolded, strict=True):
        features, points = [model.feature(own) for own in table.features], -model.scaling.factor * values
        attributes = [
            _node("Attribute", _joined("and", tests), partialScore=score)
            for tests, score in _attributes(features, points)
        ]
        reason = {"reasonCode": features[0].reason[0], "baselineScore": float(points[-1])} if has_reasons else {}
        characteristics.append(_node("Characteristic", *attributes, name=table.name, **reason))
    lowered = [
        _node(
            "DerivedField",
            _apply("lowercase", _apply("trimBlanks", _node("FieldRef", field=f.name))),
            name=_field(f),
            optype="categorical",
            dataType="string",
        )
        for f in model.features
        if f not in numeric
    ]
    scorecard = _node(
        "Scorecard",
        _node(
            "MiningSchema",
            *(_node("MiningField", name=feature.name, invalidValueTreatment="asIs") for feature in model.features),
        ),
        _outputs(model, has_reasons),
        _node("LocalTransformations", *lowered),
        _node("Characteristics", *characteristics),
        modelName=name,
        functionName="regression",
        initialScore=model.base_points,
        useReasonCodes=str(has_reasons).lower(),
        reasonCodeAlgorithm="pointsBelow",
        baselineMethod="mean",
    )
    types = {
        "numeric": {"optype": "continuous", "dataType": "double"},
        "categorical": {"optype": "categorical", "dataType": "string"},
    }
    fields = _node(
        "DataDictionary", *(_node("DataField", name=feature.name, **types[feature.type]) for feature in model.features)
    )
    header = _node("Header", _node("Application", name="Creditgate"))
    indent(document := _node("PMML", header, fields, scorecard, version="4.4", xmlns="http://www.dmg.org/PMML-4_4"))
    return '<?xml version="1.0" encoding="UTF-8"?>\n' + tostring(document, encoding="unicode") + "\n"


def _attributes(features: list[Feature], points: Floats) -> Iterator[tuple[list[Element], float]]:
    """In order, since the first that holds counts. An interval that scores like the next one needs none of its own."""
    if not features:
        yield [], float(points)
        return
    found = rules(features[0])
    for rule in found:
        if rule.test != "below" or not np.array_equal(points[rule.bin], points[rule.bin + 1]):
            for tests, score in _attributes(features[1:], points[rule.bin]):
                yield [_predicate(features[0], rule), *tests], score


def _predicate(feature: Feature, rule: Rule) -> Element:
    if rule.test == "otherwise":
        return _node("True")
    if rule.test == "missing":
        return _node("SimplePredicate", field=feature.name, operator="isMissing")
    if rule.test == "text_in":
        return _joined(
            "or", [_node("SimplePredicate", field=_field(feature), operator="equal", value=text) for text in rule.texts]
        )
    return _node(
        "SimplePredicate",
        field=feature.name,
        operator="equal" if rule.test == "equals" else "lessThan",
        value=rule.number,
    )


def _outputs(model: Model, has_reasons: bool) -> Element:
    def constant(number: float) -> Element:
        element = _node("Constant", dataType="double")
        element.text = repr(float(number))
        return element

    def clipped(value: Element, low: float, high: float) -> Element:
        return _apply("min", _apply("max", value, constant(low)), constant(high))

    number, scaling = {"optype": "continuous", "dataType": "double"}, model.scaling
    highest, lowest = (scaling.offset + scaling.factor * math.log((1 - pd) / pd) for pd in model.pd_range)
    log_odds = _apply(
        "/", _apply("-", _node("FieldRef", field="score"), constant(scaling.offset)), constant(scaling.factor)
    )
    pd = _apply("/", constant(1), _apply("+", constant(1), _apply("exp", log_odds)))
    if {"points", "score", "pd"} & {feature.name for feature in model.features}:
        raise InputError(
            "not_exportable", "PMML's outputs are points, score and pd, so no feature may have those names.", "format"
        )
    return _node(
        "Output",
        _node("OutputField", name="points", feature="predictedValue", **number),
        _node(
            "OutputField",
            clipped(_node("FieldRef", field="points"), lowest, highest),
            name="score",
            feature="transformedValue",
            **number,
        ),
        _node("OutputField", pd, name="pd", feature="transformedValue", **number),
        *(
            _node(
                "OutputField",
                name=f"reason_{rank}",
                feature="reasonCode",
                rank=rank,
                optype="categorical",
                dataType="string",
            )
            for rank in range(1, 5)
            if has_reasons
        ),
    )


def _field(feature: Feature) -> str:
    return f"{feature.name} (lower case)"


def _joined(operator: str, tests: list[Element]) -> Element:
    return tests[0] if len(tests) == 1 else _node("CompoundPredicate", *tests, booleanOperator=operator)


def _apply(function: str, *arguments: Element) -> Element:
    return _node("Apply", *arguments, function=function)


def _node(tag: str, /, *children: Element, **attributes: object) -> Element:
    element = Element(tag, {key: _NOT_XML.sub("", str(value)) for key, value in attributes.items()})
    element.extend(children)
    return element
