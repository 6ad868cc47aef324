"""Each event reaches each endpoint that takes it, signed, at least once."""

import re
import threading
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime
from unittest import mock

import pytest
import sqlalchemy as sa
from standardwebhooks import WebhookVerificationError
from typer.testing import CliRunner

from creditgate.audit import service as audit
from creditgate.cli.main import build
from creditgate.events import service as events
from creditgate.webhooks import attempts, deliveries, outbox
from creditgate.webhooks.dispatcher import background_webhooks
from creditgate.webhooks.hosts import AllowedHosts
from creditgate.webhooks.sender import Reply
from tests.support.card import DOUBTFUL, audited, everything_stored, publish, review
from tests.support.feed import whole_feed
from tests.support.in_process import InProcess
from tests.support.receiver import DELIVERIES, WEBHOOKS, Receiver, answering, hanging_up
from tests.support.server import bearer, expect, problem, wait_for
from tests.support.webhooks import (
    attempts_of,
    change,
    deliveries_of,
    dispatch,
    pass_time,
    path_of,
    record,
    results_of,
)

HOUR = 3600
DAY = 24 * HOUR
RETRY_SECONDS = 600  # So long that no retry falls due while a test runs.


@pytest.fixture
def receiver():
    with Receiver() as started:
        yield started


@pytest.fixture
def service(database_url):
    settings = {"webhook_hosts": "127.0.0.1", "webhook_retry_seconds": RETRY_SECONDS, "webhook_attempts": 3}
    with InProcess(database_url, **settings) as started:
        started.clock.moment = datetime.now().astimezone()  # Receivers refuse an old timestamp.
        yield started


@pytest.fixture
def webhook(service, receiver):
    return service.create(WEBHOOKS, url=receiver.url)


def seconds_until(service, moment):
    with service.store.read() as connection:
        return (datetime.fromisoformat(moment) - service.store.present(connection)).total_seconds()


def fail_for_good(service):
    for _ in range(3):
        dispatch(service)
        pass_time(service, DAY)


def test_a_verdict_arrives_as_the_feed_has_it_signed_and_with_no_data_of_the_applicant(service, receiver):
    publish(service, "cards")
    webhook = service.create(WEBHOOKS, url=receiver.url)
    decision = service.decide("cards", DOUBTFUL | {"name": "PRIVATE"}, application_id="PRIVATE")
    review(service, decision, "accept", note="PRIVATE")
    dispatch(service)
    dispatch(service)

    (message,) = receiver.messages
    (event,) = whole_feed(service, type="decision.reviewed")
    assert message.verified(webhook["secret"]) == event | {"timestamp": event["created_at"]}
    assert (message.headers["webhook-id"], message.headers["content-type"]) == (event["id"], "application/json")
    assert event["data"]["decision_id"] == decision["id"]
    assert "PRIVATE" not in str(message)
    (delivery,) = deliveries_of(service, webhook)
    assert (delivery["status"], delivery["next_attempt_at"]) == ("delivered", None)
    assert delivery["body"].encode() == message.body
    assert results_of(service, webhook) == [("delivered", 204)]


def test_an_endpoint_gets_its_types_from_its_cursor_on_and_in_order(service):
    record(service, 1, 2)
    with Receiver() as new, Receiver() as everything, Receiver() as later, Receiver() as jobs:
        service.create(WEBHOOKS, url=new.url)
        service.create(WEBHOOKS, url=everything.url, after="start")
        service.create(WEBHOOKS, url=later.url, after=whole_feed(service)[0]["id"])
        service.create(WEBHOOKS, url=jobs.url, types=["job.finished"], after="start")
        record(service, 3, event_type="job.finished")
        record(service, 4)
        with mock.patch.object(outbox, "_ROWS_AT_A_TIME", 2):
            dispatch(service)
            dispatch(service)
    assert [one.numbers for one in (new, everything, later, jobs)] == [[3, 4], [1, 2, 3, 4], [2, 3, 4], [3]]
    problem(service.post(WEBHOOKS, json={"url": new.url, "after": "evt_0"}), 422, "invalid_cursor")


def test_an_event_that_commits_late_is_still_delivered(service, receiver, webhook):
    if service.store.is_sqlite:
        pytest.skip("SQLite's write transactions take turns")
    with service.store.write() as slow:
        events.record(slow, "decision.reviewed", number=1)
        record(service, 2)
        dispatch(service)
    dispatch(service)
    assert receiver.numbers == [2, 1]


def test_an_error_halfway_through_queueing_loses_and_doubles_nothing(service, receiver, webhook):
    record(service, 1, 2)
    with mock.patch.object(outbox, "update_endpoint", side_effect=RuntimeError), pytest.raises(RuntimeError):
        dispatch(service)
    assert deliveries_of(service, webhook) == []
    dispatch(service)
    assert receiver.numbers == [1, 2]


def test_processes_side_by_side_send_each_event_once(service, receiver, webhook):
    record(service, *range(12))
    with ThreadPoolExecutor(3) as pool:
        list(pool.map(lambda _: dispatch(service), range(3)))
    dispatch(service)
    assert receiver.numbers == list(range(12))


def test_retries_wait_twice_as_long_each_time_and_then_end(service, receiver, webhook):
    receiver.answer = answering(500)
    record(service, 1)
    for count, wait in enumerate([RETRY_SECONDS, 2 * RETRY_SECONDS], start=1):
        dispatch(service)
        dispatch(service)
        assert len(receiver.messages) == count
        (delivery,) = deliveries_of(service, webhook)
        assert 0.9 * wait < seconds_until(service, delivery["next_attempt_at"]) <= 1.2 * wait
        pass_time(service, 1.2 * wait)
    fail_for_good(service)
    (delivery,) = deliveries_of(service, webhook, status="failed")
    assert (delivery["attempts"], delivery["last_result"], delivery["last_status_code"]) == (3, "http_error", 500)
    assert results_of(service, webhook) == [("http_error", 500)] * 3
    assert len({(message.headers["webhook-id"], message.body) for message in receiver.messages}) == 1
    assert (
        len({message.headers["webhook-timestamp"] for message in receiver.messages}) > 1 or not service.store.is_sqlite
    )


def test_a_message_that_is_refused_does_not_hold_up_the_next(service, receiver, webhook):
    receiver.answer = lambda handler: answering(400 if handler.message.event["data"]["number"] == 1 else 200)(handler)
    record(service, 1, 2)
    dispatch(service)
    assert [delivery["status"] for delivery in deliveries_of(service, webhook)] == ["pending", "delivered"]


@pytest.mark.parametrize(
    ("answer", "pause"),
    [
        (hanging_up, 60),
        (answering(503), 60),
        (answering(429, retry_after="900"), 900),
        (answering(503, retry_after="9" * 400), HOUR),
        (answering(503, retry_after="Fri, 01 Jan 2100 00:00:00 GMT"), HOUR),
        (answering(503, retry_after="soon"), 60),
    ],
)
def test_a_receiver_that_is_down_or_busy_is_left_alone_for_a_while(service, receiver, webhook, answer, pause):
    receiver.answer = answer
    record(service, 1, 2, 3)
    dispatch(service)
    assert receiver.numbers == [1]
    assert 0.5 * pause < seconds_until(service, service.read(path_of(webhook))["paused_until"]) <= 1.2 * pause
    receiver.answer = answering(200)
    pass_time(service, 2 * HOUR)
    dispatch(service)
    assert receiver.numbers == [1, 2, 3, 1]
    assert service.read(path_of(webhook))["paused_until"] is None


def test_a_receiver_that_hangs_does_not_hold_up_another(service, receiver, webhook):
    answer_now = threading.Event()
    with (
        Receiver() as hung,
        background_webhooks(service.store.settings.model_copy(update={"webhook_timeout_seconds": 300})),
    ):
        try:
            hung.answer = lambda _: answer_now.wait()
            hung_webhook = service.create(WEBHOOKS, url=hung.url)
            record(service, 1)
            wait_for(lambda: hung.messages)
            record(service, 2)
            wait_for(lambda: receiver.numbers == [1, 2])
            first = deliveries_of(service, hung_webhook)[0]
            assert [attempt["result"] for attempt in attempts_of(service, first)] == ["sending"]
        finally:
            answer_now.set()


def test_the_lease_of_a_dead_process_runs_out_and_its_late_result_undoes_nothing(service, receiver, webhook):
    record(service, 1)
    outbox.queue_new_events(service.store)
    lost = attempts.begin(service.store, webhook["id"], AllowedHosts(service.store.settings))
    dispatch(service)
    assert receiver.messages == []
    pass_time(service, 60)
    dispatch(service)
    assert results_of(service, webhook) == [("interrupted", None), ("delivered", 204)]

    attempts.finish(service.store, lost, Reply("http_error", 60, 410))
    assert results_of(service, webhook) == [("http_error", 410), ("delivered", 204)]
    assert deliveries_of(service, webhook)[0]["last_result"] == "delivered"
    assert service.read(path_of(webhook))["enabled"]


def test_410_disables_an_endpoint_and_enabling_it_sends_what_it_missed(service, receiver, webhook):
    receiver.answer = answering(410)
    record(service, 1, 2)
    dispatch(service)
    record(service, 3)
    pass_time(service, HOUR)
    dispatch(service)
    assert receiver.numbers == [1]
    assert service.read(path_of(webhook))["disabled_by"] == "system:webhooks"
    problem(service.post(f"{path_of(webhook)}/tests"), 409, "webhook_disabled")
    problem(service.post(f"{path_of(webhook)}/redeliveries"), 409, "webhook_disabled")

    receiver.answer = answering(200)
    assert change(service, webhook, enabled=True)["disabled_by"] is None
    dispatch(service)
    assert sorted(receiver.numbers) == [1, 1, 2, 3]
    assert audited(service, "webhook.changed") == [
        ("system:webhooks", webhook["id"], {"enabled": False, "status_code": 410}),
        ("env:admin", webhook["id"], {"enabled": True}),
    ]


def test_a_new_url_gets_the_pending_deliveries_whatever_the_old_one_answers_meanwhile(service, receiver, webhook):
    with Receiver() as moved:

        def answer(handler):
            change(service, webhook, url=moved.url)
            answering(410)(handler)

        receiver.answer = answer
        record(service, 1, 2)
        dispatch(service)
    assert (receiver.numbers, moved.numbers) == ([1], [2])


def test_redelivery_sends_what_has_failed_or_waits_and_nothing_that_arrived(service, receiver, webhook):
    record(service, 1)
    dispatch(service)
    receiver.answer = answering(500)
    record(service, 2, 3)
    fail_for_good(service)
    record(service, 4)
    dispatch(service)
    arrived, *_, waiting = deliveries_of(service, webhook)
    receiver.answer = answering(200)

    def redelivered(path, **body):
        receiver.messages.clear()
        answer = expect(service.post(f"{path}/redeliveries", json=body or None), 200)
        dispatch(service)
        return answer, receiver.numbers

    assert redelivered(path_of(webhook), since=waiting["created_at"]) == ({"queued": 1, "has_more": False}, [4])
    with mock.patch.object(deliveries, "_MAX_REDELIVERIES", 1):
        assert redelivered(path_of(webhook)) == ({"queued": 1, "has_more": True}, [2])
        assert redelivered(path_of(webhook)) == ({"queued": 1, "has_more": False}, [3])
    again, numbers = redelivered(f"{DELIVERIES}/{arrived['id']}")
    assert (again["status"], again["delivered_at"], numbers) == ("pending", None, [1])
    assert [delivery["attempts"] for delivery in deliveries_of(service, webhook, status="delivered")] == [2, 4, 4, 2]
    assert deliveries_of(service, webhook, event_id=arrived["event_id"]) == [
        service.read(f"{DELIVERIES}/{again['id']}")
    ]
    assert len(audited(service, "webhook.redelivered")) == 4


def test_after_a_rotation_the_old_secret_signs_too_until_its_time_is_up(service, receiver, webhook):
    def signs(*secrets):
        service.create(f"{path_of(webhook)}/tests")
        dispatch(service)
        message = receiver.messages[-1]
        assert len(message.headers["webhook-signature"].split()) == len(secrets)
        return all(message.verified(secret)["type"] == "webhook.test" for secret in secrets)

    first = webhook["secret"]
    second = service.create(f"{path_of(webhook)}/secrets", overlap_seconds=120)["secret"]
    assert signs(first, second)
    pass_time(service, 120)
    assert signs(second)
    with pytest.raises(WebhookVerificationError):
        receiver.messages[-1].verified(first)
    outbox.tidy(service.store)
    assert first not in everything_stored(service)
    assert signs(service.create(f"{path_of(webhook)}/secrets", overlap_seconds=0)["secret"])
    assert whole_feed(service) == []


def test_nothing_that_an_auditor_reads_holds_a_secret(service, receiver, webhook):
    rotated = expect(service.post(f"{path_of(webhook)}/secrets"), 201)
    delivery = service.create(f"{path_of(webhook)}/tests")
    dispatch(service)
    auditor = bearer(service.new_key("auditor")["key"])
    paths = [WEBHOOKS, path_of(webhook), f"{path_of(webhook)}/deliveries", f"{DELIVERIES}/{delivery['id']}/attempts"]
    for path in (*paths, "/v1/admin/audit-events", "/metrics"):
        response = service.get(path, headers=auditor)
        assert response.is_success
        assert "whsec_" not in response.text
    assert 0.99 * DAY < seconds_until(service, rotated["previous_secret_expires_at"]) <= DAY
    actions = [event["action"] for event in service.read("/v1/admin/audit-events", subject=webhook["id"])["items"]]
    assert actions == ["webhook.tested", "webhook.secret_rotated", "webhook.created"]


def test_an_endpoint_that_is_deleted_during_an_exchange_gets_no_more_and_leaves_nothing(service, receiver, webhook):
    receiver.answer = lambda _: expect(service.delete(path_of(webhook)), 200)
    record(service, 1, 2, 3)
    outbox.queue_new_events(service.store)
    delivery = deliveries_of(service, webhook)[0]
    dispatch(service)
    assert receiver.numbers == [1]
    assert webhook["secret"] not in everything_stored(service)
    assert service.read(WEBHOOKS)["items"] == []
    problem(service.delete(path_of(webhook)), 404, "webhook_not_found")
    problem(service.get(f"{DELIVERIES}/{delivery['id']}"), 404, "delivery_not_found")
    with mock.patch.object(outbox, "_ROWS_AT_A_TIME", 2):
        assert [outbox.tidy(service.store), outbox.tidy(service.store)] == [True, False]
    for table in ("endpoints", "deliveries", "attempts"):
        assert service.sql(f"SELECT * FROM webhook_{table}") == []
    assert audited(service, "webhook.deleted") == [("env:admin", webhook["id"], {"url": receiver.url})]


def test_the_metrics_and_the_history_keep_what_has_not_arrived(service, receiver, webhook):
    record(service, 1)
    dispatch(service)
    receiver.answer = answering(500)
    record(service, 2, 3)
    fail_for_good(service)
    record(service, 4)
    dispatch(service)
    for days, left in ((26, ["delivered", "failed", "failed", "pending"]), (2, ["failed", "failed", "pending"])):
        pass_time(service, days * DAY)
        outbox.tidy(service.store)
        assert [delivery["status"] for delivery in deliveries_of(service, webhook)] == left

    text = service.get("/metrics").text.replace(f'webhook="{webhook["id"]}"', "")
    samples = {name: float(value) for name, value in re.findall(r"^creditgate_webhook_(\S+) (\S+)", text, re.MULTILINE)}
    assert samples == {
        "enabled{}": 1,
        'deliveries{status="pending",}': 1,
        'deliveries{status="failed",}': 2,
        "wait_seconds{}": pytest.approx(28 * DAY, abs=600),
    }


def test_no_admin_action_takes_effect_without_its_audit_event(service, receiver, webhook):
    receiver.answer = answering(503)
    record(service, 1)
    dispatch(service)
    (delivery,) = deliveries_of(service, webhook)
    requests = [
        ("POST", WEBHOOKS, {"url": receiver.url}),
        ("PATCH", path_of(webhook), {"enabled": False}),
        ("DELETE", path_of(webhook), None),
        ("POST", f"{path_of(webhook)}/secrets", None),
        ("POST", f"{path_of(webhook)}/tests", None),
        ("POST", f"{path_of(webhook)}/redeliveries", None),
        ("POST", f"{DELIVERIES}/{delivery['id']}/redeliveries", None),
    ]
    before = everything_stored(service)
    with mock.patch.object(audit, "record", side_effect=sa.exc.OperationalError("", None, OSError())):
        for method, path, body in requests:
            problem(service.request(method, path, json=body), 503, "store_unavailable")
    assert everything_stored(service) == before


def test_a_store_has_at_most_20_endpoints_and_lists_them_in_pages(service, receiver):
    made = [service.create(WEBHOOKS, url=receiver.url)["id"] for _ in range(20)]
    problem(service.post(WEBHOOKS, json={"url": receiver.url}), 409, "too_many_webhooks")
    first = service.read(WEBHOOKS, limit=15)
    second = service.read(WEBHOOKS, cursor=first["next_cursor"])
    assert [webhook["id"] for webhook in first["items"] + second["items"]] == made[::-1]
    expect(service.delete(f"{WEBHOOKS}/{made[0]}"), 200)
    service.create(WEBHOOKS, url=receiver.url)


def test_the_commands_do_what_the_routes_do(service, receiver):
    def run(*arguments):
        variables = {"CREDITGATE_DATABASE_URL": service.database_url, "CREDITGATE_WEBHOOK_HOSTS": receiver.address}
        result = CliRunner().invoke(build("webhooks"), ["webhooks", *arguments], env=variables, catch_exceptions=False)
        assert result.exit_code == 0, result.output
        return result.stdout.strip()

    old_secret = run("add", receiver.url, "--type", "job.finished", "--description", "Loans", "--disabled")
    webhook_id = run("list").split()[0]
    assert "State: enabled\n  Types: all\n  Description: Loans" in run(
        "change", webhook_id, "--enabled", "--type", "all"
    )
    new_secret = run("rotate", webhook_id)
    delivery_id = run("test", webhook_id)
    receiver.answer = answering(404)
    dispatch(service)
    assert receiver.messages[0].verified(old_secret) == receiver.messages[0].verified(new_secret)
    assert re.fullmatch(f"{delivery_id} .* webhook.test  pending  http_error 404", run("deliveries", webhook_id))
    assert re.search("http_error +404", run("attempts", delivery_id))
    assert run("redeliver", webhook_id, "--since", "2020-01-01") == "Deliveries queued: 1."
    dispatch(service)
    run("resend", delivery_id)
    dispatch(service)
    assert len(receiver.messages) == 3
    run("delete", webhook_id)
    assert run("list") == ""
