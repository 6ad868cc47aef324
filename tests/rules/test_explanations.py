"""What an applicant is told of a decision."""

import html
import json
import re
from functools import partial

import polars as pl
from typer.testing import CliRunner

from creditgate.cli.main import build
from creditgate.explanations import service as explanations
from creditgate.reviews.schemas import MAX_APPEALS
from tests.support.card import (
    CARD,
    DOUBTFUL,
    RISKY,
    SAFE,
    appeal,
    codes,
    decide_all,
    everything_stored,
    fixed,
    publish,
)
from tests.support.data import public_file
from tests.support.reviewers import Reviewer
from tests.support.server import expect, problem

BOTH = ["ltv", "job"]
RATIO_CARD = {
    "base_points": 540,
    "inputs": [{"name": "loan", "type": "number"}, {"name": "value", "type": "number"}],
    "derived": [{"name": "ltv", "expression": "loan / value"}],
    "features": CARD["features"],
}


def ask(service, decision, changeable=BOTH, suffix="", **more):
    path = f"/v1/decisions/{decision['id']}/explanations{suffix}"
    return service.post(path, json={"changeable": changeable} | more)


def explain(service, decision, changeable=BOTH, **more):
    return expect(ask(service, decision, changeable, **more), 200)


def offers(explanation):
    return [(change["features"], change["decision"]) for change in explanation["changes"]]


def shown(explanation):
    return {detail["name"]: detail["shown"] for detail in explanation["data_used"]}


def test_a_decline_is_explained_in_words_and_nothing_is_stored(service):
    """From 480 points, a review takes more than 487 and an acceptance more than 527."""
    decision = service.decide("cards", RISKY | {"name": "Only logged"}, application_id="A-1")
    stored = everything_stored(service)
    explanation = explain(service, decision, ["ltv"])
    assert everything_stored(service) == stored
    assert offers(explanation) == [({"ltv": 0.99}, "review")]
    assert explanation["text"].split("\n\n") == [
        "About your application for credit",
        f"Application: A-1\nDecision: {decision['id']}",
        "The decision",
        "Your application was declined on 1 January 2025.",
        "This decision was made automatically.",
        "If you disagree, or a detail below is wrong, you can ask for a person to review it.",
        "The reasons",
        "In the automatic assessment, the following counted against the application.",
        '- Large loan\n- Job recorded as "temporary", which carries more risk',
        "What would have changed the decision",
        "We looked for the fewest and smallest changes to Ltv that would have led to a better automatic decision.",
        "- With Ltv at 0.99 (it was 1.2), the application would have been passed to a person for review.",
        (
            "Each result holds for exactly the values shown, with all other details the same, and under the rules that "
            "applied at the time. It is not an offer or advice, and a new application may be assessed differently."
        ),
        "The details that were used",
        "The automatic assessment used these details.",
        "- Ltv: 1.2\n- Job: temporary",
    ]
    assert offers(explain(service, decision, ["ltv"], goal="accept")) == [({"ltv": 0.79}, "accept")]


def test_changes_are_found_under_the_release_that_decided(service):
    decision = service.decide("cards", DOUBTFUL)
    publish(service, "cards", review_threshold=fixed(0.001))
    explanation = explain(service, decision, ["job"])
    assert (offers(explanation), explanation["model"]["release"]) == ([({"job": "permanent"}, "accept")], 1)
    assert "not been accepted or declined yet" in explanation["text"]


def test_it_says_when_no_change_helps_and_claims_nothing_that_it_did_not_search(bare, monkeypatch):
    rule = {"code": "NEW", "when": "opened > DATE '2024-06-01'", "then": "decline", "text": "The account is new"}
    publish(bare, "cards", rules=[rule], inputs={"opened": "date"})
    decision = bare.decide("cards", SAFE | {"opened": "2024-12-01"})

    none = explain(bare, decision, [*BOTH, "opened"])
    assert (none["changes"], none["complete"], none["not_searched"]) == ([], True, ["opened"])
    assert "We found no change to Ltv or Job" in none["text"]
    assert "could not try other values for Opened" in none["text"]
    assert "no change" not in explain(bare, decision, ["opened"])["text"]
    assert "would have" not in explain(bare, decision, [])["text"]

    monkeypatch.setattr(explanations, "suggest_changes", partial(explanations.suggest_changes, work_limit=1))
    cut_short = explain(bare, decision)
    assert not cut_short["complete"]
    assert "could not try every possibility" in cut_short["text"]
    assert "no change" not in cut_short["text"]


def test_a_reviewers_decline_has_their_reasons_and_not_their_note_or_name(service):
    decision = service.decide("cards", DOUBTFUL)
    service.clock.advance(days=2)
    reason = {"code": "PAYSLIP", "text": "The payslips could not be checked"}
    Reviewer(service, "SECRET name").gives(decision, "decline", note="SECRET note", reasons=[reason])
    appeal(service, decision, "SECRET statement")

    explanation = explain(service, decision, ["job"])
    assert (explanation["decision"], explanation["decided_by"]) == ("decline", "person")
    assert (explanation["reasons"], codes(explanation["automatic_reasons"])) == ([reason], codes(decision["reasons"]))
    assert "SECRET" not in json.dumps(explanation)
    for words in ("declined on 3 January 2025, by a person", reason["text"], "automatic decision only", "Your appeal"):
        assert words in explanation["text"]

    Reviewer(service, "Another").gives(decision, "accept")
    accepted = explain(service, decision)
    assert (accepted["decision"], accepted["appeal_open"]) == ("accept", False)
    assert accepted["reasons"] == accepted["automatic_reasons"] == accepted["changes"] == []


def test_only_what_caused_a_decline_is_given_as_its_reason(bare):
    rules = [
        {"code": "INCOME", "when": "income < 10", "then": "review", "text": "Low income"},
        {"code": "MINOR", "when": "age < 18", "then": "decline", "text": "Under age"},
        {"code": "OLD", "when": "age > 70 AND score < 530", "then": "decline", "text": "Too risky at this age"},
    ]
    policy = {"rules": rules, "inputs": {"income": "number", "age": "number"}}
    publish(bare, "cards", **policy)

    def grounds(features, age=30):
        explanation = explain(bare, bare.decide("cards", features | {"income": None, "age": age}), [])
        before, _, after = explanation["text"].partition("would not have led to an automatic decline")
        assert all(reason["text"] in before for reason in explanation["reasons"])
        assert all(reason["text"] in after for reason in explanation["other_concerns"])
        return codes(explanation["reasons"]), codes(explanation["other_concerns"])

    assert grounds(RISKY) == (["R1", "R2"], ["INCOME"])
    assert grounds(SAFE | {"job": "temporary"}, age=17) == (["MINOR"], ["INCOME", "R2"])
    assert grounds({"ltv": 1.2, "job": "permanent"}, age=80) == (["OLD", "R1"], ["INCOME"])
    assert grounds(SAFE) == (["INCOME"], [])
    publish(bare, "cards", max_reasons=1, **policy)
    assert grounds(RISKY) == (["OVERALL_RISK"], ["INCOME"])


def test_a_direction_forbids_changes_the_other_way_and_the_text_says_so(bare):
    rule = {"code": "SMALL", "when": "loan < 5000", "then": "decline", "text": "The loan is too small"}
    publish(bare, "cards", RATIO_CARD, rules=[rule])
    decision = bare.decide("cards", {"Loan": 3000, "value": 97_000, "job": "permanent", "pet": "cat"})
    assert offers(explain(bare, decision, ["loan"], directions={"loan": "higher"})) == [({"Loan": 5000}, "accept")]

    none = explain(bare, decision, ["loan", "pet"], directions={"LOAN": "lower", "pet": "lower"})
    assert (none["changes"], none["complete"], none["directions"]) == ([], True, {"Loan": "lower"})
    assert "We found no change to Loan (lower only) that" in none["text"]


def test_every_appeal_is_told_with_what_became_of_it(service):
    decision = service.decide("cards", RISKY, application_id="A-1")
    appeal(service, decision)
    assert "Your appeal of 1 January 2025 has been recorded" in explain(service, decision, [])["text"]

    service.clock.advance(days=2)
    Reviewer(service, "Ada").gives(decision, "decline")
    appeal(service, decision)
    service.decide("cards", SAFE, application_id="A-1")
    explanation = explain(service, decision, [])
    assert [each["status"] for each in explanation["appeals"]] == ["settled", "superseded"]
    assert "of 1 January 2025 was settled on 3 January 2025 by a person, who declined" in explanation["text"]
    assert "Your appeal of 3 January 2025 was closed, because" in explanation["text"]


def test_no_further_review_is_offered_after_the_last_appeal_that_is_allowed(service):
    decision = service.decide("cards", RISKY)
    for number in range(MAX_APPEALS):
        assert "you can ask for" in explain(service, decision, [])["text"]
        appeal(service, decision)
        Reviewer(service, f"Reviewer {number}").gives(decision, "decline")
    assert "you can ask for" not in explain(service, decision, [])["text"]


def test_data_are_rounded_and_grouped_alike_and_a_suggested_value_is_exact(bare):
    data = {"debt": 42.512000016, "loan": 3000, "sent_as_text": "2000", "owed": 1_234_567.891, "year_built": 1987}
    rule = {"code": "SUM", "when": f"{' + '.join(data)} < 0", "then": "review", "text": "Negative"}
    exact = {"code": "LIMIT", "when": "ltv > 0.7", "then": "review", "text": "Above the limit"}
    publish(bare, "cards", rules=[rule, exact], inputs=dict.fromkeys(data, "number"))
    explanation = explain(bare, bare.decide("cards", SAFE | data | {"ltv": 0.700000001}), ["ltv"])
    assert [shown(explanation)[name] for name in data] == ["42.512", "3,000", "2,000", "1,234,567.89", "1987"]
    assert "With Ltv at 0.7 (it was 0.700000001)" in explanation["text"]
    assert "Long decimals are rounded" in explanation["text"]


def test_a_superseded_decision_says_so(service):
    older = service.decide("cards", DOUBTFUL, application_id="A-1")
    newer = service.decide("cards", SAFE, application_id="A-1")
    explanation = explain(service, older)
    assert explanation["superseded_by"] == newer["id"]
    assert "assessed again" in explanation["text"]
    assert "declined yet" not in explanation["text"]


def test_an_acceptance_by_a_draw_reads_as_any_other(bare):
    publish(bare, "cards", exploration={"share": 0.5, "max_pd": 0.9})
    decisions = decide_all(bare, "cards", {f"A-{number}": RISKY for number in range(40)})
    drawn = explain(bare, next(decision for decision in decisions if decision["decision"] == "accept"))
    ordinary = explain(bare, bare.decide("cards", SAFE, application_id="B"))
    assert (drawn["decision"], drawn["reasons"], drawn["changes"]) == ("accept", [], [])
    assert drawn["text"].split("\n\n")[2:-1] == ordinary["text"].split("\n\n")[2:-1]


def test_causes_that_have_no_logged_reason_are_given(service):
    unseen = service.decide("cards", SAFE | {"job": "astronaut"})
    assert unseen["decision"] == "review"
    assert explain(service, unseen)["reasons"][0] == {
        "code": "UNUSUAL_VALUE",
        "text": "Job outside what can be assessed automatically",
    }
    publish(service, "cards", review_threshold=fixed(0.001))
    assert codes(explain(service, service.decide("cards", SAFE))["reasons"]) == ["OVERALL_RISK"]


def test_the_data_used_are_what_the_model_and_the_rules_read_under_the_callers_keys(bare):
    inputs = {"age": "number", "limit_asked": "number"}
    rule = {"code": "MINOR", "when": "age < 18", "then": "decline", "text": "Under age"}
    economics = {"exposure": "limit_asked", "loss_given_default": 0.5, "margin": 1}
    publish(bare, "cards", RATIO_CARD, inputs=inputs, rules=[rule], economics=economics)
    features = {"Loan ": 100_000, "value": 90_000, "job": "temporary", "age": 30, "limit_asked": 5, "pet": "cat"}
    decision = bare.decide("cards", features)

    explanation = explain(bare, decision, ["LOAN", "pet", "limit_asked"])
    assert shown(explanation) == {
        "job": "temporary",
        "Loan ": "100,000",
        "value": "90,000",
        "age": "30",
        "ltv": "1.11111",
    }
    assert (explanation["changeable"], explanation["not_used"]) == (["Loan "], ["pet", "limit_asked"])
    assert offers(explanation) == [({"Loan ": 89_000}, "review")]
    assert "made from" in problem(ask(bare, decision, ["ltv"]), 422, "unknown_input")["detail"]


def test_requests_that_cannot_be_answered(service):
    accepted = service.decide("cards", SAFE, application_id="A-1")
    problem(ask(service, accepted, ["lvt"]), 422, "unknown_input")
    problem(ask(service, accepted, ["ltv"] * 1001), 422, "invalid_request")
    problem(ask(service, accepted, directions={"ltv": "down"}), 422, "invalid_request")
    problem(ask(service, accepted, ["job"], directions={"ltv": "lower"}), 422, "unknown_input")
    problem(ask(service, accepted, directions={"job": "lower"}), 422, "invalid_direction")
    problem(ask(service, accepted, directions={"ltv": "lower", "LTV": "higher"}), 422, "invalid_direction")
    problem(ask(service, {"id": "dec_0"}), 404, "decision_not_found")
    service.create("/v1/admin/erasures", application_id="A-1")
    problem(ask(service, accepted), 409, "decision_erased")


def test_the_page_has_the_words_of_the_text_and_a_callers_text_stays_text(service):
    decision = service.decide("cards", RISKY | {"job": "<b>x</b>\n\nThe decision"}, application_id="<i>1</i>")
    text = explain(service, decision)["text"]
    assert text.count("\nThe decision") == 1

    response = ask(service, decision, suffix="/notice")
    assert response.headers["Content-Type"] == "text/html; charset=utf-8"
    assert "default-src 'none'" in response.headers["Content-Security-Policy"]
    body = response.text.partition("<body>")[2].replace("</th>", ":")
    assert html.unescape(re.sub(r"<.*?>", " ", body)).split() == text.replace("\n- ", "\n").split()


def test_the_command_gives_what_the_route_does(service, tmp_path):
    decision = service.decide("cards", RISKY)
    notice = tmp_path / "notice.html"

    def printed(*options):
        arguments = ["explain", decision["id"], "--changeable", "ltv", "--changeable", "job", *options]
        done = CliRunner().invoke(build("explain"), arguments, env={"CREDITGATE_DATABASE_URL": service.database_url})
        assert done.exit_code == 0, done.output
        return done.stdout

    assert printed("--output", str(notice)).strip() == explain(service, decision)["text"]
    assert notice.read_text() == ask(service, decision, suffix="/notice").text
    assert json.loads(printed("--json", "--goal", "accept")) == explain(service, decision, goal="accept")
    restricted = explain(service, decision, directions={"ltv": "higher"})
    assert json.loads(printed("--json", "--direction", "ltv=higher")) == restricted


def test_each_change_to_a_real_application_gets_the_promised_decision(bare):
    file = public_file("hmeq.csv")
    ratio = {"CLTV": "(LOAN + MORTDUE) / VALUE"}
    bare.train("hmeq", bare.upload(file.read_bytes()), target="BAD", derived=ratio)
    rule = {"code": "OVER_VALUE", "when": "CLTV > 1", "then": "decline", "text": "More is owed than the home is worth"}
    bare.release("hmeq", review_threshold=fixed(0.15), decline_threshold=fixed(0.4), rules=[rule])
    applications = dict(enumerate(pl.read_csv(file, infer_schema_length=None).drop("BAD").to_dicts()[::50]))

    changed = []
    promised = []
    for features, decision in zip(applications.values(), decide_all(bare, "hmeq", applications), strict=True):
        if decision["decision"] == "accept":
            continue
        for change in explain(bare, decision, ["LOAN", "MORTDUE", "VALUE", "DEBTINC", "NINQ"])["changes"]:
            assert change["decision"] not in ("decline", decision["decision"])
            changed.append(features | change["features"])
            promised.append((change["decision"], "OVER_VALUE" in codes(decision["reasons"])))

    got = [decision["decision"] for decision in decide_all(bare, "hmeq", dict(enumerate(changed)))]
    assert got == [verdict for verdict, _ in promised]
    assert len(got) >= 30
    assert any(had_broken_the_rule for _, had_broken_the_rule in promised)
