"""The decision: one pure function of an application, a model and a policy.

The steps are: read the inputs, compute the derived features, check the ranges, score, and check every rule. Then
`apply_policy` gives the verdict and ranks the reasons. Last, exploration may draw one who is declined on PD alone.
"""

import operator
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from creditgate_models.common.arguments import as_instance
from creditgate_models.common.records import Notice
from creditgate_models.data.values import category_key
from creditgate_models.expressions.inputs import Value
from creditgate_models.expressions.scope import result_key
from creditgate_models.policy.calibration import adjusted_model
from creditgate_models.policy.decision_policy import DecisionPolicy
from creditgate_models.policy.decision_result import DecisionResult
from creditgate_models.policy.economics import Economics, price
from creditgate_models.policy.exploration import draw, is_explorable
from creditgate_models.policy.grading import Grader
from creditgate_models.policy.parsed import ParsedPolicy
from creditgate_models.policy.rules import FiredRule, RuleCheck
from creditgate_models.policy.verdicts import VERDICTS, PolicyOutcome, Verdict, apply_policy
from creditgate_models.scoring.features import Feature
from creditgate_models.scoring.inputs import sent_values
from creditgate_models.scoring.model import Model
from creditgate_models.scoring.range_check import InputRangeCheck, RangeCheck
from creditgate_models.scoring.reason_finder import reason_finder
from creditgate_models.scoring.reasons import Reason
from creditgate_models.scoring.scorer import Scorer

# Those that other modules define can be imported from here too.
__all__ = [
    "ECONOMICS_UNKNOWN",
    "VERDICTS",
    "Decider",
    "DecisionPolicy",
    "DecisionResult",
    "PolicyOutcome",
    "Verdict",
    "apply_policy",
]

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

_PD_KEY = result_key("pd")
_SCORE_KEY = result_key("score")
_GRADE_KEY = result_key("grade")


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

    def decide(
        self, application: Mapping[str, object], *, application_id: str | int | None = None, secret: bytes | None = None
    ) -> DecisionResult:
        """Decide on one application.

        Parameters
        ----------
        application : mapping or pandas series
            The value of each of `input_names`, or None if it is missing, as `Scorer.score` takes it.
        application_id : str or int, optional
            What fixes the draw, if the policy has `exploration`. Without an id there is no draw.
        secret : bytes, optional
            The key of the draw: at least 16 random bytes, such as `secrets.token_bytes()` gives. A draw needs it.
            Keep it, since the same secret repeats every draw, and let no applicant see it.

        Returns
        -------
        DecisionResult
            The PD, the verdict and the reasons. Equal inputs always give an equal result.

        Raises
        ------
        InputError
            If an input is absent, its value is of the wrong type, or it is a number outside the declared range.
            Under a policy with `exploration`, also if an id is given, and it or the secret cannot be used.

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

        verdict = VERDICTS[outcome.verdicts]
        exploration_probability = None
        exploration = self.policy.exploration
        if exploration is not None and application_id is not None:
            # Every application gets its number, so that a missing secret shows at once and not at the first decline.
            number = draw(application_id, secret)
            if is_explorable(self.policy, scored.pd, has_unseen, bool(checked.fired)):
                exploration_probability = exploration.share
                if number < exploration.share:
                    verdict = "accept"
        return DecisionResult(
            pd=scored.pd,
            score=scored.score,
            grade=None if band is None else band.name,
            grade_pd=None if band is None else band.pd,
            decision=verdict,
            reasons=tuple(reasons),
            warnings=tuple(warnings),
            base_points=self._base_points,
            points=self._points(scored.contributions),
            rules=tuple(checked.fired),
            derived=derived or None,
            expected_loss=expected_loss,
            risk_weight=risk_weight,
            exploration_probability=exploration_probability,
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
