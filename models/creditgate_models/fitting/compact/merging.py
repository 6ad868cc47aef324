"""Shortening a compact scorecard's tables: merge bins, fit again, and repeat until no more merge.

The short tables are fitted to the PDs of the long ones, and not to the outcomes. The bins were chosen on those
outcomes, so fitting them again would bring back the noise that the penalty took out.
"""

from dataclasses import replace

import numpy as np
from scipy import linalg, special

from creditgate_models.common.arrays import Floats, Ints, Mask
from creditgate_models.fitting.additive import AdditiveFit, Component, LinearConstraints, Term
from creditgate_models.fitting.binning import Binned, sum_by_group
from creditgate_models.fitting.compact.drafts import Draft
from creditgate_models.fitting.compact.elimination import explained_deviance
from creditgate_models.fitting.compact.orderings import orderings
from creditgate_models.fitting.edges import split_gains
from creditgate_models.fitting.evidence import CLEAR_DIFFERENCE, FEW_LOANS, loans_needed
from creditgate_models.fitting.options import FitOptions
from creditgate_models.fitting.presets import COMPACT_BINS
from creditgate_models.fitting.thin_bins import with_thin_bins_averaged
from creditgate_models.numerics.quadratic import minimise_within

# Two bins merge if that costs less than this share of the deviance that the scorecard explains, or less than this
# much deviance. Larger values give fewer bins and a looser fit.
_NEGLIGIBLE_SHARE = 0.0002
_NEGLIGIBLE_MISFIT = 0.1

_VALUE_VARIANCE = 100  # In squared log-odds. PDs need no penalty, but a table's level must be settled by something.
_ROUNDING_ROOM = 1e-9  # In log-odds. By this much an ordering may be broken, so that the solver has room to move.
_REFIT_TOLERANCE = 1e-6  # In log-likelihood.
_EMPTY_BIN_WEIGHT = 1e-9  # Keeps a weighted mean defined for a bin without loans, which fixed edges can make.


def shorten(drafts: list[Draft], long_fit: AdditiveFit, options: FitOptions) -> tuple[list[Draft], bool]:
    """Merge each feature's bins until they are few, large enough and clearly different, and fit their values.

    Parameters
    ----------
    drafts : list of Draft
        The chosen features, with their fine bins.
    long_fit : AdditiveFit
        Their solved fit, with a term for each after the intercept.
    options : FitOptions
        For the limits on bins, and on a blank's points.

    Returns
    -------
    drafts : list of Draft
        The same features, whose values keep all their orderings. Some may be down to one bin.
    converged : bool
        Whether the last fit reached its optimum.
    """
    long_log_odds = long_fit.log_odds()
    loans_with_pds = replace(long_fit.loans, defaulted=special.expit(long_log_odds))
    _, row_curvatures = long_fit.row_derivatives(long_log_odds)
    negligible = max(_NEGLIGIBLE_SHARE * explained_deviance(long_fit), _NEGLIGIBLE_MISFIT)

    def merged(fitted: list[Draft]) -> list[Draft]:
        return [_merge_bins(draft, row_curvatures, negligible, options) for draft in fitted]

    drafts = merged(with_values(drafts, long_fit))
    while True:  # Each round but the last removes a bin.
        rows = [ordering_rows(draft, options) for draft in drafts]
        terms = [bin_term(draft, feature_rows) for draft, feature_rows in zip(drafts, rows, strict=True)]
        all_rows = linalg.block_diag(np.zeros((0, 1)), *rows)  # The first column is the intercept's.
        fit = AdditiveFit(loans_with_pds, terms)
        solve_within(fit, all_rows)

        fitted = with_values(drafts, fit)
        drafts = merged(fitted)
        if [draft.binned.size for draft in drafts] == [draft.binned.size for draft in fitted]:
            return fitted, fit.converged


def with_values(drafts: list[Draft], fit: AdditiveFit) -> list[Draft]:
    """Give features the values that a fit found for them.

    Parameters
    ----------
    drafts : list of Draft
        The features.
    fit : AdditiveFit
        A fit with a term for each of them after the intercept. Any further terms are passed over.

    Returns
    -------
    list of Draft
        Copies, in the same order.
    """
    return [replace(draft, values=term.values) for draft, term in zip(drafts, fit.terms[1:], strict=False)]


def solve_within(fit: AdditiveFit, rows: Floats) -> None:
    """Solve a fit under orderings that hold at its start.

    Parameters
    ----------
    fit : AdditiveFit
        It is changed in place.
    rows : ndarray
        A row for each ordering, whose product with all the coefficients may not be negative.
    """
    fit.solve(_REFIT_TOLERANCE, LinearConstraints(rows, np.full(len(rows), -_ROUNDING_ROOM)))


def ordering_rows(draft: Draft, options: FitOptions) -> Floats:
    """Write a feature's orderings as constraints, except those of thin bins, which are not fitted.

    Parameters
    ----------
    draft : Draft
        The feature.
    options : FitOptions
        For the limit on a blank's points.

    Returns
    -------
    ndarray
        A row for each ordering, whose product with the feature's values may not be negative.
    """
    is_thin = draft.thin_bins()
    feature_orderings = [
        ordering for ordering in orderings(draft, options) if not is_thin[[ordering.safer, ordering.riskier]].any()
    ]
    rows = np.zeros((len(feature_orderings), draft.binned.size))
    for row, ordering in zip(rows, feature_orderings, strict=True):
        row[ordering.safer] = -1
        row[ordering.riskier] = 1
    return rows


def bin_term(draft: Draft, rows: Floats) -> Term:
    """Set up a term with a coefficient for each bin.

    Parameters
    ----------
    draft : Draft
        The feature.
    rows : ndarray
        Its orderings, as `ordering_rows` gives them.

    Returns
    -------
    Term
        It starts from the values nearest to the draft's that keep the orderings.
    """
    size = draft.binned.size
    prior = [Component("value", np.eye(size), _VALUE_VARIANCE)]
    basis = with_thin_bins_averaged(draft.binned, np.eye(size))
    term = Term(cells=draft.binned.bins, basis=basis, prior=prior, signs=np.zeros(size))
    weights = np.array(draft.binned.feature.shares) + _EMPTY_BIN_WEIGHT
    least = np.full(len(rows), -_ROUNDING_ROOM)
    term.coefficients = minimise_within(np.diag(weights), weights * draft.values, rows, least)
    return term


def _merge_bins(draft: Draft, row_curvatures: Floats, negligible: float, options: FitOptions) -> Draft:
    """Merge neighbouring bins, cheapest first. Categories without an order are first sorted by their values."""
    binned = draft.binned
    if binned.is_fixed or binned.ordinary < 2:
        return draft
    curvatures = np.bincount(binned.bins, row_curvatures, binned.size).astype(np.float64) + _EMPTY_BIN_WEIGHT
    groups: Ints = np.arange(binned.ordinary)
    if not binned.ordered:
        safest_first = np.argsort(draft.values[: binned.ordinary].round(6), kind="stable")
        groups = np.argsort(safest_first)
    bins_standing_alone = binned.stated - binned.ordinary - binned.has_rare_group
    max_groups = max((options.max_bins or COMPACT_BINS) - bins_standing_alone, 2)

    while groups.any():
        # Entry i of these arrays is about merging group i with group i + 1.
        weights = sum_by_group(groups, curvatures[: binned.ordinary])
        steps = np.diff(sum_by_group(groups, (curvatures * draft.values)[: binned.ordinary]) / weights)
        costs = (steps**2 * weights[:-1] * weights[1:] / (weights[:-1] + weights[1:])).round(9)
        should_merge = (costs < negligible) | _involves_small_group(draft, groups, options)
        if not should_merge.any():
            should_merge = _is_against_default_rates(binned, groups, steps)
        if should_merge.any():
            costs[~should_merge] = np.inf
        elif len(weights) <= max_groups:
            break
        cheapest = int(costs.argmin())
        groups = groups - (groups > cheapest)

    new_numbers = binned.renumbering(groups)
    values = sum_by_group(new_numbers, curvatures * draft.values) / sum_by_group(new_numbers, curvatures)
    merged = binned.merged(groups)
    # Every step now agrees with the default rates. That also settles the order of categories, and of a free feature.
    return Draft(merged, signs=np.sign(np.diff(values[: merged.ordinary])), values=values)


def _involves_small_group(draft: Draft, groups: Ints, options: FitOptions) -> Mask:
    binned = draft.binned
    counts = sum_by_group(groups, binned.counts[: binned.ordinary]).round(9)
    defaults = sum_by_group(groups, binned.defaults[: binned.ordinary]).clip(0, counts)
    smaller_counts = np.minimum(counts[:-1], counts[1:])
    has_few = smaller_counts < loans_needed(FEW_LOANS, float(binned.counts.sum()))
    if options.min_bin_share is not None:  # The fine bins meet a given share already.
        return has_few
    gains = split_gains(np.stack([counts[:-1], counts[1:]]), np.stack([defaults[:-1], defaults[1:]]))
    is_unproven: Mask = (smaller_counts < draft.min_loans) & (gains < CLEAR_DIFFERENCE)
    return has_few | is_unproven


def _is_against_default_rates(binned: Binned, groups: Ints, steps: Floats) -> Mask:
    counts = sum_by_group(groups, binned.counts[: binned.ordinary])
    defaults = sum_by_group(groups, binned.defaults[: binned.ordinary])
    rates = defaults / (counts + _EMPTY_BIN_WEIGHT)
    return np.diff(rates).round(9) * steps <= 0
