"""The routes by which a team works the queue."""

from typing import Annotated

from fastapi import Query

from creditgate.core.paging import Page
from creditgate.core.web import Caller, StoreDep, new_router
from creditgate.reviews import claims, queue, queue_summary
from creditgate.reviews.queue_schemas import (
    CaseClaim,
    ClaimRequest,
    NextCase,
    NextCaseRequest,
    OpenCase,
    QueueQuery,
    QueueSummary,
    QueueSummaryQuery,
)

router = new_router("/v1", "Reviews")


@router.get("/review-queue")
def list_review_queue(store: StoreDep, query: Annotated[QueueQuery, Query()]) -> Page[OpenCase]:
    """List the open cases, by default the oldest first. Only an application's latest decision can have one."""
    return queue.list_queue(store, query)


@router.get("/review-queue/summary")
def summarise_review_queue(store: StoreDep, query: Annotated[QueueSummaryQuery, Query()]) -> QueueSummary:
    """Count the cases that wait for a verdict, by model, and give the age of the oldest."""
    return queue_summary.summarise(store, model=query.model)


@router.post("/review-queue/next")
def claim_next_case(store: StoreDep, caller: Caller, body: NextCaseRequest | None = None) -> NextCase:
    """Claim the first free case that you may settle. Two people never get the same one. The body may be left out."""
    return NextCase(case=queue.claim_next(store, caller, body or NextCaseRequest()))


@router.put("/decisions/{decision_id}/claim")
def claim_case(store: StoreDep, caller: Caller, decision_id: str, body: ClaimRequest | None = None) -> CaseClaim:
    """Hold an open case for a time, or renew your claim. If another person holds it, the answer is 409."""
    return claims.claim(store, caller, decision_id, (body or ClaimRequest()).seconds)


@router.delete("/decisions/{decision_id}/claim", status_code=204)
def release_case(store: StoreDep, caller: Caller, decision_id: str) -> None:
    """Free a case that you hold. An admin can free anyone's. A case that is free already stays so."""
    claims.release(store, caller, decision_id)
