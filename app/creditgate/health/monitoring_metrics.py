"""The metrics of model monitoring: the latest lights, and whether the schedules keep up."""

from prometheus_client.core import GaugeMetricFamily

from creditgate.core.store import Store
from creditgate.monitoring.summaries import Summary, latest_summaries
from creditgate.schedules.status import ScheduleStatus, schedule_statuses
from creditgate_models.monitoring.checks import LIGHTS

_LIGHT_LABELS = ["model", "version", "source"]


def monitoring_metrics(store: Store) -> list[GaugeMetricFamily]:
    """Read the metrics of every live model.

    Only the live version has lights. A disabled schedule has no metrics, since they would never change again.
    """
    statuses = schedule_statuses(store)
    enabled = {name: status for name, status in statuses.items() if status.enabled}
    summaries = [
        summary
        for summary in latest_summaries(store)
        if summary.model in (enabled if summary.source == "scheduled" else statuses)
    ]
    live_summaries = [summary for summary in summaries if summary.version == statuses[summary.model].live_version]
    return [
        _overall_lights(live_summaries),
        _check_lights(live_summaries),
        _last_successes(summaries),
        *_schedule_metrics(enabled),
    ]


def _overall_lights(summaries: list[Summary]) -> GaugeMetricFamily:
    gauge = GaugeMetricFamily(
        "creditgate_monitoring_light",
        "The worst light of the latest monitoring result: 0 is green, 1 amber and 2 red.",
        labels=_LIGHT_LABELS,
    )
    for summary in summaries:
        if summary.light is not None:
            gauge.add_metric(_labels_of(summary), LIGHTS.index(summary.light))
    return gauge


def _check_lights(summaries: list[Summary]) -> GaugeMetricFamily:
    gauge = GaugeMetricFamily(
        "creditgate_monitoring_check_light",
        "Each light of the latest monitoring result: 0 is green, 1 amber and 2 red.",
        labels=[*_LIGHT_LABELS, "check", "subject"],
    )
    # Bands of PD have no subject to tell them apart, and Prometheus takes only one sample with the same labels.
    worst_lights: dict[tuple[str, ...], int] = {}
    for summary in summaries:
        for check in summary.check_lights:
            labels = (*_labels_of(summary), check.kind, check.subject or "")
            worst_lights[labels] = max(LIGHTS.index(check.light), worst_lights.get(labels, 0))
    for labels, light in worst_lights.items():
        gauge.add_metric(labels, light)
    return gauge


def _last_successes(summaries: list[Summary]) -> GaugeMetricFamily:
    gauge = GaugeMetricFamily(
        "creditgate_monitoring_last_success_timestamp_seconds",
        "When the latest monitoring result was made, in Unix time.",
        labels=["model", "source"],
    )
    for summary in summaries:
        gauge.add_metric([summary.model, summary.source], summary.created_at.timestamp())
    return gauge


def _schedule_metrics(statuses: dict[str, ScheduleStatus]) -> list[GaugeMetricFamily]:
    failed = GaugeMetricFamily(
        "creditgate_monitoring_last_run_failed", "1 if the last scheduled run failed.", labels=["model"]
    )
    overdue = GaugeMetricFamily(
        "creditgate_monitoring_overdue_seconds",
        "How long ago a scheduled run was due that has not ended.",
        labels=["model"],
    )
    for name, status in statuses.items():
        failed.add_metric([name], int(status.has_last_run_failed))
        overdue.add_metric([name], status.overdue_seconds)
    return [failed, overdue]


def _labels_of(summary: Summary) -> list[str]:
    return [summary.model, str(summary.version), summary.source]
