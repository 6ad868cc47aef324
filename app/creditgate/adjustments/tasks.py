"""The job that adjusts a version by request, and the imports that have a parent."""

from dataclasses import replace
from functools import partial
from typing import Any

from creditgate.adjustments.parents import (
    Evidence,
    MeasuringRequest,
    ParentVersion,
    gather_evidence,
    parent_of_file,
    stored_parent,
)
from creditgate.adjustments.schemas import AdjustRequest
from creditgate.adjustments.storage import Child, measured_child
from creditgate.core.actors import Actor
from creditgate.core.errors import InputError, NotFound
from creditgate.core.store import Store
from creditgate.datasets import service as datasets
from creditgate.datasets.tasks import load
from creditgate.jobs.lease import Lease
from creditgate.training import service as training
from creditgate_models.adjustment.changes import list_changes, unchanged_features
from creditgate_models.adjustment.editing import Adjusted, apply_edits
from creditgate_models.adjustment.sheet import source_of
from creditgate_models.adjustment.sheet_reader import apply_table
from creditgate_models.adjustment.sheet_rows import SavedTable, SourceFinder, check_shape, read_saved_table, refuse_file
from creditgate_models.adjustment.source import Source
from creditgate_models.common.records import Notice
from creditgate_models.scoring.model import Model

# The share of the job that is done when each stage begins.
_PROGRESS_BEFORE_EDITS = 0.2
_PROGRESS_BEFORE_CHECKS = 0.7


def adjust_version(lease: Lease, actor: Actor, job: dict[str, Any]) -> None:
    """Edit a version, and store the result as the next. `job` is an `AdjustRequest`, plus `model` and `version`."""
    store = lease.store
    name = job.pop("model")
    number = job.pop("version")
    request = AdjustRequest.model_validate(job)
    lease.progress(0, "Loading the data")
    parent = stored_parent(store, name, number)
    model = parent.known.model
    evidence = gather_evidence(store, parent, request, [model])

    lease.progress(_PROGRESS_BEFORE_EDITS, "Fitting" if request.refit else "Editing")
    adjusted = apply_edits(model, request, evidence.training_loans(model), parent.known.options, parent.set_by_hand)
    lease.progress(_PROGRESS_BEFORE_CHECKS, "Checking")
    is_given_loans = request.dataset_id is not None
    child = measured_child(
        store, adjusted, parent, evidence, note=request.note, is_given_loans=is_given_loans, refit=request.refit
    )
    with child.staged(store, actor, lease.token) as add_version, lease.publish() as (connection, result):
        result.update(
            model=name,
            version=add_version(connection, name),
            gini_cost=child.adjustment.gini_cost,
            warnings=[warning.model_dump() for warning in child.assessed.report.warnings],
        )


def child_of_model(
    store: Store, name: str, number: int, model: Model, request: MeasuringRequest, note: str | None
) -> Child:
    """Describe a model that was edited elsewhere as a child of a stored version.

    Raises
    ------
    NotFound
        If there is no such version or dataset.
    InputError
        If the two cannot be measured on the same loans.
    """
    parent = stored_parent(store, name, number)
    evidence = gather_evidence(store, parent, request, [parent.known.model, model])
    evidence = _doubted_if_fitted_elsewhere(evidence, parent, model)
    adjusted = _compared_with(parent, Adjusted(model=model, changes=(), set_by_hand={}))
    return measured_child(store, adjusted, parent, evidence, note=note, is_given_loans=request.dataset_id is not None)


def child_of_file(
    store: Store, name: str, number: int | None, points_dataset_id: str, request: MeasuringRequest, note: str | None
) -> Child:
    """Take back an uploaded points table, as a child of version `number`, or else of the version that it came from.

    Raises
    ------
    NotFound
        If there is no such version or dataset.
    InputError
        If the table cannot be taken back, or cannot be measured.
    """
    table = _read_table(store, points_dataset_id, partial(_stored_source, store, name, number))
    exported = table.source.model
    assert exported is not None  # A file that is only for reading has been refused.
    parent = _parent(store, name, number, table.source)
    evidence = gather_evidence(store, parent, request, [parent.known.model, exported])
    loans = evidence.training_loans(exported)
    try:
        adjusted = apply_table(table, loans, parent.set_by_hand)
    except InputError as error:
        raise InputError(error.code, error.message, "points_dataset_id") from None
    evidence = _doubted_if_fitted_elsewhere(evidence, parent, exported if table.has_own_source else adjusted.model)
    if parent.known.model != exported:
        adjusted = _compared_with(parent, adjusted)
    adjusted = replace(adjusted, warnings=(*adjusted.warnings, *_parent_warnings(parent, table, number)))
    is_given_loans = request.dataset_id is not None
    return measured_child(
        store, adjusted, parent, evidence, note=note, is_given_loans=is_given_loans, points_dataset_id=points_dataset_id
    )


def _read_table(store: Store, dataset_id: str, find_source: SourceFinder) -> SavedTable:
    dataset = datasets.get_dataset(store, dataset_id, "points_dataset_id")
    try:
        check_shape(dataset.column_names, dataset.rows)  # Before a whole book of loans is loaded by mistake.
        return read_saved_table(load(store, dataset_id), find_source)
    except InputError as error:
        raise InputError(error.code, error.message, "points_dataset_id") from None


def _stored_source(store: Store, name: str, number: int | None, named_in_file: tuple[str, int] | None) -> Source:
    """Stand in for a lost source: with the version that was given, or else that the file names, or else the latest."""
    try:
        if number is None:
            name, number = named_in_file or (name, training.get_model(store, name).latest_version)
        version = training.get_version(store, name, number)
    except NotFound as error:
        refuse_file(
            "The table has lost its hidden column, so import it into the model that it came from, and give "
            f"parent_version. {error.message}"
        )
    return source_of(training.load_model(store, name, number), version, name, number)


def _parent(store: Store, name: str, number: int | None, source: Source) -> ParentVersion:
    if number is not None:
        try:
            return stored_parent(store, name, number)
        except NotFound:
            if number != source.version:  # Otherwise it means the file's version, under another name or elsewhere.
                raise
    return parent_of_file(store, source)


def _doubted_if_fitted_elsewhere(evidence: Evidence, parent: ParentVersion, model: Model) -> Evidence:
    """Hold no loans out from a model that has mostly other tables than its parent. It may be fitted to any loans."""
    is_parents_fit = len(unchanged_features(parent.known.model, model)) >= len(model.features) / 2
    return evidence if is_parents_fit else replace(evidence, held_out=False)


def _compared_with(parent: ParentVersion, adjusted: Adjusted) -> Adjusted:
    """List a model's changes against a parent that it was not edited from here. Points that differ were set by hand."""
    changes = list_changes(parent.known.model, adjusted.model)
    given = {(change.feature, change.bin) for change in changes if change.kind == "points"}
    given |= {(name, label) for name, labels in parent.set_by_hand.items() for label in labels}
    set_by_hand = {
        feature.name: tuple(label for label in feature.labels if (feature.name, label) in given)
        for feature in adjusted.model.features
    }
    return replace(adjusted, changes=changes, set_by_hand={name: bins for name, bins in set_by_hand.items() if bins})


def _parent_warnings(parent: ParentVersion, table: SavedTable, given_number: int | None) -> list[Notice]:
    source = table.source
    if not table.has_own_source and given_number is None:
        message = (
            f"The file has lost its hidden column, and was taken for an edit of version {source.version} of "
            f"{source.name!r}. If it came from another, import it again with parent_version."
        )
        return [Notice(code="parent_assumed", message=message)]
    origin = f"The file came from version {source.version} of {source.name!r}"
    if parent.stored is None:
        message = f"{origin}, which this store does not have. What is said of that version is the file's own word."
        return [Notice(code="parent_not_found", message=message)]
    if parent.known.model != source.model:
        message = f"{origin}, not from its parent. Check the changes for any of the parent's that it undoes."
        return [Notice(code="parent_differs", message=message)]
    return []
