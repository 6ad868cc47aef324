"""The compact scorecard keeps each of its promises, on random books and on real ones."""

import pickle
from decimal import Decimal
from itertools import pairwise

import numpy as np
import polars as pl
import pytest
from scipy import optimize, special
from sklearn.metrics import roc_auc_score

from creditgate_models import Candidate, Decider, DecisionPolicy, Model, Scorer, StudySettings, TrainingSettings, train
from creditgate_models.fitting.coarse_binning import pool_intervals
from creditgate_models.fitting.round_edges import round_edges
from tests.models.test_pairs import broken_shapes, crossing_book, pairs_of
from tests.support.data import PUBLIC_BOOKS, book_of, low_default_book, public_file, random_book
from tests.support.fits import fitted

TABLE_FAULTS = {
    "missing_scores_best",
    "against_raw_rates",
    "points_without_loans",
    "equal_neighbours",
    "fractional_edge",
    "order_scrambled",
    "no_simple_shape",
}


def messy_book(seed):
    """25 overlapping amounts, counts and categories, with waves, and with blanks that are safe, risky or very few."""
    rng = np.random.default_rng(seed)
    rows = int(rng.choice([400, 3000, 12_000]))
    common = rng.normal(size=rows)
    log_odds = np.full(rows, rng.uniform(-3.5, -1))
    columns = {}
    for number in range(25):
        latent = rng.normal(size=rows) + rng.uniform(-1.5, 1.5) * common
        effect = [latent, np.abs(latent) - 1, np.sin(3 * latent)][rng.integers(3)]
        is_blank = rng.random(rows) < rng.choice([0, 0.001, 0.15])
        log_odds += np.where(is_blank, rng.normal(), rng.normal(0, 0.35) * effect)
        kinds = pl.Series([f"kind {code}" for code in rng.permutation(15)])
        forms = [
            pl.Series(np.exp(latent / 2) * 10.0 ** rng.integers(-3, 6)),
            pl.Series(np.floor(np.exp(latent / 1.5))),
            kinds.gather((2 * latent + 7).clip(0, 14).astype(int)),
        ]
        columns[f"x{number}"] = forms[number % 3].set(pl.Series(is_blank), None)
    return pl.DataFrame(columns).with_columns(defaulted=(rng.random(rows) < special.expit(log_odds)).astype(int))


def trained_on(book, target="defaulted", **settings):
    return train(book, TrainingSettings(target=target, validation={"folds": 2}, **settings))


def significant_digits(edge):
    return len(Decimal(repr(edge)).normalize().as_tuple().digits)


def check_promises(book, trained):
    report = trained.report
    assert 1 <= len(report.features) <= 15
    assert not report.pairs
    assert report.converged
    assert report.base_points == round(report.base_points)
    assert not TABLE_FAULTS & {warning.code for warning in report.warnings}

    printed_scores = np.full(len(book), report.base_points)
    bins, _ = Scorer(trained.model).locate(book)
    for table, feature, rows_bins in zip(report.features, trained.model.features, bins, strict=True):
        stated = [row for row in table.bins if row.kind in ("interval", "categories")]
        ordered = stated[: feature.ordered_groups] if feature.type == "categorical" else stated
        neighbours = ordered or stated
        assert len(stated) <= 8
        assert all(row.points == round(row.points) and row.count > 0 for row in table.bins)
        for left, right in pairwise(neighbours):  # Points differ, and the bin that defaults more has fewer.
            assert (right.points - left.points) * (right.default_rate - left.default_rate) < 0
        directions = np.sign(np.diff([row.points for row in ordered]))
        assert np.count_nonzero(np.diff(directions)) == (table.shape in ("peak", "valley"))
        if feature.has_missing:
            assert table.bins[-1].points <= max(row.points for row in stated)
        if feature.type == "numeric":
            values = book[feature.name].drop_nulls()
            assert all(significant_digits(edge) <= 4 for edge in feature.edges)
            if (values == values.floor()).all():
                assert all(edge.is_integer() for edge in feature.edges)
        printed_scores += np.array([*(row.points for row in table.bins), table.unseen_points])[rows_bins]

    scorer = Scorer(Model.model_validate_json(trained.model.model_dump_json()))
    pds = scorer.predict(book)
    is_whole = printed_scores % 1 == 0  # An unseen value gets the exact average.
    assert is_whole.mean() > 0.9
    assert (scorer.scores(pds) == printed_scores)[is_whole].all()
    assert pds == pytest.approx(1 / (1 + 50 * 2 ** ((printed_scores - 600) / 20)), rel=1e-12)
    assert len(set(pds[is_whole])) == len(set(printed_scores[is_whole]))  # Equal scores, equal PDs.
    assert [scorer.score(row).pd for row in book.head(200).iter_rows(named=True)] == pds[:200].tolist()


@pytest.mark.parametrize("seed", range(12))
def test_every_promise_holds_on_a_random_book(seed):
    book = messy_book(seed)
    trained = trained_on(book)
    check_promises(book, trained)
    explained = [notice.feature for notice in trained.report.left_out]
    assert sorted([*explained, *Scorer(trained.model).names, "defaulted"]) == sorted(book.columns)


@pytest.mark.parametrize("name", PUBLIC_BOOKS)
def test_every_promise_holds_on_a_public_book(name):
    target, default_value, unused = PUBLIC_BOOKS[name]
    book = pl.read_csv(public_file(f"{name}.csv"), infer_schema_length=None)
    check_promises(book, trained_on(book, target, default_value=default_value, exclude=unused))


def test_it_ranks_new_loans_nearly_as_well_as_the_true_risk():
    new = random_book(1, 20_000).filter(pl.col("up").is_not_null() & (pl.col("down") != -999))
    kind = new["kind"].replace_strict({"low": 0, "mid": 1, "O'Neil": 2})
    truth = 0.8 * new["up"] - 0.6 * new["down"] + 0.5 * new["bowl"] ** 2 + 0.5 * kind
    pds = Scorer(fitted(random_book(0, 10_000)).model).predict(new)
    assert roc_auc_score(new["defaulted"], pds) > roc_auc_score(new["defaulted"], truth) - 0.015


def test_a_low_default_book_keeps_its_real_features_and_little_noise():
    names = set(Scorer(fitted(low_default_book(0)).model).names)
    assert {"x0", "x1", "x2"} <= names
    assert len(names - {"x0", "x1", "x2", "x5", "x20"}) <= 3


def test_the_base_points_set_the_mean_pd_within_half_a_point():
    book = random_book(4)
    mean_pd = Scorer(fitted(book).model).predict(book).mean()
    assert abs(special.logit(mean_pd) - special.logit(book["defaulted"].mean())) <= 0.5 * np.log(2) / 20


def test_a_decision_adds_up_whole_points():
    book = random_book(2)
    decider = Decider(fitted(book).model, DecisionPolicy(review_pd=0.1))
    for application in book.head(100).iter_rows(named=True):
        result = decider.decide(application)
        assert all(points.is_integer() for points in result.points.values())
        assert result.score == result.base_points + sum(result.points.values())


SAFE_BLANKS = book_of((0, 900, 100), (1, 700, 300), (None, 990, 10))


def test_a_safe_blank_is_held_to_the_best_value_and_says_so():
    result = fitted(SAFE_BLANKS)
    best, _, blank = Scorer(result.model).predict({"x": [0, 1, None]})
    assert best == blank == pytest.approx(110 / 2000, rel=0.1)
    assert [warning.code for warning in result.warnings] == ["missing_held"]


@pytest.mark.parametrize(
    "settings", [{"missing_may_score_best": True}, {"features": {"x": {"missing_may_score_best": True}}}]
)
def test_a_modeller_can_let_a_blank_score_best(settings):
    result = fitted(SAFE_BLANKS, **settings)
    assert Scorer(result.model).predict({"x": [0, 1, None]}) == pytest.approx([0.1, 0.3, 0.01], abs=0.008)
    assert not result.warnings


@pytest.mark.parametrize(("defaults", "has_bin"), [(1, False), (8, True)])
def test_fifteen_blanks_get_points_of_their_own_only_if_they_clearly_differ(defaults, has_bin):
    book = book_of((0, 9900, 100), (1, 9600, 400), (None, 15 - defaults, defaults))
    assert trained_on(book).model.features[0].has_missing == has_bin


FALLING = book_of((0, 700, 300), (1, 900, 100))
FALLING_WITH_BLANKS = pl.concat([FALLING, book_of((None, 80, 20)).cast(FALLING.schema)])
RARE_FLAG = book_of((0, 900, 100), (1, 20, 30))


def faint_signal_among_noise():
    """x has a p-value of about 0.005, which one of 60 useless features could well have."""
    book = book_of((0, 900, 100), (1, 856, 144))
    return book.with_columns(pl.lit(1).alias(f"constant {number}") for number in range(60))


def overlapping_book():
    """b is risky on its own, and safe among loans with the same a."""
    cells = [(0, 0, 800, 40), (0, 1, 200, 2), (1, 0, 100, 100), (1, 1, 700, 300)]
    return pl.concat(book_of((a, goods, bads), name="a").with_columns(b=pl.lit(b)) for a, b, goods, bads in cells)


@pytest.mark.parametrize(
    ("book", "settings", "name", "code", "words"),
    [
        (overlapping_book(), {}, "b", "against_own_rates", "Beside 'a'"),
        (random_book(1), {}, "noise", "no_signal", "differ too little"),
        (random_book(0).with_columns(again=pl.col("up") * 2), {}, "again", "redundant", "Beside 'up'"),
        (random_book(0), {"max_features": 3}, "kind", "feature_limit", "Raise max_features"),
        (random_book(0), {"features": {"bowl": {"edges": [0]}}}, "bowl", "no_signal", "differ too little"),
        (book_of((0, 70, 30), (1, 90, 10)), {"features": {"x": {"shape": "rising"}}}, "x", "against_shape", "declared"),
        (book_of((0, 800, 200), (1, 800, 200), (None, 990, 10)), {}, "x", "blank_only", "missing_may_score_best"),
        (FALLING_WITH_BLANKS, {"features": {"x": {"shape": "rising"}}}, "x", "against_shape", "declared"),
        (FALLING, {"features": {"x": {"shape": "rising", "edges": [1]}}}, "x", "against_shape", "declared"),
        (FALLING, {"scaling": {"points_to_double": 0.1}}, "x", "no_signal", "Raise points_to_double"),
        (RARE_FLAG, {"min_bin_share": 0.1}, "x", "no_signal", "min_bin_share"),
        (RARE_FLAG, {"min_bin_share": 0.1, "features": {"x": {"shape": "rising"}}}, "x", "no_signal", "min_bin_share"),
        (faint_signal_among_noise(), {}, "x", "no_signal", "differ too little"),
    ],
)
def test_a_feature_that_is_left_out_says_why(book, settings, name, code, words):
    notice = next(notice for notice in fitted(book, **settings).left_out if notice.feature == name)
    assert notice.code == code
    assert words in notice.message


def test_categories_never_score_against_their_own_rates():
    book = overlapping_book().with_columns(pl.col("b").replace_strict({0: "p", 1: "q"}))
    assert Scorer(fitted(book).model).names == ["a"]


def test_a_blank_that_defaults_less_never_gets_fewer_points_than_the_only_stated_bin():
    book = overlapping_book().with_columns(pl.col("b").replace_strict({0: None, 1: 1}))
    assert Scorer(fitted(book).model).names == ["a"]


def strong_book(features, rows=20_000):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(rows, features))
    defaulted = rng.random(rows) < special.expit(-1 + 0.4 * X.sum(axis=1))
    return pl.DataFrame(X, schema=[f"x{number}" for number in range(features)]).with_columns(defaulted=defaulted)


@pytest.mark.parametrize(
    ("settings", "count"),
    [({}, 15), ({"max_features": 36}, 36), ({"max_features": 3}, 3), ({"selection": {"count": 18}}, 18)],
)
def test_a_given_number_of_features_overrules_the_preset(settings, count):
    assert len(fitted(strong_book(40, 8000), **settings).model.features) == count


def test_given_bins_overrule_the_preset():
    book = strong_book(1, 100_000)
    edges = tuple(np.linspace(-2.345, 2.345, 12).tolist())
    assert fitted(book).model.feature("x0").intervals == 8
    assert 8 < fitted(book, max_bins=14).model.feature("x0").intervals <= 14
    assert fitted(book, features={"x0": {"edges": edges}}).model.feature("x0").edges == edges


def test_fixed_edges_may_leave_a_bin_empty_and_keep_the_shape():
    book = book_of((1, 90, 10), (2, 95, 5), (9, 60, 40))
    model = fitted(book, features={"x": {"edges": [0, 2, 4, 6, 20], "shape": "rising"}}).model
    assert (np.diff(Scorer(model).predict({"x": [-1, 1, 2, 5, 9, 30]})) >= 0).all()


@pytest.mark.parametrize("shape", ["rising", "unimodal", "free"])
def test_an_empty_bin_between_fixed_edges_gets_the_lower_points_of_its_neighbours(shape):
    book = book_of((1, 950, 50), (2, 800, 200), (9, 600, 400), (None, 995, 5))
    report = trained_on(book, features={"x": {"edges": [0, 2, 4, 6, 20], "shape": shape}}).report
    below, one, two, between, nine, above, blank = (row.points for row in report.features[0].bins)
    assert blank == below == one > two > between == nine == above
    assert not TABLE_FAULTS & {warning.code for warning in report.warnings}


def test_points_may_be_fractions_and_a_coarse_scale_is_warned_of():
    book = random_book(0)
    coarse = {"scaling": {"points_to_double": 1}}
    assert "coarse_points" in [warning.code for warning in fitted(book, **coarse).warnings]
    fractional = fitted(book, whole_points=False, **coarse)
    assert not fractional.model.whole_points
    assert not fractional.warnings
    assert Scorer(fractional.model).predict(book) == pytest.approx(Scorer(fitted(book).model).predict(book), rel=0.1)


@pytest.mark.parametrize("seed", range(4))
def test_pair_tables_come_when_asked_for_with_whole_points_and_unbroken_shapes(seed):
    book = crossing_book(seed, 15_000)
    assert not pairs_of(fitted(book).model)
    trained = trained_on(book, max_pairs=3)
    assert trained.report.pairs
    assert not broken_shapes(trained.model, tolerance=1e-14)  # Beside an unseen value, a tie is not exact.
    assert not TABLE_FAULTS & {warning.code for warning in trained.report.warnings}
    assert trained.report.metrics.train.log_loss < trained_on(book).report.metrics.train.log_loss
    scorer = Scorer(trained.model)
    assert all(score.is_integer() for score in scorer.scores(scorer.predict(book)))


@pytest.mark.parametrize("scale", [1e-300, 1e-7, 1, 1e9, 1e300])
def test_edges_are_round_at_any_scale_and_leave_no_interval_empty(scale):
    rng = np.random.default_rng(0)
    values = rng.lognormal(size=5000) * rng.choice([-1, 1], 5000) * scale
    edges = round_edges(values, np.ones(5000), 1.0 * (rng.random(5000) < 0.1), 32)
    assert len(edges) > 20
    assert max(significant_digits(edge) for edge in edges) <= 3
    assert np.bincount(np.searchsorted(edges, values, side="right"), minlength=len(edges) + 1).min() > 0


def test_a_count_with_imputed_values_is_cut_at_whole_numbers():
    book = book_of((0, 900, 50), (0.43, 100, 90), (1, 300, 300), (2, 100, 200), (3, 20, 100))
    assert fitted(book).model.feature("x").edges == (1, 2, 3)


def test_numbers_that_no_loan_has_get_the_average_points():
    book = book_of((-999, 950, 50), (-998, 100, 100))
    report = trained_on(book, special_values=[-999, -998]).report
    assert (report.features[0].bins[0].count, report.features[0].bins[0].points) == (0, 0)
    assert not TABLE_FAULTS & {warning.code for warning in report.warnings}


def test_the_checks_weigh_the_rows_as_the_fit_does_to_tell_a_count():
    cells = [(0, 300, 10), (1, 300, 150), (2, 300, 300), (0.25, 5, 1), (0.5, 5, 2), (1.5, 4, 3)]
    book = book_of(*((float(value), goods, bads) for value, goods, bads in cells))
    book = book.with_columns(loans=pl.when(pl.col("x") % 1 > 0).then(200).otherwise(1))
    trained = trained_on(book, weight_column="loans", weights_are_counts=True)
    assert not all(edge.is_integer() for edge in trained.model.feature("x").edges)
    assert "fractional_edge" not in {warning.code for warning in trained.report.warnings}


@pytest.mark.parametrize("first", [{}, {"preset": "detailed"}, {"kind": "logistic"}, {"max_pairs": 2, "shape": "free"}])
@pytest.mark.parametrize("update", [{"kind": "scorecard"}, {"kind": "isotonic"}, {"preset": "detailed"}, {"seed": 1}])
def test_a_changed_copy_of_settings_equals_those_that_were_given_so(first, update):
    copy = TrainingSettings(target="defaulted", **first).model_copy(update=update)
    assert copy == TrainingSettings(target="defaulted", **(first | update))
    assert TrainingSettings.model_validate_json(copy.model_dump_json()).model_dump() == copy.model_dump()


def pickled_before_presets(settings):
    del vars(settings)["preset"], vars(settings)["natural_order"]
    vars(settings).update(shape="auto", max_pairs=10)
    return pickle.loads(pickle.dumps(settings))


def test_settings_that_were_pickled_before_presets_keep_their_fit_in_a_copy_and_in_a_study():
    logistic = pickled_before_presets(TrainingSettings(target="defaulted", kind="logistic"))
    assert not logistic.model_copy(update={"seed": 1}).natural_order
    study = pickled_before_presets(StudySettings(target="defaulted"))
    settings = study.training_settings(Candidate())
    assert (settings.preset, settings.shape, settings.max_pairs) == ("detailed", "auto", 10)
    assert not study.training_settings(Candidate(kind="logistic")).natural_order


@pytest.mark.parametrize("shape", ["peak", "valley"])
@pytest.mark.parametrize("seed", range(20))
def test_pooling_finds_the_most_likely_turn(seed, shape):
    rng = np.random.default_rng(seed)
    counts = rng.choice([0.0, 3.0, 40.0, 500.0], rng.integers(2, 20))
    defaults = rng.binomial(counts.astype(int), rng.random(len(counts))).astype(float)
    has_loans = counts > 0
    loans = counts[has_loans]
    rates = defaults[has_loans] / loans

    def log_likelihood(pds):
        return loans @ (special.xlogy(rates, pds) + special.xlogy(1 - rates, 1 - pds))

    def turning_at(turn):
        sides = [(slice(turn), shape == "peak"), (slice(turn, None), shape == "valley")]
        fits = [optimize.isotonic_regression(rates[side], weights=loans[side], increasing=up).x for side, up in sides]
        return np.concatenate(fits).clip(0, 1)

    _, groups = pool_intervals(shape, counts, defaults)
    pooled = np.bincount(groups, defaults)[groups][has_loans] / np.bincount(groups, counts)[groups][has_loans]
    best = max(log_likelihood(turning_at(turn)) for turn in range(len(loans) + 1))
    assert log_likelihood(pooled) == pytest.approx(best, abs=1e-6)


@pytest.mark.parametrize("max_pairs", [1, 10])
def test_pair_tables_only_improve_the_fit_of_a_real_book_with_safe_blanks(max_pairs):
    book = pl.read_csv(public_file("hmeq.csv"), infer_schema_length=None)
    without, with_pairs = (trained_on(book, "BAD", max_pairs=count).report for count in (0, max_pairs))
    assert with_pairs.metrics.train.log_loss < without.metrics.train.log_loss
    assert not TABLE_FAULTS & {warning.code for warning in with_pairs.warnings}
    for pair in with_pairs.pairs:
        assert not np.array(pair.points)[np.array(pair.counts) < 20].any()


def test_an_applicant_who_is_worst_in_everything_gets_the_printed_score_and_reasons():
    book = strong_book(8, 20_000)
    log_odds = 1.2 * book.drop("defaulted").sum_horizontal().to_numpy()
    book = book.with_columns(defaulted=np.random.default_rng(1).random(len(book)) < special.expit(log_odds))
    trained = trained_on(book)
    printed = trained.report.base_points + sum(table.bins[-1].points for table in trained.report.features)
    result = Decider(trained.model, DecisionPolicy(review_pd=0.1)).decide({f"x{number}": 9 for number in range(8)})
    assert result.pd > 1 - 1e-7
    assert result.score == printed == Scorer(trained.model).scores([result.pd])[0]
    assert len(result.reasons) == 4


def test_a_blank_never_outscores_a_value_that_defaults_less():
    """Among loans with the same a, a blank is safer than x of 1. On its own it defaults slightly more."""
    cells = {0: [(0, 950, 50), (1, 900, 100)], 1: [(0, 70, 30), (1, 50, 50), (None, 85, 15)]}
    book = pl.concat(book_of(*rows).with_columns(a=pl.lit(a)) for a, rows in cells.items())
    _, stated, blank = next(table for table in trained_on(book).report.features if table.name == "x").bins
    assert blank.default_rate > stated.default_rate
    assert blank.points <= stated.points


def test_a_jump_just_past_a_round_edge_is_not_cut_again():
    values = np.repeat(np.arange(100.0, 64_100, 100), 50)
    edges = round_edges(values, np.ones(len(values)), 1.0 * (values > 20_000), 16)
    assert 20_000 in edges
    assert 20_100 not in edges
