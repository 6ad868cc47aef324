"""Checking an adjusted model, and measuring it beside its parent."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from creditgate_models.adjustment.changes import features_with_same_bins, score_alike, unchanged_features
from creditgate_models.adjustment.editing import Adjusted
from creditgate_models.adjustment.inherited_warnings import inherited_warnings
from creditgate_models.adjustment.samples import read_loans
from creditgate_models.common.records import Notice
from creditgate_models.fitting.options import FitOptions
from creditgate_models.metrics import Curve, Metrics
from creditgate_models.scoring.model import Model
from creditgate_models.scoring.scorer import Scorer
from creditgate_models.training.assessment import assess
from creditgate_models.training.report import SUSPICIOUS_GINI, Performance, performance_warnings
from creditgate_models.training.settings import TrainingSettings
from creditgate_models.training.trainer import Assessed

LEVEL_TOLERANCE = 0.1
"""An edit gets a warning if it moves the mean PD by more than this share of it. A judgment: about three points."""

# What held-out loans show. Such a warning about the whole model is replaced whenever the model is measured on them.
_ABOUT_PERFORMANCE = {"likely_leak", "no_interval", "one_class", "overfit", "too_few_defaults", "weak_model"}

# The faults that are none in bins or shapes that the modeller fixed.
_EXCUSED_BY_SETTINGS = {"equal_neighbours", "no_simple_shape", "order_scrambled"}


@dataclass(frozen=True)
class Book:
    """Loans with outcomes."""

    frame: Any
    """One row for each loan."""
    settings: TrainingSettings
    """Its target and its weights."""


@dataclass(frozen=True)
class Parent:
    """What is known of the model that another was made from."""

    model: Model
    """The model."""
    warnings: Sequence[Notice] = ()
    """Its warnings."""
    options: FitOptions | None = None
    """The settings that it was trained with, if they are known."""
    assessed: Assessed | None = None
    """Its report and its PDs, if they are at hand."""


@dataclass(frozen=True)
class Measured:
    """An adjusted model with its report, and what the adjustment cost."""

    assessed: Assessed
    """The model, its report and its PDs."""
    gini_before: float | None
    """The parent's Gini on the validation loans."""
    gini_after: float | None
    """The model's Gini on the same loans."""


def measure(
    adjusted: Adjusted, parent: Parent, training: Book | None, test: Book | None, *, held_out: bool
) -> Measured:
    """Run all checks on an adjusted model, and compare it with its parent.

    Parameters
    ----------
    adjusted : Adjusted
        The model.
    parent : Parent
        What it was made from.
    training : Book or None
        The loans to count in its bins. Without any, it is checked but not measured.
    test : Book or None
        The loans to measure it on, if they are not those.
    held_out : bool
        Whether neither the parent nor the editor's figures came from the loans that it is measured on.

    Returns
    -------
    Measured
        Its warnings include those of the parent that still hold.

    Raises
    ------
    InputError
        If the loans lack a column of either model, or cannot be read.
    """
    model = adjusted.model
    assessed = _assess(model, training, _options_that_still_apply(parent, model))
    found = [notice for notice in assessed.report.warnings if not _is_about_import_or_performance(notice)]
    if training is None or assessed.report.metrics is None:
        return Measured(_with_warnings(assessed, adjusted, parent, found), None, None)

    on_training = assessed.report.metrics.train
    parent_on_training = _curve(parent.model, training).metrics()
    found += _level_warnings(parent_on_training, on_training)
    tested = assessed if test is None else _assess(model, test, None)
    metrics = Performance(train=on_training, validation=tested.curve.metrics())
    gini_before = parent_on_training.gini if test is None else _curve(parent.model, test).gini()

    is_off_level = abs(on_training.mean_pd - on_training.default_rate) > LEVEL_TOLERANCE * on_training.default_rate
    parent_warnings = [notice for notice in parent.warnings if is_off_level or notice.code != "level_shifted"]
    if held_out:
        parent_warnings = [notice for notice in parent_warnings if not _is_about_import_or_performance(notice)]
        loans = assessed.held_out
        defaults = loans.defaulted @ loans.weights if training.settings.weights_are_counts else loans.defaulted.sum()
        found += performance_warnings(metrics, float(defaults))
    else:
        parent_warnings = [notice for notice in parent_warnings if not _is_suspicious_gini(notice)]
        in_sample = _in_sample_warnings(assessed, metrics, knows_training_loans=parent.options is not None)
        is_cleared = _is_cleared_of_suspicious_gini(parent, model)
        found += [notice for notice in in_sample if not (is_cleared and _is_suspicious_gini(notice))]

    report = assessed.report.model_copy(update={"metrics": metrics, "folds": int(held_out)})
    assessed = replace(assessed, report=report, held_out=tested.held_out, curve=tested.curve)
    assessed = _with_warnings(assessed, adjusted, replace(parent, warnings=parent_warnings), found)
    return Measured(assessed, gini_before, metrics.validation.gini)


def keep_measurements(adjusted: Adjusted, parent: Parent, training: Book | None, *, held_out: bool) -> Measured | None:
    """Give a model its parent's figures, if it differs only in wording and so has the same PDs. Otherwise return None.

    The arguments are as for `measure`, with `held_out` saying what the parent's figures are.
    """
    model = adjusted.model
    known = parent.assessed
    if known is None or known.report.metrics is None or not score_alike(parent.model, model):
        return None
    assessed = _assess(model, training, parent.options)
    found = [notice for notice in assessed.report.warnings if not _is_about_import_or_performance(notice)]
    found += [notice for notice in parent.warnings if notice.code == "validated_on_training_rows"]
    if not held_out:
        found.append(_not_held_out(knows_training_loans=parent.options is not None))
    kept_fields = {name: getattr(known.report, name) for name in ("metrics", "folds", "coefficients", "selection")}
    assessed = replace(known, model=model, report=assessed.report.model_copy(update=kept_fields))
    gini = known.report.metrics.validation.gini
    return Measured(_with_warnings(assessed, adjusted, parent, found), gini, gini)


def _assess(model: Model, book: Book | None, options: FitOptions | None) -> Assessed:
    if book is None:
        return assess(model, options=options)
    settings = book.settings
    return assess(
        model,
        book.frame,
        settings.target,
        settings.default_value,
        weights=settings.weight_column,
        weights_are_counts=settings.weights_are_counts,
        options=options,
    )


def _curve(model: Model, book: Book) -> Curve:
    loans = read_loans(book.frame, [model], book.settings).loans
    bins = [feature.locate(loans.columns[feature.name]) for feature in model.features]
    pds = Scorer(model).pds(bins, len(loans))
    return Curve.of(pds, loans.defaulted, loans.weights, counts=book.settings.weights_are_counts)


def _options_that_still_apply(parent: Parent, model: Model) -> FitOptions | None:
    """Forget the bins and shapes that were fixed for a feature, once they could excuse a fault that an edit made."""
    if parent.options is None:
        return None
    # If the parent was faulted for its bins, they are no longer those that the settings fixed.
    faulted = {notice.feature for notice in parent.warnings if notice.code in _EXCUSED_BY_SETTINGS}
    as_fixed = features_with_same_bins(parent.model, model) - faulted
    forgotten = {"edges": None, "groups": None, "shape": None}
    features = {
        name: options if name in as_fixed else options.model_copy(update=forgotten)
        for name, options in parent.options.features.items()
    }
    return parent.options.model_copy(update={"features": features})


def _is_about_import_or_performance(notice: Notice) -> bool:
    return notice.feature is None and notice.code in {"imported", *_ABOUT_PERFORMANCE}


def _is_suspicious_gini(notice: Notice) -> bool:
    return notice.feature is None and notice.code == "likely_leak"


def _is_cleared_of_suspicious_gini(parent: Parent, model: Model) -> bool:
    """Tell whether training validated all of a model's features without alarm. A flattered Gini then proves no leak."""
    has_new_features = {feature.name for feature in model.features} - {old.name for old in parent.model.features}
    return parent.options is not None and not has_new_features and not any(map(_is_suspicious_gini, parent.warnings))


def _not_held_out(*, knows_training_loans: bool) -> Notice:
    if knows_training_loans:
        message = (
            "This version was not measured on loans that are known to be new to it, "
            "so its figures and cut-offs are flattering. "
            "Give a dataset of other loans to get a validation Gini."
        )
    else:
        message = (
            "The loans that this model was fitted to are not known here. "
            "If it was measured on the same ones, its figures and cut-offs are flattering."
        )
    return Notice(code="not_held_out", message=message)


def _in_sample_warnings(assessed: Assessed, metrics: Performance, *, knows_training_loans: bool) -> list[Notice]:
    """Say what figures that are not held out can show. They flatter, so a poor one is still bad news."""
    warnings = [_not_held_out(knows_training_loans=knows_training_loans), *metrics.validation.warnings]
    warnings += [notice for notice in assessed.report.warnings if notice.code == "too_few_defaults"]
    gini = metrics.validation.gini
    interval = metrics.validation.gini_interval
    if gini is not None and gini > SUSPICIOUS_GINI:
        message = f"A Gini of {gini:.2f} is rare in credit. Check that no feature leaks the outcome."
        warnings.append(Notice(code="likely_leak", message=message))
    if interval is not None and interval[0] <= 0:
        warnings.append(Notice(code="weak_model", message="The model is not clearly better than chance."))
    return warnings


def _level_warnings(before: Metrics, after: Metrics) -> list[Notice]:
    """Warn if the mean PD has moved, unless it moved toward the default rate."""
    has_moved = abs(after.mean_pd - before.mean_pd) > LEVEL_TOLERANCE * before.mean_pd
    is_worse = abs(after.mean_pd - after.default_rate) > abs(before.mean_pd - before.default_rate)
    if not (has_moved and is_worse):
        return []
    message = (
        f"The changes move the mean PD from {before.mean_pd:.2%} to {after.mean_pd:.2%}, against a default rate of "
        f"{after.default_rate:.2%}. Unless that is meant, change the base points or refit."
    )
    return [Notice(code="level_shifted", message=message)]


def _shape_warnings(adjusted: Adjusted) -> list[Notice]:
    return [
        Notice(
            code="shape_changed",
            message=f"The risk of {change.feature!r} had the shape {change.before}, and the changes end that.",
            feature=change.feature,
        )
        for change in adjusted.changes
        if change.kind == "shape" and change.before != "free"
    ]


def _with_ties_excused(found: list[Notice], adjusted: Adjusted, parent: Parent) -> list[Notice]:
    """Make `equal_neighbours` a note where a refit gave the bins their points, since a refit may not merge them."""
    faulted = {notice.feature for notice in parent.warnings if notice.code == "equal_neighbours"}
    tied_earlier = {notice.feature for notice in parent.warnings if notice.code == "tied_by_refit"}
    excused = (set(adjusted.refitted) - faulted) | (tied_earlier & unchanged_features(parent.model, adjusted.model))
    notices = []
    for notice in found:
        if notice.code == "equal_neighbours" and notice.feature in excused:
            message = f"The refit gave some bins of {notice.feature!r} the same points. Merging them changes no score."
            notices.append(Notice(code="tied_by_refit", message=message, feature=notice.feature))
        else:
            notices.append(notice)
    return notices


def _with_warnings(assessed: Assessed, adjusted: Adjusted, parent: Parent, found: list[Notice]) -> Assessed:
    """Complete a report with the warnings of the edit, those that the checks found, and what the parent passes on."""
    found = [*adjusted.warnings, *_shape_warnings(adjusted), *_with_ties_excused(found, adjusted, parent)]
    warnings = (*found, *inherited_warnings(parent.model, parent.warnings, adjusted.model, found))
    used_names = {feature.name for feature in adjusted.model.features}
    left_out = [] if parent.assessed is None else list(parent.assessed.report.left_out)
    left_out = [notice for notice in left_out if notice.feature not in used_names]
    for feature in parent.model.features:
        if feature.name not in used_names:
            message = f"{feature.name!r} was dropped by hand."
            left_out.append(Notice(code="dropped_by_hand", message=message, feature=feature.name))
    converged = not any(notice.code == "not_converged" for notice in warnings)
    fields = {"warnings": warnings, "left_out": tuple(left_out), "converged": converged}
    return replace(assessed, report=assessed.report.model_copy(update=fields))
