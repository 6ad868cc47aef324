"""The decision: one pure function of an application, a model and a policy.

The steps are: read the inputs, compute the derived features, check the ranges, score, and check every rule. Then
`apply_policy` gives the verdict and ranks the reasons. It takes one applicant or arrays of many, so a decision that is
served, replayed or made for a whole book cannot differ.
"""

import math
import operator
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from pydantic import Field

from creditgate_models.common.arguments import as_instance
from creditgate_models.common.arrays import Floats, Ints, Mask
from creditgate_models.common.records import Notice, Probability, Record, is_empty
from creditgate_models.data.values import category_key
from creditgate_models.expressions.inputs import Value
from creditgate_models.expressions.scope import result_key
from creditgate_models.policy.calibration import adjusted_model
from creditgate_models.policy.economics import Economics, price
from creditgate_models.policy.grading import GradeBand, Grader
from creditgate_models.policy.parsed import ParsedPolicy
from creditgate_models.policy.rules import MAX_RULES, FiredRule, Rule, RuleCheck
from creditgate_models.scoring.features import Feature
from creditgate_models.scoring.inputs import ApplicationInput, sent_values
from creditgate_models.scoring.model import MAX_LOG_ODDS_SHIFT, Model
from creditgate_models.scoring.range_check import InputRangeCheck, RangeCheck
from creditgate_models.scoring.reason_finder import reason_finder
from creditgate_models.scoring.reasons import DEFAULT_MAX_REASONS, NO_REASON, Reason, ReasonMethod, rank_reasons
from creditgate_models.scoring.scorer import Scorer

Verdict = Literal["accept", "review", "decline"]
"""What is done with an application."""

VERDICTS: tuple[Verdict, ...] = ("accept", "review", "decline")
"""From the mildest to the strictest. In arrays, a verdict is its position here."""

_REVIEW = VERDICTS.index("review")
_DECLINE = VERDICTS.index("decline")

ECONOMICS_UNKNOWN = "economics_unknown"
"""The code of the warning for a decision whose expected loss cannot be worked out."""

# A replay compares this, so its wording must stay as it is.
_ECONOMICS_WARNING = Notice(
    code=ECONOMICS_UNKNOWN,
    message=(
        "There is no expected loss: the exposure is unknown or negative, "
        "or the loss given default is unknown or outside 0 to 1."
    ),
)

_RULE_RANK = 1e100  # A rule's verdict times this is ranked as its impact. No feature's impact comes near it.

_PD_KEY = result_key("pd")
_SCORE_KEY = result_key("score")
_GRADE_KEY = result_key("grade")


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
    rules: tuple[Rule, ...] = Field(default=(), max_length=MAX_RULES, exclude_if=is_empty)
    """Conditions under which the decision is made stricter. Every one is checked."""
    economics: Economics | None = Field(default=None, exclude_if=is_empty)
    """What a loan is worth. Without it, decisions have no expected loss and no risk weight."""
    inputs: tuple[ApplicationInput, ...] = Field(default=(), exclude_if=is_empty)
    """What the rules and the economics may read besides the model's inputs, features and derived features."""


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

    @property
    def flagged(self) -> bool:
        """True unless the decision is `accept`."""
        return self.decision != "accept"


class PolicyOutcome(NamedTuple):
    """What a policy makes of one applicant, or of many, as positions."""

    verdicts: int | Ints
    """Among `VERDICTS`."""
    reasons: list[int] | Ints
    """As `rank_reasons` gives them: among the model's features, followed by the rules whose verdicts were given."""


def apply_policy(
    policy: DecisionPolicy,
    pds: float | Floats,
    has_unseen: bool | Mask,
    impacts: list[float] | Floats,
    rule_verdicts: list[int] | Ints | None = None,
) -> PolicyOutcome:
    """Give the verdict and rank the reasons, for one scored applicant or for arrays of many.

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
    rule_verdicts : list of int or array of int, optional
        What each rule asks for, in the same shape: a position in `VERDICTS`, which is 0 if it did not fire.

    Returns
    -------
    PolicyOutcome
        The verdict is the strictest of those whose condition holds. Rules rank before features, the strictest first.
        But if the PD alone declines, rules that only ask for a review leave the last of several places to the worst
        feature. Otherwise no reason might say why the applicant was declined.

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
    verdicts = is_declined * _DECLINE + is_only_reviewed * _REVIEW
    if rule_verdicts is None or not policy.rules:
        return PolicyOutcome(verdicts, rank_reasons(impacts, policy.max_reasons))
    if isinstance(impacts, list):
        return _with_rules_for_one(int(verdicts), impacts, list(rule_verdicts), policy.max_reasons)
    return _with_rules_for_many(np.asarray(verdicts), impacts, np.asarray(rule_verdicts), policy.max_reasons)


def _with_rules_for_one(
    verdict: int, impacts: list[float], rule_verdicts: list[int], max_reasons: int
) -> PolicyOutcome:
    """Join the thresholds' verdict with the rules'. `_with_rules_for_many` takes the same steps for arrays."""
    strictest_rule = max(rule_verdicts, default=0)
    reasons = list(rank_reasons([*impacts, *(asked * _RULE_RANK for asked in rule_verdicts)], max_reasons))
    only_pd_declines = verdict == _DECLINE and strictest_rule < _DECLINE
    if only_pd_declines and len(reasons) > 1 and reasons[-1] >= len(impacts):
        worst_features = rank_reasons(impacts, 1)
        if len(worst_features):
            reasons[-1] = worst_features[0]
    return PolicyOutcome(max(verdict, strictest_rule), reasons)


def _with_rules_for_many(verdicts: Ints, impacts: Floats, rule_verdicts: Ints, max_reasons: int) -> PolicyOutcome:
    feature_count = impacts.shape[1]
    strictest_rules = rule_verdicts.max(axis=1)
    rule_impacts = rule_verdicts.astype(np.float64) * _RULE_RANK
    reasons = np.asarray(rank_reasons(np.hstack([impacts, rule_impacts]), max_reasons))
    if feature_count and reasons.shape[1] > 1:
        only_pd_declines = (verdicts == _DECLINE) & (strictest_rules < _DECLINE)
        rows = np.flatnonzero(only_pd_declines & (reasons[:, -1] >= feature_count))
        worst_features = np.asarray(rank_reasons(impacts[rows], 1))[:, 0]
        has_feature = worst_features != NO_REASON
        reasons[rows[has_feature], -1] = worst_features[has_feature]
    return PolicyOutcome(np.maximum(verdicts, strictest_rules), reasons)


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
    parsed : ParsedPolicy
        The policy's expressions.
    input_names : list of str
        All that an application must give, for the model, the rules and the economics.

    Raises
    ------
    InputError
        If an expression of the policy has a mistake, such as a name that neither it nor the model knows.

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

    A rule may read an input that the model does not score:

    >>> policy = DecisionPolicy(
    ...     review_pd=0.1,
    ...     inputs=[{"name": "age", "type": "number"}],
    ...     rules=[{"code": "MINOR", "when": "age < 18", "then": "decline", "text": "Under the minimum age"}],
    ... )
    >>> decider = Decider(table.as_model(), policy)
    >>> [decider.decide({"ltv": 0.5, "age": age}).decision for age in (30, 17, None)]
    ['accept', 'decline', 'review']
    """

    def __init__(self, model: Model, policy: DecisionPolicy) -> None:
        model = as_instance(model, "model", Model)
        self.policy = as_instance(policy, "policy", DecisionPolicy)
        served_model = adjusted_model(model, policy.log_odds_shift, policy.pd_floor)
        self.scorer = Scorer(served_model)
        self.parsed = ParsedPolicy(model, policy)
        self.input_names = self.parsed.input_names
        self._reader = "model" if self.input_names == self.scorer.input_names else "policy"
        self._range_check = RangeCheck(served_model)
        self._input_range_check = InputRangeCheck(self.parsed.calculator.inputs, model)
        self._rule_checks = [
            RuleCheck(rule, condition, self.parsed.derivation)
            for rule, condition in zip(policy.rules, self.parsed.rules, strict=True)
        ]
        self._conditions = [check.holds for check in self._rule_checks]
        self._price = _price_function(policy.economics, self.parsed)
        self._grade_keys = {band.name: category_key(band.name) for band in policy.grades}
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
            The value of each of `input_names`, or None if it is missing, as `Scorer.score` takes it.

        Returns
        -------
        DecisionResult
            The PD, the verdict and the reasons. Equal inputs always give an equal result.

        Raises
        ------
        InputError
            If an input is absent, its value is of the wrong type, or it is a number outside the declared range.

        Examples
        --------
        >>> from creditgate_models import Decider, DecisionPolicy, PointsTable
        >>> table = PointsTable(base_points=540, features=[{"name": "ltv", "edges": [0.8], "points": [20, -40]}])
        >>> result = Decider(table.as_model(), DecisionPolicy(review_pd=0.1)).decide({"ltv": 0.95})
        >>> result.decision, round(result.pd, 3), [reason.code for reason in result.reasons]
        ('review', 0.39, ['LTV'])
        """
        calculator = self.parsed.calculator
        sent = sent_values(application, self.input_names, self._reader)
        values = calculator.values(sent)
        derived = {name: values[name] for name in calculator.expressions}
        features = sent | derived

        bins = self.scorer.bins_of_values(features)
        range_warnings = self._range_check.warnings(features, bins) + self._input_range_check.warnings(sent, values)
        scored = self.scorer.score_bins(bins)
        warnings = [_unseen_warning(self.scorer.model.features[position]) for position in scored.unseen]
        warnings += range_warnings
        has_unseen = bool(warnings)
        band = self.policy.grades[self._grader.positions(scored.pd)] if self.policy.grades else None

        values[_PD_KEY] = scored.pd
        values[_SCORE_KEY] = scored.score
        values[_GRADE_KEY] = None if band is None else self._grade_keys[band.name]
        results = [holds(values) for holds in self._conditions]
        all_pass = results.count(False) == len(results)
        checked = _NONE_FIRED if all_pass else _apply_rules(self._rule_checks, results, values)
        warnings += checked.warnings
        expected_loss, risk_weight = self._price(scored.pd, values)
        if expected_loss is None and self.policy.economics is not None:
            warnings.append(_ECONOMICS_WARNING)

        findings = self._reason_finder.find(bins, scored)
        outcome = apply_policy(self.policy, scored.pd, has_unseen, findings.impacts, checked.verdicts or None)
        reasons = []
        for position in outcome.reasons:
            if position < len(bins):
                reasons.append(self._reason_finder.reason(features, findings, position))
            else:
                reasons.append(checked.reasons[position - len(bins)])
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
            rules=tuple(checked.fired),
            derived=derived or None,
            expected_loss=expected_loss,
            risk_weight=risk_weight,
        )

    def _points(self, contributions: list[float]) -> dict[str, float] | None:
        if self._base_points is None:
            return None
        return dict(zip(self._table_names, map(self._points_of, contributions), strict=True))


class _CheckedRules(NamedTuple):
    """What the rules make of one application. The first three lists have an entry for each rule that fired."""

    fired: list[FiredRule]
    verdicts: list[int]
    reasons: list[Reason]
    warnings: list[Notice]


_NONE_FIRED = _CheckedRules([], [], [], [])


def _apply_rules(checks: Sequence[RuleCheck], results: Sequence[Value], values: Mapping[str, Value]) -> _CheckedRules:
    """Work out what follows from the value of each rule's condition."""
    checked = _CheckedRules([], [], [], [])
    for check, holds in zip(checks, results, strict=True):
        if holds is False:
            continue
        unknown = holds is None
        if unknown:
            checked.warnings.append(check.unknown_warning(values))
        verdict = check.rule.verdict(None if unknown else True)
        if verdict is not None:
            checked.fired.append(FiredRule(check.rule.code, verdict, check.rule.text, unknown))
            checked.verdicts.append(VERDICTS.index(verdict))
            checked.reasons.append(check.reason(values, unknown=unknown))
    return checked


def _price_function(
    economics: Economics | None, parsed: ParsedPolicy
) -> Callable[[float, Mapping[str, Value]], tuple[float | None, float | None]]:
    """Make the function from an application's PD and values to its expected loss and risk weight."""
    if economics is None or parsed.exposure is None or parsed.loss_given_default is None:
        return lambda _pd, _values: (None, None)
    exposure_of: Callable[..., Any] = parsed.exposure.function()
    loss_given_default_of: Callable[..., Any] = parsed.loss_given_default.function()
    return lambda pd, values: price(economics, pd, exposure_of(values), loss_given_default_of(values))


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
