"""What the logged answers say of a version's rules and expected loss. No rule is evaluated again.

Each function takes the version's tested decisions, and the policies of its releases by the release's number.
"""

import math
from collections.abc import Mapping

import polars as pl

from creditgate.monitoring.schemas import MonitoredRule
from creditgate.monitoring.tally import FINAL_VERDICT
from creditgate.releases.schemas import Policy
from creditgate_models.metrics import proportion
from creditgate_models.policy.decision import VERDICTS
from creditgate_models.policy.rules import Rule


def monitored_rules(tested: pl.DataFrame, policies: Mapping[int, Policy]) -> tuple[MonitoredRule, ...]:
    """Count what each rule did, in the order in which the releases brought them."""
    forms: dict[tuple[str, ...], tuple[Rule, list[int]]] = {}
    for number, policy in policies.items():
        for rule in policy.rules:
            form = (rule.code, rule.when, rule.then, rule.if_unknown)  # Other words make no other rule.
            _, numbers = forms.setdefault(form, (rule, []))
            numbers.append(number)

    decisions_by_release = dict(tested["release"].value_counts().iter_rows())
    has_outcome = pl.col("outcome").is_not_null()
    fired_counts = _count_by_code(
        tested,
        "fired_rules",
        fired=pl.len(),
        reviewed=pl.col("verdict").count(),
        overrides=(pl.col("verdict") == "accept").sum(),
        outcomes=has_outcome.sum(),
        defaults=(pl.col("outcome") == 1).sum(),
    )
    unknown_counts = _count_by_code(tested, "unknown_rules", unknown=pl.len())

    rules = []
    for rule, numbers in forms.values():
        counts = _totals(fired_counts, rule.code, numbers) | _totals(unknown_counts, rule.code, numbers)
        rules.append(
            MonitoredRule(
                code=rule.code,
                when=rule.when,
                then=rule.then,
                releases=tuple(numbers),
                decisions=sum(decisions_by_release.get(number, 0) for number in numbers),
                default_rate=proportion(counts["defaults"], counts["outcomes"]),
                **counts,
            )
        )
    return tuple(rules)


def rule_decline_share(tested: pl.DataFrame, policies: Mapping[int, Policy]) -> float | None:
    """Find the share of the declines that are due to rules alone. None without rules or declines."""
    declines = tested.select("release", "pd", "decision").filter(pl.col("decision") == "decline")
    if declines.is_empty() or not any(policy.rules for policy in policies.values()):
        return None
    thresholds = {
        number: math.inf if policy.decline_threshold is None else policy.decline_threshold.pd
        for number, policy in policies.items()
    }
    is_below_threshold = declines["pd"] < declines["release"].replace_strict(thresholds, return_dtype=pl.Float64)
    return int(is_below_threshold.sum()) / declines.height


def expected_loss(tested: pl.DataFrame, policies: Mapping[int, Policy]) -> dict[str, float]:
    """Add up the expected losses, by final verdict. Empty without economics."""
    if not _is_priced(policies):
        return {}
    losses = tested.select("expected_loss", verdict=FINAL_VERDICT).drop_nulls()
    return {verdict: math.fsum(losses.filter(verdict=verdict)["expected_loss"]) for verdict in VERDICTS}


def unpriced_count(tested: pl.DataFrame, policies: Mapping[int, Policy]) -> int:
    """Count the decisions that `expected_loss` leaves out. Without economics there is no such sum, and this is 0."""
    return tested["expected_loss"].null_count() if _is_priced(policies) else 0


def _is_priced(policies: Mapping[int, Policy]) -> bool:
    return any(policy.economics is not None for policy in policies.values())


def _count_by_code(tested: pl.DataFrame, column: str, **counts: pl.Expr) -> pl.DataFrame:
    """Work out counts for each release and each code in a column of lists."""
    listed = tested.select("release", "verdict", "outcome", code=column).explode("code", empty_as_null=False)
    return listed.group_by("release", "code").agg(**counts)


def _totals(counts: pl.DataFrame, code: str, releases: list[int]) -> dict[str, int]:
    """Add up one code's counts over some releases."""
    own = counts.filter(pl.col("code") == code, pl.col("release").is_in(releases))
    return own.drop("release", "code").sum().row(0, named=True)
