"""Finding the decisions behind a dataset that has no record of them, by their values. This module loads polars.

Release 0.1.0 kept no such record. A row is matched with a decision that has not been erased, so a row whose decision
was erased at any time, even before an upgrade, is left without a match. Such rows are then removed for good, so
there may never be more of them than there are erased decisions.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from datetime import datetime
from typing import Any

import orjson
import polars as pl
import sqlalchemy as sa

from creditgate.core.errors import InputError
from creditgate.core.store import Store
from creditgate.datasets import service as datasets
from creditgate.datasets.schemas import Dataset
from creditgate.decisions.schemas import Period
from creditgate.decisions.service import during, scan
from creditgate.decisions.tables import ERASED, decisions
from creditgate.files.column_names import tidy_name
from creditgate.files.error_cells import ERROR_CELLS
from creditgate.outcomes.schemas import DEFAULT_TARGET
from creditgate.outcomes.tables import outcomes
from creditgate.records.copies import made_by_jobs
from creditgate.training.declined import marking_columns
from creditgate.training.tables import versions
from creditgate_models.common.messages import count_of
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

    Raises
    ------
    InputError
        If more rows are left without a decision than erasures can account for.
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
    period = Period(since=options.get("since"), until=options.get("until"))
    is_in_reach = sa.and_(decisions.c.model == model, decisions.c.created_at <= made_at, *during(period))
    with store.read() as connection:
        count_query = sa.select(sa.func.count()).where(is_in_reach, decisions.c.features == ERASED)
        erased_count = connection.execute(count_query).scalar_one()

    # An outcome may have been withdrawn since, so all decisions are tried if the likely ones leave too many rows over.
    is_likely = _is_likely(model, made_at, needs_outcome=not options.get("include_declined"))
    for is_candidate in (is_in_reach & is_likely, is_in_reach):
        candidates = _Candidates(names, [_reader_of(schema[name]) for name in names])
        query = sa.select(*decisions.c["id", "features"]).where(is_candidate, decisions.c.features != ERASED)
        for rows in scan(store, query):
            for row in rows:
                candidates.add(row.id, orjson.loads(row.features))
        candidates.close()
        decision_ids = _take_for_rows(candidates, table, names, dataset.rows)
        if decision_ids.null_count() <= erased_count:
            return decision_ids
    message = (
        f"The dataset {dataset.id} was left as it is. No kept decision has the values of "
        f"{count_of(decision_ids.null_count(), 'row')}, and erasures account for {erased_count:,} at most."
    )
    raise InputError("rows_not_traced", message)


class _Candidates:
    """The decisions that a dataset's rows may have come from, by their values in its columns."""

    def __init__(self, names: Sequence[str], readers: Sequence[_Reader]) -> None:
        self._names = names
        self._readers = readers
        self._position_by_name = {name: position for position, name in enumerate(names)}
        self._columns_by_key: dict[str, tuple[int | None, list[int]]] = {}
        # By the columns in which a decision cannot be compared, and then by a hash of its values in the others.
        self._ids = defaultdict[frozenset[int], dict[int, list[str]]](dict)

    def add(self, decision_id: str, features: dict[str, Any]) -> None:
        """Note the next decision, oldest first."""
        values: list[object] = [None] * len(self._names)
        unknown: set[int] = set()
        for key, value in features.items():
            if isinstance(value, dict | list):
                continue
            position, others = self._columns_of(key)
            unknown.update(other for other in others if self._names[other] not in features)
            if position is None:
                continue
            try:
                values[position] = self._readers[position](value)
            except ValueError:
                unknown.add(position)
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

    def _columns_of(self, key: str) -> tuple[int | None, list[int]]:
        """Find a logged key's column. If that is in doubt, give None and all the columns that it may have gone to.

        The reader of files tidies names, numbers those that are then alike, and calls a blank one by its position.
        """
        if key not in self._columns_by_key:
            name = fold(tidy_name(key)) or "column"
            numbered = re.compile(rf"{re.escape(name)}(_\d*)*")
            possible = [position for position, column in enumerate(self._names) if numbered.fullmatch(fold(column))]
            if key in self._position_by_name:
                self._columns_by_key[key] = self._position_by_name[key], []
            elif key.strip() and [fold(self._names[position]) for position in possible] == [name]:
                self._columns_by_key[key] = possible[0], []
            else:
                self._columns_by_key[key] = None, possible
        return self._columns_by_key[key]


def _hash_of(values: Sequence[object], unknown: Collection[int]) -> int:
    """Hash the values as text, since Python gives some numbers, such as -1 and -2, the same hash."""
    return hash(repr([value for position, value in enumerate(values) if position not in unknown]))


def _take_for_rows(candidates: _Candidates, table: pl.LazyFrame, names: Sequence[str], row_count: int) -> pl.Series:
    """Take a decision for each of a table's rows, by its values in the named columns."""
    all_names = table.collect_schema().names()
    positions = [all_names.index(name) for name in names]
    decision_ids = []
    for start in range(0, row_count, _ROWS_AT_A_TIME):
        for row in table.slice(start, _ROWS_AT_A_TIME).collect().iter_rows():
            decision_ids.append(candidates.take([row[position] for position in positions]))
    return pl.Series(decision_ids, dtype=pl.String)


def _is_likely(model: str, made_at: datetime, *, needs_outcome: bool) -> sa.ColumnElement[bool]:
    """Give the SQL condition that a decision was its application's last at a time, and perhaps has an outcome."""
    later = decisions.alias()
    # The model is compared inside the aggregate, so that the database uses the index on the application.
    id_in_time = sa.case(((later.c.model == model) & (later.c.created_at <= made_at), later.c.id))
    last_id = sa.select(sa.func.max(id_in_time)).where(later.c.application_id == decisions.c.application_id)
    was_last = decisions.c.id == last_id.scalar_subquery()
    has_outcome = sa.exists().where(outcomes.c.model == model, outcomes.c.application_id == decisions.c.application_id)
    return was_last & has_outcome if needs_outcome else was_last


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
    return fold(value) in MISSING_WORDS or value.strip() in MISSING_AMONG_FIGURES or value.strip() in ERROR_CELLS


def _read_number(value: Any) -> str | None:
    number = None if _is_missing(value) else as_number(value)
    return None if number is None else f"{number + 0.0:.{_SIGNIFICANT_DIGITS}g}"  # Adding 0.0 turns -0.0 into 0.0.


def _read_time(value: Any) -> str | None:
    if _is_missing(value):
        return None
    moment = datetime.fromisoformat(str(value).strip())
    if moment.tzinfo is not None:
        raise ValueError("The reader of files may or may not have kept the hour.")
    return moment.isoformat(timespec="seconds")  # The reader of files drops fractions of a second.


def _read_text(value: Any) -> str | None:
    """Read a value of a column of text, in which the reader of files respells any numbers and dates."""
    with suppress(ValueError):
        return _read_number(value)
    return fold(str(value))
