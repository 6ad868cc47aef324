"""Lists, newest first, by cursor, so that a page costs the same however long the list is."""

from collections.abc import Callable, Sequence
from typing import Annotated, Any, Generic, TypeVar

import sqlalchemy as sa
from pydantic import BaseModel, Field

from creditgate.core.errors import InputError
from creditgate.core.store import Store
from creditgate_models.common.records import Record

Item = TypeVar("Item", bound=BaseModel)
"""The kind of record in a list."""

_MAX_CURSOR_DIGITS = 9  # A longer number might not fit a 32-bit column.


class PageRequest(Record):
    """Which page of a list to give."""

    limit: Annotated[int, Field(ge=1, le=1000)] = 100
    """The most items on the page."""
    cursor: str | None = None
    """The `next_cursor` of the page before."""


class Page(BaseModel, Generic[Item]):
    """One page of a list."""

    items: list[Item] = Field(description="The items on this page.")
    next_cursor: str | None = Field(description="Send it as `cursor` to get the next page. Null on the last page.")


def read_page(
    store: Store, item: type[Item], query: sa.Select[Any], key: sa.Column[Any], request: PageRequest
) -> Page[Item]:
    """Read one page of a query as records of the class `item`, in descending order of the unique column `key`."""
    rows = page_rows(store, query, key, request)
    return page_of(rows, request, lambda row: from_row(item, row))


def page_rows(
    store: Store, query: sa.Select[Any], key: sa.ColumnElement[Any], request: PageRequest, *, ascending: bool = False
) -> Sequence[sa.Row[Any]]:
    """Read a page's rows in the order of the unique column `key`, and one more if there is another page.

    Each row also has its key as the column `cursor`.

    Raises
    ------
    InputError
        If the request's cursor cannot be a value of `key`.
    """
    if request.cursor is not None:
        last_seen = _parse_cursor(request.cursor, key)
        query = query.where(key > last_seen if ascending else key < last_seen)
    order = key if ascending else key.desc()
    query = query.add_columns(key.label("cursor")).order_by(order).limit(request.limit + 1)
    with store.read() as connection:
        return connection.execute(query).all()


def page_of(rows: Sequence[sa.Row[Any]], request: PageRequest, read: Callable[[sa.Row[Any]], Item]) -> Page[Item]:
    """Make a page of the result of `page_rows`. `read` turns a row into an item."""
    shown = rows[: request.limit]
    has_more = len(rows) > len(shown)
    return Page(items=[read(row) for row in shown], next_cursor=str(shown[-1].cursor) if has_more else None)


def from_row(item: type[Item], row: sa.Row[Any]) -> Item:
    """Make a record from those columns of a row that it has fields for."""
    return item.model_validate({name: value for name, value in row._mapping.items() if name in item.model_fields})


def fields_of(item: type[BaseModel], table: sa.Table) -> sa.Select[Any]:
    """Select only the columns that a record has fields for."""
    return sa.select(*(column for column in table.c if column.name in item.model_fields))


def _parse_cursor(cursor: str, key: sa.ColumnElement[Any]) -> int | str:
    if not isinstance(key.type, sa.Integer):
        return cursor
    if not cursor.isdecimal() or len(cursor) > _MAX_CURSOR_DIGITS:
        raise InputError("invalid_cursor", "Use the next_cursor of the page before.", "cursor")
    return int(cursor)
