"""With four eyes on, only what a second person approved goes live, and it goes live as it was proposed."""

import itertools
import random
from unittest import mock

import pytest
import sqlalchemy as sa

from creditgate.core.actors import Actor
from creditgate.core.errors import Conflict, Failure, InputError
from creditgate.jobs.lease import Lease
from creditgate.proposals import service as proposals
from creditgate.proposals import trial
from creditgate.proposals.schemas import MAX_OPEN_PROPOSALS, ApprovalRequest, RejectionRequest
from creditgate.releases import approval_setting, going_live
from creditgate.releases import service as releases
from creditgate.releases.schemas import ReleaseRequest, RollbackRequest
from creditgate.trials import tasks as trial_tasks
from tests.support.approval import MODEL, PROPOSALS, Admin, live_number, start_server, status_of
from tests.support.card import (
    CARD,
    DOUBTFUL,
    RISKY,
    SAFE,
    audited,
    codes,
    decide_all,
    everything_stored,
    fixed,
    ids,
    publish,
)
from tests.support.feed import happened
from tests.support.in_process import InProcess
from tests.support.race import Race
from tests.support.server import bearer, expect, problem, wait_for

SETTING = "/v1/admin/release-approval"
EXPLORING = {"decline_threshold": fixed(0.5), "exploration": {"share": 0.5, "max_pd": 1}}


@pytest.fixture
def ada(service):
    """An admin. Release 1 was live when approval was switched on."""
    start_server(service, True)
    return Admin(service, "Ada")


@pytest.fixture
def bob(service):
    return Admin(service, "Bob")


# Proposing and approving.


def test_nothing_goes_live_until_a_second_person_approves(service, ada, bob):
    proposal = ada.propose(0.01, note="Stricter")
    assert (proposal["status"], proposal["replaces"], proposal["created_by"]) == ("open", 1, "Ada")
    assert service.read(f"{PROPOSALS}/{proposal['id']}") == proposal
    assert service.decide("cards", SAFE)["decision"] == "accept"

    release = expect(bob.approve(proposal, note="Agreed"), 201)

    assert service.decide("cards", SAFE)["decision"] == "review"  # Its PD is 1 in 26.
    assert release == service.read(f"{MODEL}/releases/live")
    assert (release["release"], release["policy"], release["note"]) == (2, proposal["policy"], "Stricter")
    assert (release["proposal_id"], release["proposed_by"]) == (proposal["id"], "Ada")
    assert (release["approved_by"], release["approval_note"]) == ("Bob", "Agreed")
    assert release["warnings"] == proposal["warnings"]
    closed = service.read(f"{PROPOSALS}/{proposal['id']}")
    assert [closed[name] for name in ("status", "closed_by", "closing_note", "release")] == [
        "approved",
        "Bob",
        "Agreed",
        2,
    ]
    named = {"model": "cards", "proposal_id": proposal["id"]}
    assert happened(service, "release.proposed") == [named | {"version": 1}]
    assert happened(service, "release.proposal_closed") == [named | {"status": "approved"}]
    assert audited(service, "proposal.created") == [("Ada", "cards", {"proposal_id": proposal["id"], "version": 1})]
    assert audited(service, "proposal.approved") == [("Bob", "cards", {"proposal_id": proposal["id"], "release": 2})]
    problem(bob.approve(proposal), 409, "proposal_closed")


def test_a_first_release_needs_approval_too(database_url):
    with InProcess(database_url, require_approval=True) as service:
        service.create(f"{MODEL}/versions", points_table=CARD)
        response = service.post(f"{MODEL}/releases", json={"version": 1, "review_threshold": fixed(0.2)})
        proposal = service.read(response.headers["Location"])
        assert expect(response, 202) == proposal
        assert (proposal["replaces"], proposal["trial"], live_number(service)) == (None, None, None)
        assert audited(service, "approval.changed") == [("system:server", "all", {"required": True})]


def test_what_is_tried_and_goes_live_is_not_planned_again(service, ada, bob):
    service.decide("cards", SAFE)
    proposal = ada.propose()
    with mock.patch.object(releases, "plan_policy", None), mock.patch.object(trial_tasks, "plan_policy", None):
        service.work()
        release = expect(bob.approve(proposal), 201)
    tried = service.read(service.read(f"{PROPOSALS}/{proposal['id']}")["trial"]["result"])
    assert release["policy"] == tried["policy"] == proposal["policy"]


def test_a_request_that_could_not_be_released_is_not_proposed(service, ada):
    before = everything_stored(service)
    problem(ada.post(f"{MODEL}/releases", version=9), 404, "version_not_found")
    problem(ada.post("/v1/admin/models/other/releases", version=1), 404, "model_not_found")
    problem(ada.post(f"{MODEL}/rollback-proposals", release=9), 404, "release_not_found")
    example = {"name": "Safe", "features": SAFE, "decision": "decline"}
    expect(ada.post(f"{MODEL}/releases", version=1, review_threshold=fixed(0.2), examples=[example]), 422)
    assert everything_stored(service) == before


def test_bad_requests_leave_a_proposal_open(service, ada, bob):
    proposal = ada.propose()
    for close in (bob.approve, bob.reject, bob.withdraw):
        problem(close({"id": "prop_0"}), 404, "proposal_not_found")
        problem(close(proposal, note="x" * 2001), 422, "invalid_request")
    problem(bob.reject(proposal, note=" "), 422, "invalid_request")
    expect(bob.approve(proposal, version=2), 422)
    auditor = bearer(service.new_key("auditor")["key"])
    problem(service.post(f"{PROPOSALS}/{proposal['id']}/approval", headers=auditor), 403, "forbidden")
    assert expect(service.get(f"{PROPOSALS}/{proposal['id']}", headers=auditor), 200) == proposal


def test_others_reject_and_the_proposer_withdraws(service, ada, bob):
    first, second, third = ada.propose(), ada.propose(), ada.propose()
    problem(ada.reject(first), 403, "own_proposal")
    problem(bob.withdraw(second), 403, "not_proposer")
    rejected = expect(bob.reject(first, "Too strict"), 200)
    withdrawn = expect(ada.withdraw(second), 200)
    assert (rejected["status"], rejected["closed_by"], rejected["closing_note"]) == ("rejected", "Bob", "Too strict")
    assert (withdrawn["status"], withdrawn["closed_by"], withdrawn["release"]) == ("withdrawn", "Ada", None)
    for closed in (first, second):
        problem(bob.approve(closed), 409, "proposal_closed")
    assert [event["status"] for event in happened(service, "release.proposal_closed")] == ["rejected", "withdrawn"]
    assert service.read(PROPOSALS, status="open")["items"] == [third]
    assert service.read(PROPOSALS, model="other")["items"] == []
    page = service.read(PROPOSALS, model="cards", limit=2)
    assert ids(page["items"] + service.read(PROPOSALS, cursor=page["next_cursor"])["items"]) == ids(
        [third, second, first]
    )


def test_open_proposals_have_a_limit(ada):
    last = [ada.propose() for _ in range(MAX_OPEN_PROPOSALS)][-1]
    problem(ada.post(f"{MODEL}/releases", version=1, review_threshold=fixed(0.2)), 409, "too_many_proposals")
    expect(ada.withdraw(last), 200)
    ada.propose()


def test_an_approval_that_fails_halfway_changes_nothing(service, ada, bob):
    proposal = ada.propose()
    ada.propose()
    before = everything_stored(service)
    fails_last = [None, None, RuntimeError("The event of the overtaken proposal")]
    with mock.patch.object(going_live.events, "record", side_effect=fails_last), pytest.raises(RuntimeError):
        proposals.approve(service.store, Actor("Bob", "admin", bob.key["id"]), proposal["id"], ApprovalRequest())
    assert everything_stored(service) == before


def test_the_report_names_both_people(service, ada, bob):
    expect(bob.approve(ada.propose(), note="<b>Fine</b>"), 201)
    page = service.get(f"{MODEL}/releases/2/report").text
    assert "Proposed by Ada, and approved by Bob: &lt;b&gt;Fine" in page


# Who is a second person.


@pytest.mark.parametrize("name", ["Ada", " ADA ", "\N{FULLWIDTH LATIN CAPITAL LETTER A}da"])
def test_another_key_of_the_same_name_is_the_same_person(service, ada, name):
    proposal = ada.propose()
    problem(Admin(service, name).approve(proposal), 403, "own_proposal")
    assert (status_of(service, proposal), live_number(service)) == ("open", 1)


def test_a_key_that_descends_from_the_proposer_does_not_count(service, ada, bob):
    child = Admin(service, "Bob", maker=Admin(service, "ada"))  # By another key of hers.
    grandchild = Admin(service, "Cy", maker=child)
    proposal = ada.propose()
    problem(child.approve(proposal), 403, "key_from_proposer")
    expect(service.delete(f"/v1/admin/keys/{child.key['id']}"), 200)
    problem(grandchild.approve(proposal), 403, "key_from_proposer")
    expect(bob.approve(proposal), 201)  # The real Bob is not barred by a key that only has his name.


def test_the_key_of_the_environment_is_one_person(service, ada):
    proposal = service.submit(f"{MODEL}/releases", version=1, review_threshold=fixed(0.1))
    problem(service.post(f"{PROPOSALS}/{proposal['id']}/approval"), 403, "own_proposal")
    problem(ada.approve(proposal), 403, "key_from_proposer")
    release = expect(service.post(f"{PROPOSALS}/{ada.propose()['id']}/approval"), 201)
    assert (release["approved_by"], release["warnings"][-1]["code"]) == ("env:admin", "approver_made_key")


def test_an_approver_who_made_the_proposers_key_is_on_record(service, ada):
    release = expect(ada.approve(Admin(service, "Junior", maker=ada).propose()), 201)
    assert "approver_made_key" in codes(release["warnings"])
    assert "approver_made_key" not in codes(expect(ada.roll_back(release=2), 201)["warnings"])


def test_two_keys_that_one_admin_made_are_on_record(service, ada, bob):
    proposer = Admin(service, "Cy", maker=ada)
    approver = Admin(service, "Di", maker=Admin(service, "Eve", maker=Admin(service, "ADA")))
    warning = expect(approver.approve(proposer.propose()), 201)["warnings"][-1]
    assert (warning["code"], "'Ada'" in warning["message"]) == ("keys_from_one_admin", True)
    assert "keys_from_one_admin" not in codes(expect(ada.roll_back(release=2), 201)["warnings"])
    assert "keys_from_one_admin" not in codes(expect(bob.approve(proposer.propose()), 201)["warnings"])


# The trial.


def test_the_trial_compares_on_the_log_and_the_proposal_holds_none_of_it(service, ada, bob):
    decide_all(service, "cards", {"PLANTED-1": SAFE | {"name": "PLANTED-2"}, "B": DOUBTFUL, "C": RISKY, "D": SAFE})
    proposal = ada.propose(0.01)
    assert (proposal["trial"]["status"], proposal["trial"]["result"]) == ("queued", None)
    service.work()
    tried = service.read(f"{PROPOSALS}/{proposal['id']}")["trial"]
    result = service.read(tried["result"])
    assert (result["live"]["approval_rate"], result["proposed"]["approval_rate"]) == (0.5, 0)
    assert service.get(tried["report"]).status_code == 200
    assert "approved_without_trial" not in codes(expect(bob.approve(proposal), 201)["warnings"])
    assert "PLANTED" not in str(service.sql("SELECT * FROM release_proposals") + service.sql("SELECT * FROM jobs"))


def test_the_trial_reads_only_the_latest_decisions(service, ada, monkeypatch):
    monkeypatch.setattr(trial, "TRIAL_DECISIONS", 2)
    for features in (SAFE, SAFE, RISKY, RISKY):
        service.decide("cards", features)
    proposal = ada.propose()
    service.work()
    result = service.read(f"{MODEL}/trials/{proposal['trial']['job_id']}")
    assert (result["applications"], result["live"]["decline_rate"]) == (2, 1)


@pytest.mark.parametrize(
    ("state", "words"), [("queued", "not begun"), ("running", "not finished"), ("failed", "failed")]
)
def test_approval_does_not_wait_for_the_trial_and_the_release_says_so(service, ada, bob, state, words):
    service.decide("cards", SAFE)
    proposal = ada.propose()
    if state != "queued":
        lease = Lease.claim(service.store)
    if state == "failed":
        lease.fail(Failure(code="no_applications", detail="None has the new input."))
    warning = expect(bob.approve(proposal), 201)["warnings"][-1]
    assert (warning["code"], words in warning["message"]) == ("approved_without_trial", True)
    tried = service.read(f"{PROPOSALS}/{proposal['id']}")["trial"]
    assert (tried["status"], tried["error"] is not None) == (state, state == "failed")


def test_a_trial_fails_if_no_logged_application_has_a_new_input(service, ada):
    service.decide("cards", SAFE)
    rule = {"code": "FRAUD", "when": "fraud", "then": "decline", "text": "Not verified"}
    assert "new_inputs" in codes(ada.propose(rules=[rule], inputs={"fraud": "boolean"})["warnings"])
    with pytest.raises(InputError) as caught:
        service.work()
    assert caught.value.code == "no_applications"


def test_a_trial_that_nobody_needs_is_cancelled(service, ada):
    service.decide("cards", SAFE)
    assert expect(ada.withdraw(ada.propose()), 200)["trial"]["status"] == "cancelled"


# Overtaking and rolling back.


def test_any_newer_release_of_the_model_overtakes(service, bob):
    publish(service, "other")
    start_server(service, True)
    ada = Admin(service, "Ada")
    elsewhere = expect(ada.post("/v1/admin/models/other/releases", version=1, review_threshold=fixed(0.1)), 202)
    first, second = ada.propose(), ada.propose()
    expect(bob.approve(second), 201)
    third = ada.propose()
    expect(ada.roll_back(), 201)
    for overtaken, by in ((first, 2), (third, 3)):
        assert f"Release {by} " in problem(bob.approve(overtaken), 409, "proposal_overtaken")["detail"]
    statuses = [(event["proposal_id"], event["status"]) for event in happened(service, "release.proposal_closed")]
    assert statuses == [(second["id"], "approved"), (first["id"], "overtaken"), (third["id"], "overtaken")]
    assert status_of(service, elsewhere) == "open"


def test_an_older_unapproved_release_must_be_proposed_and_keeps_its_draw(service, bob):
    publish(service, "cards", **EXPLORING)
    publish(service, "cards")
    start_server(service, True)
    ada = Admin(service, "Ada")
    problem(ada.roll_back(), 409, "approval_required")
    assert live_number(service) == 3

    release = expect(bob.approve(expect(ada.post(f"{MODEL}/rollback-proposals"), 201)), 201)

    assert (release["release"], release["rollback_of"], release["approved_by"]) == (4, 2, "Bob")
    secrets = dict(service.sql("SELECT release, exploration_secret FROM releases"))
    assert secrets[4] == secrets[2] is not None
    for cleared in (3, 2, 4):
        assert "approved_by" not in expect(ada.roll_back(release=cleared), 201)
    problem(ada.roll_back(release=1), 409, "approval_required")


def test_an_approved_release_that_explores_gets_a_secret(service, ada, bob):
    expect(bob.approve(ada.propose(**EXPLORING)), 201)
    assert service.decide("cards", RISKY, application_id="A")["exploration_probability"] == 0.5


@pytest.mark.parametrize("seed", range(3))
def test_a_random_history_follows_the_rules(service, bob, seed):
    """Each original release has a threshold of its own, which shows what is live."""
    choose = random.Random(seed).choice
    ada = Admin(service, "Ada")
    thresholds, history, approved, waiting, closed = itertools.count(1), [0.2], set(), [], []
    is_on, last_while_off = False, 0.2
    for _ in range(50):
        step = choose(["switch", "release", "release", "release", "approve", "approve", "again", "back", "back"])
        length = len(history)
        if step == "switch":
            is_on = not is_on
            start_server(service, is_on)
        elif step == "release":
            pd = next(thresholds) / 1000
            answer = expect(ada.post(f"{MODEL}/releases", version=1, review_threshold=fixed(pd)), 202 if is_on else 201)
            waiting.append((answer, pd)) if is_on else history.append(pd)
        elif step == "approve" and waiting:
            proposal, pd = choose(waiting)
            expect(ada.approve(proposal), 403)
            expect(bob.approve(proposal), 201)
            history.append(pd)
            approved.add(pd)
        elif step == "again" and closed:
            expect(bob.approve(choose(closed)[0]), 409)
        elif step == "back":
            number, pd = choose(list(enumerate(history, start=1)))
            is_allowed = not is_on or pd in approved or pd == last_while_off
            expect(ada.roll_back(release=number), 201 if is_allowed else 409)
            history += [pd] * is_allowed
        if len(history) > length:
            closed, waiting = closed + waiting, []
            last_while_off = last_while_off if is_on else history[-1]
        live = service.read(f"{MODEL}/releases/live")
        assert (live["release"], live["policy"]["review_threshold"]["pd"]) == (len(history), history[-1])
    assert approved


# The setting.


def test_only_a_server_that_says_false_switches_approval_off(service):
    seen = []
    for setting in (False, True, True, None, False, None):
        start_server(service, setting)
        seen.append(service.read(SETTING)["required"])
    assert seen == [False, True, True, True, False, False]
    assert [details["required"] for _, _, details in audited(service, "approval.changed")] == [True, False]


def test_a_server_that_starts_during_an_outage_records_the_setting_afterwards(database_url, monkeypatch):
    outages = [sa.exc.OperationalError("", None, Exception())] * 2
    record = approval_setting.record

    def record_unless_away(store):
        if outages:
            raise outages.pop()
        record(store)

    monkeypatch.setattr(approval_setting, "record", record_unless_away)
    monkeypatch.setattr(approval_setting, "_RETRY_SECONDS", 0.01)
    with InProcess(database_url, require_approval=True) as service:
        assert wait_for(lambda: service.sql("SELECT required FROM approval_setting")) == [(True,)]


@pytest.mark.usefixtures("ada")
def test_the_function_that_goes_live_refuses_whoever_skips_the_proposal(service):
    request = ReleaseRequest(version=1, review_threshold=fixed(0.1))
    with pytest.raises(Conflict, match="approval_required"):
        releases.create_release(service.store, Actor("Ada", "admin"), "cards", request)


# Races. The second piece of work starts at each statement of the first in turn.


def at_each_step(service, prepare):
    """Yield what the two pieces of work that `prepare` gives came to: a result, or a conflict's code."""
    for step in itertools.count(1):
        outcomes = [None, None]

        def noting(position, work, outcomes=outcomes):
            try:
                outcomes[position] = work()
            except Conflict as conflict:
                outcomes[position] = conflict.code

        first, second = prepare()
        race = Race(service, step)
        race.run(lambda first=first: noting(0, first), lambda second=second: noting(1, second))
        if not race.has_overlapped:
            assert step > 5
            return
        yield outcomes


@pytest.mark.parametrize("rival", ["approve it", "approve another", "reject it", "roll back"])
def test_an_approval_that_races_is_before_or_after(service, ada, bob, rival):
    store, actor = service.store, Actor("Bob", "admin", bob.key["id"])

    def prepare():
        own, other = ada.propose()["id"], ada.propose()["id"]
        rivals = {
            "approve it": lambda: proposals.approve(store, actor, own, ApprovalRequest()),
            "approve another": lambda: proposals.approve(store, actor, other, ApprovalRequest()),
            "reject it": lambda: proposals.reject(store, actor, own, RejectionRequest(note="No")),
            "roll back": lambda: releases.roll_back(store, actor, "cards", RollbackRequest(release=1)),
        }
        return rivals["approve it"], rivals[rival]

    winners = set()
    for outcomes in at_each_step(service, prepare):
        has_won = tuple(not isinstance(outcome, str) for outcome in outcomes)
        winners.add(has_won)
    assert winners == {(False, True), (True, rival == "roll back")}
    for proposal in service.read(PROPOSALS, status="approved")["items"]:
        assert proposal["release"] == proposal["replaces"] + 1


def test_no_open_proposal_describes_an_older_release(service, ada):
    store, actor = service.store, Actor("Ada", "admin", ada.key["id"])
    request = ReleaseRequest(version=1, review_threshold=fixed(0.1))
    work = (
        lambda: proposals.release_or_propose(store, actor, "cards", request),
        lambda: releases.roll_back(store, actor, "cards", RollbackRequest(release=1)),
    )
    for _ in at_each_step(service, lambda: work):
        waiting = service.read(PROPOSALS, status="open")["items"]
        assert {proposal["replaces"] for proposal in waiting} <= {live_number(service)}


def test_no_release_slips_in_after_approval_is_switched_on(service):
    request = ReleaseRequest(version=1, review_threshold=fixed(0.1))

    def switch_on():
        start_server(service, True)
        return service.sql("SELECT live_release FROM models")[0][0]

    def prepare():
        start_server(service, False)
        return lambda: releases.create_release(service.store, Actor("Ada", "admin"), "cards", request), switch_on

    for _, live_at_switch in at_each_step(service, prepare):
        assert live_number(service) == live_at_switch
