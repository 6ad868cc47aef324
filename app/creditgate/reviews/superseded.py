"""Closing the cases of an application that has a newer decision under the same model.

Writing a decision does nothing about older cases, which keeps that path short, and leaves replicas free to commit in
any order. Readers leave such cases out with `is_superseded`. `sweep` deletes them later, so that readers have few to
pass over.
"""

from collections.abc import Collection, Sequence
from datetime import timedelta

import sqlalchemy as sa

from creditgate.core.clock import first_id, now
from creditgate.core.store import Lock, Store
from creditgate.decisions.tables import appeals, decisions, review_queue
from creditgate.events import service as events
from creditgate.reviews.queue_tables import case_claims, queue_sweep

IS_OPEN_APPEAL = appeals.c.status == sa.literal_column("'open'")  # A literal, so that every plan can use its index.
"""The SQL condition that a row of `appeals` has not been closed. It may be superseded all the same."""

DECISIONS_PER_SWEEP = 5000
"""How many of the log's decisions one sweep passes. More would catch up sooner, in longer turns."""

_CASES_PER_WRITE = 500  # Bounds the ids in one statement, and how long the sweep holds its locks.
# The sweep stays this far behind, so that commits on their way have arrived. A case that comes later still keeps its
# row, which no reader shows.
_SWEEP_LAG = timedelta(minutes=1)


def is_superseded() -> sa.ColumnElement[bool]:
    """Make the SQL condition that a row of `decisions` has a newer one, for the same model and application."""
    newer = decisions.alias("newer")
    # A range and an order, in place of an equality, make both databases read the index of application ids from the
    # last row written. The first row that they meet then nearly always settles it, however often an id was sent.
    is_same_application = newer.c.application_id.between(decisions.c.application_id, decisions.c.application_id)
    # Inside a CASE, these offer no other index. Nor does PostgreSQL take them for rare, and the query for so costly
    # that it should be compiled first.
    is_newer = sa.case((newer.c.model == decisions.c.model, newer.c.id > decisions.c.id), else_=sa.false())
    found = (
        sa.select(newer.c.id)
        .where(is_same_application, is_newer)
        .order_by(newer.c.application_id.desc())
        .limit(1)
        .correlate(decisions)
    )
    return found.scalar_subquery().is_not(None)


def close_superseded(connection: sa.Connection, decision_ids: Collection[str]) -> None:
    """Close for good the superseded cases of these decisions' applications.

    An erasure calls this first. It takes the application's id off a decision, after which nothing would show that the
    older cases are closed. The caller must hold `Lock.ERASURE` alone.
    """
    superseded_ids = _superseded_cases(connection, decisions.c.id.in_(decision_ids))
    for start in range(0, len(superseded_ids), _CASES_PER_WRITE):
        _close(connection, superseded_ids[start : start + _CASES_PER_WRITE])


def sweep(store: Store) -> None:
    """Close every superseded appeal, and delete the cases that the next stretch of the log supersedes.

    Any number of workers can do so at once. If there is nothing new, it writes nothing.
    """
    with store.read() as connection:
        appealed_ids = _superseded_appeals(connection)
    _close_in_turns(store, appealed_ids)  # First, so that their events do not depend on the slower part.

    with store.read() as connection:
        start = connection.scalar(sa.select(queue_sweep.c.position)) or ""
        end = _end_of_stretch(connection, start)
        if end is None:
            return
        superseded_ids = _superseded_cases(connection, (decisions.c.id > start) & (decisions.c.id <= end))
    _close_in_turns(store, superseded_ids)
    with store.write() as connection:
        connection.execute(store.insert_if_new(queue_sweep).values(id=1, position=end))
        connection.execute(queue_sweep.update().where(queue_sweep.c.position < end).values(position=end))


def _close_in_turns(store: Store, decision_ids: Sequence[str]) -> None:
    """Close the cases of superseded decisions in short transactions, so that verdicts can come in between."""
    for start in range(0, len(decision_ids), _CASES_PER_WRITE):
        with store.write() as connection:
            store.lock(connection, Lock.ERASURE, shared=True)
            store.lock(connection, Lock.CASES)
            _close(connection, decision_ids[start : start + _CASES_PER_WRITE])


def _end_of_stretch(connection: sa.Connection, start: str) -> str | None:
    """Find the id of the last decision that this sweep passes, or None if there is none to pass."""
    is_due = (decisions.c.id > start) & (decisions.c.id < first_id("dec", now() - _SWEEP_LAG))
    stretch = sa.select(decisions.c.id).where(is_due).order_by(decisions.c.id).limit(DECISIONS_PER_SWEEP).subquery()
    end: str | None = connection.scalar(sa.select(sa.func.max(stretch.c.id)))
    return end


def _superseded_appeals(connection: sa.Connection) -> list[str]:
    """List the ids of the superseded decisions that have an open appeal."""
    # The costly condition is a column, so that no plan can apply it to the whole log before the join.
    query = sa.select(decisions.c.id, is_superseded()).join_from(appeals, decisions).where(IS_OPEN_APPEAL)
    return [decision_id for decision_id, has_newer in connection.execute(query) if has_newer]


def _superseded_cases(connection: sa.Connection, is_chosen: sa.ColumnElement[bool]) -> list[str]:
    """List the ids of the superseded decisions that still have a case, among the applications of some decisions."""
    application_ids = sa.select(decisions.c.application_id).where(is_chosen).correlate(None)
    # Not EXISTS, for which PostgreSQL may read the whole of `review_queue` into a hash table.
    queued = sa.select(review_queue.c.decision_id).where(review_queue.c.decision_id == decisions.c.id)
    is_queued = queued.scalar_subquery().is_not(None)
    is_appealed = sa.exists().where(appeals.c.decision_id == decisions.c.id, IS_OPEN_APPEAL)
    # The costly conditions are a column, so that no plan can apply them to the whole log.
    is_stale = sa.case((is_queued | is_appealed, is_superseded()), else_=sa.false())
    query = sa.select(decisions.c.id, is_stale).where(decisions.c.application_id.in_(application_ids))
    return [decision_id for decision_id, has_stale_case in connection.execute(query) if has_stale_case]


def _close(connection: sa.Connection, decision_ids: Sequence[str]) -> None:
    """Close the cases of superseded decisions, with an event for each appeal that was still open."""
    is_closing = appeals.c.decision_id.in_(decision_ids) & IS_OPEN_APPEAL
    closing = sa.select(appeals.c.id, appeals.c.decision_id, decisions.c.model).join_from(appeals, decisions)
    for appeal in connection.execute(closing.where(is_closing).order_by(appeals.c.id)).all():
        events.record(
            connection, "appeal.superseded", decision_id=appeal.decision_id, model=appeal.model, appeal_id=appeal.id
        )
    connection.execute(appeals.update().where(is_closing).values(status="superseded", closed_at=now()))
    connection.execute(case_claims.delete().where(case_claims.c.decision_id.in_(decision_ids)))
    connection.execute(review_queue.delete().where(review_queue.c.decision_id.in_(decision_ids)))
