"""The routes that search, export, replay and erase logged decisions."""

from typing import Annotated

from fastapi import Query

from creditgate.core.paging import Page
from creditgate.core.web import Caller, Download, StoreDep, downloads, new_router
from creditgate.datasets.downloads import download_written
from creditgate.decisions.schemas import LoggedDecision
from creditgate.records import erasure, service
from creditgate.records.schemas import (
    Erasure,
    ErasureRequest,
    ExportQuery,
    LogQuery,
    Replay,
    Retention,
    RetentionRequest,
)

router = new_router("/v1/admin", "Decision log")


@router.get("/decisions")
def search_decisions(store: StoreDep, query: Annotated[LogQuery, Query()]) -> Page[LoggedDecision]:
    """Search the decision log, newest first."""
    return service.search(store, query)


@router.get("/decisions/file", response_class=Download, responses=downloads("csv", "parquet"))
async def export_decisions(store: StoreDep, query: Annotated[ExportQuery, Query()]) -> Download:
    """Download all decisions that match as a file, oldest first. The service keeps no copy of it."""
    return await download_written(store, f"decisions.{query.format}", "creditgate.records.tasks:write_log", query)


@router.get("/decisions/{decision_id}/replay")
def replay_decision(store: StoreDep, decision_id: str) -> Replay:
    """Decide again under the release that decided, and compare with the log."""
    return service.replay(store, decision_id)


@router.post("/erasures", status_code=201)
def erase_application(store: StoreDep, caller: Caller, body: ErasureRequest) -> Erasure:
    """Erase one application's id, features, reasons, notes, appeals, outcome and Idempotency-Key, for good.

    Its rows also leave the datasets that were made from the log. If the answer has a `job_id`, that job finishes this.
    """
    return erasure.erase(store, caller, body)


@router.get("/retention")
def get_retention(store: StoreDep) -> Retention:
    """Get how long personal data stay in the log, and up to when they have been erased."""
    return erasure.get_retention(store)


@router.put("/retention")
def set_retention(store: StoreDep, caller: Caller, body: RetentionRequest) -> Retention:
    """Set how long personal data stay in the log. Erasing starts at once, and workers then check every hour."""
    return erasure.set_retention(store, caller, body)
