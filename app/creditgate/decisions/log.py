"""The decision log's writer: one thread per process, which commits whatever is waiting, together.

A commit costs about the same for one row as for a hundred, so under load the cost of durability
is shared. No caller is answered before the commit that holds its rows.

If the thread gets nowhere for `store_timeout_seconds`, all who wait are refused. After any failure, callers are let
through one at a time until a commit succeeds, so the others get their refusal at once.
"""

import asyncio
import logging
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
from creditgate.core.metrics import COMMIT_SECONDS, WAITING_DECISIONS
from creditgate.core.store import UNREACHABLE, Store, unavailable
from creditgate.decisions.tables import decisions, idempotency_keys, review_queue

_ROWS_PER_STATEMENT = 200
_TICK_SECONDS = 0.25
_TICKS_TO_FORGET = 4  # With no caller to try again, a failure counts for this long.
_log = logging.getLogger(__name__)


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
    is_refused: bool = False


class DecisionLog:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._loop = asyncio.get_running_loop()
        self._queue: queue.SimpleQueue[_Entry | None] = queue.SimpleQueue()
        self._waiting = 0
        self._most_waiting = store.settings.max_waiting_decisions
        self.is_failing = False
        """Whether the last commit, a moment ago, failed for want of the store."""
        self._in_hand: list[_Entry] = []
        self._has_moved = False
        self._still_ticks = 0
        self._watch = self._loop.call_later(_TICK_SECONDS, self._tick)
        self._connection: sa.Connection | None = None
        self._thread = threading.Thread(target=self._run, name="decision-log", daemon=True)
        self._thread.start()

    def append(self, rows: list[Row], claim: Claim | None) -> asyncio.Future[bool]:
        """Resolves once all rows are durable; or to False, with none written, if the claim was taken."""
        if self.is_failing and self._waiting:
            raise unavailable()
        if self._waiting >= self._most_waiting:
            raise Unavailable("overloaded", "Too many decisions are waiting to be logged. Try again shortly.")
        self._waiting += len(rows)
        entry = _Entry(rows, claim, self._loop.create_future())
        self._queue.put(entry)
        return entry.done

    async def close(self) -> None:
        """Commit what is waiting, and stop."""
        self._watch.cancel()
        self._queue.put(None)
        await asyncio.to_thread(self._thread.join, self._store.settings.store_timeout_seconds)

    def _tick(self) -> None:
        """Ticks are counted, not seconds, so that a pause of this whole process is not blamed on the store."""
        self._watch = self._loop.call_later(_TICK_SECONDS, self._tick)
        WAITING_DECISIONS.set(self._waiting)
        self._still_ticks = 0 if self._has_moved else self._still_ticks + 1
        self._has_moved = False
        if not self._in_hand:
            self.is_failing &= self._still_ticks < _TICKS_TO_FORGET
        elif self._still_ticks * _TICK_SECONDS >= self._store.settings.store_timeout_seconds:
            self.is_failing = True
            queued = [entry for entry in self._drain() if entry is not None]
            self._waiting -= sum(len(entry.rows) for entry in queued)
            for entry in (*self._in_hand, *queued):
                entry.is_refused = True
                if not entry.done.done():
                    entry.done.set_exception(unavailable())

    def _drain(self) -> list[_Entry | None]:
        taken = []
        with suppress(queue.Empty):
            for _ in range(self._queue.qsize()):
                taken.append(self._queue.get_nowait())
        return taken

    def _take(self) -> list[_Entry | None]:
        try:
            first = self._queue.get(timeout=_TICK_SECONDS)
        except queue.Empty:
            self._disconnect()  # Back in the pool, it is replaced if the database restarts meanwhile.
            first = self._queue.get()
        return [first, *self._drain()]

    def _run(self) -> None:
        while True:
            taken = self._take()
            if entries := [entry for entry in taken if entry is not None]:
                self._has_moved, self._in_hand = True, entries
                self._commit(entries)
                self._has_moved, self._in_hand = True, []
                self._loop.call_soon_threadsafe(self._settle, entries)
            if len(entries) < len(taken):
                self._disconnect()
                return

    def _settle(self, entries: list[_Entry]) -> None:
        self.is_failing = isinstance(entries[-1].outcome, Unavailable)
        for entry in entries:
            self._waiting -= len(entry.rows)
            if entry.done.done():
                continue
            if isinstance(entry.outcome, Exception):
                entry.done.set_exception(unavailable() if isinstance(entry.outcome, Unavailable) else entry.outcome)
            else:
                entry.done.set_result(entry.outcome)

    def _commit(self, entries: list[_Entry]) -> None:
        try:
            with COMMIT_SECONDS.time():
                self._write(entries)
        except (Unavailable, *UNREACHABLE) as error:
            self._disconnect()
            if not self.is_failing:
                cause = type(getattr(error, "orig", error)).__name__
                _log.warning("Decisions cannot be logged", extra={"fields": {"error": cause}})
            refusal = unavailable()
            for entry in entries:
                entry.outcome = refusal
        except Exception as error:
            self._disconnect()
            if len(entries) == 1:
                entries[0].outcome = error
                return
            for entry in entries:  # One bad entry must not fail the others.
                self._commit([entry])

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
            if entries[0].is_refused:  # Their callers have gone, so roll back.
                raise unavailable()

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
            self._has_moved = True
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
