"""Reading many rows by their key, in short statements. No connection is held between two of them."""

from collections.abc import Iterator, Sequence
from typing import Any

import sqlalchemy as sa

from creditgate.core.store import Store

Query = sa.Select[*tuple[Any, ...]]
"""A query with any columns."""

Rows = Sequence[sa.Row[*tuple[Any, ...]]]
"""The rows that one statement gave."""

_KEYS_PER_LOOKUP = 2000  # Far below either database's limit on a statement's parameters.


def pages(
    store: Store, query: Query, key: sa.Column[Any], *, start: sa.ColumnElement[bool], size: int
) -> Iterator[Rows]:
    """Yield a query's rows in the order of a key. No page is empty.

    Parameters
    ----------
    store : Store
        The store.
    query : sqlalchemy.Select
        The rows. It must not bound the key from below.
    key : sqlalchemy.Column
        The query's first column, which is unique among its rows.
    start : sqlalchemy.ColumnElement
        The lower bound of the key. Each page replaces it: of two such bounds, SQLite seeks to only one, and then
        steps through the index to the other.
    size : int
        The most rows in a page.
    """
    while True:
        with store.read() as connection:
            rows = connection.execute(query.where(start).order_by(key).limit(size)).all()
        if rows:
            yield rows
        if len(rows) < size:
            return
        start = key > rows[-1][0]


def lookups(store: Store, query: Query, key: sa.Column[Any], values: Sequence[str]) -> Iterator[Rows]:
    """Yield those of a query's rows whose key is among some distinct values. No batch is empty."""
    for start in range(0, len(values), _KEYS_PER_LOOKUP):
        with store.read() as connection:
            rows = connection.execute(query.where(key.in_(values[start : start + _KEYS_PER_LOOKUP]))).all()
        if rows:
            yield rows
