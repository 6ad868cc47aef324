"""A trial's figures equal those of a calculation loan by loan, and no bad row can change another's."""

import tracemalloc

import numpy as np
import polars as pl
import pytest

from creditgate_models import ApplicationInput, Decider, DecisionPolicy, InputError, Model, PointsTable, try_policy
from creditgate_models.monitoring.trials import trial as trial_module
from creditgate_models.monitoring.trials.trial import TrialRun
from creditgate_models.monitoring.trials.tried_policy import TriedPolicy
from tests.support.card import CARD, SAFE
from tests.support.containers import tables
from tests.support.trials import ECONOMICS, LIVE, PROPOSED, RULES, assert_trial_of, draw_loans

MODEL = PointsTable(**CARD).as_model()
LOANS = draw_loans(300)
INPUTS = [ApplicationInput(name="loan", type="number"), ApplicationInput(name="age", type="number", range=(18, 120))]


def policy(thresholds=PROPOSED, **changes):
    fields = {"rules": RULES, "economics": ECONOMICS, "inputs": INPUTS} | changes
    return DecisionPolicy(review_pd=thresholds[0], decline_pd=thresholds[1], **fields)


LIVE_POLICY = policy(LIVE, rules=[], economics=None, inputs=[])


def tried(loans=LOANS, proposed=None, live=LIVE_POLICY, **options):
    outcomes = [loan.get("bad") for loan in loans]
    return try_policy(MODEL, loans, proposed or policy(), live_policy=live, defaulted=outcomes, **options)


def codes(result):
    return [warning.code for warning in result.warnings]


def left_out(result):
    return {(omission.cause, omission.name): omission.rows for omission in result.left_out}


@pytest.mark.parametrize("weighting", [{}, {"weighted": True}, {"weighted": True, "counts": True}])
def test_every_figure_equals_a_calculation_loan_by_loan(weighting, monkeypatch):
    monkeypatch.setattr(trial_module, "ROWS_PER_PART", 128)
    weights = [loan["weight"] for loan in LOANS] if weighting else None
    result = tried(weights=weights, counts=weighting.get("counts", False))
    assert_trial_of(LOANS, result.model_dump(), **weighting)
    assert result.swapped_in.applications
    assert result.swapped_out.applications
    assert codes(result) == ["partial_outcomes", "swapped_in_unknown"]


def test_a_row_that_would_be_refused_leaves_both_sides_and_is_counted_once():
    faults = [{"ltv": "high"}, {"ltv": np.inf}, {"loan": "much"}, {"loan": 1e30}, {"age": 5}, {"age": 5, "ltv": "?!"}]
    result = tried([LOANS[0] | fault for fault in faults] + LOANS[:60])
    assert_trial_of(LOANS[:60], result.model_dump())
    assert left_out(result) == {
        ("not_a_number", "ltv"): 3,
        ("not_a_number", "loan"): 2,
        ("outside_declared_range", "age"): 1,
    }
    assert "high" not in result.model_dump_json()


def test_a_row_that_only_the_live_policy_would_refuse_leaves_both_sides():
    result = tried([LOANS[0] | {"age": 5}, *LOANS[:9]], proposed=LIVE_POLICY, live=policy())
    assert (result.rows, left_out(result)) == (9, {("outside_declared_range", "age"): 1})


ODD_VALUES = [None, "", "NaN", "n/a", True, 1, 0, -999, "-999", 0.7, "70%", 30, 200, 1e30, "text", [1], {"a": 1}]


def derived_model():
    """The card's ltv is now derived and has a declared range, and so has one of its ingredients."""
    fields = MODEL.model_dump()
    fields["features"][0]["range"] = (0, 2)
    fields["inputs"] = [
        {"name": "debt", "type": "number", "range": (0, 100), "special_values": [-999]},
        {"name": "value", "type": "number"},
    ]
    return Model.model_validate(fields | {"derived": [{"name": "ltv", "expression": "debt / value"}]})


def ranged_model():
    fields = MODEL.model_dump()
    fields["features"][0].update(range=(0.5, 2), unseen_special_values=[-999])
    return Model.model_validate(fields)


@pytest.mark.parametrize("model", [ranged_model(), derived_model()], ids=["sent", "derived"])
def test_applications_are_refused_and_decided_exactly_as_single_decisions_are(model):
    usual = SAFE | {"loan": 5000, "age": 40, "debt": 30, "value": 40}
    applications = [usual | {name: value} for name in usual for value in ODD_VALUES]
    applications += [{key: value for key, value in usual.items() if key != name} for name in usual]
    applications += [{key.upper(): value for key, value in usual.items()}, usual | {"AGE": 20}]
    decider = Decider(model, policy())
    tried_policy = TriedPolicy(model, policy())
    for application in applications:
        run = TrialRun(tried_policy, None, counts=False)
        run.add_applications([usual, application], np.full(2, np.nan))
        result = run.result()
        try:
            verdict = decider.decide(application).decision
            expected = ({}, verdict == "review", verdict == "decline")
        except InputError as error:
            expected = ({(error.code, error.field): 1}, 0, 0)
        side = result.proposed
        assert (left_out(result), side.reviewed.applications, side.declined.applications) == expected, application


def test_the_live_economics_price_both_sides_if_the_proposed_policy_has_none():
    result = tried(LOANS[:60], policy(economics=None), policy(LIVE, rules=[]))
    assert result.priced_by == "live"
    assert_trial_of(LOANS[:60], result.model_dump())


def test_the_proposed_economics_and_pds_measure_both_sides():
    other = {"exposure": 1, "loss_given_default": 1, "margin": 0}
    live = policy(LIVE, rules=[], economics=other, pd_floor=0.1)  # The floor changes PDs, and no verdict.
    result = tried(LOANS[:60], live=live)
    assert_trial_of(LOANS[:60], result.model_dump())
    assert (result.priced_by, codes(result)[-1]) == ("proposed", "pds_differ")


def test_what_is_unknown_is_null_and_not_zero():
    result = try_policy(MODEL, [SAFE], LIVE_POLICY)
    accepted = result.proposed.accepted
    assert (accepted.default_rate.value, accepted.exposure, result.proposed.declined.exposure) == (None, None, None)
    assert (result.live, result.moves, result.swapped_in, codes(result)) == (None, (), None, ["no_outcomes"])


@pytest.mark.parametrize(("rates", "profit"), [({}, None), ({"rate": [0.1, "ten", None]}, 100)])
def test_an_input_that_only_the_margin_reads_may_be_absent_or_wrong(rates, profit):
    economics = {"exposure": 1000, "loss_given_default": 0.5, "margin": "rate"}
    proposed = policy(rules=[], economics=economics, inputs=[ApplicationInput(name="rate", type="number")])
    result = try_policy(MODEL, {"ltv": [0.5] * 3, "job": ["permanent"] * 3} | rates, proposed, defaulted=[0, 0, 0])
    accepted = result.proposed.accepted
    assert (accepted.applications, accepted.exposure, accepted.realised_profit) == (3, 3000, profit)
    assert codes(result) == ["economics_unknown"]


def test_every_container_gives_the_same_trial():
    columns = {name: [loan[name] for loan in LOANS[:20]] for name in ("ltv", "job", "loan", "age")}
    expected = try_policy(MODEL, columns, policy())
    for form, table in tables(columns).items():
        assert try_policy(MODEL, table, policy()) == expected, form


@pytest.mark.parametrize(
    ("arguments", "field"),
    [
        ({"model": CARD}, "model"),
        ({"policy": {}}, "policy"),
        ({"live_policy": {}}, "live_policy"),
        ({"live_policy": LIVE_POLICY, "live_model": CARD}, "live_model"),
        ({"live_model": MODEL}, "live_policy"),
        ({"frame": 3}, "frame"),
        ({"frame": {"ltv": [0.5]}}, "job"),
        ({"frame": [SAFE | {"ltv": "high"}]}, None),
        ({"defaulted": [2]}, "defaulted"),
        ({"defaulted": [0, 1]}, "defaulted"),
        ({"weights": [-1]}, "weights"),
        ({"weights": [1e200]}, "weights"),
        ({"weights": [1, 1]}, "weights"),
        ({"weights": [0]}, None),
        ({"counts": "yes"}, "counts"),
        ({"percentages": "ltv"}, "percentages"),
    ],
)
def test_an_argument_that_cannot_be_used_is_named(arguments, field):
    with pytest.raises(InputError) as refusal:
        try_policy(**{"model": MODEL, "frame": [SAFE], "policy": LIVE_POLICY} | arguments)
    assert refusal.value.field == field


def test_the_most_rules_need_no_array_of_all_rows_by_rules(monkeypatch):
    rows = 40_000
    monkeypatch.setattr(trial_module, "ROWS_PER_PART", 10_000)
    rules = [{"code": f"R{n}", "when": f"loan >= {100 * n}", "then": "review", "text": "Large"} for n in range(200)]
    book = pl.DataFrame({"loan": np.arange(rows)}).with_columns(ltv=0.5, job=pl.lit("permanent"))
    proposed = policy(rules=rules, economics=None)
    tracemalloc.start()
    try:
        found = try_policy(MODEL, book, proposed).proposed.rules
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert [rule.fired.applications for rule in found] == [rows - 100 * n for n in range(200)]
    assert [rule.stopped_alone.applications for rule in found] == [100] + [0] * 199
    assert found[0].fired_with == {f"R{n}": rows - 100 * n for n in range(1, 200)}
    assert peak < rows * len(rules) * 8
