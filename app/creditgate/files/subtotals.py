"""Subtotals among a grid's data. A word such as Total is not enough, since a borrower may be called Total Energy."""

import numpy as np
import polars as pl

from creditgate.files.context import ReadContext
from creditgate.files.footers import TOTAL_WORD
from creditgate.files.numbers import parse_by_each_mark, tidy_numerals
from creditgate.files.raw_table import LINE
from creditgate.files.spill import collect
from creditgate.files.usual_rows import UsualRows, first_filled_column, is_word
from creditgate_models.common.arrays import Floats, Mask

_SUBTOTAL_WORD = r"sub[- ]?tota(?:ls?|al|le)|sous[- ]total|zwischensumme|tussentotaal|小[計计]"
HAS_TOTAL_WORD = rf"(?i)(?:^|[\s*:(-])(?:{TOTAL_WORD}|{_SUBTOTAL_WORD}|ergebnis)(?:$|[\s*:)-])"
"""A pattern for a cell that has a word for a total, such as "North Total"."""

_HAS_SUBTOTAL_WORD = rf"(?i)(?:(?:^|\W)(?:{_SUBTOTAL_WORD})|^\W*(?:grand total|totals? (?:for|of)))(?:$|\W)"
_IS_SUBTOTAL_WORD = rf"(?i)^\W*(?:{_SUBTOTAL_WORD})\W*$"
_IS_TOTAL_WORD = rf"(?i)^\W*(?:{TOTAL_WORD})\W*$"

# These are judgments.
_MAX_SUMMED_COLUMNS = 12
_MAX_SUMMED_ROWS = 100_000  # More rows than this that look like subtotals are a pattern of the data.
_MAX_STARTS = 200  # A subtotal of subtotals may reach back over so many of them.
_MIN_TELLING_SUM = 100  # A smaller figure, such as a count or a flag, can equal a sum by chance.
_MIN_TERMS_WITHOUT_LABEL = 2
_ROWS_WITH_CHANCE_SUMS = 10  # So near the top, a round amount may happen to be the sum of those above it.
_ROUNDING = 0.0051
_RELATIVE_ROUNDING = 1e-9
_SAMPLE_ROWS = 1000

_PLAIN_NUMBER = r"^-?\d+(\.\d+)?$"


def has_total_word(columns: list[str]) -> pl.Expr:
    """Say whether a row has a word for a total in one of these columns."""
    return _matches(HAS_TOTAL_WORD, columns)


def may_be_subtotal(columns: list[str], usual: UsualRows) -> pl.Expr:
    """Say whether a row has a word for a total, or else only figures and nothing in its first column."""
    words = [is_word(pl.col(column)) for column in usual.filled if column not in usual.figures]
    has_words = pl.any_horizontal(False, *words).fill_null(value=False)
    return has_total_word(columns) | (pl.col(usual.filled[0]).is_null() & ~has_words)


def find_subtotals(
    rows: pl.DataFrame,
    body: pl.LazyFrame,
    columns: list[str],
    usual: UsualRows,
    breaks: pl.Series,
    context: ReadContext,
) -> tuple[pl.Series, pl.Series]:
    """Find the subtotals among some suspect rows.

    A row is a subtotal if its figures add up the rows above it, or if its label can mean nothing else.

    Parameters
    ----------
    rows : DataFrame
        The rows that lack cells, or have a word for a total.
    body : LazyFrame
        All data rows.
    columns : list of str
        The columns of cells.
    usual : UsualRows
        What the data rows usually look like.
    breaks : Series
        The lines of headings and repeated headers, after which a sum may start.
    context : ReadContext
        The options.

    Returns
    -------
    subtotals : Series
        The lines of the subtotals.
    doubtful : Series
        The lines that look like subtotals but do not add up, and so may be loans.
    """
    suspects = _describe(rows, columns, usual)
    if (~suspects["is_certain"]).sum() > _MAX_SUMMED_ROWS:
        suspects = suspects.filter("is_certain")
    is_subtotal = suspects["is_certain"]
    if not is_subtotal.all():
        is_subtotal |= pl.Series(_add_up(suspects, body, usual, breaks, context))
    if _is_chance(suspects.filter(is_subtotal), body, usual):
        return suspects[LINE].clear(), suspects.filter(is_subtotal)[LINE]
    doubtful = suspects.filter(~is_subtotal & suspects["has_label"] & suspects["is_sparse"])
    return suspects.filter(is_subtotal)[LINE], doubtful[LINE]


def _is_chance(subtotals: pl.DataFrame, body: pl.LazyFrame, usual: UsualRows) -> bool:
    """Say whether the only row that adds up is one of the first, has no label, and lacks just one cell."""
    if len(subtotals) != 1 or subtotals["has_label"].item() or subtotals.select(usual.gap_count).item() > 1:
        return False
    return subtotals[LINE].item() in collect(body.select(LINE).head(_ROWS_WITH_CHANCE_SUMS)).to_series()


def _matches(pattern: str, columns: list[str]) -> pl.Expr:
    # One search of all the cells, since a search for each of many columns takes minutes to prepare.
    cells = pl.concat_list(columns or [pl.lit(None, pl.String)])
    return cells.list.eval(pl.element().str.contains(pattern)).list.any()


def _describe(rows: pl.DataFrame, columns: list[str], usual: UsualRows) -> pl.DataFrame:
    """Keep the rows that may be subtotals, and say of each what speaks for that."""
    word_columns = [column for column in usual.filled if column not in usual.figures]
    other_words = pl.sum_horizontal(0, *(pl.col(column).is_not_null() for column in word_columns))
    has_gaps = usual.gap_count > 0
    is_sparse = has_gaps & ((2 * usual.gap_count >= len(usual.filled) - 1) | (other_words <= 1))
    # A category such as "Total loss" is no label in a row that is otherwise like a loan's.
    is_category = [
        pl.col(column).is_in(values) & pl.col(column).str.contains(HAS_TOTAL_WORD)
        for column, values in usual.categories.items()
        if column in word_columns and column != columns[0]
    ]
    has_label = _matches(HAS_TOTAL_WORD, columns) & (
        is_sparse | ~pl.any_horizontal(False, *is_category).fill_null(False)
    )
    lacks_id = pl.col(usual.filled[0]).is_null()
    # A label starts its row. After an id or an amount, "a total of 5,000" is a remark on a loan.
    label = pl.coalesce(columns)
    label_column = first_filled_column(columns)
    is_certain = pl.any_horizontal(
        label.str.contains(HAS_TOTAL_WORD) & label_column.is_in(usual.figures),
        label.str.contains(_IS_TOTAL_WORD) & (label_column.is_in(usual.codes) | (lacks_id & is_sparse)),
        label.str.contains(_HAS_SUBTOTAL_WORD) & has_gaps,
        _matches(_IS_SUBTOTAL_WORD, columns) & has_gaps,
    )
    rows = rows.filter(may_be_subtotal(columns, usual), has_label | lacks_id)
    return rows.with_columns(has_label=has_label, has_gaps=has_gaps, is_sparse=is_sparse, is_certain=is_certain)


def _add_up(
    suspects: pl.DataFrame, body: pl.LazyFrame, usual: UsualRows, breaks: pl.Series, context: ReadContext
) -> Mask:
    """Say of each suspect whether its figures are the sums of the loans since a heading, a subtotal or the top."""
    summed = [column for column in usual.figures if suspects[column].count()][:_MAX_SUMMED_COLUMNS]
    is_subtotal = suspects["is_certain"].to_numpy().copy()
    if not summed:
        return is_subtotal
    sample = collect(body.head(_SAMPLE_ROWS).select(LINE, *summed)).filter(~pl.col(LINE).is_in(breaks.implode()))
    numbers = [_as_numbers(sample[column], context).alias(column) for column in summed]
    marks = pl.concat([suspects[LINE], breaks]).sort()
    sums_before = _sums_between(body, marks, numbers)
    figures = suspects.select(numbers).fill_null(0).to_numpy()
    row_by_line = {line: row for row, line in enumerate(suspects[LINE])}
    evidence = suspects.select("has_label", "has_gaps").rows()

    running = np.zeros(len(summed) + 1)  # Each column's sum so far, and then the number of loans.
    starts = [running]
    for line, sums in zip(marks, sums_before, strict=True):
        running = running + sums
        row = row_by_line.get(line)
        if row is not None and not is_subtotal[row]:
            sections = running - np.array([starts[0], *starts[-_MAX_STARTS:]])
            is_subtotal[row] = _is_sum(figures[row], sections, *evidence[row])
        if row is None or is_subtotal[row]:
            starts.append(running)
        else:
            running = running + np.append(figures[row], 1)
    return is_subtotal


def _as_numbers(sample: pl.Series, context: ReadContext) -> pl.Expr:
    """Read a column as numbers, with the decimal mark that reads more of its sample."""
    cells = pl.col(sample.name)
    figures = sample.filter(sample.str.contains(r"\d"))
    by_point, by_comma = parse_by_each_mark(tidy_numerals(cells))
    counts = figures.to_frame().select(by_point.count(), by_comma.count()).row(0)
    mark = context.options.decimal or ("comma" if counts[1] > counts[0] else "point")
    if mark == "comma":
        return by_comma
    if figures.str.contains(_PLAIN_NUMBER).all():  # This is far quicker. A total may still have grouped thousands.
        return cells.str.replace_all(",", "", literal=True).cast(pl.Float64, strict=False).fill_nan(None)
    return by_point


def _sums_between(body: pl.LazyFrame, marks: pl.Series, numbers: list[pl.Expr]) -> Floats:
    """For each marked line, add up each column since the line that was marked before, and count those rows."""
    unmarked = body.filter(pl.col(LINE) < marks[-1], ~pl.col(LINE).is_in(marks.implode()))
    loans = collect(unmarked.select(LINE, *numbers)).fill_null(0)
    sections = np.searchsorted(marks.to_numpy(), loans[LINE].to_numpy())
    weights = [*(column.clip(-1e100, 1e100).to_numpy() for column in loans.drop(LINE)), None]
    return np.column_stack([np.bincount(sections, column, minlength=len(marks)) for column in weights]).astype(float)


def _is_sum(figures: Floats, sections: Floats, has_label: bool, has_gaps: bool) -> bool:
    """Say whether a row's figures match the sums of one of the sections that end at it, beyond chance."""
    sums = sections[:, :-1]
    loan_counts = sections[:, -1]
    is_stated = figures != 0
    matches = is_stated & (np.abs(sums - figures) <= _ROUNDING + _RELATIVE_ROUNDING * np.abs(sums))
    all_match = (matches == is_stated).all(axis=1) & matches.any(axis=1)
    is_telling = (matches & (np.abs(figures) >= _MIN_TELLING_SUM)).any(axis=1)
    has_terms = loan_counts >= _MIN_TERMS_WITHOUT_LABEL
    if not has_label:
        return bool((all_match & is_telling & has_terms).any())
    half_match = 2 * matches.sum(axis=1) >= is_stated.sum()
    if has_gaps:  # Its other figures may be averages or counts.
        return bool((all_match | (is_telling & (has_terms | half_match))).any())
    return bool((all_match & (is_telling | has_terms) | (is_telling & has_terms & (matches.sum(axis=1) > 1))).any())
