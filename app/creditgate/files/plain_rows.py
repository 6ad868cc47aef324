"""Cutting regular lines of delimited text into cells with polars, which is many times faster than Python's `csv`.

The two disagree on irregular text, such as a quotation mark inside a cell that is not quoted. So polars gets only
lines that keep to RFC 4180, on which they agree. tests/files/test_fast_reading.py holds them equal.
"""

import csv
from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from creditgate.files.raw_table import LINE, WIDTH
from creditgate.files.text_lines import has_control_marks

_DELIMITERS = (",", ";", "\t", "|")  # Not the space, of which several in a row count as one.
_BLANKS_AND_QUOTE = frozenset(' \t\v\f"')
_MAX_CELLS_PER_BYTE = 2  # Rows of equal width have at most one. More means many short rows beside a wide one.

_Integers = NDArray[np.intp]


class PlainRows(NamedTuple):
    """The cells of a block of lines."""

    grid: pl.DataFrame
    """Its rows, blank ones too."""
    line_count: int
    """The number of its lines. A row takes several if a quoted cell holds a line end."""
    is_trimmed: bool
    """True if it is certain that no cell has white space around it, and that the empty ones are null."""


def cut_plain_rows(block: str, delimiter: str, first_line: int, max_width: int) -> PlainRows | None:
    """Cut a block of lines into cells, if it is plain. Otherwise return None, and leave any error to `csv`.

    Parameters
    ----------
    block : str
        Whole lines. The first starts a row.
    delimiter : str
        The character between cells.
    first_line : int
        The number in the file of the block's first line.
    max_width : int
        The most cells that a row may have.
    """
    if delimiter not in _DELIMITERS or has_control_marks(block):
        return None
    content = (block if block.endswith("\n") else f"{block}\n").encode()
    if not _keeps_to_standard(content, delimiter):
        return None
    row_ends, last_lines, widths = _measure_rows(content, delimiter)
    width = int(widths.max())
    may_have_long_cell = np.diff(row_ends, prepend=0).max() > csv.field_size_limit()
    is_mostly_padding = width * len(widths) > _MAX_CELLS_PER_BYTE * len(content)
    if may_have_long_cell or is_mostly_padding or width > max_width:
        return None
    # A header gives polars the width, and keeps it from taking the first cell for the mark of a compressed file.
    header = delimiter.join(map(str, range(width))) + "\n"
    cells = pl.read_csv(header.encode() + content, separator=delimiter, infer_schema=False)
    line_numbers = first_line + np.concatenate([[0], last_lines[:-1] + 1])
    grid = pl.DataFrame({LINE: line_numbers, WIDTH: widths}).cast(pl.Int64).hstack(cells)
    is_trimmed = block.isascii() and not any(character in block for character in _BLANKS_AND_QUOTE - {delimiter})
    return PlainRows(grid, int(last_lines[-1]) + 1, is_trimmed)


def _keeps_to_standard(content: bytes, delimiter: str) -> bool:
    """Say whether lines end in LF or CRLF, and quotation marks only enclose whole cells or are doubled in them."""
    if b'"' not in content and b"\r" not in content:
        return True
    quoted_cell = r'"(?:[^"\r]|""|\r\n)*"'
    bare_cell = rf'[^"{delimiter}\r\n]*'
    rows = rf"^(?:(?:{quoted_cell}|{bare_cell})(?:[{delimiter}]|\r?\n))*$"
    return pl.Series([content]).cast(pl.String).str.contains(rows).all()


def _measure_rows(content: bytes, delimiter: str) -> tuple[_Integers, _Integers, _Integers]:
    """Find each row's last byte and last line, both from 0, and count its cells."""
    characters = np.frombuffer(content, dtype=np.uint8)
    line_ends = np.flatnonzero(characters == ord("\n"))
    delimiters = np.flatnonzero(characters == ord(delimiter))
    quotes = np.flatnonzero(characters == ord('"'))
    # A character is outside quoted text if an even number of quotation marks come before it.
    last_lines = np.flatnonzero(np.searchsorted(quotes, line_ends) % 2 == 0)
    if len(quotes):
        delimiters = delimiters[np.searchsorted(quotes, delimiters) % 2 == 0]
    row_ends = line_ends[last_lines]
    widths = np.diff(np.searchsorted(delimiters, row_ends), prepend=0) + 1
    return row_ends, last_lines, widths
