"""The applicant's data that a decision read, with the words and the form in which a notice shows them."""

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

_DERIVED_DIGITS = 6
_FIRST_GROUPED_NUMBER = 10_000  # A smaller one may be a year.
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
            value = features[key]
            self.by_name[name] = Detail(
                name=key, label=self.label(name), value=value, shown=self.shown(name, value), derived=False
            )
        for name, value in derived.items():
            if name in read:
                shown = self._shown_derived(name, value)
                self.by_name[name] = Detail(name=name, label=self.label(name), value=value, shown=shown, derived=True)

    def label(self, name: str) -> str:
        """Call an input or a derived feature what the reasons call it."""
        return subject_words(name, self._labels.get(name))

    def shown(self, name: str, value: ScoredValue) -> str:
        """Write a value of an input on one line. A number keeps all its digits."""
        if isinstance(value, bool):
            return "yes" if value else "no"
        if isinstance(value, int | float) and name in self._number_names:
            number = Decimal(repr(value))
            return f"{_in_digits(100 * number)}%" if self._is_percentage(name, value) else _in_digits(number)
        text = "" if value is None else one_line(str(value))
        return text or "not given"

    def _shown_derived(self, name: str, value: ScoredValue) -> str:
        if value is None:
            return "could not be worked out"
        if isinstance(value, float):
            whole_digits = len(f"{abs(value):.0f}")
            value = float(f"{value:.{max(_DERIVED_DIGITS, whole_digits)}g}")
        return self.shown(name, value)

    def _is_percentage(self, name: str, value: float) -> bool:
        """Tell whether to add a percent sign. A number beyond the limits may be a code, or in other units."""
        seen = self._training_ranges.get(name)
        return seen is not None and seen.percentage and seen.limits[0] <= value <= seen.limits[1]


def one_line(text: str) -> str:
    """Make a caller's text fit in a line of a notice, so that it cannot pass for lines of the notice's own."""
    line = " ".join("".join(char if char.isprintable() else " " for char in text).split())
    return line if len(line) <= _MAX_SHOWN_LENGTH else f"{line[:_MAX_SHOWN_LENGTH]}…"


def _in_digits(number: Decimal) -> str:
    """Write a number without an exponent, or zeros at the end of its decimals."""
    grouping = "," if abs(number) >= _FIRST_GROUPED_NUMBER else ""
    return f"{number.normalize():z{grouping}f}"
