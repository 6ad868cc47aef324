"""What erasure and retention remove, and what they must leave."""

from datetime import datetime, timedelta

import pytest

from creditgate.records import erasure
from tests.support.card import (
    DOUBTFUL,
    SAFE,
    audited,
    codes,
    decide_all,
    everything_stored,
    ids,
    logged,
    publish,
    review,
    send_outcomes,
)
from tests.support.server import expect, problem

ERASURES = "/v1/admin/erasures"
RETENTION = "/v1/admin/retention"


def is_erased(service, *decisions):
    return [logged(service, decision)["features"] is None for decision in decisions]


def outcomes(service):
    return set(service.sql("SELECT model, application_id FROM outcomes"))


def keep_for(service, days):
    return expect(service.put(RETENTION, json={"days": days}), 200)


def retention_jobs(service):
    return service.read("/v1/admin/jobs", kind="retention")["items"]


def test_erasure_removes_all_that_describes_the_applicant_and_keeps_the_decision(service):
    features = {"ltv": 1.2, "job": "juggler", "name": "Applicant's name"}
    decision = service.decide("cards", features, application_id="their-reference")
    verdict = review(service, decision, "decline", note="Spoke to the employer")
    send_outcomes(service, "cards", {"their-reference": True})
    assert all(decision[field] for field in ("reasons", "warnings", "points"))
    moment = service.clock.advance(days=1)
    receipt = service.create(ERASURES, application_id="their-reference")
    assert receipt == {"decision_ids": [decision["id"]], "warnings": []}
    after = logged(service, decision)
    assert after.pop("erased_at")[:19] == moment[:19]
    assert datetime.fromisoformat(after.pop("created_at")) == datetime.fromisoformat(decision.pop("created_at"))
    blanks = {"application_id": None, "features": None, "reasons": [], "warnings": [], "points": None}
    (kept_verdict,) = after.pop("reviews")
    assert (kept_verdict["note"], kept_verdict["reasons"]) == (None, [])
    assert all(kept_verdict[field] == verdict[field] for field in ("id", "decision", "created_at", "created_by"))
    case = {"final_decision": "decline", "appeals": [], "superseded_by": None}
    assert after == decision | blanks | case | {"created_by": "env:admin"}
    stored = everything_stored(service)
    assert [text for text in ("juggler", "Applicant's", "their-reference", "employer") if text in stored] == []
    assert audited(service, "decisions.erased") == [("env:admin", "all", {"decision_ids": [decision["id"]]})]


def test_erasure_closes_the_open_case_and_leaves_other_applicants_alone(service):
    _, settled, waiting = decide_all(service, "cards", dict.fromkeys(["7", "settled", "waiting"], DOUBTFUL))
    review(service, settled, "accept", note="Income verified")
    send_outcomes(service, "cards", {"7": True, "settled": False})
    before = [logged(service, decision) for decision in (settled, waiting)]
    service.create(ERASURES, application_id=7)
    assert [logged(service, decision) for decision in (settled, waiting)] == before
    assert ids(service.read("/v1/review-queue")["items"]) == [waiting["id"]]
    assert outcomes(service) == {("cards", "settled")}


def test_erasure_covers_the_named_model_or_else_all(service, monkeypatch):
    monkeypatch.setattr(erasure, "_ROWS_AT_A_TIME", 1)
    decisions = []
    publish(service, "loans")
    publish(service, "leases")
    for model in ("cards", "cards", "loans", "leases"):
        decisions.append(service.decide(model, SAFE, application_id="A"))
        send_outcomes(service, model, {"A": False})
    assert sorted(service.create(ERASURES, application_id="A", model="cards")["decision_ids"]) == ids(decisions[:2])
    assert is_erased(service, *decisions) == [True, True, False, False]
    assert outcomes(service) == {("loans", "A"), ("leases", "A")}
    assert service.create(ERASURES, decision_id=decisions[2]["id"], model="cards")["decision_ids"] == []
    assert sorted(service.create(ERASURES, application_id="A")["decision_ids"]) == ids(decisions[2:])
    assert (is_erased(service, *decisions), outcomes(service)) == ([True] * 4, set())
    assert [subject for _, subject, _ in audited(service, "decisions.erased")] == ["cards", "cards", "all"]


def test_an_outcome_stays_until_the_last_of_its_decisions_is_erased(service):
    first, second = (service.decide("cards", SAFE, application_id="A") for _ in range(2))
    send_outcomes(service, "cards", {"A": True})
    service.create(ERASURES, decision_id=first["id"])
    assert (is_erased(service, first, second), outcomes(service)) == ([True, False], {("cards", "A")})
    service.create(ERASURES, decision_id=second["id"])
    assert outcomes(service) == set()
    assert send_outcomes(service, "cards", {"A": True})["unmatched"] == 1


def test_erasing_one_decision_warns_of_the_applications_others(service):
    publish(service, "loans")
    card, loan = (service.decide(model, SAFE, application_id="PRIVATE") for model in ("cards", "loans"))
    nameless = service.decide("cards", SAFE)
    (warning,) = service.create(ERASURES, decision_id=card["id"])["warnings"]
    assert warning["code"] == "other_decisions_stay"
    assert [text in warning["message"] for text in (loan["id"], card["id"], "PRIVATE")] == [True, False, False]
    for last in (nameless, loan):
        assert service.create(ERASURES, decision_id=last["id"])["warnings"] == []


def test_erasing_nothing_is_said_and_a_request_names_exactly_one_thing(service):
    nameless, other = (service.decide("cards", SAFE) for _ in range(2))
    service.create(ERASURES, decision_id=nameless["id"])
    for request in ({"decision_id": nameless["id"]}, {"application_id": "nobody"}):
        receipt = service.create(ERASURES, **request)
        assert (receipt["decision_ids"], codes(receipt["warnings"])) == ([], ["nothing_found"])
    for request in ({}, {"model": "cards"}, {"application_id": "A", "decision_id": other["id"]}):
        problem(service.post(ERASURES, json=request), 422, "invalid_request")
    assert is_erased(service, nameless, other) == [True, False]


def test_retention_erases_what_is_older_than_its_period_and_counts_it(service, monkeypatch):
    monkeypatch.setattr(erasure, "_ROWS_AT_A_TIME", 2)
    old = decide_all(service, "cards", dict.fromkeys("ABCDE", SAFE))
    service.clock.advance(seconds=2)
    young = service.decide("cards", SAFE, application_id="F")
    send_outcomes(service, "cards", dict.fromkeys("AF", False))
    service.clock.advance(days=30, seconds=-1)
    keep_for(service, 30)
    service.work()
    assert is_erased(service, *old, young) == [True] * 5 + [False]
    assert outcomes(service) == {("cards", "F")}
    assert [job["result"] for job in retention_jobs(service)] == [{"erased": 5}]
    assert audited(service, "retention.applied") == [
        ("system:retention", "all", {"erased": len(part), "first": part[0]["id"], "last": part[-1]["id"]})
        for part in (old[:2], old[2:4], old[4:])
    ]
    erased_until = datetime.fromisoformat(service.read(RETENTION)["erased_until"])
    assert abs(service.clock.moment - timedelta(days=30) - erased_until) < timedelta(seconds=1)


def test_the_hourly_check_queues_one_job_and_only_when_something_is_due(service):
    decisions = [service.decide("cards", SAFE)]
    keep_for(service, 1)
    assert retention_jobs(service) == []
    service.submit("/v1/admin/models/cards/monitoring-reports")  # A waiting job of another kind holds nothing up.
    for rounds in (1, 2):
        service.clock.advance(days=1, seconds=1)
        decisions.append(service.decide("cards", SAFE))
        erasure.queue_retention(service.store)
        erasure.queue_retention(service.store)
        service.work()
        erasure.queue_retention(service.store)
        assert [job["result"] for job in retention_jobs(service)] == [{"erased": 1}] * rounds
        assert is_erased(service, *decisions) == [True] * rounds + [False]


@pytest.mark.parametrize("days", [None, 20])
def test_the_latest_period_is_in_force_even_for_a_job_that_is_already_queued(service, days):
    assert service.read(RETENTION)["days"] is None
    decision = service.decide("cards", SAFE)
    service.clock.advance(days=10)
    keep_for(service, 5)
    latest = keep_for(service, days)
    assert service.read(RETENTION) == latest
    assert (latest["days"], latest["created_by"]) == (days, "env:admin")
    service.work()
    assert is_erased(service, decision) == [False]
    assert audited(service, "retention.set") == [
        ("env:admin", "all", {"days": 5}),
        ("env:admin", "all", {"days": days}),
    ]


def test_a_longer_period_remembers_how_far_erasure_went_and_goes_on_from_there(service):
    service.decide("cards", SAFE)
    service.clock.advance(days=10)
    later = service.decide("cards", SAFE)
    keep_for(service, 5)
    service.work()
    reached = service.read(RETENTION)["erased_until"]
    assert keep_for(service, 8)["erased_until"] == reached
    service.clock.advance(days=8, seconds=1)
    erasure.queue_retention(service.store)
    service.work()
    assert is_erased(service, later) == [True]
