"""The checks before fitting find each planted trap, name what settles it, and are quiet on honest books."""

import datetime
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest

from creditgate_models import (
    InputError,
    IsotonicClassifier,
    ReversedClassesWarning,
    SampleSettings,
    ScorecardClassifier,
    Scorer,
    TrainingSettings,
    WoeLogisticClassifier,
    acceptance_sample,
    rank_features,
    train,
)
from tests.support.data import PUBLIC_BOOKS, public_file
from tests.support.traps import clean_book, findings, found, outcomes, panel, plain_book

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
each_seed = pytest.mark.parametrize("seed", range(3))
MODELS = {
    "compact": ({}, ScorecardClassifier()),
    "detailed": ({"preset": "detailed"}, ScorecardClassifier(preset="detailed")),
    "logistic": ({"kind": "logistic"}, WoeLogisticClassifier()),
    "isotonic": ({"kind": "isotonic"}, IsotonicClassifier()),
}


def subjects(notices):
    return {(notice.code, notice.feature) for notice in notices}


def assert_settled(book, code, name, action, **settings):
    """The finding is made, its message names the column and its settings, and each of those silences it."""
    (finding,) = (item for item in findings(book, **settings) if subjects([item.notice]) == {(code, name)})
    assert finding.action == action
    assert repr(name) in finding.notice.message
    assert finding.settings
    for fragment in filter(None, (finding.settings, finding.overrule)):
        assert next(iter(fragment)) in finding.notice.message
        assert (code, name, action) not in found(book, **settings | fragment)
    return finding


@pytest.mark.parametrize("model", MODELS)
def test_every_kind_of_model_is_checked_alike(model):
    rng = np.random.default_rng(0)
    book = plain_book(rng, 4_000, 0.15)
    rows, bad = len(book), book["bad"].to_numpy()
    is_retired = rng.random(rows) < np.where(bad, 0.05, 0.2)
    book = book.with_columns(
        period=rng.integers(1, 49, rows),
        days=np.where(is_retired, 365243, -rng.integers(0, 15_000, rows)),
        balance=(1 - bad) * (rng.random(rows) < 0.3) * rng.lognormal(8, 1, rows),
    )
    settings, estimator = MODELS[model]
    trained = train(book, TrainingSettings(target="bad", validation={"folds": 2}, **settings))
    estimator.fit(book.drop("bad"), book["bad"])
    expected = {("date", "period"), ("sentinel", "days"), ("likely_leak", "balance")}
    assert expected <= subjects(trained.report.warnings)
    assert expected <= subjects(estimator.warnings_)
    for fitted in (trained.model, estimator.model_):
        assert fitted.feature("days").special_values == (365243,)
        assert "period" not in Scorer(fitted).names

    inverted = book.select("x", bad=1 - pl.col("bad"))
    report = train(inverted, TrainingSettings(target="bad", validation={"folds": 2}, **settings)).report
    assert ("reversed_classes", "bad") in subjects(report.warnings)


# The target.


@each_seed
@pytest.mark.parametrize("dtype", [pl.Int64, pl.Boolean])
def test_a_target_of_mostly_ones_is_doubted(seed, dtype):
    rng = np.random.default_rng(seed)
    book = plain_book(rng, int(rng.integers(300, 5_000)), rng.uniform(0.68, 0.97)).cast({"bad": dtype})
    finding = assert_settled(book, "reversed_classes", "bad", "warned")
    assert not found(book, **finding.settings)
    assert not found(book, **finding.overrule)


@pytest.mark.parametrize("name", ["good", "is_good", "Repaid", "fully_paid", "LoanApproved", "non_default"])
def test_a_target_named_for_good_loans_is_doubted_at_any_rate(name):
    book = plain_book(np.random.default_rng(0), 1_000, 0.45).rename({"bad": name})
    assert_settled(book, "reversed_classes", name, "warned", target=name)
    with pytest.warns(ReversedClassesWarning, match=name):
        WoeLogisticClassifier().fit(book.drop(name), book[name])


@pytest.mark.parametrize("name", ["not.fully.paid", "unpaid", "good_bad", "paid_late", "guarantee_paid", "y"])
def test_other_names_are_not_doubted(name):
    assert not found(plain_book(np.random.default_rng(0), 1_000).rename({"bad": name}), target=name)


def test_a_default_value_that_must_be_given_confirms_nothing():
    book = plain_book(np.random.default_rng(0), 1_000, 0.3)
    coded = book.with_columns(bad=pl.col("bad") + 1)
    assert assert_settled(coded, "mostly_defaults", "bad", "warned", default_value=1).settings == {"default_value": 2}
    words = book.with_columns(bad=pl.col("bad").replace_strict({0: "Fully Paid", 1: "Charged Off"}))
    assert_settled(words, "reversed_classes", "bad", "warned", default_value="fully paid")
    mostly_lost = book.with_columns(bad=pl.col("bad").replace_strict({1: "Fully Paid", 0: "Charged Off"}))
    assert not found(mostly_lost, default_value="charged off")


def test_a_panels_flag_is_doubted_too():
    rows = panel(np.random.default_rng(0), 1_000, 0.02).drop("payoff").with_columns(bad=1 - pl.col("bad"))
    settings = {"id_column": "id", "time_column": "time", "target": "bad", "horizon": 6}
    with pytest.raises(InputError, match="set default_value=0"):
        acceptance_sample(rows, SampleSettings(**settings))
    sample = acceptance_sample(rows, SampleSettings(**settings, observations="all"))
    assert ("reversed_classes", "bad") in subjects(sample.summary.warnings)
    assert not acceptance_sample(rows, SampleSettings(**settings, default_value=0)).summary.warnings


# Leaks on the good side.

GOOD_LEAKS = {
    "balance": lambda rng, marked: marked * rng.lognormal(8, 1, len(marked)),
    "signed": lambda rng, marked: marked * rng.normal(size=len(marked)),
    "flag": lambda rng, marked: marked.astype(int),
    "truth": lambda rng, marked: marked,
    "present": lambda rng, marked: np.where(marked, rng.normal(size=len(marked)), np.nan),
    "absent": lambda rng, marked: np.where(marked, np.nan, rng.normal(size=len(marked))),
    "zero": lambda rng, marked: ~marked * rng.lognormal(8, 1, len(marked)),
    "code": lambda rng, marked: np.where(marked, -999, rng.lognormal(3, 1, len(marked))),
    "category": lambda rng, marked: np.where(marked, "P", rng.choice(list("QRS"), len(marked))),
    "cliff": lambda rng, marked: rng.random(len(marked)) + marked,
    "date": lambda rng, marked: pl.Series(
        [datetime.date(2020, 1, 1 + row % 28) if is_marked else None for row, is_marked in enumerate(marked)]
    ),
}


@each_seed
@pytest.mark.parametrize("noise", [0, 0.02])
@pytest.mark.parametrize("leak", GOOD_LEAKS)
def test_values_that_rule_out_a_default_are_suspected(seed, leak, noise):
    rng = np.random.default_rng(seed)
    book = plain_book(rng, int(rng.integers(8_000, 15_000)), rng.uniform(0.12, 0.25))
    share = rng.uniform(0.08, 0.6)
    marked = rng.random(len(book)) < np.where(book["bad"], noise * share, share)
    assert_settled(book.with_columns(v=GOOD_LEAKS[leak](rng, marked)), "likely_leak", "v", "warned")


@each_seed
@pytest.mark.parametrize("observations", ["first", "all"])
def test_a_payoff_flag_is_named_in_the_sample_and_in_training(seed, observations):
    rng = np.random.default_rng(seed)
    rows = panel(rng, int(rng.integers(3_000, 6_000)), rng.uniform(0.006, 0.015)).rename({"payoff": "v"})
    settings = SampleSettings(id_column="id", time_column="time", target="bad", horizon=12, observations=observations)
    sample = acceptance_sample(rows, settings)
    assert subjects(sample.summary.warnings) == {("likely_leak", "v")}
    leaks = {name for code, name, _ in found(sample.frame, target="default_within_horizon") if "leak" in code}
    assert leaks == {"v"}


@pytest.mark.parametrize("observations", ["first", "all"])
def test_a_panel_shows_a_payoff_flag_that_its_few_defaults_cannot(observations):
    rows = panel(np.random.default_rng(0), 2_000, 0.0008).rename({"payoff": "v"})
    settings = SampleSettings(id_column="id", time_column="time", target="bad", horizon=12, observations=observations)
    sample = acceptance_sample(rows, settings)
    assert ("likely_leak", "v", "warned") not in found(sample.frame, target="default_within_horizon")
    assert subjects(sample.summary.warnings) == {("likely_leak", "v")}


def test_a_telling_name_needs_less_evidence():
    book = pl.DataFrame({"bad": [0] * 1_940 + [1] * 60, "v": [1] * 120 + [0] * 1_880})  # 3.6 defaults are expected.
    assert not found(book)
    assert found(book.rename({"v": "paid_off"})) == {("likely_leak", "paid_off", "warned")}


@each_seed
def test_many_rows_of_a_few_borrowers_are_little_evidence(seed):
    rng = np.random.default_rng(seed)
    loans = plain_book(rng, 1_500, 0.05).with_row_index("loan_id")
    loans = loans.with_columns(v=((pl.col("bad") == 0) & (pl.col("loan_id") < 30)).cast(int))
    rows = pl.concat([loans] * 20)
    assert ("likely_leak", "v", "warned") not in found(rows)
    assert ("likely_leak", "v", "warned") not in found(rows, validation={"method": "group", "column": "loan_id"})


@each_seed
@pytest.mark.parametrize("name", ["v", "grade"])
def test_a_prime_grade_without_defaults_is_not_suspected(seed, name):
    rng = np.random.default_rng(seed)
    rows = int(rng.integers(5_000, 60_000))
    grade = rng.choice(5, rows, p=[0.3, 0.3, 0.2, 0.15, 0.05])
    bad = rng.random(rows) < np.array([0, 0.002, 0.008, 0.02, 0.06])[grade]
    for values in (grade, np.array(list("ABCDE"))[grade]):
        assert not found(pl.DataFrame({name: values, "bad": bad}))


@each_seed
def test_a_strong_score_and_a_strong_flag_are_not_suspected(seed):
    rng = np.random.default_rng(seed)
    rows = int(rng.integers(5_000, 100_000))
    score = rng.normal(size=rows)
    bad = outcomes(rng, -1.8 * score, rng.uniform(0.01, 0.1))
    flag = rng.random(rows) < np.where(bad, 0.3, 0.015)
    book = {"a": score, "b": np.exp(score), "c": score.clip(0, 1.5), "d": score.round(), "e": flag, "bad": bad}
    assert not found(book)


# Times and identifiers.


def days(rng, rows, first):
    return first + rng.integers(0, rng.integers(300, 3_000), rows)


def month_starts(rng, rows):
    months = np.datetime64("2012-01") + rng.binomial(60, 0.5, rows)
    return (months.astype("datetime64[D]") - np.datetime64("1960-01-01")).astype(int)


def working_days(rng, rows):
    dates = np.busday_offset("2012-01-02", rng.normal(900, 200, rows).astype(int))
    return (dates - np.datetime64("1899-12-30")).astype(int)


def loan_numbers(rng, rows):
    return rng.integers(10**9, 9 * 10**9) + rng.integers(1, rng.integers(3, 10**4), rows).cumsum()


PLAIN_CASES = {
    "SAS days": ("v", lambda rng, rows: days(rng, rows, 19_000)),
    "Excel days": ("v", lambda rng, rows: days(rng, rows, 41_000)),
    "month starts": ("v", month_starts),
    "working days": ("v", working_days),
    "Unix seconds": ("v", lambda rng, rows: 86_400 * days(rng, rows, 16_000) + rng.integers(0, 86_400, rows)),
    "named days": ("orig_dt", lambda rng, rows: rng.normal(20_000, 400, rows).round()),
    "days or 0": ("ReviewDate", lambda rng, rows: days(rng, rows, 41_000) * (rng.random(rows) < 0.7)),
    "MMYYYY": ("v", lambda rng, rows: rng.integers(1, 13, rows) * 10_000 + rng.integers(2009, 2012, rows)),
    "MMYYYY text": ("v", lambda rng, rows: pl.Series([f"{1 + row % 12:02}{2009 + row % 5}" for row in range(rows)])),
    "months or a code": ("v", lambda rng, rows: rng.choice([*range(201901, 201913), -1], rows)),
    "quarters": ("v", lambda rng, rows: rng.integers(2015, 2020, rows) * 10 + rng.integers(1, 5, rows)),
    "periods": ("period", lambda rng, rows: rng.integers(1, 61, rows)),
    "origination": ("orig_time", lambda rng, rows: rng.integers(-20, 40, rows)),
    "loan numbers": ("v", loan_numbers),
    "shuffled loan numbers": ("v", lambda rng, rows: rng.permutation(loan_numbers(rng, rows))),
    "wide loan numbers": ("v", lambda rng, rows: np.sort(rng.integers(10**9, 10**10, rows))),
    "named numbers": ("LoanNumber", lambda rng, rows: rng.integers(1, 10**6, rows)),
}


@each_seed
@pytest.mark.parametrize("case", PLAIN_CASES)
def test_times_and_identifiers_in_disguise_are_left_out(seed, case):
    rng = np.random.default_rng(seed)
    book = plain_book(rng, int(rng.integers(600, 6_000)))
    name, draw = PLAIN_CASES[case]
    book = book.with_columns(pl.Series(name, draw(rng, len(book))))
    ((code, column, action),) = found(book)
    assert (column, action) == (name, "left_out")
    assert code == "identifier" if "numbers" in case else code in ("date", "identifier")
    assert assert_settled(book, code, name, action).overrule == {"features": {name: {"keep": True}}}


@each_seed
@pytest.mark.parametrize("settings", [{}, {"exclude": ["id"]}, {"validation": {"method": "group", "column": "id"}}])
def test_a_panels_period_is_left_out_whatever_its_name_and_order(seed, settings):
    rng = np.random.default_rng(seed)
    rows = panel(rng, int(rng.integers(300, 2_000)), 0.01).drop("payoff").rename({"time": "v"})
    rows = rows.with_columns(w="months_on_book").sample(fraction=1, shuffle=True, seed=seed)
    actions = {name: action for _, name, action in found(rows, **settings) if name != "id"}
    assert actions == {"v": "left_out", "w": "warned"}


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("ApprovalFY", 1989 + np.arange(2_000) % 23),
        ("v", 2015 + np.arange(2_000) % 6),
        ("month", 1 + np.arange(2_000) % 12),
        ("v", np.arange(2_000) // 50),
        ("v", 14_000 + np.random.default_rng(0).triangular(0, 8_000, 8_000, 2_000).round()),  # Over 22 years.
    ],
)
def test_what_may_be_time_is_kept_with_a_warning(name, values):
    book = plain_book(np.random.default_rng(0), 2_000).with_columns(pl.Series(name, values))
    assert "keep" in assert_settled(book, "likely_time", name, "warned").notice.message


# Sentinels.

SENTINELS = {
    (365243,): lambda rng, rows: -rng.exponential(2_400, rows).round().clip(max=18_000),
    (-999,): lambda rng, rows: rng.lognormal(10, 1, rows).round(),
    (-1,): lambda rng, rows: rng.lognormal(7, 1, rows).round() * (rng.random(rows) < 0.7),
    (9999999,): lambda rng, rows: rng.lognormal(11, 0.9, rows).round(),
    (999,): lambda rng, rows: rng.poisson(1, rows),
    (96, 98): lambda rng, rows: rng.poisson(0.7, rows),
    (-9, -8, -7): lambda rng, rows: rng.integers(0, 100, rows),
    (-2, -1, 9999): lambda rng, rows: rng.integers(300, 851, rows),
    (-99999, -1, 999.99): lambda rng, rows: rng.random(rows).round(3),
    (-9999,): lambda rng, rows: rng.normal(0, 8_000, rows).round(),
}


@each_seed
@pytest.mark.parametrize("codes", SENTINELS, ids=str)
def test_sentinels_are_found(seed, codes):
    rng = np.random.default_rng(seed)
    book = plain_book(rng)
    rows = len(book)
    values = np.where(rng.random(rows) < rng.uniform(0.02, 0.4), rng.choice(codes, rows), SENTINELS[codes](rng, rows))
    finding = assert_settled(book.with_columns(v=values), "sentinel", "v", "special_value")
    assert finding.settings == {"features": {"v": {"special_values": list(codes)}}}


def book_with_sentinel():
    rng = np.random.default_rng(0)
    book = plain_book(rng, 3_000, 0.2)
    is_retired = rng.random(3_000) < np.where(book["bad"], 0.06, 0.21)
    return book.with_columns(v=np.where(is_retired, 365243, -rng.integers(2, 15_000, 3_000)))


def test_a_sentinel_acts_in_every_fold_as_if_it_were_declared():
    settings = {"target": "bad", "kind": "logistic", "validation": {"folds": 3}}
    book = book_with_sentinel()
    noticed = train(book, TrainingSettings(**settings))
    declared = train(book, TrainingSettings(**settings, features={"v": {"special_values": [365243]}}))
    overruled = train(book, TrainingSettings(**settings, features={"v": {"special_values": []}}))
    assert noticed.model == declared.model
    assert noticed.held_out.pds.tolist() == declared.held_out.pds.tolist() != overruled.held_out.pds.tolist()
    assert ("sentinel", "v") in subjects(rank_features(book, TrainingSettings(target="bad")).warnings)


def test_sentinels_join_the_model_wide_special_values_and_respect_the_missing_ones():
    book = book_with_sentinel()
    (finding,) = findings(book, special_values=[-1])
    assert finding.settings["features"]["v"]["special_values"] == [-1, 365243]
    assert not found(book, special_values=[365243])
    assert not found(book, missing_values=[365243])
    assert found(book.cast({"v": str})) == {("sentinel", "v", "special_value")}


# Repeated borrowers.


@each_seed
@pytest.mark.parametrize("settings", [{}, {"exclude": ["NAME"]}, {"include": ["x"]}], ids=str)
@pytest.mark.parametrize(
    ("name", "write"),
    [("customer_id", int), ("borrower", int), ("v", "C-{:06}".format), ("v", lambda number: 5 * 10**9 + 7 * number)],
)
def test_repeated_borrowers_are_pointed_out(seed, name, write, settings):
    rng = np.random.default_rng(seed)
    book = plain_book(rng, int(rng.integers(600, 4_000)))
    borrowers = rng.integers(0, len(book) // rng.integers(2, 8), len(book)).tolist()
    book = book.with_columns(pl.Series(name, [write(number) for number in borrowers]))
    settings = {"exclude": [name]} if "exclude" in settings else settings
    finding = assert_settled(book, "repeated_borrowers", name, "warned", **settings)
    assert finding.settings == {"validation": {"method": "group", "column": name}}


def test_branches_and_single_loans_are_no_repeated_borrowers():
    book = plain_book(np.random.default_rng(0), 3_000).with_row_index("customer_id")
    book = book.with_columns(branch_id=pl.col("customer_id") % 90, zip_code=10_000 + pl.col("customer_id") % 700)
    assert not found(book, include=["x", "z"])


@each_seed
def test_exact_copies_are_pointed_out_unless_chance_explains_them(seed):
    rng = np.random.default_rng(seed)
    book = plain_book(rng)
    copied = pl.concat([book, book.head(int(len(book) * rng.uniform(0.1, 1)))]).with_row_index("row")
    copied = copied.with_columns(w=pl.col("x") * 7 % 1 + pl.col("z") ** 2)
    (finding,) = findings(copied, exclude=["row"])
    assert finding.notice.code == "repeated_borrowers"
    assert "validation.method to group" in finding.notice.message
    assert not found(copied, exclude=["row"], validation={"method": "group", "column": "x"})
    assert not found(book.with_columns(pl.col("x", "z").round()))
    assert not found(book.select("bad", **{f"x{power}": pl.col("x").round(2) * 2**power for power in range(6)}))


# All checks.


@each_seed
def test_counts_give_the_findings_of_repeated_rows(seed):
    rng = np.random.default_rng(seed)
    bad = (rng.random(20_000) < 0.7).astype(int)
    book = pl.DataFrame(
        {
            "bad": bad,
            "flag": (1 - bad) * (rng.random(20_000) < 0.1),
            "late": rng.choice([0, 1, 2, 98], 20_000),
            "period": rng.integers(1, 15, 20_000),
        }
    )
    counted = book.group_by(book.columns, maintain_order=True).len()
    assert len(findings(book)) == 4
    assert findings(counted, weight_column="len", weights_are_counts=True) == findings(book)
    estimator = WoeLogisticClassifier().fit(counted.drop("bad", "len"), counted["bad"], counted["len"])
    assert subjects(item.notice for item in findings(book)) <= subjects(estimator.warnings_)


def test_sampling_weights_are_no_evidence():
    book = pl.DataFrame({"bad": [0] * 190 + [1] * 10, "v": [1] * 20 + [0] * 180, "weight": 100})
    assert not found(book, weight_column="weight")
    assert found(book, weight_column="weight", weights_are_counts=True) == {("likely_leak", "v", "warned")}


def test_a_column_that_cannot_be_read_is_a_finding_and_stops_training():
    book = plain_book(np.random.default_rng(0), 500)
    book = book.with_columns(v=pl.Series(["see note", *map(str, book["x"][1:])]))
    assert found(book) == {("not_a_number", "v", "refused")}
    with pytest.raises(InputError, match="see note"):
        train(book, TrainingSettings(target="bad"))


@pytest.mark.parametrize(
    "values",
    [[1.7e308, -1.7e308, 0, 1], [5e-324, 0, 1e-320], [np.nan], [np.nan, 1], [-999, 999], [2**62, 5], ["", " ", "a"]],
    ids=str,
)
def test_odd_columns_break_no_check(values):
    book = {"bad": np.arange(420) // 12 % 5 == 0, "date": (values * 420)[:420], "v": (values * 420)[:420]}
    with warnings.catch_warnings(action="error"):
        assert {code for code, _, _ in found(book)} <= {"constant"}


def test_simulated_clean_books_lose_no_feature_and_rarely_get_a_warning():
    alarms = [(seed, *finding) for seed in range(100) for finding in found(clean_book(seed))]
    assert [alarm for alarm in alarms if alarm[-1] != "warned"] == []
    assert len(alarms) <= 5, alarms  # Of 1,200 features.


@pytest.mark.parametrize("name", PUBLIC_BOOKS)
def test_public_books_lose_no_feature(name):
    target, default_value, _ = PUBLIC_BOOKS[name]
    expected = {
        "UCI_Credit_Card": {("identifier", "ID", "left_out")},
        "lending_club_sample": {("date", "issue_d", "left_out")},
        "sba_california": {("likely_time", "ApprovalFY", "warned")},
        "thomas_uk": {("sentinel", "YOB", "special_value")},  # 99 stands for an unknown year of birth.
    }
    book = pd.read_csv(public_file(f"{name}.csv"))
    assert found(book, target=target, default_value=default_value) == expected.get(name, set())
