"""The classic model: coarse bins, their weights of evidence, and a logistic regression on those.

Weight of evidence (WoE) rises with safety, and the regression predicts default. So a sound coefficient is
negative, and a positive one turns the feature's shape around.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from creditgate_models.common.arrays import Floats
from creditgate_models.common.records import Notice
from creditgate_models.data.loans import Loans
from creditgate_models.fitting.binning import Binned
from creditgate_models.fitting.coarse_binning import coarse_bins
from creditgate_models.fitting.options import FitOptions
from creditgate_models.fitting.result import Coefficient, Fit
from creditgate_models.fitting.thin_bins import believed_defaults, can_rank, thin_bin_notices, without_thin_bins
from creditgate_models.scoring.features import Feature, NumericFeature, Shape
from creditgate_models.scoring.model import Model, Scaling, Table
from creditgate_models.scoring.scorer import Scorer
from creditgate_models.scoring.weight_of_evidence import weight_of_evidence

INTERVALS = 10
"""The most intervals or groups of categories per feature, unless `max_bins` is set."""

HIGH_VIF = 10.0
"""A variance inflation factor above this gets a warning: the other features then explain 90% of this one's WoE."""

# Where the classes are separated, each coefficient gets a normal prior with a standard deviation of 2.5.
_SEPARATION_RIDGE = 1 / 2.5**2
# Without a ridge, a fit that needs more iterations or a larger coefficient than these is taken to be separated.
_MAX_ITERATIONS = 20
_MAX_COEFFICIENT = 30
_MAX_ITERATIONS_WITH_RIDGE = 50
_STEP_TOLERANCE = 1e-9

_CONSTANT_VARIANCE = 1e-14  # A WoE with less variance than this is constant, but for rounding error.
_COLLINEAR_SHARE = 1e-9  # Likewise, if the features before it leave no more than this share of its variance.
_LEAST_INFORMATION = 1e-8  # Keeps the standard error finite for a feature in which the loans do not differ.
_STORED_DECIMALS = 10  # Of log-odds.

_OPPOSITE_SHAPE: dict[Shape, Shape] = {"rising": "falling", "falling": "rising", "peak": "valley", "valley": "peak"}


class Regression(NamedTuple):
    """A fitted logistic regression."""

    coefficients: Floats
    """One for each column of the design, in log-odds per unit. The intercept comes first."""
    information: Floats
    """The Fisher information, plus any ridge. Its inverse is the coefficients' covariance."""
    log_likelihood: float
    """At the coefficients, less any ridge penalty."""
    converged: bool
    """Whether a finite maximum was reached."""


def fit_logistic(loans: Loans, options: FitOptions) -> Fit:
    """Fit a logistic regression on the weights of evidence of coarse bins.

    Parameters
    ----------
    loans : Loans
        The training sample, with only the features to use.
    options : FitOptions
        The settings. `selection` is not read here.

    Returns
    -------
    Fit
        The model and its coefficients. A feature is left out if it repeats others exactly, or if it would run
        against its declared shape.
    """
    candidates = [coarse_bins(loans, name, options, options.max_bins or INTERVALS) for name in loans.columns]
    usable = [without_thin_bins(feature) for feature in candidates if can_rank(feature)]
    features, left_out = _drop_collinear(usable, loans)
    while True:
        design = woe_design(features, len(loans))
        regression = regress(design, loans)
        is_separated = not regression.converged
        if is_separated:
            regression = regress(design, loans, ridge=_SEPARATION_RIDGE)
        worst = _most_against_shape(features, regression, options)
        if worst is None:
            break
        name = features.pop(worst).name
        message = f"Beside the other features, {name!r} would run against its declared shape."
        left_out.append(Notice(code="against_shape", message=message, feature=name))

    model = _build_model(features, regression, options.scaling)
    coefficients = _coefficient_table(features, design, loans, regression)
    warnings = _warnings(features, coefficients, options, is_separated=is_separated)
    return Fit(
        model=model,
        converged=regression.converged,
        coefficients=coefficients,
        left_out=tuple(left_out),
        warnings=(*warnings, *thin_bin_notices(model, candidates)),
    )


def with_errors_from(result: Fit, loans: Loans) -> Fit:
    """Give the coefficients the standard errors that some of the fitted rows alone support.

    Parameters
    ----------
    result : Fit
        A fit of any kind. One without coefficients is returned as it is.
    loans : Loans
        The rows that count as evidence.

    Returns
    -------
    Fit
        The same model and estimates, with new standard errors, z-values and p-values.
    """
    if result.coefficients is None:
        return result
    scorer = Scorer(result.model)
    bins = [feature.locate(loans.columns[feature.name]) for feature in result.model.features]
    design = np.ones((len(loans), len(bins) + 1), order="F")
    for column, (values, feature_bins) in enumerate(zip(scorer.unfolded, bins, strict=True), start=1):
        design[:, column] = values[feature_bins] / (result.coefficients[column].estimate or 1)
    pds = scorer.pds(bins, len(loans))
    information = (design.T * (loans.weights * pds * (1 - pds))) @ design
    eigenvalues, eigenvectors = np.linalg.eigh(information)
    standard_errors = np.sqrt(eigenvectors**2 @ (1 / eigenvalues.clip(min=_LEAST_INFORMATION)))
    lines = []
    for line, standard_error in zip(result.coefficients, standard_errors.tolist(), strict=True):
        z = line.estimate / standard_error
        figures = {"standard_error": standard_error, "z": z, "p_value": float(2 * special.ndtr(-abs(z)))}
        lines.append(line.model_copy(update=figures))
    return result.model_copy(update={"coefficients": tuple(lines)})


def woe_design(features: list[Binned], rows: int) -> Floats:
    """Build the design matrix of a regression on weights of evidence.

    Parameters
    ----------
    features : list of Binned
        The binned features.
    rows : int
        The number of training rows.

    Returns
    -------
    ndarray
        Rows by columns: first a column of ones, and then each feature's weight of evidence. A row whose value counts
        as unseen has the feature's average, as it will when it is scored.
    """
    design = np.ones((rows, len(features) + 1), order="F")
    for column, feature in enumerate(features, start=1):
        woe = _woe(feature)
        design[:, column] = np.append(woe, np.average(woe, weights=feature.counts))[feature.bins]
    return design


def regress(design: Floats, loans: Loans, ridge: float = 0.0, start: Floats | None = None) -> Regression:
    """Fit a weighted logistic regression by Newton's method.

    Parameters
    ----------
    design : ndarray
        Rows by columns. The first column must be all ones.
    loans : Loans
        The outcomes and weights.
    ridge : float
        The precision of a normal prior on each coefficient but the intercept. Separated classes need one.
    start : ndarray, optional
        The coefficients to start from. By default, those that give every row the book's default rate.

    Returns
    -------
    Regression
        The fit. Without a ridge, it does not converge if the classes are separated.
    """
    feature_count = design.shape[1] - 1
    penalty = np.diag(np.append(0.0, np.full(feature_count, ridge)))
    if start is None:
        start = np.append(special.logit(loans.default_rate), np.zeros(feature_count))

    def penalised_log_likelihood(coefficients: Floats) -> float:
        log_odds = design @ coefficients
        by_row = loans.defaulted * log_odds - np.logaddexp(0, log_odds)
        return float(loans.weights @ by_row - coefficients @ penalty @ coefficients / 2)

    coefficients = start
    log_likelihood = penalised_log_likelihood(coefficients)
    for _ in range(_MAX_ITERATIONS_WITH_RIDGE if ridge else _MAX_ITERATIONS):
        pds = special.expit(design @ coefficients)
        row_slopes = loans.weights * (loans.defaulted - pds)
        row_curvatures = loans.weights * pds * (1 - pds)
        information = (design.T * row_curvatures) @ design + penalty
        slope = design.T @ row_slopes - penalty @ coefficients
        step = np.linalg.lstsq(information, slope, rcond=1e-15)[0]  # Separation makes the matrix nearly singular.
        if np.abs(step).max() < _STEP_TOLERANCE:
            is_finite = bool(np.abs(coefficients).max() < _MAX_COEFFICIENT)
            return Regression(coefficients + step, information, log_likelihood, converged=is_finite)

        # Halve the step until it does no harm beyond rounding error.
        lowest_acceptable = log_likelihood - 1e-12 * abs(log_likelihood)
        log_likelihood = penalised_log_likelihood(coefficients + step)
        while log_likelihood < lowest_acceptable:
            step /= 2
            log_likelihood = penalised_log_likelihood(coefficients + step)
        coefficients = coefficients + step
    return Regression(coefficients, information, log_likelihood, converged=False)


def _woe(feature: Binned) -> Floats:
    return weight_of_evidence(feature.counts, believed_defaults(feature))


def _woe_covariance(design: Floats, loans: Loans) -> Floats:
    """Compute the covariance of the features' weights of evidence over the loans."""
    woes = design[:, 1:]
    centred = woes - np.average(woes, axis=0, weights=loans.weights)
    covariance: Floats = (centred.T * loans.weights) @ centred / loans.weights.sum()
    return covariance


def _drop_collinear(features: list[Binned], loans: Loans) -> tuple[list[Binned], list[Notice]]:
    """Leave out each feature whose weight of evidence is constant, or follows exactly from those before it."""
    # The covariance that the features kept so far do not explain.
    unexplained = _woe_covariance(woe_design(features, len(loans)), loans)
    variances = unexplained.diagonal().copy()
    kept = []
    left_out = []
    for position, feature in enumerate(features):
        if variances[position] < _CONSTANT_VARIANCE:
            continue
        new_variance = unexplained[position, position]
        if new_variance > _COLLINEAR_SHARE * variances[position]:
            kept.append(feature)
            unexplained = unexplained - np.outer(unexplained[position], unexplained[position]) / new_variance
        else:
            message = f"{feature.name!r} repeats what other features say."
            left_out.append(Notice(code="collinear", message=message, feature=feature.name))
    return kept, left_out


def _most_against_shape(features: list[Binned], regression: Regression, options: FitOptions) -> int | None:
    """Find the position of the feature that runs most against its declared shape or its order, if any does."""
    coefficients = regression.coefficients[1:]
    against = []
    for position, feature in enumerate(features):
        feature_options = options.of(feature.name)
        is_declared = feature_options.shape in _OPPOSITE_SHAPE or feature_options.order or feature.own_shape_rule
        if is_declared and coefficients[position] > 0:
            against.append(position)
    return max(against, key=lambda position: coefficients[position], default=None)


def _build_model(features: list[Binned], regression: Regression, scaling: Scaling) -> Model:
    """Store each feature as a table of its coefficient times its weights of evidence."""
    intercept, *coefficients = regression.coefficients
    stored_features = []
    tables = []
    for binned, coefficient in zip(features, coefficients, strict=True):
        stored_features.append(_with_fitted_shape(binned.feature, coefficient))
        values = (coefficient * _woe(binned)).round(_STORED_DECIMALS)
        tables.append(Table(features=(binned.name,), values=tuple(values.tolist())))
    return Model(
        kind="logistic",
        link="logit",
        intercept=round(float(intercept), _STORED_DECIMALS),
        features=tuple(stored_features),
        tables=tuple(tables),
        scaling=scaling,
    )


def _with_fitted_shape(feature: Feature, coefficient: float) -> Feature:
    """State the shape that a feature has in the model, which a positive coefficient turns around."""
    if isinstance(feature, NumericFeature) and coefficient > 0:
        return feature.model_copy(update={"shape": _OPPOSITE_SHAPE.get(feature.shape, "free")})
    return feature


def _coefficient_table(
    features: list[Binned],
    design: Floats,
    loans: Loans,
    regression: Regression,
) -> tuple[Coefficient, ...]:
    standard_errors = np.sqrt(np.linalg.inv(regression.information).diagonal())
    covariance = _woe_covariance(design, loans)
    feature_vifs = np.linalg.inv(covariance).diagonal() * covariance.diagonal()
    # The intercept comes first, and has neither a name nor a VIF.
    names = [None, *(feature.name for feature in features)]
    vifs = [None, *feature_vifs]
    lines = []
    for name, estimate, standard_error, vif in zip(names, regression.coefficients, standard_errors, vifs, strict=True):
        z = estimate / standard_error
        line = Coefficient(
            feature=name,
            estimate=estimate,
            standard_error=standard_error,
            z=z,
            p_value=2 * special.ndtr(-abs(z)),
            vif=vif,
            expected_sign=None if name is None else bool(estimate < 0),
        )
        lines.append(line)
    return tuple(lines)


def _warnings(
    features: list[Binned],
    coefficients: tuple[Coefficient, ...],
    options: FitOptions,
    *,
    is_separated: bool,
) -> tuple[Notice, ...]:
    warnings = []
    if is_separated:
        message = (
            "Some bins separate defaults from good loans completely, so the likelihood has no maximum. "
            "A mild ridge keeps the coefficients finite; do not rely on their standard errors."
        )
        warnings.append(Notice(code="separation", message=message))
    for feature, line in zip(features, coefficients[1:], strict=True):
        name = feature.name
        if not line.expected_sign:
            message = f"Beside the other features, {name!r} works against its own default rates. Consider excluding it."
            warnings.append(Notice(code="wrong_sign", message=message, feature=name))
        if line.vif is not None and line.vif > HIGH_VIF:
            message = f"{name!r} has a variance inflation factor of {line.vif:.1f}: other features say nearly the same."
            warnings.append(Notice(code="high_vif", message=message, feature=name))
        fixed_edges = options.of(name).edges
        if fixed_edges is not None and feature.step_count < len(fixed_edges):
            message = (
                f"Some fixed edges of {name!r} were removed, because their default rates break its declared shape."
            )
            warnings.append(Notice(code="edges_merged", message=message, feature=name))
    return tuple(warnings)
