"""A review or an outcome that arrives during an erasure, or the reverse, leaves nothing of the applicant behind.

One of the two is stopped before each of its statements in turn, and the other goes as far as the database lets it.
"""

from contextlib import suppress
from itertools import count

import pytest

from creditgate.core.actors import Actor
from creditgate.core.errors import Conflict
from creditgate.decisions.idempotency import first_answers
from creditgate.decisions.schemas import Application
from creditgate.outcomes.service import record_outcomes
from creditgate.records import erasure
from creditgate.records.schemas import ErasureRequest
from creditgate.reviews.schemas import ReviewRequest
from creditgate.reviews.service import settle
from tests.support.card import DOUBTFUL, everything_stored
from tests.support.race import Race
from tests.support.server import expect

ADMIN = Actor("a test", "admin")


def a_review(service, decision):
    def send():
        with suppress(Conflict):
            settle(service.store, ADMIN, decision["id"], ReviewRequest(decision="accept", note="A private note"))

    return send


def an_outcome(service, decision):
    return lambda: record_outcomes(service.store, ADMIN, "cards", [(decision["application_id"], True)], None)


def on_request(service, decision):
    return lambda: erasure.erase(service.store, ADMIN, ErasureRequest(application_id=decision["application_id"]))


def by_age(service, _decision):
    service.clock.advance(days=2)
    expect(service.put("/v1/admin/retention", json={"days": 1}), 200)
    return service.work


@pytest.mark.parametrize("erasure_is_first", [True, False], ids=["erasure first", "erasure second"])
@pytest.mark.parametrize("erasing", [on_request, by_age])
@pytest.mark.parametrize("adding", [a_review, an_outcome])
def test_nothing_of_the_applicant_is_left_wherever_the_two_meet(service, adding, erasing, erasure_is_first):
    for step in count(1):
        decision = service.decide("cards", DOUBTFUL | {"name": "A private name"}, application_id=f"private-{step}")
        add, erase = adding(service, decision), erasing(service, decision)
        race = Race(service, step)
        race.run(*((erase, add) if erasure_is_first else (add, erase)))
        if not race.has_overlapped:
            break
        assert "private" not in everything_stored(service), f"They met at step {step}."
        assert service.sql("SELECT * FROM review_queue") == []
    assert step > 4  # Each of the four takes a lock, reads, writes and commits.


def test_freeing_a_key_that_an_erasure_left_spares_a_new_claim_to_it(service):
    """Release 0.1.0 erases a decision and leaves its key. Two requests then come with that key at once."""
    application = {"features": DOUBTFUL}

    def send():
        return service.post("/v1/models/cards/decisions", json=application, headers={"Idempotency-Key": "left"})

    send()
    ((digest,),) = service.sql("SELECT digest FROM idempotency_keys")
    for step in count(1):
        service.sql("UPDATE decisions SET features = 'null'")
        race = Race(service, step)
        race.run(lambda: first_answers(service.store, digest, Application(**application)), send)
        if not race.has_overlapped:
            break
        expect(send(), 201)
        assert len(service.sql("SELECT id FROM decisions WHERE features <> 'null'")) == 1, f"They met at step {step}."
    assert step > 4  # It reads the key and its decisions, deletes and commits.
