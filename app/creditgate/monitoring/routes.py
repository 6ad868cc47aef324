from creditgate.core.web import Caller, StoreDep, new_router
from creditgate.jobs.schemas import Job
from creditgate.monitoring import service
from creditgate.monitoring.schemas import ChallengeRequest, Monitoring, MonitoringRequest
from creditgate.training.routes import ModelName

router = new_router("/v1/admin/models/{name}", "Outcomes and monitoring")


@router.post("/monitoring-reports", status_code=202)
def monitor_model(store: StoreDep, caller: Caller, name: ModelName, body: MonitoringRequest | None = None) -> Job:
    """Test a period's decisions for drift and, where outcomes exist, performance. `result.report` is its page."""
    return service.request_monitoring(store, caller, name, body or MonitoringRequest())


@router.get("/monitoring-reports/{job_id}")
def get_monitoring(store: StoreDep, name: ModelName, job_id: str) -> Monitoring:
    """A monitoring job's result."""
    return service.get_monitoring(store, name, job_id)


@router.post("/challenges", status_code=202)
def challenge_model(store: StoreDep, caller: Caller, name: ModelName, body: ChallengeRequest) -> Job:
    """Replay the logged applications under another version. `result.file` lists who would be treated differently."""
    return service.request_challenge(store, caller, name, body)
