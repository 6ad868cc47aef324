"""Writing tables that are safe to open in a spreadsheet."""

from pathlib import Path
from typing import Literal

import polars as pl

ROWS_PER_GROUP = 100_000
"""The size of the row groups in a Parquet file. A judgment."""

_FORMULA_START = r"^(\s*[=+\-@]|[\t\r])"
_AFTER_APOSTROPHE = "'${1}"


def write_table(table: pl.LazyFrame, path: Path, file_format: Literal["csv", "parquet"]) -> None:
    """Write a table to a file. In CSV, text that a spreadsheet would run as a formula gets an apostrophe in front."""
    if file_format == "parquet":
        table.sink_parquet(path, row_group_size=ROWS_PER_GROUP)
    else:
        _escape_formulas(table).sink_csv(path)


def _escape_formulas(table: pl.LazyFrame) -> pl.LazyFrame:
    schema = table.collect_schema()
    safe_names = pl.Series(schema.names()).str.replace(_FORMULA_START, _AFTER_APOSTROPHE)
    columns = []
    for position, dtype in enumerate(schema.dtypes()):
        column = pl.nth(position)
        if dtype == pl.String:
            column = column.str.replace(_FORMULA_START, _AFTER_APOSTROPHE)
        columns.append(column.alias(safe_names[position]))
    return table.select(columns)
