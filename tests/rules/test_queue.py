"""Finding, ordering and counting the open cases."""

import random
from datetime import datetime

import pytest
import sqlalchemy as sa
from prometheus_client.parser import text_string_to_metric_families

from creditgate.reviews import queue_search, superseded
from creditgate.reviews.queue_summary import summarise
from tests.support.card import DOUBTFUL, RISKY, SAFE, decide_all, ids, publish, review
from tests.support.queue import QUEUE, appeal, claim, queued, reviewer, verdict
from tests.support.server import expect, problem

ORDERS = {
    "oldest": lambda case: case["opened"],
    "newest": lambda case: -case["opened"],
    "highest_pd": lambda case: (-case["pd"], case["opened"]),
    "lowest_pd": lambda case: (case["pd"], case["opened"]),
}


def test_an_application_is_found_by_its_exact_id_under_each_model(service):
    publish(service, "loans")
    card, _, _ = decide_all(service, "cards", {"A%1": DOUBTFUL, "A-1": DOUBTFUL, "a%1": DOUBTFUL})
    loan = service.decide("loans", DOUBTFUL, application_id="A%1")
    numbered = service.decide("cards", RISKY, application_id=7)
    assert queued(service, application_id="A%1") == ids([card, loan])
    assert queued(service, application_id="A%1", model="loans") == ids([loan])
    assert queued(service, application_id=7) == []
    assert queued(service, application_id=7, decision="decline") == ids([numbered])


def test_an_item_is_the_logged_decision_with_its_case(service):
    decision = service.decide("cards", DOUBTFUL)
    (item,) = service.read(QUEUE)["items"]
    logged = service.read(f"/v1/decisions/{decision['id']}")
    assert item == logged | {"opened_at": logged["created_at"], "appeal_id": None, "claim": None}


def test_an_appeal_waits_from_when_it_was_made_unless_its_case_was_waiting_already(service):
    declined, waiting, later = decide_all(service, "cards", {"D": RISKY, "W": DOUBTFUL, "L": DOUBTFUL})
    service.clock.advance(days=1)
    first, second = appeal(service, declined), appeal(service, waiting)
    items = service.read(QUEUE)["items"]
    assert ids(items) == ids([waiting, later, declined])
    assert [item["appeal_id"] for item in items] == [second["id"], None, first["id"]]
    assert [item["opened_at"] for item in items] == [
        items[0]["created_at"],
        items[1]["created_at"],
        first["created_at"],
    ]
    assert queued(service, appealed=True) == ids([waiting, declined])
    assert queued(service, appealed=False) == ids([later])
    assert queued(service, decision="decline") == ids([declined])
    review(service, declined, "accept")
    assert queued(service) == ids([waiting, later])


@pytest.mark.parametrize("seed", range(2))
def test_every_order_and_filter_agrees_with_a_plain_dictionary(service, seed, monkeypatch):
    monkeypatch.setattr(queue_search, "_SPARE_ROWS", 0)  # So that a page takes several batches.
    monkeypatch.setattr(superseded, "DECISIONS_PER_SWEEP", 7)
    publish(service, "loans", review_threshold={"rule": "fixed", "value": 0.05})
    chance = random.Random(seed)
    reviewers = [reviewer(service, f"Desk {number}") for number in range(3)]
    latest = {}
    for step in range(90):
        service.clock.advance(minutes=1)
        case = chance.choice(list(latest.values())) if latest else None
        action = chance.choice(["decide"] * 5 + ["appeal", "appeal", "settle", "sweep"]) if case else "decide"
        if action == "decide":
            key = (chance.choice(["cards", "loans"]), f"A-{chance.randrange(16)}")
            features = {"ltv": chance.choice([0.5, 0.9, 1.2]), "job": chance.choice(["permanent", "temporary"])}
            decision = service.decide(key[0], features, application_id=key[1])
            opened = step if decision["decision"] == "review" else None
            latest[key] = decision | {"opened": opened, "verdicts": 0, "appealed": False}
        elif action == "appeal" and case["decision"] != "accept" and not case["appealed"] and case["verdicts"] < 3:
            appeal(service, case)
            case.update(appealed=True, opened=step if case["opened"] is None else case["opened"])
        elif action == "settle" and case["opened"] is not None:
            expect(verdict(service, case, reviewers[case["verdicts"]]), 201)
            case.update(appealed=False, opened=None, verdicts=case["verdicts"] + 1)
        elif action == "sweep":
            superseded.sweep(service.store)

    waiting = [case for case in latest.values() if case["opened"] is not None]
    appealed = [case for case in waiting if case["appealed"]]
    assert 0 < len(appealed) < len(waiting)
    for order, key in ORDERS.items():
        expected = sorted(waiting, key=key)
        assert queued(service, limit=2, order=order) == ids(expected)
        narrow = [case for case in expected if case["model"]["name"] == "loans" and 0.2 <= case["pd"] <= 0.9]
        assert queued(service, order=order, model="loans", min_pd=0.2, max_pd=0.9) == ids(narrow)
    summary = service.read(f"{QUEUE}/summary")
    assert (summary["cases"], summary["appeals"]) == (len(waiting), len(appealed))


@pytest.mark.parametrize("order", ORDERS)
def test_a_cursor_stays_good_when_its_case_has_left(service, order):
    decide_all(service, "cards", dict.fromkeys("ABCDE", DOUBTFUL))
    everything = queued(service, order=order)
    page = service.read(QUEUE, order=order, limit=2)
    for case in page["items"]:
        review(service, case, "accept")
    assert ids(service.read(QUEUE, order=order, cursor=page["next_cursor"])["items"]) == everything[2:]


def test_the_cursor_of_the_first_release_was_a_decisions_id(service):
    first, second = decide_all(service, "cards", {"A": DOUBTFUL, "B": DOUBTFUL})
    assert service.read(QUEUE, limit=1)["next_cursor"] == first["id"]
    assert ids(service.read(QUEUE, cursor=first["id"])["items"]) == [second["id"]]


def test_an_empty_cursor_gives_the_first_page_as_in_the_first_release(service):
    waiting = decide_all(service, "cards", {"A": DOUBTFUL, "B": DOUBTFUL})
    assert ids(service.read(QUEUE, cursor="")["items"]) == ids(waiting)


@pytest.mark.parametrize(
    ("options", "code"),
    [
        ({"cursor": "x"}, "invalid_cursor"),
        ({"cursor": "0.25_dec_06"}, "invalid_cursor"),
        ({"cursor": "dec_06", "order": "highest_pd"}, "invalid_cursor"),
        ({"cursor": "nan_dec_06", "order": "lowest_pd"}, "invalid_cursor"),
        ({"order": "pd"}, "invalid_request"),
        ({"application_id": ""}, "invalid_request"),
        ({"application_id": "x" * 201}, "invalid_request"),
        ({"claimed_by": "x" * 201}, "invalid_request"),
    ],
)
def test_bad_options_are_refused(bare, options, code):
    problem(bare.get(QUEUE, params=options), 422, code)


@pytest.mark.parametrize(
    "request_path",
    [
        QUEUE,
        f"{QUEUE}?model=cards&since=2024-01-01T00:00:00Z",
        f"{QUEUE}?model=cards&order=highest_pd&appealed=true",
        f"{QUEUE}?application_id=A-1&decision=decline",
        f"{QUEUE}/summary",
    ],
)
def test_old_declines_add_nothing_to_the_work_of_a_request(service, request_path):
    """SQLite counts the steps of its virtual machine, which is a measure that no other load disturbs."""
    if not service.store.is_sqlite:
        pytest.skip("PostgreSQL reads small tables whole. The benchmark shows its plans for large ones.")

    def count_steps():
        steps = []

        def watch(connection, *_):
            connection.connection.driver_connection.set_progress_handler(lambda: steps.append(1), 1)

        sa.event.listen(sa.Engine, "before_cursor_execute", watch)
        try:
            expect(service.get(request_path), 200)
        finally:
            sa.event.remove(sa.Engine, "before_cursor_execute", watch)
        return len(steps)

    declined, _ = decide_all(service, "cards", {"A-1": RISKY, "A-2": DOUBTFUL})
    appeal(service, declined)
    before = count_steps()
    decide_all(service, "cards", {f"B-{number}": RISKY for number in range(1000)})
    assert 0 < count_steps() < before + 1000


@pytest.fixture
def busy(service):
    """Under `cards`, three cases wait: one for two hours, and two with an appeal. `idle` has none."""
    publish(service, "idle")
    service.decide("cards", DOUBTFUL, application_id="again")
    declined, unappealed = decide_all(service, "cards", {"D": RISKY, "U": RISKY})
    service.clock.advance(hours=1)
    oldest, waiting, _ = decide_all(service, "cards", {"O": DOUBTFUL, "W": DOUBTFUL, "again": SAFE})
    service.clock.advance(hours=2)
    appeal(service, declined)
    appeal(service, waiting)
    desk = reviewer(service, "Desk 1")
    expect(claim(service, declined, desk), 200)
    expect(claim(service, unappealed, desk), 200)
    return oldest


def test_the_summary_counts_what_waits(service, busy):
    summary = service.read(f"{QUEUE}/summary")
    cards, idle = summary.pop("models")
    assert cards == summary | {"model": "cards"}
    assert (summary["cases"], summary["appeals"], summary["claimed"]) == (3, 2, 1)
    assert datetime.fromisoformat(summary["oldest_opened_at"]) == datetime.fromisoformat(busy["created_at"])
    assert summary["oldest_age_seconds"] == pytest.approx(7200, abs=1)
    nothing = {"cases": 0, "appeals": 0, "claimed": 0, "oldest_opened_at": None, "oldest_age_seconds": None}
    assert idle == nothing | {"model": "idle"}


@pytest.mark.usefixtures("busy")
def test_the_gauges_give_the_same_counts(service):
    samples = {
        (family.name.removeprefix("creditgate_review_"), sample.labels["model"]): sample.value
        for family in text_string_to_metric_families(service.get("/metrics").text)
        for sample in family.samples
        if family.name.startswith("creditgate_review_")
    }
    expected = {"cases": 3, "appeals": 2, "claimed_cases": 1, "wait_seconds": 7200}
    by_model = {(name, "cards"): value for name, value in expected.items()} | {(name, "idle"): 0 for name in expected}
    assert samples == pytest.approx(by_model, abs=0.1)


def test_the_quick_count_checks_only_the_oldest_cases(service):
    decide_all(service, "cards", dict.fromkeys("ABCDE", DOUBTFUL))
    decide_all(service, "cards", {"A": SAFE, "E": SAFE})
    assert [summarise(service.store, checked).cases for checked in (None, 5, 4, 2)] == [3, 3, 4, 4]
    service.clock.advance(minutes=2)
    superseded.sweep(service.store)
    assert summarise(service.store, 2).cases == 3
