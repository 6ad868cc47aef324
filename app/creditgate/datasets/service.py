from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import sqlalchemy as sa

from creditgate.audit import service as audit
from creditgate.core import blobs
from creditgate.core.actors import Actor
from creditgate.core.errors import Conflict, NotFound
from creditgate.core.paging import Page, PageRequest, fields_of, from_row, read_page
from creditgate.core.store import Store
from creditgate.datasets.schemas import Dataset, DatasetSummary
from creditgate.datasets.tables import datasets


def get_dataset(store: Store, dataset_id: str, field: str | None = None) -> Dataset:
    with store.read() as connection:
        return from_row(Dataset, _row(connection, dataset_id, field))


def lineage(store: Store, dataset_id: str) -> list[Dataset]:
    """A dataset, the one that it was made from, and so on as far as they are still stored."""
    found = [get_dataset(store, dataset_id)]
    with suppress(NotFound):
        while "dataset_id" in found[-1].source:
            found.append(get_dataset(store, found[-1].source["dataset_id"]))
    return found


def may_overlap(store: Store, trained_on: str | None, tested_on: str) -> bool:
    """Whether two datasets go back to the same table, other than as the two sides of one comparison."""
    if trained_on is None:
        return False
    first, second = lineage(store, trained_on), lineage(store, tested_on)
    sides = [dataset.source for dataset in (first[0], second[0])]
    if sides[0].get("comparison") == sides[1].get("comparison") and sides[0].get("part") != sides[1].get("part"):
        return False
    return not {dataset.content_hash for dataset in first}.isdisjoint(dataset.content_hash for dataset in second)


def missing_values(store: Store, dataset_id: str, more: Sequence[str] = ()) -> tuple[str, ...]:
    """What a dataset's upload read as missing. A model must do the same, or it would serve those values otherwise."""
    own = lineage(store, dataset_id)[-1].source.get("options", {}).get("missing_values", ())
    return tuple(dict.fromkeys([*more, *own]))


def blob_of(store: Store, dataset_id: str) -> str:
    """The id of the dataset's Parquet file."""
    with store.read() as connection:
        return str(_row(connection, dataset_id).blob_id)


def list_datasets(store: Store, page: PageRequest) -> Page[DatasetSummary]:
    return read_page(store, DatasetSummary, fields_of(DatasetSummary, datasets), datasets.c.position, page)


def delete_dataset(store: Store, actor: Actor, dataset_id: str) -> None:
    try:
        with store.write() as connection:
            blobs.delete(connection, _row(connection, dataset_id).blob_id)
            connection.execute(datasets.delete().where(datasets.c.id == dataset_id))
            audit.record(connection, actor, "dataset.deleted", dataset_id)
    except sa.exc.IntegrityError:
        raise Conflict(
            "dataset_in_use", "A model version was trained or validated on this dataset, so it stays."
        ) from None


def _row(connection: sa.Connection, dataset_id: str, field: str | None = None) -> sa.Row[Any]:
    row = connection.execute(sa.select(datasets).where(datasets.c.id == dataset_id)).first()
    if row is None:
        raise NotFound(
            "dataset_not_found", f"There is no dataset {dataset_id[:80]!r}. Use the id that its upload gave.", field
        )
    return row
