"""An inspection describes each column truly, and what it says is what training then does."""

import json

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.metrics import roc_auc_score

from creditgate_models import InputError, TrainingSettings, inspect_book, train
from tests.support.containers import tables
from tests.support.data import PUBLIC_BOOKS, book_of, public_file, random_book

KINDS = [{"kind": "scorecard"}, {"preset": "detailed"}, {"kind": "logistic"}, {"kind": "isotonic"}]
QUICK = {"validation": {"folds": 2}}


def inspect(book, **fields):
    return inspect_book(book, TrainingSettings(**{"target": "defaulted"} | fields))


def with_stray_words(values, words=("tbc", "see note")):
    return pl.Series([*words, *map(str, values[len(words) :])])


def traps(book, rng):
    """Columns that the checks object to, by name."""
    rows = len(book)
    defaulted = book["defaulted"].to_numpy()
    return {
        "loan_id": np.arange(rows) + 1000,
        "reference": [f"R-{number}" for number in rng.permutation(rows)],
        "opened": np.datetime64("2020-01-01") + rng.integers(0, 900, rows),
        "branch": ["main"] * rows,
        "empty": pl.Series([None] * rows, dtype=pl.Float64),
        "written_off": defaulted * rng.uniform(1, 9, rows),
        "recovery": defaulted * (rng.random(rows) < 0.6) * rng.uniform(1, 9, rows),
        "days_employed": np.where(rng.random(rows) < 0.18, 365243, -rng.integers(1, 9000, rows)),
        "income": with_stray_words(rng.integers(20_000, 90_000, rows)),
    }


def trapped_book(seed, rows, names=None):
    book = random_book(seed, rows).select("up", "down", "kind", "defaulted")
    columns = traps(book, np.random.default_rng([seed, 1]))
    return book.with_columns(pl.Series(name, columns[name]) for name in (columns if names is None else names))


def assert_training_agrees(book, fields):
    """Training does what the inspection says. With its settings, it fits the same model, and is told nothing twice."""
    inspection = inspect(book, **fields)
    given_settings = TrainingSettings(**{"target": "defaulted"} | fields)
    suggested = TrainingSettings.model_validate_json(json.dumps(inspection.settings))
    from_suggested = train(book, suggested)

    refusals = [finding.message for finding in inspection.all_findings if finding.action == "refused"]
    if refusals:
        with pytest.raises(InputError) as raised:
            train(book, given_settings)
        assert raised.value.message in refusals
    else:
        trained = train(book, given_settings)
        assert trained.model == from_suggested.model
        assert set(inspection.warnings) <= {*trained.report.warnings, *trained.report.left_out}
        left_out = [column.name for column in inspection.columns if column.use == "left_out"]
        assert [notice.feature for notice in trained.report.left_out[: len(left_out)]] == left_out

    # The fit had the candidates to choose from, and no other column.
    report = from_suggested.report
    offered = {feature.name for feature in report.features} | {notice.feature for notice in report.left_out}
    assert offered == {column.name for column in inspection.columns if column.use == "candidate"}
    assert report.metrics.train.loans == pytest.approx(inspection.loans)
    assert report.metrics.train.defaults == pytest.approx(inspection.defaults)
    for feature in from_suggested.model.features:
        assert feature.type == inspection.column(feature.name).type

    again = inspect_book(book, suggested)
    assert again.settings == inspection.settings
    assert {finding.action for finding in again.all_findings} <= {"warned"}
    assert set(again.warnings) <= set(report.warnings)
    return inspection


@settings(max_examples=12)
@given(
    seed=st.integers(0, 10_000),
    rows=st.integers(400, 1500),
    names=st.sets(st.sampled_from(list(trapped_book(0, 50).columns[4:]))),
    kind=st.sampled_from(KINDS),
    fields=st.sampled_from([{}, {"special_values": [-999]}, {"exclude": ["KIND"]}, {"default_value": 0}]),
)
def test_training_does_what_the_inspection_says(seed, rows, names, kind, fields):
    assert_training_agrees(trapped_book(seed, rows, sorted(names)), kind | fields | QUICK)


@pytest.mark.parametrize("kind", KINDS, ids=str)
def test_every_kind_agrees_on_a_book_with_every_trap(kind):
    inspection = assert_training_agrees(trapped_book(1, 1500), kind | QUICK | {"exclude": ["income"]})
    left_out = {column.name for column in inspection.columns if column.use == "left_out"}
    assert left_out == {"loan_id", "reference", "opened", "branch", "empty", "written_off"}


@pytest.mark.parametrize("name", ["german_credit", "hmeq", "thomas_uk", "sba_california"])
def test_training_agrees_on_public_books(name):
    target, default_value, _ = PUBLIC_BOOKS[name]
    book = pl.read_csv(public_file(f"{name}.csv"), infer_schema_length=None)
    assert_training_agrees(book, {"target": target, "default_value": default_value, "kind": "logistic"} | QUICK)


def test_the_figures_are_those_of_the_usable_rows():
    rng = np.random.default_rng(3)
    book = random_book(3, 2000).with_columns(
        weight=rng.integers(0, 4, 2000),
        defaulted=pl.when(pl.Series(rng.random(2000) < 0.95)).then("defaulted"),
    )
    inspection = inspect(book, weight_column="weight", special_values=[-999], exclude=["noise"])
    usable = book.filter(pl.col("defaulted").is_not_null(), pl.col("weight") > 0)

    def default_rate(rows):
        return pytest.approx(np.average(rows["defaulted"], weights=rows["weight"]))

    assert (inspection.rows, inspection.usable_rows, inspection.loans) == (2000, len(usable), usable["weight"].sum())
    assert inspection.default_rate == default_rate(usable)
    assert "missing_target" in [finding.code for finding in inspection.findings]
    uses = {column.name: column.use for column in inspection.columns if column.use != "candidate"}
    assert uses == {"noise": "excluded", "defaulted": "target", "weight": "weight"}

    up = inspection.column("up")
    blanks = usable.filter(pl.col("up").is_null())
    assert (up.missing, up.missing_share) == (len(blanks), len(blanks) / len(usable))
    assert up.missing_default_rate == default_rate(blanks)
    assert up.distinct == usable["up"].drop_nulls().n_unique()
    assert (up.minimum, up.maximum) == (usable["up"].min(), usable["up"].max())
    assert up.median == usable["up"].quantile(0.5, "lower")

    down = inspection.column("down")
    assert down.minimum == usable["down"].filter(usable["down"] != -999).min()
    assert [(common.value, common.rows) for common in down.most_common] == [("-999", (usable["down"] == -999).sum())]

    kinds = inspection.column("kind").most_common
    assert [(common.value, common.rows) for common in kinds] == usable["kind"].value_counts(sort=True).rows()
    for common in kinds:
        assert common.default_rate == default_rate(usable.filter(kind=common.value))


def test_values_are_read_as_training_reads_them():
    book = {
        "home": ["Own", " own", "own", "rent", "NA", "unknown"],
        "amount": ["1,200.50", "7", "?", None, "unknown", "7.0"],
        "code": [1, 2, 2, 3, 3, 3],
        "defaulted": ["late", "paid", "paid", "lost", "paid", "paid"],
    }
    fields = {"missing_values": ["unknown"], "features": {"code": {"type": "categorical"}}}
    inspection = inspect(book, default_value=["late", "lost"], **fields)
    described = [
        (column.type, column.missing, column.distinct, column.minimum, column.maximum) for column in inspection.columns
    ]
    assert described[:3] == [
        ("categorical", 2, 2, None, None),
        ("numeric", 3, 2, 7, 1200.5),
        ("categorical", 0, 3, None, None),
    ]
    assert inspection.default_values == ("late", "lost")


def test_a_percentage_is_one_that_the_model_takes_for_one():
    book = random_book(12, 600).select("down", "defaulted", rate=(10 + pl.col("bowl").abs()).round(1).cast(str) + "%")
    inspection = inspect(book, special_values=[-999])
    model = train(book, TrainingSettings(**inspection.settings, kind="logistic", **QUICK)).model
    assert [inspection.column(name).percentage for name in ("down", "rate")] == [False, True]
    for name in ("down", "rate"):
        column = inspection.column(name)
        seen = model.feature(name).training_range
        assert (column.percentage, column.minimum, column.maximum) == (seen.percentage, seen.least, seen.most)


def test_stray_words_are_a_finding_about_their_column():
    book = trapped_book(2, 800, ["income"])
    inspection = assert_training_agrees(book, {"kind": "logistic"} | QUICK)
    income = inspection.column("income")
    numbers = book["income"][2:].cast(float)
    assert (income.use, income.type, income.missing) == ("refused", "numeric", 0)
    assert (income.minimum, income.maximum) == (numbers.min(), numbers.max())
    assert "'tbc'" in income.findings[0].message
    assert inspection.column("up") == inspect(book.drop("income")).column("up")
    assert inspect(book, special_values=["tbc", "see note"]).column("income").use == "candidate"


def test_an_infinite_number_is_a_finding_and_the_result_is_json():
    book = random_book(4, 300)
    book[0, "bowl"] = np.inf
    inspection = inspect(book)
    assert inspection.column("bowl").use == "refused"
    assert inspection.column("bowl").maximum == book["bowl"][1:].max()
    json.dumps(inspection.model_dump(mode="json"), allow_nan=False)


def test_the_settings_make_no_choice_for_the_modeller():
    """A column may leak, or most loans are 1. Training warns of both, and changes nothing."""
    book = trapped_book(5, 3000, ["recovery"]).drop("down")
    suspect = inspect(book)
    assert [(finding.code, finding.in_settings) for finding in suspect.all_findings] == [("likely_leak", False)]
    assert suspect.settings == {"target": "defaulted"}
    inverted = inspect(book.drop("recovery").with_columns(defaulted=1 - pl.col("defaulted")))
    assert [(finding.code, finding.settings) for finding in inverted.findings] == [
        ("reversed_classes", {"default_value": 0})
    ]
    assert inverted.settings == {"target": "defaulted"}


def test_repeated_borrowers_are_a_finding_about_the_book():
    book = trapped_book(13, 400, []).with_row_index("customer_id")
    inspection = assert_training_agrees(pl.concat([book] * 3), {"kind": "logistic"} | QUICK)
    [finding] = inspection.findings
    assert (finding.code, finding.in_settings) == ("repeated_borrowers", False)
    assert inspect(pl.concat([book] * 3), **inspection.settings | finding.settings).findings == ()


def test_a_leak_in_a_date_leaves_nothing_to_decide():
    book = trapped_book(15, 1000, ["opened"]).with_columns(opened=pl.when(defaulted=1).then("opened"))
    findings = assert_training_agrees(book, {"kind": "logistic"} | QUICK).column("opened").findings
    assert {(finding.code, finding.in_settings) for finding in findings} == {("date", True), ("likely_leak", True)}


def test_a_sentinel_is_outside_the_range_and_in_the_settings():
    inspection = inspect(trapped_book(14, 1000, ["days_employed"]))
    assert inspection.settings["features"]["days_employed"] == {"special_values": [365243]}
    assert inspection.column("days_employed").maximum < 0


def test_the_given_settings_stay_whatever_their_spelling():
    features = {"DAYS_EMPLOYED": {"special_values": [-1], "label": "days in work"}, "loan_id": {"keep": True}}
    fields = {"exclude": ["Kind"], "features": features, "preset": "detailed"} | QUICK
    inspection = assert_training_agrees(trapped_book(6, 900, ["loan_id", "branch", "days_employed"]), fields)
    assert inspection.settings.keys() == {"target", *fields}
    assert inspection.settings["exclude"] == ["Kind", "branch"]
    assert inspection.settings["features"]["days_employed"]["label"] == "days in work"
    assert -1 in inspection.settings["features"]["days_employed"]["special_values"]


def test_more_columns_than_a_model_takes_get_a_selection():
    rng = np.random.default_rng(7)
    book = pl.DataFrame(rng.integers(0, 2, (200, 302))).rename({"column_0": "defaulted"})
    inspection = assert_training_agrees(book, {"kind": "logistic"} | QUICK)
    assert [(finding.code, finding.in_settings) for finding in inspection.findings] == [("too_many_features", True)]
    assert "selection" not in inspect(book[:, :301]).settings


def test_a_book_without_a_usable_column_is_described_all_the_same():
    inspection = inspect(trapped_book(8, 200, ["loan_id"]), include=["loan_id"])
    assert [(finding.code, finding.action) for finding in inspection.findings] == [("no_features", "refused")]
    assert inspection.column("up").use == "excluded"


def test_in_a_large_book_the_strength_is_the_usual_one():
    book = book_of(("A", 90_000, 2_000), ("B", 80_000, 8_000), (None, 10_000, 10_000))
    goods = np.array([90, 80, 10]) / 180
    bads = np.array([2, 8, 10]) / 20
    column = inspect(book).column("x")
    assert column.information_value == pytest.approx(((goods - bads) * np.log(goods / bads)).sum(), rel=1e-3)
    ranks = book["x"].fill_null("Z").rank()
    assert column.gini == pytest.approx(2 * roc_auc_score(book["defaulted"], ranks) - 1)


def test_two_bins_of_equal_risk_cost_little():
    book = book_of(("A", 220, 60), ("B", 200, 86), ("C", 200, 87), ("D", 80, 67))
    usual_gini = 2 * roc_auc_score(book["defaulted"], book["x"].rank()) - 1
    assert usual_gini - 0.05 < inspect(book).column("x").gini < usual_gini


def test_a_number_has_about_the_gini_of_its_raw_values():
    book = random_book(9, 20_000).drop_nulls()
    raw_gini = 2 * roc_auc_score(book["defaulted"], book["up"]) - 1
    assert inspect(book).column("up").gini == pytest.approx(raw_gini, abs=0.015)


@pytest.mark.parametrize("categories", [30, 100, 600])
@pytest.mark.parametrize("is_weighted", [False, True])
def test_many_categories_do_not_inflate_the_strength(categories, is_weighted):
    rng = np.random.default_rng(categories)
    noise = {f"x{at}": rng.integers(0, categories, 1500).astype(str) for at in range(30)}
    book = pl.DataFrame(noise).select(pl.all() + "c")
    book = book.with_columns(defaulted=rng.random(1500) < 0.1, weight=rng.uniform(4, 12, 1500))
    columns = inspect(book, weight_column="weight" if is_weighted else None).columns[:30]
    own_rates = book.select(pl.col("defaulted").mean().over("x0")).to_series()
    assert 2 * roc_auc_score(book["defaulted"], own_rates) - 1 > 0.2  # The usual Gini.
    assert np.mean([column.gini for column in columns]) < 0.04
    assert np.mean([column.information_value for column in columns]) < 0.05  # The usual IV is 0.2 or more.


def test_a_count_equals_repeated_rows_and_their_order_does_not_matter():
    book = random_book(10, 3000).select(pl.col("up").round(1), "kind", "defaulted")
    counted = book.group_by(pl.all(), maintain_order=True).len("loans")
    by_count = inspect(counted, weight_column="loans", weights_are_counts=True)
    by_row = inspect(book)
    for name in ("up", "kind"):
        assert by_count.column(name).gini == pytest.approx(by_row.column(name).gini)
        assert by_count.column(name).information_value == pytest.approx(by_row.column(name).information_value)
        assert inspect(book.reverse()).column(name) == by_row.column(name)


SMALL = random_book(11, 300).drop_nulls().select("up", "kind", "defaulted")


def test_every_table_gives_the_same_inspection():
    for table in tables(SMALL.to_dict(as_series=False)).values():
        assert inspect(table) == inspect(SMALL)


@pytest.mark.parametrize(
    ("field", "call"),
    [
        ("frame", lambda: inspect("loans.csv")),
        ("settings", lambda: inspect_book(SMALL, {"target": "defaulted"})),
        ("target", lambda: inspect(SMALL, target="nothing")),
        ("target", lambda: inspect(SMALL.filter(defaulted=0))),
        ("default_value", lambda: inspect(SMALL.with_columns(pl.col("defaulted") + 1))),
        ("weight_column", lambda: inspect(SMALL, weight_column="kind")),
        ("name", lambda: inspect(SMALL).column("nothing")),
        ("name", lambda: inspect(SMALL).column(0)),
    ],
)
def test_a_mistake_names_its_argument(field, call):
    with pytest.raises(InputError) as raised:
        call()
    assert raised.value.field == field
