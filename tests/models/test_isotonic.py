import itertools

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.isotonic import IsotonicRegression

from creditgate_models import InputError, IsotonicClassifier, Model, Scorer, fit_lattice
from tests.support.data import book_of, random_book, three_groups
from tests.support.oracles import dense_lattice_fit


@st.composite
def lattices(draw, most_axes=4):
    """Noisy rates, and weights that span orders of magnitude, with up to four cells in five empty."""
    rng = np.random.default_rng(draw(st.integers(0, 10**6)))
    shape = tuple(draw(st.lists(st.integers(1, 5), min_size=1, max_size=most_axes)))
    weights = np.exp(rng.normal(0, 2, shape)) * (rng.random(shape) < draw(st.sampled_from([0.2, 0.7, 1])))
    weights.flat[rng.integers(weights.size)] = 1
    return rng.random(shape) + np.indices(shape).sum(axis=0) ** 2 * rng.random() / 20, weights


@settings(max_examples=200)
@given(lattices())
def test_fitted_values_equal_dense_nnls(lattice):
    means, weights = lattice
    found = fit_lattice(means, weights)
    assert found.converged
    assert found.fitted[weights > 0] == pytest.approx(dense_lattice_fit(means, weights)[weights > 0], abs=1e-8, rel=0)


@given(lattices())
def test_no_quasi_volume_is_negative_and_the_mean_is_kept(lattice):
    means, weights = lattice
    fitted = fit_lattice(means, weights).fitted
    for count in range(1, fitted.ndim + 1):
        for axes in itertools.combinations(range(fitted.ndim), count):
            volumes = fitted  # Any box's quasi-volume is a sum of those of unit boxes.
            for axis in axes:
                volumes = np.diff(volumes, axis=axis)
            assert (volumes > -1e-10).all()
    assert np.average(fitted, weights=weights) == pytest.approx(np.average(means, weights=weights))


@given(lattices())
def test_empty_cells_do_not_depend_on_what_they_held(lattice):
    means, weights = lattice
    assert (
        fit_lattice(np.where(weights > 0, means, np.nan), weights).fitted == fit_lattice(means, weights).fitted
    ).all()


@given(st.integers(0, 10**6), st.integers(1, 40))
def test_one_dimension_is_pool_adjacent_violators(seed, length):
    means, weights = np.random.default_rng(seed).uniform(0.01, 1, (2, length))
    expected = IsotonicRegression().fit_transform(np.arange(length), means, sample_weight=weights)
    assert fit_lattice(means, weights).fitted == pytest.approx(expected, abs=1e-10)


def test_a_one_feature_model_pools_its_violators():
    book = book_of((1, 90, 10), (2, 285, 15), (3, 70, 30), (None, 40, 10))
    model = IsotonicClassifier(features={"x": {"edges": [2, 3], "shape": "rising"}}).fit(
        book.select("x"), book["defaulted"]
    )
    assert model.predict_pd(pl.DataFrame({"x": [1, 2, None, 3]})) == pytest.approx([25 / 400, 25 / 400, 0.2, 0.3])
    assert model.lattice_.levels == (("< 2", "[2, 3)", "missing", ">= 3"),)


@pytest.mark.parametrize("class_weight", [None, "balanced"])
@pytest.mark.parametrize("seed", range(4))
def test_no_worsening_of_one_feature_lowers_a_served_pd(seed, class_weight):
    book = random_book(seed, 1500, interaction=-2)
    features = {"up": {"shape": "rising"}, "down": {"shape": "falling"}}
    fitted = IsotonicClassifier(features=features, special_values=[-999], selection=None, class_weight=class_weight)
    scorer = Scorer(
        Model.model_validate_json(fitted.fit(book.drop("defaulted"), book["defaulted"]).model_.model_dump_json())
    )
    rng, applicants = np.random.default_rng(seed), book.head(300).to_dicts()
    assert [scorer.score(applicant).pd for applicant in applicants] == scorer.predict(book.head(300)).tolist()
    for applicant in applicants:
        applicant["kind"] = rng.choice([applicant["kind"], "unseen"]).item()
        for name, sign in (("up", 1), ("down", -1)):
            pds = [scorer.score(applicant | {name: sign * value}).pd for value in np.sort(rng.normal(size=4)).tolist()]
            assert all(0 < low <= high + 1e-15 < 1 for low, high in itertools.pairwise(pds))


def test_class_weights_leave_pds_as_probabilities():
    book = three_groups()
    for class_weight in (None, "balanced", 7):
        model = IsotonicClassifier(class_weight=class_weight).fit(book.select("x"), book["defaulted"])
        assert model.predict_pd(pl.DataFrame({"x": ["A", "B", "Z"]})) == pytest.approx([2 / 92, 8 / 88, 0.5])


def test_an_impact_is_the_gap_to_the_mean_over_the_training_population():
    book = random_book(0, 2000).drop("noise")
    model = IsotonicClassifier(selection=None).fit(book.drop("defaulted"), book["defaulted"]).model_
    unclipped = Scorer(model.model_copy(update={"pd_range": (-9, 9)}))
    redrawn = book[[0] * len(book)].with_columns(book["up"])
    expected = unclipped.predict(book[[0]])[0] - unclipped.predict(redrawn).mean()
    assert Scorer(model).score(book.row(0, named=True)).impacts[0] == pytest.approx(expected)


def test_a_lattice_past_the_limit_is_refused_with_advice():
    rng = np.random.default_rng(0)
    features = {f"x{at}": {"edges": np.linspace(-2, 2, 9).tolist()} for at in range(7)}
    with pytest.raises(InputError, match=r"10,000,000 cells.*fewer features"):
        IsotonicClassifier(features=features, selection=None).fit(rng.normal(size=(200, 7)), rng.integers(0, 2, 200))
