"""From a variable of SAS, Stata or SPSS to a column: its dates, its value labels and its special missing codes.

A special missing code says why a value is missing. SAS and Stata have letters for that, which are written .A or .a.
SPSS declares some ordinary values, such as 999, to be missing.
"""

import math
from typing import Any, NamedTuple

import polars as pl

from creditgate.files.numbers import respell_true_numbers
from creditgate.files.options import ReadOptions
from creditgate.files.raw_table import Declaration
from creditgate.files.stored_dates import date_unit, stored_dates
from creditgate_models.common.messages import quoted_names
from creditgate_models.data.values import fold, format_number

# These are judgments.
_MAX_CODES = 30  # SAS has 27 letters. A range that SPSS declares missing may hold any number of values.
_LABELS_SHOWN = 4
_MAX_LABEL_SHOWN = 40
_COLUMNS_SHOWN = 12


class Variable(NamedTuple):
    """What a file says about one of its columns."""

    name: str
    position: int
    stored_type: str
    """ReadStat's name for it, such as "string", "float" or "double"."""
    display_format: str
    labels: dict[Any, str]
    """The label of each value, and of each letter that is a missing code."""
    missing_ranges: list[tuple[Any, Any]]
    """The lowest and highest of each run of values that are declared missing."""


class VariableReader:
    """Makes the columns of one file, and collects what is to be said about them."""

    def __init__(self, program: str, options: ReadOptions) -> None:
        self.declarations: dict[int, Declaration] = {}
        """What the file declares about its columns, by position."""
        self._program = program
        self._options = options
        self._text_columns = {fold(name) for name in options.text_columns}
        self._columns_by_note: dict[str, list[str]] = {}

    def read(self, variable: Variable, cells: list[Any]) -> pl.Series:
        """Make a variable's column, named by its position, from the cells that pyreadstat gives."""
        if variable.stored_type == "string":
            column = self._read_text(variable, pl.Series(cells, dtype=pl.String))
        else:
            column = self._read_numbers(variable, cells)
        return column.alias(str(variable.position))

    def notes(self) -> list[str]:
        """Write a note for each thing that was done, with the columns that it was done to."""
        notes = []
        for note, columns in self._columns_by_note.items():
            rest = f"; and {len(columns) - _COLUMNS_SHOWN} more" if len(columns) > _COLUMNS_SHOWN else ""
            notes.append(note.format("; ".join(columns[:_COLUMNS_SHOWN]) + rest))
        return notes

    def _read_text(self, variable: Variable, text: pl.Series) -> pl.Series:
        """Read a variable of text. Its missing codes are categories like any other, so they stay apart."""
        text = text.str.strip_chars().replace("", None)
        missing_codes = [lowest.strip() for lowest, _ in variable.missing_ranges if isinstance(lowest, str)]
        if missing_codes and self._options.missing_codes == "missing":
            text = text.replace(missing_codes, None)
        labels = {str(value).strip(): label for value, label in variable.labels.items() if label.strip()}
        values = set(text.drop_nulls().unique()) - set(missing_codes)
        if not self._takes_labels(variable, values, labels):
            return text
        return text.replace(labels)

    def _read_numbers(self, variable: Variable, cells: list[Any]) -> pl.Series:
        numbers, codes = _split_codes(variable, cells)
        unit = date_unit(self._program, variable.display_format)
        if unit is not None:
            dates = stored_dates(numbers, self._program, unit)
            if dates is not None:
                self._note_pooled_codes(variable, codes)
                return dates
            self._note("Kept {} as numbers, since some are too large or too small for dates.", variable)

        labels = {_spelling(value): label for value, label in variable.labels.items() if label.strip()}
        value_labels = _without_missing_codes(variable, labels)
        # A few rows may hold only 0 and 1 by chance, so the labels have a say too.
        is_flag = numbers.count() > 0 and numbers.is_in([0.0, 1.0]).all() and set(value_labels) <= {"0", "1"}
        choice = self._options.missing_codes
        if choice == "missing" or (choice == "auto" and is_flag) or codes.n_unique() > _MAX_CODES:
            self._note_pooled_codes(variable, codes)
            codes = codes.clear(len(codes))
        distinct_codes = codes.drop_nulls().unique().sort().to_list()
        if not labels and not distinct_codes:
            return numbers

        values = set(_spell(numbers.drop_nulls().unique().head(2 * len(labels) + 1)))
        if self._takes_labels(variable, values, labels, is_flag=is_flag):
            return _spell(numbers).fill_null(codes).replace(labels)
        if not distinct_codes:
            return numbers
        note = "Kept the special missing codes of {}. Training treats them as special values, and not as amounts."
        self._note(note, variable, _list_labels({code: labels.get(code) for code in distinct_codes}))
        declaration = self.declarations.get(variable.position, Declaration())
        self.declarations[variable.position] = declaration._replace(missing_codes=tuple(distinct_codes))
        if variable.missing_ranges:
            return numbers.fill_null(codes.cast(pl.Float64, strict=False))
        text = _spell(numbers)
        if fold(variable.name) not in self._text_columns:
            text = respell_true_numbers(text, text.is_not_null(), self._options.decimal)
        return text.fill_null(codes)

    def _takes_labels(
        self, variable: Variable, values: set[str], labels: dict[str, str], *, is_flag: bool = False
    ) -> bool:
        """Decide whether labels replace a variable's values, and note why. `values` has no missing codes.

        A file that is scored must be read as the training file was, though it lacks some codes or has a new one. So
        the decision rests on the labels, and as little as it can on the values.
        """
        if not labels or not values:
            return False
        value_labels = _without_missing_codes(variable, labels)
        unlabelled = values - set(value_labels)
        is_coded = len(value_labels) > 1 and 2 * len(unlabelled) < len(values)
        words = [*value_labels.values(), *unlabelled]
        keeps_values_apart = len(set(map(fold, words))) == len(words)
        choice = self._options.value_labels
        if choice == "labels" or (choice == "auto" and is_coded and keeps_values_apart and not is_flag):
            note = (
                "Replaced codes by their labels in {}. A model will then expect the labels. "
                "If applications send the codes, set value_labels to codes."
            )
            self._note(note, variable, _list_labels(labels))
            self.declarations[variable.position] = Declaration(has_categories=True)
            return True
        if is_coded and keeps_values_apart and not is_flag:
            self.declarations[variable.position] = Declaration(has_categories=True)
        if is_coded or not unlabelled:
            self._note(
                "Kept the codes of {}. For their labels, set value_labels to labels.", variable, _list_labels(labels)
            )
        elif value_labels:
            note = "Only some values have labels in {}, so the values were kept. Add any code to special_values."
            self._note(note, variable, _list_labels(labels))
        return False

    def _note_pooled_codes(self, variable: Variable, codes: pl.Series) -> None:
        if codes.count():
            distinct_codes = quoted_names(codes.drop_nulls().unique().sort(), _LABELS_SHOWN)
            note = "Read the special missing codes of {} as missing. See the option missing_codes."
            self._note(note, variable, distinct_codes)

    def _note(self, note: str, variable: Variable, detail: str = "") -> None:
        self._columns_by_note.setdefault(note, []).append(
            f"{variable.name!r} ({detail})" if detail else repr(variable.name)
        )


def _without_missing_codes(variable: Variable, labels: dict[str, str]) -> dict[str, str]:
    """Keep the labels of ordinary values."""

    def is_missing_code(value: str) -> bool:
        if variable.stored_type == "string":
            return any(value == str(lowest).strip() for lowest, _ in variable.missing_ranges)
        if value.startswith("."):
            return True
        # No number is below or above NaN, which stands for an open end.
        return any(not (float(value) < lowest or float(value) > highest) for lowest, highest in variable.missing_ranges)

    return {value: label for value, label in labels.items() if not is_missing_code(value)}


def _split_codes(variable: Variable, cells: list[Any]) -> tuple[pl.Series, pl.Series]:
    """Part a numeric variable into its amounts and its missing codes, as text. Each has null where the other is."""
    codes = pl.Series(dtype=pl.String).clear(len(cells))
    if str in set(map(type, cells)):
        codes = pl.Series([f".{cell}" if type(cell) is str else None for cell in cells], dtype=pl.String)
        cells = [None if type(cell) is str else cell for cell in cells]
    numbers = pl.Series(cells, dtype=pl.Float64, strict=False).fill_nan(None)
    if variable.stored_type == "float":  # Stata's 0.7 is to be the 0.7 that it shows.
        numbers = numbers.cast(pl.Float32).cast(pl.String).cast(pl.Float64)
    for lowest, highest in variable.missing_ranges:
        # An open end, which SPSS writes as LO or HI, may come as NaN.
        bounds = (-math.inf if math.isnan(lowest) else lowest, math.inf if math.isnan(highest) else highest)
        is_code = numbers.is_between(*bounds).fill_null(value=False)
        codes = _spell(numbers.set(~is_code, None)).fill_null(codes)
        numbers = numbers.set(is_code, None)
    return numbers, codes


def _spell(numbers: pl.Series) -> pl.Series:
    return numbers.cast(pl.String).str.strip_suffix(".0")


def _spelling(value: float | str) -> str:
    """Write a labelled value as its cells are written. Text is the letter of a missing code."""
    return f".{value}" if isinstance(value, str) else format_number(float(value))


def _list_labels(labels: dict[str, Any]) -> str:
    entries = [f"{value} = {label[:_MAX_LABEL_SHOWN]}" if label else value for value, label in labels.items()]
    return ", ".join(entries[:_LABELS_SHOWN]) + (", …" if len(entries) > _LABELS_SHOWN else "")
