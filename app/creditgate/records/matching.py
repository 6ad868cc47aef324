"""Finding the decisions behind a dataset that has no record of them, by their values. This module loads polars.

Release 0.1.0 kept no such record. A row is matched with a decision that has not been erased, so a row whose decision
was erased at any time, even before an upgrade, is left without a match.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from datetime import datetime
from typing import Any

import orjson
import polars as pl
import sqlalchemy as sa

from creditgate.core.store import Store
from creditgate.datasets import service as datasets
from creditgate.datasets.schemas import Dataset
from creditgate.decisions.schemas import Period
from creditgate.decisions.service import during, scan
from creditgate.decisions.tables import ERASED, decisions
from creditgate.outcomes.schemas import DEFAULT_TARGET
from creditgate.outcomes.tables import outcomes
from creditgate.records.copies import made_by_jobs
from creditgate.training.declined import marking_columns
from creditgate.training.tables import versions
from creditgate_models.data.values import MISSING_AMONG_FIGURES, MISSING_WORDS, as_number, fold
from creditgate_models.study.panel_settings import TARGET

_ROWS_AT_A_TIME = 50_000
# The reader of files and `as_number` can differ in the last binary digits of a number such as 12.3%.
_SIGNIFICANT_DIGITS = 15

_Reader = Callable[[Any], object]
"""Puts a logged value or a cell in the form in which the two are compared. It raises ValueError if it cannot."""


def match_rows(store: Store, model: str, dataset: Dataset, table: pl.LazyFrame) -> pl.Series:
    """Give the id of a kept decision for each row of a dataset, or null where none has the row's values.

    Each decision is given to one row at most. Among rows that are alike, the oldest decisions go to the first rows.
    """
    lineage = datasets.lineage(store, dataset.id)
    root = lineage[-1]
    with store.read() as connection:
        job = made_by_jobs(connection).get(root.source.get("dataset_id", root.id))
    added_names = {TARGET, *marking_columns(root)}
    if job is not None:
        added_names.add(job.result["target"])
    schema = table.collect_schema()
    names = [name for name in schema if name not in added_names]
    if job is None:  # Nothing names the outcome column, and no application has it.
        names = _without_target(store, model, names)
    options, made_at = (root.source, root.created_at) if job is None else (job.request, job.finished_at)

    candidates = _Candidates(names, [_reader_of(schema[name]) for name in names])
    for decision_id, features in _kept_decisions(store, model, options, made_at):
        candidates.add(decision_id, features)
    candidates.close()
    positions = [schema.names().index(name) for name in names]
    decision_ids = []
    for start in range(0, dataset.rows, _ROWS_AT_A_TIME):
        for row in table.slice(start, _ROWS_AT_A_TIME).collect().iter_rows():
            decision_ids.append(candidates.take([row[position] for position in positions]))
    return pl.Series(decision_ids, dtype=pl.String)


class _Candidates:
    """The decisions that a dataset's rows may have come from, by their values in its columns."""

    def __init__(self, names: Sequence[str], readers: Sequence[_Reader]) -> None:
        self._names = names
        self._readers = readers
        self._positions_by_key: dict[str, list[int]] = {}
        # By the columns in which a decision cannot be compared, and then by a hash of its values in the others.
        self._ids = defaultdict[frozenset[int], dict[int, list[str]]](dict)

    def add(self, decision_id: str, features: dict[str, Any]) -> None:
        """Note the next decision, oldest first."""
        values: list[object] = [None] * len(self._names)
        unknown = set()
        for key, value in features.items():
            positions = self._positions_of(key)
            if isinstance(value, dict | list) or not positions:
                continue
            try:
                (position,) = positions
                values[position] = self._readers[position](value)
            except ValueError:
                unknown.update(positions)
        self._ids[frozenset(unknown)].setdefault(_hash_of(values, unknown), []).append(decision_id)

    def close(self) -> None:
        """Prepare for `take`, which tries first the decisions of which most is known."""
        self._ids = defaultdict(dict, sorted(self._ids.items(), key=lambda item: len(item[0])))
        for by_hash in self._ids.values():
            for decision_ids in by_hash.values():
                decision_ids.reverse()

    def take(self, cells: Sequence[Any]) -> str | None:
        """Find the oldest decision with a row's values that no other row has taken."""
        values = [read(cell) for read, cell in zip(self._readers, cells, strict=True)]
        for unknown, by_hash in self._ids.items():
            if decision_ids := by_hash.get(_hash_of(values, unknown)):
                return decision_ids.pop()
        return None

    def _positions_of(self, key: str) -> list[int]:
        """Find a logged key's column, or all that it may have gone to: the reader numbers names that differ in case."""
        if key not in self._positions_by_key:
            name = fold(" ".join(key.split()))
            exact = [position for position, column in enumerate(self._names) if column == key]
            self._positions_by_key[key] = exact or [
                position
                for position, column in enumerate(self._names)
                if name in (fold(column), fold(column).rstrip("0123456789").removesuffix("_"))
            ]
        return self._positions_by_key[key]


def _hash_of(values: Sequence[object], unknown: frozenset[int] | set[int]) -> int:
    """Hash the values as text, since Python gives some numbers, such as -1 and -2, the same hash."""
    return hash(repr([value for position, value in enumerate(values) if position not in unknown]))


def _kept_decisions(
    store: Store, model: str, options: dict[str, Any], made_at: datetime
) -> Iterator[tuple[str, dict[str, Any]]]:
    """Yield the id and features of each kept decision that a dataset with these options could have taken."""
    period = Period(since=options.get("since"), until=options.get("until"))
    later = decisions.alias()
    # The model is compared inside the aggregate, so that the database uses the index on the application.
    id_in_time = sa.case(((later.c.model == model) & (later.c.created_at <= made_at), later.c.id))
    last_id = sa.select(sa.func.max(id_in_time)).where(later.c.application_id == decisions.c.application_id)
    query = sa.select(*decisions.c["id", "features"]).where(
        decisions.c.model == model,
        decisions.c.features != ERASED,
        decisions.c.id == last_id.scalar_subquery(),
        *during(period),
    )
    if not options.get("include_declined"):
        has_outcome = sa.exists().where(
            outcomes.c.model == model, outcomes.c.application_id == decisions.c.application_id
        )
        query = query.where(has_outcome)
    for rows in scan(store, query):
        for row in rows:
            yield row.id, orjson.loads(row.features)


def _without_target(store: Store, model: str, names: list[str]) -> list[str]:
    """Leave out the columns that any of a model's datasets had as its outcome, or that its versions were trained on."""
    with store.read() as connection:
        targets = {job.result["target"] for job in made_by_jobs(connection).values() if job.request["model"] == model}
        settings = connection.scalars(sa.select(versions.c.settings).where(versions.c.model == model))
        targets |= {each["target"] for each in settings if each is not None}
    return [name for name in names if name not in {*targets, DEFAULT_TARGET}]


def _reader_of(dtype: pl.DataType) -> _Reader:
    if dtype.is_temporal():
        return _read_time
    return _read_text if dtype == pl.String else _read_number


def _is_missing(value: Any) -> bool:
    if not isinstance(value, str):
        return value is None
    return fold(value) in MISSING_WORDS or value.strip() in MISSING_AMONG_FIGURES


def _read_number(value: Any) -> str | None:
    number = None if _is_missing(value) else as_number(value)
    return None if number is None else f"{number + 0.0:.{_SIGNIFICANT_DIGITS}g}"  # Adding 0.0 turns -0.0 into 0.0.


def _read_time(value: Any) -> str | None:
    if _is_missing(value):
        return None
    moment = datetime.fromisoformat(str(value).strip())
    if moment.tzinfo is not None:
        raise ValueError("The reader of files may or may not have kept the hour.")
    return moment.isoformat()


def _read_text(value: Any) -> str | None:
    """Read a value of a column of text, in which the reader of files respells any numbers and dates."""
    with suppress(ValueError):
        return _read_number(value)
    return fold(str(value))
