"""Appeals: which decisions are open to one, who settles it, and what an erasure leaves of it."""

from contextlib import suppress
from itertools import count

import pytest

from creditgate.core.actors import Actor
from creditgate.core.errors import Conflict
from creditgate.reviews.appeals import open_appeal
from creditgate.reviews.schemas import MAX_APPEALS, AppealRequest, ReviewRequest
from creditgate.reviews.service import settle
from tests.support.card import DOUBTFUL, RISKY, SAFE, appeal, everything_stored, ids, logged, review
from tests.support.feed import happened
from tests.support.race import Race
from tests.support.reviewers import Reviewer
from tests.support.server import bearer, expect, problem

BRANCH = Actor("Branch", "scorer")


@pytest.fixture
def declined(service):
    return service.decide("cards", RISKY, application_id="A-1")


def send_appeal(service, decision, statement="Please look again", **options):
    return service.post(f"/v1/decisions/{decision['id']}/appeals", json={"statement": statement}, **options)


def queued(service):
    return ids(service.read("/v1/review-queue")["items"])


def test_an_appeal_opens_a_case_which_the_next_verdict_settles(service, declined):
    branch = bearer(service.new_key("scorer", "Branch")["key"])
    opened = expect(send_appeal(service, declined, "I have a new job", headers=branch), 201)
    assert (opened["status"], opened["statement"], opened["created_by"]) == ("open", "I have a new job", "Branch")
    assert (logged(service, declined)["appeals"], logged(service, declined)["final_decision"]) == ([opened], "decline")
    assert queued(service) == [declined["id"]]
    assert happened(service, "decision.appealed") == [
        {"decision_id": declined["id"], "model": "cards", "appeal_id": opened["id"]}
    ]

    verdict = review(service, declined, "accept")
    settled = opened | {"status": "settled", "review_id": verdict["id"], "closed_at": verdict["created_at"]}
    assert (logged(service, declined)["appeals"], logged(service, declined)["final_decision"]) == ([settled], "accept")
    assert verdict["appeal_id"] == happened(service, "decision.reviewed")[0]["appeal_id"] == opened["id"]
    assert queued(service) == []


def test_only_a_decision_that_stands_against_the_applicant_can_be_appealed(service, declined):
    problem(send_appeal(service, {"id": "dec_none"}), 404, "decision_not_found")
    for statement in ("", " \n", "x" * 10_001):
        problem(send_appeal(service, declined, statement), 422, "invalid_request")
    accepted = service.decide("cards", SAFE)
    problem(send_appeal(service, accepted), 409, "decision_accepted")
    review(service, accepted, "decline")
    appeal(service, accepted)
    problem(send_appeal(service, accepted), 409, "appeal_open")
    review(service, declined, "accept")
    problem(send_appeal(service, declined), 409, "decision_accepted")

    older, newer = (service.decide("cards", DOUBTFUL, application_id="A-2") for _ in range(2))
    problem(send_appeal(service, older), 409, "decision_superseded")
    service.create("/v1/admin/erasures", application_id="A-2")
    problem(send_appeal(service, newer), 409, "decision_erased")
    assert len(happened(service, "decision.appealed")) == 1


@pytest.mark.parametrize("names_the_verdict", [False, True])
def test_the_first_reviewer_neither_settles_an_appeal_nor_undoes_its_result(service, declined, names_the_verdict):
    ann, ben, cem = (Reviewer(service, name) for name in ("Ann", "Ben", "Cem"))
    first = ann.gives(declined, "decline")
    appeal(service, declined)
    more = {"corrects": first["id"]} if names_the_verdict else {}
    problem(ann.sends(declined, "decline", **more), 403, "same_reviewer")
    second = ben.gives(declined, "accept", **more)
    assert second["corrects"] == first["id"]

    problem(cem.sends(declined, "decline"), 409, "already_reviewed")
    problem(ann.sends(declined, "decline", corrects=second["id"]), 403, "same_reviewer")
    assert cem.gives(declined, "decline", corrects=second["id"])["appeal_id"] is None


def test_a_later_reviewer_settles_an_appeal_only_if_nobody_new_could(service, declined):
    ann, ben = Reviewer(service, "Ann"), Reviewer(service, "Ben")
    ben.gives(declined, "decline", corrects=ann.gives(declined, "decline")["id"])
    appeal(service, declined)
    for role in ("scorer", "auditor"):
        service.new_key(role, "Not a reviewer")
    service.new_key("admin", "ben")
    for role in ("reviewer", "admin"):
        newcomer = service.new_key(role, "Cem")
        problem(ben.sends(declined, "accept"), 403, "same_reviewer")
        expect(service.delete(f"/v1/admin/keys/{newcomer['id']}"), 200)
    problem(ann.sends(declined, "accept"), 403, "same_reviewer")
    assert ben.gives(declined, "accept")["appeal_id"] is not None


def test_a_later_reviewer_corrects_an_appeals_result_only_if_nobody_new_could(service, declined):
    ann, ben, cem = (Reviewer(service, name) for name in ("Ann", "Ben", "Cem"))
    newcomer = service.new_key("reviewer", "Dee")
    ben.gives(declined, "decline", corrects=ann.gives(declined, "accept")["id"])
    appeal(service, declined)
    upheld = cem.gives(declined, "accept")
    problem(ben.sends(declined, "decline", corrects=upheld["id"]), 403, "same_reviewer")
    expect(service.delete(f"/v1/admin/keys/{newcomer['id']}"), 200)
    problem(ann.sends(declined, "decline", corrects=upheld["id"]), 403, "same_reviewer")
    ben.gives(declined, "decline", corrects=upheld["id"])


def test_whoever_settled_an_appeal_may_correct_a_correction_of_it(service, declined):
    ann, ben, _ = (Reviewer(service, name) for name in ("Ann", "Ben", "Cem"))
    appeal(service, declined)
    correction = ben.gives(declined, "decline", corrects=ann.gives(declined, "accept")["id"])
    assert ann.gives(declined, "accept", corrects=correction["id"])["corrects"] == correction["id"]


def test_a_team_of_two_can_settle_every_appeal_up_to_the_limit(service, declined):
    ann, ben = Reviewer(service, "Ann"), Reviewer(service, "Ben")
    ann.gives(declined, "decline")
    pairs = [(appeal(service, declined)["id"], ben.gives(declined, "decline")["id"]) for _ in range(MAX_APPEALS)]
    assert [(one["id"], one["review_id"]) for one in logged(service, declined)["appeals"]] == pairs
    problem(send_appeal(service, declined), 409, "too_many_appeals")


def test_a_newer_decision_ends_an_appeal_at_once_and_no_verdict_settles_it(service, declined):
    appeal(service, declined)
    service.decide("cards", SAFE, application_id="A-1")
    assert review(service, declined, "decline")["appeal_id"] is None
    (ended,) = logged(service, declined)["appeals"]
    assert (ended["status"], ended["review_id"]) == ("superseded", None)


def test_an_erasure_clears_statements_notes_and_reasons_and_closes_the_appeal(service, declined):
    other = service.decide("cards", RISKY)
    kept = appeal(service, other)
    appeal(service, declined, "A private statement")
    reasons = [{"code": "private code", "text": "A private reason"}]
    verdict = review(service, declined, "decline", "A private note", reasons=reasons)
    appeal(service, declined, "Another private statement")
    service.create("/v1/admin/erasures", application_id="A-1")

    assert "private" not in everything_stored(service)
    after = logged(service, declined)
    assert (after["reviews"], after["final_decision"]) == ([verdict | {"note": None, "reasons": []}], "decline")
    assert [(one["status"], one["statement"]) for one in after["appeals"]] == [("settled", None), ("erased", None)]
    assert (logged(service, other)["appeals"], queued(service)) == ([kept], [other["id"]])


@pytest.mark.parametrize("rival", ["appeal", "verdict"])
def test_an_appeal_that_meets_another_write_leaves_a_sound_case(service, rival):
    for step in count(1):
        decision = service.decide("cards", RISKY)

        def send(decision=decision):
            with suppress(Conflict):
                open_appeal(service.store, BRANCH, decision["id"], AppealRequest(statement="Look again"))

        def accept(decision=decision):
            settle(service.store, Actor("Ann", "reviewer"), decision["id"], ReviewRequest(decision="accept", note="x"))

        race = Race(service, step)
        race.run(send, send if rival == "appeal" else accept)
        if not race.has_overlapped:
            break
        statuses = [one["status"] for one in logged(service, decision)["appeals"]]
        assert statuses in ([["open"]] if rival == "appeal" else [[], ["settled"]]), f"They met at step {step}."
    assert step > 5
