"""The route that explains a decision to its applicant."""

from typing import Annotated, Literal

from fastapi import Query
from fastapi.responses import HTMLResponse

from creditgate.core.offload import offload
from creditgate.core.web import INERT, StoreDep, new_router
from creditgate.explanations.notice import notice_page
from creditgate.explanations.schemas import Explanation, ExplanationRequest

router = new_router("/v1", "Decisions")


@router.post(
    "/decisions/{decision_id}/explanations",
    response_model=Explanation,
    responses={200: {"content": {"text/html": {"schema": {"type": "string"}}}}},
)
async def explain_decision(
    store: StoreDep,
    decision_id: str,
    body: ExplanationRequest,
    format: Annotated[Literal["json", "html"], Query(description="With `html`, a notice to print.")] = "json",
) -> Explanation | HTMLResponse:
    """Explain a decision to the applicant: where it stands, why, the data used, and up to three changes that help.

    The changes are found under the release that decided. Nothing is stored. It is 409 if the application is erased.
    """
    explanation: Explanation = await offload(store, "creditgate.explanations.service:explain", decision_id, body)
    if format == "html":
        return HTMLResponse(notice_page(explanation), headers=INERT)
    return explanation
