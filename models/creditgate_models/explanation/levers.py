"""Each changeable input with its candidates: the values that the search may give it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from creditgate_models.common.errors import InputError
from creditgate_models.data.values import as_number
from creditgate_models.explanation.applicant import Applicant, Effect, State
from creditgate_models.explanation.categories import is_blank, offered_categories, offered_texts
from creditgate_models.explanation.crossings import CrossingFinder
from creditgate_models.explanation.records import AllowedDirection, Direction, NewValue
from creditgate_models.explanation.round_numbers import NumberLine
from creditgate_models.explanation.sizes import WHOLE_POPULATION, Ruler, relative_size
from creditgate_models.explanation.work import Work
from creditgate_models.scoring.features import CategoricalFeature, NumericFeature


class Candidate(NamedTuple):
    """A value that an input could be given."""

    value: NewValue
    """As it would be sent."""
    size: int
    """That of the change, in millionths of the training population."""
    state: State
    """The application with this change alone."""


@dataclass
class Lever:
    """An input that the applicant could change."""

    effect: Effect
    """What depends on it."""
    bit: int
    """A power of two that stands for it in a set of inputs, which is the sum of its members' bits."""
    own_number: float | None
    """The applicant's value, if it is an ordinary number."""
    is_missing: bool
    """Whether the applicant's value is missing or a special code."""
    candidates: list[Candidate]
    """The smallest change first, and among equals the nearest value."""
    is_searched: bool
    """False if it is text that the model does not score, or is no number and no other value of it is known."""
    has_gaps: bool
    """Whether it is a number whose crossings can move, so that one between its candidates might be needed."""

    @property
    def name(self) -> str:
        """The input's name."""
        return self.effect.name

    def direction(self, value: NewValue) -> Direction:
        """Say how a new value stands to the applicant's own."""
        if self.is_missing:
            return "given"
        if self.own_number is None:
            return "other"
        return "higher" if float(value) > self.own_number else "lower"


def make_levers(
    applicant: Applicant,
    names: Sequence[str],
    directions: Mapping[str, AllowedDirection],
    finder: CrossingFinder,
    work: Work,
) -> list[Lever]:
    """List the candidates of each changeable input.

    Parameters
    ----------
    applicant : Applicant
        The application.
    names : sequence of str
        The changeable inputs, as the decider spells them.
    directions : mapping
        The only way in which some of them may move from the applicant's number.
    finder : CrossingFinder
        Made for those inputs.
    work : Work
        Counts a step for each value.

    Returns
    -------
    list of Lever
        In the order of the names.
    """
    makers = (_LeverMaker(applicant, name, directions.get(name), finder) for name in names)
    return [maker.lever(1 << position, work) for position, maker in enumerate(makers)]


class _LeverMaker:
    """Works out the candidates of one input. If the model scores it, that says whether it is a number."""

    def __init__(
        self, applicant: Applicant, name: str, direction: AllowedDirection | None, finder: CrossingFinder
    ) -> None:
        self._applicant = applicant
        self._name = name
        self._direction = direction
        self._finder = finder
        self._effect = Effect(applicant, name)
        self._feature = applicant.features.get(name)
        self._item = applicant.inputs.get(name)
        self._rulers = {position: Ruler(applicant.model.features[position]) for position in self._effect.features}
        self._position = None if self._feature is None else list(applicant.features).index(name)
        if self._feature is None:
            self._is_number = applicant.inputs[name].type == "number"
        else:
            self._is_number = isinstance(self._feature, NumericFeature)
        self._is_missing = self._lacks_a_value()
        self._own_number = as_number(applicant.sent[name]) if self._is_number and not self._is_missing else None

    def lever(self, bit: int, work: Work) -> Lever:
        values, has_gaps = self._numbers() if self._is_number else (self._other_values(), False)
        candidates = []
        offered_bins = set()
        for value in values:
            work.spend(self._effect.steps)
            try:
                state = self._effect.apply(self._applicant.state, value)
            except InputError:  # A policy may read a feature as another type, which not all its values have.
                continue
            if self._effect.is_read:
                if state.values[self._name] is None:
                    continue
            elif self._position is not None:
                # Only its bin matters, and the first value in each bin is the nearest.
                if state.bins[self._position] in offered_bins:
                    continue
                offered_bins.add(state.bins[self._position])
            candidates.append(Candidate(value, self._size(value, state), state))
        candidates.sort(key=lambda candidate: candidate.size)
        is_free_text = self._feature is None and self._applicant.inputs[self._name].type == "text"
        is_searched = self._is_number or (bool(candidates) and not is_free_text)
        return Lever(self._effect, bit, self._own_number, self._is_missing, candidates, is_searched, has_gaps)

    def _lacks_a_value(self) -> bool:
        state = self._applicant.state
        sent = self._applicant.sent[self._name]
        if self._item is not None:
            value = state.values[self._name]
            if value is None or value in self._item.special_values:
                return True
        if isinstance(self._feature, NumericFeature) and self._position is not None:
            return state.bins[self._position] >= self._feature.intervals
        return isinstance(self._feature, CategoricalFeature) and is_blank(self._feature, sent)

    def _numbers(self) -> tuple[Sequence[NewValue], bool]:
        """List the numbers to try, and tell whether they leave gaps."""
        feature = self._feature if isinstance(self._feature, NumericFeature) else None
        line = NumberLine(feature, self._item, self._own_number, self._finder.crossings(self._name))
        numbers = line.candidates(None if self._position is None else self._rulers[self._position].median)
        return list(filter(self._is_in_direction, numbers)), line.leaves_gaps(numbers)

    def _is_in_direction(self, number: float) -> bool:
        """Tell whether a number lies the allowed way. In place of a missing one, any may be given."""
        if self._direction is None or self._own_number is None:
            return True
        return number > self._own_number if self._direction == "higher" else number < self._own_number

    def _other_values(self) -> Sequence[NewValue]:
        own = self._applicant.sent[self._name]
        named = self._finder.compared_constants(self._name)
        if isinstance(self._feature, CategoricalFeature):
            return offered_categories(self._feature, own, named)
        assert self._item is not None
        if self._item.type == "boolean":
            return [flag for flag in (True, False) if flag is not self._applicant.state.values[self._name]]
        return offered_texts(own, named) if self._item.type == "text" else []

    def _size(self, value: NewValue, state: State) -> int:
        """Take the largest share that the change crosses in any feature that it moves."""
        before = self._applicant.state
        share = 0.0
        for position, ruler in self._rulers.items():
            name = self._applicant.model.features[position].name
            old_value = self._own_number if name == self._name else before.values[name]
            new_value = value if name == self._name else state.values[name]
            share = max(share, ruler.crossed(old_value, before.bins[position], new_value, state.bins[position]))
        if not share and self._feature is None:
            share = relative_size(self._own_number, value)
        return max(round(share * WHOLE_POPULATION), 1)
