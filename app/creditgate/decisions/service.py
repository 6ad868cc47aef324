"""Reading the decision log."""

from collections.abc import Iterator
from datetime import datetime, timedelta
from typing import Any

import orjson
import sqlalchemy as sa

from creditgate.core.clock import first_id
from creditgate.core.errors import NotFound
from creditgate.core.store import Store
from creditgate.decisions.schemas import LoggedDecision
from creditgate.decisions.tables import decisions, idempotency_keys


def get_decision(store: Store, decision_id: str) -> LoggedDecision:
    with store.read() as connection:
        row = connection.execute(sa.select(decisions).where(decisions.c.id == decision_id)).first()
    if row is None:
        raise NotFound("decision_not_found", "There is no decision with this id.")
    return LoggedDecision(**orjson.loads(row.answer), features=orjson.loads(row.features), created_by=row.created_by)


def answers_for_key(store: Store, digest: str) -> tuple[str, list[str]] | None:
    """The hash of the request that first used an idempotency key, and its decisions as they were sent."""
    with store.read() as connection:
        claim = connection.execute(sa.select(idempotency_keys).where(idempotency_keys.c.digest == digest)).first()
        if claim is None:
            return None
        ids = claim.decision_ids.split()
        rows = connection.execute(sa.select(decisions.c.id, decisions.c.answer).where(decisions.c.id.in_(ids)))
        answers = {row.id: row.answer for row in rows}
    return claim.request_hash, [answers[decision_id] for decision_id in ids]


def logged_features(
    store: Store, name: str, since: datetime | None, until: datetime
) -> Iterator[tuple[str, dict[str, Any]]]:
    """The id and features of a model's decisions in a period, oldest first, a page at a time."""
    query = sa.select(decisions.c.id, decisions.c.features).where(
        decisions.c.model == name, decisions.c.created_at < until
    )
    query = query if since is None else query.where(decisions.c.created_at >= since)
    last = "" if since is None else first_id("dec", since - timedelta(minutes=1))
    while True:
        with store.read() as connection:
            rows = connection.execute(query.where(decisions.c.id > last).order_by(decisions.c.id).limit(5000)).all()
        if not rows:
            return
        yield from ((row.id, orjson.loads(row.features)) for row in rows)
        last = rows[-1].id
