"""Adding, changing and deleting the endpoints that receive events, and replacing their secrets."""

from typing import Any

import sqlalchemy as sa

from creditgate.audit import service as audit
from creditgate.core.actors import Actor
from creditgate.core.clock import new_id, now
from creditgate.core.errors import Conflict, NotFound
from creditgate.core.paging import Page, PageRequest, page_of, page_rows
from creditgate.core.store import Lock, Store
from creditgate.events import feed
from creditgate.webhooks.hosts import AllowedHosts, check_url
from creditgate.webhooks.messages import new_secret
from creditgate.webhooks.schemas import (
    MAX_ENDPOINTS,
    SecretRotation,
    Webhook,
    WebhookChange,
    WebhookRequest,
    WebhookWithSecret,
)
from creditgate.webhooks.tables import endpoints

UNPAUSED = {"outages": 0, "paused_until": None}
"""The columns of an endpoint whose receiver is taken to be up."""

_EXISTING = sa.select(endpoints).where(endpoints.c.deleted_at.is_(None))


def create_webhook(store: Store, actor: Actor, request: WebhookRequest) -> WebhookWithSecret:
    """Add an endpoint. The result is the only place where its secret is shown.

    Raises
    ------
    InputError
        If the URL or the cursor is not valid, or the endpoint is enabled and its host is not listed.
    Conflict
        If the store has as many endpoints as it may.
    """
    check_url(request.url)
    hosts = AllowedHosts(store.settings)
    if request.enabled:
        hosts.require(request.url)
    feed.place_events(store)  # What has happened so far then lies before the feed's end.
    webhook_id = new_id("whk")
    chosen = request.model_dump(exclude={"after"})
    with store.write() as connection:
        store.lock(connection, Lock.WEBHOOKS)
        if len(connection.execute(_EXISTING).all()) >= MAX_ENDPOINTS:
            raise Conflict("too_many_webhooks", f"There may be at most {MAX_ENDPOINTS} webhooks. Delete one first.")
        position = feed.position_of(connection, request.after) if request.after else feed.last_position(connection)
        insert = endpoints.insert().values(
            **chosen,
            **UNPAUSED,
            id=webhook_id,
            disabled_by=None if request.enabled else actor.name,
            secret=new_secret(),
            position=position,
            created_at=now(),
            created_by=actor.name,
        )
        row = connection.execute(insert.returning(endpoints)).one()
        audit.record(connection, actor, "webhook.created", webhook_id, **request.model_dump(exclude_none=True))
    return WebhookWithSecret(**_shown(row, hosts).model_dump(), secret=row.secret)


def list_webhooks(store: Store, page: PageRequest) -> Page[Webhook]:
    """List the endpoints, newest first."""
    hosts = AllowedHosts(store.settings)
    rows = page_rows(store, _EXISTING, endpoints.c.id, page)
    return page_of(rows, page, lambda row: _shown(row, hosts))


def get_webhook(store: Store, webhook_id: str) -> Webhook:
    """Read an endpoint, or raise NotFound."""
    with store.read() as connection:
        return _shown(find_endpoint(connection, webhook_id), AllowedHosts(store.settings))


def change_webhook(store: Store, actor: Actor, webhook_id: str, change: WebhookChange) -> Webhook:
    """Change an endpoint. Enabling it, or giving it a URL, also ends a pause.

    Raises
    ------
    NotFound
        If there is no such endpoint.
    InputError
        If the URL is not valid, or the change would start sending to a host that is not listed.
    """
    if change.url is not None:
        check_url(change.url)
    hosts = AllowedHosts(store.settings)
    asked = change.model_dump(exclude_none=True)
    with store.write() as connection:
        row = find_endpoint(connection, webhook_id, lock=True)
        changed = {name: value for name, value in asked.items() if value != getattr(row, name)}
        values = dict(changed)
        is_enabled = asked.get("enabled", row.enabled)
        if is_enabled and (change.url or change.enabled):
            hosts.require(change.url or row.url)
            values |= UNPAUSED
        if "enabled" in changed:
            values["disabled_by"] = None if is_enabled else actor.name
        if values:
            row = update_endpoint(connection, webhook_id, **values)
            audit.record(connection, actor, "webhook.changed", webhook_id, **changed)
    return _shown(row, hosts)


def rotate_secret(store: Store, actor: Actor, webhook_id: str, rotation: SecretRotation) -> WebhookWithSecret:
    """Give an endpoint a new secret, or raise NotFound. The last one signs too for a while, and any older one stops."""
    hosts = AllowedHosts(store.settings)
    overlaps = rotation.overlap_seconds > 0
    with store.write() as connection:
        old = find_endpoint(connection, webhook_id, lock=True)
        row = update_endpoint(
            connection,
            webhook_id,
            secret=new_secret(),
            previous_secret=old.secret if overlaps else None,
            previous_secret_expires_at=store.moment(rotation.overlap_seconds) if overlaps else None,
        )
        audit.record(connection, actor, "webhook.secret_rotated", webhook_id, overlap_seconds=rotation.overlap_seconds)
    return WebhookWithSecret(**_shown(row, hosts).model_dump(), secret=row.secret)


def delete_webhook(store: Store, actor: Actor, webhook_id: str) -> Webhook:
    """Delete an endpoint and its secrets, or raise NotFound. `outbox.tidy` removes its deliveries, a few at a time."""
    hosts = AllowedHosts(store.settings)
    with store.write() as connection:
        find_endpoint(connection, webhook_id, lock=True)
        row = update_endpoint(
            connection,
            webhook_id,
            enabled=False,
            disabled_by=actor.name,
            secret=None,
            previous_secret=None,
            previous_secret_expires_at=None,
            deleted_at=now(),
        )
        audit.record(connection, actor, "webhook.deleted", webhook_id, url=row.url)
    return _shown(row, hosts)


def find_endpoint(connection: sa.Connection, webhook_id: str, *, lock: bool = False) -> sa.Row[Any]:
    """Read an endpoint's row, or raise NotFound. With `lock`, nobody else changes it until the transaction ends."""
    query = _EXISTING.where(endpoints.c.id == webhook_id)
    row = connection.execute(query.with_for_update() if lock else query).first()
    if row is None:
        raise NotFound("webhook_not_found", "There is no webhook with this id.")
    return row


def update_endpoint(connection: sa.Connection, webhook_id: str, **values: object) -> sa.Row[Any]:
    """Set columns of an endpoint whose row is locked, and return the new row."""
    update = endpoints.update().where(endpoints.c.id == webhook_id).values(**values)
    return connection.execute(update.returning(endpoints)).one()


def _shown(row: sa.Row[Any], hosts: AllowedHosts) -> Webhook:
    stored = {name: value for name, value in row._mapping.items() if name in Webhook.model_fields}
    return Webhook(**stored, host_allowed=hosts.allows(row.url))
