"""Every setting changes the result or is named in a warning, for each kind of model and type of feature.

`WHERE` says which it is. A new setting fails the first test until it has a line there.
"""

import datetime
import warnings
from functools import cache
from inspect import signature
from typing import NamedTuple

import numpy as np
import polars as pl
import pytest

from creditgate_models import (
    Candidate,
    InputError,
    IsotonicClassifier,
    ScorecardClassifier,
    Selection,
    StudySettings,
    TrainingSettings,
    Validation,
    WoeLogisticClassifier,
    compare,
    rank_features,
    train,
)
from creditgate_models.fitting.options import FeatureOptions, FitOptions
from creditgate_models.scoring.model import Scaling

KINDS = ("scorecard", "logistic", "isotonic")
TYPES = ("numeric", "categorical")
ESTIMATORS = dict(zip(KINDS, (ScorecardClassifier, WoeLogisticClassifier, IsotonicClassifier), strict=True))


@cache
def book(feature_type):
    """Four features of one type. Risk turns along x, which interacts with z. Its value 5 stands out."""
    rng = np.random.default_rng(0)
    x, z, u, v = rng.integers(0, [8, 2, 3, 3], (2400, 4)).T
    log_odds = -2.5 + 0.25 * (x - 2.5) ** 2 * (x < 7) + 3 * z * (x < 3) + 0.5 * u + 0.4 * v + (x == 5)
    features = pl.DataFrame({"x": x, "z": z, "u": u, "v": v})
    return (features if feature_type == "numeric" else features.select(pl.all().cast(str) + "a")).with_columns(
        defaulted=(rng.random(2400) < 1 / (1 + np.exp(-log_odds))).astype(int),
        weight=rng.integers(1, 3, 2400),
        period=np.arange(2400) // 200,
        branch=np.arange(2400) % 7,
    )


class Case(NamedTuple):
    """A change of settings, and the kinds and types of feature on which it acts. On all others it is warned of."""

    change: dict
    kinds: tuple = KINDS
    types: tuple = TYPES
    beside: dict = {}  # noqa: RUF012
    refused: tuple = ()
    """The kinds and types for which it is an error."""


def of_x(**own):
    return {"features": {"x": own}}


FIVE = [5, "5a"]
BY_TIME = {"method": "time", "column": "period"}
MRMR = {"method": "mrmr", "count": 4}
WHERE = {
    "special_values": Case({"special_values": FIVE}, types=("numeric",)),
    "missing_values": Case({"missing_values": ["5", "5a"]}),
    "shape": Case({"shape": "free"}, types=("numeric",)),
    "derived": Case({"derived": {"w": "x IS NULL"}}),
    "max_bins": Case({"max_bins": 2}),
    "min_bin_share": Case({"min_bin_share": 0.3}),
    "min_bin_defaults": Case({"min_bin_defaults": 250}),
    "max_pairs": Case({"max_pairs": 1}, kinds=("scorecard",)),
    "preset": Case({"preset": "detailed"}, kinds=("scorecard",)),
    "max_features": Case({"max_features": 1}, kinds=("scorecard",)),
    "whole_points": Case({"whole_points": False}, kinds=("scorecard",)),
    "class_weight": Case({"class_weight": 5}, refused=("scorecard", "logistic")),
    "max_categories": Case({"max_categories": 4}, beside=of_x(type="categorical")),
    "features.x.type": Case(of_x(type="categorical"), beside=of_x(type="numeric"), refused=("categorical",)),
    "features.x.shape": Case(of_x(shape="rising"), refused=("categorical",)),
    "features.x.edges": Case(of_x(edges=[3.5]), refused=("categorical",)),
    "features.x.order": Case(of_x(order=[*range(8), *(f"{at}a" for at in range(8))])),
    "features.x.special_values": Case(of_x(special_values=FIVE), types=("numeric",)),
    "features.x.range": Case(of_x(range=[0, 9]), refused=("categorical",)),
    "features.x.percentage": Case(of_x(percentage=True), types=("numeric",)),
    "features.x.reason_code": Case(of_x(reason_code="R1")),
    "features.x.reason_text": Case({"features": {"u": {"reason_text": "Too much"}}}),
    "features.x.groups": Case(of_x(groups=[[0, 7, "0a", "7a"]])),
    "features.x.label": Case(of_x(label="amount")),
    "features.x.reasons": Case(of_x(reasons={"missing": {"code": "R2"}})),
    "selection.method": Case({"selection": MRMR}, beside={"selection": {"count": 4}}),
    "selection.count": Case({"selection": {"count": 1}}, beside={"selection": {"count": 2}}),
    "selection.max_count": Case({"selection": {"max_count": 1}}, beside={"selection": {"max_count": 2}}),
    "selection.redundancy": Case({"selection": MRMR | {"redundancy": "squared"}}, beside={"selection": MRMR}),
    "scaling.points": Case({"scaling": {"points": 500}}),
    "scaling.odds": Case({"scaling": {"odds": 20}}),
    "scaling.points_to_double": Case({"scaling": {"points_to_double": 40}}),
    "default_value": Case({"default_value": 0}),
    "exclude": Case({"exclude": ["x"]}, beside={"include": None, "selection": {"count": 2}}),
    "exclude_if_present": Case({"exclude_if_present": ["x", "w"]}, beside={"include": None, "selection": {"count": 2}}),
    "include": Case({"include": ["x"]}),
    "weight_column": Case({"weight_column": "weight"}),
    "weights_are_counts": Case({"weights_are_counts": True}, beside={"weight_column": "weight"}),
    "seed": Case({"seed": 1}, beside={"validation": {"folds": 2}}),
    "validation.method": Case({"validation": {"method": "group", "column": "period", "folds": 2}}),
    "validation.folds": Case({"validation": {"folds": 3}}, beside={"validation": {"folds": 2}}),
    "validation.column": Case({"validation": BY_TIME | {"column": "branch"}}),
    "validation.test_share": Case({"validation": BY_TIME | {"test_share": 0.5}}),
    "validation.test_from": Case({"validation": BY_TIME | {"test_from": 4}}),
}
# Every case sets the first two. The others have tests of their own.
ELSEWHERE = {"target", "kind", "declined", "features.x.keep", "max_lattice_cells", "features.x.bin_reasons"}
PERMISSIONS = {"natural_order", "missing_may_score_best", "features.x.missing_may_score_best"}
PARTS = {"features.x": FeatureOptions, "selection": Selection, "scaling": Scaling, "validation": Validation}


def run(kind, feature_type, **settings):
    defaults = {"target": "defaulted", "include": ["x", "z", "u", "v"], "validation": BY_TIME}
    return _run(feature_type, TrainingSettings(**defaults | settings, kind=kind).model_dump_json())


@cache
def _run(feature_type, settings):
    return train(book(feature_type), TrainingSettings.model_validate_json(settings))


def unused(notices):
    """The settings that the notices name."""
    return [notice.message.split()[2].rstrip(",") for notice in notices if notice.code == "unused_setting"]


def result(trained):
    return trained.model, trained.report.metrics, trained.report.selection


def test_every_setting_says_where_it_applies():
    whole = {name.partition(".")[0] for name in PARTS}
    settings = TrainingSettings.model_fields.keys() - whole
    settings |= {f"{path}.{name}" for path, part in PARTS.items() for name in part.model_fields}
    assert settings == WHERE.keys() | ELSEWHERE | PERMISSIONS
    assert Candidate.model_fields.keys() - TrainingSettings.model_fields.keys() == {"name", "horizon", "observations"}
    for estimator in ESTIMATORS.values():
        assert signature(estimator).parameters.keys() - FitOptions.model_fields.keys() == {"default_value", "screen"}


@pytest.mark.parametrize("feature_type", TYPES)
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("setting", WHERE)
def test_a_setting_acts_or_is_warned_of(setting, kind, feature_type):
    case = WHERE[setting]
    if {kind, feature_type} & set(case.refused):
        with pytest.raises(InputError):
            [run(kind, feature_type, **case.beside | change) for change in ({}, case.change)]
        return
    before, after = (run(kind, feature_type, **case.beside | change) for change in ({}, case.change))
    acts = kind in case.kinds and feature_type in case.types
    assert (result(after) != result(before)) == acts
    assert (setting in unused(after.report.warnings)) != acts
    assert not unused(before.report.warnings)


@pytest.mark.parametrize("feature_type", TYPES)
@pytest.mark.parametrize("kind", KINDS)
def test_an_estimator_follows_and_warns_as_training_does(kind, feature_type):
    estimator, frame = ESTIMATORS[kind], book(feature_type)
    parameters = signature(estimator).parameters.keys()
    changes = [case.change for case in WHERE.values() if not {kind, feature_type} & set(case.refused)]
    changes = [change for change in [{}, *changes] if change.keys() <= parameters]
    assert {name for change in changes for name in change} == parameters - {"screen"} - PERMISSIONS
    for change in changes:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            fitted = estimator(**{"selection": None} | change).fit(frame[:, :4], frame["defaulted"])
        trained = run(kind, feature_type, **change)
        assert fitted.model_ == trained.model
        said = [str(entry.message).split()[2] for entry in caught if "has no effect" in str(entry.message)]
        assert said == unused(trained.report.warnings)


FIXED = {"include": ["x"], **of_x(edges=[3])}
MIXED = {"features": {"z": {"type": "categorical"}}}


@pytest.mark.parametrize(
    ("kinds", "settings", "named"),
    [
        (KINDS, FIXED | {"max_bins": 3, "min_bin_share": 0.1}, ["max_bins", "min_bin_share"]),
        (KINDS, FIXED | {"min_bin_defaults": 3}, ["min_bin_defaults"]),
        (["logistic"], FIXED | {"shape": "monotone"}, ["shape"]),
        (KINDS[1:], {"shape": "unimodal"}, ["shape"]),
        (KINDS[1:], of_x(shape="unimodal"), ["features.x.shape"]),
        (KINDS, {"include": ["x"], "shape": "free", **of_x(shape="rising")}, ["shape"]),
        (KINDS, {"include": ["x"], "special_values": [5], **of_x(special_values=[])}, ["special_values"]),
        (KINDS, of_x(type="categorical", shape="free"), ["features.x.shape"]),
        (KINDS, MIXED | {"special_values": [1]}, ["special_values"]),
        (KINDS, MIXED | {"special_values": [5, -999]}, []),
        (KINDS, {"special_values": [5], "missing_values": ["5.0"]}, ["special_values"]),
        (KINDS, {"missing_values": ["5"], **of_x(special_values=[5])}, ["features.x.special_values"]),
        (KINDS, {"max_categories": 4, **of_x(order=list(range(8)))}, ["max_categories"]),
        (KINDS, {"include": ["z"], **of_x(shape="rising", keep=True)}, ["features.x.shape", "features.x.keep"]),
        (KINDS, {"features": {"defaulted": {"reason_code": "R"}}}, ["features.defaulted.reason_code"]),
        (KINDS, of_x(edges=[3], bin_reasons={">= 3": {"code": "R"}}), []),
        (KINDS, of_x(edges=[3], bin_reasons={">= 4": {"code": "R"}}), ["features.x.bin_reasons"]),
        (KINDS[:1], of_x(reason_text="Too much"), ["features.x.reason_text"]),  # x has a valley.
        (KINDS, of_x(reasons={"category": {"code": "R"}}), ["features.x.reasons"]),
        (KINDS[:1], {"preset": "detailed", "max_features": 2, "whole_points": True}, ["max_features", "whole_points"]),
        (KINDS, {"exclude": ["x"]}, ["include"]),
        (KINDS, {"include": ["x", "period"]}, ["include"]),
        (KINDS, {"selection": {"count": 5}}, ["selection.count"]),
        (KINDS, {"selection": {"count": 1}, "features": {"v": {"keep": True}}}, ["features.v.keep"]),
        (KINDS, {"seed": 3}, ["seed"]),
        (KINDS, {"validation": BY_TIME | {"test_from": 8, "test_share": 0.5}}, ["validation.test_share"]),
        (["logistic"], {"validation": {"method": "group", "column": "branch", "folds": 8}}, ["validation.folds"]),
    ],
)
def test_a_setting_that_another_overrules_is_warned_of(kinds, settings, named):
    for kind in kinds:
        assert unused(run(kind, "numeric", **settings).report.warnings) == named


def test_a_detailed_scorecard_has_no_use_for_max_bins_among_categories():
    assert unused(run("scorecard", "categorical", preset="detailed", max_bins=2).report.warnings) == ["max_bins"]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_keep_overrules_screening_or_is_warned_of(kind):
    frame = book("numeric")
    days = [datetime.date(2020, 1, 1 + at % 9) for at in range(len(frame))]
    X = frame.select("x", leak="defaulted", word=pl.col("defaulted").cast(str) + "a", day=pl.Series(days))
    for name, is_kept in (("leak", True), ("word", True), ("day", False)):
        fitted = ESTIMATORS[kind](features={name: {"keep": True}}).fit(X, frame["defaulted"])
        assert (name in [feature.name for feature in fitted.model_.features]) == is_kept
        assert unused(fitted.warnings_) == ([] if is_kept else [f"features.{name}.keep"])
    unscreened = ESTIMATORS[kind](screen=False, **of_x(keep=True)).fit(X.select("x"), frame["defaulted"])
    assert unused(unscreened.warnings_) == ["features.x.keep"]


def test_the_limit_on_a_lattice_refuses_or_is_kept():
    with pytest.raises(InputError, match="cells"):
        run("isotonic", "numeric", max_lattice_cells=2)
    assert run("logistic", "numeric", max_lattice_cells=2).report == run("logistic", "numeric").report


def test_class_weights_are_matched_as_classes_are_or_warned_of():
    frame = book("numeric")
    X, y = frame.select("x", "z"), np.where(frame["defaulted"], "bad", "good")

    def model(class_weight):
        return IsotonicClassifier(class_weight=class_weight, selection=None).fit(X, y).model_

    assert model({"BAD": 6, "good": 2}) == model(3) != model(None)
    with pytest.warns(UserWarning, match="class_weight, for '1', has no effect: the classes are 'bad', 'good'"):
        assert model({1: 3}) == model(None)


def test_an_estimator_warns_of_a_default_value_that_no_row_has():
    frame = book("numeric")
    with pytest.warns(UserWarning, match="No row has the default_value '2'"):
        WoeLogisticClassifier(default_value=[1, 2]).fit(frame.select("x"), frame["defaulted"])


def test_two_spellings_of_a_feature_are_joined_unless_they_disagree():
    joined = run("logistic", "numeric", features={"x": {"edges": [3]}, "X": {"reason_code": "R"}})
    assert joined.model == run("logistic", "numeric", **of_x(edges=[3], reason_code="R")).model
    for second in ({"edges": [4]}, {"type": "categorical"}):
        with pytest.raises(InputError, match="two entries for the column 'x'"):
            run("logistic", "numeric", features={"x": {"edges": [3]}, "X": second})


@pytest.mark.parametrize(
    ("settings", "named"),
    [
        ({}, []),
        ({"validation": {"method": "group", "column": "branch"}}, []),
        ({"validation": BY_TIME}, ["validation.method", "validation.column"]),
        ({"validation": {"folds": 3}, "seed": 1}, ["validation.folds", "seed"]),
        ({"scaling": {"odds": 9}, **of_x(reason_code="R")}, ["scaling", "features.x.reason_code"]),
        ({"class_weight": 2, "max_pairs": 1}, ["max_pairs", "class_weight"]),
    ],
)
def test_a_ranking_warns_of_what_it_has_no_use_for(settings, named):
    asked = TrainingSettings(target="defaulted", kind="logistic", include=["x", "z"], **settings)
    assert unused(rank_features(book("numeric"), asked).warnings) == named


def test_a_candidate_of_a_comparison_is_warned():
    candidates = [{"kind": "logistic", "max_pairs": 2}, {"kind": "scorecard", "max_pairs": 2}, {"kind": "isotonic"}]
    settings = StudySettings(target="defaulted", include=["x", "z"], folds=2, candidates=candidates)
    models = compare(book("numeric"), settings).comparison.models
    assert {entry.name: unused(entry.warnings) for entry in models} == {
        "logistic": ["max_pairs"],
        "scorecard": [],
        "isotonic": [],
    }
