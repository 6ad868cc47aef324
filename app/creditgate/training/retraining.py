"""What a version that was adjusted by hand passes on when its model is trained again.

Leaving a feature out and wording a reason are matters of policy, so they carry over. Bins and points were set against
the other points of one fit, and mean nothing in the next.
"""

from creditgate.training.schemas import Version, VersionSettings
from creditgate_models.adjustment.changes import list_changes
from creditgate_models.common.messages import quoted_names
from creditgate_models.common.records import Notice
from creditgate_models.scoring.model import Model

_CARRIED_WORDING = ("reason_code", "reason_text", "label", "reasons")
_MAX_NAMES_IN_WARNING = 20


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
    dropped = []
    for old in trained_model.features:
        new = adjusted_features.get(old.name)
        if new is None:
            dropped.append(old.name)
            features.pop(old.name, None)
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
