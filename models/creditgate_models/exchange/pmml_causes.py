"""The rule of the reason method `cause`, as derived fields of a PMML document.

It follows `scoring.reason_finder` step by step. Sums are added in the same order, so that the same figures tie.
"""

import math
from collections.abc import Iterator, Sequence
from xml.etree.ElementTree import Element

import numpy as np

from creditgate_models.common.arrays import Floats
from creditgate_models.exchange.pmml_elements import (
    INTEGER,
    NUMBER,
    apply,
    bin_field,
    constant,
    derived,
    integer,
    look_up,
    reference,
    summed,
)
from creditgate_models.scoring.better_values import ROUNDING_ERROR, BetterValues
from creditgate_models.scoring.reason_finder import ONE_POINT, OUT_OF_REACH, CauseFinder
from creditgate_models.scoring.scorer import Scorer

_LOG_ODDS_FIELD = "reasons (total log-odds)"
_BETTER_LOG_ODDS_FIELD = "reasons (log-odds of a point more)"
_LEAST_FALL_FIELD = "reasons (least fall)"


def cause_fields(scorer: Scorer, finder: CauseFinder, impacts: list[Element]) -> tuple[list[Element], list[Element]]:
    """Write the derived fields that tell which features are reasons, and with which codes.

    Parameters
    ----------
    scorer : Scorer
        The scorer of a model that is a sum of points.
    finder : CauseFinder
        That model's finder.
    impacts : list of Element
        An expression for each feature's impact.

    Returns
    -------
    fields : list of Element
        DerivedField elements, each after those that it refers to. The fields of the features' bins must come first.
    impacts : list of Element
        For each feature, an expression for the impact to rank, as `Findings` has it.
    """
    fields = list(_least_fall(scorer))
    for better_values, code_numbers, impact in zip(finder.better_values, finder.code_numbers, impacts, strict=True):
        name = better_values.feature.name
        fields += _falls_with_partners(scorer, better_values) if better_values.has_partners else _falls(better_values)
        fields += _judgment(name, impact)
        fields.append(_code_number(name, code_numbers))
    code_fields, summed_impacts = _summed_by_code(scorer.names, finder.features_by_code())
    return fields + code_fields, summed_impacts


def code_number_field(name: str) -> str:
    """Name the derived field that holds the position of a feature's code among the finder's `codes`.

    Parameters
    ----------
    name : str
        The feature's name.

    Returns
    -------
    str
        The field's name.
    """
    return f"{name} (code number)"


def _least_fall(scorer: Scorer) -> Iterator[Element]:
    """Work out how far the log-odds must fall for the score to gain a point.

    The Scorecard's own sum is known only to the outputs, so the tables are added up again here.
    """
    model = scorer.model
    values = [_cell(table.features, cells) for table, cells in zip(model.tables, scorer.unfolded, strict=True)]
    start = constant(model.intercept + model.log_odds_shift)
    yield derived(_LOG_ODDS_FIELD, apply("sum", start, *values), NUMBER)

    lowest, highest = (math.log(pd / (1 - pd)) for pd in model.pd_range)
    served = apply("min", reference(_LOG_ODDS_FIELD), constant(highest))
    yield derived(_BETTER_LOG_ODDS_FIELD, apply("-", served, constant(ONE_POINT / model.scaling.factor)), NUMBER)

    is_within_range = apply("greaterOrEqual", reference(_BETTER_LOG_ODDS_FIELD), constant(lowest))
    fall = apply("-", reference(_LOG_ODDS_FIELD), reference(_BETTER_LOG_ODDS_FIELD))
    yield derived(_LEAST_FALL_FIELD, apply("if", is_within_range, fall, constant(OUT_OF_REACH)), NUMBER)


def _falls(better_values: BetterValues) -> Iterator[Element]:
    """Look up the two falls of a feature whose bin alone decides them."""
    name = better_values.feature.name
    by_lower, by_higher = np.transpose(better_values.average_falls)
    yield derived(_lower_fall_field(name), _cell([name], by_lower), NUMBER)
    yield derived(_higher_fall_field(name), _cell([name], by_higher), NUMBER)


def _falls_with_partners(scorer: Scorer, better_values: BetterValues) -> Iterator[Element]:
    """Work out the two falls of a feature in pair tables, by trying each of its stated bins."""
    name = better_values.feature.name
    tables = [([scorer.names[partner] for partner in term.partners], term.values) for term in better_values.terms]
    own_field = f"{name} (log-odds)"
    yield derived(own_field, summed([_cell([*partners, name], values) for partners, values in tables]), NUMBER)

    own = reference(own_field)
    lower_values = []
    higher_values = []
    for other_bin in range(better_values.stated_bins):
        other_field = f"{name} (log-odds in bin {other_bin})"
        other_cells = [_cell(partners, values[..., other_bin]) for partners, values in tables]
        yield derived(other_field, summed(other_cells), NUMBER)
        other = reference(other_field)
        if other_bin < better_values.intervals:
            is_higher = apply("lessThan", reference(bin_field(name)), integer(other_bin))
            lower_values.append(apply("if", is_higher, own, other))
            higher_values.append(apply("if", is_higher, other, own))
        else:
            lower_values.append(other)
    for field, values in ((_lower_fall_field(name), lower_values), (_higher_fall_field(name), higher_values)):
        best = apply("min", own, *values) if values else own
        yield derived(field, apply("-", own, best), NUMBER)


def _judgment(name: str, impact: Element) -> Iterator[Element]:
    """Keep a feature's impact if it makes a reason, and otherwise set it to 0."""
    impact_field = f"{name} (impact against the average)"
    yield derived(impact_field, impact, NUMBER)
    largest_fall = apply("max", reference(_lower_fall_field(name)), reference(_higher_fall_field(name)))
    raises_risk = apply("greaterThan", reference(impact_field), constant(ROUNDING_ERROR))
    can_gain_a_point = apply("greaterOrEqual", largest_fall, reference(_LEAST_FALL_FIELD))
    is_reason = apply("and", raises_risk, can_gain_a_point)
    yield derived(_reason_impact_field(name), apply("if", is_reason, reference(impact_field), constant(0)), NUMBER)


def _code_number(name: str, code_numbers: list[tuple[int, ...]]) -> Element:
    """Find the number of a feature's code, which can depend on its bin and on the side of its best value."""
    distinct_numbers = {number for pair in code_numbers for number in pair}
    if len(distinct_numbers) == 1:
        return derived(code_number_field(name), integer(distinct_numbers.pop()), INTEGER)
    unseen_numbers = code_numbers[0]  # An unseen value is never a reason, but a missing number would spread.
    if_lower, if_higher = (
        look_up([bin_field(name)], enumerate(numbers), "integer")
        for numbers in zip(*code_numbers, unseen_numbers, strict=True)
    )
    higher_is_best = apply("greaterThan", reference(_higher_fall_field(name)), reference(_lower_fall_field(name)))
    return derived(code_number_field(name), apply("if", higher_is_best, if_higher, if_lower), INTEGER)


def _summed_by_code(names: list[str], features_by_code: list[list[int]]) -> tuple[list[Element], list[Element]]:
    """Give the first feature with each code the sum of that code's impacts, and the later ones 0.

    The result is the fields that this needs, and an expression for each feature.
    """
    sharing_features = {position for positions in features_by_code if len(positions) > 1 for position in positions}
    fields: list[Element] = []
    sums_if_first: list[list[Element]] = [[] for _ in names]
    for number, positions in enumerate(features_by_code):
        if sharing_features.isdisjoint(positions):
            continue
        fields += _code_total(number, {position: names[position] for position in positions})
        for position in positions:
            is_first = apply("equal", reference(_first_feature_field(number)), integer(position))
            sums_if_first[position].append(apply("if", is_first, reference(_code_impact_field(number)), constant(0)))
    impacts = [
        apply("max", constant(0), *sums) if sums else reference(_reason_impact_field(name))
        for name, sums in zip(names, sums_if_first, strict=True)
    ]
    return fields, impacts


def _code_total(number: int, names_by_position: dict[int, str]) -> Iterator[Element]:
    """Add up the impacts of the features that give one code, and find the first of those features."""
    no_feature = integer(max(names_by_position) + 1)
    impacts = []
    positions = []
    for position, name in names_by_position.items():
        impact = reference(_reason_impact_field(name))
        has_code = apply("equal", reference(code_number_field(name)), integer(number))
        gives_code = apply("and", has_code, apply("greaterThan", impact, constant(0)))
        impacts.append(apply("if", has_code, impact, constant(0)))
        positions.append(apply("if", gives_code, integer(position), no_feature))
    yield derived(_code_impact_field(number), summed(impacts), NUMBER)
    yield derived(_first_feature_field(number), apply("min", no_feature, *positions), INTEGER)


def _cell(names: Sequence[str], values: Floats) -> Element:
    """Look up an array by the bins of some features, one for each of its axes."""
    if not names:
        return constant(float(values))
    rows = [(*bins, float(value)) for bins, value in np.ndenumerate(values)]
    return look_up([bin_field(name) for name in names], rows, "double")


def _lower_fall_field(name: str) -> str:
    return f"{name} (fall by a lower value)"


def _higher_fall_field(name: str) -> str:
    return f"{name} (fall by a higher value)"


def _reason_impact_field(name: str) -> str:
    return f"{name} (impact as a reason)"


def _code_impact_field(number: int) -> str:
    return f"code {number} (sum of impacts)"


def _first_feature_field(number: int) -> str:
    return f"code {number} (first feature)"
