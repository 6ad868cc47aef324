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
_ROUND_SHARE = 0.5  # If more numbers than this end in 00, they are amounts.
_EVEN = 0.1  # Numbers that are handed out in turn, or at random, spread more evenly than this.
_NEARLY_ALL = 0.98
_BLOCK_SHARE = 0.01  # Numbers that fill less than this share of their range come in blocks, as after a branch's prefix.
# Amounts thin out: among the highest of them, gaps are many times the usual. Serial numbers stop abruptly.
_TAIL_SHARE = 0.02
_FEWEST_IN_TAIL = 5
_TAIL_GAP_RATIO = 4

_REFERENCE_TEXT = re.compile(r"[a-z]{0,12}[-_/ ]?[0-9][-0-9]{3,}[a-z]?|[-0-9a-f]{16,}")
_NUMBERED_TEXT = re.compile(r"[a-z]{1,12}[-_/ ]?[0-9]+")  # Such as K17, which may also be a branch.
_MAX_ROWS_PER_SHORT_ID = 10
_SAMPLE_VALUES = 200  # Enough to see how a column's values are written.


def identifier_finding(tally: Tally, *, names_loans: bool = False) -> DataFinding | None:
    """Check whether a column identifies its rows, its loans or its borrowers.

    Parameters
    ----------
    tally : Tally
        The column.
    names_loans : bool, default False
        Whether it is known to tell loans or borrowers apart.

    Returns
    -------
    DataFinding or None
        `identifier` in a plain case, and `likely_identifier` for numbers that may also be amounts.
    """
    if tally.ordinary < MIN_ID_VALUES:
        return None
    if names_loans or _is_identifier(tally):
        predicate = "looks like an identifier or a row number."
        return column_finding("identifier", tally.name, predicate, "left_out", can_keep=True)
    if not tally.is_whole or names_measure(tally.name):
        return None
    if _is_packed(tally):
        predicate = "spreads as amounts do, but no two rows are equal, so it may be a serial number."
    elif _follows_rows(tally) and _is_even(tally):
        predicate = "differs in every row and follows the rows' order, so it may be a serial number."
    else:
        return None
    return column_finding("likely_identifier", tally.name, predicate, "warned", can_keep=True)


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
        may_be_short = tally.is_ordinary.sum() <= _MAX_ROWS_PER_SHORT_ID * tally.ordinary
        return all(
            _REFERENCE_TEXT.fullmatch(category) or (may_be_short and _NUMBERED_TEXT.fullmatch(category))
            for category in tally.categories[:_SAMPLE_VALUES]
        )
    numbers = tally.numbers
    if not tally.is_whole or numbers[0] < LONG_NUMBER or names_measure(tally.name):
        return False
    if (numbers % 100 == 0).mean() > _ROUND_SHARE:
        return False
    if tally.span < _NARROW_SHARE * numbers[0]:
        return True
    has_one_length = int(np.log10(numbers[0])) == int(np.log10(numbers[-1]))
    if numbers[0] >= _VERY_LONG_NUMBER and has_one_length:
        is_in_blocks = np.quantile(np.diff(numbers), _NEARLY_ALL) * len(numbers) < _BLOCK_SHARE * tally.span
        return bool(is_in_blocks) or _is_even(tally) or _follows_rows(tally)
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
    steps = np.diff(tally.numbers[tally.slots[tally.is_ordinary]])
    counts_up_rows = bool((steps == steps[0]).all())
    return counts_up_rows or (_is_packed(tally) and not names_measure(tally.name) and not _thins_out(tally))


def _is_packed(tally: Tally) -> bool:
    """Tell whether whole numbers are all distinct, and lie too close together to be so by chance."""
    loans = tally.loans[: tally.ordinary].sum()
    expected_repeats = loans * (loans - 1) / (2 * (tally.span + 1))
    return bool(tally.ordinary >= loans and expected_repeats > _EXPECTED_REPEATS)


def _thins_out(tally: Tally) -> bool:
    """Tell whether the highest numbers lie far apart, compared with the rest."""
    gaps = np.diff(tally.numbers)
    in_tail = max(int(_TAIL_SHARE * len(gaps)), _FEWEST_IN_TAIL)
    return bool(np.median(gaps[-in_tail:]) >= _TAIL_GAP_RATIO * np.median(gaps))


def _is_even(tally: Tally) -> bool:
    """Tell whether the distinct numbers spread evenly."""
    return unevenness(tally.numbers, np.ones(tally.ordinary)) < _EVEN


def _follows_rows(tally: Tally) -> bool:
    """Tell whether nearly every row has a higher number than the one before, or nearly every row a lower one."""
    steps = np.diff(tally.slots[tally.is_ordinary])
    return bool(max((steps > 0).mean(), (steps < 0).mean()) >= _NEARLY_ALL)
