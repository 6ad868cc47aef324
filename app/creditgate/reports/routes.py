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

_TASKS = "creditgate.reports.tasks"


@router.get("/versions/{version}/report", response_class=HTMLResponse)
async def get_version_report(
    store: StoreDep, name: ModelName, version: Number, fairness: Attributes = None
) -> HTMLResponse:
    """The validation report: one page that needs no network, to read and print."""
    return HTMLResponse(await offload(store, f"{_TASKS}:version_report", name, version, fairness or ()), headers=INERT)


@router.get("/versions/{version}/fairness")
async def get_version_fairness(
    store: StoreDep, name: ModelName, version: Number, attribute: Attributes = None
) -> list[Fairness]:
    """Flags, errors and calibration by group, on the held-out loans. It measures; it claims no legal compliance."""
    found: list[Fairness] = await offload(store, f"{_TASKS}:version_fairness", name, version, attribute or ())
    return found


@router.get("/monitoring-reports/{job_id}/report", response_class=HTMLResponse)
async def get_monitoring_report(store: StoreDep, name: ModelName, job_id: str) -> HTMLResponse:
    """A monitoring run as one page, to read and print."""
    return HTMLResponse(await offload(store, f"{_TASKS}:monitoring_report", name, job_id), headers=INERT)
