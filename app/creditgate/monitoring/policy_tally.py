"""What the logged answers say of a version's rules and expected loss. No rule is evaluated again."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from creditgate.monitoring.schemas import MonitoredRule
from creditgate.releases.schemas import Policy
from creditgate_models.metrics import proportion
from creditgate_models.policy.decision import VERDICTS
from creditgate_models.policy.rules import RULE_UNKNOWN, Rule, unknown_rule_code


@dataclass
class _RuleCounts:
    """The counts of one rule, over all releases that have it in one form. `MonitoredRule` describes them."""

    rule: Rule
    releases: list[int] = field(default_factory=list)
    fired: int = 0
    unknown: int = 0
    reviewed: int = 0
    overrides: int = 0
    outcomes: int = 0
    defaults: int = 0


class PolicyTally:
    """The rules that fired and the expected losses, gathered from one logged answer after another.

    Parameters
    ----------
    policies : mapping of int to Policy
        The policies of the releases whose answers are counted, by the release's number.

    Attributes
    ----------
    is_priced : bool
        Whether any of the releases has economics.
    has_rules : bool
        Whether any has rules.
    unpriced_count : int
        How many answers have no expected loss.
    """

    def __init__(self, policies: Mapping[int, Policy]) -> None:
        self._policies = policies
        self._counts_by_form: dict[tuple[str, ...], _RuleCounts] = {}
        self._counts_by_release_and_code: dict[tuple[int, str], _RuleCounts] = {}
        for number, policy in policies.items():
            for rule in policy.rules:
                form = (rule.code, rule.when, rule.then, rule.if_unknown)  # Other words make no other rule.
                counts = self._counts_by_form.setdefault(form, _RuleCounts(rule))
                counts.releases.append(number)
                self._counts_by_release_and_code[number, rule.code] = counts
        self._decisions_by_release = Counter[int]()
        self._decline_count = 0
        self._rule_decline_count = 0
        self._losses_by_verdict = dict.fromkeys(map(str, VERDICTS), 0.0)
        self.is_priced = any(policy.economics is not None for policy in policies.values())
        self.has_rules = bool(self._counts_by_form)
        self.unpriced_count = 0

    def add(self, release: int, answer: Mapping[str, Any], verdict: str | None, outcome: int | None) -> None:
        """Count an answer that has not been erased, with its reviewer's verdict and its mature outcome, if any.

        An answer that was logged before there were rules and economics lacks their fields.
        """
        self._decisions_by_release[release] += 1
        for fired in answer.get("rules", ()):
            counts = self._counts_by_release_and_code[release, fired["code"]]
            counts.fired += 1
            counts.reviewed += verdict is not None
            counts.overrides += verdict == "accept"
            counts.outcomes += outcome is not None
            counts.defaults += outcome == 1
        for warning in answer["warnings"]:
            if warning["code"] == RULE_UNKNOWN:
                self._counts_by_release_and_code[release, unknown_rule_code(warning["message"])].unknown += 1

        if answer["decision"] == "decline":
            threshold = self._policies[release].decline_threshold
            self._decline_count += 1
            self._rule_decline_count += threshold is None or answer["pd"] < threshold.pd
        expected_loss = answer.get("expected_loss")
        if expected_loss is None:
            self.unpriced_count += 1
        else:
            self._losses_by_verdict[verdict or answer["decision"]] += expected_loss

    @property
    def rules(self) -> tuple[MonitoredRule, ...]:
        """What each rule did, in the order in which the releases brought them."""
        return tuple(
            MonitoredRule(
                code=counts.rule.code,
                when=counts.rule.when,
                then=counts.rule.then,
                releases=tuple(counts.releases),
                decisions=sum(self._decisions_by_release[number] for number in counts.releases),
                fired=counts.fired,
                unknown=counts.unknown,
                reviewed=counts.reviewed,
                overrides=counts.overrides,
                outcomes=counts.outcomes,
                defaults=counts.defaults,
                default_rate=proportion(counts.defaults, counts.outcomes),
            )
            for counts in self._counts_by_form.values()
        )

    @property
    def rule_decline_share(self) -> float | None:
        """The share of the declines that are due to rules alone. None without rules or declines."""
        if not self.has_rules or not self._decline_count:
            return None
        return self._rule_decline_count / self._decline_count

    @property
    def expected_loss(self) -> dict[str, float]:
        """The sum of the expected losses, by final verdict. Empty without economics."""
        return dict(self._losses_by_verdict) if self.is_priced else {}
