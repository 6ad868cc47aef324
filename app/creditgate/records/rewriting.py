"""Removing the rows of erased decisions from the copies that `copies` has marked. This module loads polars.

A copy's new files are stored beside the old ones, a part at a time. One short transaction puts them in their place, and
the old files are then deleted a part at a time. Which rows must go is read from the log, so the work can be repeated
after a crash, and two processes can do it at once.
"""

import logging
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager
from itertools import chain
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np
import orjson
import polars as pl
import sqlalchemy as sa

from creditgate.audit import service as audit
from creditgate.core import blobs
from creditgate.core.actors import Actor
from creditgate.core.errors import NotFound
from creditgate.core.store import Lock, Store
from creditgate.datasets import service as dataset_service
from creditgate.datasets.origins import LogCopy, find_copy
from creditgate.datasets.profile import describe
from creditgate.datasets.schemas import Dataset
from creditgate.datasets.tables import datasets, log_copies
from creditgate.datasets.tracing import extent_of, load_ids, staged_ids
from creditgate.decisions.service import ROWS_PER_READ
from creditgate.decisions.tables import ERASED, decisions
from creditgate.files.spill import groups_of_columns
from creditgate.files.writer import write_table
from creditgate.inspections.tables import inspections
from creditgate.jobs.lease import Lease, LeaseLost
from creditgate.jobs.service import restart_jobs, withhold_errors
from creditgate.records import dependents
from creditgate.records.copies import pending_ids, read_copies
from creditgate.records.matching import match_rows
from creditgate.records.quotations import lost_quotations, remove_quotations
from creditgate_models.common.arrays import Ints, Mask
from creditgate_models.common.messages import count_of

_PAIRING_JOBS = ("adjustment", "challenge", "monitoring", "trial")  # They may read a dataset that they do not name.

_log = logging.getLogger(__name__)


class _Overtaken(Exception):
    """A copy, or what was made from it, changed while its new files were written."""


class _Work(NamedTuple):
    """Who is rewriting, and where."""

    store: Store
    actor: Actor
    lease: Lease | None = None
    """The lease of the job that does it, if a job does."""

    @property
    def owner(self) -> str | None:
        """Whose the new files are until they are in place, as `blobs.staged` takes it."""
        return None if self.lease is None else self.lease.token


def rewrite_pending(lease: Lease, actor: Actor) -> None:
    """Rewrite copies until none is pending. If one cannot be, its error is raised after the others are done."""
    errors: dict[str, Exception] = {}
    while copy_ids := [copy_id for copy_id in pending_ids(lease.store) if copy_id not in errors]:
        lease.progress(0.5, "Erasing rows from datasets")
        try:
            _rewrite(_Work(lease.store, actor, lease), copy_ids[0])
        except LeaseLost:
            raise
        except Exception as error:
            _log.warning("Could not erase rows", extra={"fields": {"id": copy_ids[0], "error": type(error).__name__}})
            errors[copy_ids[0]] = error
    if errors:
        raise next(iter(errors.values()))


def rewrite_copies(store: Store, actor: Actor, copy_ids: Collection[str]) -> None:
    """Rewrite these copies, if they are pending."""
    for copy_id in copy_ids:
        _rewrite(_Work(store, actor), copy_id)


def _rewrite(work: _Work, copy_id: str) -> None:
    """Apply to a copy all the erasures that have marked it so far, and delete its old files."""
    store = work.store
    copy = read_copies(store, [copy_id])[copy_id]
    wanted = copy.erasures
    while copy.erasures_applied < wanted:
        with store.read() as connection:
            files = dependents.files_of(connection, copy)
        try:
            if copy.kind == "challenge":
                _rewrite_challenge(work, copy, files)
            else:
                _rewrite_dataset(work, copy, files)
        except (_Overtaken, NotFound, pl.exceptions.PolarsError):
            # A file that another process has just replaced or deleted reads as a damaged one.
            with store.read() as connection:
                if _is_as_read(connection, copy, files):
                    raise
        copy = read_copies(store, [copy_id])[copy_id]
    _delete_replaced_blobs(store, copy)


def _rewrite_dataset(work: _Work, copy: LogCopy, files: list[dependents.File]) -> None:
    store = work.store
    try:
        dataset = dataset_service.get_dataset(store, copy.id)
    except NotFound:
        _delete_scorings(work, copy, files)
        return
    with ExitStack() as stack:
        table = stack.enter_context(_opened(store, dataset_service.blob_of(store, dataset.id)))
        if copy.decisions_blob_id is None:
            decision_ids = match_rows(store, copy.model, dataset, table)
        else:
            decision_ids = load_ids(store, copy.decisions_blob_id)
        is_erased = _are_erased(store, decision_ids)
        erased_rows = np.flatnonzero(is_erased) + 1
        kept_ids = decision_ids.filter(~is_erased)
        record = extent_of(kept_ids)
        if len(erased_rows) or copy.decisions_blob_id is None:
            record["decisions_blob_id"] = stack.enter_context(staged_ids(store, kept_ids, work.owner))
        if not len(erased_rows):
            with _replacing(work, copy, files, record):
                return

        path, blob_id = stack.enter_context(_staged(work, _without_rows(table, erased_rows)))
        description = _describe_again(dataset, path, len(erased_rows))
        quotations = lost_quotations(table, is_erased)
        new_blob_ids = []
        for file in files:
            with _opened(store, file.blob_id) as rows:
                new_blob_ids.append(stack.enter_context(_staged(work, _renumbered(rows, erased_rows)))[1])

        with _replacing(work, copy, files, record, erased_count=len(erased_rows)) as (connection, replaced):
            is_this = datasets.c.id == dataset.id
            replaced.append(connection.execute(sa.select(datasets.c.blob_id).where(is_this)).scalar_one())
            connection.execute(datasets.update().where(is_this).values(blob_id=blob_id, **description))
            connection.execute(inspections.delete().where(inspections.c.dataset_id == dataset.id))
            dependents.note_erased_rows(connection, dataset.id, len(erased_rows))
            remove_quotations(connection, dataset.id, quotations)
            for file, new_blob_id in zip(files, new_blob_ids, strict=True):
                dependents.replace_file(connection, file, new_blob_id)
                replaced.append(file.blob_id)


def _delete_scorings(work: _Work, copy: LogCopy, files: list[dependents.File]) -> None:
    """Delete the files that were scored from a deleted dataset, since nothing says any longer whose their rows are."""
    record = {"first_decision_id": None, "last_decision_id": None}
    with _replacing(work, copy, files, record, is_deleted=True) as (connection, replaced):
        for file in files:
            dependents.delete_file(connection, work.actor, file)
            replaced.append(file.blob_id)


def _rewrite_challenge(work: _Work, copy: LogCopy, files: list[dependents.File]) -> None:
    with ExitStack() as stack:
        decision_ids = pl.Series(dtype=pl.String)
        if files:  # An admin may have deleted it.
            table = stack.enter_context(_opened(work.store, files[0].blob_id))
            decision_ids = table.select("decision_id").collect().to_series()
        is_erased = _are_erased(work.store, decision_ids)
        erased_rows = np.flatnonzero(is_erased) + 1
        record = extent_of(decision_ids.filter(~is_erased))
        if not len(erased_rows):
            with _replacing(work, copy, files, record):
                return
        _, blob_id = stack.enter_context(_staged(work, _without_rows(table, erased_rows)))
        with _replacing(work, copy, files, record, erased_count=len(erased_rows)) as (connection, replaced):
            dependents.replace_file(connection, files[0], blob_id)
            replaced.append(files[0].blob_id)


@contextmanager
def _replacing(
    work: _Work,
    copy: LogCopy,
    files: list[dependents.File],
    record: dict[str, Any],
    *,
    erased_count: int = 0,
    is_deleted: bool = False,
) -> Iterator[tuple[sa.Connection, list[str]]]:
    """Open the transaction that puts a copy's new files in place, and that gives its row the values in `record`.

    Yield it with a list, to which the block adds the ids of the blobs that it replaces.

    Raises
    ------
    _Overtaken
        If the copy or its files are no longer as they were read.
    """
    with work.store.write() as connection:
        work.store.lock(connection, Lock.ERASURE)
        if work.lease is not None:  # Without it, the new files may be swept away at any moment.
            work.lease.confirm(connection)
        if erased_count or is_deleted:
            _stop_readers(connection, copy)
        if not _is_as_read(connection, copy, files):
            raise _Overtaken
        current = find_copy(connection, copy.id)
        assert current is not None  # A copy's row is never deleted.
        replaced = list(current.replaced_blobs or ())
        if "decisions_blob_id" in record and copy.decisions_blob_id is not None:
            replaced.append(copy.decisions_blob_id)
        yield connection, replaced
        record = record | {"erasures_applied": copy.erasures, "replaced_blobs": replaced or None}
        if erased_count:
            record |= {"erased_rows": copy.erased_rows + erased_count, "fingerprint": None}
            audit.record(connection, work.actor, f"{copy.kind}.rows_erased", copy.id, rows=erased_count)
        connection.execute(log_copies.update().where(log_copies.c.id == copy.id).values(record))


def _stop_readers(connection: sa.Connection, copy: LogCopy) -> None:
    """Start again the jobs that may have read a dataset's old rows, and withhold the errors that may quote them."""
    if copy.kind != "dataset":
        return
    models = {model for model, _ in dependents.versions_of(connection, [copy.id])}

    def names_it(_kind: str, request: dict[str, Any]) -> bool:
        return copy.id.encode() in orjson.dumps(request)

    def may_read_it(kind: str, request: dict[str, Any]) -> bool:
        uses_its_versions = kind in _PAIRING_JOBS and bool(models & {request.get("model"), request.get("champion")})
        return uses_its_versions or names_it(kind, request)

    restart_jobs(connection, may_read_it)
    withhold_errors(connection, names_it)


def _is_as_read(connection: sa.Connection, copy: LogCopy, files: list[dependents.File]) -> bool:
    """Tell whether a copy has been neither rewritten nor deleted since it was read, and has the same files."""
    current = find_copy(connection, copy.id)
    fields = ("erasures_applied", "decisions_blob_id", "rows")
    is_same = all(getattr(current, field) == getattr(copy, field) for field in fields)
    return is_same and dependents.files_of(connection, copy) == files


def _delete_replaced_blobs(store: Store, copy: LogCopy) -> None:
    if not copy.replaced_blobs:
        return
    for blob_id in copy.replaced_blobs:
        blobs.discard(store, blob_id)
    is_this = log_copies.c.id == copy.id
    with store.write() as connection:
        listed = connection.scalar(sa.select(log_copies.c.replaced_blobs).where(is_this).with_for_update())
        remaining = [blob_id for blob_id in listed or () if blob_id not in copy.replaced_blobs]
        connection.execute(log_copies.update().where(is_this).values(replaced_blobs=remaining or None))


def _are_erased(store: Store, decision_ids: pl.Series) -> Mask:
    """Tell for each row whether its decision has been erased. So has that of a row for which none was found."""
    in_order = decision_ids.drop_nulls().unique().sort()
    erased_ids: list[str] = []
    for start in range(0, len(in_order), ROWS_PER_READ):
        is_listed = decisions.c.id.in_(in_order.slice(start, ROWS_PER_READ).to_list())
        with store.read() as connection:
            erased_ids += connection.scalars(sa.select(decisions.c.id).where(is_listed, decisions.c.features == ERASED))
    return decision_ids.is_in(erased_ids).fill_null(value=True).to_numpy()


def _describe_again(dataset: Dataset, path: Path, erased_count: int) -> dict[str, Any]:
    """Give the columns of a dataset's row that tell of its values, from its new file."""
    row_count = dataset.rows - erased_count
    erased_rows = dataset.erased_rows + erased_count
    columns = chain.from_iterable(groups_of_columns(pl.scan_parquet(path, glob=False), row_count))
    content_hash, profiles = describe(columns, dataset.percentage_columns)
    return {
        "rows": row_count,
        "erased_rows": erased_rows,
        "content_hash": content_hash,
        "columns": [
            new.model_copy(update=old.model_dump(include={"has_categories", "missing_codes"})).model_dump()
            for old, new in zip(dataset.columns, profiles, strict=True)
        ],
        # The earlier notes go, since they can quote a value.
        "notes": [f"Erased since it was made from the decision log: {count_of(erased_rows, 'row')}."],
    }


def _without_rows(table: pl.LazyFrame, rows: Ints) -> pl.LazyFrame:
    """Leave out the rows with these numbers, which count from 1."""
    number = " (row)"  # The reader of files trims every column's name, so no dataset has this one.
    return table.with_row_index(number, offset=1).filter(~pl.col(number).is_in(rows.tolist())).drop(number)


def _renumbered(table: pl.LazyFrame, erased_rows: Ints) -> pl.LazyFrame:
    """Make a table whose column `row` refers to a dataset's rows follow that dataset's loss of some."""

    def new_numbers(numbers: pl.Series) -> pl.Series:
        return numbers - pl.Series(np.searchsorted(erased_rows, numbers.to_numpy()))

    row = pl.col("row").cast(pl.Int64)
    kept = table.filter(~row.is_in(erased_rows.tolist()))
    return kept.with_columns(row.map_batches(new_numbers, pl.Int64, is_elementwise=True))


@contextmanager
def _opened(store: Store, blob_id: str) -> Iterator[pl.LazyFrame]:
    with blobs.as_file(store, blob_id) as path:
        yield pl.scan_parquet(path, glob=False)


@contextmanager
def _staged(work: _Work, table: pl.LazyFrame) -> Iterator[tuple[Path, str]]:
    """Store a table as `blobs.staged` does. Yield its Parquet file and its blob's id."""
    with TemporaryDirectory(prefix="creditgate-") as folder:
        path = Path(folder, "table")
        write_table(table, path, "parquet")
        with path.open("rb") as file, blobs.staged(work.store, file, work.owner) as blob_id:
            yield path, blob_id
