"""Is the reported validation Gini honest on low-default books? It is compared with the Gini on fresh loans.

Each book has 22,000 loans, about 0.5% defaults and 30 candidates, of which four matter.
"""

import sys

import numpy as np
from joblib import Parallel, delayed
from sklearn.metrics import roc_auc_score

from benchmarks.common import print_rows
from creditgate_models import Scorer, TrainingSettings, train
from tests.support.data import low_default_book

SETTINGS = {
    "scorecard, compact": {},
    "scorecard, detailed": {"preset": "detailed"},
    "logistic": {"kind": "logistic"},
    "logistic, stepwise": {"kind": "logistic", "selection": {"max_count": 8}},
    "isotonic": {"kind": "isotonic"},
}


def ginis(seed):
    book, fresh, found = low_default_book(seed), low_default_book(10_000 + seed, 400_000), []
    for settings in SETTINGS.values():
        trained = train(book, TrainingSettings(target="defaulted", **settings))
        on_fresh = 2 * roc_auc_score(fresh["defaulted"], Scorer(trained.model).predict(fresh)) - 1
        found.append((trained.report.metrics.train.gini, trained.report.metrics.validation.gini, on_fresh))
    return found


if __name__ == "__main__":
    seeds = int(sys.argv[1]) if sys.argv[1:] else 40
    results = 100 * np.array(Parallel()(delayed(ginis)(seed) for seed in range(seeds)))
    gaps = results[..., 1] - results[..., 2]
    print_rows(
        [f"Mean Gini over {seeds} books, points", "Training", "Reported", "Fresh loans", "Gap", "Its standard error"],
        [
            (
                name,
                *(
                    f"{value:.1f}"
                    for value in (
                        *results[:, at].mean(axis=0),
                        gaps[:, at].mean(),
                        gaps[:, at].std(ddof=1) / seeds**0.5,
                    )
                ),
            )
            for at, name in enumerate(SETTINGS)
        ],
    )
