"""Leasing the next delivery of an endpoint, and recording its result and the time of its retry.

The lease is on the endpoint, so a receiver gets one request at a time from all processes together. If its holder dies,
the lease runs out by the database's clock, and the delivery, which is still pending, is sent again.
"""

import random
from dataclasses import dataclass, field
from http import HTTPStatus
from typing import Any

import sqlalchemy as sa

from creditgate.audit import service as audit
from creditgate.core.actors import Actor
from creditgate.core.clock import new_id
from creditgate.core.store import Store
from creditgate.webhooks.endpoints import UNPAUSED, update_endpoint
from creditgate.webhooks.hosts import AllowedHosts
from creditgate.webhooks.sender import Reply
from creditgate.webhooks.tables import attempts, deliveries, endpoints

_SYSTEM = Actor("system:webhooks", "admin")

# With these statuses the receiver as a whole is down or busy. With others, it may refuse only the one message.
_OUTAGE_STATUSES = (
    HTTPStatus.TOO_MANY_REQUESTS,
    HTTPStatus.BAD_GATEWAY,
    HTTPStatus.SERVICE_UNAVAILABLE,
    HTTPStatus.GATEWAY_TIMEOUT,
)

_LONGEST_RETRY_SECONDS = 6 * 3600
_LONGEST_PAUSE_SECONDS = 60  # So that a receiver that is back gets new events within about a minute.
_LONGEST_RETRY_AFTER_SECONDS = 3600
_JITTER = 0.2  # A wait is longer by up to this share, so that retries do not come in step.
_MOST_DOUBLINGS = 64  # This is past every longest wait, and far from overflow.


@dataclass(frozen=True)
class Attempt:
    """A delivery that one process may now send."""

    id: str
    """The attempt's id, which is also the token of its lease."""
    webhook_id: str
    """The endpoint's id."""
    delivery_id: str
    """The delivery's id."""
    event_id: str
    """The event's id."""
    url: str
    """Where to send it. The host is listed."""
    body: str
    """What to send."""
    secrets: list[str] = field(repr=False)
    """What to sign it with."""


def ready_endpoints(store: Store) -> dict[str, str]:
    """Find the endpoints that have a delivery to send now, and that nobody is sending to. Return their URLs by id."""
    has_work = sa.exists().where(deliveries.c.webhook_id == endpoints.c.id, _is_due(store))
    with store.read() as connection:
        rows = connection.execute(sa.select(endpoints.c.id, endpoints.c.url).where(_is_free(store), has_work))
        return {row.id: row.url for row in rows}


def begin(store: Store, webhook_id: str, hosts: AllowedHosts) -> Attempt | None:
    """Lease an endpoint for the delivery that has been due longest, and record the attempt.

    It returns None if nothing is due, or the endpoint is disabled, paused, leased, or on a host that is not listed.
    """
    with store.write() as connection:
        free = sa.select(endpoints).where(endpoints.c.id == webhook_id, _is_free(store))
        endpoint = connection.execute(free.with_for_update(skip_locked=True)).first()
        if endpoint is None or not hosts.allows(endpoint.url):
            return None
        due = sa.select(deliveries).where(deliveries.c.webhook_id == webhook_id, _is_due(store))
        delivery = connection.execute(due.order_by(deliveries.c.next_attempt_at, deliveries.c.id).limit(1)).first()
        if delivery is None:
            return None
        if endpoint.leased_to is not None:
            connection.execute(
                attempts.update().where(attempts.c.id == endpoint.leased_to).values(result="interrupted")
            )

        attempt_id = new_id("att")
        number = delivery.attempts + 1
        present = store.present(connection)
        connection.execute(deliveries.update().where(deliveries.c.id == delivery.id).values(attempts=number))
        connection.execute(
            attempts.insert().values(
                id=attempt_id,
                delivery_id=delivery.id,
                number=number,
                url=endpoint.url,
                started_at=present,
                result="sending",
            )
        )
        # After the exchange, its result waits for a connection to the store and then for a statement.
        lease_seconds = store.settings.webhook_timeout_seconds + 2 * store.settings.store_timeout_seconds
        update_endpoint(connection, webhook_id, leased_to=attempt_id, leased_until=store.moment(lease_seconds))

    secrets = [endpoint.secret]
    if endpoint.previous_secret is not None and present < endpoint.previous_secret_expires_at:
        secrets.append(endpoint.previous_secret)
    return Attempt(attempt_id, webhook_id, delivery.id, delivery.event_id, endpoint.url, delivery.body, secrets)


def finish(store: Store, attempt: Attempt, reply: Reply) -> None:
    """Record what came of an attempt, and end its lease.

    If another process has taken over meanwhile, only the attempt's own row changes, and that process decides the rest.
    """
    with store.write() as connection:
        leased = sa.select(endpoints).where(endpoints.c.id == attempt.webhook_id, endpoints.c.leased_to == attempt.id)
        endpoint = connection.execute(leased.with_for_update()).first()
        if endpoint is not None and endpoint.deleted_at is None:
            _settle_delivery(store, connection, attempt, reply)
            _release_endpoint(store, connection, endpoint, attempt, reply)
        ended = attempts.update().values(result=reply.result, status_code=reply.status_code, seconds=reply.seconds)
        connection.execute(ended.where(attempts.c.id == attempt.id))


def _settle_delivery(store: Store, connection: sa.Connection, attempt: Attempt, reply: Reply) -> None:
    """Mark a delivery as delivered, set the time of its retry, or give it up."""
    is_this = deliveries.c.id == attempt.delivery_id
    values: dict[str, Any] = {"last_result": reply.result, "last_status_code": reply.status_code}
    if reply.result == "delivered":
        values |= {"status": "delivered", "next_attempt_at": None, "delivered_at": store.moment()}
    else:
        failures = connection.execute(sa.select(deliveries.c.failures).where(is_this)).scalar_one() + 1
        if failures < store.settings.webhook_attempts:
            retry_at = _after_backoff(store, reply, failures, _LONGEST_RETRY_SECONDS)
            values |= {"failures": failures, "next_attempt_at": retry_at}
        else:
            values |= {"failures": failures, "status": "failed", "next_attempt_at": None}
    connection.execute(deliveries.update().where(is_this).values(values))


def _release_endpoint(
    store: Store, connection: sa.Connection, endpoint: sa.Row[Any], attempt: Attempt, reply: Reply
) -> None:
    """End the lease. Pause the endpoint if its receiver is down or busy, and disable it if that is gone for good."""
    values: dict[str, Any] = {"leased_to": None, "leased_until": None, **UNPAUSED}
    is_same_receiver = endpoint.url == attempt.url  # An admin may have changed the URL during the exchange.
    is_outage = reply.status_code is None or reply.status_code in _OUTAGE_STATUSES
    if is_same_receiver and is_outage:
        outages = endpoint.outages + 1
        values |= {"outages": outages, "paused_until": _after_backoff(store, reply, outages, _LONGEST_PAUSE_SECONDS)}
    if is_same_receiver and reply.status_code == HTTPStatus.GONE and endpoint.enabled:
        values |= {"enabled": False, "disabled_by": _SYSTEM.name}
        audit.record(connection, _SYSTEM, "webhook.changed", endpoint.id, enabled=False, status_code=reply.status_code)
    update_endpoint(connection, endpoint.id, **values)


def _after_backoff(store: Store, reply: Reply, failures: int, longest_seconds: float) -> sa.ColumnElement[Any]:
    """Express the end of a wait that doubles with each failure, or of the receiver's Retry-After if that is later."""
    doubled = store.settings.webhook_retry_seconds * 2 ** min(failures - 1, _MOST_DOUBLINGS)
    own_wait = min(doubled, longest_seconds) * random.uniform(1, 1 + _JITTER)
    asked_wait = min(reply.retry_after_seconds, _LONGEST_RETRY_AFTER_SECONDS)
    return store.moment(max(own_wait, asked_wait))


def _is_due(store: Store) -> sa.ColumnElement[bool]:
    return (deliveries.c.status == "pending") & (deliveries.c.next_attempt_at <= store.moment())


def _is_free(store: Store) -> sa.ColumnElement[bool]:
    is_unpaused = endpoints.c.paused_until.is_(None) | (endpoints.c.paused_until <= store.moment())
    is_unleased = endpoints.c.leased_until.is_(None) | (endpoints.c.leased_until <= store.moment())
    return sa.and_(endpoints.c.enabled, is_unpaused, is_unleased)
