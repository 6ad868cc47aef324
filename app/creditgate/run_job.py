"""The process in which jobs run. A worker starts it, and sends its settings and then each job on its standard input."""

import os
import pkgutil
import queue
import signal
import sys
import threading
from contextlib import suppress
from typing import Any

import joblib
import orjson

from creditgate.core import logs
from creditgate.core.offload import yield_to_serving
from creditgate.core.settings import Settings
from creditgate.core.store import UNREACHABLE, Store
from creditgate.jobs.lease import Lease, LeaseLost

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
        with joblib.parallel_config(n_jobs=lease.store.settings.job_cores):
            pkgutil.resolve_name(TASKS[kind])(lease, actor, request)
    except (LeaseLost, *UNREACHABLE):
        pass
    except Exception as error:
        from creditgate.core import problems  # Deferred: only a failed job pays for loading the web framework.

        with suppress(*UNREACHABLE):
            lease.fail(problems.explain(error)[1])


def _follow_worker(orders: queue.SimpleQueue[Any]) -> None:
    for line in sys.stdin.buffer:
        orders.put(orjson.loads(line))
    if hasattr(os, "killpg"):
        os.killpg(os.getpid(), signal.SIGKILL)  # This process leads a group of its own, with joblib's workers.
    os._exit(1)


if __name__ == "__main__":
    main()
