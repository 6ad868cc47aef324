"""The route that makes a release or proposes it, and the routes that read and close proposals."""

import asyncio
from typing import Annotated

from fastapi import Query, Request, Response
from fastapi.concurrency import run_in_threadpool

from creditgate.core.paging import Page
from creditgate.core.web import Caller, StoreDep, new_router
from creditgate.proposals import service
from creditgate.proposals.schemas import (
    ApprovalRequest,
    ApprovalSetting,
    Proposal,
    ProposalQuery,
    RejectionRequest,
    WithdrawalRequest,
)
from creditgate.releases import approval_setting
from creditgate.releases.schemas import Release, ReleaseRequest, RollbackRequest
from creditgate.training.routes import ModelName

router = new_router("/v1/admin", "Releases")


@router.post(
    "/models/{name}/releases",
    status_code=201,
    response_model=Release,
    responses={202: {"model": Proposal, "description": "Releases need approval, so this one is only proposed."}},
)
async def create_release(
    request: Request, store: StoreDep, caller: Caller, name: ModelName, body: ReleaseRequest
) -> Release | Response:
    """Make a version live with its policy: at once on this process, and within a second on all others.

    Where releases need approval, the answer is 202 with a proposal, and nothing goes live yet.
    """
    # It may wait for a helper process, so it takes none of asyncio's few threads, which decisions and rollbacks need.
    result = await run_in_threadpool(service.release_or_propose, store, caller, name, body)
    if isinstance(result, Proposal):
        location = {"Location": f"/v1/admin/release-proposals/{result.id}"}
        return Response(result.model_dump_json(), 202, headers=location, media_type="application/json")
    await request.state.decision_service.live.refresh()
    return result


@router.post("/models/{name}/rollback-proposals", status_code=201)
def propose_rollback(store: StoreDep, caller: Caller, name: ModelName, body: RollbackRequest | None = None) -> Proposal:
    """Propose to repeat an earlier release. This is for a rollback that is refused with `approval_required`."""
    return service.propose_rollback(store, caller, name, body or RollbackRequest())


@router.get("/release-proposals")
def list_proposals(store: StoreDep, query: Annotated[ProposalQuery, Query()]) -> Page[Proposal]:
    """List the proposals for releases, newest first."""
    return service.list_proposals(store, query)


@router.get("/release-proposals/{proposal_id}")
def get_proposal(store: StoreDep, proposal_id: str) -> Proposal:
    """Get a proposal, with its differences from the live release and the way to its trial."""
    return service.get_proposal(store, proposal_id)


@router.post("/release-proposals/{proposal_id}/approval", status_code=201)
async def approve_proposal(
    request: Request, store: StoreDep, caller: Caller, proposal_id: str, body: ApprovalRequest | None = None
) -> Release:
    """Put a proposal live. It is 403 for the proposer and for keys that they made, and 409 after a newer release."""
    release = await asyncio.to_thread(service.approve, store, caller, proposal_id, body or ApprovalRequest())
    await request.state.decision_service.live.refresh()
    return release


@router.post("/release-proposals/{proposal_id}/rejection")
def reject_proposal(store: StoreDep, caller: Caller, proposal_id: str, body: RejectionRequest) -> Proposal:
    """Turn down another person's proposal, with the reason."""
    return service.reject(store, caller, proposal_id, body)


@router.post("/release-proposals/{proposal_id}/withdrawal")
def withdraw_proposal(
    store: StoreDep, caller: Caller, proposal_id: str, body: WithdrawalRequest | None = None
) -> Proposal:
    """Take back your own proposal."""
    return service.withdraw(store, caller, proposal_id, body or WithdrawalRequest())


@router.get("/release-approval")
def get_approval_setting(store: StoreDep) -> ApprovalSetting:
    """Say whether releases need a second person's approval."""
    return ApprovalSetting(required=approval_setting.is_required(store))
