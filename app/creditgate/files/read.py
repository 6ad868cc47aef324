"""The one reader behind every route and command that takes a file."""

from itertools import chain
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import polars as pl

from creditgate.core.settings import Settings
from creditgate.files.archives import unpack
from creditgate.files.binary import read_parquet, read_workbook
from creditgate.files.column_types import typed
from creditgate.files.delimited import lines_of, read_delimited, read_json_lines
from creditgate.files.encodings import find_encoding
from creditgate.files.layout import extract_table, unique_names
from creditgate.files.options import ReadOptions
from creditgate.files.reading import LINE, Reading, unreadable


class ReadTable(NamedTuple):
    frame: pl.DataFrame
    notes: list[str]
    """How the file was read, and what was assumed."""


def read_table(path: Path, options: ReadOptions, limits: Settings) -> ReadTable:
    """Read CSV, Excel, Parquet or JSON Lines, told apart by content. What is ambiguous is refused."""
    reading = Reading(options, limits)
    with TemporaryDirectory(prefix="creditgate-") as folder:
        path, kind = unpack(path, Path(folder), reading)
        if kind == "parquet":
            names, body = _named(read_parquet(path, reading))
        elif kind == "workbook":
            names, body = extract_table(read_workbook(path, reading), reading)
        else:
            names, body = _read_text(path, reading)
    if body.is_empty() or not names:
        raise unreadable("The file has no data rows.")
    reading.check_shape(len(body), len(names))
    cells = [column for column in body if column.name != LINE]
    columns = [column.alias(name) for column, name in zip(cells, unique_names(names, reading), strict=True)]
    return ReadTable(typed(columns, body[LINE], reading), reading.notes)


def _named(frame: pl.DataFrame) -> tuple[list[str | None], pl.DataFrame]:
    return [name for name in frame.columns if name != LINE], frame


def _read_text(path: Path, reading: Reading) -> tuple[list[str | None], pl.DataFrame]:
    encoding = find_encoding(path, reading)
    try:
        with path.open(encoding=encoding, newline="") as file:
            lines = lines_of(file)
            first = next(lines, "")
            start = first.lstrip()
            if start.startswith(("<?xml", "<!", "<html", "%PDF", "[{")) or start.rstrip() == "[":
                raise unreadable("This is not a table. Send CSV, Excel, Parquet or JSON Lines (one object per line).")
            if start.startswith("{"):
                return _named(read_json_lines(chain([first], lines), reading))
            return extract_table(read_delimited(chain([first], lines), reading), reading)
    except UnicodeError:
        raise unreadable(
            f"The file is not valid {encoding} throughout. Save it as UTF-8, or set encoding.", "encoding"
        ) from None
