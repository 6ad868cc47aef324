"""Taking jobs one at a time, and watching over the process that runs them."""

import logging
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, closing, contextmanager, nullcontext, suppress
from enum import Enum, auto

from creditgate.core.background import in_thread, logging_errors
from creditgate.core.errors import Failure
from creditgate.core.limits import MIB
from creditgate.core.settings import Settings
from creditgate.core.store import UNREACHABLE, Store
from creditgate.jobs import memory, orphans
from creditgate.jobs.lease import Lease
from creditgate.jobs.process import JobProcess

POLL_SECONDS = 0.2
"""How often a worker looks for a job, or checks on the one that is running."""

TimedTask = Callable[[Store], None]
"""A function that a worker calls at intervals, to queue the jobs that nobody asks for."""

_SCHEDULER_SECONDS = 1  # The shortest interval that a schedule can have.
_HOUR_SECONDS = 3600
_RENEWALS_PER_LEASE = 4  # A lease then outlasts a few renewals that fail.

# This wait is a judgment.
_WAIT_AFTER_LEASE_SECONDS = 1  # For a job that has just published its result to report its end.

_log = logging.getLogger(__name__)


class _Ending(Enum):
    """Why a worker stops watching a job, if it has no cause to fail it."""

    FINISHED = auto()
    """The job ended by itself, well or badly, and its process is ready for another."""
    INTERRUPTED = auto()
    """The job is still running, but the worker must stop or no longer holds the lease."""


def work(
    store: Store,
    stop: threading.Event,
    job_id: str | None = None,
    hourly_task: TimedTask | None = None,
    scheduler: TimedTask | None = None,
) -> None:
    """Run jobs until told to stop. Errors are logged, and the work goes on.

    Parameters
    ----------
    store : Store
        The store that holds the jobs.
    stop : threading.Event
        Set it to make this function return. A job in progress then goes back to the queue.
    job_id : str, optional
        Run only this job.
    hourly_task : callable, optional
        Called with the store between jobs: as soon as the worker can, and then every hour.
    scheduler : callable, optional
        Called with a store every second, in a thread of its own, so that a long job does not hold it up.
    """
    last_job_ended = time.monotonic()
    hourly_task_due = last_job_ended
    process: JobProcess | None = None
    # Leases use a store with short timeouts, since a hung database must not leave a job unwatched.
    with closing(Store(store.settings, prompt=True)) as lease_store, _scheduling(lease_store, scheduler):
        while not stop.is_set():
            with logging_errors(stop):
                if process is not None and _is_dead_or_idle(process, last_job_ended, store.settings):
                    process.close()
                    process = None
                lease = Lease.claim(lease_store, job_id)
                if lease is not None:
                    if process is None:
                        process = JobProcess(store.settings)
                    _supervise(process, lease, stop)
                    last_job_ended = time.monotonic()
                    orphans.sweep(store)
                # This does not wait for the worker to be idle, since frequent scheduled runs may keep it busy.
                if hourly_task is not None and time.monotonic() >= hourly_task_due:
                    hourly_task_due = time.monotonic() + _HOUR_SECONDS
                    hourly_task(store)
                    orphans.sweep(store)
                if lease is not None:
                    continue
            stop.wait(POLL_SECONDS)
    if process is not None:
        process.close()


@contextmanager
def background_worker(
    store: Store, job_id: str | None = None, hourly_task: TimedTask | None = None, scheduler: TimedTask | None = None
) -> Iterator[None]:
    """Run jobs in a thread for as long as the block lasts. The arguments are those of `work`."""
    with in_thread("jobs", lambda stop: work(store, stop, job_id, hourly_task, scheduler)):
        yield


def _scheduling(store: Store, scheduler: TimedTask | None) -> AbstractContextManager[None]:
    """Keep calling the scheduler, if there is one, for as long as the block lasts."""
    if scheduler is None:
        return nullcontext()

    def keep_scheduling(stop: threading.Event) -> None:
        while not stop.is_set():
            with logging_errors(stop):
                scheduler(store)
            stop.wait(_SCHEDULER_SECONDS)

    return in_thread("scheduler", keep_scheduling)


def _is_dead_or_idle(process: JobProcess, last_job_ended: float, settings: Settings) -> bool:
    if not process.is_alive:
        return True
    return time.monotonic() - last_job_ended > settings.idle_seconds


def _supervise(process: JobProcess, lease: Lease, stop: threading.Event) -> None:
    """Run one job. If it does not end by itself, kill its process, and then fail the job or give it back."""
    log_extra = {"fields": {"job_id": lease.job_id}}
    _log.info("Job started", extra=log_extra)
    process.start(lease)
    ending = _watch(process, lease, stop)
    if isinstance(ending, Failure):
        process.close()
        lease.fail(ending)
    elif ending is _Ending.INTERRUPTED:
        process.close()
        lease.give_back()
    _log.info("Job ended", extra=log_extra)


def _watch(process: JobProcess, lease: Lease, stop: threading.Event) -> _Ending | Failure:
    """Keep renewing the lease until the job ends, must be stopped, or must fail."""
    settings = lease.store.settings
    allowed_bytes = memory.allowed_bytes(settings)
    started = time.monotonic()
    last_renewed = started
    while not stop.is_set():
        if process.wait_for_job(POLL_SECONDS):
            return _Ending.FINISHED
        failure = _find_failure(process, settings, allowed_bytes, started)
        if failure is not None:
            return failure
        with suppress(*UNREACHABLE):
            if not lease.is_held():  # The job was cancelled or taken over, or has just published its result.
                has_finished = process.wait_for_job(_WAIT_AFTER_LEASE_SECONDS)
                return _Ending.FINISHED if has_finished else _Ending.INTERRUPTED
            if time.monotonic() - last_renewed > settings.job_lease_seconds / _RENEWALS_PER_LEASE:
                lease.renew()
                last_renewed = time.monotonic()
    return _Ending.INTERRUPTED


def _find_failure(process: JobProcess, settings: Settings, allowed_bytes: float, started: float) -> Failure | None:
    """Tell why the job must fail, if its process has died or has used too much memory or time."""
    if not process.is_alive:
        detail = "The job's process was killed, most likely for lack of memory. Use less data or a larger machine."
        return Failure(code="job_crashed", detail=detail)
    if memory.used_bytes(process.pid, with_group=settings.job_cores > 1) > allowed_bytes:
        detail = (
            f"The job needed more than its {allowed_bytes / MIB:,.0f} MiB of memory. "
            "Use less data, or raise CREDITGATE_JOB_MEMORY_BYTES."
        )
        return Failure(code="out_of_memory", detail=detail)
    if time.monotonic() - started > settings.job_timeout_seconds:
        detail = (
            f"The job ran for more than {settings.job_timeout_seconds:,g} seconds. "
            "Use less data, or raise CREDITGATE_JOB_TIMEOUT_SECONDS."
        )
        return Failure(code="job_timeout", detail=detail)
    return None
