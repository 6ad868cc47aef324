"""Commands obey four eyes, in a shell that lacks the variable too."""

import json

import pytest

from creditgate.cli import terminal
from tests.support.approval import PROPOSALS, Admin, live_number, start_server
from tests.support.card import SAFE, codes, publish
from tests.support.server import ADMIN_KEY, expect, problem

RELEASE = "release cards --review fixed=0.01"


@pytest.fixture
def run(service, monkeypatch, run_command):
    """Run a command as the user `ada`, perhaps with a key. Give its output, or its error if it is to fail."""
    monkeypatch.setenv("CREDITGATE_DATABASE_URL", service.database_url)
    monkeypatch.setenv("LOGNAME", "ada")
    monkeypatch.setattr(terminal.stdout, "_width", 200)

    def command(line, key="", status=0):
        monkeypatch.setenv("CREDITGATE_PERSONAL_KEY", key)
        return run_command(line, status)

    return command


def newest(service):
    return service.read(PROPOSALS)["items"][0]


@pytest.mark.parametrize(("server", "shell"), [(True, ""), (True, "false"), (None, "true")])
def test_the_command_only_proposes(service, run, monkeypatch, server, shell):
    start_server(service, server)
    monkeypatch.setenv("CREDITGATE_REQUIRE_APPROVAL", shell)
    assert "Nothing goes live until" in run(RELEASE)
    assert (live_number(service), newest(service)["created_by"]) == (1, "cli:ada")
    assert "Releases need approval" in run("proposals list --status open")


def test_a_listed_id_can_be_copied_from_a_narrow_terminal(service, run, monkeypatch):
    start_server(service, True)
    assert "No proposals" in run("proposals list")
    run(RELEASE)
    monkeypatch.setattr(terminal.stdout, "_width", 40)
    assert f"{newest(service)['id']}  open  cards v1  by cli:ada" in run("proposals list").splitlines()


def test_an_approver_reads_the_trial_and_shows_a_key(service, run, monkeypatch):
    start_server(service, True)
    service.decide("cards", SAFE)
    proposal = json.loads(run(f"{RELEASE} --json"))
    assert "Its trial is queued" in run(f"proposals show {proposal['id']}")
    service.work()
    shown = run(f"proposals show {proposal['id']}")
    assert all(text in shown for text in ("Review: from a PD of 1%", "Swapped out"))

    approve = f"proposals approve {proposal['id']} --json"
    problem(Admin(service, "Ada").approve(proposal), 403, "own_proposal")
    own_making = run("keys create Eve --role admin").strip()
    assert "made your key" in run(approve, own_making, status=1)
    monkeypatch.setenv("LOGNAME", "bob")
    monkeypatch.setenv("CREDITGATE_ADMIN_KEY", ADMIN_KEY)
    assert "must show a key" in run(approve, status=1)
    assert "not a stored one" in run(approve, ADMIN_KEY, status=1)
    assert "the role auditor" in run(approve, service.new_key("auditor")["key"], status=1)

    release = json.loads(run(approve, Admin(service, "Bob").key["key"]))
    assert (release["release"], release["proposed_by"], release["approved_by"]) == (2, "cli:ada", "Bob")
    assert "proposed_without_key" in codes(release["warnings"])
    assert "approved by Bob, as release 2" in run(f"proposals show {proposal['id']}")


def test_with_a_key_a_command_acts_in_its_holders_name(service, run):
    start_server(service, True)
    cy = Admin(service, "Cy").key["key"]
    first, second = (json.loads(run(f"{RELEASE} --json", cy))["id"] for _ in range(2))
    own_making = run("keys create Eve --role admin", cy).strip()
    assert "made your key" in run(f"proposals approve {first}", own_making, status=1)
    assert "is withdrawn" in run(f"proposals withdraw {first}", cy)
    assert "is rejected" in run(f"proposals reject {second} --note No")


def test_a_rollback_that_is_refused_can_be_proposed(service, run):
    publish(service, "cards")
    start_server(service, True)
    assert "rollback --propose" in run("rollback cards", status=1)
    assert "proposes release 1 again" in run("rollback cards --propose")
    assert expect(Admin(service, "Bob").approve(newest(service)), 201)["rollback_of"] == 1
    assert "as release 4" in run("rollback cards --release 2")
