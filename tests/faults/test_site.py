"""The short form of the fault suite. `benchmarks/faults.py` is the long one."""

import re
import socket
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from datetime import UTC, datetime, timedelta

import pytest
import sqlalchemy as sa
from typer.testing import CliRunner

from creditgate.cli.main import build
from creditgate.core import store
from creditgate.jobs import service as jobs
from tests.faults.load import Load
from tests.faults.site import Site
from tests.support.caller import DECISIONS
from tests.support.model import APPLICANTS
from tests.support.server import ADMIN_KEY, bearer, expect, problem, wait_for

on_postgres = pytest.mark.parametrize("site", ["postgresql"], indirect=True)
APPLICATION = {"features": APPLICANTS[0]}
BATCH = {"applications": [{"application_id": "batch", "features": row} for row in APPLICANTS]}
MOST_OPEN = 30
MOST_WAITING = 10_000


@pytest.fixture(scope="module", params=["postgresql", "sqlite"])
def site(request, tmp_path_factory):
    limits = {"max_waiting_decisions": MOST_WAITING, "max_open_requests": MOST_OPEN}
    workers = 1 if request.param == "postgresql" else 0  # tests/api kills a worker on SQLite.
    with closing(Site(request.param, tmp_path_factory.mktemp("site"), workers=workers, **limits)) as started:
        yield started


def assert_refusing(site):
    for replica in site.replicas:
        wait_for(lambda replica=replica: not replica.get("/health/ready").is_success, 30)
        response = replica.get("/health/ready")
        problem(response, 503, "store_unavailable")
        assert response.headers["Retry-After"] == "1"
        expect(replica.get("/health/live"), 200)
        assert "creditgate_ready 0.0" in replica.get("/metrics").text


def test_processes_that_start_together_migrate_once(site):
    """A second run would fail on the first table, and end its process."""
    assert {process.poll() for process in (*site.workers, *(one.process for one in site.replicas))} == {None}
    assert len(site.api.sql("SELECT * FROM alembic_version")) == 1


def test_a_release_and_a_revocation_reach_every_process_in_two_seconds_with_no_failed_request(site):
    key = site.api.new_key("scorer")

    def ask_everywhere():
        return [site.ask(one, "POST", DECISIONS, bearer(key["key"]), json=APPLICATION) for one in site.replicas * 6]

    with Load(site) as load:
        assert {answer.status_code for answer in ask_everywhere()} == {201}
        release = site.api.release("m", review_threshold={"rule": "fixed", "value": 0.3})["release"]
        expect(site.api.delete(f"/v1/admin/keys/{key['id']}"), 200)
        time.sleep(2)
        assert {answer.status_code for answer in ask_everywhere()} == {401}
        later = [site.ask(one, "POST", DECISIONS, json=APPLICATION) for one in site.replicas * 6]
        assert min(expect(answer, 201)["model"]["release"] for answer in later) >= release  # The callers release too.
    assert not load.failures
    assert load.audit() == 0


def test_an_idempotency_key_gives_one_decision_whichever_process_is_asked(site):
    with ThreadPoolExecutor(8) as pool:
        for number in range(5):
            key, body = {"Idempotency-Key": f"once-{number}"}, APPLICATION | {"application_id": f"once-{number}"}
            asked = [pool.submit(site.ask, one, "POST", DECISIONS, key, json=body) for one in (site.replicas * 8)[:8]]
            answers = [answer.result() for answer in asked]
            assert len({expect(answer, 201)["id"] for answer in answers}) == 1
            assert sum("Idempotent-Replayed" not in answer.headers for answer in answers) == 1
    problem(site.ask(site.replicas[-1], "POST", DECISIONS, key, json=APPLICATION), 409, "idempotency_conflict")
    assert site.api.sql("SELECT count(*) FROM decisions WHERE application_id LIKE 'once-%'") == [(5,)]


def test_metrics_add_up_to_the_log(site):
    texts = "".join(replica.get("/metrics").text for replica in site.replicas)
    counted = sum(map(float, re.findall(r"^creditgate_decisions_total\S* (\S+)", texts, re.MULTILINE)))
    assert site.api.sql("SELECT count(*) FROM decisions") == [(counted,)]
    assert 'creditgate_jobs{status="queued"} 0.0' in texts


def test_a_hung_store_gets_refusals_and_not_silence(site):
    with Load(site) as load:
        with site.hung():
            wait_for(lambda: load.failures["store_unavailable"] >= 20, 30)
            answered = load.answered
            assert_refusing(site)
            assert load.answered == answered
        site.wait_until_ready()
        load.advance()
    load.audit()


def test_a_full_disk_gets_refusals_until_there_is_room(site):
    if not site.disk.can_fill:
        pytest.skip("filling a disk needs the right to mount a tmpfs")
    statuses = []
    with Load(site) as load:
        with site.disk.full():
            # The store's files may have room inside them for a while.
            wait_for(
                lambda: statuses.append(site.api.post(f"{DECISIONS}/batch", json=BATCH).status_code) or 503 in statuses
            )
            wait_for(lambda: not any(site.ask(one, "GET", "/health/ready").is_success for one in site.replicas * 4))
        site.wait_until_ready()
        load.advance()
    load.audit()
    assert set(statuses) <= {201, 503}
    assert site.api.sql("SELECT count(*) FROM decisions WHERE application_id = 'batch'") == [
        (200 * statuses.count(201),)
    ]


def test_readiness_sees_a_full_disk_before_any_decision_does(site):
    if not site.disk.can_fill:
        pytest.skip("filling a disk needs the right to mount a tmpfs")
    with site.disk.full():
        wait_for(lambda: "disk is full" in site.api.get("/health/ready").text, 30)
    site.wait_until_ready()


@on_postgres
def test_a_database_that_only_reads_is_not_ready(site):
    """As when a failover leaves the service connected to a standby."""
    with site.postgres.connect() as connection:
        connection.execute("SET default_transaction_read_only = off")
        try:
            connection.execute("ALTER SYSTEM SET default_transaction_read_only = on")
            connection.execute("SELECT pg_reload_conf()")
            wait_for(lambda: not site.api.get("/health/ready").is_success, 30)
            problem(site.api.post(DECISIONS, json=APPLICATION), 503, "store_unavailable")
        finally:
            connection.execute("ALTER SYSTEM RESET default_transaction_read_only")
            connection.execute("SELECT pg_reload_conf()")
    site.wait_until_ready()


@on_postgres
def test_overload_is_shed(site):
    def is_shed(response):
        return response.status_code == 503 and problem(response, 503, response.json()["code"])["code"] == "overloaded"

    with ExitStack() as stack:  # Requests whose bodies never end take every place.
        for _ in range(MOST_OPEN + 1):
            caller = stack.enter_context(socket.create_connection(("127.0.0.1", site.api.base_url.port)))
            head = f"POST /v1/admin/keys HTTP/1.1\nHost: a\nAuthorization: Bearer {ADMIN_KEY}\nContent-Length: 9\n\n"
            caller.sendall(head.replace("\n", "\r\n").encode())
        wait_for(lambda: is_shed(site.api.get("/v1/admin/models")), 30)
        expect(site.api.get("/health/ready"), 200)
        expect(site.api.post(DECISIONS, json=APPLICATION), 201)
    wait_for(lambda: site.api.get("/v1/admin/models").is_success)

    with ThreadPoolExecutor(1) as pool, site.postgres.connect() as connection, connection.transaction():
        connection.execute("LOCK TABLE decisions")  # A batch then fills the log's queue.
        pool.submit(site.api.post, f"{DECISIONS}/batch", json={"applications": [APPLICATION] * MOST_WAITING})
        # The sweep of the review queue waits too, but only to read.
        waiting_writer = "SELECT 1 FROM pg_locks WHERE NOT granted AND mode = 'RowExclusiveLock'"
        wait_for(lambda: connection.execute(waiting_writer).fetchone())
        assert is_shed(site.api.post(DECISIONS, json=APPLICATION))
    site.wait_until_ready()


@on_postgres
def test_leases_go_by_the_databases_clock(site, monkeypatch):
    monkeypatch.setattr(store, "now", lambda: datetime.now(UTC) + timedelta(hours=1))
    with site.store.read() as connection:
        assert abs(connection.scalar(sa.select(site.store.moment(60))) - datetime.now(UTC)) < timedelta(minutes=2)


def run_here(url, *arguments):
    """A command, without the cost of a process."""
    done = CliRunner().invoke(
        build(arguments[0]), arguments, env={"CREDITGATE_DATABASE_URL": url}, catch_exceptions=False
    )
    assert done.exit_code == 0, done.output
    return done.stdout


def test_a_backup_under_load_restores_to_a_store_whose_decisions_all_replay(site, tmp_path):
    file = tmp_path / "backup"
    url = site.postgres.new_database("restored") if site.postgres else f"sqlite:///{tmp_path}/restored.db"
    with Load(site) as load:
        before = {decision_id for caller in load.callers for decision_id in list(caller.decisions)}
        assert (done := site.command("backup", file)).returncode == 0, done.stderr
        assert load.answered > len(before)
    assert not load.failures
    assert file.stat().st_mode & 0o777 == 0o600
    run_here(url, "restore", str(file))
    with sa.create_engine(url, poolclass=sa.NullPool).connect() as connection:
        restored = set(connection.scalars(sa.text("SELECT id FROM decisions")))
        erased = connection.scalar(sa.text("SELECT count(*) FROM decisions WHERE features = 'null'"))
    assert restored >= before
    assert (
        run_here(url, "replay") == f"{len(restored) - erased:,} decisions match, 0 differ, and {erased:,} are erased.\n"
    )


def start_running_job(site):
    job = site.start_job()
    wait_for(lambda: jobs.get_job(site.store, job.id).status != "queued")
    return job


@on_postgres
def test_killing_the_database_loses_no_answer_and_no_job(site):
    with Load(site, callers=8) as load:
        start_running_job(site)
        with site.postgres.killed():
            wait_for(lambda: load.failures["store_unavailable"] >= 10)
            assert_refusing(site)
        site.wait_until_ready()
        load.advance()
    load.audit()
    assert {ending for ending, _ in site.audit_jobs()} == {"succeeded"}


@on_postgres
def test_killing_a_worker_loses_no_job(site):
    with Load(site) as load:
        job = start_running_job(site)
        site.kill_worker(0)
        load.advance()
    assert not load.failures
    assert {ending for ending, _ in site.audit_jobs()} == {"succeeded"}
    assert jobs.get_job(site.store, job.id).attempts == 2


def test_killing_a_server_loses_no_answer(site):
    with Load(site, callers=8, pause=0) as load:
        site.kill_replica(0)
        site.add_replica()
        load.advance()
    load.audit()
