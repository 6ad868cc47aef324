"""A case that one person holds is closed to the others, for a time."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from datetime import datetime, timedelta
from functools import partial
from itertools import count

import pytest

from creditgate.core.actors import Actor
from creditgate.core.errors import Conflict
from creditgate.records.erasure import erase
from creditgate.records.schemas import ErasureRequest
from creditgate.reviews import claims
from creditgate.reviews.queue import claim_next
from creditgate.reviews.queue_schemas import NextCaseRequest
from creditgate.reviews.schemas import ReviewRequest
from creditgate.reviews.service import settle
from tests.support.card import DOUBTFUL, RISKY, SAFE, audited, decide_all, ids, publish
from tests.support.queue import QUEUE, appeal, claim, expire_claims, next_case, queued, release, reviewer, verdict
from tests.support.race import Race
from tests.support.server import expect, problem

DESK_1, DESK_2 = Actor("Desk 1", "reviewer"), Actor("Desk 2", "reviewer")


@pytest.fixture
def one(service):
    return reviewer(service, "Desk 1")


@pytest.fixture
def two(service):
    return reviewer(service, "Desk 2")


@pytest.fixture
def case(service):
    return service.decide("cards", DOUBTFUL, application_id="A-1")


def length_of(held):
    return datetime.fromisoformat(held["expires_at"]) - datetime.fromisoformat(held["claimed_at"])


def test_only_the_holder_can_settle_a_case(service, case, one, two):
    held = expect(claim(service, case, one), 200)
    assert (held["claimed_by"], length_of(held)) == ("Desk 1", timedelta(minutes=15))
    assert service.read(QUEUE)["items"][0]["claim"] == held
    assert "Desk 1 holds" in problem(claim(service, case, two), 409, "case_claimed")["detail"]
    problem(verdict(service, case, two), 409, "case_claimed")
    problem(verdict(service, case, {}), 409, "case_claimed")  # An admin too must release it first.
    first = expect(verdict(service, case, reviewer(service, "desk  1")), 201)  # The same person, with another key.
    expect(verdict(service, case, two, "accept", corrects=first["id"]), 201)
    assert service.sql("SELECT * FROM case_claims") == []


def test_a_refused_verdict_leaves_the_claim(service, case, one):
    held = expect(claim(service, case, one), 200)
    expect(verdict(service, case, one, corrects="rev_0"), 422)
    assert service.read(QUEUE)["items"][0]["claim"] == held


def test_a_renewal_moves_the_end_and_keeps_the_start(service, case, one):
    held = expect(claim(service, case, one, seconds=60), 200)
    renewed = expect(claim(service, case, one, seconds=3600), 200)
    assert renewed["claimed_at"] == held["claimed_at"]
    assert timedelta(hours=1) < length_of(renewed) < timedelta(hours=1, minutes=1)


def test_an_expired_claim_counts_for_nothing(service, case, one, two):
    expect(claim(service, case, one), 200)
    expire_claims(service)
    assert service.read(QUEUE)["items"][0]["claim"] is None
    assert service.read(f"{QUEUE}/summary")["claimed"] == 0
    assert next_case(service, two)["claim"]["claimed_by"] == "Desk 2"
    problem(verdict(service, case, one), 409, "case_claimed")
    expire_claims(service)
    expect(verdict(service, case, one), 201)


def test_a_claim_expires_by_the_databases_clock(service, case, one, two):
    """A replica's clock is SQLite's too. PostgreSQL has its own, which a fast replica does not move."""
    expect(claim(service, case, one), 200)
    service.clock.advance(days=36500)
    expect(claim(service, case, two), 200 if service.store.is_sqlite else 409)


def test_the_holder_or_an_admin_can_release_a_case(service, case, one, two):
    expect(claim(service, case, one), 200)
    problem(release(service, case, two), 403, "not_your_claim")
    assert [release(service, case, one).status_code for _ in range(2)] == [204, 204]
    expect(claim(service, case, two), 200)
    assert release(service, case, {}).status_code == 204
    details = {"decision_id": case["id"], "claimed_by": "Desk 2"}
    assert audited(service, "claim.released") == [("env:admin", "cards", details)]
    assert queued(service, claimed=False) == [case["id"]]


def test_only_an_open_case_can_be_claimed(service, one):
    accepted, settled, old, erased = decide_all(service, "cards", {"A": SAFE} | dict.fromkeys("SOE", DOUBTFUL))
    expect(verdict(service, settled, one), 201)
    service.decide("cards", SAFE, application_id="O")
    expect(claim(service, erased, one), 200)
    service.create("/v1/admin/erasures", application_id="E")
    assert service.sql("SELECT * FROM case_claims") == []
    problem(claim(service, accepted, one), 409, "no_open_case")
    problem(claim(service, settled, one), 409, "no_open_case")
    problem(claim(service, old, one), 409, "decision_superseded")
    problem(claim(service, erased, one), 409, "decision_erased")
    problem(claim(service, {"id": "dec_0"}, one), 404, "decision_not_found")
    problem(release(service, {"id": "dec_0"}, one), 404, "decision_not_found")


@pytest.mark.parametrize("seconds", [0, -1, 8 * 3600 + 1, 10**30, 1.5, "soon", None])
def test_a_claims_length_is_limited(service, case, seconds):
    problem(claim(service, case, {}, seconds=seconds), 422, "invalid_request")
    problem(service.post(f"{QUEUE}/next", json={"seconds": seconds}), 422, "invalid_request")


def test_the_queue_shows_who_holds_what(service, one, two):
    first, second, free = decide_all(service, "cards", dict.fromkeys("ABC", DOUBTFUL))
    expect(claim(service, first, one), 200)
    expect(claim(service, second, two), 200)
    assert queued(service) == ids([first, second, free])
    assert queued(service, claimed=True) == ids([first, second])
    assert queued(service, claimed=False) == ids([free])
    assert queued(service, claimed_by="DESK 2") == ids([second])
    assert queued(service, claimed_by="Desk 3") == []


def test_the_next_case_is_the_first_free_one_that_matches(service, one, two):
    publish(service, "loans")
    first, declined, second = decide_all(service, "cards", {"A": DOUBTFUL, "B": RISKY, "C": DOUBTFUL})
    loan = service.decide("loans", DOUBTFUL)
    taken = next_case(service, one, model="loans", seconds=60)
    assert (taken["id"], length_of(taken["claim"])) == (loan["id"], timedelta(minutes=1))
    assert [taken] == service.read(QUEUE, claimed=True)["items"]
    assert ids([next_case(service, one), next_case(service, two)]) == ids([first, second])
    assert next_case(service, one) is None
    assert next_case(service, two, decision="decline", order="highest_pd")["id"] == declined["id"]


def test_an_appeal_is_not_handed_to_the_first_reviewer(service, one, two):
    appealed = decide_all(service, "cards", {f"A-{number}": DOUBTFUL for number in range(23)})  # More than a batch.
    for decision in appealed:
        expect(verdict(service, decision, one), 201)
        appeal(service, decision)
    problem(claim(service, appealed[0], one), 403, "same_reviewer")
    assert next_case(service, one) is None
    fresh = service.decide("cards", DOUBTFUL)
    assert next_case(service, one)["id"] == fresh["id"]
    assert next_case(service, two)["id"] == appealed[0]["id"]
    expect(verdict(service, appealed[0], two, "accept"), 201)


def test_a_team_that_asks_at_once_gets_each_case_once(service):
    cases = decide_all(service, "cards", {f"A-{number}": DOUBTFUL for number in range(24)})

    def take_all(name):
        return [case.id for case in iter(partial(claim_next, service.store, Actor(name, "reviewer"), request), None)]

    request = NextCaseRequest()
    with ThreadPoolExecutor(4) as pool:
        taken = list(pool.map(take_all, ["Desk 1", "Desk 2", "Desk 3", "Desk 1"]))
    assert sorted(case_id for own in taken for case_id in own) == ids(cases)


@pytest.mark.parametrize("other", [DESK_2, DESK_1], ids=["two people", "one person twice"])
def test_two_who_ask_for_the_next_case_get_one_each_wherever_they_meet(service, other):
    for step in count(1):
        cases = decide_all(service, "cards", {f"A-{step}": DOUBTFUL, f"B-{step}": DOUBTFUL})
        taken = []

        def take(actor, taken=taken):
            taken.append(claim_next(service.store, actor, NextCaseRequest()).id)

        race = Race(service, step)
        race.run(partial(take, DESK_1), partial(take, other))
        if not race.has_overlapped:
            break
        assert sorted(taken) == ids(cases), f"They met at step {step}."
    assert step > 6


@pytest.mark.parametrize("claim_is_first", [True, False])
@pytest.mark.parametrize("closing", ["verdict", "erasure"])
def test_no_claim_outlives_its_case_wherever_the_two_meet(service, closing, claim_is_first):
    def take(decision_id):
        with suppress(Conflict):
            claims.claim(service.store, DESK_1, decision_id, 60)

    def close(decision_id):
        if closing == "erasure":
            erase(service.store, Actor("Desk 2", "admin"), ErasureRequest(decision_id=decision_id))
        else:
            with suppress(Conflict):
                settle(service.store, DESK_2, decision_id, ReviewRequest(decision="accept", note="Checked"))

    for step in count(1):
        decision_id = service.decide("cards", DOUBTFUL)["id"]
        both = (partial(take, decision_id), partial(close, decision_id))
        race = Race(service, step)
        race.run(*(both if claim_is_first else reversed(both)))
        if not race.has_overlapped:
            break
        is_held = bool(service.sql(f"SELECT * FROM case_claims WHERE decision_id = '{decision_id}'"))
        assert is_held == (decision_id in queued(service)), f"They met at step {step}."
    assert step > 4


def test_a_misspelt_model_does_not_look_like_an_empty_queue(service):
    publish(service, "loans")
    for model in ("cards", "loans", "loans"):
        service.decide(model, DOUBTFUL)
    problem(service.post(f"{QUEUE}/next", json={"model": "laons"}), 404, "model_not_found")
    problem(service.get(f"{QUEUE}/summary", params={"model": "laons"}), 404, "model_not_found")
    assert service.read(QUEUE, model="laons")["items"] == []
    summary = service.read(f"{QUEUE}/summary", model="loans")
    assert (summary["cases"], [counts["model"] for counts in summary["models"]]) == (2, ["loans"])
