"""Finding, listing and deleting datasets, and tracing what they were made from. `tasks` handles their rows."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import sqlalchemy as sa

from creditgate.audit import service as audit
from creditgate.core import blobs
from creditgate.core.actors import Actor
from creditgate.core.errors import Conflict, InputError, NotFound
from creditgate.core.paging import Page, PageRequest, fields_of, from_row, read_page
from creditgate.core.store import Lock, Store
from creditgate.datasets.origins import find_copy, forget_rows
from creditgate.datasets.schemas import Dataset, DatasetSummary
from creditgate.datasets.tables import datasets

_ID_CHARACTERS_SHOWN = 80  # A message repeats no more than this of an unknown id. A judgment.

# As earlier releases stored it, so it must not follow the reader's wording.
_STORED_PERCENTAGE_NOTE = "Read the percentages in {!r} as fractions: 5% is 0.05."


def get_dataset(store: Store, dataset_id: str, field: str | None = None) -> Dataset:
    """Return a dataset without its rows.

    Raises
    ------
    NotFound
        If there is no such dataset. The error names `field`, the part of the request that held the id.
    """
    with store.read() as connection:
        row = _row(connection, dataset_id, field)
    dataset = from_row(Dataset, row)
    if all("percentage" in column for column in row.columns):
        return dataset
    return _with_percentages(store, dataset)


def _with_percentages(store: Store, dataset: Dataset) -> Dataset:
    """Complete the profiles of a dataset that was stored before they had `percentage`, from its notes or its source."""
    names = inherited_percentages(store, dataset.source)
    names |= {name for name in dataset.column_names if _STORED_PERCENTAGE_NOTE.format(name) in dataset.notes}
    columns = tuple(column.model_copy(update={"percentage": column.name in names}) for column in dataset.columns)
    return dataset.model_copy(update={"columns": columns})


def inherited_percentages(store: Store, source: dict[str, Any]) -> set[str]:
    """Name the columns of percentages in the dataset that `source` says a table was made from, if it is stored."""
    if "dataset_id" in source:
        with suppress(NotFound):
            return set(get_dataset(store, source["dataset_id"]).percentage_columns)
    return set()


def lineage(store: Store, dataset_id: str) -> list[Dataset]:
    """List a dataset, the one that it was made from, and so on as far as they are still stored."""
    dataset = get_dataset(store, dataset_id)
    found = [dataset]
    with suppress(NotFound):
        while "dataset_id" in dataset.source:
            dataset = get_dataset(store, dataset.source["dataset_id"])
            found.append(dataset)
    return found


def is_from_log(store: Store, dataset_id: str) -> bool:
    """Say whether a dataset's rows are logged applications, which an erasure may remove."""
    with store.read() as connection:
        is_recorded = find_copy(connection, dataset_id) is not None
    # Release 0.1.0 kept no record of its copies.
    return is_recorded or "decisions_of" in lineage(store, dataset_id)[-1].source


def may_overlap(store: Store, training_id: str | None, test_id: str) -> bool:
    """Say whether two datasets go back to the same table, other than as the two sides of one comparison.

    `training_id` is None for a version without a training dataset. The answer is then False.
    """
    if training_id is None:
        return False
    training_lineage = lineage(store, training_id)
    test_lineage = lineage(store, test_id)
    training_source = training_lineage[0].source
    test_source = test_lineage[0].source
    is_same_comparison = training_source.get("comparison") == test_source.get("comparison")
    if is_same_comparison and training_source.get("part") != test_source.get("part"):
        return False
    training_hashes = {dataset.content_hash for dataset in training_lineage}
    return any(dataset.content_hash in training_hashes for dataset in test_lineage)


def missing_values(store: Store, dataset_id: str, requested: Sequence[str] = ()) -> tuple[str, ...]:
    """List the requested words for missing, then those that were declared in the upload behind a dataset.

    A model must read as missing what the upload did, or it would treat those values differently when it serves.
    """
    upload = lineage(store, dataset_id)[-1]
    upload_options = upload.source.get("options", {})
    declared = upload_options.get("missing_values", ())
    return tuple(dict.fromkeys([*requested, *declared]))


def require_rows(dataset_id: str, row_count: int) -> None:
    """Raise `InputError` if a dataset has no rows, which only erasures can bring about."""
    if not row_count:
        raise InputError("dataset_erased", f"All rows of the dataset {dataset_id} have been erased.")


def blob_of(store: Store, dataset_id: str) -> str:
    """Return the id of the blob that holds a dataset's Parquet file."""
    with store.read() as connection:
        return str(_row(connection, dataset_id).blob_id)


def list_datasets(store: Store, page: PageRequest) -> Page[DatasetSummary]:
    """List a page of the datasets, newest first."""
    return read_page(store, DatasetSummary, fields_of(DatasetSummary, datasets), datasets.c.position, page)


def delete_dataset(store: Store, actor: Actor, dataset_id: str) -> None:
    """Delete a dataset and its rows.

    Raises
    ------
    NotFound
        If there is no such dataset.
    Conflict
        If a model version was trained or validated on it.
    """
    try:
        with store.write() as connection:
            store.lock(connection, Lock.ERASURE, shared=True)  # An erasure may be replacing its files.
            blobs.delete(connection, _row(connection, dataset_id).blob_id)
            forget_rows(connection, dataset_id)
            connection.execute(datasets.delete().where(datasets.c.id == dataset_id))
            audit.record(connection, actor, "dataset.deleted", dataset_id)
    except sa.exc.IntegrityError:
        message = "A model version was trained or validated on this dataset, so it stays."
        raise Conflict("dataset_in_use", message) from None


def _row(connection: sa.Connection, dataset_id: str, field: str | None = None) -> sa.Row[Any]:
    row = connection.execute(sa.select(datasets).where(datasets.c.id == dataset_id)).first()
    if row is None:
        message = f"There is no dataset {dataset_id[:_ID_CHARACTERS_SHOWN]!r}. Use the id that its upload gave."
        raise NotFound("dataset_not_found", message, field)
    return row
