"""Writing a points table as a formatted workbook, or as CSV."""

import csv
import io
import textwrap
from collections.abc import Sequence
from functools import cache
from typing import Any, Literal, NamedTuple

import xlsxwriter

from creditgate_models.adjustment import source
from creditgate_models.adjustment.draft import has_whole_points, is_points_table
from creditgate_models.adjustment.sheet import (
    BASE_ROW,
    FORMULA_ROW,
    SOURCE_ROW,
    formula_rows,
    source_of,
    source_row,
    table_rows,
)
from creditgate_models.adjustment.source import MAX_ROWS
from creditgate_models.common.arguments import as_instance, as_integer, refuse
from creditgate_models.common.errors import InputError
from creditgate_models.data.values import format_number
from creditgate_models.scoring.model import Model
from creditgate_models.training.report import ModelReport

SHOWN_DECIMALS = 2
"""The decimals that a workbook shows of points that are not whole. The cells hold all of them."""

_MAX_CELL_LENGTH = 32_767  # Excel's limit.
_MAX_POINTS = 1e6  # As in a table that is written by hand.
_BUTTON_WIDTH = 3  # Characters, of the filter's button in a heading.
_INDENT_WIDTH = 3
_LEAST_WIDTH = 10  # Room for a million loans.
_HELP_WIDTH = 125
_MARGIN = 0.5  # Inches.
_LINE_HEIGHT = 15  # Points.
_MAX_ROW_HEIGHT = 409  # Excel's limit.
_A4 = 9  # Excel's number for that paper.
_LONGEST_TITLE = 100  # Characters. A page's header holds 255, with its codes.

_HEADER_STYLE = {"bold": True, "font_color": "#FFFFFF", "bg_color": "#1F3A5F"}
_EDITABLE_COLOUR = "#FFF9DB"
_RULE_COLOUR = "#D0D4DA"
_QUIET_COLOUR = "#5B6470"


class _Column(NamedTuple):
    width: int
    """The most characters. Longer text wraps."""
    number_format: str


_COLUMNS = {
    "feature": _Column(28, "@"),
    "bin": _Column(44, "@"),
    "points": _Column(14, "General"),
    "loans": _Column(14, "#,##0"),
    "defaults": _Column(14, "#,##0"),
    "default_rate": _Column(18, "0.0%"),
    "reason_code": _Column(28, "@"),
    "reason_text": _Column(60, "@"),
}

_Cell = float | str | None

_HOW_TO_EDIT = (
    "# Reading it",
    "An applicant's score is the base points, plus one row of each feature and of each pair table. More is safer.",
    "[25, 40) is from 25 to just below 40. A value that no row has gets the feature's average points.",
    "The counts are of the loans that the model was fitted to. A bin with no reason is never given as one.",
    "# Changing it",
    "Edit the yellow cells. Points may be formulas. You may sort the rows, and add a column for your remarks.",
    "To move an edge, change it in both of the rows that it lies between.",
    "To merge bins, widen one and delete the other's row. To split one, copy its row and narrow both.",
    'To regroup categories, move them between rows, with | between them. Put double quotes around one such as "01".',
    "To drop a feature or a pair table, delete all of its rows. Add its average points to the base points.",
    "Keep the rows (source) and the hidden column. They say which version this table came from.",
    "# Taking it back",
    "Save it as a workbook or as CSV. Then run: creditgate import MODEL FILE --note 'why you changed it'",
    "Over HTTP, upload it as a dataset. Then post its id as points_dataset_id to /v1/admin/models/MODEL/versions.",
    "That makes a new version, and puts nothing live.",
)
_HOW_TO_READ = (
    "# Reading it",
    "This model is no sum of points, so this table is only for reading. It cannot be imported.",
    "An isotonic model's PD is the base PD, plus each step whose conditions an applicant meets.",
    "Any class weights are then undone, and the PD is kept between 0 and 1.",
    "[25, 40) is from 25 to just below 40. The counts are of the loans that the model was fitted to.",
)
_ABOUT_FORMULAS = (
    "# Derived features",
    "Each row (formula) says how a feature is computed from an application. It changes only by training again.",
    "A derived feature is missing where its formula has no result, as after a division by zero.",
)


def export_points(
    model: Model,
    report: ModelReport | None = None,
    *,
    format: Literal["xlsx", "csv"] = "xlsx",
    name: str = "model",
    version: int = 1,
) -> bytes:
    """Write a model's points table for people to read and edit. `import_points` takes it back.

    Parameters
    ----------
    model : Model
        A model of any kind. The table of an isotonic model is only for reading.
    report : ModelReport, optional
        The model's report, for the counts and default rates of its bins. Its warnings travel with the file.
    format : {"xlsx", "csv"}, default "xlsx"
        A formatted workbook, whose second sheet says how to edit it; or its first sheet as text in UTF-8.
    name : str, default "model"
        The model's name, which the file records.
    version : int, default 1
        Its version's number, likewise.

    Returns
    -------
    bytes
        The file.

    Raises
    ------
    InputError
        If an argument cannot be used, the report is of another model, or the table would be too large.

    Examples
    --------
    >>> from creditgate_models import PointsTable, export_points
    >>> model = PointsTable(features=[{"name": "age", "edges": [25], "points": [0, 20]}]).as_model()
    >>> for line in export_points(model, format="csv").decode().splitlines()[2:4]:
    ...     print(line.split(",")[:3])
    ['age', '< 25', '0']
    ['age', '>= 25', '20']
    """
    model = as_instance(model, "model", Model)
    name = as_instance(name, "name", str)[:_LONGEST_TITLE]
    if not name.isprintable():
        refuse("name", "must be one line of printable text.")
    version = as_integer(version, "version", 1, 2**31 - 1)
    if not isinstance(format, str) or format not in ("xlsx", "csv"):
        refuse("format", "must be 'xlsx' or 'csv'.")
    if report is not None:
        _check_report(as_instance(report, "report", ModelReport), model)
    _check_size(model)

    origin = source_of(model, report, name, version)
    rows = [*(origin.rows or table_rows(model, report)), *formula_rows(model)]
    title = f"{name}, version {version}"
    grid: list[list[_Cell]] = [[*row.model_dump().values(), None] for row in rows]
    for part in source.pack(origin):
        grid.append([*source_row(name, version).model_dump().values(), part])
    header = [*_COLUMNS, source.COLUMN]
    if model.link != "logit":
        header[header.index("points")] = "adds_to_pd"
    return _csv(header, grid) if format == "csv" else _workbook(header, grid, model, title)


def _check_report(report: ModelReport, model: Model) -> None:
    reported_bins = [(table.name, [row.label for row in table.bins]) for table in report.features]
    if reported_bins != [(feature.name, feature.labels) for feature in model.features]:
        refuse("report", "must be the report of this model, with the same features and bins.")


def _check_size(model: Model) -> None:
    row_count = sum(feature.size for feature in model.features)
    for table in model.tables:
        if model.link != "logit":
            row_count += len(table.steps or ())
        elif len(table.features) == 2:
            row_count += table.cells(model.sizes(table)).size
    if row_count > MAX_ROWS:
        message = f"A points table has at most {MAX_ROWS:,} rows, and this one needs {row_count:,}. Export it as JSON."
        raise InputError("model_too_large", message, "format")


def _csv(header: list[str], grid: list[list[_Cell]]) -> bytes:
    file = io.StringIO()
    writer = csv.writer(file)
    writer.writerow(header)
    writer.writerows([_in_csv(cell) for cell in cells] for cells in grid)
    text = file.getvalue()
    return text.encode("ascii" if text.isascii() else "utf-8-sig")  # Excel needs the mark to know UTF-8.


def _in_csv(cell: _Cell) -> str | None:
    """Write a number with the 15 digits that a spreadsheet keeps."""
    return format_number(float(f"{cell:.15g}")) if isinstance(cell, float) else cell


def _workbook(header: list[str], grid: list[list[_Cell]], model: Model, title: str) -> bytes:
    file = io.BytesIO()
    with xlsxwriter.Workbook(file, {"in_memory": True}) as book:
        book.set_properties({"title": f"Points table of {title}"})
        _write_points(book, header, grid, model, title)
        help_lines = _HOW_TO_EDIT if is_points_table(model) else _HOW_TO_READ
        _write_help(book, (*help_lines, *(_ABOUT_FORMULAS if model.derived_feature_names else ())), title)
    return file.getvalue()


def _write_points(book: Any, header: list[str], grid: list[list[_Cell]], model: Model, title: str) -> None:
    sheet = book.add_worksheet("Points")
    number_formats = {name: column.number_format for name, column in _COLUMNS.items()}
    number_formats["points"] = _points_format(model)

    @cache
    def style(column: str, *, is_editable: bool, starts_table: bool) -> Any:
        is_text = number_formats[column] == "@"
        properties = {"num_format": number_formats[column], "valign": "top", "text_wrap": is_text, "top": 1}
        properties["top_color"] = "#000000" if starts_table else _RULE_COLOUR
        properties |= _alignment(_COLUMNS[column])
        if is_editable:
            properties["bg_color"] = _EDITABLE_COLOUR
        elif column == "feature" and starts_table:
            properties["bold"] = True
        else:
            properties["font_color"] = _QUIET_COLOUR
        return book.add_format(properties)

    for position, column in enumerate(_COLUMNS.values()):
        longest = max(len(str(cells[position] or "")) for cells in grid) if column.number_format == "@" else 0
        width = min(max(longest, len(header[position]) + _BUTTON_WIDTH, _LEAST_WIDTH) + _INDENT_WIDTH, column.width)
        sheet.set_column(position, position, width)
        sheet.write_string(0, position, header[position], book.add_format(_HEADER_STYLE | _alignment(column)))
    source_position = len(_COLUMNS)
    sheet.set_column(source_position, source_position, options={"hidden": True})
    sheet.write_string(0, source_position, source.COLUMN)

    last_feature_row = 1 + sum(feature.size for feature in model.features)
    last_feature: _Cell = None
    for number, cells in enumerate(grid, start=1):
        feature = cells[0]
        editable = _editable_columns(feature, is_bin=number <= last_feature_row) if is_points_table(model) else ()
        for position, name in enumerate(_COLUMNS):
            cell_style = style(name, is_editable=name in editable, starts_table=feature != last_feature)
            _write_cell(sheet, number, position, cells[position], cell_style)
        line_count = _line_count(cells)
        if line_count > 1:  # LibreOffice does not work out the height of wrapped text when it opens a file.
            sheet.set_row(number, min(line_count * _LINE_HEIGHT, _MAX_ROW_HEIGHT))
        _write_cell(sheet, number, source_position, cells[source_position], None)
        last_feature = feature

    points_position = list(_COLUMNS).index("points")
    rule = {"validate": "decimal", "criteria": "between", "minimum": -_MAX_POINTS, "maximum": _MAX_POINTS}
    sheet.data_validation(1, points_position, len(grid), points_position, rule | {"error_message": "Give a number."})
    sheet.freeze_panes(1, 1)
    sheet.autofilter(0, 0, len(grid), source_position)
    sheet.repeat_rows(0)
    sheet.print_area(0, 0, len(grid), source_position - 1)
    _set_up_page(sheet, title)


def _line_count(cells: list[_Cell]) -> int:
    """Estimate how many lines the longest text of a row wraps to."""
    return max(
        len(textwrap.wrap(cell, column.width - _INDENT_WIDTH)) if len(cell) > column.width - _INDENT_WIDTH else 1
        for cell, column in zip(cells, _COLUMNS.values(), strict=False)
        if isinstance(cell, str)
    )


def _alignment(column: _Column) -> dict[str, Any]:
    """Align text left and figures right. A figure's indent leaves its heading room for the filter's button."""
    return {"align": "left", "indent": 1} if column.number_format == "@" else {"align": "right", "indent": 2}


def _points_format(model: Model) -> str:
    if model.link != "logit":
        return "0.000%"
    # A format without decimals would hide the half in 2.5, and a CSV file that is saved as shown would lose it.
    return "General" if has_whole_points(model) else f"0.{'0' * SHOWN_DECIMALS}"


def _editable_columns(feature: _Cell, *, is_bin: bool) -> tuple[str, ...]:
    if feature in (FORMULA_ROW, SOURCE_ROW):
        return ()
    if feature == BASE_ROW or not is_bin:
        return ("points",)
    return ("bin", "points", "reason_code", "reason_text")


def _write_cell(sheet: Any, row: int, column: int, cell: _Cell, style: Any) -> None:
    """Write a cell as what it is. Text never becomes a formula or a link."""
    if cell is None:
        sheet.write_blank(row, column, None, style)
    elif not isinstance(cell, str):
        sheet.write_number(row, column, cell, style)
    elif len(cell) > _MAX_CELL_LENGTH:
        raise InputError("model_too_large", "A name or text is too long for a cell. Export it as JSON.", "format")
    else:
        sheet.write_string(row, column, cell, style)


def _write_help(book: Any, lines: Sequence[str], title: str) -> None:
    """Write the second sheet. It has one column, which tells the reader of files that it holds no table."""
    sheet = book.add_worksheet("How to")
    heading = book.add_format({"bold": True, "font_size": 12})
    plain = book.add_format({"text_wrap": True, "valign": "top"})
    sheet.set_column(0, 0, _HELP_WIDTH)
    sheet.write_string(0, 0, f"Points table of {title}", book.add_format({"bold": True, "font_size": 14}))
    row = 1
    for line in lines:
        is_heading = line.startswith("# ")
        row += is_heading
        sheet.write_string(row, 0, line.removeprefix("# "), heading if is_heading else plain)
        row += 1
    sheet.hide_gridlines(2)
    _set_up_page(sheet, title)


def _set_up_page(sheet: Any, title: str) -> None:
    sheet.set_landscape()
    sheet.set_paper(_A4)
    sheet.set_margins(left=_MARGIN, right=_MARGIN)
    sheet.fit_to_pages(1, 0)
    sheet.set_header(f"&LPoints table of {title.replace('&', '&&')}&RPage &P of &N")
