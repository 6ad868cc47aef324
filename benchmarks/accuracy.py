"""Test Gini and log loss on four public data sets, beside optbinning and EBM. Row i is in fold i mod 5.

EBM takes nearly all the time. The argument `quick` leaves it out.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from scipy import sparse, spatial
from sklearn.metrics import log_loss, roc_auc_score

from benchmarks.common import print_rows
from benchmarks.scorecard_peers import ebm, optbinning, with_object_text
from creditgate_models import ScorecardClassifier, WoeLogisticClassifier
from tests.support.data import PUBLIC_BOOKS, PUBLIC_DATA

FITTERS = {
    "scorecard": lambda X, y: ScorecardClassifier().fit(X, y),
    "scorecard, unimodal": lambda X, y: ScorecardClassifier(shape="unimodal").fit(X, y),
    "scorecard, no pairs": lambda X, y: ScorecardClassifier(max_pairs=0).fit(X, y),
    "logistic": lambda X, y: WoeLogisticClassifier().fit(X, y),
    "optbinning": optbinning,
    "EBM": ebm,
}


def cross_validated(fitter, X, y, folds):
    scores = []
    for test in (folds == fold for fold in range(5)):
        pds = fitter(X[~test], y[~test]).predict_proba(X[test])[:, 1]
        scores.append((2 * roc_auc_score(y[test], pds) - 1, log_loss(y[test], pds)))
    return np.mean(scores, axis=0)


def borrowers(hmeq):
    """One number for each set of rows that are near-copies of each other. The outcome plays no part."""
    tolerances = pd.Series({"MORTDUE": 8000, "VALUE": 8000, "CLAGE": 12, "CLNO": 1.5, "YOJ": 2.5})
    places = np.c_[(hmeq[tolerances.index] / tolerances).fillna(-7), 3 * pd.get_dummies(hmeq[["JOB", "REASON"]])]
    near = spatial.KDTree(places).query_pairs(1.6, output_type="ndarray")
    return sparse.csgraph.connected_components(sparse.coo_array((np.ones(len(near)), near.T), (len(hmeq),) * 2))[1]


def main():
    warnings.simplefilter("ignore")
    fitters = {name: fitter for name, fitter in FITTERS.items() if name != "EBM" or sys.argv[1:] != ["quick"]}
    results, books = {}, {}
    for name, (target, default, unused) in PUBLIC_BOOKS.items():
        book = pd.read_csv(PUBLIC_DATA / f"{name}.csv")
        X, y = with_object_text(book.drop(columns=[target, *unused])), (book[target] == default).to_numpy().astype(int)
        results[name] = [cross_validated(fitter, X, y, np.arange(len(y)) % 5) for fitter in fitters.values()]
        books[name] = X, y
    results["mean"] = np.mean(list(results.values()), axis=0)
    X, y = books["hmeq"]
    results["hmeq, near-copies in one fold"] = [cross_validated(f, X, y, borrowers(X) % 5) for f in fitters.values()]
    print_rows(
        ["Gini (log loss)", *fitters],
        [(name, *(f"{gini:.3f} ({loss:.4f})" for gini, loss in row)) for name, row in results.items()],
    )


if __name__ == "__main__":
    main()
