"""Work on a dataset's rows. It needs polars, so it runs outside the serving process."""

import hashlib
from collections.abc import Callable, Collection, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext, suppress
from itertools import chain
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import orjson
import polars as pl
import sqlalchemy as sa

from creditgate.audit import service as audit
from creditgate.core import blobs
from creditgate.core.actors import Actor
from creditgate.core.clock import new_id, now
from creditgate.core.errors import NotFound
from creditgate.core.store import Lock, Store
from creditgate.datasets import service
from creditgate.datasets.origins import ID_HEX_DIGITS, find_copy, record_origin, unchanged
from creditgate.datasets.profile import describe
from creditgate.datasets.schemas import ColumnProfile, Dataset, UploadOptions
from creditgate.datasets.tables import datasets
from creditgate.datasets.tracing import Origin, describe_origin, load_ids, staged_ids, trace_rows
from creditgate.files.raw_table import Declaration
from creditgate.files.reader import Conversion, convert_table
from creditgate.files.spill import groups_of_columns
from creditgate.files.writer import write_table

Check = Callable[[sa.Connection], None]
"""Raises an error if a table may no longer be stored, because an erasure has come since its rows were read."""


def ingest(store: Store, actor: Actor, path: Path, options: UploadOptions) -> Dataset:
    """Read a file, and store its table as a dataset. It raises what `convert_table` raises."""
    with path.open("rb") as file:
        file_hash = hashlib.file_digest(file, "sha256").hexdigest()
    read_options = options.model_dump(exclude={"name"}, exclude_defaults=True)
    source = {"file_hash": file_hash, "options": read_options}
    with TemporaryDirectory(prefix="creditgate-") as folder:
        parquet_path = Path(folder, "table")
        conversion = convert_table(path, parquet_path, options, store.settings)
        return _store_parquet(store, actor, parquet_path, options.name, source, conversion)


def save(
    store: Store,
    actor: Actor,
    frame: pl.DataFrame,
    name: str | None,
    source: dict[str, Any],
    notes: list[str],
    *,
    percentage_columns: Collection[str] = (),
    origin: Origin | None = None,
    check: Check | None = None,
) -> Dataset:
    """Store a table that was made in Creditgate as a dataset.

    `source` says how it was made, and is part of its id. Its key "dataset_id" names the dataset that it was made from.
    That dataset's columns of percentages stay so, and `percentage_columns` names any others.

    A table that was made from the log needs its `origin`. One that was made from such a dataset inherits that. `check`
    is called in the transaction that adds the dataset, during which no erasure runs.
    """
    origin = origin or _origin_in_parent(store, frame, source)
    conversion = Conversion(
        notes, {*percentage_columns, *service.inherited_percentages(store, source)}, _inherited(store, source)
    )
    with TemporaryDirectory(prefix="creditgate-") as folder:
        parquet_path = Path(folder, "table")
        write_table(frame.lazy(), parquet_path, "parquet")
        return _store_parquet(store, actor, parquet_path, name, source, conversion, origin, check)


def _inherited(store: Store, source: dict[str, Any]) -> dict[str, Declaration]:
    """Give what was declared about the columns of the dataset that a table was made from, if it is stored."""
    if "dataset_id" in source:
        with suppress(NotFound):
            columns = service.get_dataset(store, source["dataset_id"]).columns
            return {column.name: Declaration(column.has_categories, column.missing_codes) for column in columns}
    return {}


def _origin_in_parent(store: Store, frame: pl.DataFrame, source: dict[str, Any]) -> Origin | None:
    """Trace a table's rows through the dataset that it was made from, if the decisions behind that are recorded."""
    if "dataset_id" not in source:
        return None
    with store.read() as connection:
        parent = find_copy(connection, source["dataset_id"])
    if parent is None or parent.decisions_blob_id is None:
        return None
    with unchanged(store, parent.id):
        parent_ids = load_ids(store, parent.decisions_blob_id)
        return Origin(parent.model, trace_rows(frame, load(store, parent.id), parent_ids))


def _store_parquet(
    store: Store,
    actor: Actor,
    path: Path,
    name: str | None,
    source: dict[str, Any],
    conversion: Conversion,
    origin: Origin | None = None,
    check: Check | None = None,
) -> Dataset:
    """Store a Parquet file as a dataset. If the same table from the same source is there already, return that."""
    table = pl.scan_parquet(path, glob=False)
    row_count = table.select(pl.len()).collect().item()
    columns = chain.from_iterable(groups_of_columns(table, row_count))
    with ThreadPoolExecutor(max_workers=1) as describer, path.open("rb") as file:
        description = describer.submit(describe, columns, conversion.percentage_columns)
        with (
            blobs.staged(store, file) as blob_id,  # It mostly waits for the database, while the table is described.
            nullcontext() if origin is None else staged_ids(store, origin.decision_ids) as ids_blob_id,
        ):
            content_hash, profiles = description.result()
            dataset = Dataset(
                id=_dataset_id(content_hash, source),
                name=name,
                content_hash=content_hash,
                source=source,
                rows=row_count,
                columns=tuple(_with_declaration(profile, conversion) for profile in profiles),
                notes=tuple(conversion.notes),
                created_at=now(),
                created_by=actor.name,
            )
            copy = None if origin is None else describe_origin(origin, dataset.id) | {"decisions_blob_id": ids_blob_id}
            dataset_id = _record(store, actor, dataset, blob_id, copy, check)
    return service.get_dataset(store, dataset_id)


def _with_declaration(profile: ColumnProfile, conversion: Conversion) -> ColumnProfile:
    declaration = conversion.declarations.get(profile.name, Declaration())
    return profile.model_copy(update=declaration._asdict())


def _record(
    store: Store, actor: Actor, dataset: Dataset, blob_id: str, copy: dict[str, Any] | None, check: Check | None
) -> str:
    """Add a dataset to the table of datasets, or delete its blob if it is there already. Return its id.

    `copy` is what `record_origin` takes.
    """
    with store.write() as connection:
        store.lock(connection, Lock.ERASURE, shared=True)
        if check is not None:
            check(connection)
        row = dataset.model_dump() | {"id": record_origin(connection, dataset, copy)}
        insert = store.insert_if_new(datasets).values(**row, blob_id=blob_id, position=new_id("at"))
        is_new = connection.execute(insert.returning(datasets.c.id)).first() is not None
        if not is_new:
            blobs.delete(connection, blob_id)
        audit.record(connection, actor, "dataset.created", row["id"], rows=dataset.rows, is_new=is_new)
    return str(row["id"])


def _dataset_id(content_hash: str, source: dict[str, Any]) -> str:
    identity = orjson.dumps([content_hash, source], option=orjson.OPT_SORT_KEYS)
    return f"ds_{hashlib.sha256(identity).hexdigest()[:ID_HEX_DIGITS]}"


@contextmanager
def scan(store: Store, dataset_id: str) -> Iterator[pl.LazyFrame]:
    """Open a dataset's rows without loading them. They can be read only inside the `with` block.

    Raises
    ------
    InputError
        If all of them have been erased.
    """
    while True:
        blob_id = service.blob_of(store, dataset_id)
        with blobs.as_file(store, blob_id) as path:
            if service.blob_of(store, dataset_id) != blob_id:  # An erasure has replaced the file that was copied.
                continue
            table = pl.scan_parquet(path, glob=False)
            service.require_rows(dataset_id, table.select(pl.len()).collect().item())
            yield table
            return


def load(store: Store, dataset_id: str) -> pl.DataFrame:
    """Load all of a dataset's rows into memory."""
    with scan(store, dataset_id) as rows:
        return rows.collect()


def write_csv(store: Store, blob_id: str, path: Path) -> None:
    """Write a stored Parquet file out as CSV."""
    with blobs.as_file(store, blob_id) as parquet_path:
        write_table(pl.scan_parquet(parquet_path, glob=False), path, "csv")
