"""A number far outside what training saw, or in other units, gets a warning and no accept. Honest ones get none."""

import sqlite3
import warnings
from contextlib import closing
from functools import cache

import numpy as np
import pandas as pd
import polars as pl
import pytest
from pydantic import ValidationError
from pypmml import Model as PmmlModel

from creditgate_models import (
    Decider,
    DecisionPolicy,
    Edits,
    FeatureOptions,
    InputError,
    IsotonicClassifier,
    Model,
    PointsTable,
    ScorecardClassifier,
    Scorer,
    TrainingSettings,
    WoeLogisticClassifier,
    adjust_model,
    export_points,
    import_points,
    list_changes,
    score_book,
    to_pmml,
    to_sql,
    train,
)
from creditgate_models.fitting.training_ranges import training_range
from tests.support.data import PUBLIC_BOOKS, program, public_file, public_folds

ESTIMATORS = {
    "compact": ScorecardClassifier,
    "detailed": lambda **options: ScorecardClassifier(preset="detailed", **options),
    "logistic": WoeLogisticClassifier,
    "isotonic": IsotonicClassifier,
}
SETTINGS = {
    "compact": {},
    "detailed": {"preset": "detailed"},
    "logistic": {"kind": "logistic"},
    "isotonic": {"kind": "isotonic"},
}
ACCEPT_ALL = DecisionPolicy(review_pd=1)
each_kind = pytest.mark.parametrize("kind", ESTIMATORS)


def fitted(kind, X, y, sample_weight=None, **options):
    with warnings.catch_warnings(action="ignore"):
        return ESTIMATORS[kind](**options).fit(X, y, sample_weight).model_


def outcomes(rng, numbers):
    """Risk rises with the number, from 3% to 43%."""
    ranks = pd.Series(numbers).rank(pct=True).to_numpy()
    return (rng.random(len(numbers)) < 0.03 + 0.4 * ranks**2).astype(int)


def as_percent(numbers):
    return [f"{number:.1f}%" for number in numbers]


def loans(rng, rows):
    return (rng.lognormal(9.5, 0.6, rows).clip(1000) // 100) * 100


# Each has the training numbers, how they are written, values that must be caught, and values that must pass.
TRAPS = {
    "percent signs": (lambda rng, n: rng.uniform(5, 31, n), as_percent, [12.5, "12.5", 0.9, 1.5], ["12.5%", 0.125]),
    "percent signs from 0": (lambda rng, n: rng.uniform(0, 120, n).round(-1), as_percent, [55, 12.5], ["130%", 0, 1]),
    "points": (lambda rng, n: rng.normal(35, 5, n), list, ["55%", 0.35, 3500], [55, "55"]),
    "points from 0": (lambda rng, n: rng.normal(20, 15, n).clip(0), list, ["55%", "55 \uff05", -1], [0.55, 0, 55]),
    "fractions": (lambda rng, n: rng.random(n), list, [55, -0.1], ["55%", 0, 1, 1.5]),
    "loan": (loans, list, [-5, 0, 13.4, 50_000_000], [1000, 13_400, 150_000]),
    "balance": (lambda rng, n: loans(rng, n) * (rng.random(n) < 0.6), list, [-0.01, -5000], [0, 5]),
    "age": (lambda rng, n: rng.integers(18, 96, n), list, [400, 0, -30], [17, 105]),
    "bureau score": (lambda rng, n: rng.integers(300, 851, n), list, [85, 8500, 0], [300, 900]),
    "flag": (lambda rng, n: (rng.random(n) < 0.3) * 1, list, [7, -1, "55%"], [0, 1, True]),
    "year": (lambda rng, n: rng.integers(1990, 2021, n), list, [1900, 2200, 20], [2025]),
    "negative days": (lambda rng, n: -rng.integers(7000, 25_000, n), list, [12_000, 0, -35, -1e6], [-6000]),
}


@cache
def trap_model(kind, trap, seed=0):
    rng = np.random.default_rng([seed, len(trap)])
    draw, write, _, _ = TRAPS[trap]
    numbers = draw(rng, int(rng.integers(600, 6000)))
    return fitted(kind, {"x": write(numbers)}, outcomes(rng, numbers), screen=False)


def without_ranges(model):
    return Model.model_validate(model.model_dump(exclude={"features": {"__all__": {"range", "training_range"}}}))


def codes(model, value, policy=ACCEPT_ALL):
    result = Decider(model, policy).decide({"x": value})
    return result.decision, [warning.code for warning in result.warnings]


@each_kind
@pytest.mark.parametrize("trap", TRAPS)
@pytest.mark.parametrize("seed", range(2))
def test_other_units_and_absurd_numbers_get_a_warning_and_no_accept(kind, trap, seed):
    model = trap_model(kind, trap, seed)
    _, _, caught, passed = TRAPS[trap]
    for value in [*caught, 50 * abs(model.features[0].training_range.most)]:
        assert codes(model, value) == ("review", ["out_of_range"]), value
        assert codes(model, value, DecisionPolicy(review_pd=1, on_unseen="score")) == ("accept", ["out_of_range"])
        assert codes(without_ranges(model), value) == ("accept", [])
        assert Scorer(model).score({"x": value}) == Scorer(without_ranges(model)).score({"x": value})
    for value in passed:
        assert codes(model, value) == ("accept", []), value


@pytest.mark.parametrize("trap", TRAPS)
def test_a_book_gets_the_decisions_that_its_rows_get_alone(trap):
    model = trap_model("compact", trap)
    values = [*TRAPS[trap][2], *TRAPS[trap][3], None]
    decider = Decider(model, ACCEPT_ALL)
    for column in (values, [value for value in values if type(value) in (int, float)]):
        alone = [decider.decide(pd.Series({" X": value}, dtype=object)) for value in column]
        book = score_book(model, {" X": column}, ACCEPT_ALL)
        assert book["decision"].to_list() == [result.decision for result in alone]
        is_warned = [any(warning.code == "out_of_range" for warning in result.warnings) for result in alone]
        assert book["out_of_range"].to_list() == ["x" if warned else None for warned in is_warned]


def test_a_book_can_say_which_columns_had_percent_signs():
    model = trap_model("compact", "points from 0")
    assert score_book(model, {"X": [0.55, None]}, percentages=["X"])["out_of_range"].to_list() == ["x", None]
    assert score_book(model, {"X": [0.55]})["out_of_range"].to_list() == [None]
    with pytest.raises(InputError, match="list of column names"):
        score_book(model, {"x": [0.55]}, percentages="x")


def stored(**fields):
    """A model of one feature, whose training range is given."""
    model = PointsTable(features=[{"name": "x", "edges": [], "points": [600]}]).as_model().model_dump()
    least, most = fields["usual"]
    model["features"][0]["training_range"] = {"least": least, "most": most} | fields
    return Model.model_validate(model)


LOAN = {"usual": (1000, 90_000), "typical": 16_000, "limits": (300, 268_000)}
RATE = {"usual": (0.05, 0.3), "typical": 0.12, "limits": (0.02, 0.55), "percentage": True, "takes_percent_signs": True}
BELOW = "'x' is far below what training saw: 1000 to 90000. "
ABOVE = "'x' is far above what training saw: 1000 to 90000. "


@pytest.mark.parametrize(
    ("seen", "value", "message"),
    [
        (LOAN, -5, BELOW + "It may have the wrong sign, or be a code for a missing value."),
        (LOAN, 0, BELOW + "If it stands for a missing value, send null."),
        (LOAN, 17, BELOW + "It may be in thousands."),
        (LOAN, 170, BELOW + "It may have been divided by 100."),
        (LOAN, 1_700_000, ABOVE + "It may be in hundredths, such as percent or cents."),
        (LOAN, 17_000_000, ABOVE + "It may be in single units, where training had thousands."),
        (LOAN, 268_001, ABOVE + "It may be mistyped, be a code, or be in other units."),
        (
            LOAN | {"most": 1e9},
            "55%",
            "'x' is in other units than training saw: 1000 to 90000, outliers aside. "
            "Its percent sign divided it by 100. Send it without the sign.",
        ),
        (
            RATE,
            12.5,
            "'x' is far above what training saw: 5% to 30%. "
            "It may be a percentage without its sign. Send it with the sign, or as a fraction.",
        ),
    ],
)
def test_the_wording_of_a_warning_never_changes_since_replay_compares_it(seen, value, message):
    (warning,) = Decider(stored(**seen), ACCEPT_ALL).decide({"x": value}).warnings
    assert (warning.feature, warning.message) == ("x", message)


def test_the_stored_limits_decide_and_belong_to_the_range():
    assert [codes(stored(**LOAN), value)[0] for value in (299.99, 300, 268_000, 268_000.01)] == [
        *("review", "accept", "accept", "review")
    ]
    with pytest.raises(ValidationError, match="least number first"):
        stored(**LOAN | {"limits": (5, 1)})


def limits(numbers, weights=None, **options):
    numbers = np.array(numbers, dtype=float)
    return training_range(numbers, np.ones(len(numbers)) if weights is None else weights, **options).limits


@pytest.mark.parametrize(
    ("numbers", "expected"),
    [
        (range(300, 851), (300 / 3, 850 + 2 * 550)),
        (range(2000, 2021), (2000 - 2 * 20, 2020 + 2 * 20)),
        ([0] * 5000 + [1], (0, 3)),
        ([1, 2, 3, 4] * 100, (0, 4 + 2 * 3)),
        ([0] * 200 + [100] * 60 + [250, 500], (0, 500 + (5 - 1) * 500)),  # The 50th from the top is a fifth of it.
        (range(-10, 991), (-10 - 9 * 100, 990 + 2 * 990)),  # The innermost negative is a tenth of the outermost.
        ([6] * 200, (2, 18)),
        ([0], (0, 0)),
        ([-1.7e308, 1.7e308], (-1.79769e308, 1.79769e308)),
    ],
)
def test_the_limits_are_those_of_the_manual_worked_by_hand(numbers, expected):
    assert limits(numbers) == expected


def test_a_percentage_gets_one_width():
    assert limits(np.linspace(0.06, 0.3, 500), percentage=True) == (0.02, 0.54)


@pytest.mark.parametrize("seed", range(20))
def test_a_weight_is_a_repeated_row_and_a_change_of_sign_mirrors_the_limits(seed):
    rng = np.random.default_rng(seed)
    numbers = rng.standard_t(2, rng.integers(5, 500)) + rng.choice([0, 5, 500])
    weights = rng.integers(1, 9, len(numbers))
    lower, upper = limits(numbers, weights)
    assert limits(rng.permutation(numbers.repeat(weights))) == (lower, upper)
    assert limits(-numbers, weights) == (-upper, -lower)


@pytest.mark.parametrize("seed", range(30))
def test_an_absurd_outlier_in_training_does_not_stretch_the_limits(seed):
    rng = np.random.default_rng(seed)
    rows = int(rng.integers(200, 20_000))
    for numbers, outliers in [
        (rng.integers(18, 80, rows), [rng.choice([400, 999, 1e12]), rng.choice([-1, -99_999, 0])]),
        (loans(rng, rows), [1e9, rng.choice([-5, 0])]),
    ]:
        seen = training_range(np.r_[numbers, outliers], np.ones(rows + 2))
        assert (seen.most, seen.least) == tuple(outliers)
        assert seen.usual == (numbers.min(), numbers.max())
        assert seen.limits == limits(numbers)


@each_kind
def test_special_and_missing_values_are_no_part_of_the_range_and_never_out_of_it(kind):
    rng = np.random.default_rng(0)
    ages = rng.integers(18, 80, 3000)
    column = [*ages[:2400].tolist(), *[-999, "no file", None, 9999] * 150]
    options = {"special_values": [-999, "no file", -7], "missing_values": [9999], "features": {"x": {"range": [0, 99]}}}
    settings = TrainingSettings(target="y", validation={"folds": 2}, **SETTINGS[kind], **options)
    model = train({"x": column, "y": outcomes(rng, ages)}, settings).model
    seen = model.features[0].training_range
    assert (seen.least, seen.most) == (18, 79)
    for value in (-999, "-999", "No file", None, 9999):
        assert codes(model, value) == ("accept", [])
    assert codes(model, -7) == ("review", ["unseen_value"])
    assert score_book(model, {"x": [-999, "no file", None, 9999, -7]}, ACCEPT_ALL)["out_of_range"].count() == 0


def test_a_percentage_can_be_declared_or_denied():
    rng = np.random.default_rng(0)
    rates = rng.uniform(0.05, 0.25, 2000)
    X = {"x": rates}
    y = outcomes(rng, rates)
    declared = fitted("logistic", X, y, features={"x": {"percentage": True}})
    assert declared.features[0].training_range.percentage
    assert [codes(model, 0.5)[0] for model in (declared, fitted("logistic", X, y))] == ["review", "accept"]
    assert codes(fitted("logistic", X, y, features={"x": {"percentage": False}}), "10%")[0] == "review"
    with pytest.warns(UserWarning, match="set its percentage to false"):
        WoeLogisticClassifier(features={"x": {"percentage": True}}).fit({"x": rates * 100}, y)


CLEAN_COLUMNS = [
    lambda rng, n: rng.normal(rng.uniform(-2, 8), 1, n),
    lambda rng, n: rng.lognormal(10, rng.uniform(0.3, 1.5), n).round(),
    lambda rng, n: rng.random(n),
    lambda rng, n: rng.beta(rng.uniform(0.5, 5), rng.uniform(0.5, 5), n),
    lambda rng, n: rng.poisson(rng.uniform(0.05, 10), n),
    lambda rng, n: rng.gamma(rng.uniform(0.5, 5), 3000, n),
    lambda rng, n: rng.exponential(5000, n) * (rng.random(n) < rng.uniform(0.05, 0.9)),
    lambda rng, n: 1000 * (1 + rng.pareto(rng.uniform(1, 3), n)),
    lambda rng, n: rng.standard_t(rng.uniform(1, 5), n),
    lambda rng, n: rng.integers(18, 80, n),
    lambda rng, n: rng.normal(680, 60, n).clip(300, 850).round(),
    lambda rng, n: rng.random(n) < rng.uniform(0.01, 0.5),
]


def test_under_half_a_percent_of_clean_applications_are_out_of_range():
    """Every column counts, as if the model used them all."""
    shares = {}
    for seed in range(100):
        rng = np.random.default_rng(seed)
        rows = int(np.exp(rng.uniform(np.log(300), np.log(30_000))))
        is_outside = np.zeros(10_000, dtype=bool)
        for choice in rng.integers(0, len(CLEAN_COLUMNS), rng.integers(4, 16)):
            numbers = CLEAN_COLUMNS[choice](rng, rows + len(is_outside))
            lower, upper = limits(numbers[:rows])
            is_outside |= (numbers[rows:] < lower) | (numbers[rows:] > upper)
        shares[seed, rows] = is_outside.mean()
    assert np.mean(list(shares.values())) < 0.001
    assert {book: share for book, share in shares.items() if share >= 0.005} == {}


def public_book(name):
    target, default_value, excluded = PUBLIC_BOOKS[name]
    book = pd.read_csv(public_file(f"{name}.csv"))
    return book.drop(columns=[target, *excluded]), (book[target] == default_value).to_numpy(), public_folds(name)


@pytest.mark.parametrize("name", PUBLIC_BOOKS)
def test_under_half_a_percent_of_each_fold_of_real_loans_is_out_of_range_in_any_column(name):
    X, _, folds = public_book(name)
    for fold in range(5):
        is_outside = False
        for _, column in X.select_dtypes("number").items():
            lower, upper = limits(column[folds != fold].dropna())
            is_outside |= (column[folds == fold] < lower) | (column[folds == fold] > upper)
        assert is_outside.mean() < 0.005


@each_kind
@pytest.mark.parametrize("name", PUBLIC_BOOKS)
def test_a_model_of_real_loans_warns_of_under_half_a_percent_of_those_held_out(kind, name):
    X, y, folds = public_book(name)
    model = fitted(kind, X[folds != 0], y[folds != 0])
    assert all(feature.training_range for feature in model.features if feature.type == "numeric")
    assert score_book(model, X[folds == 0])["out_of_range"].is_not_null().mean() < 0.005


# A declared range.


def declared(bounds):
    feature = {"name": "x", "edges": [30], "special_values": [-999], "points": [0, 20, 5], "range": bounds}
    return PointsTable(base_points=600, features=[feature | {"missing_points": 1}]).as_model()


@pytest.mark.parametrize(
    ("bounds", "allowed", "refused", "words"),
    [
        ([18, 100], [18, 100, "100"], [17.999, 100.001, "101", "50%"], "from 18 to 100"),
        ([0, None], [0, 1e300], [-1e-300], "at least 0"),
        ([-np.inf, 0.5], [-1e300, "50%"], [0.6, 1], "at most 0.5"),
    ],
)
def test_a_number_outside_a_declared_range_is_refused(bounds, allowed, refused, words):
    model = declared(bounds)
    for value in [*allowed, -999, None]:
        assert codes(model, value) == ("accept", [])
    for value in refused:
        with pytest.raises(InputError, match=f"^'x' must be {words}, or null") as caught:
            codes(model, value)
        assert (caught.value.code, caught.value.field) == ("outside_declared_range", "x")
        book = {"x": [*allowed, value]}
        with pytest.raises(InputError, match=f"^Row {len(allowed) + 1}: 'x' must be {words}"):
            score_book(model, book, ACCEPT_ALL)
        assert score_book(model, book)["out_of_range"].to_list() == [None] * len(allowed) + ["x"]


@pytest.mark.parametrize("bounds", [[2, 1], [1], [1, 2, 3], [np.nan, 1], [np.inf, None], ["a", 1], [False, True], 5])
def test_what_is_no_range_is_refused(bounds):
    with pytest.raises(ValidationError, match="range"):
        FeatureOptions(range=bounds)


@pytest.mark.parametrize("other", [{"type": "categorical"}, {"order": ["a", "b"]}, {"groups": [["a"]]}])
def test_categories_have_no_range(other):
    with pytest.raises(ValidationError, match="range"):
        FeatureOptions(range=[0, 1], **other)


@cache
def ages_book():
    rng = np.random.default_rng(0)
    ages = rng.integers(18, 80, 3000)
    ages[:40] = 150
    return pl.DataFrame({"x": ages, "idle": np.arange(3000) % 2, "y": outcomes(rng, ages)})


@each_kind
def test_training_keeps_rows_outside_a_declared_range_and_says_so(kind):
    settings = SETTINGS[kind] | {"target": "y", "include": ["x"]}
    plain = train(ages_book(), TrainingSettings(**settings))
    trained = train(ages_book(), TrainingSettings(**settings, features={"x": {"range": [18, 100]}}))
    (notice,) = [notice for notice in trained.report.warnings if notice not in plain.report.warnings]
    assert (notice.code, notice.feature) == ("rows_outside_range", "x")
    assert "40 training rows" in notice.message
    assert trained.held_out.pds.tolist() == plain.held_out.pds.tolist()
    (table,) = trained.report.features
    assert (table.range, table.training_range.most) == ((18, 100), 79)

    nothing_valid = train(ages_book(), TrainingSettings(**settings, features={"x": {"range": [0, 1]}}))
    assert nothing_valid.model.features[0].training_range is None


def test_the_range_of_a_feature_that_is_not_used_is_not_checked_and_training_says_so():
    trained = train(ages_book(), TrainingSettings(target="y", features={"idle": {"range": [0, 1]}}))
    assert "features.idle.range has no effect" in str(trained.report.warnings)
    assert Decider(trained.model, ACCEPT_ALL).decide({"x": 30, "idle": 9}).decision == "accept"


@pytest.mark.parametrize("kind", ["compact", "detailed", "logistic"])
def test_ranges_survive_json_a_points_file_and_an_adjustment(kind):
    book = ages_book()
    model = fitted(kind, book.select("x"), book["y"], features={"x": {"range": [18, None]}})
    rows = pl.read_csv(export_points(model, format="csv"), infer_schema=False)
    edited_rows = rows.with_columns(points=rows["points"].scatter(1, "77"))
    edits = Edits(features={"x": {"edges": [30, 50], "add_special_values": [-1]}}, refit=True)
    adjusted = adjust_model(model, edits, book, TrainingSettings(target="y")).model
    for copy in (Model.model_validate_json(model.model_dump_json()), import_points(edited_rows).model, adjusted):
        assert copy.features[0].range == (18, None)
        assert copy.features[0].training_range == model.features[0].training_range
    assert codes(adjusted, -1) == ("accept", [])
    assert [change.text for change in list_changes(model, without_ranges(model))] == [
        "'x' had to be at least 18, and now must be any number.",
        "The training range of 'x' changed. Its limits were 6 to 414, and are absent.",
    ]


EXPORTED = [17.9, 18, 29, 30, 100, 100.5, -999, -998, None]
HAS_PD = [False, True, True, True, True, False, True, False, True]


@pytest.mark.parametrize("column_type", ["REAL", "TEXT"])
def test_sql_gives_no_pd_outside_a_declared_range(column_type):
    model = declared([18, 100])
    with closing(sqlite3.connect(":memory:")) as database:
        database.execute(f"CREATE TABLE loans (x {column_type})")
        database.executemany("INSERT INTO loans VALUES (?)", [(value,) for value in EXPORTED])
        pds = [row[-1] for row in database.execute(to_sql(model, "loans", "sqlite"))]
    expected = np.where(HAS_PD, Scorer(model).predict({"x": EXPORTED}), None)
    assert pds == pytest.approx(expected.tolist())


@pytest.mark.parametrize(("bounds", "has_pd"), [([18, 100], HAS_PD), ([18, None], [*HAS_PD[:5], True, *HAS_PD[6:]])])
def test_pmml_gives_no_pd_outside_a_declared_range(bounds, has_pd):
    program("java")
    model = declared(bounds)
    evaluator = PmmlModel.fromString(to_pmml(model, "test"))
    pds = [evaluator.predict({"x": value})["pd"] for value in EXPORTED]
    expected = np.where(has_pd, Scorer(model).predict({"x": EXPORTED}), np.nan)
    assert pds == pytest.approx(expected.tolist(), nan_ok=True)
