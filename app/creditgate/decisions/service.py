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
from creditgate.decisions.tables import decisions, reviews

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
    """A logged decision with its features and reviews. Raises NotFound if there is none."""
    with store.read() as connection:
        return read_decision(connection, decision_id)


def read_decision(connection: sa.Connection, decision_id: str) -> LoggedDecision:
    """`get_decision` within the caller's transaction."""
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
