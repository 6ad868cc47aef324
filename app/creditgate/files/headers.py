"""Finding the header of a grid. A header has words where the rows below have figures, and a title fills few cells."""

import re
from collections.abc import Sequence
from enum import Enum, auto
from typing import NamedTuple

import polars as pl

from creditgate.core.errors import InputError
from creditgate.files.context import SPARE_ROWS, ReadContext
from creditgate.files.error_cells import ERROR_CELLS
from creditgate.files.raw_table import LINE, cell_columns
from creditgate_models.data.numerals import read_numeral
from creditgate_models.data.values import MISSING_AMONG_FIGURES, MISSING_WORDS, fold

_Row = Sequence[str | None]

_FIGURE = re.compile(r"[-+−(]?\W{0,2}\d[\d\W]*([eE][-+]?\d+)?")  # Digits and punctuation: a number, date or time.
_MAX_HEADER_ROWS = 4  # A judgment.


class _CellKind(Enum):
    FIGURE = auto()
    WORD = auto()
    MISSING = auto()


class HeaderPosition(NamedTuple):
    """Where a table starts, as indexes into the rows of its grid."""

    header_index: int | None
    """The row with the column names, or None if there is none."""
    data_index: int
    """The first row of data."""


def find_header(top: pl.DataFrame, context: ReadContext) -> HeaderPosition:
    """Find the header among a grid's top rows: where the option `header_row` says, or else from the cells.

    Raises
    ------
    InputError
        If `header_row` names a line that is empty or past the end.
    """
    line_numbers = top[LINE].to_list()
    header_row = context.options.header_row
    if header_row is None:
        rows = top.select(cell_columns(top.columns)).head(SPARE_ROWS).rows()
        position = _guess_header(rows)
        _note_guess(position, line_numbers, context)
        return position
    if header_row == 0:
        return HeaderPosition(None, 0)
    if header_row not in line_numbers:
        message = f"Line {header_row} is empty, or past the end of the file."
        raise InputError("invalid_header_row", message, "header_row")
    header_index = line_numbers.index(header_row)
    return HeaderPosition(header_index, header_index + 1)


def _note_guess(position: HeaderPosition, line_numbers: list[int], context: ReadContext) -> None:
    header_index, data_index = position
    if header_index is None:
        context.notes.append("Found no header, so columns are named by position. If there is one, set header_row.")
    skipped_lines = [str(line_numbers[index]) for index in range(data_index) if index != header_index]
    if not skipped_lines:
        return
    note = f"Skipped line {', '.join(skipped_lines)} above the data"
    if header_index is not None:
        note += f" and took the names from line {line_numbers[header_index]}"
    context.notes.append(f"{note}. To change that, set header_row.")


def _guess_header(rows: Sequence[_Row]) -> HeaderPosition:
    first_index = _first_row_below_titles(rows)
    figure_columns = _figure_columns(rows)
    is_header = (
        not figure_columns  # In a table of words alone, nothing tells a header from data, so one is assumed.
        or _CellKind.WORD in _kinds_in(rows[first_index], figure_columns)
        or _counts_from_zero(rows[first_index])
        or _has_empty_corner(rows, first_index)
    )
    if not is_header:
        return HeaderPosition(None, first_index)
    data_index = first_index + 1
    latest_data_index = min(len(rows) - 1, first_index + _MAX_HEADER_ROWS)
    while data_index < latest_data_index and _continues_header(rows, data_index, figure_columns):
        data_index += 1
    # Of several header rows, take the one that tells most columns apart; of equals, the lowest on the page.
    header_indexes = range(first_index, data_index)
    header_index = max(reversed(header_indexes), key=lambda index: len(set(rows[index]) - {None}))
    return HeaderPosition(header_index, data_index)


def _first_row_below_titles(rows: Sequence[_Row]) -> int:
    """Find the first row that fills over half as many cells as the median row, and two if that row does."""
    filled_counts = [sum(cell is not None for cell in row) for row in rows]
    median_count = sorted(filled_counts)[len(filled_counts) // 2]
    min_count = max(median_count // 2 + 1, min(median_count, 2))
    return next(index for index, count in enumerate(filled_counts) if count >= min_count)


def _figure_columns(rows: Sequence[_Row]) -> list[int]:
    """Find the columns with more figures than words. The top third of the rows may hold titles, and is left out."""
    lower_rows = rows[max(1, len(rows) // 3) :]
    figure_columns = []
    for column in range(len(rows[0])):
        kinds = [_kind_of(row[column]) for row in lower_rows]
        if kinds.count(_CellKind.FIGURE) > kinds.count(_CellKind.WORD):
            figure_columns.append(column)
    return figure_columns


def _counts_from_zero(row: _Row) -> bool:
    """Say whether a row reads 0, 1, 2 and so on, as pandas names columns that have no names."""
    filled_cells = [cell for cell in row if cell is not None]
    return len(row) > 2 and filled_cells == [str(number) for number in range(len(filled_cells))]


def _has_empty_corner(rows: Sequence[_Row], index: int) -> bool:
    """Say whether a row lacks only its first cell, and all rows below have theirs, as in a matrix with labels."""
    corner, *other_cells = rows[index]
    return corner is None and None not in other_cells and all(row[0] for row in rows[index + 1 :])


def _continues_header(rows: Sequence[_Row], index: int, figure_columns: list[int]) -> bool:
    kinds = _kinds_in(rows[index], figure_columns)
    return _CellKind.WORD in kinds and _CellKind.FIGURE not in kinds and not _looks_like_data(rows, index)


def _looks_like_data(rows: Sequence[_Row], index: int) -> bool:
    """Say whether a row has a word for missing, or a cell that occurs again below it. Names do neither."""
    rows_below = rows[index + 1 :]
    for column, cell in enumerate(rows[index]):
        if cell is None:
            continue
        if _kind_of(cell) is _CellKind.MISSING or any(row[column] == cell for row in rows_below):
            return True
    return False


def _kinds_in(row: _Row, columns: list[int]) -> set[_CellKind]:
    return {_kind_of(row[column]) for column in columns}


def _kind_of(cell: str | None) -> _CellKind:
    if cell is None or cell in MISSING_AMONG_FIGURES or cell in ERROR_CELLS or fold(cell) in MISSING_WORDS:
        return _CellKind.MISSING
    if _FIGURE.fullmatch(cell) or read_numeral(fold(cell)) is not None:
        return _CellKind.FIGURE
    return _CellKind.WORD
