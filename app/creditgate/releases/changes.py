"""Warnings about how a release differs from the one that it replaces."""

from creditgate.core.store import Store
from creditgate.releases.exploration_text import describe_exploration
from creditgate.releases.schemas import Policy, Release
from creditgate.training import service as training
from creditgate_models.common.messages import quoted_names
from creditgate_models.common.records import Notice
from creditgate_models.data.names import name_key
from creditgate_models.policy.exploration import Exploration
from creditgate_models.policy.parsed import ParsedPolicy
from creditgate_models.policy.rules import MAX_RULES

CHANGE_CODES = ("settings_dropped", "rules_dropped", "new_inputs", "exploration_started", "exploration_redrawn")
"""The codes of these warnings."""

# A release that lacks one of these, where the release before had it, gets a warning.
_OPTIONAL_SETTINGS = (
    "decline_threshold",
    "calibration",
    "pd_floor",
    "rating_scale_id",
    "economics",
    "exploration",
    "examples",
)

_MAX_INPUTS_NAMED = 50  # As many as a refused decision names.


def change_warnings(store: Store, live: Release, version: int, policy: Policy, *, keeps_draw: bool) -> list[Notice]:
    """Warn of what a policy drops from the live one, and of what it newly requires of callers.

    `keeps_draw` says that the new release is to have the live one's secret, as a rollback can.
    """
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
    if policy.exploration is not None and not keeps_draw:
        warnings.append(_draw_warning(before.exploration, policy.exploration))
    return warnings


def _draw_warning(before: Exploration | None, after: Exploration) -> Notice:
    if before is None:
        message = (
            f"The release before did not explore. This one accepts {describe_exploration(after)}. "
            "Only an application with an application_id can be drawn."
        )
        return Notice(code="exploration_started", message=message)
    message = (
        "This release draws with another secret than the one before. An application that is sent again gets a new "
        "draw: one that was declined may be accepted, and one that was explored may be declined."
    )
    if after != before:
        message += f" It accepts {describe_exploration(after)}. Before, it was {describe_exploration(before)}."
    return Notice(code="exploration_redrawn", message=message)


def _dropped(what: str) -> str:
    return f"The release before had {what}, and this one does not. A release inherits nothing."


def _input_names(store: Store, name: str, version: int, policy: Policy) -> list[str]:
    return ParsedPolicy(training.load_model(store, name, version), policy.as_decision_policy()).input_names
