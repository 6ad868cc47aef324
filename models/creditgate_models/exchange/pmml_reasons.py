"""The service's reasons, as derived fields and outputs of a PMML document.

A Scorecard's own ranking of reason codes will not do. It knows nothing of pair tables or of whether a better value
exists, and evaluators differ on ties and on features that cost nothing. So the document spells out each step: a
feature's bin, its impact, whether that makes a reason, and then for each rank the largest impact that is left. An
impact is how much the feature's value adds to the log-odds of default, compared with the average applicant's.
"""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from operator import itemgetter
from xml.etree.ElementTree import Element

import numpy as np

from creditgate_models.common.arrays import Floats
from creditgate_models.exchange.pmml_bins import CODE_OPERATORS, rules
from creditgate_models.exchange.pmml_causes import cause_fields, code_number_field
from creditgate_models.exchange.pmml_elements import (
    INTEGER,
    NUMBER,
    TEXT,
    apply,
    bin_field,
    constant,
    derived,
    integer,
    look_up,
    lowered_field,
    node,
    reference,
    summed,
)
from creditgate_models.scoring.features import Feature, NumericFeature
from creditgate_models.scoring.model import Model
from creditgate_models.scoring.reason_finder import CauseFinder
from creditgate_models.scoring.reasons import ReasonMethod
from creditgate_models.scoring.scorer import Scorer

# A document has the outputs up to `reason_4`, even if the last ones are always missing.
_FEWEST_OUTPUTS = 4


def reason_fields(model: Model, max_reasons: int, reason_method: ReasonMethod) -> list[Element]:
    """Write the derived fields that rank an applicant's features.

    Parameters
    ----------
    model : Model
        A model with at least one table.
    max_reasons : int
        How many ranks to fill.
    reason_method : {"cause", "average"}
        How reasons are chosen.

    Returns
    -------
    list of Element
        DerivedField elements, each after those that it refers to.
    """
    fields = [derived(bin_field(feature.name), _bin(feature), INTEGER) for feature in model.features]
    scorer = Scorer(model)
    impacts = [_impact(model, scorer.unfolded, feature) for feature in model.features]
    if reason_method == "cause":
        finder = CauseFinder(scorer)
        rule_fields, impacts = cause_fields(scorer, finder, impacts)
        fields += rule_fields
        codes = finder.codes
        code_numbers = [reference(code_number_field(feature.name)) for feature in model.features]
    else:
        codes = [feature.reason[0] for feature in model.features]
        code_numbers = [integer(number) for number in range(len(codes))]
    for feature, impact in zip(model.features, impacts, strict=True):
        fields.append(derived(_impact_field(feature, rank=1), impact, NUMBER))
    for rank in range(1, _rank_count(model, max_reasons) + 1):
        if rank > 1:
            fields += _impacts_left(model.features, rank)
        fields += _choice(model.features, rank)
        fields += _code(codes, code_numbers, rank)
    return fields


def reason_outputs(model: Model, max_reasons: int) -> list[Element]:
    """Write the outputs `reason_1`, `reason_2` and so on, of which there are at least four.

    Parameters
    ----------
    model : Model
        The model that was given to `reason_fields`.
    max_reasons : int
        The number that was given to `reason_fields`.

    Returns
    -------
    list of Element
        OutputField elements. Each gives a reason's code, or is missing if there are fewer reasons.
    """
    outputs = []
    for rank in range(1, max(max_reasons, _FEWEST_OUTPUTS) + 1):
        if rank <= _rank_count(model, max_reasons):
            code = reference(_code_field(rank))
        else:
            code = node("Constant", dataType="string", missing="true")
        outputs.append(node("OutputField", code, name=f"reason_{rank}", feature="transformedValue", **TEXT))
    return outputs


def _rank_count(model: Model, max_reasons: int) -> int:
    """Count the ranks that can be filled. A feature gives at most one reason."""
    return min(max_reasons, len(model.features))


def _bin(feature: Feature) -> Element:
    """Write the number of the bin that the Scorecard's attributes put a value in."""
    stated_bin = _numeric_bin(feature) if isinstance(feature, NumericFeature) else _categorical_bin(feature)
    is_missing = apply("isMissing", reference(feature.name))
    return apply("if", is_missing, integer(feature.missing_bin), stated_bin)


def _numeric_bin(feature: NumericFeature) -> Element:
    expression = _interval_number(feature)
    # Each test wraps those before it, so the first rule must be added last.
    for rule in reversed(rules(feature)):
        if rule.test in CODE_OPERATORS:
            is_code = apply(CODE_OPERATORS[rule.test], reference(feature.name), constant(rule.number))
            expression = apply("if", is_code, integer(rule.bin), expression)
    return expression


def _interval_number(feature: NumericFeature) -> Element:
    if not feature.edges:
        return integer(0)
    bins = []
    for position, (lower_edge, upper_edge) in enumerate(pairwise([None, *feature.edges, None])):
        margins = {}
        if lower_edge is not None:
            margins["leftMargin"] = lower_edge
        if upper_edge is not None:
            margins["rightMargin"] = upper_edge
        closure = "openOpen" if lower_edge is None else "closedOpen"
        interval = node("Interval", closure=closure, **margins)
        bins.append(node("DiscretizeBin", interval, binValue=position))
    return node("Discretize", *bins, field=feature.name, dataType="integer")


def _categorical_bin(feature: Feature) -> Element:
    bin_of_text = {}
    for rule in reversed(rules(feature)):  # In reverse, so that the first rule for a text overwrites any later one.
        for text in rule.texts:
            bin_of_text[text] = rule.bin
    rows_by_bin = sorted(bin_of_text.items(), key=itemgetter(1))
    known_bin = look_up([lowered_field(feature)], rows_by_bin, "integer")
    # An unseen category maps to nothing. Not every evaluator heeds the defaultValue of MapValues.
    unseen_bin = feature.size
    return node("Apply", known_bin, integer(unseen_bin), function="min", mapMissingTo=unseen_bin)


def _impact(model: Model, unfolded_tables: list[Floats], feature: Feature) -> Element:
    """Write a feature's impact, summed over the tables that it is in.

    These are the same differences as the Scorer's, added in the same order, so that the same impacts tie.
    """
    terms = []
    for table, values in zip(model.tables, unfolded_tables, strict=True):
        if feature.name not in table.features:
            continue
        axis = table.features.index(feature.name)
        averages = values.take([-1], axis=axis)  # The slot after the last bin holds the training average.
        rows = [(*bins, float(impact)) for bins, impact in np.ndenumerate(values - averages)]
        bin_fields = [bin_field(name) for name in table.features]
        terms.append(look_up(bin_fields, rows, "double"))
    return summed(terms)


def _impacts_left(features: Sequence[Feature], rank: int) -> Iterator[Element]:
    """Carry each feature's impact on to this rank, but set it to 0 for the feature that the rank before chose."""
    for number, feature in enumerate(features, start=1):
        was_chosen = apply("equal", reference(_chosen_field(rank - 1)), integer(number))
        earlier_impact = reference(_impact_field(feature, rank - 1))
        impact_left = apply("if", was_chosen, constant(0), earlier_impact)
        yield derived(_impact_field(feature, rank), impact_left, NUMBER)


def _choice(features: Sequence[Feature], rank: int) -> Iterator[Element]:
    """Choose the first feature with the largest impact above 0.

    Features are numbered from 1. If none has such an impact, the choice is the number after the last.
    """
    impact_fields = [_impact_field(feature, rank) for feature in features]
    impacts = [reference(field) for field in impact_fields]
    largest_field = f"reason {rank} (impact)"
    yield derived(largest_field, apply("max", constant(0), *impacts), NUMBER)

    no_feature = len(features) + 1
    numbers_if_largest = []
    for number, field in enumerate(impact_fields, start=1):
        is_largest = apply("greaterOrEqual", reference(field), reference(largest_field))
        numbers_if_largest.append(apply("if", is_largest, integer(number), integer(no_feature)))
    first_largest = apply("min", integer(no_feature), *numbers_if_largest)
    adds_risk = apply("greaterThan", reference(largest_field), constant(0))
    chosen = apply("if", adds_risk, first_largest, integer(no_feature))
    yield derived(_chosen_field(rank), chosen, INTEGER)


def _code(codes: list[str], code_numbers: list[Element], rank: int) -> Iterator[Element]:
    """Look up the chosen feature's code. If none was chosen, the code's number is one too many, so it is missing."""
    no_code = integer(len(codes))
    numbers_if_chosen = []
    for number, code_number in enumerate(code_numbers, start=1):
        is_chosen = apply("equal", reference(_chosen_field(rank)), integer(number))
        numbers_if_chosen.append(apply("if", is_chosen, code_number, no_code))
    number_field = f"reason {rank} (code number)"
    yield derived(number_field, apply("min", no_code, *numbers_if_chosen), INTEGER)
    yield derived(_code_field(rank), look_up([number_field], enumerate(codes), "string"), TEXT)


def _impact_field(feature: Feature, rank: int) -> str:
    if rank == 1:
        return f"{feature.name} (impact)"
    return f"{feature.name} (impact left for reason {rank})"


def _chosen_field(rank: int) -> str:
    return f"reason {rank} (feature)"


def _code_field(rank: int) -> str:
    return f"reason {rank} (code)"
