"""A whole training run: read the sample, screen it, fit, validate on unseen loans, and report."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from joblib import Parallel, delayed
from threadpoolctl import threadpool_limits

from creditgate_models.arguments import as_instance, refuse
from creditgate_models.base import Floats, InputError, Ints, Mask, Notice, Progress, counted, no_progress
from creditgate_models.bin_tables import feature_tables, lattice_of, pair_tables
from creditgate_models.columns import Column, as_columns, as_labels, raw_columns
from creditgate_models.fitting.binning import pin_types
from creditgate_models.fitting.fit import FITTERS, fit
from creditgate_models.fitting.result import Fit
from creditgate_models.fitting.screening import overlap_warnings, screen
from creditgate_models.fitting.selection import select
from creditgate_models.loans import (
    Loans,
    census,
    default_value_warnings,
    read_outcomes,
    read_weights,
    require_both_outcomes,
    value_counts,
    weight_warnings,
)
from creditgate_models.metrics import Curve
from creditgate_models.model import Model
from creditgate_models.options import FitOptions, Selection
from creditgate_models.report import (
    ModelReport,
    Performance,
    Ranking,
    TrainingReport,
    missing_value_warnings,
    performance_warnings,
    reversal_warnings,
)
from creditgate_models.scorer import Scorer
from creditgate_models.settings import TrainingSettings
from creditgate_models.splits import ALWAYS_TRAIN, fold_count, spread_counts, stratified_folds, time_folds
from creditgate_models.unused_settings import unused_in_fit, unused_in_ranking, unused_in_sample, unused_in_validation
from creditgate_models.values import category_key


@dataclass(frozen=True)
class HeldOut:
    """PDs for loans that the fit behind them did not see."""

    rows: Ints
    """Positions in the validated data, from 0."""
    folds: Ints
    defaulted: Floats
    weights: Floats
    pds: Floats

    def auc(self) -> float | None:
        """Over the pairs of loans that share a fold.

        Holding out a bin's defaults lowers its PD in that fold, so ranking across folds would break
        the bin's ties against the outcome, and understate a coarse model.
        """
        curves = [
            Curve.of(self.pds[at], self.defaulted[at], self.weights[at])
            for at in (self.folds == fold for fold in np.unique(self.folds))
        ]
        pairs = [curve.goods.sum() * curve.bads.sum() for curve in curves]
        return float(np.average([curve.auc() or 0 for curve in curves], weights=pairs)) if any(pairs) else None


@dataclass(frozen=True)
class Assessed:
    model: Model
    report: ModelReport
    held_out: HeldOut
    curve: Curve
    """The held-out PDs, ready for choosing thresholds."""
    fitted_curve: Curve
    """The model's own PDs for its training rows."""


@dataclass(frozen=True)
class Trained(Assessed):
    report: TrainingReport


@dataclass(frozen=True)
class Sample:
    """The usable rows of a frame."""

    loans: Loans
    rows: Ints
    split_by: Column | None
    warnings: list[Notice]


def train(
    frame: Any, settings: TrainingSettings, *, test_frame: Any = None, progress: Progress = no_progress
) -> Trained:
    """Train and validate a model. Equal inputs give an equal model.

    Binning, tuning and shapes are redone inside each fold. Folds run through joblib, so
    `joblib.parallel_config` decides where.

    Parameters
    ----------
    frame : table
        A pandas or polars data frame, a mapping of columns, a structured array or a list of records.
    settings : TrainingSettings
        Any that cannot act on this model is named in the report's warnings, as `unused_setting`.
    test_frame : table, optional
        The loans to validate on, for the validation method `dataset`.
    progress : callable, optional
        Receives the share of the work that is done, and the name of the stage.

    Raises
    ------
    InputError
        If an argument cannot be used. Its `field` names the argument, the setting or the column.

    Examples
    --------
    >>> from creditgate_models.synthetic import mortgage_book
    >>> trained = train(mortgage_book(4000), TrainingSettings(target="defaulted", kind="logistic"))
    >>> trained.report.metrics.validation.gini < trained.report.metrics.train.gini
    True
    """
    _check_arguments(settings, progress)
    if test_frame is not None:
        test_frame = raw_columns(test_frame, "test_frame")
    if (test_frame is None) == (settings.validation.method == "dataset"):
        raise InputError(
            "invalid_validation", "A second dataset goes with the validation method dataset.", "validation"
        )
    progress(0.0, "Screening features")
    settings, sample = prepare(frame, settings)
    loans, left_out, doubts = screen(sample.loans, settings)
    if test_frame is None:
        result, held_out = _cross_validate(loans, sample, settings, progress)
    else:
        progress(0.1, "Fitting")
        result = fit(loans, settings)
        held_out = _test(result.model, test_frame, settings)
        doubts += overlap_warnings(loans.only([f.name for f in result.model.features]), test_frame)
    progress(0.95, "Reporting")
    scorer = Scorer(result.model)
    bins = [feature.locate(loans.columns[feature.name]) for feature in result.model.features]
    counts = settings.weights_are_counts
    curve = Curve.of(held_out.pds, held_out.defaulted, held_out.weights, counts=counts)
    fitted = Curve.of(scorer.pds(bins, len(loans)), loans.defaulted, loans.weights, counts=counts)
    metrics = Performance(train=fitted.metrics(), validation=curve.metrics(held_out.auc()))
    serious = [notice for notice in left_out if notice.code != "constant"]
    defaults = loans.bads.sum() if counts else loans.defaulted.sum()
    features = feature_tables(scorer, loans, bins)
    doubts += reversal_warnings(features) if settings.kind == "scorecard" else []
    doubts += missing_value_warnings(features, result.model.scaling)
    if settings.kind == "isotonic" and (
        at_top := (fitted.goods + fitted.bads)[fitted.pds >= result.model.pd_range[1]].sum()
    ):
        message = (
            f"The fit reaches 1 for {at_top:.0f} training loans, so their PD is clipped and too sure. "
            "A scorecard suits so risky a book better."
        )
        doubts.append(Notice(code="clipped_pds", message=message))
    folds = len(np.unique(held_out.folds))
    doubts += unused_in_sample(settings, sample.loans.columns)
    doubts += unused_in_fit(settings, loans, scorer.names, result.picked)
    doubts += unused_in_validation(settings, folds)
    report = TrainingReport(
        kind=result.model.kind,
        base_points=result.model.base_points,
        features=features,
        pairs=pair_tables(result.model, loans, bins),
        coefficients=result.coefficients,
        lattice=lattice_of(result.model),
        selection=result.selection,
        left_out=(*left_out, *result.left_out),
        folds=folds,
        metrics=metrics,
        converged=result.converged,
        warnings=(*serious, *doubts, *sample.warnings, *result.warnings, *performance_warnings(metrics, defaults)),
    )
    return Trained(result.model, report, held_out, curve, fitted)


def rank_features(frame: Any, settings: TrainingSettings, *, progress: Progress = no_progress) -> Ranking:
    """The selection that `train` would make, on its own. Without one in the settings, stepwise.

    Parameters
    ----------
    frame, settings, progress
        As for `train`. Of the validation, only the method `group` counts. The warnings name each
        setting that a ranking has no use for.
    """
    _check_arguments(settings, progress)
    progress(0.0, "Screening features")
    settings, sample = prepare(frame, settings)
    loans, left_out, doubts = screen(sample.loans, settings)
    selection, options = settings.selection or Selection(), pin_types(loans, settings)
    with threadpool_limits(limits=1):
        selected, steps = select(loans, options, selection, FITTERS[settings.kind], describe=True, progress=progress)
    doubts += unused_in_sample(settings, sample.loans.columns)
    doubts += unused_in_fit(settings, loans, selected, len(selected))
    doubts += unused_in_ranking(settings)
    warnings = (*left_out, *doubts, *sample.warnings)
    return Ranking(kind=settings.kind, selection=selection, selected=tuple(selected), steps=steps, warnings=warnings)


def _check_arguments(settings: object, progress: object) -> None:
    as_instance(settings, "settings", TrainingSettings)
    if not callable(progress):
        refuse("progress", "must be a function of the share that is done and the stage's name.")


def prepare(frame: Any, settings: TrainingSettings) -> tuple[TrainingSettings, Sample]:
    columns = as_columns(frame)
    settings = settings.resolved(list(columns))
    sample = read_sample(columns, settings)
    require_both_outcomes(sample.loans.defaulted, "the data")
    return settings, sample


def read_sample(columns: dict[str, Column], settings: TrainingSettings) -> Sample:
    """Keep the rows that have an outcome and a weight, under resolved settings."""
    target, weight = columns[settings.target], settings.weight_column
    defaulted = read_outcomes(target, settings.default_value)
    weights = np.ones(len(defaulted)) if weight is None else read_weights(columns[weight], weight)
    rows = np.flatnonzero(~np.isnan(defaulted) & (weights > 0))
    loans = Loans({name: columns[name] for name in settings.candidates(list(columns))}, defaulted, weights)
    warnings = []
    if unknown := int(np.isnan(defaulted).sum()):
        message = f"Left out for want of an outcome: {counted(unknown, 'row')}."
        warnings.append(Notice(code="missing_target", message=message))
    good = value_counts(as_labels(target)[defaulted == 0])
    if len({category_key(label) for label in good}) > 1:
        message = f"Several values count as no default: {census(good)}. Remove loans whose outcome is still open."
        warnings.append(Notice(code="several_good_values", message=message))
    warnings += default_value_warnings(settings.default_value, as_labels(target).values)
    if not settings.weights_are_counts:
        warnings += weight_warnings(weights[rows], defaulted[rows])
    split_by = None if settings.validation.column is None else columns[settings.validation.column][rows]
    loans = loans if len(rows) == len(loans) else loans[rows]
    return Sample(
        replace(loans, groups=split_by) if settings.validation.method == "group" else loans, rows, split_by, warnings
    )


def _cross_validate(
    loans: Loans, sample: Sample, settings: TrainingSettings, progress: Progress
) -> tuple[Fit, HeldOut]:
    validation, parts, rows = settings.validation, loans, sample.rows
    if validation.method == "time" and sample.split_by is not None:
        folds = time_folds(sample.split_by, validation)
    elif validation.method == "out_of_fold" and settings.weights_are_counts:
        source, weights, folds = spread_counts(loans, fold_count(validation, loans), settings.seed)
        parts, rows = Loans(loans[source].columns, loans.defaulted[source], weights), rows[source]
    else:
        folds = stratified_folds(loans.defaulted, fold_count(validation, loans), settings.seed, sample.split_by)
    tested = folds != ALWAYS_TRAIN
    masks = [folds == fold for fold in np.unique(folds[tested])]
    for mask in masks:
        require_both_outcomes(parts.defaulted[~mask], "the training side of a split", "validation")
    progress(0.05, "Fitting")
    options = pin_types(loans, settings)
    tasks = [delayed(fit)(loans, options), *(delayed(_predict_fold)(parts, mask, options) for mask in masks)]
    results = Parallel(return_as="generator")(tasks)
    result, pds = next(results), np.zeros(len(parts))
    for done, mask in enumerate(masks, 1):
        progress(0.05 + 0.9 * done / len(tasks), f"Validating, fold {done} of {len(masks)}")
        pds[mask] = next(results)
    next(results, None)  # Lets joblib finish.
    return result, HeldOut(rows[tested], folds[tested], parts.defaulted[tested], parts.weights[tested], pds[tested])


def _predict_fold(loans: Loans, held_out: Mask, options: FitOptions) -> Floats:
    return Scorer(fit(loans[~held_out], options, describe=False).model).predict(loans[held_out].columns)


def _test(model: Model, frame: Any, settings: TrainingSettings) -> HeldOut:
    columns = as_columns(frame, [settings.target, *filter(None, [settings.weight_column])], "test_frame")
    sample = read_sample(columns, settings)
    if not len(sample.rows):
        raise InputError("empty_split", "The validation dataset has no row with an outcome.", "validation")
    scorer = Scorer(model)
    bins, rows = scorer.locate(frame, "test_frame")
    if rows != len(columns[settings.target]):
        refuse("test_frame", "needs columns of one length, but its target and its features differ.")
    pds = scorer.pds(bins, rows)[sample.rows]
    return HeldOut(sample.rows, np.zeros(len(pds), dtype=np.int16), sample.loans.defaulted, sample.loans.weights, pds)
