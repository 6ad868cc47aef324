"""The route that adjusts a version by request."""

from creditgate.adjustments import service
from creditgate.adjustments.schemas import AdjustRequest
from creditgate.core.web import Caller, Number, StoreDep, new_router
from creditgate.jobs.schemas import Job
from creditgate.training.routes import ModelName

router = new_router("/v1/admin/models/{name}/versions", "Training")


@router.post("/{version}/adjustments", status_code=202)
def adjust_version(store: StoreDep, caller: Caller, name: ModelName, version: Number, body: AdjustRequest) -> Job:
    """Change a version's bins, points or reasons, with or without refitting the rest.

    The job's `result.version` is the model's next version, which records what changed and why. Nothing goes live.
    """
    return service.request_adjustment(store, caller, name, version, body)
