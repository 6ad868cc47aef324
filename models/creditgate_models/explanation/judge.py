"""Whether a changed application may be suggested. The `Decider` itself decides it, without a draw for exploration."""

from collections.abc import Sequence

from creditgate_models.common.errors import InputError
from creditgate_models.explanation.applicant import Applicant
from creditgate_models.explanation.levers import Candidate, Lever
from creditgate_models.explanation.obstacles import DOUBTFUL_VALUE_CODES
from creditgate_models.explanation.records import InputChange, Suggestion
from creditgate_models.explanation.sizes import WHOLE_POPULATION
from creditgate_models.explanation.work import Work
from creditgate_models.policy.decision_result import DecisionResult
from creditgate_models.policy.rules import RULE_UNKNOWN, unknown_rule_code
from creditgate_models.policy.verdicts import VERDICTS, Verdict

_LEAST_STEPS = 4  # A decision takes so many steps of work, and one more for every few features, tables and rules.
_PARTS_PER_STEP = 6


class Judge:
    """Decides on changed applications.

    Parameters
    ----------
    applicant : Applicant
        The application as it is.
    goal : str
        The strictest decision that is good enough.
    work : Work
        Counts each decision.
    """

    def __init__(self, applicant: Applicant, goal: Verdict, work: Work) -> None:
        self._applicant = applicant
        self._goal = VERDICTS.index(goal)
        self._work = work
        self._own_doubts = _doubts(applicant.result)
        parts = (applicant.features, applicant.tables, applicant.derived, applicant.decider.policy.rules)
        self._steps = _LEAST_STEPS + sum(map(len, parts)) // _PARTS_PER_STEP

    def suggestion(self, changes: Sequence[tuple[Lever, Candidate]]) -> Suggestion | None:
        """Make a suggestion of some changes, if they get the wanted decision and raise no new doubt.

        Without the second condition, a value of 0 could turn a decline into a review, by making a ratio unknown.
        """
        self._work.spend(self._steps)
        features = {lever.name: candidate.value for lever, candidate in changes}
        try:
            result = self._applicant.decider.decide(self._applicant.sent | features)
        except InputError:  # A derived feature has left its declared range.
            return None
        if VERDICTS.index(result.decision) > self._goal or not _doubts(result) <= self._own_doubts:
            return None
        in_order = sorted(changes, key=lambda change: change[0].bit)
        return Suggestion(
            changes=tuple(
                InputChange(name=lever.name, value=candidate.value, direction=lever.direction(candidate.value))
                for lever, candidate in in_order
            ),
            decision=result.decision,
            pd=result.pd,
            score=result.score,
            size=sum(candidate.size for _, candidate in changes) / WHOLE_POPULATION,
        )


def _doubts(result: DecisionResult) -> set[tuple[str, str | None]]:
    """Gather the values that are unseen or out of range, and the rules and derived features that are unknown."""
    doubts: set[tuple[str, str | None]] = set()
    for warning in result.warnings:
        if warning.code in DOUBTFUL_VALUE_CODES:
            doubts.add((warning.code, warning.feature))
        elif warning.code == RULE_UNKNOWN:
            doubts.add((warning.code, unknown_rule_code(warning.message)))
    doubts.update(("null", name) for name, value in (result.derived or {}).items() if value is None)
    return doubts
