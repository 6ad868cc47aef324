"""Storing, listing and reading inspections."""

import sqlalchemy as sa

from creditgate.artefacts.schemas import ArtefactSummary
from creditgate.audit import service as audit
from creditgate.core.actors import Actor
from creditgate.core.clock import new_id, now
from creditgate.core.errors import NotFound
from creditgate.core.paging import Page, PageRequest, fields_of, read_page
from creditgate.core.store import Store
from creditgate.datasets import service as datasets
from creditgate.datasets.origins import ErasureWatch
from creditgate.inspections.schemas import DatasetInspection, InspectionRequest, StoredInspection
from creditgate.inspections.tables import inspections


def save(
    store: Store,
    actor: Actor,
    dataset_id: str,
    request: InspectionRequest,
    result: DatasetInspection,
    watch: ErasureWatch | None = None,
) -> StoredInspection:
    """Store an inspection with its request, under a new id, and note it in the audit trail.

    Raises
    ------
    NotFound
        If the dataset was deleted while it was inspected.
    Conflict
        If it has lost rows since `watch` was made.
    """
    summary = ArtefactSummary(id=new_id("inspection"), name=request.name, created_at=now(), created_by=actor.name)
    inputs = request.model_dump(mode="json", exclude={"name"}, exclude_none=True)
    row = dict(summary) | {"dataset_id": dataset_id, "inputs": inputs}
    try:
        with store.write() as connection:
            if watch is not None:
                watch.check(connection, dataset_id)
            connection.execute(inspections.insert().values(**row, result=result.model_dump(mode="json")))
            audit.record(connection, actor, "inspection.created", summary.id, dataset_id=dataset_id)
    except sa.exc.IntegrityError:
        raise NotFound("dataset_not_found", "The dataset was deleted while it was inspected.") from None
    return StoredInspection(**row, **dict(result))


def get_inspection(store: Store, dataset_id: str, inspection_id: str) -> StoredInspection:
    """Read one of a dataset's inspections, or raise `NotFound`."""
    query = sa.select(inspections).where(inspections.c.id == inspection_id, inspections.c.dataset_id == dataset_id)
    with store.read() as connection:
        row = connection.execute(query).mappings().first()
    if row is None:
        raise NotFound("inspection_not_found", "This dataset has no inspection with this id.")
    fields = dict(row)
    result = fields.pop("result")
    return StoredInspection.model_validate(fields | result)


def list_inspections(store: Store, dataset_id: str, page: PageRequest) -> Page[ArtefactSummary]:
    """List one page of a dataset's inspections, newest first. It raises `NotFound` if there is no such dataset."""
    datasets.get_dataset(store, dataset_id)
    query = fields_of(ArtefactSummary, inspections).where(inspections.c.dataset_id == dataset_id)
    return read_page(store, ArtefactSummary, query, inspections.c.id, page)
