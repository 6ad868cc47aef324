"""Erasing personal data from the log, on request or by age. The PD, the decision and its time stay.

An erasure holds `Lock.ERASURE` alone. Whatever adds personal data to a logged decision shares that lock while it checks
that the decision is kept, so that nothing is added to one that is being erased.
"""

import logging
from collections.abc import Sequence
from contextlib import suppress
from datetime import timedelta
from itertools import accumulate
from typing import Any

import orjson
import sqlalchemy as sa

from creditgate.audit import service as audit
from creditgate.core.actors import Actor
from creditgate.core.clock import now
from creditgate.core.offload import run_heavy
from creditgate.core.paging import fields_of, from_row
from creditgate.core.store import UNREACHABLE, Lock, Store
from creditgate.datasets.origins import LogCopy
from creditgate.decisions.idempotency import forget_keys
from creditgate.decisions.schemas import Period
from creditgate.decisions.service import during
from creditgate.decisions.tables import ERASED, decisions
from creditgate.jobs import service as jobs
from creditgate.jobs.lease import Lease, LeaseLost
from creditgate.jobs.schemas import JobQuery
from creditgate.jobs.tables import jobs as job_table
from creditgate.monitoring.extract_store import forget_decisions
from creditgate.outcomes.tables import outcomes
from creditgate.records import copies
from creditgate.records.receipts import describe_erasure
from creditgate.records.schemas import Erasure, ErasureRequest, Retention, RetentionRequest
from creditgate.records.tables import retention_periods
from creditgate.reviews.erasure import forget as forget_reviews
from creditgate.reviews.superseded import close_superseded

_ROWS_AT_A_TIME = 500  # Bounds the ids in one statement, and how long retention holds the lock.
_ROWS_WHILE_WAITING = 100_000  # The most rows of copies that are rewritten before the answer. They take a few seconds.
_RETENTION_ACTOR = Actor("system:retention", "admin")

_log = logging.getLogger(__name__)

_Row = sa.Row[*tuple[Any, ...]]

_KEPT = sa.select(*decisions.c["id", "model", "application_id", "answer"]).where(decisions.c.features != ERASED)
"""The decisions that have not been erased, in the columns that `_erase_rows` needs."""


def erase(store: Store, actor: Actor, request: ErasureRequest) -> Erasure:
    """Erase the personal data of one application's decisions, or of one decision.

    One transaction clears the log, and queues a job for the copies that may hold those decisions. Small copies are
    rewritten before this returns. The audit trail names the decisions, not the application.
    """
    if request.application_id is None:
        query = _KEPT.where(decisions.c.id == request.decision_id)
    else:
        query = _KEPT.where(decisions.c.application_id == str(request.application_id))
    with store.write() as connection:
        store.lock(connection, Lock.ERASURE)
        rows = [row for row in connection.execute(query) if request.model in (None, row.model)]
        for start in range(0, len(rows), _ROWS_AT_A_TIME):
            _erase_rows(connection, rows[start : start + _ROWS_AT_A_TIME])
        decision_ids = [row.id for row in rows]
        staying_ids = _other_decisions(connection, rows[0]) if rows and request.decision_id is not None else []
        audit.record(connection, actor, "decisions.erased", request.model or "all", decision_ids=decision_ids)
        marked = copies.mark_copies(connection, [(row.model, row.id) for row in rows])
        job_id = _queue_rewriting(connection, actor) if marked else None
    if job_id is not None:
        _rewrite_small_copies(store, actor, job_id, marked)
    store.empty_wal()
    return describe_erasure(store, decision_ids, marked, job_id, staying_ids)


def finish_erasure(lease: Lease, actor: Actor, _request: dict[str, Any]) -> None:
    """Run the job that removes erased decisions from the copies of the log."""
    _rewrite_all_copies(lease, actor)
    with lease.publish():
        pass


def get_retention(store: Store) -> Retention:
    """Read the retention period in force. If none was ever set, personal data are kept for ever."""
    latest = fields_of(Retention, retention_periods).order_by(retention_periods.c.id.desc()).limit(1)
    with store.read() as connection:
        row = connection.execute(latest).first()
    return Retention(days=None) if row is None else from_row(Retention, row)


def set_retention(store: Store, actor: Actor, request: RetentionRequest) -> Retention:
    """Put a new retention period in force, and queue a job if any decision is past it."""
    retention = Retention(
        days=request.days, erased_until=get_retention(store).erased_until, created_at=now(), created_by=actor.name
    )
    with store.write() as connection:
        connection.execute(retention_periods.insert().values(retention.model_dump()))
        audit.record(connection, actor, "retention.set", "all", days=request.days)
    queue_retention(store)
    return retention


def queue_retention(store: Store) -> None:
    """Queue a job if any decision is past the period, unless the last such job has yet to end.

    This also takes up again the rewriting of copies whose job failed or was cancelled.
    """
    _resume_rewriting(store)
    period = _overdue_period(store)
    if period is None:
        return
    latest_jobs = jobs.list_jobs(store, JobQuery(kind="retention", limit=1)).items
    if any(not job.has_ended for job in latest_jobs):
        return
    with store.read() as connection:
        overdue_decision = connection.execute(_KEPT.where(*during(period)).limit(1)).first()
    if overdue_decision is not None:
        jobs.submit(store, _RETENTION_ACTOR, "retention", "all", {})


def apply_retention(lease: Lease, actor: Actor, _request: dict[str, Any]) -> None:
    """Run the job that erases the decisions past the retention period. Its result counts them."""
    store = lease.store
    period = _overdue_period(store)
    erased_count = 0 if period is None else _erase_period(lease, actor, period)
    _rewrite_all_copies(lease, actor)
    with lease.publish() as (_connection, result):
        result["erased"] = erased_count


def _other_decisions(connection: sa.Connection, erased: _Row) -> list[str]:
    """List the ids of the decisions, under any model, that stay on the application of one that was just erased."""
    if erased.application_id is None:
        return []
    query = sa.select(decisions.c.id).where(decisions.c.application_id == erased.application_id)
    return sorted(connection.scalars(query))


def _queue_rewriting(connection: sa.Connection, actor: Actor) -> str:
    """Give the id of a job that will rewrite the marked copies: one that is waiting already, or else a new one."""
    is_waiting = (job_table.c.kind == "erasure") & (job_table.c.status == "queued")
    waiting_id = connection.scalar(sa.select(job_table.c.id).where(is_waiting).limit(1))
    return str(waiting_id or jobs.add_to_queue(connection, actor, "erasure", "all", {}).id)


def _rewrite_small_copies(store: Store, actor: Actor, job_id: str, marked: Sequence[LogCopy]) -> None:
    """Do as much of a job as a caller can wait for. Whatever is left or fails here, a worker does later."""
    smallest_first = sorted(marked, key=lambda copy: copy.rows)
    totals = accumulate(copy.rows for copy in smallest_first)
    copy_ids = [copy.id for copy, total in zip(smallest_first, totals, strict=True) if total <= _ROWS_WHILE_WAITING]
    if not copy_ids:
        return
    with suppress(LeaseLost, *UNREACHABLE):
        lease = Lease.claim(store, job_id)
        try:
            run_heavy(store, "creditgate.records.rewriting:rewrite_copies", actor, copy_ids)
        except Exception as error:  # The erasure stands, so its caller must get the answer.
            _log.warning("Left an erasure to its job", extra={"fields": {"error": type(error).__name__}})
        if lease is not None and copies.pending_ids(store):
            lease.give_back()
        elif lease is not None:
            with lease.publish():
                pass


def _rewrite_all_copies(lease: Lease, actor: Actor) -> None:
    if copies.pending_ids(lease.store):
        from creditgate.records.rewriting import rewrite_pending  # Deferred: a serving process must not load polars.

        rewrite_pending(lease, actor)
    lease.store.empty_wal()


def _resume_rewriting(store: Store) -> None:
    """Queue a job for the copies that are still marked though no job is at work on them, as after a failure."""
    if not copies.pending_ids(store):
        return
    is_at_work = job_table.c.kind.in_(["erasure", "retention"]) & job_table.c.status.in_(["queued", "running"])
    with store.write() as connection:
        if connection.execute(sa.select(job_table.c.id).where(is_at_work)).first() is None:
            _queue_rewriting(connection, _RETENTION_ACTOR)


def _overdue_period(store: Store) -> Period | None:
    """Find the period whose decisions are too old to keep and may not have been erased yet, if there is one."""
    retention = get_retention(store)
    if retention.days is None:
        return None
    until = now() - timedelta(days=retention.days)
    if retention.erased_until is not None and retention.erased_until >= until:
        return None  # A shorter period has already erased all that this one would.
    return Period(since=retention.erased_until, until=until)


def _erase_period(lease: Lease, actor: Actor, period: Period) -> int:
    """Erase a period's decisions in short transactions, note that the period is done, and return their number."""
    store = lease.store
    erased_count = 0
    last_id = ""
    while True:
        lease.progress(0.5, "Erasing")
        remaining = _KEPT.where(*during(period), decisions.c.id > last_id).order_by(decisions.c.id)
        with store.write() as connection:
            store.lock(connection, Lock.ERASURE)
            rows = list(connection.execute(remaining.limit(_ROWS_AT_A_TIME)))
            if not rows:
                connection.execute(retention_periods.update().values(erased_until=period.until))
                break
            _erase_rows(connection, rows)
            copies.mark_copies(connection, [(row.model, row.id) for row in rows])
            details = {"erased": len(rows), "first": rows[0].id, "last": rows[-1].id}
            audit.record(connection, actor, "retention.applied", "all", **details)
        erased_count += len(rows)
        last_id = rows[-1].id
    return erased_count


def _erase_rows(connection: sa.Connection, rows: Sequence[_Row]) -> None:
    """Clear these decisions' personal data from every table that holds some."""
    decision_ids = [row.id for row in rows]
    close_superseded(connection, decision_ids)
    # All that tells of the applicant's values goes too. With the PD, even the risk weight gives one away.
    blanks: dict[str, Any] = {
        "application_id": None,
        "rules": [],
        "reasons": [],
        "warnings": [],
        "points": None,
        "derived": None,
        "expected_loss": None,
        "risk_weight": None,
        "erased_at": now(),
    }
    for row in rows:
        answer = orjson.dumps(orjson.loads(row.answer) | blanks).decode()
        update = decisions.update().where(decisions.c.id == row.id)
        connection.execute(update.values(features=ERASED, application_id=None, answer=answer))
        if row.application_id is not None:
            _delete_orphaned_outcome(connection, row.model, row.application_id)
    forget_reviews(connection, decision_ids)
    forget_keys(connection, decision_ids)
    forget_decisions(connection, [(row.model, row.id) for row in rows])


def _delete_orphaned_outcome(connection: sa.Connection, model: str, application_id: str) -> None:
    """Delete an application's outcome under a model, unless a decision that is kept still refers to it."""
    query = sa.select(decisions.c.model).where(decisions.c.application_id == application_id)
    models_with_decision = set(connection.scalars(query))
    if model not in models_with_decision:
        delete = outcomes.delete().where(outcomes.c.model == model, outcomes.c.application_id == application_id)
        connection.execute(delete)
