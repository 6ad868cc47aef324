"""The values that an application must give: how each is found in it, and the numbers that an expression may read."""

from collections.abc import Mapping, Sequence
from typing import Self

from pydantic import Field, model_validator

from creditgate_models.common.arguments import refuse
from creditgate_models.common.errors import InputError
from creditgate_models.common.messages import quoted_names
from creditgate_models.common.records import is_empty
from creditgate_models.data.names import spellings
from creditgate_models.expressions.inputs import Input
from creditgate_models.scoring.features import CategoricalFeature, Feature
from creditgate_models.scoring.ranges import DeclaredRange, TrainingRange

_MAX_NAMES_IN_MESSAGE = 50


class ApplicationInput(Input):
    """A value of an application that a derived feature, a rule or the economics read.

    Examples
    --------
    >>> from creditgate_models import ApplicationInput
    >>> ApplicationInput(name="value", type="number", range=(1, None)).range
    (1.0, None)
    """

    range: DeclaredRange | None = Field(default=None, exclude_if=is_empty)
    """The least and the most that a number may be, either of which may be null. A decision on a number outside them is
    refused."""
    training_range: TrainingRange | None = Field(default=None, exclude_if=is_empty)
    """The numbers that training saw, and the limits beyond which a decision warns. Without it, none does."""

    @model_validator(mode="after")
    def _only_numbers_have_ranges(self) -> Self:
        if self.type != "number" and (self.range or self.training_range):
            raise ValueError(f"{self.name!r} has the type {self.type}, and only a number takes a range")
        return self

    def _takes_true_and_false(self) -> bool:
        """Take them only for what may be a flag. An amount of `true` is a caller's mistake, and not 1."""
        seen = self.training_range
        return seen is None or (seen.least >= 0 and seen.most <= 1)


def input_of(feature: Feature) -> ApplicationInput:
    """Describe a model's feature as an input, so that an expression reads its value as the model does.

    Parameters
    ----------
    feature : NumericFeature or CategoricalFeature
        The feature.

    Returns
    -------
    ApplicationInput
        A number or a text. A special code that is no number counts as missing.
    """
    if isinstance(feature, CategoricalFeature):
        return ApplicationInput(name=feature.name, type="text", missing_values=feature.missing_values)
    codes = (*feature.special_values, *feature.unseen_special_values)
    words = [code for code in codes if isinstance(code, str)]
    return ApplicationInput(
        name=feature.name,
        type="number",
        missing_values=(*feature.missing_values, *words),
        special_values=tuple(code for code in codes if not isinstance(code, str)),
        range=feature.range,
        training_range=feature.training_range,
    )


def sent_values(application: Mapping[str, object], names: Sequence[str], reader: str = "model") -> dict[str, object]:
    """Pick the values that are needed out of an application.

    Parameters
    ----------
    application : mapping or pandas series
        A key that differs from a name in case or spacing alone stands for it, if only one does.
    names : sequence of str
        The names of the values.
    reader : str
        What needs them, for the error.

    Returns
    -------
    dict
        The values as they were sent, under the given names.

    Raises
    ------
    InputError
        With the code `absent_feature`, if a name has no key.
    """
    try:
        return {name: application[name] for name in names}
    except (LookupError, TypeError):
        if not hasattr(application, "items"):
            refuse("application", f"must map each feature's name to its value, not be a {type(application).__name__}.")
    # Only the keys: a pandas series would widen its float32 values as it lists them.
    keys_by_text = {str(key): key for key, _ in application.items()}
    matches = spellings(keys_by_text, names)
    absent = [name for name, texts in matches.items() if len(texts) != 1]
    if absent:
        shown = quoted_names(absent, most=_MAX_NAMES_IN_MESSAGE)
        message = f"The {reader} needs {shown}. Send null for a value that is missing."
        raise InputError("absent_feature", message, absent[0])
    return {name: application[keys_by_text[texts[0]]] for name, texts in matches.items()}
