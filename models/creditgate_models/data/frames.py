"""Tables as polars frames, for the methods that work on whole rows: panels and rating histories."""

import datetime
from collections.abc import Mapping, Sized
from numbers import Number
from typing import Any

import numpy as np
import polars as pl

from creditgate_models.common.arguments import as_table, refuse
from creditgate_models.common.containers import NUMBER_KINDS, listed
from creditgate_models.common.narrow_floats import widen_items
from creditgate_models.data.columns import find_column, pandas_cells


def as_frame(table: object, name: str) -> pl.DataFrame:
    """Check an argument that should be a table, and convert it to a polars frame.

    Parameters
    ----------
    table : data frame or mapping
        A pandas or polars data frame, or a mapping of columns. As in pandas, a mapping's lists may mix types,
        and a single value beside them fills its column.
    name : str
        The argument's name.

    Returns
    -------
    polars.DataFrame
        The same rows and columns.

    Raises
    ------
    InputError
        If it is no table, its columns differ in length, or it repeats a column's name.
    """
    if isinstance(table, Mapping):
        table = _with_constants_repeated({column: listed(cells) for column, cells in table.items()})
    columns = as_table(table, name)
    if not isinstance(columns, dict):
        return as_polars(columns)
    for column, cells in columns.items():
        if isinstance(cells, list):
            columns[column] = _series_of_one_type(cells)
    return as_polars(columns)


def as_polars(table: Any) -> pl.DataFrame:
    """Convert a table that is known to be sound to a polars frame, without the need for pyarrow.

    Parameters
    ----------
    table : data frame or mapping
        A pandas or polars data frame, or a mapping of columns.

    Returns
    -------
    polars.DataFrame
        The same rows and columns. A polars frame is returned as it is.
    """
    if isinstance(table, pl.DataFrame):
        return table
    if isinstance(table, Mapping):
        columns = {name: _for_polars(values) for name, values in table.items()}
        return pl.DataFrame(columns, nan_to_null=True)
    series = [
        pl.Series(str(name), _for_polars(values), nan_to_null=True, strict=False) for name, values in table.items()
    ]
    return pl.DataFrame(series)


def id_column(frame: pl.DataFrame, name: str, field: str) -> pl.Series:
    """Take the column that holds the rows' ids, which must be sortable.

    Parameters
    ----------
    frame : polars.DataFrame
        The table.
    name : str
        The column's name, as the user wrote it.
    field : str
        The setting in which they wrote it.

    Returns
    -------
    polars.Series
        The ids, with null in place of NaN.

    Raises
    ------
    InputError
        If there is no such column, or it holds Python objects.
    """
    column = frame[find_column(frame.columns, name, field)]
    if column.dtype == pl.Object:
        refuse(field, f"names {column.name!r}, which holds Python objects. Convert them to text or numbers.")
    return column.fill_nan(None) if column.dtype.is_float() else column


def _for_polars(values: Any) -> Any:
    """Put a column in a form that polars takes without pyarrow, and without casting a float32 to float64."""
    is_object_array = isinstance(values, np.ndarray) and values.dtype == object
    if isinstance(values, list | tuple) or is_object_array:
        return widen_items(values)
    is_pandas = hasattr(values, "isna")
    if not is_pandas:
        return values
    has_numpy_dtype = isinstance(values.dtype, np.dtype)
    if has_numpy_dtype and values.dtype.kind in NUMBER_KINDS:
        return values.to_numpy()
    if has_numpy_dtype and values.dtype.kind == "M":
        return values.to_numpy().astype("datetime64[us]")
    return pandas_cells(values)


def _with_constants_repeated(table: Mapping[Any, Any]) -> Mapping[Any, Any]:
    """Repeat each single value to the length of the first real column, if there is one."""
    constants = {name for name, cells in table.items() if isinstance(cells, str | Number | datetime.date | None)}
    lengths = [len(cells) for name, cells in table.items() if name not in constants and isinstance(cells, Sized)]
    if not lengths:
        return table
    return {name: [cells] * lengths[0] if name in constants else cells for name, cells in table.items()}


def _series_of_one_type(cells: list[Any]) -> pl.Series:
    """Give the cells one type, which is text if any other would lose a value or turn a date into a number."""
    series = pl.Series(cells, strict=False)
    cell_types = set(map(type, cells))
    has_dates = any(issubclass(cell_type, datetime.date) for cell_type in cell_types)
    has_numbers = any(issubclass(cell_type, Number) for cell_type in cell_types)
    loses_values = series.null_count() > sum(cell is None for cell in cells)
    if (has_dates and has_numbers) or loses_values:
        texts = [None if cell is None else str(cell) for cell in cells]
        return pl.Series(texts, dtype=pl.String)
    return series
