"""A function's table argument as a polars frame, and the columns that identify and date its rows."""

from collections.abc import Mapping

import polars as pl

from creditgate_models.arguments import as_table, refuse
from creditgate_models.columns import find_column
from creditgate_models.frames import as_polars


def as_frame(table: object, name: str) -> pl.DataFrame:
    """Read the argument `name`, a data frame or a mapping of columns. A list may mix types, as in pandas."""
    table = as_table(table, name)
    if isinstance(table, Mapping):
        table = {
            column: pl.Series(cells, strict=False) if isinstance(cells, list) else cells
            for column, cells in table.items()
        }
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
    if column.dtype in (pl.Duration, pl.Time) or column.dtype.is_nested():
        refuse(field, f"names {column.name!r}, which is of the type {column.dtype}. Give dates or period numbers.")
    if column.dtype.is_float() and column.is_infinite().any():
        refuse(field, f"names {column.name!r}, which holds an infinite number. Give dates or period numbers.")
    return column
