"""The scorecard: all bins of all features fitted at once, under shape constraints.

`fit_scorecard` holds the steps of a detailed scorecard in order, and hands a compact one to the package `compact`.
The docstring of `fitting` explains the steps, and the words that they use.
"""

import numpy as np

from creditgate_models.data.loans import Loans
from creditgate_models.fitting.additive import AdditiveFit, Term
from creditgate_models.fitting.binning import Binned, bin_feature
from creditgate_models.fitting.category_bins import arrange_categories
from creditgate_models.fitting.coarse_binning import merge_nearly_empty_bins, merge_small_bins
from creditgate_models.fitting.compact.scorecard import fit_compact
from creditgate_models.fitting.options import FitOptions
from creditgate_models.fitting.pairs import add_pairs
from creditgate_models.fitting.result import Fit
from creditgate_models.fitting.scorecard_tables import build_model
from creditgate_models.fitting.scorecard_terms import feature_term, tune_penalties
from creditgate_models.fitting.shapes import choose_shape, shape_warnings
from creditgate_models.fitting.thin_bins import can_rank, thin_bin_notices, with_thin_bins_averaged
from creditgate_models.scoring.features import Shape

INTERVALS = 32
"""How many fine intervals a numeric feature gets, unless `max_bins` is set or the features are very many."""

# Very many features share this number of intervals, to bound the Hessian, but each gets at least the minimum.
_INTERVAL_BUDGET = 2000
_MIN_INTERVALS = 8

_SHAPED_TOLERANCE = 1e-2  # In log-likelihood. This fit only prepares the next step, so it stops early.


def fit_scorecard(loans: Loans, options: FitOptions) -> Fit:
    """Fit a scorecard by penalised logistic regression on fine bins.

    Parameters
    ----------
    loans : Loans
        The training sample, with only the features to use.
    options : FitOptions
        The settings. `selection` is not read here.

    Returns
    -------
    Fit
        The model, with a warning if an `auto` shape was given up. A feature whose bins all merge is not in it.
    """
    if options.is_compact:
        return fit_compact(loans, options)
    features = _fine_bins(loans, options)
    fit = AdditiveFit(loans, [_term(feature) for feature in features])
    tune_penalties(fit)

    shapes = _impose_shapes(fit, features, options)
    fit.solve(tolerance=_SHAPED_TOLERANCE)

    automatic = {position for position, feature in enumerate(features) if feature.shape_rule(options) == "auto"}
    pairs, freed = add_pairs(fit, features, options.max_pairs, yielding=automatic)
    for position in freed:
        shapes[position] = "free"
    fit.solve()

    model = build_model(fit, features, shapes, pairs, options.scaling)
    warnings = (*shape_warnings(model, options), *thin_bin_notices(model, features))
    return Fit(model=model, converged=fit.converged, warnings=warnings)


def _term(feature: Binned) -> Term:
    term = feature_term(feature)
    term.basis = with_thin_bins_averaged(feature, term.basis)
    return term


def _fine_bins(loans: Loans, options: FitOptions) -> list[Binned]:
    """Bin every column, and drop those that cannot tell loans apart."""
    if options.max_bins:
        intervals = options.max_bins
    else:
        budget_per_feature = _INTERVAL_BUDGET // max(len(loans.columns), 1)
        intervals = int(np.clip(budget_per_feature, _MIN_INTERVALS, INTERVALS))
    features = []
    for name in loans.columns:
        # Edges at jumps come on top of the intervals, so they would exceed a modeller's `max_bins`.
        fine = bin_feature(loans, name, options, intervals, tails=True, at_jumps=not options.max_bins)
        binned = merge_small_bins(arrange_categories(fine, loans, options), options)
        binned = merge_nearly_empty_bins(binned)
        if can_rank(binned):
            features.append(binned)
    return features


def _impose_shapes(fit: AdditiveFit, features: list[Binned], options: FitOptions) -> list[Shape]:
    """Choose each feature's shape, and set the signs of its term, which the next `solve` enforces."""
    covariance = fit.posterior_covariance()
    shapes = []
    for feature, term, span in zip(features, fit.terms[1:], fit.spans[1:], strict=True):
        steps = slice(feature.step_count)  # A term's first coefficients are its steps.
        step_covariance = covariance[span, span][steps, steps]
        shape, signs = choose_shape(feature.shape_rule(options), term.coefficients[steps], step_covariance)
        term.signs[steps] = signs
        shapes.append(shape)
    return shapes
