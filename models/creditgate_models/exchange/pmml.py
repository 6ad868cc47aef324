"""A scorecard or logistic model as a PMML 4.4 Scorecard, with the outputs `score`, `pd` and the reasons' codes."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import get_args
from xml.etree.ElementTree import Element, indent, tostring

import numpy as np

from creditgate_models.common.arguments import as_instance, as_integer, refuse
from creditgate_models.common.arrays import Floats
from creditgate_models.common.errors import InputError
from creditgate_models.common.messages import quoted_names
from creditgate_models.exchange.pmml_bins import CODE_OPERATORS, Rule, rules
from creditgate_models.exchange.pmml_elements import NUMBER, TEXT, apply, constant, lowered_field, node, reference
from creditgate_models.exchange.pmml_reasons import reason_fields, reason_outputs
from creditgate_models.scoring.features import Feature, NumericFeature
from creditgate_models.scoring.model import Model, Scaling
from creditgate_models.scoring.reasons import DEFAULT_MAX_REASONS, ReasonMethod
from creditgate_models.scoring.scorer import Scorer

_LARGEST_MAX_REASONS = 20

_FIELD_TYPES = {"numeric": NUMBER, "categorical": TEXT}
_XML_DECLARATION = '<?xml version="1.0" encoding="UTF-8"?>'


def to_pmml(
    model: Model, name: str, max_reasons: int = DEFAULT_MAX_REASONS, reason_method: ReasonMethod = "cause"
) -> str:
    """Write a model that is a sum of points as a PMML 4.4 Scorecard.

    Parameters
    ----------
    model : Model
        A scorecard or a logistic model.
    name : str
        The model's name in the document.
    max_reasons : int, default 4
        The most reasons that an applicant is given, from 1 to 20.
    reason_method : {"cause", "average"}, default "cause"
        How reasons are chosen, as in `DecisionPolicy`.

    Returns
    -------
    str
        The document. Its outputs are `points`, `score`, `pd`, and `reason_1`, `reason_2` and so on. These last are the
        codes of the service's reasons in the service's order, and are missing where there are no more.

    Raises
    ------
    InputError
        If an argument cannot be used, or PMML cannot hold the model, as when it scores a derived feature.

    Notes
    -----
    PMML reads values more narrowly than `Scorer` does. A numeric feature must be sent as a number. A category is
    trimmed and lowered, and an unusual spelling of it counts as unseen. A number outside its declared range is invalid,
    and gets no score.

    Read the reasons from the outputs. An evaluator's own ranking of a Scorecard's reason codes can differ.

    References
    ----------
    Data Mining Group. *PMML 4.4 - Scorecard*. http://www.dmg.org/pmml/v4-4/Scorecard.html

    Examples
    --------
    >>> from xml.etree import ElementTree
    >>> from creditgate_models import PointsTable, to_pmml
    >>> table = PointsTable(base_points=580, features=[{"name": "income", "edges": [30_000], "points": [-20, 15]}])
    >>> document = ElementTree.fromstring(to_pmml(table.as_model(), "mortgages"))
    >>> [field.get("name") for field in document.findall(".//{*}OutputField")]
    ['points', 'score', 'pd', 'reason_1', 'reason_2', 'reason_3', 'reason_4']
    """
    model = as_instance(model, "model", Model)
    name = as_instance(name, "name", str)
    max_reasons = as_integer(max_reasons, "max_reasons", 1, _LARGEST_MAX_REASONS)
    if as_instance(reason_method, "reason_method", str) not in get_args(ReasonMethod):
        refuse("reason_method", "must be 'cause' or 'average'.")
    _check_exportable(model)

    data_fields = [_data_field(feature) for feature in model.features]
    document = node(
        "PMML",
        node("Header", node("Application", name="Creditgate")),
        node("DataDictionary", *data_fields),
        _scorecard(model, name, max_reasons, reason_method),
        version="4.4",
        xmlns="http://www.dmg.org/PMML-4_4",
    )
    _check_field_names(document)
    indent(document)
    body = tostring(document, encoding="unicode")
    return f"{_XML_DECLARATION}\n{body}\n"


def _check_exportable(model: Model) -> None:
    if model.derived_feature_names:
        derived = quoted_names(model.derived_feature_names)
        message = f"PMML cannot compute derived features, and this model scores {derived}. Export it as SQL or JSON."
        raise InputError("not_exportable", message, "format")
    if model.base_points is None or not model.tables:
        message = "PMML is for models that are sums of points. Export this one as SQL or JSON."
        raise InputError("not_exportable", message, "format")
    for feature in model.features:
        if isinstance(feature, NumericFeature) and any(rule.test == "text_in" for rule in rules(feature)):
            message = "PMML cannot hold words as codes in a numeric field. Export this one as SQL or JSON."
            raise InputError("not_exportable", message, "format")


def _declared_ends(feature: Feature) -> dict[str, float]:
    """Give the ends of a feature's declared range, by the names that PMML has for them. An open end is left out."""
    if not isinstance(feature, NumericFeature) or feature.range is None:
        return {}
    ends = zip(("leftMargin", "rightMargin"), feature.range, strict=True)
    return {name: end for name, end in ends if end is not None}


def _data_field(feature: Feature) -> Element:
    """Describe an input. With a declared range, its valid numbers are that range and its codes."""
    ends = _declared_ends(feature)
    intervals = []
    if ends:
        codes = dict.fromkeys(rule.number for rule in rules(feature) if rule.test == "equals")
        intervals.append(node("Interval", closure="closedClosed", **ends))
        intervals += [node("Interval", closure="closedClosed", leftMargin=code, rightMargin=code) for code in codes]
        for rule in rules(feature):
            if rule.test in ("at_least", "at_most"):
                margin = "leftMargin" if rule.test == "at_least" else "rightMargin"
                intervals.append(node("Interval", closure="closedClosed", **{margin: rule.number}))
    return node("DataField", *intervals, name=feature.name, **_FIELD_TYPES[feature.type])


def _mining_field(feature: Feature) -> Element:
    treatment = "returnInvalid" if _declared_ends(feature) else "asIs"
    return node("MiningField", name=feature.name, invalidValueTreatment=treatment)


def _check_field_names(document: Element) -> None:
    """Refuse a document in which two fields share a name.

    Inputs, derived fields and outputs share one set of names, and an evaluator would read one for another.
    """
    name_counts: Counter[str] = Counter()
    for tag in ("DataField", "DerivedField", "OutputField"):
        name_counts.update(field.attrib["name"] for field in document.iter(tag))
    repeated = [name for name, count in name_counts.items() if count > 1]
    if repeated:
        message = f"PMML needs the names {quoted_names(repeated)} for its own fields, so no feature may have them."
        raise InputError("not_exportable", message, "format")


def _scorecard(model: Model, name: str, max_reasons: int, reason_method: ReasonMethod) -> Element:
    # A table over two features has no one reason code to give.
    uses_reason_codes = all(len(table.features) == 1 for table in model.tables)
    inputs = [_mining_field(feature) for feature in model.features]
    lowered_fields = [_lowered(feature) for feature in model.features if not isinstance(feature, NumericFeature)]
    return node(
        "Scorecard",
        node("MiningSchema", *inputs),
        node("Output", *_score_outputs(model), *reason_outputs(model, max_reasons)),
        node("LocalTransformations", *lowered_fields, *reason_fields(model, max_reasons, reason_method)),
        node("Characteristics", *_characteristics(model, uses_reason_codes)),
        modelName=name,
        functionName="regression",
        initialScore=model.base_points,
        useReasonCodes="true" if uses_reason_codes else "false",
        reasonCodeAlgorithm="pointsBelow",
        baselineMethod="mean",
    )


def _lowered(feature: Feature) -> Element:
    """Derive the field that holds a category, trimmed and in lower case.

    A missing value becomes a word for one, since some evaluators refuse to trim it.
    """
    trimmed = node("Apply", reference(feature.name), function="trimBlanks", mapMissingTo="null")
    return node("DerivedField", apply("lowercase", trimmed), name=lowered_field(feature), **TEXT)


def _characteristics(model: Model, uses_reason_codes: bool) -> Iterator[Element]:
    """Write each table's points as a Characteristic.

    Reason codes and baselines are for tools that show a scorecard. No output rests on them.
    """
    for table, log_odds in zip(model.tables, Scorer(model).unfolded, strict=True):
        features = [model.feature(name) for name in table.features]
        points = np.vectorize(model.points_of, otypes=[float])(log_odds)
        attributes = [
            node("Attribute", _joined("and", predicates), partialScore=cell_points)
            for predicates, cell_points in _cells(features, points)
        ]
        reason_attributes = {}
        if uses_reason_codes:
            reason_code, _ = features[0].reason
            average_points = float(points[-1])  # The slot after the last bin holds the training average.
            reason_attributes = {"reasonCode": reason_code, "baselineScore": average_points}
        yield node("Characteristic", *attributes, name=table.name, **reason_attributes)


def _cells(features: Sequence[Feature], points: Floats) -> Iterator[tuple[list[Element], float]]:
    """List a table's cells, each with one predicate for each feature and with its points.

    Their order matters, since the first cell whose predicates hold counts. So an interval that scores like the next one
    needs no cell of its own.
    """
    if not features:
        yield [], float(points)
        return
    feature, *other_features = features
    for rule in rules(feature):
        if rule.test == "below" and np.array_equal(points[rule.bin], points[rule.bin + 1]):
            continue
        for other_predicates, cell_points in _cells(other_features, points[rule.bin]):
            yield [_predicate(feature, rule), *other_predicates], cell_points


def _predicate(feature: Feature, rule: Rule) -> Element:
    if rule.test == "otherwise":
        return node("True")
    if rule.test == "missing":
        return node("SimplePredicate", field=feature.name, operator="isMissing")
    if rule.test == "text_in":
        field = lowered_field(feature)
        matches = [node("SimplePredicate", field=field, operator="equal", value=text) for text in rule.texts]
        return _joined("or", matches)
    operator = CODE_OPERATORS.get(rule.test, "lessThan")
    return node("SimplePredicate", field=feature.name, operator=operator, value=rule.number)


def _joined(operator: str, predicates: list[Element]) -> Element:
    if len(predicates) == 1:
        return predicates[0]
    return node("CompoundPredicate", *predicates, booleanOperator=operator)


def _score_outputs(model: Model) -> list[Element]:
    """Write the sum of the points, the score that keeps it within the model's range of PDs, and that score's PD."""
    scaling = model.scaling
    lowest_pd, highest_pd = model.pd_range
    lowest_score = _score_of(highest_pd, scaling)
    highest_score = _score_of(lowest_pd, scaling)
    floored_points = apply("max", reference("points"), constant(lowest_score))
    score = apply("min", floored_points, constant(highest_score))

    above_even_odds = apply("-", reference("score"), constant(scaling.offset))
    good_log_odds = apply("/", above_even_odds, constant(scaling.factor))
    good_odds = apply("exp", good_log_odds)
    pd = apply("/", constant(1), apply("+", constant(1), good_odds))
    return [
        node("OutputField", name="points", feature="predictedValue", **NUMBER),
        node("OutputField", score, name="score", feature="transformedValue", **NUMBER),
        node("OutputField", pd, name="pd", feature="transformedValue", **NUMBER),
    ]


def _score_of(pd: float, scaling: Scaling) -> float:
    good_odds = (1 - pd) / pd
    return scaling.offset + scaling.factor * math.log(good_odds)
