"""The checks before fitting do not depend on English names, and a modeller can overrule each doubt."""

import datetime

import numpy as np
import polars as pl
import pytest

from creditgate_models import SampleSettings, acceptance_sample
from tests.support.traps import found, panel, plain_book

each_seed = pytest.mark.parametrize("seed", range(3))


def findings_for(name, draw, seed, **settings):
    """The code and the action of each finding, once a column is added to an honest book."""
    rng = np.random.default_rng(seed)
    book = plain_book(rng)
    book = book.with_columns(pl.Series(name, draw(rng, len(book))))
    return {(code, action) for code, _, action in found(book, **settings)}


@each_seed
@pytest.mark.parametrize("as_dates", [False, True])
@pytest.mark.parametrize("name", ["x1", "kunde", "Vertragsnummer"])
def test_a_panel_is_recognised_by_its_structure(seed, name, as_dates):
    rng = np.random.default_rng(seed)
    rows = panel(rng, int(rng.integers(300, 2_000)), 0.01).drop("payoff", "months_on_book")
    if as_dates:
        rows = rows.with_columns(time=pl.lit(datetime.date(2020, 1, 1)) + pl.duration(weeks=pl.col("time")))
    rows = rows.rename({"id": name, "time": "x7"}).sample(fraction=1, shuffle=True, seed=seed)
    expected = {("identifier", name, "left_out"), ("repeated_borrowers", name, "warned"), ("date", "x7", "left_out")}
    assert found(rows) == expected


def test_a_table_of_counts_is_no_panel():
    first, second = np.divmod(np.arange(40 * 10), 10)
    book = {"a": np.tile(first, 2), "b": np.tile(second, 2), "bad": np.repeat([0, 1], 400), "n": np.repeat([9, 2], 400)}
    assert not {code for code, _, _ in found(book, weight_column="n", weights_are_counts=True)} & {"identifier", "date"}


@each_seed
@pytest.mark.parametrize("observations", ["first", "all"])
def test_a_sample_names_the_columns_that_follow_its_time(seed, observations):
    rng = np.random.default_rng(seed)
    count = int(rng.integers(500, 2_000))
    rows = panel(rng, count, 0.01).drop("payoff")
    start = (rows["time"] - rows["months_on_book"]).to_numpy()
    loan = rows["id"].to_numpy() - 1
    rows = rows.with_columns(x2=start - rng.poisson(1, count)[loan], x3=rng.integers(1, 37, count)[loan])
    settings = SampleSettings(id_column="id", time_column="x1", target="bad", horizon=6, observations=observations)
    warnings = acceptance_sample(rows.rename({"time": "x1"}), settings).summary.warnings
    assert {(warning.code, warning.feature) for warning in warnings} == {("likely_time", "x1"), ("likely_time", "x2")}


def test_the_last_rows_of_one_repaid_loan_are_no_leak():
    rows = panel(np.random.default_rng(0), 1_000, 0.01).drop("payoff")
    loans = rows.group_by("id").agg(pl.len(), pl.col("time", "bad").max())
    repaid = loans.filter(pl.col("len") == 6, pl.col("bad") == 0, pl.col("time") < 30)["id"].min()
    rows = rows.with_columns(x=pl.when(pl.col("id") == repaid).then(5).otherwise("x"))
    settings = SampleSettings(id_column="id", time_column="time", target="bad", horizon=6, observations="all")
    assert not acceptance_sample(rows, settings).summary.warnings


def day_numbers(rng, rows):
    return rng.integers(20_000, rng.integers(20_400, 23_000), rows)


TRAPS = {
    "periods with a thin tail": ("orig_time", "date", lambda rng, rows: np.r_[-40, -25, rng.integers(1, 50, rows - 2)]),
    "German periods": ("Periode", "date", lambda rng, rows: rng.integers(1, 61, rows)),
    "days": ("sas_days", "date", day_numbers),
    "days or 0": ("x7", "date", lambda rng, rows: day_numbers(rng, rows) * (rng.random(rows) < 0.9)),
    "months of 30 days": ("x7", "date", lambda rng, rows: 20_000 + 30 * rng.integers(0, 36, rows)),
    "steps of ten": ("x7", "identifier", lambda rng, rows: 3 * 10**9 + 10 * rng.integers(1, 5_000, rows).cumsum()),
    "prefixes": ("x7", "identifier", lambda rng, rows: rng.choice([1, 2, 7], rows) * 10**9 + 37 * np.arange(rows)),
}


@each_seed
@pytest.mark.parametrize("case", TRAPS)
def test_times_and_identifiers_are_left_out(seed, case):
    name, code, draw = TRAPS[case]
    assert findings_for(name, draw, seed) == {(code, "left_out")}


def distinct_amounts(rng, rows):
    return rng.permutation(np.unique(rng.lognormal(10, 0.4, 2 * rows).round()))[:rows]


def even_amounts(rng, rows):
    return rng.integers(15_000, 20_000, rows)


def terms(rng, rows):
    return np.where(rng.random(rows) < 0.8, rng.choice([12, 24, 36, 48], rows), rng.integers(6, 49, rows))


@each_seed
@pytest.mark.parametrize(
    ("name", "draw"),
    [
        ("income", distinct_amounts),
        ("Einkommen", distinct_amounts),
        *((name, even_amounts) for name in ("loan", "loan_amnt", "annualincome", "Kreditbetrag", "age_days")),
        ("period", terms),
        ("maturity_period", lambda rng, rows: rng.integers(1, 31, rows)),
    ],
)
def test_honest_columns_are_not_doubted(seed, name, draw):
    assert not findings_for(name, draw, seed)


@each_seed
def test_distinct_numbers_that_spread_as_amounts_are_kept(seed):
    assert findings_for("x7", distinct_amounts, seed) == {("likely_identifier", "warned")}


@each_seed
def test_a_code_of_the_other_sign_is_a_sentinel(seed):
    def draw(rng, rows):
        return np.where(rng.random(rows) < rng.uniform(0.02, 0.5), 36_500, -rng.integers(1, 15_000, rows))

    assert findings_for("x7", draw, seed) == {("sentinel", "special_value")}


@each_seed
def test_keep_overrules_a_guess_at_borrowers_but_not_a_named_identifier(seed):
    def draw(rng, rows):
        return [f"K{number}" for number in rng.integers(0, rows // 3, rows)]

    warning = ("repeated_borrowers", "warned")
    assert warning in findings_for("x7", draw, seed)
    assert warning not in findings_for("x7", draw, seed, features={"x7": {"keep": True}})
    assert warning in findings_for("Kundennr", draw, seed, features={"Kundennr": {"keep": True}})


def test_keep_turns_only_a_leak_on_the_good_side_into_a_note():
    rng = np.random.default_rng(0)
    book = plain_book(rng, 5_000, 0.1)
    is_marked = rng.random(5_000) < 0.4
    book = book.with_columns(secured=(1 - book["bad"]) * is_marked, recovered=book["bad"] * is_marked)
    assert found(book) == {("likely_leak", "secured", "warned"), ("likely_leak", "recovered", "warned")}
    kept = found(book, features={"secured": {"keep": True}, "recovered": {"keep": True}})
    assert kept == {("safe_values", "secured", "warned"), ("likely_leak", "recovered", "warned")}


def days_of_a_growing_book(rng, count):
    """SAS days from 2008 to 2018. Lending grows, and the last years are thin, since only finished loans are in it."""
    return rng.triangular(17_532, 20_700, 21_500, count).round()


@each_seed
@pytest.mark.parametrize("name", ["x", "APPDT", "issue_d"])
def test_the_day_numbers_of_a_book_that_grew_and_tapered_are_left_out(seed, name):
    assert findings_for(name, days_of_a_growing_book, seed) == {("date", "left_out")}


@each_seed
def test_amounts_with_a_long_upper_tail_in_the_range_of_day_numbers_stay(seed):
    found_codes = findings_for("x", lambda rng, count: 39_000 - days_of_a_growing_book(rng, count), seed)
    assert found_codes == set()
