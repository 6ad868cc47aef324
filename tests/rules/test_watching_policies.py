"""Monitoring, challengers and datasets from the log know derived features, rules and economics."""

import io

import numpy as np
import polars as pl
import pytest

from creditgate.jobs.tables import jobs
from tests.support.card import SAFE, codes, decide_all, fixed, publish, review, send_outcomes
from tests.support.server import problem
from tests.support.trials import (
    ECONOMICS,
    INPUTS,
    LIVE,
    PROPOSED,
    RULES,
    draw_loans,
    fired_on,
    live_verdict,
    pd_of,
    proposed_verdict,
    unknown_on,
)

MODEL = "/v1/admin/models/cards"
MONITORING = f"{MODEL}/monitoring-reports"
CHALLENGES = f"{MODEL}/challenges"
LOANS = {f"A{number}": loan for number, loan in enumerate(draw_loans(120, seed=2))}
POLICY = {"review_threshold": fixed(PROPOSED[0]), "rules": RULES, "economics": ECONOMICS, "inputs": INPUTS}


def expected_loss(loans):
    return pytest.approx(sum(pd_of(loan) * loan["loan"] * loan["ltv"] / 2 for loan in loans))


def test_monitoring_counts_each_rule_with_its_reviews_and_outcomes(bare):
    publish(bare, "cards", **POLICY)
    answers = dict(zip(LOANS, decide_all(bare, "cards", LOANS), strict=True))
    flagged = [key for key, loan in LOANS.items() if proposed_verdict(loan) != "accept"]
    verdicts = dict.fromkeys(flagged[:20], "accept") | dict.fromkeys(flagged[20:30], "decline")
    for key, verdict in verdicts.items():
        review(bare, answers[key], verdict)
    send_outcomes(bare, "cards", {key: bool(loan["bad"]) for key, loan in LOANS.items() if loan["bad"] is not None})
    bare.decide("cards", SAFE | {"loan": 9000, "age": None}, application_id="gone")
    bare.create("/v1/admin/erasures", application_id="gone")

    result = bare.run(MONITORING)
    assert [rule["code"] for rule in result["rules"]] == ["LARGE", "YOUNG", "OLD"]
    for rule in result["rules"]:
        fired = [key for key, loan in LOANS.items() if rule["code"] in fired_on(loan)]
        expected = {
            "decisions": len(LOANS),
            "fired": len(fired),
            "unknown": sum(rule["code"] in unknown_on(loan) for loan in LOANS.values()),
            "reviewed": sum(key in verdicts for key in fired),
            "overrides": sum(verdicts.get(key) == "accept" for key in fired),
            "outcomes": sum(LOANS[key]["bad"] is not None for key in fired),
            "defaults": sum(LOANS[key]["bad"] == 1 for key in fired),
        }
        assert {name: rule[name] for name in expected} == expected
    assert result["rules"][2]["unknown"] > 0  # It is passed over, so only a warning tells of it.
    declined = [loan for loan in LOANS.values() if proposed_verdict(loan) == "decline"]
    assert result["rule_decline_share"] == np.mean([pd_of(loan) < PROPOSED[1] for loan in declined])
    final = {key: verdicts.get(key, proposed_verdict(loan)) for key, loan in LOANS.items()}
    assert result["expected_loss"] == {
        verdict: expected_loss(LOANS[key] for key in LOANS if final[key] == verdict) for verdict in set(final.values())
    }
    assert f"{result['rule_decline_share']:.1%} of the declines are due to rules" in bare.get(result["report"]).text


def test_a_rule_that_a_release_changes_is_counted_in_each_form(service):
    for limit, text in [(None, None), (10, "Large"), (10, "Too large"), (50, "Large")]:
        if limit:
            rule = {"code": "LARGE", "when": f"loan > {limit}", "then": "review", "text": text}
            service.release("cards", review_threshold=fixed(0.2), rules=[rule], inputs={"loan": "number"})
        service.decide("cards", SAFE | {"loan": 20})
    found = [(rule["releases"], rule["decisions"], rule["fired"]) for rule in service.run(MONITORING)["rules"]]
    assert found == [([2, 3], 2, 2), ([4], 1, 0)]


def test_a_result_and_answers_from_before_there_were_rules_still_read(service):
    answer = service.decide("cards", SAFE)
    service.sql("""UPDATE decisions SET answer = replace(answer, '"rules"', '"other"')""")
    service.release("cards", **POLICY)
    service.decide("cards", SAFE | {"loan": 1000, "age": 30})
    result = service.run(MONITORING)
    assert result["expected_loss"]["accept"] == pytest.approx(answer["pd"] * 250)
    assert "economics_unknown" in codes(result["warnings"])

    older = {
        name: value for name, value in result.items() if name not in ("rules", "rule_decline_share", "expected_loss")
    }
    with service.store.write() as connection:
        connection.execute(jobs.update().values(result=older))
    assert service.read(result["report"].removesuffix("/report"))["rules"] == []
    assert "Expected loss" not in service.get(result["report"]).text


def test_a_challenger_is_compared_on_whole_decisions(service):
    decide_all(service, "cards", LOANS)
    result = service.run(CHALLENGES, version=1, **POLICY)
    loans = LOANS.values()
    assert result["changed"] == sum(live_verdict(loan) != proposed_verdict(loan) for loan in loans)
    counts = {rule["code"]: sum(rule["code"] in fired_on(loan) for loan in loans) for rule in RULES}
    assert result["rules"] == {code: {"logged": 0, "challenger": n, "change": n} for code, n in counts.items()}
    accepted_loss = expected_loss(loan for loan in loans if proposed_verdict(loan) == "accept")
    assert result["expected_loss"] == {"logged": None, "challenger": accepted_loss, "change": None}

    service.release("cards", **POLICY)  # Now the log has an expected loss, but only for one of its applications.
    service.decide("cards", SAFE | {"loan": 1000, "age": 40})
    loss = service.run(CHALLENGES, version=1)["expected_loss"]
    assert (loss["challenger"] > loss["logged"] > 0, loss["change"]) == (True, None)


def test_a_challenger_has_the_live_rules_and_economics_unless_it_says_otherwise(bare):
    publish(bare, "cards", **POLICY)
    decide_all(bare, "cards", LOANS)
    same = bare.run(CHALLENGES, version=1)
    assert (same["changed"], same["expected_loss"]["change"]) == (0, 0)
    plain = bare.run(CHALLENGES, version=1, rules=[], economics=None, review_threshold=fixed(LIVE[0]))
    assert plain["changed"] == sum(live_verdict(loan) != proposed_verdict(loan) for loan in LOANS.values())
    assert (plain["rules"]["LARGE"]["challenger"], plain["expected_loss"]["challenger"]) == (0, None)
    refusal = problem(bare.post(CHALLENGES, json={"version": 1, "inputs": {}}), 422, "invalid_expression")
    assert "live release's rules" in refusal["detail"]


def test_a_derived_feature_is_monitored_and_retrained_from_its_logged_ingredients(bare):
    random = np.random.default_rng(0)
    value = random.uniform(100, 300, 600).round()
    debt = (value * random.uniform(0.2, 1.2, 600)).round()
    book = pl.DataFrame({"debt": debt, "value": value, "bad": (random.random(600) < 0.5 * (debt / value) ** 3) * 1})
    settings = {"kind": "logistic", "validation": {"folds": 2}, "include": ["ltv"]}
    version = bare.train("cards", bare.upload(book), "bad", derived={"ltv": "debt / value"}, **settings)
    rules = [{"code": "FRAUD", "when": "fraud", "then": "decline", "text": "Suspected fraud"}]
    economics = {"exposure": "line", "loss_given_default": 0.4, "margin": 0.1}
    bare.release("cards", rules=rules, economics=economics, inputs={"fraud": "boolean", "line": "number"})
    # The training loans again. Every one is flagged by an unknown rule, and has a false `ltv` that must be ignored.
    rows = dict(enumerate(book.to_dicts()))
    others = {"LTV": 99, "fraud": None, "line": None}
    decide_all(
        bare, "cards", {str(key): {"DEBT": row["debt"], "value": row["value"]} | others for key, row in rows.items()}
    )
    send_outcomes(bare, "cards", {str(key): bool(row["bad"]) for key, row in rows.items()})

    result = bare.run(MONITORING)
    assert (result["flag_rate"], result["light"], result["out_of_range"]) == (1, "green", {})
    assert result["psi"]["features"] == {"ltv": pytest.approx(0, abs=1e-9)}
    assert result["drift"][1]["actual"][-1] == 0  # No value counts as unseen.

    dataset = bare.run(f"{MODEL}/outcome-datasets")["dataset_id"]
    file = bare.get(f"/v1/admin/datasets/{dataset}/file", params={"format": "parquet"})
    assert set(pl.read_parquet(io.BytesIO(file.content)).columns) == {"debt", "value", "fraud", "line", "bad"}
    bare.run(f"{MODEL}/retrain", dataset_id=dataset)
    assert bare.read(f"{MODEL}/versions/2")["features"][0]["bins"] == version["features"][0]["bins"]
    assert "in_sample" in codes(bare.run(f"{MODEL}/trials", version=2)["warnings"])

    bare.decide("cards", {"debt": 100_000, "value": 200_000} | others)
    assert bare.run(MONITORING)["out_of_range"] == {"debt": 1, "value": 1}
