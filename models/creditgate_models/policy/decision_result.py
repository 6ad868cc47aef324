"""What a decision on one application holds."""

from dataclasses import dataclass

from creditgate_models.common.records import Notice
from creditgate_models.expressions.inputs import Value
from creditgate_models.policy.rules import FiredRule
from creditgate_models.policy.verdicts import Verdict
from creditgate_models.scoring.reasons import Reason


@dataclass(frozen=True, slots=True)
class DecisionResult:
    """The decision on one application.

    Examples
    --------
    >>> from creditgate_models import Decider, DecisionPolicy, PointsTable
    >>> table = PointsTable(base_points=540, features=[{"name": "ltv", "edges": [0.8], "points": [20, -40]}])
    >>> result = Decider(table.as_model(), DecisionPolicy(review_pd=0.1)).decide({"ltv": 0.5})
    >>> result.decision, result.flagged, round(result.score)
    ('accept', False, 560)
    """

    pd: float
    """The probability of default, as a fraction, after the policy's shift and floor."""
    score: float
    """The same in score points. Higher is safer."""
    grade: str | None
    """None unless the policy has a rating scale."""
    grade_pd: float | None
    """The scale's PD for that grade. Thresholds apply to `pd`."""
    decision: Verdict
    """`accept`, `review` or `decline`."""
    reasons: tuple[Reason, ...]
    """First the rules that fired, the strictest first. Then features, worst first: each raises the risk, and another
    value of it would score at least a point more."""
    warnings: tuple[Notice, ...]
    """`unseen_value` for each value that training never saw, and then `out_of_range` for each number that is far
    outside those that it saw, or in other units. Then `rule_unknown` for each rule that could not be checked, and
    `economics_unknown` if the expected loss could not be worked out."""
    base_points: float | None
    """The score before any table's points. None if the model is not a sum of points."""
    points: dict[str, float] | None
    """By feature, and by pair of features. With `base_points` they add up to the score, unless the PD is held at the
    policy's floor or at an end of the model's `pd_range`."""
    rules: tuple[FiredRule, ...] = ()
    """All rules that fired, in the policy's order."""
    derived: dict[str, Value] | None = None
    """The derived features that the model, the rules or the economics read. None if there are none."""
    expected_loss: float | None = None
    """The PD times the loss given default times the exposure, in the exposure's currency. None without economics."""
    risk_weight: float | None = None
    """The Basel retail risk weight, as a fraction. None unless the economics have an asset class."""
    exploration_probability: float | None = None
    """The chance that the application had of being accepted by exploration. If it is not None, an `accept` was drawn
    and a `decline` was not. None if there was no draw."""

    @property
    def flagged(self) -> bool:
        """True unless the decision is `accept`."""
        return self.decision != "accept"
