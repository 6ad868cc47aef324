"""Each fault of a model's tables is planted, beside a clean twin that must stay quiet."""

from itertools import product

import numpy as np
import polars as pl
import pytest

from creditgate_models import InputError, Model, PointsTable, Scorer, Step, Table, TrainingSettings, train
from creditgate_models.data.whole_numbers import are_mostly_whole
from creditgate_models.fitting.options import FitOptions
from creditgate_models.training import point_checks
from creditgate_models.training.assessment import assess
from creditgate_models.training.report import ModelReport, missing_value_warnings, reversal_warnings
from creditgate_models.training.table_checks import MAX_NOTICES_PER_CODE, table_warnings
from tests.support.data import book_of, public_file

CODES = {
    "missing_scores_best",
    "missing_scores_best_allowed",
    "against_raw_rates",
    "points_without_loans",
    "equal_neighbours",
    "fractional_edge",
    "order_scrambled",
    "no_simple_shape",
}
YEARS = ["< 1 year", "1 year", "2 years", "10+ years"]
FLAG = {"name": "y", "edges": [1], "points": [5, 0]}


def card(*others, **feature):
    return PointsTable(base_points=540, features=[{"name": "x", **feature}, *others]).as_model()


def with_pair(model, points, features=("x", "y")):
    pair = Table(features=features, values=tuple(-np.ravel(points) / model.scaling.factor))
    return Model.model_validate(model.model_dump() | {"tables": (*model.tables, pair)})


def lattice(levels, *steps, **feature):
    """An isotonic model over x and a flag y, from a level for each bin of x and the corners of its steps."""
    table = Table(features=("x", "y"), levels=(levels, (0, 1)), steps=[Step(corner=at, height=0.05) for at in steps])
    features = card(FLAG, **feature).features
    return Model(kind="isotonic", link="identity", intercept=0.02, features=features, tables=(table,))


def book(defaults_by_value):
    """1,000 loans with each value of x."""
    return book_of(*((value, 1000 - defaults, defaults) for value, defaults in defaults_by_value.items()))


def faults_in(notices):
    found = {(notice.code, notice.feature): notice.message for notice in notices if notice.code in CODES}
    assert len(found) == sum(notice.code in CODES for notice in notices)
    return found


def faults(model, loans=None, **options):
    """The message of each fault of x, by its code."""
    target = None if loans is None else "defaulted"
    report = assess(model, loans, target, options=FitOptions(**options) if options else None).report
    return {code: message for (code, feature), message in faults_in(report.warnings).items() if feature == "x"}


def from_stored_report(assessed, options=None):
    report = ModelReport.model_validate_json(assessed.report.model_dump_json())
    return faults_in(table_warnings(assessed.model, report.features, report.pairs, options=options))


def test_a_blank_may_match_the_best_value_but_not_beat_it():
    assert faults(card(edges=[1], points=[20, 0], missing_points=20)) == {}
    found = faults(card(edges=[1], points=[20, 0], missing_points=20.1))
    assert "'x' gets 0.1 points more than its best stated value, '< 1'" in found.pop("missing_scores_best")
    assert found == {}


@pytest.mark.parametrize(
    ("options", "code"),
    [
        ({"missing_may_score_best": True}, "missing_scores_best_allowed"),
        ({"features": {" X": {"missing_may_score_best": True}}}, "missing_scores_best_allowed"),
        ({"missing_may_score_best": True, "features": {"x": {"missing_may_score_best": False}}}, "missing_scores_best"),
    ],
)
def test_a_rewarded_blank_that_was_allowed_has_its_own_code(options, code):
    assert set(faults(card(edges=[1], points=[20, 0], missing_points=30), **options)) == {code}


def random_card_with_pairs(seed):
    random = np.random.default_rng(seed)
    others = [{"name": name, "edges": [1, 2], "points": [2, 1, 0]} for name in "yzw"]
    model = card(*others, edges=[1, 2], points=[20, 15, 10], missing_points=int(random.integers(-20, 20)))
    model = with_pair(model, random.integers(-9, 9, (4, 3)))
    model = with_pair(model, random.integers(-9, 9, (3, 4)), ("z", "x"))
    model = with_pair(model, random.integers(-9, 9, (4, 3)), ("x", "w"))
    scorer = Scorer(model)
    gains = []
    for y, z, w in product(range(3), repeat=3):
        *stated, blank = (scorer.score({"x": x, "y": y, "z": z, "w": w}).score for x in (0, 1, 2, None))
        gains.append(round(blank - max(stated)))
    return model, gains


@pytest.mark.parametrize("seed", range(25))
def test_a_blank_is_warned_of_exactly_if_some_applicant_gains_by_it(seed):
    model, gains = random_card_with_pairs(seed)
    message = faults(model).get("missing_scores_best")
    assert f"up to {max(gains)} point" in message if max(gains) > 0 else message is None


@pytest.mark.parametrize("seed", range(10))
def test_a_search_that_is_cut_short_reports_only_real_gains(seed, monkeypatch):
    monkeypatch.setattr(point_checks, "_SEARCH_SIZE", 1)
    model, gains = random_card_with_pairs(seed)
    message = faults(model).get("missing_scores_best")
    assert message is None or any(f"up to {gain} point" in message for gain in gains if gain > 0)


def test_an_isotonic_blank_is_judged_by_its_pds_and_not_by_its_level():
    feature = {"edges": [1], "points": [0, 0], "missing_points": 0}
    assert faults(lattice((1, 2, 0), (2, 0), **feature)) == {}
    assert set(faults(lattice((1, 2, 0), (2, 0), (1, 1), **feature))) == {"missing_scores_best"}


def test_one_plainly_riskier_bin_with_more_points_is_found():
    loans = book({0: 20, 1: 100, 2: 200})
    assert faults(card(edges=[1, 2], points=[60, 0, 3 - 1e-6]), loans) == {}
    found = faults(card(edges=[1, 2], points=[60, 0, 4]), loans)
    assert "'>= 2' (20.0%) defaults more than '[1, 2)' (10.0%)" in found["against_raw_rates"]


def test_points_that_run_the_wrong_way_as_a_whole_are_found_however_small():
    loans = book({0: 100, 1: 105, 2: 110})
    assert faults(card(edges=[1, 2], points=[2, 1, 0]), loans) == {}
    assert "run against its own" in faults(card(edges=[1, 2], points=[0, 1, 2]), loans)["against_raw_rates"]
    assert faults(card(edges=[1, 2], points=[0, 1, 2]), book({0: 100, 1: 100, 2: 100})) == {}


def test_a_telling_blank_does_not_hide_stated_values_that_run_the_wrong_way():
    loans = book({0: 100, 1: 140, None: 600})
    assert faults(card(edges=[1], points=[2, 0], missing_points=-60), loans) == {}
    assert set(faults(card(edges=[1], points=[0, 2], missing_points=-60), loans)) == {"against_raw_rates"}


def test_a_blank_that_is_held_down_does_not_run_against_its_rate():
    loans = book({0: 100, 1: 200, None: 10})
    assert faults(card(edges=[1], points=[20, 0], missing_points=20), loans) == {}
    assert set(faults(card(edges=[1], points=[20, 0], missing_points=10), loans)) == {"against_raw_rates"}
    held_by_pair = with_pair(card(FLAG, edges=[1], points=[20, 0], missing_points=10), [[-10, 10], [0, 0], [0, 0]])
    assert faults(held_by_pair, loans.with_columns(y=np.arange(3000) % 2)) == {}


def test_an_isotonic_model_can_run_against_the_rates_too():
    loans = book({0: 50, 1: 200}).with_columns(y=0)
    assert faults(lattice((0, 1), (1, 0), edges=[1], points=[0, 0]), loans) == {}
    assert set(faults(lattice((1, 0), (1, 0), edges=[1], points=[0, 0]), loans)) == {"against_raw_rates"}


def test_a_logistic_coefficient_of_the_wrong_sign_is_found():
    cells = [(0, "p", 800, 40), (0, "q", 200, 2), (1, "p", 100, 100), (1, "q", 700, 300)]
    loans = pl.concat(book_of((a, goods, bads)).with_columns(b=pl.lit(b)) for a, b, goods, bads in cells)
    report = train(loans, TrainingSettings(target="defaulted", kind="logistic", validation={"folds": 2})).report
    assert [line.feature for line in report.coefficients if line.expected_sign is False] == ["b"]
    assert set(faults_in(report.warnings)) == {("against_raw_rates", "b")}


@pytest.mark.parametrize(
    ("feature", "unsupported"),
    [
        ({"edges": [1, 5], "points": [30, 10, -40]}, "'>= 5'"),
        ({"edges": [1, 5, 6], "points": [30, 10, 10, 10]}, None),
        ({"edges": [1, 5, 6], "points": [30, 10, 5, 5]}, "'[5, 6)', '>= 6'"),
        ({"edges": [1, 5], "points": [30, 10, 30]}, "'>= 5'"),
        ({"edges": [1], "points": [30, 10], "missing_points": 5}, "'missing'"),
        ({"edges": [1], "points": [30, 10], "missing_points": 10}, None),
        ({"edges": [1], "points": [30, 10], "missing_points": 20}, None),
        ({"edges": [1], "points": [30, 10], "missing_points": 0}, None),
        ({"categories": ["0", "1", "boat"], "points": [30, 10, 7]}, "'boat'"),
    ],
)
def test_an_empty_bin_may_not_have_points_of_its_own(feature, unsupported):
    message = faults(card(**feature), book({0: 50, 1: 200})).get("points_without_loans")
    assert f"the points of {unsupported}." in message if unsupported else message is None
    assert "points_without_loans" not in faults(card(**feature))


def test_an_empty_cell_may_not_have_points():
    loans = book({0: 50, 1: 200}).with_columns(y=np.r_[np.arange(1000) % 2, np.zeros(1000)])
    model = card(FLAG, edges=[1], points=[60, 0])
    assert faults(with_pair(model, [[1, 2], [3, 0]]), loans) == {}
    message = faults(with_pair(model, [[1, 2], [3, 33]]), loans)["points_without_loans"]
    assert "'x' in '>= 1' together with 'y' in '>= 1', yet that cell gives 33.0 points" in message


def test_equal_neighbours_are_found_unless_they_are_fixed_or_told_apart():
    model = card(FLAG, edges=[1, 2], points=[10, 10, 0])
    assert "'< 1' and '[1, 2)'" in faults(model)["equal_neighbours"]
    assert faults(card(edges=[1, 2], points=[10, 0, 10])) == {}
    assert faults(model, features={"x": {"edges": [1, 2]}}) == {}
    assert set(faults(model, features={"x": {"edges": [2]}})) == {"equal_neighbours"}
    assert faults(with_pair(model, [[1, -1], [-1, 1], [0, 0]])) == {}
    assert set(faults(with_pair(model, [[1, -1], [1, -1], [0, 0]]))) == {"equal_neighbours"}


def test_any_two_unordered_groups_are_neighbours():
    model = card(categories=["own", "rent", "free"], points=[10, 0, 10])
    assert "'own' and 'free'" in faults(model)["equal_neighbours"]
    assert faults(model, features={"x": {"groups": [["Free"]]}}) == {}
    assert faults(card(categories=["low", "medium", "high", "unknown"], points=[10, 0, 10, 0])) == {}
    assert set(faults(card(categories=["low", "high", "medium"], points=[10, 0, 10]))) == {"equal_neighbours"}


def test_isotonic_neighbours_are_equal_if_no_step_parts_them():
    feature = {"edges": [1, 2], "points": [0, 0, 0]}
    assert faults(lattice((0, 1, 2), (1, 1), (2, 0), **feature)) == {}
    assert set(faults(lattice((0, 1, 2), (0, 1), (2, 0), **feature))) == {"equal_neighbours"}


@pytest.mark.parametrize("as_text", [False, True])
def test_a_count_is_cut_at_whole_numbers(as_text):
    loans = book({0.0: 50, 1.0: 60, 2.0: 100, 3.0: 200, -0.5: 100, -1.5: 100})
    loans = loans.cast({"x": pl.String}) if as_text else loans
    feature = {"special_values": [-0.5, -1.5], "points": [20, 0, 10, 10]}
    assert faults(card(edges=[3], **feature), loans) == {}
    assert "is cut at 2.1" in faults(card(edges=[2.1], **feature), loans)["fractional_edge"]
    assert faults(card(edges=[2.1], **feature), loans, features={"x": {"edges": [2.1]}}) == {}
    assert faults(card(edges=[2.1], points=[20, 0]), loans) == {}  # The codes are then fractional values.


@pytest.mark.parametrize(
    ("values", "counts", "expected"),
    [
        ([0, 1], [5, 5], True),
        ([0, 1, 2, 0.4, np.nan], [40, 20, 10, 30, 500], True),
        ([0, 1, 2, 0.5, 1.5, 2.5], [100, 100, 100, 4, 4, 4], True),
        ([0, 1, 2, 0.5, 1.5, 2.5], [100, 100, 100, 20, 20, 20], False),
        ([0, 1, 2, 0.1, 0.2, 0.3], [9000, 5, 5, 20, 20, 20], False),
        ([0, 0.5, 1], [40, 20, 40], False),
        ([np.nan], [3], False),
    ],
)
def test_strays_and_an_imputed_value_leave_a_count_whole(values, counts, expected):
    assert are_mostly_whole(np.repeat(values, counts)) == expected


@pytest.mark.parametrize("is_count", [True, False])
def test_a_stored_report_shows_a_count_by_its_heaps(is_count):
    values = np.random.default_rng(0).uniform(0, 6, 3000)
    loans = {"x": np.floor(values) if is_count else values, "defaulted": np.arange(3000) % 5 == 0}
    assessed = assess(card(edges=[1, 2, 2.1, 4], points=[4, 3, 2, 1, 0]), loans, "defaulted")
    assert (("fractional_edge", "x") in from_stored_report(assessed)) == is_count


def test_only_neighbours_may_share_a_bin():
    assert faults(card(categories=[YEARS[2:], [*YEARS[:2], "unknown"]], points=[10, 0])) == {}
    scrambled = card(categories=[[YEARS[0], YEARS[3]], YEARS[1:3]], points=[0, 10])
    assert "'< 1 year' and '10+ years' share a bin without '1 year'" in faults(scrambled)["order_scrambled"]
    assert set(faults(scrambled, preset="detailed")) == {"order_scrambled"}
    assert faults(scrambled, natural_order=False) == {}
    assert faults(scrambled, features={"x": {"groups": [YEARS[1:3]]}}) == {}
    assert faults(scrambled, features={"x": {"order": [*YEARS[1:], YEARS[0]]}}) == {}


def test_ordered_words_may_turn_once_and_grades_never():
    assert faults(card(categories=YEARS, points=[0, 20, 10, 5])) == {}
    assert "turn at '1 year', '2 years'" in faults(card(categories=YEARS, points=[0, 20, 10, 30]))["order_scrambled"]
    assert faults(card(categories=list("ABCD"), points=[30, 20, 10, 5])) == {}
    assert set(faults(card(categories=list("ABCD"), points=[30, 20, 10, 15]))) == {"order_scrambled"}


@pytest.mark.parametrize(
    ("labels", "defaults", "is_warned"),
    [
        ("ABCDE", [50, 110, 100, 110, 200], True),
        ("ABCDE", [50, 200, 20, 200, 100], False),
        (["0", "1", "2", "3", "4+"], [50, 200, 20, 200, 100], True),
    ],
)
def test_letters_whose_rates_contradict_their_order_are_codes(labels, defaults, is_warned):
    a, b, c, d, e = labels
    model = card(categories=[a, [b, d], c, e], points=[30, 0, 40, 15])
    assessed = assess(model, book(dict(zip(labels, defaults, strict=True))), "defaulted")
    assert (("order_scrambled", "x") in faults_in(assessed.report.warnings)) == is_warned
    assert (("order_scrambled", "x") in from_stored_report(assessed)) == is_warned


def test_a_numeric_feature_may_turn_once_unless_it_is_free():
    assert faults(card(edges=[1, 2, 3], special_values=[-9], points=[0, 20, 10, 5, 40])) == {}
    wavy = card(edges=[1, 2, 3], points=[0, 20, 10, 30])
    assert "turn at '[1, 2)', '[2, 3)'" in faults(wavy)["no_simple_shape"]
    assert faults(wavy, shape="free") == faults(wavy, features={"x": {"shape": "free"}}) == {}
    wavy_lattice = lattice((0, 2, 1, 3), (1, 0), (2, 0), (3, 0), edges=[1, 2, 3], points=[0] * 4)
    assert set(faults(wavy_lattice)) == {"no_simple_shape"}


def test_a_shapeless_feature_is_reported_once():
    settings = TrainingSettings(target="defaulted", preset="detailed", validation={"folds": 2})
    trained = train(book({0: 50, 1: 300, 2: 50, 3: 300, 4: 50}), settings)
    assert [notice.code for notice in trained.report.warnings].count("no_simple_shape") == 1
    assert set(from_stored_report(trained, settings)) == {("no_simple_shape", "x")}


def test_a_model_of_300_faulty_features_causes_no_flood():
    features = [{"name": f"f{at}" * 500, "edges": [1], "points": [0, 0], "missing_points": at + 1} for at in range(300)]
    found = faults_in(assess(PointsTable(features=features).as_model()).report.warnings)
    assert len(found) == 2 * (MAX_NOTICES_PER_CODE + 1)
    assert f"in {300 - MAX_NOTICES_PER_CODE} more features" in found["equal_neighbours", None]
    assert max(map(len, found.values())) < 2500


def test_the_released_checks_keep_their_limits():
    loans = book({0: 50, 1: 200, None: 100})
    for extra_points, expected in ((10, []), (11, ["missing_scores_best"])):
        model = card(edges=[1], points=[0, 20], missing_points=20 + extra_points)
        features = assess(model, loans, "defaulted").report.features
        assert [notice.code for notice in missing_value_warnings(features, model.scaling)] == expected
        assert [notice.code for notice in reversal_warnings(features)] == ["against_raw_rates"]


def test_counted_rows_are_assessed_as_the_loans_that_they_stand_for():
    loans = book({0: 100, 1: 200})
    model = card(edges=[1, 5], points=[0, 10, 20])
    counted = loans.group_by("x", "defaulted", maintain_order=True).len("n").cast(pl.Int64)
    counted = pl.concat([pl.DataFrame({"x": [7], "defaulted": [1], "n": [0]}), counted])
    expected = assess(model, loans, "defaulted").report
    assessed = assess(model, counted, "defaulted", weights="N", weights_are_counts=True)
    assert assessed.held_out.rows.tolist() == [1, 2, 3, 4]
    assert assessed.report.features[0].bins == expected.features[0].bins
    assert assessed.report.warnings == expected.warnings
    assert assessed.report.metrics.validation.gini_interval == pytest.approx(expected.metrics.validation.gini_interval)
    sampled = assess(model, counted, "defaulted", weights="n").report
    assert {"weight_scale", "too_few_defaults"} <= {notice.code for notice in sampled.warnings}


@pytest.mark.parametrize(
    ("arguments", "field"),
    [
        ({"weights": "absent"}, "weights"),
        ({"weights": "w"}, "weights"),
        ({"weights": [1, 1]}, "weights"),
        ({"weights": "Defaulted"}, "weights"),
        ({"weights": "x", "target": None}, "weights"),
        ({"weights_are_counts": True}, "weights_are_counts"),
        ({"options": {"shape": "free"}}, "options"),
    ],
)
def test_assess_refuses_what_it_cannot_use(arguments, field):
    loans = {"x": [0, 1], "defaulted": [0, 1], "w": [1, -1]}
    with pytest.raises(InputError) as caught:
        assess(card(edges=[1], points=[9, 0]), loans, **{"target": "defaulted", **arguments})
    assert caught.value.field == field


@pytest.mark.parametrize(("defaults_if_flagged", "expected"), [(1000, ["x"]), (300, [])])
def test_an_imported_feature_that_leaks_is_named(defaults_if_flagged, expected):
    loans = book({"0": 100, "1": 100, "written off": defaults_if_flagged}).with_columns(y=0)
    model = card(FLAG, edges=[1], special_values=["written off"], points=[9, 8, 0])
    warnings = assess(model, loans, "defaulted").report.warnings
    assert [notice.feature for notice in warnings if notice.code == "likely_leak"] == expected


def detailed_fit(loans, **settings):
    return train(loans, TrainingSettings(preset="detailed", validation={"folds": 2}, **settings))


def test_the_faults_of_a_detailed_scorecard_on_home_equity_loans_are_found():
    trained = detailed_fit(pl.read_csv(public_file("hmeq.csv"), infer_schema_length=None), target="BAD")
    for found in (faults_in(trained.report.warnings), from_stored_report(trained)):
        assert {("missing_scores_best", "DEROG"), ("fractional_edge", "YOJ")} <= set(found)
        assert {"points_without_loans", "against_raw_rates", "no_simple_shape"} <= {code for code, _ in found}


def test_the_scrambled_grades_of_a_detailed_scorecard_on_consumer_loans_are_found():
    loans = pl.read_csv(public_file("lending_club_sample.csv"), infer_schema_length=None)
    loans = loans.filter(pl.col("issue_d").str.slice(-4) <= "2014").drop("issue_d")
    trained = detailed_fit(loans, target="loan_status", default_value="Charged Off")
    for found in (faults_in(trained.report.warnings), from_stored_report(trained)):
        assert {("order_scrambled", "grade"), ("order_scrambled", "emp_length")} <= set(found)
