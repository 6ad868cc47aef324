"""Storing and dropping extracts. Erasure calls this in the serving process, so it knows nothing of their content.

An extract holds applicants' data, so none may outlive an erasure in its range. One that is stored goes in the erasure's
own transaction. One that is still being built is never stored, because the count of erasures has moved since its rows
were read.
"""

import hashlib
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Collection, Iterable
from typing import NamedTuple

import sqlalchemy as sa

from creditgate.core.clock import new_id
from creditgate.core.store import Lock, Store
from creditgate.monitoring.extract_tables import extract_erasures, extracts


class IdRange(NamedTuple):
    """The decisions of one model from one id to another, both included."""

    model: str
    first_id: str
    last_id: str


def find_extracts(connection: sa.Connection, ids: IdRange) -> dict[str, IdRange]:
    """Find the extracts that overlap a range, oldest first. Give the range of each, by its id."""
    query = (
        sa.select(*extracts.c["id", "first_decision_id", "last_decision_id"])
        .where(
            extracts.c.model == ids.model,
            extracts.c.first_decision_id <= ids.last_id,
            extracts.c.last_decision_id >= ids.first_id,
        )
        .order_by(extracts.c.first_decision_id)
    )
    return {
        row.id: IdRange(ids.model, row.first_decision_id, row.last_decision_id) for row in connection.execute(query)
    }


def load_extract(store: Store, extract_id: str, format_number: int) -> bytes | None:
    """Read an extract's Parquet file. Return None if it is gone, is damaged or has another format."""
    query = sa.select(*extracts.c["sha256", "parquet"]).where(
        extracts.c.id == extract_id, extracts.c.format == format_number
    )
    with store.read() as connection:
        row = connection.execute(query).first()
    if row is None or hashlib.sha256(row.parquet).hexdigest() != row.sha256:
        return None
    return bytes(row.parquet)


def save_extract(
    store: Store, ids: IdRange, parquet: bytes, *, format_number: int, erasures: int, replaces: Collection[str]
) -> None:
    """Store an extract, unless an erasure has come between, or another job has stored some of its range.

    Parameters
    ----------
    store : Store
        The store.
    ids : IdRange
        Its first and last decisions.
    parquet : bytes
        Its rows.
    format_number : int
        The number of the rows' form.
    erasures : int
        What `erasure_count` gave before any of those rows was read.
    replaces : collection of str
        The ids of the smaller extracts that it takes in. They are dropped if it is stored.
    """
    values = {
        "id": new_id("extract"),
        "model": ids.model,
        "first_decision_id": ids.first_id,
        "last_decision_id": ids.last_id,
        "format": format_number,
        "sha256": hashlib.sha256(parquet).hexdigest(),
        "parquet": parquet,
    }
    with store.write() as connection:
        store.lock(connection, Lock.ERASURE, shared=True)
        store.lock(connection, Lock.EXTRACTS)
        if erasure_count(connection, ids.model) != erasures:
            return
        if not set(find_extracts(connection, ids)).issubset(replaces):
            return
        _delete(connection, replaces)
        connection.execute(extracts.insert().values(values))


def drop_extract(store: Store, extract_id: str) -> None:
    """Drop an extract that cannot be used, if it is still there."""
    with store.write() as connection:
        _delete(connection, [extract_id])


def erasure_count(connection: sa.Connection, name: str) -> int:
    """Read a number that grows whenever decisions of a model are erased."""
    return connection.scalar(sa.select(extract_erasures.c.erasures).where(extract_erasures.c.model == name)) or 0


def forget_decisions(connection: sa.Connection, erased: Iterable[tuple[str, str]]) -> None:
    """Drop the extracts that hold decisions which are being erased, and keep any that is being built from the store.

    Parameters
    ----------
    connection : sqlalchemy.Connection
        The erasure's transaction, which holds `Lock.ERASURE` alone.
    erased : iterable of (str, str)
        The model's name and the id of each decision.
    """
    ids_by_model = defaultdict[str, list[str]](list)
    for name, decision_id in sorted(erased):
        ids_by_model[name].append(decision_id)
    for name, ids in ids_by_model.items():
        overlapping = find_extracts(connection, IdRange(name, ids[0], ids[-1]))
        _delete(connection, [key for key, held in overlapping.items() if _holds_any(held, ids)])
        raise_count = extract_erasures.update().values(erasures=extract_erasures.c.erasures + 1)
        if not connection.execute(raise_count.where(extract_erasures.c.model == name)).rowcount:
            connection.execute(extract_erasures.insert().values(model=name, erasures=1))


def _holds_any(held: IdRange, sorted_ids: list[str]) -> bool:
    position = bisect_left(sorted_ids, held.first_id)
    return position < len(sorted_ids) and sorted_ids[position] <= held.last_id


def _delete(connection: sa.Connection, extract_ids: Collection[str]) -> None:
    if extract_ids:
        connection.execute(extracts.delete().where(extracts.c.id.in_(extract_ids)))
