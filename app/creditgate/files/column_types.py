"""Giving each column its type: numbers, dates, true/false, or text."""

import re
from collections.abc import Iterator

import polars as pl

from creditgate.core.errors import InputError
from creditgate.files.ambiguous import AmbiguousColumn
from creditgate.files.context import ReadContext
from creditgate.files.dates import DateColumn, dates_from_numbers, dates_if_year_is_last, may_be_day_counts
from creditgate.files.error_cells import is_error_cell
from creditgate.files.numbers import (
    NumberColumn,
    all_match,
    is_shortened_integer,
    parse_plain_decimals,
    respell_true_numbers,
)
from creditgate.files.raw_table import Declaration
from creditgate.files.spill import cast_in_parallel, groups_of_columns, side_by_side_on_disk
from creditgate_models.common.messages import count_of, quoted_names
from creditgate_models.data.columns import find_column
from creditgate_models.data.numerals import CURRENCY
from creditgate_models.data.values import MISSING_AMONG_FIGURES, MISSING_WORDS, number_or_text

_EXACT_INTEGER_LIMIT = 1e15  # A float keeps every whole number of up to 15 digits.
_PLAIN_INTEGER = r"^-?(0|[1-9][0-9]{0,14})$"
_PLAIN_TIME = r"^[1-9][0-9]{3}-[0-9]{2}-[0-9]{2}[ T][0-9]{2}:[0-9]{2}:[0-5][0-9]$"
_TRUE_OR_FALSE = "(?i)^(true|false)$"
_DIGITS_AND_TRAILING_SIGN = r"^\d+[-+]?$"  # Such as 3, 3+ or 3-, which among words may be grades.
_REGEX_SYMBOL = re.compile(r"([\\.+*?()|\[\]{}^$#])")
_PERCENT_SIGN = "[%％﹪]"  # noqa: RUF001
_STRAY_WORDS_SHOWN = 5


def type_columns(cells: pl.LazyFrame, names: list[str], line_numbers: pl.Series, context: ReadContext) -> pl.LazyFrame:
    """Give each column its name and its type.

    Parameters
    ----------
    cells : LazyFrame
        The data rows, with columns that are named by position.
    names : list of str
        The name for each of those columns.
    line_numbers : Series
        Each row's line in the file, for notes.
    context : ReadContext
        The options, and the notes to add to.

    Raises
    ------
    InputError
        If a column can be read in two ways, an option names no column, or one of `date_columns` holds no dates.
    """
    typer = _ColumnTyper(names, line_numbers, context)
    name_by_position = dict(zip(cells.collect_schema(), names, strict=True))
    typed_groups = _typed_groups(cells, name_by_position, len(line_numbers), typer)
    table = side_by_side_on_disk(typed_groups, context.folder)
    if typer.missing_words_found:
        context.notes.append(f"Read {quoted_names(sorted(typer.missing_words_found))} as missing.")
    context.notes.extend(typer.error_notes.values())
    return table.select(pl.col(position).alias(name) for position, name in name_by_position.items())


def _typed_groups(
    cells: pl.LazyFrame, name_by_position: dict[str, str], row_count: int, typer: "_ColumnTyper"
) -> Iterator[pl.DataFrame]:
    """Type the columns a few at a time. Those that need the evidence of the others wait for a second pass."""
    waiting = list(name_by_position)
    for may_wait in (True, False):
        for group in groups_of_columns(cells.select(waiting), row_count):
            typed_columns = []
            for position in group.columns:
                column = group[position].alias(name_by_position[position])
                typed_column = typer.type_column(column, may_wait=may_wait)
                if typed_column is not None:
                    typed_columns.append(typed_column.alias(position))
                    waiting.remove(position)
            if typed_columns:
                yield pl.DataFrame(typed_columns)


class _ColumnTyper:
    """Types the columns of one table, and remembers the decimal marks and date orders that they have shown."""

    def __init__(self, names: list[str], line_numbers: pl.Series, context: ReadContext) -> None:
        options = context.options
        self.missing_words_found: set[str] = set()
        self.error_notes: dict[str, str] = {}  # By column, since one that waits is read twice.
        self._line_numbers = line_numbers
        self._context = context
        self._options = options
        self._text_columns = {find_column(names, name, "text_columns") for name in options.text_columns}
        self._date_columns = {find_column(names, name, "date_columns") for name in options.date_columns}
        self._declared_missing = [word.strip() for word in options.missing_values]
        self._conventions_shown: set[str] = set()
        self._has_shortened_integers = False

    def type_column(self, column: pl.Series, *, may_wait: bool) -> pl.Series | None:
        """Return the typed column, or None if it must wait for the evidence of the others."""
        if column.name in self._text_columns:
            return self._to_clean_text(column)
        typed_column = self._keep_stored_type(column)
        if typed_column is None and column.dtype == pl.String and not self._declared_missing:
            typed_column = self._parse_plain_text(column)  # Plain cells need no cleaning, which takes longer.
        if typed_column is None:
            typed_column = self._parse_text(self._to_clean_text(column), may_wait=may_wait)
        if typed_column is None:
            return None
        if column.name in self._date_columns:
            typed_column = dates_from_numbers(typed_column, self._context)
        else:
            typed_column = dates_if_year_is_last(typed_column, self._context)
        if may_be_day_counts(typed_column):
            self._context.notes.append(f"Read {column.name!r} as numbers. If they are dates, add it to date_columns.")
        return _narrow_type(typed_column)

    def _keep_stored_type(self, column: pl.Series) -> pl.Series | None:
        """Keep a type that the file gave the column, as Parquet does, if it is exact. Otherwise return None."""
        dtype = column.dtype
        if self._declared_missing and dtype.is_numeric():  # Declared missing values are looked for in text.
            return None
        if dtype == pl.Float64 and not column.is_infinite().any():
            return column.fill_nan(None)
        if dtype.is_integer() and column.cast(pl.Float64).abs().lt(_EXACT_INTEGER_LIMIT).all():
            return column.cast(pl.Int64)
        if dtype == pl.Datetime:
            return column.dt.replace_time_zone(None).dt.cast_time_unit("us")
        return column if dtype in (pl.Boolean, pl.Date) else None

    def _to_clean_text(self, column: pl.Series) -> pl.Series:
        """Make a column trimmed text, with null for the words that mean missing."""
        text = column.cast(pl.String).str.strip_chars()
        if column.dtype.is_numeric() and column.name not in self._text_columns:
            text = respell_true_numbers(text, text.is_not_null(), self._options.decimal)
        is_missing = _means_missing(text, self._declared_missing)
        if is_missing.any():
            self.missing_words_found |= set(text.filter(is_missing).unique()) - {""}
            text = text.set(is_missing.fill_null(value=False), None)
        return self._without_errors(text)

    def _without_errors(self, text: pl.Series) -> pl.Series:
        """Make a spreadsheet's errors null, as they are in a workbook."""
        is_error = is_error_cell(text)
        if not is_error.any():
            return text
        errors = text.filter(is_error)
        self.error_notes[text.name] = (
            f"Read {count_of(len(errors), 'spreadsheet error')} in {text.name!r} as missing: "
            f"{quoted_names(errors.unique(maintain_order=True), _STRAY_WORDS_SHOWN)} "
            f"(line {self._line_numbers.filter(is_error)[0]})."
        )
        return text.set(is_error, None)

    def _parse_text(self, text: pl.Series, *, may_wait: bool) -> pl.Series | None:
        """Read text as what it spells. Return None if it must wait for the evidence of the other columns."""
        plain_column = self._parse_plain_text(text)
        if plain_column is not None:
            return plain_column
        parsed = _parse_numbers_or_dates(text, self._options.date_order)
        if parsed is None:
            return text
        if parsed.better_convention is not None:
            self._conventions_shown.add(parsed.better_convention)
        elif isinstance(parsed, NumberColumn):
            self._has_shortened_integers |= is_shortened_integer(parsed.values).any()
        convention = self._convention_of_column(parsed)
        if convention is None:
            if may_wait:
                return None
            convention = self._convention_of_file(text.name, parsed)
        return self._convert(text, parsed, convention)

    def _parse_plain_text(self, text: pl.Series) -> pl.Series | None:
        """Read a column that is empty, or written as programs write values. Otherwise return None."""
        if text.count() == 0:
            return text.cast(pl.Float64)
        if all_match(text, _PLAIN_INTEGER):
            return cast_in_parallel(text, pl.Int64)
        if self._options.decimal != "comma":
            numbers = parse_plain_decimals(text)
            if numbers is not None:
                self._conventions_shown.add("point")
                return numbers
        if all_match(text, _TRUE_OR_FALSE):
            return text.str.to_lowercase() == "true"
        if all_match(text, _PLAIN_TIME):
            times = text.str.replace("T", " ", literal=True).str.to_datetime(
                "%Y-%m-%d %H:%M:%S", time_unit="us", strict=False, cache=False
            )
            return times if times.count() == text.count() else None
        return None

    def _convention_of_column(self, parsed: AmbiguousColumn) -> str | None:
        """Take the decimal mark or date order from the options or the column's own values, if they settle it."""
        option_value = self._options.decimal if isinstance(parsed, NumberColumn) else self._options.date_order
        convention = option_value or parsed.better_convention
        if convention is None and parsed.ambiguous_value is None:
            return next(iter(parsed.readings))  # Both read the column alike, so either will do.
        return convention

    def _convention_of_file(self, name: str, parsed: AmbiguousColumn) -> str:
        """Take the decimal mark or date order from the other columns, or refuse the column as ambiguous."""
        conventions_shown = self._conventions_shown.intersection(parsed.readings)
        if len(conventions_shown) == 1:
            return conventions_shown.pop()
        example = str(parsed.ambiguous_value)
        is_number = isinstance(parsed, NumberColumn)
        # 1.234 has a decimal point if nothing speaks against it. Semicolons do, since they go with decimal commas.
        # So does a comma in the value, unless a cell such as 1.00E+05 hints at the point.
        has_open_comma = "," in example and not self._has_shortened_integers
        may_have_decimal_comma = bool(conventions_shown) or has_open_comma or self._context.delimiter == ";"
        if is_number and not may_have_decimal_comma:
            has_fraction = parsed.readings["point"] % 1 != 0
            if not has_fraction.all():
                self._context.notes.append(f"Read {example!r} in {name!r} with a decimal point. If not, set decimal.")
            return "point"
        option = "decimal" if is_number else "date_order"
        first, second = parsed.readings
        message = f"In the column {name!r}, {example!r} can be read in two ways. Set {option} to {first} or {second}."
        raise InputError(f"ambiguous_{option}", message, option)

    def _convert(self, text: pl.Series, parsed: AmbiguousColumn, convention: str) -> pl.Series:
        """Replace text by its numbers or dates under a convention. A column with stray words stays text."""
        notes = self._context.notes
        name = text.name
        converted = parsed.readings[convention]
        convention_matters = parsed.better_convention or parsed.ambiguous_value
        if convention_matters and convention != "point":
            description = "a decimal comma" if convention == "comma" else f"the {convention.replace('_', ' ')}"
            notes.append(f"Read {name!r} with {description}.")
        if isinstance(parsed, NumberColumn):
            converted = _check_units(name, parsed.values, converted, self._context)
        if converted.has_nulls():
            return self._keep_as_text(text, parsed, converted)
        missing_words = set(text.filter(text.is_in(list(MISSING_AMONG_FIGURES))).unique())
        if missing_words:
            notes.append(f"Read {quoted_names(sorted(missing_words))} in {name!r} as missing.")
        return text.replace_strict(parsed.values, converted, default=None, return_dtype=converted.dtype)

    def _keep_as_text(self, text: pl.Series, parsed: AmbiguousColumn, converted: pl.Series) -> pl.Series:
        """Keep a column with stray words as text, in which the numbers or dates are spelt plainly."""
        is_stray = converted.is_null()
        stray_words = parsed.values.filter(is_stray)
        declaration = self._context.declarations.get(text.name, Declaration())
        if not set(stray_words) <= set(declaration.missing_codes):  # Those have a note already.
            line_number = self._line_numbers.filter(text == stray_words[0])[0]
            content = "numbers" if isinstance(parsed, NumberColumn) else "dates"
            self._context.notes.append(
                f"{text.name!r} holds {content} but also {quoted_names(stray_words, _STRAY_WORDS_SHOWN)} "
                f"(line {line_number}), so it is kept as text. If that means missing, add it to missing_values."
            )
        stays_as_written = is_stray | parsed.values.str.contains(_DIGITS_AND_TRAILING_SIGN)
        plain_spellings = _narrow_type(converted).cast(pl.String)
        return text.replace(parsed.values, parsed.values.zip_with(stays_as_written, plain_spellings))


def _means_missing(text: pl.Series, declared_missing: list[str]) -> pl.Series:
    """Mark the cells that mean missing. A declared number, such as -999, also matches -999.0 and -999,00."""
    escaped_words = [_REGEX_SYMBOL.sub(r"\\\1", word) for word in [*MISSING_WORDS, *declared_missing]]
    is_missing = text.str.contains(f"(?i)^({'|'.join(escaped_words)})$")
    declared_values = [number_or_text(word) for word in declared_missing]
    declared_numbers = [value for value in declared_values if isinstance(value, float)]
    if declared_numbers:
        numbers = text.str.replace(r",(0+)$", ".${1}").cast(pl.Float64, strict=False)
        is_missing |= numbers.is_in(declared_numbers)
    return is_missing


def _parse_numbers_or_dates(text: pl.Series, date_order: str | None) -> AmbiguousColumn | None:
    """Read a column's distinct values as numbers, or else as dates. Return None if they are neither."""
    values = text.drop_nulls().unique(maintain_order=True)
    values = values.filter(~values.is_in(list(MISSING_AMONG_FIGURES)))
    if values.is_empty():
        return None
    return NumberColumn.parse(values) or DateColumn.parse(values, date_order)


def _check_units(name: str, values: pl.Series, numbers: pl.Series, context: ReadContext) -> pl.Series:
    """Note percentages and mixed currencies. Return the numbers, with null for those whose unit is unclear."""
    is_percentage = values.str.contains(_PERCENT_SIGN) & numbers.is_not_null()
    has_larger_numbers = (~is_percentage & (numbers.abs() > 1)).any()
    if is_percentage.any() and has_larger_numbers:
        # Beside 5%, a bare 7 could be 7% or 700%. The signs stay, so that a model can tell the two units apart.
        numbers = numbers.set(is_percentage, None)
    elif is_percentage.any():
        context.percentage_columns.add(name)
        context.notes.append(f"Read the percentages in {name!r} as fractions: 5% is 0.05.")
    amounts = values.filter(numbers.is_not_null())
    currencies = amounts.str.extract(CURRENCY).drop_nulls().unique().sort()
    if len(currencies) > 1:
        context.notes.append(f"{name!r} mixes the currencies {quoted_names(currencies)}. Nothing was converted.")
    return numbers


def _narrow_type(column: pl.Series) -> pl.Series:
    """Make whole numbers integers and midnights dates, so that every format gives the same table."""
    if column.dtype == pl.Float64 and (column.floor() == column).all() and column.abs().lt(_EXACT_INTEGER_LIMIT).all():
        return column.cast(pl.Int64)
    if column.dtype == pl.Datetime:
        is_midnight = column == column.dt.truncate("1d")
        if is_midnight.all():
            return column.cast(pl.Date)
    return column
