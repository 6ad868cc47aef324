"""Finding the open cases that match a query, in its order.

Cases come from two tables: `review_queue`, and the open `appeals`. Each is read a batch at a time, the batches are
merged, and only then are the superseded cases dropped. So a page looks up a page's worth of the log, in any order.
"""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import sqlalchemy as sa

from creditgate.core.actors import is_same_person
from creditgate.core.errors import InputError
from creditgate.core.store import Identifier, Store
from creditgate.decisions.service import during
from creditgate.decisions.tables import appeals, decisions, review_queue
from creditgate.reviews.claims import is_live
from creditgate.reviews.queue_schemas import QueueQuery
from creditgate.reviews.queue_tables import case_claims
from creditgate.reviews.superseded import IS_OPEN_APPEAL, is_superseded

_Cases = sa.Select[*tuple[Any, ...]]
"""A statement that selects the `decision_id`, `position`, `pd` and `model` of cases."""

_SPARE_ROWS = 20  # Read beyond a page, so that a few superseded cases do not need a second batch.
_BATCH_GROWTH = 4
_LARGEST_BATCH = 5000

_ORDERS_BY_PD = ("highest_pd", "lowest_pd")
_POSITION = r"(?P<position>dec_[0-9a-f]*)"
_CURSOR_BY_AGE = re.compile(_POSITION)
_CURSOR_BY_PD = re.compile(rf"(?P<pd>[0-9](\.[0-9]+)?(e-[0-9]+)?)_{_POSITION}")


class Place(NamedTuple):
    """Where a case stands in the queue."""

    position: str
    """It sorts by the time at which the case opened: the decision's id, or the appeal's with a decision's prefix."""
    pd: float
    """The decision's PD."""

    def as_cursor(self, order: str) -> str:
        """Write the cursor for what follows. It stays good when this case has left the queue."""
        return f"{self.pd!r}_{self.position}" if order in _ORDERS_BY_PD else self.position


class Match(NamedTuple):
    """An open case that was found."""

    decision_id: str
    """The id of its decision."""
    place: Place
    """Where it stands."""

    @property
    def was_opened_by_appeal(self) -> bool:
        """Whether its age runs from an appeal."""
        return self.place.position != self.decision_id


def find_cases(store: Store, query: QueueQuery) -> Iterator[list[Match]]:
    """Yield the cases after the query's cursor, in batches. The first is sized for the query's `limit`.

    No connection is held between batches.

    Raises
    ------
    InputError
        If the cursor is not one that a page in this order gives.
    """
    after = _parse_cursor(query.cursor, query.order) if query.cursor else None  # Some clients send None as "".
    batch_size = query.limit + _SPARE_ROWS
    while True:
        with store.read() as connection:
            rows = [
                row
                for source in _sources(store, connection, query)
                for row in connection.execute(_batch_of(source, query.order, after, batch_size))
            ]
        batch = _in_order(rows, query.order)[:batch_size]
        yield [Match(row.decision_id, Place(row.position, row.pd)) for row in batch if not row.is_superseded]
        if len(batch) < batch_size:
            return
        after = Place(batch[-1].position, batch[-1].pd)
        batch_size = min(batch_size * _BATCH_GROWTH, _LARGEST_BATCH)


def is_in_review(decision_id: sa.ColumnElement[str]) -> sa.ColumnElement[bool]:
    """Make the SQL condition that a decision was sent to review, and has had no verdict."""
    queued = review_queue.alias("queued")
    return sa.exists().where(queued.c.decision_id == decision_id, queued.c.decision == "review")


def has_open_appeal(decision_id: sa.ColumnElement[str]) -> sa.ColumnElement[bool]:
    """Make the SQL condition that a decision has an appeal that has not been closed."""
    return decision_id.in_(sa.select(appeals.c.decision_id).where(IS_OPEN_APPEAL).correlate(None))


def _sources(store: Store, connection: sa.Connection, query: QueueQuery) -> Iterator[_Cases]:
    """Yield a statement for each table that can hold matching cases. No case is in two of them."""
    yield _narrowed(store, connection, _flagged(query), query)
    if query.decision == "review" and query.appealed is not False:
        yield _narrowed(store, connection, _appealed(query), query)


def _flagged(query: QueueQuery) -> _Cases:
    """Select the cases that a decision opened."""
    case = review_queue.c
    flagged = sa.select(case.decision_id, case.decision_id.label("position"), case.pd, case.model)
    flagged = flagged.where(case.decision == query.decision)
    if period := during(query, key=case.decision_id):
        flagged = flagged.join_from(review_queue, decisions, decisions.c.id == case.decision_id).where(*period)
    if query.appealed is not None:
        is_appealed = has_open_appeal(case.decision_id)
        flagged = flagged.where(is_appealed if query.appealed else ~is_appealed)
    return flagged


def _appealed(query: QueueQuery) -> _Cases:
    """Select the cases that an appeal opened. One that was waiting for review already keeps its earlier place."""
    position = sa.func.replace(appeals.c.id, "appeal_", "dec_", type_=Identifier)  # The time follows an id's prefix.
    model = decisions.c.model.concat("")  # As an expression, or a filter on it would read the model's whole log.
    return (
        sa.select(appeals.c.decision_id, position.label("position"), decisions.c.pd, model.label("model"))
        .join_from(appeals, decisions)
        .where(IS_OPEN_APPEAL, ~is_in_review(appeals.c.decision_id), *during(query, key=appeals.c.decision_id))
    )


def _narrowed(store: Store, connection: sa.Connection, source: _Cases, query: QueueQuery) -> _Cases:
    """Add the filters that both sources share."""
    case = source.selected_columns
    if query.model is not None:
        source = source.where(case.model == query.model)
    if query.min_pd is not None:
        source = source.where(case.pd >= query.min_pd)
    if query.max_pd is not None:
        source = source.where(case.pd <= query.max_pd)
    if query.application_id is not None:
        of_application = sa.select(decisions.c.id).where(decisions.c.application_id == query.application_id)
        source = source.where(case.decision_id.in_(of_application.correlate(None)))
    held = sa.select(case_claims.c.decision_id).where(is_live(store))
    if query.claimed is not None:
        source = source.where(case.decision_id.in_(held) if query.claimed else case.decision_id.not_in(held))
    if query.claimed_by is not None:
        holders = connection.scalars(sa.select(case_claims.c.claimed_by).distinct())
        spellings = [name for name in holders if is_same_person(name, query.claimed_by)]
        source = source.where(case.decision_id.in_(held.where(case_claims.c.claimed_by.in_(spellings))))
    return source


def _batch_of(source: _Cases, order: str, after: Place | None, size: int) -> _Cases:
    """Select a source's next cases, and for each whether it is superseded."""
    case = source.selected_columns
    if after is not None:
        source = source.where(_follows(case.position, case.pd, order, after))
    keys: dict[str, tuple[sa.ColumnElement[Any], ...]] = {
        "oldest": (case.position,),
        "newest": (case.position.desc(),),
        "highest_pd": (case.pd.desc(), case.position),
        "lowest_pd": (case.pd, case.position),
    }
    batch = source.order_by(*keys[order]).limit(size).subquery()
    with_log = batch.join(decisions, decisions.c.id == batch.c.decision_id)
    return sa.select(batch, is_superseded().label("is_superseded")).select_from(with_log)


def _follows(
    position: sa.ColumnElement[str], pd: sa.ColumnElement[float], order: str, after: Place
) -> sa.ColumnElement[bool]:
    """Make the SQL condition that a case comes after a place."""
    if order == "newest":
        return position < after.position
    is_newer = position > after.position
    if order == "oldest":
        return is_newer
    is_beyond = pd < after.pd if order == "highest_pd" else pd > after.pd
    return is_beyond | ((pd == after.pd) & is_newer)


def _in_order(rows: list[sa.Row[*tuple[Any, ...]]], order: str) -> list[sa.Row[*tuple[Any, ...]]]:
    """Sort rows as `_batch_of` does."""
    by_age = sorted(rows, key=lambda row: row.position, reverse=order == "newest")
    if order in _ORDERS_BY_PD:
        return sorted(by_age, key=lambda row: row.pd, reverse=order == "highest_pd")  # Ties keep their order.
    return by_age


def _parse_cursor(cursor: str, order: str) -> Place:
    found = (_CURSOR_BY_PD if order in _ORDERS_BY_PD else _CURSOR_BY_AGE).fullmatch(cursor)
    if found is None:
        raise InputError("invalid_cursor", "Use the next_cursor of the page before, with the same order.", "cursor")
    return Place(found["position"], float(found.groupdict().get("pd", 0)))
