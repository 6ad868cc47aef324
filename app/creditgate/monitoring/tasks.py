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
from creditgate.monitoring import policy_tally, tally
from creditgate.monitoring.attributes import Attributes, read_attributes
from creditgate.monitoring.coverage import coverage_warnings
from creditgate.monitoring.logged import bin_counts, read_decisions
from creditgate.monitoring.schemas import Monitoring, MonitoringRequest, Psi
from creditgate.monitoring.summaries import record_summary
from creditgate.releases import service as releases
from creditgate.releases.schemas import Policy
from creditgate.training import service as training
from creditgate_models.common.arrays import Floats
from creditgate_models.common.records import Notice
from creditgate_models.metrics import Curve, pd_bands, proportion
from creditgate_models.monitoring.checks import (
    LIGHTS,
    LOANS_BEHIND_EXACT_SHARES,
    Check,
    Drift,
    GradeTest,
    Limits,
    drift_checks,
    grade_tests,
    performance_checks,
)
from creditgate_models.monitoring.fairness import Fairness, fairness
from creditgate_models.policy.grading import GradeBand, Grader
from creditgate_models.scoring.model import Model


@dataclass(frozen=True)
class _MonitoredVersion:
    """The version that is tested, and what its decisions are compared with."""

    name: str
    number: int
    model: Model
    policies: dict[int, Policy]
    """Those of its releases that made decisions in the period, by the release's number."""
    grades: tuple[GradeBand, ...]
    """The grades of the last of those releases. Empty if it has no rating scale."""
    fitted: Curve
    """The PDs of its training loans. Empty if it was imported without loans."""
    unseen_counts: dict[str, float]
    """By feature, how many of those loans have a value that counts as unseen."""
    initial_gini: float | None


@dataclass(frozen=True)
class _Measurements:
    """The version's decisions, in the forms that the library's checks take."""

    drifts: list[Drift]
    curve: Curve | None
    """The served PDs of the decisions with a mature outcome. None if there are no such decisions."""
    grade_tests: list[GradeTest]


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
    attributes = read_attributes(lease, name, tested, version.model, request.fairness)

    refusals = refusals_by_feature(store, name, request)
    monitoring = _assemble_result(version, request, decisions, tested, attributes, refusals, lease.job_id)
    with lease.publish() as (connection, result):
        record_summary(connection, lease, actor, request, monitoring)
        result.update(monitoring.model_dump(mode="json"))


def _run_checks(version: _MonitoredVersion, measured: _Measurements, limits: Limits) -> list[Check]:
    """Run every monitoring check. A new check that needs data of its own is called here."""
    checks = drift_checks(measured.drifts, limits)
    if measured.curve is not None:
        checks += performance_checks(measured.curve, version.initial_gini, measured.grade_tests, limits)
    return checks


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
    stored = training.get_version(store, name, number)
    return _MonitoredVersion(
        name=name,
        number=number,
        model=training.load_model(store, name, number),
        policies={release.release: release.policy for release in version_releases},
        grades=version_releases[-1].policy.grades if version_releases else (),
        fitted=training.load_curve(store, name, number, fitted=True, required=False),
        unseen_counts={table.name: table.unseen_count for table in stored.features},
        initial_gini=stored.validation_gini,
    )


def _assemble_result(
    version: _MonitoredVersion,
    request: MonitoringRequest,
    decisions: pl.DataFrame,
    tested: pl.DataFrame,
    attributes: Attributes,
    refusals: dict[str, int],
    job_id: str,
) -> Monitoring:
    measured = _measure(version, tested)
    checks = _run_checks(version, measured, request.limits)
    performance = None if measured.curve is None else measured.curve.metrics()

    outcomes = tally.outcomes(tested)
    flagged = tally.flagged(tested)
    has_outcome = ~np.isnan(outcomes)
    defaulted = outcomes == 1
    outcome_count = int(has_outcome.sum())
    caught_count = int((flagged & defaulted).sum())
    decision_count = decisions.height
    decision_counts = tally.decision_counts(decisions)
    reviewed_count = decisions["verdict"].count()
    override_count = tally.override_count(decisions)

    warnings = coverage_warnings(decisions, version.number, version.policies, attributes)
    if performance is not None:
        warnings += performance.warnings
        warnings += _baseline_warnings(version)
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
        drift=tuple(measured.drifts),
        out_of_range=tally.out_of_range_counts(tested),
        range_refusals=refusals,
        rules=policy_tally.monitored_rules(tested, version.policies),
        rule_decline_share=policy_tally.rule_decline_share(tested, version.policies),
        expected_loss=policy_tally.expected_loss(tested, version.policies),
        outcomes=outcome_count,
        gini=None if performance is None else performance.gini,
        initial_gini=version.initial_gini,
        performance=performance,
        precision=proportion(caught_count, int((flagged & has_outcome).sum())),
        recall=proportion(caught_count, int(defaulted.sum())),
        grades=tuple(measured.grade_tests),
        fairness=tuple(_compare_groups(tested, attributes, request)),
        report=f"/v1/admin/models/{version.name}/monitoring-reports/{job_id}/report",
        warnings=tuple(warnings),
    )


def _measure(version: _MonitoredVersion, tested: pl.DataFrame) -> _Measurements:
    drifts = []
    if tested.height:
        if len(version.fitted.pds):
            drifts.append(_score_drift(version.fitted, tested))
        drifts += _feature_drifts(version, tested)

    outcomes = tally.outcomes(tested)
    has_outcome = ~np.isnan(outcomes)
    if not has_outcome.any():
        return _Measurements(drifts, curve=None, grade_tests=[])
    pds = tested["pd"].to_numpy()[has_outcome]
    defaulted = outcomes[has_outcome]
    return _Measurements(drifts, Curve.of(pds, defaulted), _test_grades(version.grades, pds, defaulted))


def _score_drift(fitted: Curve, tested: pl.DataFrame) -> Drift:
    """Count by tenths of the training PDs. The PDs are unadjusted, so that recalibrating a release is no drift."""
    loan_counts = fitted.goods + fitted.bads
    edges, band_names = pd_bands(fitted.pds, loan_counts)
    expected = np.bincount(np.searchsorted(edges, fitted.pds), weights=loan_counts)
    actual = np.bincount(np.searchsorted(edges, tested["model_pd"].to_numpy()), minlength=len(band_names))
    return Drift(feature=None, bins=tuple(band_names), expected=expected.tolist(), actual=actual.tolist())


def _feature_drifts(version: _MonitoredVersion, tested: pl.DataFrame) -> list[Drift]:
    """Count by each feature's bins, with one more bin for the values that count as unseen."""
    # A version that was imported without loans has only shares by bin.
    training_loan_count = (version.fitted.goods + version.fitted.bads).sum() or LOANS_BEHIND_EXACT_SHARES
    drifts = []
    for feature, counts in zip(version.model.features, bin_counts(tested, version.model), strict=True):
        unseen_count = version.unseen_counts[feature.name]
        expected = [share * (training_loan_count - unseen_count) for share in feature.shares]
        expected.append(unseen_count)
        bins = (*feature.labels, "unseen")
        drifts.append(Drift(feature=feature.name, bins=bins, expected=expected, actual=counts.tolist()))
    return drifts


def _test_grades(grades: tuple[GradeBand, ...], served_pds: Floats, defaulted: Floats) -> list[GradeTest]:
    """Test each of a release's grades against the grade's PD. Without grades, test each tenth of the served PDs."""
    if grades:
        names = [grade.name for grade in grades]
        positions = Grader(grades).positions(served_pds)
        tested_pds = np.array([grade.pd for grade in grades])[positions]
    else:
        edges, names = pd_bands(served_pds, np.ones(len(served_pds)))
        positions = np.searchsorted(edges, served_pds)
        tested_pds = served_pds
    membership = [positions == position for position in range(len(names))]
    return grade_tests(names, membership, tested_pds, defaulted)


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


def _baseline_warnings(version: _MonitoredVersion) -> list[Notice]:
    if version.initial_gini is not None:
        return []
    message = f"Version {version.number} has no validation Gini, so a fall in its Gini cannot be judged."
    return [Notice(code="no_baseline", message=message)]
