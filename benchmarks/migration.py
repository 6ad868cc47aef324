"""A cohort matrix from a rating history, beside transitionMatrix, and how the time grows."""

import warnings

import numpy as np
import pandas as pd
import transitionMatrix as tm
from transitionMatrix.estimators.cohort_estimator import CohortEstimator

from benchmarks.common import print_rows, timed
from creditgate_models import HistoryColumns, MigrationOptions, count_history, smooth_migration

GRADES, YEARS = 8, 10


def history(rows):
    """Yearly ratings, sorted and numbered as the peer needs them."""
    rng, obligors = np.random.default_rng(0), rows // YEARS
    moves = rng.choice([-2, -1, 0, 1, 2], (obligors, YEARS), p=[0.02, 0.08, 0.8, 0.08, 0.02])
    states = (rng.integers(0, GRADES, (obligors, 1)) + moves.cumsum(axis=1)).clip(0, GRADES - 1)
    return pd.DataFrame(
        {"ID": np.arange(obligors).repeat(YEARS), "Time": np.tile(np.arange(YEARS), obligors), "State": states.ravel()}
    )


def ours(table):
    options = MigrationOptions(states=list(range(GRADES)))
    return smooth_migration(
        count_history(table, HistoryColumns(id_column="ID", date_column="Time", rating_column="State"), options),
        options,
    )


def theirs(table):
    states = tm.StateSpace([(str(grade), str(grade)) for grade in range(GRADES)])
    estimator = CohortEstimator(
        states=states, cohort_bounds=list(range(YEARS)), ci={"method": "goodman", "alpha": 0.05}
    )
    estimator.fit(table)
    return estimator.average_matrix


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    rows = []
    for size in (100_000, 1_000_000, 10_000_000):
        table = history(size)
        seconds, result = timed(lambda table=table: ours(table), repeats=3)
        rows.append([f"{size:,}", f"{seconds:.2f}", "", "", ""])
        if size <= 1_000_000:
            peer, matrix = timed(lambda table=table: theirs(table))
            rows[-1][2:] = (
                f"{peer:.1f}",
                f"{peer / seconds:.0f}",
                f"{np.abs(matrix - np.array(result.observed)).max():.0e}",
            )
    print_rows(["Rows", "Creditgate, s", "transitionMatrix, s", "Ratio", "Largest difference"], rows)
