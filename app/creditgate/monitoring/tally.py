"""Counts of decisions, reviews and warnings. Each function takes rows of `logged.read_decisions`."""

from collections import Counter

import polars as pl

from creditgate_models.common.arrays import Floats, Mask

FINAL_VERDICT = pl.coalesce("verdict", "decision")
"""The reviewer's verdict where there is one, and otherwise the logged decision."""

_IS_FLAGGED = pl.col("decision") != "accept"


def tested_decisions(decisions: pl.DataFrame, version: int) -> pl.DataFrame:
    """Keep the decisions that a version is tested on: those that it made, and that have not been erased."""
    return decisions.filter(pl.col("version") == version, ~pl.col("erased"))


def decision_counts(decisions: pl.DataFrame) -> dict[str, int]:
    """Count the logged `accept`, `review` and `decline`. One that never occurred is left out."""
    return dict(decisions.group_by("decision", maintain_order=True).len().iter_rows())


def override_count(decisions: pl.DataFrame) -> int:
    """Count the reviews that accepted a flagged application, or declined an accepted one."""
    reviewer_declined = pl.col("verdict") != "accept"
    return int(decisions.select((reviewer_declined != _IS_FLAGGED).sum()).item())


def out_of_range_counts(decisions: pl.DataFrame) -> dict[str, int]:
    """Count the warnings `out_of_range` by feature or input, the most frequent first."""
    names = decisions["out_of_range"].explode(empty_as_null=False)
    return dict(Counter(names).most_common())


def flagged(decisions: pl.DataFrame) -> Mask:
    """Tell of each decision whether it sent the application to review or declined it."""
    return decisions.select(_IS_FLAGGED).to_series().to_numpy()


def outcomes(decisions: pl.DataFrame) -> Floats:
    """Give 1 for each default, 0 for each good loan, and NaN where there is no mature outcome."""
    return decisions["outcome"].cast(pl.Float64).to_numpy()
