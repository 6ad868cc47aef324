"""The routes that read and set a model's monitoring schedule, and list its runs."""

from creditgate.core.paging import Page
from creditgate.core.web import Caller, Paging, StoreDep, new_router
from creditgate.schedules import service
from creditgate.schedules.schemas import MonitoringRun, MonitoringSchedule
from creditgate.training.routes import ModelName

router = new_router("/v1/admin/models/{name}", "Outcomes and monitoring")


@router.get("/monitoring-schedule")
def get_monitoring_schedule(store: StoreDep, name: ModelName) -> MonitoringSchedule:
    """Get when and how a model is monitored by itself. Unless that was changed, a live model is monitored daily."""
    return service.get_schedule(store, name)


@router.put("/monitoring-schedule")
def set_monitoring_schedule(
    store: StoreDep, caller: Caller, name: ModelName, body: MonitoringSchedule
) -> MonitoringSchedule:
    """Replace a model's schedule. A field that is left out takes its default, so send back the ones to keep."""
    return service.set_schedule(store, caller, name, body)


@router.get("/monitoring-runs")
def list_monitoring_runs(store: StoreDep, name: ModelName, page: Paging) -> Page[MonitoringRun]:
    """List the runs that a model's schedule has started, newest first, with their lights and main figures."""
    return service.list_runs(store, name, page)
