"""What counted against an application in its automatic decision."""

from creditgate.decisions.schemas import Decision
from creditgate.explanations.details import Details
from creditgate.explanations.schemas import ExplainedReason
from creditgate_models.policy.decision import DecisionPolicy

_DOUBTS = ("unseen_value", "out_of_range")

_OVERALL_RISK = ExplainedReason(
    code="OVERALL_RISK", text="The details, taken together, show more risk than is accepted automatically"
)


def automatic_reasons(decision: Decision, policy: DecisionPolicy, details: Details) -> list[ExplainedReason]:
    """List the logged reasons of a review or a decline, and add the causes that the log has no reason for.

    One is a value that `on_unseen` sent to review. Its warning is not quoted, since that may give the least and the
    most among the training loans. The other is a PD above the threshold to which no feature adds more than the average.
    """
    reasons = [ExplainedReason(code=reason.code, text=reason.text) for reason in decision.reasons]
    if not reasons and decision.pd >= policy.review_pd:
        reasons = [_OVERALL_RISK]
    if decision.decision != "review" or policy.on_unseen != "review":
        return reasons

    doubted = dict.fromkeys(warning.feature for warning in decision.warnings if warning.code in _DOUBTS)
    doubts = [
        ExplainedReason(code="UNUSUAL_VALUE", text=f"{details.label(name)} outside what can be assessed automatically")
        for name in doubted
        if name is not None
    ]
    return doubts + reasons
