"""The process in which jobs run. A worker starts it, and sends its settings and then each job on its standard input."""

import errno
import logging
import os
import pkgutil
import queue
import shutil
import signal
import sys
import threading
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor
from contextlib import closing, contextmanager, suppress
from typing import Any

import joblib
import orjson

from creditgate.core import logs
from creditgate.core.errors import Failure, InputError
from creditgate.core.offload import yield_to_serving
from creditgate.core.settings import Settings
from creditgate.core.store import UNREACHABLE, Store, outage_fields
from creditgate.jobs.cluster import Cluster
from creditgate.jobs.lease import Lease, LeaseLost

_log = logging.getLogger("creditgate.run_job")  # As a program, this module's own name is __main__.

TASKS = {
    "training": "creditgate.training.tasks:train_version",
    "ranking": "creditgate.studies.tasks:rank",
    "comparison": "creditgate.studies.tasks:run_comparison",
    "outcome_dataset": "creditgate.outcomes.tasks:build_dataset",
    "monitoring": "creditgate.monitoring.tasks:monitor",
    "challenge": "creditgate.monitoring.challenge:challenge",
    "retention": "creditgate.records.erasure:apply_retention",
    "scoring": "creditgate.scorings.tasks:score_dataset",
}


def main() -> None:
    ends = os.fdopen(os.dup(sys.stdout.fileno()), "wb", buffering=0)
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # Nothing that a library prints may pass for a job's end.
    orders: queue.SimpleQueue[Any] = queue.SimpleQueue()
    threading.Thread(target=_follow_worker, args=(orders,), daemon=True).start()
    yield_to_serving()
    store = Store(Settings(**orders.get()))
    logs.configure(store.settings.log_level)
    while True:
        _run(Lease(store, *orders.get()))
        ends.write(b".")


def _run(lease: Lease) -> None:
    """A job that loses the database just ends. Its lease runs out, and it is taken up again."""
    logs.request_id.set(lease.job_id)
    try:
        kind, request, actor = lease.task()
        with _parallel(lease.store.settings):
            pkgutil.resolve_name(TASKS[kind])(lease, actor, request)
    except LeaseLost:
        pass
    except UNREACHABLE as error:
        _log.warning("A job lost the database", extra={"fields": outage_fields(error)})
    except Exception as error:
        with suppress(*UNREACHABLE):
            lease.fail(_explain(error))


@contextmanager
def _parallel(settings: Settings) -> Iterator[None]:
    """Send what the job gives to joblib to the Dask cluster, if there is one, or else to local processes."""
    if settings.dask_scheduler is None:
        with joblib.parallel_config(n_jobs=settings.job_cores):
            yield
    else:
        cluster = Cluster(settings.dask_scheduler, settings.dask_wait_seconds)
        with closing(cluster), joblib.parallel_config(backend=cluster, n_jobs=-1):
            yield


def _explain(error: Exception) -> Failure:
    from creditgate.core import problems  # Deferred: only a failed job pays for loading the web framework.

    if isinstance(error, BrokenExecutor):
        detail = "One of the job's processes was killed, most likely for lack of memory. Lower CREDITGATE_JOB_CORES."
        return Failure(code="job_crashed", detail=detail)
    if not isinstance(error, InputError) and os.strerror(errno.ENOSPC) in str(error):  # polars gives no number.
        return Failure(code="disk_full", detail="The worker's temporary folder is full. Make room, or set TMPDIR.")
    return problems.explain(error)[1]


def _follow_worker(orders: queue.SimpleQueue[Any]) -> None:
    for line in sys.stdin.buffer:
        orders.put(orjson.loads(line))
    shutil.rmtree(sys.argv[1], ignore_errors=True)  # The worker has died, and its folder holds applicants' data.
    if hasattr(os, "killpg"):
        os.killpg(os.getpid(), signal.SIGKILL)  # This process leads a group of its own, with joblib's workers.
    os._exit(1)


if __name__ == "__main__":
    main()
