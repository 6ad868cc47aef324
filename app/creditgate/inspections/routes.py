"""The routes that inspect a dataset, and that list and read its inspections."""

from creditgate.artefacts.schemas import ArtefactSummary
from creditgate.core.offload import offload
from creditgate.core.paging import Page
from creditgate.core.web import Caller, Paging, StoreDep, new_router
from creditgate.datasets.routes import DatasetId
from creditgate.inspections import service
from creditgate.inspections.schemas import InspectionRequest, StoredInspection

router = new_router("/v1/admin/datasets/{dataset_id}/inspections", "Datasets")
"""The routes that `server.app` includes."""


@router.post("", status_code=201)
async def inspect_dataset(
    store: StoreDep, caller: Caller, dataset_id: DatasetId, body: InspectionRequest
) -> StoredInspection:
    """Run the checks that come before a fit, without training.

    The answer has each column's type, gaps, range and strength, what is suspect about it, and `settings` to train with.
    """
    task = "creditgate.inspections.tasks:create"
    inspection: StoredInspection = await offload(store, task, caller, dataset_id, body)
    return inspection


@router.get("")
def list_inspections(store: StoreDep, dataset_id: DatasetId, page: Paging) -> Page[ArtefactSummary]:
    """List a dataset's inspections, newest first, without what they found."""
    return service.list_inspections(store, dataset_id, page)


@router.get("/{inspection_id}")
def get_inspection(store: StoreDep, dataset_id: DatasetId, inspection_id: str) -> StoredInspection:
    """Get a stored inspection, with the request that made it."""
    return service.get_inspection(store, dataset_id, inspection_id)
