"""Where a dataset's rows came from in the decision log, and noticing that an erasure has removed some of them.

`creditgate.records` does the erasing. It starts again the jobs that it overtakes. Other work uses an `ErasureWatch`.
"""

import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import sqlalchemy as sa

from creditgate.core import blobs
from creditgate.core.errors import Conflict
from creditgate.core.store import Lock, Store
from creditgate.datasets.schemas import Dataset
from creditgate.datasets.tables import log_copies

ID_HEX_DIGITS = 24
"""The length of a dataset's id after its prefix. The same file would get another id if this changed."""

LogCopy = sa.Row[*tuple[Any, ...]]
"""A row of `log_copies`."""


def find_copy(connection: sa.Connection, copy_id: str) -> LogCopy | None:
    """Read what is recorded of a table's origin in the log. None if nothing is, as for an upload."""
    return connection.execute(sa.select(log_copies).where(log_copies.c.id == copy_id)).first()


def record_origin(connection: sa.Connection, dataset: Dataset, copy: dict[str, Any] | None) -> str:
    """Note that a new dataset comes from the log, if it does, and return the id that it is to have.

    Such a dataset gets a random id, since a hash of its content could confirm a guess at an erased row. If the same
    rows of the same decisions are stored already, it gets their id.

    Parameters
    ----------
    connection : sqlalchemy.Connection
        The transaction that adds the dataset, which shares `Lock.ERASURE`.
    dataset : Dataset
        The dataset, with the id that follows from its content and its source.
    copy : dict or None
        The columns of `log_copies` that follow from its decisions, or None if those are unknown.
    """
    parent = find_copy(connection, dataset.source.get("dataset_id", ""))
    if copy is not None:
        same_id = connection.scalar(sa.select(log_copies.c.id).where(log_copies.c.fingerprint == copy["fingerprint"]))
        if same_id is not None:
            blobs.delete(connection, copy["decisions_blob_id"])
            return str(same_id)
    elif parent is not None:
        copy = {name: getattr(parent, name) for name in ("model", "first_decision_id", "last_decision_id")}
        copy["rows"] = dataset.rows
    else:
        return dataset.id
    dataset_id = f"ds_{secrets.token_hex(ID_HEX_DIGITS // 2)}"
    # The job that is to rewrite the parent goes on until no copy is marked, so it rewrites this one too.
    is_marked = parent is not None and parent.erasures > parent.erasures_applied
    connection.execute(log_copies.insert().values(id=dataset_id, kind="dataset", erasures=int(is_marked), **copy))
    return dataset_id


def forget_rows(connection: sa.Connection, dataset_id: str) -> None:
    """Delete the list of the decisions behind a dataset that is being deleted.

    Their range stays, so that an erasure still finds the files that were scored from the dataset.
    """
    copy = find_copy(connection, dataset_id)
    if copy is not None and copy.decisions_blob_id is not None:
        blobs.delete(connection, copy.decisions_blob_id)
    update = log_copies.update().where(log_copies.c.id == dataset_id)
    connection.execute(update.values(decisions_blob_id=None, fingerprint=None, rows=0))


class ErasureWatch:
    """Tells whether datasets have lost rows since the watch was made. Make it before reading them."""

    def __init__(self, store: Store) -> None:
        self._store = store
        with store.read() as connection:
            self._counts_before = _erased_counts(connection)

    def check(self, connection: sa.Connection, *dataset_ids: str | None) -> None:
        """Raise `Conflict` if one of these datasets has lost rows. If not, none will until the transaction ends."""
        self._store.lock(connection, Lock.ERASURE, shared=True)
        counts = _erased_counts(connection)
        if any(counts.get(dataset_id) != self._counts_before.get(dataset_id) for dataset_id in dataset_ids):
            raise Conflict("dataset_changed", "Rows were erased from the dataset while it was read. Try again.")


@contextmanager
def unchanged(store: Store, dataset_id: str) -> Iterator[None]:
    """Raise `Conflict` if a dataset loses rows during the block, in place of any error that this caused there.

    Use it where rows are paired by their position with those of another file.
    """
    watch = ErasureWatch(store)
    try:
        yield
    finally:
        with store.read() as connection:
            watch.check(connection, dataset_id)


def _erased_counts(connection: sa.Connection) -> dict[str | None, int]:
    query = sa.select(*log_copies.c["id", "erased_rows"]).where(log_copies.c.erased_rows > 0)
    return {row.id: row.erased_rows for row in connection.execute(query)}
