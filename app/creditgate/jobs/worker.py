"""Takes jobs one at a time, and watches over the process that runs them."""

import logging
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress

from creditgate.core.errors import Failure
from creditgate.core.limits import MIB
from creditgate.core.store import UNREACHABLE, Store, outage_fields
from creditgate.jobs import memory, orphans
from creditgate.jobs.lease import Lease
from creditgate.jobs.process import JobProcess

POLL_SECONDS = 0.2

Chore = Callable[[Store], None]
"""Called every hour between jobs, to queue those that nobody asks for."""

_CHORE_SECONDS = 3600
_log = logging.getLogger(__name__)


def work(store: Store, stop: threading.Event, job_id: str | None = None, chore: Chore | None = None) -> None:
    """Run jobs, or only the one named, until `stop` is set. A job in progress then returns to the queue."""
    next_chore = last_job = time.monotonic()
    process: JobProcess | None = None
    with closing(Store(store.settings, prompt=True)) as leases:  # A hung database must not leave a job unwatched.
        while not stop.is_set():
            try:
                if process is not None and (
                    not process.is_alive or time.monotonic() - last_job > store.settings.idle_seconds
                ):
                    process.close()
                    process = None
                if lease := Lease.claim(leases, job_id):
                    process = process or JobProcess(store.settings)
                    _supervise(process, lease, stop)
                    last_job = time.monotonic()
                    orphans.sweep(store)
                    continue
                if chore is not None and time.monotonic() >= next_chore:
                    next_chore = time.monotonic() + _CHORE_SECONDS
                    chore(store)
                    orphans.sweep(store)
            except UNREACHABLE as error:
                _log.warning("The database is unavailable", extra={"fields": outage_fields(error)})
                stop.wait(0.5)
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
    ending = _wait(process, lease, stop)
    if ending is not True:
        process.close()
        if isinstance(ending, Failure):
            lease.fail(ending)
        else:
            lease.give_back()
    _log.info("Job ended", extra=fields)


def _wait(process: JobProcess, lease: Lease, stop: threading.Event) -> bool | Failure:
    """True if the job ended by itself, False if it should be stopped, or why it should fail."""
    settings = lease.store.settings
    allowance = memory.allowance(settings)
    started = renewed = time.monotonic()
    while not stop.is_set():
        if process.wait(POLL_SECONDS):
            return True
        if not process.is_alive:
            detail = "The job's process was killed, most likely for lack of memory. Use less data or a larger machine."
            return Failure(code="job_crashed", detail=detail)
        if memory.held_by(process.pid, with_group=settings.job_cores > 1) > allowance:
            detail = (
                f"The job needed more than its {allowance / MIB:,.0f} MiB of memory. "
                "Use less data, or raise CREDITGATE_JOB_MEMORY_BYTES."
            )
            return Failure(code="out_of_memory", detail=detail)
        if time.monotonic() - started > settings.job_timeout_seconds:
            detail = (
                f"The job ran for more than {settings.job_timeout_seconds:,g} seconds. "
                "Use less data, or raise CREDITGATE_JOB_TIMEOUT_SECONDS."
            )
            return Failure(code="job_timeout", detail=detail)
        with suppress(*UNREACHABLE):
            if not lease.is_held():  # It was cancelled, or has just published its result.
                return process.wait(1)
            if time.monotonic() - renewed > settings.job_lease_seconds / 4:
                lease.renew()
                renewed = time.monotonic()
    return False
