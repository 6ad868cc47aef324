"""Which bin a value is in, as an ordered list of plain tests that PMML can express."""

import sys
from typing import Literal, NamedTuple

from creditgate_models.data.values import MISSING_WORDS, category_key, infinity_word, number_or_text
from creditgate_models.scoring.features import CategoricalFeature, Feature, NumericFeature

# The service takes false and true for the categories 0 and 1.
_TRUTH_WORDS = {"0": "false", "1": "true"}

CODE_OPERATORS = {"equals": "equal", "at_least": "greaterOrEqual", "at_most": "lessOrEqual"}
"""PMML's operator for each test of whether a number is a declared code."""


class Rule(NamedTuple):
    """One test of a value. In a feature's list, the first rule that holds gives the bin, and the last always holds."""

    test: Literal["missing", "text_in", "equals", "at_least", "at_most", "below", "otherwise"]
    """What is asked of the value."""
    bin: int
    """The number of the bin if the test holds, from 0."""
    number: float = 0.0
    """For the tests of a number: the number that the value is compared with."""
    texts: tuple[str, ...] = ()
    """For `text_in`: what the value may be, once it is trimmed and in lower case."""


def rules(feature: Feature) -> list[Rule]:
    """List the tests that put a value into one of a feature's bins.

    Parameters
    ----------
    feature : NumericFeature or CategoricalFeature
        The feature whose bins are meant.

    Returns
    -------
    list of Rule
        The tests, in the order in which to try them. The bin `feature.size` stands for an unseen value.
    """
    if isinstance(feature, NumericFeature):
        return _numeric_rules(feature)
    return _categorical_rules(feature)


def _categorical_rules(feature: CategoricalFeature) -> list[Rule]:
    missing_texts = spellings(*sorted(MISSING_WORDS), *feature.missing_values)
    return [
        Rule("missing", bin=feature.missing_bin),
        Rule("text_in", bin=feature.missing_bin, texts=missing_texts),
        *(Rule("text_in", bin=position, texts=spellings(*group)) for position, group in enumerate(feature.groups)),
        Rule("otherwise", bin=feature.size),
    ]


def _numeric_rules(feature: NumericFeature) -> list[Rule]:
    word_rules = []
    number_rules = []
    for code, bin_number in _codes_with_bins(feature):
        # Evaluators differ in how they spell an infinity, so it is told by the largest number.
        if infinity_word(code) == "inf":
            number_rules.append(Rule("at_least", bin=bin_number, number=sys.float_info.max))
        elif infinity_word(code) == "-inf":
            number_rules.append(Rule("at_most", bin=bin_number, number=-sys.float_info.max))
        elif isinstance(code, str):
            word_rules.append(Rule("text_in", bin=bin_number, texts=spellings(code)))
        else:
            number_rules.append(Rule("equals", bin=bin_number, number=code))
    interval_rules = [Rule("below", bin=position, number=edge) for position, edge in enumerate(feature.edges)]
    return [
        Rule("missing", bin=feature.missing_bin),
        *word_rules,
        *number_rules,
        *interval_rules,
        Rule("otherwise", bin=feature.intervals - 1),
    ]


def _codes_with_bins(feature: NumericFeature) -> list[tuple[float | str, int]]:
    """List the declared values that fall in no interval, each with its bin. Of two equal ones, the first counts."""
    special_bins = {value: feature.intervals + position for position, value in enumerate(feature.special_values)}
    codes = [(number_or_text(value), feature.missing_bin) for value in feature.missing_values]
    codes += special_bins.items()
    codes += [(value, feature.size) for value in feature.unseen_special_values]
    return codes


def spellings(*categories: str) -> tuple[str, ...]:
    """List what some categories can look like once they are trimmed and in lower case.

    Parameters
    ----------
    *categories : str
        The categories, as the model spells them.

    Returns
    -------
    tuple of str
        Their spellings in sorted order, including those of an evaluator that lowers only A to Z.

    Examples
    --------
    >>> from creditgate_models.exchange.pmml_bins import spellings
    >>> spellings("1", "Zürich")
    ('1', '1.0', 'true', 'zÜrich', 'zürich')
    """
    lowered_forms = set()
    for category in categories:
        for form in _usual_forms(category):
            lowered_forms.add(form.lower())
            lowered_forms.add(form.encode().lower().decode())  # Bytes are lowered from A to Z only.
    return tuple(sorted(lowered_forms))


def _usual_forms(category: str) -> set[str]:
    """Collect the ways in which a category is likely to be sent."""
    key = category_key(category) or category
    forms = {key, category, category.upper(), category.title()}
    if key in _TRUTH_WORDS:
        forms.add(_TRUTH_WORDS[key])
    is_whole_number = key.lstrip("-").isdecimal()
    if is_whole_number and category_key(f"{key}.0") == key:
        forms.add(f"{key}.0")
    # Changing the case can make another category: a dotless i comes back from upper case with a dot.
    return {form for form in forms if category_key(form) == category_key(category)}
