"""The code and the text of a reason: as set for the bin, or else for the cause, or else for the feature, or by default.

A default text has no verb, as is usual on a notice of adverse action, so that it fits a singular and a plural name
alike. It claims only what makes the feature a reason: the value carries more risk than the average, and another would
score better. It never compares the value itself with other applicants'.
"""

import re
from typing import NamedTuple

from creditgate_models.data.values import fold, format_number
from creditgate_models.scoring.better_values import ROUNDING_ERROR, BetterValues
from creditgate_models.scoring.features import CategoricalFeature, NumericFeature
from creditgate_models.scoring.reasons import default_reason_code
from creditgate_models.scoring.wording import FeatureCause, Wording

# An arm of a valley with this share of the feature's adverse impact is the one that a modeller has in mind. A judgment.
_MAIN_ARM_SHARE = 0.75

_DIRECTION_WORDS: dict[FeatureCause, re.Pattern[str]] = {
    "high": re.compile(r"\b(high(er)?|larger?|big|long(er)?|many|much|excess(ive)?|above|exceeds?)\b"),
    "low": re.compile(r"\b(low(er)?|small(er)?|short(er)?|few(er)?|little|insufficient|not enough|below)\b"),
}

# A text with one of these may mean the opposite of its word of direction, as "not long enough" does.
_NEGATION = re.compile(r"\b(no|not(?! enough)|never|lacks?|without)\b|n['’]t\b")

# The edges that part the 0 of a flag from its 1, and the names that read as a question to be answered yes or no.
_FLAG_EDGES = ((0.5,), (1.0,))
_QUESTION = re.compile(r"^(is|has|had|was|owns) | flag$")
_ANSWERS = {"true": "yes", "false": "no"}

_CAMEL_HUMP = re.compile(r"(?<=[a-z])[A-Z](?=[a-z])")
# An underscore before a bare number stays, since "PAY 0" would read as an amount. A dot in a number stays too.
_SEPARATOR = re.compile(r"_(?!\d+(?:_|$))|(?<=[^\W\d])\.(?=[^\W\d]{2})")


class BinReason(NamedTuple):
    """What a reason says about a value in one bin.

    Examples
    --------
    >>> from creditgate_models.scoring.reason_texts import BinReason
    >>> BinReason(cause="missing", code="INCOME", text="Income not given").cause
    'missing'
    """

    cause: FeatureCause
    """`high`, `low`, `category`, `missing` or `special`."""
    code: str
    """A short code, for programs and letters."""
    text: str
    """The reason in words."""


class FeatureWording:
    """Words the reasons of one feature.

    Parameters
    ----------
    better_values : BetterValues
        The feature, with the way in which its risk moves.
    """

    def __init__(self, better_values: BetterValues) -> None:
        self._feature = better_values.feature
        self._is_derived = better_values.is_derived
        self._average_falls = better_values.average_falls
        self._labels = self._feature.labels
        self._subject = subject_words(self._feature.name, self._feature.label)
        self._default_code = default_reason_code(self._feature.name)
        self._feature_text_causes = _feature_text_causes(better_values)

    def reason(self, bin_number: int, higher_is_best: bool, is_between: bool) -> BinReason:
        """Word the reason for a value in one bin.

        Parameters
        ----------
        bin_number : int
            The bin, from 0.
        higher_is_best : bool
            For an interval: whether the best value is a higher one.
        is_between : bool
            For an interval: whether there are better values on both sides, as at the top of a peak.

        Returns
        -------
        BinReason
            The cause, the code and the text.
        """
        cause = self._cause(bin_number, higher_is_best)
        texts = [wording.text for wording in self._wordings(bin_number, cause)]
        if self._is_only_in_combination(bin_number, cause):
            texts.append(f"{self._subject} in combination with other details of the application")
        elif self._takes_feature_text(bin_number, cause):
            texts.append(self._feature.reason_text)
        text = next(filter(None, texts), None) or self._default_text(bin_number, cause, is_between)
        code = self.set_code(bin_number, higher_is_best=higher_is_best) or self._default_code
        return BinReason(cause, code, text)

    def set_code(self, bin_number: int, *, higher_is_best: bool) -> str | None:
        """Look up the code that the modeller set for a value in one bin.

        The feature-wide code goes with every cause, since it says only which feature is meant.

        Parameters
        ----------
        bin_number : int
            The bin, from 0.
        higher_is_best : bool
            For an interval: whether the best value is a higher one.

        Returns
        -------
        str or None
            None if the code is the default one.
        """
        wordings = self._wordings(bin_number, self._cause(bin_number, higher_is_best))
        codes = [*(wording.code for wording in wordings), self._feature.reason_code]
        return next(filter(None, codes), None)

    def _takes_feature_text(self, bin_number: int, cause: FeatureCause) -> bool:
        """Tell whether the feature-wide text fits. It does not fit a category outside an order, such as "unknown"."""
        feature = self._feature
        is_outside_order = isinstance(feature, CategoricalFeature) and 0 < feature.ordered_groups <= bin_number
        return cause in self._feature_text_causes and not is_outside_order

    def _wordings(self, bin_number: int, cause: FeatureCause) -> list[Wording]:
        """List what is set for the bin, and then for the cause."""
        wordings = (self._feature.bin_reasons.get(self._labels[bin_number]), self._feature.reasons.get(cause))
        return [wording for wording in wordings if wording is not None]

    def _cause(self, bin_number: int, higher_is_best: bool) -> FeatureCause:
        feature = self._feature
        if bin_number == feature.missing_bin:
            return "missing"
        if isinstance(feature, CategoricalFeature):
            return "category"
        if bin_number >= feature.intervals:
            return "special"
        return "low" if higher_is_best else "high"

    def _is_only_in_combination(self, bin_number: int, cause: FeatureCause) -> bool:
        """Tell whether a stated value has this cause only beside certain values of other features.

        A pair table can make even a clean record cost points. To call that "too low" would misstate the model.
        """
        if cause in ("missing", "special"):
            return False
        by_lower, by_higher = self._average_falls[bin_number]
        return (by_higher if cause == "low" else by_lower) <= ROUNDING_ERROR

    def _default_text(self, bin_number: int, cause: FeatureCause, is_between: bool) -> str:
        feature = self._feature
        subject = self._subject
        if cause == "missing":
            # A derived feature is also missing if it divides by zero, or reads a special value.
            return f"{subject} not computable from the details given" if self._is_derived else f"{subject} not given"
        if isinstance(feature, CategoricalFeature):
            category, *others = feature.groups[bin_number]
            if others:
                return f"{subject} in a category that carries more risk"
            return _recorded_as(subject, f'"{_ANSWERS.get(fold(category), category)}"')
        if cause == "special":
            code = feature.special_values[bin_number - feature.intervals]
            shown = f'"{code}"' if isinstance(code, str) else f"the special code {format_number(code)}"
            return _recorded_as(subject, shown)
        if is_between:
            return f"{subject} in a range that scores worse than some lower and some higher values"
        return _flag_text(feature, subject, bin_number) or f"{subject} too {cause}"


def _flag_text(feature: NumericFeature, subject: str, bin_number: int) -> str | None:
    """Word a feature that may be a flag, of which "too high" makes no sense.

    A stored model does not say whether two intervals that meet at 1 are those of a flag, a count or a ratio. Unless the
    name tells, the words must be true of all three.
    """
    if feature.edges in _FLAG_EDGES and _QUESTION.search(fold(subject)):
        return _recorded_as(subject, '"yes"' if bin_number else '"no"')
    if feature.edges == (1.0,):
        return _recorded_as(subject, "1 or more" if bin_number else "less than 1")
    return None


def _recorded_as(subject: str, shown_value: str) -> str:
    return f"{subject} recorded as {shown_value}, which carries more risk"


def subject_words(name: str, label: str | None = None) -> str:
    """Make the opening words of a text about a feature or an input.

    Parameters
    ----------
    name : str
        Its name.
    label : str, optional
        Its label, which is used if it has one.

    Returns
    -------
    str
        The words, with a capital at the start.

    Examples
    --------
    >>> subject_words("loan_to_value")
    'Loan to value'
    """
    words = label or _name_as_words(name)
    first_word = words.partition(" ")[0]
    if first_word.islower():  # A word such as "eBay" keeps its spelling.
        return words[0].upper() + words[1:]
    return words


def _name_as_words(name: str) -> str:
    words = _SEPARATOR.sub(" ", name)
    if " " not in name:
        words = _CAMEL_HUMP.sub(lambda capital: f" {capital[0].lower()}", words)
    return " ".join(words.split()) or name


def _feature_text_causes(better_values: BetterValues) -> set[FeatureCause]:
    """Find the causes for which the feature-wide text may be given.

    It speaks of a stated value, so it is never given for a blank or a special code. If risk both rises and falls, it
    can be true of one direction only: that which it names, or that which is nearly always the cause. If those two
    disagree, or there is neither, it is not given at all.
    """
    text = better_values.feature.reason_text
    if not text:
        return set()
    if better_values.is_monotone:
        return {"high", "low", "category"}
    if isinstance(better_values.feature, CategoricalFeature):
        return set()  # Both arms have the cause `category`.
    meant = _named_directions(fold(text)) | _main_arms(better_values)
    return meant if len(meant) == 1 else set()


def _named_directions(text: str) -> set[FeatureCause]:
    if _NEGATION.search(text):
        return set()
    return {cause for cause, words in _DIRECTION_WORDS.items() if words.search(text)}


def _main_arms(better_values: BetterValues) -> set[FeatureCause]:
    """Find the direction that has most of the intervals' adverse impact on the training population, if one has."""
    *profile, average = better_values.average_profile.tolist()
    impacts: dict[FeatureCause, float] = {"high": 0.0, "low": 0.0}
    for number in range(better_values.intervals):
        by_lower, by_higher = better_values.average_falls[number]
        if by_lower or by_higher:
            cause: FeatureCause = "low" if by_higher > by_lower else "high"
            impacts[cause] += better_values.feature.shares[number] * max(profile[number] - average, 0)
    return {cause for cause, impact in impacts.items() if impact > _MAIN_ARM_SHARE * sum(impacts.values())}
