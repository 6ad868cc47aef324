"""Real processes that are killed, stopped and cancelled."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import httpx
import psutil
import pytest
from alembic import command

from creditgate.core.errors import Conflict
from creditgate.core.migrate import alembic_config, migrate
from creditgate.core.settings import Settings
from creditgate.core.store import Store
from tests.support.data import random_book, three_groups
from tests.support.postgres import has_ended
from tests.support.server import COMMAND, Server, environment, expect, wait_for


def job_process(parent):
    children = psutil.Process(parent.pid).children()
    return next((child for child in children if child.is_running() and "creditgate.run_job" in child.cmdline()), None)


def start_long_job(server):
    settings = {"target": "defaulted", "validation": {"folds": 20}}
    job = server.submit("/v1/admin/models/slow/train", dataset_id=server.upload(random_book(0, 10_000)), **settings)
    wait_for(lambda: server.read(f"/v1/admin/jobs/{job['id']}")["progress"] > 0)
    return job


def test_a_server_that_is_asked_to_stop_answers_all_that_it_began(database_url, tmp_path):
    answered = []

    def ask_until_refused(server):
        for _ in range(5000):
            try:
                answered.append(server.decide("m", {"x": "A"})["id"])
            except httpx.TransportError:
                return

    with Server(database_url, tmp_path) as server, ThreadPoolExecutor(16) as pool:
        server.train("m", server.upload(three_groups()))
        server.release("m")
        clients = [pool.submit(ask_until_refused, server) for _ in range(16)]
        wait_for(lambda: len(answered) > 600)
        server.process.terminate()
        for client in clients:
            client.result()
        status = server.process.wait(30)
    assert (status, {row.id for row in server.sql("SELECT id FROM decisions")}) == (0, set(answered))


def test_jobs_can_be_cancelled_and_a_crash_takes_nothing_else_down(database_url, tmp_path):
    with Server(database_url, tmp_path) as server:
        job = start_long_job(server)
        process = job_process(server.process)
        assert expect(server.post(f"/v1/admin/jobs/{job['id']}/cancel"), 200)["status"] == "cancelled"
        wait_for(lambda: has_ended(process))

        job = start_long_job(server)
        job_process(server.process).kill()
        assert server.ended(job)["error"]["code"] == "job_crashed"
        assert server.read("/v1/admin/models")["items"] == []


def test_a_job_outlives_its_worker_and_publishes_once(database_url, tmp_path):
    def start_worker():
        return subprocess.Popen(
            [*COMMAND, "worker"], env=environment(database_url, job_lease_seconds=2), stderr=subprocess.DEVNULL
        )

    with Server(database_url, tmp_path, "--no-jobs") as server:
        worker = start_worker()
        try:
            job = start_long_job(server)
            orphan = job_process(worker)
            worker.kill()
            worker.wait()
            wait_for(lambda: has_ended(orphan))

            worker = start_worker()
            wait_for(lambda: server.read(f"/v1/admin/jobs/{job['id']}")["attempts"] == 2)
            worker.terminate()
            assert worker.wait(30) == 0
            assert server.read(f"/v1/admin/jobs/{job['id']}")["status"] == "queued"

            worker = start_worker()
            assert server.ended(job)["result"]["version"] == 1
            assert server.sql("SELECT count(*) FROM versions") == [(1,)]
        finally:
            worker.kill()
            worker.wait()


def test_the_migrations_build_exactly_the_tables_in_the_code(database_url):
    store = Store(Settings(database_url=database_url))
    migrate(store)
    migrate(store)
    with store.write() as connection:
        command.check(alembic_config(connection))  # Raises on any difference.
        connection.exec_driver_sql("UPDATE alembic_version SET version_num = '9999'")
    with pytest.raises(Conflict, match="newer Creditgate"):
        migrate(store)
    store.close()


def test_a_serving_process_loads_no_heavy_library():
    code = "import sys, creditgate.cli.main, creditgate.cli.demo, creditgate.server.app; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert not {"polars", "sklearn", "pandas", "matplotlib", "scipy.optimize"} & set(loaded)
