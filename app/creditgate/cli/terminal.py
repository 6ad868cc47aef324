"""Printing for people. Markup is off, since names and categories are the user's own text."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from pydantic import BaseModel
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from creditgate_models.common.records import Notice

_WRAP_WIDTH = 18  # Text may wrap at this many characters, before a table is split.
_COLUMN_GAP = 3  # The characters between two columns: a space of padding on each, and the rule between them.


class _Terminal(Console):
    """A console that escapes control characters, so that text from a file cannot move the cursor or hide a warning."""

    def render_str(self, text: str, **options: Any) -> Text:
        lines = [printable(line) for line in text.split("\n")]
        return super().render_str("\n".join(lines), **options)


stdout = _Terminal(markup=False, highlight=False, emoji=False)
"""For a command's result."""
stderr = _Terminal(stderr=True, markup=False, highlight=False, emoji=False)
"""For errors, progress and remarks, which a pipe should not receive."""


@dataclass(frozen=True)
class _Column:
    heading: str
    cells: tuple[str, ...]

    @property
    def is_blank(self) -> bool:
        """Whether it has cells, and all are empty. A table without rows still shows its headings."""
        return bool(self.cells) and not any(self.cells)

    @property
    def full_width(self) -> int:
        """The width at which nothing wraps."""
        return max(len(text) for text in (self.heading, *self.cells))

    @property
    def narrowest_width(self) -> int:
        """The width at which the heading wraps, but no cell does."""
        longest_word = max((len(word) for word in self.heading.split()), default=0)
        longest_cell = max((len(cell) for cell in self.cells), default=0)
        return max(min(longest_word, _WRAP_WIDTH), longest_cell)


def print_table(
    title: str, headings: Sequence[str], rows: Iterable[Sequence[object]], *, text_columns: int = 1
) -> None:
    """Print a table that fits the terminal. Blank columns are left out.

    A figure never breaks across lines: a table that is too wide goes on in another, with its text columns repeated.

    Parameters
    ----------
    title : str
        Printed above the table.
    headings : sequence of str
        One for each column.
    rows : iterable of sequences
        The cells, row by row. None gives an empty cell.
    text_columns : int
        How many of the first columns hold text, which is aligned left and may wrap. The rest hold figures.
    """
    text_rows = [[_cell_text(cell) for cell in row] for row in rows]
    columns = [_Column(printable(heading), tuple(cells)) for heading, *cells in zip(headings, *text_rows, strict=True)]
    labels = [column for column in columns[:text_columns] if not column.is_blank]
    figures = [column for column in columns[text_columns:] if not column.is_blank]

    labels_width = sum(min(column.full_width, _WRAP_WIDTH) + _COLUMN_GAP for column in labels)
    first_group, *other_groups = _groups_that_fit(figures, available_width=stdout.width - 1 - labels_width)
    _print_columns(title, labels, first_group)
    for group in other_groups:
        _print_columns(f"{title}, continued", labels, group)


def _cell_text(cell: object) -> str:
    return "" if cell is None else printable(str(cell))


def _groups_that_fit(figures: list[_Column], available_width: int) -> list[list[_Column]]:
    """Divide the columns, in order, into groups that fit side by side. There is at least one group."""
    groups: list[list[_Column]] = [[]]
    used_width = 0
    for column in figures:
        width = column.narrowest_width + _COLUMN_GAP
        if groups[-1] and used_width + width > available_width:
            groups.append([])
            used_width = 0
        groups[-1].append(column)
        used_width += width
    return groups


def _print_columns(title: str, labels: list[_Column], figures: list[_Column]) -> None:
    columns = [*labels, *figures]
    is_tight = sum(column.full_width + _COLUMN_GAP for column in columns) >= stdout.width
    title = printable(title)
    title_width = min(len(title), stdout.width)
    table = Table(title=title, title_justify="left", title_style="bold", box=box.SIMPLE_HEAD, min_width=title_width)
    for column in labels:
        table.add_column(column.heading, overflow="fold")
    for column in figures:  # Given their widths, they are not squeezed to make room for the text.
        width = column.narrowest_width if is_tight else None
        table.add_column(column.heading, justify="right", overflow="fold", width=width)
    for row in zip(*(column.cells for column in columns), strict=True):
        table.add_row(*row)
    stdout.print(table)


def printable(text: str) -> str:
    """Escape the characters of a user's text that a terminal would obey or hide, such as ESC or a line break."""
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)


def print_json(record: BaseModel) -> None:
    """Print a record as the API would send it, but indented."""
    print(record.model_dump_json(indent=2))


def print_warnings(warnings: Iterable[Notice]) -> None:
    """Print each warning's message, in yellow."""
    for warning in warnings:
        stdout.print(f"Warning: {printable(warning.message)}", style="yellow")
