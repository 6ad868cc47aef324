"""Turning a scorecard's finished fit into a stored model.

Bins with nearly the same value merge, which shortens the printed table. The model is not fitted again: a merged
bin takes the weighted mean of its members' values, which keeps every shape. Each table is then centred on the
average loan, and the intercept is set so that the mean PD equals the default rate.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from creditgate_models.common.arrays import Floats, Ints
from creditgate_models.data.loans import Loans
from creditgate_models.fitting.additive import AdditiveFit, Term
from creditgate_models.fitting.binning import Binned, sum_by_group
from creditgate_models.fitting.pair_constraints import Pair
from creditgate_models.fitting.thin_bins import can_rank, scorecard_without_thin_bins, without_thin_bins
from creditgate_models.scoring.features import Shape
from creditgate_models.scoring.lookup import Lookup
from creditgate_models.scoring.model import Model, Scaling, Table

# Two bins merge if either of these holds. Larger values give fewer bins and a looser fit.
_NEGLIGIBLE_MISFIT = 0.05  # In chi-square units: their difference is far less than its uncertainty.
_NEGLIGIBLE_STEP = 0.02  # In log-odds: about half a score point, at 20 points to double the odds.

_STORED_DECIMALS = 8  # Of log-odds. `pair_constraints` leaves room for this rounding.
_EMPTY_BIN_CURVATURE = 1e-12  # Keeps a weighted mean defined for bins without loans.


class _Group(NamedTuple):
    """Bins that have merged so far."""

    bins: list[int]
    value: float
    """In log-odds."""
    curvature: float
    """The log-likelihood's curvature in the value, which is how precisely the data fix it."""
    pair_levels: tuple[int, ...]
    """The level that these bins have in each of the feature's pair tables."""


def build_model(
    fit: AdditiveFit,
    features: list[Binned],
    shapes: list[Shape],
    pairs: list[Pair],
    scaling: Scaling,
) -> Model:
    """Merge bins that hardly differ, and store the fitted values as a model.

    Parameters
    ----------
    fit : AdditiveFit
        The solved fit, with one term for each feature after the intercept.
    features : list of Binned
        The features with their fine bins.
    shapes : list of Shape
        The shape that each feature was held to.
    pairs : list of Pair
        The fitted pair tables.
    scaling : Scaling
        How the model turns a PD into score points.

    Returns
    -------
    Model
        The scorecard, with the features' own tables first. It lacks any feature whose bins all merged into one.
    """
    _, row_curvatures = fit.row_derivatives(fit.log_odds())
    kept_features = []
    tables = []
    renumberings: dict[int, Ints] = {}

    for position, feature in enumerate(features):
        values = _exact_values(fit.terms[position + 1], feature)
        curvatures = np.bincount(feature.bins, row_curvatures, feature.size).astype(np.float64) + _EMPTY_BIN_CURVATURE
        pair_levels = [pair.levels_of(position) for pair in pairs if position in pair.positions]
        groups = _group_similar_bins(feature, values, curvatures, pair_levels)
        merged = feature.merged(groups, shape=shapes[position]) if feature.ordered else feature.merged(groups)
        if not (can_rank(merged) or pair_levels):
            continue
        renumberings[position] = feature.renumbering(groups)
        merged_values = _merged_values(values, curvatures, renumberings[position], merged.counts)
        kept_features.append(merged)
        tables.append(Table(features=(feature.name,), values=tuple(merged_values.tolist())))

    for pair in pairs:
        mean = np.average(pair.term.row_values(), weights=fit.loans.weights)
        values = (pair.term.values - mean).round(_STORED_DECIMALS)
        tables.append(_pair_table(pair, values, features, renumberings))

    return calibrated_scorecard(kept_features, tables, fit.loans, scaling)


def calibrated_scorecard(features: list[Binned], tables: list[Table], loans: Loans, scaling: Scaling) -> Model:
    """Store a scorecard without its thin bins, and with the intercept at which the mean PD is the default rate.

    Parameters
    ----------
    features : list of Binned
        The features with their final bins, the thin ones included.
    tables : list of Table
        The tables over those bins.
    loans : Loans
        The training sample.
    scaling : Scaling
        How the model turns a PD into score points.

    Returns
    -------
    Model
        The scorecard.
    """
    model = Model(
        kind="scorecard",
        link="logit",
        intercept=0,
        features=tuple(binned.feature for binned in features),
        tables=tuple(tables),
        scaling=scaling,
    )
    model = scorecard_without_thin_bins(model, features)
    bins = [without_thin_bins(binned).bins for binned in features]
    log_odds = np.zeros(len(loans))
    for table in model.tables:
        log_odds += Lookup(model, table).values(bins)
    return model.model_copy(update={"intercept": calibrated_intercept(loans, log_odds)})


def _exact_values(term: Term, feature: Binned) -> Floats:
    """Compute a term's values, adding up the steps one by one so that rounding error cannot break a shape."""
    values = term.values
    steps = term.coefficients[: feature.step_count]
    values[1 : len(steps) + 1] = values[0] + np.cumsum(steps)
    return values


def _group_similar_bins(feature: Binned, values: Floats, curvatures: Floats, pair_levels: list[Ints]) -> Ints:
    """Merge neighbouring bins, cheapest first, while they hardly differ. Return each ordinary bin's new number."""
    if feature.is_fixed or not feature.ordinary:
        return np.arange(feature.ordinary)
    groups = [
        _Group(
            bins=[number],
            value=float(values[number]),
            curvature=float(curvatures[number]),
            pair_levels=tuple(int(levels[number]) for levels in pair_levels),
        )
        for number in range(feature.ordinary)
    ]
    if not feature.ordered:  # Make neighbours of the categories that could merge.
        groups.sort(key=lambda group: (group.pair_levels, round(group.value, 9)))

    while True:
        index = _cheapest_merge(groups)
        if index is None:
            break
        groups[index : index + 2] = [_join(groups[index], groups[index + 1])]

    new_numbers = np.zeros(feature.ordinary, dtype=np.int16)
    for number, group in enumerate(groups):
        new_numbers[group.bins] = number
    return new_numbers


def _cheapest_merge(groups: list[_Group]) -> int | None:
    """Find the group that is cheapest to merge with the next, or None if all differ too much."""
    misfits = {}
    for index, (left, right) in enumerate(pairwise(groups)):
        if left.pair_levels != right.pair_levels:  # A pair table needs to tell them apart.
            continue
        step = right.value - left.value
        misfit = step**2 * left.curvature * right.curvature / (left.curvature + right.curvature)
        if misfit < _NEGLIGIBLE_MISFIT or abs(step) < _NEGLIGIBLE_STEP:
            misfits[index] = round(misfit, 9)
    return min(misfits, key=lambda index: misfits[index], default=None)


def _join(left: _Group, right: _Group) -> _Group:
    curvature = left.curvature + right.curvature
    value = (left.value * left.curvature + right.value * right.curvature) / curvature
    return _Group(bins=left.bins + right.bins, value=value, curvature=curvature, pair_levels=left.pair_levels)


def _merged_values(values: Floats, curvatures: Floats, new_numbers: Ints, merged_counts: Floats) -> Floats:
    """Average the fine bins' values within each merged bin, and centre them on the average loan."""
    means = sum_by_group(new_numbers, curvatures * values) / sum_by_group(new_numbers, curvatures)
    centred: Floats = means - np.average(means, weights=merged_counts)
    return centred.round(_STORED_DECIMALS)


def _pair_table(pair: Pair, values: Floats, features: list[Binned], renumberings: dict[int, Ints]) -> Table:
    """Store a pair's table, with its levels given for the merged bins."""
    levels = []
    for position in pair.positions:
        # The fine bins within a merged bin share one level, so the first of them speaks for all.
        _, first_fine_bins = np.unique(renumberings[position], return_index=True)
        merged_levels = pair.levels_of(position)[first_fine_bins]
        levels.append(tuple(merged_levels.tolist()))
    names = tuple(features[position].name for position in pair.positions)
    return Table(features=names, levels=tuple(levels), values=tuple(values.tolist()))


def calibrated_intercept(loans: Loans, log_odds: Floats) -> float:
    """Find the intercept at which the mean PD equals the default rate.

    Parameters
    ----------
    loans : Loans
        The outcomes and weights.
    log_odds : ndarray
        What the tables add to each row's log-odds.

    Returns
    -------
    float
        In log-odds.
    """
    observed_defaults = loans.bads.sum()

    def excess_defaults(intercept: float) -> float:
        expected_defaults = loans.weights @ special.expit(intercept + log_odds)
        return float(expected_defaults - observed_defaults)

    # At these bounds every PD lies below the default rate, or every PD above it.
    centre = special.logit(loans.default_rate)
    reach = np.abs(log_odds).max() + 1
    intercept: float = optimize.brentq(excess_defaults, centre - reach, centre + reach)
    return round(intercept, _STORED_DECIMALS)
