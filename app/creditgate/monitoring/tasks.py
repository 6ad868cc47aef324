"""The monitoring job: it reads a period's decisions, runs the library's checks on them, and assembles the result.

The docstring of the package, in `__init__.py`, says how to add a check.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from creditgate.core.actors import Actor
from creditgate.core.store import Store
from creditgate.decisions.refusals import refusals_by_feature
from creditgate.jobs.lease import Lease
from creditgate.monitoring import policy_tally, tally, windows
from creditgate.monitoring.attributes import Attributes, read_attributes
from creditgate.monitoring.baseline import VersionBaseline
from creditgate.monitoring.coverage import coverage_warnings
from creditgate.monitoring.logged import read_decisions
from creditgate.monitoring.schemas import Monitoring, MonitoringRequest, Psi
from creditgate.monitoring.series import monthly_series
from creditgate.monitoring.series_schemas import MonthlyFigures
from creditgate.monitoring.summaries import record_summary
from creditgate.releases import service as releases
from creditgate.releases.schemas import Policy
from creditgate_models.common.records import Notice
from creditgate_models.metrics import Curve, Metrics, proportion
from creditgate_models.monitoring.baseline import Baseline
from creditgate_models.monitoring.checks import (
    LIGHTS,
    Check,
    GradeTest,
    Limits,
    drift_checks,
)
from creditgate_models.monitoring.fairness import Fairness, fairness
from creditgate_models.monitoring.outcome_checks import outcome_checks
from creditgate_models.policy.grading import GradeBand


@dataclass(frozen=True)
class _MonitoredVersion:
    """The version that is tested, and what its decisions are compared with."""

    name: str
    number: int
    baseline: VersionBaseline
    policies: dict[int, Policy]
    """Those of its releases that made decisions in the period, by the release's number."""
    grades: tuple[GradeBand, ...]
    """The grades of the last of those releases. Empty if it has no rating scale."""


@dataclass(frozen=True)
class _OutcomeFindings:
    """What the decisions with a mature outcome say. The defaults stand for a period that has none."""

    performance: Metrics | None = None
    baseline: Baseline | None = None
    checks: tuple[Check, ...] = ()
    grades: tuple[GradeTest, ...] = ()
    warnings: tuple[Notice, ...] = ()


def monitor(lease: Lease, actor: Actor, job: dict[str, Any]) -> None:
    """Run a monitoring job, and publish a `Monitoring` as its result.

    `job` holds the fields of a `MonitoringRequest`, and the model's name under `model`.
    """
    store = lease.store
    name = job.pop("model")
    request = MonitoringRequest.model_validate(job)
    decisions = read_decisions(lease, name, request)
    version = _load_monitored_version(store, name, request, decisions["release"].unique().sort().to_list())
    tested = tally.tested_decisions(decisions, version.number)
    attributes = read_attributes(lease, name, tested, version.baseline.model, request.fairness)

    series = monthly_series(lease, name, decisions, version.baseline)
    refusals = refusals_by_feature(store, name, request)
    monitoring = _assemble_result(version, request, decisions, tested, attributes, series, refusals, lease.job_id)
    with lease.publish() as (connection, result):
        record_summary(connection, lease, actor, request, monitoring)
        result.update(monitoring.model_dump(mode="json"))


def _load_monitored_version(
    store: Store, name: str, request: MonitoringRequest, release_numbers: list[int]
) -> _MonitoredVersion:
    """Load the version that the request names, or else that of the period's last release, or else the live one.

    `release_numbers` are those of the releases that made decisions in the period, in rising order.
    """
    period_releases = [releases.get_release(store, name, number) for number in release_numbers]
    if not period_releases:
        period_releases = [releases.live_release(store, name)]
    number = request.version or period_releases[-1].version
    version_releases = [release for release in period_releases if release.version == number]
    return _MonitoredVersion(
        name=name,
        number=number,
        baseline=VersionBaseline.load(store, name, number),
        policies={release.release: release.policy for release in version_releases},
        grades=version_releases[-1].policy.grades if version_releases else (),
    )


def _assemble_result(
    version: _MonitoredVersion,
    request: MonitoringRequest,
    decisions: pl.DataFrame,
    tested: pl.DataFrame,
    attributes: Attributes,
    series: list[MonthlyFigures],
    refusals: dict[str, int],
    job_id: str,
) -> Monitoring:
    drift_since = windows.drift_start(request)
    drifts = version.baseline.drifts(windows.since(tested, drift_since))
    outcomes_since = windows.outcomes_start(tested, request)
    matured = windows.since(tested, outcomes_since)
    findings = _judge_outcomes(version, matured, request.limits)
    checks = [*drift_checks(drifts, request.limits), *findings.checks]
    performance = findings.performance

    outcomes = tally.outcomes(matured)
    flagged = tally.flagged(matured)
    has_outcome = ~np.isnan(outcomes)
    defaulted = outcomes == 1
    outcome_count = int(has_outcome.sum())
    caught_count = int((flagged & defaulted).sum())
    decision_count = decisions.height
    decision_counts = tally.decision_counts(decisions)
    reviewed_count = decisions["verdict"].count()
    override_count = tally.override_count(decisions)

    warnings = coverage_warnings(decisions, version.number, version.policies, attributes, drift_since, outcomes_since)
    warnings += findings.warnings
    return Monitoring(
        model=version.name,
        version=version.number,
        first_decision=decisions["created_at"][0] if decision_count else None,
        last_decision=decisions["created_at"][-1] if decision_count else None,
        light=max((check.light for check in checks), key=LIGHTS.index, default=None),
        checks=tuple(checks),
        limits=request.limits,
        decisions=decision_count,
        verdicts=decision_counts,
        flag_rate=1 - decision_counts.get("accept", 0) / decision_count if decision_count else None,
        reviewed=reviewed_count,
        overrides=override_count,
        override_rate=override_count / reviewed_count if reviewed_count else None,
        psi=_collect_psis(checks),
        drift=tuple(drifts),
        drift_since=drift_since,
        out_of_range=tally.out_of_range_counts(tested),
        range_refusals=refusals,
        rules=policy_tally.monitored_rules(tested, version.policies),
        rule_decline_share=policy_tally.rule_decline_share(tested, version.policies),
        expected_loss=policy_tally.expected_loss(tested, version.policies),
        outcomes=outcome_count,
        outcomes_since=outcomes_since,
        gini=None if performance is None else performance.gini,
        initial_gini=version.baseline.version.validation_gini,
        baseline=findings.baseline,
        performance=performance,
        precision=proportion(caught_count, int((flagged & has_outcome).sum())),
        recall=proportion(caught_count, int(defaulted.sum())),
        grades=findings.grades,
        fairness=tuple(_compare_groups(tested, attributes, request)),
        series=tuple(series),
        report=f"/v1/admin/models/{version.name}/monitoring-reports/{job_id}/report",
        warnings=tuple(warnings),
    )


def _judge_outcomes(version: _MonitoredVersion, tested: pl.DataFrame, limits: Limits) -> _OutcomeFindings:
    comparison = version.baseline.comparison(tested)
    if comparison is None:
        return _OutcomeFindings()
    performance = Curve.of(comparison.pds, comparison.defaulted).metrics()
    judged = outcome_checks(comparison, version.grades, limits)
    return _OutcomeFindings(
        performance=performance,
        baseline=comparison.baseline,
        checks=tuple(judged.checks),
        grades=tuple(judged.grades),
        warnings=(*performance.warnings, *version.baseline.warnings(tested, comparison), *judged.warnings),
    )


def _collect_psis(checks: list[Check]) -> Psi:
    score_psi = next((check.value for check in checks if check.kind == "score_psi"), None)
    feature_psis = {str(check.subject): check.value for check in checks if check.kind == "feature_psi"}
    return Psi(score=score_psi, features=feature_psis)


def _compare_groups(tested: pl.DataFrame, attributes: Attributes, request: MonitoringRequest) -> list[Fairness]:
    """Compare groups by each attribute that the request names, unless no application has it."""
    flagged = tally.flagged(tested)
    pds = tested["pd"].to_numpy()
    outcomes = tally.outcomes(tested)
    comparisons = []
    for name in request.fairness:
        attribute = attributes.by_name[name]
        if attribute.is_logged:
            comparisons.append(fairness(name, attribute.as_labels(), flagged, pds, outcomes))
    return comparisons
