"""Evidence decides a bin: a few loans never set a PD, and a small group that is clearly different always does."""

import numpy as np
import polars as pl
import pytest
from scipy import special

from creditgate_models import (
    Decider,
    DecisionPolicy,
    Model,
    Scorer,
    Selection,
    TrainingSettings,
    rank_features,
    train,
)
from tests.support.fits import fitted

FITS = {
    "compact": {},
    "detailed": {"preset": "detailed"},
    "logistic": {"kind": "logistic"},
    "isotonic": {"kind": "isotonic"},
}
every_fit = pytest.mark.parametrize("options", FITS.values(), ids=FITS)

# A column of the book, and a value that the book does not have in it.
RARE_VALUES = [("x", None), ("x", -999.0), ("home", None), ("home", "boat"), ("tenure", "unknown")]
TYPICAL = {"x": 0.0, "home": "rent", "tenure": "2 years"}


def book(seed, size, rate):
    """Three features that each matter a little, so that the average applicant's PD is near the default rate."""
    random = np.random.default_rng(seed)
    x = random.normal(size=size)
    home = random.integers(3, size=size)
    tenure = random.integers(3, size=size)
    log_odds = special.logit(rate) - 0.15 + 0.4 * x + 0.35 * (home - 1) - 0.35 * (tenure - 1)
    return pl.DataFrame(
        {
            "x": x,
            "home": np.array(["own", "rent", "lodge"])[home],
            "tenure": np.array(["1 year", "2 years", "3 years"])[tenure],
            "defaulted": (random.random(size) < special.expit(log_odds)).astype(int),
        }
    )


def with_loans(loans, count, defaults, **values):
    rows = [TYPICAL | values | {"defaulted": int(number < defaults)} for number in range(count)]
    return pl.concat([loans, pl.DataFrame(rows, schema=loans.schema)])


def decide(model, **values):
    return Decider(model, DecisionPolicy(review_pd=0.999999)).decide(TYPICAL | values)


def unseen_features(decision):
    return [warning.feature for warning in decision.warnings if warning.code == "unseen_value"]


@every_fit
@pytest.mark.parametrize("defaults", [0, 1])
def test_one_blank_among_twenty_thousand_loans_scores_as_the_average_and_counts_as_unseen(options, defaults):
    loans = with_loans(book(0, 20_000, 0.025), 1, defaults, x=None).select("x", "defaulted")
    trained = train(loans, TrainingSettings(target="defaulted", validation={"folds": 2}, **options))

    decision = decide(trained.model, x=None)
    assert decision.pd == pytest.approx(0.025, abs=0.005)
    assert (decision.decision, unseen_features(decision)) == ("review", ["x"])
    (notice,) = [notice for notice in trained.report.warnings if notice.code == "rare_values"]
    assert "'missing' (1 loan)" in notice.message
    (table,) = trained.report.features
    assert sum(row.count for row in table.bins) == 20_000
    assert (table.unseen_count, table.unseen_defaults) == (1, defaults)


@every_fit
@pytest.mark.parametrize("seed", range(10))
def test_the_outcomes_of_a_few_loans_do_not_set_the_pd_of_their_value(options, seed):
    random = np.random.default_rng(seed)
    name, value = RARE_VALUES[seed % len(RARE_VALUES)]
    count = int(random.integers(1, 10))
    loans = book(seed, int(random.integers(8_000, 15_000)), random.uniform(0.05, 0.2))
    applicants = loans.head(500).with_columns(pl.lit(value, dtype=loans.schema[name]).alias(name))
    without_them = Scorer(fitted(loans, **options).model).predict(applicants).mean()

    for defaulted in (0, 1):
        few = applicants.head(count).with_columns(defaulted=pl.lit(defaulted, dtype=pl.Int64))
        model = fitted(pl.concat([loans, few]), **options).model
        decision = decide(Model.model_validate_json(model.model_dump_json()), **{name: value})
        assert unseen_features(decision) == [name]
        assert Scorer(model).predict(applicants).mean() == pytest.approx(without_them, rel=0.05)
        assert name not in [reason.feature for reason in decision.reasons]


@every_fit
@pytest.mark.parametrize("others", [0.0, None], ids=["zero", "blank"])
def test_a_number_that_a_few_defaults_have_gets_no_interval(options, others):
    loans = book(1, 6_000, 0.025).with_columns(fee=pl.lit(others, dtype=pl.Float64))
    model = fitted(with_loans(loans, 4, 4, fee=25.0), **options).model
    assert "fee" not in [feature.name for feature in model.features]


@every_fit
def test_a_feature_whose_only_defaults_are_a_few_blanks_is_of_no_use(options):
    loans = book(1, 2_000, 0.025).with_columns(defaulted=pl.lit(0, dtype=pl.Int64))
    model = fitted(with_loans(loans, 4, 4, home=None).select("home", "defaulted"), **options).model
    assert not model.features


@every_fit
def test_a_rare_grade_is_scored_with_its_neighbour_and_not_as_the_average(options):
    loans = with_loans(book(2, 12_000, 0.1), 2, 0, tenure="4 years")
    model = fitted(loans, natural_order=True, **options).model
    decision = decide(model, tenure="4 years")
    assert not decision.warnings
    assert decision.pd == decide(model, tenure="3 years").pd


@every_fit
def test_many_rare_categories_share_a_bin_instead_of_flooding_the_review_queue(options):
    loans = book(3, 3_000, 0.1)
    for number in range(60):  # Whether these defaulted depends on the category, and all that is chance.
        loans = with_loans(loans, 3, 3 * (number % 5 == 0), home=f"hut {chr(97 + number % 26)}{number}x")
    model = fitted(loans, **options).model
    lucky = decide(model, home="hut b1x")
    unlucky = decide(model, home="hut a0x")
    assert lucky.pd == unlucky.pd
    assert not lucky.warnings


@every_fit
def test_forty_blanks_without_a_default_do_not_make_a_blank_free_of_risk(options):
    loans = with_loans(book(4, 20_000, 0.025), 40, 0, x=None).select("x", "defaulted")
    decision = decide(fitted(loans, **options).model, x=None)
    assert not decision.warnings
    assert decision.pd > 0.005  # One default was to be expected, so none is no surprise.


@every_fit
def test_counts_and_repeated_rows_make_the_same_bins_thin(options):
    loans = with_loans(with_loans(book(5, 4_000, 0.1), 6, 6, home="boat"), 25, 25, home="tent").drop("x")
    counted = loans.group_by(pl.all()).len().sort(pl.all())
    from_rows = fitted(loans, **options).model
    from_counts = fitted(counted.drop("len"), weights=counted["len"], **options).model
    for home, is_unseen in (("boat", True), ("tent", False)):
        assert bool(decide(from_counts, home=home).warnings) == is_unseen
        assert decide(from_counts, home=home).pd == pytest.approx(decide(from_rows, home=home).pd, rel=1e-4)


@pytest.mark.parametrize("preset", ["compact", "detailed"])
def test_a_pair_table_loses_a_thin_bin_too(preset):
    random = np.random.default_rng(6)
    x, z = random.normal(size=(2, 12_000))
    defaulted = random.random(len(x)) < special.expit(-3 + 0.4 * x + 0.4 * z + 2.5 * ((x > 0) & (z > 0)))
    x[:2] = np.nan
    loans = pl.DataFrame({"x": x, "z": z, "defaulted": defaulted.astype(int)})
    model = fitted(loans, preset=preset, max_pairs=1, whole_points=False if preset == "compact" else None).model
    model = Model.model_validate_json(model.model_dump_json())
    assert len(model.tables) == 3
    assert not model.feature("x").has_missing
    assert Scorer(model).predict(loans).mean() == pytest.approx(defaulted.mean(), rel=1e-6)


@every_fit
def test_fixed_edges_round_a_few_loans_get_a_warning(options):
    loans = with_loans(book(7, 4_000, 0.1), 2, 2, x=12.0)
    result = fitted(loans, features={"x": {"edges": [0, 10]}}, **options)
    (notice,) = [notice for notice in result.warnings if notice.code == "few_loans_in_bin"]
    assert "'>= 10' of 'x'" in notice.message


# How a group shows in its column: the values of the others, and its own.
MARKS = {
    "flag": lambda random, size: (np.zeros(size), np.ones(size)),
    "word": lambda random, size: (random.choice(["car", "house"], size), np.full(size, "debts")),
    "count": lambda random, size: (np.zeros(size), random.integers(1, 30, size).astype(float)),
    "high tail": lambda random, size: (random.uniform(0, 1, size), random.uniform(1, 1.5, size)),
    "low tail": lambda random, size: (random.uniform(0, 9000, size), random.uniform(-500, 0, size)),
    "blank": lambda random, size: (random.uniform(0, 1, size), np.full(size, np.nan)),
}


def marked_book(seed, size, share, mark, rate=0.47):
    """A book at 3.6%, in which one small group defaults far more."""
    random = np.random.default_rng(seed)
    loans = book(seed, size, 0.036)
    in_group = random.permutation(size) < share * size
    others, own = MARKS[mark](random, size)
    defaulted = np.where(in_group, random.random(size) < rate, loans["defaulted"])
    loans = loans.with_columns(mark=np.where(in_group, own, others), noise=random.random(size), defaulted=defaulted)
    return loans, in_group


def assert_group_has_its_own_pd(model, loans, in_group):
    pds = Scorer(model).predict(loans)
    defaulted = loans["defaulted"].to_numpy()
    assert pds[in_group].mean() == pytest.approx(defaulted[in_group].mean(), rel=0.25)
    assert pds[~in_group].mean() == pytest.approx(defaulted[~in_group].mean(), rel=0.1)


@every_fit
@pytest.mark.parametrize("method", [None, "stepwise", "mrmr"])
def test_a_flag_on_three_percent_of_the_loans_is_kept(options, method):
    loans, in_group = marked_book(0, 4_000, 0.03, "flag")
    selection = method and Selection(method=method)
    settings = TrainingSettings(target="defaulted", selection=selection, validation={"folds": 2}, **options)
    assert_group_has_its_own_pd(train(loans, settings).model, loans, in_group)


@every_fit
@pytest.mark.parametrize("seed", range(12))
def test_a_small_group_that_is_clearly_different_keeps_its_bin(options, seed):
    random = np.random.default_rng(seed)
    size = int(random.integers(2_000, 20_000))
    share = random.uniform(40, min(150, 0.04 * size)) / size
    loans, in_group = marked_book(seed, size, share, list(MARKS)[seed % len(MARKS)], rate=random.uniform(0.4, 0.7))
    selection = Selection() if seed >= len(MARKS) else None
    assert_group_has_its_own_pd(fitted(loans, selection=selection, **options).model, loans, in_group)


@pytest.mark.parametrize("method", ["stepwise", "mrmr"])
def test_selection_keeps_a_group_that_is_too_small_to_move_the_gini(method):
    random = np.random.default_rng(8)
    x, noise = random.normal(size=(2, 60_000))
    flag = np.isin(np.arange(len(x)), np.flatnonzero(np.abs(x - 0.7) < 0.3)[:20])
    defaulted = random.random(len(x)) < np.where(flag, 0.95, special.expit(-2 + 1.5 * x))
    loans = pl.DataFrame({"x": x, "noise": noise, "flag": flag.astype(int), "defaulted": defaulted.astype(int)})
    settings = TrainingSettings(target="defaulted", kind="logistic", selection=Selection(method=method))
    ranking = rank_features(loans, settings)
    assert ranking.steps[1].held_out_gini - ranking.steps[0].held_out_gini < 0.002
    assert ranking.selected == ("x", "flag")
    assert [feature.name for feature in fitted(loans).model.features] == ["x", "flag"]


@pytest.mark.parametrize("kind", ["logistic", "isotonic"])
def test_a_small_group_like_the_rest_still_merges_and_a_given_minimum_share_is_kept_to(kind):
    alike, _ = marked_book(9, 4_000, 0.03, "flag", rate=0.05)
    different, _ = marked_book(9, 4_000, 0.03, "flag")
    for model in (fitted(alike, kind=kind).model, fitted(different, kind=kind, min_bin_share=0.05).model):
        assert "mark" not in [feature.name for feature in model.features]


@every_fit
@pytest.mark.parametrize("defaults", [0, 3])
def test_a_few_numbers_among_codes_and_blanks_score_as_the_average(options, defaults):
    loans = book(10, 10_000, 0.05)
    loans = loans.select("defaulted", x=pl.when(pl.col("x") > 0).then(-999.0))
    loans = pl.concat([loans, pl.DataFrame({"defaulted": [int(defaults > 0)] * 3, "x": [5.0] * 3})])
    decision = decide(fitted(loans, **options).model, x=5)
    assert decision.pd == pytest.approx(loans["defaulted"].mean(), rel=0.15)


@pytest.mark.parametrize("kind", ["logistic", "isotonic"])
@pytest.mark.parametrize(("x", "neighbour"), [(12.0, 5.0), (-12.0, -5.0)])
@pytest.mark.parametrize("defaults", [0, 2])
def test_a_fixed_interval_with_a_few_loans_scores_as_its_neighbour(kind, x, neighbour, defaults):
    loans = with_loans(book(7, 4_000, 0.1), 2, defaults, x=x).select("x", "defaulted")
    model = fitted(loans, kind=kind, features={"x": {"edges": [-10, 0, 10]}}).model
    assert model.feature("x").edges == (-10, 0, 10)
    assert decide(model, x=x).pd == pytest.approx(decide(model, x=neighbour).pd)


@pytest.mark.parametrize("class_weight", [1, 3])
@pytest.mark.parametrize("seed", range(6))
def test_a_few_loans_where_two_flags_meet_do_not_set_an_isotonic_pd(seed, class_weight):
    random = np.random.default_rng(seed)
    are_risky = seed % 2 == 0
    few = int(random.integers(1, 10))
    flagged_defaults = 200 if are_risky else 30
    cells = [(0, 0, 8_000, 800), (1, 0, 1_000, flagged_defaults), (0, 1, 1_000, flagged_defaults)]
    cells.append((1, 1, few, few * are_risky))
    rows = [(a, b, int(loan < defaults)) for a, b, count, defaults in cells for loan in range(count)]
    loans = pl.DataFrame(rows, schema=["a", "b", "defaulted"], orient="row")
    model = fitted(loans, kind="isotonic", class_weight=class_weight).model
    both, one = Scorer(model).predict({"a": [1, 1], "b": [1, 0]})
    assert one == pytest.approx(flagged_defaults / 1_000, rel=0.05)
    # Risky flags add up, in the rates that the fit sees. Safe ones would add up to less than 0, so one is the floor.
    neither_rate, one_rate = special.expit(special.logit([0.1, 0.2]) + np.log(class_weight))
    added_up = special.expit(special.logit(2 * one_rate - neither_rate) - np.log(class_weight))
    assert both == pytest.approx(added_up if are_risky else 0.03, rel=0.1)


@every_fit
@pytest.mark.parametrize("seed", range(3))
def test_a_rare_strong_category_is_kept_among_hundreds_of_commoner_ones(options, seed):
    random = np.random.default_rng(seed)
    loans, in_group = marked_book(seed, 15_000, 40 / 15_000, "flag", rate=0.7)
    dealers = [f"dealer {number}x" for number in random.integers(random.integers(120, 250), size=len(loans))]
    loans = loans.select("defaulted", dealer=np.where(in_group, "crooked", dealers))
    assert Scorer(fitted(loans, **options).model).predict({"dealer": ["crooked"]})[0] > 0.3


@pytest.mark.parametrize("reason_method", ["cause", "average"])
def test_the_wording_of_an_unseen_value_depends_on_the_stored_model_alone_since_replay_compares_it(reason_method):
    def message(loans):
        model = Model.model_validate_json(fitted(loans, kind="logistic").model.model_dump_json())
        decider = Decider(model, DecisionPolicy(review_pd=0.5, reason_method=reason_method))
        (warning,) = decider.decide(TYPICAL | {"x": None}).warnings
        return warning.message.removesuffix(" this value of 'x', so it scored as the training average.")

    loans = book(11, 2_000, 0.1)
    assert message(loans) == "Training never saw"
    assert message(with_loans(loans, 2, 1, x=None)) == "Training saw too few loans, or none, with"
