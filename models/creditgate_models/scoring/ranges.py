"""The numbers that a feature may have, and those that training saw."""

import math
from typing import Annotated

from pydantic import AfterValidator, BeforeValidator

from creditgate_models.common.narrow_floats import widen_items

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
