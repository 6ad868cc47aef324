"""Reasons are true. The scorer is asked about every other value of every feature, and the reasons must follow."""

import sqlite3
from contextlib import closing

import numpy as np
import pytest
from pypmml import Model as PmmlModel

from creditgate_models import Decider, DecisionPolicy, TrainingSettings, score_book, to_pmml, to_sql, train
from creditgate_models.scoring.bin_reasons import bin_reasons
from creditgate_models.scoring.features import NumericFeature
from creditgate_models.synthetic import mortgage_book
from tests.support.data import program
from tests.support.random_models import (
    BLANK_CODE,
    FORMS,
    every_application,
    random_applications,
    random_model,
    stated_values,
)

A_POINT = 1 - 1e-9
POLICIES = [
    DecisionPolicy(review_pd=0.1, max_reasons=20),
    DecisionPolicy(review_pd=0.1, max_reasons=20, log_odds_shift=-0.37, pd_floor=0.09),
    DecisionPolicy(review_pd=0.1, max_reasons=2, log_odds_shift=0.5),
]


def possible_causes(scorer, application, feature):
    """The causes that are true of a feature, found by trying each stated value. None if no other gains a point."""
    value = application[feature.name]
    score = scorer.score(application).score
    gains = {other: scorer.score(application | {feature.name: other}).score - score for other in stated_values(feature)}
    better_values = [other for other, gain in gains.items() if gain >= A_POINT]
    if not better_values:
        return None
    if value in (None, BLANK_CODE, str(BLANK_CODE)):
        return {"missing"}
    if not isinstance(feature, NumericFeature):
        return {"category"}
    if value in feature.special_values:
        return {"special"}
    best_values = [other for other in better_values if gains[other] > max(gains.values()) - 1e-9]
    return {"high" if other < value else "low" for other in best_values}


def check(model, policy, applications):
    """Compare the reasons with those found by brute force, and return the causes that were met."""
    decider = Decider(model, policy)
    scorer = decider.scorer
    book = score_book(model, applications, policy).select("^reason_.*$").rows()
    table = bin_reasons(model)
    causes = set()
    for application, book_codes in zip(applications, book, strict=True):
        impacts = dict(zip(scorer.names, scorer.score(application).impacts, strict=True))
        adverse = [feature for feature in model.features if impacts[feature.name] > 1e-10]
        true_causes = {feature.name: possible_causes(scorer, application, feature) for feature in adverse}
        true_impacts = [impacts[name] for name, cause in true_causes.items() if cause]
        bins = dict(zip(scorer.names, scorer.bins_of(application), strict=True))
        reasons = decider.decide(application).reasons
        for reason in reasons:
            assert reason.cause in (true_causes[reason.feature] or ()), (application, reason)
            assert reason.value == (None if reason.cause == "missing" else application[reason.feature])
            assert reason.text.endswith("not given") == (reason.cause == "missing")
            assert "too high" not in reason.text or reason.cause == "high"
            assert "too low" not in reason.text or reason.cause == "low"
            assert table[reason.feature][bins[reason.feature]] is not None
            causes.add(reason.cause)
        if len(reasons) < policy.max_reasons:  # No true reason is left out, though some are listed under one code.
            assert sum(reason.impact for reason in reasons) == pytest.approx(sum(true_impacts)), application
        codes = [reason.code for reason in reasons]
        assert len(set(codes)) == len(codes)
        assert [reason.impact for reason in reasons] == sorted((reason.impact for reason in reasons), reverse=True)
        assert [code for code in book_codes if code] == codes, application
    return causes


@pytest.mark.parametrize("form", FORMS)
def test_every_reason_is_true_and_no_true_one_is_left_out(form):
    causes = set()
    for seed in range(24):
        random = np.random.default_rng(seed)
        model = random_model(form, random)
        causes |= check(model, POLICIES[seed % len(POLICIES)], random_applications(model, random, 40))
    assert causes == {"high", "low", "category", "missing", "special"}


@pytest.mark.parametrize(("form", "bins"), [("pairs", 20), ("whole_pairs", 20), ("lattice", 11)])
def test_reasons_are_true_where_the_combinations_are_too_many_to_tabulate(form, bins):
    for seed in range(3):
        random = np.random.default_rng(seed)
        model = random_model(form, random, bins=bins)
        assert check(model, POLICIES[seed], random_applications(model, random, 40))


@pytest.mark.parametrize(
    "settings", [{"preset": "compact"}, {"preset": "detailed"}, {"kind": "logistic"}, {"kind": "isotonic"}], ids=str
)
def test_the_reasons_of_trained_models_are_true(settings):
    model = train(mortgage_book(5000), TrainingSettings(target="defaulted", validation={"folds": 2}, **settings)).model
    assert check(model, POLICIES[0], random_applications(model, np.random.default_rng(0), 100)) >= {"high"}


@pytest.mark.parametrize("seed", range(6))
def test_without_pair_tables_a_bin_lists_exactly_the_reason_that_it_gives(seed):
    model = random_model("whole_points", np.random.default_rng(seed))
    for feature, table in zip(model.features, model.tables, strict=True):
        alone = model.model_copy(update={"features": (feature,), "tables": (table,), "pd_range": (1e-6, 0.999)})
        decider = Decider(alone, POLICIES[0])
        listed = [*bin_reasons(model)[feature.name], None]  # An unseen value is never a reason.
        for application in every_application(alone):
            (number,) = decider.scorer.bins_of(application)
            given = [(reason.cause, reason.code, reason.text) for reason in decider.decide(application).reasons]
            assert given == ([listed[number]] if listed[number] else [])


@pytest.mark.parametrize("form", ["whole_points", "fractional", "pairs", "whole_pairs"])
@pytest.mark.parametrize("method", ["cause", "average"])
def test_pmml_gives_the_same_reasons_in_an_independent_evaluator(form, method):
    program("java")
    for seed in range(6 if method == "cause" else 1):
        random = np.random.default_rng(seed)
        model = random_model(form, random)
        policy = POLICIES[seed % len(POLICIES)].model_copy(update={"reason_method": method})
        decider = Decider(model, policy)
        evaluator = PmmlModel.fromString(to_pmml(decider.scorer.model, "test", policy.max_reasons, method))
        for application in random_applications(model, random, 25):
            found = evaluator.predict(application)
            decided = decider.decide(application)
            codes = [found[f"reason_{rank}"] for rank in range(1, policy.max_reasons + 1)]
            assert [code for code in codes if code] == [reason.code for reason in decided.reasons], application
            assert found["pd"] == pytest.approx(decided.pd, abs=1e-12)


@pytest.mark.parametrize("form", FORMS)
def test_sql_gives_the_same_pds(form):
    random = np.random.default_rng(0)
    model = random_model(form, random)
    decider = Decider(model, POLICIES[1])
    applications = random_applications(model, random, 100)
    with closing(sqlite3.connect(":memory:")) as database:
        database.execute("CREATE TABLE loans (x0, x1, x2, x3, x4)")
        database.executemany("INSERT INTO loans VALUES (:x0, :x1, :x2, :x3, :x4)", applications)
        pds = [row[-1] for row in database.execute(to_sql(decider.scorer.model, "loans", "sqlite"))]
    assert pds == pytest.approx([decider.decide(application).pd for application in applications], abs=1e-12)
