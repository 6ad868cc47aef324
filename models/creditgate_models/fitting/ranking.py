"""Putting candidate features in order, by forward stepwise regression or by mRMR.

`options.Selection` describes both methods for their users.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from creditgate_models.common.arrays import Floats, Mask
from creditgate_models.data.loans import Loans
from creditgate_models.fitting.additive import joint_histograms
from creditgate_models.fitting.binning import Binned, bin_feature
from creditgate_models.fitting.coarse_binning import coarse_bins
from creditgate_models.fitting.logistic import INTERVALS, regress, woe_design
from creditgate_models.fitting.options import FitOptions, Selection
from creditgate_models.fitting.thin_bins import can_rank, without_thin_bins

INFORMATION_BINS = 10
"""The number of intervals on which mRMR measures a numeric feature's mutual information."""

_RIDGE = 1e-3  # Keeps a step finite where a feature separates the classes.


class Pick(NamedTuple):
    """One feature in a ranking. `SelectionStep` gives the fields' units."""

    feature: str
    """The feature's name."""
    score: float
    """How much it adds to the features before it."""
    relevance: float | None = None
    """For mRMR: its mutual information with default."""
    redundancy: float | None = None
    """For mRMR: its mutual information with the features before it."""


def rank(loans: Loans, options: FitOptions, selection: Selection, count: int) -> list[Pick]:
    """Pick features one at a time, each for what it adds to those before it.

    Parameters
    ----------
    loans : Loans
        The training sample. Every column is a candidate.
    options : FitOptions
        For binning the candidates.
    selection : Selection
        For the method. Its counts are not read here.
    count : int
        How many features to pick.

    Returns
    -------
    list of Pick
        The features in the order picked. They are fewer than `count` if no more can add anything.
    """
    if selection.method == "mrmr":
        return _mrmr(loans, options, count, power=2 if selection.redundancy == "squared" else 1)
    return _stepwise(loans, options, count)


def mutual_information(table: Floats) -> float:
    """Estimate the mutual information of two binned variables, with Miller and Madow's correction for bias.

    Where defaults are rare, that bias is as large as the information in a useful feature.

    Parameters
    ----------
    table : ndarray
        The number of loans in each combination of bins.

    Returns
    -------
    float
        The information in nats. It is never negative.
    """
    total = table.sum()
    row_totals = table.sum(axis=1)
    column_totals = table.sum(axis=0)

    def entropy(counts: Floats) -> float:
        return float(special.entr(counts / total).sum())

    information = entropy(row_totals) + entropy(column_totals) - entropy(table)
    degrees_of_freedom = (np.count_nonzero(row_totals) - 1) * (np.count_nonzero(column_totals) - 1)
    bias = degrees_of_freedom / (2 * total)
    return max(0.0, float(information - bias))


def _mrmr(loans: Loans, options: FitOptions, count: int, power: int) -> list[Pick]:
    """Pick by relevance minus redundancy. The latter is divided by the number of picks so far, raised to `power`."""
    candidates = [bin_feature(loans, name, options, INFORMATION_BINS, at_outer_jumps=True) for name in loans.columns]
    candidates = [feature for feature in candidates if can_rank(feature)]
    relevance = {feature.name: _information_about_default(feature) for feature in candidates}
    shared_with_picks = dict.fromkeys(relevance, 0.0)
    picks: list[Pick] = []
    while candidates and len(picks) < count:
        divisor = max(len(picks), 1) ** power
        redundancy = {feature.name: shared_with_picks[feature.name] / divisor for feature in candidates}
        scores = [relevance[feature.name] - redundancy[feature.name] for feature in candidates]
        best = candidates.pop(int(np.round(scores, 14).argmax()))
        picks.append(Pick(best.name, max(scores), relevance[best.name], redundancy[best.name]))
        if len(picks) < count:
            others = [(other.bins, other.size) for other in candidates]
            tables = joint_histograms(best.bins, best.size, others, loans.weights)
            for other, table in zip(candidates, tables, strict=True):
                shared_with_picks[other.name] += mutual_information(table)
    return picks


def _information_about_default(feature: Binned) -> float:
    goods = feature.counts - feature.defaults
    table = np.stack([goods, feature.defaults]).clip(min=0)  # Rounding error can leave a count just below zero.
    return mutual_information(table)


def _stepwise(loans: Loans, options: FitOptions, count: int) -> list[Pick]:
    """Pick by forward logistic regression on weights of evidence.

    A score test finds the best candidate without a fit for each. Only that one is then fitted, and its score is
    its likelihood-ratio statistic. Each weight of evidence was estimated on these same loans, which inflates both
    statistics. So the degrees of freedom of the feature's bins are subtracted from them.
    """
    features = [coarse_bins(loans, name, options, INTERVALS) for name in loans.columns]
    features = [without_thin_bins(feature) for feature in features if can_rank(feature)]
    # Column 0 is the intercept, so feature i has column i + 1.
    design = woe_design(features, len(loans))
    degrees_of_freedom = np.array([0, *(_degrees_of_freedom(feature) for feature in features)])
    chosen_columns = [0]
    regression = regress(design[:, chosen_columns], loans)
    picks: list[Pick] = []
    while len(picks) < count:
        statistics, is_new = _score_tests(design, chosen_columns, regression.coefficients, loans)
        if not is_new.any():
            break
        net_statistics = np.where(is_new, statistics - degrees_of_freedom, -np.inf)
        best_column = int(net_statistics.round(8).argmax())
        chosen_columns.append(best_column)

        previous = regression
        start = np.append(previous.coefficients, 0)
        regression = regress(design[:, chosen_columns], loans, ridge=_RIDGE, start=start)
        likelihood_ratio = 2 * (regression.log_likelihood - previous.log_likelihood)
        picks.append(Pick(features[best_column - 1].name, likelihood_ratio - degrees_of_freedom[best_column]))
    return picks


def _score_tests(design: Floats, chosen_columns: list[int], coefficients: Floats, loans: Loans) -> tuple[Floats, Mask]:
    """Compute the score statistic for adding each column, and whether it says anything that the chosen ones do not."""
    chosen = design[:, chosen_columns]
    pds = special.expit(chosen @ coefficients)
    row_slopes = loans.weights * (loans.defaulted - pds)
    row_curvatures = loans.weights * pds * (1 - pds)

    # The variance of a column's slope is its own information, less what the chosen columns explain of it.
    information = np.einsum("ij,ij,i->j", design, design, row_curvatures)
    cross_information = (chosen.T * row_curvatures) @ design
    on_chosen = np.linalg.solve(cross_information[:, chosen_columns], cross_information)
    variances = information - (cross_information * on_chosen).sum(axis=0)
    rounding_error = 1e-9 * information + 1e-12
    is_new = variances > rounding_error

    slopes = row_slopes @ design
    return slopes**2 / np.where(is_new, variances, 1), is_new


def _degrees_of_freedom(feature: Binned) -> int:
    """Count the values that binning fitted. Categories are grouped by their default rates, so each one counts."""
    merged_categories = max(feature.category_count - feature.ordinary, 0)
    return feature.size - 1 + merged_categories
