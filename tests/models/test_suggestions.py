"""What would change a decision: the search equals brute force, and its values are ones that a person can act on."""

import json
import os

import numpy as np
import pandas as pd
import pytest

from creditgate_models import (
    Decider,
    DecisionPolicy,
    InputError,
    Model,
    PointsTable,
    Scorer,
    TrainingSettings,
    suggest_changes,
    train,
)
from creditgate_models.synthetic import NO_HISTORY, mortgage_book
from tests.support.changes import COUNTS, STRICTNESS, brute_force, random_case
from tests.support.random_models import FORMS

CASES_PER_TEST = int(os.environ.get("SUGGESTION_CASES", "5"))

# By the default scaling, a score of 540 is a PD of 13.8%, and one of 560 is a PD of 7.4%.
REVIEW_BELOW_551 = {"review_pd": 0.1}
LTV = {"name": "ltv", "edges": [0.8], "points": [20, 0]}
FLAT = {"name": "flat", "edges": [], "points": [20]}


def decider_of(*features, rules=(), then="decline", numbers=(), derived=None, **policy):
    """A score of 540 plus the features' points. Each rule is given as its condition."""
    inputs = [{"name": name, "type": "number"} if isinstance(name, str) else name for name in numbers]
    formulas = [{"name": name, "expression": formula} for name, formula in (derived or {}).items()]
    model = PointsTable(base_points=540, features=features, inputs=inputs, derived=formulas).as_model()
    rules = [{"code": f"R{at}", "when": when, "then": then, "text": "Not allowed"} for at, when in enumerate(rules)]
    return Decider(model, DecisionPolicy(**REVIEW_BELOW_551 | policy, rules=rules))


def with_fields(decider, name, **fields):
    """The same decider, with more said about one feature."""
    document = decider.scorer.model.model_dump()
    next(feature for feature in document["features"] if feature["name"] == name).update(fields)
    return Decider(Model.model_validate(document), decider.policy)


def seen(least, typical, most, limits):
    return {"least": least, "most": most, "usual": (least, most), "typical": typical, "limits": limits}


def suggested(decider, application, changeable=None, **options):
    changeable = list(application) if changeable is None else changeable
    found = suggest_changes(decider, {"flat": 1} | application, changeable, **options)
    assert found.complete
    return [suggestion.features for suggestion in found.suggestions]


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(("derived", "rules"), [(0, 0), (0, 2), (2, 0), (2, 2)])
def test_the_search_equals_brute_force(form, derived, rules):
    random = np.random.default_rng([FORMS.index(form), derived, rules])
    with_suggestions = 0
    while with_suggestions < CASES_PER_TEST:
        decider, application, changeable = random_case(form, random, derived=derived, rules=rules)
        goal = str(random.choice(["better", "accept"]))
        wanted = int(random.choice([1, 2, 3, 20]))
        found = suggest_changes(decider, application, changeable, goal=goal, max_suggestions=wanted)

        good_enough = "review" if (goal, found.decision) == ("better", "decline") else "accept"
        smallest = brute_force(decider, application, changeable, good_enough)
        best = sorted((len(names), size) for names, size in smallest.items())[:wanted]
        assert found.complete
        assert [len(each.changes) for each in found.suggestions] == [count for count, _ in best]
        assert [each.size for each in found.suggestions] == pytest.approx([size for _, size in best], abs=1e-5)
        assert len({frozenset(each.features) for each in found.suggestions}) == len(best)
        for each in found.suggestions:
            assert each.size == pytest.approx(smallest[frozenset(each.features)], abs=1e-5)
            result = decider.decide(application | each.features)
            assert (result.decision, result.pd, result.score) == (each.decision, each.pd, each.score)
            assert STRICTNESS[result.decision] <= STRICTNESS[good_enough]
        with_suggestions += bool(best)


@pytest.mark.parametrize("form", FORMS)
def test_the_search_in_given_directions_equals_brute_force(form):
    random = np.random.default_rng(FORMS.index(form))
    for _ in range(2 * CASES_PER_TEST):
        decider, application, changeable = random_case(form, random, derived=2, rules=2)
        counts = [name for name in changeable if type(application[name]) is int and application[name] in COUNTS]
        directions = {name: str(random.choice(["higher", "lower"])) for name in counts}
        found = suggest_changes(
            decider, application, changeable, directions=directions, goal="accept", max_suggestions=20
        )
        assert found.complete
        assert set(found.restricted) == set(directions)
        sizes = {frozenset(each.features): each.size for each in found.suggestions}
        assert sizes == pytest.approx(brute_force(decider, application, changeable, "accept", directions), abs=1e-5)


def test_a_direction_does_not_hold_back_a_missing_number():
    decider = decider_of(FLAT, rules=["age < 18"], numbers=["age"])
    found = suggest_changes(decider, {"flat": 1, "age": None}, ["age"], directions={"age": "lower"})
    assert ([each.decision for each in found.suggestions], found.restricted) == (["accept"], ())


@pytest.mark.parametrize("directions", [["ltv"], {"ltv": "down"}, {"ltv": None}, {1: "lower"}, {"flat": "lower"}])
def test_wrong_directions_are_refused(directions):
    with pytest.raises(InputError, match="directions"):
        suggest_changes(decider_of(LTV, FLAT), {"ltv": 0.9, "flat": 1}, ["ltv"], directions=directions)


@pytest.mark.parametrize("seed", range(6))
def test_many_changes_to_a_wide_scorecard_equal_an_exhaustive_sum(seed):
    random = np.random.default_rng(seed)
    names = [f"x{number}" for number in range(9)]
    points = np.sort(random.integers(0, 12, (9, 4)))
    shares = random.dirichlet(np.ones(4), 9)
    features = [
        {"name": name, "edges": [1, 2, 3], "points": row - row[0], "shares": share}
        for name, row, share in zip(names, points, shares, strict=True)
    ]
    decider = decider_of(*features, review_pd=1 / (1 + 50 * 2 ** ((572.5 - 600) / 20)))  # It takes 33 points.
    found = suggest_changes(decider, dict.fromkeys(names, 0), names, max_suggestions=5)

    levels = np.indices([4] * 9).reshape(9, -1)
    gained = np.take_along_axis(points - points[:, :1], levels, axis=1).sum(axis=0)
    sizes = np.take_along_axis(shares.cumsum(axis=1) - shares, levels, axis=1).sum(axis=0)
    sets = (levels > 0).T @ 2 ** np.arange(9)
    smallest = np.full(2**9, np.inf)
    np.minimum.at(smallest, sets[gained >= 33], sizes[gained >= 33])
    enough = np.flatnonzero(smallest < np.inf).tolist()
    minimal = [each for each in enough if not any(other != each and other & each == other for other in enough)]
    best = sorted((each.bit_count(), smallest[each]) for each in minimal)[:5]
    assert best[0][0] >= 4
    assert [len(each.changes) for each in found.suggestions] == [count for count, _ in best]
    assert [each.size for each in found.suggestions] == pytest.approx([size for _, size in best], abs=1e-5)
    assert found.work < 4**9 / 100


@pytest.mark.parametrize(
    ("edges", "points", "own", "expected"),
    [
        ([0.8], [20, 0], 0.95, 0.79),  # An edge belongs to the interval above it.
        ([0.8], [0, 20], 0.5, 0.8),
        ([3], [20, 0], 5, 2),
        ([0.5, 1.5], [20, 20, 0], 4, 1),
        ([1], [20, 0], 2, 0),
        ([5000], [20, 0], 7300, 4900),
        ([17_342], [0, 20], 9000, 17_400),
        ([17_342, 17_360], [0, 20, 0], 9000, 17_350),
        ([255, 256], [0, 20, 0], 100, 255),
        ([-2.25], [20, 0], 1.5, -2.26),
        ([0], [20, 0], 3, -1),
        ([10, 20, 90], [20, 0, 0, 20], 25, 90),  # Farther, but past fewer borrowers than 9 is.
        ([1e-9], [20, 0], 3e-9, 9.9e-10),
    ],
)
def test_a_number_is_round_and_just_across_the_edge(edges, points, own, expected):
    (features,) = suggested(decider_of({"name": "x", "edges": edges, "points": points}), {"x": own})
    assert json.dumps(features) == json.dumps({"x": expected})


def test_a_narrow_training_range_gives_finer_numbers():
    decider = decider_of({"name": "bureau", "edges": [651], "points": [0, 20]})
    assert suggested(decider, {"bureau": 600}) == [{"bureau": 660}]
    decider = with_fields(decider, "bureau", training_range=seen(300, 680, 850, (100, 1950)))
    assert suggested(decider, {"bureau": 600}) == [{"bureau": 651}]


def test_a_measure_is_not_taken_for_a_count_because_its_own_value_is_whole():
    decider = decider_of({"name": "usage", "edges": [1], "points": [20, 0]})
    decider = with_fields(decider, "usage", training_range=seen(0, 0.4, 1.73, (0, 5)))
    assert suggested(decider, {"usage": 1}) == [{"usage": 0.99}]


def test_no_blank_and_no_special_code_is_suggested():
    best_if_hidden = {"name": "x", "edges": [5], "special_values": [4, -9], "points": [0, 0, 50, 50]}
    assert suggested(decider_of(best_if_hidden | {"missing_points": 50}), {"x": 7}) == []
    assert suggested(decider_of(best_if_hidden | {"points": [20, 0, 50, 50]}), {"x": 7}) == [{"x": 3}]
    unknown = {"name": "job", "categories": ["clerk", "Not_Stated", "unknown"], "points": [0, 50, 50]}
    assert suggested(decider_of(unknown), {"job": "clerk"}) == []


@pytest.mark.parametrize("own", [None, -9])
def test_a_missing_number_can_be_given(own):
    feature = {"name": "x", "edges": [10, 20, 30], "special_values": [-9], "points": [0, 0, 0, 20, 0]}
    found = suggest_changes(decider_of(feature | {"missing_points": 0}), {"x": own}, ["x"])
    assert [(change.value, change.direction) for change in found.suggestions[0].changes] == [(30, "given")]


def test_the_ranges_are_kept():
    assert (
        suggested(decider_of({"name": "age", "edges": [18], "points": [20, 0], "range": [18, 99]}), {"age": 30}) == []
    )
    decider = decider_of(FLAT, rules=["flat < 5000"], on_unseen="score")
    assert suggested(decider, {"flat": 10}) == [{"flat": 5000}]
    assert suggested(with_fields(decider, "flat", training_range=seen(1, 20, 900, (0, 2700))), {"flat": 10}) == []


def test_a_number_out_of_range_is_brought_back_without_showing_a_training_value():
    decider = with_fields(decider_of(FLAT), "flat", training_range=seen(8137.25, 30_000, 91_411.5, (8137.25, 274_234)))
    assert suggested(decider, {"flat": 12}) == [{"flat": 8200}]
    assert suggested(decider, {"flat": 1e7}) == [{"flat": 274_200}]


@pytest.mark.parametrize(
    ("rule", "own", "expected"),
    [
        ("x > 4500", 6000, 4500),
        ("x >= 4500", 6000, 4400),
        ("x >= 4500", 4500, 4400),
        ("x NOT IN (2550, 9000)", 3000, 2550),
        ("ABS(x - 1000) > 150", 400, 850),
        ("x * x < 2", 0.3, 1.42),
        ("x / 12 + 100 / x > 7", 100.5, 65),  # The roots are 18.26 and 65.74.
        ("CASE WHEN x > 100 THEN x / 4 ELSE x END > 50", 300, 200),
        ("LEAST(x, 500) * 2 < 300", 20, 150),
        ("-x < -30", 45, 30),
        ("x > score * 10 + 50", 9000, 5600),
    ],
)
def test_a_rule_is_cleared_inside_a_bin(rule, own, expected):
    (features,) = suggested(decider_of(FLAT, rules=[rule], numbers=["x"]), {"x": own})
    assert features == {"x": expected}


def test_each_side_of_a_ratio_moves_just_far_enough():
    decider = decider_of(LTV, numbers=["loan", "value"], derived={"ltv": "loan / value"})
    # 0.8 × 250,000 is 200,000, which is not below the edge. 230,000 / 0.8 is 287,500.
    assert suggested(decider, {"loan": 230_000, "value": 250_000}) == [{"loan": 199_000}, {"value": 290_000}]


def test_both_sides_of_a_ratio_move_if_neither_can_go_far_enough():
    rules = ["loan < 205000", "value > 280000"]
    decider = decider_of(LTV, rules=rules, numbers=["loan", "value"], derived={"ltv": "loan / value"})
    (features,) = suggested(decider, {"loan": 230_000, "value": 250_000})
    assert features == {"loan": 205_000, "value": 280_000}


def test_one_side_of_a_ratio_makes_up_for_what_a_rule_forces_on_the_other():
    ltv = {"name": "ltv", "edges": [0.8, 1], "points": [20, 0, -40]}
    decider = decider_of(ltv, rules=["loan < 120000"], numbers=["loan", "value"], derived={"ltv": "loan / value"})
    (features,) = suggested(decider, {"loan": 90_000, "value": 100_000}, goal="accept")
    assert features == {"loan": 120_000, "value": 160_000}


def test_a_decline_is_not_turned_into_a_review_by_making_a_check_impossible():
    inputs = ["debt", {"name": "income", "type": "number", "range": [0, 1000]}]
    decider = decider_of(FLAT, rules=["debt / income > 0.4"], numbers=inputs)
    application = {"flat": 1, "debt": 900, "income": 500}
    assert decider.decide(application | {"income": 0}).decision == "review"
    assert suggested(decider, application, ["income"]) == []


def test_a_ratio_is_not_lowered_by_a_negative_amount():
    decider = decider_of(FLAT, rules=["debt / income > 0.4", "income > 1000"], numbers=["debt", "income"])
    assert suggested(decider, {"debt": 900, "income": 500}, ["income"]) == []


def test_a_derived_feature_stays_in_its_declared_range():
    decider = decider_of(LTV | {"range": [0.8, 2]}, numbers=["loan"], derived={"ltv": "loan / 1000"})
    assert suggested(decider, {"loan": 950}) == []


def test_a_category_that_a_rule_forbids_gives_way_to_another_of_its_group():
    purpose = {"name": "purpose", "categories": [["Betting", "Car"], "Holiday"], "points": [20, 0]}
    decider = decider_of(purpose, rules=["purpose = 'betting'"])
    assert suggested(decider, {"purpose": "holiday"}) == [{"purpose": "Car"}]
    assert suggested(decider, {"purpose": "betting"}) == [{"purpose": "Car"}]


def test_the_nearest_step_of_a_scale_is_suggested():
    savings = {"name": "savings", "categories": ["none", "little", ["some", "much", "most"]], "points": [0, 5, 20]}
    decider = with_fields(decider_of(savings), "savings", shape="falling")
    assert suggested(decider, {"savings": "none"}) == [{"savings": "some"}]


def test_a_group_of_many_small_categories_is_not_named():
    employers = [f"Firm {number}" for number in range(40)]
    feature = {"name": "employer", "categories": ["State", employers], "points": [0, 20], "shares": [9, 1]}
    found = suggest_changes(decider_of(feature), {"employer": "State"}, ["employer"])
    assert (found.suggestions, found.not_searched) == ((), ("employer",))


@pytest.mark.parametrize("kind", ["scorecard", "logistic", "isotonic"])
def test_one_borrowers_employer_is_never_suggested(kind):
    private = [f"A. Person {number}" for number in range(24)]
    employers = ["Mine"] * 300 + ["Bank"] * 700 + private
    defaulted = [1] * 120 + [0] * 180 + [1] * 21 + [0] * 679 + [0] * 24
    loans = {"employer": employers, "defaulted": defaulted}
    model = train(loans, TrainingSettings(target="defaulted", kind=kind)).model
    assert set(model.feature("employer").rare_categories) == set(private)

    # Whichever way training orders them, and even if they come first in the best group.
    decider = Decider(model, DecisionPolicy(review_pd=0.2))
    groups = [sorted(group) for group in model.feature("employer").groups]
    assert suggested(with_fields(decider, "employer", groups=groups), {"employer": "Mine"}) == [{"employer": "Bank"}]


def test_a_model_without_rare_categories_keeps_its_json():
    decider = decider_of({"name": "home", "categories": ["own", "rent"], "points": [20, 0]})
    assert "rare_categories" not in decider.scorer.model.model_dump_json()


def test_flags_and_texts_that_only_rules_read_can_change_and_dates_are_said_not_to():
    inputs = [("insured", "boolean"), ("status", "text"), ("born", "date"), ("today", "date")]
    rules = ["NOT insured", "status NOT IN ('Employed')", "YEARS_BETWEEN(born, today) < 18"]
    decider = decider_of(FLAT, rules=rules, inputs=[{"name": name, "type": kind} for name, kind in inputs])
    application = {"flat": 1, "insured": "no", "status": "student", "born": "1990-01-01", "today": "2025-01-01"}
    found = suggest_changes(decider, application, ["status", "insured", "born"])
    assert [each.features for each in found.suggestions] == [{"insured": True, "status": "employed"}]
    assert {change.direction for change in found.suggestions[0].changes} == {"other"}
    assert found.not_searched == ("born",)


def test_a_decline_may_become_a_review_unless_the_goal_is_to_be_accepted():
    decider = decider_of({"name": "x", "edges": [10, 20], "points": [-40, 0, 20]}, decline_pd=0.2)
    for goal, value, decision in [("better", 10, "review"), ("accept", 20, "accept")]:
        (suggestion,) = suggest_changes(decider, {"x": 3}, ["x"], goal=goal).suggestions
        assert (suggestion.features, suggestion.decision) == ({"x": value}, decision)


def test_no_suggestion_relies_on_a_draw():
    feature = {"name": "x", "edges": [10, 20], "points": [-80, -40, 20]}
    decider = decider_of(feature, decline_pd=0.2, exploration={"share": 1, "max_pd": 0.5})
    assert decider.decide({"x": 10}, application_id="A", secret=bytes(16)).decision == "accept"
    assert suggested(decider, {"x": 3}) == [{"x": 20}]
    assert suggest_changes(decider, {"x": 10}, ["x"]).decision == "decline"


def test_nothing_is_suggested_for_an_accept_or_without_changeable_inputs():
    assert suggested(decider_of(LTV), {"ltv": 0.5}) == []
    assert suggested(decider_of(LTV), {"ltv": 0.9}, []) == []


WIDE = [{"name": f"x{at}", "edges": [1, 2, 3], "points": [0, 1, 2 + at % 2, 4 + at % 3]} for at in range(40)]
ZEROS = {feature["name"]: 0 for feature in WIDE}


@pytest.mark.parametrize(
    "obstacle",
    [
        {"review_pd": 1e-5},
        {"rules": ["age < 18"]},
        {"rules": ["score < 800"]},
        {"rules": ["age < 18", "x0 + x1 > 9"]},
        {"review_pd": 1e-5, "rules": ["x0 + x1 > 9"]},
        {"rules": ["x0 < 9 OR x0 >= 9"]},
        {"pd_floor": 0.1},
    ],
    ids=str,
)
def test_that_nothing_helps_is_proved_without_trying_every_set(obstacle):
    decider = decider_of(*WIDE, numbers=["age"], then="review", **obstacle)
    found = suggest_changes(decider, ZEROS | {"age": 17}, list(ZEROS))
    assert (found.suggestions, found.complete) == ((), True)


def test_a_rule_on_two_inputs_that_nothing_clears_is_not_tried_in_every_set():
    found = suggest_changes(decider_of(*WIDE, rules=["x0 + x1 >= 0"]), ZEROS, list(ZEROS))
    assert found.suggestions == ()
    assert found.work < 10_000


def test_a_search_that_may_have_passed_over_a_change_to_two_numbers_does_not_say_that_none_exists():
    rules = ["loan + deposit < price", "loan + deposit > price + 500", "loan / price > 0.8"]
    decider = decider_of(FLAT, rules=rules, numbers=["loan", "deposit", "price"])
    application = {"flat": 1, "loan": 193_500, "deposit": 20_000, "price": 213_500}
    assert decider.decide(application | {"loan": 170_500, "deposit": 43_000}).decision == "accept"
    found = suggest_changes(decider, application, ["loan", "deposit"])
    assert found.suggestions or not found.complete


@pytest.mark.parametrize("savings", [0, 5e-324])
def test_a_side_of_a_ratio_can_rise_from_nothing(savings):
    decider = decider_of(FLAT, rules=["savings / loan < 0.2", "loan < 50000"], numbers=["savings", "loan"])
    assert suggested(decider, {"savings": savings, "loan": 20_000}) == [{"savings": 10_000, "loan": 50_000}]


def test_nothing_is_claimed_about_a_text_of_which_only_forbidden_values_are_known():
    decider = decider_of(FLAT, rules=["purpose IN ('betting', 'crypto')"], inputs=[{"name": "purpose", "type": "text"}])
    assert decider.decide({"flat": 1, "purpose": "car"}).decision == "accept"
    found = suggest_changes(decider, {"flat": 1, "purpose": "betting"}, ["purpose"])
    assert (found.suggestions, found.not_searched) == ((), ("purpose",))


def test_a_search_that_is_cut_short_says_so_and_keeps_its_promises():
    decider = decider_of(*WIDE[:9], review_pd=0.08)
    names = decider.input_names
    whole = suggest_changes(decider, ZEROS, names)
    assert whole.complete
    assert suggest_changes(decider, ZEROS, names, work_limit=whole.work) == whole
    counts = set()
    for limit in [1, *range(whole.work - 1, 0, -(whole.work // 25))]:
        found = suggest_changes(decider, ZEROS, names, work_limit=limit)
        assert not found.complete
        assert found.work <= limit
        assert all(decider.decide(ZEROS | each.features).decision == "accept" for each in found.suggestions)
        counts.add(len(found.suggestions))
    assert {0, 3} <= counts


def test_a_formula_that_is_too_involved_makes_the_search_incomplete():
    decider = decider_of(FLAT, rules=[" * ".join(["x"] * 9) + " > 2"], numbers=["x"])
    assert not suggest_changes(decider, {"flat": 1, "x": 3}, ["x"]).complete


def test_the_order_spelling_and_container_of_the_arguments_do_not_matter():
    decider = decider_of(*WIDE[:9])
    application = dict.fromkeys(decider.input_names, 0)
    expected = suggest_changes(decider, application, decider.input_names)
    shouted = [f" {name.upper()}" for name in reversed(decider.input_names)]
    assert expected.suggestions
    assert suggest_changes(decider, pd.Series(application), (*shouted, "x0")) == expected
    assert suggest_changes(decider, dict.fromkeys(shouted, "0"), np.array(shouted)) == expected


@pytest.mark.parametrize(
    ("arguments", "field", "words"),
    [
        ({"decider": "model"}, "decider", "Decider"),
        ({"application": [1]}, "application", "must map"),
        ({"application": {"loan": "much"}}, "loan", "must be a number"),
        ({"changeable": "loan"}, "changeable", "sequence"),
        ({"changeable": [1]}, "changeable", "only str"),
        ({"changeable": ["lone"]}, "changeable", "It reads 'loan'"),
        ({"changeable": ["LTV"]}, "changeable", "made from: 'loan'"),
        ({"goal": "decline"}, "goal", "'better' or 'accept'"),
        ({"max_suggestions": 0}, "max_suggestions", "max_suggestions"),
        ({"max_suggestions": 21}, "max_suggestions", "max_suggestions"),
        ({"work_limit": 0.5}, "work_limit", "work_limit"),
    ],
)
def test_what_cannot_be_used_is_refused_by_name(arguments, field, words):
    decider = decider_of(LTV, numbers=["loan"], derived={"ltv": "loan / 1000"})
    with pytest.raises(InputError, match=words) as caught:
        suggest_changes(**{"decider": decider, "application": {"loan": 950}, "changeable": ["loan"]} | arguments)
    assert caught.value.field == field


@pytest.mark.parametrize("kind", ["scorecard", "logistic", "isotonic"])
def test_a_trained_models_suggestions_are_round_and_get_their_decision(kind):
    book = mortgage_book(5000)
    counts = ["credit_lines", "months_since_arrears"]
    settings = TrainingSettings(
        target="defaulted",
        kind=kind,
        derived={"multiple": "loan_amount / annual_income"},
        include=["multiple", "loan_to_value", "bureau_grade", *counts],
        special_values=[NO_HISTORY],
    )
    model = train(book, settings).model
    review_pd, decline_pd = np.quantile(Scorer(model).predict(book), [0.8, 0.95])
    decider = Decider(model, DecisionPolicy(review_pd=review_pd, decline_pd=decline_pd))
    refused = [each for each in book.head(150).to_dicts() if decider.decide(each).flagged]
    assert len(refused) > 10
    for application in refused:
        found = suggest_changes(decider, application, decider.input_names)
        assert found.complete
        assert found.suggestions
        for suggestion in found.suggestions:
            assert decider.decide(application | suggestion.features).decision == suggestion.decision
            assert STRICTNESS[suggestion.decision] < STRICTNESS[found.decision]
            for name, value in suggestion.features.items():
                assert isinstance(value, str) or 0 <= value == float(f"{value:.4g}")
                assert name not in counts or isinstance(value, int)
