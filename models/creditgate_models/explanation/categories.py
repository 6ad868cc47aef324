"""The categories that an applicant may be told of.

A model stores every category that training saw, even an employer's name that only one borrower gave. Training marks
such categories as rare. Older and imported models have no marks, so a group's share must also be large enough.
"""

from collections.abc import Iterable

from creditgate_models.data.values import category_key
from creditgate_models.scoring.features import CategoricalFeature

MIN_SHARE = 0.01
"""A group without an order is offered only if its unmarked categories hold, on average, this share of the loans."""

# To suggest one of these would be to say "leave it blank" or "do not tell us".
_NON_ANSWERS = frozenset(
    {
        *("?", "-", "blank", "missing", "n/a", "na", "no answer", "not available", "not disclosed", "not given"),
        *("not known", "not provided", "not stated", "prefer not to say", "refused", "undisclosed", "unknown"),
        "unspecified",
    }
)


def offered_categories(feature: CategoricalFeature, own: object, named: Iterable[object]) -> list[str]:
    """List the categories of a feature that may be suggested.

    Parameters
    ----------
    feature : CategoricalFeature
        The feature.
    own : object
        The applicant's value.
    named : iterable
        The constants that expressions compare it with. The lender wrote them, so they are nobody's own.

    Returns
    -------
    list of str
        The steps of an ordered scale, nearest first. Then, for the other groups from the largest down, the categories
        that are named and the first that is not.
    """
    own_key = category_key(own)
    named_keys = set(map(category_key, named))
    rare = {category for category in feature.rare_categories if category_key(category) not in named_keys}

    scale = [category for group in feature.groups[: feature.ordered_groups] for category in group]
    scale_keys = [category_key(category) for category in scale]
    own_step = scale_keys.index(own_key) if own_key in scale_keys else len(scale) // 2
    offered = [scale[step] for step in sorted(range(len(scale)), key=lambda step: abs(step - own_step))]

    unordered_bins = range(feature.ordered_groups, len(feature.groups))
    for group_bin in sorted(unordered_bins, key=lambda group_bin: -feature.shares[group_bin]):
        group = [category for category in feature.groups[group_bin] if category not in rare]
        if feature.shares[group_bin] >= MIN_SHARE * len(group):
            unnamed = [
                category for category in filter(_is_an_answer, group) if category_key(category) not in named_keys
            ]
            offered += unnamed[:1]
        offered += [category for category in group if category_key(category) in named_keys]

    answers = [category for category in offered if _is_an_answer(category) and not is_blank(feature, category)]
    return [category for category in answers if category not in rare and category_key(category) != own_key]


def offered_texts(own: object, named: Iterable[object]) -> list[str]:
    """List the values of a text that the model does not score: those that expressions name, in lower case."""
    own_key = category_key(own)
    return [text for text in named if isinstance(text, str) and _is_an_answer(text) and text != own_key]


def is_blank(feature: CategoricalFeature, value: object) -> bool:
    """Tell whether a value means missing. Its bin cannot say, since a blank without a bin counts as unseen."""
    return category_key(value) in {None, *map(category_key, feature.missing_values)}


def _is_an_answer(category: str) -> bool:
    key = category_key(category)
    return key is not None and key.replace("_", " ") not in _NON_ANSWERS
