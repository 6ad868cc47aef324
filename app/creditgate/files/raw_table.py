"""The two forms that a file's cells take before their columns are typed.

A grid is a frame of all the cells of a sheet or of delimited text, with titles, header and totals still among them.
A `RawTable` holds only the data rows, and has the names apart. In both, the columns of cells are named by their
position: "0", "1" and so on. The other columns, `LINE` and `WIDTH`, have names that no position can have.
"""

from collections.abc import Iterable, Mapping
from types import MappingProxyType
from typing import NamedTuple

import polars as pl

LINE = "\0line"
"""The column that holds each row's line or sheet row in the file, from 1, for messages."""

WIDTH = "\0width"
"""The column that holds how many cells each line had. Only a grid of delimited text has it."""


class Declaration(NamedTuple):
    """What a file says about a column, beyond its cells."""

    has_categories: bool = False
    """Whether its values are categories, even if they are numbers."""
    missing_codes: tuple[str, ...] = ()
    """The values that say why a number is missing, such as .A or 999."""


class RawTable(NamedTuple):
    """What the reader of every format returns."""

    names: list[str | None]
    """The column names as the file has them, with None for a column that has no name."""
    body: pl.LazyFrame
    """The data rows: `LINE`, and a column of cells for each name. Cells are text, unless the format has types."""
    declarations: Mapping[int, Declaration] = MappingProxyType({})
    """What the file says about its columns, by position."""


def cell_columns(columns: Iterable[str]) -> list[str]:
    """Pick the columns that hold cells, leaving out `LINE` and `WIDTH`."""
    return [column for column in columns if column.isdigit()]
