import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.model_selection import GridSearchCV
from sklearn.utils.estimator_checks import parametrize_with_checks

from creditgate_models import (
    InputError,
    IsotonicClassifier,
    ScorecardClassifier,
    TrainingSettings,
    WoeLogisticClassifier,
    train,
)
from tests.support.data import random_book

BOOK = random_book(0, 1500)
X, Y = BOOK.drop("defaulted"), BOOK["defaulted"].to_numpy()
ESTIMATORS = [ScorecardClassifier, WoeLogisticClassifier, IsotonicClassifier]


class LastClassIsDefault:
    """scikit-learn's checks use labels such as 1/2, which the estimators refuse to guess at."""

    def fit(self, X, y, sample_weight=None):
        labels = np.unique(np.asarray(y)) if y is not None else []
        self.default_value = labels.tolist()[-1] if len(labels) else None
        try:
            return super().fit(X, y, sample_weight)
        finally:
            self.default_value = None


class CheckedScorecard(LastClassIsDefault, ScorecardClassifier):
    pass


class CheckedIsotonic(LastClassIsDefault, IsotonicClassifier):
    pass


class CheckedLogistic(LastClassIsDefault, WoeLogisticClassifier):
    pass


@pytest.mark.filterwarnings("ignore::UserWarning")
@parametrize_with_checks(
    [
        CheckedScorecard(screen=False),
        CheckedLogistic(screen=False),
        CheckedIsotonic(screen=False, selection={"count": 2}),
    ],
    expected_failed_checks=lambda _: {"check_class_weight_classifiers": "PDs are scaled back after class weights."},
)
def test_scikit_learn_conventions(estimator, check):
    check(estimator)


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_an_estimator_gives_the_model_that_the_service_trains(estimator):
    settings = TrainingSettings(target="defaulted", kind=estimator.kind, special_values=[-999])
    assert estimator(special_values=[-999]).fit(X, Y).model_ == train(BOOK, settings).model


def test_pandas_and_polars_agree_and_stay_untouched():
    frame = pd.DataFrame(X.to_dict(as_series=False)).astype({"kind": "category", "up": "Float64"})
    before = frame.copy()
    fitted = ScorecardClassifier().fit(frame, pd.Series(Y))
    assert fitted.model_ == ScorecardClassifier().fit(X, Y).model_
    assert (
        pickle.loads(pickle.dumps(fitted)).predict_pd(frame[frame.columns[::-1]]).tolist()
        == fitted.predict_pd(X).tolist()
    )
    pd.testing.assert_frame_equal(frame, before)


def test_the_default_class_need_not_sort_last():
    words = np.where(Y, "Charged Off", "Fully Paid")
    with pytest.raises(InputError, match="default_value"):
        ScorecardClassifier().fit(X, words)
    fitted = ScorecardClassifier(default_value="Charged Off").fit(X, words)
    assert fitted.predict_proba(X)[:, 0].tolist() == ScorecardClassifier().fit(X, Y).predict_pd(X).tolist()


def test_a_grid_search_runs_on_a_frame_with_text_and_gaps():
    search = GridSearchCV(ScorecardClassifier(), {"shape": ["monotone", "auto"]}, scoring="roc_auc", cv=3).fit(X, Y)
    assert search.best_params_ == {"shape": "auto"}  # One feature is U-shaped.
