"""Turning a request for a release into a policy. Nothing is stored here, so a challenge can try a policy too."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from creditgate.core.errors import InputError
from creditgate.core.offload import run_heavy
from creditgate.core.store import Store
from creditgate.releases.adjustments import find_grades, find_level
from creditgate.releases.credit_policy import check_expressions
from creditgate.releases.examples import check_examples
from creditgate.releases.exploration import refuse_idle_exploration, share_warnings
from creditgate.releases.populations import population_warnings
from creditgate.releases.schemas import Policy, ReleaseRequest, Threshold
from creditgate.training import service as training
from creditgate_models.common.records import Notice
from creditgate_models.metrics import Curve
from creditgate_models.policy.calibration import adjusted_curve, adjusted_model
from creditgate_models.policy.decision import DecisionPolicy
from creditgate_models.policy.grading import GradeBand
from creditgate_models.policy.profit import ProfitCurve
from creditgate_models.policy.score_scale import is_round, score_range
from creditgate_models.policy.thresholds import FLAG_NOTHING, Cutoff, ThresholdRule, choose_threshold, cutoff_at
from creditgate_models.scoring.inputs import ApplicationInput
from creditgate_models.scoring.model import Model
from creditgate_models.training.unused_settings import unused

if TYPE_CHECKING:
    from creditgate.releases.money import Money

DEFAULT_REVIEW_RULE = ThresholdRule(rule="max_f1")
"""The rule that places the review threshold if a request gives none."""

# Relative. A PD can be rounded a little differently when it is served, and must still reach its threshold.
_ROUNDING_MARGIN = 1e-12

# The flag rate on the training loans may differ from that on the held-out loans by the sum of these two tolerances
# before it gets a warning. Both are judgments.
_FLAG_RATE_TOLERANCE = 0.002  # 0.2 percentage points.
_RELATIVE_FLAG_RATE_TOLERANCE = 0.1  # A tenth of the held-out flag rate.


@dataclass(frozen=True)
class _Served:
    """A version as a release would serve it: after any calibration and floor."""

    model: Model
    held_out: Curve
    fitted: Curve
    """The training loans, with the PDs that the model itself gives them."""
    applicants: Curve | None
    """All applicants in the training data, if the version knows them. Only flag rates can be read from them."""
    shift: float
    """The calibration's, in log-odds."""
    money: "Money | None"
    """The held-out loans under the request's economics and rules. None without economics."""


def plan_policy(store: Store, name: str, request: ReleaseRequest) -> tuple[Policy, list[Notice]]:
    """Work out the policy that a request asks for, and the warnings about it.

    The thresholds are placed on the version's held-out PDs as they would be served, which is after any calibration
    and floor.

    Raises
    ------
    NotFound
        If there is no such model or version.
    InputError
        If the thresholds are out of order, a rule needs held-out loans that the version lacks, a score is far off the
        version's scale, the calibration or the rating scale cannot be used, an expression has a mistake, or an example
        fails. Also if `max_profit` has no economics, or none that can be measured on the held-out loans, or if
        exploration could draw nobody.
    """
    if request.economics is None and request.exploration is None:
        return _plan(store, name, request)
    # Both are measured on the loans' rows, which a serving process does not read.
    planned: tuple[Policy, list[Notice]] = run_heavy(store, f"{__name__}:_plan", name, request)
    return planned


def _plan(store: Store, name: str, request: ReleaseRequest) -> tuple[Policy, list[Notice]]:
    version = request.version
    warnings: list[Notice] = []

    level = None
    if request.calibration is not None:
        level, level_warnings = find_level(store, name, version, request.calibration)
        warnings += level_warnings
    shift = 0.0 if level is None else level.log_odds_shift

    grades: tuple[GradeBand, ...] = ()
    if request.rating_scale_id is not None:
        grades, grade_warnings = find_grades(store, name, version, request.rating_scale_id)
        warnings += grade_warnings
    inputs, expression_warnings = check_expressions(store, name, request, grades)
    warnings += expression_warnings

    model = training.load_model(store, name, version)
    held_out = training.load_curve(store, name, version, required=False)
    fitted = training.load_curve(store, name, version, fitted=True, required=False)
    applicants = training.applicant_curve(store, name, version)
    served = _Served(
        model=adjusted_model(model, shift, request.pd_floor),
        held_out=adjusted_curve(held_out, shift, request.pd_floor),
        fitted=adjusted_curve(fitted, shift, request.pd_floor),
        applicants=None if applicants is None else adjusted_curve(applicants, shift, request.pd_floor),
        shift=shift,
        money=_measure_money(store, name, request, model, shift=shift, grades=grades, inputs=inputs),
    )

    review = _place_threshold(request.review_threshold or DEFAULT_REVIEW_RULE, served, "review_threshold")
    decline = None
    if request.decline_threshold is not None:
        decline = _place_threshold(request.decline_threshold, served, "decline_threshold")
        warnings += _check_order(request, review, decline)

    if request.exploration is not None:
        refuse_idle_exploration(request.exploration, decline, served.model)

    money_table = None
    if served.money is not None:
        money_table, money_warnings = served.money.tabulate(review, decline, model.scaling)
        warnings += money_warnings

    policy = Policy(
        pd_floor=request.pd_floor,
        on_unseen=request.on_unseen,
        max_reasons=request.max_reasons,
        review_threshold=review,
        decline_threshold=decline,
        calibration=level,
        rating_scale_id=request.rating_scale_id,
        grades=grades,
        reason_method=request.reason_method,
        rules=request.rules,
        economics=request.economics,
        exploration=request.exploration,
        examples=request.examples,
        declared_inputs=request.inputs,
        inputs=inputs,
        money=money_table,
    )
    check_examples(model, policy)
    if policy.exploration is not None:
        warnings += share_warnings(policy.exploration)
        policy, cost_warnings = _with_exploration_cost(store, name, version, model, policy)
        warnings += cost_warnings
    warnings += _unused_threshold_warnings(request, policy, served.model)
    warnings += _score_warnings(review, served.model, "review")
    if decline is not None:
        warnings += _score_warnings(decline, served.model, "decline")
    if len(held_out.pds):
        warnings += _all_or_nothing_warnings(review, decline)
    if len(held_out.pds) and applicants is None:
        warnings += _flag_rate_warnings(review)
        if decline is not None:
            warnings += _flag_rate_warnings(decline)
    warnings += population_warnings(
        store,
        training.get_version(store, name, version),
        {"review": review, "decline": decline},
        knows_applicants=applicants is not None,
    )
    return policy, warnings


def _measure_money(
    store: Store,
    name: str,
    request: ReleaseRequest,
    model: Model,
    *,
    shift: float,
    grades: tuple[GradeBand, ...],
    inputs: tuple[ApplicationInput, ...],
) -> "Money | None":
    if request.economics is None:
        return None
    from creditgate.releases.money import measure_money  # Deferred: it loads polars.

    without_thresholds = DecisionPolicy(
        review_pd=FLAG_NOTHING,
        log_odds_shift=shift,
        pd_floor=request.pd_floor,
        grades=grades,
        rules=request.rules,
        economics=request.economics,
        inputs=inputs,
    )
    return measure_money(store, training.get_version(store, name, request.version), model, without_thresholds)


def _with_exploration_cost(
    store: Store, name: str, version: int, model: Model, policy: Policy
) -> tuple[Policy, list[Notice]]:
    from creditgate.releases.exploration_cost import measure_exploration  # Deferred: it loads polars.

    stored_version = training.get_version(store, name, version)
    cost, warnings = measure_exploration(store, stored_version, model, policy.as_decision_policy())
    return policy.model_copy(update={"exploration_cost": cost}), warnings


def _place_threshold(rule: ThresholdRule, served: _Served, field: str) -> Threshold:
    """Apply a rule to the held-out PDs, or a limit on flags to all applicants. `field` is the rule's name."""
    if rule.needs_loans and not len(served.held_out.pds):
        message = "This version was imported without loans, so give each threshold with the rule fixed or score."
        raise InputError("not_validated", message, field)
    curve: Curve | ProfitCurve = served.held_out
    if rule.rule == "max_profit":
        if served.money is None:
            message = "max_profit needs economics. Give them, with exposure, loss_given_default and margin."
            raise InputError("economics_required", message, field)
        curve = served.money.curve_to_search(field)
    if rule.rule == "max_flag_rate" and served.applicants is not None:
        curve = served.applicants
    try:
        cutoff = choose_threshold(curve, rule, served.model.scaling)
    except InputError as error:
        raise InputError(error.code, error.message, field) from None
    pd = cutoff.threshold
    if rule.needs_loans and _may_be_served_lower(cutoff, served):
        pd *= 1 - _ROUNDING_MARGIN
    if curve is served.applicants:
        cutoff = cutoff_at(served.held_out, pd).model_copy(
            update={"threshold": cutoff.threshold, "score": cutoff.score}
        )
    return Threshold(
        **rule.model_dump(),
        pd=pd,
        score=cutoff.score,
        expected=cutoff,
        training_flag_rate=cutoff_at(served.applicants or served.fitted, pd).flag_rate or 0,
    )


def _may_be_served_lower(cutoff: Cutoff, served: _Served) -> bool:
    """Say whether an applicant with the score of the last flagged loan could be served a PD a last digit lower."""
    if not cutoff.flag_rate:
        return False
    if served.shift:
        return True
    # Different bins can add up to the same round score, each with its own rounding error. Even with whole points,
    # which the service adds exactly, they do so in exported SQL and PMML.
    return served.model.whole_points or (cutoff.score is not None and is_round(cutoff.score))


def _check_order(request: ReleaseRequest, review: Threshold, decline: Threshold) -> list[Notice]:
    """Refuse a decline threshold below the review threshold, or only warn if the review threshold is the default."""
    if not is_out_of_order(review, decline):
        return []
    finding = f"The decline threshold (PD {decline.pd:.4g}) is below the review threshold (PD {review.pd:.4g})"
    advice = "Raise the one or lower the other."
    has_given_score = "score" in (review.rule, decline.rule)
    if has_given_score and review.score is not None and decline.score is not None:
        finding = f"The decline threshold (score {decline.score:g}) is above the review threshold ({review.score:g})"
        advice = "A score at or below a threshold crosses it, so the score to decline must be the lower one."
    if request.review_threshold is not None:
        raise InputError("thresholds_out_of_order", f"{finding}. {advice}", "decline_threshold")
    return [Notice(code="no_review_band", message=f"{finding}, so no PD leads to review.")]


def is_out_of_order(review: Threshold, decline: Threshold) -> bool:
    """Say whether the decline threshold is below the review threshold."""
    return decline.pd < review.pd and not _coincide(review, decline)


def _coincide(review: Threshold, decline: Threshold) -> bool:
    """Say whether both stand at one PD or one score. At one score, the PDs can differ by the margins of the rules."""
    return review.pd == decline.pd or (review.score is not None and review.score == decline.score)


def _unused_threshold_warnings(request: ReleaseRequest, policy: Policy, served_model: Model) -> list[Notice]:
    """Warn of a threshold that was asked for, and that can decide no application."""
    review = policy.review_threshold
    decline = policy.decline_threshold
    if decline is None:
        return []
    lowest_pd, highest_pd = served_model.pd_range
    if decline.pd > highest_pd:
        return [unused("decline_threshold", f"it falls at a PD of {decline.pd:.4g}, which the model never gives")]
    if request.review_threshold is None:
        return []
    if _coincide(review, decline):  # This is how a release does without a review band, so it gets no warning.
        return []
    lowest_flagged_pd = max(review.pd, lowest_pd)
    if decline.pd <= lowest_flagged_pd:
        return [unused("review_threshold", "every PD that reaches it is declined")]
    return []


def _score_warnings(threshold: Threshold, served_model: Model, verdict: str) -> list[Notice]:
    """Warn of a given score that looks like a PD, or that all applicants or none would cross. This needs no loans."""
    if threshold.rule != "score" or threshold.value is None:
        return []
    score = threshold.value
    lowest, highest = score_range(served_model)
    if not lowest <= score < highest:
        who = "no applicant" if score < lowest else "every applicant"
        message = (
            f"The model's scores run from {lowest:.6g} to {highest:.6g}, "
            f"so {who} crosses the {verdict} threshold of {score:g}."
        )
        return [Notice(code="score_out_of_range", message=message)]
    if 0 < score < 1:
        message = f"The {verdict} threshold of {score:g} is taken as a score. If it is a PD, use the rule fixed."
        return [Notice(code="score_like_pd", message=message)]
    return []


def _all_or_nothing_warnings(review: Threshold, decline: Threshold | None) -> list[Notice]:
    """Warn if the thresholds flag none of the held-out loans, or all the good ones."""
    declines_some = decline is not None and decline.expected.flag_rate
    if not review.expected.flag_rate and not declines_some:
        return [Notice(code="flags_nothing", message="No held-out loan reaches the review threshold.")]
    if not review.expected.true_negatives:
        return [Notice(code="flags_everything", message="Every good held-out loan reaches the review threshold.")]
    return []


def _flag_rate_warnings(threshold: Threshold) -> list[Notice]:
    """Warn if the served model flags a clearly different share than the held-out PDs lead one to expect."""
    held_out_rate = threshold.expected.flag_rate or 0
    training_rate = threshold.training_flag_rate
    tolerance = _FLAG_RATE_TOLERANCE + _RELATIVE_FLAG_RATE_TOLERANCE * held_out_rate
    if abs(training_rate - held_out_rate) <= tolerance:
        return []
    message = (
        f"From a PD of {threshold.pd:.4g}, {held_out_rate:.1%} of held-out loans are flagged, "
        f"but the served model flags {training_rate:.1%} of its training loans. "
        "Many may share one PD; consider a fixed threshold or a score."
    )
    return [Notice(code="flag_rate_differs", message=message)]
