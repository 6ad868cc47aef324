"""Warnings about how a release differs from the one that it replaces."""

from creditgate.core.store import Store
from creditgate.releases.schemas import Policy, Release
from creditgate.training import service as training
from creditgate_models.common.messages import quoted_names
from creditgate_models.common.records import Notice
from creditgate_models.data.names import name_key
from creditgate_models.policy.parsed import ParsedPolicy
from creditgate_models.policy.rules import MAX_RULES

CHANGE_CODES = ("settings_dropped", "rules_dropped", "new_inputs")
"""The codes of these warnings."""

# A release that lacks one of these, where the release before had it, gets a warning.
_OPTIONAL_SETTINGS = ("decline_threshold", "calibration", "pd_floor", "rating_scale_id", "economics", "examples")

_MAX_INPUTS_NAMED = 50  # As many as a refused decision names.


def change_warnings(store: Store, live: Release, version: int, policy: Policy) -> list[Notice]:
    """Warn of what a policy drops from the live one, and of what it newly requires of callers."""
    warnings = []
    before = live.policy
    settings = [name for name in _OPTIONAL_SETTINGS if getattr(before, name) and not getattr(policy, name)]
    if settings:
        warnings.append(Notice(code="settings_dropped", message=_dropped(quoted_names(settings))))

    kept_codes = {rule.code for rule in policy.rules}
    codes = [rule.code for rule in before.rules if rule.code not in kept_codes]
    if codes:
        rules = f"the {'rule' if len(codes) == 1 else 'rules'} {quoted_names(codes, most=MAX_RULES)}"
        warnings.append(Notice(code="rules_dropped", message=_dropped(rules)))

    # An application's keys are matched without regard to case, so a name that is only spelt anew is not new.
    sent_before = {name_key(name) for name in _input_names(store, live.model, live.version, before)}
    new_names = [name for name in _input_names(store, live.model, version, policy) if name_key(name) not in sent_before]
    if new_names:
        message = (
            f"Callers must now send {quoted_names(new_names, most=_MAX_INPUTS_NAMED)}, which the release before did "
            "not need. An application that lacks one is refused with 422."
        )
        warnings.append(Notice(code="new_inputs", message=message))
    return warnings


def _dropped(what: str) -> str:
    return f"The release before had {what}, and this one does not. A release inherits nothing."


def _input_names(store: Store, name: str, version: int, policy: Policy) -> list[str]:
    return ParsedPolicy(training.load_model(store, name, version), policy.as_decision_policy()).input_names
