"""Reading lists, arrays and series alike, for the checks in `arguments`.

pandas and polars are recognised without being imported, since a serving process loads neither.
"""

import math
from collections.abc import Iterable, Iterator, Mapping, Set
from typing import Any

import numpy as np
from numpy.typing import NDArray

from creditgate_models.common.arrays import Floats
from creditgate_models.common.errors import argument_error
from creditgate_models.common.messages import describe_value
from creditgate_models.common.narrow_floats import NARROW_TYPES, widen_items

NUMBER_KINDS = "fiub"
"""numpy's `dtype.kind` codes for floats, signed integers, unsigned integers and booleans."""

TIME_KINDS = "mM"
"""numpy's `dtype.kind` codes for durations and dates."""

_OBJECT_AND_TEXT_KINDS = "OUST"


def is_sequence(value: object) -> bool:
    """Tell whether a value has items in an order.

    Parameters
    ----------
    value : object
        Any value.

    Returns
    -------
    bool
        False for text, sets and mappings, which can be iterated but are never meant as sequences.
    """
    is_iterable = isinstance(value, Iterable) and getattr(value, "ndim", 1) != 0
    return is_iterable and not isinstance(value, str | bytes | Set | Mapping)


def listed(values: Any) -> Any:
    """Run a generator, or any other iterator, to its end, so that its items can be read more than once.

    Parameters
    ----------
    values : object
        A table, a column, or anything else.

    Returns
    -------
    object
        A list of an iterator's items. Any other value is returned as it is.
    """
    return list(values) if isinstance(values, Iterator) else values


def in_microseconds(times: Any) -> Any:
    """Convert numpy's dates or durations to microseconds, the finest unit that Python's own types hold.

    numpy turns times in a finer unit into integers when it is asked for Python values.

    Parameters
    ----------
    times : ndarray, numpy.datetime64 or numpy.timedelta64
        Dates or durations in any unit.

    Returns
    -------
    ndarray, numpy.datetime64 or numpy.timedelta64
        The same times, in microseconds.
    """
    return times.astype(f"{times.dtype.kind}8[us]")


def to_cells(values: Any) -> Any:
    """Convert a column of any values to one of three plain forms.

    Parameters
    ----------
    values : list, tuple, iterator, array or series
        A flat sequence.

    Returns
    -------
    polars.Series, ndarray or list
        A polars series stays as it is. An array or pandas series of numbers or times becomes a plain array.
        Anything else becomes a list of Python values, with None for missing.
    """
    package = _package_of(values)
    if package == "polars":
        return values
    if package == "pandas":
        is_narrow = np.asarray(values).dtype.type in NARROW_TYPES
        values = list(np.asarray(values)) if is_narrow else _pandas_to_array(values)
    if isinstance(values, np.ndarray):
        if values.dtype.kind in TIME_KINDS:
            values = in_microseconds(values)
        if values.dtype.kind in NUMBER_KINDS + TIME_KINDS and not np.ma.is_masked(values):
            return np.asarray(values)
    return [_plain_cell(cell) for cell in widen_items(list(values))]


def to_floats(values: Any, name: str) -> Floats:
    """Convert one number, or any container of numbers, to an array of the same shape.

    Parameters
    ----------
    values : number or array_like
        Numbers or booleans, nested to any depth.
    name : str
        The argument to name in an error.

    Returns
    -------
    ndarray
        float64, with NaN for missing. It may share the memory of `values`.

    Raises
    ------
    InputError
        If a value is no number, or rows differ in length.
    """
    if isinstance(values, np.ndarray):
        return _array_to_floats(values, name)
    is_array_like = hasattr(values, "__array__") and not isinstance(values, np.generic)
    if not (is_sequence(values) or is_array_like):
        return np.array(_cell_to_float(values, name))
    if _package_of(values) == "pandas":
        return _array_to_floats(_pandas_to_array(values), name)
    if hasattr(values, "__array__"):
        return _array_to_floats(np.asarray(values), name)
    return _list_to_floats(list(values), name)


def _package_of(value: object) -> str:
    """Name the package of a value's class, or of the pandas or polars class that it extends."""
    packages = [parent.__module__.partition(".")[0] for parent in type(value).__mro__]
    for package in packages:
        if package in ("pandas", "polars"):
            return package
    return packages[0]


def _plain_cell(cell: object) -> object:
    """Convert a value of numpy or pandas to Python's own, with None for every marker of a missing value."""
    if cell is np.ma.masked or type(cell).__name__ in ("NAType", "NaTType"):
        return None
    if isinstance(cell, np.datetime64 | np.timedelta64):
        return in_microseconds(cell).item()
    if isinstance(cell, np.generic):
        cell = cell.item()
    if isinstance(cell, float) and math.isnan(cell):
        return None
    return cell


def _pandas_to_array(values: Any) -> NDArray[Any]:
    has_numpy_dtype = isinstance(getattr(values, "dtype", None), np.dtype)
    if has_numpy_dtype:
        return np.asarray(values)
    return np.asarray(values.astype(object))


def _array_to_floats(array: NDArray[Any], name: str) -> Floats:
    if isinstance(array, np.ma.MaskedArray):
        numbers = np.full(array.shape, np.nan)
        is_present = ~np.ma.getmaskarray(array)
        numbers[is_present] = _array_to_floats(np.asarray(array.data)[is_present], name)
        return numbers
    if array.dtype.kind in NUMBER_KINDS:
        return np.asarray(array, dtype=np.float64)
    if array.dtype.kind not in _OBJECT_AND_TEXT_KINDS:
        raise argument_error(name, f"must hold real numbers, not values of the type {array.dtype}.")
    return to_floats(array.tolist(), name)


def _list_to_floats(items: list[Any], name: str) -> Floats:
    item_types = set(map(type, items))
    if item_types <= {float, bool, np.float64}:
        return np.array(items, dtype=np.float64)
    if not is_sequence(items[0]):
        return np.array([_cell_to_float(item, name) for item in items])
    rows = [to_floats(item, name) for item in items]
    if len({row.shape for row in rows}) > 1:
        raise argument_error(name, "has rows of different lengths. Give each the same number of entries.")
    return np.array(rows)


def _cell_to_float(cell: Any, name: str) -> float:
    if type(cell) not in (int, float):
        cell = _plain_cell(cell)
    if cell is None:
        return math.nan
    try:
        return float(cell)
    except (TypeError, ValueError, OverflowError) as error:
        raise argument_error(name, f"must be numeric, and {describe_value(cell)} is no number.") from error
