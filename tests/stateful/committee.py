"""Admins who propose, approve and roll back the releases of a model of their own, by the rules of docs/approval.md."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import NamedTuple

from tests.support.approval import PROPOSALS
from tests.support.card import CARD, SAFE, fixed
from tests.support.patient_client import PatientClient
from tests.support.server import bearer, expect

MIX = {"propose": 8, "approve": 6, "race": 2, "reject": 2, "withdraw": 2, "roll_back": 2, "decide": 1, "check": 2}


@dataclass
class Proposal:
    by: str
    threshold: float
    status: str = "open"
    closed_by: str | None = None


class Release(NamedTuple):
    threshold: float
    rollback_of: int | None = None
    proposal_id: str | None = None
    proposed_by: str | None = None
    approved_by: str | None = None


class Committee(PatientClient):
    """The head has made the deputy's key. The peer's owes nothing to either."""

    mix = MIX

    def __init__(self, name, service, *, failures, seed=0):
        self.head, self.deputy, self.peer = self.people = [name, f"{name}'s deputy", f"{name}'s peer"]
        keys = {person: service.server.new_key("admin", person)["key"] for person in (self.head, self.peer)}
        request = {"name": self.deputy, "role": "admin"}
        made = service.server.post("/v1/admin/keys", json=request, headers=bearer(keys[self.head]))
        keys[self.deputy] = expect(made, 201)["key"]
        super().__init__(name, keys, service.addresses, seed=seed, failures=failures)
        self.proposals = {}  # By id.
        self.releases = []
        self._model = f"/v1/admin/models/{name}"
        self._events = []  # The proposal's id or the release's number, for each event that must be in the feed.
        service.server.create(f"{self._model}/versions", points_table=CARD)

    def propose(self, person=None):
        if sum(proposal.status == "open" for proposal in self.proposals.values()) >= 5:
            self.withdraw()
            return None
        person = person or self._anyone()
        threshold = self.random.randint(100, 400) / 1000
        body = {"version": 1, "review_threshold": fixed(threshold)}
        response, was_repeated = self._insist("POST", f"{self._model}/releases", body, person=person)
        proposal_id = expect(response, 202)["id"]
        made = [proposal_id]
        if was_repeated:  # An attempt that got no answer may have made a twin.
            made = [one["id"] for one in self._listed() if one["id"] not in self.proposals]
        for one in made:
            self.proposals[one] = Proposal(person, threshold)
            self._events.append(("release.proposed", one))
        return proposal_id

    def approve(self, proposal_id=None, person=None):
        self._close("approval", "approved", proposal_id, person)

    def reject(self, proposal_id=None, person=None):
        self._close("rejection", "rejected", proposal_id, person)

    def withdraw(self, proposal_id=None, person=None):
        self._close("withdrawal", "withdrawn", proposal_id, person)

    def race(self):
        """Two proposals are approved at once. One goes live, and overtakes the other."""
        rivals = [self.propose(self.head), self.propose(self.deputy)]
        if None in rivals:
            return

        def approve(proposal_id):
            return self._insist("POST", f"{PROPOSALS}/{proposal_id}/approval", person=self.peer)

        with ThreadPoolExecutor(2) as pool:
            responses = dict(zip(rivals, pool.map(approve, rivals), strict=True))
        winner = self._get(f"{self._model}/releases/live")["proposal_id"]
        response, was_repeated = responses.pop(winner)
        assert response.status_code == 201 or was_repeated
        self._note_closed(winner, "approved", self.peer)
        ((response, _),) = responses.values()
        self._check_refused(response, {"proposal_overtaken": 409})

    def roll_back(self):
        """Every release here was approved, or repeats one, so one admin is enough."""
        if len(self.releases) < 2:
            return
        number = self.random.randint(1, len(self.releases) - 1)
        response, was_repeated = self._insist("POST", f"{self._model}/rollback", {"release": number})
        made = expect(response, 201)["release"] - len(self.releases)
        assert made == 1 or (was_repeated and made > 1)
        for _ in range(made):
            self._note_live(Release(self.releases[number - 1].threshold, rollback_of=number))

    def decide(self):
        """Nothing is decided before an approval. Once something is logged, each proposal queues a trial."""
        response, _ = self._insist("POST", f"/v1/models/{self.name}/decisions", {"features": SAFE})
        assert response.status_code == 201 if self.releases else response.is_client_error, response.text

    def check(self):
        listed = self._listed()
        assert [one["id"] for one in listed] == list(self.proposals)
        for one in listed:
            closed_by = None if one["status"] == "overtaken" else one["closed_by"]
            assert Proposal(one["created_by"], _threshold(one), one["status"], closed_by) == self.proposals[one["id"]]
        releases = self.whole_list(f"{self._model}/releases")[::-1]
        assert [Release(_threshold(one), *map(one.get, Release._fields[1:])) for one in releases] == self.releases

    def check_records(self, feed):
        """The feed and the audit trail tell each step once, and a trial was queued only with its proposal."""
        own = [event for event in feed if event["data"].get("model") == self.name]
        told = [(event["type"], event["data"].get("proposal_id") or event["data"]["release"]) for event in own]
        assert sorted(told) == sorted(self._events)
        trail = self.whole_list("/v1/admin/audit-events", subject=self.name)
        steps = [(one["action"], one["details"]["proposal_id"]) for one in trail if "proposal." in one["action"]]
        expected = [("proposal.created", one) for one in self.proposals]
        expected += [(f"proposal.{one.status}", key) for key, one in self.proposals.items() if one.status != "open"]
        assert sorted(steps) == sorted(expected)
        trials = [job["id"] for job in self.whole_list("/v1/admin/jobs") if job["created_by"] in self.people]
        assert sorted(trials) == sorted(one["trial"]["job_id"] for one in self._listed() if one["trial"])

    def _close(self, route, status, proposal_id, person):
        if not self.proposals:
            return
        proposal_id = proposal_id or self.random.choice(list(self.proposals)[-3:])
        person = person or self._anyone()
        path = f"{PROPOSALS}/{proposal_id}/{route}"
        response, was_repeated = self._insist("POST", path, {"note": "Discussed"}, person=person)
        if refusals := self._refusals(self.proposals[proposal_id], status, person):
            self._check_refused(response, refusals)
            return
        self._note_closed(proposal_id, status, person)
        if was_repeated and response.is_error:
            self._check_refused(response, {"proposal_closed": 409})
        elif status == "approved":
            assert expect(response, 201)["release"] == len(self.releases)
        else:
            assert response.is_success, response.text
            assert response.json()["status"] == status

    def _refusals(self, proposal, status, person):
        conditions = {
            ("proposal_overtaken", 409): proposal.status == "overtaken",
            ("proposal_closed", 409): proposal.status not in ("open", "overtaken"),
            ("own_proposal", 403): status != "withdrawn" and person == proposal.by,
            ("not_proposer", 403): status == "withdrawn" and person != proposal.by,
            ("key_from_proposer", 403): status == "approved" and (proposal.by, person) == (self.head, self.deputy),
        }
        return dict(refusal for refusal, applies in conditions.items() if applies)

    def _note_closed(self, proposal_id, status, person=None):
        proposal = self.proposals[proposal_id]
        proposal.status = status
        proposal.closed_by = person
        self._events.append(("release.proposal_closed", proposal_id))
        if status == "approved":
            self._note_live(Release(proposal.threshold, None, proposal_id, proposal.by, person))

    def _note_live(self, release):
        self.releases.append(release)
        self._events.append(("release.created", len(self.releases)))
        for proposal_id, proposal in self.proposals.items():
            if proposal.status == "open":
                self._note_closed(proposal_id, "overtaken")

    def _anyone(self):
        return self.random.choice(self.people)

    def _listed(self):
        """Oldest first."""
        return self.whole_list(PROPOSALS, model=self.name)[::-1]


def _threshold(record):
    return record["policy"]["review_threshold"]["pd"]
