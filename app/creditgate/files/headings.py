"""Rows among a grid's data that only name things: a section's heading, or the header again."""

import polars as pl

from creditgate.core.errors import InputError
from creditgate.files.raw_table import LINE, WIDTH
from creditgate.files.spill import collect
from creditgate.files.subtotals import HAS_TOTAL_WORD
from creditgate.files.usual_rows import HEADING_MARK, UsualRows, first_filled_column, is_figure, is_word

MAX_HEADING_CELLS = 2
"""A heading has no more cells than this, such as "Branch:" and "North"."""

_MAX_ROWS_ABOVE = 10  # So many of the rows above the data are looked for again. A judgment.
_FIRST_CELLS = 20  # A repeated row is recognised by so many of its cells.


def find_repeats(body: pl.LazyFrame, columns: list[str], rows_above: pl.DataFrame) -> pl.Series:
    """Find the lines that repeat the header, or a title above it, as each page of a report does. Case is ignored."""
    prefilters = []
    matches = []
    for row in rows_above.tail(_MAX_ROWS_ABOVE).select(columns).iter_rows(named=True):
        cells = {column: cell for column, cell in row.items() if cell is not None}
        first_column, first_cell = next(iter(cells.items()))
        prefilters.append(pl.col(first_column).is_in(_spellings(first_cell)))
        same_cells = [pl.col(column).is_in(_spellings(cells[column])) for column in list(cells)[:_FIRST_CELLS]]
        if 2 * len(cells) <= len(columns):  # A title's few words could also be values of a loan.
            same_cells += [pl.col(column).is_null() for column in columns if column not in cells][:_FIRST_CELLS]
        matches.append(pl.all_horizontal(same_cells))
    if not matches or collect(body.filter(pl.any_horizontal(prefilters)).select(LINE).head(1)).is_empty():
        return collect(body.select(LINE).clear()).to_series()
    return collect(body.filter(pl.any_horizontal(matches)).select(LINE)).to_series()


def refuse_reordered_header(body: pl.LazyFrame, columns: list[str], names: list[str | None]) -> None:
    """Refuse a file in which the header comes again in another order, since the rows below it would be misread."""
    name_by_column = {column: name for column, name in zip(columns, names, strict=True) if name}
    words = set(name_by_column.values())
    if len(words) < len(name_by_column) or not all(any(map(str.isalpha, word)) for word in words):
        return
    named_columns = list(name_by_column)
    suspects = body.filter(pl.all_horizontal(pl.col(named_columns[:2]).is_in(list(words))))
    if collect(suspects.select(LINE).head(1)).is_empty():
        return
    suspects = suspects.filter(pl.all_horizontal(pl.col(named_columns).is_in(list(words))))
    reordered = collect(suspects.filter(pl.concat_list(named_columns).list.n_unique() == len(words)).head(1))
    if not reordered.is_empty():
        message = (
            f"Line {reordered[LINE][0]} repeats the header with the columns in another order. "
            "Put the columns of all parts of the file in one order."
        )
        raise InputError("reordered_header", message)


def may_be_heading(columns: list[str], usual: UsualRows) -> pl.Expr:
    """Say whether a row has as few cells as a heading."""
    return pl.sum_horizontal(pl.col(columns).is_not_null()) <= min(MAX_HEADING_CELLS, len(usual.filled) // 2)


def find_headings(rows: pl.DataFrame, columns: list[str], usual: UsualRows) -> tuple[pl.Series, pl.Series]:
    """Find the headings among rows that lack cells.

    A heading has one or two cells, and the first does not fit its column. A loan of which only the id or the
    borrower is known has a cell that does fit. A category on its own is a heading only if the rows are grouped by it.

    Returns
    -------
    headings : Series
        The lines of the headings.
    doubtful : Series
        The lines that have a few words and nothing else, but may be loans.
    """
    cell_count = pl.sum_horizontal(pl.col(columns).is_not_null())
    rows = rows.filter(may_be_heading(columns, usual))
    if rows.is_empty():
        return rows[LINE], rows[LINE]
    rows = rows.select(
        LINE,
        cell_count=cell_count,
        label=pl.coalesce(columns),
        last_cell=pl.coalesce(reversed(columns)),
        column=first_filled_column(columns),
        last_column=first_filled_column(columns[::-1]),
        is_short=pl.col(WIDTH) <= cell_count if WIDTH in rows.columns else False,
    )
    label = pl.col("label")
    column = pl.col("column")
    stands_alone = pl.col("cell_count") == 1
    has_spaces = label.str.contains(r"\s")
    is_unlike_code = has_spaces | ~label.str.contains(r"\d")
    is_category = column.is_in(list(usual.categories))
    scattered_values = [
        f"{name} {value}" for name, values in usual.categories.items() if name not in usual.grouped for value in values
    ]
    is_scattered_value = pl.concat_str(column, label, separator=" ").is_in(scattered_values)
    # A heading's two cells stand side by side. A figure further off is a loan's, such as its outcome.
    is_apart = pl.col("last_column").cast(pl.Int32) > column.cast(pl.Int32) + 1
    has_own_figure = is_apart & pl.col("last_column").is_in(usual.figures) & is_figure(pl.col("last_cell"))
    misfits = ~is_scattered_value & ~has_own_figure
    misfits &= pl.any_horizontal(
        label.str.contains(HEADING_MARK) & ~column.is_in(usual.marked),
        column.is_in(usual.figures) & (stands_alone | has_spaces),
        column.is_in(usual.codes) & is_unlike_code & (stands_alone | ~is_figure(pl.col("last_cell"))),
        stands_alone & (is_category | ~column.is_in(usual.filled)),
        stands_alone & pl.col("is_short") & is_unlike_code,
    )
    is_subtotal = ~stands_alone & label.str.contains(HAS_TOTAL_WORD)
    rows = rows.filter(is_word(label), ~is_subtotal)
    doubtful = rows.filter(~misfits, stands_alone, ~column.is_in(usual.codes))
    return rows.filter(misfits)[LINE], doubtful[LINE]


def _spellings(cell: str) -> list[str]:
    """List the spellings to look for, which is far cheaper than putting a whole column in lower case."""
    return list({cell, cell.lower(), cell.upper(), cell.title(), cell.capitalize()})
