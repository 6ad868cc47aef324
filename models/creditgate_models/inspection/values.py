"""A column's gaps, range and commonest values, read as training reads them."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from creditgate_models.common.arrays import Floats, Ints, Mask
from creditgate_models.common.errors import InputError
from creditgate_models.data.columns import Column, Labels, as_labels
from creditgate_models.data.loans import Loans, read_numbers
from creditgate_models.data.values import category_key, category_label, format_number
from creditgate_models.fitting.binning import MAX_CATEGORY_BINS, is_numeric
from creditgate_models.fitting.edges import jump_edges, quantile_edges
from creditgate_models.fitting.options import FeatureOptions, FitOptions
from creditgate_models.fitting.training_ranges import is_written_as_percentage
from creditgate_models.inspection.records import ColumnType, CommonValue
from creditgate_models.scoring.features import NumericFeature

_MISSING = -1  # The code of a row without a value.
_INTERVALS = 10  # Tenths of the loans, which the usual rules of thumb for an information value assume.
_FEWEST_INTERVALS = 2  # Even where few loans have a number, high ones may differ from low ones.

# As in a dataset's profile.
_COMMON_VALUES_LISTED = 10
_MAX_VALUE_LENGTH = 200


@dataclass(frozen=True)
class Values:
    """A column as its distinct values, and each row's place among them."""

    type: ColumnType
    """How training reads the column."""
    numbers: Floats
    """The distinct numbers in rising order, without special values. Empty unless the column is numeric."""
    words: Sequence[str]
    """The other distinct values, the commonest first: categories, dates, special values and stray words."""
    codes: Ints
    """Each row's place in `numbers` followed by `words`, or -1 if it has no value."""

    @property
    def is_number(self) -> Mask:
        """Which rows hold a number that is no special value."""
        is_number: Mask = (self.codes != _MISSING) & (self.codes < len(self.numbers))
        return is_number

    def label(self, code: int) -> str:
        """Write the value that a code stands for."""
        if code < len(self.numbers):
            return format_number(float(self.numbers[code]))
        return self.words[code - len(self.numbers)][:_MAX_VALUE_LENGTH]


def read_values(column: Column, name: str, options: FitOptions) -> Values:
    """Read a column with its settings. A numeric column with stray words, which training refuses, is read too.

    Parameters
    ----------
    column : Column
        The column's values.
    name : str
        Its name.
    options : FitOptions
        For its type, and the special and missing values.

    Returns
    -------
    Values
        Its type, and its distinct values.
    """
    holds_dates = isinstance(column, Labels) and column.are_dates and options.of(name).type is None
    if not holds_dates and _is_meant_as_numbers(column, name, options):
        return _read_numeric(column, name, options)
    words, codes = read_words(column, options.missing_values_of(name))
    return Values("date" if holds_dates else "categorical", np.empty(0), words, codes)


def read_words(column: Column, missing_values: Sequence[str] = ()) -> tuple[list[str], Ints]:
    """Read a column as categories.

    Parameters
    ----------
    column : Column
        The column's values.
    missing_values : sequence of str, optional
        Further values that mean missing.

    Returns
    -------
    words : list of str
        The categories, the commonest first. Each has its commonest spelling.
    codes : ndarray of int
        Each row's place among them, or -1 if it has no value.
    """
    labels = as_labels(column)
    row_counts = np.bincount(labels.codes, minlength=len(labels.values)).tolist()
    missing_keys = {None, *(category_key(value) for value in missing_values)}
    spellings = [
        (-row_count, category_label(value) or "", code)
        for code, (value, row_count) in enumerate(zip(labels.values, row_counts, strict=True))
        if row_count
    ]
    words: list[str] = []
    place_by_key: dict[str | None, int] = {}
    place_by_code = np.full(len(labels.values), _MISSING)
    for _, label, code in sorted(spellings):
        key = category_key(label)
        if key in missing_keys:
            continue
        if key not in place_by_key:
            place_by_key[key] = len(words)
            words.append(label)
        place_by_code[code] = place_by_key[key]
    return words, place_by_code[labels.codes]


def describe_values(values: Values, loans: Loans) -> dict[str, Any]:
    """Work out a column's gaps, range and commonest values.

    Parameters
    ----------
    values : Values
        The column.
    loans : Loans
        The same rows, for their outcomes and weights.

    Returns
    -------
    dict
        Those fields of a `ColumnInspection`.
    """
    distinct = len(values.numbers) + len(values.words)
    places = values.codes + 1  # The rows without a value come first.
    row_counts = np.bincount(places, minlength=distinct + 1)
    loan_counts, defaults = loans.tally(places, distinct + 1)
    default_rates = np.divide(defaults, loan_counts, out=np.zeros(distinct + 1), where=row_counts > 0)
    missing = int(row_counts[0])
    return {
        "type": values.type,
        "missing": missing,
        "missing_share": missing / len(loans),
        "missing_default_rate": default_rates[0] if missing else None,
        "distinct": distinct,
        "most_common": _most_common(values, row_counts[1:], default_rates[1:]),
        **_range(values, row_counts[1:]),
    }


def is_percentage(column: Column, values: Values, options: FeatureOptions) -> bool:
    """Tell whether training would take a column for a percentage.

    Parameters
    ----------
    column : Column
        The column, as it was written.
    values : Values
        The same column, as it was read.
    options : FeatureOptions
        Its `percentage` decides, if it is set.

    Returns
    -------
    bool
        Otherwise, whether its numbers were written with percent signs.
    """
    if options.percentage is not None:
        return options.percentage
    return len(values.numbers) > 0 and is_written_as_percentage(column, values.is_number)


def bins_of(values: Values, loans: Loans) -> Ints:
    """Put the rows into the bins in which a column's strength is measured.

    Parameters
    ----------
    values : Values
        The column.
    loans : Loans
        The same rows, for their outcomes and weights.

    Returns
    -------
    ndarray of int
        Each row's bin, from 0. Numbers are cut into tenths, and where the default rate clearly jumps. As in training,
        the commonest words each have a bin, the rest share one, and so do the rows without a value.
    """
    is_number = values.is_number
    edges: list[float] = []
    if is_number.any():
        numbers = values.numbers[values.codes[is_number]]
        weights = loans.weights[is_number]
        intervals = max(round(_INTERVALS * weights.sum() / loans.weights.sum()), _FEWEST_INTERVALS)
        edges = quantile_edges(numbers, weights, intervals)
        edges += jump_edges(numbers, weights, loans.defaulted[is_number], edges)
    number_bins = 1 + np.searchsorted(sorted(edges), values.numbers, side="right")
    word_bins = 2 + len(edges) + np.minimum(np.arange(len(values.words)), MAX_CATEGORY_BINS)
    bins: Ints = np.r_[0, number_bins, word_bins][values.codes + 1]
    return bins


def _is_meant_as_numbers(column: Column, name: str, options: FitOptions) -> bool:
    try:
        return is_numeric(column, name, options)
    except InputError:  # It should hold numbers, but has text.
        return True


def _read_numeric(column: Column, name: str, options: FitOptions) -> Values:
    # A feature without edges puts all ordinary numbers in bin 0.
    uncut = NumericFeature(
        name=name,
        special_values=options.special_values_of(name),
        missing_values=options.missing_values_of(name),
        has_missing=True,
    )
    bins = _locate_readable(uncut, column)
    is_number = bins == 0
    is_word = ~is_number & (bins != uncut.missing_bin)
    numbers, number_codes = np.unique(read_numbers(column[is_number], name, name) + 0.0, return_inverse=True)
    words, word_codes = read_words(column[is_word])
    codes = np.full(len(column), _MISSING)
    codes[is_number] = number_codes
    codes[is_word] = len(numbers) + word_codes
    return Values("numeric", numbers, words, codes)


def _locate_readable(feature: NumericFeature, column: Column) -> Ints:
    """Find each row's bin. A value that is no number gets `feature.size`, where training would refuse it."""
    with suppress(InputError):
        return feature.locate(column)
    labels = as_labels(column)
    locate = feature.locator()
    bin_by_code = np.full(len(labels.values), feature.size)
    for code, value in enumerate(labels.values):
        with suppress(InputError):
            bin_by_code[code] = locate(None if category_label(value) is None else value)
    return bin_by_code[labels.codes]


def _most_common(values: Values, row_counts: Ints, default_rates: Floats) -> list[CommonValue]:
    fewest_rows = 2 if len(row_counts) > _COMMON_VALUES_LISTED else 1
    listable = np.flatnonzero(row_counts >= fewest_rows)
    commonest = listable[np.argsort(-row_counts[listable], kind="stable")[:_COMMON_VALUES_LISTED]]
    return [
        CommonValue(value=values.label(code), rows=int(row_counts[code]), default_rate=default_rates[code])
        for code in commonest.tolist()
    ]


def _range(values: Values, row_counts: Ints) -> dict[str, float | str | None]:
    numbers = values.numbers
    if len(numbers):
        rows_up_to = np.cumsum(row_counts[: len(numbers)])
        median = numbers[np.searchsorted(rows_up_to, rows_up_to[-1] / 2)]
        return {"minimum": float(numbers[0]), "median": float(median), "maximum": float(numbers[-1])}
    if values.type == "date" and values.words:
        return {"minimum": min(values.words), "median": None, "maximum": max(values.words)}
    return {"minimum": None, "median": None, "maximum": None}
