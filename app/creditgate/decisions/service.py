"""Reading the decision log."""

from collections.abc import Iterator, Sequence
from datetime import timedelta
from typing import Any

import orjson
import sqlalchemy as sa

from creditgate.core.clock import first_id
from creditgate.core.errors import NotFound
from creditgate.core.paging import Page, PageRequest, page_of, page_rows
from creditgate.core.store import Store
from creditgate.decisions.schemas import LoggedDecision, Period, Review
from creditgate.decisions.tables import decisions, idempotency_keys, reviews

ROWS_PER_READ = 5000

LOGGED = sa.select(
    *decisions.c["answer", "features", "created_by"],
    *(reviews.c[name].label(f"review_{name}") for name in Review.model_fields),
).select_from(decisions.outerjoin(reviews))
"""What `as_logged` needs."""


def as_logged(row: sa.Row[Any]) -> LoggedDecision:
    review = {name: row._mapping[f"review_{name}"] for name in Review.model_fields}
    verdicts = [Review(**review)] if review["decision"] else []
    return LoggedDecision(
        **orjson.loads(row.answer), features=orjson.loads(row.features), created_by=row.created_by, reviews=verdicts
    )


def get_decision(store: Store, decision_id: str) -> LoggedDecision:
    with store.read() as connection:
        row = connection.execute(LOGGED.where(decisions.c.id == decision_id)).first()
    if row is None:
        raise NotFound("decision_not_found", "There is no decision with this id.")
    return as_logged(row)


def logged_page(
    store: Store, query: sa.Select[Any], key: sa.Column[Any], page: PageRequest, *, oldest_first: bool = False
) -> Page[LoggedDecision]:
    return page_of(page_rows(store, query, key, page, rising=oldest_first), page, as_logged)


def during(period: Period, key: sa.Column[Any] = decisions.c.id) -> list[sa.ColumnElement[bool]]:
    """The conditions for a period. An id starts with about its time, which lets an index find the period."""
    margin, conditions = timedelta(minutes=1), []
    if period.since is not None:
        conditions += [key >= first_id("dec", period.since - margin), decisions.c.created_at >= period.since]
    if period.until is not None:
        conditions += [key < first_id("dec", period.until + margin), decisions.c.created_at < period.until]
    return conditions


def scan(store: Store, query: sa.Select[*tuple[Any, ...]]) -> Iterator[Sequence[sa.Row[*tuple[Any, ...]]]]:
    """A query's rows, which must include the decision's id, oldest first and a part at a time."""
    last = ""
    while True:
        with store.read() as connection:
            rows = connection.execute(
                query.where(decisions.c.id > last).order_by(decisions.c.id).limit(ROWS_PER_READ)
            ).all()
        if not rows:
            return
        yield rows
        last = rows[-1].id


def logged_features(store: Store, name: str, period: Period) -> Iterator[tuple[str, dict[str, Any]]]:
    """The id and features of a model's decisions. Erased ones have none."""
    for rows in scan(
        store, sa.select(*decisions.c["id", "features"]).where(decisions.c.model == name, *during(period))
    ):
        yield from ((row.id, orjson.loads(row.features) or {}) for row in rows)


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
