"""The order that a column's labels have by themselves, and the test of whether default rates contradict it."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import scipy
from numpy.typing import ArrayLike
from scipy import special

from creditgate_models.common.arrays import Floats
from creditgate_models.common.records import Record
from creditgate_models.data.grades import WITHDRAWN_NAMES, agency_ranks
from creditgate_models.data.quantities import read_ranges
from creditgate_models.data.values import fold
from creditgate_models.data.word_scales import read_steps

CONTRADICTION_LEVEL = 0.001
"""The p-value below which default rates contradict an order. It is low, since most such orders are real."""

_MAX_LABEL_LENGTH = 100  # A longer label is in no order. The limit also bounds the work of every pattern.

# Labels that stand beside an order in any column. Of all other labels, only a few may be left over.
_OUTSIDE_LABELS = frozenset(
    {"unknown", "none", "other", "others", "missing", "unrated", "not stated", "not given", "?", "-", *WITHDRAWN_NAMES}
)
_MAX_STRAY_LABELS = 3
# Letters are often mere codes, so it takes this many in a row to excuse one stray label.
_LETTERS_PER_STRAY_LABEL = 3
_MAX_SKIPPED_LETTERS = 2  # A sample may lack a rare grade or two.

# B, BB, B+ or B2, perhaps after a word such as "grade".
_LETTER_GRADE = re.compile(
    r"(?:(?:grade|rating|class|tier|band)[ _-])?"
    r"(?P<letters>(?P<letter>[a-z])(?P=letter){0,2})(?: ?(?P<notch>[+−–-])|(?P<digit>[0-9]))?"
)
_HIGH_RISK_GRADE = "hr"  # Some lenders' last grade, after the letters.
# Among the agencies' names, those that cannot be a state, a degree or a lender's own grade, as CA, BA and B1 can.
_AGENCY_ONLY = re.compile(r"[a-z]{3}.*|[a-z]{2}[1-3]|.*[+−–-]")


class NaturalOrder(Record):
    """The order of a column's labels.

    Examples
    --------
    >>> natural_order(["10+ years", "unemployed", "< 1 year", "2 years"]).others
    ('unemployed',)
    """

    ordered: tuple[str, ...]
    """The labels that have a place: amounts and word scales from the lowest up, and grades from the best down."""
    others: tuple[str, ...]
    """The few labels outside the order, such as "unknown", in alphabetical order."""
    is_certain: bool
    """False if the labels could as well be arbitrary codes, as A, B and C could."""
    are_grades: bool = False
    """Whether the labels are grades or ratings. Risk should run one way along those, with no peak or valley."""


class _Reading(NamedTuple):
    """One way to read the labels."""

    ranks: Mapping[str, tuple[float, ...]]
    """The sort key of each text that has a place."""
    is_certain: bool = True
    are_grades: bool = False


def natural_order(labels: Sequence[str]) -> NaturalOrder | None:
    """Find the order that labels have by their meaning alone.

    This knows amounts and ranges ("< 1 year", "18-25", "$10k-$20k", "3 or more"), scales of words (low to high, poor
    to excellent, small to large), agencies' ratings (AA+, Baa1), and letter grades (A to G, A1 to G5).

    Parameters
    ----------
    labels : sequence of str
        A column's categories, in any order. Case and stray spaces do not matter.

    Returns
    -------
    NaturalOrder or None
        The labels as they were spelt. None unless at least two have a place and few are left over. Bare numbers,
        dates, names with a number ("Region 1") and ranges that overlap have no order.

    Examples
    --------
    >>> natural_order(["1 year", "10+ years", "6 months", "< 3 months"]).ordered
    ('< 3 months', '6 months', '1 year', '10+ years')
    >>> natural_order(["C", "A", "B"]).is_certain
    False
    >>> natural_order(["M", "F"]) is None
    True
    """
    text_by_label = {label: fold(label) if len(label) <= _MAX_LABEL_LENGTH else "" for label in labels}
    texts = sorted({text for text in text_by_label.values() if 0 < len(text) <= _MAX_LABEL_LENGTH})
    readings = (_as_ratings(texts), _as_letter_grades(texts), _as_words(texts), _as_quantities(texts))
    reading = max(readings, key=lambda reading: len(reading.ranks))

    ordered = [label for label, text in text_by_label.items() if text in reading.ranks]
    others = [label for label, text in text_by_label.items() if text not in reading.ranks]
    stray_count = sum(text_by_label[label] not in _OUTSIDE_LABELS for label in others)
    place_count = len(set(reading.ranks.values()))
    strays_allowed = place_count - 1 if reading.is_certain else place_count // _LETTERS_PER_STRAY_LABEL
    if place_count < 2 or len(others) > len(ordered) or stray_count > min(strays_allowed, _MAX_STRAY_LABELS):
        return None
    return NaturalOrder(
        ordered=tuple(sorted(ordered, key=lambda label: (reading.ranks[text_by_label[label]], label))),
        others=tuple(sorted(others)),
        is_certain=reading.is_certain,
        are_grades=reading.are_grades,
    )


def contradicts_order(counts: ArrayLike, defaults: ArrayLike) -> bool:
    """Tell whether default rates clearly neither rise nor fall along an order.

    Parameters
    ----------
    counts : array of float
        The number of loans with each label, in the order to test. Labels without loans are passed over.
    defaults : array of float
        The number of defaults among them.

    Returns
    -------
    bool
        True if both rising and falling rates are rejected at `CONTRADICTION_LEVEL`.

    Notes
    -----
    This is the likelihood-ratio test of the best monotone rates against a free rate for each label. Its statistic is
    compared with a chi-square distribution that has a degree of freedom for each rate that the monotone fit pools away.

    Examples
    --------
    >>> contradicts_order([1000, 1000, 1000], [50, 200, 50])
    True
    >>> contradicts_order([1000, 1000, 1000], [50, 200, 190])
    False
    """
    loans = np.asarray(counts, dtype=np.float64)
    has_loans = loans > 0
    loans = loans[has_loans]
    rates = (np.asarray(defaults, dtype=np.float64)[has_loans] / loans).clip(0, 1)
    if len(rates) < 3:
        return False
    p_value = max(_p_value_of_rising(loans, rates), _p_value_of_rising(loans[::-1], rates[::-1]))
    return p_value < CONTRADICTION_LEVEL


def _p_value_of_rising(loans: Floats, rates: Floats) -> float:
    fitted = scipy.optimize.isotonic_regression(rates, weights=loans).x.clip(0, 1)
    degrees_of_freedom = len(rates) - len(np.unique(fitted))
    if degrees_of_freedom == 0:
        return 1.0
    divergences = special.rel_entr(rates, fitted) + special.rel_entr(1 - rates, 1 - fitted)
    statistic = max(2 * loans @ divergences, 0)
    return float(special.chdtrc(degrees_of_freedom, statistic))


def _as_quantities(texts: Sequence[str]) -> _Reading:
    return _Reading(read_ranges(texts, most_unread=len(_OUTSIDE_LABELS) + _MAX_STRAY_LABELS))


def _as_words(texts: Sequence[str]) -> _Reading:
    return _Reading({text: (step,) for text, step in read_steps(texts).items()})


def _as_ratings(texts: Sequence[str]) -> _Reading:
    ranks = agency_ranks(texts)
    if not any(_AGENCY_ONLY.fullmatch(text) for text in ranks):
        return _Reading({})
    return _Reading({text: (rank,) for text, rank in ranks.items()}, are_grades=True)


def _as_letter_grades(texts: Sequence[str]) -> _Reading:
    """Read the grades whose letters run from A on, with few gaps."""
    matches = [match for text in texts if (match := _LETTER_GRADE.fullmatch(text))]
    letters = sorted({match["letter"] for match in matches})
    run = [letter for place, letter in enumerate(letters) if ord(letter) - ord("a") - place <= _MAX_SKIPPED_LETTERS]
    if len(run) < 2 or ord(run[-1]) - ord("a") + 1 >= 2 * len(run):  # As many letters are skipped as are there.
        return _Reading({})

    grades = [match for match in matches if match["letter"] in run]
    ranks: dict[str, tuple[float, ...]] = {grade.string: _letter_rank(grade) for grade in grades}
    if _HIGH_RISK_GRADE in texts:
        ranks[_HIGH_RISK_GRADE] = (np.inf,)
    has_notches = any(grade["notch"] for grade in grades)
    has_doubled_letter = len({grade["letters"] for grade in grades}) > len(run)  # Both AA and A.
    return _Reading(ranks, is_certain=has_notches or has_doubled_letter, are_grades=True)


def _letter_rank(grade: re.Match[str]) -> tuple[int, ...]:
    """Sort AA before A, A+ before A and A-, and A1 before A2."""
    notch = {"+": -1, None: 0}.get(grade["notch"], 1)
    return ord(grade["letter"]), -len(grade["letters"]), notch, int(grade["digit"] or 0)
