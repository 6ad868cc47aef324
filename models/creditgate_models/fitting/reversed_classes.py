"""Noticing that the class which is taken for default holds the good loans.

Many files write 1 for a good loan. And scikit-learn's `cross_val_predict`, `VotingClassifier` and others number the
classes in sorted order before an estimator sees them. That makes "bad" 0 and "good" 1, and only the data can show it.
"""

import re
from dataclasses import dataclass
from typing import Self

import numpy as np

from creditgate_models.common.arrays import Floats
from creditgate_models.common.messages import MAX_QUOTED_LENGTH, quoted_names
from creditgate_models.common.records import Notice
from creditgate_models.data.columns import Column, as_labels
from creditgate_models.data.loans import Loans
from creditgate_models.data.target import value_counts
from creditgate_models.data.values import category_key
from creditgate_models.fitting.binning import Binned, bin_feature
from creditgate_models.fitting.data_checks.column_names import outcome_named
from creditgate_models.fitting.data_checks.findings import DataFinding
from creditgate_models.fitting.options import FitOptions, ShapeRule

_CLEAR_Z = 3.0  # In standard errors. A lower value would warn sooner, and more often by chance.
# A sample that was balanced on purpose has a default rate between these.
_MIN_BALANCED_RATE = 0.4
_MAX_BALANCED_RATE = 0.55
_INTERVALS = 10  # For testing a trend.
_WHOLE_NUMBER = re.compile(r"0|-?[1-9][0-9]{0,14}")


@dataclass(frozen=True)
class Target:
    """How a sample's outcome was written."""

    name: str | None
    """The target's column, if it has a name."""
    default_labels: tuple[str, ...]
    """The values that are taken to mean default."""
    good_labels: tuple[str, ...]
    """The other values."""
    is_named: bool
    """Whether the modeller gave `default_value`."""
    may_be_renumbered: bool = False
    """Whether scikit-learn may have numbered the classes on their way here."""

    @classmethod
    def of(cls, name: str | None, column: Column, defaulted: Floats, default_value: object) -> Self:
        """Describe a target that has been read.

        Parameters
        ----------
        name : str or None
            The target's column.
        column : Column
            Its values.
        defaulted : ndarray
            For each of them, 1 if it was read as a default, and else 0.
        default_value : object
            That setting, or None.

        Returns
        -------
        Target
            The values on either side.
        """
        labels = as_labels(column)
        default_labels, good_labels = (tuple(value_counts(labels[defaulted == outcome])) for outcome in (1, 0))
        return cls(name, default_labels, good_labels, is_named=default_value is not None)

    @property
    def is_flag(self) -> bool:
        """Whether the values are 0 and 1, or true and false, so that `default_value` need not be given."""
        return {category_key(label) for label in (*self.default_labels, *self.good_labels)} == {"0", "1"}


def reversed_finding(loans: Loans, options: FitOptions, target: Target, row_loans: Floats) -> DataFinding | None:
    """Check whether the class that is taken for default looks like the good loans.

    There are three signs: most rows are defaults, risk runs against the declared shapes and orders, and the target's
    name or value speaks of good loans. One contradicted shape in a book with few defaults is more likely a wrong
    shape, and gives no warning.

    Parameters
    ----------
    loans : Loans
        The screened sample.
    options : FitOptions
        For the declared shapes and orders.
    target : Target
        How the outcome was written. For a flag, giving `default_value` confirms the class, which is then doubted only
        if the shapes contradict it too. Other targets need that setting anyway, so there it confirms nothing.
    row_loans : ndarray
        How many loans each row counts as evidence.

    Returns
    -------
    DataFinding or None
        `reversed_classes`, or `mostly_defaults` if the only sign is that the modeller's own class is the larger.
    """
    meanings = {outcome_named(label) for label in target.default_labels}
    good_meanings = {outcome_named(label) for label in target.good_labels}
    if True in meanings or (False in good_meanings and False not in meanings):
        return None  # The values say what they mean.
    trends = {name: _trend(loans, name, options) for name in loans.columns}
    against = [name for name, trend in trends.items() if trend < -_CLEAR_Z]
    along = [name for name, trend in trends.items() if trend > _CLEAR_Z]
    rate = loans.default_rate
    z_above_half = (rate - 0.5) * 2 * np.sqrt(min(_effective_size(loans.weights), row_loans.sum()))
    is_mostly_defaults = rate > _MAX_BALANCED_RATE and z_above_half > _CLEAR_Z
    is_contradicted = len(against) > len(along)
    is_named_good = not target.is_named and outcome_named(target.name or "") is False

    if is_named_good or meanings == {False}:
        looks_reversed = True
    elif target.is_named:
        looks_reversed = is_mostly_defaults and is_contradicted
    elif is_mostly_defaults:
        looks_reversed = len(against) >= len(along)
    elif rate > _MIN_BALANCED_RATE:
        looks_reversed = is_contradicted
    else:
        looks_reversed = len(against) > 1 and not along
    if looks_reversed:
        signs = f", and risk runs against what is declared for {quoted_names(against)}" if against else ""
        return _finding("reversed_classes", target, rate, signs + (", and the name says good" if is_named_good else ""))
    if is_mostly_defaults and target.is_named and not target.is_flag and not along:
        return _finding("mostly_defaults", target, rate, "")
    return None


def reversed_class_warnings(loans: Loans, options: FitOptions, *, default_class: int, is_named: bool) -> list[Notice]:
    """Warn if the class that is taken for default, of the classes 0 and 1, looks like the good loans.

    Parameters
    ----------
    loans : Loans
        The screened sample.
    options : FitOptions
        For the declared shapes and orders.
    default_class : int
        The class that is taken for default.
    is_named : bool
        Whether the modeller named that class in `default_value`.

    Returns
    -------
    list of Notice
        The warning of `reversed_finding`, or none.
    """
    target = Target(None, (str(default_class),), (str(1 - default_class),), is_named, may_be_renumbered=True)
    finding = reversed_finding(loans, options, target, loans.weights)
    return [] if finding is None else [finding.notice]


def _finding(code: str, target: Target, rate: float, other_signs: str) -> DataFinding:
    taken, other = _as_setting(target.default_labels), _as_setting(target.good_labels)
    shown_taken, shown_other = (repr(value)[:MAX_QUOTED_LENGTH] for value in (taken, other))
    of_column = "" if target.name is None else f" of {target.name!r}"
    message = (
        f"The classes{of_column} look reversed: {shown_taken} is taken to mean default, and it is {rate:.0%} of the "
        f"loans{other_signs}. If {shown_taken} means a good loan, the PDs are wrong: set default_value={shown_other}."
    )
    if target.may_be_renumbered:
        message += (
            " scikit-learn's cross_val_predict, VotingClassifier and others renumber the classes in sorted order, "
            "so that 'bad' arrives as 0 and 'good' as 1."
        )
    overrule = {}
    if not target.is_named:
        message += f" If {shown_taken} does mean default, set default_value={shown_taken}."
        overrule = {"default_value": taken}
    elif code == "mostly_defaults":
        message += f" If {shown_taken} does mean default, declare a feature's shape as rising or falling to confirm it."
    notice = Notice(code=code, message=message, feature=target.name)
    return DataFinding(notice=notice, action="warned", settings={"default_value": other}, overrule=overrule)


def _as_setting(labels: tuple[str, ...]) -> object:
    """Write some values of a target as `default_value` takes them."""
    values = [int(label) if _WHOLE_NUMBER.fullmatch(label) else label for label in labels]
    return values[0] if len(values) == 1 else values


def _trend(loans: Loans, name: str, options: FitOptions) -> float:
    """Measure how well the default rates follow a feature's declared shape, in standard errors; 0 if it has none.

    This is Cochran and Armitage's test, with each bin scored by its place in the shape.
    """
    shape = options.shape_of(name)
    if shape not in ("rising", "falling", "peak", "valley"):
        return 0.0
    binned = bin_feature(loans, name, options, _INTERVALS)
    counts = binned.counts[: binned.ordered]
    defaults = binned.defaults[: binned.ordered]
    if np.count_nonzero(counts) < 2:
        return 0.0
    scores = _expected_risk(binned, shape)
    scores = scores - np.average(scores, weights=counts)
    rate = defaults.sum() / counts.sum()
    weight_per_loan = loans.weights.sum() / _effective_size(loans.weights)
    variance = rate * (1 - rate) * (counts @ scores**2) * weight_per_loan
    return float(defaults @ scores / np.sqrt(variance)) if variance > 1e-12 else 0.0


def _expected_risk(binned: Binned, shape: ShapeRule) -> Floats:
    """Give each ordered bin a score that follows the shape.

    A turn may lie anywhere, so only what a straight line cannot explain counts for a peak or a valley.
    """
    counts = binned.counts[: binned.ordered]
    share_below_middle = (np.cumsum(counts) - counts / 2) / counts.sum()
    line: Floats = share_below_middle - 0.5
    if shape in ("rising", "falling"):
        return line if shape == "rising" else -line
    explained_by_line = line * (counts @ line**3) / (counts @ line**2)
    bend: Floats = line**2 - explained_by_line
    return bend if shape == "valley" else -bend


def _effective_size(weights: Floats) -> float:
    """Compute Kish's number of equally weighted rows. Whole weights are taken to count loans."""
    has_fractions = (weights % 1).any()
    if not has_fractions:
        return float(weights.sum())
    return float(weights.sum() ** 2 / (weights @ weights))
