"""Clearing what people have written about erased decisions."""

from collections.abc import Collection

import sqlalchemy as sa

from creditgate.core.clock import now
from creditgate.decisions.tables import appeals, review_queue, reviews
from creditgate.reviews.claims import end_claims


def forget(connection: sa.Connection, decision_ids: Collection[str]) -> None:
    """Clear these decisions' notes, reasons and statements, end their claims, and close their cases.

    Who decided what, and when, stays. The caller must hold `Lock.ERASURE` alone.
    """
    is_erased = appeals.c.decision_id.in_(decision_ids)
    is_open = appeals.c.status == "open"
    connection.execute(appeals.update().where(is_erased, is_open).values(status="erased", closed_at=now()))
    connection.execute(appeals.update().where(is_erased).values(statement=None))
    connection.execute(reviews.update().where(reviews.c.decision_id.in_(decision_ids)).values(note=None, reasons=[]))
    end_claims(connection, decision_ids)
    connection.execute(review_queue.delete().where(review_queue.c.decision_id.in_(decision_ids)))
