"""Expected loss, the Basel risk weight, and cut-offs in money."""

import math
from fractions import Fraction

import numpy as np
import pytest
from pydantic import ValidationError
from scipy.stats import norm

from creditgate_models import (
    Curve,
    Economics,
    InputError,
    Scaling,
    StudySettings,
    ThresholdRule,
    basel_risk_weight,
    choose_threshold,
    profit_curve,
)
from creditgate_models.policy.economics import loan_figures, price, price_rows

MAX_PROFIT = ThresholdRule(rule="max_profit")
ASSET_CLASSES = ["mortgage", "other_retail", "revolving"]
TERMS = {"exposure": 1000, "loss_given_default": 0.45, "margin": 0.05}

# The illustrative weights of Basel II, annex 5, at a loss given default of 45%.
ANNEX_5 = {0.001: (0.1069, 0.1116, 0.0271), 0.01: (0.5640, 0.4577, 0.1722), 0.05: (1.4822, 0.6642, 0.5475)}


@pytest.mark.parametrize("pd", ANNEX_5)
@pytest.mark.parametrize("asset_class", ASSET_CLASSES)
def test_risk_weights_are_those_of_the_accord(pd, asset_class):
    printed = ANNEX_5[pd][ASSET_CLASSES.index(asset_class)]
    # Within one unit of the last digit: the formula gives 54.745% where the annex prints 54.75%.
    assert basel_risk_weight(pd, 0.45, asset_class) == pytest.approx(printed, abs=6e-5)


@pytest.mark.parametrize("asset_class", ASSET_CLASSES)
def test_risk_weights_follow_the_accords_formula_at_any_pd(asset_class):
    pds = np.geomspace(1e-12, 0.999, 200)
    share = np.expm1(-35 * pds) / np.expm1(-35)
    correlation = {"mortgage": 0.15, "revolving": 0.04, "other_retail": 0.16 - 0.13 * share}[asset_class]
    stressed = norm.cdf(
        (1 - correlation) ** -0.5 * norm.ppf(pds) + (correlation / (1 - correlation)) ** 0.5 * norm.ppf(0.999)
    )
    assert basel_risk_weight(pds, 0.3, asset_class) == pytest.approx(12.5 * (0.3 * stressed - pds * 0.3), rel=1e-9)


def test_a_certain_outcome_needs_no_capital():
    assert basel_risk_weight([0, 1], 0.45, "mortgage").tolist() == [0, 0]


def test_a_floor_and_a_factor_change_the_weight_and_not_the_expected_loss():
    economics = Economics(**TERMS, asset_class="mortgage", pd_floor=0.001, scaling_factor=1.06)
    expected_loss, risk_weight = price(economics, 0.0001, 1000, 0.45)
    assert expected_loss == pytest.approx(0.045)
    assert risk_weight == pytest.approx(1.06 * 0.1069, abs=6e-5)


@pytest.mark.parametrize("asset_class", [None, *ASSET_CLASSES])
def test_one_loan_and_a_book_are_priced_alike_to_the_last_bit(asset_class):
    random = np.random.default_rng(1)
    economics = Economics(**TERMS, asset_class=asset_class, pd_floor=0.0005, scaling_factor=1.06)
    pds = random.beta(0.3, 3, 500)
    exposures = random.choice([math.nan, -1, 0, math.inf, *random.uniform(1, 1e6, 10)], 500)
    losses = random.choice([math.nan, -0.1, 0, 1, 45, *random.uniform(0, 1, 10)], 500)
    rows = np.column_stack(price_rows(economics, pds, exposures, losses)).tolist()
    for row, *loan in zip(rows, pds.tolist(), exposures.tolist(), losses.tolist(), strict=True):
        assert [None if math.isnan(value) else value for value in row] == list(price(economics, *loan))


def test_what_is_unknown_or_impossible_has_no_price():
    economics = Economics(**TERMS, asset_class="mortgage")
    weight = basel_risk_weight(0.01, 0.45, "mortgage")
    assert price(economics, 0.01, None, 0.45) == price(economics, 0.01, -5, 0.45) == (None, weight)
    assert price(economics, 0.01, 1000, None) == price(economics, 0.01, 1000, 45) == (None, None)


def test_a_loans_figures():
    economics = Economics(**TERMS, asset_class="mortgage", capital_ratio=0.1)
    terms = (np.full(3, value) for value in (0.01, 1000, 0.45, 0.05))
    figures = loan_figures(economics, *terms, defaulted=np.array([0, 1, math.nan]))
    assert figures.realised_profit == pytest.approx([50, -450, math.nan], nan_ok=True)
    assert figures.expected_profit == pytest.approx([0.99 * 50 - 4.5] * 3)
    assert figures.capital == pytest.approx([56.40] * 3, abs=0.006)


@pytest.mark.parametrize(
    ("field", "value", "advice"),
    [
        ("loss_given_default", 45, "write 0.45"),
        ("loss_given_default", " 45 ", "write 0.45"),
        ("loss_given_default", "45%", "fraction 0.45"),
        ("loss_given_default", -0.1, "from 0 to 1"),
        ("margin", 5, "write 0.05"),
        ("margin", True, "a number such as 0.05"),
        ("margin", " ", "a number such as 0.05"),
        ("margin", math.nan, "from -1 to 1"),
        ("exposure", -1, "from 0"),
        ("exposure", 10**400, "from 0"),
        ("pd_floor", 0.03, "write 0.0003"),
        ("scaling_factor", 106, "such as 1.06"),
        ("capital_ratio", 8, "write 0.08"),
    ],
)
def test_a_constant_in_other_units_is_refused_with_what_to_write(field, value, advice):
    with pytest.raises(ValidationError, match=advice) as caught:
        Economics(**TERMS | {field: value})
    assert [error["loc"] for error in caught.value.errors()] == [(field,)]


def test_an_input_may_have_the_name_of_a_float():
    assert Economics(exposure="inf", loss_given_default="nan", margin=1e-7).expression_texts["exposure"] == "inf"


def random_loans(seed):
    """A few loans with round figures, so that cut-offs often earn exactly the same."""
    random = np.random.default_rng(seed)
    size = random.integers(1, 30)
    return {
        "pds": random.integers(1, 12, size) / 20,
        "defaulted": random.random(size) < random.choice([0, 0.2, 0.5, 1]),
        "exposure": random.choice([0, 0.1, 0.3, 0.7, math.nan], size),
        "loss_given_default": random.choice([0.1, 0.3, math.nan], size, p=[0.5, 0.4, 0.1]),
        "margin": random.choice([-0.1, 0.1, 0.3], size, p=[0.1, 0.6, 0.3]),
        "weights": random.choice([0.5, 1, 3], size),
        "declined": random.random(size) < 0.2,
    }


def exact_profit(loans, threshold):
    total = Fraction(0)
    for pd, defaulted, *figures, declined in zip(*loans.values(), strict=True):
        if pd < threshold and not declined and not np.isnan(figures).any():
            exposure, loss, margin, weight = (Fraction(str(figure)) for figure in figures)
            total += weight * exposure * (-loss if defaulted else margin)
    return total


@pytest.mark.parametrize("scaling", [None, Scaling()])
def test_max_profit_equals_a_brute_force_search(scaling):
    optima = set()
    for seed in range(200):
        loans = random_loans(seed)
        thresholds = sorted({1.0, *loans["pds"]}, reverse=True)
        best = max(
            thresholds, key=lambda threshold, loans=loans: exact_profit(loans, threshold)
        )  # The first of equals.
        curve = profit_curve(**loans)
        chosen = choose_threshold(curve, MAX_PROFIT, scaling)
        assert chosen.threshold == best, seed
        assert curve.at(best).realised_profit == pytest.approx(float(exact_profit(loans, best)), abs=1e-12)
        optima.add({0: "nobody", 1: "everyone"}.get(chosen.flag_rate, "some"))
    assert optima == {"nobody", "some", "everyone"}


def test_of_cut_offs_that_earn_the_same_but_for_rounding_the_highest_is_taken():
    assert 0.3 - (0.1 + 0.2) < 0
    curve = profit_curve([0.5] * 3, [0, 1, 1], exposure=1, loss_given_default=[0, 0.1, 0.2], margin=0.3)
    assert choose_threshold(curve, MAX_PROFIT).threshold == 1


def test_calibrated_loans_break_even_at_the_margin_over_margin_and_loss():
    pds = np.arange(0.005, 1, 0.01)
    curve = profit_curve(pds, pds, exposure=100, loss_given_default=0.45, margin=0.05)
    assert choose_threshold(curve, MAX_PROFIT).threshold == pytest.approx(0.105)  # The first PD above 0.05 / 0.5.


def test_the_figures_of_a_cut_off():
    curve = profit_curve(
        pds=[0.1, 0.1, 0.2, 0.2, 0.5],
        defaulted=[0, 1, 1, 1, 1],
        exposure=[100, 200, None, 400, 800],
        loss_given_default=0.5,
        margin=0.1,
        capital=[1, 2, 4, 8, 16],
        weights=[3, 1, 2, 1, 1],
        declined=[0, 0, 0, 1, 0],
    )
    assert curve.unpriced == 2
    assert curve.at(0.5, Scaling()).model_dump() == pytest.approx(
        {
            "threshold": 0.5,
            "score": 600 - 20 * math.log2(50),
            "approval_rate": 6 / 8,
            "accepted_default_rate": 3 / 6,
            "exposure": 500,
            "expected_loss": 25,
            "realised_loss": 100,
            "expected_profit": 45 - 25,
            "realised_profit": 30 - 100,
            "capital": 5,
        }
    )
    nobody = curve.at(0.1)
    assert (nobody.approval_rate, nobody.accepted_default_rate, nobody.realised_profit) == (0, None, 0)


def test_other_rules_take_a_profit_curve_too():
    loans = random_loans(3)
    counts = Curve.of(loans["pds"], loans["defaulted"], loans["weights"])
    rule = ThresholdRule(rule="max_flag_rate", value=0.5)
    assert choose_threshold(profit_curve(**loans), rule) == choose_threshold(counts, rule)


def test_max_profit_is_refused_where_there_is_no_money():
    with pytest.raises(InputError, match="profit_curve"):
        choose_threshold(Curve.of([0.1, 0.2], [0, 1]), MAX_PROFIT)
    with pytest.raises(ValidationError, match="Use min_cost"):
        StudySettings(target="bad", threshold=MAX_PROFIT)
    with pytest.raises(ValidationError, match="takes no value"):
        ThresholdRule(rule="max_profit", value=0.1)
