"""Writes decisions, their idempotency keys and their places in the review queue with one statement.

One statement commits by itself. So on PostgreSQL a group of decisions takes one round trip, and on SQLite one call,
during which the interpreter is free to decide the next group.
"""

from collections.abc import Iterable, Sequence
from functools import lru_cache
from itertools import chain
from typing import NamedTuple

import sqlalchemy as sa

from creditgate.core.store import Store
from creditgate.decisions.tables import idempotency_keys

_ROWS_PER_STATEMENT = 200


class Row(NamedTuple):
    """A decision, in the order of the table's columns. The first row of a request carries its key."""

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
    digest: str | None = None
    request_hash: str | None = None
    decision_ids: str | None = None


_DECISION, _KEY, _CASE = Row._fields[:10], Row._fields[10:], ("id", "model", "decision", "pd")
_TARGETS = (  # Each table, its columns, where they come from, and for which rows.
    ("idempotency_keys", _KEY, _KEY, "digest IS NOT NULL"),
    ("review_queue", ("decision_id", *_CASE[1:]), _CASE, "decision <> 'accept'"),
    ("decisions", _DECISION, _DECISION, "id IS NOT NULL"),
)
_POSTGRES_TYPES = {"created_at": "timestamptz", "release": "integer", "pd": "float8"}


class Intake:
    """One connection. After any error, close it."""

    def __init__(self, store: Store) -> None:
        self._connection = store.read()
        self._statement = _sqlite_statement if store.is_sqlite else _postgres_statement
        if store.is_sqlite:
            for statement in _sqlite_view():
                self._connection.exec_driver_sql(statement)
        else:
            self._connection.execution_options(isolation_level="AUTOCOMMIT")

    def write(self, rows: Sequence[Row]) -> None:
        """Commit all rows or none. Raises IntegrityError if a key is taken."""
        execute = self._connection.exec_driver_sql
        if is_long := len(rows) > _ROWS_PER_STATEMENT:
            execute("BEGIN")
        for start in range(0, len(rows), _ROWS_PER_STATEMENT):
            part = rows[start : start + _ROWS_PER_STATEMENT]
            execute(self._statement(len(part)), tuple(chain.from_iterable(part)))
        if is_long:
            execute("COMMIT")

    def taken(self, digests: Iterable[str]) -> set[str]:
        digest = idempotency_keys.c.digest
        return set(self._connection.scalars(sa.select(digest).where(digest.in_(digests))))

    def close(self) -> None:
        self._connection.close()


def _names(names: Iterable[str], prefix: str = "") -> str:
    return ", ".join(f'{prefix}"{name}"' for name in names)


def _sqlite_view() -> list[str]:
    """A view of this connection's own, which passes on what is inserted into it."""
    inserts = "".join(
        f"INSERT INTO {table} ({_names(columns)}) SELECT {_names(sources, 'NEW.')} WHERE NEW.{condition};"
        for table, columns, sources, condition in _TARGETS
    )
    nulls = ", ".join(["NULL"] * len(Row._fields))
    return [
        "PRAGMA temp_store = MEMORY",
        f"CREATE TEMP VIEW IF NOT EXISTS intake ({_names(Row._fields)}) AS SELECT {nulls}",
        f"CREATE TEMP TRIGGER IF NOT EXISTS take INSTEAD OF INSERT ON intake BEGIN {inserts} END",
    ]


@lru_cache(maxsize=_ROWS_PER_STATEMENT)
def _sqlite_statement(rows: int) -> str:
    return "INSERT INTO intake VALUES " + ", ".join([f"({', '.join('?' * len(Row._fields))})"] * rows)


@lru_cache(maxsize=_ROWS_PER_STATEMENT)
def _postgres_statement(rows: int) -> str:
    values = ", ".join(f"%s::{_POSTGRES_TYPES.get(name, 'text')}" for name in Row._fields)
    keys, queue, decisions = (
        f"INSERT INTO {table} ({_names(columns)}) SELECT {_names(sources)} FROM intake WHERE {condition}"
        for table, columns, sources, condition in _TARGETS
    )
    intake = f"intake ({_names(Row._fields)}) AS (VALUES {', '.join([f'({values})'] * rows)})"
    return f"WITH {intake}, keys AS ({keys}), queue AS ({queue}) {decisions}"
