"""An inspection, as the terminal shows it."""

import json
from collections.abc import Sequence
from typing import Any

from rich import box
from rich.cells import cell_len
from rich.table import Table
from rich.text import Text

from creditgate.cli.derived import print_formulas
from creditgate.cli.terminal import printable, stdout
from creditgate.core.formatting import figure, percent
from creditgate_models.common.messages import count_of, quoted_names
from creditgate_models.inspection.records import ColumnInspection, Inspection, InspectionFinding

_TYPES = {"numeric": "number", "categorical": "category", "date": "date"}
_USES = {"left_out": "left out", "refused": "unreadable"}
_LONGEST_NAME = 28  # A longer name goes on over several lines, to leave room for the figures at 80 columns.
_LONGEST_CATEGORY = 20
_LEAST_VALUES_WIDTH = 24  # Enough for a range of dates. With less room, the values get a table of their own.
_LEAST_WRAPPED_WIDTH = 12  # Narrower text would break in every word.
_COLUMN_GAP = 2
_SIGNIFICANT_DIGITS = 4
_LONG_NUMBER = 1e12  # From here on, a number is written with an exponent.
_SMALLEST_SHARE = 0.001  # The step of a percentage with one decimal.

_Cells = dict[str, list[str]]
"""A table's cells, by their column's heading."""

_WRAPPING_HEADINGS = ("Column", "Values")
_TEXT_HEADINGS = (*_WRAPPING_HEADINGS, "Type", "Training")


def print_inspection(inspection: Inspection, file_name: str) -> None:
    """Print the book's figures, a table of its columns, and the findings."""
    _print_book(inspection, file_name)
    _print_columns(inspection.columns)
    print_formulas({column.name: column.expression for column in inspection.columns if column.expression})
    findings = inspection.all_findings
    stoppers = [finding for finding in findings if finding.action == "refused"]
    choices = [finding for finding in findings if finding.action != "refused" and not finding.in_settings]
    handled = [finding for finding in findings if finding.action != "refused" and finding.in_settings]
    _print_findings("Training would stop at these:", stoppers, "red")
    _print_findings("For you to decide. Training only warns of these, and the settings leave them:", choices, "yellow")
    _print_findings("Training does this by itself, and the settings say so:", handled, "")
    if not findings:
        stdout.print("\nThe checks found nothing suspect.")


def _print_book(inspection: Inspection, file_name: str) -> None:
    sizes = [count_of(inspection.rows, "row")]
    if inspection.usable_rows < inspection.rows:
        sizes.append(f"{inspection.usable_rows:,} usable")
    if inspection.loans != inspection.usable_rows:
        sizes.append(f"{count_of(inspection.loans, 'loan')} by weight")
    sizes.append(f"{count_of(inspection.defaults, 'default')} ({percent(inspection.default_rate, 2)})")
    target = next(column.name for column in inspection.columns if column.use == "target")
    stdout.print(printable(f"{file_name}: {', '.join(sizes)}."), style="bold")
    stdout.print(f"A loan defaulted if {target!r} is {quoted_names(inspection.default_values)}.")


def _print_columns(columns: Sequence[ColumnInspection]) -> None:
    """Print a row for each column: in one table if the terminal is wide enough, and otherwise in two."""
    names = {"Column": [printable(column.name) for column in columns]}
    verdicts = {
        "Training": [_use(column) for column in columns],
        "IV": [_strength(column.information_value) for column in columns],
        "Gini": [_strength(column.gini) for column in columns],
    }
    gaps = {
        "Missing": [f"{column.missing:,}" if column.missing else "" for column in columns],
        "Share": [_share(column.missing_share) if column.missing else "" for column in columns],
        "Default rate\nif missing": [
            percent(column.missing_default_rate) if column.missing else "" for column in columns
        ],
    }
    if not any(column.missing for column in columns):
        gaps = {}
    kinds = {
        "Type": [_type(column) for column in columns],
        "Distinct": [f"{column.distinct:,}" for column in columns],
    }
    beside_values = names | verdicts | gaps | kinds
    if stdout.width - _width(beside_values) < _LEAST_VALUES_WIDTH:
        _print_table(names | verdicts | gaps)
        beside_values = names | kinds
    room = stdout.width - _width(beside_values)
    _print_table(beside_values | {"Values": [_values(column, room) for column in columns]})


def _width(cells: _Cells) -> int:
    """Measure some columns of a table, each with the gap that follows it."""
    return sum(_column_width(heading, texts) + _COLUMN_GAP for heading, texts in cells.items())


def _column_width(heading: str, texts: list[str]) -> int:
    return min(max(cell_len(text) for text in (*heading.splitlines(), *texts)), _LONGEST_NAME)


def _print_table(cells: _Cells) -> None:
    """Print a table whose names and values may wrap. A figure never does, even if the table is then too wide."""
    unbroken = {heading: texts for heading, texts in cells.items() if heading not in _WRAPPING_HEADINGS}
    least_width = _width(unbroken) + _LEAST_WRAPPED_WIDTH * (len(cells) - len(unbroken))
    width = least_width if least_width > stdout.width else None
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, padding=(0, 1, 0, 0), pad_edge=False, width=width)
    for heading in cells:
        is_figure = heading not in _TEXT_HEADINGS
        table.add_column(
            heading,
            justify="right" if is_figure else "left",
            overflow="fold",
            no_wrap=heading not in _WRAPPING_HEADINGS,
            max_width=_LONGEST_NAME if heading == "Column" else None,
        )
    for row in zip(*cells.values(), strict=True):
        table.add_row(*(Text(cell) for cell in row))
    stdout.print()
    stdout.print(table, crop=False)


def _type(column: ColumnInspection) -> str:
    return "percent" if column.percentage and column.type == "numeric" else _TYPES[column.type]


def _use(column: ColumnInspection) -> str:
    warned_of = {finding.code for finding in column.findings if finding.action == "warned"}
    is_suspect = column.use == "candidate" and bool(warned_of - {"safe_values"})
    return "suspect" if is_suspect else _USES.get(column.use, column.use)


def _strength(value: float | None) -> str:
    return "" if value is None else figure(value, 2)


def _share(share: float) -> str:
    """Write a share above zero, without rounding a few rows away."""
    return f"<{percent(_SMALLEST_SHARE)}" if share < _SMALLEST_SHARE else percent(share)


def _values(column: ColumnInspection, room: int) -> str:
    """Write a column's range, or as many of its commonest categories as fit into `room` characters."""
    if column.minimum is not None and column.maximum is not None:
        ends = [_end(end, as_percentage=column.percentage) for end in (column.minimum, column.maximum)]
        if all(len(end) == len("2,024") for end in ends):  # They may be years.
            ends = [end.replace(",", "") for end in ends]
        return " to ".join(dict.fromkeys(ends))
    categories = [_shortened(printable(common.value)) for common in column.most_common]
    for count in range(len(categories), 0, -1):
        shown = categories[:count] if count == column.distinct else [*categories[:count], "…"]
        text = ", ".join(shown)
        if cell_len(text) <= room or count == 1:
            return text
    return "all different" if column.distinct else ""


def _shortened(category: str) -> str:
    return category if len(category) <= _LONGEST_CATEGORY else category[: _LONGEST_CATEGORY - 1] + "…"


def _end(end: float | str, *, as_percentage: bool) -> str:
    """Write one end of a range: a date without its time, or a number without digits that nobody reads."""
    if isinstance(end, str):
        return printable(end.partition(" ")[0])
    number = 100 * end if as_percentage else end
    is_written_whole = 10 ** (_SIGNIFICANT_DIGITS - 1) <= abs(number) < _LONG_NUMBER
    text = figure(number, 0) if is_written_whole else f"{number:z.{_SIGNIFICANT_DIGITS}g}"
    return f"{text}%" if as_percentage else text


def _print_findings(heading: str, findings: Sequence[InspectionFinding], style: str) -> None:
    if not findings:
        return
    stdout.print(f"\n{heading}", style=f"bold {style}")
    items = Table.grid(padding=(0, 1, 0, 0))
    items.add_column(no_wrap=True)
    items.add_column(overflow="fold")
    for finding in findings:
        items.add_row("-", Text(printable(finding.message)))
        for label, settings in _settings_to_show(finding):
            if settings:
                items.add_row("", Text(printable(f"{label}: {json.dumps(settings, ensure_ascii=False)}")))
    stdout.print(items)


def _settings_to_show(finding: InspectionFinding) -> list[tuple[str, dict[str, Any]]]:
    if finding.action == "refused":
        return [("Added to the settings", finding.settings)]
    if not finding.in_settings:
        return [("To accept this", finding.settings), ("To overrule it", finding.overrule)]
    return []
