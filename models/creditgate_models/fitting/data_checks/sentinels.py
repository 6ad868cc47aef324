"""Sentinels: codes such as -999 or 365243 that stand among real numbers, and mean "unknown" or "does not apply".

A sentinel stands apart from the real values. A mass at 0, a cap and a product's limit do not, so they are no sentinels.
"""

import re

import numpy as np

from creditgate_models.common.arrays import Floats
from creditgate_models.common.records import Notice
from creditgate_models.data.values import format_number
from creditgate_models.fitting.data_checks.findings import DataFinding
from creditgate_models.fitting.data_checks.tallies import Tally

# How codes are usually written: 99, 96, 9998, 999.99, 8888, -999, -99997, and -1 to -9.
_CODE = re.compile(r"-?(9+[5-9](\.9+)?|9\.99+|8{3,}|7{3,})|-[1-9]|-88|-77|-9{3,}[0-4]|9{4,}[0-4]")
_LONG_CODE = re.compile(r"-9{3,}|9{5,}")  # These are codes even between real values.

_MOST_AT_ONE_END = 9  # As many as -1 to -9.
_FEWEST_LOANS = 3  # One or two far values are outliers.

# A value that is written like a code stands apart if the gap before it is this share of the real values' range, and
# this many of their usual steps. The step is measured over this many of the nearest values.
_CODE_GAP_SHARE = 0.15
_CODE_GAP_STEPS = 4
_NEAREST = 5
# A cap gathers a tail, so it has about as many loans as lie just below it. A code has this many times more.
_PILE_RATIO = 10

# Any other value must lie this many ranges away from this many real values, and have this many loans.
_FAR_GAP_RANGES = 3
_FAR_FEWEST_VALUES = 10
_FAR_FEWEST_LOANS = 10
_OTHER_SIGN_GAP_RANGES = 1  # Where all real values have the other sign, less is enough.
_ROUND_GAP_RANGES = 100  # A round amount may be a larger product's, so it must lie further still.

# Small negative numbers are codes only below this many real values. Among fewer they may be steps of a scale.
_FEWEST_AMOUNTS = 15
_FEWEST_BESIDE_ZERO = 8  # With fewer loans, -1 may be the last of a natural tail.
_SPIKE_RATIO = 3
_INNER_SHARE = 0.005  # A code between real values needs this share of the loans.


def find_sentinels(tally: Tally) -> tuple[float, ...]:
    """Find the codes among a column's numbers.

    Parameters
    ----------
    tally : Tally
        The column.

    Returns
    -------
    tuple of float
        The sentinels, in rising order.
    """
    numbers = tally.numbers
    loans = tally.loans[: len(numbers)]
    start, stop = 0, len(numbers)
    with np.errstate(over="ignore"):  # A gap between huge numbers is then infinite, which compares as it should.
        # One end's codes hide how far the other's stand apart, so each is first judged without the other's.
        for _ in range(2):
            without_low = max(start, _code_count(numbers[:stop]))
            stop = len(numbers) - _apart_count(numbers[without_low:], loans[without_low:])
            low_numbers, low_loans = numbers[:stop], loans[:stop]
            start = max(_apart_count(low_numbers[::-1], low_loans[::-1]), _negative_count(low_numbers, low_loans))
    inner = _inner_codes(numbers[start:stop], loans[start:stop])
    return tuple(sorted([*numbers[:start].tolist(), *inner, *numbers[stop:].tolist()]))


def sentinel_finding(tally: Tally, sentinels: tuple[float, ...], declared: tuple[float | str, ...]) -> DataFinding:
    """Say that some values get bins of their own.

    Parameters
    ----------
    tally : Tally
        The column, with the sentinels among its ordinary numbers.
    sentinels : tuple of float
        What `find_sentinels` found.
    declared : tuple of float or str
        The model-wide special values, which the feature keeps.

    Returns
    -------
    DataFinding
        With the code `sentinel`.
    """
    name = tally.name
    share = tally.loans[np.searchsorted(tally.numbers, sentinels)].sum() / tally.loans.sum()
    shown = ", ".join(map(format_number, sentinels))
    meaning = "a code and not a real value. It gets" if len(sentinels) == 1 else "codes and not real values. Each gets"
    message = (
        f"In {name!r}, {shown} ({share:.1%} of the loans) {'seems' if len(sentinels) == 1 else 'seem'} to be {meaning} "
        f"a bin of its own. To confirm or overrule that, set features.{name}.special_values."
    )
    return DataFinding(
        notice=Notice(code="sentinel", message=message, feature=name),
        action="special_value",
        settings={"features": {name: {"special_values": [*declared, *sentinels]}}},
        overrule={"features": {name: {"special_values": list(declared)}}},
    )


def _is_code(number: float) -> bool:
    return _CODE.fullmatch(format_number(float(number))) is not None


def _code_count(numbers: Floats) -> int:
    """Count the negative numbers at the start that are written like codes."""
    first = numbers[:_MOST_AT_ONE_END]
    return next((place for place, number in enumerate(first) if number >= 0 or not _is_code(number)), len(first))


def _apart_count(numbers: Floats, loans: Floats) -> int:
    """Count the last numbers that stand apart from the rest. The numbers may rise or fall."""
    for count in range(min(_MOST_AT_ONE_END, len(numbers) - 2), 0, -1):
        if _stand_apart(numbers, loans, count):
            return count
    return 0


def _stand_apart(numbers: Floats, loans: Floats, count: int) -> bool:
    real, codes = numbers[:-count], numbers[-count:]
    code_loans = loans[-count:]
    if code_loans.sum() < _FEWEST_LOANS or not codes.all():
        return False
    gap = abs(codes[0] - real[-1])
    extent = abs(real[-1] - real[0])
    is_code = np.array([_is_code(number) for number in codes])
    if not is_code.all():
        others = codes[~is_code]
        is_round = np.array([float(f"{number:.1e}") == number for number in others])
        may_be_amounts = (is_round & (np.sign(others) == np.sign(real[len(real) // 2]))).any()
        least_gap = (_ROUND_GAP_RANGES if may_be_amounts else _FAR_GAP_RANGES) * extent
        if (np.sign(others[0]) * real <= 0).all():
            least_gap = _OTHER_SIGN_GAP_RANGES * extent
        has_mass = code_loans[~is_code].min() >= _FAR_FEWEST_LOANS
        return bool(len(others) <= 2 and has_mass and len(real) >= _FAR_FEWEST_VALUES and gap > least_gap)

    nearest = real[-_NEAREST - 1 :]
    if (np.abs(nearest) % 10 == 9).all() or (numbers[-1] < numbers[0] and codes[0] > 0):
        return False  # Prices such as 499, 599 and 999; or the least of some positive amounts.
    step = abs(nearest[-1] - nearest[0]) / (len(nearest) - 1)
    if gap >= _CODE_GAP_SHARE * extent and gap >= _CODE_GAP_STEPS * step:
        return True
    # A long tail can come close to a code, but has few loans there.
    in_outer_half = np.abs(real - codes[0]) < abs(codes[0] - real[0]) / 2
    is_pile = code_loans.sum() >= _PILE_RATIO * max(loans[:-count][in_outer_half].sum(), 1)
    return bool(is_pile and len(real) >= _FEWEST_AMOUNTS)


def _negative_count(numbers: Floats, loans: Floats) -> int:
    """Count the negative numbers, if they are codes below amounts that cannot be negative."""
    count = int(np.searchsorted(numbers, 0))
    if not count or count != _code_count(numbers) or len(numbers) - count < _FEWEST_AMOUNTS:
        return 0
    if loans[:count].sum() < _FEWEST_LOANS:
        return 0
    # Whole numbers may run on below 0, as days of delay do. Then they have no more loans than those just above it.
    beside_zero = loans[np.isin(numbers, (1, 2))].max(initial=0)
    has_fractions = (numbers[count : count + _FEWEST_AMOUNTS] % 1).any()
    if has_fractions or numbers[count - 1] < -2 or loans[:count].max() >= _SPIKE_RATIO * beside_zero:
        return count
    small_count = int((numbers[:count] > -10).sum())
    is_lone = small_count == 1 and loans[count - 1] >= _FEWEST_BESIDE_ZERO
    return count if is_lone else 0


def _inner_codes(numbers: Floats, loans: Floats) -> list[float]:
    """Find long codes that lie between real values, and have far more loans than any value near them."""
    is_common = loans >= max(_INNER_SHARE * loans.sum(), _FAR_FEWEST_LOANS)
    codes = []
    for place in np.flatnonzero(is_common[1:-1]) + 1:
        neighbours = np.r_[loans[max(place - _NEAREST, 0) : place], loans[place + 1 : place + 1 + _NEAREST]]
        is_spike = loans[place] >= _PILE_RATIO * np.median(neighbours)
        if is_spike and _LONG_CODE.fullmatch(format_number(float(numbers[place]))):
            codes.append(float(numbers[place]))
    return codes
