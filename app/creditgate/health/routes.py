import os
from collections.abc import Iterator
from typing import Literal

import prometheus_client
from fastapi import Request, Response
from fastapi.responses import PlainTextResponse
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.multiprocess import MultiProcessCollector
from prometheus_client.registry import Collector

from creditgate.core.errors import Unavailable
from creditgate.core.store import UNREACHABLE, Store, unavailable
from creditgate.core.web import StoreDep, new_router
from creditgate.jobs import service as jobs
from creditgate_models.base import Record

router = new_router("", "Health")


class Health(Record):
    status: Literal["ok"] = "ok"


@router.get("/health/live")
async def live() -> Health:
    """The process is running."""
    return Health()


@router.get("/health/ready")
async def ready(request: Request) -> Health:
    """Decisions can be served: the store answers, takes writes and has room. Otherwise 503."""
    if fault := await _fault(request):
        raise Unavailable(fault.code, fault.message)
    return Health()


async def _fault(request: Request) -> Unavailable | None:
    state = request.state
    if state.keys.error or state.desk.live.error:
        return unavailable()
    return await state.probe.fault() or (unavailable() if state.desk.log.is_failing else None)


@router.get("/metrics", response_class=PlainTextResponse)
def metrics(store: StoreDep) -> Response:
    """Prometheus metrics, summed over this server's processes. Any key will do."""
    registry = prometheus_client.CollectorRegistry()
    registry.register(_Jobs(store))
    if "PROMETHEUS_MULTIPROC_DIR" in os.environ:
        MultiProcessCollector(registry)  # type: ignore[no-untyped-call]
    else:
        registry.register(prometheus_client.REGISTRY)
    return Response(prometheus_client.generate_latest(registry), media_type=prometheus_client.CONTENT_TYPE_PLAIN_0_0_4)


class _Jobs(Collector):
    def __init__(self, store: Store) -> None:
        self._store = store

    def collect(self) -> Iterator[GaugeMetricFamily]:
        family = GaugeMetricFamily("creditgate_jobs", "Jobs that have not ended.", labels=["status"])
        try:
            for status, count in jobs.count_open(self._store).items():
                family.add_metric([status], count)
        except UNREACHABLE:  # The other metrics matter most just then.
            return
        yield family
