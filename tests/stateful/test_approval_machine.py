"""The state machine on a server that requires approval: only what a second person approved goes live."""

import random
from contextlib import ExitStack

import pytest

from tests.stateful.committee import Committee
from tests.stateful.service import SEEDS, fail_each_statement, run_rounds, started_service
from tests.support.audit import audit_events, snapshot
from tests.support.feed import whole_feed


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    with started_service(tmp_path_factory.mktemp("proposals"), require_approval=True) as started:
        yield started


def audit(service, committees):
    feed = whole_feed(service.server)
    with snapshot(service.database_url) as connection:
        assert audit_events(connection) == [event["id"] for event in feed]
    for committee in committees:
        committee.check()
        committee.check_records(feed)


@pytest.mark.parametrize("seed", SEEDS[::3])
def test_any_mix_of_proposals_errors_and_restarts(service, seed):
    with ExitStack() as stack:
        committees = [stack.enter_context(service.new_client(Committee, seed=seed)) for _ in range(3)]
        for _ in run_rounds(service, committees, random.Random(seed), rounds=6, steps=15):
            audit(service, committees)
    assert any(committee.releases for committee in committees)


def with_a_proposal(act, person):
    def prepare(committee):
        proposal_id = committee.propose(committee.head)
        if act is Committee.approve:
            committee.propose()  # To be overtaken.
        return lambda: act(committee, proposal_id, getattr(committee, person))

    return prepare


def with_no_open_proposal(committee):
    committee.roll_back()
    return committee.propose


def with_a_proposal_to_overtake(committee):
    committee.propose()
    return committee.roll_back


STEPS = {
    "proposal": with_no_open_proposal,
    "approval": with_a_proposal(Committee.approve, "peer"),
    "rejection": with_a_proposal(Committee.reject, "peer"),
    "withdrawal": with_a_proposal(Committee.withdraw, "head"),
    "rollback": with_a_proposal_to_overtake,
}


@pytest.mark.parametrize("error", ["rejected", "cut_off"])
@pytest.mark.parametrize("step", STEPS)
def test_an_error_at_each_statement(service, step, error):
    with service.new_client(Committee) as committee:
        for _ in range(2):
            committee.approve(committee.propose(committee.head), committee.peer)
        committee.decide()
        for _ in fail_each_statement(service, committee, STEPS[step], error):
            committee.decide()  # A transaction that was left open would hold this up.
        audit(service, [committee])
