"""Test Gini, log loss and size on seven public data sets, beside optbinning and EBM.

Row i is in fold i mod 5, except that hmeq's near-copies share a fold. EBM takes nearly all the time. The argument
`quick` leaves it out.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from sklearn.metrics import log_loss, roc_auc_score

from benchmarks.common import print_rows
from benchmarks.scorecard_peers import ebm, optbinning, with_object_text
from creditgate_models import ScorecardClassifier, WoeLogisticClassifier
from tests.support.data import PUBLIC_BOOKS, PUBLIC_DATA, public_folds

FOLDS = 5


def stored_size(estimator):
    """The rows and cells of a Creditgate model's tables."""
    return sum(len(table.values) for table in estimator.model_.tables)


def optbinning_size(scorecard):
    """Its table has rows for special and missing values even where there are none. Those do not count."""
    return (scorecard.table(style="detailed")["Count"] > 0).sum()


def ebm_size(estimator):
    return sum(scores.size for scores in estimator.term_scores_)


MODELS = {  # How to fit each model, and how to count the rows and cells of its tables.
    "compact": (lambda X, y: ScorecardClassifier().fit(X, y), stored_size),
    "detailed": (lambda X, y: ScorecardClassifier(preset="detailed").fit(X, y), stored_size),
    "logistic": (lambda X, y: WoeLogisticClassifier().fit(X, y), stored_size),
    "optbinning": (optbinning, optbinning_size),
    "EBM": (ebm, ebm_size),
}


def cross_validated(fitter, size_of, X, y, folds):
    """The mean Gini, log loss and size over the folds."""
    figures = []
    for fold in range(FOLDS):
        is_test = folds == fold
        fitted = fitter(X[~is_test], y[~is_test])
        pds = fitted.predict_proba(X[is_test])[:, 1]
        gini = 2 * roc_auc_score(y[is_test], pds) - 1
        figures.append((gini, log_loss(y[is_test], pds), size_of(fitted)))
    return np.mean(figures, axis=0)


def main():
    warnings.simplefilter("ignore")
    models = {name: model for name, model in MODELS.items() if name != "EBM" or sys.argv[1:] != ["quick"]}
    results = {}
    for name, (target, default, unused) in PUBLIC_BOOKS.items():
        book = pd.read_csv(PUBLIC_DATA / f"{name}.csv")
        X = with_object_text(book.drop(columns=[target, *unused]))
        y = (book[target] == default).to_numpy().astype(int)
        folds = public_folds(name)
        results[name] = [cross_validated(fitter, size_of, X, y, folds) for fitter, size_of in models.values()]
    results["mean"] = np.mean(list(results.values()), axis=0)
    print_rows(
        ["Gini (rows and cells)", *models],
        [(name, *(f"{gini:.3f} ({size:,.0f})" for gini, _, size in row)) for name, row in results.items()],
    )
    print_rows(["", *models], [("Mean log loss", *(f"{loss:.4f}" for _, loss, _ in results["mean"]))])


if __name__ == "__main__":
    main()
