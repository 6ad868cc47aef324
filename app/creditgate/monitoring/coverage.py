"""The warnings about what a monitoring result leaves out, or cannot test."""

from collections.abc import Mapping
from datetime import datetime

import polars as pl

from creditgate.monitoring.attributes import Attributes
from creditgate.monitoring.policy_tally import unpriced_count
from creditgate.monitoring.tally import tested_decisions
from creditgate.monitoring.windows import since
from creditgate.releases.schemas import Policy
from creditgate_models.common.messages import count_of, quoted_names
from creditgate_models.common.records import Notice

_FEW_DECISIONS = 500  # Below this, a PSI is said to be large by chance. The number is a judgment.
_LOGGED_KEYS_LISTED = 40


def coverage_warnings(
    decisions: pl.DataFrame,
    version: int,
    policies: Mapping[int, Policy],
    attributes: Attributes,
    drift_since: datetime | None,
    outcomes_since: datetime | None,
) -> list[Notice]:
    """Warn of the decisions, outcomes and attributes that monitoring had to do without.

    Parameters
    ----------
    decisions : polars.DataFrame
        All the period's decisions, from `read_decisions`.
    version : int
        The version that is tested.
    policies : mapping of int to Policy
        The policies of that version's releases, by the release's number.
    attributes : Attributes
        The attributes by which the request compares groups.
    drift_since, outcomes_since : datetime or None
        From when the PSIs, and the tests of outcomes, cover the period. None for all of it.
    """
    tested = tested_decisions(decisions.select("created_at", "version", "erased", "expected_loss", "outcome"), version)
    version_count = int((decisions["version"] == version).sum())
    matured = since(tested, outcomes_since)
    return [
        *_decision_warnings(
            tested_count=tested.height,
            other_versions_count=decisions.height - version_count,
            erased_count=version_count - tested.height,
            unpriced_count=unpriced_count(tested, policies),
        ),
        *_drift_warnings(tested.height, since(tested, drift_since).height),
        *_outcome_warnings(matured.height, matured["outcome"].count()),
        *_attribute_warnings(attributes, tested.height),
    ]


def _decision_warnings(
    *, tested_count: int, other_versions_count: int, erased_count: int, unpriced_count: int
) -> list[Notice]:
    warnings = []
    if not tested_count:
        fate = "The version's decisions in this period have all been erased"
        if not erased_count:
            fate = "The version made no decision in this period"
        message = f"{fate}, so there is nothing to test."
        warnings.append(Notice(code="no_decisions", message=message))
    if other_versions_count:
        decisions = count_of(other_versions_count, "decision")
        message = f"Made by other versions, and so only in volume, flags, overrides and the months: {decisions}."
        warnings.append(Notice(code="other_versions", message=message))
    if erased_count:
        decisions = count_of(erased_count, "decision")
        message = f"Erased, and so in volume, flags and overrides only: {decisions}."
        warnings.append(Notice(code="erased", message=message))
    if unpriced_count:
        decisions = count_of(unpriced_count, "decision")
        message = f"The expected loss leaves out {decisions}, made without economics or without a value that they need."
        warnings.append(Notice(code="economics_unknown", message=message))
    return warnings


def _drift_warnings(tested_count: int, recent_count: int) -> list[Notice]:
    if tested_count and not recent_count:
        message = "The version made no decision in the days that drift_days covers, so there are no PSIs."
        return [Notice(code="no_recent_decisions", message=message)]
    if 0 < recent_count < _FEW_DECISIONS:
        decisions = count_of(recent_count, "decision")
        message = f"With only {decisions} a PSI is large by chance, so only a gross drift can turn a light."
        return [Notice(code="few_decisions", message=message)]
    return []


def _outcome_warnings(tested_count: int, outcome_count: int) -> list[Notice]:
    if tested_count and not outcome_count:
        message = "No decision has a mature outcome, so Gini, calibration, precision and recall are undefined."
        return [Notice(code="no_outcomes", message=message)]
    if outcome_count < tested_count:
        message = (
            f"There is a mature outcome for {outcome_count:,} of {tested_count:,} decisions. "
            "The Gini, precision and recall describe those loans, and not all applicants. "
            "So compare the Gini with the baseline's, and not with the validation Gini."
        )
        return [Notice(code="partial_outcomes", message=message)]
    return []


def _attribute_warnings(attributes: Attributes, tested_count: int) -> list[Notice]:
    warnings = []
    ambiguous = [name for name, attribute in attributes.by_name.items() if attribute.ambiguous_count]
    if ambiguous:
        message = f"Some applications spell {quoted_names(ambiguous)} in several ways at once. They count as missing."
        warnings.append(Notice(code="ambiguous_attribute", message=message))
    not_logged = [name for name, attribute in attributes.by_name.items() if not attribute.is_logged]
    if not_logged and tested_count:
        message = (
            f"No application has {quoted_names(not_logged)}, so there are no groups to compare. "
            f"The last one has {quoted_names(attributes.last_keys, _LOGGED_KEYS_LISTED)}."
        )
        warnings.append(Notice(code="attribute_not_logged", message=message))
    return warnings
