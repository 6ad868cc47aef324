"""A copy in memory of a small part of the store, so that a decision needs no database read."""

import asyncio
import logging
from collections.abc import Callable
from typing import Generic, TypeVar

from creditgate.core.store import UNREACHABLE

POLL_SECONDS = 0.25

Key = TypeVar("Key")
Value = TypeVar("Value")
_log = logging.getLogger(__name__)


class Mirror(Generic[Key, Value]):
    """`load` receives the current entries, so that it can reuse them, and returns the new ones."""

    def __init__(self, load: Callable[[dict[Key, Value]], dict[Key, Value]]) -> None:
        self.entries: dict[Key, Value] = {}
        self._load = load
        self._turn = asyncio.Lock()
        self._started = 0
        self._error: Exception | None = None

    async def find(self, key: Key) -> Value | None:
        """Look again before saying no: another replica may just have added the entry."""
        if key not in self.entries:
            await self.refresh()
        return self.entries.get(key)

    async def refresh(self) -> None:
        """Catch up with all that was committed before this call. Callers that wait together share one read."""
        seen = self._started
        async with self._turn:
            if self._started == seen:
                self._started += 1
                try:
                    self.entries, self._error = await asyncio.to_thread(self._load, self.entries), None
                except UNREACHABLE as error:
                    self._error = error
            if self._error is not None:
                raise self._error.with_traceback(None)

    async def follow(self) -> None:
        """Refresh until cancelled. While the database is away, the last copy stands."""
        while True:
            await asyncio.sleep(POLL_SECONDS)
            try:
                await self.refresh()
            except UNREACHABLE:
                continue
            except Exception:
                _log.exception("Could not refresh from the store")
