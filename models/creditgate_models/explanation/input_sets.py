"""The search through sets of inputs: all sets of one, then of two, and so on, each time the most promising first."""

import heapq
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from creditgate_models.common.arrays import Floats
from creditgate_models.explanation.best_values import SIZE_TOLERANCE, Problem, ValueSearch
from creditgate_models.explanation.bounds import Move
from creditgate_models.explanation.records import Suggestion


class _Branch(NamedTuple):
    """All the sets that have some inputs, and take their others from a position onward."""

    chosen: tuple[Move, ...]
    inputs: int
    gain: float
    premiums: Floats
    position: int


class SetSearch:
    """Finds the best suggestion of each of the best sets of inputs.

    Parameters
    ----------
    problem : Problem
        The application, and what is known of it.
    wanted : int
        The most suggestions.
    """

    def __init__(self, problem: Problem, wanted: int) -> None:
        self._problem = problem
        self._wanted = wanted
        self._found: dict[int, tuple[int, Suggestion]] = {}  # By the set of inputs, with the size.

    @property
    def suggestions(self) -> tuple[Suggestion, ...]:
        """The best so far, in order."""
        return tuple(suggestion for _, suggestion in self._ranked()[: self._wanted])

    def run(self) -> None:
        """Search until enough is found, or nothing more can be.

        Raises
        ------
        OutOfWorkError
            If the work runs out. What was found until then is kept.
        """
        moves = self._problem.bounds.moves
        self._search(_Pool(self._problem, moves), 1)
        # An input that is enough by itself is in no further suggestion. Without it, the bounds are far tighter.
        pool = _Pool(self._problem, [move for move in moves if move.lever.bit not in self._found])
        for count in range(2, len(pool.moves) + 1):
            if len(self._found) >= self._wanted:
                return
            self._search(pool, count)

    def _search(self, pool: "_Pool", count: int) -> None:
        """Search the sets of so many inputs that hold none of the smaller sets that were found."""
        for least_size, branch in pool.branches(count, list(self._found)):
            cutoff = self._cutoff()
            if least_size >= cutoff - SIZE_TOLERANCE:
                return
            if len(branch.chosen) == count:
                for improvement in ValueSearch(self._problem, branch.chosen, cutoff).improvements():
                    self._found[branch.inputs] = improvement

    def _cutoff(self) -> float:
        """Give the size that a further set must beat. The last place is never held by a set with fewer inputs."""
        return self._ranked()[self._wanted - 1][0] if len(self._found) >= self._wanted else math.inf

    def _ranked(self) -> list[tuple[int, Suggestion]]:
        return sorted(self._found.values(), key=lambda found: (len(found[1].changes), found[0]))


class _Pool:
    """The inputs that sets are drawn from, with the best that any number of them from each position on can do."""

    def __init__(self, problem: Problem, moves: Sequence[Move]) -> None:
        self._problem = problem
        needed = problem.obstacles.inputs
        # Those that matter most come first, so that a branch without them is seen to be hopeless early.
        self.moves = sorted(moves, key=lambda move: (not move.lever.bit & needed, -max(move.gains)))
        bits = [move.lever.bit for move in self.moves]
        self._inputs_from = [sum(bits[position:]) for position in range(len(bits) + 1)]
        # An input's terms are its gain, with the sign reversed so that less is better, and then its premiums.
        width = 1 + len(problem.bounds.no_premiums)
        self._terms = np.array([[-max(move.gains), *move.premiums] for move in self.moves]).reshape(-1, width)
        self._least_sums = [np.zeros((len(self.moves) + 1, width))]

    def branches(self, count: int, excluded: Sequence[int]) -> Iterator[tuple[float, _Branch]]:
        """Go through the branches towards sets of so many inputs, each after a bound on its size, which never falls."""
        order = itertools.count()
        waiting: list[tuple[float, int, _Branch]] = []
        new_branches = [_Branch((), 0, 0.0, self._problem.bounds.no_premiums, 0)]
        while True:
            for branch in new_branches:
                self._problem.work.spend()
                has_excluded = any(branch.inputs & inputs == inputs for inputs in excluded)
                if not has_excluded and (least_size := self._least_size(branch, count)) < math.inf:
                    heapq.heappush(waiting, (least_size, -next(order), branch))
            if not waiting:
                return
            least_size, _, branch = heapq.heappop(waiting)
            yield least_size, branch
            new_branches = self._split(branch) if len(branch.chosen) < count else []

    def _split(self, branch: _Branch) -> list[_Branch]:
        """Divide a branch into the sets without the next input, and those with it."""
        move = self.moves[branch.position]
        with_it = _Branch(
            chosen=(*branch.chosen, move),
            inputs=branch.inputs | move.lever.bit,
            gain=branch.gain + max(move.gains),
            premiums=branch.premiums + move.premiums,
            position=branch.position + 1,
        )
        return [branch._replace(position=branch.position + 1), with_it]

    def _least_size(self, branch: _Branch, count: int) -> float:
        """Bound the size of a branch's suggestions from below. It is infinite if there can be none."""
        obstacles = self._problem.obstacles
        lacking = count - len(branch.chosen)
        if not obstacles.fewest_more(branch.inputs) <= lacking <= len(self.moves) - branch.position:
            return math.inf
        possible_inputs = branch.inputs | (self._inputs_from[branch.position] if lacking else 0)
        need = self._problem.applicant.state.total - obstacles.limit(possible_inputs)
        least_sums = self._least_sums_of(lacking)[branch.position]
        if branch.gain - least_sums[0] < need:
            return math.inf
        return self._problem.bounds.least_size(branch.premiums + least_sums[1:], need)

    def _least_sums_of(self, count: int) -> Floats:
        """For each position and each term, give the least sum over so many inputs from that position on."""
        while len(self._least_sums) <= count:
            self._problem.work.spend_on_cells(self._terms.size)
            starting_at = self._terms + self._least_sums[-1][1:]
            least_sums = np.full_like(self._least_sums[-1], np.inf)
            least_sums[:-1] = np.minimum.accumulate(starting_at[::-1])[::-1]
            self._least_sums.append(least_sums)
        return self._least_sums[count]
