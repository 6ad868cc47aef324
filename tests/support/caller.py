"""A lender's systems in one: it sends a seeded mix of requests, and keeps in dictionaries what it was answered.

A caller touches only its own applications, so its dictionaries stay exact however many callers run at once.
`audit.audit` then holds the store to them.
"""

import itertools
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import orjson

from tests.support.case_model import Decision, Verdict
from tests.support.model import APPLICANTS
from tests.support.patient_client import PatientClient
from tests.support.server import expect, problem

DECISIONS = "/v1/models/m/decisions"
MODEL = "/v1/admin/models/m"
MIX = {  # How often each step is taken.
    "single": 44,
    "batch": 12,
    "retry": 12,
    "conflict": 4,
    "race": 3,
    "bad_batch": 2,
    "review": 8,
    "send_outcomes": 6,
    "erase": 6,
    "read": 2,
    "release": 1,
}


class Request(NamedTuple):
    body: dict
    decision_ids: list


class Caller(PatientClient):
    mix = MIX

    def __init__(self, name, key, addresses, *, seed, batch_sizes, failures=(503,)):
        """`addresses` gives the servers that are up. `batch_sizes` maps each upper bound to how often it is used."""
        super().__init__(name, {name: key}, addresses, seed=seed, failures=failures)
        self.decisions = {}  # By id.
        self.applications = {}  # The ids of each application's decisions, until it is erased.
        self.requests = {}  # By Idempotency-Key.
        self.outcomes = {}  # By application id.
        self.releases = {}  # The review threshold, by number.
        self.unanswered = []  # The application ids of each request without a key that got no answer.
        self.events = []  # The type and data of the event of each verdict and appeal, in order.
        self.feed = []  # The ids of all events, as far as it has followed the feed.
        self.slowest_refusal = 0
        self._batch_sizes = batch_sizes
        self._serials = itertools.count()
        self._ids = []

    def step(self):
        super().step(None if self.requests else "single")

    # The steps.

    def single(self, keyed=None):
        keyed = self._chance(0.6) if keyed is None else keyed
        again = self._any_kept() if keyed and self._chance(0.1) else None
        self._decide(self._application(again and again.application["application_id"]), keyed)

    def batch(self, size=None, keyed=None):
        keyed = self._chance(0.7) if keyed is None else keyed
        self._decide(self._batch(size), keyed)

    def retry(self, key=None):
        key = key or self._any_key()
        first = self.requests[key]
        response, _ = self._insist("POST", _path(first.body), first.body, key)
        answers = _answers(response)
        assert [answer["id"] for answer in answers] == first.decision_ids
        assert response.headers["Idempotent-Replayed"] == "true"
        for answer in answers:
            expected = self.decisions[answer["id"]].answer
            assert "erased_at" in answer if expected is None else answer == orjson.loads(expected)

    def conflict(self):
        key = self._any_key()
        size = len(self.requests[key].decision_ids)
        body = self._application() if self._chance(0.5) else self._batch(min(size, 300))
        response, _ = self._insist("POST", _path(body), body, key)
        problem(response, 409, "idempotency_conflict")

    def race(self):
        """A request and its retries arrive together."""
        key = self._new_key()
        body = self._application() if self._chance(0.7) else self._batch()
        with ThreadPoolExecutor(3) as pool:
            responses = [sent for sent, _ in pool.map(lambda _: self._insist("POST", _path(body), body, key), range(3))]
        assert len({response.content for response in responses}) == 1
        assert sum("Idempotent-Replayed" not in response.headers for response in responses) <= 1
        self._note(body, responses[0], key)

    def bad_batch(self):
        body = self._batch()
        body["applications"][-1]["features"] = {}
        response, _ = self._insist("POST", _path(body), body, self._new_key())
        problem(response, 422, "absent_feature")

    def review(self, decision_id=None, person=None, corrects=None, verdict=None):
        decision_id = decision_id or self._any_id()
        decision = self.decisions[decision_id]
        person = person or self.name
        body = self._verdict(verdict, corrects)
        refusals = decision.verdict_refusals(person, corrects)
        response, was_repeated = self._insist("POST", f"/v1/decisions/{decision_id}/reviews", body, person=person)
        if refusals:
            self._check_refused(response, refusals)
        elif was_repeated and response.is_error:
            self._note_verdict(decision_id, self._get(f"/v1/decisions/{decision_id}")["reviews"][-1], person, body)
            self._check_refused(response, decision.verdict_refusals(person, corrects))
        else:
            self._note_verdict(decision_id, expect(response, 201), person, body)

    def send_outcomes(self):
        kept = filter(None, (self._any_kept() for _ in range(5)))
        sent = {one.application["application_id"]: self.random.choice([True, False, None]) for one in kept}
        listed = [{"application_id": name, "defaulted": value} for name, value in (sent | {"nobody": True}).items()]
        response, _ = self._insist("POST", f"{MODEL}/outcomes", {"outcomes": listed})
        receipt = expect(response, 201)
        assert (receipt["matched"], receipt["unmatched"]) == (len(sent), 1)
        self.outcomes |= sent

    def erase(self, decision_id=None):
        decision = self.decisions[decision_id or self._any_id()]
        if decision.application is None:
            return
        application_id = decision.application["application_id"]
        response, was_repeated = self._insist("POST", "/v1/admin/erasures", {"application_id": application_id})
        erased = self.applications.pop(application_id)
        named = sorted(expect(response, 201)["decision_ids"])
        assert named == sorted(erased) or (was_repeated and not named)
        self.outcomes.pop(application_id, None)
        self._note_erased(erased)

    def read(self, decision_id=None):
        decision_id = decision_id or self._any_id()
        self.decisions[decision_id].check_shown(self._get(f"/v1/decisions/{decision_id}"))

    def release(self):
        threshold = self.random.choice([0.1, 0.2, 0.3])
        body = {"version": 1, "review_threshold": {"rule": "fixed", "value": threshold}}
        if self._chance(0.7):
            body["decline_threshold"] = {"rule": "fixed", "value": threshold + 0.1}
        response, _ = self._insist("POST", f"{MODEL}/releases", body)
        self.releases[expect(response, 201)["release"]] = threshold

    # What the steps choose from. Recent things are likelier, so that steps meet.

    def _any_id(self):
        return self._any_of(self._ids)

    def _any_key(self):
        return self._any_of(list(self.requests))

    def _any_kept(self):
        decision = self.decisions[self._any_id()] if self._ids else None
        return decision if decision and decision.application else None

    def _new_key(self):
        return f"key-{next(self._serials)}"  # Other callers use the same ones.

    def _application(self, application_id=None):
        serial = f"{self.name}-{next(self._serials)}"
        return {"application_id": application_id or serial, "features": self.random.choice(APPLICANTS) | {"n": serial}}

    def _batch(self, size=None):
        if size is None:
            (bound,) = self.random.choices(list(self._batch_sizes), list(self._batch_sizes.values()))
            size = bound if self._chance(0.3) else self.random.randint(1, bound)
        return {"applications": [self._application() for _ in range(size)]}

    def _verdict(self, verdict, corrects):
        verdict = verdict or self.random.choice(["accept", "decline", "decline"])
        body = {"decision": verdict, "note": f"Internal note {next(self._serials)}"}
        if verdict == "decline" and self._chance(0.5):
            body["reasons"] = [{"code": "OWN", "text": f"Reason number {next(self._serials)}"}]
        return body | ({"corrects": corrects} if corrects else {})

    # Sending, and noting what was answered.

    def _decide(self, body, keyed):
        if keyed:
            key = self._new_key()
            response, was_repeated = self._insist("POST", _path(body), body, key)
            assert was_repeated or "Idempotent-Replayed" not in response.headers
            self._note(body, response, key)
        elif response := self._attempt("POST", _path(body), body):
            self._note(body, response)
        else:
            self.unanswered.append([application["application_id"] for application in _applications(body)])

    def _note(self, body, response, key=None):
        answers = _answers(response)
        for application, answer in zip(_applications(body), answers, strict=True):
            assert answer["application_id"] == application["application_id"]
            assert answer["id"] not in self.decisions
            self.decisions[answer["id"]] = Decision(application, _compact(answer), answer["pd"], answer["decision"])
            of_application = self.applications.setdefault(answer["application_id"], [])
            for older_id in of_application:
                self.decisions[older_id].supersede(answer["id"])
            of_application.append(answer["id"])
            self._ids.append(answer["id"])
        if key is not None:
            self.requests[key] = Request(body, [answer["id"] for answer in answers])

    def _note_verdict(self, decision_id, answered, person, body):
        decision = self.decisions[decision_id]
        reasons = [(reason["code"], reason["text"]) for reason in body.get("reasons", [])]
        verdict = Verdict(answered["id"], body["decision"], person, body["note"], reasons)
        decision.add_verdict(verdict)
        verdict.check_shown(answered)
        data = {"decision_id": decision_id, "model": "m", "review_id": verdict.id, "decision": verdict.decision}
        data |= {"corrects": verdict.corrects, "appeal_id": verdict.appeal_id, "superseded_by": decision.superseded_by}
        self.events.append(("decision.reviewed", data))

    def _note_erased(self, decision_ids):
        for decision_id in decision_ids:
            self.decisions[decision_id].erase()
        self.requests = {
            key: request
            for key, request in self.requests.items()
            if any(self.decisions[one].application for one in request.decision_ids)
        }

    def _note_refusal(self, path, seconds):
        if path == DECISIONS:
            self.slowest_refusal = max(self.slowest_refusal, seconds)


def _path(body):
    return f"{DECISIONS}/batch" if "applications" in body else DECISIONS


def _applications(body):
    return body.get("applications", [body])


def _answers(response):
    assert response.status_code == 201, response.text
    answer = orjson.loads(response.content)
    return answer.get("decisions", [answer])


def _compact(answer):
    """A long run keeps a million answers, which as dictionaries would fill the memory."""
    return bytes(memoryview(orjson.dumps(answer)))  # The copy drops the slack that orjson allocates.
