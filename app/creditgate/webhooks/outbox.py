"""Following the feed, with a delivery for each event and endpoint, and removing those that are no longer needed."""

from datetime import datetime
from typing import Any

import sqlalchemy as sa

from creditgate.core.clock import new_id
from creditgate.core.paging import from_row
from creditgate.core.store import Store
from creditgate.events import feed
from creditgate.events.schemas import Event
from creditgate.events.tables import events
from creditgate.webhooks.endpoints import update_endpoint
from creditgate.webhooks.messages import body_of
from creditgate.webhooks.tables import deliveries, endpoints

_ROWS_AT_A_TIME = 500  # On SQLite, decisions wait for each of these transactions.
_DAY_SECONDS = 86_400


def queue_new_events(store: Store) -> None:
    """Put new events in the feed, and queue the next of them for each enabled endpoint that is behind.

    An endpoint's position moves in the transaction that queues its deliveries. So each event is queued once, however
    many processes call this. It writes nothing if nothing has happened.
    """
    feed.place_events(store)
    with store.read() as connection:
        is_behind = endpoints.c.position < feed.last_position(connection)
        webhook_ids = connection.scalars(sa.select(endpoints.c.id).where(endpoints.c.enabled, is_behind)).all()
    for webhook_id in webhook_ids:
        _queue_some(store, webhook_id)


def new_delivery(webhook_id: str, event: Event, queued_at: datetime) -> dict[str, Any]:
    """Make the row of a delivery that is due at once."""
    return {
        "id": new_id("dlv"),
        "webhook_id": webhook_id,
        "event_id": event.id,
        "event_type": event.type,
        "body": body_of(event),
        "status": "pending",
        "attempts": 0,
        "failures": 0,
        "created_at": queued_at,
        "next_attempt_at": queued_at,
    }


def tidy(store: Store) -> bool:
    """Remove some of what is no longer needed, and tell whether more may be left.

    That is old deliveries that arrived, deleted endpoints with all their deliveries, and expired secrets.
    """
    deleted_ids = sa.select(endpoints.c.id).where(endpoints.c.deleted_at.is_not(None))
    is_old = deliveries.c.delivered_at < store.moment(-store.settings.webhook_history_days * _DAY_SECONDS)
    removed = [
        _remove_deliveries(store, is_old),
        _remove_deliveries(store, deliveries.c.webhook_id.in_(deleted_ids)),
    ]
    has_deliveries = sa.exists().where(deliveries.c.webhook_id == endpoints.c.id)
    is_finished = endpoints.c.deleted_at.is_not(None) & ~has_deliveries
    has_expired_secret = endpoints.c.previous_secret_expires_at <= store.moment()
    if _any_row(store, endpoints, is_finished | has_expired_secret):
        with store.write() as connection:
            connection.execute(endpoints.delete().where(is_finished))
            forget = endpoints.update().values(previous_secret=None, previous_secret_expires_at=None)
            connection.execute(forget.where(has_expired_secret))
    return _ROWS_AT_A_TIME in removed


def _queue_some(store: Store, webhook_id: str) -> None:
    with store.write() as connection:
        enabled = sa.select(endpoints).where(endpoints.c.id == webhook_id, endpoints.c.enabled)
        endpoint = connection.execute(enabled.with_for_update(skip_locked=True)).first()
        if endpoint is None:
            return
        following = sa.select(events).where(events.c.position > endpoint.position).order_by(events.c.position)
        rows = connection.execute(following.limit(_ROWS_AT_A_TIME)).all()
        if not rows:  # Another process was quicker.
            return
        wanted = [from_row(Event, row) for row in rows if not endpoint.types or row.type in endpoint.types]
        if wanted:
            present = store.present(connection)
            connection.execute(deliveries.insert(), [new_delivery(webhook_id, event, present) for event in wanted])
        update_endpoint(connection, webhook_id, position=rows[-1].position)


def _remove_deliveries(store: Store, condition: sa.ColumnElement[bool]) -> int:
    """Delete some of the deliveries that meet a condition, with their attempts, and count them."""
    if not _any_row(store, deliveries, condition):
        return 0
    with store.write() as connection:
        some = sa.select(deliveries.c.id).where(condition).limit(_ROWS_AT_A_TIME)
        delivery_ids = connection.scalars(some.with_for_update(skip_locked=True)).all()
        connection.execute(deliveries.delete().where(deliveries.c.id.in_(delivery_ids)))
    return len(delivery_ids)


def _any_row(store: Store, table: sa.Table, condition: sa.ColumnElement[bool]) -> bool:
    """Look before writing, so that an idle process never takes SQLite's write lock."""
    with store.read() as connection:
        return connection.execute(sa.select(table.c.id).where(condition).limit(1)).first() is not None
