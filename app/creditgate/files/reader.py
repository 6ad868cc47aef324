"""The one reader behind every route and command that takes a file. `formats` chooses the file's format."""

from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import polars as pl

from creditgate.core.limits import InputLimits
from creditgate.files.archives import unpack
from creditgate.files.column_names import unique_names
from creditgate.files.column_types import type_columns
from creditgate.files.context import ReadContext, unreadable
from creditgate.files.formats import open_table
from creditgate.files.options import ReadOptions
from creditgate.files.points_tables import is_points_table, type_points_table
from creditgate.files.raw_table import LINE, Declaration, RawTable
from creditgate.files.spill import collect
from creditgate.files.writer import write_table


class ReadResult(NamedTuple):
    """A file's table, and notes on what was assumed in reading it."""

    frame: pl.DataFrame
    notes: list[str]


class Conversion(NamedTuple):
    """What was learnt about a file, beside its table."""

    notes: list[str]
    """Notes for the user on what was assumed."""
    percentage_columns: set[str]
    """The names of the columns that the file writes with percent signs. The table has them as fractions."""
    declarations: dict[str, Declaration]
    """What the file says about its columns, by name."""


def read_table(path: Path, options: ReadOptions, limits: InputLimits) -> ReadResult:
    """Read a file's table into memory. It reads and refuses the same files as `convert_table`."""
    with TemporaryDirectory(prefix="creditgate-") as folder:
        parquet_path = Path(folder, "table")
        notes = convert_table(path, parquet_path, options, limits).notes
        return ReadResult(pl.read_parquet(parquet_path, glob=False), notes)


def convert_table(path: Path, destination: Path, options: ReadOptions, limits: InputLimits) -> Conversion:
    """Read a file's table, and write it to `destination` as Parquet. The table need not fit in memory.

    Raises
    ------
    InputError
        If the file is damaged, holds no table, or can be read in two ways.
    PayloadTooLarge
        If the file exceeds one of the limits.
    """
    with TemporaryDirectory(prefix="creditgate-") as folder:
        context = ReadContext(options, limits, Path(folder))
        unpacked_path = unpack(path, context)
        with open_table(unpacked_path, context) as raw_table:
            table = _name_and_type_columns(raw_table, context)
        write_table(table, destination, "parquet")
    return Conversion(context.notes, context.percentage_columns, context.declarations)


def _name_and_type_columns(raw_table: RawTable, context: ReadContext) -> pl.LazyFrame:
    line_numbers = collect(raw_table.body.select(LINE)).to_series()
    if line_numbers.is_empty() or not raw_table.names:
        raise unreadable("The file has no data rows.")
    context.check_shape(len(line_numbers), len(raw_table.names))
    names = unique_names(raw_table.names, context)
    context.declarations = {names[position]: entry for position, entry in raw_table.declarations.items()}
    cells = raw_table.body.drop(LINE)
    if is_points_table(cells, names):
        return type_points_table(cells, names, line_numbers, context)
    return type_columns(cells, names, line_numbers, context)
