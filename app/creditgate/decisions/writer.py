"""Writing a group of requests to the decision log, in one ordinary transaction."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any, TypedDict

import sqlalchemy as sa

from creditgate.core.inserts import insert_rows
from creditgate.core.store import Store
from creditgate.decisions.idempotency import Claim
from creditgate.decisions.tables import decisions, idempotency_keys, review_queue

_ROWS_PER_PART = 200  # Drivers keep statements for reuse, so longer ones would hold much memory.


class DecisionRow(TypedDict):
    """A row of the table `decisions`."""

    id: str
    created_at: datetime
    created_by: str
    model: str
    release: int
    application_id: str | None
    pd: float
    decision: str
    features: str
    answer: str


@dataclass(slots=True, eq=False)
class Entry:
    """The decisions of one request, which are stored all or none, and its key if it has one."""

    rows: list[DecisionRow]
    claim: Claim | None = None


class Writer:
    """Writes groups on one connection, for one thread. Any error returns the connection to the pool."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._connection: sa.Connection | None = None

    def write(self, entries: Sequence[Entry], on_progress: Callable[[], object] = lambda: None) -> set[Entry]:
        """Commit the entries' decisions, keys and review cases, and return the entries that were written.

        An entry is left out if its key is taken, in the store or by an earlier entry of the group.
        On any error the transaction is rolled back, and the error is raised.
        `on_progress` is called between the parts of a long group.
        """
        connection = self._connection = self._connection or self._store.read()
        try:
            with self._store.transaction(connection):
                key_holders = _claim_keys(self._store, connection, entries)
                written = [entry for entry in entries if entry.claim is None or entry in key_holders]
                _insert_decisions(connection, [row for entry in written for row in entry.rows], on_progress)
        except BaseException:
            self.close()
            raise
        return set(written)

    def close(self) -> None:
        """Return the connection to the pool, which rolls back whatever is open. A later write takes another."""
        connection, self._connection = self._connection, None
        if connection is not None:
            connection.close()


def _insert_decisions(connection: sa.Connection, rows: list[DecisionRow], on_progress: Callable[[], object]) -> None:
    for start in range(0, len(rows), _ROWS_PER_PART):
        if start > 0:
            on_progress()
        part = rows[start : start + _ROWS_PER_PART]
        cases = [_review_case(row) for row in part if row["decision"] != "accept"]
        insert_rows(connection, decisions, part)
        insert_rows(connection, review_queue, cases)


def _claim_keys(store: Store, connection: sa.Connection, entries: Sequence[Entry]) -> set[Entry]:
    """Insert the keys that are free, and return the entries that got theirs."""
    claimants: dict[str, Entry] = {}
    keys = []
    for entry in entries:
        if entry.claim is not None and entry.claim.digest not in claimants:
            claimants[entry.claim.digest] = entry
            keys.append(_key_row(entry.claim, entry.rows))
    if not keys:
        return set()
    keys.sort(key=lambda key: key["digest"])  # Replicas that claim in one order cannot deadlock.
    insert = store.insert_if_new(idempotency_keys).returning(idempotency_keys.c.digest)
    return {claimants[digest] for digest in connection.scalars(insert, keys)}


def _key_row(claim: Claim, rows: list[DecisionRow]) -> dict[str, Any]:
    return {
        "digest": claim.digest,
        "decision_ids": " ".join(row["id"] for row in rows),
        "is_batch": claim.is_batch,
        "kept_decision_id": rows[-1]["id"],  # Retention erases it last.
    }


def _review_case(row: DecisionRow) -> dict[str, str | float]:
    return {"decision_id": row["id"], "model": row["model"], "decision": row["decision"], "pd": row["pd"]}
