"""The decision: one pure function of an application, a model and a policy.

`apply_policy` gives the verdict, and ranks the reasons that `scoring.reason_finder` has found. Both take one applicant
or arrays of many, so a decision that is served, replayed or made for a whole book cannot differ.
"""

import math
import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Annotated, Literal, NamedTuple

import numpy as np
from pydantic import Field

from creditgate_models.common.arguments import as_instance
from creditgate_models.common.arrays import Floats, Ints, Mask
from creditgate_models.common.records import Notice, Probability, Record
from creditgate_models.policy.calibration import adjusted_model
from creditgate_models.policy.grading import GradeBand, Grader
from creditgate_models.scoring.features import Feature
from creditgate_models.scoring.model import MAX_LOG_ODDS_SHIFT, Model
from creditgate_models.scoring.range_check import RangeCheck
from creditgate_models.scoring.reason_finder import reason_finder
from creditgate_models.scoring.reasons import DEFAULT_MAX_REASONS, Reason, ReasonMethod, rank_reasons
from creditgate_models.scoring.scorer import Scorer

Verdict = Literal["accept", "review", "decline"]
"""What is done with an application."""

VERDICTS: tuple[Verdict, ...] = ("accept", "review", "decline")
"""From the mildest to the strictest. In arrays, a verdict is its position here."""

_REVIEW = VERDICTS.index("review")
_DECLINE = VERDICTS.index("decline")


class DecisionPolicy(Record):
    """How a model's PD becomes a decision. The service makes one from each release.

    Examples
    --------
    >>> from creditgate_models import DecisionPolicy
    >>> DecisionPolicy(review_pd=0.05, decline_pd=0.2).on_unseen
    'review'
    """

    review_pd: Probability
    """A PD at or above this fraction goes to review. `choose_threshold` can place it."""
    decline_pd: Probability | None = None
    """A PD at or above this fraction is declined. Without one, nothing is."""
    on_unseen: Literal["review", "score"] = "review"
    """What a value that training never saw, or a number far outside its range, does to an `accept`: send it to
    `review`, or only warn."""
    max_reasons: int = Field(default=DEFAULT_MAX_REASONS, ge=1)
    """The most reasons that a decision gives."""
    reason_method: ReasonMethod = "cause"
    """How reasons are chosen and worded. `average` is the method of release 0.1.0, for replaying its decisions."""
    log_odds_shift: float = Field(default=0, ge=-MAX_LOG_ODDS_SHIFT, le=MAX_LOG_ODDS_SHIFT)
    """Added to the log-odds of every PD, before the thresholds apply."""
    pd_floor: Annotated[float, Field(gt=0, lt=1)] | None = None
    """No PD is lower than this fraction. It applies after the shift."""
    grades: tuple[GradeBand, ...] = ()
    """The rating scale, best first. Without one, decisions have no grade."""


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
    """Worst first. Each raises the risk, and another value of its feature would score at least a point more."""
    warnings: tuple[Notice, ...]
    """`unseen_value` for each value that training never saw, and then `out_of_range` for each number that is far
    outside those that it saw, or in other units."""
    base_points: float | None
    """The score before any table's points. None if the model is not a sum of points."""
    points: dict[str, float] | None
    """By feature, and by pair of features. With `base_points` they add up to the score, unless the PD is held at the
    policy's floor or at an end of the model's `pd_range`."""

    @property
    def flagged(self) -> bool:
        """True unless the decision is `accept`."""
        return self.decision != "accept"


class PolicyOutcome(NamedTuple):
    """What a policy makes of one applicant, or of many, as positions."""

    verdicts: int | Ints
    """Among `VERDICTS`."""
    reasons: list[int] | Ints
    """Among the model's features, as `rank_reasons` gives them."""


def apply_policy(
    policy: DecisionPolicy, pds: float | Floats, has_unseen: bool | Mask, impacts: list[float] | Floats
) -> PolicyOutcome:
    """Apply the rules of every decision, to one scored applicant or to arrays of many.

    Parameters
    ----------
    policy : DecisionPolicy
        The thresholds and the number of reasons.
    pds : float or array of float
        Fractions, with the policy's shift and floor already applied.
    has_unseen : bool or array of bool
        Whether the applicant has a value that training never saw, or a number that is out of range.
    impacts : list of float or array of float
        The impact of each feature's reason, as a reason finder gives it: a list for one applicant, or a matrix with a
        row for each.

    Returns
    -------
    PolicyOutcome
        The verdict is the strictest of those whose condition holds.

    Examples
    --------
    >>> policy = DecisionPolicy(review_pd=0.1, decline_pd=0.3)
    >>> outcome = apply_policy(policy, np.array([0.05, 0.1, 0.3]), np.zeros(3, dtype=bool), np.zeros((3, 1)))
    >>> [VERDICTS[verdict] for verdict in outcome.verdicts]
    ['accept', 'review', 'decline']
    """
    decline_pd = math.inf if policy.decline_pd is None else policy.decline_pd
    reviews_unseen = policy.on_unseen == "review"
    is_declined = pds >= decline_pd
    is_reviewed = (pds >= policy.review_pd) | (has_unseen & reviews_unseen)
    is_only_reviewed = is_reviewed & (pds < decline_pd)
    return PolicyOutcome(
        verdicts=is_declined * _DECLINE + is_only_reviewed * _REVIEW,
        reasons=rank_reasons(impacts, policy.max_reasons),
    )


class Decider:
    """Decides on applications with one model under one policy, with no input or output of its own.

    Parameters
    ----------
    model : Model
        A trained or imported model.
    policy : DecisionPolicy
        The thresholds, and whatever else turns a PD into a decision.

    Attributes
    ----------
    policy : DecisionPolicy
        As it was given.
    scorer : Scorer
        Scores with the policy's shift and floor applied.

    See Also
    --------
    score_book : The same decisions for a whole table.

    Examples
    --------
    >>> from creditgate_models import Decider, DecisionPolicy, PointsTable
    >>> table = PointsTable(base_points=540, features=[{"name": "ltv", "edges": [0.8], "points": [20, -40]}])
    >>> decider = Decider(table.as_model(), DecisionPolicy(review_pd=0.1, decline_pd=0.3))
    >>> [decider.decide({"ltv": ltv}).decision for ltv in (0.5, 0.95)]
    ['accept', 'decline']
    """

    def __init__(self, model: Model, policy: DecisionPolicy) -> None:
        model = as_instance(model, "model", Model)
        self.policy = as_instance(policy, "policy", DecisionPolicy)
        served_model = adjusted_model(model, policy.log_odds_shift, policy.pd_floor)
        self.scorer = Scorer(served_model)
        self._range_check = RangeCheck(served_model)
        self._grader = Grader(policy.grades)
        self._reason_finder = reason_finder(self.scorer, policy.reason_method)
        self._table_names = [table.name for table in served_model.tables]
        self._base_points = served_model.base_points
        self._points_of = _points_function(self.scorer)

    def decide(self, application: Mapping[str, object]) -> DecisionResult:
        """Decide on one application.

        Parameters
        ----------
        application : mapping or pandas series
            Each feature's value, or None if it is missing, as `Scorer.score` takes it.

        Returns
        -------
        DecisionResult
            The PD, the verdict and the reasons. Equal inputs always give an equal result.

        Raises
        ------
        InputError
            If a feature is absent, its value is of the wrong type, or it is a number outside the declared range.

        Examples
        --------
        >>> from creditgate_models import Decider, DecisionPolicy, PointsTable
        >>> table = PointsTable(base_points=540, features=[{"name": "ltv", "edges": [0.8], "points": [20, -40]}])
        >>> result = Decider(table.as_model(), DecisionPolicy(review_pd=0.1)).decide({"ltv": 0.95})
        >>> result.decision, round(result.pd, 3), [reason.code for reason in result.reasons]
        ('review', 0.39, ['LTV'])
        """
        bins = self.scorer.bins_of(application)
        range_warnings = self._range_check.warnings(application, bins)
        scored = self.scorer.score_bins(bins)
        warnings = [_unseen_warning(self.scorer.model.features[position]) for position in scored.unseen]
        warnings += range_warnings
        findings = self._reason_finder.find(bins, scored)
        outcome = apply_policy(self.policy, scored.pd, bool(warnings), findings.impacts)
        band = self.policy.grades[self._grader.positions(scored.pd)] if self.policy.grades else None
        reasons = [self._reason_finder.reason(application, findings, position) for position in outcome.reasons]
        return DecisionResult(
            pd=scored.pd,
            score=scored.score,
            grade=None if band is None else band.name,
            grade_pd=None if band is None else band.pd,
            decision=VERDICTS[outcome.verdicts],
            reasons=tuple(reasons),
            warnings=tuple(warnings),
            base_points=self._base_points,
            points=self._points(scored.contributions),
        )

    def _points(self, contributions: list[float]) -> dict[str, float] | None:
        if self._base_points is None:
            return None
        return dict(zip(self._table_names, map(self._points_of, contributions), strict=True))


def _points_function(scorer: Scorer) -> Callable[[float], float]:
    """Make a quicker `Model.points_of`, since a decision needs it for every table."""
    model = scorer.model
    if not model.whole_points:
        return partial(operator.mul, -model.scaling.factor)
    distinct_values = {value for table in scorer.unfolded for value in np.unique(table).tolist()}
    points_by_value = {value: model.points_of(value) for value in distinct_values}
    return points_by_value.__getitem__


def _unseen_warning(feature: Feature) -> Notice:
    """Word the warning. A replay compares it, so it must stay as it is for every model that has been stored."""
    if feature.has_rare_values:
        cause = f"Training saw too few loans, or none, with this value of {feature.name!r}"
    else:
        cause = f"Training never saw this value of {feature.name!r}"
    message = f"{cause}, so it scored as the training average."
    return Notice(code="unseen_value", message=message, feature=feature.name)
