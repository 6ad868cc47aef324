"""Work on a dataset's rows. It needs polars, so it runs outside the serving process."""

import hashlib
from collections.abc import Collection, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from itertools import chain
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import orjson
import polars as pl

from creditgate.audit import service as audit
from creditgate.core import blobs
from creditgate.core.actors import Actor
from creditgate.core.clock import new_id, now
from creditgate.core.errors import NotFound
from creditgate.core.store import Store
from creditgate.datasets import service
from creditgate.datasets.profile import describe
from creditgate.datasets.schemas import ColumnProfile, Dataset, UploadOptions
from creditgate.datasets.tables import datasets
from creditgate.files.raw_table import Declaration
from creditgate.files.reader import Conversion, convert_table
from creditgate.files.spill import groups_of_columns
from creditgate.files.writer import write_table

_ID_HEX_DIGITS = 24  # Stored ids have this length, so the same file would get another id if it changed.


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
) -> Dataset:
    """Store a table that was made in Creditgate as a dataset.

    `source` says how it was made, and is part of its id. Its key "dataset_id" names the dataset that it was made from.
    That dataset's columns of percentages stay so, and `percentage_columns` names any others.
    """
    conversion = Conversion(
        notes, {*percentage_columns, *service.inherited_percentages(store, source)}, _inherited(store, source)
    )
    with TemporaryDirectory(prefix="creditgate-") as folder:
        parquet_path = Path(folder, "table")
        write_table(frame.lazy(), parquet_path, "parquet")
        return _store_parquet(store, actor, parquet_path, name, source, conversion)


def _inherited(store: Store, source: dict[str, Any]) -> dict[str, Declaration]:
    """Give what was declared about the columns of the dataset that a table was made from, if it is stored."""
    if "dataset_id" in source:
        with suppress(NotFound):
            columns = service.get_dataset(store, source["dataset_id"]).columns
            return {column.name: Declaration(column.has_categories, column.missing_codes) for column in columns}
    return {}


def _store_parquet(
    store: Store, actor: Actor, path: Path, name: str | None, source: dict[str, Any], conversion: Conversion
) -> Dataset:
    """Store a Parquet file as a dataset. If the same table from the same source is there already, return that."""
    table = pl.scan_parquet(path, glob=False)
    row_count = table.select(pl.len()).collect().item()
    columns = chain.from_iterable(groups_of_columns(table, row_count))
    with ThreadPoolExecutor(max_workers=1) as describer, path.open("rb") as file:
        description = describer.submit(describe, columns, conversion.percentage_columns)
        with blobs.staged(store, file) as blob_id:  # It mostly waits for the database, while the table is described.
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
            _record(store, actor, dataset, blob_id)
    return service.get_dataset(store, dataset.id)


def _with_declaration(profile: ColumnProfile, conversion: Conversion) -> ColumnProfile:
    declaration = conversion.declarations.get(profile.name, Declaration())
    return profile.model_copy(update=declaration._asdict())


def _record(store: Store, actor: Actor, dataset: Dataset, blob_id: str) -> None:
    """Add a dataset to the table of datasets, or delete its blob if it is there already."""
    with store.write() as connection:
        insert = store.insert_if_new(datasets).values(**dataset.model_dump(), blob_id=blob_id, position=new_id("at"))
        is_new = connection.execute(insert.returning(datasets.c.id)).first() is not None
        if not is_new:
            blobs.delete(connection, blob_id)
        audit.record(connection, actor, "dataset.created", dataset.id, rows=dataset.rows, is_new=is_new)


def _dataset_id(content_hash: str, source: dict[str, Any]) -> str:
    identity = orjson.dumps([content_hash, source], option=orjson.OPT_SORT_KEYS)
    return f"ds_{hashlib.sha256(identity).hexdigest()[:_ID_HEX_DIGITS]}"


@contextmanager
def scan(store: Store, dataset_id: str) -> Iterator[pl.LazyFrame]:
    """Open a dataset's rows without loading them. They can be read only inside the `with` block."""
    with blobs.as_file(store, service.blob_of(store, dataset_id)) as path:
        yield pl.scan_parquet(path, glob=False)


def load(store: Store, dataset_id: str) -> pl.DataFrame:
    """Load all of a dataset's rows into memory."""
    with scan(store, dataset_id) as rows:
        return rows.collect()


def write_csv(store: Store, blob_id: str, path: Path) -> None:
    """Write a stored Parquet file out as CSV."""
    with blobs.as_file(store, blob_id) as parquet_path:
        write_table(pl.scan_parquet(parquet_path, glob=False), path, "csv")
