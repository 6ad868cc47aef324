"""Submitting, reading and cancelling jobs. Running them is the job of `worker`."""

from collections.abc import Callable
from datetime import datetime
from typing import Any

import sqlalchemy as sa

from creditgate.audit import service as audit
from creditgate.core.actors import Actor
from creditgate.core.clock import new_id, new_id_at, now
from creditgate.core.errors import Conflict, Failure, NotFound, TooManyRequests
from creditgate.core.paging import Page, fields_of, from_row, read_page
from creditgate.core.store import Store
from creditgate.jobs.lease import QUEUED_AGAIN, end_job, is_claimable
from creditgate.jobs.schemas import Job, JobQuery
from creditgate.jobs.tables import jobs

JobFilter = Callable[[str, dict[str, Any]], bool]
"""Chooses jobs by their kind and their request."""

_WITHHELD = "The reason was removed by an erasure, since it may have quoted an applicant's data."


def submit(store: Store, actor: Actor, kind: str, subject: str, request: dict[str, Any]) -> Job:
    """Queue a job, and record that in the audit trail.

    Parameters
    ----------
    store : Store
        The store.
    actor : Actor
        Who asks for it.
    kind : str
        A key of `creditgate.run_job.TASKS`, which says what function runs it.
    subject : str
        What the audit trail says that it is about, such as a model's name.
    request : dict
        What that function is given. It is stored as JSON.

    Raises
    ------
    TooManyRequests
        If the queue is full.
    """
    limit = store.settings.max_queued_jobs
    with store.write() as connection:
        queued_count = connection.execute(sa.select(sa.func.count()).where(jobs.c.status == "queued")).scalar_one()
        if queued_count >= limit:
            raise TooManyRequests("queue_full", f"{limit} jobs are waiting already. Cancel some, or try again later.")
        return add_to_queue(connection, actor, kind, subject, request)


def add_to_queue(
    connection: sa.Connection,
    actor: Actor,
    kind: str,
    subject: str,
    request: dict[str, Any],
    *,
    queued_at: datetime | None = None,
) -> Job:
    """Queue a job as `submit` does, but in the caller's transaction, and however full the queue is.

    `queued_at` sets the job's place in the queue. By default it is read from this machine's clock.
    """
    job = Job(
        id=new_id("job") if queued_at is None else new_id_at("job", queued_at),
        kind=kind,
        status="queued",
        request=request,
        progress=0,
        attempts=0,
        created_at=queued_at or now(),
        created_by=actor.name,
    )
    connection.execute(jobs.insert().values(**job.model_dump(), key_id=actor.key_id))
    audit.record(connection, actor, f"{kind}.requested", subject, job_id=job.id)
    return job


def get_job(store: Store, job_id: str) -> Job:
    """Read a job, or raise `NotFound`."""
    with store.read() as connection:
        row = connection.execute(fields_of(Job, jobs).where(jobs.c.id == job_id)).first()
    if row is None:
        raise NotFound("job_not_found", "There is no job with this id.")
    return from_row(Job, row)


def list_jobs(store: Store, query: JobQuery) -> Page[Job]:
    """List the jobs that pass the query's filters, newest first."""
    filters = query.model_dump(include={"status", "kind"}, exclude_none=True)
    matching = fields_of(Job, jobs).filter_by(**filters)
    return read_page(store, Job, matching, jobs.c.id, query)


def cancel_job(store: Store, actor: Actor, job_id: str) -> Job:
    """Cancel a queued or running job. Cancelling it again changes nothing.

    Taking the lease away makes the worker stop the job's process, and keeps the job from publishing meanwhile.

    Raises
    ------
    NotFound
        If there is no such job.
    Conflict
        If it has succeeded or failed already.
    """
    with store.write() as connection:
        update_if_open = jobs.update().where(jobs.c.id == job_id, jobs.c.status.in_(["queued", "running"]))
        if end_job(connection, update_if_open, "cancelled"):
            audit.record(connection, actor, "job.cancelled", job_id)
    job = get_job(store, job_id)
    if job.status != "cancelled":
        raise Conflict("job_ended", f"The job has {job.status} already, so it cannot be cancelled.")
    return job


def restart_jobs(connection: sa.Connection, is_chosen: JobFilter) -> None:
    """Queue some running jobs again, so that they publish nothing of what they have read so far.

    The caller's transaction must hold `Lock.ERASURE` alone, which keeps other jobs from starting.
    """
    is_running = jobs.c.status == "running"
    running = connection.execute(sa.select(*jobs.c["id", "kind", "request"]).where(is_running))
    if job_ids := [job.id for job in running if is_chosen(job.kind, job.request)]:
        connection.execute(jobs.update().where(is_running, jobs.c.id.in_(job_ids)).values(QUEUED_AGAIN))


def withhold_errors(connection: sa.Connection, is_chosen: JobFilter) -> None:
    """Remove the text of some failed jobs' errors, which can quote a value that they read. The codes stay."""
    failed = connection.execute(sa.select(*jobs.c["id", "kind", "request", "error"]).where(jobs.c.status == "failed"))
    for job in failed.all():
        if job.error["detail"] != _WITHHELD and is_chosen(job.kind, job.request):
            error = Failure(code=job.error["code"], detail=_WITHHELD, field=job.error.get("field"))
            connection.execute(jobs.update().where(jobs.c.id == job.id).values(error=error.model_dump()))


def count_by_status(store: Store) -> dict[str, int]:
    """Count the jobs that are queued, that are running, and that have failed. Other statuses are left out."""
    counts = {"queued": 0, "running": 0, "failed": 0}
    query = sa.select(jobs.c.status, sa.func.count()).where(jobs.c.status.in_(counts)).group_by(jobs.c.status)
    with store.read() as connection:
        rows = connection.execute(query).all()
    for status, count in rows:
        counts[status] = count
    return counts


def longest_wait(store: Store) -> float:
    """Return the age in seconds of the oldest job that a worker could claim, or 0 if there is none."""
    with store.read() as connection:
        oldest_created_at = connection.scalar(sa.select(sa.func.min(jobs.c.created_at)).where(is_claimable(store)))
    if oldest_created_at is None:
        return 0
    age = now() - oldest_created_at
    return max(0, age.total_seconds())
