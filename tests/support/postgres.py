"""A PostgreSQL of a test's own, which it can kill, freeze and start again."""

import os
import shutil
import signal
import subprocess
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import psutil
import psycopg

from tests.support.data import program
from tests.support.server import wait_for

OWNER = "postgres" if os.geteuid() == 0 else None  # PostgreSQL refuses to run as root.


def programs():
    """The folder of the newest PostgreSQL. Debian keeps it off the PATH."""
    found = sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"), key=lambda path: float(path.parts[-3]))
    return (found[-1] if found else Path(program("initdb"))).parent


def has_ended(process):
    with suppress(psutil.NoSuchProcess):
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    return True


def kill_all(processes):
    """SIGKILL, and wait until none of them runs."""
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            process.kill()
    wait_for(lambda: all(map(has_ended, processes)))


class Postgres:
    """It listens on a socket in its own folder, so that no other server can take its address while it is down."""

    def __init__(self, folder, data, wal):
        self._folder, self._data, self._bin = folder, data, programs()
        for path in (data, wal):
            path.mkdir()
        for path in (folder, data, wal) if OWNER else ():
            shutil.chown(path, OWNER)
        options = ["-D", data, "-X", wal, "-U", "creditgate", "-A", "trust", "-E", "UTF8", "--wal-segsize=1", "-N"]
        subprocess.run([self._bin / "initdb", *options], user=OWNER, cwd=folder, check=True, capture_output=True)
        self.start()

    def url(self, database="postgres"):
        return f"postgresql://creditgate@/{database}?host={self._folder}"

    def connect(self):
        return psycopg.connect(self.url(), autocommit=True)

    def new_database(self, name):
        with self.connect() as connection:
            connection.execute(f"CREATE DATABASE {name}")
        return self.url(name)

    def start(self):
        # With synchronous_commit off, a kill loses the last commits, unless the service turns it on for itself.
        options = ["listen_addresses=", "dynamic_shared_memory_type=mmap", "synchronous_commit=off", "max_wal_size=32"]
        command = [self._bin / "postgres", "-D", self._data, "-k", self._folder, *(f"-c{text}" for text in options)]
        with (self._folder / "log").open("a") as log:
            self.process = subprocess.Popen(command, user=OWNER, cwd=self._folder, stderr=log)
        wait_for(self._answers)

    def _answers(self):
        assert self.process.poll() is None, (self._folder / "log").read_text()[-2000:]
        with suppress(psycopg.OperationalError), self.connect():
            return True
        return False

    def _freeze(self):
        """The first process goes first, so that it starts no other meanwhile."""
        if self.process.poll() is not None:
            return []
        first = psutil.Process(self.process.pid)
        first.suspend()
        wait_for(lambda: first.status() in (psutil.STATUS_STOPPED, psutil.STATUS_ZOMBIE))
        for child in (children := first.children()):
            with suppress(psutil.NoSuchProcess):
                child.suspend()
        return [first, *children]

    @contextmanager
    def frozen(self):
        processes = self._freeze()
        try:
            yield
        finally:
            for process in processes:
                with suppress(psutil.NoSuchProcess):
                    process.resume()

    def kill(self):
        kill_all(self._freeze())
        self.process.wait()

    @contextmanager
    def killed(self):
        self.kill()
        try:
            yield
        finally:
            self.start()

    def stop(self):
        self.process.send_signal(signal.SIGQUIT)
        self.process.wait(60)


@contextmanager
def postgres(data=None, wal=None):
    with TemporaryDirectory(prefix="creditgate-pg-") as name:
        folder = Path(name)
        server = Postgres(folder, data or folder / "data", wal or folder / "wal")
        try:
            yield server
        finally:
            server.stop()
