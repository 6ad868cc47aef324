"""The feed: all committed events in one order, which only ever grows at its end.

A number that is drawn at the insert cannot be a cursor. One transaction may draw 7 and commit after another that
drew 8, and a reader who has passed 8 would never see 7. So an event gets its position after its commit, under a lock.
"""

import sqlalchemy as sa

from creditgate.core.actors import Actor
from creditgate.core.errors import Forbidden, InputError
from creditgate.core.paging import fields_of, from_row
from creditgate.core.store import Lock, Store
from creditgate.events.schemas import CASE_EVENT_TYPES, START, Event, EventType, Feed, FeedQuery
from creditgate.events.tables import events

_EVENTS_AT_A_TIME = 1000

_UNPLACED = sa.select(events.c.arrival).where(events.c.position.is_(None))


def read_feed(store: Store, actor: Actor, query: FeedQuery) -> Feed:
    """Read the events after a cursor that this actor may see.

    Raises
    ------
    InputError
        If the store has no such cursor.
    Forbidden
        If the query asks for a type that the actor's role may not see.
    """
    types = _visible_types(actor, query.type)
    cursor = query.after or START
    place_events(store)
    with store.read() as connection:
        following = fields_of(Event, events).where(events.c.position > position_of(connection, cursor))
        if types:
            following = following.where(events.c.type.in_(types))
        rows = connection.execute(following.order_by(events.c.position).limit(query.limit + 1)).all()
    shown = [from_row(Event, row) for row in rows[: query.limit]]
    return Feed(events=shown, next=shown[-1].id if shown else cursor, has_more=len(rows) > len(shown))


def place_events(store: Store) -> None:
    """Give a position to each event that was committed before this call. It writes only if one lacks a position."""
    with store.read() as connection:
        if connection.execute(_UNPLACED.limit(1)).first() is None:
            return
    while _place_some(store) == _EVENTS_AT_A_TIME:
        pass


def last_position(connection: sa.Connection) -> int:
    """Read the position of the feed's last event, or 0 if it has none."""
    return connection.scalar(sa.select(sa.func.max(events.c.position))) or 0


def position_of(connection: sa.Connection, cursor: str) -> int:
    """Read the position that a cursor stands for, or raise an InputError if the feed has no such event."""
    if cursor == START:
        return 0
    position: int | None = connection.scalar(sa.select(events.c.position).where(events.c.id == cursor))
    if position is None:
        message = (
            "No event has this id. Send the next of the page before. If the store was restored from a backup, "
            "read the feed from its start, and pass over the ids that you have seen."
        )
        raise InputError("invalid_cursor", message, "after")
    return position


def _place_some(store: Store) -> int:
    """Append the oldest events without a position to the feed, in one transaction, and count them."""
    with store.write() as connection:
        store.lock(connection, Lock.FEED)
        arrivals = connection.scalars(_UNPLACED.order_by(events.c.arrival).limit(_EVENTS_AT_A_TIME)).all()
        first_free = last_position(connection) + 1
        places = [{"which": arrival, "place": place} for place, arrival in enumerate(arrivals, start=first_free)]
        if places:
            update = events.update().where(events.c.arrival == sa.bindparam("which"))
            connection.execute(update.values(position=sa.bindparam("place")), places)
    return len(places)


def _visible_types(actor: Actor, asked: list[EventType]) -> list[EventType]:
    """Narrow the types that were asked for to those of the actor's role. An empty list stands for all."""
    if actor.role in ("admin", "auditor"):
        return asked
    for event_type in asked:
        if event_type not in CASE_EVENT_TYPES:
            raise Forbidden("forbidden", f"A {actor.role} key may not read events of the type {event_type}.")
    return asked or list(CASE_EVENT_TYPES)
