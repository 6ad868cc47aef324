"""Delimited text, such as CSV."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from io import StringIO
from itertools import chain
from typing import TYPE_CHECKING

import polars as pl

from creditgate.core.limits import MIB
from creditgate.files.context import ReadContext, unreadable
from creditgate.files.layout import drop_blank_rows, extract_table
from creditgate.files.options import DELIMITERS
from creditgate.files.plain_rows import cut_plain_rows
from creditgate.files.raw_table import LINE, WIDTH, RawTable
from creditgate.files.spill import stack_on_disk
from creditgate.files.text_lines import TextLines

if TYPE_CHECKING:
    from _csv import Reader

_EXCEL_HINT = re.compile(r'"?sep=(.)"?[,;]*\r?\n?', re.IGNORECASE)  # A first line such as sep=;
_DELIMITER_NAMES = {character: name for name, character in DELIMITERS.items()}
_DELIMITERS_TO_TRY = "\t;|, "  # Among equals, the least likely to occur inside a cell comes first.
_ONE_COLUMN_DELIMITER = ";"  # For a file in which no delimiter is found. It leaves a decimal comma in its cell.

# The delimiter is found from a sample of lines, of which a share must be equally wide. These are judgments.
_SAMPLE_LINES = 200
_SAMPLE_CHARACTERS = 4 * MIB
_MIN_EQUAL_SHARE = 0.5
_MIN_EQUAL_SHARE_FOR_SPACE = 0.9

# Lines are cut into cells a block at a time. A block is made so much longer to finish a row. Both are judgments.
_BLOCK_CHARACTERS = 4 * MIB
_ROW_END_CHARACTERS = 10_000


def read_delimited(opening_lines: list[str], lines: TextLines, context: ReadContext) -> RawTable:
    """Cut lines into cells, and find the table among them. `opening_lines` are those already taken from `lines`."""
    sample = _take_sample(opening_lines, lines, context)
    delimiter = DELIMITERS.get(context.options.delimiter or "")
    hint = _EXCEL_HINT.fullmatch(sample[0])
    if hint:
        sample[0] = "\n"  # Blanked and not removed, so that the lines keep their numbers.
        delimiter = delimiter or hint[1]
    delimiter = delimiter or _find_delimiter(sample)
    context.delimiter = delimiter
    context.notes.append(f"Read as text, with the delimiter {_DELIMITER_NAMES.get(delimiter, delimiter)}.")
    parts = _Cutter(lines, delimiter, context).grid_parts(sample)
    grid = stack_on_disk(parts, context.folder)
    return extract_table(grid, context)


def _take_sample(opening_lines: list[str], lines: Iterator[str], context: ReadContext) -> list[str]:
    sample = list(opening_lines)
    while len(sample) < _SAMPLE_LINES and context.characters_in_part < _SAMPLE_CHARACTERS:
        line = next(lines, None)
        if line is None:
            break
        sample.append(line)
    return sample


def _find_delimiter(sample: list[str]) -> str:
    """Find the delimiter that cuts the most lines into the same number of cells. A space is the last resort."""
    scores: dict[str, int] = {}
    for delimiter in _DELIMITERS_TO_TRY:
        score = _score_delimiter(sample, delimiter)
        if score:
            scores[delimiter] = score
    if len(scores) > 1:
        scores.pop(" ", None)
    return max(scores, key=lambda delimiter: scores[delimiter], default=_ONE_COLUMN_DELIMITER)


def _score_delimiter(sample: list[str], delimiter: str) -> int:
    """Count the rows that a delimiter cuts into their usual number of cells. Return 0 if it does not fit."""
    try:
        widths = [len(row) for row in _csv_reader(sample, delimiter, strict=False) if row]
    except csv.Error:
        return 0
    rows_by_width = Counter(width for width in widths if width > 1)
    if not rows_by_width:
        return 0
    usual_width, row_count = rows_by_width.most_common(1)[0]
    min_share = _MIN_EQUAL_SHARE_FOR_SPACE if delimiter == " " else _MIN_EQUAL_SHARE
    if row_count < len(widths) * min_share:
        return 0
    # One name above rows that are all cut in two is a single column, of values such as 1,5.
    is_single_column = widths[0] == 1 and usual_width == 2 and row_count == len(widths) - 1
    return 0 if is_single_column else row_count


def _csv_reader(lines: Iterable[str], delimiter: str, *, strict: bool) -> "Reader":
    if delimiter == " ":
        lines = (line.strip() + "\n" for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)


class _Cutter:
    """Cuts the lines of one file into cells, a block at a time: by polars if the block is plain, or else by `csv`."""

    def __init__(self, lines: TextLines, delimiter: str, context: ReadContext) -> None:
        self._lines = lines
        self._delimiter = delimiter
        self._context = context
        self._max_width = context.limits.max_columns + 1  # A delimiter at the end of a line adds an empty cell.
        self._lines_read = 0
        self._rows_read = 0

    def grid_parts(self, first_lines: list[str]) -> Iterator[pl.DataFrame]:
        """Give the grid of the lines that were taken already and of all the others, in parts without blank rows."""
        yield from self._cut_row_by_row(first_lines, len(first_lines))
        while block := self._read_block():
            plain_rows = cut_plain_rows(block, self._delimiter, self._lines_read + 1, self._max_width)
            if plain_rows is None:
                lines = list(StringIO(block, newline=""))
                yield from self._cut_row_by_row(map(self._lines.check, lines), len(lines))
            else:
                self._lines.skip(plain_rows.line_count)
                self._lines_read += plain_rows.line_count
                self._count_rows(len(plain_rows.grid), width=0)
                yield drop_blank_rows(plain_rows.grid, is_trimmed=plain_rows.is_trimmed)

    def _read_block(self) -> str:
        """Take a block of lines. If its last ends inside quotation marks, add those that seem to finish the row."""
        block = self._lines.read_block(_BLOCK_CHARACTERS)
        quote_count = block.count('"') if '"' in block else 0  # Searching is much quicker than counting.
        row_end = ""
        while quote_count % 2 and len(row_end) < _ROW_END_CHARACTERS and (line := self._lines.read_block(0)):
            quote_count += line.count('"')
            row_end += line
        return block + row_end

    def _cut_row_by_row(self, lines: Iterable[str], line_count: int) -> Iterator[pl.DataFrame]:
        """Give the grid of the rows that start in some lines, in parts. The last row may take more of the file's."""
        reader = _csv_reader(chain(lines, self._lines), self._delimiter, strict=True)
        lines_before = self._lines_read
        max_width = self._max_width
        rows: list[list[str]] = []
        line_numbers: list[int] = []
        width = 0
        try:
            for row in reader:
                if len(row) > max_width and not any(row[max_width:]):  # Excel can pad every row to the sheet's edge.
                    del row[max_width:]
                if row:
                    rows.append(row)
                    line_numbers.append(self._lines_read + 1)
                    width = max(width, len(row))
                self._lines_read = lines_before + reader.line_num  # A quoted cell may hold line ends.
                if reader.line_num >= line_count:
                    break
                if width > max_width or self._context.end_part_if_full(width * len(rows)):
                    self._count_rows(len(rows), width)
                    yield _to_grid(rows, line_numbers, width)
                    rows = []
                    line_numbers = []
        except csv.Error:
            raise unreadable(
                f"A quotation mark in or after line {self._lines_read + 1} is never closed, "
                "or is not doubled inside quoted text."
            ) from None
        self._count_rows(len(rows), width)
        yield _to_grid(rows, line_numbers, width)

    def _count_rows(self, row_count: int, width: int) -> None:
        self._rows_read += row_count
        self._context.check_shape(self._rows_read, width - 1, is_grid=True)


def _to_grid(rows: list[list[str]], line_numbers: list[int], width: int) -> pl.DataFrame:
    columns = [
        pl.Series(LINE, line_numbers, dtype=pl.Int64),
        pl.Series(WIDTH, [len(row) for row in rows], dtype=pl.Int64),
    ]
    padded_rows = [row if len(row) == width else row + [""] * (width - len(row)) for row in rows]
    for position, cells in enumerate(zip(*padded_rows, strict=True)):
        columns.append(pl.Series(str(position), cells, dtype=pl.String))
    return drop_blank_rows(pl.DataFrame(columns))
