"""The peers of the scorecard, each on one core, and the pandas frames that they need."""

import pandas as pd
from interpret.glassbox import ExplainableBoostingClassifier
from optbinning import BinningProcess, Scorecard
from sklearn.linear_model import LogisticRegression


def optbinning(X, y):
    categorical = list(X.select_dtypes(exclude="number"))
    process = BinningProcess(list(X), categorical_variables=categorical)
    return Scorecard(process, LogisticRegression(max_iter=1000)).fit(
        X, y, metric_special="empirical", metric_missing="empirical"
    )


def ebm(X, y):
    return ExplainableBoostingClassifier(outer_bags=2, n_jobs=1).fit(X, y)


def with_object_text(frame):
    return frame.astype(dict.fromkeys(frame.select_dtypes(exclude="number"), object))


def features_and_outcomes(book):
    X = with_object_text(pd.DataFrame({series.name: series.to_numpy() for series in book}))
    return X, X.pop("defaulted").to_numpy()
