"""A feature's type, and the fine bins that every kind of model starts from."""

import re
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from creditgate_models.common.arrays import Floats, Ints, Mask
from creditgate_models.common.errors import InputError
from creditgate_models.common.messages import quoted_names
from creditgate_models.data.columns import Column, Labels, as_labels
from creditgate_models.data.loans import Loans
from creditgate_models.data.values import as_number, category_key, category_label
from creditgate_models.fitting.edges import jump_edges, outer_jump_edges, quantile_edges
from creditgate_models.fitting.evidence import are_strongly_different
from creditgate_models.fitting.options import FitOptions, ShapeRule
from creditgate_models.fitting.round_edges import round_edges
from creditgate_models.scoring.features import CategoricalFeature, Feature, NumericFeature

MAX_CATEGORY_BINS = 100
"""This many categories each get a bin: any that default very differently, then the most common. The rest share one."""

# Text that could be read as a number, but is a category: leading zeros, too many digits for a float, or a flag.
_CODE = re.compile(r"0[0-9]+|[0-9]{16,}|true|false", re.IGNORECASE)
# So few distinct words, among more than so many distinct numbers, are taken for mistakes in a numeric column.
_MAX_STRAY_WORDS = 5
_MANY_NUMBERS = 20


@dataclass(frozen=True)
class Binned:
    """A feature with each training row's bin, and the loans and defaults in each bin.

    The bins are numbered: intervals or categories first, then special values, then missing.
    """

    feature: Feature
    """The bins' definition, as a model stores it."""
    bins: Ints
    """The number of each row's bin."""
    counts: Floats
    """The weighted number of loans in each bin."""
    defaults: Floats
    """The weighted number of defaults in each bin."""
    is_fixed: bool = False
    """Whether the modeller gave the edges, or the groups of ordered categories, so that all bins should stay."""
    fixed_groups: int = 0
    """How many of the last groups of unordered categories the modeller fixed. They merge with no other."""
    has_rare_group: bool = False
    """Whether one more group follows those, of categories that lack evidence. It merges with no other either."""
    own_shape_rule: ShapeRule | None = None
    """The shapes allowed to words in their natural order. For other features the options say."""

    @property
    def name(self) -> str:
        """The feature's name."""
        return self.feature.name

    @property
    def size(self) -> int:
        """The number of bins, including those of special and missing values."""
        return len(self.counts)

    @property
    def stated(self) -> int:
        """The number of intervals or groups of categories. Special values and blanks follow them."""
        return self.feature.intervals if isinstance(self.feature, NumericFeature) else len(self.feature.groups)

    @property
    def ordinary(self) -> int:
        """The number of intervals or groups of categories that may merge. The other bins follow, and stand alone."""
        if isinstance(self.feature, NumericFeature):
            return self.feature.intervals
        return len(self.feature.groups) - self.feature.unordered_groups - self.fixed_groups - self.has_rare_group

    @property
    def ordered(self) -> int:
        """The number of bins that are intervals, or categories in an order."""
        has_order = isinstance(self.feature, NumericFeature) or self.feature.shape != "free"
        return self.ordinary if has_order else 0

    @property
    def outside_order(self) -> slice:
        """The groups of categories that stand outside the feature's order. It is empty if the groups are fixed."""
        count = 0 if isinstance(self.feature, NumericFeature) or self.is_fixed else self.feature.unordered_groups
        return slice(self.ordinary, self.ordinary + count)

    @property
    def step_count(self) -> int:
        """The number of steps from one ordered bin to the next."""
        return max(self.ordered - 1, 0)

    @property
    def category_count(self) -> int:
        """The number of categories in all bins together. It is 0 for a numeric feature."""
        if isinstance(self.feature, NumericFeature):
            return 0
        return sum(len(group) for group in self.feature.groups)

    def shape_rule(self, options: FitOptions) -> ShapeRule:
        """Look up the shapes that the feature may take.

        Parameters
        ----------
        options : FitOptions
            The settings of the fit.

        Returns
        -------
        str
            A shape, or a rule for choosing one.
        """
        return self.own_shape_rule or options.shape_of(self.name)

    def merged(self, groups: Ints, **changes: Any) -> "Binned":
        """Merge ordinary bins. The others stay as they are.

        Parameters
        ----------
        groups : ndarray of int
            The new number of each ordinary bin, from 0. Bins with the same number merge. Intervals must keep
            their order, so they merge with neighbours only.
        **changes
            Other fields of the feature to set, such as `shape`.

        Returns
        -------
        Binned
            A copy with the merged bins.
        """
        if isinstance(self.feature, NumericFeature):
            separates_groups = np.diff(groups) > 0
            kept_edges = np.array(self.feature.edges)[separates_groups]
            changes["edges"] = tuple(kept_edges.tolist())
        else:
            merged_groups = _merge_categories(self.feature.groups[: self.ordinary], groups)
            changes["groups"] = (*merged_groups, *self.feature.groups[self.ordinary :])
        return self._renumbered(self.renumbering(groups), changes)

    def merged_outside_order(self, groups: Ints) -> "Binned":
        """Merge the groups of categories that stand outside the feature's order, such as "other" and "unknown".

        Parameters
        ----------
        groups : ndarray of int
            The new group of each of them, from 0.

        Returns
        -------
        Binned
            The feature with its new bins and their counts.
        """
        assert isinstance(self.feature, CategoricalFeature)
        outside = _merge_categories(self.feature.groups[self.ordinary :], groups)
        new_numbers = np.r_[: self.ordinary, self.ordinary + groups, self.ordinary + len(outside)][: self.size]
        changes = {"groups": (*self.feature.groups[: self.ordinary], *outside), "unordered_groups": len(outside)}
        return self._renumbered(new_numbers, changes)

    def with_rare_group(self, is_rare: Mask) -> "Binned":
        """Move some categories of a feature without an order into one last group, which stands alone.

        Parameters
        ----------
        is_rare : ndarray of bool
            For each ordinary bin, whether it goes into that group.

        Returns
        -------
        Binned
            The feature with its new bins and their counts.
        """
        assert isinstance(self.feature, CategoricalFeature)
        places = np.arange(self.size)
        places[: self.ordinary][is_rare] = self.stated
        places[self.stated :] += 1
        _, new_numbers = np.unique(places, return_inverse=True)
        groups = _merge_categories(self.feature.groups, new_numbers[: self.stated])
        return replace(self._renumbered(new_numbers.astype(np.int16), {"groups": groups}), has_rare_group=True)

    def _renumbered(self, new_numbers: Ints, changes: dict[str, Any]) -> "Binned":
        counts = sum_by_group(new_numbers, self.counts)
        defaults = sum_by_group(new_numbers, self.defaults)
        feature = self.feature.model_copy(update={**changes, "shares": _shares(counts)})
        return replace(self, feature=feature, bins=new_numbers[self.bins], counts=counts, defaults=defaults)

    def renumbering(self, groups: Ints) -> Ints:
        """Work out every bin's number after a merge.

        Parameters
        ----------
        groups : ndarray of int
            The new number of each ordinary bin, as for `merged`.

        Returns
        -------
        ndarray of int
            `groups`, followed by the new numbers of the other bins.
        """
        group_count = groups.max(initial=-1) + 1
        special_and_missing = group_count + np.arange(self.size - self.ordinary)
        return np.concatenate([groups, special_and_missing]).astype(np.int16)


def bin_feature(
    loans: Loans,
    name: str,
    options: FitOptions,
    intervals: int,
    *,
    tails: bool = False,
    at_jumps: bool = False,
    at_outer_jumps: bool = False,
    rounder: bool = False,
) -> Binned:
    """Cut a numeric column into intervals, or give each category a bin.

    Each special value that occurs gets a bin too, and so do missing values if there are any.

    Parameters
    ----------
    loans : Loans
        The training sample.
    name : str
        The column to bin.
    options : FitOptions
        For the feature's type, edges, order, and special and missing values.
    intervals : int
        The most intervals to cut at quantiles. Edges in the options replace these.
    tails : bool
        Whether to make the intervals narrower at both ends.
    at_jumps : bool
        Whether to add edges where the default rate clearly jumps, beyond `intervals`.
    at_outer_jumps : bool
        Whether to add those in the first and the last interval, which set off a small group at either end.
    rounder : bool
        Whether to cut only at round numbers, as `round_edges` does. It goes without the three before.

    Returns
    -------
    Binned
        The feature with its fine bins.

    Raises
    ------
    InputError
        If a numeric column holds text, or if a declared order lacks a category.
    """
    column = loans.columns[name]
    feature_options = options.of(name)
    feature: Feature
    if is_numeric(column, name, options):
        cutting = _Cutting(intervals, tails, at_jumps, at_outer_jumps, rounder)
        feature = _numeric_feature(loans, name, options, cutting)
    else:
        feature = _categorical_feature(as_labels(column), loans, name, options)
    from_options = {
        "name": name,
        "missing_values": options.missing_values_of(name),
        "reason_code": feature_options.reason_code,
        "reason_text": feature_options.reason_text,
        "label": feature_options.label,
        "reasons": feature_options.reasons,
        "bin_reasons": feature_options.bin_reasons,
    }
    binned = tallied(feature.model_copy(update=from_options), loans)
    return replace(binned, is_fixed=feature_options.edges is not None)


def tallied(feature: Feature, loans: Loans) -> Binned:
    """Put the loans into a feature's bins, and count them.

    Parameters
    ----------
    feature : NumericFeature or CategoricalFeature
        The bins. There must be one for every value of the loans.
    loans : Loans
        The training sample, which has the feature's column.

    Returns
    -------
    Binned
        The feature, with its shares set from these loans.
    """
    bins = feature.locate(loans.columns[feature.name])
    counts, defaults = loans.tally(bins, feature.size)
    feature = feature.model_copy(update={"shares": _shares(counts)})
    return Binned(feature, bins, counts, defaults)


def is_numeric(column: Column, name: str, options: FitOptions) -> bool:
    """Decide whether a column is a numeric feature or a categorical one.

    It is numeric if the modeller says so, or if it holds only numbers and special values. Codes with leading
    zeros, and true or false, are categories.

    Parameters
    ----------
    column : Column
        The feature's values.
    name : str
        The feature's name.
    options : FitOptions
        For the feature's settings, and the special and missing values.

    Returns
    -------
    bool
        True for a numeric feature.

    Raises
    ------
    InputError
        If the settings need numbers and the column has none, or if a few stray words stand among many numbers.
        Taking those numbers for categories would silently make a useless feature.
    """
    feature_options = options.of(name)
    if feature_options.type == "categorical" or feature_options.order or feature_options.groups:
        return False
    if not isinstance(column, Labels):
        return True
    if not feature_options.must_be_numeric:
        if name in options.derived:  # Its expression gives text, even if that spells numbers.
            return False
        return _text_is_numeric(column, name, options)
    if not any(value is not None and _reads_as_number(value) for value in column.values):
        message = f"{name!r} holds text, so it cannot have edges or a shape. To rank its categories, give their order."
        raise InputError("not_a_number", message, f"features.{name}")
    return True


def fix_feature_types(loans: Loans, options: FitOptions) -> FitOptions:
    """State every feature's type in the options, so that each fold reads a column in the same way.

    Parameters
    ----------
    loans : Loans
        The whole training sample.
    options : FitOptions
        The modeller's settings.

    Returns
    -------
    FitOptions
        A copy whose `features` has an entry with a type for each column of `loans`, and no other entries.
    """
    features = {}
    for name, column in loans.columns.items():
        feature_type = "numeric" if is_numeric(column, name, options) else "categorical"
        features[name] = options.of(name).model_copy(update={"type": feature_type})
    return options.model_copy(update={"features": features})


def sum_by_group(groups: Ints, values: Floats) -> Floats:
    """Add up the values that share a group.

    Parameters
    ----------
    groups : ndarray of int
        Each value's group, from 0.
    values : ndarray
        The values.

    Returns
    -------
    ndarray
        One sum for each group.
    """
    return np.bincount(groups, values).astype(np.float64)


def _text_is_numeric(column: Labels, name: str, options: FitOptions) -> bool:
    """Decide from its values alone whether a column of text holds numbers."""
    occurring = [column.values[code] for code in np.unique(column.codes)]
    declared = (*options.special_values_of(name), *options.missing_values_of(name))
    declared_words = {category_key(value) for value in declared if isinstance(value, str)}
    stray_words = []
    number_count = 0
    for value in occurring:
        key = category_key(value)
        if key is None:
            continue
        if _reads_as_number(value):
            number_count += 1
        elif key not in declared_words:
            stray_words.append(value)
        if _CODE.fullmatch(str(value).strip()) or len(stray_words) > _MAX_STRAY_WORDS:
            return False
    if stray_words and number_count > _MANY_NUMBERS:
        stray_code = column.values.index(stray_words[0])
        row = int(np.argmax(column.codes == stray_code)) + 1
        message = (
            f"{name!r} holds numbers, but also {quoted_names(stray_words)} (row {row}). Correct the file, "
            "add the text to special_values, or set the feature's type to categorical."
        )
        raise InputError("not_a_number", message, name)
    return number_count > 0 and not stray_words


class _Cutting(NamedTuple):
    """How to cut a numeric feature. The fields are arguments of `bin_feature`."""

    intervals: int
    tails: bool
    at_jumps: bool
    at_outer_jumps: bool
    rounder: bool

    def edges(self, values: Floats, weights: Floats, defaulted: Floats) -> tuple[float, ...]:
        if self.rounder:
            return tuple(round_edges(values, weights, defaulted, self.intervals))
        cuts = quantile_edges(values, weights, self.intervals, tails=self.tails)
        if self.at_jumps:
            cuts += jump_edges(values, weights, defaulted, cuts)
        elif self.at_outer_jumps:
            cuts += outer_jump_edges(values, weights, defaulted, cuts)
        return tuple(sorted(cuts))


def _numeric_feature(loans: Loans, name: str, options: FitOptions, cutting: _Cutting) -> NumericFeature:
    special_values = options.special_values_of(name)
    # A feature without edges puts all ordinary numbers in bin 0. Then come the special values, and missing is last.
    uncut = NumericFeature(
        name=name,
        special_values=special_values,
        missing_values=options.missing_values_of(name),
        has_missing=True,
    )
    uncut_bins = uncut.locate(loans.columns[name])
    bin_occurs = np.bincount(uncut_bins, minlength=uncut.size) > 0
    special_occurs = list(zip(special_values, bin_occurs[1:-1], strict=True))

    edges = options.of(name).edges
    if edges is None:
        is_ordinary: Mask = uncut_bins == 0
        values = _numbers_in(loans.columns[name])[is_ordinary]
        edges = cutting.edges(values, loans.weights[is_ordinary], loans.defaulted[is_ordinary])
    return NumericFeature(
        name=name,
        edges=edges,
        special_values=tuple(value for value, occurs in special_occurs if occurs),
        unseen_special_values=tuple(value for value, occurs in special_occurs if not occurs),
        has_missing=bool(bin_occurs[-1]),
    )


def _numbers_in(column: Column) -> Floats:
    """Read a column as numbers, with NaN for whatever is not one."""
    if not isinstance(column, Labels):
        return column
    numbers = [as_number(value) if _reads_as_number(value) else None for value in column.values]
    return np.array(numbers, dtype=np.float64)[column.codes]


class _Category(NamedTuple):
    label: str
    weight: float
    defaults: float


def _categorical_feature(column: Labels, loans: Loans, name: str, options: FitOptions) -> CategoricalFeature:
    categories = _categories_by_key(column, loans)
    missing_keys = {None, *(category_key(value) for value in options.missing_values_of(name))}
    has_missing = any(key in missing_keys for key in categories)
    categories = {key: category for key, category in categories.items() if key not in missing_keys}

    order = options.of(name).order
    if order is None:
        groups = _groups_by_name(list(categories.values()))
        return CategoricalFeature(name=name, groups=groups, has_missing=has_missing)

    listed_keys = {category_key(label) for label in order}
    unlisted = [category.label for key, category in categories.items() if key not in listed_keys]
    if unlisted:
        message = f"The order of {name!r} must list every category, but lacks {quoted_names(sorted(unlisted))}."
        raise InputError("unknown_category", message, f"features.{name}.order")
    groups = tuple((label,) for label in order if category_key(label) in categories)
    return CategoricalFeature(name=name, groups=groups, has_missing=has_missing, shape="rising")


def _categories_by_key(column: Labels, loans: Loans) -> dict[str | None, _Category]:
    """Collect the categories that occur. One with several spellings is labelled with the most common of them."""
    spellings_by_key: dict[str | None, list[_Category]] = {}
    value_weights, value_defaults = loans.tally(column.codes, len(column.values))
    for value, weight, defaults in zip(column.values, value_weights.tolist(), value_defaults.tolist(), strict=True):
        if weight:
            spelling = _Category(category_label(value) or "", weight, defaults)
            spellings_by_key.setdefault(category_key(value), []).append(spelling)
    categories = {}
    for key, spellings in spellings_by_key.items():
        label = min(spellings, key=_most_common_first).label
        weight = sum(spelling.weight for spelling in spellings)
        categories[key] = _Category(label, weight, sum(spelling.defaults for spelling in spellings))
    return categories


def _most_common_first(category: _Category) -> tuple[float, str]:
    return -category.weight, category.label


def _groups_by_name(categories: list[_Category]) -> tuple[tuple[str, ...], ...]:
    """Give each common or telling category a group, in alphabetical order, and put the others in one last group."""
    categories = sorted(categories, key=_most_common_first)
    labels = [category.label for category in categories]
    if len(labels) > MAX_CATEGORY_BINS:
        counts = np.array([category.weight for category in categories])
        is_telling = are_strongly_different(counts, np.array([category.defaults for category in categories]))
        labels = [labels[position] for position in np.argsort(~is_telling, kind="stable")]
    common = sorted(labels[:MAX_CATEGORY_BINS], key=str.casefold)
    rare = sorted(labels[MAX_CATEGORY_BINS:], key=str.casefold)
    groups: list[tuple[str, ...]] = [(label,) for label in common]
    if rare:
        groups.append(tuple(rare))
    return tuple(groups)


def _merge_categories(categories_by_bin: tuple[tuple[str, ...], ...], groups: Ints) -> tuple[tuple[str, ...], ...]:
    group_count = int(groups.max(initial=-1)) + 1
    merged: list[tuple[str, ...]] = [() for _ in range(group_count)]
    for categories, group in zip(categories_by_bin, groups, strict=True):
        merged[group] += categories
    return tuple(merged)


def _reads_as_number(value: object) -> bool:
    try:
        as_number(value)
    except ValueError:
        return False
    return True


def _shares(counts: Floats) -> tuple[float, ...]:
    return tuple((counts / counts.sum()).tolist())
