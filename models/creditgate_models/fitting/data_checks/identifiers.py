"""Identifiers: loan numbers, row numbers and other references, which say nothing about a new applicant."""

import re

import numpy as np

from creditgate_models.fitting.data_checks.column_names import names_measure, names_reference
from creditgate_models.fitting.data_checks.findings import DataFinding, column_finding
from creditgate_models.fitting.data_checks.tallies import Tally, unevenness

MIN_ID_VALUES = 30
"""Fewer distinct values than this say nothing about a column's purpose."""

MAX_ROWS_PER_ID = 100
"""An identifier may repeat its values about this often, as a loan's number does in a panel."""

LONG_NUMBER = 1e6
"""Only numbers from here on can look like references by their spread."""

_DISTINCT_TEXT_SHARE = 0.9  # Text with more distinct values per row than this is an identifier, whatever its name.
# Where chance would give this many pairs of equal numbers, it gives none less than once in a million times.
_EXPECTED_REPEATS = 14

_VERY_LONG_NUMBER = 1e8
_NARROW_SHARE = 0.2  # Long amounts never all lie within this share of the lowest.
_ROUND_SHARE = 0.5  # If more numbers than this end in 0, they are amounts. By chance a tenth do.
_EVEN = 0.1  # Numbers that are handed out in turn, or at random, spread more evenly than this.
_NEARLY_ALL = 0.98

_REFERENCE_TEXT = re.compile(r"[a-z]{0,12}[-_/ ]?[0-9][-0-9]{3,}[a-z]?|[-0-9a-f]{16,}")
_SAMPLE_VALUES = 200  # Enough to see how a column's values are written.


def identifier_finding(tally: Tally) -> DataFinding | None:
    """Check whether a column identifies its rows, its loans or its borrowers.

    Parameters
    ----------
    tally : Tally
        The column.

    Returns
    -------
    DataFinding or None
        `identifier` in a plain case, and `likely_identifier` for numbers that may also be sorted amounts.
    """
    if tally.ordinary < MIN_ID_VALUES:
        return None
    if _is_identifier(tally):
        predicate = "looks like an identifier or a row number."
        return column_finding("identifier", tally.name, predicate, "left_out", can_keep=True)
    if tally.is_whole and not names_measure(tally.name) and _follows_rows(tally) and _is_even(tally):
        predicate = "differs in every row and follows the rows' order, so it may be a serial number."
        return column_finding("likely_identifier", tally.name, predicate, "warned", can_keep=True)
    return None


def looks_like_references(tally: Tally) -> bool:
    """Tell from its values alone whether a column holds references, however often each occurs.

    Parameters
    ----------
    tally : Tally
        A column with at least `MIN_ID_VALUES` values.

    Returns
    -------
    bool
        True for text such as C-000123, and for long whole numbers that do not spread as amounts do.
    """
    if tally.categories:
        return all(_REFERENCE_TEXT.fullmatch(category) for category in tally.categories[:_SAMPLE_VALUES])
    numbers = tally.numbers
    if not tally.is_whole or numbers[0] < LONG_NUMBER or names_measure(tally.name):
        return False
    if (numbers % 10 == 0).mean() > _ROUND_SHARE:
        return False
    if tally.span < _NARROW_SHARE * numbers[0]:
        return True
    has_one_length = int(np.log10(numbers[0])) == int(np.log10(numbers[-1]))
    if numbers[0] >= _VERY_LONG_NUMBER and has_one_length:
        return _is_even(tally) or _follows_rows(tally)
    return _is_even(tally) and _follows_rows(tally)


def _is_identifier(tally: Tally) -> bool:
    loans = tally.loans[: tally.ordinary].sum()
    may_be_references = tally.is_whole or bool(tally.categories)
    if may_be_references and tally.ordinary > loans / MAX_ROWS_PER_ID and names_reference(tally.name):
        return True
    if tally.categories:
        return bool(tally.ordinary > _DISTINCT_TEXT_SHARE * tally.loans.sum())
    if not tally.is_whole:
        return False
    if looks_like_references(tally):
        return True
    if tally.ordinary < loans:
        return False
    # Distinct whole numbers are an identifier if they are packed too closely to be distinct by chance, or if they
    # count up the rows.
    expected_repeats = loans * (loans - 1) / (2 * (tally.span + 1))
    steps = np.diff(tally.numbers[tally.slots[tally.is_ordinary]])
    return bool(expected_repeats > _EXPECTED_REPEATS or (steps == steps[0]).all())


def _is_even(tally: Tally) -> bool:
    """Tell whether the distinct numbers spread evenly."""
    return unevenness(tally.numbers, np.ones(tally.ordinary)) < _EVEN


def _follows_rows(tally: Tally) -> bool:
    """Tell whether nearly every row has a higher number than the one before, or nearly every row a lower one."""
    steps = np.diff(tally.slots[tally.is_ordinary])
    return bool(max((steps > 0).mean(), (steps < 0).mean()) >= _NEARLY_ALL)
