"""Turning a stored release back into the request that makes it again."""

from contextlib import suppress

from creditgate.core.errors import InputError
from creditgate.core.store import Store
from creditgate.releases.planning import DEFAULT_REVIEW_RULE, is_out_of_order, plan_policy
from creditgate.releases.schemas import Calibration, Policy, Release, ReleaseRequest, Threshold
from creditgate_models.policy.thresholds import ThresholdRule


def request_of(store: Store, release: Release) -> ReleaseRequest:
    """Give the request that makes a release with the same version, policy and decisions.

    It has no note, since that is about one release and not about the policy. A threshold keeps its rule if that places
    it at the same PD today. If an earlier Creditgate placed it elsewhere, it is fixed at that PD. With exploration,
    the new release has a secret of its own, so it draws other applications.
    """
    policy = release.policy
    request = ReleaseRequest(
        version=release.version,
        pd_floor=policy.pd_floor,
        on_unseen=policy.on_unseen,
        max_reasons=policy.max_reasons,
        reason_method=policy.reason_method,
        calibration=_calibration_of(policy),
        rating_scale_id=policy.rating_scale_id,
        inputs=policy.declared_inputs,
        rules=policy.rules,
        economics=policy.economics,
        exploration=policy.exploration,
        examples=policy.examples,
    )
    review: ThresholdRule | None = _rule_for(store, release, policy.review_threshold)
    decline = None
    if policy.decline_threshold is not None:
        decline = _rule_for(store, release, policy.decline_threshold)
        if is_out_of_order(policy.review_threshold, policy.decline_threshold):
            # Only the default may lie above the decline threshold. Every PD that reaches it is declined anyway.
            review = None if review == DEFAULT_REVIEW_RULE else decline
    return request.model_copy(update={"review_threshold": review, "decline_threshold": decline})


def _calibration_of(policy: Policy) -> Calibration | None:
    if policy.calibration is None:
        return None
    return Calibration(**policy.calibration.model_dump(include=set(Calibration.model_fields)))


def _rule_for(store: Store, release: Release, threshold: Threshold) -> ThresholdRule:
    rule = ThresholdRule(rule=threshold.rule, value=threshold.value)
    if not rule.needs_loans or rule.rule == "max_profit":  # That search is slow, and new enough to be the same.
        return rule
    policy = release.policy
    thresholds_only = ReleaseRequest(
        version=release.version, review_threshold=rule, calibration=_calibration_of(policy), pd_floor=policy.pd_floor
    )
    with suppress(InputError):
        if plan_policy(store, release.model, thresholds_only)[0].review_threshold.pd == threshold.pd:
            return rule
    return ThresholdRule(rule="fixed", value=threshold.pd)
