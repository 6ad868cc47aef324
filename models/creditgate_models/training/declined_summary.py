"""The figures of a training run with declined applications, once its model is fitted and validated."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from creditgate_models.common.arrays import Floats, Mask
from creditgate_models.common.errors import InputError
from creditgate_models.common.records import Estimate, Notice
from creditgate_models.data.columns import as_columns, raw_columns
from creditgate_models.data.loans import Loans, read_weights
from creditgate_models.data.names import spellings
from creditgate_models.data.stacking import stack_loans
from creditgate_models.fitting.binning import fix_feature_types
from creditgate_models.fitting.options import FitOptions
from creditgate_models.metrics import Curve
from creditgate_models.scoring.model import Model
from creditgate_models.training.assumed import fit_base, pds_of
from creditgate_models.training.declined_marks import Marks, read_marks
from creditgate_models.training.declined_records import Applicants, DeclinedReport, Sensitivity
from creditgate_models.training.declined_sample import DeclinedSample
from creditgate_models.training.declined_splits import unbooked_folds
from creditgate_models.training.declined_wording import (
    assumed_bin_warnings,
    assumption_sentence,
    declined_warnings,
    validation_sentence,
)
from creditgate_models.training.explored import Population, weighted_metrics, weighted_rate
from creditgate_models.training.report import Performance
from creditgate_models.training.sample import Sample
from creditgate_models.training.sensitivity import USUAL_FACTORS, models_by_factor, observed_factor, sensitivity_table
from creditgate_models.training.settings import TrainingSettings
from creditgate_models.training.splits import ALWAYS_TRAIN, time_folds
from creditgate_models.training.validation import HeldOut


@dataclass(frozen=True)
class DeclinedSummary:
    """What a result gains from the declined, and the estimates that stand for them too."""

    held_out: HeldOut
    """The held-out loans, with each explored one weighted by 1 / probability."""
    curve: Curve
    """The same, summed by PD."""
    fitted_curve: Curve
    """The training loans with real outcomes, weighted in the same way."""
    metrics: Performance
    """The figures of both curves."""
    report: DeclinedReport
    """The report's section on the declined."""
    applicants: Applicants
    """All applicants."""
    warnings: list[Notice]
    """The warnings about the declined."""


def summarise_declined(
    model: Model,
    held_out: HeldOut,
    loans: Loans,
    sample: Sample,
    declined: DeclinedSample,
    settings: TrainingSettings,
    test_frame: Any,
) -> DeclinedSummary:
    """Weight the estimates to all applicants, and measure how much the assumption matters. That takes further fits.

    Parameters
    ----------
    model : Model
        The model that training returns.
    held_out : HeldOut
        The held-out loans, with the weights that the data give them.
    loans : Loans
        The training loans with real outcomes, and the features that were fitted.
    sample : Sample
        The sample that they came from.
    declined : DeclinedSample
        The other applicants.
    settings : TrainingSettings
        The settings that the model was fitted with, which have `declined`.
    test_frame : table or None
        The second table that `held_out` came from, if it did.

    Returns
    -------
    DeclinedSummary
        No figure of performance in it rests on an assumed outcome.
    """
    assert settings.declined is not None
    odds_factor = settings.declined.odds_factor
    trained = Population(
        defaulted=loans.defaulted,
        own_weights=loans.weights,
        marks=declined.marks[sample.rows],
        are_counts=settings.weights_are_counts,
        unbooked_weights=declined.unbooked.weights,
        unbooked_is_explorable=declined.is_explorable,
    )
    validated = _validated(held_out, sample, declined, settings, test_frame)
    held_out = replace(held_out, weights=validated.weights)
    curve = validated.curve(held_out.pds)
    fitted_curve = trained.curve(pds_of(model, loans))

    # If those that were not drawn are absent, the explored loans must stand for them here too.
    booked = replace(loans, weights=trained.weights) if trained.lacks_undrawn else loans
    everyone = stack_loans(stack_loans(booked, declined.pending), declined.unbooked)
    shown_factor, sensitivity = _factors(model, loans, everyone, trained, declined.unbooked, settings)

    assumed = 0 if odds_factor is None else len(declined.unbooked)
    report = DeclinedReport(
        real=len(loans),
        explored=int(trained.is_explored.sum()),
        overturned=int(trained.is_overturned.sum()),
        assumed=assumed,
        unused=len(everyone) - len(loans) - assumed,
        odds_factor=odds_factor,
        assumption=assumption_sentence(assumed, odds_factor),
        validation=validation_sentence(validated),
        covered_share=validated.covered_share,
        default_rate=weighted_rate(curve),
        explored_odds_factor=shown_factor,
        sensitivity=sensitivity,
    )
    warnings = list(declined_warnings(settings.declined, report, trained, validated, declined.declined_only))
    if assumed:
        warnings += assumed_bin_warnings(model, loans, declined.unbooked)
    return DeclinedSummary(
        held_out=held_out,
        curve=curve,
        fitted_curve=fitted_curve,
        metrics=Performance(train=weighted_metrics(fitted_curve), validation=weighted_metrics(curve, held_out.auc())),
        report=report,
        applicants=_applicants(model, everyone),
        warnings=warnings,
    )


def _validated(
    held_out: HeldOut, sample: Sample, declined: DeclinedSample, settings: TrainingSettings, test_frame: Any
) -> Population:
    """Describe the held-out loans, beside the declined applications of the same table or period."""
    marks = declined.marks
    weights = declined.unbooked.weights
    is_explorable = declined.is_explorable
    if test_frame is not None:
        marks, weights, is_explorable = _declined_in_test_frame(test_frame, held_out, settings)
    elif settings.validation.method == "time" and sample.split_by is not None:
        folds = time_folds(sample.split_by, settings.validation)
        is_late = unbooked_folds(declined, sample.split_by, folds, settings.validation) != ALWAYS_TRAIN
        weights, is_explorable = weights[is_late], is_explorable[is_late]
    return Population(
        defaulted=held_out.defaulted,
        own_weights=held_out.weights,
        marks=marks[held_out.rows],
        are_counts=settings.weights_are_counts,
        unbooked_weights=weights,
        unbooked_is_explorable=is_explorable,
    )


def _declined_in_test_frame(frame: Any, held_out: HeldOut, settings: TrainingSettings) -> tuple[Marks, Floats, Mask]:
    """Mark a second table's rows, and describe its declined without an outcome. It need not have their columns."""
    assert settings.declined is not None
    matches = spellings(list(raw_columns(frame, "test_frame")), settings.declined.columns)
    names = [settings.target, *filter(None, [settings.weight_column]), *filter(matches.get, matches)]
    columns = as_columns(frame, names, "test_frame")
    row_count = len(columns[settings.target])
    try:
        marks = read_marks(columns, settings.declined, row_count)
    except InputError as error:
        raise InputError(error.code, f"In the validation dataset: {error.message}", error.field) from None
    weights = np.ones(row_count) if settings.weight_column is None else read_weights(columns[settings.weight_column])
    is_unbooked = marks.is_declined & (weights > 0)
    is_unbooked[held_out.rows] = False
    return marks, weights[is_unbooked], marks.is_explorable[is_unbooked]


def _factors(
    model: Model, loans: Loans, everyone: Loans, trained: Population, unbooked: Loans, settings: TrainingSettings
) -> tuple[Estimate | None, tuple[Sensitivity, ...]]:
    """Find the factor that the explored loans show, and try the usual ones. `everyone` ends with `unbooked`."""
    assert settings.declined is not None
    is_explored = trained.is_explored
    if not (is_explored.any() or len(unbooked)):
        return None, ()
    chosen = settings.declined.odds_factor if len(unbooked) else None
    options = fix_feature_types(loans, settings)
    models = {chosen: model}
    if is_explored.any():
        base = _base_if_possible(loans, is_explored, options)
    else:  # The model of real outcomes is then the base model.
        base = models[None] = model if chosen is None else fit_base(loans, is_explored, options)

    shown_factor = Estimate(value=None) if is_explored.any() else None
    if base is not None and is_explored.any():
        explored = loans[is_explored]
        weights, squares = trained.weights[is_explored], trained.squares[is_explored]
        shown_factor = observed_factor(pds_of(base, explored), explored.defaulted, weights, squares)
    if not len(unbooked):
        return shown_factor, ()
    if base is not None:
        others = [factor for factor in (None, *USUAL_FACTORS) if factor not in models]
        models |= models_by_factor(loans, unbooked, base, options, others)
    is_unbooked = np.arange(len(everyone)) >= len(everyone) - len(unbooked)
    return shown_factor, sensitivity_table(models, chosen, everyone, is_unbooked, trained.declined)


def _base_if_possible(loans: Loans, is_explored: Mask, options: FitOptions) -> Model | None:
    """Fit the base model for the report alone, which does without it if the other loans are too few or too alike."""
    try:
        return fit_base(loans, is_explored, options)
    except InputError:
        return None


def _applicants(model: Model, everyone: Loans) -> Applicants:
    pds, position_of_row = np.unique(pds_of(model, everyone), return_inverse=True)
    bin_counts = [
        np.bincount(feature.locate(everyone.columns[feature.name]), everyone.weights, minlength=feature.size + 1)
        for feature in model.features
    ]
    return Applicants(
        pds=pds,
        counts=np.bincount(position_of_row, everyone.weights).astype(np.float64),
        bin_counts=tuple(counts.astype(np.float64) for counts in bin_counts),
    )
