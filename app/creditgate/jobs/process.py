"""A worker's handle on the process that runs its jobs. `creditgate.run_job` is the program in that process.

The worker writes lines of JSON to the process's standard input: first the settings, and then each job's id and lease
token. The process writes one byte to its standard output whenever a job has ended.
"""

import os
import queue
import signal
import subprocess
import sys
import threading
from contextlib import suppress
from tempfile import TemporaryDirectory

import orjson

from creditgate.core.settings import Settings
from creditgate.jobs.lease import Lease


class JobProcess:
    """A process that runs jobs, one at a time. Making this object starts it.

    The process ends itself when its input closes, so it cannot outlive the worker. Its temporary files are all in one
    folder. The worker removes that folder, or the process does if the worker dies first.
    """

    def __init__(self, settings: Settings) -> None:
        self._scratch = TemporaryDirectory(prefix="creditgate-job-", ignore_cleanup_errors=True)
        temporary_folders = {"TMPDIR": self._scratch.name, "JOBLIB_TEMP_FOLDER": self._scratch.name}
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", "creditgate.run_job", self._scratch.name],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | temporary_folders,
            start_new_session=True,  # It leads a process group, which joblib's workers join.
            bufsize=0,
        )
        self._job_ends: queue.SimpleQueue[bool] = queue.SimpleQueue()
        threading.Thread(target=self._listen_for_job_ends, daemon=True).start()
        self._send(settings.model_dump(exclude={"admin_key", "webhook_proxy"}))

    @property
    def pid(self) -> int:
        """The id of the process, which is also that of its process group."""
        return self._process.pid

    @property
    def is_alive(self) -> bool:
        """Whether the process still exists, with or without a job."""
        return self._process.poll() is None

    def start(self, lease: Lease) -> None:
        """Tell the process to run the leased job, and return at once."""
        self._send([lease.job_id, lease.token])

    def wait_for_job(self, seconds: float) -> bool:
        """Wait at most this long for the job to end, and tell whether it did. Each end is reported only once."""
        try:
            return self._job_ends.get(timeout=seconds)
        except queue.Empty:
            return False

    def close(self) -> None:
        """Kill the process and its group, and remove its temporary files. Closing it again does nothing."""
        assert self._process.stdin is not None
        if self._process.stdin.closed:
            return
        # Closing its input is not enough: it may be frozen, or have died and left joblib's workers.
        if hasattr(os, "killpg"):
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(self.pid, signal.SIGKILL)
        self._process.stdin.close()
        self._process.wait()
        self._scratch.cleanup()

    def _send(self, message: object) -> None:
        assert self._process.stdin is not None
        with suppress(BrokenPipeError):  # It has died, which the worker is about to see.
            self._process.stdin.write(orjson.dumps(message) + b"\n")

    def _listen_for_job_ends(self) -> None:
        assert self._process.stdout is not None
        with self._process.stdout as output:
            while output.read(1):
                self._job_ends.put(True)
