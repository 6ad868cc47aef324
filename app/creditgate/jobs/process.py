"""A process that runs jobs for a worker, one at a time. `creditgate.run_job` is its other end."""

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
    """It ends itself when its input closes, so it cannot outlive the worker.

    Its temporary files are in one folder, which whichever of the two survives removes.
    """

    def __init__(self, settings: Settings) -> None:
        self._scratch = TemporaryDirectory(prefix="creditgate-job-", ignore_cleanup_errors=True)
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", "creditgate.run_job", self._scratch.name],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | dict.fromkeys(("TMPDIR", "JOBLIB_TEMP_FOLDER"), self._scratch.name),
            start_new_session=True,
            bufsize=0,
        )
        self._ends: queue.SimpleQueue[bool] = queue.SimpleQueue()
        threading.Thread(target=self._listen, daemon=True).start()
        self._send(settings.model_dump(exclude={"admin_key"}))

    @property
    def pid(self) -> int:
        return self._process.pid

    @property
    def is_alive(self) -> bool:
        return self._process.poll() is None

    def start(self, lease: Lease) -> None:
        self._send([lease.job_id, lease.token])

    def wait(self, seconds: float) -> bool:
        """Whether the job has ended."""
        try:
            return self._ends.get(timeout=seconds)
        except queue.Empty:
            return False

    def close(self) -> None:
        assert self._process.stdin is not None
        if self._process.stdin.closed:
            return
        if hasattr(os, "killpg"):  # It may be frozen, or have died and left joblib's workers.
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(self.pid, signal.SIGKILL)
        self._process.stdin.close()
        self._process.wait()
        self._scratch.cleanup()

    def _send(self, message: object) -> None:
        assert self._process.stdin is not None
        with suppress(BrokenPipeError):  # It has died, which the worker is about to see.
            self._process.stdin.write(orjson.dumps(message) + b"\n")

    def _listen(self) -> None:
        assert self._process.stdout is not None
        with self._process.stdout as ends:
            while ends.read(1):
                self._ends.put(True)
