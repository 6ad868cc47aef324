"""Counting the cases that wait for a verdict."""

from collections import Counter
from datetime import datetime
from typing import Any, NamedTuple

import sqlalchemy as sa

from creditgate.core.clock import now
from creditgate.core.store import Store
from creditgate.decisions.tables import appeals, decisions, review_queue
from creditgate.reviews.claims import is_live
from creditgate.reviews.queue_schemas import ModelCaseCounts, QueueSummary
from creditgate.reviews.queue_search import has_open_appeal, is_in_review
from creditgate.reviews.queue_tables import case_claims
from creditgate.reviews.superseded import IS_OPEN_APPEAL, is_superseded
from creditgate.training import service as training
from creditgate.training.tables import models


class _Waiting(NamedTuple):
    """A number of cases, and when the oldest of them opened."""

    cases: int = 0
    oldest: datetime | None = None


def summarise(store: Store, most_checked: int | None = None, *, model: str | None = None) -> QueueSummary:
    """Count the open cases of each model that has been released. The work grows with them, and not with the log.

    Parameters
    ----------
    store : Store
        The store to read.
    most_checked : int, optional
        Look for a newer decision only for this many of a model's oldest cases in review. The others are all counted,
        which is much quicker, and includes any superseded one that the sweep has yet to delete.
    model : str, optional
        Count only the cases of the model with this name.

    Raises
    ------
    NotFound
        If `model` does not exist.
    """
    released = sa.select(models.c.name).where(models.c.live_release.is_not(None))
    if model is not None:
        released = released.where(models.c.name == training.get_model(store, model).name)
    with store.read() as connection:
        names = sorted(connection.scalars(released))
        appealed = connection.execute(_open_appeals()).all()
        claimed = Counter(connection.scalars(_models_of_claims(store)))
        in_review = {name: _count_in_review(connection, name, most_checked) for name in names}

    present = now()
    counts = []
    for name in names:
        own_appeals = [appeal for appeal in appealed if appeal.model == name]
        reopened = [_Waiting(1, appeal.created_at) for appeal in own_appeals if not appeal.is_in_review]
        waiting = _as_fields([in_review[name], *reopened], present)
        counts.append(ModelCaseCounts(model=name, appeals=len(own_appeals), claimed=claimed[name], **waiting))
    return QueueSummary(
        appeals=sum(count.appeals for count in counts),
        claimed=sum(count.claimed for count in counts),
        models=counts,
        **_as_fields([_Waiting(count.cases, count.oldest_opened_at) for count in counts], present),
    )


def _open_appeals() -> sa.Select[*tuple[Any, ...]]:
    """Select each open appeal's model and time, and whether its case is among those in review."""
    is_counted = is_in_review(appeals.c.decision_id).label("is_in_review")
    query = sa.select(decisions.c.model, appeals.c.created_at, is_counted).join_from(appeals, decisions)
    return query.where(IS_OPEN_APPEAL, _is_current(appeals.c.decision_id))


def _models_of_claims(store: Store) -> sa.Select[*tuple[Any, ...]]:
    """Select the model of each claim on a case that waits."""
    decision_id = case_claims.c.decision_id
    query = sa.select(decisions.c.model).join_from(case_claims, decisions, decisions.c.id == decision_id)
    is_waiting = is_in_review(decision_id) | has_open_appeal(decision_id)
    return query.where(is_live(store), is_waiting, _is_current(decision_id))


def _count_in_review(connection: sa.Connection, model: str, most_checked: int | None) -> _Waiting:
    is_waiting = (review_queue.c.model == model) & (review_queue.c.decision == "review")
    oldest_first = sa.select(review_queue.c.decision_id).where(is_waiting).order_by(review_queue.c.decision_id)
    first_unchecked = None if most_checked is None else connection.scalar(oldest_first.offset(most_checked).limit(1))
    unchecked_count = 0
    if first_unchecked is not None:
        is_unchecked = review_queue.c.decision_id >= first_unchecked
        unchecked_count = connection.execute(sa.select(sa.func.count()).where(is_waiting, is_unchecked)).scalar_one()
        is_waiting &= ~is_unchecked
    checked = (
        sa.select(sa.func.count(), sa.func.min(decisions.c.created_at))
        .join_from(review_queue, decisions, decisions.c.id == review_queue.c.decision_id)
        .where(is_waiting, _is_current(review_queue.c.decision_id))
    )
    checked_count, oldest = connection.execute(checked).one()
    return _Waiting(checked_count + unchecked_count, oldest)


def _is_current(decision_id: sa.ColumnElement[str]) -> sa.ColumnElement[bool]:
    """Make the SQL condition that the row of `decisions` that is joined to a case is not superseded.

    It names the case's column, so that no plan can apply it to the whole log before the join.
    """
    return sa.case((decisions.c.id == decision_id, ~is_superseded()), else_=sa.false())


def _as_fields(groups: list[_Waiting], present: datetime) -> dict[str, Any]:
    """Add up groups of cases, as fields of `CaseCounts`."""
    oldest = min((group.oldest for group in groups if group.oldest is not None), default=None)
    return {
        "cases": sum(group.cases for group in groups),
        "oldest_opened_at": oldest,
        # Another replica's clock may be ahead of this one's.
        "oldest_age_seconds": None if oldest is None else max(0.0, (present - oldest).total_seconds()),
    }
