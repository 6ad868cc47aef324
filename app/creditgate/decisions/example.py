"""An application with typical values that a release accepts."""

import datetime
from collections.abc import Sequence

import numpy as np

from creditgate.core.errors import InputError
from creditgate.decisions.loaded_release import LoadedRelease
from creditgate_models.expressions import tree
from creditgate_models.scoring.features import CategoricalFeature, Feature, NumericFeature
from creditgate_models.scoring.inputs import ApplicationInput
from creditgate_models.scoring.ranges import closed

_DATE = datetime.date(2025, 1, 1)
_SAMPLE_VALUES = {"text": "other", "boolean": False, "date": _DATE.isoformat()}

# How long before `_DATE` a span starts. One in years is most often an age, and this is an adult's.
_STARTS = {"years": _DATE.replace(year=_DATE.year - 40), "days": _DATE - datetime.timedelta(days=365)}


def example_features(release: LoadedRelease) -> dict[str, object]:
    """Pick a value for each input of a release."""
    model = release.scorer.model
    inputs = {item.name: item for item in release.parsed.calculator.inputs}
    plain_values = {name: _typical_input(item) for name, item in inputs.items()} | _start_dates(release)
    typical_values = {name: _typical_value(model.feature(name)) for name in model.sent_feature_names}
    values = {name: typical_values.get(name, plain_values.get(name)) for name in release.parsed.input_names}

    # A policy may ask more of a feature than the model does, and typical ingredients need not give a derived feature
    # that is within its range. So a refused value gives way to a plain one, and that to null, which is never refused.
    replacements = {
        name: 0 if inputs[name].type == "boolean" else plain_values[name]  # A numeric feature's schema has no false.
        for name in typical_values
        if name in inputs
    }
    while (refused := _refused_name(release, values)) is not None:
        for name in release.parsed.derivation.inputs_of([refused]):
            values[name] = replacements.pop(name, None)
    return values


def _refused_name(release: LoadedRelease, values: dict[str, object]) -> str | None:
    try:
        release.decide(values)
    except InputError as error:
        # A derived feature can be out of its range even if all of its ingredients are null.
        names = release.parsed.derivation.inputs_of([str(error.field)])
        return error.field if any(values[name] is not None for name in names) else None
    return None


def _start_dates(release: LoadedRelease) -> dict[str, object]:
    """Give an earlier date to each input from which years or days are counted."""
    expressions = [*release.parsed.calculator.expressions.values(), *release.parsed.rules]
    nodes = [node for expression in expressions for node in tree.walk(expression.tree)]
    starts: dict[str, datetime.date] = {}
    for node in nodes:
        if isinstance(node, tree.Elapsed) and isinstance(node.start, tree.Name):
            starts[node.start.key] = min(_STARTS[node.unit], starts.get(node.start.key, _DATE))
    return {name: date.isoformat() for name, date in starts.items()}


def _typical_value(feature: Feature) -> object:
    if isinstance(feature, NumericFeature):
        return _within_ranges(_typical_number(feature), feature)
    return _typical_category(feature)


def _typical_input(item: ApplicationInput) -> object:
    """Pick a value of an input that has no bins to go by."""
    if item.type != "number":
        return _SAMPLE_VALUES[item.type]
    seen = item.training_range
    if seen is None:
        return _within_ranges(1.0, item)
    is_negative = seen.usual[1] <= 0
    return _within_ranges(-seen.typical if is_negative else seen.typical, item)


def _within_ranges(number: float, feature: NumericFeature | ApplicationInput) -> float:
    """Move a number to the nearest that training saw and that the declared range allows."""
    usual = feature.training_range.usual if feature.training_range else None
    for least, most in (closed(usual), closed(feature.range)):
        number = min(max(number, least), most)
    return number


def _typical_category(feature: CategoricalFeature) -> object:
    """Pick a category from the group that was largest in training."""
    if not feature.groups:
        return None
    group_shares = feature.shares[: len(feature.groups)]
    largest_group = feature.groups[int(np.argmax(group_shares))]
    return largest_group[0]


def _typical_number(feature: NumericFeature) -> float:
    """Pick a number from the interval that held the median in training, or a later one to avoid a special value."""
    cumulative_shares = np.cumsum(feature.shares[: feature.intervals])
    median_interval = int(np.searchsorted(cumulative_shares, cumulative_shares[-1] / 2))
    if median_interval > 0:
        candidates = list(feature.edges[median_interval - 1 :])  # An interval includes its lower edge.
    else:
        candidates = [_number_in_first_interval(feature.edges), *feature.edges]
    special_values = {*feature.special_values, *feature.unseen_special_values}
    for candidate in candidates:
        if candidate not in special_values:
            return candidate
    return candidates[-1] + 0.5


def _number_in_first_interval(edges: Sequence[float]) -> float:
    """Pick a number a little below the first edge, which is whole if the edge is."""
    if not edges:
        return 1.0
    first_edge = edges[0]
    if first_edge % 1 == 0:
        return first_edge - 1
    return first_edge - abs(first_edge) / 10
