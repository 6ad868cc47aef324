"""Takes jobs one at a time, and watches over the process that runs each."""

import logging
import os
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from tempfile import TemporaryDirectory

import orjson

from creditgate.core.errors import Failure
from creditgate.core.store import UNREACHABLE, Store
from creditgate.jobs.lease import Lease

POLL_SECONDS = 0.2
TRY_AGAIN = 75
"""The exit status of a job that lost the database. Its lease runs out, and it is taken up again."""

_log = logging.getLogger(__name__)


def work(store: Store, stop: threading.Event, job_id: str | None = None) -> None:
    """Run jobs, or only the one named, until `stop` is set. A job in progress then returns to the queue."""
    while not stop.is_set():
        try:
            if lease := Lease.claim(store, job_id):
                _supervise(lease, stop)
                continue
        except UNREACHABLE:
            _log.warning("The database is unavailable")
            stop.wait(1)
        except Exception:
            _log.exception("The worker failed")
            stop.wait(1)
        stop.wait(POLL_SECONDS)


@contextmanager
def working(store: Store, job_id: str | None = None) -> Iterator[None]:
    """Run jobs in the background for as long as the block lasts."""
    stop = threading.Event()
    thread = threading.Thread(target=work, args=(store, stop, job_id), name="jobs")
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


def _supervise(lease: Lease, stop: threading.Event) -> None:
    fields = {"fields": {"job_id": lease.job_id}}
    _log.info("Job started", extra=fields)
    settings = lease.store.settings
    order = {"job_id": lease.job_id, "token": lease.token, "settings": settings.model_dump(exclude={"admin_key"})}
    # The job's process ends itself when its input closes, so it cannot outlive this one.
    # Its temporary files are in a folder of this process, so none is left if it is killed.
    with (
        TemporaryDirectory(prefix="creditgate-job-", ignore_cleanup_errors=True) as scratch,
        subprocess.Popen(
            [sys.executable, "-P", "-m", "creditgate.run_job"],
            stdin=subprocess.PIPE,
            env=os.environ | {"TMPDIR": scratch},
            start_new_session=True,
            bufsize=0,
        ) as process,
    ):
        assert process.stdin is not None
        process.stdin.write(orjson.dumps(order) + b"\n")
        status = _wait(process, lease, stop)
    if status is None:
        lease.give_back()
    elif status not in (0, TRY_AGAIN):
        detail = (
            f"The job's process ended with status {status}, most likely for lack of memory. "
            "Use less data or a larger machine."
        )
        lease.fail(Failure(code="job_crashed", detail=detail))
    _log.info("Job ended", extra=fields)


def _wait(process: subprocess.Popen[bytes], lease: Lease, stop: threading.Event) -> int | None:
    """The process's exit status, or None if it should be stopped."""
    renewed = time.monotonic()
    while not stop.is_set():
        with suppress(subprocess.TimeoutExpired):
            return process.wait(POLL_SECONDS)
        with suppress(*UNREACHABLE):
            if not lease.is_held():
                break
            if time.monotonic() - renewed > lease.store.settings.job_lease_seconds / 4:
                lease.renew()
                renewed = time.monotonic()
    return None
