"""What counted against an application in its automatic decision."""

from typing import NamedTuple

from creditgate.decisions.schemas import Decision
from creditgate.explanations.details import Details
from creditgate.explanations.schemas import ExplainedReason
from creditgate_models.policy.decision import Decider, DecisionPolicy

_DOUBTS = ("unseen_value", "out_of_range")

_OVERALL_RISK = ExplainedReason(
    code="OVERALL_RISK", text="The details, taken together, show more risk than is accepted automatically"
)


class Grounds(NamedTuple):
    """What counted against an application."""

    causes: list[ExplainedReason]
    """The reasons for the decision."""
    other_concerns: list[ExplainedReason]
    """For a decline: the logged reasons that would not have caused it."""


def automatic_grounds(decision: Decision, decider: Decider, details: Details) -> Grounds:
    """Sort the logged reasons of a review or a decline, and add the causes that the log has no reason for."""
    if decision.decision == "decline":
        return _grounds_of_decline(decision, decider)
    return Grounds(_causes_of_review(decision, decider.policy, details), [])


def _grounds_of_decline(decision: Decision, decider: Decider) -> Grounds:
    """Tell what declined from what did not. The log puts all rules first, even those that only ask for a review.

    Features are causes if the PD declines: by the threshold, or by a rule on the PD, the score or the grade.
    """
    policy = decider.policy
    declining_codes = {rule.code for rule in decision.rules if rule.then == "decline"}
    threshold_declines = policy.decline_pd is not None and decision.pd >= policy.decline_pd
    conditions = zip(policy.rules, decider.parsed.rules, strict=True)
    rule_on_risk_declines = any(condition.results for rule, condition in conditions if rule.code in declining_codes)

    grounds = Grounds([], [])
    for reason in decision.reasons:
        if reason.cause == "rule":
            is_cause = reason.code in declining_codes
        else:
            is_cause = threshold_declines or rule_on_risk_declines
        group = grounds.causes if is_cause else grounds.other_concerns
        group.append(ExplainedReason(code=reason.code, text=reason.text))
    if threshold_declines and all(reason.cause == "rule" for reason in decision.reasons):
        grounds.causes.append(_OVERALL_RISK)
    return grounds


def _causes_of_review(decision: Decision, policy: DecisionPolicy, details: Details) -> list[ExplainedReason]:
    """List the logged reasons, and two causes for which none is logged.

    One is a value that `on_unseen` sent to review. Its warning is not quoted, since that may give the least and the
    most among the training loans. The other is a PD above the threshold to which no feature adds more than the average.
    """
    reasons = [ExplainedReason(code=reason.code, text=reason.text) for reason in decision.reasons]
    if not reasons and decision.pd >= policy.review_pd:
        reasons = [_OVERALL_RISK]
    if policy.on_unseen != "review":
        return reasons

    doubted = dict.fromkeys(warning.feature for warning in decision.warnings if warning.code in _DOUBTS)
    doubts = [
        ExplainedReason(code="UNUSUAL_VALUE", text=f"{details.label(name)} outside what can be assessed automatically")
        for name in doubted
        if name is not None
    ]
    return doubts + reasons
