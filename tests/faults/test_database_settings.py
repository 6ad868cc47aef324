"""PostgreSQL as other people set it up: the service works, or says in one line at start-up what to change."""

import json
import subprocess
from contextlib import closing
from datetime import UTC, datetime, timedelta

import psycopg
import pytest

from creditgate.core import database_checks
from creditgate.core.migrate import migrate
from creditgate.core.settings import Settings
from creditgate.core.store import Store
from tests.support.data import three_groups
from tests.support.postgres import postgres
from tests.support.server import COMMAND, Server, environment, free_port, problem, wait_for

ODD_DEFAULTS = {
    "DateStyle": "German",
    "IntervalStyle": "iso_8601",
    "TimeZone": "Pacific/Chatham",
    "extra_float_digits": "-8",
    "standard_conforming_strings": "off",
    "bytea_output": "escape",
    "client_encoding": "LATIN1",
    "default_transaction_isolation": "serializable",
}


@pytest.fixture(scope="module")
def cluster():
    with postgres() as started:
        yield started


def create(cluster, name, options="", **defaults):
    with cluster.connect() as connection:
        connection.execute(f"CREATE DATABASE {name} TEMPLATE template0 {options}")
        for setting, value in defaults.items():
            connection.execute(f"ALTER DATABASE {name} SET {setting} = '{value}'")
    return cluster.url(name)


def run_sql(url, *statements):
    with psycopg.connect(url, autocommit=True) as connection:
        for statement in statements:
            connection.execute(statement)


def migrate_at(url):
    with closing(Store(Settings(database_url=url))) as store:
        migrate(store)


def refusal(url):
    """The one line with which `serve` exits."""
    command = [*COMMAND, "serve", "--port", str(free_port())]
    done = subprocess.run(command, env=environment(url), capture_output=True, text=True, timeout=90)
    assert (done.returncode, done.stderr.count("\n")) == (1, 1), done.stderr
    return done.stderr


def release_a_model(server):
    server.train("m", server.upload(three_groups()), validation={"folds": 2})
    server.release("m")


@pytest.mark.parametrize("options", ["LOCALE_PROVIDER icu ICU_LOCALE 'da-DK'", "ENCODING 'SQL_ASCII' LOCALE 'C'"])
def test_the_main_job_works_whatever_the_defaults(cluster, tmp_path, options):
    with Server(create(cluster, options.split()[0].lower() + "_test", options, **ODD_DEFAULTS), tmp_path) as server:
        release_a_model(server)
        features = {"x": "Z", "name": "Łukasz \\ 王"}
        decision = server.decide("m", features, application_id="Ł-1")
        found = server.read("/v1/admin/decisions", application_id="Ł-1", min_pd=decision["pd"])["items"]
        assert [(item["id"], item["features"]) for item in found] == [(decision["id"], features)]
        review = server.create(f"/v1/decisions/{decision['id']}/reviews", decision="accept", note="Żółć")
        assert server.read(f"/v1/decisions/{decision['id']}")["reviews"] == [review]
        exported = server.get("/v1/admin/decisions/file").text
        assert repr(decision["pd"]) in exported
    with closing(Store(Settings(database_url=server.database_url))) as store, store.read() as connection:
        assert connection.exec_driver_sql("SELECT pd FROM decisions").scalar() == decision["pd"]


def test_ids_compare_as_bytes_where_the_locale_sorts_aa_last(cluster, tmp_path):
    url = create(cluster, "danish", "LOCALE_PROVIDER icu ICU_LOCALE 'da-DK'")
    tails = ["a9", "aa", "ab", "ff"]
    times = [f"0663{tail}00000000" for tail in tails]  # An id starts with its time: microseconds, in hexadecimal.
    moments = [datetime(1970, 1, 1, tzinfo=UTC) + timedelta(microseconds=int(time, 16)) for time in times]
    with Server(url, tmp_path) as server:
        assert server.sql("SELECT 'aa' > 'ff'") == [(True,)]
        release_a_model(server)
        for tail, time, moment in zip(tails, times, moments, strict=True):
            made = server.decide("m", {"x": "Z"}, application_id=tail)["id"]
            server.sql(f"UPDATE decisions SET answer = replace(answer, '{made}', 'dec_{time}')")
            server.sql(f"UPDATE decisions SET id = 'dec_{time}', created_at = '{moment}' WHERE id = '{made}'")
            server.sql(f"UPDATE review_queue SET decision_id = 'dec_{time}' WHERE decision_id = '{made}'")
        until = moments[-1].isoformat()
        for path, expected in (("/v1/admin/decisions", tails[2::-1]), ("/v1/review-queue", tails[:3])):
            assert [item["application_id"] for item in server.read(path, until=until)["items"]] == expected
        in_the_locale = server.sql(
            "SELECT table_name FROM information_schema.columns WHERE table_schema = 'public' AND data_type = 'text'"
            " AND column_name IN ('id', 'decision_id', 'position') AND collation_name IS NULL"
        )
    # The ids of these are never compared with a bound, and their order means nothing.
    assert sorted(in_the_locale) == [("blobs",), ("datasets",), ("events",), ("extracts",), ("log_copies",)]


def test_no_store_is_started_in_an_encoding_that_lacks_characters(cluster):
    line = refusal(create(cluster, "new_latin", "ENCODING 'LATIN1' LOCALE 'C'"))
    assert "LATIN1" in line
    assert "ENCODING 'UTF8'" in line


def test_a_store_in_such_an_encoding_still_opens_and_refuses_what_it_cannot_hold(cluster, tmp_path, monkeypatch):
    url = create(cluster, "old_latin", "ENCODING 'LATIN1' LOCALE 'C'")
    monkeypatch.setattr(database_checks, "check_encoding", lambda *_, **__: None)  # As release 0.1.0 had no such check.
    migrate_at(url)
    with Server(url, tmp_path) as server:
        release_a_model(server)
        response = server.post("/v1/models/m/decisions", json={"features": {"x": "A", "name": "Łukasz"}})
        problem(response, 422, "unstorable_text")
        decision = server.decide("m", {"x": "A", "name": "Zoë"})
        assert server.sql("SELECT id FROM decisions") == [(decision["id"],)]
    assert server.log.read_text().count("LATIN1") == 1


def test_a_user_without_rights_is_told_what_to_grant_and_that_is_enough(cluster, tmp_path):
    owner = create(cluster, "guarded")
    user = owner.replace("creditgate@", "clerk@")
    run_sql(owner, "CREATE USER clerk", "REVOKE CREATE ON SCHEMA public FROM PUBLIC")
    assert "GRANT CREATE ON SCHEMA public TO clerk" in refusal(user)
    migrate_at(owner)
    assert "permission denied for table" in refusal(user)
    run_sql(owner, "GRANT SELECT ON ALL TABLES IN SCHEMA public TO clerk")
    run_sql(owner, refusal(user).partition("Run: ")[2])
    with Server(user, tmp_path) as server:
        release_a_model(server)
        server.decide("m", {"x": "A"})
        run_sql(owner, "REVOKE INSERT ON decisions FROM clerk")
        problem(server.post("/v1/models/m/decisions", json={"features": {"x": "A"}}), 503, "store_unavailable")
        wait_for(lambda: server.get("/health/ready").status_code == 503)


def fail_inserts(url, table):
    """Make each insert end with SQLSTATE XX000, and with a message that must stay out of the service's log."""
    run_sql(
        url,
        "CREATE FUNCTION fail() RETURNS trigger LANGUAGE plpgsql"
        " AS $$ BEGIN RAISE internal_error USING MESSAGE = 'an applicant''s income'; END $$",
        f"CREATE TRIGGER fail BEFORE INSERT ON {table} EXECUTE FUNCTION fail()",
    )


def logged_event(server, event):
    """The first line of this event in the server's log, once there is one."""
    lines = wait_for(lambda: [line for line in server.log.read_text().splitlines() if event in line], 30)
    assert "applicant's income" not in server.log.read_text()
    return json.loads(lines[0])


def test_an_internal_error_of_the_database_asks_the_caller_to_try_again(cluster, tmp_path):
    """A parallel query that finds no room for its shared memory can end with this code, and not with disk_full."""
    url = create(cluster, "failing")
    outcomes = {"outcomes": [{"application_id": "A-1", "defaulted": True}]}
    with Server(url, tmp_path) as server:
        release_a_model(server)
        server.decide("m", {"x": "A"}, application_id="A-1")
        fail_inserts(url, "outcomes")
        problem(server.post("/v1/admin/models/m/outcomes", json=outcomes), 503, "store_unavailable")
        assert logged_event(server, "The database is unavailable")["database_code"] == "XX000"
        run_sql(url, "DROP TRIGGER fail ON outcomes")
        assert server.create("/v1/admin/models/m/outcomes", **outcomes)["matched"] == 1


def test_the_log_says_why_a_decision_was_refused(cluster, tmp_path):
    url = create(cluster, "failing_decisions")
    with Server(url, tmp_path) as server:
        release_a_model(server)
        fail_inserts(url, "decisions")
        problem(server.post("/v1/models/m/decisions", json={"features": {"x": "A"}}), 503, "store_unavailable")
        assert logged_event(server, "Decisions cannot be logged")["database_code"] == "XX000"


def test_the_log_says_which_job_lost_the_database_and_why(cluster, tmp_path):
    url = create(cluster, "failing_job")
    with Server(url, tmp_path) as server:
        dataset_id = server.upload(three_groups())
        fail_inserts(url, "versions")
        job = server.submit(
            "/v1/admin/models/m/train", dataset_id=dataset_id, target="defaulted", validation={"folds": 2}
        )
        warning = logged_event(server, "A job lost the database")
    assert (warning["request_id"], warning["database_code"]) == (job["id"], "XX000")


def test_a_search_path_without_a_schema_is_named(cluster):
    assert "search_path" in refusal(create(cluster, "pathless", search_path="absent"))


def test_a_file_that_is_no_sqlite_database_is_named_so(tmp_path):
    (file := tmp_path / "loans.csv").write_text("loan,defaulted\n" * 100)
    assert "not a database" in refusal(f"sqlite:///{file}")
