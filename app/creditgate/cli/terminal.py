"""Printing for people. Markup is off, since names and categories are the user's own text."""

from collections.abc import Iterable, Sequence

from pydantic import BaseModel
from rich import box
from rich.console import Console
from rich.table import Table

from creditgate_models.base import Notice

out = Console(markup=False, highlight=False, emoji=False)
errors = Console(stderr=True, markup=False, highlight=False, emoji=False)


def print_table(
    title: str, headings: Sequence[str], rows: Iterable[Sequence[object]], *, text_columns: int = 1
) -> None:
    """The first `text_columns` are aligned left, and the figures after them right."""
    table = Table(
        title=title, title_justify="left", title_style="bold", box=box.SIMPLE_HEAD, min_width=min(len(title), out.width)
    )
    for at, heading in enumerate(headings):
        table.add_column(heading, justify="left" if at < text_columns else "right", overflow="fold")
    for row in rows:
        table.add_row(*("" if cell is None else str(cell) for cell in row))
    out.print(table)


def print_json(record: BaseModel) -> None:
    print(record.model_dump_json(indent=2))


def print_warnings(warnings: Iterable[Notice]) -> None:
    for warning in warnings:
        out.print(f"Warning: {warning.message}", style="yellow")
