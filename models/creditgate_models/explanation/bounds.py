"""How far the total can fall, and how small the changes can be that make it fall so far.

A candidate's *gain* is the most by which it can lower the total, whatever the other changeable inputs do. In a model
without tables over several features, that is exactly what it does.

If some inputs must together gain `need`, then for any price of a unit of gain their sizes add up to at least
price × need + Σ min(size − price × gain). That is Lagrange's bound. Each input adds its own term, its *premium*, so the
bound of a set of inputs is a sum. The best of some dozens of prices is taken.
"""

import math
from collections import Counter
from collections.abc import Collection, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from creditgate_models.common.arrays import Floats
from creditgate_models.explanation.applicant import Applicant, State
from creditgate_models.explanation.levers import Candidate, Lever
from creditgate_models.explanation.obstacles import InputRule, Obstacles
from creditgate_models.explanation.sizes import WHOLE_POPULATION
from creditgate_models.explanation.work import Work

# In whole populations for the largest gain. The price 0 gives the sum of each input's smallest change.
_RELATIVE_PRICES = np.r_[0.0, np.geomspace(0.03, 100, 36)]
_LEAST_GAIN = 1e-9  # Prices are set for no smaller gain, at which rounding error would count.
_MOST_JOINT_COMBINATIONS = 5000  # Enough for the two sides of a ratio.


class Move(NamedTuple):
    """A changeable input with the candidates that are worth trying."""

    lever: Lever
    """The input."""
    candidates: list[Candidate]
    """The smallest first. There is at least one."""
    gains: list[float]
    """That of each candidate."""
    premiums: Floats
    """The input's term of the bound, at each price."""


class Bounds:
    """Bounds on what any of an application's changes can do.

    Parameters
    ----------
    applicant : Applicant
        The application.
    levers : sequence of Lever
        Its changeable inputs.
    obstacles : Obstacles
        They say which inputs can help without lowering the total.
    work : Work
        Counts the passes through large tables.

    Attributes
    ----------
    moves : list of Move
        One for each input that could be a part of a suggestion.
    """

    def __init__(self, applicant: Applicant, levers: Sequence[Lever], obstacles: Obstacles, work: Work) -> None:
        self._applicant = applicant
        self._work = work
        levers = [lever for lever in levers if lever.candidates]
        movers = Counter(feature for lever in levers for feature in lever.effect.features)
        self._shared = {feature for feature, count in movers.items() if count > 1}
        reachable = self._reachable_bins(levers)
        self._slots = [{each: slot for slot, each in enumerate(bins)} for bins in reachable]
        self._cells = []
        for table in applicant.tables:
            axes = [reachable[feature] for feature in table.features]
            work.spend_on_cells(math.prod(map(len, axes)))
            self._cells.append(table.cells[np.ix_(*axes)])
        self._gains = self._gains_by_slot()
        self._joint_states: dict[tuple[object, ...], list[State] | None] = {}

        useful = [(lever, self._useful_candidates(lever, obstacles)) for lever in levers]
        largest_gain = max((gain for _, pairs in useful for _, gain in pairs), default=0.0)
        self._prices = _RELATIVE_PRICES * (WHOLE_POPULATION / max(largest_gain, _LEAST_GAIN))
        self.moves = [self._move(lever, pairs) for lever, pairs in useful if pairs]

    @property
    def no_premiums(self) -> Floats:
        """The premiums of an empty set of inputs."""
        return np.zeros(len(self._prices))

    def least_size(self, premiums: Floats, need: float) -> float:
        """Bound from below the size of changes to some inputs that gain enough, given the sum of their premiums."""
        if need == -math.inf:
            return float(premiums[0])
        return float((premiums + self._prices * need).max())

    def least_total(self, state: State, features: Collection[int], tables: Sequence[int]) -> float:
        """Bound the total from below, if only some features can still move.

        Parameters
        ----------
        state : State
            The application with the changes so far.
        features : collection of int
            The positions of those features.
        tables : sequence of int
            The positions of the tables that they are in. Each is taken at its least.
        """
        total = state.total
        for position in tables:
            table = self._applicant.tables[position]
            index = tuple(
                slice(None) if feature in features else self._slots[feature][state.bins[feature]]
                for feature in table.features
            )
            cells = self._cells[position][index]
            self._work.spend_on_cells(cells.size)
            total += float(cells.min()) - table.at(state.bins)
        return total

    def lowest_total(self) -> float:
        """Bound the total from below, if every input may change. A shared feature may be in any of its bins."""
        return self._applicant.model.intercept + sum(float(cells.min()) for cells in self._cells)

    def joint_states(self, moves: Sequence[Move], rules: Sequence[InputRule]) -> list[State] | None:
        """Give a state for each combination of bins that some inputs reach if they all change, and some rules allow.

        That is far tighter than taking a shared feature at its best, and serves every set that has those inputs. It
        takes a pass through all their combinations, so it is None if they are too many, or on the first request.
        """
        key = (sum(move.lever.bit for move in moves), *rules)
        if key not in self._joint_states:
            self._joint_states[key] = None
            return None
        combinations = math.prod(len(move.candidates) for move in moves)
        if self._joint_states[key] is None and combinations <= _MOST_JOINT_COMBINATIONS:
            first, *others = moves
            states = [candidate.state for candidate in first.candidates]
            for move in others:
                effect = move.lever.effect
                self._work.spend(len(states) * len(move.candidates) * effect.steps)
                states = [effect.apply(state, each.value) for state, each in product(states, move.candidates)]
            allowed = [state for state in states if all(rule.allows(state.values) for rule in rules)]
            self._joint_states[key] = list({tuple(state.bins): state for state in allowed}.values())
        return self._joint_states[key]

    def _reachable_bins(self, levers: Sequence[Lever]) -> list[list[int]]:
        """List the bins that each feature can be in, the applicant's own first."""
        reachable = [[own_bin] for own_bin in self._applicant.state.bins]
        for lever in levers:
            for feature in lever.effect.features:
                if feature in self._shared:  # Two changes together can reach a bin that neither does.
                    reachable[feature] += range(self._applicant.model.features[feature].size + 1)
                else:
                    reachable[feature] += [candidate.state.bins[feature] for candidate in lever.candidates]
        return [list(dict.fromkeys(bins)) for bins in reachable]

    def _gains_by_slot(self) -> list[list[float]]:
        """Find the most that the total can fall as each feature goes from its own bin to each that it can reach."""
        gains = [np.zeros(len(slots)) for slots in self._slots]
        for table, cells in zip(self._applicant.tables, self._cells, strict=True):
            for axis, feature in enumerate(table.features):
                if cells.shape[axis] > 1:
                    self._work.spend_on_cells(cells.size)
                    rows = cells.swapaxes(0, axis).reshape(cells.shape[axis], -1)
                    gains[feature] += (rows[0] - rows).max(axis=1)
        return [feature_gains.tolist() for feature_gains in gains]

    def _gain(self, lever: Lever, candidate: Candidate) -> float:
        gain = 0.0
        for feature in lever.effect.features:
            gains = self._gains[feature]
            gain += (
                max(gains) if feature in self._shared else gains[self._slots[feature][candidate.state.bins[feature]]]
            )
        return gain

    def _useful_candidates(self, lever: Lever, obstacles: Obstacles) -> list[tuple[Candidate, float]]:
        """Pair the candidates with their gains, and leave out those that can be in no best suggestion."""
        pairs = [(candidate, self._gain(lever, candidate)) for candidate in lever.candidates]
        if lever.effect.is_read or not obstacles.is_lower_always_better:
            return pairs
        if not lever.bit & obstacles.inputs:  # It can help only by lowering the total.
            pairs = [(candidate, gain) for candidate, gain in pairs if gain > 0]
        (feature,) = lever.effect.features
        if any(feature in table.features and len(table.features) > 1 for table in self._applicant.tables):
            return pairs
        useful = pairs[:1]
        for candidate, gain in pairs[1:]:  # Its gains are exact, so a larger change must gain more than all smaller.
            if gain > useful[-1][1]:
                useful.append((candidate, gain))
        return useful

    def _move(self, lever: Lever, pairs: list[tuple[Candidate, float]]) -> Move:
        candidates = [candidate for candidate, _ in pairs]
        gains = [gain for _, gain in pairs]
        sizes = np.array([candidate.size for candidate in candidates])
        premiums = (sizes - np.outer(self._prices, gains)).min(axis=1)
        return Move(lever, candidates, gains, premiums)
