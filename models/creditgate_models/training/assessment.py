"""Describing a model that was made elsewhere, as training describes its own."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np

from creditgate_models.common.arguments import as_instance, refuse
from creditgate_models.common.arrays import Ints
from creditgate_models.common.errors import InputError
from creditgate_models.common.records import Notice
from creditgate_models.data.columns import as_columns, find_column, raw_columns
from creditgate_models.data.loans import Loans, read_weights, weight_warnings
from creditgate_models.data.target import read_outcomes, require_both_outcomes
from creditgate_models.fitting.data_checks.ingredients import inherited_leak_finding
from creditgate_models.fitting.options import FeatureOptions, FitOptions
from creditgate_models.fitting.screening import check_loans
from creditgate_models.metrics import Curve
from creditgate_models.scoring.bin_tables import feature_tables, lattice_of, pair_tables
from creditgate_models.scoring.features import NumericFeature
from creditgate_models.scoring.model import Model, derivation_of
from creditgate_models.scoring.scorer import Scorer
from creditgate_models.training.report import (
    ModelReport,
    Performance,
    clipping_warnings,
    performance_warnings,
    required_inputs,
)
from creditgate_models.training.table_checks import table_warnings
from creditgate_models.training.trainer import Assessed
from creditgate_models.training.validation import HeldOut

# How to screen an input of each type. A date has none, so that its mere presence is checked for a leak.
_FEATURE_TYPES: dict[str, Literal["numeric", "categorical"] | None] = {
    "number": "numeric",
    "text": "categorical",
    "boolean": "categorical",
    "date": None,
}


def assess(
    model: Model,
    frame: Any = None,
    target: str | None = None,
    default_value: object = None,
    *,
    weights: str | None = None,
    weights_are_counts: bool = False,
    options: FitOptions | None = None,
) -> Assessed:
    """Describe and check a finished model's tables, and measure it on loans with outcomes if there are any.

    Parameters
    ----------
    model : Model
        A model that was made elsewhere.
    frame : table, optional
        The loans to measure it on. It is read only if `target` is given.
    target : str, optional
        The column that says whether a loan defaulted. Rows where it is missing are left out.
    default_value : value or list of values, optional
        The target's value, or values, that mean default. Needed unless it is 0/1, true/false or good/bad.
    weights : str, optional
        The column that says how many loans each row stands for. Rows with a weight of 0 are left out.
    weights_are_counts : bool, default False
        True if each row is a count of identical loans. False if the rows are a weighted sample, so that the intervals
        allow for the weighting.
    options : FitOptions, optional
        The settings of the model that this one was made from. What they fix or allow gets no warning.

    Returns
    -------
    Assessed
        The model with its report. The same loans stand for both training and validation. Without a `target`, the
        report has no metrics and the curves are empty. The warnings include the faults in the tables, and any
        feature that seems to leak the outcome.

    Raises
    ------
    InputError
        If the loans cannot be read, or lack defaults or good loans.
    """
    scorer = Scorer(model)
    if options is not None:
        as_instance(options, "options", FitOptions)
    if weights_are_counts and weights is None:
        refuse("weights_are_counts", "needs weights.")
    if weights is not None and target is None:
        refuse("weights", "needs loans with a target.")

    bins: list[Ints]
    if target is None:
        bins = [np.zeros(0, dtype=np.int16) for _ in model.features]
        loans = Loans(columns={}, defaulted=np.zeros(0), weights=np.zeros(0))
    else:
        bins, _ = scorer.locate(frame)
        loans = _read_loans(model, frame, target, default_value, weights)

    rows = np.flatnonzero(~np.isnan(loans.defaulted) & (loans.weights > 0))
    bins = [feature_bins[rows] for feature_bins in bins]
    if len(rows) < len(loans):
        loans = loans[rows]
    held_out = HeldOut(
        rows=rows,
        folds=np.zeros(len(rows), dtype=np.int16),
        defaulted=loans.defaulted,
        weights=loans.weights,
        pds=scorer.pds(bins, len(rows)),
    )
    curve = Curve.of(held_out.pds, loans.defaulted, loans.weights, counts=weights_are_counts)

    if target is None:
        metrics = None
        message = "The model was imported without loans, so nothing about it has been measured."
        warnings = [Notice(code="not_validated", message=message)]
    else:
        require_both_outcomes(loans.defaulted, "the data")
        metrics = Performance(train=curve.metrics(), validation=curve.metrics())
        warnings = _measured_warnings(model, loans, curve, metrics, are_counts=weights_are_counts)

    features = feature_tables(scorer, loans, bins)
    pairs = pair_tables(model, loans, bins)
    report = ModelReport(
        kind=model.kind,
        base_points=model.base_points,
        features=features,
        derived=model.derived,
        inputs=required_inputs(model),
        pairs=pairs,
        lattice=lattice_of(model),
        coefficients=None,
        left_out=(),
        folds=0,
        metrics=metrics,
        converged=True,
        warnings=(*warnings, *table_warnings(model, features, pairs, loans, options)),
    )
    return Assessed(model=model, report=report, held_out=held_out, curve=curve, fitted_curve=curve)


def _read_loans(model: Model, frame: Any, target: str, default_value: object, weights: str | None) -> Loans:
    """Read every row's features, what they are made from, its outcome and its weight. An unknown outcome is NaN."""
    outcomes = read_outcomes(as_columns(frame, [target])[target], default_value)
    row_weights = np.ones(len(outcomes))
    if weights is not None:
        table = raw_columns(frame)
        weight_column = find_column(list(table), as_instance(weights, "weights", str), "weights")
        if weight_column == find_column(list(table), target, "target"):
            raise InputError("conflicting_columns", "The target cannot also weight the rows.", "weights")
        row_weights = read_weights(as_columns(frame, [target, weight_column])[weight_column], weights, "weights")
    return Loans(Scorer(model).feature_columns(frame), outcomes, row_weights)


def _measured_warnings(
    model: Model, loans: Loans, curve: Curve, metrics: Performance, *, are_counts: bool
) -> list[Notice]:
    message = "The model was imported. If it was fitted to these same loans, its figures here are flattering."
    warnings = [Notice(code="imported", message=message), *_leak_warnings(model, loans)]
    if model.kind == "isotonic":
        warnings += clipping_warnings(model, curve)
    if not are_counts:
        warnings += weight_warnings(loans.weights, loans.defaulted)
    # A sampling weight adds no evidence, so a weighted row is one default unless it counts loans.
    defaults = loans.bads.sum() if are_counts else loans.defaulted.sum()
    return [*warnings, *performance_warnings(metrics, defaults)]


def _leak_warnings(model: Model, loans: Loans) -> list[Notice]:
    """Screen each feature as training would, reading its column as the model does. Even a certain leak only warns."""
    warnings = []
    for feature in model.features:
        codes = (*feature.special_values, *feature.unseen_special_values) if isinstance(feature, NumericFeature) else ()
        options = FeatureOptions(type=feature.type, keep=True)
        warnings += _screened(loans, feature.name, options, codes, feature.missing_values)
    return warnings + _inherited_leak_warnings(model, loans, warnings)


def _inherited_leak_warnings(model: Model, loans: Loans, known: Sequence[Notice]) -> list[Notice]:
    """Warn of each derived feature that is made from a likely leak, unless it has a warning of its own."""
    derivation = derivation_of(model)
    leaks = set()
    for name in derivation.inputs_of(model.derived_feature_names):
        entry = derivation.inputs[name]
        options = FeatureOptions(type=_FEATURE_TYPES[entry.type], keep=True)
        notices = _screened(loans, name, options, entry.special_values, entry.missing_values)
        leaks |= {notice.feature for notice in notices if notice.code == "likely_leak"}

    said = {notice.feature for notice in known if notice.code == "likely_leak"}
    warnings = []
    for name in model.derived_feature_names:
        suspect = [ingredient for ingredient in derivation.inputs_of([name]) if ingredient in leaks]
        if suspect and name not in said:
            warnings.append(inherited_leak_finding(name, suspect).notice)
    return warnings


def _screened(
    loans: Loans, name: str, own: FeatureOptions, codes: Sequence[float | str], missing_values: Sequence[str]
) -> list[Notice]:
    """Give the warnings that screening has about one column."""
    # A model may have more codes than a fit's settings admit, so these are set without validation.
    options = FitOptions(features={name: own})
    options = options.model_copy(update={"special_values": codes, "missing_values": missing_values})
    findings = check_loans(loans.only([name]), options).findings
    return [finding.notice for finding in findings if finding.action == "warned"]
