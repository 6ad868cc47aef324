"""Real workers produce each scheduled run exactly once, whatever befalls them or the database.

To stop a worker at a chosen step on PostgreSQL, a test locks the table which that step writes to, and sees who waits.
"""

import itertools
import subprocess
from contextlib import ExitStack, closing, contextmanager
from datetime import UTC, datetime, timedelta

import psutil
import pytest

from creditgate.core import clock
from creditgate.core.migrate import migrate
from creditgate.core.settings import Settings
from creditgate.core.store import Store
from creditgate.jobs.lease import Lease
from creditgate.monitoring.tasks import monitor
from creditgate.schedules.scheduler import queue_due_runs
from tests.support.card import SAFE, decide_all, publish
from tests.support.in_process import Clock
from tests.support.model import APPLICANTS, add_model
from tests.support.postgres import has_ended, kill_all, postgres
from tests.support.schedules import audit_runs, runs_of, samples, schedule_of, set_schedule
from tests.support.server import COMMAND, Server, environment, wait_for

EVERY_SECONDS = 2
QUEUEING = "monitoring_runs"  # Written after the run's job and its audit event, in the same transaction.
PUBLISHING = "monitoring_summaries"  # Written when the run's work is done, in the transaction that ends its job.
# A step waits for a test's lock without timing out. A busy machine may cost a job its lease, but never the job.
SETTINGS = {"store_timeout_seconds": 60, "job_lease_seconds": 3, "job_attempts": 50, "idle_seconds": 600}


class Installation:
    """A database, a server that runs no jobs, and workers. The model `m` is live, with its schedule disabled."""

    def __init__(self, stack, folder, url):
        self._url = url
        self._folder = folder
        self._names = (f"worker-{number}" for number in itertools.count())
        self.workers = {}
        self.store = stack.enter_context(closing(Store(Settings(database_url=url))))
        migrate(self.store)
        add_model(self.store)
        self.api = stack.enter_context(Server(url, folder, "--no-jobs", store_timeout_seconds=60))
        self.api.release("m")
        self.api.create("/v1/models/m/decisions/batch", applications=[{"features": row} for row in APPLICANTS])
        set_schedule(self.api, "m", enabled=False)
        stack.callback(self.keep_workers, 0)

    def keep_workers(self, count):
        """Start or kill workers until there are so many, and wait until each has reached the database."""
        while len(self.workers) > count:
            self.kill(next(iter(self.workers)))
        while len(self.workers) < count:
            name = next(self._names)
            env = environment(self.worker_url(name), **SETTINGS)
            with (self._folder / f"{name}.log").open("w") as log:
                command = [*COMMAND, "worker"]
                self.workers[name] = subprocess.Popen(command, env=env | {"TMPDIR": str(self._folder)}, stderr=log)
        wait_for(lambda: all("Waiting for jobs" in self.log(name) for name in self.workers))

    def worker_url(self, name):
        return self._url

    def log(self, name):
        return (self._folder / f"{name}.log").read_text()

    def kill(self, name):
        """SIGKILL a worker. Its job's process must notice, and end by itself."""
        worker = self.workers.pop(name)
        children = psutil.Process(worker.pid).children(recursive=True)
        worker.kill()
        worker.wait()
        try:
            wait_for(lambda: all(map(has_ended, children)))
        finally:
            kill_all(children)

    def wait_for_runs(self, name, count):
        """Wait until a model has had so many more runs, and they have succeeded."""
        target = len(runs_of(self.api, name)) + count

        def have_succeeded():
            runs = runs_of(self.api, name)
            assert not [run["error"] for run in runs if run["error"]]
            return sum(run["status"] == "succeeded" for run in runs) >= target

        wait_for(have_succeeded)

    def finish(self, name):
        """Disable a schedule, let its last run end, and check all its runs."""
        set_schedule(self.api, name, enabled=False, every_seconds=EVERY_SECONDS)
        wait_for(lambda: runs_of(self.api, name)[-1]["status"] not in ("queued", "running"))
        runs = audit_runs(self.api, name, EVERY_SECONDS)
        assert {run["status"] for run in runs} == {"succeeded"}
        assert not any('"level":"error"' in log.read_text() for log in self._folder.glob("worker-*.log"))
        return runs


class PostgresInstallation(Installation):
    """An installation with a PostgreSQL of its own, which knows each worker by name."""

    def __init__(self, stack, folder):
        self.postgres = stack.enter_context(postgres())
        super().__init__(stack, folder, self.postgres.url())

    def worker_url(self, name):
        return f"{self._url}&application_name={name}"

    @contextmanager
    def stopped_at(self, table, first=None):
        """Hold up the worker that next writes to a table, and yield its name. `first` can give it cause to write."""
        waiting = """
            SELECT application_name FROM pg_locks JOIN pg_stat_activity USING (pid)
            WHERE NOT granted AND relation = %s::regclass AND application_name LIKE 'worker-%%'
        """
        with self.postgres.connect() as holder, holder.transaction(), self.postgres.connect() as watcher:
            holder.execute(f"LOCK TABLE {table} IN SHARE MODE")
            if first is not None:
                first()
            (name,) = wait_for(lambda: watcher.execute(waiting, [table]).fetchone())
            yield name


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    with ExitStack() as stack:
        yield PostgresInstallation(stack, tmp_path_factory.mktemp("schedules"))


def new_model(site, name):
    publish(site.api, name)
    set_schedule(site.api, name, every_seconds=EVERY_SECONDS)


def test_two_workers_and_a_killed_one_produce_each_run_exactly_once(site):
    site.keep_workers(3)
    first_time = datetime.fromisoformat(set_schedule(site.api, "m", every_seconds=EVERY_SECONDS)["next_run_at"])
    site.wait_for_runs("m", 2)

    with site.stopped_at(QUEUEING) as worker:
        runs_before = audit_runs(site.api, "m", EVERY_SECONDS)
        site.kill(worker)
    site.keep_workers(3)
    site.wait_for_runs("m", 1)

    with site.stopped_at(PUBLISHING) as worker:
        interrupted = runs_of(site.api, "m")[-1]
        site.kill(worker)
    assert (interrupted["status"], interrupted["run"] > len(runs_before)) == ("running", True)
    site.wait_for_runs("m", 2)

    runs = site.finish("m")
    first_due_at = datetime.fromisoformat(runs[0]["due_at"])
    assert first_due_at == first_time + timedelta(seconds=EVERY_SECONDS * runs[0]["missed"])
    assert site.api.read(f"/v1/admin/jobs/{interrupted['job_id']}")["attempts"] > 1
    assert {run["figures"]["decisions"] for run in runs} == {len(APPLICANTS)}
    published = site.api.sql("SELECT job_id FROM monitoring_summaries WHERE model = 'm' ORDER BY id")
    assert published == [(run["job_id"],) for run in runs]
    assert [worker.poll() for worker in site.workers.values()] == [None, None]


def test_workers_on_sqlite_produce_each_run_exactly_once_although_one_is_killed(tmp_path):
    with ExitStack() as stack:
        site = Installation(stack, tmp_path, f"sqlite:///{tmp_path}/store.db")
        site.keep_workers(3)
        set_schedule(site.api, "m", every_seconds=EVERY_SECONDS)
        # A worker's first job waits for a new process to load its libraries, which leaves time to kill it.
        site.kill(wait_for(lambda: [name for name in site.workers if "Job started" in site.log(name)])[0])
        site.wait_for_runs("m", 2)
        runs = site.finish("m")
        assert site.api.read(f"/v1/admin/jobs/{runs[0]['job_id']}")["attempts"] > 1
        published = site.api.sql("SELECT job_id FROM monitoring_summaries ORDER BY id")
        assert published == [(run["job_id"],) for run in runs]


def test_a_schedule_goes_on_after_the_database_dies_halfway_through_queueing(site):
    site.keep_workers(2)
    new_model(site, "outage")
    site.wait_for_runs("outage", 1)
    with closing(site.postgres.connect()) as holder:
        holder.execute(f"BEGIN; LOCK TABLE {QUEUEING} IN SHARE MODE")
        wait_for(lambda: holder.execute("SELECT 1 FROM pg_locks WHERE NOT granted").fetchone())
        due_at = datetime.fromisoformat(schedule_of(site.api, "outage")["next_run_at"])
        runs_before = len(runs_of(site.api, "outage"))
        with site.postgres.killed():
            wait_for(lambda: datetime.now(UTC) > due_at + timedelta(seconds=EVERY_SECONDS))
    wait_for(lambda: site.api.get("/health/ready").is_success)
    site.wait_for_runs("outage", 1)
    assert site.finish("outage")[runs_before]["missed"] >= 1


def test_a_worker_that_is_busy_with_a_job_still_queues_runs(site):
    site.keep_workers(1)
    with site.stopped_at(PUBLISHING, first=lambda: site.api.submit("/v1/admin/models/m/monitoring-reports")):
        new_model(site, "busy")
        (run,) = wait_for(lambda: runs_of(site.api, "busy"))
        assert run["status"] == "queued"
    site.finish("busy")


@pytest.mark.parametrize("days", [400, -400])
def test_a_workers_wrong_clock_moves_no_run(site, monkeypatch, days):
    site.keep_workers(0)
    name = f"clock{days}"
    publish(site.api, name)
    decide_all(site.api, name, {"today": SAFE})
    wrong_clock = Clock()
    wrong_clock.moment = datetime.now(UTC) + timedelta(days=days)
    monkeypatch.setattr(clock, "time", wrong_clock)
    monkeypatch.setattr(clock, "datetime", wrong_clock)

    start = datetime.now(UTC).replace(microsecond=0)
    for _ in range(2):
        queue_due_runs(site.store)
    first_time = datetime.fromisoformat(schedule_of(site.api, name)["next_run_at"])
    assert start <= first_time - timedelta(days=1) <= datetime.now(UTC)
    assert runs_of(site.api, name) == []

    set_schedule(site.api, name, next_run_at=start.isoformat())
    earlier = site.api.submit("/v1/admin/models/m/monitoring-reports")
    queue_due_runs(site.store)
    later = site.api.submit("/v1/admin/models/m/monitoring-reports")
    (run,) = runs_of(site.api, name)
    for job_id in (earlier["id"], run["job_id"], later["id"]):
        lease = Lease.claim(site.store)
        assert lease.job_id == job_id
        _, request, actor = lease.task()
        monitor(lease, actor, request)
    result = site.api.read(f"/v1/admin/jobs/{run['job_id']}")["result"]
    assert [sum(drift["actual"]) for drift in result["drift"]] == [1, 1]  # Today is among the last 30 days.
    last_success = samples(site.api, "last_success_timestamp_seconds")[name, "scheduled"]
    assert start.timestamp() <= last_success <= datetime.now(UTC).timestamp()
