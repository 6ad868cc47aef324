"""Leaks on the good side: values that only loans which did not default can have.

A balance that is above 0 only while a loan runs is one, and so is a payoff flag. Such a column need not have a high
Gini. It gives itself away by a group of loans that has next to no defaults, where many were to be expected.

An honest score has such a group too, but its risk falls toward it gradually. So the group is compared with the loans
that are nearest to it, and not only with the book.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from creditgate_models.common.arrays import Floats, Ints, Mask
from creditgate_models.common.messages import MAX_QUOTED_LENGTH, count_of, quoted_names
from creditgate_models.data.values import format_number
from creditgate_models.fitting.data_checks.column_names import names_assessment, names_ending
from creditgate_models.fitting.data_checks.findings import DataFinding, column_finding, kept_notice
from creditgate_models.fitting.data_checks.tallies import Tally

_PURE_RATIO = 0.1  # A group has next to no defaults if its rate is at most this share of the book's.
_SIGNIFICANCE = 1e-3  # How improbable so few defaults must be.
_HONEST_RATIO = 0.25  # An honest group may be this much safer than its neighbours, and so that is what is tested.
_GRADE_RATIO = 0.02  # The same, for a column that is named as a score or a grade.
# The name of a column such as paid_off is evidence too, so its values need less.
_NAMED_PURE_RATIO = 0.25
_NAMED_SIGNIFICANCE = 0.05

_NEIGHBOUR_DEFAULTS = 5  # A group's neighbours are the nearest loans that have this many defaults more than it.
_GRADUAL_RATIO = 0.5  # If their rate is below this share of the book's, risk falls gradually.
_FEWEST_EXPECTED = 3  # A category that should have fewer defaults says nothing by having none.
_FLAG_SHARE = 0.9  # If one value has this share of the loans outside a group, the column is a flag of that group.
# A cut is placed where the expected defaults beyond it most exceed this many times the real ones. That is the
# likelihood ratio of a group with a fiftieth of the book's rate, against one with half of it.
_COST_OF_DEFAULT = 7
_CHOICES_OF_CUT = 10  # A cut that was sought needs this many times the evidence of one that the column offers.
_CLEAR_TREND = 2.5  # In standard errors. Stray defaults in a leak lie anywhere, and a score's at its risky end.


class _Group(NamedTuple):
    """Some of a column's values."""

    slots: Mask
    description: str
    """Which loans have them, as the words that follow "the loans"."""
    neighbours: Ints | None = None
    """The other slots, the nearest first. None if all are equally near."""
    choices: int = 1
    """How many such groups chance could have offered."""
    is_range: bool = False
    """Whether it is cut from the ordinary numbers, so that risk may go on falling inside it."""


def good_leak_finding(tally: Tally, borrowers: Ints | None = None, *, is_kept: bool = False) -> DataFinding | None:
    """Check whether some values of a column rule out a default.

    Parameters
    ----------
    tally : Tally
        The column.
    borrowers : ndarray of int, optional
        Each row's borrower, if rows repeat them. Evidence then counts borrowers and not rows.
    is_kept : bool, default False
        Whether the feature's `keep` is set.

    Returns
    -------
    DataFinding or None
        With the code `likely_leak`, or `safe_values` for a column that is kept.
    """
    if not tally.defaults.any():
        return None
    for group in _groups(tally):
        if _rules_out_default(tally, group, borrowers):
            if is_kept:
                return DataFinding(notice=kept_notice(tally.name), action="warned")
            loans = tally.loans[group.slots].sum()
            defaults = tally.defaults[group.slots].sum()
            expected = loans * tally.defaults.sum() / tally.loans.sum()
            predicate = (
                f"may leak the outcome: the {count_of(loans, 'loan')} {group.description} have "
                f"{count_of(defaults, 'default')}, where {expected:,.0f} were to be expected. "
                "It may be filled in after acceptance."
            )
            return column_finding("likely_leak", tally.name, predicate, "warned", can_keep=True)
    return None


def _groups(tally: Tally) -> Iterator[_Group]:
    """List the groups of values that a leak could mark."""
    slots = np.arange(tally.size)
    is_missing = slots == tally.size - 1
    yield _Group(is_missing, "without it")
    if tally.loans[tally.ordinary :].any():
        yield _Group(slots < tally.ordinary, "that have it")
    for place, value in enumerate(tally.special_values):
        yield _Group(slots == tally.ordinary + place, f"with {format_number(value)}")
    if tally.ordinary < 2:
        return
    if tally.categories:
        yield from _safest_categories(tally)
    else:
        yield from _safest_ends(tally)

    commonest = int(tally.loans[: tally.ordinary].argmax())
    shown = _shown(tally, commonest)
    yield _Group(
        (slots != commonest) & (slots < tally.ordinary),
        f"with another value than {shown}",
        is_range=not tally.categories,
    )
    if not tally.categories:
        nearest_first = np.argsort(np.abs(slots[: tally.ordinary] - commonest), kind="stable")[1:]
        yield _Group(slots == commonest, f"with {shown}", nearest_first)


def _shown(tally: Tally, slot: int) -> str:
    if tally.categories:
        return repr(tally.categories[slot][:MAX_QUOTED_LENGTH])
    return format_number(float(tally.numbers[slot]))


def _safest_categories(tally: Tally) -> Iterator[_Group]:
    """Pool the categories that have next to no defaults. Their neighbours are the safest of the others."""
    loans = tally.loans[: tally.ordinary]
    defaults = tally.defaults[: tally.ordinary]
    rate = tally.defaults.sum() / tally.loans.sum()
    is_telling = loans * rate >= _FEWEST_EXPECTED
    for ratio in (_PURE_RATIO, _NAMED_PURE_RATIO):
        is_pure = is_telling & (defaults <= ratio * loans * rate)
        if is_pure.any():
            # One more default, at the book's rate, keeps a small category from counting as the safest.
            safest_first = np.argsort((defaults + 1) / (loans + 1 / rate), kind="stable")
            names = quoted_names([tally.categories[slot] for slot in np.flatnonzero(is_pure)], most=3)
            choices = max(int(special.comb(is_telling.sum(), is_pure.sum()).clip(max=1e15)) - 1, 1)
            yield _Group(np.r_[is_pure, False], f"with {names}", safest_first[~is_pure[safest_first]], choices)


def _safest_ends(tally: Tally) -> Iterator[_Group]:
    """Find the lowest numbers and the highest that most plainly lack defaults."""
    rate = tally.defaults.sum() / tally.loans.sum()
    rising = np.arange(tally.ordinary)
    for order, side in ((rising, "or less"), (rising[::-1], "or more")):
        lack = np.cumsum(tally.loans[order] * rate - _COST_OF_DEFAULT * tally.defaults[order])
        # A flag's other values are tried whole too, since a few stray defaults would cut them short.
        last_places = {int(lack[:-1].argmax())}
        if tally.loans[order[-1]] == tally.loans[: tally.ordinary].max():
            last_places.add(tally.ordinary - 2)
        for last in sorted(last_places, reverse=True):
            in_group = np.zeros(tally.size, dtype=np.bool_)
            in_group[order[: last + 1]] = True
            description = f"with {_shown(tally, order[last])}" + (f" {side}" if last else "")
            choices = 1 if last == tally.ordinary - 2 else _CHOICES_OF_CUT
            yield _Group(in_group, description, order[last + 1 :], choices, is_range=True)


def _rules_out_default(tally: Tally, group: _Group, borrowers: Ints | None) -> bool:
    """Tell whether a group has next to no defaults, and whether that is too few for an honestly safe group."""
    loans = tally.loans[group.slots].sum()
    defaults = tally.defaults[group.slots].sum()
    other_loans = tally.loans[~group.slots]
    book_rate = tally.defaults.sum() / tally.loans.sum()
    if not loans or not other_loans.any() or defaults > _NAMED_PURE_RATIO * loans * book_rate:
        return False
    is_flag = other_loans.max() >= _FLAG_SHARE * other_loans.sum() or group.slots[tally.ordinary :].any()
    is_named = _is_named(tally, group)
    if is_named and (is_flag or tally.categories):
        expected, significance = loans * book_rate, _NAMED_SIGNIFICANCE
    else:
        neighbour_rate = _neighbour_rate(tally, group)
        if defaults > _PURE_RATIO * loans * book_rate or neighbour_rate < _GRADUAL_RATIO * book_rate:
            return False
        honest_ratio = 1.0 if is_flag and not defaults else _HONEST_RATIO
        if names_assessment(tally.name):
            honest_ratio = _GRADE_RATIO
        expected, significance = honest_ratio * loans * min(book_rate, neighbour_rate), _SIGNIFICANCE / group.choices
    if _chance_of_at_most(defaults, expected) >= significance or (group.is_range and _has_trend(tally, group)):
        return False
    repeats = 1.0 if borrowers is None else _repeats(tally, group, borrowers)
    return _chance_of_at_most(defaults / repeats, expected / repeats) < significance


def _is_named(tally: Tally, group: _Group) -> bool:
    """Tell whether the column's name, or a category of the group, speaks of how the loan ended."""
    slots = np.flatnonzero(group.slots[: len(tally.categories)])
    return names_ending(tally.name) or (
        len(slots) <= _FEWEST_EXPECTED and any(names_ending(tally.categories[slot]) for slot in slots)
    )


def _neighbour_rate(tally: Tally, group: _Group) -> float:
    nearest_first = group.neighbours
    if nearest_first is None or not len(nearest_first):
        return float(tally.defaults.sum() / tally.loans.sum())
    defaults: Floats = np.cumsum(tally.defaults[nearest_first])
    wanted = _NEIGHBOUR_DEFAULTS + tally.defaults[group.slots].sum()
    last = min(int(np.searchsorted(defaults, wanted)), len(defaults) - 1)
    return float(defaults[last] / tally.loans[nearest_first[: last + 1]].sum())


def _has_trend(tally: Tally, group: _Group) -> bool:
    """Tell whether a group's few defaults crowd toward one of its ends, by the sum of their ranks."""
    loans = tally.loans[group.slots]
    defaults = tally.defaults[group.slots]
    ranks = (np.cumsum(loans) - loans / 2) / loans.sum() - 1 / 2
    variance = defaults.sum() * (loans @ ranks**2) / loans.sum()
    return bool(abs(defaults @ ranks) > _CLEAR_TREND * np.sqrt(variance))


def _repeats(tally: Tally, group: _Group, borrowers: Ints) -> float:
    """Estimate how many of a group's rows one borrower's default would have marked."""
    in_group = borrowers[group.slots[tally.slots]]
    in_default = borrowers[tally.defaulted == 1]
    return min(len(rows) / len(np.unique(rows)) for rows in (in_group, in_default))


def _chance_of_at_most(count: float, expected: float) -> float:
    """Compute Poisson's distribution function, for a count that may have a fraction."""
    return float(special.gammaincc(count + 1, expected))
