"""Reading what has followed a decision: verdicts, appeals, and newer decisions on the same application."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from typing import Any

import sqlalchemy as sa

from creditgate.decisions.schemas import Appeal, Review
from creditgate.decisions.tables import appeals, decisions, reviews
from creditgate_models.common.records import Notice

_later = reviews.alias("later_reviews")

IS_STANDING = ~sa.exists().where(_later.c.decision_id == reviews.c.decision_id, _later.c.number > reviews.c.number)
"""The SQL condition that a row of `reviews` is the last verdict on its decision."""

_SUPERSEDED = Notice(
    code="decision_superseded",
    message="The application had a newer decision when this verdict was given. The verdict does not change that one.",
)


def of_standing_verdict(column: sa.Column[str]) -> sa.ScalarSelect[str]:
    """Select a column of `reviews` for a row of `decisions`: that of its last verdict, or null if it has none.

    This is no join, because PostgreSQL would merge the two tables, and so read `reviews` from its start for each page.
    """
    of_decision = sa.select(column).where(reviews.c.decision_id == decisions.c.id).correlate(decisions)
    return of_decision.order_by(reviews.c.number.desc()).limit(1).scalar_subquery()


def as_review(row: sa.Row[Any]) -> Review:
    """Turn a row of `reviews` into a record."""
    fields = {name: value for name, value in row._mapping.items() if name in Review.model_fields}
    return Review(**fields, warnings=[_SUPERSEDED] if row.was_superseded else [])


def as_appeal(row: sa.Row[Any], verdicts: Sequence[Review] = (), *, is_superseded: bool = False) -> Appeal:
    """Turn a row of `appeals` into a record.

    Parameters
    ----------
    row : sqlalchemy.Row
        The appeal.
    verdicts : sequence of Review, optional
        The verdicts on its decision. They must have been read after the row, and may be newer than it.
    is_superseded : bool, default False
        Whether the application has a newer decision. That ends an open appeal at once, before the row says so.
    """
    fields = {name: value for name, value in row._mapping.items() if name in Appeal.model_fields}
    fields["review_id"] = None
    settling = next((verdict for verdict in verdicts if verdict.appeal_id == row.id), None)
    if settling is not None:
        fields |= {"status": "settled", "review_id": settling.id, "closed_at": settling.created_at}
    elif row.status == "open" and is_superseded:
        fields["status"] = "superseded"
    return Appeal(**fields)


def verdicts_on(connection: sa.Connection, decision_ids: Collection[str]) -> defaultdict[str, list[Review]]:
    """Read the verdicts on some decisions, by the decision's id and oldest first."""
    found = defaultdict(list)
    for row in connection.execute(_in_order(reviews, decision_ids)):
        found[row.decision_id].append(as_review(row))
    return found


def appeal_rows(connection: sa.Connection, decision_ids: Collection[str]) -> defaultdict[str, list[sa.Row[Any]]]:
    """Read the rows of the appeals against some decisions, by the decision's id and oldest first."""
    found = defaultdict(list)
    for row in connection.execute(_in_order(appeals, decision_ids)):
        found[row.decision_id].append(row)
    return found


def latest_decisions(connection: sa.Connection, application_ids: Collection[str]) -> dict[tuple[str, str], str]:
    """Find the id of these applications' latest decisions, by the model's name and the application's id."""
    if not application_ids:
        return {}
    query = (
        sa.select(decisions.c.model, decisions.c.application_id, sa.func.max(decisions.c.id))
        .where(decisions.c.application_id.in_(application_ids))
        .group_by(decisions.c.application_id, decisions.c.model)
    )
    return {(model, application_id): latest for model, application_id, latest in connection.execute(query)}


def _in_order(table: sa.Table, decision_ids: Collection[str]) -> sa.Select[Any]:
    return table.select().where(table.c.decision_id.in_(decision_ids)).order_by(table.c.decision_id, table.c.number)
