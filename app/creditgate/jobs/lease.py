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
from creditgate.core.store import UNREACHABLE, Store
from creditgate.jobs.tables import jobs


class LeaseLost(Exception):
    """The job was cancelled, or another worker has taken it over."""


@dataclass(frozen=True)
class Lease:
    store: Store
    job_id: str
    token: str

    @classmethod
    def claim(cls, store: Store, job_id: str | None = None) -> Self | None:
        """Take the oldest job that is waiting or whose worker has gone silent, or only the one named."""
        query = sa.select(jobs.c.id, jobs.c.attempts).where(is_free(store)).order_by(jobs.c.id).limit(1)
        if job_id is not None:
            query = query.where(jobs.c.id == job_id)
        with store.read() as connection:  # An idle worker takes no write lock.
            if connection.execute(query).first() is None:
                return None
        with store.write() as connection:
            row = connection.execute(query.with_for_update(skip_locked=True)).first()
            if row is None:
                return None
            lease, job = cls(store, row.id, new_id("lease")), jobs.update().where(jobs.c.id == row.id)
            if row.attempts >= store.settings.job_attempts:
                detail = (
                    f"The job lost its worker or the database {row.attempts} times. "
                    "Check the workers' memory and the database's disk, and submit it again."
                )
                connection.execute(job.values(_failed(Failure(code="worker_lost", detail=detail))))
                return None
            connection.execute(
                job.values(
                    status="running",
                    attempts=row.attempts + 1,
                    lease=lease.token,
                    lease_until=lease._expiry(),
                    progress=0,
                    started_at=now(),
                )
            )
        return lease

    def task(self) -> tuple[str, dict[str, Any], Actor]:
        """The job's kind, its request, and who asked for it."""
        with self.store.read() as connection:
            row = connection.execute(sa.select(jobs).where(jobs.c.id == self.job_id)).one()
        return row.kind, row.request, Actor(row.created_by, "admin", row.key_id)

    def is_held(self) -> bool:
        with self.store.read() as connection:
            return self.token == str(connection.scalar(sa.select(jobs.c.lease).where(jobs.c.id == self.job_id)))

    def renew(self) -> None:
        self._set(lease_until=self._expiry())

    def progress(self, share: float, stage: str) -> None:
        with suppress(*UNREACHABLE):  # Not worth losing the work for.
            if not self._set(progress=share, stage=stage):
                raise LeaseLost

    @contextmanager
    def publish(self) -> Iterator[tuple[sa.Connection, dict[str, Any]]]:
        """A transaction for the job's output, and a result to fill in. The job succeeds with its commit."""
        result: dict[str, Any] = {}
        with self.store.write() as connection:
            if not connection.execute(self._update().values(progress=1)).rowcount:
                raise LeaseLost
            yield connection, result
            connection.execute(
                self._update().values(status="succeeded", stage=None, result=result, lease=None, finished_at=now())
            )

    def fail(self, failure: Failure) -> None:
        self._set(**_failed(failure))

    def give_back(self) -> None:
        """Queue the job again, without counting this attempt."""
        self._set(status="queued", lease=None, attempts=jobs.c.attempts - 1, progress=0, stage=None)

    def _expiry(self) -> sa.ColumnElement[datetime]:
        return self.store.moment(self.store.settings.job_lease_seconds)

    def _update(self) -> sa.Update:
        return jobs.update().where(jobs.c.id == self.job_id, jobs.c.lease == self.token)

    def _set(self, **values: Any) -> bool:
        with self.store.write() as connection:
            return bool(connection.execute(self._update().values(values)).rowcount)


def is_free(store: Store) -> sa.ColumnElement[bool]:
    return (jobs.c.status == "queued") | ((jobs.c.status == "running") & (jobs.c.lease_until < store.moment()))


def _failed(failure: Failure) -> dict[str, Any]:
    return {"status": "failed", "error": failure.model_dump(), "lease": None, "finished_at": now()}
