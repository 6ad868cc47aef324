"""Whether a feature's points still have a shape, for every applicant and with its pair tables counted in."""

from collections.abc import Iterator, Sequence

import numpy as np

from creditgate_models.common.arrays import Floats
from creditgate_models.scoring.features import Shape

TOLERANCE = 1e-7
"""In log-odds. Fitted values are stored with eight decimals, so a smaller step against a shape is rounding error."""

_SIMPLE_SHAPES: tuple[Shape, ...] = ("rising", "falling", "peak", "valley")


def least_gap(pair_values: Sequence[Floats], higher: int, lower: int) -> float:
    """Find the least that pair tables add to the log-odds when a feature moves from the bin `lower` to `higher`.

    Each of `pair_values` is a matrix of this feature's bins by those of another.
    """
    return float(sum((values[higher] - values[lower]).min() for values in pair_values))


def orderings(shape: Shape, values: Floats) -> Iterator[list[tuple[int, int]]]:
    """List each way in which ordered bins can have a shape, as pairs of a riskier bin and its safer neighbour.

    A peak or a valley can turn at any bin. The turns come in the order in which `values`, in log-odds, suggest them.
    """
    steps = range(len(values) - 1)
    turns: Sequence[int]
    if shape == "free" or not steps:
        yield []
        return
    if shape in ("rising", "falling"):
        turns = [len(steps)]
    else:
        turns = np.argsort(-values if shape == "peak" else values, kind="stable").tolist()
    rises_first = shape in ("rising", "peak")
    for turn in turns:
        yield [(step + 1, step) if (step < turn) == rises_first else (step, step + 1) for step in steps]


def true_shape(claimed: Shape, values: Floats, pair_values: Sequence[Floats]) -> Shape:
    """Keep a shape that the ordered bins' `values` still have. Otherwise give a simple one that they have, or free."""

    def holds(higher: int, lower: int) -> bool:
        return bool(values[higher] - values[lower] + least_gap(pair_values, higher, lower) >= -TOLERANCE)

    for shape in (claimed, *_SIMPLE_SHAPES):
        if any(all(holds(*pair) for pair in ordering) for ordering in orderings(shape, values)):
            return shape
    return "free"
