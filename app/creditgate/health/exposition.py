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
from creditgate.jobs import service as jobs


def exposition(store: Store, *, is_ready: bool) -> bytes:
    registry = prometheus_client.CollectorRegistry()
    registry.register(_State(store, is_ready))
    if folder := os.environ.get("PROMETHEUS_MULTIPROC_DIR"):
        _forget_the_dead(Path(folder))
        MultiProcessCollector(registry)  # type: ignore[no-untyped-call]
    else:
        registry.register(prometheus_client.REGISTRY)
    return prometheus_client.generate_latest(registry)


def _forget_the_dead(folder: Path) -> None:
    """The gauges of a killed process would otherwise keep their last values."""
    for file in folder.glob("gauge_live*.db") if os.name == "posix" else ():
        try:
            os.kill(int(file.stem.rpartition("_")[2]), 0)
        except OSError:
            file.unlink(missing_ok=True)


class _State(Collector):
    def __init__(self, store: Store, is_ready: bool) -> None:
        self._store, self._is_ready = store, is_ready

    def collect(self) -> Iterator[GaugeMetricFamily]:
        yield GaugeMetricFamily("creditgate_ready", "1 if decisions can be served.", int(self._is_ready))
        if not self._is_ready:  # The other metrics matter most just then, so they must not wait for the store.
            return
        with suppress(*UNREACHABLE):
            family = GaugeMetricFamily("creditgate_jobs", "Jobs in the store.", labels=["status"])
            for status, count in jobs.count_unfinished(self._store).items():
                family.add_metric([status], count)
            yield family
            wait = jobs.longest_wait(self._store)
            yield GaugeMetricFamily("creditgate_job_wait_seconds", "Age of the oldest job that no worker has.", wait)
