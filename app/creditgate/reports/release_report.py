"""Gathering what a release's report shows: the whole policy, and what it does on the version's held-out loans."""

import json
from dataclasses import dataclass

import numpy as np

from creditgate.core.store import Store
from creditgate.datasets import service as datasets
from creditgate.releases import service as releases
from creditgate.releases.findings import overall_light, version_findings
from creditgate.releases.money_loans import HeldOutLoans, are_loans_erased, held_out_dataset_id
from creditgate.reports.rendering import render_page
from creditgate.training import service as training
from creditgate_models.common.arrays import Mask
from creditgate_models.policy.decision import VERDICTS, DecisionPolicy, apply_policy
from creditgate_models.policy.parsed import ParsedPolicy
from creditgate_models.scoring.inputs import ApplicationInput
from creditgate_models.scoring.model import Model


@dataclass(frozen=True)
class LoanGroup:
    """Some of the held-out loans, with each row counted by its weight."""

    loans: float
    share: float
    """Of all held-out loans."""
    default_rate: float | None
    """None if the group is empty."""


@dataclass(frozen=True)
class RuleEffect:
    """What one rule does on the held-out loans."""

    fired: LoanGroup
    """The loans that it declines or sends to review, whether its condition holds or is unknown."""
    unknown: LoanGroup
    """The loans for which its condition is unknown."""


@dataclass(frozen=True)
class PolicyEffect:
    """What a policy does on the held-out loans."""

    all_loans: LoanGroup
    by_thresholds: dict[str, LoanGroup]
    """The loans by the decision that the thresholds alone give."""
    by_policy: dict[str, LoanGroup]
    """The loans by the decision that the thresholds and the rules give."""
    rules: list[RuleEffect | None]
    """For each rule. None if it reads an input that the loans lack."""


@dataclass(frozen=True)
class RequiredInput:
    """An input that a caller must send."""

    input: ApplicationInput
    uses: list[str]
    """What reads it, directly or through a derived feature."""


def release_report(store: Store, name: str, number: int) -> str:
    """Write a release's report as HTML. Raises NotFound if there is no such model or release."""
    release = releases.get_release(store, name, number)
    version = training.get_version(store, name, release.version)
    model = training.load_model(store, name, release.version)
    policy = release.policy.as_decision_policy()
    has_loans = version.metrics is not None and not are_loans_erased(store, version)
    return render_page(
        "release.html",
        release=release,
        live_release=training.get_model(store, name).live_release,
        version=version,
        model=model,
        light=overall_light(version_findings(version, model)),
        effect=_measure(HeldOutLoans(store, version, model, policy), policy) if has_loans else None,
        dataset=datasets.get_dataset(store, held_out_dataset_id(version)) if has_loans else None,
        inputs=_required_inputs(model, policy),
        example_texts=[_application_text(example.features) for example in release.policy.examples],
    )


def _measure(loans: HeldOutLoans, policy: DecisionPolicy) -> PolicyEffect:
    total = loans.weights.sum()
    defaults = loans.weights * loans.defaulted

    def group(is_member: Mask) -> LoanGroup:
        count = float(loans.weights[is_member].sum())
        return LoanGroup(count, count / total, defaults[is_member].sum() / count if count else None)

    row_count = len(loans.pds)
    by_thresholds = np.asarray(apply_policy(policy, loans.pds, False, np.zeros((row_count, 0))).verdicts)
    by_policy = by_thresholds
    rules: list[RuleEffect | None] = []
    for position in range(len(policy.rules)):
        rows = loans.check_rule(position)
        if rows is None:
            rules.append(None)
        else:
            rules.append(RuleEffect(fired=group(rows.verdicts > 0), unknown=group(rows.unknown)))
            by_policy = np.maximum(by_policy, rows.verdicts)
    return PolicyEffect(
        all_loans=group(np.ones(row_count, dtype=bool)),
        by_thresholds={verdict: group(by_thresholds == place) for place, verdict in enumerate(VERDICTS)},
        by_policy={verdict: group(by_policy == place) for place, verdict in enumerate(VERDICTS)},
        rules=rules,
    )


def _required_inputs(model: Model, policy: DecisionPolicy) -> list[RequiredInput]:
    parsed = ParsedPolicy(model, policy)
    names_by_use = {"the model": tuple(feature.name for feature in model.features)}
    for rule, condition in zip(policy.rules, parsed.rules, strict=True):
        names_by_use[f"rule {rule.code}"] = tuple(condition.names)
    if parsed.exposure is not None and parsed.loss_given_default is not None:
        names_by_use["the exposure"] = tuple(parsed.exposure.names)
        names_by_use["the loss given default"] = tuple(parsed.loss_given_default.names)
    needed_by_use = {use: parsed.derivation.needed_for(names) for use, names in names_by_use.items()}
    return [
        RequiredInput(parsed.derivation.inputs[name], [use for use, needed in needed_by_use.items() if name in needed])
        for name in parsed.input_names
    ]


def _application_text(features: dict[str, object]) -> str:
    return ", ".join(f"{name} = {json.dumps(value, ensure_ascii=False)}" for name, value in features.items())
