"""How a proposed release differs from the live one, in words. Nothing is cut short, since an approver relies on it."""

import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

from creditgate.core.formatting import figure, percent
from creditgate.core.store import Store
from creditgate.proposals.schemas import PolicyDifference
from creditgate.releases.exploration_text import describe_exploration
from creditgate.releases.going_live import Plan
from creditgate.releases.schemas import Level, Policy, Release, Threshold
from creditgate.training import service as training
from creditgate_models.common.records import Record
from creditgate_models.policy.grading import GradeBand

_NONE = "none"


def describe_differences(store: Store, live: Release | None, plan: Plan) -> tuple[PolicyDifference, ...]:
    """List what a plan would change. Without a live release, list all that it sets."""
    version_texts = _version_differences(store, plan.model, None if live is None else live.version, plan.version)
    of_version = [PolicyDifference(setting="version", text=text) for text in version_texts]
    return (*of_version, *policy_differences(None if live is None else live.policy, plan.policy))


def policy_differences(before: Policy | None, after: Policy) -> Iterator[PolicyDifference]:
    """Compare two policies. What is only measured, such as the table in money, is no difference of its own."""
    for setting, (title, describe) in _SINGLE_SETTINGS.items():
        old_value = None if before is None else getattr(before, setting)
        new_value = getattr(after, setting)
        if _substance(old_value) != _substance(new_value):
            old_text = describe(old_value) if old_value else _NONE
            new_text = describe(new_value) if new_value else _NONE
            if old_text == new_text:  # They differ beyond the digits that are shown.
                old_text, new_text = _literal(_substance(old_value)), _literal(_substance(new_value))
            was = "" if before is None else f" Before: {old_text}."
            yield PolicyDifference(setting=setting, text=f"{title}: {new_text}.{was}")
    for setting, (noun, key) in _LISTS.items():
        old_items = _by_key(() if before is None else getattr(before, setting), key)
        new_items = _by_key(getattr(after, setting), key)
        for text in _list_differences(noun, old_items, new_items, order_matters=setting == "rules"):
            yield PolicyDifference(setting=setting, text=text)


def _version_differences(store: Store, name: str, before: int | None, after: int) -> Iterator[str]:
    if before == after:
        return
    if before is None:
        yield f"Version: {_version_text(store, name, after)}."
        return
    yield f"Version: {_version_text(store, name, after)}. Before: {_version_text(store, name, before)}."
    old_names = [feature.name for feature in training.load_model(store, name, before).features]
    new_names = [feature.name for feature in training.load_model(store, name, after).features]
    if added := [feature for feature in new_names if feature not in old_names]:
        yield f"Features added: {_literals(added)}."
    if removed := [feature for feature in old_names if feature not in new_names]:
        yield f"Features removed: {_literals(removed)}."


def _version_text(store: Store, name: str, number: int) -> str:
    version = training.get_version(store, name, number)
    text = f"{number} ({version.kind})"
    if version.validation_gini is None:
        return text
    return (
        f"{text}, with {'a held-out' if version.held_out else 'an in-sample'} Gini of {figure(version.validation_gini)}"
    )


def _substance(value: Any) -> Any:
    """Give what counts of a setting's value, in a form that JSON can hold. None if it is not set."""
    if isinstance(value, Threshold):
        return value.model_dump(include={"rule", "value", "pd"})
    if isinstance(value, Record):
        return value.model_dump(mode="json")
    if isinstance(value, tuple):
        return [_substance(item) for item in value] or None
    return value


def _share_text(share: float) -> str:
    return f"{100 * share:.4g}%"


def _threshold_text(threshold: Threshold) -> str:
    rule = threshold.rule if threshold.value is None else f"{threshold.rule}={threshold.value:g}"
    text = f"from a PD of {_share_text(threshold.pd)}, by the rule {rule}"
    flag_rate = threshold.expected.flag_rate
    return text if flag_rate is None else f"{text}, which {percent(flag_rate)} of the version's loans reach"


def _level_text(level: Level) -> str:
    source = level.forecast_id or level.posterior_id
    text = f"PDs are shifted by {level.log_odds_shift:+.3f} in log-odds, to a rate of {_share_text(level.rate)}"
    return text if source is None else f"{text} from {source}"


def _grades_text(grades: Sequence[GradeBand]) -> str:
    return ", ".join(f"{_literal(grade.name)} from a PD of {_share_text(grade.from_pd)}" for grade in grades)


def _by_key(items: Sequence[Record], key: str) -> dict[str, dict[str, Any]]:
    """Give each item's other fields by its quoted name. A name that comes again is numbered."""
    found: dict[str, dict[str, Any]] = {}
    names: list[str] = []
    for item in items:
        # A training range holds the least and the most of real applicants' values, and comes with the version.
        fields = item.model_dump(mode="json", exclude={"training_range"})
        name = _literal(fields.pop(key))
        names.append(name)
        found[name if name not in found else f"{name} (number {names.count(name)})"] = fields
    return found


def _list_differences(
    noun: str, before: Mapping[str, dict[str, Any]], after: Mapping[str, dict[str, Any]], *, order_matters: bool
) -> Iterator[str]:
    for name, fields in after.items():
        if name not in before:
            yield f"{noun} {name} is added: {_fields_text(fields)}."
            continue
        for field in fields | before[name]:
            old_value, new_value = before[name].get(field), fields.get(field)
            if old_value != new_value:
                yield f"{noun} {name} has {field} = {_literal(new_value)}. Before: {_literal(old_value)}."
    for name, fields in before.items():
        if name not in after:
            yield f"{noun} {name} is removed. Before: {_fields_text(fields)}."
    is_reordered = [name for name in before if name in after] != [name for name in after if name in before]
    if order_matters and is_reordered:
        yield f"The order is now {', '.join(after)}. Before: {', '.join(before)}."


def _fields_text(fields: Mapping[str, Any]) -> str:
    return ", ".join(f"{name} = {_literal(value)}" for name, value in fields.items() if value not in (None, []))


def _literal(value: object) -> str:
    """Write a value as JSON, so that a user's text stays in quotes and on one line, and cannot pose as a difference."""
    return json.dumps(value, ensure_ascii=False)


def _literals(values: Sequence[str]) -> str:
    return ", ".join(_literal(value) for value in values)


# The title of each setting that has one value, and how to word a value.
_SINGLE_SETTINGS: dict[str, tuple[str, Callable[[Any], str]]] = {
    "review_threshold": ("Review", _threshold_text),
    "decline_threshold": ("Decline", _threshold_text),
    "calibration": ("Calibration", _level_text),
    "pd_floor": ("Lowest PD", _share_text),
    "rating_scale_id": ("Rating scale", str),
    "grades": ("Grades", _grades_text),
    "on_unseen": ("On a value that training never saw", str),
    "max_reasons": ("Most reasons", str),
    "reason_method": ("Reason method", str),
    "economics": ("Economics", lambda economics: _fields_text(economics.model_dump(exclude_defaults=True))),
    "exploration": ("Exploration", lambda exploration: f"it accepts {describe_exploration(exploration)}"),
}

# What an item of each list is called, and the field that names it.
_LISTS = {"rules": ("Rule", "code"), "inputs": ("Input", "name"), "examples": ("Example", "name")}
