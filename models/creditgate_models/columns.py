"""Columns of pandas, polars and numpy, in the two forms that the methods work on."""

import datetime
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np

from creditgate_models.base import Floats, InputError, Ints, Mask, listing
from creditgate_models.values import fold


@dataclass(frozen=True)
class Labels:
    """A column as its distinct values, and each row's position among them."""

    codes: Ints
    values: Sequence[object]
    are_dates: bool = False

    def __len__(self) -> int:
        return len(self.codes)

    def __getitem__(self, rows: Ints | Mask) -> "Labels":
        return Labels(self.codes[rows], self.values, self.are_dates)


Column = Floats | Labels
"""Numbers, with NaN for missing, or anything else."""


def as_labels(column: Column) -> Labels:
    if isinstance(column, Labels):
        return column
    values, codes = np.unique(column, return_inverse=True)
    return Labels(codes, values.tolist())


def as_column(series: Any) -> Column:
    """Convert a series, an array or a list. The input is never written to."""
    if isinstance(series, Labels):
        return series
    if _library(series) == "polars":
        return _from_polars(series)
    if _library(series) == "pandas" and not (isinstance(series.dtype, np.dtype) and series.dtype.kind in "fiub"):
        with suppress(TypeError):  # Nested values are refused below.
            codes, distinct = series.factorize()  # Missing values get −1, and so the last place.
            return _from_objects([*distinct.to_numpy(dtype=object).tolist(), None])[codes]
        series = series.to_numpy(dtype=object, na_value=None)
    array = np.array(series, dtype=object) if isinstance(series, list | tuple) else np.asarray(series)
    if array.dtype.kind == "f" or (array.dtype.kind in "iu" and np.abs(array).max(initial=0) < 2**53):
        return array.astype(np.float64, copy=False)
    if array.dtype.kind == "M":
        array = array.astype("datetime64[us]")
    return _from_objects(array.tolist())


def as_columns(frame: Any, names: Sequence[str] | None = None) -> dict[str, Column]:
    """Convert a data frame, a mapping of columns, or a matrix, whose columns are then x0, x1, ...

    With `names`, only those columns are converted, matched without regard to case or stray spaces.
    """
    if isinstance(frame, Mapping):
        found = {str(name): series for name, series in frame.items()}
    elif hasattr(frame, "columns"):
        repeated = [name for name, count in Counter(map(str, frame.columns)).items() if count > 1]
        if repeated:
            raise InputError("repeated_column", f"Give the repeated columns {listing(repeated)} their own names.")
        found = {str(name): frame[name] for name in frame.columns}
    else:
        found = {f"x{position}": series for position, series in enumerate(np.asarray(frame).T)}
    if names is None:
        return {name: as_column(series) for name, series in found.items()}
    return {name: as_column(found[find_column(list(found), name, name)]) for name in names}


def find_column(columns: Sequence[str], name: str, field: str) -> str:
    """The column that a user's name refers to; `field` is where they wrote it."""
    if name in columns:
        return name
    alike = [column for column in columns if fold(column) == fold(name)]
    if len(alike) == 1:
        return alike[0]
    raise InputError("unknown_column", f"There is no column {name!r}. The columns are {listing(columns, 40)}.", field)


def _library(value: object) -> str:
    return type(value).__module__.partition(".")[0]


def _from_polars(series: Any) -> Column:
    import polars as pl  # Deferred: a serving process scores without loading polars.

    if series.dtype == pl.Duration:
        series = series.dt.total_seconds() / 86_400
    if series.dtype.is_numeric() and (not series.dtype.is_integer() or (series.abs().max() or 0) < 2**53):
        numbers: Floats = series.cast(pl.Float64).to_numpy()
        return numbers
    if series.dtype == pl.Object or series.dtype.is_nested():
        return _from_objects(series.to_list())
    text = series.cast(pl.String)
    values = text.drop_nulls().unique().sort()
    codes = text.cast(pl.Enum(values)).to_physical().cast(pl.Int32).fill_null(len(values))
    return Labels(codes.to_numpy(), [*values.to_list(), None], series.dtype.is_temporal())


def _from_objects(items: list[Any]) -> Labels:
    positions: dict[Any, int] = {}
    try:
        codes = [positions.setdefault(item if item == item else None, len(positions)) for item in items]
    except (TypeError, ValueError):
        raise InputError("nested_value", "Each cell must hold one number or one piece of text.") from None
    dates = any(isinstance(value, datetime.date) for value in positions)
    return Labels(np.array(codes, dtype=np.int32), [_plain(value) for value in positions], dates)


def _plain(value: object) -> object:
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, datetime.timedelta):
        return value.total_seconds() / 86_400
    if isinstance(value, Decimal):
        return float(value)
    return value if value is None or isinstance(value, str | int | float) else str(value)
