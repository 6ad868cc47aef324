"""Lists, newest first, by cursor, so that a page costs the same however long the list is."""

from typing import Annotated, Any, Generic, TypeVar

import sqlalchemy as sa
from pydantic import BaseModel, Field

from creditgate.core.errors import InputError
from creditgate.core.store import Store
from creditgate_models.base import Record

Item = TypeVar("Item", bound=BaseModel)


class PageRequest(Record):
    limit: Annotated[int, Field(ge=1, le=1000)] = 100
    cursor: str | None = None
    """The `next_cursor` of the page before."""


class Page(BaseModel, Generic[Item]):
    items: list[Item]
    next_cursor: str | None = Field(description="Null on the last page.")


def read_page(
    store: Store, item: type[Item], query: sa.Select[Any], key: sa.Column[Any], request: PageRequest
) -> Page[Item]:
    """One page of a query, in falling order of the unique column `key`."""
    if request.cursor is not None:
        is_number = isinstance(key.type, sa.Integer)
        if is_number and not (request.cursor.isdecimal() and len(request.cursor) < 10):
            raise InputError("invalid_cursor", "Use the next_cursor of the page before.", "cursor")
        query = query.where(key < (int(request.cursor) if is_number else request.cursor))
    with store.read() as connection:
        rows = connection.execute(
            query.add_columns(key.label("cursor")).order_by(key.desc()).limit(request.limit + 1)
        ).all()
    shown = rows[: request.limit]
    return Page(
        items=[from_row(item, row) for row in shown],
        next_cursor=str(shown[-1].cursor) if len(rows) > len(shown) else None,
    )


def from_row(item: type[Item], row: sa.Row[Any]) -> Item:
    """A record from the columns of a row that it has fields for."""
    return item.model_validate({name: value for name, value in row._mapping.items() if name in item.model_fields})


def fields_of(item: type[BaseModel], table: sa.Table) -> sa.Select[Any]:
    """Select only the columns that a record has fields for."""
    return sa.select(*(column for column in table.c if column.name in item.model_fields))
