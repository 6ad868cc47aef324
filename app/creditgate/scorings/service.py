"""Queueing the scoring of a dataset, and finding or deleting its result."""

import sqlalchemy as sa

from creditgate.audit import service as audit
from creditgate.core import blobs
from creditgate.core.actors import Actor
from creditgate.core.errors import NotFound
from creditgate.core.store import Store
from creditgate.datasets import service as datasets
from creditgate.jobs import service as jobs
from creditgate.jobs.schemas import Job
from creditgate.releases import service as releases
from creditgate.scorings.schemas import ScoringRequest
from creditgate.scorings.tables import scorings
from creditgate.training import service as training
from creditgate_models.data.columns import find_column
from creditgate_models.policy.parsed import ParsedPolicy


def request_scoring(store: Store, actor: Actor, name: str, request: ScoringRequest) -> Job:
    """Queue a scoring job. The release is fixed now, whatever goes live while the job waits.

    Raises
    ------
    NotFound
        If there is no such model, version or dataset, or if no version is given and the model is not live.
    InputError
        If the dataset lacks an input of the model or the release, or a column that is to be kept.
    """
    if request.version is None:
        live = releases.live_release(store, name)
        release = live.release
        version = live.version
        policy = live.policy.as_decision_policy()
    else:
        release = None
        version = request.version
        policy = None
    columns = datasets.get_dataset(store, request.dataset_id, "dataset_id").column_names
    model = training.load_model(store, name, version)
    input_names = model.input_names if policy is None else ParsedPolicy(model, policy).input_names
    input_columns = {find_column(columns, input_name, "dataset_id") for input_name in input_names}
    if request.keep_columns is None:
        keep_columns = [column for column in columns if column not in input_columns]
    else:
        named_columns = [find_column(columns, column, "keep_columns") for column in request.keep_columns]
        keep_columns = list(dict.fromkeys(named_columns))
    job_request = {
        "model": name,
        "version": version,
        "release": release,
        "dataset_id": request.dataset_id,
        "keep_columns": keep_columns,
    }
    return jobs.submit(store, actor, "scoring", name, job_request)


def blob_of(store: Store, job_id: str) -> str:
    """Return the id of the Parquet file that a job stored, or raise `NotFound`."""
    with store.read() as connection:
        return _read_blob_id(connection, job_id)


def delete_result(store: Store, actor: Actor, job_id: str) -> None:
    """Delete the file that a job stored, or raise `NotFound`. The job's record stays."""
    with store.write() as connection:
        blob_id = _read_blob_id(connection, job_id)
        blobs.delete(connection, blob_id)
        connection.execute(scorings.delete().where(scorings.c.id == job_id))
        audit.record(connection, actor, "scoring.deleted", job_id)


def _read_blob_id(connection: sa.Connection, job_id: str) -> str:
    blob_id = connection.scalar(sa.select(scorings.c.blob_id).where(scorings.c.id == job_id))
    if blob_id is None:
        message = "There is no result under this id. Use a scoring job's id, once it has succeeded."
        raise NotFound("scoring_not_found", message)
    return str(blob_id)
