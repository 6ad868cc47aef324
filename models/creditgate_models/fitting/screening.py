"""Keeping identifiers, dates and leaks of the outcome out of a model."""

import re
from contextlib import suppress
from dataclasses import replace

import numpy as np

from creditgate_models.base import InputError, Notice
from creditgate_models.columns import Column, Labels
from creditgate_models.fitting.binning import Binned, bin_feature, is_numeric
from creditgate_models.loans import Loans
from creditgate_models.metrics import Curve
from creditgate_models.options import FitOptions

MAX_CATEGORIES = 5_000
CERTAIN_LEAK_GINI = 0.98
LIKELY_LEAK_GINI = 0.85
_FEWEST_ROWS = 30  # Below this, distinct values say nothing about a column's purpose.
_ID_NAME = re.compile(r"(?i:(^|[^a-z])(id|key|uuid|index|rownum)$)|[a-z](Id|ID)$")


def screen(loans: Loans, options: FitOptions) -> tuple[Loans, list[Notice], list[Notice]]:
    """The sample with its usable features only, why each other was left out, and doubts about those kept."""
    usable, left_out, doubts = [], [], []
    for name in loans.columns:
        unfit, doubt = _examine(loans, name, options)
        if unfit is None:
            usable.append(name)
            doubts += [doubt] if doubt else []
        else:
            left_out.append(unfit)
    if not usable:
        reasons = " ".join(notice.message for notice in left_out[:10])
        raise InputError("no_features", f"No column is left to predict from. {reasons}".strip(), "exclude")
    return loans.only(usable), left_out, doubts


def leak_warnings(loans: Loans) -> list[Notice]:
    """The columns that seem to know the outcome. Any that training could not read are passed over."""
    warnings = []
    for name, column in loans.columns.items():
        if isinstance(column, Labels) and column.are_dates:  # A date of default tells by being there.
            column = np.array([value is None for value in column.values], dtype=np.float64)[column.codes]
        with suppress(InputError):
            found = _examine(replace(loans, columns={name: column}), name, FitOptions())
            if any(notice and notice.code in ("leak", "likely_leak") for notice in found):
                message = (
                    f"{name!r} singles out defaults suspiciously well. Exclude it unless it is known at acceptance."
                )
                warnings.append(Notice(code="likely_leak", message=message, feature=name))
    return warnings


def _examine(loans: Loans, name: str, options: FitOptions) -> tuple[Notice | None, Notice | None]:
    column, own = loans.columns[name], options.of(name)

    def notice(code: str, reason: str, *, can_keep: bool = True) -> Notice:
        advice = f" To use it all the same, set features.{name}.keep." if can_keep else ""
        return Notice(code=code, message=f"{name!r} {reason}.{advice}", feature=name)

    if isinstance(column, Labels) and column.are_dates and own.type != "categorical":
        return notice("date", "holds dates, which new applications will not repeat", can_keep=False), None
    if not own.keep and _is_identifier(name, column, is_numeric(column, name, options)):
        return notice("identifier", "looks like an identifier or a row number"), None
    binned = bin_feature(loans, name, options, 50)
    if np.count_nonzero(binned.counts) < 2 and not binned.is_fixed:
        return notice("constant", "has the same value in every row", can_keep=False), None
    if not binned.ordered and sum(map(len, getattr(binned.feature, "groups", ()))) > MAX_CATEGORIES:
        return notice("too_many_categories", f"has more than {MAX_CATEGORIES:,} categories", can_keep=False), None
    gini = _lone_gini(binned, loans)
    if gini >= CERTAIN_LEAK_GINI and not own.keep:
        return notice("leak", f"gives the outcome away (a Gini of {gini:.3f} alone)"), None
    if gini >= LIKELY_LEAK_GINI or _marks_defaults(binned):
        reason = (
            "may leak the outcome: it singles out defaults suspiciously well. "
            "Exclude it unless it is known at acceptance"
        )
        return None, notice("likely_leak", reason, can_keep=False)
    return None, None


def _is_identifier(name: str, column: Column, holds_numbers: bool) -> bool:
    rows = len(column)
    if rows < _FEWEST_ROWS:
        return False
    values = np.unique(column.codes if isinstance(column, Labels) else column[np.isfinite(column)])
    if _ID_NAME.search(name) and len(values) > max(_FEWEST_ROWS - 1, rows / 100):
        return True
    if isinstance(column, Labels):
        return len(values) > 0.9 * rows and not holds_numbers
    if len(values) < rows or (values % 1).any():
        return False
    # Distinct whole numbers, packed too closely to be distinct by chance, or counting up the rows.
    span = values[-1] - values[0] + 1
    return bool(rows * (rows - 1) / (2 * span) > 14 or (np.diff(column) == column[1] - column[0]).all())


def _lone_gini(binned: Binned, loans: Loans) -> float:
    """The feature's Gini alone, each row being scored from the other rows of its bin."""
    own = np.minimum(loans.weights, 1.0)
    others = binned.counts[binned.bins] - own
    rates = (binned.defaults[binned.bins] - own * loans.defaulted + loans.default_rate) / (others + 1)
    held_out = Curve.of(rates, loans.defaulted, loans.weights).gini() or 0.0
    if binned.ordered > 2:  # Fine intervals can straddle the point at which a number separates the classes.
        column = loans.columns[binned.name]
        if not isinstance(column, Labels) and not np.isnan(column).any():
            return max(held_out, abs(Curve.of(column, loans.defaulted, loans.weights).gini() or 0.0))
    return held_out


def _marks_defaults(binned: Binned) -> bool:
    """Whether bins with next to no good loans hold many of the defaults, as a recovery amount's would."""
    pure = binned.defaults >= 0.99 * binned.counts
    return bool(binned.defaults[pure].sum() >= max(20, 0.25 * binned.defaults.sum()))
