"""Admins propose, approve and roll back at once on a real server that fails: no release escapes its approval."""

import random
import time
from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest

from tests.stateful.service import ERRORS, started_service
from tests.support.approval import PROPOSALS, start_server
from tests.support.card import fixed
from tests.support.feed import happened
from tests.support.model import add_model
from tests.support.server import bearer

MODEL = "/v1/admin/models/m"
MIX = {"propose": 8, "approval": 5, "rejection": 2, "withdrawal": 3, "rollback": 1, "rollback-proposals": 1}
ENDINGS = {"approval": "approved", "rejection": "rejected", "withdrawal": "withdrawn"}
ROUNDS = 12


@pytest.fixture
def service(tmp_path):
    """Release 1 was live when approval was switched on. The server has that setting only from the store."""
    with started_service(tmp_path) as started:
        add_model(started.store)
        started.server.release("m")
        start_server(started, require_approval=True)
        yield started


class Admin:
    """Takes seeded steps on anyone's latest proposals, and notes what it was told had happened."""

    def __init__(self, service, name, proposal_ids):
        self.name = name
        self.endings = {}
        self._service = service
        self._proposal_ids = proposal_ids
        self._random = random.Random(name)
        self._headers = bearer(service.server.new_key("admin", name)["key"]) | {"Connection": "close"}

    def take_steps(self, count):
        with httpx.Client(headers=self._headers, timeout=180, trust_env=False, verify=False) as client:
            for _ in range(count):
                try:
                    self._step(client)
                except (httpx.NetworkError, httpx.RemoteProtocolError):  # The server was killed.
                    time.sleep(0.05)

    def _step(self, client):
        (step,) = self._random.choices(list(MIX), list(MIX.values())) if self._proposal_ids else ["propose"]
        if step in ENDINGS:
            proposal_id = self._random.choice(self._proposal_ids[-3:])
            path, body = f"{PROPOSALS}/{proposal_id}/{step}", {"note": "Seen"}
        elif step == "propose":
            path, body = f"{MODEL}/releases", {"version": 1, "review_threshold": fixed(self._random.uniform(0.1, 0.9))}
        else:
            path, body = f"{MODEL}/{step}", {"release": 1}
        response = client.post(self._service.server.base_url.join(path), json=body)
        assert response.is_success or response.status_code in (403, 409, 500, 503), response.text
        if response.is_success and step in ENDINGS:
            assert proposal_id not in self.endings
            self.endings[proposal_id] = (ENDINGS[step], self.name)
        elif response.is_success and step != "rollback":
            self._proposal_ids.append(response.json()["id"])


def audit(server, admins, proposal_ids):
    proposals = {item["id"]: item for item in server.read(PROPOSALS, limit=1000)["items"]}
    live, *_ = history = server.read(f"{MODEL}/releases", limit=1000)["items"]
    assert set(proposal_ids) <= proposals.keys()
    for admin in admins:
        for proposal_id, ending in admin.endings.items():
            assert (proposals[proposal_id]["status"], proposals[proposal_id]["closed_by"]) == ending

    approved = {item["release"]: item for item in proposals.values() if item["status"] == "approved"}
    for release in history[:-1]:
        proposal = approved.pop(release["release"], None)
        if proposal is None:
            assert (release["rollback_of"], release.get("approved_by")) == (1, None)
        else:
            assert (release["policy"], release["release"]) == (proposal["policy"], proposal["replaces"] + 1)
            assert release["approved_by"] != release["proposed_by"] == proposal["created_by"]
    assert not approved
    assert {item["replaces"] for item in proposals.values() if item["status"] == "open"} <= {live["release"]}

    assert sorted(event["proposal_id"] for event in happened(server, "release.proposed")) == sorted(proposals)
    closings = [(event["proposal_id"], event["status"]) for event in happened(server, "release.proposal_closed")]
    assert sorted(closings) == sorted((key, item["status"]) for key, item in proposals.items() if item["closed_at"])
    return {item["status"] for item in proposals.values()}


def test_any_mix_of_proposals_errors_and_a_kill(service):
    chance = random.Random(0)
    proposal_ids = []
    admins = [Admin(service, name, proposal_ids) for name in ("Ada", "Bob", "Cy")]
    errors_injected = 0
    with ThreadPoolExecutor(len(admins)) as pool:
        for number in range(ROUNDS):
            with service.failing(chance.choice(ERRORS), statement=chance.randint(1, 60)) as has_failed:
                list(pool.map(lambda admin: admin.take_steps(7), admins))
                errors_injected += has_failed()
            if number == ROUNDS // 2:
                running = pool.map(lambda admin: admin.take_steps(20), admins)
                time.sleep(0.2)
                service.restart(kill=True)
                list(running)
    assert errors_injected >= ROUNDS / 2
    assert audit(service.server, admins, proposal_ids) >= {"approved", "overtaken"}
