"""Exploration in the library: who is in the draw, the draw itself, and its expected cost."""

import hashlib
import hmac
import itertools
import math

import numpy as np
import pytest
from pydantic import ValidationError
from scipy import stats

from creditgate_models import (
    Decider,
    DecisionPolicy,
    Exploration,
    InputError,
    PointsTable,
    policy_to_sql,
    score_book,
    try_policy,
)
from creditgate_models.policy import decision
from creditgate_models.policy.exploration import draw, is_explorable
from tests.support.card import CARD, RISKY, SAFE, pd_at

MODEL = PointsTable(**CARD).as_model()
SECRET = bytes(range(32))
POOR = {"ltv": 1.2, "job": "permanent"}  # 520 points.


def policy(share=0.25, max_pd=0.6, **more):
    settings = {"review_pd": 0.1, "decline_pd": 0.2, "exploration": {"share": share, "max_pd": max_pd}}
    return DecisionPolicy(**settings | more)


def rule(when, then="review", **more):
    return {"code": "R", "when": when, "then": then, "text": "A rule", **more}


def test_the_draw_is_the_start_of_the_hmac():
    # RFC 4231, test case 1: the HMAC starts b0344c61d8db3853.
    assert draw("Hi There", b"\x0b" * 20) == (0xB0344C61D8DB3853 >> 11) / 2**53
    digest = hmac.new(SECRET, "Zoë-😀".encode(), hashlib.sha256).hexdigest()
    assert draw("Zoë-😀", SECRET) == pytest.approx(int(digest, 16) / 2**256, abs=2**-52)
    assert draw(17, SECRET) == draw("17", SECRET) == draw(np.int64(17), SECRET)


def test_consecutive_ids_draw_uniformly_and_apart_under_two_secrets():
    one, other = ([draw(f"A-{number}", secret) for number in range(20_000)] for secret in (SECRET, SECRET[::-1]))
    assert stats.kstest(one, "uniform").pvalue > 0.01
    assert stats.pearsonr(one, other).pvalue > 0.01
    assert stats.pearsonr(one[1:], one[:-1]).pvalue > 0.01


def test_a_draw_changes_only_the_verdict_and_follows_the_id_alone():
    decider = Decider(MODEL, policy())
    undrawn = decider.decide(RISKY)
    assert (undrawn.decision, undrawn.exploration_probability) == ("decline", None)
    accepted = 0
    for number in range(2000):
        result, other = (decider.decide(row, application_id=number, secret=SECRET) for row in (RISKY, POOR))
        assert result.decision == other.decision == ("accept" if draw(number, SECRET) < 0.25 else "decline")
        assert (result.pd, result.reasons, result.exploration_probability) == (undrawn.pd, undrawn.reasons, 0.25)
        accepted += not result.flagged
    assert stats.binomtest(accepted, 2000, 0.25).pvalue > 0.01


UNSEEN = {"ltv": 1.2, "job": "juggler"}
FLAG = [{"name": "flag", "type": "boolean"}]


@pytest.mark.parametrize(
    ("features", "settings", "verdict", "is_in_draw"),
    [
        (RISKY, {}, "accept", True),
        (SAFE, {}, "accept", False),
        (POOR, {"decline_pd": 0.5}, "review", False),
        (RISKY, {"max_pd": 0.5}, "decline", False),
        (RISKY, {"rules": [rule("ltv > 1")]}, "decline", False),
        (RISKY, {"rules": [rule("ltv > 1", "decline")]}, "decline", False),
        (RISKY, {"rules": [rule("ltv > 2", "decline")]}, "accept", True),
        (RISKY | {"flag": None}, {"rules": [rule("flag")], "inputs": FLAG}, "decline", False),
        (RISKY | {"flag": None}, {"rules": [rule("flag", if_unknown="fire")], "inputs": FLAG}, "decline", False),
        (RISKY | {"flag": None}, {"rules": [rule("flag", if_unknown="pass")], "inputs": FLAG}, "accept", True),
        (UNSEEN, {}, "decline", False),
        (UNSEEN, {"on_unseen": "score"}, "accept", True),
    ],
)
def test_only_those_declined_on_pd_alone_are_in_the_draw(features, settings, verdict, is_in_draw):
    all_drawn = policy(share=1, **settings)
    result = Decider(MODEL, all_drawn).decide(features, application_id="A", secret=SECRET)
    assert (result.decision, result.exploration_probability) == (verdict, 1 if is_in_draw else None)
    book = score_book(MODEL, {name: [value] for name, value in features.items()}, all_drawn)
    assert book.select("decision", "explorable").row(0) == ("decline" if is_in_draw else verdict, is_in_draw)


def test_both_ends_are_in_the_draw_for_one_and_for_many():
    cases = list(itertools.product([math.nextafter(0.2, 0), 0.2, 0.6, math.nextafter(0.6, 1)], *[[False, True]] * 2))
    expected = [pd in (0.2, 0.6) and not unseen and not fired for pd, unseen, fired in cases]
    columns = [np.array(column) for column in zip(*cases, strict=True)]
    assert [is_explorable(policy(), *case) for case in cases] == expected
    assert is_explorable(policy(), *columns).tolist() == expected
    assert is_explorable(policy(exploration=None), *columns).tolist() == [False] * len(cases)


@pytest.mark.parametrize(
    ("application_id", "secret", "field"),
    [
        ("A", None, "secret"),
        ("A", b"too short", "secret"),
        ("A", "text, however long it may be", "secret"),
        ("", SECRET, "application_id"),
        (1.5, SECRET, "application_id"),
        (True, SECRET, "application_id"),
    ],
)
def test_a_draw_refuses_what_it_cannot_use_even_for_a_safe_applicant(application_id, secret, field):
    with pytest.raises(InputError) as caught:
        Decider(MODEL, policy()).decide(SAFE, application_id=application_id, secret=secret)
    assert caught.value.field == field
    assert str(secret) not in caught.value.message


@pytest.mark.parametrize(
    "settings",
    [
        *({"share": share} for share in (0, -0.1, 1e-9, 5, True, math.nan)),
        *({"max_pd": max_pd} for max_pd in (0, 0.2, 40, None)),
        {"decline_pd": None},
    ],
    ids=str,
)
def test_settings_that_can_do_nothing_are_refused(settings):
    with pytest.raises(ValidationError):
        policy(**settings)


def test_a_policy_without_exploration_is_written_and_decides_as_before():
    plain = decision.DecisionPolicy(review_pd=0.1, decline_pd=0.2)
    assert "exploration" not in plain.model_dump_json()
    assert Decider(MODEL, plain).decide(RISKY, application_id="A") == Decider(MODEL, plain).decide(RISKY)
    assert "explorable" not in score_book(MODEL, {"ltv": [1.2], "job": ["temporary"]}, plain).columns
    plain_sql, exploring_sql = (policy_to_sql(MODEL, each, "loans", "sqlite") for each in (plain, policy()))
    assert "No draw is made" in exploring_sql.partition("*/")[0]
    assert exploring_sql.partition("*/")[2] == plain_sql.partition("*/")[2]


def cost_of(amounts, weights, counts=True, defaulted=(0, 1, None, 0)):
    book = {"ltv": [0.5, 1.2, 1.2, 1.2], "job": ["permanent", "temporary"] * 2, "amount": amounts}
    tried = policy(
        economics={"exposure": "amount", "loss_given_default": 0.5, "margin": 0.1},
        inputs=[{"name": "amount", "type": "number"}],
    )
    trial = try_policy(MODEL, book, tried, weights=weights, counts=counts, defaulted=list(defaulted))
    return trial.proposed.exploration_cost


def test_the_cost_is_the_share_of_all_who_could_be_drawn():
    cost = cost_of([9e9, 100, 200, 400], weights=[1900, 10, 60, 30])
    booked = [(10, 100, pd_at(480)), (60, 200, pd_at(520)), (30, 400, pd_at(480))]
    scale = 0.25 * 1000 / 2000
    loss = scale * sum(count * pd * 0.5 * amount for count, amount, pd in booked)
    income = scale * sum(count * (1 - pd) * 0.1 * amount for count, amount, pd in booked)
    assert (cost.applications, cost.explorable, cost.outcomes, cost.too_few) == (2000, 100, 40, False)
    assert cost.explored_per_1000 == pytest.approx(12.5)
    assert cost.expected_defaults_per_1000 == pytest.approx(scale * (40 * pd_at(480) + 60 * pd_at(520)))
    assert cost.exposure_per_1000 == pytest.approx(scale * 25_000)
    assert cost.expected_loss_per_1000 == pytest.approx(loss)
    assert cost.profit_given_up_per_1000 == pytest.approx(loss - income)
    assert cost.default_rate.value == pytest.approx(0.25)


def test_an_unknown_amount_counts_as_the_average_unless_most_are_unknown():
    weights = [1900, 10, 60, 30]
    assert cost_of([1, None, 200, 200], weights).exposure_per_1000 == pytest.approx(12.5 * 200)
    assert cost_of([1, 100, None, 400], weights).exposure_per_1000 is None


def test_few_rows_are_too_few_however_much_they_weigh():
    assert cost_of([1] * 4, [1900, 10, 60, 30], counts=False).too_few
    assert [cost_of([1] * 4, [1900, 10, 10, last]).too_few for last in (9, 10)] == [True, False]
    nobody = cost_of([1] * 4, [1900, 0, 0, 0])
    assert (nobody.too_few, nobody.explored_per_1000, nobody.mean_pd) == (True, 0, None)


def test_a_trial_adds_up_its_parts_and_swaps_nobody_for_the_draw():
    book = {"ltv": [0.5] * 24_000 + [1.2] * 6000, "job": ["permanent"] * 30_000}
    exploring = policy(exploration=Exploration(share=0.1, max_pd=1))
    trial = try_policy(MODEL, book, exploring, live_policy=policy(exploration=None))
    assert trial.proposed.exploration_cost.explored_per_1000 == pytest.approx(20)
    assert trial.proposed.exploration_cost.expected_loss_per_1000 is None
    assert trial.live.exploration_cost is None
    assert (trial.swapped_in.applications, trial.swapped_out.applications) == (0, 0)
    assert [warning.code for warning in trial.warnings] == ["no_outcomes", "exploration_not_drawn"]
