"""The types of values, and how an input is read from an application or a column."""

import datetime
import re
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from creditgate_models.common.arrays import Floats
from creditgate_models.common.errors import InputError, RowError
from creditgate_models.common.messages import describe_value
from creditgate_models.common.narrow_floats import widen_items
from creditgate_models.common.records import Record
from creditgate_models.data.columns import Column, Labels, as_column, as_labels
from creditgate_models.data.values import (
    MISSING_AMONG_FIGURES,
    as_number,
    category_key,
    category_label,
    infinity_word,
    number_or_text,
    plain_value,
)
from creditgate_models.expressions.magnitudes import LARGEST, SMALLEST, bounded

if TYPE_CHECKING:
    import polars as pl
    from polars import Series as Series
else:
    Series = Any  # So that annotations can be read at run time without loading polars.

ValueType = Literal["number", "text", "boolean", "date"]
"""The type of an input or an expression."""

Value = float | str | bool | datetime.date | None
"""A value of one of those types, or None for null. Text is a `category_key`."""

Reader = Callable[[object], Value]
"""From what a caller sent for an input to its value."""

FLAG_KEYS = {"1": True, "yes": True, "y": True, "t": True, "0": False, "no": False, "n": False, "f": False}
"""What a flag means, by its `category_key`. The keys of true and false are 1 and 0."""

# An ISO 8601 date. A time and a zone may follow, and are ignored: the day is the one that the clock showed.
_CLOCK = r"(?:[01]\d|2[0-3]):[0-5]\d(?::(?:[0-5]\d|60)(?:[.,]\d+)?)?"
_ZONE = r"(?: ?(?:Z|UTC|[+-]\d\d(?::?\d\d)?))?"
_ISO_DATE = re.compile(rf"(\d{{4}}-\d\d-\d\d)(?:[T ]{_CLOCK}{_ZONE})?", re.ASCII | re.IGNORECASE)

# Callers send the same few categories again and again. Longer ones are not kept, so that they cannot fill the memory.
_MAX_CACHED_LENGTH = 100
_MAX_CACHED_CATEGORIES = 4096
_cached_key = lru_cache(maxsize=_MAX_CACHED_CATEGORIES)(category_key)


class Input(Record):
    """A named value that expressions can use, and how it is read.

    Examples
    --------
    >>> from creditgate_models import Input
    >>> read = Input(name="income", type="number", missing_values=["-1"]).reader()
    >>> read(42000), read("$1,200.50"), read(-1), read(None)
    (42000.0, 1200.5, None, None)
    """

    name: str = Field(min_length=1)
    """The key of an application, or the column of a table, that holds the value."""
    type: ValueType
    """A number, text, a boolean (true or false, 1 or 0, yes or no) or a date (YYYY-MM-DD)."""
    missing_values: tuple[str, ...] = ()
    """Further values that mean missing. They are read as null."""
    special_values: Annotated[tuple[float, ...], BeforeValidator(widen_items)] = ()
    """Codes among numbers, such as -999. They count as null, except where =, <> or IN compares the name with them."""

    @model_validator(mode="after")
    def _only_numbers_have_special_values(self) -> Self:
        if self.special_values and self.type != "number":
            raise ValueError(f"{self.name!r} is not a number, so it can have missing_values but no special_values.")
        return self

    def reader(self) -> Reader:
        """Make a function that reads one value.

        Returns
        -------
        callable
            From a value as JSON brings it to a float, a category's key, a bool, a date, or None if it is missing.
            It raises `InputError` for a value of the wrong type, and for a number beyond ±1e20.
        """
        if self.type == "number":
            return self._number_reader()
        if self.type == "text":
            return self._text_reader()
        return self._flag_reader() if self.type == "boolean" else self._date_reader()

    def read_column(self, column: Column) -> Series:
        """Read every value of a column, as `reader` does. Here, NaN as text means missing too.

        Parameters
        ----------
        column : list, array or series
            The input's values.

        Returns
        -------
        polars.Series
            Of Float64, String, Boolean or Date, with null for missing.

        Raises
        ------
        InputError
            For a value of the wrong type. It names the first row that has such a value.
        """
        import polars as pl  # Deferred: a serving process decides without loading polars.

        column = as_column(column, self.name)
        if self.type == "number" and not isinstance(column, Labels):
            numbers = self._read_numbers(column)
            if numbers is not None:
                return pl.Series(self.name, numbers, nan_to_null=True)
        labels = as_labels(column)
        return pl.Series(self.name, self._read_labels(labels), dtype=polars_type(self.type)).gather(labels.codes)

    def _read_numbers(self, numbers: Floats) -> Floats | None:
        """Read an array at once. Give None if it has a number so large that it must be looked at by itself."""
        sizes = np.abs(numbers)
        is_missing = np.isin(numbers, list(self._missing_numbers()))
        if ((sizes > LARGEST) & ~is_missing).any():
            return None
        return np.where(is_missing, np.nan, np.where(sizes < SMALLEST, 0.0, numbers))

    def _read_labels(self, labels: Labels) -> list[Value]:
        """Read the distinct values that some row has, from the top of the column down."""
        read = self.reader()
        values: list[Value] = [None] * len(labels.values)
        first_rows = np.full(len(values), len(labels))
        np.minimum.at(first_rows, labels.codes, np.arange(len(labels)))
        rows = np.sort(first_rows[first_rows < len(labels)])
        for row, code in zip(rows.tolist(), labels.codes[rows].tolist(), strict=True):
            try:
                values[code] = read(labels.values[code])
            except InputError as error:
                if category_label(labels.values[code]) is not None:
                    raise RowError(error.code, error.message, error.field, row) from None
        return values

    def _takes_true_and_false(self) -> bool:
        """Tell whether a number may be sent as true or false, as that of a flag may."""
        return True

    def _missing_keys(self) -> frozenset[str | None]:
        return frozenset({None, *map(category_key, self.missing_values)})

    def _missing_numbers(self) -> frozenset[float]:
        """List the numbers that are read as null. A special value is among them if no constant could equal it."""
        declared = [number for number in map(number_or_text, self.missing_values) if isinstance(number, float)]
        return frozenset([*declared, *(code for code in self.special_values if bounded(code) != code)])

    def _refusal(self, code: str, wanted: str, value: object) -> InputError:
        shown = infinity_word(value) or describe_value(value)
        return InputError(code, f"{self.name!r} must be {wanted}, or null if it is missing, not {shown}.", self.name)

    def _number_reader(self) -> Reader:
        missing_numbers = self._missing_numbers()
        missing_keys = self._missing_keys() - {None}
        missing_infinities = {infinity_word(word) for word in self.missing_values} - {None}
        truth = self._takes_true_and_false()

        def read(value: object) -> Value:
            # The usual cases come first, and call nothing: this runs for every input of every decision.
            if type(value) is float:
                if SMALLEST <= value <= LARGEST and value not in missing_numbers:
                    return value
            elif type(value) is int and -LARGEST <= value <= LARGEST:
                number = float(value)
                return None if number in missing_numbers else number
            return None if value is None else read_unusual(value)

        def read_unusual(value: object) -> Value:
            try:
                number = as_number(value, truth=truth)
            except ValueError:
                is_missing_word = isinstance(value, str) and category_key(value) in missing_keys
                if is_missing_word or infinity_word(value) in missing_infinities:
                    return None
                raise self._refusal("not_a_number", "a number", value) from None
            if number is None or number in missing_numbers:
                return None
            if abs(number) > LARGEST:
                raise self._refusal("not_a_number", f"a number from {-LARGEST:g} to {LARGEST:g}", value)
            return bounded(number)

        return read

    def _text_reader(self) -> Reader:
        missing_keys = self._missing_keys()

        def read(value: object) -> Value:
            if type(value) is str and len(value) <= _MAX_CACHED_LENGTH:
                key = _cached_key(value)
            else:
                try:
                    key = category_key(value)
                except ValueError:
                    raise self._refusal("not_a_category", "one category, as text or a code", value) from None
            return None if key in missing_keys else key

        return read

    def _flag_reader(self) -> Reader:
        is_missing = self._missing_test()
        flags = {key: flag for key, flag in FLAG_KEYS.items() if not is_missing(key)}
        takes_both = {"0", "1"} <= flags.keys()

        def read(value: object) -> Value:
            if type(value) is bool and takes_both:
                return value
            with suppress(ValueError):
                if (key := category_key(value)) in flags:
                    return flags[key]
            if is_missing(value):
                return None
            raise self._refusal("not_a_boolean", "true or false", value)

        return read

    def _date_reader(self) -> Reader:
        is_missing = self._missing_test()
        missing_dates = {read_date(word) for word in self.missing_values}

        def read(value: object) -> Value:
            date = read_date(value)
            if date is None and not is_missing(value):
                raise self._refusal("not_a_date", "a date, written YYYY-MM-DD", value)
            return None if date in missing_dates else date

        return read

    def _missing_test(self) -> Callable[[object], bool]:
        """Make the test for a flag or a date that is missing."""
        missing_keys = self._missing_keys()

        def is_missing(value: object) -> bool:
            if isinstance(value, str) and value.strip() in MISSING_AMONG_FIGURES:
                return True
            try:
                return category_key(value) in missing_keys
            except ValueError:
                return False

        return is_missing


def read_date(value: object) -> datetime.date | None:
    """Read a date, without its time of day.

    Parameters
    ----------
    value : object
        One value.

    Returns
    -------
    datetime.date or None
        None unless the value is a date, or text that gives one in the form of ISO 8601.

    Examples
    --------
    >>> read_date("2024-01-31T23:30:00-05:00"), read_date("01/02/2024"), read_date("2023-02-29")
    (datetime.date(2024, 1, 31), None, None)
    """
    if type(value) is not str:
        value = plain_value(value)
        if isinstance(value, datetime.date):
            return datetime.date(value.year, value.month, value.day)
    match = _ISO_DATE.fullmatch(value.strip()) if isinstance(value, str) else None
    try:
        return datetime.date.fromisoformat(match[1]) if match else None
    except ValueError:
        return None


def polars_type(value_type: ValueType) -> "pl.DataType":
    """Give the type of a column of values.

    Parameters
    ----------
    value_type : {"number", "text", "boolean", "date"}
        The type of the values.

    Returns
    -------
    polars.DataType
        Float64, String, Boolean or Date.
    """
    import polars as pl  # Deferred: a serving process decides without loading polars.

    return {"number": pl.Float64(), "text": pl.String(), "boolean": pl.Boolean(), "date": pl.Date()}[value_type]
