"""The routes that start monitoring and challenge jobs, and read a monitoring result."""

from creditgate.core.web import Caller, StoreDep, new_router
from creditgate.jobs.schemas import Job
from creditgate.monitoring import service
from creditgate.monitoring.schemas import ChallengeRequest, Monitoring, MonitoringRequest
from creditgate.training.routes import ModelName

router = new_router("/v1/admin/models/{name}", "Outcomes and monitoring")


@router.post("/monitoring-reports", status_code=202)
def monitor_model(store: StoreDep, caller: Caller, name: ModelName, body: MonitoringRequest | None = None) -> Job:
    """Start a job that tests a period's decisions for drift and, where they have outcomes, for performance.

    The job's `result.report` is the path of a printable page.
    """
    return service.request_monitoring(store, caller, name, body or MonitoringRequest())


@router.get("/monitoring-reports/{job_id}")
def get_monitoring(store: StoreDep, name: ModelName, job_id: str) -> Monitoring:
    """Get the result of a monitoring job that has succeeded."""
    return service.get_monitoring(store, name, job_id)


@router.post("/challenges", status_code=202)
def challenge_model(store: StoreDep, caller: Caller, name: ModelName, body: ChallengeRequest) -> Job:
    """Start a job that decides the logged applications again, under another version or another policy.

    Nothing goes live. The job's `result.file` is the path of a file that lists the decisions that would differ.
    """
    return service.request_challenge(store, caller, name, body)
