"""A whole training run: read the sample, screen it, fit, validate on unseen loans, and report."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from creditgate_models.common.arguments import as_instance, refuse
from creditgate_models.common.errors import InputError
from creditgate_models.common.progress import Progress, no_progress
from creditgate_models.common.records import Notice
from creditgate_models.data.columns import as_columns, raw_columns
from creditgate_models.data.loans import Loans
from creditgate_models.fitting.binning import fix_feature_types
from creditgate_models.fitting.derived_columns import Derived
from creditgate_models.fitting.fit import FITTERS
from creditgate_models.fitting.options import Selection
from creditgate_models.fitting.result import Fit
from creditgate_models.fitting.screening import Context, overlap_warnings
from creditgate_models.fitting.selection import select
from creditgate_models.metrics import Curve
from creditgate_models.scoring.bin_tables import feature_tables, lattice_of, pair_tables
from creditgate_models.scoring.model import Model
from creditgate_models.scoring.scorer import Scorer
from creditgate_models.training.assumed import fit_assuming
from creditgate_models.training.declined_records import Applicants
from creditgate_models.training.declined_sample import DeclinedSample, read_declined
from creditgate_models.training.declined_summary import DeclinedSummary, summarise_declined
from creditgate_models.training.report import (
    ModelReport,
    Performance,
    Ranking,
    TrainingReport,
    clipping_warnings,
    performance_warnings,
    required_inputs,
)
from creditgate_models.training.sample import Sample, check_sample, missing_outcome_warnings, prepare
from creditgate_models.training.settings import TrainingSettings
from creditgate_models.training.table_checks import table_warnings
from creditgate_models.training.unused_settings import (
    unused_in_fit,
    unused_in_ranking,
    unused_in_sample,
    unused_in_validation,
    unused_wordings,
)
from creditgate_models.training.validation import HeldOut, assumption_for, cross_validate, validate_on_dataset

# For reporting progress: the share of a run that is done when each stage begins.
_PROGRESS_BEFORE_SINGLE_FIT = 0.1
_PROGRESS_BEFORE_SENSITIVITY = 0.93
_PROGRESS_BEFORE_REPORT = 0.95


@dataclass(frozen=True)
class Assessed:
    """A model with its report, and the PDs that the report's figures come from.

    Examples
    --------
    >>> from creditgate_models import TrainingSettings, train
    >>> from creditgate_models.synthetic import mortgage_book
    >>> settings = TrainingSettings(target="defaulted", kind="logistic", include=["bureau_grade", "loan_to_value"])
    >>> trained = train(mortgage_book(10_000), settings)
    >>> trained.model.kind, len(trained.held_out.pds)
    ('logistic', 10000)
    """

    model: Model
    """The model, ready to score with, export or store."""
    report: ModelReport
    """Its tables, its performance and the warnings about it."""
    held_out: HeldOut
    """The PD of each held-out loan."""
    curve: Curve
    """The held-out loans summed by PD, ready for choosing thresholds."""
    fitted_curve: Curve
    """The training loans, summed by the PD that the model itself gives them."""


@dataclass(frozen=True)
class Trained(Assessed):
    """The result of `train`: the model, its report, and its PDs for held-out loans.

    Examples
    --------
    >>> from creditgate_models import Scorer, TrainingSettings, train
    >>> from creditgate_models.synthetic import mortgage_book
    >>> settings = TrainingSettings(target="defaulted", kind="logistic", include=["bureau_grade", "loan_to_value"])
    >>> trained = train(mortgage_book(10_000), settings)
    >>> applicant = {"bureau_grade": "D", "loan_to_value": 0.95}
    >>> round(Scorer(trained.model).score(applicant).pd, 3)
    0.041
    """

    report: TrainingReport
    """The model's tables, its performance and the warnings about it."""
    applicants: Applicants | None = None
    """All applicants, declined or not, by PD and by bin. None unless the settings have `declined`."""


@dataclass(frozen=True)
class _Screened:
    """A sample after screening, which takes out identifiers, dates and leaks of the outcome."""

    sample: Sample
    """The sample with all of its candidate features."""
    loans: Loans
    """The same loans, with only the features that passed."""
    left_out: list[Notice]
    """Why each other feature did not pass."""
    warnings: list[Notice]
    """The warnings about features that did, about the target and about the rows."""
    settings: TrainingSettings
    """The settings to fit with, in which the sentinels that were found are special values."""
    derived: Derived
    """The derived features, which are among the sample's columns."""
    declined: DeclinedSample | None = None
    """The applicants without an outcome, if the settings ask for them."""


def train(
    frame: Any,
    settings: TrainingSettings,
    *,
    test_frame: Any = None,
    declined_frame: Any = None,
    progress: Progress = no_progress,
) -> Trained:
    """Train a PD model on past loans, and validate it on loans that the fit did not see.

    Parameters
    ----------
    frame : table
        One row for each loan, with its features and its outcome. It may be a pandas or polars data frame, a mapping
        of columns, a structured array or a list of records.
    settings : TrainingSettings
        The target, the kind of model and how to validate it. A setting that cannot act on this model is named in the
        report's warnings, as `unused_setting`.
    test_frame : table, optional
        The loans to validate on, for the validation method `dataset`.
    declined_frame : table, optional
        Declined applications, none of which has an outcome, for the setting `declined`. It needs the candidate
        features, and any column of weights, groups or times. Those in `frame` are used too.
    progress : callable, optional
        Receives the share of the work that is done, from 0 to 1, and the name of the stage.

    Returns
    -------
    Trained
        The model, fitted to all usable rows of `frame`, with its report and its held-out PDs.

    Raises
    ------
    InputError
        If an argument cannot be used. Its `field` names the argument, the setting or the column.

    Notes
    -----
    Rows without an outcome are left out first, and any derived features are computed. Columns that look like
    identifiers, times or leaks of the outcome are left out too. Codes such as -999 become special values. Binning,
    selection, tuning and shapes are then redone inside each fold, so that the held-out figures measure the whole
    procedure.

    With `declined`, the checks and the validation still use real outcomes only. Outcomes that are assumed are made
    anew inside each fold.

    Equal inputs give an equal model. Folds run through joblib, so `joblib.parallel_config` decides where.

    Examples
    --------
    >>> from creditgate_models import TrainingSettings, train
    >>> from creditgate_models.synthetic import mortgage_book
    >>> settings = TrainingSettings(target="defaulted", kind="logistic", include=["bureau_grade", "loan_to_value"])
    >>> trained = train(mortgage_book(10_000), settings)
    >>> round(trained.report.metrics.validation.gini, 2)
    0.63
    """
    _check_arguments(settings, progress)
    if test_frame is not None:
        test_frame = raw_columns(test_frame, "test_frame")
    needs_test_frame = settings.validation.method == "dataset"
    has_test_frame = test_frame is not None
    if has_test_frame != needs_test_frame:
        message = "A second dataset goes with the validation method dataset."
        raise InputError("invalid_validation", message, "validation")
    _check_declined(settings, declined_frame)

    progress(0.0, "Screening features")
    settings, screened = _screen(frame, settings, declined_frame)
    loans, sample, declined = screened.loans, screened.sample, screened.declined

    if test_frame is None:
        result, held_out = cross_validate(loans, sample, screened.settings, progress, declined)
        result = screened.derived.added_to(result)
        validation_warnings = []
    else:
        progress(_PROGRESS_BEFORE_SINGLE_FIT, "Fitting")
        # The loans alone decide each feature's type.
        options = screened.settings if declined is None else fix_feature_types(loans, screened.settings)
        result = fit_assuming(loans, options, assumption_for(sample.rows, declined, settings))
        result = screened.derived.added_to(result)
        held_out = validate_on_dataset(result.model, test_frame, settings)
        scorer = Scorer(result.model)
        validation_warnings = overlap_warnings(loans.only(scorer.names), scorer.feature_columns(test_frame))

    summary = None
    if declined is not None:
        progress(_PROGRESS_BEFORE_SENSITIVITY, "Trying other odds factors")
        summary = summarise_declined(result.model, held_out, loans, sample, declined, screened.settings, test_frame)

    progress(_PROGRESS_BEFORE_REPORT, "Reporting")
    return _with_report(result, held_out, screened, settings, validation_warnings, summary)


def rank_features(frame: Any, settings: TrainingSettings, *, progress: Progress = no_progress) -> Ranking:
    """Rank the candidate features, and select among them as `train` would.

    Parameters
    ----------
    frame : table
        One row for each loan, as for `train`.
    settings : TrainingSettings
        As for `train`. Without a `selection`, the ranking is stepwise. Of the validation, only the method `group`
        counts. With `declined`, a column that the declined lack is left out. The warnings name each setting that a
        ranking has no use for.
    progress : callable, optional
        Receives the share of the work that is done, from 0 to 1, and the name of the stage.

    Returns
    -------
    Ranking
        The features in order, each with the Gini of a model that ends with it, and the names of those selected.

    Raises
    ------
    InputError
        If an argument cannot be used. Its `field` names the argument, the setting or the column.

    Notes
    -----
    Stepwise selection adds the feature that most improves a logistic regression on those before it. mRMR (minimum
    redundancy, maximum relevance) adds the one that says most about default and least about those before it.

    The best of the steps' held-out Ginis was picked for being best. Quote the validation Gini of `train` instead.

    References
    ----------
    Wong, J. J. (2025). *Mortgage Default Risk Modeling*. MSc thesis, TU Delft. Sections 3.2 and 4.4.

    Examples
    --------
    >>> from creditgate_models import Selection, TrainingSettings, rank_features
    >>> from creditgate_models.synthetic import mortgage_book
    >>> settings = TrainingSettings(target="defaulted", kind="logistic", selection=Selection(count=2))
    >>> rank_features(mortgage_book(10_000), settings).selected
    ('bureau_grade', 'loan_to_value')
    """
    _check_arguments(settings, progress)
    progress(0.0, "Screening features")
    settings, screened = _screen(frame, settings)
    sample = screened.sample

    selection = settings.selection or Selection()
    options = fix_feature_types(screened.loans, screened.settings)
    fitter = FITTERS[settings.kind]
    with threadpool_limits(limits=1):
        selected, steps = select(screened.loans, options, selection, fitter, describe=True, progress=progress)

    warnings = (
        *screened.left_out,
        *screened.warnings,
        *unused_in_sample(settings, sample.loans.columns),
        *unused_in_fit(settings, screened.loans, used=selected, picked=len(selected), derived=screened.derived),
        *unused_in_ranking(settings),
        *sample.warnings,
    )
    return Ranking(kind=settings.kind, selection=selection, selected=tuple(selected), steps=steps, warnings=warnings)


def _check_arguments(settings: object, progress: object) -> None:
    as_instance(settings, "settings", TrainingSettings)
    if not callable(progress):
        refuse("progress", "must be a function of the share that is done and the stage's name.")


def _check_declined(settings: TrainingSettings, declined_frame: Any) -> None:
    if settings.declined is None and declined_frame is not None:
        message = "A table of declined applications needs the setting declined, which says how to use them."
        raise InputError("invalid_request", message, "declined")
    if settings.declined is not None and not settings.declined.columns and declined_frame is None:
        message = "Name the column that marks the declined applications, or give them as a second table."
        raise InputError("invalid_request", message, "declined.column")


def _screen(frame: Any, settings: TrainingSettings, declined_frame: Any = None) -> tuple[TrainingSettings, _Screened]:
    """Read and check the sample. Also return the modeller's settings, with the columns spelt as in the data."""
    if settings.declined is None:
        return _screen_loans(frame, settings)
    return _screen_with_declined(frame, declined_frame, settings)


def _screen_loans(frame: Any, settings: TrainingSettings) -> tuple[TrainingSettings, _Screened]:
    """Read and check the rows that have an outcome."""
    settings, sample = prepare(frame, settings)
    screening = check_sample(sample, settings)
    screening.require_features()
    screened = _Screened(
        sample=replace(sample, context=Context()),  # That frees the columns which are no candidates.
        loans=screening.loans,
        left_out=screening.left_out,
        warnings=screening.warnings,
        settings=screening.applied_to(settings),
        derived=sample.context.derived,
    )
    return settings, screened


def _screen_with_declined(
    frame: Any, declined_frame: Any, settings: TrainingSettings
) -> tuple[TrainingSettings, _Screened]:
    """Check the loans with real outcomes as ever, and only then read the other applicants."""
    columns = as_columns(frame)
    settings, screened = _screen_loans(columns, settings)
    sample = screened.sample
    declined = read_declined(columns, declined_frame, sample, screened.loans, screened.settings, screened.derived)
    # The report accounts for the declined, so this warning is left with the accepted rows.
    warnings = missing_outcome_warnings(len(declined.pending))
    warnings += [notice for notice in sample.warnings if notice.code != "missing_target"]
    return settings, replace(
        screened,
        sample=replace(sample, warnings=warnings),
        loans=screened.loans.only(list(declined.unbooked.columns)),
        left_out=[*screened.left_out, *declined.left_out],
        declined=declined,
    )


def _with_report(
    result: Fit,
    held_out: HeldOut,
    screened: _Screened,
    settings: TrainingSettings,
    validation_warnings: Sequence[Notice],
    summary: DeclinedSummary | None,
) -> Trained:
    """Measure a fitted model, tabulate its bins, and gather the warnings of every step."""
    model = result.model
    loans = screened.loans
    scorer = Scorer(model)
    bins = [feature.locate(loans.columns[feature.name]) for feature in model.features]

    are_counts = settings.weights_are_counts
    if summary is None:
        held_out_curve = Curve.of(held_out.pds, held_out.defaulted, held_out.weights, counts=are_counts)
        fitted_pds = scorer.pds(bins, len(loans))
        fitted_curve = Curve.of(fitted_pds, loans.defaulted, loans.weights, counts=are_counts)
        metrics = Performance(train=fitted_curve.metrics(), validation=held_out_curve.metrics(held_out.auc()))
    else:
        held_out = summary.held_out
        held_out_curve = summary.curve
        fitted_curve = summary.fitted_curve
        metrics = summary.metrics

    # A sampling weight adds no evidence, so a weighted row is one default unless it counts loans.
    defaults = loans.bads.sum() if are_counts else loans.defaulted.sum()
    features = feature_tables(scorer, loans, bins)
    pairs = pair_tables(model, loans, bins)
    folds = len(np.unique(held_out.folds))
    serious_omissions = [notice for notice in screened.left_out if notice.code != "constant"]
    warnings = (
        *serious_omissions,
        *screened.warnings,
        *validation_warnings,
        *(summary.warnings if summary else ()),
        *table_warnings(model, features, pairs, loans, settings, known=result.warnings),
        *(clipping_warnings(model, fitted_curve) if model.kind == "isotonic" else ()),
        *unused_in_sample(settings, screened.sample.loans.columns),
        *unused_in_fit(settings, loans, used=scorer.names, picked=result.picked, derived=screened.derived),
        *unused_wordings(model),
        *unused_in_validation(settings, folds),
        *screened.sample.warnings,
        *result.warnings,
        *performance_warnings(metrics, defaults),
    )
    report = TrainingReport(
        kind=model.kind,
        base_points=model.base_points,
        features=features,
        derived=model.derived,
        inputs=required_inputs(model),
        pairs=pairs,
        coefficients=result.coefficients,
        lattice=lattice_of(model),
        selection=result.selection,
        left_out=(*screened.left_out, *result.left_out),
        folds=folds,
        metrics=metrics,
        declined=summary.report if summary else None,
        converged=result.converged,
        warnings=warnings,
    )
    return Trained(
        model=model,
        report=report,
        held_out=held_out,
        curve=held_out_curve,
        fitted_curve=fitted_curve,
        applicants=summary.applicants if summary else None,
    )
