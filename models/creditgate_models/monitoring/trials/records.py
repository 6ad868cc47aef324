"""The result of a trial. It holds totals only, and no applicant's values."""

from typing import Literal

from creditgate_models.common.records import Estimate, Notice, Record
from creditgate_models.policy.decision import Verdict
from creditgate_models.policy.exploration_cost import ExplorationCost

Side = Literal["proposed", "live"]
"""One of the two policies that a trial compares."""


class TrialGroup(Record):
    """Some of a trial's applications, and what they would come to if all of them were booked.

    Counts and money are weighted. Expected figures come from the proposed policy's PDs, and cover the whole group.
    Realised figures cover only the applications with an outcome. An amount of money is null without economics, or if
    it is unknown for every application of the group.

    Examples
    --------
    >>> from creditgate_models import DecisionPolicy, PointsTable, try_policy
    >>> table = PointsTable(base_points=540, features=[{"name": "ltv", "edges": [0.8], "points": [20, -40]}])
    >>> book = {"ltv": [0.5, 0.6, 0.7, 0.95]}
    >>> trial = try_policy(table.as_model(), book, DecisionPolicy(review_pd=0.1), defaulted=[0, 1, None, 1])
    >>> accepted = trial.proposed.accepted
    >>> accepted.applications, accepted.outcomes, accepted.default_rate.value
    (3.0, 2.0, 0.5)
    """

    applications: float
    """How many there are."""
    mean_pd: float | None
    """Their mean PD, which is the default rate to expect. Null if there are none."""
    outcomes: float
    """How many of them have an outcome."""
    defaults: float
    """How many of those defaulted."""
    default_rate: Estimate
    """The defaults as a share of the outcomes, with its Jeffreys interval."""
    exposure: float | None
    """The sum of their exposures."""
    expected_loss: float | None
    """The sum of PD × loss given default × exposure."""
    realised_loss: float | None
    """The sum of loss given default × exposure, over the defaults."""
    expected_profit: float | None
    """The margin that is expected from those who repay, less the expected loss."""
    realised_profit: float | None
    """The margin from those who repaid, less the realised loss."""
    capital: float | None
    """The capital that they need. Null unless the economics have an asset class."""


class TrialRule(Record):
    """What one rule did in a trial. A rule fires when a decision lists it, which `if_unknown` can cause too.

    Examples
    --------
    >>> from creditgate_models import DecisionPolicy, PointsTable, Rule, try_policy
    >>> table = PointsTable(base_points=540, features=[{"name": "ltv", "edges": [0.8], "points": [20, -40]}])
    >>> rule = Rule(code="LTV", when="ltv > 0.65", then="decline", text="The loan is too large")
    >>> trial = try_policy(table.as_model(), {"ltv": [0.5, 0.7, 0.95]}, DecisionPolicy(review_pd=0.1, rules=[rule]))
    >>> found = trial.proposed.rules[0]
    >>> found.fired.applications, found.stopped_alone.applications
    (2.0, 1.0)
    """

    code: str
    """The rule's code."""
    fired: TrialGroup
    """The applications for which it fired."""
    unknown: float
    """For how many its condition was unknown, whatever `if_unknown` made of that."""
    fired_alone: float
    """For how many it was the only rule to fire."""
    fired_with: dict[str, float]
    """For how many it fired together with each other rule, by that rule's code. A count of 0 is left out."""
    stopped_alone: TrialGroup
    """The applications that would have been accepted without this one rule."""


class TrialSide(Record):
    """What one policy did in a trial. A review counts as neither accepted nor declined.

    Examples
    --------
    >>> from creditgate_models import DecisionPolicy, PointsTable, try_policy
    >>> table = PointsTable(base_points=540, features=[{"name": "ltv", "edges": [0.8], "points": [20, -40]}])
    >>> side = try_policy(table.as_model(), {"ltv": [0.5, 0.6, 0.7, 0.95]}, DecisionPolicy(review_pd=0.1)).proposed
    >>> side.approval_rate, side.review_rate, side.decline_rate
    (0.75, 0.25, 0.0)
    """

    approval_rate: float
    """The share of the applications that it accepted."""
    review_rate: float
    """The share that it sent to review."""
    decline_rate: float
    """The share that it declined."""
    accepted: TrialGroup
    """The applications that it accepted."""
    reviewed: TrialGroup
    """Those that it sent to review."""
    declined: TrialGroup
    """Those that it declined."""
    stopped_by_rules: TrialGroup
    """Those that it would have accepted without any of its rules."""
    rules: tuple[TrialRule, ...]
    """What each of its rules did, in the policy's order."""
    exploration_cost: ExplorationCost | None = None
    """What its exploration is expected to add. No draw is made, so the other figures count all who could be drawn as
    declined. Null if it does not explore."""


class TrialMove(TrialGroup):
    """The applications that get one verdict from the live policy and one from the proposed. The two can be the same.

    Examples
    --------
    >>> from creditgate_models import DecisionPolicy, PointsTable, try_policy
    >>> table = PointsTable(base_points=540, features=[{"name": "ltv", "edges": [0.8], "points": [20, -40]}])
    >>> proposed, live = DecisionPolicy(review_pd=0.1), DecisionPolicy(review_pd=0.5)
    >>> trial = try_policy(table.as_model(), {"ltv": [0.5, 0.95]}, proposed, live_policy=live)
    >>> [(move.live, move.proposed) for move in trial.moves if move.applications]
    [('accept', 'accept'), ('accept', 'review')]
    """

    live: Verdict
    """The live policy's verdict."""
    proposed: Verdict
    """The proposed policy's verdict."""


class TrialOmission(Record):
    """Rows that a trial left out of both sides, for one cause. A row with several faults counts under the first.

    Examples
    --------
    >>> from creditgate_models import DecisionPolicy, PointsTable, try_policy
    >>> table = PointsTable(base_points=540, features=[{"name": "ltv", "edges": [0.8], "points": [20, -40]}])
    >>> try_policy(table.as_model(), {"ltv": [0.5, "high"]}, DecisionPolicy(review_pd=0.1)).left_out
    (TrialOmission(cause='not_a_number', name='ltv', rows=1),)
    """

    cause: str
    """The code of the error that a decision would get, such as `absent_feature`, `not_a_number` or
    `outside_declared_range`. The service adds `erased`, `decided_again` and `invalid_weight`."""
    name: str | None
    """The input or column at fault. Null if there is no single one."""
    rows: int
    """How many rows, whatever their weights."""


class TrialResult(Record):
    """What a proposed policy would have done with some applications, beside the live policy on the same ones.

    Examples
    --------
    >>> from creditgate_models import DecisionPolicy, PointsTable, try_policy
    >>> table = PointsTable(base_points=540, features=[{"name": "ltv", "edges": [0.8], "points": [20, -40]}])
    >>> proposed, live = DecisionPolicy(review_pd=0.1), DecisionPolicy(review_pd=0.5)
    >>> trial = try_policy(table.as_model(), {"ltv": [0.5, 0.95]}, proposed, live_policy=live)
    >>> trial.live.approval_rate, trial.proposed.approval_rate, trial.swapped_out.applications
    (1.0, 0.5, 1.0)
    """

    rows: int
    """The number of rows that were decided."""
    applications: float
    """The number of applications that those rows stand for, which is the sum of their weights."""
    left_out: tuple[TrialOmission, ...]
    """The other rows, by cause, the commonest first."""
    priced_by: Side | None
    """Whose economics priced both sides: the proposed policy's if it has any. Null if neither policy has."""
    proposed: TrialSide
    """What the proposed policy did."""
    live: TrialSide | None
    """What the live policy did. Null if there is none."""
    moves: tuple[TrialMove, ...]
    """The nine pairs of a live verdict and a proposed one. Empty if there is no live policy."""
    swapped_in: TrialGroup | None
    """The applications that only the proposed policy accepts. Null if there is no live policy."""
    swapped_out: TrialGroup | None
    """The applications that only the live policy accepts. Null if there is no live policy."""
    warnings: tuple[Notice, ...]
    """What the figures leave out, or cannot know."""
