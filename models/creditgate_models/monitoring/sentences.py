"""The sentence of each check: what was compared with what, and by how much they differ."""

from collections.abc import Sequence

import numpy as np

from creditgate_models.common.arrays import Floats
from creditgate_models.common.messages import count_of, quoted_names

LIKE_LOANS = "the held-out loans that the same policy would have booked"
"""What the baseline is called."""

_GINI_DECIMALS = 3
_PERCENT_DECIMALS = 2
_SHARE_DECIMALS = 3  # As a fraction: a tenth of a percent.


def psi_sentence(feature: str | None, bins: Sequence[str], expected: Floats, actual: Floats, psi: float) -> str:
    """Give a PSI, with the bin whose share moved most."""
    subject = "the score" if feature is None else quoted_names([feature])
    applications = count_of(actual.sum(), "application")
    opening = f"Against the training data, {subject} has a PSI of {psi:.3f} in {applications}"
    before = expected / expected.sum()
    after = actual / actual.sum()
    moves = np.abs(after - before).round(_SHARE_DECIMALS)
    if not moves.any() or len(bins) != len(moves):
        return f"{opening}."
    most = int(moves.argmax())
    name = quoted_names([bins[most]])
    return f"{opening}, and the bin {name} moved most, from {before[most]:.1%} to {after[most]:.1%}."


def gini_sentence(loans: float, gini: float, baseline: float, source: str, *, is_tested: bool) -> str:
    """Compare a Gini with that of `source`, such as "validation"."""
    gap = _gap(gini, baseline, _GINI_DECIMALS, unit="")
    ending = "." if is_tested else ", but the loans are too few, or too alike, for a test."
    return f"The Gini of {count_of(loans, 'loan')} is {gini:.3f}, which is {gap} the {baseline:.3f} of {source}{ending}"


def rate_sentence(grade: str | None, loans: float, defaults: float, expected: float, source: str) -> str:
    """Compare a default rate with the one that `source`, such as "their PDs", leads one to expect."""
    where = "" if grade is None else f" in the grade {quoted_names([grade])}"
    rate = defaults / loans
    gap = _gap(100 * rate, 100 * expected, _PERCENT_DECIMALS, unit=" percentage points")
    return (
        f"Of {count_of(loans, 'loan')}{where}, {defaults:,.0f} defaulted ({rate:.2%}), "
        f"which is {gap} the {expected:.2%} expected from {source}."
    )


def _gap(value: float, baseline: float, decimals: int, unit: str) -> str:
    """Word a difference. It is that of the figures as they are printed, so that the sentence adds up."""
    difference = round(value, decimals) - round(baseline, decimals)
    if not difference:
        return "the same as"
    return f"{abs(difference):.{decimals}f}{unit} {'above' if difference > 0 else 'below'}"
