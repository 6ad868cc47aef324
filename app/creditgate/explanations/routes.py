"""The routes that explain a decision to its applicant."""

from fastapi.responses import HTMLResponse

from creditgate.core.offload import offload
from creditgate.core.web import INERT, StoreDep, new_router
from creditgate.explanations.notice import notice_page
from creditgate.explanations.schemas import Explanation, ExplanationRequest

router = new_router("/v1", "Decisions")

_EXPLAIN = "creditgate.explanations.service:explain"


@router.post("/decisions/{decision_id}/explanations")
async def explain_decision(store: StoreDep, decision_id: str, body: ExplanationRequest) -> Explanation:
    """Explain a decision to the applicant: where it stands, why, the data used, and up to three changes that help.

    The changes are found under the release that decided. Nothing is stored. It is 409 if the application is erased.
    """
    explanation: Explanation = await offload(store, _EXPLAIN, decision_id, body)
    return explanation


@router.post("/decisions/{decision_id}/explanations/notice", response_class=HTMLResponse)
async def write_notice(store: StoreDep, decision_id: str, body: ExplanationRequest) -> HTMLResponse:
    """Get a decision's explanation as one page to print for the applicant. Nothing is stored."""
    explanation = await offload(store, _EXPLAIN, decision_id, body)
    return HTMLResponse(notice_page(explanation), headers=INERT)
