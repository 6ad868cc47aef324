"""The program in which jobs run. A worker starts it, with a folder for temporary files as its one argument.

The worker sends its settings, and then each job, on standard input. `creditgate.jobs.process` is the worker's side.
"""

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
    "adjustment": "creditgate.adjustments.tasks:adjust_version",
    "ranking": "creditgate.studies.tasks:rank",
    "comparison": "creditgate.studies.tasks:run_comparison",
    "outcome_dataset": "creditgate.outcomes.tasks:build_dataset",
    "monitoring": "creditgate.monitoring.tasks:monitor",
    "challenge": "creditgate.monitoring.challenge:challenge",
    "trial": "creditgate.trials.tasks:run_trial",
    "retention": "creditgate.records.erasure:apply_retention",
    "erasure": "creditgate.records.erasure:finish_erasure",
    "scoring": "creditgate.scorings.tasks:score_dataset",
}
"""The function that runs each kind of job. It is called with the lease, the actor and the job's request.

The functions are named and not imported, so that a job loads only the libraries that it needs.
"""


def main() -> None:
    """Run the jobs that the worker sends, one at a time, and write a byte to standard output after each."""
    to_worker = os.fdopen(os.dup(sys.stdout.fileno()), "wb", buffering=0)
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # Nothing that a library prints may pass for a job's end.
    messages: queue.SimpleQueue[Any] = queue.SimpleQueue()
    threading.Thread(target=_listen_to_worker, args=(messages,), daemon=True).start()
    yield_to_serving()
    settings = Settings(**messages.get())
    store = Store(settings)
    logs.configure(settings.log_level)
    while True:
        job_id, token = messages.get()
        _run(Lease(store, job_id, token))
        to_worker.write(b".")


def _run(lease: Lease) -> None:
    """Run one job, and fail it if it raises an error.

    A job that loses the database just ends. Its lease runs out, and it is taken up again.
    """
    logs.request_id.set(lease.job_id)
    try:
        kind, request, actor = lease.task()
        with _joblib_backend(lease.store.settings):
            task = pkgutil.resolve_name(TASKS[kind])
            task(lease, actor, request)
    except LeaseLost:
        pass  # The job was cancelled or has another worker, so there is nothing to record.
    except UNREACHABLE as error:
        _log.warning("A job lost the database", extra={"fields": outage_fields(error)})
    except Exception as error:
        with suppress(*UNREACHABLE):
            lease.fail(_as_failure(error))


@contextmanager
def _joblib_backend(settings: Settings) -> Iterator[None]:
    """Send what the job gives to joblib to the Dask cluster, if there is one, or else to local processes."""
    if settings.dask_scheduler is None:
        with joblib.parallel_config(n_jobs=settings.job_cores):
            yield
    else:
        cluster = Cluster(settings.dask_scheduler, settings.dask_wait_seconds)
        with closing(cluster), joblib.parallel_config(backend=cluster, n_jobs=-1):
            yield


def _as_failure(error: Exception) -> Failure:
    """Explain an error to whoever asked for the job."""
    from creditgate.core import problems  # Deferred: only a failed job pays for loading the web framework.

    if isinstance(error, BrokenExecutor):
        detail = "One of the job's processes was killed, most likely for lack of memory. Lower CREDITGATE_JOB_CORES."
        return Failure(code="job_crashed", detail=detail)
    mentions_full_disk = os.strerror(errno.ENOSPC) in str(error)  # polars gives the error's text, and no number.
    if mentions_full_disk and not isinstance(error, InputError):
        return Failure(code="disk_full", detail="The worker's temporary folder is full. Make room, or set TMPDIR.")
    _status, failure = problems.explain(error)
    return failure


def _listen_to_worker(messages: queue.SimpleQueue[Any]) -> None:
    """Pass on the worker's messages. When they stop, the worker has died: clean up, and end this process."""
    for line in sys.stdin.buffer:
        messages.put(orjson.loads(line))
    temporary_folder = sys.argv[1]
    shutil.rmtree(temporary_folder, ignore_errors=True)  # It holds applicants' data.
    if hasattr(os, "killpg"):
        os.killpg(os.getpid(), signal.SIGKILL)  # This process leads a group of its own, with joblib's workers.
    os._exit(1)


if __name__ == "__main__":
    main()
