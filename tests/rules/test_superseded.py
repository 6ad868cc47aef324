"""A newer decision on an application closes its older cases, at once and for good."""

from functools import partial
from itertools import count

import pytest
import sqlalchemy as sa

from creditgate.decisions.tables import decisions, review_queue
from creditgate.reviews import superseded
from creditgate.reviews.superseded import sweep
from tests.support.card import DOUBTFUL, RISKY, SAFE, decide_all, ids, logged, publish
from tests.support.feed import happened
from tests.support.queue import QUEUE, appeal, claim, next_case, queued, reviewer, verdict
from tests.support.race import Race
from tests.support.server import expect


def decide(service, features, model="cards"):
    return service.decide(model, features, application_id="A-1")


def stored_cases(service):
    return [row[0] for row in service.sql("SELECT decision_id FROM review_queue ORDER BY decision_id")]


def test_review_review_accept_leaves_no_case(service):
    decide(service, DOUBTFUL)
    second = decide(service, DOUBTFUL)
    assert queued(service) == [second["id"]]
    decide(service, SAFE)
    assert queued(service) == queued(service, application_id="A-1") == []
    assert service.read(f"{QUEUE}/summary")["cases"] == 0
    assert next_case(service, {}) is None


def test_the_last_in_a_batch_counts_however_long_the_batch(service):
    batch = [{"application_id": "A-1", "features": features} for features in [RISKY, DOUBTFUL] * 100]
    answers = service.create("/v1/models/cards/decisions/batch", applications=batch)["decisions"]
    assert queued(service, limit=1) == [answers[-1]["id"]]
    assert queued(service, decision="decline") == []


def test_other_models_and_applications_without_an_id_close_nothing(service):
    publish(service, "loans")
    cases = [decide(service, DOUBTFUL), service.decide("cards", DOUBTFUL), service.decide("cards", DOUBTFUL)]
    decide(service, SAFE, "loans")
    service.clock.advance(minutes=2)
    sweep(service.store)
    assert queued(service) == ids(cases)


def test_a_retry_closes_nothing(service):
    application = {"application_id": "A-1", "features": DOUBTFUL}
    send = partial(service.post, "/v1/models/cards/decisions", json=application, headers={"Idempotency-Key": "k"})
    first = expect(send(), 201)
    expect(send(), 201)
    assert queued(service) == [first["id"]]


def test_an_older_decision_that_commits_late_opens_no_case(service):
    older, newer = decide(service, DOUBTFUL), decide(service, DOUBTFUL)
    held_back = {}
    with service.store.write() as connection:
        for table, key in ((review_queue, review_queue.c.decision_id), (decisions, decisions.c.id)):
            taken_out = table.delete().where(key == older["id"]).returning(table)
            held_back[table] = connection.execute(taken_out).one()._asdict()
    service.clock.advance(minutes=2)
    sweep(service.store)
    with service.store.write() as connection:
        for table, row in held_back.items():
            connection.execute(table.insert().values(row))
    assert stored_cases(service) == ids([older, newer])
    assert queued(service) == [newer["id"]]
    assert service.read(f"{QUEUE}/summary")["cases"] == 1


def test_the_sweep_passes_the_log_once_a_stretch_at_a_time(service, monkeypatch):
    monkeypatch.setattr(superseded, "DECISIONS_PER_SWEEP", 2)
    monkeypatch.setattr(superseded, "_CASES_PER_WRITE", 1)
    old = decide_all(service, "cards", {"A": DOUBTFUL, "B": RISKY, "C": DOUBTFUL, "D": DOUBTFUL})
    new = decide_all(service, "cards", {"A": SAFE, "B": DOUBTFUL, "C": SAFE})
    sweep(service.store)
    assert len(stored_cases(service)) == 5  # It stays a minute behind.
    service.clock.advance(minutes=2)
    sweep(service.store)
    assert stored_cases(service) == ids([old[2], old[3], new[1]])
    for _ in range(3):
        sweep(service.store)
    assert stored_cases(service) == ids([old[3], new[1]])

    commits = []
    sa.event.listen(service.store.engine, "commit", commits.append)
    sweep(service.store)
    assert commits == []

    service.decide("cards", SAFE, application_id="D")
    service.clock.advance(minutes=2)
    sweep(service.store)
    assert stored_cases(service) == ids([new[1]])


def test_a_superseded_appeal_leaves_the_queue_at_once_and_is_reported_once(service):
    declined = decide(service, RISKY)
    opened = appeal(service, declined)
    expect(claim(service, declined, reviewer(service, "Desk 1")), 200)
    decide(service, SAFE)
    summary = service.read(f"{QUEUE}/summary")
    assert (queued(service), summary["cases"], summary["appeals"], summary["claimed"]) == ([], 0, 0, 0)
    for _ in range(2):
        sweep(service.store)
    expected = {"decision_id": declined["id"], "model": "cards", "appeal_id": opened["id"]}
    assert happened(service, "appeal.superseded") == [expected]
    (closed,) = logged(service, declined)["appeals"]
    assert (closed["status"], closed["closed_at"] is not None) == ("superseded", True)
    assert service.sql("SELECT * FROM case_claims") == []


def test_two_sweeps_report_an_appeal_once_wherever_they_meet(service):
    for step in count(1):
        appeal(service, decide(service, RISKY))
        decide(service, SAFE)
        service.clock.advance(minutes=2)
        race = Race(service, step)
        race.run(partial(sweep, service.store), partial(sweep, service.store))
        assert len(happened(service, "appeal.superseded")) == step
        if not race.has_overlapped:
            break
    assert step > 6


def test_a_sweep_that_fails_halfway_is_made_up_for_by_the_next(service, monkeypatch):
    appeal(service, decide(service, RISKY))
    decide(service, SAFE)
    service.clock.advance(minutes=2)
    with monkeypatch.context() as patched:
        patched.setattr(superseded, "case_claims", sa.table("absent", sa.column("decision_id")))
        with pytest.raises(sa.exc.DBAPIError):
            sweep(service.store)
    assert happened(service, "appeal.superseded") == []
    sweep(service.store)
    assert (len(happened(service, "appeal.superseded")), stored_cases(service)) == (1, [])


def test_an_appeal_is_reported_even_if_the_log_cannot_be_passed(service, monkeypatch):
    def time_out(*_):
        raise TimeoutError

    appeal(service, decide(service, RISKY))
    decide(service, SAFE)
    service.clock.advance(minutes=2)
    monkeypatch.setattr(superseded, "_superseded_cases", time_out)
    with pytest.raises(TimeoutError):
        sweep(service.store)
    assert len(happened(service, "appeal.superseded")) == 1


def test_a_claim_on_a_superseded_case_stops_no_verdict(service):
    old = decide(service, DOUBTFUL)
    expect(claim(service, old, reviewer(service, "Desk 1")), 200)
    new = decide(service, DOUBTFUL)
    assert service.read(QUEUE)["items"][0]["claim"] is None
    expect(verdict(service, old, {}), 201)
    assert queued(service) == [new["id"]]


def test_erasing_the_newer_decision_reopens_nothing(service):
    declined = decide(service, RISKY)
    appeal(service, declined)
    decide(service, DOUBTFUL)
    service.create("/v1/admin/erasures", decision_id=decide(service, SAFE)["id"])
    assert queued(service) == queued(service, decision="decline") == []
    assert logged(service, declined)["appeals"][0]["status"] == "superseded"
    assert len(happened(service, "appeal.superseded")) == 1


def test_erasing_the_older_decision_leaves_the_newer_case(service):
    older, newer = decide(service, DOUBTFUL), decide(service, DOUBTFUL)
    service.create("/v1/admin/erasures", decision_id=older["id"])
    assert queued(service) == [newer["id"]]
