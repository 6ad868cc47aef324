"""A policy over the card of `tests.support.card`, and its trial worked out loan by loan, without the library."""

import math

import numpy as np
import pytest
from scipy import stats

from tests.support.card import pd_at

ORDER = ["accept", "review", "decline"]
RULES = [
    {"code": "LARGE", "when": "loan > 8000", "then": "review", "text": "The loan is large"},
    {"code": "YOUNG", "when": "age < 25", "then": "decline", "text": "Too young"},
    {"code": "OLD", "when": "age > 60 AND pd > 0.05", "then": "decline", "text": "Too old", "if_unknown": "pass"},
]
ECONOMICS = {"exposure": "loan", "loss_given_default": "ltv / 2", "margin": 0.1, "asset_class": "mortgage"}
INPUTS = {"loan": "number", "age": "number"}
LIVE = (0.2, 0.5)
PROPOSED = (0.3, 0.5)  # 520 points, a PD of 0.24, are now accepted.


def draw_loans(count, seed=0):
    """Loans with some ages and outcomes missing."""
    random = np.random.default_rng(seed)
    return [
        {
            "ltv": round(random.uniform(0.3, 1.3), 2),
            "job": str(random.choice(["permanent", "temporary"])),
            "loan": int(random.integers(1000, 10_000)),
            "age": None if random.random() < 0.1 else int(random.integers(18, 80)),
            "bad": None if random.random() < 0.2 else int(random.random() < 0.2),
            "weight": round(random.uniform(0.5, 3), 2),
        }
        for _ in range(count)
    ]


def pd_of(loan):
    ltv_points = 20 if loan["ltv"] < 0.8 else 0 if loan["ltv"] < 1 else -40
    return pd_at(540 + ltv_points + (20 if loan["job"] == "permanent" else -20))


def fired_on(loan):
    """What each rule that fires asks for, by its code."""
    age = loan["age"]
    asked = {
        "LARGE": "review" if loan["loan"] > 8000 else None,
        "YOUNG": "review" if age is None else "decline" if age < 25 else None,
        "OLD": "decline" if age is not None and age > 60 and pd_of(loan) > 0.05 else None,
    }
    return {code: verdict for code, verdict in asked.items() if verdict}


def unknown_on(loan):
    if loan["age"] is not None:
        return []
    return ["YOUNG", "OLD"] if pd_of(loan) > 0.05 else ["YOUNG"]  # Unknown AND false is false.


def live_verdict(loan):
    return ORDER[sum(pd_of(loan) >= threshold for threshold in LIVE)]


def proposed_verdict(loan, without=()):
    by_pd = ORDER[sum(pd_of(loan) >= threshold for threshold in PROPOSED)]
    by_rules = [verdict for code, verdict in fired_on(loan).items() if code not in without]
    return max([by_pd, *by_rules], key=ORDER.index)


def group_of(loans, *, weighted=False, counts=False):
    """The fields of a `TrialGroup`, with the default rate as a triple."""

    def total(amount, among=loans):
        return math.fsum((loan["weight"] if weighted else 1) * amount(loan) for loan in among)

    def lost(loan):
        return loan["loan"] * loan["ltv"] / 2

    def capital(loan):
        stressed = stats.norm.cdf((stats.norm.ppf(pd_of(loan)) + 0.15**0.5 * stats.norm.ppf(0.999)) / 0.85**0.5)
        return lost(loan) * (stressed - pd_of(loan))

    known = [loan for loan in loans if loan["bad"] is not None]
    outcomes = total(lambda _: 1, known)
    defaults = total(lambda loan: loan["bad"], known)
    rate = [None] * 3
    if known:
        size = outcomes**2 / total(lambda loan: loan["weight"], known) if weighted and not counts else outcomes
        share = defaults / outcomes
        lower, upper = stats.beta(share * size + 0.5, (1 - share) * size + 0.5).ppf([0.025, 0.975])
        rate = [share, lower if share else 0, upper if share < 1 else 1]
    is_realised = known or not loans
    return {
        "applications": total(lambda _: 1),
        "mean_pd": total(pd_of) / total(lambda _: 1) if loans else None,
        "outcomes": outcomes,
        "defaults": defaults,
        **dict(zip(["value", "lower", "upper"], rate, strict=True)),
        "exposure": total(lambda loan: loan["loan"]),
        "expected_loss": total(lambda loan: pd_of(loan) * lost(loan)),
        "realised_loss": total(lambda loan: loan["bad"] * lost(loan), known) if is_realised else None,
        "expected_profit": total(lambda loan: (1 - pd_of(loan)) * 0.1 * loan["loan"] - pd_of(loan) * lost(loan)),
        "realised_profit": (
            total(lambda loan: -lost(loan) if loan["bad"] else 0.1 * loan["loan"], known) if is_realised else None
        ),
        "capital": total(capital),
    }


def assert_trial_of(loans, result, **weighting):
    """Compare every figure of a trial's result, as JSON has it, with the calculation here."""

    def check(found, condition):
        expected = group_of([loan for loan in loans if condition(loan)], **weighting)
        flat = found | found["default_rate"]
        assert {name: flat[name] for name in expected} == pytest.approx(expected)

    def count(condition):
        return sum(loan["weight"] if weighting else 1 for loan in loans if condition(loan))

    def count_together(*pair):
        return count(lambda loan: set(pair) <= set(fired_on(loan)))

    def check_side(side, verdict_of, verdict, group, rate):
        check(side[group], lambda loan: verdict_of(loan) == verdict)
        assert side[rate] == pytest.approx(count(lambda loan: verdict_of(loan) == verdict) / count(bool))

    def check_move(move):
        check(move, lambda loan: (live_verdict(loan), proposed_verdict(loan)) == (move["live"], move["proposed"]))

    def check_rule(rule):
        code = rule["code"]
        check(rule["fired"], lambda loan: code in fired_on(loan))
        check(rule["stopped_alone"], lambda loan: proposed_verdict(loan) != "accept" == proposed_verdict(loan, [code]))
        assert rule["unknown"] == pytest.approx(count(lambda loan: code in unknown_on(loan)))
        assert rule["fired_alone"] == pytest.approx(count(lambda loan: list(fired_on(loan)) == [code]))
        together = {other: count(lambda loan, pair={code, other}: pair <= set(fired_on(loan))) for other in codes}
        assert rule["fired_with"] == pytest.approx({other: n for other, n in together.items() if n and other != code})

    codes = [rule["code"] for rule in RULES]
    proposed = result["proposed"]
    assert (result["rows"], result["applications"]) == (len(loans), pytest.approx(count(bool)))
    for names in zip(
        ORDER, ["accepted", "reviewed", "declined"], ["approval_rate", "review_rate", "decline_rate"], strict=True
    ):
        check_side(proposed, proposed_verdict, *names)
        check_side(result["live"], live_verdict, *names)
    assert [(move["live"], move["proposed"]) for move in result["moves"]] == [(a, b) for a in ORDER for b in ORDER]
    for move in result["moves"]:
        check_move(move)
    check(result["swapped_in"], lambda loan: live_verdict(loan) != "accept" == proposed_verdict(loan))
    check(result["swapped_out"], lambda loan: proposed_verdict(loan) != "accept" == live_verdict(loan))
    check(
        proposed["stopped_by_rules"], lambda loan: proposed_verdict(loan) != "accept" == proposed_verdict(loan, codes)
    )
    assert [rule["code"] for rule in proposed["rules"]] == codes
    for rule in proposed["rules"]:
        check_rule(rule)
