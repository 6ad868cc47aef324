"""Inspecting a dataset's rows, outside the serving process."""

from threadpoolctl import threadpool_limits

from creditgate.core.actors import Actor
from creditgate.core.store import Store
from creditgate.datasets import service as datasets
from creditgate.datasets.origins import ErasureWatch
from creditgate.datasets.tasks import load
from creditgate.inspections import service
from creditgate.inspections.schemas import DatasetInspection, InspectionRequest, StoredInspection
from creditgate.training.adaptation import adapt_to_dataset, with_percentages
from creditgate.training.declined import complete_declined
from creditgate.training.panel_warnings import panel_warnings
from creditgate_models.common.records import Notice
from creditgate_models.fitting.data_checks.findings import DataFinding
from creditgate_models.inspection.inspector import inspect_book
from creditgate_models.inspection.records import Inspection
from creditgate_models.inspection.starting_settings import as_inspection_finding, starting_settings


def create(store: Store, actor: Actor, dataset_id: str, request: InspectionRequest) -> StoredInspection:
    """Inspect a dataset, and store the result."""
    watch = ErasureWatch(store)
    return service.save(store, actor, dataset_id, request, inspect_dataset(store, dataset_id, request), watch)


def inspect_dataset(store: Store, dataset_id: str, request: InspectionRequest) -> DatasetInspection:
    """Inspect a dataset with the settings that a training job would get.

    Raises
    ------
    NotFound
        If there is no such dataset.
    InputError
        If the settings do not suit the data.
    """
    dataset = datasets.get_dataset(store, dataset_id)
    missing_values = datasets.missing_values(store, dataset_id, request.missing_values)
    declined, _ = complete_declined(request.declined, dataset)
    adapted = adapt_to_dataset(request.model_copy(update={"declined": declined}), dataset, store.settings)
    adapted = adapted.model_copy(update={"missing_values": missing_values})
    with threadpool_limits(limits=1):
        inspection = inspect_book(load(store, dataset_id), with_percentages(adapted, dataset))
    from_panel = panel_warnings(dataset, adapted, inspection.warnings)
    inspection = _with_panel_warnings(inspection, from_panel)

    # Training adds for itself what the dataset and the operator's limits imply, so the settings do not repeat it.
    settings = starting_settings(request, dataset.column_names, inspection.all_findings)
    settings.pop("name", None)
    # Only the dataset's profile knows how the columns that are no candidates were written.
    percentages = {name for name in dataset.percentage_columns if adapted.of(name).percentage is None}
    columns = [
        column.model_copy(update={"percentage": True}) if column.name in percentages else column
        for column in inspection.columns
    ]
    fields = dict(inspection) | {"settings": settings, "columns": columns}
    return DatasetInspection(**fields, notes=dataset.notes)


def _with_panel_warnings(inspection: Inspection, notices: list[Notice]) -> Inspection:
    """Add each warning to its column's findings, or that of the target to the book's."""
    of_book = list(inspection.findings)
    by_column = {column.name: list(column.findings) for column in inspection.columns}
    for notice in notices:
        name = notice.feature
        finding = DataFinding(notice=notice, action="warned")
        if notice.code == "reversed_classes" or name is None:
            of_book.append(as_inspection_finding(finding))
            continue
        if notice.code != "safe_values":
            ways_out = {"settings": {"exclude": [name]}, "overrule": {"features": {name: {"keep": True}}}}
            finding = finding.model_copy(update=ways_out)
        by_column[name].append(as_inspection_finding(finding))
    columns = [column.model_copy(update={"findings": tuple(by_column[column.name])}) for column in inspection.columns]
    changes = {"findings": tuple(of_book), "columns": tuple(columns), "warnings": (*notices, *inspection.warnings)}
    return inspection.model_copy(update=changes)
