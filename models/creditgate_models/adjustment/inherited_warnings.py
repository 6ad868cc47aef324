"""Which of a parent's warnings still hold for a model that was made from it."""

from collections.abc import Sequence

from creditgate_models.adjustment.changes import features_with_same_bins, unchanged_features
from creditgate_models.common.records import Notice
from creditgate_models.scoring.model import Model

# About a feature's bins or points, so they hold only while those stay the same. Any other warning about a feature, such
# as a leak, is about its column, and holds for as long as the feature is used.
_ABOUT_TABLES = {
    "against_raw_rates",
    "against_shape",
    "coarse_points",
    "edges_merged",
    "equal_neighbours",
    "fractional_edge",
    "missing_held",
    "missing_scores_best",
    "missing_scores_best_allowed",
    "no_simple_shape",
    "order_scrambled",
    "points_without_loans",
    "tied_by_refit",
    "wrong_sign",
}

# About how one version was made or measured. Each version gets its own.
_ABOUT_ONE_VERSION = {
    "adjustments_not_carried_over",
    "ignored_edit",
    "imported",
    "no_note",
    "not_held_out",
    "not_validated",
    "parent_assumed",
    "parent_differs",
    "unweighted",
    "validated_on_training_rows",
}


def inherited_warnings(
    parent: Model, parent_warnings: Sequence[Notice], model: Model, found: Sequence[Notice]
) -> list[Notice]:
    """Pick the parent's warnings that still hold for a model, and that its own checks have not found again.

    Parameters
    ----------
    parent : Model
        The model that it was made from.
    parent_warnings : sequence of Notice
        That model's warnings.
    model : Model
        The new model.
    found : sequence of Notice
        What the checks of the new model found.

    Returns
    -------
    list of Notice
        In their order.
    """
    unchanged = unchanged_features(parent, model)
    dropped = {feature.name for feature in parent.features} - {feature.name for feature in model.features}
    found_subjects = {(notice.code, notice.feature) for notice in found}
    has_same_tables = parent.tables == model.tables and len(unchanged) == len(parent.features)
    same_bins = features_with_same_bins(parent, model)
    old_shapes = {(feature.name, feature.shape) for feature in parent.features}
    same_shapes = {feature.name for feature in model.features if (feature.name, feature.shape) in old_shapes}
    free = {feature.name for feature in model.features if feature.shape == "free"}

    def still_holds(notice: Notice) -> bool:
        if notice.code in _ABOUT_ONE_VERSION or (notice.code, notice.feature) in found_subjects:
            return False
        if notice.code == "shape_changed":
            return notice.feature in same_shapes | free
        if notice.code == "separation":  # It is about the loans in the bins, whatever their points are.
            return len(same_bins) == len(parent.features)
        if notice.code not in _ABOUT_TABLES:
            return notice.feature not in dropped
        return has_same_tables if notice.feature is None else notice.feature in unchanged

    return [notice for notice in parent_warnings if still_holds(notice)]
