"""The range of numbers, which keeps every calculation clear of overflow and underflow.

Python and polars overflow to infinity, which JSON cannot hold, and PostgreSQL raises an error on both overflow and
underflow. So every number that enters or leaves an expression is 0 or has a size from `SMALLEST` to `LARGEST`. From
that follow bounds on each step in between, and an expression is refused if some inputs could take a step out of
float64's range. No step then needs a guard, in any of the forms that an expression is compiled to.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

LARGEST = 1e20
"""The largest size of a number. It is far above any amount of money, and leaves room for a product of 15."""

SMALLEST = 1e-20
"""The smallest size of a number other than 0. Anything smaller counts as 0."""

# A step's binary exponent stays within this. float64's normal numbers end at −1022 and 1023.
_MAX_EXPONENT = 1020

# A float64 has this many binary digits after its first.
_FRACTION_BITS = 52


def bounded(number: float) -> float | None:
    """Bring a number into the range of the language.

    Parameters
    ----------
    number : float
        Any float.

    Returns
    -------
    float or None
        None if its size is above `LARGEST` or it is NaN, 0 if it is below `SMALLEST`, and otherwise the number.

    Examples
    --------
    >>> bounded(-2.5), bounded(1e21), bounded(1e-21), bounded(-0.0)
    (-2.5, None, 0.0, 0.0)
    """
    size = abs(number)
    if size < SMALLEST:
        return 0.0
    return number if size <= LARGEST else None


class Span(NamedTuple):
    """The sizes that a step can have, as powers of 2. They are whole numbers, so every machine finds the same."""

    low: int
    """Unless it is 0, the size is at least 2 to this power."""
    high: int
    """The size is at most 2 to this power."""
    grain: int
    """The number is a whole multiple of 2 to this power. That bounds how near to 0 a difference can come."""

    @classmethod
    def of(cls, smallest: float, largest: float) -> "Span":
        """Give the span of all floats between two sizes."""
        low = math.frexp(smallest)[1] - 1
        return cls(low, math.frexp(largest)[1], low - _FRACTION_BITS)

    @classmethod
    def covering(cls, spans: Iterable["Span"]) -> "Span":
        """Give the span of a choice among some numbers."""
        lows, highs, grains = zip(*spans, strict=True)
        return cls(min(lows), max(highs), min(grains))

    @property
    def is_safe(self) -> bool:
        """Whether the step can neither overflow nor underflow."""
        return self.low >= -_MAX_EXPONENT and self.high <= _MAX_EXPONENT

    def after(self, operator: str, other: "Span") -> "Span":
        """Give the span of a sum, difference, product or quotient, with this on the left."""
        if operator == "*":
            low, high = self.low + other.low, self.high + other.high
        elif operator == "/":
            low, high = self.low - other.high, self.high - other.low
        else:
            grain = min(self.grain, other.grain)
            return Span(grain, max(self.high, other.high) + 1, grain)
        return Span(low, high, low - _FRACTION_BITS)


ANY_NUMBER = Span.of(SMALLEST, LARGEST)
"""The span of an input."""
