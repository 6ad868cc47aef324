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
from creditgate.decisions import cases
from creditgate.decisions.schemas import Decision, LoggedDecision, Period
from creditgate.decisions.tables import decisions

ROWS_PER_READ = 5000
"""How many rows `scan` reads at a time. More would need fewer queries, and more memory."""

_ID_TIME_MARGIN = timedelta(minutes=1)  # The time in an id and `created_at` are two readings of the clock.

LOGGED = sa.select(*decisions.c["answer", "features", "created_by"])
"""All decisions, in the columns that `as_logged` and `as_answered` need. Add conditions to narrow it."""


def as_answered(row: sa.Row[*tuple[Any, ...]]) -> Decision:
    """Turn a row of `LOGGED` into the answer that was sent, less what has been erased."""
    return Decision(**orjson.loads(row.answer))


def as_logged(connection: sa.Connection, rows: Sequence[sa.Row[Any]]) -> list[LoggedDecision]:
    """Turn a page's rows of `LOGGED` into records, with their verdicts and appeals. It takes three queries."""
    answers = [orjson.loads(row.answer) for row in rows]
    decision_ids = [answer["id"] for answer in answers]
    latest_ids = cases.latest_decisions(connection, {answer["application_id"] for answer in answers} - {None})
    appeal_rows = cases.appeal_rows(connection, decision_ids)
    verdicts_by_decision = cases.verdicts_on(connection, decision_ids)

    logged = []
    for row, answer in zip(rows, answers, strict=True):
        decision_id = answer["id"]
        verdicts = verdicts_by_decision[decision_id]
        latest_id = latest_ids.get((answer["model"]["name"], answer["application_id"]), decision_id)
        is_superseded = latest_id > decision_id
        appeals = [cases.as_appeal(one, verdicts, is_superseded=is_superseded) for one in appeal_rows[decision_id]]
        logged.append(
            LoggedDecision(
                **answer,
                features=orjson.loads(row.features),
                created_by=row.created_by,
                reviews=verdicts,
                appeals=appeals,
                final_decision=verdicts[-1].decision if verdicts else answer["decision"],
                superseded_by=latest_id if is_superseded else None,
            )
        )
    return logged


def get_decision(store: Store, decision_id: str) -> LoggedDecision:
    """Read a logged decision with its features, verdicts and appeals.

    Raises
    ------
    NotFound
        If there is none with this id.
    """
    with store.read() as connection:
        return read_decision(connection, decision_id)


def read_decision(connection: sa.Connection, decision_id: str) -> LoggedDecision:
    """Do what `get_decision` does, within the caller's transaction."""
    row = connection.execute(LOGGED.where(decisions.c.id == decision_id)).first()
    if row is None:
        raise NotFound("decision_not_found", "There is no decision with this id.")
    return as_logged(connection, [row])[0]


def logged_page(
    store: Store, query: sa.Select[Any], key: sa.ColumnElement[Any], page: PageRequest, *, oldest_first: bool = False
) -> Page[LoggedDecision]:
    """Read one page of a query that is built on `LOGGED`. `key` is the column of decision ids to order by."""
    rows = page_rows(store, query, key, page, ascending=oldest_first)
    with store.read() as connection:
        logged = as_logged(connection, rows)
    by_id = {decision.id: decision for decision in logged}
    return page_of(rows, page, lambda row: by_id[row.cursor])


def during(period: Period, key: sa.Column[Any] = decisions.c.id) -> list[sa.ColumnElement[bool]]:
    """List the SQL conditions for the decisions of a period.

    `created_at` has no index. But an id starts with about its time, so bounds on `key`, a column of decision ids, let
    an index find the period.
    """
    conditions = []
    if period.since is not None:
        conditions.append(key >= first_id("dec", period.since - _ID_TIME_MARGIN))
        conditions.append(decisions.c.created_at >= period.since)
    if period.until is not None:
        conditions.append(key < first_id("dec", period.until + _ID_TIME_MARGIN))
        conditions.append(decisions.c.created_at < period.until)
    return conditions


def scan(store: Store, query: sa.Select[*tuple[Any, ...]]) -> Iterator[Sequence[sa.Row[*tuple[Any, ...]]]]:
    """Yield a query's rows, oldest first and `ROWS_PER_READ` at a time. The query must select the decision's `id`."""
    last_id = ""
    while True:
        next_rows = query.where(decisions.c.id > last_id).order_by(decisions.c.id).limit(ROWS_PER_READ)
        with store.read() as connection:
            rows = connection.execute(next_rows).all()
        if not rows:
            return
        yield rows
        last_id = rows[-1].id


def logged_features(store: Store, name: str, period: Period) -> Iterator[tuple[str, dict[str, Any]]]:
    """Yield the id and features of each of a model's decisions in a period. An erased one has no features."""
    query = sa.select(*decisions.c["id", "features"]).where(decisions.c.model == name, *during(period))
    for rows in scan(store, query):
        for row in rows:
            yield row.id, orjson.loads(row.features) or {}
