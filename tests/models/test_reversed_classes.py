"""scikit-learn renumbers good/bad so that 1 is good. The estimators say so, and stay quiet on ordinary data."""

import warnings

import numpy as np
import pytest
from sklearn.ensemble import StackingClassifier, VotingClassifier
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import cross_val_predict

from creditgate_models import InputError, IsotonicClassifier, ScorecardClassifier, WoeLogisticClassifier
from creditgate_models.estimators import ReversedClassesWarning
from tests.support.data import random_book

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
each_kind = pytest.mark.parametrize("estimator", [ScorecardClassifier, WoeLogisticClassifier, IsotonicClassifier])

BOOK = random_book(0, 3000)
X, Y = BOOK.select("up", "down", "bowl", "kind").to_dict(), BOOK["defaulted"].to_numpy()
FRAME = BOOK.select("up", "down")
WORDS = np.where(Y, "bad", "good")
SHAPES = {"up": {"shape": "rising"}, "down": {"shape": "falling"}}
BALANCING = np.where(Y, (1 - Y.mean()) / Y.mean(), 1)


def is_warned(fit):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit()
    return any(entry.category is ReversedClassesWarning for entry in caught)


def is_doubted(y, weights=None, **parameters):
    return is_warned(lambda: WoeLogisticClassifier(**parameters).fit(X, y, weights))


@each_kind
def test_the_warning_names_the_setting_that_settles_it(estimator):
    def held_out_auc(**more):
        proba = cross_val_predict(estimator(features=SHAPES, **more), FRAME, WORDS, cv=2, method="predict_proba")
        return roc_auc_score(Y, proba[:, 0])

    with pytest.warns(ReversedClassesWarning, match=r"look reversed.*'up', 'down'.*set default_value=0"):
        assert held_out_auc() < 0.6
    with warnings.catch_warnings():
        warnings.simplefilter("error", ReversedClassesWarning)
        assert held_out_auc(default_value=0) > 0.65


@each_kind
@pytest.mark.parametrize("ensemble", [VotingClassifier, lambda members: StackingClassifier(members, cv=2)])
def test_ensembles_are_warned(estimator, ensemble):
    assert is_warned(lambda: ensemble([("ours", estimator(features=SHAPES))]).fit(FRAME, WORDS))


@pytest.mark.parametrize(
    "features",
    [SHAPES, {"up": SHAPES["up"]}, {"bowl": {"shape": "valley"}}, {"kind": {"order": ["low", "mid", "O'Neil"]}}, {}],
    ids=str,
)
def test_each_declaration_tells_the_classes_apart_in_a_balanced_sample(features):
    assert is_doubted(1 - Y, features=features)
    assert is_doubted(1 - Y, BALANCING, features=features) == bool(features)
    assert not is_doubted(Y, features=features)
    assert not is_doubted(Y, BALANCING, features=features)


def test_a_book_of_mostly_defaults_is_told_by_its_shapes():
    mostly_defaults = 4 * BALANCING * Y + 1 - Y
    assert not is_doubted(Y, mostly_defaults, features=SHAPES)
    assert is_doubted(1 - Y, mostly_defaults, features=SHAPES)
    assert not is_doubted(Y, mostly_defaults, default_value=1)
    assert not is_doubted(WORDS, mostly_defaults)


def test_one_wrong_shape_is_no_reversal():
    assert not is_doubted(Y, features={"up": {"shape": "falling"}})
    assert not is_doubted(Y, BALANCING, features=SHAPES | {"down": {"shape": "rising"}})


def test_small_balanced_samples_raise_no_alarm():
    for seed in range(30):
        rng = np.random.default_rng(seed)
        noise, y = rng.normal(size=(40, 2)), rng.integers(0, 2, 40)
        assert not is_warned(lambda: WoeLogisticClassifier(features={"x0": SHAPES["up"]}).fit(noise, y))  # noqa: B023


def test_a_default_value_that_was_renumbered_is_doubted_or_explained():
    first_is_default = 2 - Y
    voting = VotingClassifier([("ours", WoeLogisticClassifier(features=SHAPES, default_value=1))])
    assert is_warned(lambda: voting.fit(FRAME, first_is_default))
    with pytest.raises(InputError, match="default_value is 0 if the default class sorts first"):
        voting.set_params(ours__default_value="bad").fit(FRAME, WORDS)
