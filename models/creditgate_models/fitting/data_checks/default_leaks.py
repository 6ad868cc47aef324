"""Leaks that single out the defaults, such as a copy of the target or a recovery amount."""

import numpy as np

from creditgate_models.data.columns import Labels
from creditgate_models.data.loans import Loans
from creditgate_models.fitting.binning import Binned
from creditgate_models.fitting.data_checks.findings import DataFinding, column_finding
from creditgate_models.metrics import Curve

CERTAIN_LEAK_GINI = 0.98
"""A feature that reaches this Gini alone is left out, unless the modeller keeps it."""

LIKELY_LEAK_GINI = 0.85
"""A feature that reaches this Gini alone is used, with a warning."""

LEAK_INTERVALS = 50
"""Finer than a model's bins, so that a narrow range of defaults stands out."""

# Bins with at least this default rate have next to no good loans. A feature is suspect if such bins hold at least
# this number of defaults, and this share of them all.
_PURE_DEFAULT_RATE = 0.99
_MIN_PURE_DEFAULTS = 20
_MIN_PURE_SHARE = 0.25
_MIN_EXPECTED_GOODS = 5  # A bin that should have fewer good loans may have none by chance.


def default_leak_finding(binned: Binned, loans: Loans, *, is_kept: bool) -> DataFinding | None:
    """Check whether a column tells the defaults from the good loans too well.

    Parameters
    ----------
    binned : Binned
        The column, in `LEAK_INTERVALS` intervals or in its categories.
    loans : Loans
        The sample.
    is_kept : bool
        Whether the feature's `keep` is set. Even a certain leak then only warns.

    Returns
    -------
    DataFinding or None
        With the code `leak` or `likely_leak`.
    """
    gini = _lone_gini(binned, loans)
    if gini >= CERTAIN_LEAK_GINI and not is_kept:
        predicate = f"gives the outcome away (a Gini of {gini:.3f} alone)."
        return column_finding("leak", binned.name, predicate, "left_out", can_keep=True)
    if gini >= LIKELY_LEAK_GINI or _has_bins_of_defaults_only(binned):
        return likely_leak_finding(binned.name)
    return None


def likely_leak_finding(name: str) -> DataFinding:
    """Say that a column singles out the defaults.

    Parameters
    ----------
    name : str
        The column.

    Returns
    -------
    DataFinding
        With the code `likely_leak`.
    """
    predicate = "may leak the outcome: it singles out defaults suspiciously well. It may be filled in after acceptance."
    return column_finding("likely_leak", name, predicate, "warned")


def _lone_gini(binned: Binned, loans: Loans) -> float:
    """Measure a feature's Gini alone."""
    gini = _leave_one_out_gini(binned, loans)
    # An interval can straddle the value at which a number separates the classes, so try the raw values too.
    if binned.ordered > 2 and _might_separate(binned):
        column = loans.columns[binned.name]
        if not isinstance(column, Labels) and not np.isnan(column).any():
            raw_gini = Curve.of(column, loans.defaulted, loans.weights).gini() or 0.0
            return max(gini, abs(raw_gini))
    return gini


def _leave_one_out_gini(binned: Binned, loans: Loans) -> float:
    """Score each loan by the default rate of the other loans in its bin, so that tiny bins cannot look like a leak."""
    bins = binned.bins
    defaulted = loans.defaulted
    weights = loans.weights
    left_out_weights = np.minimum(weights, 1.0)  # A row that stands for several loans leaves out only one.
    if left_out_weights.min() == 1:
        # The rows of one bin and outcome then score alike, so one row can stand for them all, which is faster.
        totals = np.r_[binned.counts - binned.defaults, binned.defaults]
        occurs = totals > 0
        bins = np.tile(np.arange(binned.size), 2)[occurs]
        defaulted = np.repeat([0.0, 1.0], binned.size)[occurs]
        weights = totals[occurs]
        left_out_weights = np.ones(len(weights))
    other_defaults = binned.defaults[bins] - left_out_weights * defaulted
    other_loans = binned.counts[bins] - left_out_weights
    # One more loan, at the book's default rate, gives a rate to a bin that has no other.
    rates = (other_defaults + loans.default_rate) / (other_loans + 1)
    return Curve.of(rates, defaulted, weights).gini() or 0.0


def _might_separate(binned: Binned) -> bool:
    """Tell whether some order within the bins would give the raw values the Gini of a likely leak."""
    goods = binned.counts - binned.defaults
    bads = binned.defaults
    if binned.size > binned.ordered or not (goods.any() and bads.any()):
        return True
    # The Gini is the net share of the pairs of a default and a good loan in which the default has the higher value.
    goods_below_less_above = 2 * np.cumsum(goods) - goods - goods.sum()
    net_pairs_between_bins = abs(bads @ goods_below_less_above)
    pairs_within_bins = bads @ goods
    return bool(net_pairs_between_bins + pairs_within_bins >= LIKELY_LEAK_GINI * goods.sum() * bads.sum())


def _has_bins_of_defaults_only(binned: Binned) -> bool:
    """Tell whether bins with next to no good loans hold many of the defaults, as a recovery amount's would."""
    # Where most loans are defaults, a bin must have fewer good loans still to stand out.
    good_share = 1 - binned.defaults.sum() / binned.counts.sum()
    most_goods = (1 - _PURE_DEFAULT_RATE) * min(2 * good_share, 1) * binned.counts
    is_pure = binned.counts - binned.defaults <= most_goods
    if good_share < 1 / 2:
        is_pure &= binned.counts * good_share >= _MIN_EXPECTED_GOODS
    suspect_defaults = max(_MIN_PURE_DEFAULTS, _MIN_PURE_SHARE * binned.defaults.sum())
    return bool(binned.defaults[is_pure].sum() >= suspect_defaults)
