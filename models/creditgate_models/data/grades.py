"""Grade names: putting them in order, and knowing those that agencies use."""

import re
from collections.abc import Sequence
from decimal import Decimal
from typing import Annotated, Literal

import numpy as np
from pydantic import BeforeValidator, Field

from creditgate_models.common.errors import InputError
from creditgate_models.common.messages import quoted_names
from creditgate_models.common.records import Notice
from creditgate_models.data.values import category_key, format_number

MAX_GRADES = 200
"""The most grades that a scale or a migration matrix may have."""

DEFAULT_NAMES = ("d", "sd", "rd", "def", "default", "defaulted")
"""The usual names of the state of default, as `grade_key` gives them."""

WITHDRAWN_NAMES = ("nr", "wr", "wd", "n.r.", "withdrawn", "not rated")
"""The usual names of a rating that was withdrawn, as `grade_key` gives them."""

Order = Literal["best_first", "worst_first"]
"""Whether a list of grades begins with the safest or with the riskiest."""

# The agencies' grades from best to worst. The names on one line rank alike.
_AGENCY_NOTCHES = (
    ("aaa",),
    ("aa+", "aa1"),
    ("aa", "aa2"),
    ("aa-", "aa3"),
    ("a+", "a1"),
    ("a", "a2"),
    ("a-", "a3"),
    ("bbb+", "baa1"),
    ("bbb", "baa", "baa2"),
    ("bbb-", "baa3"),
    ("bb+", "ba1"),
    ("bb", "ba", "ba2"),
    ("bb-", "ba3"),
    ("b+", "b1"),
    ("b", "b2"),
    ("b-", "b3"),
    ("ccc+", "caa1"),
    ("ccc", "caa", "caa2", "ccc/c", "ccc-c", "caa-c"),
    ("ccc-", "caa3"),
    ("cc", "ca", "ca-c"),
    ("c",),
    ("sd", "rd"),
    ("d",),
)
_AGENCY_RANK = {name: rank for rank, names in enumerate(_AGENCY_NOTCHES) for name in names}

# A name such as "r10", "grade 2", "3.5" or "b". Either half may be absent.
_STEM_AND_NUMBER = re.compile(r"(?P<stem>\D*?) ?(?P<number>\d+(?:\.\d+)?)?")

_MAX_GRADES_IN_MESSAGE = 30


def _number_as_text(value: object) -> object:
    """Write a number as text. Any other value is left for pydantic to judge."""
    if isinstance(value, np.number):
        value = value.item()
    if isinstance(value, Decimal):
        value = float(value)
    if type(value) is float:
        return format_number(value)
    if type(value) is int:
        return str(value)
    return value


GradeName = Annotated[str, Field(min_length=1, max_length=100), BeforeValidator(_number_as_text)]
"""A field that holds the name of a grade. A number is taken as its text."""


def grade_key(name: object) -> str:
    """Put a grade's name in the form in which grades are compared.

    Parameters
    ----------
    name : object
        Text or a number.

    Returns
    -------
    str
        Its category key, with a hyphen for any dash or minus sign. Empty if the name is missing.
    """
    return re.sub("[–−]", "-", category_key(name) or "")


def are_agency_grades(names: Sequence[str]) -> bool:
    """Tell whether grades are all named as rating agencies name theirs.

    Parameters
    ----------
    names : sequence of str
        The grades, in any order.

    Returns
    -------
    bool
        True if each is a name such as AAA, BB+ or Baa2.
    """
    return all(grade_key(name) in _AGENCY_RANK for name in names)


def agency_ranks(names: Sequence[str]) -> dict[str, int]:
    """Place grades on the rating agencies' common scale.

    Parameters
    ----------
    names : sequence of str
        Any names.

    Returns
    -------
    dict of str to int
        The notch of each name that an agency uses, from 0 for AAA.
    """
    return {name: _agency_rank(name) for name in names if grade_key(name) in _AGENCY_RANK}


def require_distinct(names: Sequence[str], field: str) -> None:
    """Refuse a list of grades that has one of them twice, in any spelling.

    Parameters
    ----------
    names : sequence of str
        The grades.
    field : str
        The setting or argument that lists them.

    Raises
    ------
    InputError
        With the code "repeated_grade".
    """
    seen = set()
    repeated = []
    for name in names:
        key = grade_key(name) or name
        if key in seen:
            repeated.append(name)
        seen.add(key)
    if repeated:
        message = f"Each grade must appear once, but {quoted_names(repeated)} is repeated."
        raise InputError("repeated_grade", message, field)


def natural_order(names: Sequence[str], field: str) -> tuple[list[str], list[Notice]]:
    """Sort grades that came in no order, from best to worst.

    This knows agency scales, numbers, and names such as A, B, C or R1, R2, R10. Any other names are
    refused, since an alphabetical order would be a silent guess.

    Parameters
    ----------
    names : sequence of str
        The distinct grades.
    field : str
        The setting in which the user could give the order.

    Returns
    -------
    ordered : list of str
        The grades, best first.
    warnings : list of Notice
        Says which order was assumed, unless the grades are an agency's.

    Raises
    ------
    InputError
        If there are more than `MAX_GRADES`, or their names suggest no order.

    Examples
    --------
    >>> natural_order(["BB", "AAA", "BBB+"], "grades")
    (['AAA', 'BBB+', 'BB'], [])
    """
    if len(names) > MAX_GRADES:
        raise InputError("too_many_grades", f"There are {len(names):,} grades, and the limit is {MAX_GRADES}.", field)
    if are_agency_grades(names):
        return sorted(names, key=lambda name: (_agency_rank(name), name)), []
    ordered = _order_by_stem_and_number(names)
    if ordered is None:
        listed = quoted_names(sorted(names), _MAX_GRADES_IN_MESSAGE)
        raise InputError("unknown_grade_order", f"Give the order of the grades {listed}, in {field}.", field)
    listed = quoted_names(ordered, _MAX_GRADES_IN_MESSAGE)
    message = f"The grades were taken in the order {listed}. If not, set {field}."
    return ordered, [Notice(code="order_assumed", message=message)]


def order_warnings(best_first: Sequence[str]) -> list[Notice]:
    """Warn if a user's order of grades contradicts the agencies'. The user's order stands even so.

    Parameters
    ----------
    best_first : sequence of str
        The grades, in the user's order from best to worst.

    Returns
    -------
    list of Notice
        One warning, or none.
    """
    if not are_agency_grades(best_first):
        return []
    may_be_internal_scale = all(len(name) == 1 or name[-1].isdigit() for name in best_first)
    ranks = [_agency_rank(name) for name in best_first]
    if may_be_internal_scale or ranks == sorted(ranks):
        return []
    message = "These look like agency grades, but not in the agencies' order. They were used in the order given."
    return [Notice(code="unusual_order", message=message)]


def _agency_rank(name: str) -> int:
    return _AGENCY_RANK[grade_key(name)]


def _order_by_stem_and_number(names: Sequence[str]) -> list[str] | None:
    """Sort names that share one stem (R1, R2), or whose stems are single letters (A1, B). None for any others."""
    sort_keys: dict[str, tuple[str, float]] = {}
    for name in names:
        match = _STEM_AND_NUMBER.fullmatch(grade_key(name))
        if match:
            sort_keys[name] = (match["stem"], float(match["number"] or 0))
    if len(sort_keys) < len(names):
        return None
    stems = {stem for stem, _ in sort_keys.values()}
    if len(stems) == 1 or all(len(stem) == 1 for stem in stems):
        return sorted(names, key=lambda name: sort_keys[name])
    return None
