"""What stands between an application and a better decision, as limits on the model's total.

Each limit is a condition that every suggestion must meet. None is enough by itself: the `Decider` has the last word.
"""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import pairwise, product
from typing import NamedTuple

from scipy.special import expit, logit

from creditgate_models.data.values import category_key
from creditgate_models.explanation.applicant import Applicant
from creditgate_models.explanation.crossings import CrossingFinder
from creditgate_models.explanation.levers import Lever
from creditgate_models.explanation.work import Work
from creditgate_models.expressions.expression import Expression
from creditgate_models.expressions.inputs import Value
from creditgate_models.expressions.scope import result_key
from creditgate_models.policy.rules import Rule
from creditgate_models.policy.verdicts import VERDICTS, Verdict
from creditgate_models.scoring.model import WHOLE_POINT_TOLERANCE
from creditgate_models.scoring.range_check import OUT_OF_RANGE

DOUBTFUL_VALUE_CODES = ("unseen_value", OUT_OF_RANGE)
"""The warnings that `on_unseen` turns into a review."""

_ROUNDING_ERROR = 1e-9  # For its size, far more than a total or a PD can be off by.
_MOST_COMBINATIONS = 10_000  # A rule with more combinations of candidates is not tried out before the search.


class Obstacle(NamedTuple):
    """A limit that holds unless one of some inputs changes."""

    inputs: int
    """The set of those inputs."""
    limit: float
    """The highest total that can get the wanted decision. It is minus infinity if none can."""


class InputRule:
    """A rule that changeable inputs can set off or clear.

    Parameters
    ----------
    rule : Rule
        The rule.
    condition : Expression
        Its `when`, parsed.
    inputs : int
        The set of changeable inputs that it depends on.
    goal : str
        The strictest decision that is good enough.
    """

    def __init__(self, rule: Rule, condition: Expression, inputs: int, goal: Verdict) -> None:
        self.inputs = inputs
        self._holds = condition.function()
        self._allowing: set[Value] = {
            holds
            for holds in (True, False, None)
            if VERDICTS.index(rule.verdict(holds) or "accept") <= VERDICTS.index(goal)
        }
        self.can_object = len(self._allowing) < len((True, False, None))

    def allows(self, values: Mapping[str, Value]) -> bool:
        """Tell whether the rule lets an application with these values have the wanted decision."""
        return self._holds(values) in self._allowing


class Obstacles:
    """The conditions under which an application can get a wanted decision.

    Parameters
    ----------
    applicant : Applicant
        The application.
    levers : sequence of Lever
        Its changeable inputs.
    goal : str
        The strictest decision that is good enough: `accept` or `review`.
    finder : CrossingFinder
        Made for those inputs.

    Attributes
    ----------
    rules : list of InputRule
        Those that depend on changeable inputs, and on no result.
    is_lower_always_better : bool
        Whether no rule that could object reads the PD, the score or the grade. Such a rule may stop a lower PD too.
    """

    def __init__(self, applicant: Applicant, levers: Sequence[Lever], goal: Verdict, finder: CrossingFinder) -> None:
        self._applicant = applicant
        self._finder = finder
        self._bits = {lever.name: lever.bit for lever in levers}
        self.rules: list[InputRule] = []
        self.is_lower_always_better = True

        policy = applicant.decider.policy
        threshold = policy.review_pd if goal == "accept" else policy.decline_pd
        is_unreachable = threshold is not None and threshold <= applicant.model.pd_range[0]
        self._obstacles = [Obstacle(0, -math.inf if is_unreachable else self._total_at(threshold))]
        if goal == "accept" and policy.on_unseen == "review":
            for warning in applicant.result.warnings:
                if warning.code in DOUBTFUL_VALUE_CODES and warning.feature is not None:
                    self._obstacles.append(Obstacle(self._set_of([warning.feature]), -math.inf))
        for rule, condition in zip(policy.rules, applicant.decider.parsed.rules, strict=True):
            self._add(InputRule(rule, condition, self._set_of(condition.names), goal), condition)

    @property
    def inputs(self) -> int:
        """The set of inputs that could lift a limit."""
        inputs = 0
        for obstacle in self._obstacles:
            inputs |= obstacle.inputs
        return inputs

    def limit(self, inputs: int) -> float:
        """Give the highest total that can get the wanted decision, if only a set of inputs changes."""
        return min(obstacle.limit for obstacle in self._obstacles if not obstacle.inputs & inputs)

    def fewest_more(self, inputs: int) -> int:
        """Count how many inputs a set lacks at least, by the absolute obstacles that share none."""
        count = 0
        for obstacle in self._obstacles:
            if obstacle.limit == -math.inf and not obstacle.inputs & inputs:
                count += 1
                inputs |= obstacle.inputs
        return count

    def rule_out(self, levers: Sequence[Lever], work: Work) -> None:
        """Try the rules out before the search, which would otherwise meet the same refusal in every set of inputs.

        A rule on one changeable input strikes out the candidates that it objects to. A rule on several that objects
        to all their combinations becomes an obstacle that nothing lifts.
        """
        for lever in levers:
            for rule in self.rules:
                if rule.inputs == lever.bit:
                    work.spend(len(lever.candidates))
                    lever.candidates = [each for each in lever.candidates if rule.allows(each.state.values)]
        for rule in self.rules:
            members = [lever for lever in levers if lever.bit & rule.inputs]
            combinations = math.prod(len(lever.candidates) + 1 for lever in members)
            if combinations <= _MOST_COMBINATIONS and not self._can_be_cleared(rule, members, work):
                self._obstacles.append(Obstacle(0, -math.inf))

    def _can_be_cleared(self, rule: InputRule, members: Sequence[Lever], work: Work) -> bool:
        for candidates in product(*([None, *lever.candidates] for lever in members)):
            state = self._applicant.state
            for lever, candidate in zip(members, candidates, strict=True):
                if candidate is not None:
                    work.spend(lever.effect.steps)
                    state = lever.effect.apply(state, candidate.value)
            if rule.allows(state.values):
                return True
        return False

    def _add(self, rule: InputRule, condition: Expression) -> None:
        if not rule.can_object:
            return
        if condition.results:
            self.is_lower_always_better = False
            if len(condition.results) == 1 and (limit := self._limit_by_result(rule, condition)) < math.inf:
                self._obstacles.append(Obstacle(rule.inputs, limit))
            return
        if rule.inputs:
            self.rules.append(rule)
        if not rule.allows(self._applicant.state.values):
            self._obstacles.append(Obstacle(rule.inputs, -math.inf))

    def _limit_by_result(self, rule: InputRule, condition: Expression) -> float:
        """Find the highest total that a rule on the PD, the score or the grade allows, with its inputs as they are."""
        (result,) = condition.results
        key = result_key(result)
        stretches = self._grade_stretches() if result == "grade" else self._stretches(condition, result)
        values = self._applicant.state.values
        allowed_pds = [highest_pd for value, highest_pd in stretches if rule.allows(values | {key: value})]
        return self._total_at(max(allowed_pds)) if allowed_pds else -math.inf

    def _grade_stretches(self) -> list[tuple[Value, float]]:
        """Pair each grade with a PD that none in it passes. The grades' starts need not be in order."""
        bands = self._applicant.decider.policy.grades
        starts = [band.from_pd for band in bands[1:]]
        ends = [*starts, 1.0] if starts == sorted(starts) else [1.0] * len(bands)
        return [(category_key(band.name), end) for band, end in zip(bands, ends, strict=True)]

    def _stretches(self, condition: Expression, result: str) -> list[tuple[Value, float]]:
        """Cut PDs or scores where a condition can flip. Pair a value of each piece with the highest PD in it."""
        key = result_key(result)
        crossings = sorted(self._finder.result_crossings(key, condition)) or [0.0]
        first = crossings[0] - max(abs(crossings[0]), 1.0)
        last = crossings[-1] + max(abs(crossings[-1]), 1.0)
        pd_of: Callable[[float], float] = self._pd_of_score if result == "score" else float
        stretches: list[tuple[Value, float]] = [(crossing, pd_of(crossing)) for crossing in crossings]
        for low, high in pairwise([-math.inf, *crossings, math.inf]):
            inside = (max(low, first) + min(high, last)) / 2
            stretches.append((inside, max(pd_of(low), pd_of(high))))
        # No PD lies outside the model's range, so a piece there allows nothing.
        lowest_pd = self._applicant.model.pd_range[0] * (1 - _ROUNDING_ERROR)
        return [(value, highest_pd) for value, highest_pd in stretches if highest_pd >= lowest_pd]

    def _pd_of_score(self, score: float) -> float:
        scaling = self._applicant.model.scaling
        return float(expit((scaling.offset - score) / scaling.factor))

    def _total_at(self, pd: float | None) -> float:
        """Give a total above which the PD is sure to be higher than this one."""
        model = self._applicant.model
        if pd is None or (pd := pd * (1 + _ROUNDING_ERROR)) >= model.pd_range[1]:
            return math.inf
        log_odds = float(logit(max(pd, model.pd_range[0]))) - model.log_odds_shift
        total = log_odds if model.link == "logit" else float(expit(log_odds))
        terms = [model.intercept, *(table.at(self._applicant.state.bins) for table in self._applicant.tables)]
        margin = _ROUNDING_ERROR * (1 + sum(map(abs, terms)))
        if model.whole_points:
            margin += 2 * WHOLE_POINT_TOLERANCE / model.scaling.factor
        return total + margin

    def _set_of(self, names: Iterable[str]) -> int:
        """Give the set of changeable inputs that some inputs and derived features depend on."""
        return sum(self._bits.get(name, 0) for name in self._applicant.inputs_of(names))
