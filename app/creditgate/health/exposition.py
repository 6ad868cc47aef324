"""The text of /metrics: what the processes have counted, and what the store says now."""

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import prometheus_client
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.multiprocess import MultiProcessCollector
from prometheus_client.registry import Collector

from creditgate.core.store import UNREACHABLE, Store
from creditgate.health.monitoring_metrics import monitoring_metrics
from creditgate.health.queue_metrics import queue_metrics
from creditgate.jobs import service as jobs
from creditgate.webhooks.metrics import webhook_metrics


def exposition(store: Store, *, is_ready: bool) -> bytes:
    """Write all metrics in Prometheus's text format. The store is read only if the service is ready."""
    registry = prometheus_client.CollectorRegistry()
    registry.register(_StateCollector(store, is_ready))
    shared_folder = os.environ.get("PROMETHEUS_MULTIPROC_DIR")
    if shared_folder:
        _remove_gauges_of_dead_processes(Path(shared_folder))
        MultiProcessCollector(registry)  # type: ignore[no-untyped-call]
    else:
        registry.register(prometheus_client.REGISTRY)
    return prometheus_client.generate_latest(registry)


def _remove_gauges_of_dead_processes(folder: Path) -> None:
    """The gauges of a killed process would otherwise keep their last values."""
    if os.name != "posix":
        return
    for file in folder.glob("gauge_live*.db"):
        _, _, process_id = file.stem.rpartition("_")
        try:
            os.kill(int(process_id), 0)  # Signal 0 sends nothing, and fails if the process is gone.
        except OSError:
            file.unlink(missing_ok=True)


class _StateCollector(Collector):
    """The metrics that no process counts: readiness, the queues of jobs and of cases, and the monitoring of models."""

    def __init__(self, store: Store, is_ready: bool) -> None:
        self._store = store
        self._is_ready = is_ready

    def collect(self) -> Iterator[GaugeMetricFamily]:
        """Yield readiness, and the other metrics if the store answers."""
        yield GaugeMetricFamily("creditgate_ready", "1 if decisions can be served.", value=int(self._is_ready))
        if not self._is_ready:  # The other metrics matter most just then, so they must not wait for the store.
            return
        with suppress(*UNREACHABLE):
            job_counts = GaugeMetricFamily("creditgate_jobs", "Jobs in the store.", labels=["status"])
            for status, count in jobs.count_by_status(self._store).items():
                job_counts.add_metric([status], count)
            yield job_counts
            yield GaugeMetricFamily(
                "creditgate_job_wait_seconds",
                "Age of the oldest job that no worker has.",
                value=jobs.longest_wait(self._store),
            )
            yield from monitoring_metrics(self._store)
            yield from queue_metrics(self._store)
            yield from webhook_metrics(self._store)
