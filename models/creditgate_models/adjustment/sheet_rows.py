"""The rows of a points table as a person saved it, and the errors that name them."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NoReturn

from creditgate_models.adjustment import source
from creditgate_models.adjustment.draft import NOT_A_POINTS_TABLE
from creditgate_models.adjustment.sheet import FORMULA_ROW, SOURCE_ROW, formula_rows, version_named_in
from creditgate_models.adjustment.source import MAX_ROWS, Row, Source
from creditgate_models.common.arguments import as_table
from creditgate_models.common.errors import InputError
from creditgate_models.common.messages import MAX_QUOTED_LENGTH, quoted_names
from creditgate_models.common.records import Notice
from creditgate_models.data.columns import raw_columns
from creditgate_models.data.values import as_number, fold, format_number, plain_value

ROW_NUMBERS = "file_row"
"""An optional column with each row's number in the file. Without it, the header is row 1 and no row is skipped."""

FIGURE_COLUMNS = ("points", "loans", "defaults", "default_rate")
"""The columns that hold numbers. All others hold text."""

MAX_SAVED_ROWS = 2 * MAX_ROWS
"""The most rows that are taken back. It leaves room for bins that were split, and for the source."""

NEEDED_COLUMNS = ("feature", "bin", "points")
"""The columns that cannot be deleted."""

SourceFinder = Callable[[tuple[str, int] | None], Source]
"""Supplies the source of a table that has lost its own. It gets the model's name and version, if a row still says."""

_MAX_POINTS = 1e6  # As in a table that is written by hand.
_MISREAD_MARK = "ï»¿"  # What the byte order mark of a CSV file becomes if a spreadsheet does not take it for UTF-8.
_MAX_REMARKS = 1000
_LONGEST_REMARK = 500  # Characters.


@dataclass(frozen=True)
class SavedRow:
    """A row that has a feature, a bin and points."""

    number: int
    """Its number in the file, from 1."""
    feature: str
    bin: str
    points: float
    others: dict[str, str]
    """Its counts and reason, as text by column. A blank is empty, and a column that was deleted is absent."""

    def refuse(self, message: str) -> NoReturn:
        """Raise an `InputError` that names this row."""
        refuse_file(f"Row {self.number}: {message}")

    def ignored(self, message: str) -> Notice:
        """Make the warning about an edit of this row that has no effect."""
        return _ignored(self.number, message)


@dataclass(frozen=True)
class SavedTable:
    """A points table, taken apart."""

    source: Source
    """The version that it came from. It has a model."""
    rows: list[SavedRow]
    remarks: list[str]
    """The text in columns that were added."""
    warnings: list[Notice]
    """One for each added column that holds numbers, for points in a row of the source, and for a changed formula."""
    has_own_source: bool
    """False if its hidden column was deleted, so that nothing proves where it came from."""


def refuse_file(message: str) -> NoReturn:
    """Raise the `InputError`, with the code `invalid_points_file`, for a table that cannot be taken back."""
    raise InputError("invalid_points_file", message)


def column_key(name: str) -> str:
    """Put a column's name in the form in which names are compared."""
    return fold(name.removeprefix("\ufeff")).replace(" ", "_")


def check_shape(column_names: list[str], row_count: int) -> None:
    """Refuse a table that is no points table, or has too many rows for one."""
    keys = set(map(column_key, column_names))
    if source.COLUMN not in keys and not keys.issuperset(NEEDED_COLUMNS):
        refuse_file(
            f"This is no exported points table, which has the columns {quoted_names(NEEDED_COLUMNS)}. "
            "Export a version as xlsx or csv, and edit that file."
        )
    if row_count > MAX_SAVED_ROWS:
        refuse_file(f"A points table has at most {MAX_SAVED_ROWS:,} rows.")


def read_saved_table(frame: Any, find_source: SourceFinder) -> SavedTable:
    """Take a table apart into its source, its rows and its remarks. Raise `InputError` for a cell that is unusable."""
    raw = as_table(raw_columns(frame), "frame")
    row_count = max(map(len, raw.values()), default=0)
    check_shape(list(raw), row_count)
    texts = {name: [_as_text(cell) for cell in column] for name, column in raw.items()}
    if any(name.startswith(_MISREAD_MARK) for name in texts):
        texts = {_decoded_again(name): list(map(_decoded_again, column)) for name, column in texts.items()}
    columns = {column_key(name): column for name, column in texts.items()}
    if len(columns) < len(raw):
        refuse_file("Each column needs a name of its own.")
    packed_parts = list(filter(None, columns.pop(source.COLUMN, ())))
    if packed_parts:
        origin = source.unpack(packed_parts)
    else:
        origin = find_source(next(filter(None, map(version_named_in, columns.get("bin", ()))), None))
        # The counts may be another version's, so a difference is no sign of an edit.
        columns = {name: column for name, column in columns.items() if name == "points" or name not in FIGURE_COLUMNS}
    if origin.model is None:
        raise InputError("not_adjustable", NOT_A_POINTS_TABLE)
    absent = [name for name in NEEDED_COLUMNS if name not in columns]
    if absent:
        refuse_file(f"The table lacks the column {quoted_names(absent)}. Give the columns their exported names.")

    numbers = [int(cell) for cell in columns.pop(ROW_NUMBERS, ()) if cell.isdecimal()]
    if len(numbers) != row_count:
        numbers = list(range(2, row_count + 2))
    added = {name: columns.pop(name) for name in list(columns) if name not in Row.model_fields}
    remarks, warnings = _read_added_columns(added, numbers, columns)
    formulas = {fold(str(row.bin)) for row in formula_rows(origin.model)}
    rows = []
    for position, number in enumerate(numbers):
        cells = {name: column[position] for name, column in columns.items()}
        is_source_row = fold(cells["feature"]) == SOURCE_ROW
        if formulas and fold(cells["feature"]) == FORMULA_ROW:
            if cells["points"] or fold(cells["bin"]) not in formulas:
                message = f"A change to the row {FORMULA_ROW!r} has no effect. To change a formula, train again."
                warnings.append(_ignored(number, message))
        elif is_source_row and cells["points"]:
            warnings.append(_ignored(number, f"The row {SOURCE_ROW!r} is no bin, so its points have no effect."))
        elif any(cells.values()) and not is_source_row:
            rows.append(_saved_row(number, cells))
    return SavedTable(source=origin, rows=rows, remarks=remarks, warnings=warnings, has_own_source=bool(packed_parts))


def read_figure(cell: str) -> float | None:
    """Read the number in a cell, or None if it holds none."""
    try:
        return as_number(cell, truth=False)
    except ValueError:
        return None


def _ignored(number: int, message: str) -> Notice:
    return Notice(code="ignored_edit", message=f"Row {number}: {message}")


def _as_text(cell: object) -> str:
    value = plain_value(cell)
    if isinstance(value, float):
        return "" if math.isnan(value) else format_number(value)
    return "" if value is None else str(value).replace("\0", "").strip()


def _decoded_again(text: str) -> str:
    """Mend UTF-8 that was opened as Western European text. What was typed since then stays as it is."""
    with suppress(UnicodeError):
        content = b"".join(letter.encode("latin-1" if ord(letter) < 256 else "cp1252") for letter in text)
        for ending in (b"", b"\xa0"):  # The last byte of à looks like a space there, and is trimmed.
            with suppress(UnicodeError):
                return (content + ending).decode("utf-8-sig")
    return text


def _saved_row(number: int, cells: dict[str, str]) -> SavedRow:
    feature = cells.pop("feature")
    bin_cell = cells.pop("bin")
    points_cell = cells.pop("points")
    if not feature:
        refuse_file(f"Row {number}: The feature is blank. Name it in each of its rows, or delete the row.")
    if not points_cell:
        refuse_file(
            f"Row {number}: The points are blank. Write 0 if you mean that. "
            "If the cell has a formula, it has no result: calculate and save the file in a spreadsheet."
        )
    points = read_figure(points_cell)
    if points is None or abs(points) > _MAX_POINTS:
        shown = points_cell[:MAX_QUOTED_LENGTH]
        refuse_file(f"Row {number}: The points must plainly be a number, and at most a million, not {shown!r}.")
    return SavedRow(number=number, feature=feature, bin=bin_cell, points=points, others=cells)


def _read_added_columns(
    added: dict[str, list[str]], numbers: list[int], columns: dict[str, list[str]]
) -> tuple[list[str], list[Notice]]:
    """Keep the text in added columns as remarks. Warn of numbers there, which may be meant as new points."""
    remarks: list[str] = []
    warnings = []
    for name, cells in added.items():
        if cells == [str(position) for position in range(len(cells))]:
            continue  # The index that pandas writes.
        filled = [position for position, cell in enumerate(cells) if cell]
        if filled and all(read_figure(cells[position]) is not None for position in filled):
            shown = name[:MAX_QUOTED_LENGTH]
            message = f"The numbers in the added column {shown!r} were not read. Only the column 'points' sets points."
            warnings.append(_ignored(numbers[filled[0]], message))
            continue
        for position in filled[: _MAX_REMARKS - len(remarks)]:
            subject = ", ".join(filter(None, [columns["feature"][position], columns["bin"][position]]))
            place = (
                f"Row {numbers[position]} ({subject[:MAX_QUOTED_LENGTH]})" if subject else f"Row {numbers[position]}"
            )
            remarks.append(f"{place}: {cells[position][:_LONGEST_REMARK]}")
    return remarks, warnings
