"""Changing a model by a list of edits, with and without a refit."""

import numpy as np
import polars as pl
import pytest
from scipy import special

from creditgate_models import (
    Edits,
    InputError,
    Model,
    Notice,
    PointsTable,
    Scorer,
    TrainingSettings,
    adjust_model,
    export_points,
    import_points,
    list_changes,
    train,
)
from creditgate_models.adjustment.applying import MAX_REFIT_BINS
from creditgate_models.adjustment.measuring import Book, Parent, measure
from tests.support.data import random_book
from tests.support.points_files import applicants, awkward_model, card, card_with_pair, exported_rows, pds, points_of

READING = TrainingSettings(target="defaulted")
DETAILED = TrainingSettings(target="defaulted", preset="detailed")


def adjusted(model, frame=None, settings=READING, **edits):
    return adjust_model(model, Edits(**edits), frame, settings).model


def book(age_points=(-20, 0, 30, -10), rows=60_000):
    """Loans whose true scores are the card's, or have other points for age."""
    random = np.random.default_rng(0)
    ages = random.integers(0, 4, rows)
    homes = random.integers(0, 3, rows)
    scores = 540 + np.array(age_points)[ages] + np.array([15, -5, -25])[homes]
    true_pds = 1 / (1 + 50 * 2 ** ((scores - 600) / 20))
    return pl.DataFrame(
        {
            "age": pl.Series(np.array([20, 30, 50, np.nan])[ages], nan_to_null=True),
            "home": np.array(["own", "rent", "boat"])[homes],
            "defaulted": (random.random(rows) < true_pds).astype(int),
        }
    )


def test_merged_bins_get_the_mean_of_their_loans_points():
    model = adjusted(card(), features={"age": {"merge": [["< 25", "[25,40)"]]}, "home": {"merge": [["rent", "boat"]]}})
    assert points_of(model, "age") == [(-20 * 1 + 0 * 3) / 4, 30, -10]
    assert points_of(model, "home") == [15, (-5 * 3 - 25 * 1) / 4]
    assert model.feature("age").shares == pytest.approx((0.4, 0.4, 0.2))
    assert model.whole_points


def test_a_moved_edge_divides_a_bin_as_its_loans_are():
    loans = pl.DataFrame({"age": [20, 26, 27, 35, 50], "home": ["own"] * 5, "defaulted": [0, 1, 0, 0, 1]})
    model = adjusted(card(), loans, features={"age": {"edges": [30, 40]}})
    assert model.feature("age").shares == pytest.approx((0.3, 0.1, 0.4, 0.2))
    assert points_of(model, "age") == [round(-20 * 0.1 / 0.3), 0, 30, -10]


def test_a_split_changes_no_pd():
    model = awkward_model()
    edges = sorted([*model.features[0].edges, 0.2, 99])
    people = applicants(model)
    split = adjusted(model, features={"=rate": {"edges": edges}})
    assert (pds(split, people) == pds(model, people)).all()


def test_a_dropped_feature_leaves_its_average_in_the_base_points():
    assert adjusted(card(), drop=["Home"]).base_points == 560 + 15 * 0.6 - 5 * 0.3 - 25 * 0.1
    without_pair = adjusted(card_with_pair(), drop=["home"])
    assert without_pair.base_points == 565 + round(-6 * 0.4 * 0.4)
    assert len(without_pair.tables) == 1


def test_a_model_claims_only_the_shape_that_it_has():
    def shape(model, **edits):
        return adjusted(model, **edits).feature("age").shape

    assert shape(card(), features={"age": {"points": {"[25, 40)": 29}}}) == "falling"
    assert shape(card(), features={"age": {"points": {"[25, 40)": 31}}}) == "valley"
    assert (
        shape(card_with_pair(), pairs=[{"features": ["age", "home"], "points": [[None, 31], [None, None]]}]) == "free"
    )


def test_ordered_categories_keep_their_order_while_only_neighbours_merge():
    grades = PointsTable(
        features=[{"name": "grade", "categories": [*"ABC", "unknown"], "points": [9, 5, 1, 4]}]
    ).as_model()
    fields = grades.model_dump()
    fields["features"][0].update(shape="rising", unordered_groups=1)
    grades = Model.model_validate(fields)
    neighbours = adjusted(grades, features={"grade": {"groups": [["c", "b"]]}}).features[0]
    assert (neighbours.labels, neighbours.shape, neighbours.ordered_groups) == (["A", "B | C", "unknown"], "rising", 2)
    assert adjusted(grades, features={"grade": {"groups": [["A", "C"]]}}).features[0].shape == "free"

    joined = adjusted(grades, features={"grade": {"merge": [["A", "unknown"]]}})
    assert import_points(exported_rows(joined)).model == joined
    moved = adjusted(joined, features={"grade": {"groups": [["unknown", "C"]]}}).features[0]
    assert (moved.labels, moved.shape) == (["A", "B", "C | unknown"], "rising")
    parted = adjusted(joined, features={"grade": {"groups": [["unknown"]]}}).features[0]
    assert (parted.labels, parted.shape, parted.ordered_groups) == (["A", "B", "C", "unknown"], "rising", 3)


def checked(parent, **edits):
    """Adjust a parent, and return the result as the next parent, with its warnings."""
    result = adjust_model(parent.model, Edits(**edits))
    report = measure(result, parent, None, None, held_out=False).assessed.report
    return Parent(result.model, report.warnings, parent.options)


def codes(parent):
    return {warning.code for warning in parent.warnings}


def test_a_second_edit_clears_only_the_warnings_that_it_mends():
    warnings = [Notice(code=code, message="Look.") for code in ("separation", "parent_not_found")]
    bent = checked(Parent(card(), warnings), features={"age": {"points": {"[25, 40)": 35}}})
    still_bent = checked(bent, features={"age": {"points": {"< 25": -21}}})
    assert {"shape_changed", "separation", "parent_not_found"} <= codes(still_bent)
    assert not {"shape_changed", "separation"} & codes(checked(still_bent, drop=["age"]))


def test_bins_that_the_modeller_fixed_are_no_fault_until_an_edit_changes_them():
    grade = {
        "name": "grade",
        "categories": [["very low", "medium"], "low", "high", "very high"],
        "points": [9, 5, 1, 0],
    }
    settings = TrainingSettings(target="defaulted", features={"grade": {"groups": [["very low", "medium"]]}})
    parent = Parent(PointsTable(features=[grade]).as_model(), options=settings)
    other_points = {"grade": {"points": {"medium": 8}}}
    assert "order_scrambled" not in codes(checked(parent, features=other_points))
    regrouped = checked(parent, features={"grade": {"merge": [["low", "very high"]]}})
    assert "order_scrambled" in codes(regrouped) & codes(checked(regrouped, features=other_points))


def test_a_flattered_gini_suggests_a_leak_only_if_no_validation_has_cleared_the_features():
    loans = pl.DataFrame({"age": [20, 50] * 50, "home": ["own"] * 100, "defaulted": [1, 0] * 50})
    result = adjust_model(card(), Edits(base_points=500))

    def suspects(parent):
        warnings = measure(result, parent, Book(loans, READING), None, held_out=False).assessed.report.warnings
        return ("likely_leak", None) in {(warning.code, warning.feature) for warning in warnings}

    assert not suspects(Parent(card(), options=READING))
    assert suspects(Parent(card(), [Notice(code="likely_leak", message="Rare.")], READING))
    assert suspects(Parent(card()))


def test_wording_is_set_merged_and_removed():
    first = {"label": "Age", "reasons": {"low": {"code": "A1"}}, "bin_reasons": {"missing": {"text": "No age"}}}
    second = {"label": None, "reasons": {"low": {"text": "Young"}}, "bin_reasons": {"missing": None}}
    result = adjust_model(adjusted(card(), features={"age": first}), Edits(features={"age": second}))
    age = result.model.feature("age")
    assert (age.label, age.reasons["low"].code, age.reasons["low"].text, age.bin_reasons) == (None, "A1", "Young", {})
    assert {(change.before, change.after) for change in result.changes} == {
        ("Age", None),
        (None, "Young"),
        ("No age", None),
    }


def test_a_points_table_takes_wordings_for_its_own_bins():
    age = {"name": "age", "edges": [25], "points": [0, 9], "label": "Age", "reasons": {"low": {"code": "A"}}}
    feature = PointsTable(features=[age | {"bin_reasons": {"< 25": {"text": "Young"}}}]).as_model().features[0]
    assert (feature.label, feature.reasons["low"].code, feature.bin_reasons["< 25"].text) == ("Age", "A", "Young")
    with pytest.raises(InputError, match="no bin '< 26'"):
        PointsTable(features=[age | {"bin_reasons": {"< 26": {"text": "Young"}}}]).as_model()


@pytest.mark.parametrize(
    ("edits", "field", "words"),
    [
        ({"features": {"aeg": {"edges": []}}}, "features.aeg", "one of the model's features"),
        ({"features": {"age": {"edges": [40, 25]}}}, "features.age", "must rise"),
        ({"features": {"age": {"edges": [25, 45]}}}, "features.age", "pair table"),
        ({"features": {"age": {"groups": [["a"]]}}}, "features.age", "is numeric"),
        ({"features": {"home": {"edges": [1]}}}, "features.home", "is categorical"),
        ({"features": {"home": {"groups": [["own"], ["Own"]]}}}, "features.home", "listed twice"),
        ({"features": {"age": {"merge": [["< 25", ">= 40"]]}}}, "features.age", "neighbouring"),
        ({"features": {"age": {"merge": [[">= 40", "missing"]]}}}, "features.age", "bin of its own"),
        ({"features": {"age": {"points": {"< 26": 1}}}}, "features.age", "Its bins are '< 25'"),
        ({"features": {"home": {"points": {"own": 1, "free": 2}}}}, "features.home", "twice"),
        ({"features": {"age": {"edges": []}}, "drop": ["age"]}, "features.age", "dropped"),
        ({"drop": ["age", "home"]}, "drop", "at least one"),
        ({"pairs": [{"features": ["age", "home"], "points": [[1]]}]}, "pairs", "2 rows of 2"),
        ({"pairs": [{"features": ["home", "age"], "drop": True}]}, "pairs", "The model has: age by home"),
        ({"refit": True}, "refit", "needs loans"),
    ],
)
def test_an_impossible_edit_names_its_field(edits, field, words):
    with pytest.raises(InputError, match=words) as caught:
        adjusted(card_with_pair(), **edits)
    assert caught.value.field == field


def test_a_refit_finds_the_true_points_and_keeps_them_whole():
    loans = book(age_points=(-40, 0, 10, -30))
    model = adjusted(card(), loans, refit=True)
    age = np.array(points_of(model, "age"))
    assert age - age[1] == pytest.approx([-40, 0, 10, -30], abs=3)
    assert model.whole_points
    assert (age == age.round()).all()
    assert Scorer(model).predict(loans).mean() == pytest.approx(loans["defaulted"].mean(), rel=2 ** (0.5 / 20) - 1)


@pytest.mark.parametrize("settings", [READING, DETAILED])
def test_a_refit_leaves_a_feature_with_points_set_by_hand_and_lists_the_edits_first(settings):
    loans = book(age_points=(-40, 0, 10, -30))
    result = adjust_model(card(), Edits(features={"home": {"points": {"rent": 20}}}, refit=True), loans, settings)
    assert points_of(result.model, "home") == [15, 20, -25]
    edit, *others = result.changes
    assert (edit.feature, edit.after, edit.by_refit) == ("home", 20, False)
    assert {(change.feature, change.by_refit) for change in others} == {("age", True), (None, True)}
    kept = adjusted(card(), loans, settings, features={"age": {"keep_points": True}}, refit=True)
    assert points_of(kept, "age") == [-20, 0, 30, -10]


def test_a_refit_holds_the_shape_and_the_tie_that_this_makes_is_no_fault():
    loans = book(age_points=(30, 0, 30, -10))
    result = adjust_model(card(), Edits(refit=True), loans, READING)
    young, middle, old, _ = points_of(result.model, "age")
    assert young == middle < old
    warnings = measure(result, Parent(card()), Book(loans, READING), None, held_out=False).assessed.report.warnings
    tied = Parent(result.model, warnings)
    for version in (tied, checked(tied, base_points=500)):
        assert codes(version) & {"tied_by_refit", "equal_neighbours"} == {"tied_by_refit"}
    by_hand = checked(tied, features={"age": {"points": {">= 40": middle}}})
    assert codes(by_hand) & {"tied_by_refit", "equal_neighbours"} == {"equal_neighbours"}


def test_only_a_compact_refit_keeps_a_riskier_blank_below_a_safer_bin():
    # In each kind of home, blanks are safer than the middle-aged. But most live in boats, and so they default more.
    loans = book(age_points=(-20, 0, 30, 15)).with_row_index()
    loans = loans.filter(pl.col("age").is_not_null() | (pl.col("home") == "boat") | (pl.col("index") % 20 == 0))
    loans = loans.filter(pl.col("age").is_null() | (pl.col("home") == "own") | (pl.col("index") % 10 == 0))
    rates = dict(loans.group_by("age").agg(pl.col("defaulted").mean()).rows())
    assert rates[None] > rates[30]
    _, middle, _, blank = points_of(adjusted(card(), loans, DETAILED, refit=True), "age")
    assert blank > middle
    _, middle, _, blank = points_of(adjusted(card(), loans, refit=True), "age")
    assert blank <= middle


def test_a_compact_refit_gives_no_points_of_their_own_to_thin_or_empty_bins():
    loans = book().with_row_index().filter(pl.col("age").is_not_null() | (pl.col("index") < 20))
    model = adjusted(card(), loans, features={"age": {"edges": [10, 25, 40, 99]}}, refit=True)
    below, young, middle, old, above, blank = points_of(model, "age")
    assert (below, above) == (young, old)
    assert blank == pytest.approx((young + middle + old) / 3, abs=1)


def test_a_refit_of_a_compact_scorecard_without_edits_changes_little():
    loans = random_book(1)
    settings = TrainingSettings(target="defaulted", special_values=[-999], validation={"folds": 2})
    result = adjust_model(train(loans, settings).model, Edits(refit=True), loans, settings)
    # A quarter of the points that double the odds.
    assert max((abs(change.after - change.before) for change in result.changes), default=0) <= 5


def test_a_refit_lets_a_blank_score_best_only_if_the_settings_do():
    loans = book(age_points=(-20, 0, 10, 50))
    for settings in (READING, DETAILED):
        result = adjust_model(card(), Edits(refit=True), loans, settings)
        *stated, blank = points_of(result.model, "age")
        assert blank == max(stated) > -10  # It rose, so the note may not say that it was lowered.
        (note,) = result.warnings
        assert note.message.endswith("earns no more than the best stated value.")
    assert stated[2] - stated[1] == pytest.approx(10, abs=3)  # The best stated value did not rise to meet it.
    allowing = TrainingSettings(target="defaulted", features={"age": {"missing_may_score_best": True}})
    *stated, blank = points_of(adjusted(card(), loans, allowing, refit=True), "age")
    assert blank - max(stated) == pytest.approx(40, abs=5)


def test_a_weight_equals_a_repeated_row():
    loans = book(rows=3000)
    counted = loans.group_by(pl.all(), maintain_order=True).len("loans")
    weighted = TrainingSettings(target="defaulted", weight_column="loans", weights_are_counts=True)
    model = card(intercept=-3.01, whole_points=False)
    assert points_of(adjusted(model, counted, weighted, refit=True), "age") == pytest.approx(
        points_of(adjusted(model, loans, refit=True), "age"), abs=1e-3
    )


def test_a_refit_with_pair_tables_keeps_each_shape_for_every_applicant():
    loans = random_book(1, rows=6000, interaction=2.0)
    features = {"up": {"shape": "rising"}, "down": {"shape": "falling"}}
    settings = TrainingSettings(
        target="defaulted", preset="detailed", special_values=[-999], features=features, validation={"folds": 2}
    )
    parent = train(loans, settings).model
    assert any(len(table.features) == 2 for table in parent.tables)
    model = adjusted(parent, random_book(2, rows=2000), settings, drop=["kind"], refit=True)
    grid = np.linspace(-3, 3, 200)
    for person in applicants(model, 30):
        assert np.diff(special.logit(pds(model, [person | {"up": value} for value in grid]))).min() > -1e-6
        assert np.diff(special.logit(pds(model, [person | {"down": value} for value in grid]))).max() < 1e-6


def test_a_refit_of_too_many_bins_is_refused_before_any_work():
    count = MAX_REFIT_BINS + 1
    model = PointsTable(features=[{"name": "x", "categories": list(range(count)), "points": [0] * count}]).as_model()
    with pytest.raises(InputError, match="at most 3,000 bins"):
        adjusted(model, refit=True)


def test_only_the_wording_of_an_isotonic_model_can_change():
    model = train(random_book(0), TrainingSettings(target="defaulted", kind="isotonic", include=["up"])).model
    assert adjusted(model, features={"up": {"label": "Debt"}}).features[0].label == "Debt"
    with pytest.raises(InputError, match="not a sum of points"):
        adjusted(model, features={"up": {"edges": [0]}})


GOOD_ARGUMENTS = {
    adjust_model: {"model": card(), "edits": Edits(), "frame": book(rows=300), "settings": READING},
    export_points: {"model": card()},
    import_points: {"frame": exported_rows(card())},
    list_changes: {"parent": card(), "model": card()},
}
NO_MODELS = [None, "model.json", card().model_dump()]


@pytest.mark.parametrize(
    ("function", "argument", "wrong_values"),
    [
        (adjust_model, "model", NO_MODELS),
        (adjust_model, "edits", [None, {"drop": ["age"]}, [Edits()]]),
        (adjust_model, "frame", [3, "loans.csv", book(rows=9).lazy()]),
        (adjust_model, "settings", [None, "defaulted", {"target": "defaulted"}]),
        (export_points, "model", NO_MODELS),
        (export_points, "report", [card(), {}]),
        (export_points, "format", [None, "xls", ["csv"]]),
        (export_points, "name", [None, 7, "\ud800", "a\n=1+1"]),
        (export_points, "version", [None, 0, 1.5, 2**31]),
        (import_points, "frame", [None, "card.csv", b"PK", {}, {"creditgate_source": 3}, book(rows=9)]),
        (import_points, "model", NO_MODELS[1:]),
        (list_changes, "parent", NO_MODELS),
        (list_changes, "model", NO_MODELS),
    ],
)
def test_a_wrong_argument_is_named(function, argument, wrong_values):
    function(**GOOD_ARGUMENTS[function])
    for value in wrong_values:
        with pytest.raises(InputError) as caught:
            function(**GOOD_ARGUMENTS[function] | {argument: value})
        assert caught.value.field == argument
