"""The scoring job. It works through the dataset in parts, here or on a cluster, so memory does not grow with it."""

import math
from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import joblib
import numpy as np
import polars as pl

from creditgate.core import blobs
from creditgate.core.actors import Actor
from creditgate.datasets import service as datasets
from creditgate.datasets.tasks import scan
from creditgate.jobs.lease import Lease
from creditgate.releases import service as releases
from creditgate.scorings.tables import scorings
from creditgate.training import service as training
from creditgate_models.common.errors import RowError
from creditgate_models.common.messages import count_of
from creditgate_models.common.records import Notice
from creditgate_models.data.columns import find_column
from creditgate_models.policy.book import score_book
from creditgate_models.policy.decision import DecisionPolicy
from creditgate_models.policy.exploration import NOT_DRAWN
from creditgate_models.policy.parsed import ParsedPolicy
from creditgate_models.scoring.model import Model

_ROWS_PER_PART = 100_000  # A judgment.
_PARTS_PER_WORKER = 2  # In each round. A judgment.
_MOST_PARTS_AT_ONCE = 16  # Bounds this process's memory, however large the cluster is.
_SCORING_SHARE = 0.9  # Of the job's progress. Storing the file is the rest.


@dataclass
class _Totals:
    """What the job's result says of the rows that have been scored so far."""

    pd_sum: float = 0.0
    rows_with_unseen_values: int = 0
    rows_out_of_range: int = 0
    rows_explorable: int = 0
    verdicts: Counter[str] = field(default_factory=Counter)
    rules: Counter[str] = field(default_factory=Counter)

    def add(self, scored: pl.DataFrame) -> None:
        """Count one part."""
        self.pd_sum += math.fsum(scored["pd"].to_numpy())
        self.rows_with_unseen_values += scored["unseen"].count()
        if "out_of_range" in scored.columns:
            self.rows_out_of_range += scored["out_of_range"].count()
        if "explorable" in scored.columns:
            self.rows_explorable += int(scored["explorable"].sum())
        if "decision" in scored.columns:
            self.verdicts.update(dict(scored["decision"].value_counts().rows()))
        if "rules" in scored.columns:
            codes = scored["rules"].drop_nulls().str.split("; ").explode().drop_nulls()
            self.rules.update(dict(codes.value_counts().rows()))


def score_dataset(lease: Lease, actor: Actor, job: dict[str, Any]) -> None:
    """Score a stored dataset with a version, or decide on it with a release, and store the result as Parquet."""
    store = lease.store
    policy = None
    if job["release"] is not None:
        policy = releases.get_release(store, job["model"], job["release"]).policy.as_decision_policy()
    model = training.load_model(store, job["model"], job["version"])
    dataset = datasets.get_dataset(store, job["dataset_id"])
    row_count = dataset.rows
    keep_columns = job["keep_columns"]

    totals = _Totals()
    part_files = []
    with scan(store, job["dataset_id"]) as book, TemporaryDirectory() as folder:
        lease.progress(0, "Scoring")
        for start, scored in _scored_parts(book, row_count, model, policy, dataset.percentage_columns):
            totals.add(scored)
            kept = book.select(_columns_named(book, keep_columns)).slice(start, len(scored)).collect()
            part_file = Path(folder, f"{start}.parquet")
            _with_kept_columns(scored, kept, keep_columns).write_parquet(part_file)
            part_files.append(part_file)
            lease.progress(_SCORING_SHARE * (start + len(scored)) / row_count, "Scoring")

        whole_file = Path(folder, "whole.parquet")
        pl.scan_parquet(part_files).sink_parquet(whole_file)
        with (
            whole_file.open("rb") as file,
            blobs.staged(store, file, lease.token) as blob_id,
            lease.publish() as (connection, result),
        ):
            connection.execute(scorings.insert().values(id=lease.job_id, blob_id=blob_id))
            result.update(
                rows=row_count,
                mean_pd=totals.pd_sum / row_count,
                decisions=None if policy is None else dict(sorted(totals.verdicts.items())),
                rows_with_unseen_values=totals.rows_with_unseen_values,
                rows_out_of_range=totals.rows_out_of_range,
                file=f"/v1/admin/scorings/{lease.job_id}/file",
            )
            if policy is not None and policy.rules:
                result.update(rules={rule.code: totals.rules[rule.code] for rule in policy.rules})
            if policy is not None and policy.exploration is not None:
                result.update(rows_explorable=totals.rows_explorable, warnings=[_no_draw_warning(totals).model_dump()])


def _no_draw_warning(totals: _Totals) -> Notice:
    message = (
        "Scoring a book makes no draw for exploration, so all who could be drawn are declined: "
        f"{count_of(totals.rows_explorable, 'row')}. See the column 'explorable'."
    )
    return Notice(code=NOT_DRAWN, message=message)


def _scored_parts(
    book: pl.LazyFrame, row_count: int, model: Model, policy: DecisionPolicy | None, percentages: list[str]
) -> Iterator[tuple[int, pl.DataFrame]]:
    """Yield each part's first row and its scores, in order. Only the columns that are read leave this process.

    Parts go out in rounds, since joblib would not wait for a slow reader of its results.
    """
    columns = book.collect_schema().names()
    input_names = model.input_names if policy is None else ParsedPolicy(model, policy).input_names
    used_columns = {find_column(columns, name, "dataset_id") for name in input_names}
    # A model with no features still needs one column, or the table would have no rows.
    inputs = book.select(_columns_named(book, used_columns or columns[:1]))
    used_percentages = [name for name in percentages if name in used_columns]
    workers = joblib.effective_n_jobs(None)
    parts_per_round = 1 if workers == 1 else min(_PARTS_PER_WORKER * workers, _MOST_PARTS_AT_ONCE)

    all_starts = range(0, row_count, _ROWS_PER_PART)
    for first_part in range(0, len(all_starts), parts_per_round):
        starts = all_starts[first_part : first_part + parts_per_round]
        tasks = []
        for start in starts:
            applications = inputs.slice(start, _ROWS_PER_PART).collect()
            tasks.append(joblib.delayed(_score_part)(applications, start, model, policy, used_percentages))
        run_in_parallel = joblib.Parallel()
        yield from zip(starts, run_in_parallel(tasks), strict=True)


def _columns_named(book: pl.LazyFrame, names: Collection[str]) -> list[pl.Expr]:
    """Select by position, since polars reads some names as patterns."""
    return [pl.nth(position) for position, name in enumerate(book.collect_schema()) if name in names]


def _score_part(
    applications: pl.DataFrame, start: int, model: Model, policy: DecisionPolicy | None, percentages: list[str]
) -> pl.DataFrame:
    """Score the rows from `start` on. The column `row` and errors count the dataset's rows, from 1."""
    try:
        scored = score_book(model, applications, policy, percentages=percentages)
    except RowError as error:
        raise error.shifted(start) from None
    row_numbers = pl.Series("row", np.arange(len(scored)) + start + 1)
    return scored.insert_column(0, row_numbers)


def _with_kept_columns(scored: pl.DataFrame, kept: pl.DataFrame, keep_columns: list[str]) -> pl.DataFrame:
    """Put the kept input columns after the row number, renaming any whose name the result uses."""
    kept_series = []
    for name in keep_columns:
        alias = name
        if name in scored.columns:
            while alias in scored.columns or alias in keep_columns:
                alias = f"input_{alias}"
        kept_series.append(kept[name].alias(alias))
    return pl.DataFrame([scored["row"], *kept_series, *scored.drop("row")])
