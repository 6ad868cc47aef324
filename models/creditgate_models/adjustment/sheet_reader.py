"""Taking back a points table that a person has edited."""

import unicodedata
from collections.abc import Mapping, Sequence
from itertools import islice
from typing import Any

import numpy as np
from pydantic import ValidationError

from creditgate_models.adjustment.applying import blaming, hold_earlier_points
from creditgate_models.adjustment.cells import read_text
from creditgate_models.adjustment.changes import list_changes
from creditgate_models.adjustment.draft import Draft, StraddlingBin, own_values
from creditgate_models.adjustment.editing import Adjusted
from creditgate_models.adjustment.rebinning import bin_keys
from creditgate_models.adjustment.sheet import BASE_ROW, described_features, source_of
from creditgate_models.adjustment.sheet_bins import read_bins
from creditgate_models.adjustment.sheet_rows import SavedRow, SavedTable, read_figure, read_saved_table, refuse_file
from creditgate_models.adjustment.source import COLUMN, Row, Source
from creditgate_models.adjustment.workbook import SHOWN_DECIMALS
from creditgate_models.common.arguments import as_instance
from creditgate_models.common.arrays import Floats
from creditgate_models.common.messages import MAX_QUOTED_LENGTH
from creditgate_models.common.records import Notice
from creditgate_models.data.loans import Loans
from creditgate_models.data.values import fold
from creditgate_models.scoring.model import WHOLE_POINT_TOLERANCE, Model
from creditgate_models.scoring.wording import Wording

# A cell this near its exported points was left alone. Excel writes no more than eleven characters of a number to CSV.
_LOST_DIGITS = 5e-7
_HIDDEN_DIGITS = 0.5 * 10**-SHOWN_DECIMALS + _LOST_DIGITS
# The same for the figures that are only for reading, as a workbook shows them.
_FIGURE_TOLERANCES = {"loans": 0.51, "defaults": 0.51, "default_rate": 0.0051}
_MAX_WARNINGS = 20
_WORDING_COLUMNS = {"code": "reason_code", "text": "reason_text"}

_Names = tuple[str, ...]


def import_points(frame: Any, model: Model | None = None) -> Adjusted:
    """Take back a points table that `export_points` wrote, with the changes that were made to it.

    Parameters
    ----------
    frame : table
        The file's rows. Read its cells as text, so that a code such as 01 stays as it is.
    model : Model, optional
        The model that was exported. It is read only if the table has lost its column `creditgate_source`.

    Returns
    -------
    Adjusted
        The model that the table describes, and how it differs from the one that was exported.

    Raises
    ------
    InputError
        For a gap, an overlap, a blank, or a cell that cannot be read. Its `field` is "frame", and it names the row.

    Notes
    -----
    The order of the rows does not matter. A cell that was left alone keeps the model's exact value, even if the file
    was saved with fewer digits. So a table that nobody changed gives exactly the same model.

    Examples
    --------
    >>> import csv
    >>> from creditgate_models import PointsTable, export_points, import_points
    >>> model = PointsTable(features=[{"name": "age", "edges": [25], "points": [0, 20]}]).as_model()
    >>> rows = list(csv.DictReader(export_points(model, format="csv").decode().splitlines()))
    >>> rows[1]["points"] = "5"
    >>> import_points(rows).changes[0].text
    "In 'age', the points of '< 25' went from 0 to 5."
    """
    if model is not None:
        as_instance(model, "model", Model)

    def find_source(_: object) -> Source:
        if model is None:
            refuse_file(f"The table has lost its hidden column {COLUMN!r}. Give the model that was exported too.")
        return source_of(model, None, "model", 1)

    with blaming("frame"):
        return apply_table(read_saved_table(frame, find_source))


def apply_table(
    table: SavedTable, loans: Loans | None = None, set_earlier: Mapping[str, Sequence[str]] | None = None
) -> Adjusted:
    """Do the work of `import_points`. `loans` and `set_earlier` are as for `editing.apply_edits`."""
    parent = table.source.model
    assert parent is not None  # `read_saved_table` refuses a source without one.
    reader = _Reader(parent, table, loans)
    model = reader.read()
    hold_earlier_points(reader.draft, set_earlier or {})
    return Adjusted(
        model=model,
        changes=list_changes(parent, model),
        set_by_hand=reader.draft.labels_set_by_hand(),
        warnings=(*table.warnings, *reader.warnings)[:_MAX_WARNINGS],
        remarks=tuple(table.remarks),
    )


class _Reader:
    """Applies a table's rows to the model that it was exported from."""

    def __init__(self, parent: Model, table: SavedTable, loans: Loans | None) -> None:
        self.draft = Draft(parent, loans)
        self.draft.require_points_table()
        self.warnings: list[Notice] = []
        self._parent = parent
        self._rows = table.rows
        self._exported = _exported_rows(parent, table.source.rows)
        self._tolerance = _HIDDEN_DIGITS if _was_saved_as_shown(table) else _LOST_DIGITS
        self._reworded: list[tuple[str, int, SavedRow]] = []

    def read(self) -> Model:
        """Make the model that the rows describe."""
        rows = self._rows_by_table()
        kept_names = [name for name in self.draft.features if rows[name,]]
        if not kept_names:
            refuse_file("No feature is left in the table. A model needs at least one.")
        for names in list(self.draft.pairs):
            self._read_pair(names, rows[names], kept_names)
        for name in list(self.draft.features):
            if name in kept_names:
                self._read_feature(name, rows[name,])
            else:
                self.draft.drop_feature(name)
        self._read_base(rows[()])
        model = self.draft.model()
        self._warn_of_unused_wording(model)
        return model

    def _rows_by_table(self) -> dict[_Names, list[SavedRow]]:
        """Sort the rows by their features. The row of the base points has none."""
        pair_by_cell = {
            _identity(row): names for names, rows in self._exported.items() if len(names) == 2 for row in rows
        }
        pair_names = {feature for feature, _ in pair_by_cell}
        name_by_spelling = {fold(name): name for name in self.draft.features}
        rows: dict[_Names, list[SavedRow]] = {names: [] for names in self._exported}
        for row in self._rows:
            written = read_text(row.feature)
            name = written if written in self.draft.features else name_by_spelling.get(fold(written))
            if fold(row.feature) == BASE_ROW:
                rows[()].append(row)
            elif _identity(row) in pair_by_cell:
                rows[pair_by_cell[_identity(row)]].append(row)
            elif name is not None:
                rows[name,].append(row)
            elif fold(row.feature) in pair_names:
                row.refuse("Of a pair table, only the points can change. Put back this row's bin as it was exported.")
            else:
                row.refuse(
                    f"The exported model has no feature {written[:MAX_QUOTED_LENGTH]!r}. "
                    "A feature cannot be added or renamed here, and a row of totals must be deleted."
                )
        return rows

    def _read_base(self, rows: list[SavedRow]) -> None:
        if not rows:
            refuse_file(f"The row {BASE_ROW!r} is absent. Put it back, with the points that everyone starts with.")
        if len(rows) > 1:
            rows[1].refuse(f"The base points are in row {rows[0].number} already.")
        row = rows[0]
        exported = self._exported[()][0]
        self.draft.set_base_points(self._exact_points(row, exported))
        self._check_figures(row, exported)
        self._refuse_wording(row, "The base points are never a reason.")

    def _read_pair(self, names: _Names, rows: list[SavedRow], kept_names: list[str]) -> None:
        if not rows:
            self.draft.drop_pair(names)
            return
        for name in names:
            if name not in kept_names:
                rows[0].refuse(f"This pair table needs {name!r}, whose rows are gone. Delete the pair's rows too.")
        row_by_cell: dict[tuple[str, str], SavedRow] = {}
        for row in rows:
            first = row_by_cell.setdefault(_identity(row), row)
            if first is not row:
                row.refuse(f"This cell of the pair table is in row {first.number} already.")
        table = self.draft.pairs[names]
        cells = np.ndindex(table.cells(self._parent.sizes(table)).shape)
        points = {}
        for (cell_row, cell_column), exported in zip(cells, self._exported[names], strict=True):
            if _identity(exported) not in row_by_cell:
                rows[0].refuse(f"This pair table lacks {exported.bin!r}. Keep all of its rows, or delete them all.")
            row = row_by_cell[_identity(exported)]
            points[cell_row, cell_column] = self._exact_points(row, exported)
            self._check_figures(row, exported)
            self._refuse_wording(row, "A pair table has no reasons of its own. Word those of its two features.")
        self.draft.set_pair_points(names, points)

    def _read_feature(self, name: str, rows: list[SavedRow]) -> None:
        old = self.draft.features[name]
        feature, rows = read_bins(old, rows)
        if bin_keys(feature) != bin_keys(old):
            try:
                self.draft.rebin(feature)
            except StraddlingBin as error:
                rows[error.number].refuse(error.message)

        old_rows = self._exported[name,]
        exported_by_key = dict(zip(bin_keys(old), old_rows, strict=True))
        old_points = np.array([row.points for row in old_rows])
        copied_wording = _default_wording(old.labels, old_rows, old.bin_reasons)
        bin_reasons = dict(self.draft.features[name].bin_reasons)
        for number, (key, label, row) in enumerate(zip(bin_keys(feature), feature.labels, rows, strict=True)):
            exported = exported_by_key.get(key)
            points = self._exact_points(row, exported, old_points)
            if exported is None or points != exported.points:
                self.draft.set_points(name, number, points)
            old_wording = bin_reasons.pop(label, Wording())
            if exported is None:
                wording = _wording_of_new_bin(row, copied_wording)
            else:
                wording = _edited_wording(row, exported, old_wording)
                self._check_figures(row, exported)
            if wording != Wording():
                bin_reasons[label] = wording
                if wording != old_wording:
                    self._reworded.append((name, number, row))
        self.draft.reword(name, bin_reasons=bin_reasons)

    def _exact_points(self, row: SavedRow, exported: Row | None, others: Any = ()) -> float:
        """Give a cell the digits that it lost, if it holds its own exported points or those of one of `others`."""
        if exported is not None and exported.points is not None and self._stands_for(row.points, exported.points):
            return exported.points
        if len(others):
            nearest = float(others[np.abs(others - row.points).argmin()])
            if self._stands_for(row.points, nearest):
                return nearest
        return row.points

    def _stands_for(self, saved: float, exact: float) -> bool:
        is_as_shown = saved == round(saved, SHOWN_DECIMALS)
        return abs(saved - exact) <= (self._tolerance if is_as_shown else _LOST_DIGITS)

    def _check_figures(self, row: SavedRow, exported: Row) -> None:
        """Warn of an edited count or rate, which are counted again from the loans."""
        for column, tolerance in _FIGURE_TOLERANCES.items():
            cell = row.others.get(column)
            figure = read_figure(cell or "")
            old_figure = getattr(exported, column)
            if cell and (figure is None or old_figure is None or abs(figure - old_figure) > tolerance):
                self.warnings.append(row.ignored(f"The change to {column!r} has no effect. Only points set a PD."))

    def _refuse_wording(self, row: SavedRow, why: str) -> None:
        if any(row.others.get(column) for column in _WORDING_COLUMNS.values()):
            row.refuse(f"{why} Leave this row's reason blank.")

    def _warn_of_unused_wording(self, model: Model) -> None:
        if not self._reworded:
            return
        bins_by_name = {table.name: table.bins for table in described_features(model)}
        for name, number, row in self._reworded:
            if bins_by_name[name][number].reason_text is None:
                message = "With these points the bin is never given as a reason, so its wording is kept but not used."
                self.warnings.append(row.ignored(message))


def _identity(row: Row | SavedRow) -> tuple[str, str]:
    return fold(row.feature), fold(row.bin or "")


def _exported_rows(parent: Model, rows: Sequence[Row]) -> dict[_Names, list[Row]]:
    """Divide the rows that were exported among the model's tables, in the order in which `sheet` lays them out."""
    values: dict[_Names, Floats] = {(name,): own for name, own in own_values(parent).items()}
    pairs = [table for table in parent.tables if len(table.features) == 2]
    values |= {table.features: table.cells(parent.sizes(table)).ravel() for table in pairs}
    points = np.concatenate([[parent.base_points or 0], *(-parent.scaling.factor * own for own in values.values())])
    # A cell that is left alone keeps the model's value. So the model must have the points that the table showed.
    shown_points = np.array([row.points for row in rows], dtype=np.float64)
    if len(rows) != len(points) or not (np.abs(shown_points - points) <= WHOLE_POINT_TOLERANCE).all():
        refuse_file("The hidden column does not fit its model. Export the version again.")
    remaining = iter(rows[1:])
    return {(): [rows[0]]} | {names: list(islice(remaining, len(own))) for names, own in values.items()}


def _was_saved_as_shown(table: SavedTable) -> bool:
    """Tell whether most of the points that had hidden decimals have lost just those, as they do in a CSV file."""
    exported_points = {_identity(row): row.points for row in table.source.rows}
    lost_count = 0
    long_count = 0
    for row in table.rows:
        exact = exported_points.get(_identity(row))
        if exact is not None and abs(exact - round(exact, SHOWN_DECIMALS)) > _LOST_DIGITS:
            long_count += 1
            lost_count += _LOST_DIGITS < abs(row.points - exact) <= _HIDDEN_DIGITS
    return lost_count > long_count / 2


def _words(cell: str | None) -> str:
    """Put a cell in the form in which wordings are compared. Saving a file can change its spaces and line ends."""
    return " ".join(unicodedata.normalize("NFC", read_text(cell or "")).split())


def _says_the_same(saved: str, exported: str) -> bool:
    """Compare two wordings. A file that is saved in an encoding that lacks a letter has a question mark for it."""
    return len(saved) == len(exported) and all(
        letter == old_letter or (letter == "?" and not old_letter.isascii())
        for letter, old_letter in zip(saved, exported, strict=True)
    )


def _default_wording(labels: list[str], rows: list[Row], bin_reasons: Mapping[str, Wording]) -> set[tuple[str, str]]:
    """Gather the exported codes and texts that were not set for one bin, each after the name of its part."""
    return {
        (part, _words(getattr(row, column)))
        for label, row in zip(labels, rows, strict=True)
        for part, column in _WORDING_COLUMNS.items()
        if getattr(bin_reasons.get(label, Wording()), part) is None
    }


def _wording_of_new_bin(row: SavedRow, copied: set[tuple[str, str]]) -> Wording:
    """Take only words of the bin's own. A default that came along with a copied row may not be true of it."""
    parts = {part: row.others.get(column, "") for part, column in _WORDING_COLUMNS.items()}
    return _wording(
        row, {part: read_text(cell) for part, cell in parts.items() if cell and (part, _words(cell)) not in copied}
    )


def _edited_wording(row: SavedRow, exported: Row, old: Wording) -> Wording:
    """Take the code and the text if they were changed. A blank removes the bin's own wording."""
    parts = old.model_dump()
    for part, column in _WORDING_COLUMNS.items():
        cell = row.others.get(column)
        if cell is None or _says_the_same(_words(cell), _words(getattr(exported, column))):
            continue
        if not cell and parts[part] is None:
            row.refuse(
                f"The {column} is blank, but a bin's points alone decide whether it is a reason. Write it again. "
                'Put double quotes around a word such as "NA".'
            )
        parts[part] = read_text(cell) or None
    return _wording(row, parts)


def _wording(row: SavedRow, parts: Mapping[str, str | None]) -> Wording:
    try:
        return Wording.model_validate(parts)
    except ValidationError as error:
        fault = error.errors()[0]
        row.refuse(f"The reason_{fault['loc'][0]}: {fault['msg']}.")
