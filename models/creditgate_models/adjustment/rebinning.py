"""Giving a feature other bins, and working out how its loans move from the old bins to the new ones."""

import math
from bisect import bisect_left, bisect_right
from collections import Counter
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any, NamedTuple, NoReturn, TypeVar

import numpy as np
from pydantic import ValidationError

from creditgate_models.common.arrays import Floats, Ints
from creditgate_models.common.errors import InputError
from creditgate_models.common.messages import MAX_QUOTED_LENGTH, quoted_names
from creditgate_models.data.loans import Loans
from creditgate_models.data.natural_order import natural_order
from creditgate_models.data.values import category_key, category_label, fold
from creditgate_models.scoring.features import CategoricalFeature, Feature, NumericFeature

_AnyFeature = TypeVar("_AnyFeature", NumericFeature, CategoricalFeature)

_MAX_LABELS_LISTED = 20


class Flows(NamedTuple):
    """Each pair of an old and a new bin that have values in common. The arrays have one entry for each pair."""

    old: Ints
    """The number of the old bin."""
    new: Ints
    """The number of the new bin."""
    shares: Floats
    """The share of the training population that is in both."""


def refuse_edit(message: str) -> NoReturn:
    """Raise the `InputError`, with the code `invalid_edit`, for a change that cannot be made."""
    raise InputError("invalid_edit", message)


def ordinary_bins(feature: Feature) -> int:
    """Count the bins that are intervals or groups. The rest are special or missing."""
    return feature.intervals if isinstance(feature, NumericFeature) else len(feature.groups)


def ordered_bins(feature: Feature) -> int:
    """Count the first bins, which are in an order."""
    return feature.intervals if isinstance(feature, NumericFeature) else feature.ordered_groups


def bin_keys(feature: Feature) -> list[object]:
    """Give each bin a key, which is equal for two bins if they hold the same values. Labels alone can collide."""
    keys: list[object]
    if isinstance(feature, NumericFeature):
        keys = list(pairwise([-math.inf, *feature.edges, math.inf]))
        keys += [("special", category_key(value)) for value in feature.special_values]
    else:
        keys = [frozenset(map(category_key, group)) for group in feature.groups]
    return [*keys, "missing"] if feature.has_missing else keys


def bin_finder(feature: Feature) -> Callable[[str], int]:
    """Make a function that finds a bin by its label, or a group by one of its categories, or raises `InputError`."""
    labels = feature.labels
    bin_by_label = {label: number for number, label in enumerate(labels)}
    bin_by_loose_label = {fold(label).replace(" ", ""): number for label, number in bin_by_label.items()}
    groups = feature.groups if isinstance(feature, CategoricalFeature) else ()
    bin_by_category = {category_key(category): number for number, group in enumerate(groups) for category in group}

    def find(label: str) -> int:
        candidates = (
            bin_by_label.get(label),
            bin_by_category.get(category_key(label)),
            bin_by_loose_label.get(fold(label).replace(" ", "")),
        )
        for number in candidates:
            if number is not None:
                return number
        known = quoted_names(labels, _MAX_LABELS_LISTED)
        refuse_edit(f"{feature.name!r} has no bin {label[:MAX_QUOTED_LENGTH]!r}. Its bins are {known}.")

    return find


def with_fields(feature: _AnyFeature, **fields: Any) -> _AnyFeature:
    """Copy a feature with other fields, and check it as a stored model would. Raise `InputError` if it fails."""
    try:
        return type(feature).model_validate(dict(feature) | fields)
    except ValidationError as error:
        fault = error.errors()[0]
        message = fault["msg"].removeprefix("Value error, ")
        if fault["loc"]:  # pydantic's own messages do not say what they are about.
            message = f"The {fault['loc'][0]} of {feature.name!r}: {message}."
        refuse_edit(message)


def with_special_values(feature: NumericFeature, values: Sequence[float | str]) -> NumericFeature:
    """Give each of some codes a bin, after the special values that the feature has."""
    taken_keys = {None, *map(category_key, (*feature.special_values, *feature.missing_values))}
    for value in values:
        if category_key(value) in taken_keys:
            refuse_edit(f"In {feature.name!r}, {value!r} is a special value already, or means missing.")
        taken_keys.add(category_key(value))
    still_unseen = [value for value in feature.unseen_special_values if category_key(value) not in taken_keys]
    return with_fields(feature, special_values=(*feature.special_values, *values), unseen_special_values=still_unseen)


def regrouped(feature: CategoricalFeature, groups: Sequence[Sequence[str]]) -> CategoricalFeature:
    """Make each list of categories one group, and leave the other categories where they are.

    Groups and categories keep the feature's order and spelling, however they are given. If the feature's categories are
    in an order and a group skips some, the feature loses that order.
    """
    riders = _riders(feature)
    known = [*(category for group in feature.groups for category in group if category not in riders), *riders]
    spelling_by_key = {category_key(category): category for category in known}
    place_by_key = {key: place for place, key in enumerate(spelling_by_key)}
    taken_keys: set[str | None] = set()
    missing_keys = {None, *map(category_key, feature.missing_values)}
    for category in (category for group in groups for category in group):
        key = category_key(category)
        if key in missing_keys or key in taken_keys:
            refuse_edit(f"In {feature.name!r}, {category[:MAX_QUOTED_LENGTH]!r} is listed twice, or means missing.")
        taken_keys.add(key)
        spelling_by_key.setdefault(key, str(category_label(category)))
        place_by_key.setdefault(key, len(place_by_key))

    given = [[category_key(category) for category in group] for group in groups]
    remaining = [[key for key in map(category_key, group) if key not in taken_keys] for group in feature.groups]
    places = sorted(sorted(place_by_key[key] for key in group) for group in [*given, *remaining] if group)
    spellings = list(spelling_by_key.values())
    new_groups = [[spellings[place] for place in group] for group in places]

    ordered_categories = sum(map(len, feature.groups[: feature.ordered_groups])) - len(riders)
    ordered_places = [place for group in places for place in group if place < ordered_categories]
    if not ordered_places or ordered_places != sorted(ordered_places):
        return with_fields(feature, groups=new_groups, shape="free", unordered_groups=0)
    unordered_groups = sum(group[0] >= ordered_categories for group in places)
    return with_fields(feature, groups=new_groups, unordered_groups=unordered_groups)


def _riders(feature: CategoricalFeature) -> dict[str, None]:
    """List, as keys, the categories such as "unknown" that are in an ordered group but outside the order."""
    ordered_groups = feature.groups[: feature.ordered_groups]
    order = natural_order([category for group in ordered_groups for category in group]) if ordered_groups else None
    outside = set(() if order is None else order.others)
    riders: list[str] = []
    for group in ordered_groups:
        places = [place for place, category in enumerate(group) if category not in outside]
        if places:
            riders += group[places[-1] + 1 :]
    return dict.fromkeys(riders)


def merged(feature: Feature, merges: Sequence[Sequence[str]]) -> Feature:
    """Make each list of bins, given by their labels, one bin."""
    find = bin_finder(feature)
    runs = [sorted({find(label) for label in labels}) for labels in merges]
    for run in runs:
        if len(run) < 2:
            refuse_edit(f"A merge in {feature.name!r} names one bin twice. Name two bins or more.")
        if run[-1] >= ordinary_bins(feature):
            label = feature.labels[run[-1]]
            refuse_edit(f"In {feature.name!r}, {label!r} keeps a bin of its own. Give it the other bin's points.")
    if isinstance(feature, CategoricalFeature):
        groups = [[category for number in run for category in feature.groups[number]] for run in runs]
        return regrouped(feature, groups)
    if any(run[-1] - run[0] >= len(run) for run in runs):
        refuse_edit(f"Only neighbouring intervals of {feature.name!r} can merge.")
    inner_edges = {number for run in runs for number in run[:-1]}
    return with_fields(feature, edges=[edge for number, edge in enumerate(feature.edges) if number not in inner_edges])


def flows_between(old: Feature, new: Feature, loans: Loans | None) -> Flows:
    """Divide each old bin's share of the population among the new bins that its values go to.

    It is divided as the bin's loans are. Without any, its intervals or categories each get an equal part.
    """
    links = sorted(_links(old, new).items())
    old_bins = np.array([old_bin for (old_bin, _), _ in links])
    new_bins = np.array([new_bin for (_, new_bin), _ in links])
    weights = np.array([parts for _, parts in links], dtype=np.float64)
    if loans is not None:
        column = loans.columns[old.name]
        width = new.size + 1
        link_codes = old_bins * width + new_bins  # In rising order, as the links are.
        loan_codes = old.locate(column).astype(np.int64) * width + new.locate(column)
        is_linked = np.isin(loan_codes, link_codes)
        counts = np.bincount(link_codes.searchsorted(loan_codes[is_linked]), loans.weights[is_linked], len(links))
        has_loans = np.bincount(old_bins, counts)[old_bins] > 0
        weights = np.where(has_loans, counts, weights)
    fractions = weights / np.bincount(old_bins, weights)[old_bins]
    return Flows(old=old_bins, new=new_bins, shares=np.array(old.shares)[old_bins] * fractions)


def _links(old: Feature, new: Feature) -> Counter[tuple[int, int]]:
    """Count the intervals, categories or codes that each old bin has in common with each new bin."""
    links: Counter[tuple[int, int]] = Counter()
    if isinstance(old, NumericFeature) and isinstance(new, NumericFeature):
        for number, (lower, upper) in enumerate(pairwise([-math.inf, *old.edges, math.inf])):
            first = bisect_right(new.edges, lower)
            last = bisect_left(new.edges, upper)
            links.update((number, new_number) for new_number in range(first, last + 1))
        locate_old = old.locator()
        for number, value in enumerate(new.special_values, start=new.intervals):
            if value in old.special_values:
                links[old.intervals + old.special_values.index(value), number] = 1
            elif isinstance(value, float) and locate_old(value) < old.intervals:
                links[locate_old(value), number] = 0  # Without loans, one number is no part of its interval.
    elif isinstance(old, CategoricalFeature):
        locate_new = new.locator()
        for number, group in enumerate(old.groups):
            links.update((number, locate_new(category)) for category in group)
    if old.has_missing:
        links[old.missing_bin, new.missing_bin] = 1
    return links
