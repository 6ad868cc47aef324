"""The routes that take outcomes, and make a dataset of them."""

import asyncio

from creditgate.core.offload import offload
from creditgate.core.web import Caller, StoreDep, new_router
from creditgate.jobs.schemas import Job
from creditgate.outcomes import service
from creditgate.outcomes.schemas import LogDatasetRequest, OutcomesReceipt, OutcomesRequest
from creditgate.training.routes import ModelName

router = new_router("/v1/admin/models/{name}", "Outcomes and monitoring")


@router.post("/outcomes", status_code=201)
async def record_outcomes(store: StoreDep, caller: Caller, name: ModelName, body: OutcomesRequest) -> OutcomesReceipt:
    """Say what became of applications. Leave out loans too young to tell: they never count as good."""
    if body.outcomes is not None:
        given = [(str(outcome.application_id), outcome.defaulted) for outcome in body.outcomes]
        return await asyncio.to_thread(service.record_outcomes, store, caller, name, given, body.observed_at)
    receipt: OutcomesReceipt = await offload(store, "creditgate.outcomes.tasks:record_from_dataset", caller, name, body)
    return receipt


@router.post("/outcome-datasets", status_code=202)
def build_outcome_dataset(
    store: StoreDep, caller: Caller, name: ModelName, body: LogDatasetRequest | None = None
) -> Job:
    """Make a dataset of the logged applications that have a mature outcome. Retrain on `result.dataset_id`.

    With `include_declined`, it also has the declined applications of the same age.
    """
    return service.request_dataset(store, caller, name, body or LogDatasetRequest())
