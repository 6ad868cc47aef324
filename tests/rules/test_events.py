"""The feed has each committed event once, in an order that only grows at its end."""

from concurrent.futures import ThreadPoolExecutor
from itertools import count
from unittest import mock

import pytest

from creditgate.core.errors import Failure
from creditgate.events import feed
from creditgate.events import service as events
from creditgate.jobs.lease import Lease
from tests.support.card import SAFE, decide_all, ids, publish
from tests.support.feed import FEED, happened, whole_feed
from tests.support.in_process import InProcess
from tests.support.race import Race
from tests.support.server import bearer, expect, problem

MONITOR = "/v1/admin/models/cards/monitoring-reports"


def record(service, *numbers):
    with service.store.write() as connection:
        for number in numbers:
            events.record(connection, "decision.reviewed", number=number)


def numbers_in(items):
    return [event["data"]["number"] for event in items]


def test_the_cursor_of_an_empty_page_finds_what_happens_later(bare):
    empty = bare.read(FEED)
    assert (empty["events"], empty["has_more"]) == ([], False)
    record(bare, 1, 2, 3)
    first = bare.read(FEED, after=empty["next"], limit=2)
    second = bare.read(FEED, after=first["next"], limit=2)
    third = bare.read(FEED, after=second["next"])
    assert (numbers_in(first["events"]), first["has_more"]) == ([1, 2], True)
    assert (numbers_in(second["events"]), second["has_more"]) == ([3], False)
    assert (third["events"], third["next"]) == ([], second["next"])
    record(bare, 4)
    assert numbers_in(bare.read(FEED, after=third["next"])["events"]) == [4]


def test_an_event_that_commits_after_a_later_one_is_not_skipped(bare):
    if bare.store.is_sqlite:
        pytest.skip("SQLite's write transactions take turns")
    with bare.store.write() as slow:
        events.record(slow, "decision.reviewed", number=1)
        record(bare, 2)
        before = bare.read(FEED)
    after = bare.read(FEED, after=before["next"])
    assert numbers_in(before["events"]) == [2]
    assert numbers_in(after["events"]) == [1]
    assert numbers_in(whole_feed(bare)) == [2, 1]


def test_readers_beside_writers_all_see_one_order(bare):
    writers, events_each = 3, 25

    def write(writer):
        for number in range(events_each):
            record(bare, writer * events_each + number)

    def follow(writing):
        seen, cursor = [], None
        while True:
            was_written = all(future.done() for future in writing)
            seen += whole_feed(bare, after=cursor)
            cursor = seen[-1]["id"] if seen else None
            if was_written:
                return seen

    with ThreadPoolExecutor(writers + 2) as pool:
        writing = [pool.submit(write, writer) for writer in range(writers)]
        one, other = pool.map(follow, [writing, writing])
    assert ids(one) == ids(other) == ids(whole_feed(bare))
    assert sorted(numbers_in(one)) == list(range(writers * events_each))


def test_two_readers_who_meet_at_any_statement_move_no_event(bare):
    def record_and_place():
        record(bare, 0)
        feed.place_events(bare.store)

    for step in count(1):
        record(bare, step)
        race = Race(bare, step)
        race.run(lambda: feed.place_events(bare.store), record_and_place)
        positions = [position for (position,) in bare.sql("SELECT position FROM events ORDER BY arrival")]
        assert positions == list(range(1, len(positions) + 1))
        if not race.has_overlapped:
            break
    assert step > 3


def test_a_backlog_is_placed_in_order_even_after_an_error_halfway(bare):
    record(bare, *range(2500))
    failing_second_time = mock.patch.object(feed, "last_position", side_effect=[0, RuntimeError("halfway")])
    with failing_second_time, pytest.raises(RuntimeError, match="halfway"):
        feed.place_events(bare.store)
    assert bare.sql("SELECT count(position) FROM events") == [(1000,)]
    assert numbers_in(whole_feed(bare)) == list(range(2500))


def test_a_release_and_its_event_exist_together_or_not_at_all(service):
    with mock.patch.object(events, "record", side_effect=RuntimeError):
        assert service.post("/v1/admin/models/cards/rollback", json={"release": 1}).status_code == 500
    assert len(service.read("/v1/admin/models/cards/releases")["items"]) == 1
    publish(service, "cards")
    service.create("/v1/admin/models/cards/rollback")
    assert happened(service, "release.created") == [
        {"model": "cards", "release": 1, "version": 1, "rollback_of": None},
        {"model": "cards", "release": 2, "version": 2, "rollback_of": None},
        {"model": "cards", "release": 3, "version": 1, "rollback_of": 1},
    ]


def test_each_way_for_a_job_to_end_gives_one_event(database_url):
    with InProcess(database_url, job_attempts=1) as service:
        publish(service, "cards")
        decide_all(service, "cards", {"A-1": SAFE})
        succeeded = service.submit(MONITOR)
        service.work()

        cancelled = service.submit(MONITOR)
        lost_lease = Lease.claim(service.store)
        for _ in range(2):
            expect(service.post(f"/v1/admin/jobs/{cancelled['id']}/cancel"), 200)
        lost_lease.fail(Failure(code="late", detail="Too late"))

        failed = service.submit(MONITOR)
        Lease.claim(service.store).fail(Failure(code="broken", detail="Broken"))

        abandoned = service.submit(MONITOR)
        Lease.claim(service.store)
        service.sql("UPDATE jobs SET lease_until = '2000-01-01 00:00:00' WHERE status = 'running'")
        assert Lease.claim(service.store) is None

        assert [(data["job_id"], data["kind"], data["status"]) for data in happened(service, "job.finished")] == [
            (succeeded["id"], "monitoring", "succeeded"),
            (cancelled["id"], "monitoring", "cancelled"),
            (failed["id"], "monitoring", "failed"),
            (abandoned["id"], "monitoring", "failed"),
        ]
        light = service.read(f"/v1/admin/jobs/{succeeded['id']}")["result"]["light"]
        assert happened(service, "monitoring.reported") == [
            {"model": "cards", "version": 1, "job_id": succeeded["id"], "source": "requested", "light": light}
        ]


@pytest.mark.parametrize(("role", "sees_all"), [("scorer", False), ("reviewer", False), ("auditor", True)])
def test_scorers_and_reviewers_see_only_the_events_of_cases(service, role, sees_all):
    record(service, 1)
    headers = bearer(service.new_key(role)["key"])
    types = [event["type"] for event in expect(service.get(FEED, headers=headers), 200)["events"]]
    assert types == (["release.created", "decision.reviewed"] if sees_all else ["decision.reviewed"])
    asking = service.get(FEED, params={"type": "release.created"}, headers=headers)
    assert asking.status_code == (200 if sees_all else 403)


def test_a_cursor_or_type_that_the_store_does_not_know_is_refused(service):
    assert problem(service.get(FEED, params={"after": "evt_0"}), 422, "invalid_cursor")["field"] == "after"
    problem(service.get(FEED, params={"type": "decision.reveiwed"}), 422, "invalid_request")
