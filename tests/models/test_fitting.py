import itertools

import numpy as np
import polars as pl
import pytest
from scipy import optimize, special, stats
from sklearn.linear_model import LinearRegression, LogisticRegression

from creditgate_models import Scorer
from creditgate_models.data.loans import Loans
from creditgate_models.fitting.additive import AdditiveFit, Component, Term
from creditgate_models.numerics import quadratic
from creditgate_models.scoring.model import Scaling
from tests.support.data import book_of, random_book, three_groups
from tests.support.fits import fitted

PRESETS = ["compact", "detailed"]
KINDS = [("scorecard", "compact"), ("scorecard", "detailed"), ("logistic", None)]


def predictions(result, book):
    return Scorer(result.model).predict(book)


@pytest.mark.parametrize(("kind", "preset"), KINDS)
def test_a_weight_equals_repeated_rows(kind, preset):
    rows = three_groups()
    summed = rows.group_by("x", "defaulted", maintain_order=True).len()
    weighted = fitted(summed.drop("len"), summed["len"], kind=kind, preset=preset)
    assert len(summed) == 6
    assert weighted.model.features == fitted(rows, kind=kind, preset=preset).model.features
    assert predictions(weighted, rows) == pytest.approx(
        predictions(fitted(rows, kind=kind, preset=preset), rows), rel=1e-6
    )

    book, weights = random_book(2, 800), np.random.default_rng(0).integers(1, 4, 800)
    repeated = fitted(book[np.repeat(np.arange(800), weights)], kind=kind, preset=preset)
    assert predictions(fitted(book, weights, kind=kind, preset=preset), book) == pytest.approx(
        predictions(repeated, book), rel=1e-6
    )


@pytest.mark.parametrize(("kind", "preset"), KINDS)
def test_row_order_does_not_matter(kind, preset):
    book = random_book(3, interaction=2)
    shuffled = book.sample(fraction=1, shuffle=True, seed=1)
    assert predictions(fitted(shuffled, kind=kind, preset=preset), book) == pytest.approx(
        predictions(fitted(book, kind=kind, preset=preset), book), rel=1e-6
    )


@pytest.mark.parametrize(("kind", "preset"), KINDS)
def test_the_mean_pd_is_the_default_rate(kind, preset):
    book = random_book(4)
    result = fitted(book, kind=kind, preset=preset, whole_points=False)
    assert predictions(result, book).mean() == pytest.approx(book["defaulted"].mean(), rel=1e-6)


@pytest.mark.parametrize("preset", PRESETS)
def test_automatic_shapes_turn_only_where_the_data_ask_and_the_modeller_allows(preset):
    book = random_book(5, 8000)
    shapes = {feature.name: getattr(feature, "shape", None) for feature in fitted(book, preset=preset).model.features}
    assert (shapes["up"], shapes["down"], shapes["bowl"]) == ("rising", "falling", "valley")
    assert fitted(book, preset=preset, shape="monotone").model.feature("bowl").shape in ("rising", "falling")


@pytest.mark.parametrize("preset", PRESETS)
def test_an_automatic_shape_is_given_up_only_against_clear_evidence_and_says_so(preset):
    waves = book_of(*((x, 900, 300 if x % 4 < 2 else 60) for x in range(12)))
    result = fitted(waves, preset=preset, shape="auto")
    assert (result.model.feature("x").shape, [w.code for w in result.warnings]) == ("free", ["no_simple_shape"])
    assert predictions(result, {"x": [4, 6, 8]}) == pytest.approx([0.25, 0.0625, 0.25], abs=0.02)
    assert fitted(waves, preset=preset, shape="unimodal").model.feature("x").shape != "free"
    assert not fitted(waves, preset=preset, shape="free").warnings


def test_an_edge_is_placed_where_risk_jumps():
    book = book_of(*((x, 19, 1) if x < 517 else (x, 8, 12) for x in range(1000)))
    assert 517 in fitted(book, preset="detailed").model.feature("x").edges
    assert fitted(book, preset="detailed", max_bins=4).model.feature("x").intervals <= 4
    assert 520 in fitted(book).model.feature("x").edges  # A round number nearby.


@pytest.mark.parametrize("preset", PRESETS)
def test_a_scorecard_honours_the_least_bin_share_and_defaults(preset):
    book = random_book(8).with_columns(kind=pl.when(pl.col("up") > 2).then(pl.lit("rare")).otherwise("kind"))

    def least(**options):
        model = fitted(book, preset=preset, **options).model
        sums = []
        for feature, at in zip(model.features, Scorer(model).locate(book)[0], strict=True):
            ordinary = feature.intervals if feature.type == "numeric" else len(feature.groups)
            sums += [np.array([np.bincount(at, weights)[:ordinary] for weights in (None, book["defaulted"])])]
        return np.hstack(sums).min(axis=1)

    assert (least() < [300, 40]).all()
    assert least(min_bin_share=0.1)[0] >= 300
    assert least(min_bin_defaults=40)[1] >= 40


def test_the_histogram_fit_equals_a_general_solver_on_the_design_matrix():
    rng = np.random.default_rng(0)
    first, second = rng.integers(0, 5, (2, 600))
    y = (rng.random(600) < special.expit(-1 + 0.4 * np.sin(first) + 0.3 * second)).astype(float)
    weights, basis = rng.uniform(0.5, 2, 600), np.tri(5, 4, -1)
    terms = [
        Term(cells, basis, [Component("steps", np.eye(4), 0.5)], np.full(4, sign))
        for cells, sign in ((first, -1.0), (second, 1.0))
    ]
    ours = AdditiveFit(Loans({}, y, weights), terms)
    ours.solve()
    design = np.hstack([np.ones((600, 1)), basis[first], basis[second]])
    reference = optimize.minimize(
        lambda b: weights @ (np.logaddexp(0, design @ b) - y * (design @ b)) + b[1:] @ b[1:],
        np.zeros(9),
        bounds=[(None, None)] + [(None, 0)] * 4 + [(0, None)] * 4,
        tol=1e-14,
    )
    assert ours.converged
    assert ours.log_odds() == pytest.approx(design @ reference.x, abs=1e-4)


@pytest.mark.parametrize("rounds", [25, 0], ids=["pivoting", "fallback"])
def test_the_quadratic_solver_meets_the_optimality_conditions(monkeypatch, rounds):
    monkeypatch.setattr(quadratic, "_PIVOTING_ROUNDS", rounds)
    rng = np.random.default_rng(0)
    for _ in range(30):
        root, target, bounded = rng.normal(size=(14, 12)), rng.normal(size=12), rng.random(12) < 0.8
        x = quadratic.minimise(root.T @ root, target, bounded, np.zeros(12))
        slope = root.T @ root @ x - target
        assert (x[bounded] >= 0).all()
        assert (slope > -1e-8).all()
        assert np.abs(slope[~bounded | (x > 0)]).max() < 1e-8


def test_the_solver_for_general_limits_equals_a_general_optimiser():
    rng = np.random.default_rng(0)
    for _ in range(20):
        root, target, rows = rng.normal(size=(10, 6)), 5 * rng.normal(size=6), rng.normal(size=(15, 6))
        hessian, least = root.T @ root, -rng.random(15)
        reference = optimize.minimize(
            lambda x, hessian, target: x @ hessian @ x / 2 - target @ x,
            np.zeros(6),
            (hessian, target),
            constraints=optimize.LinearConstraint(rows, least),
            tol=1e-13,
        )
        assert quadratic.minimise_within(hessian, target, rows, least) == pytest.approx(reference.x, abs=1e-5)


def test_logistic_statistics_match_an_independent_regression():
    book = random_book(7).drop("noise")
    result, y = fitted(book, kind="logistic"), book["defaulted"].to_numpy()
    bins, _ = Scorer(result.model).locate(book)
    woe = np.column_stack(
        [np.log(np.bincount(at, 1 - y) / (1 - y).sum() / (np.bincount(at, y) / y.sum()))[at] for at in bins]
    )
    reference = LogisticRegression(C=1e12, tol=1e-12, solver="newton-cholesky").fit(woe, y)
    p, design = reference.predict_proba(woe)[:, 1], np.column_stack([np.ones(len(y)), woe])
    errors = np.sqrt(np.diag(np.linalg.inv(design.T @ (design * (p * (1 - p))[:, None]))))
    lines = result.coefficients
    assert [line.estimate for line in lines] == pytest.approx([*reference.intercept_, *reference.coef_[0]], rel=1e-6)
    assert [line.standard_error for line in lines] == pytest.approx(errors, rel=1e-5)
    assert lines[1].p_value == pytest.approx(stats.chi2.sf(lines[1].z ** 2, 1))
    assert lines[1].vif == pytest.approx(
        1 / (1 - LinearRegression().fit(woe[:, 1:], woe[:, 0]).score(woe[:, 1:], woe[:, 0]))
    )


def test_a_one_feature_logistic_model_gives_each_bin_its_own_rate():
    result = fitted(three_groups(), kind="logistic")
    assert predictions(result, {"x": ["A", "B", "Z"]}) == pytest.approx([2 / 92, 8 / 88, 0.5])


def test_logistic_bins_are_monotone_and_large_enough():
    book = random_book(8)
    result = fitted(book, kind="logistic", min_bin_share=0.1, min_bin_defaults=20)
    feature = result.model.feature("up")
    at = feature.locate(book["up"].to_numpy())
    counts, defaults = (np.bincount(at, weights)[: feature.intervals] for weights in (None, book["defaulted"]))
    assert counts.min() >= 300
    assert defaults.min() >= 20
    assert (np.diff(defaults / counts) > 0).all()


def test_separation_gives_a_finite_fit_and_a_warning():
    result = fitted(book_of((1, 50, 0), (2, 0, 50)), kind="logistic", features={"x": {"edges": [2]}})
    assert [warning.code for warning in result.warnings] == ["separation"]
    low, high = predictions(result, {"x": [1, 2]})
    assert 1e-6 < low < 0.05 < 0.95 < high < 1 - 1e-6


def test_a_repeated_feature_is_left_out_of_a_logistic_model():
    result = fitted(random_book(9).with_columns(again=pl.col("up")), kind="logistic")
    assert ("collinear", "again") in [(notice.code, notice.feature) for notice in result.left_out]


def test_a_reversed_sign_is_reported_and_never_breaks_a_declared_shape():
    cells = [(0, 0, 800, 40), (0, 1, 200, 2), (1, 0, 100, 100), (1, 1, 700, 300)]  # b is risky alone, safe given a.
    book = pl.concat(book_of((a, goods, bads)).with_columns(b=pl.lit(b)) for a, b, goods, bads in cells)
    assert [(w.code, w.feature) for w in fitted(book, kind="logistic").warnings] == [("wrong_sign", "b")]
    declared = fitted(book, kind="logistic", features={"b": {"shape": "rising"}})
    assert [(notice.code, notice.feature) for notice in declared.left_out] == [("against_shape", "b")]


def test_scaling_survives_saving():
    model = fitted(book_of(("A", 1000, 10), ("B", 50, 50)), kind="logistic").model
    reloaded = Scorer(type(model).model_validate_json(model.model_dump_json()))
    assert reloaded.score({"x": "A"})[:2] == pytest.approx((1 / 101, 620))
    other = Scorer(model.model_copy(update={"scaling": Scaling(points=500, odds=25, points_to_double=40)}))
    assert other.score({"x": "A"}).score == pytest.approx(580)


@pytest.mark.parametrize(("kind", "preset"), KINDS)
def test_an_impact_is_the_gap_to_the_mean_over_the_training_population(kind, preset):
    book = random_book(10, 6000, interaction=2.5).drop("noise")
    scorer = Scorer(fitted(book, kind=kind, preset=preset).model)
    together = scorer.impacts(*scorer.locate(book))
    for row, (at, name) in itertools.product(range(5), enumerate(scorer.names)):
        applicant = book.row(row, named=True)
        redrawn = book[[row] * len(book)].with_columns(book[name])
        scored = scorer.score(applicant)
        expected = special.logit(scored.pd) - special.logit(scorer.predict(redrawn)).mean()
        assert scored.impacts[at] == pytest.approx(expected, abs=1e-9)
        assert together[row, at] == scored.impacts[at]
