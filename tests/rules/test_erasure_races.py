"""A review or an outcome that arrives during an erasure, or the reverse, leaves nothing of the applicant behind.

One of the two is stopped before each of its statements in turn, and the other goes as far as the database lets it.
"""

from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from itertools import count
from threading import Event, get_ident

import pytest
import sqlalchemy as sa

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
from tests.support.server import expect, wait_for

ADMIN = Actor("a test", "admin")
WAITING_ON_POSTGRES = "SELECT pid FROM pg_stat_activity WHERE datname = current_database() AND wait_event_type = 'Lock'"


class Race:
    """Runs `first`, and starts `second` just before the statement or commit of `first` that has the number `step`."""

    def __init__(self, service, step):
        self.has_overlapped = False
        self._service = service
        self._steps_left = step
        self._first_thread = get_ident()
        self._second_wants_to_write = Event()

    def run(self, first, second):
        engine = sa.Engine  # Every engine, since the decision log has one of its own.
        with ThreadPoolExecutor(1) as pool, ExitStack() as listeners:
            self._start_second = lambda: pool.submit(second)
            for event in ("before_cursor_execute", "commit"):
                sa.event.listen(engine, event, self._before_step)
                listeners.callback(sa.event.remove, engine, event, self._before_step)
            first()
            if self.has_overlapped:
                self._second.result()

    def _before_step(self, connection, _cursor=None, statement="COMMIT", *_):
        if get_ident() != self._first_thread:
            if statement == "BEGIN IMMEDIATE":
                self._second_wants_to_write.set()
            return
        self._steps_left -= 1
        if self._steps_left == 0:
            self.has_overlapped = True
            self._second = self._start_second()
            wait_for(lambda: self._second.done() or self._second_waits_for(connection))

    def _second_waits_for(self, connection):
        if self._service.store.is_sqlite:
            return self._second_wants_to_write.is_set() and connection.connection.driver_connection.in_transaction
        return self._service.sql(WAITING_ON_POSTGRES)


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
