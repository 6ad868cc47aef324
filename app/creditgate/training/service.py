"""Queueing the training of a model, and reading models and their versions."""

import io
import re
from collections.abc import Sequence
from dataclasses import fields
from typing import Any

import numpy as np
import sqlalchemy as sa

from creditgate.core import blobs
from creditgate.core.actors import Actor
from creditgate.core.errors import Conflict, InputError, NotFound
from creditgate.core.paging import Page, PageRequest, fields_of, from_row, read_page
from creditgate.core.store import Store
from creditgate.datasets import service as datasets
from creditgate.datasets.schemas import Dataset
from creditgate.jobs import service as jobs
from creditgate.jobs.schemas import Job
from creditgate.training.adaptation import adapt_to_dataset
from creditgate.training.declined import complete_declined, declined_to_repeat, unweighted_warnings, without_features
from creditgate.training.retraining import carry_over, without_unmakeable
from creditgate.training.schemas import (
    CutoffTable,
    ModelSummary,
    StoredDeclined,
    TrainRequest,
    Version,
    VersionSettings,
    VersionSummary,
)
from creditgate.training.tables import models, versions
from creditgate_models.common.records import Notice
from creditgate_models.data.columns import find_column
from creditgate_models.data.values import fold
from creditgate_models.fitting.presets import with_original_defaults
from creditgate_models.metrics import Curve
from creditgate_models.policy.thresholds import ThresholdRule, choose_threshold, cutoff_table
from creditgate_models.scoring.model import Model
from creditgate_models.training.declined_records import Applicants

MODEL_NAME = r"^[A-Za-z0-9][A-Za-z0-9_.-]{0,63}$"
"""The pattern of a model's name."""

ROWS_ERASED = "rows_erased"
"""The code of the warning that a version's datasets have lost rows to an erasure."""

_LONGEST_QUOTED_NAME = 80  # Characters, in an error message. Any valid name fits.

# An adjusted version has a validation Gini only if it was held out, and an imported version has no settings. The report
# is searched as text, because PostgreSQL refuses to look inside JSON in which a user's text holds a NUL.
_HELD_OUT = sa.and_(
    versions.c.settings.is_not(None),
    versions.c.validation_gini.is_not(None),
    sa.cast(versions.c.report, sa.Text).not_like('%"validated_on_training_rows"%'),
).label("held_out")


def request_training(
    store: Store, actor: Actor, name: str, request: TrainRequest, warnings: Sequence[Notice] = ()
) -> Job:
    """Queue a job that trains the model's next version, after the checks that need only the dataset's profile.

    The version gets `warnings` beside its own.

    Raises
    ------
    NotFound
        If the request names a dataset that does not exist.
    InputError
        If the model's name is invalid, or the settings do not suit the data.
    """
    check_name(name)
    dataset = datasets.get_dataset(store, request.dataset_id, "dataset_id")
    missing_values = datasets.missing_values(store, dataset.id, request.missing_values)
    declined, declined_warnings = complete_declined(request.declined, dataset)
    warnings = [*warnings, *declined_warnings]
    request = adapt_to_dataset(request.model_copy(update={"declined": declined}), dataset, store.settings)
    if declined is not None and declined.dataset_id is not None:
        _check_declined_dataset(store, declined.dataset_id, dataset)
        missing_values = datasets.missing_values(store, declined.dataset_id, missing_values)
    request = request.model_copy(update={"missing_values": missing_values})
    _check_validation_dataset(store, request, dataset)
    if request.validation.dataset_id is not None:
        warnings += unweighted_warnings(request.declined, datasets.get_dataset(store, request.validation.dataset_id))
    job_request = {"model": name, **request.model_dump(mode="json")}
    if warnings:
        job_request["warnings"] = [warning.model_dump() for warning in warnings]
    return jobs.submit(store, actor, "training", name, job_request)


def request_retraining(
    store: Store, actor: Actor, name: str, dataset_id: str, declined: StoredDeclined | None = None
) -> Job:
    """Queue training on another dataset, with the settings of the live version, or else of the latest.

    An excluded column that this dataset lacks moves to `exclude_if_present`, so it stays excluded if it comes back.
    `retraining` says what an adjusted version passes on, and which derived features are left behind.
    `declined.declined_to_repeat` says what is passed on about declined applications.

    Raises
    ------
    NotFound
        If there is no such model or dataset.
    Conflict
        If that version was imported.
    InputError
        If its settings do not suit this dataset, or if it assumed outcomes and the request states no assumption.
    """
    model = get_model(store, name)
    number = model.live_version or model.latest_version
    settings, warnings = _settings_to_repeat(store, get_version(store, name, number))
    dataset = datasets.get_dataset(store, dataset_id, "dataset_id")
    if settings.derived:
        settings, notes = without_unmakeable(settings, load_model(store, name, number), dataset.column_names)
        warnings += notes
    declined, notes = declined_to_repeat(settings, number, declined, dataset)
    warnings += notes
    if settings.declined is not None:
        settings = without_features(settings, settings.declined.columns)
    folded_columns = {fold(column) for column in (*dataset.column_names, *settings.derived)}
    present_exclusions = [column for column in settings.exclude if fold(column) in folded_columns]
    absent_exclusions = [column for column in settings.exclude if fold(column) not in folded_columns]
    changes = {
        "dataset_id": dataset_id,
        "declined": declined,
        "exclude": present_exclusions,
        "exclude_if_present": [*settings.exclude_if_present, *absent_exclusions],
    }
    request = TrainRequest.model_validate(settings.model_dump() | changes)
    return request_training(store, actor, name, request, warnings)


def check_name(name: str) -> None:
    """Raise `InputError` unless a model may have this name."""
    if not re.fullmatch(MODEL_NAME, name):
        message = "A model's name has up to 64 letters, digits, dots, hyphens and underscores."
        raise InputError("invalid_name", message, "name")


def get_model(store: Store, name: str) -> ModelSummary:
    """Read a model, or raise `NotFound`. A model exists from when its first version is stored."""
    with store.read() as connection:
        row = connection.execute(sa.select(models).where(models.c.name == name)).first()
    if row is None:
        message = f"There is no model {name[:_LONGEST_QUOTED_NAME]!r}. Train it first, and wait for the job to succeed."
        raise NotFound("model_not_found", message)
    return from_row(ModelSummary, row)


def list_models(store: Store, page: PageRequest) -> Page[ModelSummary]:
    """List the models, in descending order of name."""
    return read_page(store, ModelSummary, sa.select(models), models.c.name, page)


def list_versions(store: Store, name: str, page: PageRequest) -> Page[VersionSummary]:
    """List a model's versions, newest first. Raise `NotFound` if there is no such model."""
    model = get_model(store, name)
    query = fields_of(VersionSummary, versions).add_columns(_HELD_OUT).where(versions.c.model == model.name)
    return read_page(store, VersionSummary, query, versions.c.version, page)


def get_version(store: Store, name: str, version: int) -> Version:
    """Read a version with its report and its settings, or raise `NotFound`."""
    query = fields_of(Version, versions).add_columns(versions.c.report, _HELD_OUT)
    columns = _version_row(store, name, version, query)._asdict()
    report = columns.pop("report")
    if columns["settings"] is not None:
        columns["settings"] = with_original_defaults(columns["settings"])
    if columns["erased_rows"]:
        # An adjusted version has stored its parent's warnings, with the count of that time.
        others = [warning for warning in report["warnings"] if warning["code"] != ROWS_ERASED]
        columns["warnings"] = [*others, _rows_erased_warning(columns["erased_rows"])]
    return Version.model_validate(report | columns)


def load_model(store: Store, name: str, version: int) -> Model:
    """Read a version's fitted model, ready to score with, or raise `NotFound`."""
    row = _version_row(store, name, version, sa.select(versions.c.model_json))
    return Model.model_validate_json(row.model_json)


def dataset_ids(connection: sa.Connection, name: str, version: int) -> tuple[str | None, ...]:
    """Give the ids of a version's own dataset and of its validation dataset, as a transaction sees them."""
    query = sa.select(*versions.c["dataset_id", "validation_dataset_id"])
    return tuple(connection.execute(query.where(versions.c.model == name, versions.c.version == version)).one())


def predictions_blob(store: Store, name: str, version: int) -> str:
    """Return the id of the Parquet file of a version's held-out PDs, or raise `NotFound`."""
    row = _version_row(store, name, version, sa.select(versions.c.predictions_blob_id))
    return str(row.predictions_blob_id)


def load_curve(store: Store, name: str, version: int, *, fitted: bool = False, required: bool = True) -> Curve:
    """Read a version's held-out loans, summed by PD.

    Parameters
    ----------
    store : Store
        The store.
    name : str
        The model.
    version : int
        The number of its version.
    fitted : bool
        Read the training loans instead, with the PDs that the version itself gives them.
    required : bool
        Whether to refuse a version that was imported without loans. If not, its curve is empty.

    Raises
    ------
    NotFound
        If there is no such version.
    InputError
        If the version has no loans, and they are required.
    """
    prefix = "fitted_" if fitted else ""
    with _open_curves(store, name, version) as archive:
        arrays = [archive[prefix + field.name] for field in fields(Curve)]
    curve = Curve(*arrays)
    if required and len(curve.pds) == 0:
        message = "This version was imported without loans. Import it with a dataset."
        raise InputError("not_validated", message, "version")
    return curve


def load_applicants(store: Store, name: str, version: int) -> Applicants | None:
    """Read all applicants in a version's training data, declined or not, by PD and by bin, or raise `NotFound`.

    Return None unless that data had declined applications, and said which. Only its loans are known then.
    """
    with _open_curves(store, name, version) as archive:
        if "applicant_pds" not in archive:
            return None
        feature_count = sum(key.startswith("applicant_bins_") for key in archive)
        return Applicants(
            pds=archive["applicant_pds"],
            counts=archive["applicant_counts"],
            bin_counts=tuple(archive[f"applicant_bins_{position}"] for position in range(feature_count)),
        )


def applicant_curve(store: Store, name: str, version: int) -> Curve | None:
    """Read what `load_applicants` does as a curve, for its PDs and its flag rates. It holds no outcomes.

    Every applicant stands among its `goods`.
    """
    applicants = load_applicants(store, name, version)
    if applicants is None:
        return None
    nobody = np.zeros(len(applicants.pds))
    return Curve(
        applicants.pds, goods=applicants.counts, bads=nobody, good_squares=applicants.counts, bad_squares=nobody
    )


def reference_curve(store: Store, name: str, version: int) -> Curve:
    """Read the PDs of a version's training loans: out of fold if it was validated that way, and otherwise its own."""
    settings = get_version(store, name, version).settings
    is_out_of_fold = settings is not None and settings.validation.method not in ("time", "dataset")
    return load_curve(store, name, version, fitted=not is_out_of_fold)


def cutoffs(store: Store, name: str, version: int, rows: int) -> CutoffTable:
    """Work out what up to `rows` thresholds would do to a version's held-out loans, and find the one of highest F1."""
    curve = load_curve(store, name, version)
    scaling = load_model(store, name, version).scaling
    max_f1 = choose_threshold(curve, ThresholdRule(rule="max_f1"), scaling)
    held_out = _version_row(store, name, version, sa.select(_HELD_OUT)).held_out
    return CutoffTable(max_f1=max_f1, cutoffs=tuple(cutoff_table(curve, rows, scaling)), held_out=held_out)


def _rows_erased_warning(count: int) -> Notice:
    message = (
        f"Rows were erased from this version's data after it was made: {count:,}. The model and its validation figures "
        "are unchanged, and training again will not reproduce them. What is worked out from single loans, such as a "
        "policy's money and monitoring's baseline, uses the loans that remain."
    )
    return Notice(code=ROWS_ERASED, message=message)


def _settings_to_repeat(store: Store, version: Version) -> tuple[VersionSettings, list[Notice]]:
    """Find the settings that retraining a version repeats, with a warning if they leave out changes made by hand."""
    if version.settings is None:
        raise Conflict("imported_version", "That version was imported, so it has no settings to repeat. Use train.")
    adjustment = version.adjustment
    if adjustment is None or adjustment.trained_model is None or adjustment.trained_version is None:
        return version.settings, []
    trained = get_version(store, adjustment.trained_model, adjustment.trained_version)
    trained_model = load_model(store, trained.model, trained.version)
    return carry_over(trained, trained_model, version, load_model(store, version.model, version.version))


def _check_validation_dataset(store: Store, request: TrainRequest, training_dataset: Dataset) -> None:
    """Refuse a validation dataset that lacks the target, or has the same content as the training dataset."""
    if request.validation.dataset_id is None:
        return
    field = "validation.dataset_id"
    validation_dataset = datasets.get_dataset(store, request.validation.dataset_id, field)
    find_column(validation_dataset.column_names, request.target, field)
    if validation_dataset.content_hash == training_dataset.content_hash:
        raise InputError("invalid_validation", "Validate on other loans than those trained on.", field)


def _check_declined_dataset(store: Store, declined_id: str, training_dataset: Dataset) -> None:
    """Refuse a dataset of declined applications that does not exist, or has the same content as the booked loans'."""
    field = "declined.dataset_id"
    if datasets.get_dataset(store, declined_id, field).content_hash == training_dataset.content_hash:
        message = "The declined applications are the same table as the loans. If it holds both, give declined.column."
        raise InputError("invalid_request", message, field)


def _open_curves(store: Store, name: str, version: int) -> np.lib.npyio.NpzFile:
    """Open the archive in which `storage` keeps a version's curves and applicants, or raise `NotFound`."""
    row = _version_row(store, name, version, sa.select(versions.c.curve_blob_id))
    content = b"".join(blobs.parts(store, row.curve_blob_id))
    archive: np.lib.npyio.NpzFile = np.load(io.BytesIO(content), allow_pickle=False)
    return archive


def _version_row(store: Store, name: str, version: int, query: sa.Select[*tuple[Any, ...]]) -> sa.Row[*tuple[Any, ...]]:
    """Read the columns that `query` selects for one version, or raise `NotFound`."""
    with store.read() as connection:
        row = connection.execute(query.where(versions.c.model == name, versions.c.version == version)).first()
    if row is None:
        latest = get_model(store, name).latest_version
        message = f"The model {name!r} has no version {version}. Its latest is {latest}."
        raise NotFound("version_not_found", message, "version")
    return row
