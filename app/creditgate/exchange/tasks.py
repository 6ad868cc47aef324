"""Importing a model as a version, and exporting a version's points table."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import replace

import sqlalchemy as sa

from creditgate.adjustments.storage import Child
from creditgate.adjustments.tasks import child_of_file, child_of_model
from creditgate.core.actors import Actor
from creditgate.core.errors import InputError
from creditgate.core.store import Lock, Store
from creditgate.datasets.origins import ErasureWatch
from creditgate.datasets.tasks import load
from creditgate.exchange.lookalikes import lookalike_warnings
from creditgate.exchange.schemas import ExportOptions, ImportRequest
from creditgate.training import service as training
from creditgate.training.schemas import Version
from creditgate.training.storage import staged_version
from creditgate_models.adjustment.draft import has_whole_points
from creditgate_models.adjustment.workbook import export_points
from creditgate_models.scoring.model import Model
from creditgate_models.training.assessment import assess
from creditgate_models.training.trainer import Assessed


def export_points_table(store: Store, name: str, number: int, options: ExportOptions) -> bytes:
    """Write a version's points table as a workbook or as CSV.

    Raises
    ------
    NotFound
        If there is no such version.
    InputError
        If the options name a release, or the table is too large.
    """
    if options.release is not None:
        message = "A points table is the version's own, without a release's calibration. Leave out release."
        raise InputError("invalid_request", message, "release")
    version = training.get_version(store, name, number)
    model = training.load_model(store, name, number)
    return export_points(model, version, format="csv" if options.format == "csv" else "xlsx", name=name, version=number)


def import_version(store: Store, actor: Actor, name: str, request: ImportRequest) -> Version:
    """Store a model as the next version under a name, after checking it and measuring it on any loans that it has.

    Raises
    ------
    NotFound
        If there is no such dataset or parent.
    InputError
        If the name is invalid, a points file cannot be taken back, or the model cannot be measured on the dataset.
    """
    training.check_name(name)
    watch = ErasureWatch(store)
    child = _child(store, name, request)
    staged: AbstractContextManager[Callable[[sa.Connection, str], int]]
    if child is None:
        assessed = _with_lookalike_warnings(store, name, _assessed(store, request))
        staged = staged_version(store, actor, assessed, request.dataset_id, note=request.note)
    else:
        if not child.adjustment.parent_in_store:  # The file's own list of warnings may have been cut short.
            child = replace(child, assessed=_with_lookalike_warnings(store, name, child.assessed))
        staged = child.staged(store, actor)
    with staged as add_version, store.write() as connection:
        store.lock(connection, Lock.ERASURE, shared=True)  # As everywhere, it comes before the lock on any row.
        version = add_version(connection, name)
        watch.check(connection, *training.dataset_ids(connection, name, version))
    return training.get_version(store, name, version)


def _child(store: Store, name: str, request: ImportRequest) -> Child | None:
    """Describe the model as the child of another version. None if it has no parent."""
    if request.points_dataset_id is not None:
        return child_of_file(store, name, request.parent_version, request.points_dataset_id, request, request.note)
    if request.parent_version is not None:
        return child_of_model(store, name, request.parent_version, _model(request), request, request.note)
    return None


def _assessed(store: Store, request: ImportRequest) -> Assessed:
    model = _model(request)
    loans = None if request.dataset_id is None else load(store, request.dataset_id)
    return assess(model, loans, request.target, request.default_value)


def _with_lookalike_warnings(store: Store, name: str, assessed: Assessed) -> Assessed:
    found = assessed.report.warnings
    warnings = (*found, *lookalike_warnings(store, name, assessed.model, found))
    return replace(assessed, report=assessed.report.model_copy(update={"warnings": warnings}))


def _model(request: ImportRequest) -> Model:
    model = request.model if request.points_table is None else request.points_table.as_model()
    assert model is not None  # The request's validator demands a model in some form.
    if model.whole_points and not has_whole_points(model):  # Its JSON was edited.
        return model.model_copy(update={"whole_points": False})
    return model
