"""Rules and derived features in the one decision function, for one application and for a book."""

import itertools
import random

import pytest
from pydantic import ValidationError

from creditgate_models import Decider, DecisionPolicy, InputError, Model, PointsTable, Rule, Scorer, score_book

STRICTNESS = ["accept", "review", "decline"]
TRAINING_RANGE = {"least": 50, "most": 900, "usual": (50, 900), "typical": 200, "limits": (5, 9000)}
SCORECARD = PointsTable(
    base_points=540,
    features=[
        {"name": "ltv", "edges": [0.5, 0.8], "points": [40, 20, -40], "missing_points": -50},
        {"name": "age", "edges": [25], "points": [-10, 30]},
    ],
).as_model()
MODEL = Model(
    **SCORECARD.model_dump(),
    inputs=[
        {"name": "loan", "type": "number", "range": (0, None)},
        {"name": "value", "type": "number", "special_values": [-1], "training_range": TRAINING_RANGE},
        {"name": "income", "type": "number"},
    ],
    derived=[
        {"name": "ltv", "expression": "loan / value"},
        {"name": "monthly", "expression": "income / 12"},
        {"name": "burden", "expression": "loan / monthly"},
    ],
)
SAFE = {"loan": 40, "value": 100, "age": 40}  # 610 points.
RISKY = {"loan": 90, "value": 100, "age": 20}  # 490 points.
GRADES = [{"name": "A", "pd": 0.01, "from_pd": 0}, {"name": "B+", "pd": 0.2, "from_pd": 0.05}]


def rule(code, when, then="decline", **fields):
    return {"code": code, "when": when, "then": then, "text": f"Text of {code}", **fields}


def policy(*rules, **fields):
    return DecisionPolicy(review_pd=0.1, decline_pd=0.4, rules=rules, **fields)


def decide(application, *rules, **fields):
    return Decider(MODEL, policy(*rules, **fields)).decide(application)


def test_a_derived_feature_is_computed_and_cannot_be_sent():
    result = decide(RISKY | {"ltv": 0.1, "LTV": 0.1})
    assert (round(result.score), result.derived) == (490, {"ltv": 0.9})
    assert (result.reasons[0].feature, result.reasons[0].value) == ("ltv", 0.9)
    assert Scorer(MODEL).predict([RISKY | {"ltv": 0.1}])[0] == pytest.approx(result.pd)


def test_only_what_is_read_is_required():
    assert Decider(MODEL, policy()).input_names == ["age", "loan", "value"]
    burden = rule("BURDEN", "burden > 5")
    with pytest.raises(InputError, match="The policy needs 'income'") as error:
        decide(SAFE, burden)
    assert (error.value.code, error.value.field) == ("absent_feature", "income")
    assert decide(SAFE | {" Income": 48}, burden).derived == {"ltv": 0.4, "monthly": 4, "burden": 10}


def test_a_ratio_over_zero_is_missing_and_its_reason_does_not_say_that_it_was_not_given():
    reason = decide(SAFE | {"value": 0}).reasons[0]
    assert (reason.cause, reason.text) == ("missing", "Ltv not computable from the details given")


@pytest.mark.parametrize(
    ("application", "by_pd"), [(SAFE, "accept"), (RISKY | {"age": 40}, "review"), (RISKY, "decline")]
)
@pytest.mark.parametrize("then", ["review", "decline"])
def test_a_rule_can_only_make_a_decision_stricter(application, by_pd, then):
    plain = decide(application)
    assert plain.decision == by_pd
    assert decide(application, rule("NEVER", "age > 200", then)) == plain
    fired = decide(application, rule("ALWAYS", "age > 0", then))
    assert fired.decision == max(by_pd, then, key=STRICTNESS.index)
    assert fired.pd == plain.pd
    assert fired.reasons[1:] == plain.reasons


def test_every_rule_is_checked_and_the_strictest_comes_first_among_the_reasons():
    rules = [rule("YOUNG", "age < 21", "review"), rule("LTV_CAP", "loan / value > 0.85"), rule("LOW", "score < 500")]
    result = decide(RISKY, *rules)
    assert [fired.code for fired in result.rules] == ["YOUNG", "LTV_CAP", "LOW"]
    assert [reason.code for reason in result.reasons] == ["LTV_CAP", "LOW", "YOUNG", "LTV"]
    assert [(reason.feature, reason.cause, reason.value, reason.impact) for reason in result.reasons[:3]] == [
        ("loan, value", "rule", None, 0),
        ("score", "rule", pytest.approx(490), 0),
        ("age", "rule", 20, 0),
    ]
    limited = decide(RISKY, *rules, max_reasons=1)
    assert ([reason.code for reason in limited.reasons], limited.rules) == (["LTV_CAP"], result.rules)


@pytest.mark.parametrize(
    ("application", "last_then", "max_reasons", "expected"),
    [
        (RISKY, "review", 3, ["R0", "R1", "LTV"]),
        (RISKY, "review", 2, ["R0", "LTV"]),
        (RISKY, "review", 1, ["R0"]),
        (RISKY, "decline", 3, ["R2", "R0", "R1"]),
        (RISKY | {"age": 40}, "review", 3, ["R0", "R1", "R2"]),
    ],
)
def test_rules_that_only_review_never_crowd_out_the_cause_of_a_decline(application, last_then, max_reasons, expected):
    rules = [rule(f"R{number}", "age > 0", then) for number, then in enumerate(["review", "review", last_then])]
    chosen = policy(*rules, max_reasons=max_reasons)
    assert [reason.code for reason in Decider(MODEL, chosen).decide(application).reasons] == expected
    assert list(score_book(MODEL, [application], chosen).select("^reason_.*$").row(0)) == expected


@pytest.mark.parametrize(
    ("if_unknown", "decision"), [("review", "review"), ("fire", "decline"), ("pass", "accept"), (None, "review")]
)
@pytest.mark.parametrize(("income", "cause"), [(None, ": income not given"), (0, " from the details given")])
def test_an_unknown_result_follows_if_unknown_and_is_never_silent(if_unknown, decision, income, cause):
    fields = {"if_unknown": if_unknown} if if_unknown else {}
    result = decide(SAFE | {"income": income}, rule("BURDEN", "burden > 5", **fields))
    assert result.decision == decision
    assert [warning.code for warning in result.warnings] == ["rule_unknown"]
    assert f"BURDEN could not be checked{cause}" in result.warnings[0].message
    is_listed = if_unknown != "pass"
    assert result.rules == (("BURDEN", decision, "Text of BURDEN", True),) * is_listed
    assert [reason.text for reason in result.reasons] == [
        f'The check "Text of BURDEN" could not be made{cause}'
    ] * is_listed


@pytest.mark.parametrize(
    ("when", "cause"),
    [
        ("ltv + COALESCE(monthly, 0) > 1", " from the details given"),
        ("(income > 1 AND age < 18) OR value > 1", " from the details given"),
        ("CASE WHEN age < 18 THEN income ELSE value END > 1", " from the details given"),
        ("CASE age WHEN 40 THEN value ELSE income END > 1", " from the details given"),
        ("NULLIF(value, income) > 1", " from the details given"),
        ("CASE WHEN income > 1 THEN TRUE END", ": income not given"),
        ("COALESCE(burden, value) > 1", ": income not given"),
    ],
)
def test_a_missing_input_is_blamed_only_if_it_leaves_the_rule_unknown(when, cause):
    result = decide(SAFE | {"income": None, "value": -1}, rule("R", when))
    assert result.reasons[0].text == f'The check "Text of R" could not be made{cause}'


def test_an_unknown_result_can_have_its_own_wording():
    result = decide(SAFE | {"income": None}, rule("BURDEN", "burden > 5", unknown_text="Income not verified"))
    assert result.reasons[0].text == "Income not verified"


def test_a_condition_that_is_settled_without_the_missing_input_is_not_unknown():
    result = decide(SAFE | {"income": None}, rule("BOTH", "age < 18 AND income < 10"))
    assert (result.decision, result.warnings) == ("accept", ())


def test_a_rule_reads_the_pd_as_it_is_served_and_its_grade():
    high = rule("HIGH", "pd >= 0.06", "review")
    assert decide(SAFE, high).decision == "accept"
    result = decide(SAFE, high, rule("GRADE", "grade = 'b+'"), pd_floor=0.06, grades=GRADES)
    assert [fired.code for fired in result.rules] == ["HIGH", "GRADE"]


def test_the_ranges_of_an_input_are_checked_as_a_features_are():
    with pytest.raises(InputError) as error:
        decide(SAFE | {"loan": -5})
    assert (error.value.code, error.value.field) == ("outside_declared_range", "loan")
    far = decide(SAFE | {"value": 10_000})
    assert (far.decision, [(each.code, each.feature) for each in far.warnings]) == (
        "review",
        [("out_of_range", "value")],
    )
    special = decide(SAFE | {"value": -1})
    assert (special.derived, special.warnings) == ({"ltv": None}, ())
    with pytest.raises(InputError, match="must be a number"):
        decide(SAFE | {"value": True})


def test_expected_loss_is_pd_times_loss_times_exposure_or_else_a_warning():
    economics = {"exposure": "loan + income", "loss_given_default": "LEAST(ltv, 1) / 2", "margin": "rate"}
    fields = {"economics": economics, "inputs": [{"name": "rate", "type": "number"}]}
    result = decide(SAFE | {"income": 60}, **fields)  # No rate is sent, since only the margin reads it.
    assert (result.expected_loss, result.risk_weight) == (pytest.approx(result.pd * 0.2 * 100), None)
    unknown = decide(SAFE | {"income": None}, **fields)
    assert (unknown.decision, unknown.expected_loss) == ("accept", None)
    assert [warning.code for warning in unknown.warnings] == ["economics_unknown"]


@pytest.mark.parametrize(
    ("rules", "fields", "field", "words"),
    [
        ([rule("A", "age > 1"), rule("B", "lone > 1")], {}, "rules.1.when", "loan"),
        ([rule("A", "age + 1")], {}, "rules.0.when", "number"),
        ([rule("A", "grade = 'A'")], {}, "rules.0.when", "grade"),
        ([rule("A", "age > 1"), rule("A", "age > 2")], {}, "rules", "own code"),
        ([], {"inputs": [{"name": "ltv", "type": "number"}]}, "inputs", "already defines"),
        ([], {"inputs": [{"name": "loan", "type": "text"}]}, "inputs", "already defines"),
    ],
)
def test_a_mistake_is_refused_before_any_decision(rules, fields, field, words):
    with pytest.raises(InputError, match=words) as error:
        Decider(MODEL, policy(*rules, **fields))
    assert error.value.field == field


@pytest.mark.parametrize("fields", [{"then": "accept"}, {"code": "A; B"}, {"code": "=1"}, {"code": ""}, {"text": " "}])
def test_a_rule_cannot_accept_or_have_a_code_that_a_list_would_garble(fields):
    with pytest.raises(ValidationError):
        Rule(**rule("A", "age > 1") | fields)


def test_a_model_without_derived_features_is_stored_without_their_fields():
    assert not {"inputs", "derived"} & SCORECARD.model_dump().keys()
    assert Model.model_validate_json(MODEL.model_dump_json()) == MODEL


def test_one_column_never_stands_for_two_inputs():
    twins = policy(rule("OLD", "AGE > 70"), inputs=[{"name": "AGE", "type": "number"}])
    with pytest.raises(InputError, match="'AGE'"):
        Decider(MODEL, twins).decide(SAFE)
    with pytest.raises(InputError, match="'AGE'"):
        score_book(MODEL, [SAFE], twins)


@pytest.mark.parametrize("seed", range(8))
def test_a_book_gets_the_decisions_of_its_applications(seed):
    generator = random.Random(seed)
    conditions = [
        "ltv > 0.8",
        "burden >= 12",
        "age BETWEEN 18 AND 24 OR income IS NULL",
        "score < 545 AND NOT fraud",
        "grade IN ('B+')",
        "value = -1",
        "fraud",
    ]
    rules = [
        rule(
            f"R{number}",
            when,
            generator.choice(STRICTNESS[1:]),
            if_unknown=generator.choice(["review", "fire", "pass"]),
        )
        for number, when in enumerate(generator.sample(conditions, generator.randint(1, 5)))
    ]
    chosen = policy(
        *rules,
        grades=GRADES,
        max_reasons=generator.randint(1, 6),
        inputs=[{"name": "fraud", "type": "boolean"}],
        economics={"exposure": "loan", "loss_given_default": "ltv", "margin": 0.1, "asset_class": "other_retail"},
    )
    choices = {
        "loan": [0, 50, 80, None],
        "value": [100, 0, -1, 10_000, 60],
        "age": [24, 25, None],
        "income": [0, 50, None],
        "fraud": [True, False, None],
    }
    applications = [dict(zip(choices, values, strict=True)) for values in itertools.product(*choices.values())]
    decider = Decider(MODEL, chosen)
    for application, row in zip(applications, score_book(MODEL, applications, chosen).to_dicts(), strict=True):
        result = decider.decide(application)
        assert row["decision"] == result.decision
        assert row["rules"] == ("; ".join(fired.code for fired in result.rules) or None)
        codes = [code for column, code in row.items() if column.startswith("reason_") and code]
        assert codes == [reason.code for reason in result.reasons]
        assert (row["expected_loss"], row["risk_weight"]) == pytest.approx((result.expected_loss, result.risk_weight))
        assert {name: row[f"derived_{name}"] for name in result.derived} == result.derived
        codes = [warning.code for warning in result.warnings]
        assert len(row["rules_unknown"].split("; ") if row["rules_unknown"] else []) == codes.count("rule_unknown")
        assert bool(row["out_of_range"]) == ("out_of_range" in codes)
