"""The routes for verdicts and appeals, and for what a reviewer looks up first."""

from typing import Annotated

from fastapi import Query

from creditgate.core.paging import Page
from creditgate.core.web import Caller, StoreDep, new_router
from creditgate.decisions.schemas import Appeal, LoggedDecision, Review
from creditgate.reviews import appeals, history, reasons, service
from creditgate.reviews.schemas import AppealRequest, HistoryQuery, ReasonCodes, ReviewRequest

router = new_router("/v1", "Reviews")


@router.get("/decisions")
def list_application_decisions(store: StoreDep, query: Annotated[HistoryQuery, Query()]) -> Page[LoggedDecision]:
    """List one application's decisions, newest first, with their verdicts and appeals. Settled ones are included."""
    return history.decisions_on_application(store, query)


@router.get("/decisions/{decision_id}/reason-codes")
def list_reason_codes(store: StoreDep, decision_id: str) -> ReasonCodes:
    """List the codes that a decline of this decision can give without a text, each with the text that it gets."""
    return reasons.list_reason_codes(store, decision_id)


@router.post("/decisions/{decision_id}/reviews", status_code=201)
def review_decision(store: StoreDep, caller: Caller, decision_id: str, body: ReviewRequest) -> Review:
    """Give a verdict. The logged decision stays as it was, and lists it under `reviews`.

    A second verdict is 409, unless it settles an open appeal or names the standing one in `corrects`. Either must come
    from another person, or it is 403.
    """
    return service.settle(store, caller, decision_id, body)


@router.post("/decisions/{decision_id}/appeals", status_code=201)
def appeal_decision(store: StoreDep, caller: Caller, decision_id: str, body: AppealRequest) -> Appeal:
    """Record an applicant's appeal, which puts the case in the review queue. The next verdict settles it.

    It is 409 if the decision stands as accepted, has an open appeal, or is erased or superseded.
    """
    return appeals.open_appeal(store, caller, decision_id, body)
