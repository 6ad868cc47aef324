"""Settling a case with a verdict."""

import sqlalchemy as sa

from creditgate.core.actors import Actor
from creditgate.core.clock import new_id, now
from creditgate.core.errors import Conflict, InputError
from creditgate.core.store import Lock, Store
from creditgate.decisions import service as log
from creditgate.decisions.cases import as_review
from creditgate.decisions.schemas import LoggedDecision, Review, VerdictReason
from creditgate.decisions.tables import appeals, review_queue, reviews
from creditgate.events import service as events
from creditgate.reviews import claims
from creditgate.reviews.independence import check_may_correct, check_may_settle_appeal
from creditgate.reviews.reasons import worded_reasons
from creditgate.reviews.schemas import MAX_VERDICTS, ReviewRequest


def settle(store: Store, actor: Actor, decision_id: str, request: ReviewRequest) -> Review:
    """Add a verdict to a decision's chain, settle any open appeal, and take the case off the queue.

    Verdicts take turns under `Lock.CASES`, so of two that follow the same one only the first succeeds. The table's
    unique index holds them to that too.

    Raises
    ------
    NotFound
        If there is no decision with this id.
    InputError
        If a reason's code is unknown and has no text, or `corrects` names no verdict on this decision.
    Forbidden
        If it must come from someone else. `independence` has those rules.
    Conflict
        If the decision is erased. If it has a verdict, and this one neither corrects the one that stands nor settles an
        appeal. If it has been corrected too often, or another person has claimed its case.
    """
    reasons = worded_reasons(store, log.get_decision(store, decision_id), request)  # May read a model, so not locked.
    with store.write() as connection:
        store.lock(connection, Lock.ERASURE, shared=True)
        store.lock(connection, Lock.CASES)
        decision = log.read_decision(connection, decision_id)
        _check_may_review(connection, actor, decision, request.corrects)
        claims.end_for_verdict(store, connection, actor, decision)
        review = _append(connection, actor, decision, request, reasons)
        _close_case(connection, decision, review)
        events.record(
            connection,
            "decision.reviewed",
            decision_id=decision.id,
            model=decision.model.name,
            review_id=review.id,
            decision=review.decision,
            corrects=review.corrects,
            appeal_id=review.appeal_id,
            superseded_by=decision.superseded_by,
        )
    return review


def _check_may_review(connection: sa.Connection, actor: Actor, decision: LoggedDecision, corrects: str | None) -> None:
    if decision.erased_at is not None:
        raise Conflict("decision_erased", "This application's data have been erased, so it cannot be reviewed.")
    if corrects is not None:
        _check_is_standing(decision, corrects)
    if decision.open_appeal is not None:
        check_may_settle_appeal(connection, actor, decision.reviews)
    elif decision.standing_review is not None:
        if corrects is None:
            message = "This decision has been reviewed already. To correct that verdict, send its id as corrects."
            raise Conflict("already_reviewed", message)
        check_may_correct(connection, actor, decision.reviews)
        if len(decision.reviews) >= MAX_VERDICTS:
            raise Conflict("too_many_verdicts", f"A decision with {MAX_VERDICTS} verdicts cannot be corrected again.")


def _check_is_standing(decision: LoggedDecision, review_id: str) -> None:
    review_ids = [review.id for review in decision.reviews]
    if review_id not in review_ids:
        raise InputError("unknown_review", "This decision has no verdict with this id.", "corrects")
    if review_id != review_ids[-1]:
        message = f"That verdict has been corrected already. The one that stands is {review_ids[-1]}."
        raise Conflict("already_corrected", message, "corrects")


def _append(
    connection: sa.Connection,
    actor: Actor,
    decision: LoggedDecision,
    request: ReviewRequest,
    reasons: list[VerdictReason],
) -> Review:
    standing_review = decision.standing_review
    open_appeal = decision.open_appeal
    insert = reviews.insert().values(
        id=new_id("rev"),
        decision_id=decision.id,
        number=len(decision.reviews) + 1,
        decision=request.decision,
        note=request.note,
        reasons=[reason.model_dump() for reason in reasons],
        corrects=None if standing_review is None else standing_review.id,
        appeal_id=None if open_appeal is None else open_appeal.id,
        was_superseded=decision.superseded_by is not None,
        created_at=now(),
        created_by=actor.name,
        key_id=actor.key_id,
    )
    return as_review(connection.execute(insert.returning(reviews)).one())


def _close_case(connection: sa.Connection, decision: LoggedDecision, review: Review) -> None:
    if review.appeal_id is not None:
        settled = appeals.update().where(appeals.c.id == review.appeal_id)
        connection.execute(settled.values(status="settled", closed_at=review.created_at))
    connection.execute(review_queue.delete().where(review_queue.c.decision_id == decision.id))
