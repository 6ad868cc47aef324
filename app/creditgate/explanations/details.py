"""The applicant's data that a decision read, with the words and the form in which a notice shows them."""

import re
from collections.abc import Mapping
from decimal import Decimal
from typing import Any

from creditgate.explanations.schemas import Detail
from creditgate_models.data.names import spellings
from creditgate_models.policy.decision import Decider
from creditgate_models.scoring.features import NumericFeature
from creditgate_models.scoring.inputs import ApplicationInput
from creditgate_models.scoring.reason_texts import subject_words
from creditgate_models.scoring.reasons import ScoredValue

_SHOWN_DIGITS = 6
_LEAST_DECIMALS = 2  # So an amount of money keeps its cents, however large it is.
_FIRST_YEAR = 1800
_LAST_YEAR = 2200
_YEAR_WORD = re.compile(r"(?<![a-z])year(?![a-z])", re.IGNORECASE)
_PLAIN_NUMBER = re.compile(r"-?[0-9]{1,20}(\.[0-9]{1,20})?")
_MAX_SHOWN_LENGTH = 200


class Details:
    """What the model and the rules of a release read of one application.

    Parameters
    ----------
    decider : Decider
        The release that decided.
    features, derived : mapping
        The application and its derived features, as they were logged.

    Attributes
    ----------
    by_name : dict of Detail
        The inputs and then the derived features, by the names that the release has for them.
    """

    def __init__(self, decider: Decider, features: Mapping[str, Any], derived: Mapping[str, ScoredValue]) -> None:
        model = decider.scorer.model
        self._labels = {feature.name: feature.label for feature in model.features}
        numbers: list[ApplicationInput | NumericFeature] = [
            *(item for item in decider.parsed.calculator.inputs if item.type == "number"),
            *(feature for feature in model.features if isinstance(feature, NumericFeature)),
        ]
        self._number_names = {*(item.name for item in numbers), *derived}
        self._training_ranges = {item.name: item.training_range for item in numbers if item.training_range}

        read_by_rules = [name for rule in decider.parsed.rules for name in rule.names]
        read = {*self._labels, *read_by_rules}
        ingredients = decider.parsed.derivation.inputs_of([*model.derived_feature_names, *read_by_rules])
        inputs = [name for name in decider.input_names if name in read or name in ingredients]
        keys = spellings(features, inputs)

        self.by_name: dict[str, Detail] = {}
        for name in inputs:
            key = name if name in features else keys[name][0]
            self.by_name[name] = self._detail(name, key, features[key], derived=False)
        for name, value in derived.items():
            if name in read:
                self.by_name[name] = self._detail(name, name, value, derived=True)

    def label(self, name: str) -> str:
        """Call an input or a derived feature what the reasons call it."""
        return subject_words(name, self._labels.get(name))

    def exactly(self, name: str, value: ScoredValue) -> str:
        """Write a value of an input on one line. A number keeps all its digits."""
        if isinstance(value, bool):
            return "yes" if value else "no"
        if (number := self._number(name, value)) is not None:
            return self._in_digits(name, number)
        text = "" if value is None else one_line(str(value))
        return text or "not given"

    def _detail(self, name: str, key: str, value: ScoredValue, *, derived: bool) -> Detail:
        number = self._number(name, value)
        is_rounded = False
        if number is not None:
            rounded = _rounded(number)
            shown = self._in_digits(name, rounded)
            is_rounded = rounded != number
        elif derived and value is None:
            shown = "could not be worked out"
        else:
            shown = self.exactly(name, value)
        return Detail(name=key, label=self.label(name), value=value, shown=shown, rounded=is_rounded, derived=derived)

    def _number(self, name: str, value: ScoredValue) -> Decimal | None:
        """Read a value that the release takes as a number, which may have been sent as text."""
        if name not in self._number_names or value is None or isinstance(value, bool):
            return None
        if isinstance(value, str):
            return Decimal(value) if _PLAIN_NUMBER.fullmatch(value) else None
        return Decimal(repr(value))

    def _in_digits(self, name: str, number: Decimal) -> str:
        """Write a number without an exponent, or zeros at the end of its decimals."""
        if self._is_percentage(name, float(number)):
            return f"{(100 * number).normalize():z,f}%"
        grouping = "" if self._is_year(name, number) else ","
        return f"{number.normalize():z{grouping}f}"

    def _is_year(self, name: str, number: Decimal) -> bool:
        """Tell a year, which has no comma, by its input's label or by all that training saw of it."""
        if not _FIRST_YEAR <= number <= _LAST_YEAR:
            return False
        seen = self._training_ranges.get(name)
        saw_only_years = seen is not None and seen.usual[0] >= _FIRST_YEAR and seen.usual[1] <= _LAST_YEAR
        return saw_only_years or _YEAR_WORD.search(self.label(name)) is not None

    def _is_percentage(self, name: str, value: float) -> bool:
        """Tell whether to add a percent sign. A number beyond the limits may be a code, or in other units."""
        seen = self._training_ranges.get(name)
        return seen is not None and seen.percentage and seen.limits[0] <= value <= seen.limits[1]


def one_line(text: str) -> str:
    """Make a caller's text fit in a line of a notice, so that it cannot pass for lines of the notice's own."""
    line = " ".join("".join(char if char.isprintable() else " " for char in text).split())
    return line if len(line) <= _MAX_SHOWN_LENGTH else f"{line[:_MAX_SHOWN_LENGTH]}…"


def _rounded(number: Decimal) -> Decimal:
    """Drop the decimals that no reader needs."""
    decimals = max(_SHOWN_DIGITS - 1 - number.adjusted(), _LEAST_DECIMALS)
    return Decimal(f"{number:.{decimals}f}")
