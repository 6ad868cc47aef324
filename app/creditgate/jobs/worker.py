"""Takes jobs one at a time, and watches over the process that runs them."""

import logging
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from creditgate.core.errors import Failure
from creditgate.core.store import UNREACHABLE, Store
from creditgate.jobs.lease import Lease
from creditgate.jobs.process import JobProcess

POLL_SECONDS = 0.2
_KEEP_WARM_SECONDS = 10  # Starting a process costs seconds, and ending one gives its memory back.

Chore = Callable[[Store], None]
"""Called every hour between jobs, to queue those that nobody asks for."""

_CHORE_SECONDS = 3600
_log = logging.getLogger(__name__)


def work(store: Store, stop: threading.Event, job_id: str | None = None, chore: Chore | None = None) -> None:
    """Run jobs, or only the one named, until `stop` is set. A job in progress then returns to the queue."""
    next_chore = last_job = time.monotonic()
    process: JobProcess | None = None
    while not stop.is_set():
        try:
            if process is not None and (not process.is_alive or time.monotonic() - last_job > _KEEP_WARM_SECONDS):
                process.close()
                process = None
            if chore is not None and time.monotonic() >= next_chore:
                next_chore = time.monotonic() + _CHORE_SECONDS
                chore(store)
            if lease := Lease.claim(store, job_id):
                process = process or JobProcess(store.settings)
                _supervise(process, lease, stop)
                last_job = time.monotonic()
                continue
        except UNREACHABLE:
            _log.warning("The database is unavailable")
            stop.wait(1)
        except Exception:
            _log.exception("The worker failed")
            stop.wait(1)
        stop.wait(POLL_SECONDS)
    if process is not None:
        process.close()


@contextmanager
def working(store: Store, job_id: str | None = None, chore: Chore | None = None) -> Iterator[None]:
    """Run jobs in the background for as long as the block lasts."""
    stop = threading.Event()
    thread = threading.Thread(target=work, args=(store, stop, job_id, chore), name="jobs")
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


def _supervise(process: JobProcess, lease: Lease, stop: threading.Event) -> None:
    fields = {"fields": {"job_id": lease.job_id}}
    _log.info("Job started", extra=fields)
    process.start(lease)
    status = _wait(process, lease, stop)
    if status is None:
        process.close()
        lease.give_back()
    elif status:
        detail = (
            f"The job's process ended with status {status}, most likely for lack of memory. "
            "Use less data or a larger machine."
        )
        lease.fail(Failure(code="job_crashed", detail=detail))
    _log.info("Job ended", extra=fields)


def _wait(process: JobProcess, lease: Lease, stop: threading.Event) -> int | None:
    """How the job ended, or None if it should be stopped."""
    renewed = time.monotonic()
    while not stop.is_set():
        if (status := process.wait(POLL_SECONDS)) is not None:
            return status
        with suppress(*UNREACHABLE):
            if not lease.is_held():  # It was cancelled, or has just published its result.
                return process.wait(POLL_SECONDS)
            if time.monotonic() - renewed > lease.store.settings.job_lease_seconds / 4:
                lease.renew()
                renewed = time.monotonic()
    return None
