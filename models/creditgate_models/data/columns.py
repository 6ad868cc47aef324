"""Columns of pandas, polars and numpy, in the two forms that the methods work on.

A column of numbers becomes an array of float64. Any other becomes `Labels`.
"""

import datetime
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence, ValuesView
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from creditgate_models.common.arguments import refuse
from creditgate_models.common.arrays import Floats, Ints, Mask
from creditgate_models.common.containers import NUMBER_KINDS, TIME_KINDS, in_microseconds, listed
from creditgate_models.common.errors import InputError
from creditgate_models.common.messages import quoted_names
from creditgate_models.common.narrow_floats import NARROW_TYPES, widen_array, widen_items
from creditgate_models.data.names import spellings
from creditgate_models.data.values import PLAIN_TYPES, SECONDS_PER_DAY, plain_value

_NOT_A_TABLE = "must be a table: a data frame, a mapping of columns, a list of rows, or a matrix."

# From here on float64 skips whole numbers, so two long identifiers could become one. Such columns stay labels.
_EXACT_INTEGER_LIMIT = 2**53

_MAX_COLUMNS_IN_MESSAGE = 40


@dataclass(frozen=True)
class Labels:
    """A column as its distinct values, and each row's position among them.

    Indexing with row numbers or a mask gives those rows. They keep all of `values`, so some may then have no row.
    """

    codes: Ints
    """For each row, the position of its value in `values`."""
    values: Sequence[object]
    """The distinct values. A missing one is None, or NaN if the labels were made from numbers."""
    are_dates: bool = False
    """Whether the column held dates or times, which `values` has as text."""

    def __len__(self) -> int:
        return len(self.codes)

    def __getitem__(self, rows: Ints | Mask) -> "Labels":
        return Labels(self.codes[rows], self.values, self.are_dates)


Column = Floats | Labels
"""Numbers, with NaN for missing, or the labels of anything else."""


def as_labels(column: Column) -> Labels:
    """Treat a column as labels, even if it holds numbers.

    Parameters
    ----------
    column : Column
        Numbers or labels.

    Returns
    -------
    Labels
        Labels as they are, or else the distinct numbers in rising order.
    """
    if isinstance(column, Labels):
        return column
    values, codes = np.unique(column, return_inverse=True)
    return Labels(codes, values.tolist())


def holds_numbers(column: Column) -> bool:
    """Tell whether every value that is present is a number.

    Parameters
    ----------
    column : Column
        Numbers or labels. Numbers from a list or a nullable series can arrive as labels.

    Returns
    -------
    bool
        False if there is any text or boolean.
    """
    if not isinstance(column, Labels):
        return True
    return all(value is None or type(value) in (int, float) for value in column.values)


def as_column(series: Any, field: str = "column") -> Column:
    """Convert one column. The same values give the same result in any container, which is never written to.

    Parameters
    ----------
    series : list, tuple, array, or pandas or polars series
        A float32 or float16 is read as the decimal that it prints as, and a duration as days.
    field : str, default "column"
        The argument to name in an error.

    Returns
    -------
    Column
        An array if float64 holds all the values, and otherwise `Labels`.

    Raises
    ------
    InputError
        If this is no flat sequence of single values.

    Examples
    --------
    >>> as_column([1, np.float32(0.7), None]).tolist()
    [1.0, 0.7, nan]
    """
    if isinstance(series, Labels):
        return series
    if isinstance(series, list | tuple | range | Iterator | ValuesView):
        return _from_objects(list(series), field)
    package = _package_of(series)
    array = series if package in ("pandas", "polars") else np.asanyarray(series)
    if len(getattr(array, "shape", ())) != 1:
        refuse(field, f"needs a flat sequence of values for a column, not a value of the type {type(series).__name__}.")
    if package == "polars":
        return _from_polars(array, field)
    if package == "pandas":
        has_numpy_numbers = isinstance(array.dtype, np.dtype) and array.dtype.kind in NUMBER_KINDS
        if not has_numpy_numbers:
            return _from_pandas(array, field)
    if isinstance(array, np.ma.MaskedArray):
        return _from_objects(list(array), field)
    return _from_array(np.asarray(array), field)


def as_columns(frame: Any, names: Sequence[str] | None = None, field: str = "frame") -> dict[str, Column]:
    """Convert a table to columns of one length.

    Parameters
    ----------
    frame : table
        Any table that `raw_columns` takes.
    names : sequence of str, optional
        The only columns to convert, matched without regard to case or stray spaces.
    field : str, default "frame"
        The argument to name if the table cannot be read.

    Returns
    -------
    dict of str to Column
        The columns by name. With `names`, they are spelt and ordered as there.

    Raises
    ------
    InputError
        If it is no table, lacks one of `names`, or has columns of different lengths.
    """
    table = raw_columns(frame, field)
    if names is not None:
        available = list(table)
        matches = spellings(available, names)  # Together, so that `age` is not taken for `AGE` if both are wanted.
        table = {name: table[_only_match(matches[name], available, name, field=name)] for name in names}
    columns = {name: as_column(series, field) for name, series in table.items()}
    if len({len(column) for column in columns.values()}) > 1:
        lengths = ", ".join(f"{name!r} has {len(column):,}" for name, column in columns.items())
        refuse(field, f"needs columns of one length, but {lengths}.")
    return columns


def raw_columns(frame: Any, field: str = "frame") -> dict[str, Any]:
    """Take a table apart into its columns, without converting them.

    Parameters
    ----------
    frame : table
        A pandas or polars data frame, a mapping of columns, a structured array, a list of mappings
        with the same keys, or a matrix or a list of rows, whose columns are then x0, x1, ...
        A generator may stand for any list.
    field : str, default "frame"
        The argument to name in an error.

    Returns
    -------
    dict
        The columns by name, each still in its own type.

    Raises
    ------
    InputError
        If it is none of these tables, or repeats a column's name.
    """
    if _package_of(frame) == "scipy":
        refuse(field, "is a sparse matrix. Call its toarray() first.")
    frame = listed(frame)
    if isinstance(frame, Mapping):
        return {str(name): listed(series) for name, series in frame.items()}
    if type(frame).__name__ == "LazyFrame":
        refuse(field, "is a lazy frame. Call its collect() first.")
    if hasattr(frame, "columns"):
        return _columns_of_frame(frame, field)
    if isinstance(frame, list | tuple) and frame:
        return _columns_of_rows(frame, field)
    matrix = frame if isinstance(frame, np.ma.MaskedArray) else np.asarray(frame)
    if matrix.dtype.names:
        return {name: matrix[name] for name in matrix.dtype.names}
    if matrix.ndim != 2:
        refuse(field, _NOT_A_TABLE)
    return {f"x{position}": series for position, series in enumerate(matrix.T)}


def has_names(frame: Any) -> bool:
    """Tell whether a table names its columns.

    Parameters
    ----------
    frame : table
        Any table that `raw_columns` takes.

    Returns
    -------
    bool
        False for a matrix or a list of plain rows.
    """
    if isinstance(frame, list | tuple):
        return bool(frame) and isinstance(frame[0], Mapping)
    if isinstance(frame, np.ndarray):
        return bool(frame.dtype.names)
    return isinstance(frame, Mapping) or type(frame).__name__ == "LazyFrame" or hasattr(frame, "columns")


def find_column(columns: Sequence[str], name: str, field: str) -> str:
    """Find the column that a user's name refers to.

    Parameters
    ----------
    columns : sequence of str
        The names of the table's columns.
    name : str
        The name as the user wrote it. It may differ in case, spacing or Unicode form.
    field : str
        The setting or argument in which they wrote it.

    Returns
    -------
    str
        The column's name, as the table spells it.

    Raises
    ------
    InputError
        With the code "unknown_column", unless exactly one column matches.
    """
    return _only_match(spellings(columns, [name])[name], columns, name, field)


def pandas_cells(series: Any) -> list[Any]:
    """List the values of a pandas series.

    Parameters
    ----------
    series : pandas.Series or pandas.Index
        Of any dtype.

    Returns
    -------
    list
        The values, with None for missing, and narrow floats as the decimals that they print as.
    """
    cells = series.to_numpy(dtype=object, na_value=None)
    may_be_narrow = series.dtype.kind in "fO"  # Floats, or objects, which is the kind of a categorical too.
    if may_be_narrow:
        present = np.asarray(series.dropna())
        if present.dtype.type in NARROW_TYPES:
            cells = np.full(len(cells), None)
            cells[~np.asarray(series.isna())] = widen_array(present)
    return list(widen_items(cells.tolist()))


def _only_match(matches: list[str], columns: Sequence[str], name: str, field: str) -> str:
    if len(matches) != 1:
        message = f"There is no column {name!r}. The columns are {quoted_names(columns, _MAX_COLUMNS_IN_MESSAGE)}."
        raise InputError("unknown_column", message, field)
    return matches[0]


def _package_of(value: object) -> str:
    return type(value).__module__.partition(".")[0]


def _columns_of_frame(frame: Any, field: str) -> dict[str, Any]:
    names = frame.column_names if _package_of(frame) == "pyarrow" else frame.columns
    name_counts = Counter(str(name) for name in names)
    repeated = [name for name, count in name_counts.items() if count > 1]
    if repeated:
        message = f"Give the repeated columns {quoted_names(repeated)} their own names."
        raise InputError("repeated_column", message, field)
    return {str(name): frame[name] for name in names}


def _columns_of_rows(rows: Sequence[Any], field: str) -> dict[str, Any]:
    """Collect the columns cell by cell, since a matrix would cast the cells of all columns to one type."""
    rows = [listed(row) for row in rows] if isinstance(rows[0], Iterator) else rows
    if isinstance(rows[0], Mapping):
        keys = rows[0].keys()
        if not all(isinstance(row, Mapping) and row.keys() == keys for row in rows):
            refuse(field, "needs the same keys in every row. Give None for a value that is missing.")
        return {str(key): [row[key] for row in rows] for key in keys}
    if not all(isinstance(row, list | tuple) or np.ndim(row) == 1 for row in rows):
        refuse(field, _NOT_A_TABLE)
    if len({len(row) for row in rows}) > 1:
        refuse(field, "has rows of different lengths. Give None for a value that is missing.")
    widened_rows = [widen_items(row) for row in rows]
    columns = zip(*widened_rows, strict=True)
    return {f"x{position}": column for position, column in enumerate(columns)}


def _from_array(array: NDArray[Any], field: str) -> Column:
    holds_exact_integers = array.dtype.kind in "iu" and np.abs(array).max(initial=0) < _EXACT_INTEGER_LIMIT
    if array.dtype.kind == "f" or holds_exact_integers:
        return widen_array(array)
    if array.dtype.kind in TIME_KINDS:
        array = in_microseconds(array)
    return _from_objects(array.tolist(), field)


def _from_pandas(series: Any, field: str) -> Column:
    # Among objects, pandas takes a float32 and its cast to float64 for one value.
    can_factorize = series.dtype != object or NARROW_TYPES.isdisjoint(map(type, np.asarray(series)))
    if can_factorize:
        with suppress(TypeError, NotImplementedError):  # Nested values are refused below.
            codes, distinct = series.factorize()
            distinct_cells = [*pandas_cells(distinct), None]  # Missing values have the code −1, the last place.
            return _from_objects(distinct_cells, field)[codes]
    return _from_objects(pandas_cells(series), field)


def _from_polars(series: Any, field: str) -> Column:
    import polars as pl  # Deferred: a serving process scores without loading polars.

    if series.dtype == pl.Duration:
        series = series.dt.total_seconds() / SECONDS_PER_DAY
    if series.dtype.is_float():
        return widen_array(series.to_numpy())
    has_long_integers = series.dtype.is_integer() and (series.abs().max() or 0) >= _EXACT_INTEGER_LIMIT
    if series.dtype.is_numeric() and not has_long_integers:
        numbers: Floats = series.cast(pl.Float64).to_numpy()
        return numbers
    if series.dtype == pl.Object or series.dtype.is_nested():
        return _from_objects(series.to_list(), field)
    text = series.cast(pl.String)
    distinct = text.drop_nulls().unique().sort()
    positions = text.cast(pl.Enum(distinct)).to_physical().cast(pl.Int32)
    codes = positions.fill_null(len(distinct)).to_numpy()
    return Labels(codes, [*distinct.to_list(), None], are_dates=series.dtype.is_temporal())


def _from_objects(items: list[Any], field: str) -> Column:
    if not PLAIN_TYPES.issuperset(map(type, items)):
        items = [item if type(item) in PLAIN_TYPES else plain_value(item) for item in items]
    codes, distinct = _factorize(items, field)
    present = [value for value in distinct if value is not None]
    if present and all(_fits_float(value) for value in present):
        return np.array(distinct, dtype=np.float64)[codes]
    values = [value if value is None or isinstance(value, str | int | float) else str(value) for value in distinct]
    are_dates = any(isinstance(value, datetime.date) for value in present)
    return Labels(codes, values, are_dates)


def _factorize(items: list[Any], field: str) -> tuple[Ints, list[Any]]:
    """Find each item's code, and the distinct items in the order in which they first appear. NaN becomes None."""
    code_of: dict[Any, int] = {}
    codes = []
    try:
        for item in items:
            value = item if item == item else None  # Only NaN differs from itself.
            codes.append(code_of.setdefault(value, len(code_of)))
    except (TypeError, ValueError):
        raise InputError("nested_value", "Each cell must hold one number or one piece of text.", field) from None
    return np.array(codes, dtype=np.int32), list(code_of)


def _fits_float(value: object) -> bool:
    return type(value) is float or (type(value) is int and abs(value) < _EXACT_INTEGER_LIMIT)
