"""The record of what was sent to an endpoint, sending it again, and test messages."""

import sqlalchemy as sa

from creditgate.audit import service as audit
from creditgate.core.actors import Actor
from creditgate.core.clock import as_text, new_id, now
from creditgate.core.errors import Conflict, NotFound
from creditgate.core.paging import Page, PageRequest, fields_of, from_row, read_page
from creditgate.core.store import Store
from creditgate.events.schemas import Event
from creditgate.webhooks.endpoints import UNPAUSED, find_endpoint, update_endpoint
from creditgate.webhooks.outbox import new_delivery
from creditgate.webhooks.schemas import (
    Redeliveries,
    RedeliveryRequest,
    WebhookAttempt,
    WebhookDelivery,
    WebhookDeliveryQuery,
)
from creditgate.webhooks.tables import attempts, deliveries, endpoints

_MAX_REDELIVERIES = 10_000  # In one request. On SQLite, decisions wait for its transaction.


def list_deliveries(store: Store, webhook_id: str, query: WebhookDeliveryQuery) -> Page[WebhookDelivery]:
    """List an endpoint's deliveries, newest first, or raise NotFound."""
    with store.read() as connection:
        find_endpoint(connection, webhook_id)
    filters = query.model_dump(include={"status", "event_id"}, exclude_none=True)
    matching = fields_of(WebhookDelivery, deliveries).filter_by(webhook_id=webhook_id, **filters)
    return read_page(store, WebhookDelivery, matching, key=deliveries.c.id, request=query)


def get_delivery(store: Store, delivery_id: str) -> WebhookDelivery:
    """Read a delivery, or raise NotFound."""
    with store.read() as connection:
        return _find_delivery(connection, delivery_id)


def list_attempts(store: Store, delivery_id: str, page: PageRequest) -> Page[WebhookAttempt]:
    """List a delivery's attempts, newest first, or raise NotFound."""
    get_delivery(store, delivery_id)
    matching = fields_of(WebhookAttempt, attempts).where(attempts.c.delivery_id == delivery_id)
    return read_page(store, WebhookAttempt, matching, key=attempts.c.number, request=page)


def redeliver(store: Store, actor: Actor, delivery_id: str) -> WebhookDelivery:
    """Make one delivery due now, whatever its status, with all its retries.

    Raises
    ------
    NotFound
        If there is no such delivery.
    Conflict
        If its endpoint is disabled.
    """
    with store.write() as connection:
        delivery = _find_delivery(connection, delivery_id)
        _wake(connection, delivery.webhook_id)
        connection.execute(_queue_again(store).where(deliveries.c.id == delivery_id))
        audit.record(connection, actor, "webhook.redelivered", delivery.webhook_id, delivery_id=delivery_id, queued=1)
        return _find_delivery(connection, delivery_id)


def redeliver_all(store: Store, actor: Actor, webhook_id: str, request: RedeliveryRequest) -> Redeliveries:
    """Make an endpoint's deliveries due now, with all their retries, if they have failed or wait for a retry.

    Raises
    ------
    NotFound
        If there is no such endpoint.
    Conflict
        If it is disabled.
    """
    with store.write() as connection:
        _wake(connection, webhook_id)
        has_failed_before = deliveries.c.failures > 0
        held_up = sa.select(deliveries.c.id).where(
            deliveries.c.webhook_id == webhook_id, deliveries.c.status.in_(["failed", "pending"]), has_failed_before
        )
        if request.since is not None:
            held_up = held_up.where(deliveries.c.created_at >= request.since)
        oldest = held_up.order_by(deliveries.c.id).limit(_MAX_REDELIVERIES)
        queued = connection.execute(_queue_again(store).where(deliveries.c.id.in_(oldest))).rowcount
        has_more = connection.execute(held_up.limit(1)).first() is not None
        since = request.since and as_text(request.since)
        audit.record(connection, actor, "webhook.redelivered", webhook_id, since=since, queued=queued)
    return Redeliveries(queued=queued, has_more=has_more)


def send_test(store: Store, actor: Actor, webhook_id: str) -> WebhookDelivery:
    """Queue a message of the type `webhook.test` for one endpoint. It is not in the feed.

    Raises
    ------
    NotFound
        If there is no such endpoint.
    Conflict
        If it is disabled.
    """
    event = Event(id=new_id("evt"), type="webhook.test", created_at=now(), data={"webhook_id": webhook_id})
    with store.write() as connection:
        _wake(connection, webhook_id)
        delivery = new_delivery(webhook_id, event, queued_at=store.present(connection))
        connection.execute(deliveries.insert().values(delivery))
        audit.record(connection, actor, "webhook.tested", webhook_id, delivery_id=delivery["id"])
        return _find_delivery(connection, delivery["id"])


def _wake(connection: sa.Connection, webhook_id: str) -> None:
    """Lock an endpoint and end its pause, since an admin who sends something now expects the receiver to be up."""
    if not find_endpoint(connection, webhook_id, lock=True).enabled:
        raise Conflict("webhook_disabled", "This webhook is disabled. Enable it first.")
    update_endpoint(connection, webhook_id, **UNPAUSED)


def _queue_again(store: Store) -> sa.Update:
    return deliveries.update().values(status="pending", failures=0, next_attempt_at=store.moment(), delivered_at=None)


def _find_delivery(connection: sa.Connection, delivery_id: str) -> WebhookDelivery:
    of_existing_endpoints = sa.select(deliveries).join(endpoints).where(endpoints.c.deleted_at.is_(None))
    row = connection.execute(of_existing_endpoints.where(deliveries.c.id == delivery_id)).first()
    if row is None:
        raise NotFound("delivery_not_found", "There is no delivery with this id. Old ones are removed once delivered.")
    return from_row(WebhookDelivery, row)
