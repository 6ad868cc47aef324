"""The warnings about what a monitoring result leaves out, or cannot test."""

from collections.abc import Sequence

from creditgate.monitoring.tally import Tally
from creditgate_models.common.messages import count_of, quoted_names
from creditgate_models.common.records import Notice

_FEW_DECISIONS = 500  # Below this, a PSI is said to be large by chance. The number is a judgment.
_LOGGED_KEYS_LISTED = 40


def coverage_warnings(tally: Tally, outcome_count: int, attribute_names: Sequence[str]) -> list[Notice]:
    """Warn of the decisions, outcomes and attributes that monitoring had to do without.

    Parameters
    ----------
    tally : Tally
        The period's decisions.
    outcome_count : int
        The number of tested decisions that have a mature outcome.
    attribute_names : sequence of str
        The attributes by which the request compares groups.
    """
    return [
        *_decision_warnings(tally),
        *_outcome_warnings(tally, outcome_count),
        *_attribute_warnings(tally, attribute_names),
    ]


def _decision_warnings(tally: Tally) -> list[Notice]:
    warnings = []
    if not tally.tested_count:
        message = "The version made no decision in this period, so there is nothing to test."
        warnings.append(Notice(code="no_decisions", message=message))
    other_versions_count = tally.decision_counts.total() - tally.tested_count - tally.erased_count
    if other_versions_count:
        decisions = count_of(other_versions_count, "decision")
        message = f"Made by other versions, and so in volume, flags and overrides only: {decisions}."
        warnings.append(Notice(code="other_versions", message=message))
    if tally.erased_count:
        decisions = count_of(tally.erased_count, "decision")
        message = f"Erased, and so in volume, flags and overrides only: {decisions}."
        warnings.append(Notice(code="erased", message=message))
    if tally.policy.is_priced and tally.policy.unpriced_count:
        decisions = count_of(tally.policy.unpriced_count, "decision")
        message = f"The expected loss leaves out {decisions}, made without economics or without a value that they need."
        warnings.append(Notice(code="economics_unknown", message=message))
    if 0 < tally.tested_count < _FEW_DECISIONS:
        decisions = count_of(tally.tested_count, "decision")
        message = f"With only {decisions} a PSI is large by chance, so only a gross drift can turn a light."
        warnings.append(Notice(code="few_decisions", message=message))
    return warnings


def _outcome_warnings(tally: Tally, outcome_count: int) -> list[Notice]:
    if tally.tested_count and not outcome_count:
        message = "No decision has a mature outcome, so Gini, calibration, precision and recall are undefined."
        return [Notice(code="no_outcomes", message=message)]
    if outcome_count < tally.tested_count:
        message = (
            f"There is a mature outcome for {outcome_count:,} of {tally.tested_count:,} decisions. "
            "If the rest were declined, leaving them out tends to lower the Gini."
        )
        return [Notice(code="partial_outcomes", message=message)]
    return []


def _attribute_warnings(tally: Tally, attribute_names: Sequence[str]) -> list[Notice]:
    warnings = []
    ambiguous = [name for name, attribute in tally.attributes.items() if attribute.ambiguous_count]
    if ambiguous:
        message = f"Some applications spell {quoted_names(ambiguous)} in several ways at once. They count as missing."
        warnings.append(Notice(code="ambiguous_attribute", message=message))
    not_logged = [name for name in attribute_names if not tally.attributes[name].is_logged]
    if not_logged and tally.tested_count:
        message = (
            f"No application has {quoted_names(not_logged)}, so there are no groups to compare. "
            f"The last one has {quoted_names(tally.last_features, _LOGGED_KEYS_LISTED)}."
        )
        warnings.append(Notice(code="attribute_not_logged", message=message))
    return warnings
