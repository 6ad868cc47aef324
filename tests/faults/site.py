"""A whole installation to break: a database on a small disk, replicas and workers."""

import errno
import sqlite3
import subprocess
from collections import Counter
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import psutil
import sqlalchemy as sa

from creditgate.core.settings import Settings
from creditgate.core.store import Lock, Store
from creditgate.jobs import service as jobs
from tests.faults.local import ACTOR
from tests.support.model import TRAINING, add_model
from tests.support.postgres import has_ended, kill_all, postgres
from tests.support.server import COMMAND, Server, environment, wait_for


class Disk:
    """A tmpfs. Where mounting is not permitted it is a plain folder, which cannot be filled."""

    def __init__(self, stack, megabytes):
        self.path = Path(stack.enter_context(TemporaryDirectory(prefix="creditgate-disk-")))
        self.path.chmod(0o755)
        command = ["mount", "-t", "tmpfs", "-o", f"size={megabytes}m,mode=755", "tmpfs", self.path]
        self.can_fill = subprocess.run(command, capture_output=True).returncode == 0
        if self.can_fill:
            stack.callback(subprocess.run, ["umount", "--lazy", self.path], check=True)

    @contextmanager
    def full(self):
        assert self.path.is_mount()
        ballast = self.path / "ballast"
        try:
            with ballast.open("wb", buffering=0) as file:
                try:
                    while True:
                        file.write(bytes(2**20))
                except OSError as error:
                    if error.errno != errno.ENOSPC:
                        raise
            yield
        finally:
            ballast.unlink()


class Site:
    """On PostgreSQL, two replicas. On SQLite, one server with two serving processes. The model `m` is live."""

    def __init__(self, kind, folder, *, workers=1, megabytes=128, wal_on_disk=False, **settings):
        self.folder, self.replicas, self.workers, self.postgres = folder, [], [], None
        self._started = []
        self.settings = {"job_lease_seconds": 2, "log_level": "warning", **settings}
        with ExitStack() as stack:
            self.disk = Disk(stack, megabytes)
            if kind == "postgresql":
                wal = self.disk.path / "wal" if wal_on_disk else None
                self.postgres = stack.enter_context(postgres(self.disk.path / "data", wal))
            self.url = self.postgres.url() if self.postgres else f"sqlite:///{self.disk.path}/store.db"
            stack.callback(self._end_all)
            self._start_together(workers)
            self.store = stack.enter_context(closing(Store(Settings(database_url=self.url))))
            self.dataset = add_model(self.store)
            self.api.release("m")
            self.close = stack.pop_all().close

    @property
    def api(self):
        return self.replicas[0]

    def _start_together(self, workers):
        """On PostgreSQL, all are held until each has found the store empty, so that they really do race to migrate."""
        with ExitStack() as stack:
            if self.postgres:
                gate = stack.enter_context(self.postgres.connect())
                gate.execute("SELECT pg_advisory_lock(%s)", [Lock.MIGRATION.value])
            self.replicas += [self._new_replica() for _ in range(2 if self.postgres else 1)]
            self.workers += [self._new_worker() for _ in range(workers)]
            if self.postgres:
                waiting = "SELECT count(*) FROM pg_locks WHERE locktype = 'advisory' AND NOT granted"
                wait_for(lambda: gate.execute(waiting).fetchone() == (2 + workers,))
        for replica in self.replicas:
            replica.__enter__()

    def _new_replica(self):
        arguments = ["--no-jobs"] if self.postgres else ["--no-jobs", "--workers", "2"]
        # A killed server cannot remove its temporary files, so they go where this site's go.
        command = ["env", f"TMPDIR={self.folder}", *COMMAND, "serve"]
        replica = Server(self.url, self.folder, *arguments, command=command, **self.settings)
        self._started.append(replica.process)
        return replica

    def _new_worker(self):
        with (self.folder / "workers.log").open("a") as log:
            env = environment(self.url, **self.settings) | {"TMPDIR": str(self.folder)}
            return subprocess.Popen([*COMMAND, "worker"], env=env, stderr=log)

    def _end_all(self):
        for process in [*self.workers, *self._started]:
            if process.poll() is None:
                kill_all([psutil.Process(process.pid), *psutil.Process(process.pid).children(recursive=True)])
                process.wait()
        for replica in self.replicas:
            replica.close()

    def kill_replica(self, at):
        """SIGKILL one, and see its serving processes end."""
        children = psutil.Process(self.replicas[at].process.pid).children()
        self.replicas[at].process.kill()
        old = self.replicas.pop(at)
        old.process.wait()
        old.close()
        wait_for(lambda: all(map(has_ended, children)))

    def add_replica(self):
        self.replicas.append(self._new_replica().__enter__())

    def kill_worker(self, at):
        self.workers[at].kill()
        self.workers[at].wait()
        self.workers[at] = self._new_worker()

    def restart_ended_workers(self):
        """As a supervisor would, since a worker that starts while the database is away ends."""
        for at, worker in enumerate(self.workers):
            if worker.poll() is not None:
                self.workers[at] = self._new_worker()

    @contextmanager
    def hung(self):
        """PostgreSQL is frozen. On SQLite, something else holds the write lock."""
        if self.postgres:
            with self.postgres.frozen():
                yield
        else:
            with closing(sqlite3.connect(self.disk.path / "store.db", timeout=60)) as connection:
                connection.execute("BEGIN IMMEDIATE")
                yield

    def wait_until_ready(self):
        wait_for(lambda: all(self.ask(replica, "GET", "/health/ready").is_success for replica in self.replicas * 4))

    def ask(self, replica, method, path, headers=None, **options):
        """Each on a new connection, so that any of a server's processes may get it."""
        return replica.request(method, path, headers={"Connection": "close", **(headers or {})}, **options)

    def command(self, *arguments):
        env = environment(self.url)
        return subprocess.run([*COMMAND, *map(str, arguments)], env=env, capture_output=True, text=True)

    def sql(self, query):
        with self.store.read() as connection:
            return connection.execute(sa.text(query)).all()

    def start_job(self, folds=10):
        request = {"model": "trained", "dataset_id": self.dataset, **TRAINING, "validation": {"folds": folds}}
        return jobs.submit(self.store, ACTOR, "training", "trained", request)

    def audit_jobs(self):
        """Wait for every job to end, and check that each success published once. Counts endings and attempts."""
        wait_for(lambda: not self.sql("SELECT 1 FROM jobs WHERE status IN ('queued', 'running')"), 300)
        ended = [jobs.get_job(self.store, job_id) for (job_id,) in self.sql("SELECT id FROM jobs")]
        published = sorted((job.result["version"],) for job in ended if job.result)
        assert published == self.sql("SELECT version FROM versions WHERE model = 'trained' ORDER BY 1")
        assert max(job.attempts for job in ended) <= 3
        files = "SELECT blob_id FROM datasets UNION SELECT curve_blob_id FROM versions UNION SELECT predictions_blob_id"
        wait_for(lambda: set(self.sql("SELECT id FROM blobs")) == set(self.sql(f"{files} FROM versions")))
        return Counter((job.error.code if job.error else job.status, job.attempts) for job in ended)
