"""A function's table argument as a polars frame, and the columns that identify and date its rows."""

import datetime
from collections.abc import Mapping, Sized
from numbers import Number
from typing import Any

import polars as pl

from creditgate_models.arguments import as_table, refuse
from creditgate_models.columns import find_column
from creditgate_models.frames import as_polars


def as_frame(table: object, name: str) -> pl.DataFrame:
    """Read the argument `name`, a data frame or a mapping of columns.

    As in pandas, a mapping's lists may mix types, and a single value beside them fills its column.
    """
    table = as_table(_with_constants_repeated(table) if isinstance(table, Mapping) else table, name)
    if isinstance(table, Mapping):
        table = {column: _as_series(cells) if isinstance(cells, list) else cells for column, cells in table.items()}
    return as_polars(table)


def id_column(frame: pl.DataFrame, name: str, field: str) -> pl.Series:
    """The column that the setting `field` names as the rows' ids, which must be sortable."""
    column = frame[find_column(frame.columns, name, field)]
    if column.dtype == pl.Object:
        refuse(field, f"names {column.name!r}, which holds Python objects. Convert them to text or numbers.")
    return column.fill_nan(None) if column.dtype.is_float() else column


def time_column(frame: pl.DataFrame, name: str, field: str) -> pl.Series:
    """The column that the setting `field` names as the rows' dates or periods."""
    column = frame[find_column(frame.columns, name, field)]
    if column.dtype == pl.Object and all(cell is None or hasattr(cell, "start_time") for cell in column):
        starts = [None if cell is None else cell.start_time.date() for cell in column]  # pandas' periods.
        return pl.Series(column.name, starts, dtype=pl.Date)
    if column.dtype in (pl.Duration, pl.Time) or column.dtype.is_nested():
        refuse(field, f"names {column.name!r}, which is of the type {column.dtype}. Give dates or period numbers.")
    if column.dtype.is_float() and column.is_infinite().any():
        refuse(field, f"names {column.name!r}, which holds an infinite number. Give dates or period numbers.")
    return column


def _with_constants_repeated(table: Mapping[Any, Any]) -> Mapping[Any, Any]:
    constants = {name for name, cells in table.items() if isinstance(cells, str | Number | datetime.date | None)}
    lengths = [len(cells) for name, cells in table.items() if name not in constants and isinstance(cells, Sized)]
    if not lengths:
        return table
    return {name: [cells] * lengths[0] if name in constants else cells for name, cells in table.items()}


def _as_series(cells: list[Any]) -> pl.Series:
    """The cells in one type, which is text if any other would lose a value or turn a date into a number."""
    series = pl.Series(cells, strict=False)
    kinds = set(map(type, cells))
    has_dates = any(issubclass(kind, datetime.date) for kind in kinds)
    has_numbers = any(issubclass(kind, Number) for kind in kinds)
    if (has_dates and has_numbers) or series.null_count() > sum(cell is None for cell in cells):
        return pl.Series([None if cell is None else str(cell) for cell in cells], dtype=pl.String)
    return series
