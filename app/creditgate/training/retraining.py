"""What a version passes on when its model is trained again.

Of changes by hand, leaving a feature out and wording a reason are matters of policy, so they carry over. Bins and
points were set against the other points of one fit, and mean nothing in the next.
"""

from collections.abc import Sequence

from creditgate.training.schemas import Version, VersionSettings
from creditgate_models.adjustment.changes import list_changes
from creditgate_models.common.messages import quoted_names
from creditgate_models.common.records import Notice
from creditgate_models.data.names import spellings
from creditgate_models.fitting.feature_options import FeatureOptions
from creditgate_models.scoring.model import Model, derivation_of

_CARRIED_WORDING = ("reason_code", "reason_text", "label", "reasons")
# The settings that say how a column is read. They still apply to a dropped feature that others are derived from.
_READING_SETTINGS = ("type", "special_values", "range", "percentage", "keep")
_MAX_NAMES_IN_WARNING = 20


def without_unmakeable(
    settings: VersionSettings, model: Model, columns: Sequence[str]
) -> tuple[VersionSettings, list[Notice]]:
    """Leave behind the derived features that a model does not use, and that a new dataset lacks the columns for.

    Callers need not send those columns, so a dataset of logged applications seldom has them.

    Parameters
    ----------
    settings : VersionSettings
        The settings to repeat.
    model : Model
        The model that is retrained.
    columns : sequence of str
        The names of the new dataset's columns.

    Returns
    -------
    settings : VersionSettings
        What to train with. A feature that the model does use stays, so that its absent column is an error.
    warnings : list of Notice
        One for each feature that is left behind.
    """
    derivation = derivation_of(model)
    absent = {name for name, matches in spellings(columns, derivation.inputs).items() if not matches}
    needed = derivation.needed_for(feature.name for feature in model.features)
    gone = absent - needed
    warnings = []
    for name in derivation.expressions:
        lacking = [column for column in derivation.inputs_of([name]) if column in absent]
        if lacking and name not in needed:
            gone.add(name)
            message = f"{name!r} is no longer derived, since this dataset lacks {quoted_names(lacking)}."
            warnings.append(Notice(code="derived_not_carried_over", message=message, feature=name))
    changes = {
        "derived": {name: text for name, text in settings.derived.items() if name not in gone},
        "features": {name: options for name, options in settings.features.items() if name not in gone},
        "include": None if settings.include is None else tuple(name for name in settings.include if name not in gone),
    }
    return settings.model_copy(update=changes), warnings


def carry_over(
    trained: Version, trained_model: Model, adjusted: Version, adjusted_model: Model
) -> tuple[VersionSettings, list[Notice]]:
    """Give the settings of a trained version what carries over from an adjusted one, and warn of what does not.

    Parameters
    ----------
    trained, trained_model
        The trained version that the adjustments began with, and its model.
    adjusted, adjusted_model
        The version that is retrained, and its model.

    Returns
    -------
    settings : VersionSettings
        What to train with.
    warnings : list of Notice
        A note for each dropped feature, and one warning unless everything carries over.
    """
    settings = trained.settings
    assert settings is not None  # It was trained.
    adjusted_features = {feature.name: feature for feature in adjusted_model.features}
    features = dict(settings.features)
    input_types = {entry.name: entry.type for entry in trained_model.inputs}
    dropped = []
    for old in trained_model.features:
        new = adjusted_features.get(old.name)
        if new is None:
            dropped.append(old.name)
            if features.pop(old.name, None) and old.name in input_types:
                reading = {name: getattr(settings.of(old.name), name) for name in _READING_SETTINGS}
                if input_types[old.name] == "text":  # An order or groups may have been all that made it so.
                    reading["type"] = "categorical"
                features[old.name] = FeatureOptions.model_validate(reading)
            continue
        wording = {name: getattr(new, name) for name in _CARRIED_WORDING if getattr(new, name) != getattr(old, name)}
        if wording:
            features[old.name] = settings.of(old.name).model_copy(update=wording)
    include = None if settings.include is None else tuple(name for name in settings.include if name not in dropped)
    changes = {"features": features, "include": include, "exclude": (*settings.exclude, *dropped)}

    notes = [
        Notice(
            code="dropped_by_hand",
            message=f"{name!r} stays out, since it was dropped by hand in version {adjusted.version} or earlier.",
            feature=name,
        )
        for name in dropped
    ]
    lost = [
        change.feature or "the base points"
        for change in list_changes(trained_model, adjusted_model)
        if change.kind != "feature_dropped" and (change.kind != "wording" or change.bin is not None)
    ]
    if not lost:
        return settings.model_copy(update=changes), notes
    message = (
        f"Version {adjusted.version} was adjusted by hand. Its dropped features stay out, and its wording by feature "
        "and by cause is kept. Its bins, its points and its wording of single bins are not carried over: "
        f"{quoted_names(list(dict.fromkeys(lost)), _MAX_NAMES_IN_WARNING)}. Adjust this version again if they apply."
    )
    return settings.model_copy(update=changes), [*notes, Notice(code="adjustments_not_carried_over", message=message)]
