"""The right to run one job. Every write checks it, so a job publishes at most once."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import datetime
from typing import Any, Self

import sqlalchemy as sa

from creditgate.core.actors import Actor
from creditgate.core.clock import new_id, now
from creditgate.core.errors import Failure
from creditgate.core.store import UNREACHABLE, Lock, Store
from creditgate.events import service as events
from creditgate.jobs.schemas import Status
from creditgate.jobs.tables import jobs

QUEUED_AGAIN = {"status": "queued", "lease": None, "attempts": jobs.c.attempts - 1, "progress": 0, "stage": None}
"""The values that put a running job back in the queue, without counting its attempt."""


class LeaseLost(Exception):
    """The job was cancelled or queued again, or another worker has taken it over."""


@dataclass(frozen=True)
class Lease:
    """One worker's claim on one job.

    A lease is held for as long as the job's row has its token. Running out of time does not end it: that only lets
    another worker claim the job, and so replace the token.
    """

    store: Store
    """The store that holds the job."""
    job_id: str
    """The job that was claimed."""
    token: str
    """Identifies this claim. Each attempt at a job has a new one."""

    @classmethod
    def claim(cls, store: Store, job_id: str | None = None) -> Self | None:
        """Take the oldest job that is waiting, or whose worker has gone silent.

        Parameters
        ----------
        store : Store
            The store.
        job_id : str, optional
            Consider only this job.

        Returns
        -------
        Lease or None
            None if there is no such job. Also None if that job has used up its attempts, in which case it is failed.
        """
        oldest = sa.select(jobs.c.id, jobs.c.attempts).where(is_claimable(store)).order_by(jobs.c.id).limit(1)
        if job_id is not None:
            oldest = oldest.where(jobs.c.id == job_id)
        with store.read() as connection:  # Look first, so that an idle worker takes no write lock.
            if connection.execute(oldest).first() is None:
                return None
        with store.write() as connection:
            # An erasure starts again the running jobs that it concerns, so none may begin unseen by it.
            store.lock(connection, Lock.ERASURE, shared=True)
            row = connection.execute(oldest.with_for_update(skip_locked=True)).first()
            if row is None:
                return None
            lease = cls(store, row.id, new_id("lease"))
            update_job = jobs.update().where(jobs.c.id == row.id)
            if row.attempts >= store.settings.job_attempts:
                end_job(connection, update_job, "failed", error=_out_of_attempts(row.attempts).model_dump())
                return None
            connection.execute(
                update_job.values(
                    status="running",
                    attempts=row.attempts + 1,
                    lease=lease.token,
                    lease_until=lease._new_expiry(),
                    progress=0,
                    started_at=now(),
                )
            )
        return lease

    def task(self) -> tuple[str, dict[str, Any], Actor]:
        """Read the job's kind, its request, and who asked for it."""
        with self.store.read() as connection:
            row = connection.execute(sa.select(jobs).where(jobs.c.id == self.job_id)).one()
        return row.kind, row.request, Actor(row.created_by, "admin", row.key_id)

    def is_held(self) -> bool:
        """Tell whether the job's row still has this lease's token."""
        with self.store.read() as connection:
            current_token = connection.scalar(sa.select(jobs.c.lease).where(jobs.c.id == self.job_id))
        return self.token == str(current_token)

    def confirm(self, connection: sa.Connection) -> None:
        """Raise `LeaseLost` unless the lease is held, and keep it from being taken until the transaction ends."""
        query = sa.select(jobs.c.lease).where(jobs.c.id == self.job_id).with_for_update()
        if connection.scalar(query) != self.token:
            raise LeaseLost

    def renew(self) -> None:
        """Keep other workers from claiming the job for another `job_lease_seconds`. A lost lease stays lost."""
        self._write_if_held(lease_until=self._new_expiry())

    def progress(self, share: float, stage: str) -> None:
        """Record the share of the job that is done, from 0 to 1, and what it is doing now.

        An unreachable database is ignored, since a report of progress is not worth losing the work for.

        Raises
        ------
        LeaseLost
            If the lease is no longer held.
        """
        with suppress(*UNREACHABLE):
            was_held = self._write_if_held(progress=share, stage=stage)
            if not was_held:
                raise LeaseLost

    @contextmanager
    def publish(self) -> Iterator[tuple[sa.Connection, dict[str, Any]]]:
        """Open a transaction for the job's output. The job succeeds when it commits, at the end of the block.

        Yields
        ------
        connection : sqlalchemy.Connection
            The transaction in which to store the output.
        result : dict
            Empty, for the block to fill in. It becomes the job's `result`.

        Raises
        ------
        LeaseLost
            If the lease is no longer held. The block does not run then.
        """
        result: dict[str, Any] = {}
        with self.store.write() as connection:
            # This update also locks the job's row, so nobody can take the lease away before the commit.
            updated = connection.execute(self._update_if_held().values(progress=1))
            if not updated.rowcount:
                raise LeaseLost
            yield connection, result
            end_job(connection, self._update_if_held(), "succeeded", stage=None, result=result)

    def fail(self, failure: Failure) -> None:
        """End the job as failed. Nothing happens if the lease is no longer held."""
        with self.store.write() as connection:
            end_job(connection, self._update_if_held(), "failed", error=failure.model_dump())

    def give_back(self) -> None:
        """Queue the job again, without counting this attempt. Nothing happens if the lease is no longer held."""
        self._write_if_held(**QUEUED_AGAIN)

    def _new_expiry(self) -> sa.ColumnElement[datetime]:
        return self.store.moment(self.store.settings.job_lease_seconds)

    def _update_if_held(self) -> sa.Update:
        """Make an UPDATE of the job's row that matches nothing once the lease is lost."""
        return jobs.update().where(jobs.c.id == self.job_id, jobs.c.lease == self.token)

    def _write_if_held(self, **values: Any) -> bool:
        """Change the job's row in a transaction of its own, and tell whether the lease was held."""
        with self.store.write() as connection:
            updated = connection.execute(self._update_if_held().values(values))
            return bool(updated.rowcount)


def is_claimable(store: Store) -> sa.ColumnElement[bool]:
    """Make the condition that a job is queued, or that its lease has run out."""
    is_queued = jobs.c.status == "queued"
    has_run_out = (jobs.c.status == "running") & (jobs.c.lease_until < store.moment())
    return is_queued | has_run_out


def end_job(connection: sa.Connection, update: sa.Update, status: Status, **values: Any) -> bool:
    """Give a job its final status, with the event that says so, and tell whether it was still there to end.

    `update` matches the job's row, or none if the job may not be ended. `values` are further columns to set.
    """
    ending = update.values(status=status, lease=None, finished_at=now(), **values)
    job = connection.execute(ending.returning(jobs.c.id, jobs.c.kind)).first()
    if job is None:
        return False
    events.record(connection, "job.finished", job_id=job.id, kind=job.kind, status=status)
    return True


def _out_of_attempts(attempts: int) -> Failure:
    detail = (
        f"The job lost its worker or the database {attempts} times. "
        "Check the workers' memory and the database's disk, and submit it again."
    )
    return Failure(code="worker_lost", detail=detail)
