"""The routes that give the printable reports, and a version's fairness."""

from typing import Annotated

from fastapi import Query
from fastapi.responses import HTMLResponse

from creditgate.core.offload import offload
from creditgate.core.web import INERT, Number, StoreDep, new_router
from creditgate.training.routes import ModelName
from creditgate_models.monitoring.fairness import Fairness

router = new_router("/v1/admin/models/{name}", "Reports and exports")

Attributes = Annotated[
    list[str] | None, Query(max_length=10, description="Columns to compare groups by, scored or not.")
]
"""A query parameter that names the attributes for a comparison of groups."""

_TASKS = "creditgate.reports.tasks"  # Named and not imported: the serving process must not load matplotlib or polars.


@router.get("/versions/{version}/report", response_class=HTMLResponse)
async def get_version_report(
    store: StoreDep, name: ModelName, version: Number, fairness: Attributes = None
) -> HTMLResponse:
    """Get a version's validation report, as one page to read and print. The page needs no network."""
    page = await offload(store, f"{_TASKS}:version_report", name, version, fairness or ())
    return HTMLResponse(page, headers=INERT)


@router.get("/versions/{version}/fairness")
async def get_version_fairness(
    store: StoreDep, name: ModelName, version: Number, attribute: Attributes = None
) -> list[Fairness]:
    """Compare flag rates, error rates and calibration between groups of a version's held-out loans.

    These figures measure differences between groups. They establish no legal compliance.
    """
    comparisons: list[Fairness] = await offload(store, f"{_TASKS}:version_fairness", name, version, attribute or ())
    return comparisons


@router.get("/releases/{release}/report", response_class=HTMLResponse)
async def get_release_report(store: StoreDep, name: ModelName, release: Number) -> HTMLResponse:
    """Get a release's whole credit policy, as one page to read, print and sign. The page needs no network."""
    page = await offload(store, "creditgate.reports.release_report:release_report", name, release)
    return HTMLResponse(page, headers=INERT)


@router.get("/monitoring-reports/{job_id}/report", response_class=HTMLResponse)
async def get_monitoring_report(store: StoreDep, name: ModelName, job_id: str) -> HTMLResponse:
    """Get a monitoring job's result, as one page to read and print. The page needs no network."""
    page = await offload(store, f"{_TASKS}:monitoring_report", name, job_id)
    return HTMLResponse(page, headers=INERT)


@router.get("/trials/{job_id}/report", response_class=HTMLResponse)
async def get_trial_report(store: StoreDep, name: ModelName, job_id: str) -> HTMLResponse:
    """Get a trial's result, as one page to read and print. The page needs no network."""
    page = await offload(store, f"{_TASKS}:trial_report", name, job_id)
    return HTMLResponse(page, headers=INERT)
