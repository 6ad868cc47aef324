"""Tables as polars frames, for the methods that work on whole rows: panels and rating histories."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import polars as pl

from creditgate_models.base import InputError
from creditgate_models.columns import pandas_cells
from creditgate_models.loans import read_numbers
from creditgate_models.narrow_floats import widen_items


def as_polars(table: Any) -> pl.DataFrame:
    """A polars or pandas frame, or a mapping of columns. pyarrow is not needed."""
    if isinstance(table, pl.DataFrame):
        return table
    if isinstance(table, Mapping):
        return pl.DataFrame({name: _for_polars(values) for name, values in table.items()}, nan_to_null=True)
    return pl.DataFrame(
        [pl.Series(str(name), _for_polars(series), nan_to_null=True, strict=False) for name, series in table.items()]
    )


def _for_polars(values: Any) -> Any:
    """A column in a form that polars takes without pyarrow, and without casting a float32 to float64."""
    if isinstance(values, list | tuple) or (isinstance(values, np.ndarray) and values.dtype == object):
        return widen_items(values)
    if not hasattr(values, "isna"):
        return values
    if not (isinstance(values.dtype, np.dtype) and values.dtype.kind in "fiubM"):
        return pandas_cells(values)
    return values.to_numpy().astype("datetime64[us]") if values.dtype.kind == "M" else values.to_numpy()


def read_times(column: pl.Series, field: str, *, as_periods: bool = False) -> pl.Series:
    """A column as dates, or else as period numbers.

    Numbers that all look like 202401 or 20240131 are dates, since adding months to them as
    numbers would be wrong.
    """
    if column.dtype == pl.String:  # 2023Q3 and Q3 2023 become the quarter's first day.
        column = column.str.replace(r"(?i)^q([1-4])[ /-]?(\d{4})$", "${2}Q${1}")
        for quarter, month in enumerate(("01", "04", "07", "10"), 1):
            column = column.str.replace(rf"(?i)^(\d{{4}})[ /-]?q{quarter}$", f"${{1}}-{month}-01")
    if (
        column.dtype == pl.String
        and (dates := column.str.head(10).str.to_date("%Y-%m-%d", strict=False)).count() == column.count()
    ):
        column = dates
    if column.dtype.is_temporal():
        if as_periods:
            raise InputError("invalid_time", f"{column.name!r} holds dates, not period numbers.", field)
        return column.cast(pl.Date)
    try:
        numbers = pl.Series(column.name, read_numbers(column, column.name, field), nan_to_null=True)
    except InputError as error:
        raise InputError(
            "invalid_time", f"{error.message} The column must hold dates or period numbers.", field
        ) from None
    if not as_periods and (numbers % 1 == 0).all():
        for scale, first_day in ((100, 1), (1, 0)):
            days = numbers * scale + first_day
            if days.is_between(1900_01_01, 2199_12_31).all():
                dates = days.cast(pl.Int64).cast(pl.String).str.to_date("%Y%m%d", strict=False)
                if dates.count() == numbers.count():
                    return dates
    return numbers.round(9)


def refuse_day_numbers(times: pl.Series, field: str, otherwise: str) -> None:
    """Spreadsheets and SAS keep a date as a count of days. Taken for periods, those would give wrong results."""
    if not times.dtype.is_numeric() or not times.is_between(10_000, 80_000).all():
        return
    if (times.drop_nulls().unique().sort().diff() > 5).any():
        message = (
            f"{times.name!r} holds numbers such as {times.drop_nulls()[0]:g}, which may be dates as Excel counts "
            f"them. If so, upload the file with the option date_columns. If they are periods, {otherwise}."
        )
        raise InputError("ambiguous_time", message, field)
