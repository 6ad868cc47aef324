"""The search through the values of one set of inputs, all of which change: depth first, by branch and bound."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from creditgate_models.common.arrays import Floats
from creditgate_models.explanation.applicant import Applicant, State
from creditgate_models.explanation.bounds import Bounds, Move
from creditgate_models.explanation.judge import Judge
from creditgate_models.explanation.levers import Candidate, Lever
from creditgate_models.explanation.obstacles import InputRule, Obstacles
from creditgate_models.explanation.records import Suggestion
from creditgate_models.explanation.work import Work

SIZE_TOLERANCE = 0.5
"""Sizes are whole, so a bound this near to a size cannot hide a smaller one, even with rounding error."""

_TABLES_PER_STEP = 3  # So many tables are taken at their least in one step of work.


class Problem(NamedTuple):
    """All that the search for one application works with."""

    applicant: Applicant
    """The application."""
    obstacles: Obstacles
    """What stands in its way."""
    bounds: Bounds
    """What its changes can do."""
    judge: Judge
    """Has the last word."""
    work: Work
    """Cuts the search short."""


class _Stage(NamedTuple):
    """One input of the set, and what is known beforehand of those after it."""

    move: Move
    rules: list[InputRule]
    """Those that no later input can set off or clear."""
    later_features: set[int]
    later_tables: list[int]
    later_gain: float
    later_premiums: Floats
    later_size: float
    gains_hold: bool
    """False if an earlier input moves a feature that this or a later one does. Gains count from the applicant's bin."""


class ValueSearch:
    """Finds the smallest changes to a set of inputs that get the wanted decision.

    Parameters
    ----------
    problem : Problem
        The application, and what is known of it.
    moves : sequence of Move
        The set.
    cutoff : float
        Only changes of a smaller size are of interest.
    """

    def __init__(self, problem: Problem, moves: Sequence[Move], cutoff: float) -> None:
        self._problem = problem
        self._cutoff = cutoff
        self._limit = problem.obstacles.limit(sum(move.lever.bit for move in moves))
        # Those that expressions read come first, so that rules and shared features are settled early.
        moves = sorted(moves, key=lambda move: not move.lever.effect.is_read)
        problem.work.spend(len(moves))
        self._stages = [self._stage(moves, depth) for depth in range(len(moves))]

    def improvements(self) -> Iterator[tuple[int, Suggestion]]:
        """Give ever smaller suggestions, each after its size. The last is the smallest, unless the work runs out."""
        if self._can_fall_enough():
            yield from self._extend(self._problem.applicant.state, (), 0)

    def _can_fall_enough(self) -> bool:
        """Tell whether the inputs that share a feature reach any bins from which the others could do the rest."""
        moves = [stage.move for stage in self._stages]
        movers = Counter(feature for move in moves for feature in move.lever.effect.features)
        sharing = [move for move in moves if any(movers[each] > 1 for each in move.lever.effect.features)]
        if not sharing:
            return True
        sharing_inputs = sum(move.lever.bit for move in sharing)
        all_inputs = sum(move.lever.bit for move in moves)
        rules = [rule for rule in self._problem.obstacles.rules if rule.inputs & sharing_inputs]
        settled_rules = [rule for rule in rules if not rule.inputs & (all_inputs - sharing_inputs)]
        bounds = self._problem.bounds
        states = bounds.joint_states(sharing, settled_rules)
        if states is None:
            return True
        features = set(movers) - _features_of(sharing)
        tables = sorted({table for move in moves for table in move.lever.effect.tables})
        tables = [table for table in tables if not features.isdisjoint(self._problem.applicant.tables[table].features)]
        self._problem.work.spend(len(states) * (1 + len(tables) // _TABLES_PER_STEP))
        return any(bounds.least_total(state, features, tables) <= self._limit for state in states)

    def _extend(
        self, state: State, chosen: tuple[tuple[Lever, Candidate], ...], size: int
    ) -> Iterator[tuple[int, Suggestion]]:
        """Try each value of the next input."""
        stage = self._stages[len(chosen)]
        lever = stage.move.lever
        is_last = len(chosen) + 1 == len(self._stages)
        least_gain = state.total - self._limit - stage.later_gain if stage.gains_hold else -math.inf
        for candidate, gain in zip(stage.move.candidates, stage.move.gains, strict=True):
            new_size = size + candidate.size
            if new_size + stage.later_size >= self._cutoff:
                return
            if gain < least_gain:
                continue
            self._problem.work.spend(lever.effect.steps + len(stage.later_tables) // _TABLES_PER_STEP)
            new_state = lever.effect.apply(state, candidate.value) if chosen else candidate.state
            if not all(rule.allows(new_state.values) for rule in stage.rules):
                continue
            changes = (*chosen, (lever, candidate))
            if not is_last:
                if self._is_promising(new_state, len(chosen), new_size):
                    yield from self._extend(new_state, changes, new_size)
            elif new_state.total <= self._limit and (suggestion := self._problem.judge.suggestion(changes)):
                self._cutoff = new_size
                yield new_size, suggestion

    def _is_promising(self, state: State, depth: int, size: int) -> bool:
        """Tell whether the later inputs could lower the total enough, and stay below the cutoff."""
        bounds = self._problem.bounds
        stage = self._stages[depth]
        if self._stages[depth + 1].gains_hold:
            least_size = size + bounds.least_size(stage.later_premiums, state.total - self._limit)
            if least_size >= self._cutoff - SIZE_TOLERANCE:
                return False
        return bounds.least_total(state, stage.later_features, stage.later_tables) <= self._limit

    def _stage(self, moves: Sequence[Move], depth: int) -> _Stage:
        move = moves[depth]
        later = moves[depth + 1 :]
        later_inputs = sum(each.lever.bit for each in later)
        later_features = _features_of(later)
        rules = [rule for rule in self._problem.obstacles.rules if rule.inputs & move.lever.bit]
        return _Stage(
            move=move,
            rules=[rule for rule in rules if not rule.inputs & later_inputs],
            later_features=later_features,
            later_tables=sorted({table for each in later for table in each.lever.effect.tables}),
            later_gain=sum(max(each.gains) for each in later),
            later_premiums=sum((each.premiums for each in later), start=self._problem.bounds.no_premiums),
            later_size=sum(each.candidates[0].size for each in later),
            gains_hold=_features_of(moves[:depth]).isdisjoint(_features_of(moves[depth:])),
        )


def _features_of(moves: Sequence[Move]) -> set[int]:
    return {feature for move in moves for feature in move.lever.effect.features}
