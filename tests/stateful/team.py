"""A caller with the people round its decisions: reviewers who work its cases, and a loan system that hears of them."""

import time
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime

import orjson

from tests.stateful.endpoint import Endpoint
from tests.support.audit import decision_at
from tests.support.caller import MIX, MODEL, Caller
from tests.support.case_model import Appeal
from tests.support.model import APPLICANTS
from tests.support.server import expect

QUEUE = "/v1/review-queue"
HOURS = {"seconds": 8 * 3600}  # No claim of this length ends by itself during a run.


class Team(Caller):
    mix = MIX | {
        "review": 0,
        "release": 2,
        "give_verdict": 22,
        "race_for_verdict": 2,
        "appeal": 14,
        "claim": 7,
        "claim_next": 3,
        "race_for_case": 2,
        "free": 3,
        "let_claim_expire": 0.5,
        "decide_again": 4,
        "erase_case": 2,
        "erase_latest": 2,
        "look_up_case": 8,
        "explain": 3,
        "follow_feed": 4,
        "manage_endpoint": 7,
    }

    def __init__(self, name, service, **options):
        super().__init__(name, service.server.new_key("admin", name)["key"], service.addresses, **options)
        self.people = [f"{name} at desk {number}" for number in (1, 2, 3)]
        self._keys |= {person: service.server.new_key("reviewer", person)["key"] for person in self.people}
        self.people.append(name)  # The admin.
        self.endpoint = Endpoint(self, service.receiver)
        self._case_ids = []
        self._followed = []  # The events of the feed so far.

    def close(self):
        if self.endpoint.id is not None:
            self.endpoint.delete()  # A store has room for few.
        super().close()

    def send(self, method, path, body=None):
        """Send as the admin until there is an answer, and say whether that took several attempts."""
        return self._insist(method, path, body)

    # Verdicts and appeals.

    def new_case(self):
        """Decide an applicant whom no release accepts, and give the decision's id."""
        application = self._application()
        application["features"] |= {"up": 2.0, "down": -2.0, "bowl": 2.0}
        self._decide(application, keyed=True)
        assert self.decisions[self._ids[-1]].awaits_verdict
        self._case_ids.append(self._ids[-1])
        return self._ids[-1]

    def give_verdict(self):
        decision_id = self._any_case()
        verdict_ids = [verdict.id for verdict in self.decisions[decision_id].verdicts]
        choices = [None, None, *verdict_ids[-2:], *verdict_ids[-1:] * 3]
        corrects = "rev_" + "0" * 32 if self._chance(0.03) else self.random.choice(choices)
        self.review(decision_id, self._anyone(), corrects)

    def race_for_verdict(self):
        """Everybody follows the same verdict at once. Exactly one succeeds, if any may."""
        decision_id = self._any_case()
        decision = self.decisions[decision_id]
        corrects = decision.verdicts[-1].id if decision.verdicts else None
        bodies = {person: self._verdict(None, corrects) for person in self.people}
        refusals = {person: decision.verdict_refusals(person, corrects) for person in self.people}
        responses = self._all_at_once("POST", f"/v1/decisions/{decision_id}/reviews", bodies)
        if not all(refusals.values()):
            stored = self._get(f"/v1/decisions/{decision_id}")["reviews"][-1]
            winner = stored["created_by"]
            assert not refusals[winner]
            self._note_verdict(decision_id, stored, winner, bodies[winner])
            response, was_repeated = responses.pop(winner)
            assert response.status_code == 201 or was_repeated
        for person, (response, _) in responses.items():
            self._check_refused(response, refusals[person] | decision.verdict_refusals(person, corrects))
        self.read(decision_id)

    def appeal(self, decision_id=None):
        decision_id = decision_id or self._any_case()
        decision = self.decisions[decision_id]
        path = f"/v1/decisions/{decision_id}"
        person = self._anyone()
        statement = f"Statement {next(self._serials)}"
        response, was_repeated = self._insist("POST", f"{path}/appeals", {"statement": statement}, person=person)
        if refusals := decision.appeal_refusals():
            self._check_refused(response, refusals)
            return
        if was_repeated and response.is_error:
            self._check_refused(response, {"appeal_open": 409})
            answered = self._get(path)["appeals"][-1]
        else:
            answered = expect(response, 201)
        decision.appeals += (Appeal(answered["id"], person, statement),)
        decision.open_appeal.check_shown(answered)
        self.events.append(
            ("decision.appealed", {"decision_id": decision_id, "model": "m", "appeal_id": answered["id"]})
        )

    # Claims.

    def claim(self, decision_id=None, person=None, duration=HOURS):
        """Gives the claim, or None if it was refused."""
        decision_id = decision_id or self._any_case()
        decision = self.decisions[decision_id]
        person = person or self._anyone()
        response, _ = self._insist("PUT", f"/v1/decisions/{decision_id}/claim", duration, person=person)
        if refusals := decision.claim_refusals(person):
            self._check_refused(response, refusals)
            return None
        assert expect(response, 200)["claimed_by"] == person
        decision.holder = person
        return response.json()

    def claim_next(self, decision_id=None):
        """The search is narrowed to one application, so that it takes no other caller's case."""
        if not (latest_id := self._latest_of(decision_id or self._any_case())):
            return
        latest = self.decisions[latest_id]
        person = self._anyone()
        response, was_repeated = self._insist("POST", f"{QUEUE}/next", self._search_for(latest) | HOURS, person=person)
        case = expect(response, 200)["case"]
        if self._may_be_handed(latest, person):
            latest.holder = person
            if case is None and was_repeated:
                (case,) = self._get(QUEUE, claimed_by=person, **self._search_for(latest))["items"]
            assert case["id"] == latest_id
            latest.check_case(case)
        else:
            assert case is None

    def race_for_case(self):
        """Everybody asks for the next case at once, and there is at most one."""
        if not (latest_id := self._latest_of(self._any_case())):
            return
        latest = self.decisions[latest_id]
        search = self._search_for(latest)
        allowed = [person for person in self.people if self._may_be_handed(latest, person)]
        responses = self._all_at_once("POST", f"{QUEUE}/next", dict.fromkeys(self.people, search | HOURS))
        handed = [person for person, (response, _) in responses.items() if expect(response, 200)["case"]]
        if not allowed:
            assert not handed
            return
        (case,) = self._get(QUEUE, **search)["items"]
        latest.holder = case["claim"]["claimed_by"]
        assert latest.holder in allowed
        _, was_repeated = responses[latest.holder]
        assert handed == [latest.holder] or (was_repeated and not handed)

    def free(self, decision_id=None, person=None):
        decision_id = decision_id or self._any_case()
        decision = self.decisions[decision_id]
        person = person or self._anyone()
        response, _ = self._insist("DELETE", f"/v1/decisions/{decision_id}/claim", person=person)
        if refusals := decision.freeing_refusals(person, is_admin=person == self.name):
            self._check_refused(response, refusals)
        else:
            assert response.status_code == 204, response.text
            decision.holder = None

    def let_claim_expire(self):
        decision_id = self.new_case()
        claim = self.claim(decision_id, self.people[0], {"seconds": 1})
        time.sleep(max(0, (datetime.fromisoformat(claim["expires_at"]) - datetime.now(UTC)).total_seconds()))
        self.decisions[decision_id].holder = None
        self.look_up_case(decision_id)
        self.claim(decision_id, self.people[1])

    # Newer decisions, and erasures.

    def decide_again(self, decision_id=None):
        """Sometimes twice in one batch, where the later entry is the newer decision."""
        decision_id = decision_id or self._any_case()
        if not (older := self.decisions[decision_id].application):
            return
        features = [self.random.choice([older["features"], *APPLICANTS[:1]]) for _ in range(self.random.randint(1, 2))]
        self._decide({"applications": [older | {"features": each} for each in features]}, keyed=True)
        self._case_ids.append(self._ids[-1])
        self.look_up_case(decision_id)

    def erase_case(self):
        decision_id = self._any_case()
        self.erase(decision_id)
        self.read(decision_id)

    def erase_latest(self, decision_id=None):
        """Erase only the latest of an application's decisions. The older ones stay closed."""
        if decision_id is None:
            decision_id = self._any_case()
            self.decide_again(decision_id)
        application = self.decisions[decision_id].application
        if application is None or application["application_id"] in self.outcomes:
            return  # An outcome belongs to one of the decisions, and the model does not keep which.
        remaining = self.applications[application["application_id"]]
        latest_id = remaining.pop()
        response, was_repeated = self._insist("POST", "/v1/admin/erasures", {"decision_id": latest_id})
        named = expect(response, 201)["decision_ids"]
        assert named == [latest_id] or (was_repeated and not named)
        self._note_erased([latest_id])
        for older_id in remaining:
            self.decisions[older_id].superseded_by = None if older_id == remaining[-1] else remaining[-1]

    # Reading.

    def look_up_case(self, decision_id=None):
        decision_id = decision_id or self._any_case()
        self.read(decision_id)
        if not (application := self.decisions[decision_id].application):
            return
        application_id = application["application_id"]
        for kind in ("review", "decline"):
            cases = self._get(QUEUE, application_id=application_id, decision=kind)["items"]
            expected = [one for one in self.applications[application_id] if self.decisions[one].is_listed(kind)]
            assert [case["id"] for case in cases] == expected
            for case in cases:
                self.decisions[case["id"]].check_case(case)

    def explain(self, decision_id=None):
        """The applicant is told where the case stands, and each change does what it promises."""
        decision_id = decision_id or self._any_case()
        decision = self.decisions[decision_id]
        changeable = ["up", "bowl"]
        response, _ = self._insist("POST", f"/v1/decisions/{decision_id}/explanations", {"changeable": changeable})
        if decision.application is None:
            self._check_refused(response, {"decision_erased": 409})
            return
        told = expect(response, 200)
        assert (told["decision"], told["superseded_by"]) == (decision.final_decision, decision.superseded_by)
        assert told["decided_by"] == ("person" if decision.verdicts else "model")
        assert told["appeal_open"] == (decision.open_appeal is not None)
        if decision.verdicts:
            assert [(reason["code"], reason["text"]) for reason in told["reasons"]] == decision.verdicts[-1].reasons
        for verdict in decision.verdicts:
            assert verdict.note not in response.text
            assert verdict.by not in response.text.replace(decision.application["application_id"], "")

        # Another release may be live by now, so the new PD is held to the thresholds of the one that decided.
        policy = self._get(f"{MODEL}/releases/{orjson.loads(decision.answer)['model']['release']}")["policy"]
        for change in told["changes"]:
            assert change["features"].keys() <= set(changeable)
            changed = self._application() | {"features": decision.application["features"] | change["features"]}
            self._decide(changed, keyed=True)
            assert decision_at(self.decisions[self._ids[-1]].pd, policy) == change["decision"] != decision.decision

    def check_whole_queue(self, cases):
        own = [case for case in cases if case["id"] in self.decisions]
        expected = [decision_id for decision_id, decision in self.decisions.items() if decision.is_listed()]
        assert sorted(case["id"] for case in own) == sorted(expected)
        for case in own:
            self.decisions[case["id"]].check_case(case)

    def follow_feed(self, *, is_tidied=False):
        """Read on from the cursor, and give the whole feed. It must tell all that this caller has done, in order."""
        has_more = True
        while has_more:
            limit = 1000 if not self.feed else self.random.choice([5, 1000])
            page = self._get("/v1/events", after=self.feed[-1] if self.feed else "start", limit=limit)
            self._followed += page["events"]
            self.feed += [event["id"] for event in page["events"]]
            assert page["next"] == self.feed[-1]
            has_more = page["has_more"]

        told = [(event["type"], event["data"]) for event in self._followed]
        own = [(kind, data) for kind, data in told if data.get("decision_id") in self.decisions]
        assert [(kind, data) for kind, data in own if kind != "appeal.superseded"] == self.events
        appeals = [appeal for decision in self.decisions.values() for appeal in decision.appeals]
        superseded = {appeal.id for appeal in appeals if appeal.status == "superseded"}
        closed = {data["appeal_id"] for kind, data in own if kind == "appeal.superseded"}
        assert closed == superseded if is_tidied else closed <= superseded
        releases = [data["release"] for kind, data in told if kind == "release.created"]
        assert releases == list(range(1, len(releases) + 1))
        assert self.releases.keys() <= set(releases)
        return self._followed

    def manage_endpoint(self):
        self.endpoint.step()

    # What the steps choose from.

    def _anyone(self):
        return self.random.choice(self.people)

    def _any_case(self):
        """Mostly one of the last few cases, so that each has a long history."""
        if not self._case_ids or self._chance(0.1):
            return self.new_case()
        return self._any_id() if self._chance(0.1) else self.random.choice(self._case_ids[-3:])

    def _latest_of(self, decision_id):
        application = self.decisions[decision_id].application
        return application and self.applications[application["application_id"]][-1]

    @staticmethod
    def _search_for(decision):
        return {"application_id": decision.application["application_id"]}

    @staticmethod
    def _may_be_handed(decision, person):
        return decision.is_listed() and decision.holder is None and not decision.claim_refusals(person)

    def _all_at_once(self, method, path, bodies):
        """Send each person's body, and give what `_insist` gives for each."""
        with ThreadPoolExecutor(len(bodies)) as pool:
            sent = pool.map(lambda person: self._insist(method, path, bodies[person], person=person), bodies)
            return dict(zip(bodies, sent, strict=True))
