from functools import partial

import numpy as np
import polars as pl
import pytest
from scipy import linalg, special, stats

from creditgate_models import ScorecardClassifier, Scorer
from creditgate_models.fitting import surfaces
from tests.support import fits
from tests.support.data import low_default_book, random_book

fitted = partial(fits.fitted, preset="detailed")


def pairs_of(model):
    return [table for table in model.tables if len(table.features) == 2]


def broken_shapes(model, tolerance=0):
    """The features whose stated shape fails for some combination of all bins, unseen values included."""
    grid = np.meshgrid(*(np.arange(feature.size + 1) for feature in model.features), indexing="ij")
    pds = Scorer(model).pds([bins.ravel() for bins in grid], grid[0].size).reshape(grid[0].shape)
    broken = []
    for axis, feature in enumerate(model.features):
        ordered = feature.intervals if feature.type == "numeric" else len(feature.groups)
        steps = np.diff(np.moveaxis(pds, axis, -1)[..., :ordered])
        rises, falls = steps > tolerance, steps < -tolerance
        wrong = {
            "rising": falls,
            "falling": rises,
            "valley": np.maximum.accumulate(rises, axis=-1) & falls,
            "peak": np.maximum.accumulate(falls, axis=-1) & rises,
        }
        broken += [feature.name] if np.any(wrong.get(feature.shape, False)) else []
    return broken


def crossing_book(seed, rows=8000):
    """Risk rises with x on average, but falls with it in segment c, where y is missing, and where z is low."""
    rng = np.random.default_rng(seed)
    x, y, z = rng.normal(size=(3, rows))
    segment, gap = rng.integers(0, 3, rows), rng.random(rows) < 0.25
    log_odds = -2 + x * (1.6 - 2 * (segment == 2) - 1.8 * gap + 0.6 * z) + 0.5 * y * ~gap + 0.6 * z + 0.4 * segment
    columns = {"x": x, "y": np.where(gap, np.nan, y), "z": z, "segment": np.array(["a", "b", "c"])[segment]}
    return pl.DataFrame(columns).with_columns(defaulted=(rng.random(rows) < special.expit(log_odds)).astype(int))


@pytest.mark.parametrize(("seed", "interaction"), [(0, 2.5), (1, -2.5), (2, 3.0)])
def test_declared_shapes_hold_for_every_applicant(seed, interaction):
    shapes = {"up": "rising", "down": "falling", "bowl": "valley", "noise": "rising"}
    features = {name: {"shape": shape} for name, shape in shapes.items()}
    model = fitted(random_book(seed, 12_000, interaction), features=features).model
    assert pairs_of(model)
    assert all(feature.shape == shapes[feature.name] for feature in model.features if feature.name in shapes)
    assert broken_shapes(model) == []


@pytest.mark.parametrize(
    "options",
    [
        {"shape": "monotone"},
        {"shape": "unimodal"},
        {"features": {"x": {"shape": "rising"}, "segment": {"order": ["a", "b", "c"]}}},
        {"features": {"x": {"shape": "peak", "edges": [-9, -1, 0, 0.5, 1, 9]}}},
    ],
)
def test_declared_shapes_hold_against_the_data_and_across_several_tables(options):
    model = fitted(crossing_book(0), **options).model
    assert sum("x" in table.features for table in pairs_of(model)) > 1
    assert model.feature("x").shape != "free"
    assert broken_shapes(model) == []


def test_an_automatic_shape_gives_way_to_a_clear_reversal_and_says_so():
    result = fitted(crossing_book(1))
    assert {table.name for table in pairs_of(result.model)} >= {"x × y", "x × z", "x × segment"}
    assert result.model.feature("x").shape == "free"
    assert [(warning.code, "'x'" in warning.message) for warning in result.warnings] == [("no_simple_shape", True)]
    assert broken_shapes(result.model) == []
    low, high = Scorer(result.model).predict({"x": [-1, 1], "y": [None] * 2, "z": [0, 0], "segment": ["c"] * 2})
    assert low > high


def test_tables_come_only_with_an_interaction_and_stay_few_and_small():
    book = crossing_book(2, 4000)
    assert [len(pairs_of(fitted(book, max_pairs=most).model)) for most in (0, 2)] == [0, 2]
    for table in pairs_of(fitted(book).model):
        assert all(len(set(levels)) <= surfaces.MAX_LEVELS + 1 for levels in table.levels)
    assert pairs_of(fitted(random_book(6).drop("up", "down")).model) == []
    assert pairs_of(fitted(low_default_book(0)).model) == []


def test_one_applicant_scores_as_in_a_batch_with_unseen_values_in_a_pair():
    book = crossing_book(3, 4000)
    scorer = Scorer(fitted(book).model)
    odd = book.head(6).with_columns(segment=pl.Series(["a", "new"] * 3), x=pl.Series([None, None, 1.0] * 2))
    located = scorer.locate(odd)
    for applicant, pd, impacts in zip(odd.to_dicts(), scorer.pds(*located), scorer.impacts(*located), strict=True):
        assert scorer.score(applicant).pd == pytest.approx(pd, rel=1e-12)
        assert scorer.score(applicant).impacts == impacts.tolist()


def test_the_evidence_is_a_ratio_of_normal_densities(monkeypatch):
    """Each cell's slope over its curvature is a normal observation, and the single tables have a wide prior."""
    monkeypatch.setattr(surfaces, "_DECAYS", (1.0,))
    rng = np.random.default_rng(0)
    first, second = (surfaces.Axis(rng.normal(size=(n, 2)), np.array([0.7, 0.3]), np.ones(n) / n, n) for n in (4, 5))
    curvatures, observed = rng.uniform(5, 30, (4, 5)), rng.normal(0, 0.5, (4, 5))
    rows, columns = np.kron(np.eye(4), np.ones((5, 5))), np.kron(np.ones((4, 4)), np.eye(5))
    without = np.diag(1 / curvatures.ravel()) + 10 * (rows + columns)
    pattern = np.kron(*(axis.waves @ linalg.block_diag(*axis.variances) @ axis.waves.T for axis in (first, second)))
    densities = [
        stats.multivariate_normal.pdf(observed.ravel(), cov=without + v * pattern) for v in (0, *surfaces._VARIANCES)
    ]
    evidence = surfaces.estimate_surface(first, second, observed * curvatures, curvatures).evidence
    assert evidence == pytest.approx(np.log(np.mean(densities[1:]) / densities[0]), abs=1e-5)


def test_copies_of_one_borrower_are_no_evidence_for_a_pair():
    book = random_book(5, 1000)
    borrowers = np.repeat(np.arange(1000.0), 8)
    repeated = book[borrowers.astype(int)]
    assert pairs_of(fitted(book).model) == pairs_of(fitted(repeated, groups=borrowers).model) == []
    assert pairs_of(fitted(repeated).model)


def test_a_real_pair_is_found_in_large_groups_that_differ_in_risk():
    book, rng = random_book(0, 6000, 2.5), np.random.default_rng(0)
    branches = rng.integers(0, 15, len(book)) + 15.0 * (
        rng.random(len(book)) < 0.2 + 0.6 * book["defaulted"].to_numpy()
    )
    assert pairs_of(fitted(book, groups=branches).model)[0].features == pairs_of(fitted(book).model)[0].features


def test_a_pair_table_counts_the_loans_in_each_cell():
    book = crossing_book(0, 4000).select("x", "segment", "defaulted")
    (pair,) = ScorecardClassifier(preset="detailed", shape="free").fit(book.drop("defaulted"), book["defaulted"]).pairs_
    edges = [float(label.removeprefix(">= ").removeprefix("[").split(",")[0]) for label in pair.rows[1:]]
    rows = np.searchsorted(edges, book["x"], side="right")
    expected = [
        [((rows == row) & book["segment"].is_in(label.split(" | ")).to_numpy()).sum() for label in pair.columns]
        for row in range(len(pair.rows))
    ]
    assert np.array_equal(pair.counts, expected)
