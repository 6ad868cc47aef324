"""Cutting the table out of a grid of cells: its header, and the rows and columns that hold data."""

import polars as pl

from creditgate.core.errors import InputError
from creditgate.files.context import SPARE_ROWS, ReadContext, unreadable
from creditgate.files.footers import drop_footer
from creditgate.files.headers import find_header
from creditgate.files.headings import (
    MAX_HEADING_CELLS,
    find_headings,
    find_repeats,
    may_be_heading,
    refuse_reordered_header,
)
from creditgate.files.options import MAX_HEADER_ROW
from creditgate.files.raw_table import LINE, WIDTH, RawTable, cell_columns
from creditgate.files.spill import collect
from creditgate.files.subtotals import HAS_TOTAL_WORD, find_subtotals, may_be_subtotal
from creditgate.files.usual_rows import UsualRows, find_usual_rows, name_lines
from creditgate_models.common.messages import count_of

_RULED_LINE = r"^[-=+ ]{2,}$"
_ROW_NAME_SAMPLE_ROWS = 1000  # A judgment.
_CELLS_THAT_SHOW_A_GAP = 4  # A heading or a subtotal lacks one of the first so many. Looking at all would be slow.
_CELLS_WITH_A_LABEL = 2  # Or, if it lacks none, it has its label in one of the first so many.
_TEXT_COLUMNS_SEARCHED = 4  # With more, it is quicker to take every row with a gap, and search only those.
_MAX_SUSPECT_CELLS = 10_000_000  # It bounds the memory that a file of mostly empty rows takes.


def drop_blank_rows(grid: pl.DataFrame, *, is_trimmed: bool = False) -> pl.DataFrame:
    """Trim the cells, and drop the rows that are empty or only draw a line, as SQL clients do under the header.

    Empty cells become null. `is_trimmed` says that the cells are like that already.
    """
    cells = pl.col(cell_columns(grid.columns))
    if grid.select(cells).is_empty():
        return grid.clear()
    if not is_trimmed:
        grid = grid.with_columns(cells.str.strip_chars().replace("", None))
    has_content = ~cells.str.contains(_RULED_LINE)
    # The first cell settles it for most rows, which spares the others the search.
    doubtful_rows = grid.filter(pl.col("0").str.contains(_RULED_LINE).fill_null(value=True))
    blank_lines = doubtful_rows.remove(pl.any_horizontal(has_content))[LINE]
    return grid.remove(pl.col(LINE).is_in(blank_lines.implode())) if len(blank_lines) else grid


def extract_table(grid: pl.LazyFrame, context: ReadContext) -> RawTable:
    """Find the column names and the data rows in a grid that has been through `drop_blank_rows`.

    Raises
    ------
    InputError
        If there are no data rows, `header_row` names no row, or a line has too many or too few cells.
    """
    top = collect(grid.head(MAX_HEADER_ROW + SPARE_ROWS))
    columns = cell_columns(top.columns)
    if not columns or top.is_empty():
        raise unreadable("The file is empty.")
    header_index, data_index = find_header(top, context)
    body = grid.slice(data_index)
    names: list[str | None] = [None] * len(columns)
    repeats = top[LINE].clear()
    if header_index is not None:
        names = list(top.select(columns).row(header_index))
        first_repeatable = header_index if context.options.keep_all_rows else 0  # A loan may look like a title.
        body, repeats = _drop_repeated_headers(body, columns, top[first_repeatable:data_index], context)
        refuse_reordered_header(body, columns, names)
    if collect(body.head(1)).is_empty():
        raise unreadable("The file has no data rows. If its one row is data, set header_row to 0.", "header_row")
    if not context.options.keep_all_rows:
        body = drop_footer(body, columns, context)
        body = _drop_headings_and_subtotals(body, columns, repeats, context)
    if WIDTH in top.columns:
        if header_index is None:
            expected_width = _usual_width(body)
        elif _has_row_names(body, columns, header_width=top[WIDTH][header_index]):
            names = ["row_name", *names[:-1]]
            expected_width = len(columns)
            note = "Every row has one cell more than the header, as R writes row names; named it 'row_name'."
            context.notes.append(note)
        else:
            expected_width = max(number for number, name in enumerate(names, 1) if name)
        _check_widths(body, columns, expected_width, context)
    return _drop_unused_columns(body, columns, names)


def _drop_repeated_headers(
    body: pl.LazyFrame, columns: list[str], rows_above: pl.DataFrame, context: ReadContext
) -> tuple[pl.LazyFrame, pl.Series]:
    """Drop the rows that repeat the header or a title, and also return their lines."""
    repeats = find_repeats(body, columns, rows_above)
    if len(repeats):
        context.notes.append(f"Left out the header where it is repeated, in {name_lines(repeats)}.")
    return _without_lines(body, repeats), repeats


def _drop_headings_and_subtotals(
    body: pl.LazyFrame, columns: list[str], repeats: pl.Series, context: ReadContext
) -> pl.LazyFrame:
    """Drop the headings and subtotals among the data. Notes name them, and the rows that were in doubt."""
    usual = find_usual_rows(body, columns)
    if len(usual.filled) < 2:
        return body
    unusual_rows = body.filter(_is_unusual(columns, usual))
    unusual_count = collect(unusual_rows.select(pl.len())).item()
    if not unusual_count:
        return body
    unusual_rows = unusual_rows.head(unusual_count)  # Or polars merges the filters, and runs the slow one on all rows.
    is_suspect = may_be_heading(columns, usual) | may_be_subtotal(columns, usual)
    suspects = collect(unusual_rows.filter(is_suspect).head(_MAX_SUSPECT_CELLS // len(columns)))
    if suspects.is_empty():
        return body
    last_line = collect(body.select(pl.col(LINE).max())).item()
    headings, doubtful_headings = find_headings(suspects.filter(pl.col(LINE) < last_line), columns, usual)
    suspects = suspects.filter(~pl.col(LINE).is_in(headings.implode()))
    breaks = pl.concat([repeats, headings])
    subtotals, doubtful_subtotals = find_subtotals(suspects, body, columns, usual, breaks, context)

    for lines, kind in ((headings, "a heading"), (subtotals, "a subtotal")):
        if len(lines):
            context.notes.append(f"Left out {name_lines(lines)} as {kind}. If that is data, set keep_all_rows.")
    doubtful = pl.concat([doubtful_headings, doubtful_subtotals]).unique().sort()
    doubtful = doubtful.filter(~doubtful.is_in(subtotals.implode()))
    if len(doubtful):
        context.notes.append(f"Kept {name_lines(doubtful)} as data. If that is a heading or a subtotal, remove it.")
    body = _without_lines(body, pl.concat([headings, subtotals]))
    if len(subtotals):  # Only now do the columns add up to a grand total.
        body = drop_footer(body, columns, context)
    return body


def _is_unusual(columns: list[str], usual: UsualRows) -> pl.Expr:
    """Say from a few of its cells whether a row could be a heading or a subtotal. A loan with a gap or two is not."""
    first_cells = pl.col(usual.filled[:_CELLS_THAT_SHOW_A_GAP])
    is_nearly_empty = pl.sum_horizontal(first_cells.is_not_null()) <= MAX_HEADING_CELLS
    text_columns = [column for column in columns if column not in usual.figures]
    has_many_text_columns = len(text_columns) > _TEXT_COLUMNS_SEARCHED
    may_have_label = pl.lit(value=True) if has_many_text_columns else _has_label(text_columns)
    return pl.any_horizontal(
        _has_label(columns[:_CELLS_WITH_A_LABEL]),
        pl.col(usual.filled[0]).is_null(),
        pl.any_horizontal(first_cells.is_null()) & (is_nearly_empty | may_have_label),
    )


def _has_label(columns: list[str]) -> pl.Expr:
    """Say whether a row has a word for a total. For a few columns, this is quicker than `subtotals.has_total_word`."""
    return pl.any_horizontal(False, *(pl.col(column).str.contains(HAS_TOTAL_WORD) for column in columns))


def _without_lines(body: pl.LazyFrame, lines: pl.Series) -> pl.LazyFrame:
    return body.filter(~pl.col(LINE).is_in(lines.implode())) if len(lines) else body


def _usual_width(body: pl.LazyFrame) -> int:
    """Find the commonest number of cells in a line. Of equally common ones, take the largest."""
    commonest_widths: list[int] = collect(body.select(pl.col(WIDTH).mode())).to_series().to_list()
    return max(commonest_widths)


def _has_row_names(body: pl.LazyFrame, columns: list[str], header_width: int) -> bool:
    """Say whether each row starts with a unique cell that the header has no name for, as R writes tables."""
    sample = collect(body.head(_ROW_NAME_SAMPLE_ROWS))
    has_extra_cell = (sample[WIDTH] == header_width + 1).all()
    last_column_is_used = sample[columns[-1]].count() > 0
    return has_extra_cell and last_column_is_used and len(sample) > 1 and sample[columns[0]].is_unique().all()


def _check_widths(body: pl.LazyFrame, columns: list[str], expected_width: int, context: ReadContext) -> None:
    """Refuse a row with too many or too few cells. It has usually slipped a column, so it is not guessed at."""
    is_ragged = pl.lit(value=False)
    extra_columns = columns[expected_width:]
    if extra_columns:
        is_ragged = pl.any_horizontal(pl.col(extra_columns).is_not_null())
    if not context.options.fill_short_rows:
        is_ragged |= pl.col(WIDTH) < expected_width
    first_ragged = collect(body.filter(is_ragged).select(LINE, WIDTH).head(1))
    if first_ragged.is_empty():
        return
    line_number, width = first_ragged.row(0)
    if width < expected_width:
        advice = "If the file is complete and the last cells are simply empty, set fill_short_rows"
    else:
        advice = "Quote cells that hold the delimiter, or set delimiter or header_row"
    message = f"Line {line_number} has {count_of(width, 'cell')} where {expected_width} are expected. {advice}."
    raise InputError("ragged_row", message)


def _drop_unused_columns(body: pl.LazyFrame, columns: list[str], names: list[str | None]) -> RawTable:
    """Leave out the columns that have neither a name nor any value."""
    name_by_column = dict(zip(columns, names, strict=True))
    unnamed_columns = [column for column in columns if not name_by_column[column]]
    value_counts = collect(body.select(pl.col(unnamed_columns).count()))
    used_columns = [column for column in columns if name_by_column[column] or value_counts[column].item() > 0]
    used_names = [name_by_column[column] for column in used_columns]
    return RawTable(used_names, body.select(LINE, *used_columns))
