"""Making each edit in a draft. This needs no loans and no solver, so a serving process can check a request with it."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TypeVar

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
from creditgate_models.common.errors import InputError
from creditgate_models.common.messages import MAX_QUOTED_LENGTH
from creditgate_models.data.loans import Loans
from creditgate_models.scoring.features import Feature, NumericFeature
from creditgate_models.scoring.model import Model
from creditgate_models.scoring.wording import Wording

MAX_REFIT_BINS = 3000
"""The most bins that a refit takes. Its time grows with their cube, and a trained scorecard has fewer."""

_Key = TypeVar("_Key")


def edited_draft(parent: Model, edits: Edits, loans: Loans | None = None) -> Draft:
    """Make all edits but the refit. Without loans this is quick, so it also serves to check a request."""
    draft = Draft(parent, loans)
    for pair_edit in edits.pairs:
        with blaming("pairs"):
            _edit_pair(draft, pair_edit)
    with blaming("drop"):
        for name in dict.fromkeys(_name_in(parent, given_name) for given_name in edits.drop):
            draft.drop_feature(name)
    edited_names = set()
    for given_name, edit in edits.features.items():
        with blaming(f"features.{given_name[:MAX_QUOTED_LENGTH]}"):
            name = _name_in(parent, given_name)
            if name not in draft.features or name in edited_names:
                refuse_edit(f"{name!r} is changed twice, or both changed and dropped.")
            edited_names.add(name)
            _edit_feature(draft, name, edit)
    if edits.base_points is not None:
        with blaming("base_points"):
            draft.set_base_points(edits.base_points)
    if edits.refit:
        with blaming("refit"):
            _check_refit(draft)
    return draft


def hold_earlier_points(draft: Draft, set_earlier: Mapping[str, Sequence[str]]) -> None:
    """Mark as set by hand those of the draft's bins whose labels are listed."""
    for name, feature in draft.features.items():
        held_labels = set(set_earlier.get(name, ()))
        draft.set_by_hand[name] |= {number for number, label in enumerate(feature.labels) if label in held_labels}


@contextmanager
def blaming(field: str) -> Iterator[None]:
    """Name the part of the edits that an error is about."""
    try:
        yield
    except InputError as error:
        raise InputError(error.code, error.message, field) from None


def _check_refit(draft: Draft) -> None:
    """Refuse to refit a model that is no sum of points, or that has too many bins."""
    draft.require_points_table()
    bin_count = sum(feature.size for feature in draft.features.values())
    if bin_count > MAX_REFIT_BINS:
        message = f"A refit takes at most {MAX_REFIT_BINS:,} bins, and this model has {bin_count:,}."
        raise InputError("too_many_bins", message, "refit")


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
