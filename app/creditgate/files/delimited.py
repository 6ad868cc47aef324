"""Delimited text and JSON Lines, as grids of text cells."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import Any, TextIO

import orjson
import polars as pl

from creditgate.core.errors import InputError, TooLarge
from creditgate.core.limits import MIB
from creditgate.files.options import DELIMITERS
from creditgate.files.reading import LINE, Reading, unreadable

WIDTH = "\0width"
"""The column that holds how many cells each line had."""

_SAMPLE_LINES = 200
_CELLS_PER_CHUNK = 200_000
_EXCEL_HINT = re.compile(r'"?sep=(.)"?[,;]*\r?\n?', re.IGNORECASE)


def lines_of(file: TextIO) -> Iterator[str]:
    for number, line in enumerate(iter(lambda: file.readline(4 * MIB), ""), 1):
        if len(line) == 4 * MIB:
            raise TooLarge("line_too_long", f"Line {number} is longer than 4 MiB. A table has one row per line.")
        if "\0" in line:
            raise unreadable(f"Line {number} holds a NUL character. Remove it, or set encoding.", "encoding")
        yield line.strip("\ufeff\x1a")


def read_delimited(lines: Iterator[str], reading: Reading) -> pl.DataFrame:
    """Every line's cells, in columns named by position."""
    sample = list(islice(lines, _SAMPLE_LINES))
    delimiter = DELIMITERS.get(reading.options.delimiter or "")
    if sample and (hint := _EXCEL_HINT.fullmatch(sample[0])):
        sample[0], delimiter = "\n", delimiter or hint[1]
    reading.delimiter = delimiter = delimiter or _find_delimiter(sample)
    names = {character: name for name, character in DELIMITERS.items()}
    reading.notes.append(f"Read as text, with the delimiter {names.get(delimiter, delimiter)}.")
    reader = _reader(chain(sample, lines), delimiter, strict=True)
    chunks, rows, numbers = [], [], []
    cells = total = line = 0
    try:
        for row in reader:
            if row:
                rows.append(row)
                numbers.append(line + 1)
                cells = max(cells, len(row))
            line = reader.line_num
            if cells * len(rows) >= _CELLS_PER_CHUNK:
                total += len(rows)
                reading.check_shape(total - _SAMPLE_LINES, cells)
                chunks.append(_chunk(rows, numbers, cells))
                rows, numbers = [], []
    except csv.Error:
        message = f"A quotation mark in or after line {line + 1} is never closed, or is not doubled inside quoted text."
        raise unreadable(message) from None
    reading.check_shape(0, cells)
    return pl.concat([*chunks, _chunk(rows, numbers, cells)], how="diagonal")


def read_json_lines(lines: Iterable[str], reading: Reading) -> pl.DataFrame:
    """One object per line. Values become text, so that they are typed like any other file's."""
    reading.notes.append("Read as JSON Lines.")
    numbered = ((number, line) for number, line in enumerate(lines, 1) if line.strip())
    chunks, rows, names = [], 0, dict[str, None]()
    while batch := [_record(number, line) for number, line in islice(numbered, 5000)]:
        names |= dict.fromkeys(chain.from_iterable(batch))
        rows += len(batch)
        reading.check_shape(rows, len(names) - 1)
        chunks.append(
            pl.DataFrame({name: pl.Series([record.get(name) for record in batch], dtype=pl.String) for name in names})
        )
    return pl.concat(chunks, how="diagonal").cast({LINE: pl.Int64})


def _record(number: int, line: str) -> dict[str, str | None]:
    try:
        record = orjson.loads(line)
    except orjson.JSONDecodeError:
        record = None
    if not isinstance(record, dict) or any(isinstance(value, dict | list) for value in record.values()):
        raise unreadable(f"Line {number} must be one flat JSON object, as every line of a JSON Lines file.")
    return {name: None if value is None else str(value) for name, value in record.items()} | {LINE: str(number)}


def _reader(lines: Iterable[str], delimiter: str, *, strict: bool) -> Any:
    if delimiter == " ":
        lines = (line.strip() + "\n" if line.strip() else "\n" for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)


def _find_delimiter(sample: list[str]) -> str:
    """The delimiter that cuts the most lines into the same number of cells."""
    scores = {}
    for delimiter in "\t;|, ":  # Among equals, the least likely to occur inside a cell comes first.
        try:
            widths = [len(row) for row in _reader(sample, delimiter, strict=False) if row]
        except csv.Error:
            continue
        for width, count in Counter(width for width in widths if width > 1).most_common(1):
            if count >= len(widths) * (0.9 if delimiter == " " else 0.5) and not (
                width == 2 and widths[0] == 1 and count == len(widths) - 1
            ):
                scores[delimiter] = count
    if len(scores) > 1:
        scores.pop(" ", None)
    return max(scores, key=lambda delimiter: scores[delimiter], default=";")


def _chunk(rows: list[list[str]], numbers: list[int], width: int) -> pl.DataFrame:
    widths = [len(row) for row in rows]
    padded = [row if len(row) == width else row + [""] * (width - len(row)) for row in rows]
    cells = [pl.Series(str(at), column, dtype=pl.String) for at, column in enumerate(zip(*padded, strict=True))]
    return pl.DataFrame([pl.Series(LINE, numbers, dtype=pl.Int64), pl.Series(WIDTH, widths, dtype=pl.Int64), *cells])


def check_widths(body: pl.DataFrame, header_width: int | None, reading: Reading) -> None:
    """A row with too many or too few cells has usually slipped a column, so it is not guessed at."""
    usual = max(body[WIDTH].mode().to_list())
    expected = header_width or usual
    beyond = [pl.col(name).is_not_null() for name in body.columns if name.isdigit() and int(name) >= expected]
    wrong = pl.any_horizontal(beyond or [pl.lit(value=False)])
    if not reading.options.fill_short_rows:
        wrong |= pl.col(WIDTH) < expected
    for line, width in body.filter(wrong).select(LINE, WIDTH).head(1).rows():
        advice = "Quote cells that hold the delimiter, or set delimiter or header_row"
        if width < expected:
            advice = "If the file is complete and the last cells are simply empty, set fill_short_rows"
        raise InputError("ragged_row", f"Line {line} has {width} cells where {expected} are expected. {advice}.")
