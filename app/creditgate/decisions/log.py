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
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import sqlalchemy as sa

from creditgate.core.errors import Unavailable
from creditgate.core.metrics import COMMIT_SECONDS, WAITING_DECISIONS
from creditgate.core.store import UNREACHABLE, Store, unavailable
from creditgate.decisions.intake import Intake, Row

_TICK_SECONDS = 0.25
_TICKS_TO_FORGET = 4  # With no caller to try again, a failure counts for this long.
_log = logging.getLogger(__name__)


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
        self._intake: Intake | None = None
        self._thread = threading.Thread(target=self._run, name="decision-log", daemon=True)
        self._thread.start()

    def append(self, rows: list[Row], claim: Claim | None) -> asyncio.Future[bool]:
        """Resolves once all rows are durable; or to False, with none written, if the claim was taken."""
        if self.is_failing and self._waiting:
            raise unavailable()
        if self._waiting >= self._most_waiting:
            raise Unavailable("overloaded", "Too many decisions are waiting to be logged. Try again shortly.")
        self._waiting += len(rows)
        if claim is not None:
            rows = [Row(*rows[0][:-3], *claim, " ".join(row.id for row in rows)), *rows[1:]]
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
        """The first entry to use a key gets it, unless the store has it already."""
        claimed = {entry.claim.digest: entry for entry in reversed(entries) if entry.claim}
        while True:
            intake = self._intake = self._intake or Intake(self._store)
            # In order of key, so that replicas cannot deadlock on each other's claims.
            winners = [claimed[digest] for digest in sorted(claimed)] + [entry for entry in entries if not entry.claim]
            try:
                intake.write([row for entry in winners for row in entry.rows])
                break
            except sa.exc.IntegrityError:
                if not (taken := intake.taken(claimed)):
                    raise
                claimed = {digest: entry for digest, entry in claimed.items() if digest not in taken}
        for entry in winners:
            entry.outcome = True

    def _disconnect(self) -> None:
        intake, self._intake = self._intake, None
        if intake is not None:
            with suppress(*UNREACHABLE):
                intake.close()
