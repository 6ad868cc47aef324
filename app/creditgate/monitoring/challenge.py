"""The challenge job: what another version, or another policy, would have done with the logged applications.

A challenger makes no draw for exploration. So it is compared with what each logged decision was before its draw.
"""

from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import orjson
import polars as pl
import sqlalchemy as sa

from creditgate.core.actors import Actor
from creditgate.core.errors import InputError
from creditgate.decisions.draws import verdict_before_draw, was_explored
from creditgate.decisions.loaded_release import LoadedRelease
from creditgate.decisions.service import scan
from creditgate.decisions.tables import decisions
from creditgate.jobs.lease import Lease
from creditgate.monitoring.changes import ChangesFile
from creditgate.monitoring.schemas import ChallengeRequest
from creditgate.outcomes.service import mature_outcome, with_outcomes
from creditgate.releases.planning import plan_policy
from creditgate.releases.schemas import Policy
from creditgate.training import service as training
from creditgate_models.common.messages import count_of, quoted_names
from creditgate_models.common.records import Notice
from creditgate_models.policy.exploration import NOT_DRAWN
from creditgate_models.scoring.range_check import OUTSIDE_DECLARED_RANGE
from creditgate_models.training.unused_settings import changed, unused

# The columns of the file that lists the decisions that would differ.
_CHANGE_COLUMNS = {
    "decision_id": pl.String,
    "logged": pl.String,
    "challenger": pl.String,
    "logged_pd": pl.Float64,
    "challenger_pd": pl.Float64,
    "defaulted": pl.Int64,
}
_SETTINGS_WITHOUT_EFFECT = ("max_reasons", "rating_scale_id", "reason_method", "note")  # They decide nothing.
_PROGRESS_WHILE_REPLAYING = 0.5  # The rows are not counted beforehand, so the true share is unknown.


class _Move(NamedTuple):
    """An application's logged decision, and the challenger's. The two can be the same."""

    logged: str
    challenger: str


class _AnswerTally:
    """The rules that fired in one side's answers, and the expected loss of those that it accepted."""

    def __init__(self) -> None:
        self.fired = Counter[str]()
        self.accepted_loss = 0.0
        self.priced_count = 0
        self.unpriced_accepted_count = 0

    def add(self, answer: dict[str, Any]) -> None:
        """Count one answer. One that was logged before there were rules and economics lacks their fields."""
        self.fired.update(rule["code"] for rule in answer.get("rules", ()))
        expected_loss = answer.get("expected_loss")
        self.priced_count += expected_loss is not None
        if verdict_before_draw(answer) == "accept":
            self.accepted_loss += expected_loss or 0
            self.unpriced_accepted_count += expected_loss is None


class _ChallengeTally:
    """How a challenger's decisions compare with the logged ones, gathered from one batch of rows after another."""

    def __init__(self, challenger: LoadedRelease, request: ChallengeRequest) -> None:
        self._challenger = challenger
        self._request = request
        self.decisions_by_move = Counter[_Move]()
        self.defaults_by_move = Counter[_Move]()
        self.left_out_count = 0
        self.explored_count = 0
        self.refusals = Counter[str]()
        self.is_priced_alike = True
        self.logged = _AnswerTally()
        self.challenger = _AnswerTally()

    def add(self, rows: Sequence[sa.Row[*tuple[Any, ...]]]) -> pl.DataFrame:
        """Let the challenger decide the next rows of `with_outcomes` with their answers. List those that differ."""
        changes = []
        for row in rows:
            features = orjson.loads(row.features)
            if features is None:  # The decision has been erased.
                self.left_out_count += 1
                continue
            try:
                answer = self._challenger.decide(features)
            except InputError as error:
                if error.code == OUTSIDE_DECLARED_RANGE:
                    self.refusals[str(error.field)] += 1
                else:
                    self.left_out_count += 1
                continue
            logged_answer = orjson.loads(row.answer)
            self.explored_count += was_explored(logged_answer)
            move = _Move(verdict_before_draw(logged_answer), answer["decision"])
            outcome = mature_outcome(row, self._request)
            self.decisions_by_move[move] += 1
            self.defaults_by_move[move] += outcome or 0
            self.logged.add(logged_answer)
            self.challenger.add(answer)
            if "accept" in move and (logged_answer.get("expected_loss") is None) != (
                answer.get("expected_loss") is None
            ):
                self.is_priced_alike = False
            if move.logged != move.challenger:
                changes.append((row.id, move.logged, move.challenger, row.pd, answer["pd"], outcome))
        return pl.DataFrame(changes, schema=_CHANGE_COLUMNS, orient="row")


def challenge(lease: Lease, actor: Actor, job: dict[str, Any]) -> None:
    """Run a challenge job. Publish its counts as the result, and the decisions that would differ as a file.

    `job` holds the fields of a `ChallengeRequest`, whose `model` is the challenger's. Under `champion` it has the name
    of the model that made the logged decisions.

    Raises
    ------
    InputError
        If the challenger can decide none of the period's applications.
    """
    store = lease.store
    champion_name = job.pop("champion")
    request = ChallengeRequest.model_validate(job)
    challenger_name = str(request.model)
    policy, warnings = plan_policy(store, challenger_name, request.model_copy(update={"exploration": None}))
    model = training.load_model(store, challenger_name, request.version)

    tally = _ChallengeTally(LoadedRelease(policy, model, reference={}), request)
    with ChangesFile() as changes:
        for rows in scan(store, with_outcomes(champion_name, request).add_columns(decisions.c.answer)):
            lease.progress(_PROGRESS_WHILE_REPLAYING, "Replaying")
            changes.add(tally.add(rows))
        if tally.refusals and not tally.decisions_by_move:
            raise InputError("no_decisions", _refusals_in_words(tally))
        if not tally.decisions_by_move:
            raise InputError("no_decisions", "No decision in that period has the features that the challenger needs.")
        warnings += _challenge_warnings(tally, request)

        decision_count = tally.decisions_by_move.total()
        with changes.publish(lease) as result:
            result.update(
                decisions=decision_count,
                changed=sum(count for move, count in tally.decisions_by_move.items() if move.logged != move.challenger),
                moves=_list_moves(tally),
                flag_rate=_compare_flagged(tally.decisions_by_move, divisor=decision_count),
                defaults=tally.defaults_by_move.total(),
                defaults_caught=_compare_flagged(tally.defaults_by_move),
                rules=_compare_rules(tally, policy),
                expected_loss=_compare_losses(tally),
                range_refusals=dict(tally.refusals.most_common()),
                policy=policy.model_dump(mode="json"),
                warnings=[warning.model_dump() for warning in warnings],
            )


def _challenge_warnings(tally: _ChallengeTally, request: ChallengeRequest) -> list[Notice]:
    warnings = []
    if tally.left_out_count:
        applications = count_of(tally.left_out_count, "application")
        message = f"Left out, as erased or without the challenger's features: {applications}."
        warnings.append(Notice(code="rows_left_out", message=message))
    if tally.refusals:
        warnings.append(Notice(code="range_refusals", message=_refusals_in_words(tally)))
    if tally.defaults_by_move.total():
        message = (
            "Declined applicants have no outcome, so defaults that only the challenger would let through are "
            "undercounted."
        )
        warnings.append(Notice(code="declined_missing", message=message))
    for title, side in (("logged", tally.logged), ("challenger's", tally.challenger)):
        if side.priced_count and side.unpriced_accepted_count:
            applications = count_of(side.unpriced_accepted_count, "accepted application")
            message = f"The {title} expected loss leaves out {applications}, for which it is unknown."
            warnings.append(Notice(code="economics_unknown", message=message))
    if tally.explored_count:
        message = (
            "A challenge makes no draw, so the loans that exploration accepted count as logged declines: "
            f"{count_of(tally.explored_count, 'application')}."
        )
        warnings.append(Notice(code=NOT_DRAWN, message=message))
    if request.exploration is not None:
        warnings.append(unused("exploration", "a challenge makes no draw. A trial shows what the draw would cost"))
    for setting in changed(request):
        may_be_read = setting == "rating_scale_id" and request.expression_texts  # They can use the grade.
        if setting in _SETTINGS_WITHOUT_EFFECT and not may_be_read:
            warnings.append(unused(setting, "a challenge compares verdicts, and releases nothing"))
    return warnings


def _refusals_in_words(tally: _ChallengeTally) -> str:
    applications = count_of(tally.refusals.total(), "application")
    features = quoted_names(tally.refusals)
    return (
        f"Left out, as the challenger would refuse a number outside the declared range of {features}: {applications}."
    )


def _list_moves(tally: _ChallengeTally) -> list[dict[str, Any]]:
    return [
        {
            "logged": move.logged,
            "challenger": move.challenger,
            "decisions": tally.decisions_by_move[move],
            "defaults": tally.defaults_by_move[move],
        }
        for move in sorted(tally.decisions_by_move)
    ]


def _compare_flagged(counts: Counter[_Move], divisor: int = 1) -> dict[str, float | None]:
    """Add up the counts that the log flagged, and those that the challenger flags. A divisor makes them shares."""
    logged = sum(count for move, count in counts.items() if move.logged != "accept") / divisor
    challenger = sum(count for move, count in counts.items() if move.challenger != "accept") / divisor
    return _compare(logged, challenger)


def _compare_rules(tally: _ChallengeTally, policy: Policy) -> dict[str, dict[str, float | None]]:
    """Say how often each rule fired: the challenger's in order, and then those that only the log has."""
    codes = dict.fromkeys([*(rule.code for rule in policy.rules), *tally.logged.fired])
    return {code: _compare(tally.logged.fired[code], tally.challenger.fired[code]) for code in codes}


def _compare_losses(tally: _ChallengeTally) -> dict[str, float | None]:
    """Give each side's expected loss of the accepted, by its own PDs and economics. It is None without economics.

    There is no change to give if only one side could price some application, as where economics went live midway.
    """
    logged = tally.logged.accepted_loss if tally.logged.priced_count else None
    challenger = tally.challenger.accepted_loss if tally.challenger.priced_count else None
    compared = _compare(logged, challenger)
    return compared if tally.is_priced_alike else compared | {"change": None}


def _compare(logged: float | None, challenger: float | None) -> dict[str, float | None]:
    change = None if logged is None or challenger is None else challenger - logged
    return {"logged": logged, "challenger": challenger, "change": change}
