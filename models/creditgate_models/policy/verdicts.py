"""From a PD and the rules that fired to a verdict and the order of its reasons.

`apply_policy` takes one applicant or arrays of many, so a decision that is served, replayed or made for a whole book
cannot differ.
"""

import math
from typing import Literal, NamedTuple

import numpy as np

from creditgate_models.common.arrays import Floats, Ints, Mask
from creditgate_models.policy.decision_policy import DecisionPolicy
from creditgate_models.scoring.reasons import NO_REASON, rank_reasons

Verdict = Literal["accept", "review", "decline"]
"""What is done with an application."""

VERDICTS: tuple[Verdict, ...] = ("accept", "review", "decline")
"""From the mildest to the strictest. In arrays, a verdict is its position here."""

_REVIEW = VERDICTS.index("review")
_DECLINE = VERDICTS.index("decline")

_RULE_RANK = 1e100  # A rule's verdict times this is ranked as its impact. No feature's impact comes near it.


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
        feature. Otherwise no reason might say why the applicant was declined. No draw for exploration is made here.

    Examples
    --------
    >>> policy = DecisionPolicy(review_pd=0.1, decline_pd=0.3)
    >>> outcome = apply_policy(policy, np.array([0.05, 0.1, 0.3]), np.zeros(3, dtype=bool), np.zeros((3, 1)))
    >>> [VERDICTS[verdict] for verdict in outcome.verdicts]
    ['accept', 'review', 'decline']
    """
    verdicts = threshold_verdicts(policy, pds, has_unseen)
    if rule_verdicts is None or not policy.rules:
        return PolicyOutcome(verdicts, rank_reasons(impacts, policy.max_reasons))
    if isinstance(impacts, list):
        return _with_rules_for_one(int(verdicts), impacts, list(rule_verdicts), policy.max_reasons)
    return _with_rules_for_many(np.asarray(verdicts), impacts, np.asarray(rule_verdicts), policy.max_reasons)


def threshold_verdicts(policy: DecisionPolicy, pds: float | Floats, has_unseen: bool | Mask) -> int | Ints:
    """Give the verdict before any rule, for one scored applicant or for arrays of many.

    Parameters
    ----------
    policy : DecisionPolicy
        The thresholds, and what an unseen value does.
    pds : float or array of float
        As for `apply_policy`.
    has_unseen : bool or array of bool
        As for `apply_policy`.

    Returns
    -------
    int or array of int
        Positions in `VERDICTS`.
    """
    decline_pd = math.inf if policy.decline_pd is None else policy.decline_pd
    reviews_unseen = policy.on_unseen == "review"
    is_declined = pds >= decline_pd
    is_reviewed = (pds >= policy.review_pd) | (has_unseen & reviews_unseen)
    is_only_reviewed = is_reviewed & (pds < decline_pd)
    return is_declined * _DECLINE + is_only_reviewed * _REVIEW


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
