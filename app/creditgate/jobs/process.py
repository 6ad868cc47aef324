"""A process that runs jobs for a worker, one at a time. `creditgate.run_job` is its other end."""

import os
import queue
import subprocess
import sys
import threading
from tempfile import TemporaryDirectory

import orjson

from creditgate.core.settings import Settings
from creditgate.jobs.lease import Lease


class JobProcess:
    """It ends itself when its input closes, so it cannot outlive the worker.

    Its temporary files are in a folder of the worker's, so none is left if it is killed.
    """

    def __init__(self, settings: Settings) -> None:
        self._scratch = TemporaryDirectory(prefix="creditgate-job-", ignore_cleanup_errors=True)
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", "creditgate.run_job"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | {"TMPDIR": self._scratch.name},
            start_new_session=True,
            bufsize=0,
        )
        self._ends: queue.SimpleQueue[int] = queue.SimpleQueue()
        threading.Thread(target=self._listen, daemon=True).start()
        self._send(settings.model_dump(exclude={"admin_key"}))

    @property
    def is_alive(self) -> bool:
        return self._process.poll() is None

    def start(self, lease: Lease) -> None:
        self._send([lease.job_id, lease.token])

    def wait(self, seconds: float) -> int | None:
        """0 once the job has ended, the exit status if the process died, or None if neither yet."""
        try:
            return self._ends.get(timeout=seconds)
        except queue.Empty:
            return self._process.poll()

    def close(self) -> None:
        assert self._process.stdin is not None
        self._process.stdin.close()
        self._process.wait()
        self._scratch.cleanup()

    def _send(self, message: object) -> None:
        assert self._process.stdin is not None
        self._process.stdin.write(orjson.dumps(message) + b"\n")

    def _listen(self) -> None:
        assert self._process.stdout is not None
        with self._process.stdout as ends:
            while ends.read(1):
                self._ends.put(0)
