"""Test Gini and log loss on four public data sets, beside optbinning. Row i is in fold i mod 5."""

import warnings

import numpy as np
import pandas as pd
from optbinning import BinningProcess, Scorecard
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss, roc_auc_score

from benchmarks.common import print_rows
from creditgate_models import ScorecardClassifier, WoeLogisticClassifier
from tests.support.data import PUBLIC_BOOKS, PUBLIC_DATA


def optbinning(X, y):
    categorical = list(X.select_dtypes(exclude="number"))
    process = BinningProcess(list(X), categorical_variables=categorical)
    return Scorecard(process, LogisticRegression(max_iter=1000)).fit(
        X, y, metric_special="empirical", metric_missing="empirical"
    )


FITTERS = {
    "scorecard": lambda X, y: ScorecardClassifier().fit(X, y),
    "scorecard, no pairs": lambda X, y: ScorecardClassifier(max_pairs=0).fit(X, y),
    "logistic": lambda X, y: WoeLogisticClassifier().fit(X, y),
    "optbinning": optbinning,
}


def cross_validated(fitter, X, y):
    scores = []
    for test in (np.arange(len(y)) % 5 == fold for fold in range(5)):
        pds = fitter(X[~test], y[~test]).predict_proba(X[test])[:, 1]
        scores.append((2 * roc_auc_score(y[test], pds) - 1, log_loss(y[test], pds)))
    return np.mean(scores, axis=0)


def main():
    warnings.simplefilter("ignore")
    results = {}
    for name, (target, default, unused) in PUBLIC_BOOKS.items():
        book = pd.read_csv(PUBLIC_DATA / f"{name}.csv")
        X, y = book.drop(columns=[target, *unused]), (book[target] == default).to_numpy().astype(int)
        X = X.astype(dict.fromkeys(X.select_dtypes(exclude="number"), object))
        results[name] = [cross_validated(fitter, X, y) for fitter in FITTERS.values()]
    results["mean"] = np.mean(list(results.values()), axis=0)
    print_rows(
        ["Gini (log loss)", *FITTERS],
        [(name, *(f"{gini:.3f} ({loss:.4f})" for gini, loss in row)) for name, row in results.items()],
    )


if __name__ == "__main__":
    main()
