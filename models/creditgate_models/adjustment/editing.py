"""Carrying out a modeller's edits."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from threadpoolctl import threadpool_limits

from creditgate_models.adjustment.applying import blaming, edited_draft, hold_earlier_points
from creditgate_models.adjustment.changes import Change, list_changes
from creditgate_models.adjustment.edits import Edits
from creditgate_models.adjustment.refit import fitted_features, refit
from creditgate_models.adjustment.samples import read_loans
from creditgate_models.common.arguments import as_instance, refuse
from creditgate_models.common.errors import InputError
from creditgate_models.common.records import Notice
from creditgate_models.data.loans import Loans
from creditgate_models.fitting.options import FitOptions
from creditgate_models.scoring.model import Model
from creditgate_models.training.settings import TrainingSettings


@dataclass(frozen=True)
class Adjusted:
    """A model that was changed by hand, with what was changed.

    Examples
    --------
    >>> from creditgate_models import Edits, PointsTable, adjust_model
    >>> model = PointsTable(features=[{"name": "age", "edges": [25], "points": [500, 560]}]).as_model()
    >>> adjust_model(model, Edits(features={"age": {"points": {"< 25": 510}}})).set_by_hand
    {'age': ('< 25',)}
    """

    model: Model
    """The new model."""
    changes: tuple[Change, ...]
    """How it differs from the model that it was made from. The edits come first, and then what a refit changed."""
    set_by_hand: dict[str, tuple[str, ...]]
    """For each feature, the labels of the bins whose points were given."""
    warnings: tuple[Notice, ...] = ()
    """Edits that have no effect, blanks that a refit held down, and a refit that did not converge."""
    remarks: tuple[str, ...] = ()
    """What the editor of a file wrote in columns of their own."""
    refitted: tuple[str, ...] = ()
    """The features that a refit fitted."""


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
        Needed with `frame`. Its target and weights are read, its preset, and whether a blank may score best.

    Returns
    -------
    Adjusted
        The new model, and its changes in plain words.

    Raises
    ------
    InputError
        If an argument cannot be used, or an edit cannot be made. Its `field` names the argument, column or edit.

    Notes
    -----
    Without a refit, a bin that no edit touches keeps its exact value. A new bin gets the mean of the points that its
    loans had, which is rounded if the model's points are all whole.

    A refit leaves out each feature that has points set by hand, and holds the pair tables and each feature's shape.
    Unless the model is logistic or the preset is `detailed`, it also keeps the conditions of a compact scorecard. The
    base points are set so that the mean PD equals the default rate.

    Examples
    --------
    >>> from creditgate_models import Edits, PointsTable, adjust_model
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
    edited = draft.model()
    edited_changes = list_changes(parent, edited)
    set_by_hand = draft.labels_set_by_hand()
    if not edits.refit:
        return Adjusted(model=edited, changes=edited_changes, set_by_hand=set_by_hand)

    if loans is None:
        raise InputError("no_loans", "A refit needs loans with outcomes.", "refit")
    kept = {parent.feature(name).name for name, edit in edits.features.items() if edit.keep_points}
    with threadpool_limits(limits=1), blaming("refit"):
        warnings = refit(draft, loans, kept, options or FitOptions())
    if edits.base_points is not None:
        draft.set_base_points(edits.base_points)
    model = draft.model()
    return Adjusted(
        model=model,
        changes=_with_edits_first(list_changes(parent, model), set(edited_changes)),
        set_by_hand=set_by_hand,
        warnings=tuple(warnings),
        refitted=tuple(fitted_features(draft, kept)),
    )


def _with_edits_first(changes: Sequence[Change], without_refit: set[Change]) -> tuple[Change, ...]:
    """Mark the changes that the edits alone would not have made, and put them last."""
    by_hand = [change for change in changes if change in without_refit]
    by_refit = [change.model_copy(update={"by_refit": True}) for change in changes if change not in without_refit]
    return (*by_hand, *by_refit)
