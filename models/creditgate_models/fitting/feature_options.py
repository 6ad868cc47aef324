"""What a modeller can set about one feature."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from creditgate_models.common.records import Record
from creditgate_models.data.values import category_key, number_or_text, plain_value
from creditgate_models.scoring.features import AS_PRINTED
from creditgate_models.scoring.ranges import DeclaredRange
from creditgate_models.scoring.wording import FeatureCause, Label, Wording

ShapeRule = Literal["auto", "unimodal", "monotone", "rising", "falling", "peak", "valley", "free"]
"""A shape, or a rule for choosing one from the data. `FeatureOptions.shape` explains each."""

_NUMERIC_SETTINGS = "edges, a shape, a range or the type numeric"


def _infinity_as_text(value: object) -> object:
    """Write an infinity as "inf" or "-inf", since JSON has no such number."""
    number = plain_value(value)
    if isinstance(number, float) and math.isinf(number):
        return repr(number)
    return value


def _special_value(value: float | str) -> float | str:
    if category_key(value) is None:
        raise ValueError(f"{value!r} means missing, and missing values have their own bin already")
    return number_or_text(value)


_SpecialValue = Annotated[float | str, BeforeValidator(_infinity_as_text), AfterValidator(_special_value)]
_Category = Annotated[str, Field(coerce_numbers_to_str=True)]
_Group = Annotated[tuple[_Category, ...], Field(min_length=1, max_length=10_000), AS_PRINTED]

SpecialValues = Annotated[tuple[_SpecialValue, ...], Field(max_length=50), AS_PRINTED]
"""Numbers or words that are codes in a numeric feature, such as -999 for "no history". An infinity is kept as the
word "inf" or "-inf"."""


class FeatureOptions(Record):
    """Settings for one feature. Whatever is left out is decided from the data.

    A shape describes risk, not the score: `rising` means that risk rises as the feature grows.

    Examples
    --------
    A higher loan-to-value ratio may never lower the PD, and the feature is cut at 80% and 100%:

    >>> from creditgate_models import FeatureOptions, ScorecardClassifier
    >>> from creditgate_models.synthetic import mortgage_book
    >>> book = mortgage_book(10_000)
    >>> policy = FeatureOptions(shape="rising", edges=[0.8, 1.0])
    >>> scorecard = ScorecardClassifier(features={"loan_to_value": policy})
    >>> scorecard = scorecard.fit(book.select("loan_to_value"), book["defaulted"])
    >>> low, middle, high = scorecard.predict_pd({"loan_to_value": [0.6, 0.9, 1.05]})
    >>> bool(low < middle < high)
    True
    """

    type: Literal["numeric", "categorical"] | None = None
    """How to read the column. By default it is numeric if it holds only numbers and special values."""
    shape: ShapeRule | None = None
    """How risk may move as a numeric feature grows. By default, the model-wide `shape` applies.

    - `rising`: risk rises as the feature grows, so a larger value never gets a lower PD.
    - `falling`: risk falls as the feature grows, so a larger value never gets a higher PD.
    - `peak`: risk rises and then falls.
    - `valley`: risk falls and then rises.
    - `monotone`: rising or falling, whichever fits better.
    - `unimodal`: monotone, unless a peak or a valley fits clearly better.
    - `auto`: unimodal, unless the data clearly contradict that, and then free.
    - `free`: risk may move in any way.

    In a logistic or isotonic model, `unimodal` and `auto` mean `monotone`."""
    edges: Annotated[tuple[float, ...], Field(max_length=100), AS_PRINTED] | None = None
    """Where to cut a numeric feature, in its own units and in increasing order. A value equal to an edge belongs to
    the interval above it. The edges are kept exactly, except that a logistic model removes any that break a
    `shape` declared for this feature."""
    order: Annotated[tuple[_Category, ...], Field(min_length=2, max_length=100), AS_PRINTED] | None = None
    """All the categories, from the safest to the riskiest. A later category then never gets a lower PD."""
    groups: Annotated[tuple[_Group, ...], Field(min_length=1, max_length=100)] | None = None
    """Lists of categories that each make exactly one bin. Other categories are grouped as usual, unless the categories
    have an order: a group then holds neighbours, and each other category keeps a bin of its own."""
    special_values: SpecialValues | None = None
    """Codes, such as -999, that each get a bin of their own. They replace the model-wide list for this feature."""
    range: DeclaredRange | None = None
    """The least and the most that a number can be, as `[least, most]`. Both are allowed, and either may be null. An
    application with a number outside them is refused. Special values and missing values are always allowed."""
    percentage: bool | None = None
    """Whether the column was written with percent signs, so that 12.5% is held as 0.125. By default, as the data show.
    It tells the model in which units a number should arrive."""
    reason_code: str | None = Field(default=None, min_length=1, max_length=100)
    """The code to give when this feature is a reason for a decision. By default, its name in capitals."""
    reason_text: str | None = Field(default=None, min_length=1, max_length=500)
    """The text of that reason, for a value that was stated. By default, a sentence made from `label` and the cause."""
    label: Label | None = None
    """The feature's name in plain words, such as "debt-to-income ratio", for the default texts of its reasons."""
    reasons: dict[FeatureCause, Wording] = Field(default_factory=dict)
    """A code and a text for each cause: `high`, `low`, `category`, `missing` or `special`."""
    bin_reasons: dict[str, Wording] = Field(default_factory=dict, max_length=200)
    """A code and a text for single bins, by their labels as the points table prints them. Fix the bins with `edges` or
    `groups`, so that the labels are known."""
    missing_may_score_best: bool | None = None
    """Whether a blank may earn more points than the feature's best stated value. By default, as the model says."""
    keep: bool = False
    """Use the feature even if it looks like an identifier, a time or a leak of the outcome."""

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if any(left >= right for left, right in pairwise(self.edges or ())):
            raise ValueError("edges must rise strictly")
        if self.type == "categorical" and self.must_be_numeric:
            raise ValueError("edges, shape and range apply to numeric features only")
        if self.order:
            distinct_categories = {category_key(category) for category in self.order}
            has_repeats = len(distinct_categories) < len(self.order)
            if has_repeats or self.must_be_numeric or self.shape:
                raise ValueError(f"order lists each category once, and goes without {_NUMERIC_SETTINGS}")
        if self.groups:
            self._check_groups(self.groups)
        return self

    def __hash__(self) -> int:
        # The wordings are dictionaries, which have no hash. Equal options still agree on these fields.
        return hash((self.type, self.shape, self.edges, self.order, self.groups))

    def _check_groups(self, groups: tuple[tuple[str, ...], ...]) -> None:
        keys = [category_key(category) for group in groups for category in group]
        if self.must_be_numeric:
            raise ValueError(f"groups goes without {_NUMERIC_SETTINGS}")
        if None in keys or len(set(keys)) < len(keys):
            raise ValueError("groups lists each category once, and none that means missing")
        if self.order and not are_neighbours(groups, self.order):
            raise ValueError("each of the groups must hold categories that are neighbours in the order")

    @property
    def must_be_numeric(self) -> bool:
        """Whether the type, the edges, the range or the shape make sense only for a numeric feature.

        Examples
        --------
        >>> from creditgate_models import FeatureOptions
        >>> FeatureOptions(shape="rising").must_be_numeric
        True
        """
        has_numeric_shape = self.shape not in (None, "auto", "free")
        has_numbers = self.edges is not None or self.range is not None
        return self.type == "numeric" or has_numbers or has_numeric_shape


def are_neighbours(groups: Sequence[Sequence[str]], order: Sequence[str]) -> bool:
    """Tell whether each group of categories is an unbroken run of an order.

    Parameters
    ----------
    groups : sequence of sequences of str
        The groups. The order of the categories within one does not matter.
    order : sequence of str
        All categories in their order.

    Returns
    -------
    bool
        False also if a group has a category that the order lacks.

    Examples
    --------
    >>> are_neighbours([["B", "A"]], "ABC"), are_neighbours([["A", "C"]], "ABC")
    (True, False)
    """
    place_of = {category_key(category): place for place, category in enumerate(order)}
    for group in groups:
        keys = [category_key(category) for category in group]
        if not all(key in place_of for key in keys):
            return False
        places = [place_of[key] for key in keys]
        if max(places) - min(places) >= len(places):
            return False
    return True
