"""When scheduled monitoring runs, what it tests, and what the commands and the metrics say of it."""

import json
import os
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager, suppress
from datetime import datetime, timedelta
from itertools import count
from threading import Barrier

import pytest
import sqlalchemy as sa
from typer.testing import CliRunner

from creditgate.cli import monitoring as monitoring_commands
from creditgate.cli.main import build
from creditgate.core.backup import back_up, restore
from creditgate.core.errors import Failure, InputError
from creditgate.core.paging import PageRequest
from creditgate.core.settings import Settings
from creditgate.core.store import Store
from creditgate.jobs.lease import Lease
from creditgate.monitoring import summaries
from creditgate.schedules.scheduler import queue_due_runs
from creditgate.schedules.service import list_runs
from creditgate.schedules.tables import monitoring_runs
from creditgate_models.monitoring.checks import LIGHTS
from tests.support.card import CARD, DOUBTFUL, SAFE, audited, decide_all, fixed, publish, send_outcomes
from tests.support.in_process import InProcess
from tests.support.postgres import programs
from tests.support.schedules import audit_runs, runs_of, samples, schedule_of, set_schedule
from tests.support.server import expect, new_database, problem

SCHEDULE = "/v1/admin/models/cards/monitoring-schedule"
REPORTS = "/v1/admin/models/cards/monitoring-reports"
DAY = 86_400
DEFAULTS = {
    "enabled": True,
    "every_seconds": DAY,
    "next_run_at": None,
    "horizon_months": None,
    "history_days": None,
    "drift_days": 30,
    "outcome_months": 12,
    "fairness": [],
    "limits": {"psi": [0.1, 0.25], "gini_fall": [0.05, 0.1], "p_value": [0.01, 0.001]},
}


@pytest.fixture(autouse=True)
def one_clock(monkeypatch):
    """PostgreSQL's clock cannot be moved, so here it gives way to the test's. tests/faults uses the real one."""
    real_moment = Store.moment

    def moment(store, seconds_ahead=0):
        as_sqlite = object.__new__(Store)
        as_sqlite.is_sqlite = True
        return real_moment(as_sqlite, seconds_ahead)

    monkeypatch.setattr(Store, "moment", moment)


@pytest.fixture
def command(service, monkeypatch):
    """Run a command on the service's store. A job that it starts runs in this process."""
    monkeypatch.setenv("CREDITGATE_DATABASE_URL", service.database_url)
    monkeypatch.setattr(monitoring_commands, "run_job", lambda *_: service.work())
    return lambda *words: CliRunner().invoke(build(words[0]), list(map(str, words)))


def after(service, **duration):
    """Let time pass, and then let a worker look at the schedules."""
    service.clock.advance(**duration)
    queue_due_runs(service.store)


def queue_run(service):
    """Make a run due, and queue it."""
    set_schedule(service, "cards", next_run_at=service.clock.advance(minutes=1))
    after(service)
    return runs_of(service, "cards")[-1]


def complete_run(service):
    queue_run(service)
    service.work()
    return runs_of(service, "cards")[-1]


def fail_run(service):
    queue_run(service)
    Lease.claim(service.store).fail(Failure(code="out_of_memory", detail="It needed more."))


def book_bad_loans(service):
    """Half of 200 loans default, where the PD is under 4%. Another 50 applications are flagged."""
    applications = {f"safe-{at}": SAFE for at in range(200)} | {f"doubtful-{at}": DOUBTFUL for at in range(50)}
    decide_all(service, "cards", applications)
    send_outcomes(service, "cards", {f"safe-{at}": at % 2 == 0 for at in range(200)})


def due_times(service):
    return [(run["due_at"], run["missed"]) for run in runs_of(service, "cards")]


def next_time(service):
    return schedule_of(service, "cards")["next_run_at"]


def test_a_live_model_is_monitored_daily_from_when_a_worker_sees_it(service):
    service.create("/v1/admin/models/shelved/versions", points_table=CARD)
    assert schedule_of(service, "cards") == DEFAULTS
    after(service, hours=2)
    assert schedule_of(service, "cards") == DEFAULTS | {"next_run_at": "2025-01-02T02:00:00Z"}
    after(service, seconds=DAY - 1)
    assert due_times(service) == []
    after(service, seconds=1)
    service.work()
    after(service, days=1, minutes=5)  # A late look does not move the later times.
    assert due_times(service) == [("2025-01-02T02:00:00Z", 0), ("2025-01-03T02:00:00Z", 0)]
    assert next_time(service) == "2025-01-04T02:00:00Z"
    assert (schedule_of(service, "shelved"), runs_of(service, "shelved")) == (DEFAULTS, [])


def test_a_schedule_that_is_set_early_waits_for_the_first_release(bare):
    bare.create("/v1/admin/models/cards/versions", points_table=CARD)
    assert set_schedule(bare, "cards", every_seconds=3600)["next_run_at"] is None
    after(bare, days=3)
    publish(bare, "cards")
    after(bare)
    assert (due_times(bare), next_time(bare)) == ([], "2025-01-04T01:00:00Z")


def test_a_run_is_an_ordinary_job_on_the_live_version_with_the_schedules_settings(service):
    publish(service, "cards")
    book_bad_loans(service)
    limits = DEFAULTS["limits"] | {"psi": [0.2, 0.3]}
    settings = {"drift_days": 7, "outcome_months": None, "fairness": ["job"], "limits": limits}
    set_schedule(service, "cards", every_seconds=5, **settings)
    after(service, seconds=5)
    (queued,) = runs_of(service, "cards")
    assert (queued["status"], queued["version"], queued["light"], queued["figures"]) == ("queued", 2, None, None)
    service.work()

    (run,) = audit_runs(service, "cards", every_seconds=5)
    job = service.read(f"/v1/admin/jobs/{run['job_id']}")
    result = service.read(f"{REPORTS}/{run['job_id']}")
    requested = service.run(REPORTS, until=job["created_at"], **settings)
    assert result | {"report": None} == requested | {"report": None}
    assert service.get(result["report"]).status_code == 200
    assert (run["status"], run["light"], run["error"]) == ("succeeded", "red", None)
    counted = {"decisions": 250, "flag_rate": pytest.approx(0.2), "outcomes": 200, "default_rate": 0.5, "gini": 0}
    assert run["figures"] == counted | {"score_psi": result["psi"]["score"]}


def test_a_run_with_history_days_reads_no_older_decision(service):
    decide_all(service, "cards", {"old": SAFE})
    service.clock.advance(days=10)
    decide_all(service, "cards", {"recent": SAFE, "other": SAFE})
    set_schedule(service, "cards", history_days=7, next_run_at=service.clock.advance(days=1))
    queue_due_runs(service.store)
    service.work()
    assert [run["figures"]["decisions"] for run in runs_of(service, "cards")] == [2]


def test_runs_do_not_pile_up_and_missed_times_become_one_run(service):
    set_schedule(service, "cards", every_seconds=3600)
    after(service, hours=3, minutes=30)  # No worker was running.
    for _ in range(4):
        after(service, hours=1)  # The run waits in the queue.
    lease = Lease.claim(service.store)
    after(service, hours=1)
    assert due_times(service) == [("2025-01-01T03:00:00Z", 2)]
    lease.give_back()
    service.work()
    after(service)
    assert due_times(service) == [("2025-01-01T03:00:00Z", 2), ("2025-01-01T08:00:00Z", 4)]
    assert next_time(service) == "2025-01-01T09:00:00Z"


def test_a_full_queue_takes_a_run_and_later_jobs_wait_behind_it(database_url):
    with InProcess(database_url, max_queued_jobs=2) as service:
        publish(service, "cards")
        earlier = [service.submit(REPORTS)["id"] for _ in range(2)]
        problem(service.post(REPORTS, json={}), 429, "queue_full")
        run = queue_run(service)
        claimed = [Lease.claim(service.store).job_id for _ in range(2)]
        later = service.submit(REPORTS)["id"]
        claimed += [Lease.claim(service.store).job_id for _ in range(2)]
    assert claimed == [*earlier, run["job_id"], later]


def test_a_time_in_the_past_is_due_at_once_and_never_twice(service):
    service.clock.advance(hours=10)
    as_configured = {"next_run_at": "1990-06-01T04:00:00+02:00"}
    assert set_schedule(service, "cards", **as_configured)["next_run_at"] == "2025-01-01T02:00:00Z"
    after(service)
    service.work()
    assert set_schedule(service, "cards", **as_configured)["next_run_at"] == "2025-01-02T02:00:00Z"
    after(service)
    assert due_times(service) == [("2025-01-01T02:00:00Z", 0)]


def test_a_clock_that_is_set_back_repeats_no_run(service):
    set_schedule(service, "cards", every_seconds=3600)
    after(service, hours=1)
    service.work()
    after(service, minutes=-30)
    set_schedule(service, "cards", every_seconds=900)
    for _ in range(3):
        after(service, minutes=15)
        service.work()
    assert [time[11:16] for time, _ in due_times(service)] == ["01:00", "00:45", "01:15"]


def test_the_due_times_outlast_other_changes_and_a_pause(service):
    set_schedule(service, "cards", next_run_at="2025-01-01T02:00:00")
    assert set_schedule(service, "cards", drift_days=7)["next_run_at"] == "2025-01-01T02:00:00Z"
    paused = set_schedule(service, "cards", **schedule_of(service, "cards") | {"enabled": False})
    assert paused == DEFAULTS | {"enabled": False, "drift_days": 7}
    after(service, days=5, hours=5)
    assert set_schedule(service, "cards", **paused | {"enabled": True})["next_run_at"] == "2025-01-07T02:00:00Z"
    after(service)
    assert due_times(service) == []
    assert set_schedule(service, "cards", every_seconds=60)["next_run_at"] == "2025-01-06T05:01:00Z"


def test_a_change_does_not_lose_a_run_that_is_due(service):
    set_schedule(service, "cards", every_seconds=3600)
    service.clock.advance(minutes=90)
    set_schedule(service, "cards", every_seconds=3600, drift_days=7)
    after(service)
    assert due_times(service) == [("2025-01-01T01:00:00Z", 0)]


def test_sending_a_schedule_again_while_no_worker_runs_hides_no_due_time(service):
    as_configured = {"every_seconds": 3600, "next_run_at": "2025-01-01T00:00:00Z"}
    set_schedule(service, "cards", **as_configured)
    after(service)
    service.work()
    service.clock.advance(hours=8)
    for fields in (schedule_of(service, "cards"), as_configured):
        set_schedule(service, "cards", **fields)
        assert samples(service, "overdue_seconds") == {("cards",): pytest.approx(7 * 3600, abs=1)}
    after(service)
    assert due_times(service) == [("2025-01-01T00:00:00Z", 0), ("2025-01-01T08:00:00Z", 7)]


def test_a_change_is_in_the_audit_trail(service):
    first = set_schedule(service, "cards", horizon_months=12)
    second = set_schedule(service, "cards", enabled=False)
    assert audited(service, "monitoring_schedule.set") == [
        ("env:admin", "cards", {"before": DEFAULTS, "after": first}),
        ("env:admin", "cards", {"before": first, "after": second}),
    ]


@pytest.mark.parametrize(
    "fields",
    [
        {"every_seconds": 0},
        {"every_seconds": True},
        {"every_seconds": 366 * DAY + 1},
        {"next_run_at": "9999-01-01T00:00:00"},
        {"drift_days": 0},
        {"fairness": ["a"] * 11},
        {"fairness": ["a" * 201]},
        {"limits": {"psi": [0.3, 0.1]}},
        {"version": 1},
    ],
    ids=lambda fields: str(fields)[:40],
)
def test_a_bad_schedule_is_refused_and_changes_nothing(service, fields):
    refusal = expect(service.put(SCHEDULE, json=fields), 422)
    assert refusal["field"].startswith(*fields)
    assert (schedule_of(service, "cards"), audited(service, "monitoring_schedule.set")) == (DEFAULTS, [])


@pytest.mark.parametrize(("start", "every_seconds"), [("1900-01-01T00:00:00", 1), ("9000-12-31T23:59:59Z", 366 * DAY)])
def test_the_furthest_times_are_taken(service, start, every_seconds):
    stored = set_schedule(service, "cards", next_run_at=start, every_seconds=every_seconds)
    assert set_schedule(service, "cards", **stored) == stored
    after(service)
    assert due_times(service) == ([("2025-01-01T00:00:00Z", 0)] if every_seconds == 1 else [])


def test_a_late_first_run_counts_no_times_from_before_the_schedule_was_set(service):
    set_schedule(service, "cards", next_run_at="1900-01-01T00:00:00", every_seconds=1)
    after(service, seconds=3)
    assert due_times(service) == [("2025-01-01T00:00:03Z", 3)]


def test_an_unknown_model_has_no_schedule(bare):
    problem(bare.get(SCHEDULE), 404, "model_not_found")
    problem(bare.put(SCHEDULE, json={}), 404, "model_not_found")
    problem(bare.get("/v1/admin/models/cards/monitoring-runs"), 404, "model_not_found")


def test_runs_are_paged_newest_first_and_by_model(service):
    publish(service, "other")
    set_schedule(service, "other", every_seconds=60)
    for _ in range(3):
        complete_run(service)
    first = service.read("/v1/admin/models/cards/monitoring-runs", limit=2)
    second = service.read("/v1/admin/models/cards/monitoring-runs", limit=2, cursor=first["next_cursor"])
    assert [[run["run"] for run in page["items"]] for page in (first, second)] == [[3, 2], [1]]
    assert second["next_cursor"] is None


def test_workers_that_look_at_the_same_moment_queue_one_run(service, caplog):
    workers = 6
    together = Barrier(workers)

    def look(_):
        together.wait()
        queue_due_runs(service.store)

    with ThreadPoolExecutor(workers) as pool:
        for _ in range(6):  # At the first look there is no schedule yet.
            list(pool.map(look, range(workers)))
            service.work()
            service.clock.advance(days=1)
    assert [run["missed"] for run in audit_runs(service, "cards", DAY)] == [0] * 5
    assert "could not be queued" not in caplog.text  # They took turns, and none ran into the unique index.


def test_the_database_refuses_a_second_run_for_a_due_time(service):
    queue_run(service)
    with service.store.read() as connection:
        row = connection.execute(sa.select(monitoring_runs)).one()
    with pytest.raises(sa.exc.IntegrityError), service.store.write() as connection:
        connection.execute(monitoring_runs.insert().values(row._asdict() | {"run": 2}))


@contextmanager
def failing_statement(store, number, error):
    """Make one statement or commit fail. Yields a list that is empty unless it did."""
    numbers = count(1)
    failures = []

    def fail_if_due(*_):
        if next(numbers) == number:
            failures.append(number)
            raise error

    events = ("before_cursor_execute", "commit")
    with closing(Store(store.settings)) as faulty, suppress(sa.exc.OperationalError):
        for event in events:
            sa.event.listen(faulty.engine, event, fail_if_due)
        yield faulty, failures


@pytest.mark.parametrize("error", [sa.exc.OperationalError(None, None, ConnectionResetError()), RuntimeError()])
def test_an_error_at_any_statement_of_queueing_leaves_no_half_and_loses_no_run(service, error):
    set_schedule(service, "cards", every_seconds=60)
    for statement in count(2):  # The first only looks.
        service.clock.advance(minutes=1)
        due_before = next_time(service)
        with failing_statement(service.store, statement, error) as (faulty, failures):
            queue_due_runs(faulty)
        if not failures:
            break
        assert (len(audit_runs(service, "cards", 60)), next_time(service)) == (statement - 2, due_before)
        after(service)
        service.work()
    assert statement > 8, "too few statements were tried"
    assert [run["missed"] for run in audit_runs(service, "cards", 60)] == [0] * (statement - 1)


def test_a_model_that_cannot_be_scheduled_does_not_hold_up_the_others(service, caplog):
    publish(service, "broken")
    after(service)
    service.sql("""UPDATE monitoring_schedules SET settings = '{"drift_days": -1}' WHERE model = 'broken'""")
    after(service, days=1, hours=1)
    service.work()
    assert (len(runs_of(service, "cards")), runs_of(service, "broken")) == (1, [])
    assert "could not be queued" in caplog.text
    assert samples(service, "overdue_seconds") == {("broken",): pytest.approx(3600, abs=1), ("cards",): 0}


def test_a_result_and_its_lights_are_stored_together_or_not_at_all(service, monkeypatch):
    book_bad_loans(service)
    queue_run(service)
    real_publish = Lease.publish

    @contextmanager
    def publish_and_fail(lease):
        with real_publish(lease) as opened:
            yield opened
            raise RuntimeError

    monkeypatch.setattr(Lease, "publish", publish_and_fail)
    with pytest.raises(RuntimeError):
        service.work()
    assert (runs_of(service, "cards")[0]["light"], samples(service, "light")) == (None, {})


def test_a_restored_backup_finishes_its_open_run_and_goes_on(service, tmp_path, monkeypatch):
    if not service.store.is_sqlite:
        monkeypatch.setenv("PATH", str(programs()), prepend=os.pathsep)
    set_schedule(service, "cards", every_seconds=3600)
    after(service, hours=1)
    lease = Lease.claim(service.store)
    back_up(service.store, tmp_path / "backup")
    (tmp_path / "restored").mkdir()
    with new_database(tmp_path / "restored") as url, closing(Store(Settings(database_url=url))) as restored:
        restore(restored, tmp_path / "backup")
        monkeypatch.setattr(service, "store", restored)
        after(service, hours=5)
        service.work()
        after(service)
        later, earlier = list_runs(restored, "cards", PageRequest()).items
    assert (earlier.job_id, earlier.status) == (lease.job_id, "succeeded")
    assert (later.due_at - earlier.due_at, later.missed) == (timedelta(hours=5), 4)


def test_the_metrics_give_each_light_of_the_latest_run(service):
    assert complete_run(service)["light"] is None  # There are no decisions.
    assert samples(service, "light") == samples(service, "check_light") == {}
    assert samples(service, "last_success_timestamp_seconds").keys() == {("cards", "scheduled")}

    book_bad_loans(service)
    job = service.read(f"/v1/admin/jobs/{complete_run(service)['job_id']}")
    assert samples(service, "light") == {("cards", "scheduled", "1"): 2}
    assert samples(service, "check_light") == {
        (
            check["kind"],
            "cards",
            "scheduled",
            check["subject"] if check["kind"] == "feature_psi" else "",
            "1",
        ): LIGHTS.index(check["light"])
        for check in job["result"]["checks"]
    }
    finished_at = datetime.fromisoformat(job["finished_at"]).timestamp()
    assert samples(service, "last_success_timestamp_seconds") == {
        ("cards", "scheduled"): pytest.approx(finished_at, abs=1)
    }

    send_outcomes(service, "cards", {f"safe-{at}": at < 7 for at in range(200)})  # As many as the PD expects.
    complete_run(service)
    assert samples(service, "check_light")["level", "cards", "scheduled", "", "1"] == 0


def test_bands_of_pd_that_move_start_no_new_series(service):
    book_bad_loans(service)
    complete_run(service)
    first_lights = samples(service, "check_light")
    decide_all(service, "cards", {f"other-{at}": SAFE | {"ltv": 0.9} for at in range(200)})
    send_outcomes(service, "cards", {f"other-{at}": at < 5 for at in range(200)})
    result = service.read(f"{REPORTS}/{complete_run(service)['job_id']}")
    assert sorted(check["light"] for check in result["checks"] if check["kind"] == "grade") == ["green", "red"]
    assert samples(service, "check_light").keys() == first_lights.keys()
    assert samples(service, "check_light")["grade", "cards", "scheduled", "", "1"] == 2


def test_each_grade_of_a_rating_scale_has_a_series(service):
    grades = [{"name": name, "obligors": 100, "defaults": defaults} for name, defaults in (("A", 1), ("B", 50))]
    publish(service, "cards", rating_scale_id=service.create("/v1/admin/rating-scales", grades=grades)["id"])
    book_bad_loans(service)
    complete_run(service)
    assert samples(service, "check_light")["grade", "cards", "scheduled", "A", "2"] == 2


def test_any_name_stays_a_label_and_namesakes_give_their_worst_light(service):
    complete_run(service)
    name = 'a "b"\\\n{é} 1'
    lights = json.dumps([["grade", name, light] for light in ("green", "red", "amber")])
    service.sql(f"UPDATE monitoring_summaries SET check_lights = '{lights}'")
    assert samples(service, "check_light") == {("grade", "cards", "scheduled", name, "1"): 2}


def test_a_requested_report_has_lights_of_its_own_if_it_describes_the_present(service):
    decide_all(service, "cards", {"early": SAFE})
    publish(service, "cards")
    before_the_loans = service.clock.advance(hours=1)
    book_bad_loans(service)
    service.run(REPORTS, until="2030-01-01T00:00:00")
    assert samples(service, "light") == {("cards", "requested", "2"): 2}
    latest = summaries.latest_summaries(service.store)
    service.run(REPORTS, until=before_the_loans, version=2)
    service.run(REPORTS, version=1)
    assert summaries.latest_summaries(service.store) == latest

    complete_run(service)
    service.run(REPORTS, since=service.clock.advance(hours=1))  # It has nothing to check.
    assert samples(service, "light") == {("cards", "scheduled", "2"): 2}


def test_a_new_version_does_not_show_the_old_ones_lights(service):
    book_bad_loans(service)
    complete_run(service)
    service.run(REPORTS)
    service.release("cards", 1, review_threshold=fixed(0.3))  # A new policy for the same version.
    assert samples(service, "light") == {("cards", "scheduled", "1"): 2, ("cards", "requested", "1"): 2}
    queue_run(service)
    publish(service, "cards")
    service.work()  # This run was queued for the old version.
    assert samples(service, "light") == samples(service, "check_light") == {}
    run = complete_run(service)
    assert (run["version"], run["light"], samples(service, "light")) == (2, None, {})


def test_a_failed_run_shows_and_keeps_the_last_lights_until_one_succeeds(service):
    book_bad_loans(service)
    complete_run(service)
    last_success = samples(service, "last_success_timestamp_seconds")
    assert samples(service, "last_run_failed") == {("cards",): 0}
    fail_run(service)
    expect(service.post(f"/v1/admin/jobs/{queue_run(service)['job_id']}/cancel"), 200)
    queue_run(service)
    assert samples(service, "last_run_failed") == {("cards",): 1}
    assert samples(service, "light") == {("cards", "scheduled", "1"): 2}
    assert samples(service, "last_success_timestamp_seconds") == last_success
    service.work()
    assert samples(service, "last_run_failed") == {("cards",): 0}
    runs = runs_of(service, "cards")
    assert [run["status"] for run in runs] == ["succeeded", "failed", "cancelled", "succeeded"]
    assert runs[1]["error"]["code"] == "out_of_memory"


def test_a_run_is_overdue_from_its_due_time_until_it_ends(service):
    def overdue():
        return round(samples(service, "overdue_seconds")["cards",])

    assert overdue() == 0
    service.clock.advance(days=1, seconds=100)  # No worker has ever seen the model.
    assert overdue() == 100
    after(service)
    assert overdue() == 0
    service.clock.advance(days=1, seconds=200)
    assert overdue() == 200
    after(service, seconds=100)
    assert overdue() == 300
    service.work()
    assert overdue() == 0


def test_a_disabled_schedule_has_no_metrics_to_go_stale(service):
    book_bad_loans(service)
    complete_run(service)
    service.run(REPORTS)
    fail_run(service)
    set_schedule(service, "cards", enabled=False)
    assert samples(service, "light") == {("cards", "requested", "1"): 2}
    assert samples(service, "last_run_failed") == samples(service, "overdue_seconds") == {}


def test_the_command_changes_only_what_it_is_given(service, command, tmp_path):
    limits = DEFAULTS["limits"] | {"psi": [0.2, 0.3]}
    set_schedule(service, "cards", fairness=["job"], limits=limits, horizon_months=6)
    (tmp_path / "change.json").write_text('{"horizon_months": null, "limits": {"gini_fall": [0.1, 0.2]}}')
    flags = ["--every-seconds", 7200, "--next-run-at", "2025-01-01T03:00+01:00", "--settings", tmp_path / "change.json"]
    printed = " ".join(command("schedule", "set", "cards", *flags).output.split())
    assert "Interval 2 hours Next run 2025-01-01T02:00:00Z" in printed
    expected = {"every_seconds": 7200, "next_run_at": "2025-01-01T02:00:00Z", "fairness": ["job"]}
    expected["limits"] = limits | {"gini_fall": [0.1, 0.2]}
    assert json.loads(command("schedule", "show", "cards", "--json").output) == DEFAULTS | expected
    assert "disabled" in command("schedule", "set", "cards", "--disabled").output
    assert audited(service, "monitoring_schedule.set")[-1][0].startswith("cli:")
    for mistake in ([], ["--next-run-at", "0200"]):
        assert isinstance(command("schedule", "set", "cards", *mistake).exception, InputError)


def test_the_command_lists_runs_with_what_went_wrong(service, command):
    assert "no scheduled run" in command("schedule", "runs", "cards").output
    book_bad_loans(service)
    command("schedule", "set", "cards", "--next-run-at", "now")
    after(service)
    service.work()
    after(service, days=3)
    Lease.claim(service.store).fail(Failure(code="out_of_memory", detail="It needed more."))
    printed = " ".join(command("schedule", "runs", "cards").output.split())
    assert "2025-01-04T00:00:00Z failed 1 2025-01-01T00:00:00Z red 1 n/a 0.000 50.00%" in printed
    assert "2 earlier times" in printed
    assert "failed as out_of_memory. It needed more." in printed
    listed = json.loads(command("schedule", "runs", "cards", "--limit", 1, "--json").output)
    assert listed["items"] == runs_of(service, "cards")[1:]


@pytest.mark.parametrize(
    ("p_value_limits", "light", "statuses"),
    [([0, 0], "green", [0, 0, 0]), ([0.01, 0], "amber", [0, 0, 3]), ([0.01, 0.001], "red", [0, 3, 3])],
)
def test_monitor_fails_on_a_light_after_it_has_written_its_report(
    service, command, tmp_path, p_value_limits, light, statuses
):
    book_bad_loans(service)
    settings = tmp_path / "limits.json"
    settings.write_text(json.dumps({"limits": {"p_value": p_value_limits, "psi": [100, 100]}}))
    for flags, status in zip([[], ["--fail-on", "red"], ["--fail-on", "amber"]], statuses, strict=True):
        page = ["-o", tmp_path / "report.html"] if flags[1:] == ["red"] and status else []
        done = command("monitor", "cards", "--settings", settings, "--json", *flags, *page)
        assert (done.exit_code, json.loads(done.stdout)["light"]) == (status, light)
    assert (tmp_path / "report.html").exists() == (light == "red")


def test_monitor_does_not_fail_with_nothing_to_check(command):
    done = command("monitor", "cards", "--fail-on", "amber")
    assert (done.exit_code, "nothing to check" in done.stderr) == (0, True)
