"""Scoring a million rows of 20 features in the library, beside optbinning's predict_proba, on one thread."""

import os
import warnings
from functools import partial

os.environ["POLARS_MAX_THREADS"] = "1"

from threadpoolctl import threadpool_limits

from benchmarks.common import print_rows, timed, wide_book
from benchmarks.scorecard_peers import features_and_outcomes, optbinning
from benchmarks.training import interacting_book
from creditgate_models import ScorecardClassifier


def main():
    warnings.simplefilter("ignore")
    threadpool_limits(1)
    sample, book = features_and_outcomes(interacting_book(50_000)), wide_book(1_000_000, seed=1)
    theirs = optbinning(*sample)
    X, _ = features_and_outcomes(book)
    peer, _ = timed(lambda: theirs.predict_proba(X), repeats=3)
    rows = [("optbinning, pandas", f"{peer:.2f}", "1.0")]
    for preset in ("compact", "detailed"):
        ours = ScorecardClassifier(preset=preset).fit(*sample)
        for library, frame in (("pandas", X), ("polars", book)):
            seconds, _ = timed(partial(ours.predict_proba, frame), repeats=3)
            name = f"Creditgate, {preset} with {len(ours.pairs_)} pair tables, {library}"
            rows.append((name, f"{seconds:.2f}", f"{peer / seconds:.1f}"))
    print_rows(["A million rows", "Seconds", "Times as fast"], rows)


if __name__ == "__main__":
    main()
