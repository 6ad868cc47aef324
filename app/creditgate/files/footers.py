"""The rows below a table that are not data: totals, and remarks such as a source or a row count."""

import re
from collections.abc import Iterable
from itertools import accumulate
from typing import NamedTuple

import polars as pl

from creditgate.files.context import ReadContext
from creditgate.files.numbers import parse_by_each_mark, tidy_numerals
from creditgate.files.raw_table import LINE
from creditgate.files.spill import collect

TOTAL_WORD = r"total[est]?|totaal|totaux|sum(?:a|ma|me)?|gesamt(?:ergebnis|summe)?|razem|celkem|toplam|итого|合[計计]"
"""A pattern for the word "total", in several languages."""

_TOTAL = re.compile(rf"(grand |sub)?({TOTAL_WORD})( g[eé]n[eé]ral| geral)?( \(.*\))?\W*", re.IGNORECASE)
_ROW_COUNT = re.compile(r"\(?\d+ (rows?|records?)\b.*", re.IGNORECASE)
_REMARK = re.compile(r"\D.*\s.*", re.DOTALL)  # Several words, which do not start with a digit.

# These are judgments.
_MAX_FOOTER_ROWS = 10
_TAIL_ROWS = 1000
_MIN_TERMS_IN_SUM = 3
_RELATIVE_TOLERANCE = 1e-6
_ROUNDING_TOLERANCE = 0.005  # A total may be rounded to two decimals,
_MAX_RELATIVE_ROUNDING = 1e-3  # provided that this changes it little.

_Figure = dict[str, float | None]
"""A cell's number by each decimal mark, with None where that mark cannot read it."""


class _ColumnSum(NamedTuple):
    total: float
    nonzero_terms: int


def drop_footer(body: pl.LazyFrame, columns: list[str], context: ReadContext) -> pl.LazyFrame:
    """Drop totals and remarks from the end of a grid's data rows, with a note for each. One row always stays."""
    tail_lines = collect(body.select(LINE).tail(_TAIL_ROWS)).to_series()  # So that no other row is loaded.
    tail = collect(body.filter(pl.col(LINE).is_in(tail_lines.implode())))
    well_filled_columns = [column for column in columns if tail[column].count() > len(tail) / 2]
    has_several_columns = len(well_filled_columns) > 1
    for _ in range(min(_MAX_FOOTER_ROWS, len(tail) - 1)):
        last_line = tail[LINE][-1]
        rows_above = body.filter(pl.col(LINE) < last_line)
        is_footer = _ends_with_label(tail, columns, has_several_columns) or _ends_with_sums(tail, columns, rows_above)
        if not is_footer:
            break
        context.notes.append(f"Left out line {last_line}, a total or a remark below the data.")
        body = rows_above
        tail = tail[:-1]
    return body


def _ends_with_label(tail: pl.DataFrame, columns: list[str], has_several_columns: bool) -> bool:
    """Say whether the last row starts with a word for a total, or is a remark."""
    filled_columns = [column for column in columns if tail[column][-1] is not None]
    label_column = tail[filled_columns[0]]
    label = label_column[-1]
    stands_alone = len(filled_columns) == 1
    is_row_count = stands_alone and _ROW_COUNT.fullmatch(label)
    is_remark = stands_alone and has_several_columns and _REMARK.fullmatch(label)
    if not (is_row_count or is_remark or _TOTAL.fullmatch(label)):
        return False
    return label not in label_column[:-1]  # A label that occurs above is one of the column's values.


def _ends_with_sums(tail: pl.DataFrame, columns: list[str], rows_above: pl.LazyFrame) -> bool:
    """Say whether the last row's figures are their columns' sums, too many of them to be so by chance."""
    figures = _figures_in_last_row(tail, columns)
    # Fewer sums will do if the row lacks a cell that all the others have, such as an id.
    has_gap = any(tail[column][-1] is None and tail[column].null_count() == 1 for column in columns)
    sums_needed = max(1, len(figures) / 2) if has_gap else max(2, len(figures))
    if len(figures) < sums_needed:
        return False
    if len(tail) == _TAIL_ROWS:  # Spare a long file the adding up, if its last rows outweigh these figures.
        tail_above = tail[:-1].lazy()
        may_be_sums = (_reaches_sum(figure, _sum_column(tail_above, column)) for column, figure in figures.items())
        if not _fails_at_most(may_be_sums, len(figures) - sums_needed):
            return False
    are_sums = (_equals_sum(figure, _sum_column(rows_above, column)) for column, figure in figures.items())
    return _fails_at_most(are_sums, len(figures) - sums_needed)


def _fails_at_most(tests: Iterable[bool], failures_allowed: float) -> bool:
    """Say whether few enough tests fail. No more are made once too many have."""
    return all(failures <= failures_allowed for failures in accumulate(int(not passed) for passed in tests))


def _figures_in_last_row(tail: pl.DataFrame, columns: list[str]) -> dict[str, _Figure]:
    """Read the last row's numbers other than zero, by column."""
    cells = tail.select(columns)[-1].transpose()
    figures = cells.select(tidy_numerals(pl.nth(0))).select(parse_by_each_mark(pl.nth(0))).to_dicts()
    return {column: figure for column, figure in zip(columns, figures, strict=True) if any(figure.values())}


def _sum_column(rows: pl.LazyFrame, column: str) -> dict[str, _ColumnSum]:
    """Add up a column by each decimal mark."""
    numbers = rows.select(tidy_numerals(pl.col(column))).select(parse_by_each_mark(pl.col(column)))
    totals = pl.all().sum()
    nonzero_terms = (pl.all() != 0).sum().name.suffix("_terms")
    sums = collect(numbers.select(totals, nonzero_terms)).row(0, named=True)
    return {mark: _ColumnSum(sums[mark], sums[f"{mark}_terms"]) for mark in ("point", "comma")}


def _reaches_sum(figure: _Figure, sums: dict[str, _ColumnSum]) -> bool:
    """Say whether, by either decimal mark, a figure is at least as large as a sum other than zero."""
    return any(0 < abs(sums[mark].total) <= abs(number) for mark, number in figure.items() if number is not None)


def _equals_sum(figure: _Figure, sums: dict[str, _ColumnSum]) -> bool:
    """Say whether, by either decimal mark, a figure is the sum of several terms."""
    for mark, number in figure.items():
        total, nonzero_terms = sums[mark]
        if number is None or nonzero_terms < _MIN_TERMS_IN_SUM:
            continue
        rounding = min(_ROUNDING_TOLERANCE, _MAX_RELATIVE_ROUNDING * abs(total))
        tolerance = max(_RELATIVE_TOLERANCE * abs(total), rounding)
        if abs(number - total) <= tolerance:
            return True
    return False
