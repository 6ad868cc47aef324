"""What differs between a model and its parent, in figures and in plain words."""

from collections.abc import Iterator
from typing import Any, Literal

import numpy as np

from creditgate_models.adjustment.draft import is_points_table, own_values
from creditgate_models.adjustment.edits import WORDING_FIELDS
from creditgate_models.adjustment.rebinning import bin_keys
from creditgate_models.common.arguments import as_instance
from creditgate_models.common.arrays import Floats
from creditgate_models.common.messages import quoted_names
from creditgate_models.common.records import Record
from creditgate_models.scoring.bin_tables import level_labels
from creditgate_models.scoring.features import Feature, NumericFeature
from creditgate_models.scoring.model import Model, Table, derivation_of
from creditgate_models.scoring.ranges import range_in_words

ChangeKind = Literal[
    "points", "bins", "shape", "wording", "feature_dropped", "feature_added", "pair_table", "base_points", "other"
]
"""What a change is about."""

_POINT_DECIMALS = 9  # Beyond these lies the error of turning points into log-odds and back.
_SHOWN_DECIMALS = 2
_LONGEST_SHOWN_LABEL = 80  # Characters. A group of categories can have a very long label.
_MAX_LABELS_SHOWN = 12
_OTHER_MODEL_FIELDS = ("kind", "link", "scaling", "pd_range", "whole_points")
_OTHER_FEATURE_FIELDS = ("missing_values", "unseen_special_values")


class Change(Record):
    """One difference between a model and its parent.

    Examples
    --------
    >>> from creditgate_models import Change
    >>> Change(kind="base_points", before=580, after=590, text="The base points went from 580 to 590.").after
    590.0
    """

    kind: ChangeKind
    """What it is about."""
    feature: str | None = None
    """The feature, or the two features of a pair table. Null if it is about the whole model."""
    bin: str | None = None
    """The label of the bin or cell. Null if it is about no single one."""
    before: float | str | tuple[str, ...] | None = None
    """The parent's points, wording or bins. Null if it had none."""
    after: float | str | tuple[str, ...] | None = None
    """The new points, wording or bins. Null if there are none."""
    text: str
    """The change in plain words."""
    by_refit: bool = False
    """Whether a refit made it. Otherwise a person did, or it follows directly from a person's edit."""


def list_changes(parent: Model, model: Model) -> tuple[Change, ...]:
    """List how a model differs from its parent.

    Parameters
    ----------
    parent, model : Model
        The models before and after.

    Returns
    -------
    tuple of Change
        Those of each feature, then of the formulas and their inputs, of the pair tables, and of the whole model.

    Raises
    ------
    InputError
        If either argument is no `Model`.

    Examples
    --------
    >>> from creditgate_models import PointsTable, list_changes
    >>> parent = PointsTable(features=[{"name": "age", "edges": [25], "points": [500, 560]}]).as_model()
    >>> model = PointsTable(features=[{"name": "age", "edges": [25], "points": [510, 560]}]).as_model()
    >>> list_changes(parent, model)[0].text
    "In 'age', the points of '< 25' went from 500 to 510."
    """
    parent = as_instance(parent, "parent", Model)
    model = as_instance(model, "model", Model)
    have_points = is_points_table(parent) and is_points_table(model)
    old_points = _points_by_feature(parent)
    new_points = _points_by_feature(model)
    new_features = {feature.name: feature for feature in model.features}
    changes: list[Change] = []
    for old in parent.features:
        new = new_features.pop(old.name, None)
        if new is None:
            text = f"{old.name!r} was dropped."
            changes.append(Change(kind="feature_dropped", feature=old.name, before=tuple(old.labels), text=text))
            continue
        changes += _bin_changes(old, new)
        changes += _range_changes(old, new)
        if have_points:
            changes += _point_changes(old, new, old_points[old.name], new_points[new.name])
        changes += _wording_changes(old, new)
    for name, new in new_features.items():
        changes.append(Change(kind="feature_added", feature=name, after=tuple(new.labels), text=f"{name!r} was added."))
    changes += _derivation_changes(parent, model)
    if have_points:
        changes += _pair_changes(parent, model)
    changes += _model_changes(parent, model, have_points)
    return tuple(changes)


def score_alike(parent: Model, model: Model) -> bool:
    """Tell whether two models differ in nothing but their ranges and the wording of their reasons."""
    unscored: Any = {"features": {"__all__": {*WORDING_FIELDS, "range", "training_range", "rare_categories"}}}
    unscored["inputs"] = {"__all__": {"range", "training_range"}}
    return parent.model_dump(exclude=unscored) == model.model_dump(exclude=unscored)


def features_with_same_bins(parent: Model, model: Model) -> set[str]:
    """Name the features that have the same bins in two models, and if they are derived, the same meaning."""
    old_bins = {feature.name: bin_keys(feature) for feature in parent.features}
    same_bins = {feature.name for feature in model.features if bin_keys(feature) == old_bins.get(feature.name)}
    old_recipes = _recipes(parent)
    new_recipes = _recipes(model)
    return {name for name in same_bins if old_recipes.get(name) == new_recipes.get(name)}


def unchanged_features(parent: Model, model: Model) -> set[str]:
    """Name the features that have the same bins and the same tables in two models."""

    def tables_of(name: str, owner: Model) -> list[Table]:
        return [table for table in owner.tables if name in table.features]

    same_bins = features_with_same_bins(parent, model)
    return {name for name in same_bins if tables_of(name, model) == tables_of(name, parent)}


def _recipes(model: Model) -> dict[str, dict[str, object]]:
    """Gather all that decides each derived feature's value: the expressions behind it, and how its inputs are read."""
    derivation = derivation_of(model)
    steps: dict[str, object] = {feature.name: feature.expression for feature in model.derived}
    steps |= {entry.name: entry.model_dump(exclude={"range", "training_range"}) for entry in model.inputs}
    return {name: {used: steps[used] for used in derivation.needed_for([name])} for name in derivation.expressions}


def _derivation_changes(parent: Model, model: Model) -> Iterator[Change]:
    old_expressions = {feature.name: feature.expression for feature in parent.derived}
    new_expressions = {feature.name: feature.expression for feature in model.derived}
    for name in old_expressions | new_expressions:
        before = old_expressions.get(name)
        after = new_expressions.get(name)
        if before != after:
            shown_before, shown_after = ("none" if text is None else repr(text) for text in (before, after))
            text = f"The formula of {name!r} went from {shown_before} to {shown_after}."
            yield Change(kind="other", feature=name, before=before, after=after, text=text)

    old_inputs = {entry.name: entry for entry in parent.inputs}
    for new in model.inputs:
        old = old_inputs.get(new.name, new)  # An input comes and goes with a formula, which is listed already.
        changed = [field for field, value in new if value != getattr(old, field)]
        if changed:
            text = f"The input {new.name!r} of derived features changed in its {' and '.join(changed)}."
            yield Change(kind="other", feature=new.name, text=text)


def _points_by_feature(model: Model) -> dict[str, list[float]]:
    return {name: _as_points(model, values).tolist() for name, values in own_values(model).items()}


def _as_points(model: Model, values: Floats) -> Floats:
    return (-model.scaling.factor * values).round(_POINT_DECIMALS) + 0.0  # Adding zero turns -0 into 0.


def _shown(points: float, decimals: int = _SHOWN_DECIMALS) -> str:
    return np.format_float_positional(round(points, decimals) + 0.0, trim="-")


def _went(before: float, after: float) -> str:
    """Say from what to what points went, with more decimals if the usual ones hide the difference."""
    decimals = _POINT_DECIMALS if _shown(before) == _shown(after) else _SHOWN_DECIMALS
    return f"went from {_shown(before, decimals)} to {_shown(after, decimals)}"


def _short(label: str) -> str:
    return repr(label if len(label) <= _LONGEST_SHOWN_LABEL else f"{label[:_LONGEST_SHOWN_LABEL]}...")


def _labels_only_in(feature: Feature, other: Feature) -> tuple[str, ...]:
    other_keys = set(bin_keys(other))
    return tuple(label for label, key in zip(feature.labels, bin_keys(feature), strict=True) if key not in other_keys)


def _bin_changes(old: Feature, new: Feature) -> Iterator[Change]:
    name = old.name
    gone = _labels_only_in(old, new)
    added = _labels_only_in(new, old)
    if gone or added:
        gone_text = f"the {'bin' if len(gone) == 1 else 'bins'} {quoted_names(gone, _MAX_LABELS_SHOWN)}"
        added_text = quoted_names(added, _MAX_LABELS_SHOWN)
        if gone and added:
            text = f"In {name!r}, {gone_text} became {added_text}."
        else:
            text = f"{name!r} lost {gone_text}." if gone else f"{name!r} got a bin for {added_text}."
        yield Change(kind="bins", feature=name, before=gone, after=added, text=text)
    elif dict(zip(bin_keys(old), old.shares, strict=True)) != dict(zip(bin_keys(new), new.shares, strict=True)):
        text = f"The shares of the bins of {name!r} changed, and with them the points of an unseen value."
        yield Change(kind="other", feature=name, text=text)
    if old.shape != new.shape:
        text = f"The shape of {name!r} went from {old.shape} to {new.shape}."
        yield Change(kind="shape", feature=name, before=old.shape, after=new.shape, text=text)
    for field in _OTHER_FEATURE_FIELDS:
        before = str(list(getattr(old, field, ())))
        after = str(list(getattr(new, field, ())))
        if before != after:
            text = f"The {field} of {name!r} went from {before} to {after}."
            yield Change(kind="other", feature=name, before=before, after=after, text=text)


def _range_changes(old: Feature, new: Feature) -> Iterator[Change]:
    if not isinstance(old, NumericFeature) or not isinstance(new, NumericFeature):
        return
    name = old.name
    before = range_in_words(old.range or (None, None))
    after = range_in_words(new.range or (None, None))
    if before != after:
        text = f"{name!r} had to be {before}, and now must be {after}."
        yield Change(kind="other", feature=name, before=before, after=after, text=text)
    if old.training_range != new.training_range:
        before = _limits_in_words(old)
        after = _limits_in_words(new)
        text = f"The training range of {name!r} changed. Its limits were {before}, and are {after}."
        yield Change(kind="other", feature=name, before=before, after=after, text=text)


def _limits_in_words(feature: NumericFeature) -> str:
    seen = feature.training_range
    return "absent" if seen is None else seen.in_words(seen.limits)


def _point_changes(old: Feature, new: Feature, old_points: list[float], new_points: list[float]) -> Iterator[Change]:
    old_points_by_key = dict(zip(bin_keys(old), old_points, strict=True))
    for key, label, after in zip(bin_keys(new), new.labels, new_points, strict=True):
        before = old_points_by_key.get(key)
        if before is None:
            text = f"In {new.name!r}, the new bin {_short(label)} has {_shown(after)} points."
        elif before != after:
            text = f"In {new.name!r}, the points of {_short(label)} {_went(before, after)}."
        else:
            continue
        yield Change(kind="points", feature=new.name, bin=label, before=before, after=after, text=text)


def _wordings(feature: Feature) -> dict[tuple[str, str | None], str | None]:
    """Gather all that words a feature's reasons, by its name in plain words and the label of any bin that it is for."""
    wordings: dict[tuple[str, str | None], str | None] = {
        ("reason code", None): feature.reason_code,
        ("reason text", None): feature.reason_text,
        ("label", None): feature.label,
    }
    for cause, wording in feature.reasons.items():
        wordings[f"reason code for the cause {cause}", None] = wording.code
        wordings[f"reason text for the cause {cause}", None] = wording.text
    for label, wording in feature.bin_reasons.items():
        wordings[f"reason code of {_short(label)}", label] = wording.code
        wordings[f"reason text of {_short(label)}", label] = wording.text
    return wordings


def _wording_changes(old: Feature, new: Feature) -> Iterator[Change]:
    old_wordings = _wordings(old)
    new_wordings = _wordings(new)
    for subject, label in old_wordings | new_wordings:
        before = old_wordings.get((subject, label))
        after = new_wordings.get((subject, label))
        if before != after:
            shown_before, shown_after = ("the default" if words is None else repr(words) for words in (before, after))
            text = f"In {new.name!r}, the {subject} went from {shown_before} to {shown_after}."
            yield Change(kind="wording", feature=new.name, bin=label, before=before, after=after, text=text)


def _pair_changes(parent: Model, model: Model) -> Iterator[Change]:
    old_tables = {table.features: table for table in parent.tables if len(table.features) == 2}
    new_tables = {table.features: table for table in model.tables if len(table.features) == 2}
    for names in old_tables | new_tables:
        name = " by ".join(names)
        old = old_tables.get(names)
        new = new_tables.get(names)
        if old is None or new is None:
            text = f"The pair table {name!r} was {'added' if old is None else 'dropped'}."
            yield Change(kind="pair_table", feature=name, text=text)
            continue
        old_points = _as_points(parent, old.cells(parent.sizes(old)))
        new_points = _as_points(model, new.cells(model.sizes(new)))
        have_same_bins = parent.sizes(old) == model.sizes(new) and all(
            bin_keys(parent.feature(feature)) == bin_keys(model.feature(feature)) for feature in names
        )
        if old_points.shape != new_points.shape or (have_same_bins and old.levels != new.levels):
            yield Change(kind="pair_table", feature=name, text=f"The pair table {name!r} got other rows or columns.")
            continue
        rows = level_labels(model, new, 0)
        columns = level_labels(model, new, 1)
        for row, column in np.argwhere(old_points != new_points).tolist():
            before = old_points[row, column]
            after = new_points[row, column]
            cell = f"{_short(rows[row])} by {_short(columns[column])}"
            text = f"In the pair table {name!r}, the points of {cell} {_went(before, after)}."
            label = f"{rows[row]} by {columns[column]}"
            yield Change(kind="points", feature=name, bin=label, before=before, after=after, text=text)


def _model_changes(parent: Model, model: Model, have_points: bool) -> Iterator[Change]:
    if have_points:
        old_base = round(parent.base_points or 0, _POINT_DECIMALS)
        new_base = round(model.base_points or 0, _POINT_DECIMALS)
        if old_base != new_base:
            text = f"The base points {_went(old_base, new_base)}."
            yield Change(kind="base_points", before=old_base, after=new_base, text=text)
    elif any(getattr(parent, field) != getattr(model, field) for field in ("tables", "intercept", "log_odds_shift")):
        yield Change(kind="other", text="The model's tables or its level changed.")
    for field in _OTHER_MODEL_FIELDS:
        before = str(getattr(parent, field))
        after = str(getattr(model, field))
        if getattr(parent, field) != getattr(model, field):
            text = f"The model's {field} went from {before} to {after}."
            yield Change(kind="other", before=before, after=after, text=text)
