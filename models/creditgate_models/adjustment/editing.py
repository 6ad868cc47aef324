"""Carrying out a modeller's edits."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

from creditgate_models.adjustment.changes import Change, list_changes
from creditgate_models.adjustment.draft import Draft
from creditgate_models.adjustment.edits import Edits, FeatureEdit, PairEdit
from creditgate_models.adjustment.rebinning import (
    bin_finder,
    merged,
    refuse_edit,
    regrouped,
    with_fields,
    with_special_values,
)
from creditgate_models.adjustment.refit import check_refit, refit
from creditgate_models.adjustment.samples import read_loans
from creditgate_models.common.arguments import as_instance, refuse
from creditgate_models.common.errors import InputError
from creditgate_models.common.messages import MAX_QUOTED_LENGTH
from creditgate_models.common.records import Notice
from creditgate_models.data.loans import Loans
from creditgate_models.fitting.options import FitOptions
from creditgate_models.scoring.features import Feature, NumericFeature
from creditgate_models.scoring.model import Model
from creditgate_models.scoring.wording import Wording
from creditgate_models.training.settings import TrainingSettings

_Key = TypeVar("_Key")


@dataclass(frozen=True)
class Adjusted:
    """A model that was changed by hand, with what was changed.

    Examples
    --------
    >>> from creditgate_models import PointsTable
    >>> from creditgate_models.adjustment.editing import Edits, adjust_model
    >>> model = PointsTable(features=[{"name": "age", "edges": [25], "points": [500, 560]}]).as_model()
    >>> adjust_model(model, Edits(features={"age": {"points": {"< 25": 510}}})).set_by_hand
    {'age': ('< 25',)}
    """

    model: Model
    """The new model."""
    changes: tuple[Change, ...]
    """How it differs from the model that it was made from."""
    set_by_hand: dict[str, tuple[str, ...]]
    """For each feature, the labels of the bins whose points were given."""
    warnings: tuple[Notice, ...] = ()
    """Edits that have no effect, and a refit that did not converge."""
    remarks: tuple[str, ...] = ()
    """What the editor of a file wrote in columns of their own."""


def adjust_model(model: Model, edits: Edits, frame: Any = None, settings: TrainingSettings | None = None) -> Adjusted:
    """Change a model's bins, points or reasons, with or without fitting the rest again.

    Parameters
    ----------
    model : Model
        A scorecard or a logistic model. Of an isotonic model, only the wording can change.
    edits : Edits
        What to change.
    frame : table, optional
        The loans that the model was trained on. A refit needs them. They also say how a bin that is split is divided,
        which is otherwise taken to be in equal parts.
    settings : TrainingSettings, optional
        Needed with `frame`. Its target and weights are read, and whether a blank may score best.

    Returns
    -------
    Adjusted
        The new model, and its changes in plain words.

    Raises
    ------
    InputError
        If an edit cannot be made. Its `field` names that edit.

    Notes
    -----
    Without a refit, a bin that no edit touches keeps its exact value. A new bin gets the mean of the points that its
    loans had, which is rounded if the model's points are all whole.

    A refit holds the points that were given, the pair tables, and each feature's shape. The other bins of a feature
    keep their mean, and the base points are set so that the mean PD equals the default rate.

    Examples
    --------
    >>> from creditgate_models import PointsTable
    >>> from creditgate_models.adjustment.editing import Edits, adjust_model
    >>> model = PointsTable(features=[{"name": "age", "edges": [25, 40], "points": [500, 520, 560]}]).as_model()
    >>> adjusted = adjust_model(model, Edits(features={"age": {"merge": [["< 25", "[25, 40)"]]}}))
    >>> for change in adjusted.changes:
    ...     print(change.text)
    In 'age', the bins '< 25', '[25, 40)' became '< 40'.
    In 'age', the new bin '< 40' has 510 points.
    """
    model = as_instance(model, "model", Model)
    edits = as_instance(edits, "edits", Edits)
    if settings is not None:
        as_instance(settings, "settings", TrainingSettings)
    if frame is None:
        return apply_edits(model, edits, None, settings)
    if settings is None:
        refuse("settings", "must be given with frame, to name its target.")
    return apply_edits(model, edits, read_loans(frame, [model], settings).loans, settings)


def apply_edits(
    parent: Model,
    edits: Edits,
    loans: Loans | None,
    options: FitOptions | None,
    set_earlier: Mapping[str, Sequence[str]] | None = None,
) -> Adjusted:
    """Do the work of `adjust_model`, on loans that have been read.

    `set_earlier` has the labels of each feature's bins whose points were set by hand in the parent.
    """
    draft = edited_draft(parent, edits, loans)
    hold_earlier_points(draft, set_earlier or {})
    warnings = []
    if edits.refit:
        if loans is None:
            raise InputError("no_loans", "A refit needs loans with outcomes.", "refit")
        kept = {parent.feature(name).name for name, edit in edits.features.items() if edit.keep_points}
        with threadpool_limits(limits=1), _blaming("refit"):
            converged = refit(draft, loans, kept, (options or FitOptions()).allows_best_missing)
        if not converged:
            message = "The refit did not converge, so its points may not be the best ones."
            warnings.append(Notice(code="not_converged", message=message))
        if edits.base_points is not None:
            draft.set_base_points(edits.base_points)
    model = draft.model()
    return Adjusted(
        model=model,
        changes=list_changes(parent, model),
        set_by_hand=draft.labels_set_by_hand(),
        warnings=tuple(warnings),
    )


def edited_draft(parent: Model, edits: Edits, loans: Loans | None = None) -> Draft:
    """Make all edits but the refit. Without loans this is quick, so it also serves to check a request."""
    draft = Draft(parent, loans)
    for pair_edit in edits.pairs:
        with _blaming("pairs"):
            _edit_pair(draft, pair_edit)
    with _blaming("drop"):
        for name in dict.fromkeys(_name_in(parent, given_name) for given_name in edits.drop):
            draft.drop_feature(name)
    edited_names = set()
    for given_name, edit in edits.features.items():
        with _blaming(f"features.{given_name[:MAX_QUOTED_LENGTH]}"):
            name = _name_in(parent, given_name)
            if name not in draft.features or name in edited_names:
                refuse_edit(f"{name!r} is changed twice, or both changed and dropped.")
            edited_names.add(name)
            _edit_feature(draft, name, edit)
    if edits.base_points is not None:
        with _blaming("base_points"):
            draft.set_base_points(edits.base_points)
    if edits.refit:
        with _blaming("refit"):
            check_refit(draft)
    return draft


def hold_earlier_points(draft: Draft, set_earlier: Mapping[str, Sequence[str]]) -> None:
    """Mark as set by hand those of the draft's bins whose labels are listed."""
    for name, feature in draft.features.items():
        held_labels = set(set_earlier.get(name, ()))
        draft.set_by_hand[name] |= {number for number, label in enumerate(feature.labels) if label in held_labels}


@contextmanager
def _blaming(field: str) -> Iterator[None]:
    """Name the part of the edits that an error is about."""
    try:
        yield
    except InputError as error:
        raise InputError(error.code, error.message, field) from None


def _name_in(model: Model, name: str) -> str:
    try:
        return model.feature(name).name
    except InputError as error:
        raise InputError("unknown_feature", f"The {error.message}") from None


def _edit_pair(draft: Draft, edit: PairEdit) -> None:
    draft.require_points_table()
    names = tuple(_name_in(draft.parent, name) for name in edit.features)
    if names not in draft.pairs:
        known = "; ".join(" by ".join(pair) for pair in draft.pairs) or "none"
        refuse_edit(f"There is no pair table {' by '.join(names)}. The model has: {known}.")
    if edit.points is None:
        draft.drop_pair(names)
        return
    table = draft.pairs[names]
    height, width = table.cells(draft.parent.sizes(table)).shape
    if [len(row) for row in edit.points] != [width] * height:
        refuse_edit(f"The pair table {' by '.join(names)} needs {height} rows of {width} points.")
    points = {
        (row, column): cell
        for row, cells in enumerate(edit.points)
        for column, cell in enumerate(cells)
        if cell is not None
    }
    draft.set_pair_points(names, points)


def _edit_feature(draft: Draft, name: str, edit: FeatureEdit) -> None:
    if edit.changes_bins:
        draft.rebin(_with_new_bins(draft.features[name], edit))
    feature = draft.features[name]
    labels = feature.labels
    find = bin_finder(feature)
    for label, points in edit.points.items():
        number = find(label)
        if number in draft.set_by_hand[name]:
            refuse_edit(f"The bin {labels[number][:MAX_QUOTED_LENGTH]!r} of {name!r} is given points twice.")
        draft.set_points(name, number, points)

    wording = edit.model_dump(include={"reason_code", "reason_text", "label"}, exclude_unset=True)
    bin_reasons = {labels[find(label)]: new_wording for label, new_wording in edit.bin_reasons.items()}
    wording["reasons"] = _reworded(feature.reasons, edit.reasons)
    wording["bin_reasons"] = _reworded(feature.bin_reasons, bin_reasons)
    draft.reword(name, **wording)


def _with_new_bins(feature: Feature, edit: FeatureEdit) -> Feature:
    if edit.merge:
        feature = merged(feature, edit.merge)
    if isinstance(feature, NumericFeature):
        if edit.groups is not None:
            refuse_edit(f"{feature.name!r} is numeric, so give it edges, not groups.")
        if edit.edges is not None:
            feature = with_fields(feature, edges=edit.edges)
        feature = with_special_values(feature, edit.add_special_values)
    elif edit.edges is not None or edit.add_special_values:
        refuse_edit(f"{feature.name!r} is categorical, so give it groups, not edges or special values.")
    elif edit.groups is not None:
        feature = regrouped(feature, edit.groups)
    return feature.model_copy(update={"has_missing": feature.has_missing or edit.add_missing})


def _reworded(wordings: Mapping[_Key, Wording], edits: Mapping[_Key, Wording | None]) -> dict[_Key, Wording]:
    """Change the codes and texts that are given, and remove the wordings that are left with neither."""
    result = dict(wordings)
    for key, edit in edits.items():
        old = result.get(key, Wording())
        result[key] = Wording() if edit is None else old.model_copy(update=edit.model_dump(exclude_unset=True))
    return {key: wording for key, wording in result.items() if wording != Wording()}
