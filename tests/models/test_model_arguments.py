"""Training and scoring take every container alike, and name the argument that they cannot use."""

import warnings
from decimal import Decimal
from functools import partial

import numpy as np
import pandas as pd
import polars as pl
import pytest
from pydantic import ValidationError
from scipy import sparse

from creditgate_models import (
    InputError,
    IsotonicClassifier,
    ScorecardClassifier,
    Scorer,
    TrainingSettings,
    WoeLogisticClassifier,
    rank_features,
    train,
)
from tests.support.data import random_book

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

BOOK = random_book(0, 600).select("up", "kind", "defaulted", number=pl.int_range(600))
X, Y = BOOK.drop("defaulted"), BOOK["defaulted"].to_numpy()
SETTINGS = TrainingSettings(target="defaulted", kind="logistic", validation={"folds": 2})
ON_DATASET = TrainingSettings(target="defaulted", kind="logistic", validation={"method": "dataset"})
with warnings.catch_warnings(action="ignore"):  # The row number is left out, with a warning.
    FITTED = WoeLogisticClassifier().fit(X, Y)
SCORER = Scorer(FITTED.model_)

TABLES = {
    "pandas": lambda frame: pd.DataFrame(frame.to_dict(as_series=False)),
    "nullable": lambda frame: pd.DataFrame(frame.to_dict(as_series=False)).convert_dtypes(),
    "objects": lambda frame: pd.DataFrame(frame.to_dict(as_series=False), index=range(len(frame), 0, -1), dtype=object),
    "lists": lambda frame: frame.to_dict(as_series=False),
    "arrays": lambda frame: {column.name: column.to_numpy() for column in frame},
    "series": lambda frame: frame.to_dict(),
    "records": lambda frame: frame.to_dicts(),
    "structured": lambda frame: frame.to_numpy(structured=True),
}


@pytest.mark.parametrize("table", TABLES.values(), ids=TABLES)
def test_every_table_gives_the_same_results(table):
    assert train(table(BOOK), SETTINGS).report == train(BOOK, SETTINGS).report
    assert train(BOOK, ON_DATASET, test_frame=table(BOOK)).report == train(BOOK, ON_DATASET, test_frame=BOOK).report
    assert rank_features(table(BOOK), SETTINGS) == rank_features(BOOK, SETTINGS)
    fitted = WoeLogisticClassifier().fit(table(X), Y)
    assert (fitted.model_, fitted.left_out_) == (FITTED.model_, FITTED.left_out_)
    expected = SCORER.predict(X).tolist()
    assert SCORER.predict(table(X)).tolist() == expected
    assert FITTED.predict_pd(table(X[:, ::-1])).tolist() == expected
    assert fitted.predict_pd(X[:, ::-1]).tolist() == expected


@pytest.mark.parametrize("estimator", [ScorecardClassifier, WoeLogisticClassifier, IsotonicClassifier])
@pytest.mark.parametrize(
    "container", [list, iter, np.array, np.ma.array, pd.Series, partial(pd.Series, dtype=object), pl.Series]
)
def test_rows_outcomes_and_weights_come_in_any_container(estimator, container):
    weights = np.arange(600) % 2 + 1
    expected = estimator().fit(X, Y, weights).predict_pd(X).tolist()
    fitted = estimator().fit(X.rows(), container(Y.tolist()), container(weights.tolist()))
    assert fitted.predict_pd(X.rows()).tolist() == expected


@pytest.mark.parametrize(
    ("value", "plain"),
    [(np.int64(1), 1), (np.float64(0.5), 0.5), (Decimal("0.5"), 0.5), (pd.NA, None), (np.ma.masked, None)],
)
def test_one_applicant_may_hold_the_scalars_of_numpy_and_pandas(value, plain):
    assert SCORER.score({"up": value, "kind": np.str_("low")}) == SCORER.score({"up": plain, "kind": "low"})


def test_scores_take_any_container():
    for container in (list, np.array, pd.Series, pl.Series):
        assert SCORER.scores(container([1 / 51, 1 / 101])) == pytest.approx([600, 620])


def test_a_feature_is_found_as_in_scoring():
    assert FITTED.model_.feature(" UP").name == "up"


REFUSALS = [
    ("model", lambda: Scorer(FITTED)),
    ("application", lambda: SCORER.score([0.5, "low"])),
    ("application", lambda: SCORER.score(None)),
    ("up", lambda: SCORER.score({"up": np.zeros(2), "kind": "low"})),
    ("frame", lambda: SCORER.predict({"up": 0.5, "kind": "low"})),
    ("frame", lambda: SCORER.predict({"up": [0.5, 1], "kind": ["low"]})),
    ("frame", lambda: SCORER.predict([{"up": 0.5, "kind": "low"}, {"up": 1}])),
    ("frame", lambda: SCORER.predict({"up": {0: 0.5}, "kind": {0: "low"}})),
    ("frame", lambda: SCORER.predict(X.lazy())),
    ("frame", lambda: SCORER.predict(X["up"])),
    ("pds", lambda: SCORER.scores([5.0])),
    ("bins", lambda: SCORER.pds([[0]], 1)),
    ("bins", lambda: SCORER.pds([[0], [-1]], 1)),
    ("bins", lambda: SCORER.impacts([[0], [0]], 2)),
    ("name", lambda: FITTED.model_.feature("nothing")),
    ("frame", lambda: train("book.csv", SETTINGS)),
    ("frame", lambda: train({"up": [1, 2, 3], "defaulted": [0, 1]}, SETTINGS)),
    ("frame", lambda: rank_features(None, SETTINGS)),
    ("settings", lambda: train(BOOK, {"target": "defaulted"})),
    ("settings", lambda: rank_features(BOOK, "defaulted")),
    ("progress", lambda: train(BOOK, SETTINGS, progress=True)),
    ("test_frame", lambda: train(BOOK, ON_DATASET, test_frame=7)),
    ("test_frame", lambda: train(BOOK, ON_DATASET, test_frame=BOOK.to_dict() | {"defaulted": [0, 1]})),
    ("X", lambda: ScorecardClassifier().fit(X["up"], Y)),
    ("X", lambda: ScorecardClassifier().fit(X["up"].to_list(), Y)),
    ("X", lambda: ScorecardClassifier().fit(X.lazy(), Y)),
    ("X", lambda: ScorecardClassifier().fit([[1, 2], [3]], [0, 1])),
    ("X", lambda: ScorecardClassifier().fit(sparse.eye_array(600), Y)),
    ("X", lambda: FITTED.predict_pd([[0.5]])),
    ("y", lambda: ScorecardClassifier().fit(X, None)),
    ("y", lambda: ScorecardClassifier().fit(X, Y[1:])),
    ("y", lambda: ScorecardClassifier().fit(X, [None, *Y[1:]])),
    ("y", lambda: ScorecardClassifier().fit(X, np.where(Y, "bad", "n/a"))),
    ("y", lambda: ScorecardClassifier().fit(X, np.where(Y, "bad", "BAD"))),
    ("y", lambda: ScorecardClassifier().fit(X, np.ma.array(Y, mask=np.arange(600) < 5))),
    ("sample_weight", lambda: ScorecardClassifier().fit(X, Y, np.ma.masked_less(np.arange(600), 5))),
    ("sample_weight", lambda: ScorecardClassifier().fit(X, Y, [1, 2])),
    ("sample_weight", lambda: ScorecardClassifier().fit(X, Y, np.ones((600, 2)))),
    ("default_value", lambda: ScorecardClassifier(default_value={"bad": 1}).fit(X, Y)),
    ("class_weight", lambda: IsotonicClassifier(class_weight={0: 0, 1: 1}).fit(X, Y)),
    ("screen", lambda: ScorecardClassifier(screen="false").fit(X, Y)),
]


@pytest.mark.parametrize(("field", "call"), REFUSALS, ids=[field for field, _ in REFUSALS])
def test_a_refusal_names_the_argument(field, call):
    with pytest.raises(InputError) as refusal:
        call()
    assert refusal.value.field == field
    assert field in str(refusal.value)


@pytest.mark.parametrize(
    "parameters", [{"max_bins": 1}, {"features": {"up": {"shap": "rising"}}}, {"selection": "best"}]
)
def test_a_bad_parameter_is_named_by_pydantic(parameters):
    with pytest.raises(ValidationError) as refusal:
        IsotonicClassifier(**parameters).fit(X, Y)
    assert {fault["loc"][0] for fault in refusal.value.errors()} == parameters.keys()
