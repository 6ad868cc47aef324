"""The routes that start a trial, and read its result."""

from creditgate.core.web import Caller, StoreDep, new_router
from creditgate.jobs.schemas import Job
from creditgate.training.routes import ModelName
from creditgate.trials import service
from creditgate.trials.schemas import Trial, TrialRequest

router = new_router("/v1/admin/models/{name}", "Releases")


@router.post("/trials", status_code=202)
def try_policy(store: StoreDep, caller: Caller, name: ModelName, body: TrialRequest) -> Job:
    """Start a job that tries a policy on a dataset or on the logged applications, beside the live release.

    The policy is checked as a release is. Nothing goes live, and no decision is logged. The job's `result.report` is
    the path of a printable page.
    """
    return service.request_trial(store, caller, name, body)


@router.get("/trials/{job_id}")
def get_trial(store: StoreDep, name: ModelName, job_id: str) -> Trial:
    """Get the result of a trial that has succeeded."""
    return service.get_trial(store, name, job_id)
