"""Infinities, numbers that mean missing, generators, and matrices with remarks, in the library."""

import json
import math
import sqlite3

import numpy as np
import pandas as pd
import polars as pl
import pytest
import scipy
from pypmml import Model as PmmlModel

import creditgate_models as cm
from creditgate_models import InputError, MigrationOptions, given_matrix, printed_matrix, smooth_migration
from tests.support.data import program

KINDS = {
    "compact": {"preset": "compact"},
    "detailed": {"preset": "detailed"},
    "logistic": {"kind": "logistic"},
    "isotonic": {"kind": "isotonic"},
}
ESTIMATORS = [cm.ScorecardClassifier, cm.WoeLogisticClassifier, cm.IsotonicClassifier]


def book(seed, high, low):
    """Loans whose ratio has two codes, one for much higher risk and one for much lower."""
    rng = np.random.default_rng(seed)
    size = int(rng.integers(2500, 4000))
    ratio = rng.uniform(0, 1, size).round(3)
    code = rng.choice(3, size, p=[0.7, 0.15, 0.15])
    defaulted = rng.random(size) < np.choose(code, [0.05 + 0.3 * ratio, 0.6, 0.02])
    return {
        "ratio": np.choose(code, [ratio, high, low]),
        "age": rng.integers(20, 70, size),
        "bad": defaulted.astype(int),
    }


@pytest.mark.parametrize("kind", KINDS)
def test_a_declared_infinity_is_a_code_like_any_other(kind):
    seed = list(KINDS).index(kind)
    frame = [pl.DataFrame, pd.DataFrame][seed % 2](book(seed, math.inf, -math.inf))
    settings = {"target": "bad", **KINDS[kind]}
    trained = cm.train(frame, cm.TrainingSettings(**settings, special_values=[math.inf, -math.inf]))
    coded = book(seed, -1, -2)
    expected = cm.train(coded, cm.TrainingSettings(**settings, special_values=[-1, -2])).model
    assert "Infinity" not in trained.report.model_dump_json()
    model = cm.Model.model_validate(json.loads(trained.model.model_dump_json()))
    pds = cm.Scorer(model).predict(frame)
    assert pds == pytest.approx(cm.Scorer(expected).predict(coded))

    rows = list(zip(frame["ratio"][:200], map(int, frame["age"][:200]), strict=True))
    database = sqlite3.connect(":memory:")
    database.execute("CREATE TABLE loans (ratio, age)")
    database.executemany("INSERT INTO loans VALUES (?, ?)", rows)
    query = cm.to_sql(model, table="loans", dialect="sqlite")
    assert [row[0] for row in database.execute(f"SELECT pd FROM ({query})")] == pytest.approx(pds[:200])


@pytest.mark.parametrize("kind", KINDS)
def test_an_undeclared_infinity_is_refused_with_its_fix(kind):
    with pytest.raises(InputError, match=r"'ratio'.*special_values"):
        cm.train(book(0, math.inf, 0.5), cm.TrainingSettings(target="bad", **KINDS[kind]))


@pytest.mark.parametrize("kind", KINDS)
def test_a_number_in_missing_values_is_a_blank(kind):
    settings = {"target": "bad", **KINDS[kind]}
    coded = book(1, -1, 9999.5)
    blank = book(1, math.nan, math.nan)
    model = cm.train(coded, cm.TrainingSettings(**settings, missing_values=[-1, 9999.5])).model
    expected = cm.Scorer(cm.train(blank, cm.TrainingSettings(**settings)).model).predict(blank)
    scorer = cm.Scorer(cm.Model.model_validate_json(model.model_dump_json()))
    assert scorer.predict(coded) == pytest.approx(expected)
    assert scorer.predict(blank) == pytest.approx(expected)


@pytest.mark.parametrize("features", [{}, {"ratio": {"range": [0, 1]}}])
def test_pmml_knows_an_infinity_and_a_number_that_means_missing(features):
    program("java")
    loans = book(2, math.inf, -1)
    settings = cm.TrainingSettings(target="bad", special_values=[math.inf], missing_values=[-1], features=features)
    model = cm.train(loans, settings).model
    evaluator = PmmlModel.fromString(cm.to_pmml(model, "test"))
    for ratio in (math.inf, -1, 0.5):
        application = {"ratio": ratio, "age": 40}
        assert evaluator.predict(application)["pd"] == pytest.approx(cm.Scorer(model).predict([application])[0])


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_estimators_take_both_and_take_generators(estimator):
    loans = pl.DataFrame(book(3, math.inf, -1))
    plain = pl.DataFrame(book(3, -7, math.nan))
    expected = estimator(special_values=[-7]).fit(plain.drop("bad"), plain["bad"]).predict_pd(plain.drop("bad"))
    features = loans.drop("bad")
    tables = (
        features.to_numpy,
        features.iter_rows,
        lambda: features.iter_rows(named=True),
        lambda: {column.name: iter(column.to_list()) for column in features},
    )
    for table in tables:
        fitted = estimator(special_values=[math.inf], missing_values=[-1]).fit(table(), (bad for bad in loans["bad"]))
        assert fitted.predict_pd(table()) == pytest.approx(expected)


def test_a_generator_of_rows_or_values_is_a_table():
    loans = pl.DataFrame(book(4, 0.9, 0.1))
    panel = pl.DataFrame({"id": [1, 1, 1, 2, 2, 2], "t": [1, 2, 3] * 2, "bad": [0, 0, 1, 0, 0, 0], "g": list("ABDAAB")})
    settings = cm.TrainingSettings(target="bad", kind="logistic", validation={"method": "dataset"})
    model = cm.train(loans, settings, test_frame=loans).model
    sample = cm.SampleSettings(id_column="id", time_column="t", target="bad", horizon=2)
    history = cm.HistoryColumns(id_column="id", time_column="t", grade_column="g")
    calls = [
        lambda form: cm.train(form(loans), settings, test_frame=form(loans)).model,
        lambda form: cm.Scorer(model).predict(form(loans)).tolist(),
        lambda form: str(cm.score_book(model, form(loans))),
        lambda form: cm.inspect_book(form(loans), cm.TrainingSettings(target="bad")),
        lambda form: cm.acceptance_sample(form(panel), sample).summary,
        lambda form: cm.count_history(form(panel), history, MigrationOptions()).values.tolist(),
    ]
    for call in calls:
        expected = call(lambda frame: frame)
        assert call(lambda frame: frame.iter_rows(named=True)) == expected
        assert call(lambda frame: {column.name: iter(column.to_list()) for column in frame}) == expected
    rows = ((share for share in row) for row in [[0.9, 0.1]])
    assert given_matrix(rows, MigrationOptions(states=["A", "D"])).values[0].tolist() == [0.9, 0.1]


def random_generator(rng):
    """Yearly rates that fall with the distance, so that smoothing changes nothing. The last state is default."""
    size = int(rng.integers(3, 10))
    distances = np.abs(np.subtract.outer(range(size), range(size)))
    rates = np.where(distances > 0, rng.uniform(0.05, 0.1, (size, 1)) * 0.2 ** (distances - 1.0), 0)
    rates[-1] = 0
    return rates - np.diag(rates.sum(axis=1)), [*(f"G{number}" for number in range(size - 1)), "D"]


@pytest.mark.parametrize("seed", range(8))
def test_a_generator_matrix_gives_its_exponential(seed):
    rates, states = random_generator(np.random.default_rng(seed))
    months = [12, 3][seed % 2]
    options = MigrationOptions(states=states, period_months=months, horizons=[0.4, 5])
    table = {"from": states} | dict(zip(states, (100 * rates).T, strict=True))
    for given in (given_matrix(rates, options), given_matrix(rates[:-1], options), printed_matrix(table, options)):
        migration = smooth_migration(given, options)
        assert migration.default_state == "D"
        assert np.array(migration.observed) == pytest.approx(scipy.linalg.expm(rates * months / 12))
        assert np.array(migration.generator.intensities) == pytest.approx(rates, abs=1e-9)
        assert np.array(migration.horizons[0].matrix) == pytest.approx(scipy.linalg.expm(rates * 0.4))
        assert "generator_given" in [warning.code for warning in migration.warnings]


def test_a_rate_of_withdrawal_only_ends_the_time_at_risk():
    given = given_matrix([[-0.3, 0.1, 0.2]], MigrationOptions(states=["A", "D", "NR"]))
    assert smooth_migration(given).observed[0][1] == pytest.approx(1 - math.exp(-0.1))


@pytest.mark.parametrize(("rows", "message"), [([[-0.2, 0.1]], "sums to -0.1"), ([[1.1, -0.1]], "negative rate off")])
def test_what_is_neither_probabilities_nor_a_generator_is_refused(rows, message):
    with pytest.raises(InputError, match=message):
        given_matrix(rows, MigrationOptions(states=["A", "D"]))


@pytest.mark.parametrize("position", range(5))
@pytest.mark.parametrize(
    "remarks",
    [("Remarks", [None, None]), ("Note", [1, None]), ("Analyst", ["few data", None]), ("Name", ["Top", "Low"])],
)
def test_a_column_of_remarks_is_left_out_wherever_it_stands(remarks, position):
    columns = [("From", ["AA", "B"]), ("AA", [90, 5]), ("B", [9, 85]), ("D", [1, 10])]
    columns.insert(position, remarks)
    given = printed_matrix(dict(columns), MigrationOptions())
    assert given.states == ["AA", "B", "D"]
    assert given.values.tolist() == [[0.9, 0.09, 0.01], [0.05, 0.85, 0.1], [0, 0, 0]]
    assert f"Left out {remarks[0]!r}, as remarks." in [warning.message for warning in given.warnings]


def test_words_in_the_column_of_a_state_are_no_remarks():
    with pytest.raises(InputError, match="'D' must be a number"):
        printed_matrix({"From": ["A", "B"], "A": [90, 5], "B": [9, 85], "D": ["low", "high"]}, MigrationOptions())


def test_a_generator_that_may_be_in_percentages_gets_a_warning():
    given = given_matrix([[-0.9, 0.8, 0.1], [5, -15, 10]], MigrationOptions(states=["A", "B", "D"]))
    assert "'B' is left 15 times a year" in given.warnings[-1].message


def test_the_row_that_lacks_a_percentage_is_the_one_named():
    with pytest.raises(InputError, match="The row of 'A' sums to 10"):
        given_matrix([[0, 9, 1], [5, 85, 10]], MigrationOptions(states=["A", "B", "D"]))
