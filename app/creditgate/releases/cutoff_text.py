"""A cut-off's score as people read it, in the terminal and in reports."""

import math

_ERROR_DECIMALS = 6  # Beyond these, a product has only its rounding error.


def cutoff_score(score: float | None) -> str:
    """Write a cut-off's score, with two decimals unless it is whole. None is "n/a".

    It is rounded up, so that it still flags all of the cut-off's loans when it is typed back as a threshold.
    """
    if score is None:
        return "n/a"
    hundredths = math.ceil(round(100 * score, _ERROR_DECIMALS))
    return f"{hundredths / 100:.2f}".removesuffix(".00")
