"""Verdicts: their chain, their reasons, and where they leave a case."""

import csv
import io
from itertools import count

import pytest
import sqlalchemy as sa

from creditgate.core.actors import Actor
from creditgate.core.errors import Conflict
from creditgate.decisions.tables import reviews
from creditgate.reviews import service as verdicts
from creditgate.reviews.schemas import MAX_REASONS, ReviewRequest
from tests.support.card import (
    CARD,
    DOUBTFUL,
    RISKY,
    SAFE,
    codes,
    decide_all,
    everything_stored,
    ids,
    logged,
    publish,
    review,
    send_outcomes,
)
from tests.support.feed import happened
from tests.support.race import Race
from tests.support.reviewers import Reviewer
from tests.support.server import problem

FALLBACK = {
    "code": "REVIEWER_JUDGEMENT",
    "text": "A person reviewed the application and declined it",
    "source": "fallback",
}


@pytest.fixture
def case(service):
    return service.decide("cards", DOUBTFUL, application_id="A-1")


@pytest.fixture
def ann(service):
    return Reviewer(service, "Ann")


@pytest.fixture
def ben(service):
    return Reviewer(service, "Ben")


def test_a_correction_is_appended_and_the_last_verdict_stands(service, case, ann, ben):
    assert "final_decision" not in case
    assert logged(service, case)["final_decision"] == "review"
    first = ann.gives(case, "decline")
    assert logged(service, case)["final_decision"] == "decline"
    second = ben.gives(case, "accept", corrects=first["id"])

    after = logged(service, case)
    assert (after["decision"], after["final_decision"], after["reviews"]) == ("review", "accept", [first, second])
    assert (first["corrects"], second["corrects"], second["created_by"]) == (None, first["id"], "Ben")
    assert service.read("/v1/admin/decisions")["items"] == [after]
    about = {"decision_id": case["id"], "model": "cards", "appeal_id": None, "superseded_by": None}
    assert happened(service, "decision.reviewed") == [
        about | {"review_id": first["id"], "decision": "decline", "corrects": None},
        about | {"review_id": second["id"], "decision": "accept", "corrects": first["id"]},
    ]


def test_a_correction_names_the_standing_verdict_and_comes_from_another_person(service, case, ann, ben):
    elsewhere = ann.gives(service.decide("cards", RISKY), "accept")
    problem(ben.sends(case, "accept", corrects=elsewhere["id"]), 422, "unknown_review")
    first = ann.gives(case, "decline")
    for person in (ann, ben):
        problem(person.sends(case, "accept"), 409, "already_reviewed")
    for person in (ann, Reviewer(service, "ANN", "admin")):
        problem(person.sends(case, "accept", corrects=first["id"]), 403, "same_reviewer")
    second = ben.gives(case, "accept", corrects=first["id"])
    problem(ann.sends(case, "decline", corrects=first["id"]), 409, "already_corrected")
    third = ann.gives(case, "decline", corrects=second["id"])
    assert logged(service, case)["reviews"] == [first, second, third]
    assert len(happened(service, "decision.reviewed")) == 4


def test_a_chain_has_a_limit(service, case, ann, ben, monkeypatch):
    monkeypatch.setattr(verdicts, "MAX_VERDICTS", 2)
    second = ben.gives(case, "accept", corrects=ann.gives(case, "decline")["id"])
    problem(ann.sends(case, "decline", corrects=second["id"]), 409, "too_many_verdicts")


@pytest.mark.parametrize("is_correction", [False, True])
def test_of_two_verdicts_at_once_only_one_is_stored(service, is_correction):
    for step in count(1):
        case = service.decide("cards", DOUBTFUL)
        corrects = review(service, case, "decline")["id"] if is_correction else None
        request = ReviewRequest(decision="accept", note="Checked", corrects=corrects)
        results = []

        def send(name, case=case, request=request, results=results):
            try:
                results.append(verdicts.settle(service.store, Actor(name, "reviewer"), case["id"], request).id)
            except Conflict as refusal:
                results.append(refusal.code)

        race = Race(service, step)
        race.run(lambda: send("Ann"), lambda: send("Ben"))
        if not race.has_overlapped:
            break
        stored = ids(logged(service, case)["reviews"])
        assert len(stored) == 1 + is_correction
        assert set(results) == {stored[-1], "already_corrected" if is_correction else "already_reviewed"}
    assert step > 8


@pytest.mark.parametrize("fork", [{"number": 1, "corrects": None}, {"number": 2}, {"number": 3, "corrects": None}])
def test_the_database_itself_refuses_a_second_chain(service, case, ann, ben, fork):
    second = ben.gives(case, "accept", corrects=ann.gives(case, "decline")["id"])
    with service.store.read() as connection:
        row = connection.execute(reviews.select().where(reviews.c.id == second["id"])).one()
    with pytest.raises(sa.exc.IntegrityError), service.store.write() as connection:
        connection.execute(reviews.insert().values(row._asdict() | {"id": "rev_fork"} | fork))


def test_a_verdict_whose_event_fails_leaves_nothing(service, case, monkeypatch):
    def fail(*_, **__):
        raise RuntimeError("no event")

    before = everything_stored(service)
    monkeypatch.setattr(verdicts.events, "record", fail)
    with pytest.raises(RuntimeError, match="no event"):
        verdicts.settle(service.store, Actor("Ann", "reviewer"), case["id"], ReviewRequest(decision="accept", note="x"))
    assert everything_stored(service) == before


def test_a_decline_without_reasons_says_only_that_a_person_declined(service, case):
    assert case["reasons"]
    assert review(service, case, "decline")["reasons"] == [FALLBACK]
    assert review(service, service.decide("cards", RISKY), "accept")["reasons"] == []


def test_reasons_take_their_words_from_the_release_that_decided(service):
    rule = {"code": "HUGE", "when": "ltv > 2", "then": "decline", "text": "Far above the property's value"}
    publish(service, "cards", rules=[rule])
    case = service.decide("cards", {"ltv": 0.5, "job": "temporary"})
    (own_reason,) = case["reasons"]
    publish(service, "cards", rules=[rule | {"text": "Newer words"}])

    sent = [{"code": "HUGE"}, {"code": "R2"}, {"code": "R1"}, {"code": "DOCS", "text": " No proof of income "}]
    assert review(service, case, "decline", reasons=sent)["reasons"] == [
        {"code": "HUGE", "text": "Far above the property's value", "source": "release"},
        {"code": "R2", "text": own_reason["text"], "source": "release"},
        {"code": "R1", "text": "Large loan", "source": "release"},
        {"code": "DOCS", "text": "No proof of income", "source": "reviewer"},
    ]


def test_a_code_that_the_decision_did_not_give_claims_nothing_about_the_value(service):
    case = service.decide("cards", SAFE)
    sent = [{"code": "R2"}, {"code": "R1", "text": "The valuation is out of date"}]
    assert review(service, case, "decline", reasons=sent)["reasons"] == [
        {"code": "R2", "text": "Concerns about job", "source": "release"},
        {"code": "R1", "text": "The valuation is out of date", "source": "reviewer"},
    ]


def test_a_code_of_several_features_with_different_texts_names_them_all(service):
    ltv, job = CARD["features"]
    publish(service, "cards", CARD | {"features": [ltv, job | {"reason_code": "R1", "reason_text": "Insecure job"}]})
    (reason,) = review(service, service.decide("cards", SAFE), "decline", reasons=[{"code": "R1"}])["reasons"]
    assert reason["text"] == "Concerns about ltv or job"


def test_unusable_reasons_are_refused_and_the_case_stays_open(service, case, ann):
    unknown = ann.sends(case, "decline", reasons=[{"code": "R1"}, {"code": "R22"}])
    problem(unknown, 422, "unknown_reason")
    assert unknown.json()["field"] == "reasons.1.code"
    assert "one of 'R2', 'R1'" in unknown.json()["detail"]
    too_many = [{"code": f"C{number}", "text": "Words"} for number in range(MAX_REASONS + 1)]
    for reasons in ([{"code": "R1"}] * 2, [{"code": " ", "text": "Words"}], [{"code": "C", "text": " "}], too_many):
        problem(ann.sends(case, "decline", reasons=reasons), 422, "invalid_request")
    problem(ann.sends(case, "accept", reasons=[{"code": "R1"}]), 422, "invalid_request")
    assert ids(service.read("/v1/review-queue")["items"]) == [case["id"]]


def test_a_verdict_on_a_superseded_decision_is_stored_with_a_warning(service, case):
    publish(service, "other")
    service.decide("other", SAFE, application_id="A-1")
    assert logged(service, case)["superseded_by"] is None
    service.decide("cards", RISKY, application_id="A-1")
    latest = service.decide("cards", DOUBTFUL, application_id="A-1")

    verdict = review(service, case, "accept")
    assert codes(verdict["warnings"]) == ["decision_superseded"]
    assert (logged(service, case)["superseded_by"], logged(service, case)["reviews"]) == (latest["id"], [verdict])
    assert (logged(service, latest)["superseded_by"], logged(service, latest)["final_decision"]) == (None, "review")
    assert review(service, latest, "accept")["warnings"] == []
    assert [data["superseded_by"] for data in happened(service, "decision.reviewed")] == [latest["id"], None]


@pytest.fixture
def corrected(service, ann, ben):
    """Three cases, each with two verdicts. Two end as accepted, though only one began so."""
    cases = decide_all(service, "cards", dict.fromkeys("abc", DOUBTFUL))
    chains = [("decline", "accept"), ("decline", "accept"), ("accept", "decline")]
    for case, (first, second) in zip(cases, chains, strict=True):
        ben.gives(case, second, corrects=ann.gives(case, first)["id"])
    send_outcomes(service, "cards", {"a": True, "b": False, "c": False})
    return cases


def test_the_export_has_one_row_for_a_decision_with_its_standing_verdict(service, corrected):
    exported = csv.DictReader(io.StringIO(service.get("/v1/admin/decisions/file").text))
    assert [(row["id"], row["review"], row["reviewed_by"]) for row in exported] == [
        (case["id"], verdict, "Ben") for case, verdict in zip(corrected, ["accept", "accept", "decline"], strict=True)
    ]


def test_monitoring_counts_a_decision_once_with_its_standing_verdict(service, corrected):
    result = service.run("/v1/admin/models/cards/monitoring-reports")
    assert (result["decisions"], result["reviewed"], result["overrides"]) == (3, 3, 2)


def test_a_dataset_from_the_log_has_one_row_for_a_decision_with_its_standing_verdict(service, corrected):
    result = service.run("/v1/admin/models/cards/outcome-datasets", include_declined=True)
    file = service.get(f"/v1/admin/datasets/{result['dataset_id']}/file").text
    assert [row["declined_by"] for row in csv.DictReader(io.StringIO(file))] == ["nobody", "nobody", "reviewer"]
