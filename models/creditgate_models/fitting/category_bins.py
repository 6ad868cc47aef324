"""Putting a feature's categories in their natural order, into the groups that the modeller fixed, or aside as rare."""

from dataclasses import replace

import numpy as np

from creditgate_models.data.loans import Loans
from creditgate_models.data.natural_order import NaturalOrder, contradicts_order, natural_order
from creditgate_models.data.values import category_key
from creditgate_models.fitting.binning import MAX_CATEGORY_BINS, Binned, tallied
from creditgate_models.fitting.options import FitOptions, ShapeRule, are_neighbours
from creditgate_models.fitting.thin_bins import with_rare_categories_pooled
from creditgate_models.scoring.features import CategoricalFeature

Groups = tuple[tuple[str, ...], ...]
"""The categories of each bin."""


def arrange_categories(fine: Binned, loans: Loans, options: FitOptions) -> Binned:
    """Give a feature's categories the order of their words, and the groups that the options fix.

    Categories in an order can merge with their neighbours. Among the others, the rare ones are pooled.

    Parameters
    ----------
    fine : Binned
        The feature as `binning.bin_feature` gives it.
    loans : Loans
        The training sample.
    options : FitOptions
        For `natural_order`, and the feature's `order` and `groups`.

    Returns
    -------
    Binned
        The feature with its new bins, or `fine` itself if it is numeric or there is nothing to arrange.
    """
    if not isinstance(fine.feature, CategoricalFeature):
        return fine
    feature_options = options.of(fine.name)
    fixed_groups = _groups_that_occur(fine.feature, feature_options.groups or ())
    if feature_options.order:
        return _with_runs_joined(fine, loans, fixed_groups) if fixed_groups else fine

    in_order = _in_natural_order(fine.feature, loans, options, fixed_groups) if options.natural_order else None
    if in_order is not None:
        return in_order
    if not fixed_groups:
        return with_rare_categories_pooled(fine)
    other_groups = _without(fine.feature.groups, fixed_groups)
    grouped = fine.feature.model_copy(update={"groups": (*other_groups, *fixed_groups)})
    return with_rare_categories_pooled(replace(tallied(grouped, loans), fixed_groups=len(fixed_groups)))


def _groups_that_occur(feature: CategoricalFeature, groups: Groups) -> Groups:
    """Leave out the groups that no training loan is in. Nothing could be said about their risk."""
    seen_keys = _keys(feature.groups)
    return tuple(group for group in groups if _keys((group,)) & seen_keys)


def _in_natural_order(
    feature: CategoricalFeature, loans: Loans, options: FitOptions, fixed_groups: Groups
) -> Binned | None:
    """Sort the categories by their words. Return None if they have no order, or if groups or data rule it out."""
    categories = [category for group in feature.groups for category in group]
    order = natural_order(categories)
    if order is None or not _groups_respect(order, fixed_groups):
        return None
    changes = {
        "groups": tuple((category,) for category in (*order.ordered, *order.others)),
        "shape": "rising",  # It marks the groups as ordered. The fit chooses the real shape.
        "unordered_groups": len(order.others),
    }
    binned = tallied(feature.model_copy(update=changes), loans)
    ordered = slice(binned.ordered)
    if not order.is_certain and contradicts_order(binned.counts[ordered], binned.defaults[ordered]):
        return None

    may_turn = order.is_certain and not order.are_grades and options.shape != "monotone"
    rule: ShapeRule = "unimodal" if may_turn else "monotone"
    if fixed_groups:
        binned = _with_runs_joined(binned, loans, fixed_groups)
        if binned.ordered > MAX_CATEGORY_BINS:  # None of these bins could merge.
            return None
    elif binned.ordered > MAX_CATEGORY_BINS:
        binned = binned.merged(np.arange(binned.ordered) * MAX_CATEGORY_BINS // binned.ordered)
    return replace(binned, own_shape_rule=rule)


def _groups_respect(order: NaturalOrder, groups: Groups) -> bool:
    """Tell whether each group holds either neighbours in the order, or only categories from outside it."""
    ordered_keys = _keys((tuple(order.ordered),))
    seen_keys = ordered_keys | _keys((tuple(order.others),))
    for group in groups:
        seen = [category for category in group if category_key(category) in seen_keys]
        if _keys((group,)) & ordered_keys and not are_neighbours([seen], order.ordered):
            return False
    return True


def _with_runs_joined(ordered: Binned, loans: Loans, fixed_groups: Groups) -> Binned:
    """Put each fixed group in the place of its categories, and fix all of the feature's bins."""
    feature = ordered.feature
    assert isinstance(feature, CategoricalFeature)
    group_by_key = {category_key(category): group for group in fixed_groups for category in group}

    def joined(singles: Groups) -> Groups:
        return tuple(dict.fromkeys(group_by_key.get(category_key(single[0]), single) for single in singles))

    in_order = joined(feature.groups[: feature.ordered_groups])
    outside = joined(feature.groups[feature.ordered_groups :])
    grouped = feature.model_copy(update={"groups": (*in_order, *outside), "unordered_groups": len(outside)})
    return replace(tallied(grouped, loans), is_fixed=True)


def _without(groups: Groups, taken: Groups) -> Groups:
    taken_keys = _keys(taken)
    remainders = [tuple(category for category in group if category_key(category) not in taken_keys) for group in groups]
    return tuple(remainder for remainder in remainders if remainder)


def _keys(groups: Groups) -> set[str | None]:
    return {category_key(category) for group in groups for category in group}
