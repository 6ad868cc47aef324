"""Words keep their natural order, and a modeller's groups are kept, in every kind of model."""

import numpy as np
import polars as pl
import pytest
from pydantic import ValidationError

from creditgate_models import FeatureOptions, Scorer, TrainingSettings, train
from tests.support.data import book_of, public_file
from tests.support.fits import fitted

ORDERING = [{}, {"kind": "logistic"}, {"kind": "isotonic"}, {"preset": "detailed", "natural_order": True}]
EVERY_FIT = [{}, {"kind": "logistic"}, {"kind": "isotonic"}, {"preset": "detailed"}]
YEARS = ["< 1 year", "1 year", *(f"{years} years" for years in range(2, 10)), "10+ years"]


def in_bin_order(model, name="x"):
    return [category for group in model.feature(name).groups for category in group]


@pytest.mark.parametrize("settings", ORDERING)
@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("words", [list("ABCDEFG"), YEARS], ids=["grades", "years"])
def test_only_neighbours_merge_and_risk_follows_the_order(words, seed, settings):
    rng = np.random.default_rng(seed)
    sizes = np.geomspace(900, 12, len(words)).astype(int)  # The last few rates are mostly noise.
    defaults = rng.binomial(sizes, np.linspace(0.05, 0.4, len(words)))
    book = book_of(*zip(words, sizes - defaults, defaults, strict=True))
    model = fitted(book, **settings).model
    assert in_bin_order(model) == words
    assert (np.diff(Scorer(model).predict({"x": words})) >= 0).all()


@pytest.mark.parametrize("settings", ORDERING)
def test_a_word_outside_the_order_keeps_a_bin_of_its_own(settings):
    book = book_of(("< 100 DM", 600, 400), ("100 - 500 DM", 800, 200), ("> 500 DM", 950, 50), ("unknown", 600, 400))
    model = fitted(book, **settings).model
    assert model.feature("x").labels == ["< 100 DM", "100 - 500 DM", "> 500 DM", "unknown"]
    assert (model.feature("x").shape, model.feature("x").ordered_groups) == ("falling", 3)
    assert Scorer(model).predict({"x": ["unknown", "> 500 DM"]}) == pytest.approx([0.4, 0.05], abs=0.02)


@pytest.mark.parametrize("settings", ORDERING)
def test_letters_whose_rates_plainly_zigzag_are_only_codes(settings):
    model = fitted(book_of(("A", 950, 50), ("B", 600, 400), ("C", 950, 50), ("D", 600, 400)), **settings).model
    assert Scorer(model).predict({"x": list("ABCD")}) == pytest.approx([0.05, 0.4, 0.05, 0.4], abs=0.02)


def test_the_natural_order_can_be_switched_off():
    book = book_of(("1 year", 950, 50), ("2 years", 600, 400), ("3 years", 950, 50))
    assert fitted(book).model.feature("x").shape == "peak"
    assert fitted(book, natural_order=False).model.feature("x").labels == ["1 year | 3 years", "2 years"]


@pytest.mark.parametrize("settings", EVERY_FIT)
def test_a_fixed_group_is_exactly_one_bin(settings):
    book = book_of(("own", 950, 50), ("rent", 700, 300), ("free", 825, 175), ("boat", 825, 175), ("van", 500, 500))
    model = fitted(book, features={"x": {"groups": [["Own", "rent", "castle"], ["tent"]]}}, **settings).model
    assert set(map(frozenset, model.feature("x").groups)) >= {frozenset({"Own", "rent", "castle"}), frozenset({"van"})}
    assert Scorer(model).predict({"x": ["own", "rent", "castle"]}) == pytest.approx([0.175] * 3, abs=0.01)
    assert Scorer(model).score({"x": "tent"}).unseen  # No loan says anything of its risk.


@pytest.mark.parametrize("settings", ORDERING)
@pytest.mark.parametrize("declared", [{}, {"order": list("ABCDE")}], ids=["natural", "declared"])
def test_a_fixed_group_of_neighbours_keeps_its_place_in_the_order(declared, settings):
    book = book_of(
        *((grade, 1000 - defaults, defaults) for grade, defaults in zip("ABCDE", range(50, 550, 100), strict=True))
    )
    model = fitted(book, features={"x": {"groups": [["C", "D"]], **declared}}, **settings).model
    assert model.feature("x").labels == ["A", "B", "C | D", "E"]
    assert model.feature("x").shape == "rising"


def test_groups_of_numbers_make_them_categories():
    book = book_of((1, 950, 50), (2, 600, 400), (3, 950, 50))
    assert fitted(book, features={"x": {"groups": [[1, 3]]}}).model.feature("x").labels == ["2", "1 | 3"]


@pytest.mark.parametrize(
    "settings",
    [
        {"groups": [["a"], ["A"]]},
        {"groups": [["a", ""]]},
        {"groups": [["a"]], "edges": [1]},
        {"groups": [["a", "c"]], "order": ["a", "b", "c"]},
    ],
)
def test_groups_that_cannot_be_kept_are_refused(settings):
    with pytest.raises(ValidationError, match="groups"):
        FeatureOptions(**settings)


@pytest.mark.parametrize("kind", ["scorecard", "logistic"])
def test_lending_club_keeps_its_grades_and_years_in_order(kind):
    book = pl.read_csv(public_file("lending_club_sample.csv")).filter(pl.col("issue_d").str.slice(-4) <= "2014")
    settings = {"target": "loan_status", "default_value": "Charged Off", "validation": {"folds": 2}, "kind": kind}
    model = train(book, TrainingSettings(include=["grade", "emp_length", "term", "dti"], **settings)).model
    assert in_bin_order(model, "grade") == list("ABCDEFG")
    assert model.feature("grade").shape == "rising"
    if "emp_length" in Scorer(model).names:
        assert in_bin_order(model, "emp_length") == YEARS


def test_words_outside_the_order_that_score_alike_share_a_bin_of_a_compact_scorecard():
    cells = [("< 1 year", 600, 400), ("1 year", 800, 200), ("2 years", 950, 50), (None, 500, 500)]
    book = book_of(*cells, ("other", 700, 300), ("unknown", 700, 300))
    model = fitted(book).model
    assert model.feature("x").groups == (("< 1 year",), ("1 year",), ("2 years",), ("other", "unknown"))
    pds = Scorer(model).predict({"x": ["1 year", "other", "unknown", None]})
    assert pds == pytest.approx([0.2, 0.3, 0.3, 0.5], abs=0.02)


def test_many_words_outside_the_order_leave_most_bins_of_a_compact_scorecard_to_the_order():
    outside = {"?": 50, "none": 600, "not given": 60, "not stated": 300, "other": 610, "unknown": 310, "unrated": 70}
    defaults = dict(zip(YEARS, range(600, 50, -50), strict=True)) | outside
    feature = fitted(book_of(*((word, 1000 - bads, bads) for word, bads in defaults.items()))).model.feature("x")
    assert feature.ordered_groups == 5
    assert feature.groups[5:] == (("?", "not given", "unrated"), ("none", "other"), ("not stated", "unknown"))


@pytest.mark.parametrize("settings", ORDERING)
def test_a_fixed_group_does_not_give_hundreds_of_ordered_words_a_bin_each(settings):
    book = book_of(*((f"{months} months", 20, 1 + months // 20) for months in range(2, 302)))
    groups = fitted(book, features={"x": {"groups": [["2 months", "3 months"]]}}, **settings).model.feature("x").groups
    assert ("2 months", "3 months") in groups
    assert len(groups) <= 101


def test_rare_words_outside_the_order_are_fitted_together():
    book = book_of(("< 1 year", 700, 300), ("1 year", 900, 100), ("other", 8, 7), ("unknown", 8, 7))
    rare, worst = Scorer(fitted(book).model).predict({"x": ["other", "< 1 year"]})
    assert rare > worst


def test_a_misspelt_category_in_a_group_is_warned_of():
    book = book_of(("own", 950, 50), ("rent", 700, 300), ("free", 825, 175))
    settings = TrainingSettings(target="defaulted", features={"x": {"groups": [["Own", "fre"]]}})
    (warning,) = (notice for notice in train(book, settings).report.warnings if notice.code == "unknown_category")
    assert "No loan has 'fre' for 'x'" in warning.message
