"""Listing open cases, and settling them."""

from creditgate.core.actors import Actor
from creditgate.core.clock import new_id, now
from creditgate.core.errors import Conflict
from creditgate.core.paging import Page
from creditgate.core.store import Lock, Store
from creditgate.decisions import service as log
from creditgate.decisions.cases import as_review
from creditgate.decisions.schemas import LoggedDecision, Review
from creditgate.decisions.tables import decisions, review_queue, reviews
from creditgate.reviews.schemas import QueueQuery, ReviewRequest


def list_queue(store: Store, request: QueueQuery) -> Page[LoggedDecision]:
    """List the flagged decisions that have no review, oldest first."""
    case = review_queue.c
    query = log.LOGGED.join(review_queue, case.decision_id == decisions.c.id)
    query = query.where(case.decision == request.decision, *log.during(request, key=case.decision_id))
    if request.model is not None:
        query = query.where(case.model == request.model)
    if request.min_pd is not None:
        query = query.where(case.pd >= request.min_pd)
    if request.max_pd is not None:
        query = query.where(case.pd <= request.max_pd)
    return log.logged_page(store, query, key=case.decision_id, page=request, oldest_first=True)


def settle(store: Store, actor: Actor, decision_id: str, request: ReviewRequest) -> Review:
    """Store a verdict on a decision, and take its case off the queue.

    The table's key admits one verdict for a decision, so of two reviewers only the first succeeds.

    Raises
    ------
    NotFound
        If there is no decision with this id.
    Conflict
        If it has been reviewed already, or erased.
    """
    with store.write() as connection:
        store.lock(connection, Lock.ERASURE, shared=True)
        if log.read_decision(connection, decision_id).erased_at is not None:
            raise Conflict("decision_erased", "This application's data have been erased, so it cannot be reviewed.")
        insert = store.insert_if_new(reviews).values(
            **dict(request),
            id=new_id("rev"),
            decision_id=decision_id,
            number=1,
            reasons=[],
            was_superseded=False,
            created_at=now(),
            created_by=actor.name,
            key_id=actor.key_id,
        )
        inserted = connection.execute(insert.returning(reviews)).first()
        if inserted is None:
            raise Conflict("already_reviewed", "This decision has been reviewed already. Read it to see the verdict.")
        connection.execute(review_queue.delete().where(review_queue.c.decision_id == decision_id))
    return as_review(inserted)
