"""The decision function. Figures are worked out by hand from the points table, or follow from a law."""

import math
from bisect import bisect_right

import numpy as np
import polars as pl
import pytest
from pydantic import ValidationError

from creditgate_models import (
    Decider,
    DecisionPolicy,
    GradeBand,
    InputError,
    Model,
    PointsTable,
    Scorer,
    TrainingSettings,
    score_book,
    train,
)
from creditgate_models.policy.grading import Grader
from creditgate_models.synthetic import mortgage_book

CARD = PointsTable(
    base_points=560,
    features=[
        {"name": "ltv", "edges": [0.8], "points": [20, -20]},
        {"name": "job", "categories": ["fixed", "temporary"], "points": [20, -20], "reason_code": "JOB TYPE"},
        {"name": "age", "edges": [25], "points": [-40, 40]},
    ],
).as_model()
SAFE = {"ltv": 0.5, "job": "fixed", "age": 40}  # 640 points: odds of 200 to 1.
RISKY = {"ltv": 0.9, "job": "temporary", "age": 20}  # 480 points: odds of 50 to 64.


def decide(application, **policy):
    return Decider(CARD, DecisionPolicy(**policy)).decide(application)


def bands(starts):
    return [GradeBand(name=f"G{number}", pd=start + 0.001, from_pd=start) for number, start in enumerate(starts)]


def test_a_decision_adds_up():
    result = decide(RISKY, review_pd=0.1, decline_pd=0.5)
    assert (result.pd, result.score) == pytest.approx((64 / 114, 480))
    assert (result.decision, result.flagged, result.grade, result.warnings) == ("decline", True, None, ())
    assert result.base_points == pytest.approx(560)
    assert result.points == pytest.approx({"ltv": -20, "job": -20, "age": -40})


def test_a_pd_at_a_threshold_crosses_it_and_one_just_below_does_not():
    pd = Scorer(CARD).score(SAFE).pd
    just_above = math.nextafter(pd, 1)
    assert decide(SAFE, review_pd=just_above).decision == "accept"
    assert decide(SAFE, review_pd=pd, decline_pd=just_above).decision == "review"
    assert decide(SAFE, review_pd=pd, decline_pd=pd).decision == "decline"
    assert decide(SAFE, review_pd=1, decline_pd=pd).decision == "decline"


def test_without_a_decline_threshold_nothing_is_declined():
    assert decide(RISKY, review_pd=0).decision == "review"


@pytest.mark.parametrize(
    ("application", "on_unseen", "decision"),
    [(SAFE, "review", "review"), (SAFE, "score", "accept"), (RISKY, "review", "decline")],
)
def test_an_unseen_value_can_only_turn_an_accept_into_a_review(application, on_unseen, decision):
    result = decide(application | {"job": "pirate"}, review_pd=0.1, decline_pd=0.3, on_unseen=on_unseen)
    assert result.decision == decision
    assert [(warning.code, warning.feature) for warning in result.warnings] == [("unseen_value", "job")]


def test_reasons_come_worst_first_with_ties_in_the_models_order():
    reasons = decide(RISKY, review_pd=0.1).reasons
    assert [reason.code for reason in reasons] == ["AGE", "LTV", "JOB TYPE"]
    assert [reason.impact for reason in reasons] == pytest.approx([2 * math.log(2), math.log(2), math.log(2)])
    assert reasons[0].text == "Age too low"
    assert decide(RISKY, review_pd=0.1, max_reasons=2).reasons == reasons[:2]


def test_a_feature_at_or_above_its_average_is_no_reason():
    assert decide(SAFE | {"job": None}, review_pd=0.1).reasons == ()


def test_the_shift_comes_before_the_floor_and_both_before_the_thresholds():
    assert decide(SAFE, review_pd=0.1, log_odds_shift=math.log(2)).pd == pytest.approx(1 / 101)
    floored = decide(SAFE, review_pd=0.02, log_odds_shift=math.log(2), pd_floor=0.02)
    assert (floored.pd, floored.decision) == (0.02, "review")


def test_a_pd_at_the_start_of_a_grade_gets_that_grade():
    pd = Scorer(CARD).score(SAFE).pd
    result = decide(SAFE, review_pd=0.1, grades=bands([0, pd, 0.5]))
    assert (result.grade, result.grade_pd) == ("G1", pd + 0.001)


@pytest.mark.parametrize("seed", range(20))
def test_grades_that_are_out_of_order_are_found_as_logged_decisions_found_them(seed):
    random = np.random.default_rng(seed)
    starts = [0, *(random.integers(1, 10, size=seed) / 10)]
    pds = random.integers(0, 21, size=200) / 20
    assert Grader(bands(starts)).positions(pds).tolist() == [bisect_right(starts[1:], pd) for pd in pds]


@pytest.mark.parametrize("kind", ["scorecard", "logistic", "isotonic"])
@pytest.mark.parametrize("on_unseen", ["review", "score"])
def test_a_book_gets_the_decisions_that_its_rows_get_one_by_one(kind, on_unseen):
    loans = mortgage_book(3000).select("loan_to_value", "debt_service_ratio", "bureau_grade", "defaulted")
    model = train(loans, TrainingSettings(target="defaulted", kind=kind, validation={"folds": 2})).model
    book = loans.head(400).with_columns(pl.col("bureau_grade").replace("B", "never seen"))
    policy = DecisionPolicy(
        review_pd=0.02,
        decline_pd=0.06,
        on_unseen=on_unseen,
        max_reasons=2,
        log_odds_shift=0.3,
        pd_floor=0.002,
        grades=bands([0, 0.01, 0.05]),
    )
    decider = Decider(model, policy)
    decided = score_book(model, book, policy)
    assert set(decided["decision"]) == {"accept", "review", "decline"}
    assert decided["unseen"].count() > 0
    for application, row in zip(book.to_dicts(), decided.to_dicts(), strict=True):
        result = decider.decide(application)
        codes = [*(reason.code for reason in result.reasons), None, None]
        assert row == {
            "pd": pytest.approx(result.pd, rel=1e-14),
            "score": pytest.approx(result.score, rel=1e-14),
            "decision": result.decision,
            "flagged": result.flagged,
            "grade": result.grade,
            "grade_pd": result.grade_pd,
            "reason_1": codes[0],
            "reason_2": codes[1],
            "unseen": "; ".join(warning.feature for warning in result.warnings) or None,
            "out_of_range": None,
        }


def test_a_book_without_a_policy_has_reasons_and_no_decisions():
    scored = score_book(CARD, [RISKY, SAFE | {"job": "pirate", "age": None}])
    assert scored.drop("pd", "score").to_dicts() == [
        {"reason_1": "AGE", "reason_2": "LTV", "reason_3": "JOB TYPE", "unseen": None},
        {"reason_1": None, "reason_2": None, "reason_3": None, "unseen": "job; age"},
    ]


@pytest.mark.parametrize("rows", [0, 1, 3])
def test_a_book_of_any_length_keeps_its_length_even_without_features(rows):
    constant = Model(kind="logistic", link="logit", intercept=0, features=(), tables=())
    policy = DecisionPolicy(review_pd=0.5, grades=bands([0]))
    book = {name: [value] * rows for name, value in RISKY.items()}
    for model in (constant, CARD):
        assert score_book(model, book, policy)["decision"].to_list() == ["review"] * rows
    assert Decider(constant, policy).decide({}).reasons == ()


@pytest.mark.parametrize(
    ("call", "field"),
    [
        (lambda: Decider(CARD, {"review_pd": 0.1}), "policy"),
        (lambda: Decider(CARD.model_dump(), DecisionPolicy(review_pd=0.1)), "model"),
        (lambda: decide({"ltv": 0.5, "job": "fixed"}, review_pd=0.1), "age"),
        (lambda: decide([0.5, "fixed", 40], review_pd=0.1), "application"),
        (lambda: score_book(CARD, [SAFE], 0.1), "policy"),
        (lambda: score_book(None, [SAFE]), "model"),
        (lambda: score_book(CARD, [SAFE, SAFE | {"ltv": "high"}]), "ltv"),
    ],
)
def test_what_cannot_be_used_is_refused_by_name(call, field):
    with pytest.raises(InputError) as refusal:
        call()
    assert refusal.value.field == field


@pytest.mark.parametrize("policy", [{"review_pd": 5}, {"review_pd": 0.1, "decline_pd": math.nan}, {}])
def test_a_threshold_must_be_a_fraction(policy):
    with pytest.raises(ValidationError, match="_pd"):
        DecisionPolicy(**policy)
