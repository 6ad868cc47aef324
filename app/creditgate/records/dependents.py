"""What must follow when a copy of the log loses rows: its versions, and the files that refer to its rows."""

from collections.abc import Collection
from typing import NamedTuple

import sqlalchemy as sa

from creditgate.audit import service as audit
from creditgate.core.actors import Actor
from creditgate.datasets.origins import LogCopy
from creditgate.jobs.tables import jobs
from creditgate.scorings.tables import scorings
from creditgate.training.tables import declined_datasets, versions


class File(NamedTuple):
    """A stored Parquet file with a row for some or all of a copy's."""

    blob_id: str
    job_id: str | None
    """The scoring, trial or challenge that made it. None if it holds a version's held-out PDs."""


def files_of(connection: sa.Connection, copy: LogCopy) -> list[File]:
    """List a challenge's own file, or the files whose column `row` refers to a dataset's rows."""
    scored = sa.select(scorings.c.blob_id, jobs.c.id, jobs.c.request).join_from(scorings, jobs)
    if copy.kind == "challenge":
        return [File(row.blob_id, row.id) for row in connection.execute(scored.where(jobs.c.id == copy.id))]
    files = [
        File(row.blob_id, row.id) for row in connection.execute(scored) if row.request.get("dataset_id") == copy.id
    ]
    held_out_id = sa.func.coalesce(versions.c.validation_dataset_id, versions.c.dataset_id)
    predictions = sa.select(versions.c.predictions_blob_id).where(held_out_id == copy.id)
    files += [File(blob_id, None) for blob_id in connection.scalars(predictions)]
    return sorted(files, key=lambda file: file.blob_id)


def replace_file(connection: sa.Connection, file: File, blob_id: str) -> None:
    """Put another blob in a file's place. The caller deletes the old one."""
    column = versions.c.predictions_blob_id if file.job_id is None else scorings.c.blob_id
    connection.execute(column.table.update().where(column == file.blob_id).values({column: blob_id}))


def delete_file(connection: sa.Connection, actor: Actor, file: File) -> None:
    """Take a job's file away, as an admin can. The caller deletes its blob."""
    connection.execute(scorings.delete().where(scorings.c.id == file.job_id))
    audit.record(connection, actor, "scoring.deleted", str(file.job_id))


def versions_of(connection: sa.Connection, dataset_ids: Collection[str]) -> list[tuple[str, int]]:
    """List the model and number of each version that was trained or measured on one of these datasets."""
    key = versions.c["model", "version"]
    query = sa.select(*key).where(_uses(dataset_ids)).order_by(*key)
    return [(row.model, row.version) for row in connection.execute(query)]


def note_erased_rows(connection: sa.Connection, dataset_id: str, count: int) -> None:
    """Tell a dataset's versions that it has lost rows, and forget its old hash, which could confirm a guess at them."""
    connection.execute(versions.update().where(_uses([dataset_id])).values(erased_rows=versions.c.erased_rows + count))
    connection.execute(versions.update().where(versions.c.dataset_id == dataset_id).values(data_hash=None))


def _uses(dataset_ids: Collection[str]) -> sa.ColumnElement[bool]:
    has_them_as_declined = sa.exists().where(
        declined_datasets.c.model == versions.c.model,
        declined_datasets.c.version == versions.c.version,
        declined_datasets.c.dataset_id.in_(dataset_ids),
    )
    return (
        versions.c.dataset_id.in_(dataset_ids)
        | versions.c.validation_dataset_id.in_(dataset_ids)
        | has_them_as_declined
    )
