"""The numbers that a person can be told: round, whole for a count, in range, and just across a crossing."""

import math
from collections.abc import Iterable, Iterator
from decimal import Decimal
from itertools import pairwise

from creditgate_models.data.values import number_or_text
from creditgate_models.explanation.crossings import Crossings
from creditgate_models.expressions.magnitudes import LARGEST, SMALLEST
from creditgate_models.scoring.features import NumericFeature
from creditgate_models.scoring.inputs import ApplicationInput
from creditgate_models.scoring.ranges import closed

# A number is rounded to the largest power of ten that is within both of these.
_SHARE_OF_NUMBER = 1 / 25
_SHARE_OF_SPREAD = 1 / 100
_MORE_DIGITS = 3  # Between two crossings that are too close for that, it may have so many more digits.
_MOST_DIGITS = 15  # A float tells apart all decimals with so many.

_RUNGS = ("1", "1.2", "1.4", "1.6", "1.8", "2", "2.5", "3", "3.5", "4", "4.5", "5", "6", "7", "8", "9")
_LADDER_REACH = 10  # The ladder runs from the applicant's number divided by this, to that number times this.


class NumberLine:
    """The numbers that one input may be given.

    Parameters
    ----------
    feature : NumericFeature or None
        The input as the model scores it, if it does.
    item : ApplicationInput or None
        The input as expressions read it, if any does.
    own : float or None
        The applicant's number. None if it is missing or a special code.
    crossings : Crossings
        Those that expressions give it.
    """

    def __init__(
        self, feature: NumericFeature | None, item: ApplicationInput | None, own: float | None, crossings: Crossings
    ) -> None:
        descriptions = [description for description in (feature, item) if description is not None]
        self._own = own
        self._crossings = crossings
        self._edges = feature.edges if feature else ()
        self._seen = next((each.training_range for each in descriptions if each.training_range), None)
        self._codes = _codes(descriptions)
        self._least, self._most = self._allowed_range(descriptions)
        self._spread = self._seen.usual[1] - self._seen.usual[0] if self._seen else 0.0
        self._is_whole = self._looks_whole()

    def candidates(self, middle: float | None) -> list[int | float]:
        """List the nearest number in each stretch between two crossings, nearest first.

        Parameters
        ----------
        middle : float or None
            The training population's median, if it is known. A missing number starts from there.

        Returns
        -------
        list of int or float
            With a ladder of further round numbers, if other inputs can move the crossings.
        """
        start = self._start(middle) if self._own is None else self._own
        crossings = {*self._edges, *self._crossings.numbers}
        if not self._least <= start <= self._most:
            crossings.add(self._least if start < self._least else self._most)
        numbers = {start}
        numbers.update(self._beyond(crossings, start, direction=1))
        numbers.update(self._beyond(crossings, start, direction=-1))
        numbers.update(number for number in self._crossings.exact if self._is_round(number, _MORE_DIGITS))
        if self._crossings.can_shift:
            numbers.update(self._ladder(start))
        allowed = [number for number in numbers if number != self._own and self._is_allowed(number)]
        allowed.sort(key=lambda number: (abs(number - start), number))
        return [int(number) if number.is_integer() else number for number in allowed]

    def leaves_gaps(self, candidates: Iterable[float]) -> bool:
        """Tell whether a number that is no candidate could help where none does, once a crossing has been moved."""
        if not self._crossings.can_shift:
            return False
        if not self._is_whole:
            return True
        covered = {self._own, *self._codes, *candidates}
        whole_numbers = range(math.ceil(self._least), math.floor(self._most) + 1)
        return any(number not in covered for number in whole_numbers)

    def _allowed_range(self, descriptions: list[NumericFeature | ApplicationInput]) -> tuple[float, float]:
        """Find the numbers that get neither a refusal nor a warning."""
        ranges = [closed(each.range) for each in descriptions]
        ranges += [each.training_range.limits for each in descriptions if each.training_range]
        least = max(low for low, _ in ranges)
        most = min(high for _, high in ranges)
        signs_of_negatives = [self._own is not None and self._own < 0, most < 0, *(edge <= 0 for edge in self._edges)]
        if least == -math.inf and not any(signs_of_negatives):
            least = 0.0  # Otherwise a negative income would pass for a way to lower a ratio.
        return max(least, -LARGEST), min(most, LARGEST)

    def _looks_whole(self) -> bool:
        """Tell a count from a measure. A model does not say, but it cuts a count at whole numbers or halves."""
        is_own_whole = self._own is not None and self._own.is_integer()
        if not all((2 * edge).is_integer() for edge in self._edges):
            return False
        if self._seen is None:
            cuts = self._edges or self._crossings.numbers
            are_cuts_whole = all((2 * cut).is_integer() for cut in cuts)
            return are_cuts_whole and (is_own_whole or self._own is None)
        seen = self._seen
        if seen.percentage or not (seen.least.is_integer() and seen.most.is_integer()):
            return False
        # The typical number may be a mean that was filled in for blanks.
        has_whole_edges = bool(self._edges) and all(edge.is_integer() for edge in self._edges)
        return seen.typical.is_integer() or (is_own_whole and has_whole_edges)

    def _start(self, middle: float | None) -> float:
        """Choose the round number that stands in for a missing one."""
        if middle is None:
            crossings = sorted(number for number in self._crossings.numbers if self._is_allowed(number))
            middle = self._seen.typical if self._seen else crossings[len(crossings) // 2] if crossings else 1.0
        unit = self._units(middle)[0]
        start = float(round(Decimal(repr(middle)) / unit) * unit)
        while start in self._codes:
            start = float(Decimal(repr(start)) + unit)
        return start

    def _beyond(self, crossings: Iterable[float], start: float, direction: int) -> Iterator[float]:
        """Go from the start in one direction, and give the first round number at each crossing, and the first after."""
        end = self._most if direction > 0 else self._least
        ahead = [crossing for crossing in crossings if direction * start <= direction * crossing <= direction * end]
        ahead.sort(reverse=direction < 0)
        for crossing, following in pairwise([*ahead, end]):
            if self._is_round(crossing):
                yield crossing
            between = self._first_between(crossing, following, direction)
            if between is not None:
                yield between
            else:
                yield from (number for number in (crossing, following) if self._is_round(number, _MORE_DIGITS))

    def _first_between(self, crossing: float, following: float, direction: int) -> float | None:
        """Find the first number strictly between two, in the coarsest unit that has one."""
        for unit in self._units(crossing):
            multiple = math.floor(Decimal(repr(direction * crossing)) / unit) + 1
            while (number := float(direction * multiple * unit)) in self._codes:
                multiple += 1
            if direction * crossing < direction * number < direction * following:
                return number
        return None

    def _ladder(self, start: float) -> Iterator[float]:
        """Give 0, and 16 round numbers in each power of ten around the start, of either sign.

        It stays among the numbers that training saw, since every rung multiplies the combinations to try.
        """
        least, most = self._seen.usual if self._seen else (self._least, self._most)
        centre = abs(min(max(start, least), most))
        if centre < SMALLEST:
            centre = self._usual_size()
        lowest = centre / _LADDER_REACH
        highest = centre * _LADDER_REACH
        yield 0.0
        for exponent in range(math.floor(math.log10(lowest)), math.ceil(math.log10(highest))):
            for rung in _RUNGS:
                number = float(f"{rung}e{exponent}")
                if lowest <= number <= highest:
                    yield from (signed for signed in (number, -number) if least <= signed <= most)

    def _usual_size(self) -> float:
        """Choose the centre of a ladder that starts from 0: the typical number, or else the nearest crossing."""
        if self._seen and self._seen.typical >= SMALLEST:
            return self._seen.typical
        sizes = map(abs, (*self._edges, *self._crossings.numbers))
        return min((size for size in sizes if size >= SMALLEST), default=1.0)

    def _units(self, number: float) -> list[Decimal]:
        """List the powers of ten that a number may be rounded to, the coarsest first."""
        sizes = [size for size in (abs(number) * _SHARE_OF_NUMBER, self._spread * _SHARE_OF_SPREAD) if size > 0]
        size = min(sizes, default=abs(self._own or 1.0) * _SHARE_OF_NUMBER)
        size = min(max(size, abs(number) / 10**_MOST_DIGITS, SMALLEST), LARGEST)
        coarsest = math.floor(math.log10(size))
        finest = coarsest - _MORE_DIGITS
        if self._is_whole:
            coarsest = max(coarsest, 0)
            finest = max(finest, 0)
        return [Decimal(1).scaleb(exponent) for exponent in range(coarsest, finest - 1, -1)]

    def _is_round(self, number: float, more_digits: int = 0) -> bool:
        unit = self._units(number)[: more_digits + 1][-1]
        multiple = Decimal(repr(number)) / unit
        return multiple == multiple.to_integral_value()

    def _is_allowed(self, number: float) -> bool:
        is_of_its_kind = number.is_integer() or not self._is_whole
        return is_of_its_kind and self._least <= number <= self._most and number not in self._codes


def _codes(descriptions: list[NumericFeature | ApplicationInput]) -> set[float | str]:
    """Gather the special codes, and the values that mean missing."""
    codes: set[float | str] = set()
    for description in descriptions:
        codes.update(description.special_values)
        codes.update(map(number_or_text, description.missing_values))
        if isinstance(description, NumericFeature):
            codes.update(description.unseen_special_values)
    return codes
