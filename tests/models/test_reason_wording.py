"""What a reason says, on scorecards that are small enough to work out on paper, and on real loans."""

import datetime
import json
import math
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest

from creditgate_models import Decider, DecisionPolicy, Model, PointsTable, Reason, TrainingSettings, score_book, train
from creditgate_models.scoring.bin_reasons import withheld_reason_texts
from tests.support.data import public_file

LOG_ODDS_PER_POINT = math.log(2) / 20
DEBT = {"name": "debt", "edges": [30, 45], "special_values": [-9], "points": [40, -20, -30, -20], "missing_points": -30}
VALLEY = {"name": "lines", "edges": [3, 20], "points": [-20, 20, -20]}


def card(*features, **wordings):
    """A model of these features. Each keyword is a feature's name, with more fields for it."""
    stored = PointsTable(base_points=560, features=features).as_model().model_dump()
    for feature in stored["features"]:
        feature.update(wordings.get(feature["name"], {}))
    return Model.model_validate(stored)


def reasons(model, application, **policy):
    return Decider(model, DecisionPolicy(review_pd=0.1, **policy)).decide(application).reasons


def only_reason(model, value):
    (reason,) = reasons(model, {model.features[0].name: value})
    return reason


def test_the_best_stated_value_is_no_reason_though_a_blank_lifts_the_average_above_it():
    model = card({"name": "arrears", "edges": [1], "points": [10, 0], "missing_points": 90})
    assert reasons(model, {"arrears": 0}) == ()
    assert [reason.code for reason in reasons(model, {"arrears": 0}, reason_method="average")] == ["ARREARS"]


@pytest.mark.parametrize("base", [0, 7, 33, 101, 250])
@pytest.mark.parametrize(("gain", "count"), [(1, 1), (0.999, 0)])
def test_a_gain_of_exactly_one_point_is_enough(base, gain, count):
    assert len(reasons(card({"name": "x", "edges": [5], "points": [base + gain, base]}), {"x": 9})) == count


@pytest.mark.parametrize(("room", "count"), [(-5, 0), (0, 0), (0.5, 0), (1, 1)])
def test_a_point_that_the_floor_would_take_away_is_no_gain(room, count):
    floor = 1 / (1 + 50 * 2 ** ((540 + room - 600) / 20))  # The applicant has 540 points.
    model = card({"name": "x", "edges": [5], "points": [20, -20]})
    assert len(reasons(model, {"x": 9}, pd_floor=floor)) == count


def test_a_value_exactly_at_the_average_is_no_reason():
    for middle in range(-20, 20):
        assert reasons(card({"name": "x", "edges": [2, 4], "points": [middle + 7, middle, middle - 7]}), {"x": 3}) == ()


@pytest.mark.parametrize(
    ("points", "value", "cause", "text"),
    [
        ([-20, 20, -20], 1, "low", "X too low"),
        ([-20, 20, -20], 5, "high", "X too high"),
        ([30, -40, 10], 3, "high", "X in a range that scores worse than some lower and some higher values"),
        ([10, -40, 30], 3, "low", "X in a range that scores worse than some lower and some higher values"),
        ([-39.5, -40, 30], 3, "low", "X too low"),
    ],
)
def test_high_or_low_follows_the_best_value(points, value, cause, text):
    reason = only_reason(card({"name": "x", "edges": [2, 4], "points": points}), value)
    assert (reason.cause, reason.text, reason.value) == (cause, text, value)


@pytest.mark.parametrize(
    ("name", "label", "subject"),
    [
        ("DEBTINC", None, "DEBTINC"),
        ("loan_to_value", None, "Loan to value"),
        ("PAY_0", None, "PAY_0"),
        ("LIMIT_BAL", None, "LIMIT BAL"),
        ("delinq_2yrs", None, "Delinq 2yrs"),
        ("months at address", None, "Months at address"),
        ("DisbursementGross", None, "Disbursement gross"),
        ("credit.amount", None, "Credit amount"),
        ("_", None, "_"),
        ("DEBTINC", "debt-to-income ratio", "Debt-to-income ratio"),
        ("x", "eBay sales", "eBay sales"),
    ],
)
def test_a_default_text_starts_with_the_label_or_the_name(name, label, subject):
    model = card(DEBT | {"name": name}, **{name: {"label": label}})
    assert [only_reason(model, value).text for value in (50, None, -9)] == [
        f"{subject} too high",
        f"{subject} not given",
        f"{subject} recorded as the special code -9, which carries more risk",
    ]


@pytest.mark.parametrize(
    ("feature", "value", "text"),
    [
        ({"name": "has_guarantor", "edges": [1]}, 0, 'Has guarantor recorded as "no", which carries more risk'),
        ({"name": "guarantors", "edges": [1]}, 0, "Guarantors recorded as less than 1, which carries more risk"),
        ({"name": "owner", "categories": ["false", "true"]}, False, 'Owner recorded as "no", which carries more risk'),
        ({"name": "job", "categories": ["Temp", "Fixed"]}, "temp", 'Job recorded as "Temp", which carries more risk'),
        ({"name": "job", "categories": [["a", "b"], "c"]}, "b", "Job in a category that carries more risk"),
    ],
)
def test_flags_and_categories_are_neither_too_high_nor_too_low(feature, value, text):
    assert only_reason(card(feature | {"points": [-9, 9]}), value).text == text


def test_words_in_an_order_have_the_cause_category():
    model = card({"name": "grade", "categories": ["A", "B", "C"], "points": [9, 0, -9]}, grade={"shape": "rising"})
    assert only_reason(model, "C").cause == "category"


def test_codes_and_texts_come_from_the_bin_then_the_cause_then_the_feature():
    wording = {
        "reason_code": "D",
        "reason_text": "Debt is too high for income",
        "reasons": {"high": {"code": "D-HIGH"}, "special": {"text": "No file at the bureau"}},
        "bin_reasons": {">= 45": {"text": "Debt is far too high"}, "special -9": {"code": "D-FILE"}},
    }
    model = card(DEBT, debt=wording)
    assert [only_reason(model, value)[1:3] for value in (35, 50, -9, None)] == [
        ("D-HIGH", "Debt is too high for income"),
        ("D-HIGH", "Debt is far too high"),
        ("D-FILE", "No file at the bureau"),
        ("D", "Debt not given"),
    ]


@pytest.mark.parametrize("blank", [None, "", "N/A", math.nan, 9999, "9999.0", "Refused"])
def test_every_kind_of_blank_is_called_a_blank(blank):
    model = card(DEBT, debt={"reason_text": "Debt is too high for income", "missing_values": ["9999", "refused"]})
    reason = only_reason(model, blank)
    assert (reason.cause, reason.value, reason.text) == ("missing", None, "Debt not given")
    assert "too high" not in only_reason(model, -9).text


@pytest.mark.parametrize(
    ("text", "shares", "expected"),
    [
        ("Too many credit lines", [1, 8, 1], ["Lines too low", "Too many credit lines"]),
        ("Too few credit lines", [1, 8, 1], ["Too few credit lines", "Lines too high"]),
        ("Not enough credit lines", [1, 8, 1], ["Not enough credit lines", "Lines too high"]),
        ("Credit file is not long enough", [1, 8, 1], ["Lines too low", "Lines too high"]),
        ("Credit file isn't long enough", [9, 80, 1], ["Credit file isn't long enough", "Lines too high"]),
        ("Trop de crédits", [1, 80, 9], ["Lines too low", "Trop de crédits"]),
        ("Trop de crédits", [1, 8, 1], ["Lines too low", "Lines too high"]),
        ("Too little room for more credit", [1, 80, 9], ["Lines too low", "Lines too high"]),
    ],
)
def test_a_feature_wide_text_is_never_given_for_both_arms_of_a_valley(text, shares, expected):
    model = card(VALLEY | {"shares": shares, "reason_text": text})
    assert [only_reason(model, value).text for value in (0, 30)] == expected


@pytest.mark.parametrize(
    ("bins", "clean", "bad", "cause"),
    [({"edges": [1]}, 0, 3, "low"), ({"categories": ["none", "some"]}, "none", "some", "category")],
)
def test_a_clean_record_that_costs_points_only_in_a_pair_table_is_not_blamed_alone(bins, clean, bad, cause):
    arrears = {"name": "arrears", "points": [20, -20], "reason_text": "Too many arrears", **bins}
    stored = card(arrears, {"name": "age", "edges": [25], "points": [0, 0]}).model_dump()
    pair = {"features": ["arrears", "age"], "values": [50 * LOG_ODDS_PER_POINT, 0, 0, 0]}
    model = Model.model_validate(stored | {"tables": [*stored["tables"], pair]})

    def given(application):
        return [(reason.cause, reason.text) for reason in reasons(model, application) if reason.feature == "arrears"]

    assert given({"arrears": clean, "age": 20}) == [
        (cause, "Arrears in combination with other details of the application")
    ]
    assert given({"arrears": clean, "age": 40}) == []
    assert [text for _, text in given({"arrears": bad, "age": 40})] == ["Too many arrears"]


@pytest.mark.parametrize(
    ("shape", "points", "takers"), [("falling", [-9, 9, 20], ["1 year"]), ("valley", [-9, 20, -9], [])]
)
def test_a_feature_wide_text_is_not_given_for_a_valley_of_words_or_outside_their_order(shape, points, takers):
    words = ["1 year", "5 years", "10+ years", "unknown"]
    job = {"name": "job", "categories": words, "points": [*points, -9], "reason_text": "Too short a time in the job"}
    model = card(job, job={"shape": shape, "unordered_groups": 1})
    texts = {word: reason.text for word in words for reason in reasons(model, {"job": word})}
    assert [word for word, text in texts.items() if text == job["reason_text"]] == takers
    assert texts["unknown"] == 'Job recorded as "unknown", which carries more risk'


@pytest.mark.parametrize(
    ("wording", "expected"),
    [
        ({}, {}),
        ({"reason_text": "Too many lines"}, {"lines": ["< 3"]}),
        ({"reason_text": "Number of lines"}, {"lines": ["< 3", ">= 20"]}),
        ({"reason_text": "Too many lines", "reasons": {"low": {"text": "Too few lines"}}}, {}),
    ],
)
def test_the_bins_from_which_a_text_is_withheld_are_listed(wording, expected):
    model = card(VALLEY, DEBT, lines=wording, debt={"reason_text": "Debt is too high for income"})
    assert withheld_reason_texts(model) == expected


def test_a_shared_code_is_listed_once_with_the_sum_of_its_impacts_and_frees_a_rank():
    costs = {"late_1": 10, "ltv": 20, "late_2": 15, "age": 5}
    features = [{"name": name, "edges": [5], "points": [cost, -cost]} for name, cost in costs.items()]
    model = card(*features, late_1={"reason_code": "LATE"}, late_2={"reason_code": "LATE"})
    found = reasons(model, {"late_1": 6, "ltv": 7, "late_2": 8, "age": 9}, max_reasons=3)
    assert [(reason.code, reason.feature, reason.value) for reason in found] == [
        ("LATE", "late_2", 8),
        ("LTV", "ltv", 7),
        ("AGE", "age", 9),
    ]
    assert [reason.impact / LOG_ODDS_PER_POINT for reason in found] == pytest.approx([25, 20, 5])


def test_default_codes_that_collide_are_not_folded_unless_they_were_set():
    names = ["net income", "net_income"]
    features = [{"name": name, "edges": [5], "points": [-9, 9]} for name in names]
    application = dict.fromkeys(names, 0)
    assert [reason.feature for reason in reasons(card(*features), application)] == names
    assert score_book(card(*features), [application]).select("reason_1", "reason_2").row(0) == ("NET_INCOME",) * 2
    with_set_codes = card(*(feature | {"reason_code": "NET_INCOME"} for feature in features))
    assert len(reasons(with_set_codes, application)) == 1


@pytest.mark.parametrize(
    ("sent", "scored"),
    [(50, "50"), ("$1,200.50", "1200.5"), (np.float32(45.7), "45.7"), (Decimal("46.5"), "46.5"), (10**30, "1e+30")],
)
def test_the_value_of_a_number_is_what_it_was_read_as(sent, scored):
    assert json.dumps(only_reason(card(DEBT), sent).value) == scored


@pytest.mark.parametrize(
    ("sent", "scored"),
    [(np.int8(2), 2), (True, True), (math.inf, "inf"), (datetime.date(2020, 1, 31), "2020-01-31"), (np.str_("a"), "a")],
)
def test_the_value_of_a_category_fits_in_json(sent, scored):
    model = card({"name": "x", "categories": [["2", "1", "inf", "2020-01-31", "a"], "z"], "points": [-9, 9]})
    value = only_reason(model, sent).value
    assert (value, type(value)) == (scored, type(scored))


@pytest.mark.parametrize("container", [dict, pd.Series])
def test_the_value_is_found_under_another_spelling_of_the_name(container):
    assert reasons(card(DEBT), container({" Debt": 50}))[0].value == 50


def test_a_reason_is_still_a_tuple_of_four():
    reason = only_reason(card(DEBT), 50)
    feature, code, text, impact = reason
    assert reason == Reason(feature, code, text, impact) == ("debt", "DEBT", "Debt too high", impact)
    assert (reason._replace(text="Other").value, Reason._make(reason).cause) == (50, None)


def test_the_method_average_gives_one_wording_and_no_cause():
    model = card(DEBT, debt={"label": "Debt ratio", "reasons": {"missing": {"code": "BLANK", "text": "No debt given"}}})
    (reason,) = reasons(model, {"debt": None}, reason_method="average")
    assert reason._asdict() == {
        "feature": "debt",
        "code": "DEBT",
        "text": "Debt indicates more risk than for the average applicant",
        "impact": pytest.approx(18 * LOG_ODDS_PER_POINT),
    }


@pytest.mark.parametrize("settings", [{}, {"preset": "detailed"}, {"kind": "logistic"}], ids=str)
def test_home_equity_declines_cite_no_clean_record_and_call_a_blank_a_blank(settings):
    loans = pl.read_csv(public_file("hmeq.csv"), infer_schema_length=None)
    own_text = "Debt is too high for income"
    features = {"DEBTINC": {"reason_text": own_text}}
    model = train(loans, TrainingSettings(target="BAD", features=features, validation={"folds": 2}, **settings)).model
    pds = score_book(model, loans)["pd"]
    decider = Decider(model, DecisionPolicy(review_pd=0.1, max_reasons=20))
    declined = loans.filter(pds >= pds.quantile(0.9)).to_dicts()
    given = [(loan, reason) for loan in declined for reason in decider.decide(loan).reasons]

    assert min(loan["DEROG"] for loan, reason in given if reason.feature == "DEROG" and reason.cause != "missing") > 0
    debts = [(loan["DEBTINC"], reason.text) for loan, reason in given if reason.feature == "DEBTINC"]
    assert {text for debt, text in debts if debt is None} == {"DEBTINC not given"}
    assert {text for debt, text in debts if debt is not None and debt > 45} == {own_text}
    assert all(debt > 30 for debt, text in debts if text == own_text)
