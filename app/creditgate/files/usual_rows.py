"""What a grid's data rows usually look like, so that a heading or a subtotal among them stands out."""

from typing import NamedTuple

import polars as pl

from creditgate.files.error_cells import ERROR_CELLS
from creditgate.files.spill import collect
from creditgate_models.data.numerals import CURRENCY
from creditgate_models.data.values import MISSING_AMONG_FIGURES, MISSING_WORDS

# These are judgments.
_SAMPLE_ROWS = 1000
_MIN_FILLED_SHARE = 0.7  # Of the fuller rows, this share fills a column that is usually filled.
_MIN_SHARE_OF_KIND = 0.8  # And this share of a column's cells is of its kind.
_MIN_MARKED_SHARE = 0.05
_CELLS_PER_CATEGORY = 4
_MAX_COLUMNS = 40  # So many of the usually filled columns are enough to tell a row by.
_LINES_SHOWN = 20

HEADING_MARK = r":(\s|$)|^[-=*#]{2,}|^# |^\[.*\]$"
"""A pattern for a cell that is written as headings are, such as "Branch: North" or "--- North ---"."""

_FIGURE = r"^[-+−(]?\W{0,2}\d[\d\W]*([eET][-+]?[\d\W]+Z?)?$"  # Digits and punctuation: a number, date or time.
_MISSING = [*MISSING_WORDS, *(word.lower() for word in MISSING_AMONG_FIGURES), "true", "false"]


class UsualRows(NamedTuple):
    """The columns of a grid, by what the first of its data rows hold in them."""

    filled: list[str]
    """The columns that nearly every row fills."""
    figures: list[str]
    """The columns of numbers, dates or times."""
    codes: list[str]
    """The columns whose cells have digits and no spaces, such as L-1042."""
    categories: dict[str, list[str]]
    """For each column of a few values that come again and again, those values."""
    grouped: list[str]
    """Those of them whose values come in runs, as a report's sections do."""
    marked: list[str]
    """The columns whose own values are written as headings are, such as "A: prime"."""

    @property
    def gap_count(self) -> pl.Expr:
        """How many of the usually filled cells a row lacks."""
        return pl.sum_horizontal(pl.col(self.filled).is_null())


def find_usual_rows(body: pl.LazyFrame, columns: list[str]) -> UsualRows:
    """Describe the data rows from a sample, without those that fill few cells."""
    sample = collect(body.head(_SAMPLE_ROWS).select(columns))
    filled_count = pl.sum_horizontal(pl.all().is_not_null())
    sample = sample.filter(2 * filled_count > filled_count.quantile(0.75, "higher"))
    fullest = sample.filter(filled_count >= filled_count.median())

    def columns_where(rows: pl.DataFrame, holds: pl.Expr, share: float = _MIN_SHARE_OF_KIND) -> list[str]:
        shares = rows.select(holds.mean()).row(0, named=True)
        return [column for column in columns if (shares[column] or 0) >= share]

    cells = pl.all()
    stated = fullest.select(pl.when(~_means_nothing(cells)).then(cells).name.keep())
    without_spaces = columns_where(stated, ~cells.str.contains(r"\s"))
    with_digits = columns_where(stated, cells.str.contains(r"\d"))
    few_valued = [column for column in fullest if column.n_unique() * _CELLS_PER_CATEGORY <= column.count()]
    return UsualRows(
        filled=columns_where(fullest, cells.is_not_null(), _MIN_FILLED_SHARE)[:_MAX_COLUMNS],
        figures=columns_where(stated, is_figure(cells)),
        codes=[column for column in without_spaces if column in with_digits],
        categories={column.name: column.drop_nulls().unique().to_list() for column in few_valued},
        grouped=[column.name for column in few_valued if _comes_in_runs(column.drop_nulls())],
        marked=columns_where(stated, cells.str.contains(HEADING_MARK), _MIN_MARKED_SHARE),
    )


def is_figure(cell: pl.Expr) -> pl.Expr:
    """Say whether a cell is a number, an amount, a date or a time."""
    return cell.str.replace(CURRENCY, "").str.contains(_FIGURE)


def is_word(cell: pl.Expr) -> pl.Expr:
    """Say whether a cell has letters, and is neither a figure nor a word for missing."""
    return cell.str.contains(r"\p{L}") & ~is_figure(cell) & ~_means_nothing(cell)


def first_filled_column(columns: list[str]) -> pl.Expr:
    """Give the name of the column of a row's first cell."""
    return pl.coalesce(pl.when(pl.col(column).is_not_null()).then(pl.lit(column)) for column in columns)


def name_lines(lines: pl.Series) -> str:
    """Write "line 4" or "lines 4, 9, 12" for a note. Beyond the first few, lines are only counted."""
    shown = ", ".join(str(line) for line in lines.head(_LINES_SHOWN))
    rest = f" and {len(lines) - _LINES_SHOWN:,} more" if len(lines) > _LINES_SHOWN else ""
    return f"{'line' if len(lines) == 1 else 'lines'} {shown}{rest}"


def _comes_in_runs(column: pl.Series) -> bool:
    """Say whether a column's value changes at most half as often as it would in a random order."""
    shares = column.unique_counts().to_numpy() / len(column)
    changes = len(column.rle()) - 1
    return bool(2 * changes <= len(column) * (1 - shares @ shares))


def _means_nothing(cell: pl.Expr) -> pl.Expr:
    return cell.str.to_lowercase().is_in(_MISSING) | cell.is_in(list(ERROR_CELLS))
