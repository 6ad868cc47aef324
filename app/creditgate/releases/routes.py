"""The routes that check a release, roll back, and read the history. The one that releases is in `proposals`."""

import asyncio
from typing import Annotated

from fastapi import Query, Request

from creditgate.core.clock import Moment
from creditgate.core.paging import Page
from creditgate.core.web import Caller, Number, Paging, StoreDep, new_router
from creditgate.releases import service
from creditgate.releases.repeating import request_of
from creditgate.releases.schemas import Release, ReleaseCheck, ReleaseRequest, RollbackRequest
from creditgate.training.routes import ModelName

router = new_router("/v1/admin/models/{name}", "Releases")


@router.post("/releases/check")
def check_release(store: StoreDep, name: ModelName, body: ReleaseRequest) -> ReleaseCheck:
    """Check a request for a release, and run its examples. It is refused as a release would be. Nothing is stored."""
    return service.check_release(store, name, body)


@router.post("/rollback", status_code=201)
async def roll_back(
    request: Request, store: StoreDep, caller: Caller, name: ModelName, body: RollbackRequest | None = None
) -> Release:
    """Repeat an earlier release as a new one. History is never rewritten.

    Where releases need approval, it is 409 unless that release was approved, or was live when approval was switched on.
    """
    release = await asyncio.to_thread(service.roll_back, store, caller, name, body or RollbackRequest())
    await request.state.decision_service.live.refresh()
    return release


@router.get("/releases")
def list_releases(store: StoreDep, name: ModelName, page: Paging) -> Page[Release]:
    """List a model's releases, newest first."""
    return service.list_releases(store, name, page)


@router.get("/releases/live")
def get_live_release(
    store: StoreDep,
    name: ModelName,
    at: Annotated[
        Moment | None, Query(description="The time to look at, by default now. A time without a zone is UTC.")
    ] = None,
) -> Release:
    """Get the release that is live, or that was live at a given time."""
    return service.live_release(store, name, at)


@router.get("/releases/{release}")
def get_release(store: StoreDep, name: ModelName, release: Number) -> Release:
    """Get one of a model's releases, by its number."""
    return service.get_release(store, name, release)


@router.get("/releases/{release}/request")
def get_release_request(store: StoreDep, name: ModelName, release: Number) -> ReleaseRequest:
    """Get a release in the form that makes one. Posted back, it gives the same version, policy and decisions."""
    return request_of(store, service.get_release(store, name, release))
