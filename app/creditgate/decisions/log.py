"""The decision log's writer: one thread per process, which commits whatever is waiting, together.

A commit costs about the same for one row as for a hundred, so under load the cost of durability
is shared. No caller is answered before the commit that holds its rows.
"""

import asyncio
import queue
import threading
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from itertools import chain
from typing import Any, NamedTuple

import sqlalchemy as sa

from creditgate.core.errors import Unavailable
from creditgate.core.metrics import COMMIT_SECONDS
from creditgate.core.store import UNREACHABLE, Store
from creditgate.decisions.tables import decisions, idempotency_keys, review_queue

_ROWS_PER_STATEMENT = 200


class Row(NamedTuple):
    """In the order of the table's columns."""

    id: str
    created_at: str
    created_by: str
    model: str
    release: int
    application_id: str | None
    pd: float
    decision: str
    features: str
    answer: str


class Claim(NamedTuple):
    """An Idempotency-Key, with the request that used it."""

    digest: str
    request_hash: str


@dataclass(slots=True)
class _Entry:
    rows: list[Row]
    claim: Claim | None
    done: asyncio.Future[bool]
    outcome: bool | Exception = False


class DecisionLog:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._loop = asyncio.get_running_loop()
        self._queue: queue.SimpleQueue[_Entry | None] = queue.SimpleQueue()
        self._waiting = 0
        self._connection: sa.Connection | None = None
        self._thread = threading.Thread(target=self._run, name="decision-log", daemon=True)
        self._thread.start()

    def append(self, rows: list[Row], claim: Claim | None) -> asyncio.Future[bool]:
        """Resolves once all rows are durable; or to False, with none written, if the claim was taken."""
        if self._waiting >= self._store.settings.max_waiting_decisions:
            raise Unavailable("overloaded", "Too many decisions are waiting to be logged. Try again shortly.")
        self._waiting += len(rows)
        entry = _Entry(rows, claim, self._loop.create_future())
        self._queue.put(entry)
        return entry.done

    async def close(self) -> None:
        """Commit what is waiting, and stop."""
        self._queue.put(None)
        await asyncio.to_thread(self._thread.join)

    def _run(self) -> None:
        while True:
            taken = [self._queue.get()]
            taken += [self._queue.get() for _ in range(self._queue.qsize())]
            if entries := [entry for entry in taken if entry is not None]:
                self._commit(entries)
                self._loop.call_soon_threadsafe(self._settle, entries)
            if len(entries) < len(taken):
                self._disconnect()
                return

    def _settle(self, entries: list[_Entry]) -> None:
        for entry in entries:
            self._waiting -= len(entry.rows)
            if entry.done.cancelled():
                continue
            if isinstance(entry.outcome, Exception):
                entry.done.set_exception(entry.outcome)
            else:
                entry.done.set_result(entry.outcome)

    def _commit(self, entries: list[_Entry]) -> None:
        try:
            with COMMIT_SECONDS.time():
                self._write(entries)
        except Exception as error:
            self._disconnect()
            if len(entries) > 1 and not isinstance(error, UNREACHABLE):
                for entry in entries:  # One bad entry must not fail the others.
                    self._commit([entry])
            else:
                for entry in entries:
                    entry.outcome = error

    def _write(self, entries: list[_Entry]) -> None:
        connection = self._connection = self._connection or self._store.read()
        with self._store.transaction(connection):
            self._settle_claims(connection, entries)
            rows = [row for entry in entries if entry.outcome for row in entry.rows]
            self._insert(connection, decisions, rows)
            self._insert(
                connection,
                review_queue,
                [(row.id, row.model, row.decision, row.pd) for row in rows if row.decision != "accept"],
            )

    def _settle_claims(self, connection: sa.Connection, entries: list[_Entry]) -> None:
        """The first entry to use a key gets it, unless the store has it already."""
        first = {entry.claim.digest: (entry, entry.claim) for entry in reversed(entries) if entry.claim}
        # In order of key, so that replicas cannot deadlock on each other's claims.
        rows = [(*claim, " ".join(row.id for row in entry.rows)) for _, (entry, claim) in sorted(first.items())]
        won = set(self._insert(connection, idempotency_keys, rows, " ON CONFLICT DO NOTHING RETURNING digest"))
        for entry in entries:
            entry.outcome = entry.claim is None or (entry.claim.digest in won and first[entry.claim.digest][0] is entry)

    def _insert(
        self, connection: sa.Connection, table: sa.Table, rows: Sequence[tuple[Any, ...]], returning: str = ""
    ) -> list[Any]:
        """Many rows per statement: with one each, this thread would queue for the interpreter lock per row."""
        returned: list[Any] = []
        for start in range(0, len(rows), _ROWS_PER_STATEMENT):
            part = rows[start : start + _ROWS_PER_STATEMENT]
            statement = _statement(table, len(part), "?" if self._store.is_sqlite else "%s") + returning
            result = connection.exec_driver_sql(statement, tuple(chain.from_iterable(part)))
            returned += result.scalars() if returning else ()
        return returned

    def _disconnect(self) -> None:
        connection, self._connection = self._connection, None
        if connection is not None:
            with suppress(*UNREACHABLE):
                connection.close()


@lru_cache(maxsize=512)
def _statement(table: sa.Table, rows: int, marker: str) -> str:
    columns = ", ".join(f'"{column.name}"' for column in table.c)
    values = f"({', '.join([marker] * len(table.c))})"
    return f"INSERT INTO {table.name} ({columns}) VALUES {', '.join([values] * rows)}"
