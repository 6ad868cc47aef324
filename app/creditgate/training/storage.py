"""Storing a trained, imported or adjusted model as a version: a row, and two files. This module loads polars."""

import hashlib
import importlib.metadata
import io
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict
from typing import Any

import numpy as np
import polars as pl
import sqlalchemy as sa

from creditgate.audit import service as audit
from creditgate.core import blobs
from creditgate.core.actors import Actor
from creditgate.core.clock import now
from creditgate.core.store import Store
from creditgate.datasets import service as datasets
from creditgate.training.schemas import Adjustment, TrainRequest
from creditgate.training.tables import declined_datasets, models, versions
from creditgate_models.training.declined_records import Applicants, DeclinedReport
from creditgate_models.training.trainer import Assessed

_RECORDED_PACKAGES = ("creditgate", "numpy", "scipy")
_MAX_AUDITED_CHANGES = 500  # More than a compact scorecard has rows.


@contextmanager
def staged_version(
    store: Store,
    actor: Actor,
    assessed: Assessed,
    dataset_id: str | None,
    request: TrainRequest | None = None,
    owner: str | None = None,
    *,
    adjustment: Adjustment | None = None,
    note: str | None = None,
    applicants: Applicants | None = None,
    declined_report: DeclinedReport | None = None,
) -> Iterator[Callable[[sa.Connection, str], int]]:
    """Store a model's files, and yield a function that makes it a version. If the block fails, the files are removed.

    Parameters
    ----------
    store : Store
        The store.
    actor : Actor
        Who trained or imported the model.
    assessed : Assessed
        The model, with its report and its PDs.
    dataset_id : str or None
        The dataset that it was trained on, or that an imported model was measured on.
    request : TrainRequest, optional
        The settings that it was trained with. An imported model has none.
    owner : str, optional
        The token of the job's lease, if a job stores it.
    adjustment : Adjustment, optional
        How it was made from another version by hand.
    note : str, optional
        Why a model without a parent was imported, for the audit trail.
    applicants : Applicants, optional
        All applicants as the model scores them, if its data had declined applications.
    declined_report : DeclinedReport, optional
        What an adjusted model keeps of its parent's assumption. A trained model has that in its own report.

    Yields
    ------
    callable
        Call it with an open transaction and a model's name. It adds that model's next version, and returns its number.
        A model that does not exist yet is created.
    """
    curves_file = _curves_file(assessed, applicants)
    predictions_file = _predictions_file(assessed)
    values = _version_values(store, actor, assessed, dataset_id, request)
    if adjustment is not None:
        values["report"]["adjustment"] = adjustment.model_dump(mode="json")
    if declined_report is not None:
        values["report"]["declined"] = declined_report.model_dump(mode="json")
    if any(warning.code == "not_held_out" for warning in assessed.report.warnings):
        values["validation_gini"] = None  # Lists and monitoring take this column for a held-out figure.
    details: dict[str, Any] = {"dataset_id": dataset_id}
    if note is not None:
        details["note"] = note
    declined = None if request is None else request.declined
    if declined is not None:
        details["declined"] = declined.model_dump(mode="json", exclude_none=True)
    with (
        blobs.staged(store, curves_file, owner) as curve_blob_id,
        blobs.staged(store, predictions_file, owner) as predictions_blob_id,
    ):
        values["curve_blob_id"] = curve_blob_id
        values["predictions_blob_id"] = predictions_blob_id

        def add_version(connection: sa.Connection, name: str) -> int:
            version = _take_next_version_number(store, connection, name)
            connection.execute(versions.insert().values(model=name, version=version, created_at=now(), **values))
            if declined is not None and declined.dataset_id is not None:
                row = {"model": name, "version": version, "dataset_id": declined.dataset_id}
                connection.execute(declined_datasets.insert().values(row))
            audit.record(connection, actor, "version.created", name, version=version, **details)
            if adjustment is not None:
                audit.record(connection, actor, "version.adjusted", name, version=version, **_audited(adjustment))
            return version

        yield add_version


def _audited(adjustment: Adjustment) -> dict[str, Any]:
    """Say what the audit trail keeps of an adjustment. The version itself has every change, and its figures."""
    details = adjustment.model_dump(mode="json", exclude={"changes", "remarks", "set_by_hand"})
    details["changes"] = [change.text for change in adjustment.changes[:_MAX_AUDITED_CHANGES]]
    details["change_count"] = len(adjustment.changes)
    return details


def _curves_file(assessed: Assessed, applicants: Applicants | None) -> io.BytesIO:
    """Write both curves and any applicants as a NumPy archive, for `service.load_curve` and `load_applicants`."""
    arrays = asdict(assessed.curve)
    arrays |= {f"fitted_{name}": array for name, array in asdict(assessed.fitted_curve).items()}
    if applicants is not None:
        arrays |= {"applicant_pds": applicants.pds, "applicant_counts": applicants.counts}
        arrays |= {f"applicant_bins_{position}": counts for position, counts in enumerate(applicants.bin_counts)}
    file = io.BytesIO()
    np.savez_compressed(file, **arrays)
    return file


def _predictions_file(assessed: Assessed) -> io.BytesIO:
    """Write each held-out row's PD as Parquet. In this file, rows and folds count from 1."""
    held_out = assessed.held_out
    predictions = pl.DataFrame(
        {
            "row": held_out.rows + 1,
            "fold": held_out.folds.astype(np.int64) + 1,
            "defaulted": held_out.defaulted.astype(np.int64),
            "weight": held_out.weights,
            "pd": held_out.pds,
        }
    )
    file = io.BytesIO()
    predictions.write_parquet(file)
    return file


def _version_values(
    store: Store, actor: Actor, assessed: Assessed, dataset_id: str | None, request: TrainRequest | None
) -> dict[str, Any]:
    """Give the columns of the version's row that are known before anything is stored."""
    model_json = assessed.model.model_dump_json()
    metrics = assessed.report.metrics
    return {
        "kind": assessed.model.kind,
        "validation_gini": None if metrics is None else metrics.validation.gini,
        "model_hash": hashlib.sha256(model_json.encode()).hexdigest(),
        "dataset_id": dataset_id,
        "validation_dataset_id": None if request is None else request.validation.dataset_id,
        "data_hash": None if dataset_id is None else datasets.get_dataset(store, dataset_id).content_hash,
        "settings": None if request is None else request.model_dump(mode="json", exclude={"dataset_id"}),
        "software": {package: importlib.metadata.version(package) for package in _RECORDED_PACKAGES},
        "report": assessed.report.model_dump(mode="json"),
        "model_json": model_json,
        "created_by": actor.name,
    }


def _take_next_version_number(store: Store, connection: sa.Connection, name: str) -> int:
    """Create the model if it is new, and count up its latest version.

    The update locks the model's row, so two transactions never get the same number.
    """
    connection.execute(store.insert_if_new(models).values(name=name, latest_version=0, created_at=now()))
    count_up = models.update().where(models.c.name == name).values(latest_version=models.c.latest_version + 1)
    version: int = connection.execute(count_up.returning(models.c.latest_version)).scalar_one()
    return version
