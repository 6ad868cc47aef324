"""The numbers that a feature may have, and those that training saw."""

import math
from typing import Annotated, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from creditgate_models.common.narrow_floats import widen_items
from creditgate_models.common.records import Record
from creditgate_models.data.values import fold, format_number

SHOWN_DIGITS = 6
"""The significant digits of a limit, and of a training value in a message."""

Bounds = tuple[float | None, float | None]
"""The least and the most of a range, both of which belong to it. None leaves that end open."""


def _with_open_ends(bounds: object) -> object:
    """Write an infinite end as None, since JSON has no such number."""
    bounds = widen_items(bounds)
    if not isinstance(bounds, list | tuple):
        return bounds
    if len(bounds) != 2 or any(isinstance(bound, bool) for bound in bounds):
        raise ValueError("a range is [least, most], each of which is a number or null")
    least, most = bounds
    return None if least == -math.inf else least, None if most == math.inf else most


def _in_order(bounds: Bounds) -> Bounds:
    least, most = bounds
    if least is not None and most is not None and least > most:
        raise ValueError("a range is [least, most], so its first number may not be above its second")
    return bounds


DeclaredRange = Annotated[Bounds, BeforeValidator(_with_open_ends), AfterValidator(_in_order)]
"""A field that holds `Bounds`."""


class TrainingRange(Record):
    """The numbers that training saw of a feature, and the limits beyond which one gets the warning `out_of_range`.

    Special values, missing values and numbers outside a declared range are no part of it. The limits are stored, and
    never worked out again, so a model decides in the same way in every later release.

    Examples
    --------
    >>> from creditgate_models import WoeLogisticClassifier
    >>> ages = [20, 30, 50, 70] * 50
    >>> defaulted = [1, 1, 0, 0] * 20 + [0, 0, 0, 0] * 25 + [0, 0, 1, 1] * 5
    >>> model = WoeLogisticClassifier().fit({"age": ages}, defaulted).model_
    >>> seen = model.feature("age").training_range
    >>> seen.least, seen.most, seen.limits
    (20.0, 70.0, (6.66667, 170.0))
    """

    least: float
    """The smallest number."""
    most: float
    """The largest number."""
    usual: tuple[float, float]
    """The same two, without any outliers that lie far from all other numbers. The limits are measured from these."""
    typical: float = Field(ge=0)
    """The median size of the numbers other than 0, whatever their sign."""
    limits: tuple[float, float]
    """A number below the first or above the second is out of range."""
    percentage: bool = False
    """Whether the feature was written with percent signs. All figures here are then fractions: 0.125 for 12.5%."""
    takes_percent_signs: bool = False
    """Whether text such as "55%" is in the feature's units, as it is for a percentage or a fraction. If not, such text
    is out of range whatever its number."""

    @model_validator(mode="after")
    def _is_in_order(self) -> Self:
        if self.least > self.most or self.usual[0] > self.usual[1] or self.limits[0] > self.limits[1]:
            raise ValueError("Each range of a training_range must have its least number first.")
        return self

    def in_words(self, ends: tuple[float, float]) -> str:
        """Write two of the feature's numbers as a range, with percent signs if it is a percentage.

        Parameters
        ----------
        ends : tuple of float
            The least and the most, such as `usual` or `limits`.

        Returns
        -------
        str
            Each has up to six significant digits.

        Examples
        --------
        >>> from creditgate_models import TrainingRange
        >>> ends = (0.05, 0.25)
        >>> seen = TrainingRange(least=0.05, most=0.25, usual=ends, typical=0.1, limits=(0.02, 0.45), percentage=True)
        >>> seen.in_words(seen.limits)
        '2% to 45%'
        """
        if self.percentage:
            return " to ".join(f"{format_number(rounded(100 * end))}%" for end in ends)
        return " to ".join(format_number(rounded(end)) for end in ends)


def rounded(number: float) -> float:
    """Round a number to `SHOWN_DIGITS` significant digits.

    Parameters
    ----------
    number : float
        Any number.

    Returns
    -------
    float
        The rounded number, which is never minus zero.
    """
    return float(f"{number:.{SHOWN_DIGITS}g}") + 0.0


def closed(bounds: Bounds | None) -> tuple[float, float]:
    """Give a declared range two ends that can be compared with.

    Parameters
    ----------
    bounds : tuple or None
        The range, if there is one.

    Returns
    -------
    tuple of float
        The least and the most. An open end is infinite.
    """
    least, most = bounds or (None, None)
    return -math.inf if least is None else least, math.inf if most is None else most


def range_in_words(bounds: Bounds, seen: TrainingRange | None = None) -> str:
    """Write a declared range so that it can follow "must be".

    Parameters
    ----------
    bounds : tuple
        The least and the most, either of which may be None.
    seen : TrainingRange, optional
        The feature's training range. If it is that of a percentage, the ends are given in percent too.

    Returns
    -------
    str
        The range, with its exact ends.

    Examples
    --------
    >>> range_in_words((18.0, 100.0)), range_in_words((0.0, None))
    ('from 18 to 100', 'at least 0')
    """

    def in_words(end: float) -> str:
        in_percent = f" ({format_number(rounded(100 * end))}%)" if end and seen and seen.percentage else ""
        return format_number(end) + in_percent

    least, most = bounds
    if least is None:
        return "any number" if most is None else f"at most {in_words(most)}"
    if most is None:
        return f"at least {in_words(least)}"
    return f"from {in_words(least)} to {in_words(most)}"


def has_percent_sign(value: object) -> bool:
    """Tell whether a value is text with a percent sign, in any of its Unicode forms.

    Parameters
    ----------
    value : object
        One value of a numeric feature.

    Returns
    -------
    bool
        True if it is read as a hundredth of the number that it spells.
    """
    return isinstance(value, str) and "%" in fold(value)
