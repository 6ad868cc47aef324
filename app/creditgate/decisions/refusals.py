"""Counting the requests that a declared range refuses. They are no decisions, so the log has no trace of them.

No refusal waits for the store. Each process writes its counts just afterwards, in a transaction of their own, and drops
them if that fails. So an outage or a crash can make a stored count too low, and nothing makes it too high.
"""

import asyncio
import logging
from typing import Any

import sqlalchemy as sa

from creditgate.core.clock import new_id, now
from creditgate.core.metrics import RANGE_REFUSALS
from creditgate.core.store import Store, outage_fields
from creditgate.decisions.schemas import Period
from creditgate.decisions.tables import range_refusals

_PAUSE_SECONDS = 0.2  # After each write, so that a flood of refusals leaves SQLite's one write lock to the decisions.
_log = logging.getLogger(__name__)


class RefusalCounter:
    """The refusals of one serving process that are not stored yet. Use it on the event loop only."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._rows: dict[tuple[str, str], dict[str, Any]] = {}
        self._writing: asyncio.Task[None] | None = None

    def add(self, model: str, feature: str) -> None:
        """Count one refused request, under the feature's name as the model spells it."""
        RANGE_REFUSALS.labels(model, feature).inc()
        row = self._rows.get((model, feature))
        if row is None:
            row = {"id": new_id("ref"), "created_at": now(), "model": model, "feature": feature, "requests": 0}
            self._rows[model, feature] = row
        row["requests"] += 1
        if self._writing is None or self._writing.done():
            self._writing = asyncio.create_task(self._write_all())

    async def close(self) -> None:
        """Wait until all counts are stored or dropped."""
        if self._writing is not None:
            await self._writing

    async def _write_all(self) -> None:
        while self._rows:
            rows = list(self._rows.values())
            self._rows = {}
            await asyncio.to_thread(self._write, rows)
            await asyncio.sleep(_PAUSE_SECONDS)

    def _write(self, rows: list[dict[str, Any]]) -> None:
        try:
            with self._store.write() as connection:
                connection.execute(range_refusals.insert(), rows)
        except sa.exc.SQLAlchemyError as error:
            fields = {"requests": sum(row["requests"] for row in rows), **outage_fields(error)}
            _log.warning("Refusals could not be counted", extra={"fields": fields})


def refusals_by_feature(store: Store, model: str, period: Period) -> dict[str, int]:
    """Add up the requests to a model that were refused in a period. The feature with the most comes first."""
    requests = sa.func.sum(range_refusals.c.requests)
    query = sa.select(range_refusals.c.feature, requests).where(range_refusals.c.model == model)
    if period.since is not None:
        query = query.where(range_refusals.c.created_at >= period.since)
    if period.until is not None:
        query = query.where(range_refusals.c.created_at < period.until)
    query = query.group_by(range_refusals.c.feature).order_by(requests.desc(), range_refusals.c.feature)
    with store.read() as connection:
        return {feature: int(count) for feature, count in connection.execute(query)}
