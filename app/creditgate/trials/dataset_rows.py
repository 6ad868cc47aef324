"""Handing a dataset's rows to a trial, a part at a time."""

from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import suppress

import numpy as np
import polars as pl

from creditgate.datasets import service as datasets
from creditgate.datasets.tasks import scan
from creditgate.jobs.lease import Lease
from creditgate.trials.schemas import TrialRequest
from creditgate_models.common.arrays import Floats
from creditgate_models.data.columns import Labels, as_column, as_labels
from creditgate_models.data.target import outcome_meanings, value_counts
from creditgate_models.data.values import as_number, category_key
from creditgate_models.monitoring.trials.trial import MAX_WEIGHT, ROWS_PER_PART, TrialRun

_DECIDING_SHARE = 0.95  # Of the job's progress. Storing the file is the rest.


def try_on_dataset(lease: Lease, run: TrialRun, request: TrialRequest) -> Iterator[pl.DataFrame]:
    """Decide a dataset's rows. For each part, yield those whose verdict would change, numbered from 1 as `row`."""
    dataset = datasets.get_dataset(lease.store, str(request.dataset_id))
    used_columns = {*run.columns_among(dataset.column_names), request.target, request.weight_column}
    with scan(lease.store, dataset.id) as book:
        meanings = {} if request.target is None else _outcome_meanings(book, dataset.rows, request)
        # A policy that reads nothing still needs one column, or the table would have no rows.
        for start, part in _parts(book, {dataset.column_names[0], *used_columns}, dataset.rows):
            lease.progress(_DECIDING_SHARE * start / dataset.rows, "Deciding")
            row_numbers = np.arange(len(part)) + start + 1
            weights = np.ones(len(part))
            if request.weight_column is not None:
                weights = _numbers(part[request.weight_column])
                is_valid = (weights >= 0) & (weights <= MAX_WEIGHT)
                run.leave_out("invalid_weight", request.weight_column, int((~is_valid).sum()))
                part = part.filter(is_valid)
                weights = weights[is_valid]
                row_numbers = row_numbers[is_valid]
            defaulted = np.full(len(part), np.nan)
            if request.target is not None:
                defaulted = _outcomes(part[request.target], meanings)
            changes = run.add_table(part, defaulted, weights, dataset.percentage_columns)
            rows = pl.Series("row", row_numbers[changes["position"].to_numpy()])
            yield changes.drop("position").insert_column(0, rows)


def _parts(book: pl.LazyFrame, columns: Collection[str | None], row_count: int) -> Iterator[tuple[int, pl.DataFrame]]:
    """Yield each part's first row, and some of its columns. polars would read some names as patterns."""
    selected = book.select(pl.nth(position) for position, name in enumerate(book.collect_schema()) if name in columns)
    for start in range(0, row_count, ROWS_PER_PART):
        yield start, selected.slice(start, ROWS_PER_PART).collect()


def _outcome_meanings(book: pl.LazyFrame, row_count: int, request: TrialRequest) -> dict[str | None, float]:
    """Decide which values of the target mean default. One part alone may lack the defaults."""
    counts = Counter[str]()
    for _start, part in _parts(book, [request.target], row_count):
        counts.update(value_counts(as_labels(as_column(part.to_series()))))
    return outcome_meanings(counts, request.default_value, "target")


def _outcomes(target: pl.Series, meanings: dict[str | None, float]) -> Floats:
    labels = as_labels(as_column(target))
    outcome_by_code = [meanings.get(category_key(value), np.nan) for value in labels.values]
    return np.array(outcome_by_code, dtype=np.float64)[labels.codes]


def _numbers(series: pl.Series) -> Floats:
    """Read a column of numbers, with NaN for whatever is none."""
    column = as_column(series)
    if not isinstance(column, Labels):
        return column
    number_by_code = np.full(len(column.values), np.nan)
    for code, value in enumerate(column.values):
        with suppress(ValueError):
            number_by_code[code] = as_number(value)
    return number_by_code[column.codes]
