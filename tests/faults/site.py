"""A whole installation to break: a database on a small disk, replicas, workers, and callers who keep asking."""

import errno
import itertools
import random
import sqlite3
import subprocess
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from uuid import uuid4

import httpx
import psutil
import sqlalchemy as sa

from creditgate.core.settings import Settings
from creditgate.core.store import Lock, Store
from creditgate.datasets.tasks import save
from creditgate.jobs import service as jobs
from creditgate.jobs.schemas import JobQuery
from creditgate.training.schemas import TrainRequest
from creditgate.training.tasks import staged_version
from creditgate_models.training import train
from tests.faults.local import ACTOR
from tests.support.data import random_book
from tests.support.postgres import has_ended, kill_all, postgres
from tests.support.server import COMMAND, Server, bearer, environment, wait_for

BOOK = random_book(0, 2000)
APPLICANTS = BOOK.drop("defaulted").head(200).to_dicts()
TRAINING = {"target": "defaulted", "special_values": [-999]}
DECISIONS = "/v1/models/m/decisions"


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
            self._add_model()
            self.api.release("m")
            self.key = self.api.new_key("scorer")["key"]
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

    def _add_model(self):
        """In this process, which saves starting two others."""
        self.dataset = save(self.store, ACTOR, BOOK, None, {}, []).id
        request = TrainRequest(dataset_id=self.dataset, **TRAINING, validation={"folds": 2})
        with (
            staged_version(self.store, ACTOR, train(BOOK, request), self.dataset, request) as add_version,
            self.store.write() as connection,
        ):
            add_version(connection, "m")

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
        ended = jobs.list_jobs(self.store, JobQuery(limit=1000)).items
        published = sorted((job.result["version"],) for job in ended if job.result)
        assert published == self.sql("SELECT version FROM versions WHERE model = 'trained' ORDER BY 1")
        assert max(job.attempts for job in ended) <= 3
        files = "SELECT blob_id FROM datasets UNION SELECT curve_blob_id FROM versions UNION SELECT predictions_blob_id"
        wait_for(lambda: set(self.sql("SELECT id FROM blobs")) == set(self.sql(f"{files} FROM versions")))
        return Counter((job.error.code if job.error else job.status, job.attempts) for job in ended)


class Load:
    """Callers who spread applications over the replicas. Half send an Idempotency-Key, and repeat until answered."""

    def __init__(self, site, callers=4, pause=0.02):
        self.site, self.answers, self.failures, self.slowest_refusal = site, {}, Counter(), 0
        self._callers, self._pause, self._stop = callers, pause, threading.Event()
        self._prefix = uuid4().hex[:8]

    def __enter__(self):
        self._client = httpx.Client(
            headers=bearer(self.site.key) | {"Connection": "close"}, timeout=60, trust_env=False, verify=False
        )
        self._pool = ThreadPoolExecutor(self._callers)
        self._running = [self._pool.submit(self._call, caller) for caller in range(self._callers)]
        self.advance()
        return self

    def __exit__(self, *error):
        self._stop.set()
        self._pool.shutdown()
        self._client.close()
        for caller in self._running:
            caller.result()

    def advance(self, answers=20):
        """Wait for this many more answers."""
        goal = len(self.answers) + answers
        wait_for(lambda: len(self.answers) >= goal or any(caller.done() for caller in self._running))

    def _call(self, caller):
        choose = random.Random(caller).choice
        for number in itertools.count():
            reference = f"{self._prefix}-{caller}-{number}"
            body = {"application_id": reference, "features": choose(APPLICANTS)}
            headers = {"Idempotency-Key": reference} if caller % 2 else {}
            while not self._stop.wait(self._pause):
                if (replicas := list(self.site.replicas)) and (
                    self._post(choose(replicas), body, headers) or not headers
                ):
                    break
            if self._stop.is_set():
                return

    def _post(self, replica, body, headers):
        started = time.monotonic()
        try:
            response = self._client.post(replica.base_url.join(DECISIONS), json=body, headers=headers)
        except httpx.TimeoutException:
            raise
        except httpx.TransportError:
            self.failures["connection"] += 1
            return False
        if response.status_code == 201:
            self.answers[body["application_id"]] = response.json()
            return True
        assert (response.status_code, response.headers.get("Retry-After")) == (503, "1"), response.text
        self.failures[response.json()["code"]] += 1
        self.slowest_refusal = max(self.slowest_refusal, time.monotonic() - started)
        return False

    def audit(self):
        """Every answer is in the store as it was given, and no application is there twice. Gives the number there."""
        rows = self.site.sql(
            f"SELECT application_id, id, pd FROM decisions WHERE application_id LIKE '{self._prefix}-%'"
        )
        stored = {row.application_id: (row.id, row.pd) for row in rows}
        assert len(stored) == len(rows), "an application was logged twice"
        lost = [key for key, answer in self.answers.items() if stored.get(key) != (answer["id"], answer["pd"])]
        assert not lost, f"{len(lost)} answered decisions are not in the store"
        return len(stored)
