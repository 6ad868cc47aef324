"""Tables as polars frames, for the methods that work on whole rows: panels and rating histories."""

from collections.abc import Mapping
from typing import Any

import polars as pl

from creditgate_models.base import InputError
from creditgate_models.loans import read_numbers


def as_polars(table: Any) -> pl.DataFrame:
    """A polars or pandas frame, or a mapping of columns. pyarrow is not needed."""
    if isinstance(table, pl.DataFrame):
        return table
    if isinstance(table, Mapping):
        return pl.DataFrame(dict(table), nan_to_null=True)
    columns = []
    for name, series in table.items():
        is_plain = series.dtype.kind in "fiubM" and type(series.dtype).__module__.startswith("numpy")
        values = series.to_numpy() if is_plain else series.to_numpy(dtype=object, na_value=None).tolist()
        if series.dtype.kind == "M" and is_plain:
            values = values.astype("datetime64[us]")
        columns.append(pl.Series(str(name), values, nan_to_null=True, strict=False))
    return pl.DataFrame(columns)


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
