"""A real server against plain dictionaries: whatever happens, what was answered is what is stored.

STATE_MACHINE_SEEDS=100 is the long form.
"""

import itertools
import random
from contextlib import ExitStack
from datetime import UTC, datetime

import pytest

from creditgate.core.limits import MAX_BATCH
from tests.stateful.service import ERRORS, SEEDS, fail_each_statement, run_rounds, started_service
from tests.stateful.team import Team
from tests.support.audit import audit
from tests.support.caller import Caller
from tests.support.model import add_model
from tests.support.server import wait_for

ROUNDS = 12
BATCH_SIZES = {3: 40, 30: 25, 300: 25, 1500: 9, MAX_BATCH: 1}


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    with started_service(tmp_path_factory.mktemp("stateful")) as started:
        add_model(started.store)
        started.server.release("m")
        started.server.new_key("reviewer", "Gives no verdict")  # So the exception for a small team never applies.
        yield started


def new_team(service, seed=0):
    return service.new_client(Team, seed=seed, batch_sizes=BATCH_SIZES)


@pytest.mark.parametrize("seed", SEEDS)
def test_any_mix_of_requests_errors_and_restarts(service, seed):
    since = datetime.now(UTC).isoformat()
    before = service.server.read("/v1/review-queue/summary")
    with ExitStack() as stack:
        teams = [stack.enter_context(new_team(service, seed)) for _ in range(4)]
        for _ in run_rounds(service, teams, random.Random(seed), rounds=ROUNDS, steps=18):
            audit(service.database_url, teams)

        cases = teams[0].whole_list("/v1/review-queue", since=since)
        after = service.server.read("/v1/review-queue/summary")
        for count, field in {"cases": "id", "appeals": "appeal_id", "claimed": "claim"}.items():
            assert after[count] - before[count] == sum(case[field] is not None for case in cases)
        service.tidy()
        for team in teams:
            team.check_whole_queue(cases)
            team.follow_feed(is_tidied=True)
            team.endpoint.check_all_arrives()
        audit(service.database_url, teams)


def with_a_new_decision(act):
    """A step on a decision that has a key, an outcome and, for an erasure, a review."""

    def prepare(caller):
        caller.single(keyed=True)
        decision_id = next(reversed(caller.decisions))
        caller.send_outcomes()
        if act is Caller.erase:
            caller.review(decision_id)
        return lambda: act(caller, decision_id)

    return prepare


def with_a_batch_to_retry(caller):
    caller.batch(201, keyed=True)
    return lambda: caller.retry(next(reversed(caller.requests)))


def with_a_case(act, *before):
    """A step on a decision that waits for review, after some others. Each takes the team and the decision's id."""

    def prepare(team):
        decision_id = team.new_case()
        for step in before:
            step(team, decision_id)
        return lambda: act(team, decision_id)

    return prepare


def decline(team, decision_id):
    team.review(decision_id, team.people[0], verdict="decline")


def correct(team, decision_id):
    team.review(decision_id, team.people[1], corrects=team.decisions[decision_id].verdicts[-1].id)


def claim(team, decision_id):
    team.claim(decision_id, team.people[1])


def free_as_admin(team, decision_id):
    team.free(decision_id, team.name)


def with_an_endpoint(name):
    def prepare(team):
        endpoint = team.endpoint
        if endpoint.id is None:
            endpoint.add()
        if name == "add":
            endpoint.delete()
        if name == "redeliver" and not endpoint.tests:
            endpoint.send_test()
            wait_for(endpoint.delivered)
        delivery = endpoint.deliveries()[-1:] if name == "redeliver" else []
        return lambda: getattr(endpoint, name)(*delivery)

    return prepare


STEPS = {  # Each prepares a step, and gives it.
    "single": lambda caller: lambda: caller.single(keyed=False),
    "single with a key": lambda caller: lambda: caller.single(keyed=True),
    "batch": lambda caller: lambda: caller.batch(1001, keyed=False),
    "batch with a key": lambda caller: lambda: caller.batch(1001, keyed=True),
    "retry": with_a_batch_to_retry,
    "conflict": with_a_new_decision(lambda caller, _: caller.conflict()),
    "review": with_a_new_decision(Caller.review),
    "outcomes": with_a_new_decision(lambda caller, _: caller.send_outcomes()),
    "erasure": with_a_new_decision(Caller.erase),
    "release": lambda caller: caller.release,
}
TEAM_STEPS = {
    "correction": with_a_case(correct, decline),
    "appeal": with_a_case(Team.appeal),
    "settling a claimed appeal": with_a_case(correct, decline, Team.appeal, claim),
    "claim": with_a_case(claim),
    "next case": with_a_case(Team.claim_next),
    "freeing another's case": with_a_case(free_as_admin, claim),
    "erasure of a dispute": with_a_case(Team.erase, decline, Team.appeal, claim, Team.decide_again),
    **{
        f"webhook: {name}": with_an_endpoint(name)
        for name in ("add", "switch", "rotate", "delete", "send_test", "redeliver", "redeliver_all")
    },
}
# The store handles a busy database alike for every write, so the first steps are enough to try that.
FAULTS = [*itertools.product(STEPS, ERRORS), *itertools.product(TEAM_STEPS, ("rejected", "cut_off"))]


@pytest.mark.parametrize(("step", "error"), FAULTS)
def test_an_error_at_each_statement(service, step, error):
    with new_team(service) as team:
        for _ in fail_each_statement(service, team, (STEPS | TEAM_STEPS)[step], error):
            team.single(keyed=True)  # A transaction that was left open would swallow this.
        team.follow_feed()
        team.endpoint.check_shown()
        audit(service.database_url, [team])


@pytest.mark.parametrize("keyed", [True, False])
def test_an_error_halfway_through_the_largest_batch(service, keyed):
    with new_team(service) as caller:
        with service.failing("rejected", statement=7) as has_failed:
            caller.batch(MAX_BATCH, keyed)
            assert has_failed()
        if keyed:
            caller.retry()
        caller.single(keyed=True)
        assert audit(service.database_url, [caller]) == 0
        assert len(caller.decisions) == MAX_BATCH * keyed + 1
