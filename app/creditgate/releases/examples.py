"""Running the example applications of a policy."""

from collections.abc import Sequence

from creditgate.core.errors import InputError
from creditgate.releases.schemas import ExampleApplication, Policy
from creditgate_models.policy.decision import Decider, DecisionResult
from creditgate_models.policy.exploration import is_explorable
from creditgate_models.scoring.model import Model
from creditgate_models.scoring.range_check import OUT_OF_RANGE

_UNSEEN_CODES = ("unseen_value", OUT_OF_RANGE)


def check_examples(model: Model, policy: Policy) -> None:
    """Decide each of a policy's examples as the service would, without logging it and without a draw.

    Raises
    ------
    InputError
        If any is refused or gets another decision than it expects. The message has a line for each of those, and the
        field is the first.
    """
    if not policy.examples:
        return
    decider = Decider(model, policy.as_decision_policy())
    codes = {rule.code for rule in policy.rules}
    faults = {
        position: fault
        for position, example in enumerate(policy.examples)
        if (fault := _fault(example, decider, codes))
    }
    if not faults:
        return
    lines = [f"{len(faults)} of {len(policy.examples)} examples failed. Correct the policy or the examples."]
    lines += [f"examples.{position} ({policy.examples[position].name!r}) {fault}" for position, fault in faults.items()]
    raise InputError("examples_failed", "\n".join(lines), f"examples.{min(faults)}")


def _fault(example: ExampleApplication, decider: Decider, codes: set[str]) -> str | None:
    """Say how an example fails, as the rest of a sentence. None if it passes."""
    absent_codes = [code for code in example.rules or () if code not in codes]
    if absent_codes:
        return f"expects {_rules_in_words(absent_codes)}, which the policy does not have."
    try:
        result = decider.decide(example.features)
    except InputError as error:
        return f"is refused: {error.message}"
    has_its_rules = example.rules is None or set(example.rules) == {rule.code for rule in result.rules}
    if result.decision == example.decision and has_its_rules:
        return None
    expected = (
        example.decision if example.rules is None else f"{example.decision} with {_rules_in_words(example.rules)}"
    )
    fault = f"expects {expected}, but gets {_result_in_words(result)}"
    has_unseen = any(warning.code in _UNSEEN_CODES for warning in result.warnings)
    if example.decision == "accept" and is_explorable(decider.policy, result.pd, has_unseen, bool(result.rules)):
        return f"{fault} Exploration could draw it, but an example makes no draw."
    return fault


def _result_in_words(result: DecisionResult) -> str:
    fired = [f"{rule.code} (unknown)" if rule.unknown else rule.code for rule in result.rules]
    summary = f"{result.decision} with {_rules_in_words(fired)}, at a PD of {result.pd:.4g}."
    doubts = [warning.message for warning in result.warnings if warning.feature is not None]
    return " ".join([summary, *doubts[:1]])  # One such warning is enough to explain a review.


def _rules_in_words(codes: Sequence[str]) -> str:
    if not codes:
        return "no rule"
    return f"the {'rule' if len(codes) == 1 else 'rules'} {', '.join(codes)}"
