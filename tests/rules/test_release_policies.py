"""A release is a whole credit policy, which is checked when it is entered."""

import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import polars as pl
import pytest
import sqlalchemy as sa

from creditgate.core.errors import NotFound, ServiceUnavailable
from creditgate.releases import going_live, inputs, planning
from tests.support.card import CARD, DOUBTFUL, RISKY, SAFE, codes, everything_stored, fixed, publish
from tests.support.server import expect, problem

CARDS = "/v1/admin/models/cards"
BOOK = "/v1/admin/models/book"
THRESHOLDS = {"review_threshold": fixed(0.2), "decline_threshold": fixed(0.5)}
ECONOMICS = {"exposure": "amount", "loss_given_default": 0.4, "margin": 0.05}
ROWS = 600


def rule(when, code="R", then="decline", **more):
    return {"code": code, "when": when, "then": then, "text": f"Rule {code}", **more}


def example(features, decision, name="An applicant", **more):
    return {"name": name, "features": features, "decision": decision, **more}


def check(service, model=CARDS, version=1, **policy):
    return service.post(f"{model}/releases/check", json={"version": version, **THRESHOLDS, **policy})


def messages(answer, code):
    return [warning["message"] for warning in answer["warnings"] if warning["code"] == code]


def loans():
    """A book in which only `ltv` and `insured` say anything of the risk."""
    rng = np.random.default_rng(0)
    ltv = rng.uniform(0.2, 1.2, ROWS).round(2)
    insured = rng.random(ROWS) < 0.5
    is_code = np.arange(ROWS) % 10 == 0
    bad = (rng.random(ROWS) < ltv**3 / np.where(insured, 6, 2)).astype(int)
    return pl.DataFrame(
        {
            "ltv": ltv,
            "insured": insured,
            "job": rng.choice(["permanent", "temporary"], ROWS),
            "bureau": np.where(is_code, -999, rng.integers(300, 851, ROWS)),
            "arrears": np.where(is_code, "never", rng.integers(0, 60, ROWS).astype(str)),
            "rate": [f"{rate:.1f}%" for rate in rng.uniform(5, 20, ROWS)],
            "Age": rng.integers(18, 80, ROWS),
            "town": np.where(is_code, "?", rng.choice(["Leeds", "York"], ROWS)),
            "opened": [f"2020-{month:02}-15" for month in rng.integers(1, 13, ROWS)],
            "recovered": bad * rng.uniform(100, 900, ROWS).round(),
            "count": np.ones(ROWS, dtype=int),
            "bad": bad,
        }
    )


def train(service):
    settings = {
        "dataset_id": service.upload(loans(), missing_values="?"),
        "target": "bad",
        "weight_column": "count",
        "include": ["ltv", "insured", "recovered"],
        "features": {"arrears": {"special_values": ["never"]}, "Age": {"range": [18, 100]}},
        "validation": {"folds": 2},
    }
    service.run(f"{BOOK}/train", **settings)


def read_inputs(service, when, version=1, **policy):
    checked = expect(check(service, BOOK, version, rules=[rule(when)], **policy), 200)
    return {item.pop("name"): item for item in checked["policy"]["inputs"]}


def test_a_mistake_is_refused_with_its_field_its_position_and_the_nearest_name(service):
    rules = [rule("ltv > 1", "A"), rule("pd > 0.5", "B"), rule("pd > 0 AND ltvv > 1", "C")]
    refusal = problem(
        service.post(f"{CARDS}/releases", json={"version": 1, **THRESHOLDS, "rules": rules}), 422, "invalid_expression"
    )
    assert (refusal["field"], refusal["position"], refusal["suggestion"]) == ("rules.2.when", 12, "ltv")
    assert all(part in refusal["detail"] for part in ("rules.2.when (C)", "Position 12", "Did you mean ltv", "inputs"))

    refusal = problem(check(service, economics=ECONOMICS), 422, "invalid_expression")
    assert (refusal["field"], refusal["position"]) == ("economics.exposure", 1)
    assert "position" not in problem(check(service, version=9), 404, "version_not_found")


@pytest.mark.parametrize(
    ("policy", "code", "field"),
    [
        ({"rules": [rule("ltv + 1")]}, "invalid_expression", "rules.0.when"),
        ({"rules": [rule("grade = 'A'")]}, "invalid_expression", "rules.0.when"),
        ({"rules": [rule("ltv > 1", "Ltv"), rule("ltv > 2", "LTV")]}, "repeated_rule_code", "rules.1.code"),
        ({"rules": [rule("ltv > 1", then="accept")]}, "invalid_request", "rules.0.then"),
        ({"rules": [rule("ltv > 1", f"R{n}") for n in range(201)]}, "invalid_request", "rules"),
        ({"rules": [rule("TRUE".ljust(4000), f"R{n}") for n in range(26)]}, "invalid_request", "rules.25.when"),
        ({"inputs": {"fraud": "flag"}}, "invalid_request", "inputs.fraud"),
        ({"inputs": {"fraud": {"type": "flag"}}}, "invalid_request", "inputs.fraud.type"),
        ({"inputs": {"fraud": {"type": "text", "range": [0, 1]}}}, "invalid_request", "inputs.fraud"),
        ({"inputs": {"fraud": "text", "FRAUD": "text"}}, "repeated_name", "inputs.FRAUD"),
        ({"inputs": {"job": "number"}}, "invalid_input", "inputs.job"),
        ({"inputs": {"LTV": "date"}}, "invalid_input", "inputs.LTV"),
        ({"inputs": {f"x{n}": "text" for n in range(201)}}, "invalid_request", "inputs"),
        ({"examples": [example(SAFE, "accept")] * 201}, "invalid_request", "examples"),
        ({"examples": [example(dict.fromkeys(map(str, range(25_001))), "accept")]}, "invalid_request", "examples"),
        ({"examples": [example({"ltv": "1" * 2**20}, "accept")]}, "invalid_request", "examples"),
        ({"examples": [example({"ltv": [1]}, "accept")]}, "invalid_request", "examples.0.features"),
    ],
)
def test_a_policy_that_cannot_work_is_refused(service, policy, code, field):
    assert problem(check(service, **policy), 422, code)["field"] == field


def test_a_rule_may_name_only_grades_that_the_scale_has(service):
    grades = [{"name": name, "obligors": 100, "defaults": count} for name, count in (("A", 1), ("B", 10), ("C", 50))]
    scale = service.create("/v1/admin/rating-scales", grades=grades)["id"]
    refusal = problem(check(service, rating_scale_id=scale, rules=[rule("grade IN ('B', 'D')")]), 422, "unknown_grade")
    assert refusal["detail"] == "rules.0.when: the rating scale has no grade 'd'. Its grades are 'A', 'B', 'C'."
    examples = [example(RISKY, "decline", rules=["R"]), example(SAFE, "accept", rules=[])]
    expect(check(service, rating_scale_id=scale, rules=[rule("grade = 'c'")], examples=examples), 200)


def test_an_input_is_read_as_training_read_its_column_though_it_is_no_feature(bare, monkeypatch):
    train(bare)
    book = loans()
    when = "bureau < 400 OR arrears < 3 OR rate > 0.18 OR age < 21 OR town = 'York' OR opened IS NULL OR NOT insured"
    found = read_inputs(bare, when)
    assert {name: item["type"] for name, item in found.items()} == {
        **dict.fromkeys(["bureau", "arrears", "rate", "Age"], "number"),
        "town": "text",
        "opened": "date",
        "insured": "boolean",
    }
    assert found["bureau"]["special_values"] == [-999]
    assert found["bureau"]["training_range"]["least"] == book.filter(pl.col("bureau") > 0)["bureau"].min()
    assert found["arrears"]["missing_values"] == ["?", "never"]
    assert found["town"]["missing_values"] == ["?"]
    assert found["Age"]["range"] == [18, 100]

    rules = [rule("bureau < 400", "BUREAU"), rule("rate < 0.06", "RATE")]
    bare.release("book", **THRESHOLDS, rules=rules)
    usual = {"ltv": 0.3, "insured": True, "bureau": 700, "rate": "12.5%"}
    assert bare.decide("book", usual)["decision"] == "accept"
    no_record = bare.decide("book", usual | {"bureau": -999})
    assert (no_record["decision"], codes(no_record["warnings"])) == ("review", ["rule_unknown"])
    in_percent = bare.decide("book", usual | {"rate": 12.5})
    assert (in_percent["decision"], codes(in_percent["warnings"])) == ("review", ["out_of_range"])

    declared = read_inputs(bare, "bureau < 400", inputs={"BUREAU": {"type": "number", "special_values": []}})["bureau"]
    assert (declared["special_values"], declared["training_range"]["least"]) == ([], -999)
    for name in ("bad", "count"):
        problem(check(bare, BOOK, rules=[rule(f"{name} = 1")]), 422, "invalid_expression")
        problem(check(bare, BOOK, inputs={name: "number"}), 422, "invalid_input")

    bare.run(f"{BOOK}/versions/1/adjustments", drop=["insured"], note="Not known in time")
    assert read_inputs(bare, when, version=2) == found

    def gone(*_):
        raise NotFound("dataset_not_found", "It is gone.")

    monkeypatch.setattr(inputs.datasets, "get_dataset", gone)
    problem(check(bare, BOOK, rules=[rule("bureau < 400")]), 422, "invalid_expression")
    assert list(read_inputs(bare, "bureau < 400 AND ltv > 1", inputs={"bureau": "number"})) == ["bureau"]


def test_an_imported_version_knows_the_columns_that_it_was_measured_on_but_for_the_target(bare):
    bare.create(f"{BOOK}/versions", points_table=CARD, dataset_id=bare.upload(loans()), target="bad")
    assert read_inputs(bare, "bureau < 400")["bureau"]["special_values"] == [-999]
    problem(check(bare, BOOK, rules=[rule("bad = 1")]), 422, "invalid_expression")


def test_a_declared_input_is_required_of_callers_and_read_as_declared(service):
    declared = {
        "fraud": "boolean",
        "amount": {"type": "number", "range": [0, None], "missing_values": [-1]},
        "spare": "text",
    }
    release = service.release("cards", **THRESHOLDS, inputs=declared, rules=[rule("fraud")], economics=ECONOMICS)
    assert codes(release["warnings"]) == ["unused_setting", "profit_not_measured", "not_validated", "new_inputs"]
    assert messages(release, "new_inputs")[0].startswith("Callers must now send 'fraud', 'amount', which")

    def decide(**features):
        return service.post("/v1/models/cards/decisions", json={"features": SAFE | features})

    assert problem(decide(amount=1), 422, "absent_feature")["field"].endswith("fraud")
    problem(decide(fraud=False, amount=-5), 422, "outside_declared_range")
    assert expect(decide(fraud=False, amount=-1), 201)["expected_loss"] is None
    decision = expect(decide(fraud=True, amount=1000), 201)
    assert decision["decision"] == "decline"
    assert decision["expected_loss"] == pytest.approx(decision["pd"] * 400)


def test_doubtful_rules_get_a_warning_and_sound_ones_none(bare):
    train(bare)
    doubtful = {
        "town = 'Leed'": ("unseen_category", "'leed', which training never saw. Did you mean 'leeds'?"),
        "1 = 1": ("constant_rule", "reads nothing"),
        "pd > 5": ("pd_in_percent", "For 5%, write 0.05."),
        "pd BETWEEN 0.5 AND 20": ("pd_in_percent", "For 20%, write 0.2."),
        "rate > 25": ("constant_out_of_range", "compares 'rate' with 25, but training saw it from 0.05 (5%)"),
        "bureau BETWEEN 0.3 AND 0.5": ("constant_out_of_range", "compares 'bureau' with 0.3"),
        "0.1 < ltv": ("constant_out_of_range", "compares 'ltv' with 0.1"),
        "age < 18": ("protected_characteristic", "reads 'Age'"),
        "recovered > 0": ("reads_leak", "reads 'recovered'"),
    }
    standing = codes(expect(check(bare, BOOK), 200)["warnings"])
    for when, (code, words) in doubtful.items():
        checked = expect(check(bare, BOOK, rules=[rule(when)]), 200)
        assert codes(checked["warnings"]) == [code, *standing]
        assert words in messages(checked, code)[0]
    sound = [rule("town = ' LEEDS' AND pd * 100 > 5 AND pd <= 1 AND score < 500")]
    sound += [rule("bureau = -999 OR bureau < 250 OR rate > 0.25 OR ltv < 0", code="S")]
    assert codes(expect(check(bare, BOOK, rules=sound), 200)["warnings"]) == standing


def test_every_failing_example_is_described_and_nothing_is_stored(service):
    examples = [
        example(SAFE, "accept", "Passes", rules=[]),
        example(DOUBTFUL, "review", "Stricter"),
        example(RISKY, "decline", "Other", rules=[]),
        example({"ltv": 0.5}, "accept", "Incomplete"),
        example(SAFE, "accept", "Mistyped", rules=["JBO"]),
    ]
    before = everything_stored(service)
    request = {"version": 1, **THRESHOLDS, "rules": [rule("job = 'temporary'", "JOB")], "examples": examples}
    refusal = problem(service.post(f"{CARDS}/releases", json=request), 422, "examples_failed")
    assert refusal["field"] == "examples.1"
    assert refusal["detail"].splitlines() == [
        "4 of 5 examples failed. Correct the policy or the examples.",
        "examples.1 ('Stricter') expects review, but gets decline with the rule JOB, at a PD of 0.2424.",
        "examples.2 ('Other') expects decline with no rule, but gets decline with the rule JOB, at a PD of 0.5614.",
        "examples.3 ('Incomplete') is refused: The model needs 'job'. Send null for a value that is missing.",
        "examples.4 ('Mistyped') expects the rule JBO, which the policy does not have.",
    ]
    checked = expect(service.post(f"{CARDS}/releases/check", json=request | {"examples": examples[:1]}), 200)
    assert everything_stored(service) == before
    release = service.create(f"{CARDS}/releases", **request | {"examples": examples[:1]})
    assert checked == {field: release[field] for field in checked}
    assert release["policy"]["examples"] == examples[:1]


def test_the_largest_policy_is_dropped_with_a_warning_and_restored_by_a_rollback(service):
    names = [f"x{n}" for n in range(200)]
    quiet = SAFE | dict.fromkeys(names, 0)
    policy = {
        "inputs": dict.fromkeys(names, "number"),
        "rules": [rule(f"{name} > 0", name.upper()) for name in names],
        "economics": ECONOMICS | {"exposure": "x0"},
        "examples": [example(quiet | {name: 1}, "decline", rules=[name.upper()]) for name in names[:100]],
    }
    full = publish(service, "cards", **policy)
    plain = publish(service, "cards")
    assert all(f"'{name.upper()}'" in messages(plain, "rules_dropped")[0] for name in names)
    assert "'economics', 'examples'" in messages(plain, "settings_dropped")[0]
    assert service.decide("cards", SAFE)["decision"] == "accept"

    restored = service.create(f"{CARDS}/rollback")
    assert (restored["version"], restored["policy"]) == (full["version"], full["policy"])
    assert codes(restored["warnings"]) == ["profit_not_measured", "not_validated", "new_inputs"]
    assert codes(service.decide("cards", quiet | {"x199": 1})["rules"]) == ["X199"]


def test_a_release_that_fails_halfway_leaves_the_live_one(service, monkeypatch):
    def fail(*_, **__):
        raise sa.exc.OperationalError("INSERT", {}, Exception("database is locked"))

    before = everything_stored(service)
    monkeypatch.setattr(going_live.audit, "record", fail)
    answer = service.post(f"{CARDS}/releases", json={"version": 1, **THRESHOLDS, "rules": [rule("ltv > 0")]})
    assert answer.status_code >= 500
    assert everything_stored(service) == before
    assert service.decide("cards", SAFE)["decision"] == "accept"


def test_releases_that_wait_for_a_helper_hold_up_no_rollback_and_no_retry(service, monkeypatch):
    waiting_count = 32  # asyncio never has more threads than this.
    all_waiting = threading.Barrier(waiting_count + 1, timeout=30)
    is_over = threading.Event()

    def busy_helper(*_):
        all_waiting.wait()
        is_over.wait(30)
        raise ServiceUnavailable("helper_died", "It ended.")

    def decide():
        return service.post("/v1/models/cards/decisions", json={"features": SAFE}, headers={"Idempotency-Key": "k"})

    first = decide().json()
    monkeypatch.setattr(planning, "run_heavy", busy_helper)
    request = {"version": 1, **THRESHOLDS, "economics": ECONOMICS}
    with ThreadPoolExecutor(waiting_count) as callers:
        answers = [callers.submit(service.post, f"{CARDS}/releases", json=request) for _ in range(waiting_count)]
        all_waiting.wait()
        assert service.create(f"{CARDS}/rollback", release=1)["release"] == 2
        assert decide().json() == first
        assert not any(answer.done() for answer in answers)
        is_over.set()
    assert {answer.result().status_code for answer in answers} == {503}
    assert service.read(f"{CARDS}/releases/live")["release"] == 2
