"""Warnings of settings that were given, and that could not act on the model.

A setting counts as given if it differs from its default, since stored settings are complete. A limit
that the data stay within has been honoured, and so has a special value that they happen to lack.
The service fills in `max_lattice_cells` for every kind, and a `type` for every column that was
uploaded as text, so neither is warned of where there is nothing for it to act on. Nor is the
`percentage` of a numeric feature, which only says how its column was written.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence

from creditgate_models.common.messages import count_of, quoted_names
from creditgate_models.common.records import Notice, Record
from creditgate_models.data.columns import Column, as_labels
from creditgate_models.data.loans import Loans
from creditgate_models.data.target import value_counts
from creditgate_models.data.values import category_key
from creditgate_models.expressions.inputs import Input
from creditgate_models.fitting.binning import is_numeric
from creditgate_models.fitting.derived_columns import Derived
from creditgate_models.fitting.options import FitOptions
from creditgate_models.fitting.presets import preset_defaults
from creditgate_models.scoring.bin_reasons import withheld_reason_texts
from creditgate_models.scoring.model import Model
from creditgate_models.training.settings import TrainingSettings

# The settings that only one kind of model reads, each with that kind.
_KIND_OF_SETTING = {"max_pairs": "scorecard", "class_weight": "isotonic"}
_COMPACT_SETTINGS = ("max_features", "whole_points")
_WORDING_SETTINGS = ("reason_code", "reason_text", "label", "reasons", "bin_reasons")
_CAUSES_BY_TYPE = {"numeric": ("high", "low", "missing", "special"), "categorical": ("category", "missing")}


def unused(setting: str, reason: str, feature: str | None = None) -> Notice:
    """Write the warning that a setting does nothing.

    Parameters
    ----------
    setting : str
        The setting's path in the request, such as `validation.folds`.
    reason : str
        Why it does nothing, as a clause without a full stop.
    feature : str, optional
        The feature that the setting is about.

    Returns
    -------
    Notice
        A warning with the code `unused_setting`.

    Examples
    --------
    >>> unused("seed", "it decides the folds only").message
    'The setting seed has no effect: it decides the folds only.'
    """
    return Notice(code="unused_setting", message=f"The setting {setting} has no effect: {reason}.", feature=feature)


def changed(settings: Record) -> list[str]:
    """List the settings that differ from their defaults.

    Parameters
    ----------
    settings : Record
        Any record of settings.

    Returns
    -------
    list of str
        Their names, in the order of the record's fields.

    Examples
    --------
    >>> changed(FitOptions(kind="logistic", max_pairs=10))
    ['kind']
    """
    fields = type(settings).model_fields
    defaults = {name: field.get_default(call_default_factory=True) for name, field in fields.items()}
    if isinstance(settings, FitOptions):
        defaults |= preset_defaults(settings.kind, settings.preset)
    return [name for name, value in settings if name in settings.model_fields_set and value != defaults[name]]


def unused_in_fit(
    options: FitOptions, loans: Loans, used: Collection[str], picked: int | None, derived: Derived | None = None
) -> list[Notice]:
    """Warn of the fit options that do not apply to this kind of model, or to these features.

    Parameters
    ----------
    options : FitOptions
        The options, with features named as in the data.
    loans : Loans
        The sample, with the columns that passed screening.
    used : collection of str
        The features that are in the result.
    picked : int or None
        How many features selection chose, if there was one.
    derived : Derived, optional
        The derived features. A setting that says how one of their ingredients is read always has an effect.

    Returns
    -------
    list of Notice
        A warning for each such option.
    """
    numeric_names = [name for name, column in loans.columns.items() if is_numeric(column, name, options)]
    inputs = {} if derived is None else {entry.name: entry for entry in derived.inputs}
    numeric_inputs = [name for name, entry in inputs.items() if entry.type == "number"]
    notices = [
        *_unused_for_kind(options),
        *_unused_bin_limits(options, list(loans.columns), numeric_names),
        *_unused_shape(options, numeric_names),
        *_unused_special_values(options, loans.columns, [*numeric_names, *numeric_inputs]),
    ]
    for name in options.features:
        if name in loans.columns:
            is_used = name in used or name in inputs
            notices += _unused_for_feature(name, options, is_number=name in numeric_names, is_used=is_used)
            notices += _unknown_in_groups(name, loans.columns[name], options)
        else:
            notices += _unused_for_left_out_feature(name, options, inputs.get(name))

    wanted = options.selection.count if options.selection else None
    if wanted and picked is not None and picked < wanted:
        notices.append(unused("selection.count", f"only {count_of(picked, 'feature')} could be selected, not {wanted}"))
    return notices


def unused_wordings(model: Model) -> list[Notice]:
    """Warn of reasons that were worded for a bin which the fit did not make, or for a cause that cannot arise.

    Also warn where a feature's one text is not given, because it would be untrue of some bins.

    Parameters
    ----------
    model : Model
        The fitted model, which holds the wordings of its features.

    Returns
    -------
    list of Notice
        A warning for each feature and setting.
    """
    notices = []
    for feature in model.features:
        path = f"features.{feature.name}"
        unknown_labels = [label for label in feature.bin_reasons if label not in feature.labels]
        if unknown_labels:
            reason = f"the bins are {quoted_names(feature.labels, most=12)}. Fix them with edges or groups"
            notices.append(unused(f"{path}.bin_reasons, for {quoted_names(unknown_labels)},", reason, feature.name))
        foreign_causes = [cause for cause in feature.reasons if cause not in _CAUSES_BY_TYPE[feature.type]]
        if foreign_causes:
            reason = f"the causes of a {feature.type} feature are {quoted_names(_CAUSES_BY_TYPE[feature.type])}"
            notices.append(unused(f"{path}.reasons, for {quoted_names(foreign_causes)},", reason, feature.name))
    for name, labels in withheld_reason_texts(model).items():
        reason = "one text cannot be true of all its bins. Word those with reasons or bin_reasons"
        notices.append(unused(f"features.{name}.reason_text, for {quoted_names(labels)},", reason, name))
    return notices


def unused_without_screening(options: FitOptions) -> list[Notice]:
    """Warn of the options that only screening reads.

    Parameters
    ----------
    options : FitOptions
        The options of a fit whose features were not screened.

    Returns
    -------
    list of Notice
        A warning for each feature that sets `keep`.
    """
    return [
        unused(f"features.{name}.keep", "it overrules screening, which is off", name)
        for name, feature_options in options.features.items()
        if feature_options.keep
    ]


def unused_in_sample(settings: TrainingSettings, candidates: Collection[str]) -> list[Notice]:
    """Warn of included columns that other settings keep from becoming features.

    Parameters
    ----------
    settings : TrainingSettings
        Resolved settings, which spell each column as the data do.
    candidates : collection of str
        The columns that may become features.

    Returns
    -------
    list of Notice
        One warning that names all such columns, or none.
    """
    barred = [name for name in settings.include or () if name not in candidates]
    if not barred:
        return []
    reason = "an excluded column, the target, the weights and the validation column are never features"
    if settings.declined is not None:
        reason += ", and nor are the columns of declined"
    return [unused(f"include, for {quoted_names(barred)},", reason)]


def unused_in_validation(settings: TrainingSettings, folds: int) -> list[Notice]:
    """Warn of the settings that a validation did not follow.

    Parameters
    ----------
    settings : TrainingSettings
        The settings of the training run.
    folds : int
        The number of folds that the validation came to.

    Returns
    -------
    list of Notice
        A warning for each such setting.
    """
    validation = settings.validation
    notices = []
    if settings.seed and validation.method in ("time", "dataset"):
        notices.append(unused("seed", f"it decides the folds, and the method {validation.method} draws none"))
    if validation.test_from is not None and "test_share" in changed(validation):
        notices.append(unused("validation.test_share", "test_from takes its place"))
    if validation.folds and folds < validation.folds:
        notices.append(unused("validation.folds", f"the loans are enough for {folds} folds only"))
    return notices


def unused_in_ranking(settings: TrainingSettings) -> list[Notice]:
    """Warn of the training settings that a ranking has no use for.

    Parameters
    ----------
    settings : TrainingSettings
        The settings of the ranking.

    Returns
    -------
    list of Notice
        A warning for each such setting.
    """
    notices = []
    followed = ("method", "column") if settings.validation.method == "group" else ()
    for setting in changed(settings.validation):
        if setting not in followed:
            reason = "a ranking draws its own folds, and follows only the method group"
            notices.append(unused(f"validation.{setting}", reason))
    if settings.seed:
        notices.append(unused("seed", "a ranking always draws the same folds"))
    if settings.declined is not None and settings.declined.odds_factor is not None:
        notices.append(unused("declined.odds_factor", "features are ranked on real outcomes only"))
    if "scaling" in changed(settings):
        notices.append(unused("scaling", "a ranking gives no scores"))
    for name, feature_options in settings.features.items():
        for setting in changed(feature_options):
            if setting in _WORDING_SETTINGS:
                notices.append(unused(f"features.{name}.{setting}", "a ranking gives no reasons", name))
        if feature_options.range:
            notices.append(unused(f"features.{name}.range", "a ranking makes no decisions", name))
    return notices


def _unused_for_kind(options: FitOptions) -> Iterator[Notice]:
    """Warn of the settings that belong to another kind of model."""
    given = changed(options)
    for setting, kind in _KIND_OF_SETTING.items():
        if setting in given and options.kind != kind:
            yield unused(setting, f"it applies to the kind {kind}, and this model is of the kind {options.kind}")
    if options.kind != "scorecard" and "preset" in given:
        yield unused("preset", f"only a scorecard has presets, and this model is of the kind {options.kind}")
    for setting in _COMPACT_SETTINGS:
        if setting in given and not options.is_compact:
            yield unused(setting, "it applies to a scorecard with the preset compact")


def _unused_bin_limits(options: FitOptions, names: Sequence[str], numeric_names: Collection[str]) -> Iterator[Notice]:
    """Warn of the limits on bins that fixed edges or a declared order overrule."""
    without_edges = [name for name in names if options.of(name).edges is None]
    has_edges_to_find = any(name in numeric_names for name in without_edges)
    if not without_edges:
        for setting in changed(options):
            if setting in ("max_bins", "min_bin_share", "min_bin_defaults"):
                yield unused(setting, "every feature has fixed edges")
    elif options.max_bins and options.kind == "scorecard" and not options.is_compact and not has_edges_to_find:
        reason = "a detailed scorecard applies it to numeric features without fixed edges, and there is none"
        yield unused("max_bins", reason)

    with_long_order = [name for name in names if len(options.of(name).order or ()) > options.max_categories]
    if with_long_order:
        reason = "a declared order is kept whatever its length"
        yield unused(f"max_categories, for {quoted_names(with_long_order)},", reason)


def _unused_shape(options: FitOptions, numeric_names: Sequence[str]) -> Iterator[Notice]:
    """Warn where the model-wide shape is not followed."""
    if "shape" not in changed(options):
        return
    governed = [name for name in numeric_names if options.of(name).shape is None]
    if not governed:
        yield unused("shape", "it applies to numeric features without their own shape, and there is none")
    elif options.shape == "unimodal" and options.kind != "scorecard":
        yield unused("shape", _why_not_unimodal(options))

    with_edges = [name for name in governed if options.of(name).edges is not None]
    if with_edges and options.kind == "logistic" and options.shape != "free":
        reason = "a logistic model keeps fixed edges, unless the feature has a shape of its own"
        yield unused(f"shape, for {quoted_names(with_edges)},", reason)


def _unused_special_values(
    options: FitOptions, columns: Mapping[str, Column], numeric_names: Collection[str]
) -> Iterator[Notice]:
    """Warn where the model-wide special values get no bins of their own."""
    if not options.special_values:
        return

    def is_governed(name: str) -> bool:
        return options.of(name).special_values is None and name not in options.derived

    if not any(map(is_governed, numeric_names)):
        yield unused("special_values", "it applies to numeric features without their own list, and there is none")
        return
    yield from _special_but_missing("special_values", options.special_values, options)

    special_keys = {category_key(value) for value in options.special_values}
    categorical_names = [name for name in columns if is_governed(name) and name not in numeric_names]
    for name in categorical_names:
        categories = value_counts(as_labels(columns[name]))
        specials = [category for category in categories if category_key(category) in special_keys]
        if specials:
            reason = f"that feature is categorical, so {quoted_names(specials)} may share a bin with other categories"
            yield unused(f"special_values, for {name!r},", reason, name)


def _unused_for_left_out_feature(name: str, options: FitOptions, as_input: Input | None) -> Iterator[Notice]:
    """Warn of the settings of a feature that never reached the fit, though a derived one may be made from it."""
    followed = ["type", "percentage"]
    if as_input is not None:
        followed += ["keep", "special_values", "range"] if as_input.type == "number" else ["keep"]
    for setting in changed(options.of(name)):
        if setting not in followed:
            yield unused(f"features.{name}.{setting}", f"{name!r} is left out before the fit", name)


def _unused_for_feature(name: str, options: FitOptions, *, is_number: bool, is_used: bool) -> Iterator[Notice]:
    """Warn of the settings of a feature that reached the fit."""
    feature_options = options.of(name)
    special_values = feature_options.special_values or ()
    path = f"features.{name}"
    if feature_options.keep and not is_used:
        yield unused(f"{path}.keep", f"it overrules screening only, and the fit left {name!r} out", name)
    if feature_options.range and not is_used:
        yield unused(f"{path}.range", f"the model does not use {name!r}, so no decision checks it", name)
    if is_number:
        yield from _special_but_missing(f"{path}.special_values", special_values, options, name)
        if feature_options.shape == "unimodal" and options.kind != "scorecard":
            yield unused(f"{path}.shape", _why_not_unimodal(options), name)
    else:
        if feature_options.percentage:
            yield unused(f"{path}.percentage", f"{name!r} is categorical", name)
        if special_values:
            reason = f"{name!r} is categorical, so these values may share a bin with other categories"
            yield unused(f"{path}.special_values", reason, name)
        if feature_options.shape is not None:
            yield unused(f"{path}.shape", f"{name!r} is categorical. To rank its categories, give their order", name)


def _unknown_in_groups(name: str, column: Column, options: FitOptions) -> Iterator[Notice]:
    """Warn of listed categories that no loan has, since they may be misspelt."""
    groups = options.of(name).groups
    if not groups:
        return
    seen_keys = {category_key(category) for category in value_counts(as_labels(column))}
    unknown = [category for group in groups for category in group if category_key(category) not in seen_keys]
    if unknown:
        message = f"No loan has {quoted_names(unknown)} for {name!r}. Check the spelling in its groups."
        yield Notice(code="unknown_category", message=message, feature=name)


def _special_but_missing(
    setting: str, special_values: Sequence[float | str], options: FitOptions, feature: str | None = None
) -> Iterator[Notice]:
    """Warn of special values that are also declared to mean missing."""
    missing_values = options.missing_values if feature is None else options.missing_values_of(feature)
    missing_keys = {category_key(value) for value in missing_values}
    special_keys = [category_key(value) for value in special_values]
    overruled = [key for key in special_keys if key in missing_keys]
    if overruled:
        reason = "what is among the missing_values counts as missing"
        yield unused(f"{setting}, for {quoted_names(overruled)},", reason, feature)


def _why_not_unimodal(options: FitOptions) -> str:
    return f"the kind {options.kind} reads unimodal as monotone. Declare a feature's peak or valley instead"
