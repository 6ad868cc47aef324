"""Reading the log once. What has been read is kept as *extracts*, and later jobs read those instead.

An extract is a Parquet file with a row of `extract_rows` for every decision of a model in a range of ids. It is only a
cache: a range without a usable extract is read from the log, and gives the same rows.

Ids do not arrive in order, because a commit can be slow and a replica's clock can be behind. But no decision is ever
deleted. So an extract is complete exactly if the log has as many decisions in its range, which each use checks.
"""

import io
import logging
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

import polars as pl
import sqlalchemy as sa

from creditgate.core.store import UNREACHABLE, Store, outage_fields
from creditgate.decisions.schemas import Period
from creditgate.decisions.service import during
from creditgate.decisions.tables import decisions
from creditgate.monitoring.extract_rows import FORMAT, SCHEMA, LogReader
from creditgate.monitoring.extract_store import (
    IdRange,
    drop_extract,
    erasure_count,
    find_extracts,
    load_extract,
    save_extract,
)

FULL_ROWS = 20_000
"""An extract with fewer rows than this is merged with what follows it.

An erasure makes the next job read a whole extract's decisions again, and one is stored in a single transaction, which
decisions wait for on SQLite. Both favour small extracts. Each costs a few statements to use, which favours large ones.
"""

_log = logging.getLogger(__name__)


class _Piece(NamedTuple):
    """Decisions that follow one another in a model's log."""

    rows: pl.DataFrame
    extract_id: str | None
    """The extract that they come from. None if they come from the log."""
    erasures: int
    """The model's count of erasures before they were read."""


def ids_during(store: Store, name: str, period: Period) -> IdRange | None:
    """Find the first and the last of a model's decisions in a period. Return None if it has none."""
    query = sa.select(decisions.c.id).where(decisions.c.model == name, *during(period)).limit(1)
    with store.read() as connection:
        first_id = connection.scalar(query.order_by(decisions.c.id))
        last_id = connection.scalar(query.order_by(decisions.c.id.desc()))
    return None if first_id is None or last_id is None else IdRange(name, first_id, last_id)


def decision_count(store: Store, ids: IdRange) -> int:
    """Count the decisions in a range, from the index alone."""
    query = sa.select(sa.func.count()).where(
        decisions.c.model == ids.model, decisions.c.id >= ids.first_id, decisions.c.id <= ids.last_id
    )
    with store.read() as connection:
        return connection.execute(query).scalar_one()


def read_rows(store: Store, ids: IdRange) -> Iterator[pl.DataFrame]:
    """Yield the rows of a range's decisions, oldest first, and keep as extracts those that came from the log."""
    unsaved: list[_Piece] = []
    for piece in _pieces(store, ids):
        if piece.extract_id is not None and piece.rows.height >= FULL_ROWS:
            _save(store, ids.model, unsaved)
            unsaved = []
        else:
            unsaved.append(piece)
            if sum(each.rows.height for each in unsaved) >= FULL_ROWS:
                _save(store, ids.model, unsaved)
                unsaved = []
        yield piece.rows.filter(pl.col("id").is_between(pl.lit(ids.first_id), pl.lit(ids.last_id)))
    _save(store, ids.model, unsaved)


def _pieces(store: Store, ids: IdRange) -> Iterator[_Piece]:
    """Yield the usable extracts that overlap a range, and what the log has before, between and after them."""
    reader = LogReader(store, ids.model)
    with store.read() as connection:
        stored = find_extracts(connection, ids)
    is_unread = decisions.c.id >= ids.first_id
    last_read_id = ""
    for extract_id, held in stored.items():
        piece = _usable_extract(store, extract_id, held) if held.first_id > last_read_id else None
        if piece is None:
            with suppress(*UNREACHABLE):
                drop_extract(store, extract_id)
            continue
        yield from _logged_pieces(store, ids.model, reader.read(is_unread, decisions.c.id < held.first_id))
        yield piece
        last_read_id = held.last_id
        is_unread = decisions.c.id > last_read_id
    yield from _logged_pieces(store, ids.model, reader.read(is_unread, decisions.c.id <= ids.last_id))


def _usable_extract(store: Store, extract_id: str, held: IdRange) -> _Piece | None:
    """Load an extract, provided that it is sound and has every decision in its range."""
    erasures = _erasures_so_far(store, held.model)
    parquet = load_extract(store, extract_id, FORMAT)
    if parquet is None:
        return None
    try:
        rows = pl.read_parquet(parquet)
    except pl.exceptions.PolarsError:  # Another release of polars may have written it.
        return None
    if rows.schema != SCHEMA or rows.is_empty() or _range_of(held.model, rows) != held:
        return None
    return _Piece(rows, extract_id, erasures) if rows.height == decision_count(store, held) else None


def _logged_pieces(store: Store, name: str, unread_frames: Iterator[pl.DataFrame]) -> Iterator[_Piece]:
    """Yield frames that are read only as they are asked for, each with the count of erasures from just before."""
    erasures = _erasures_so_far(store, name)
    for rows in unread_frames:
        yield _Piece(rows, None, erasures)
        erasures = _erasures_so_far(store, name)


def _save(store: Store, name: str, pieces: Sequence[_Piece]) -> None:
    """Store neighbouring pieces as one extract, unless they already are one."""
    extract_ids = [piece.extract_id for piece in pieces if piece.extract_id is not None]
    if not pieces or len(pieces) == len(extract_ids) == 1:
        return
    rows = pl.concat([piece.rows for piece in pieces], rechunk=True)
    parquet = io.BytesIO()
    rows.write_parquet(parquet, statistics=False)
    erasures = min(piece.erasures for piece in pieces)
    try:
        save_extract(
            store,
            _range_of(name, rows),
            parquet.getvalue(),
            format_number=FORMAT,
            erasures=erasures,
            replaces=extract_ids,
        )
    except UNREACHABLE as error:  # The job has its rows, so a busy or full database need not end it.
        _log.warning("Could not store an extract of the decision log", extra={"fields": outage_fields(error)})


def _range_of(name: str, rows: pl.DataFrame) -> IdRange:
    return IdRange(name, rows["id"][0], rows["id"][-1])


def _erasures_so_far(store: Store, name: str) -> int:
    with store.read() as connection:
        return erasure_count(connection, name)
