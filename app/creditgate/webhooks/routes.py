"""The routes that manage webhooks, and show what was sent."""

from typing import Annotated

from fastapi import Query

from creditgate.core.paging import Page
from creditgate.core.web import Caller, Paging, StoreDep, new_router
from creditgate.webhooks import deliveries, endpoints
from creditgate.webhooks.schemas import (
    Redeliveries,
    RedeliveryRequest,
    SecretRotation,
    Webhook,
    WebhookAttempt,
    WebhookChange,
    WebhookDelivery,
    WebhookDeliveryQuery,
    WebhookRequest,
    WebhookWithSecret,
)

router = new_router("/v1/admin", "Events")


@router.post("/webhooks", status_code=201)
def create_webhook(store: StoreDep, caller: Caller, body: WebhookRequest) -> WebhookWithSecret:
    """Add an endpoint that receives events. The answer is the only place where its signing secret appears."""
    return endpoints.create_webhook(store, caller, body)


@router.get("/webhooks")
def list_webhooks(store: StoreDep, page: Paging) -> Page[Webhook]:
    """List the endpoints, newest first, without their secrets."""
    return endpoints.list_webhooks(store, page)


@router.get("/webhooks/{webhook_id}")
def get_webhook(store: StoreDep, webhook_id: str) -> Webhook:
    """Get an endpoint, without its secret."""
    return endpoints.get_webhook(store, webhook_id)


@router.patch("/webhooks/{webhook_id}")
def change_webhook(store: StoreDep, caller: Caller, webhook_id: str, body: WebhookChange) -> Webhook:
    """Change, disable or enable an endpoint. Once it is enabled again, it gets the events that it missed."""
    return endpoints.change_webhook(store, caller, webhook_id, body)


@router.delete("/webhooks/{webhook_id}")
def delete_webhook(store: StoreDep, caller: Caller, webhook_id: str) -> Webhook:
    """Delete an endpoint, with its secrets and its deliveries. Pending ones are not sent."""
    return endpoints.delete_webhook(store, caller, webhook_id)


@router.post("/webhooks/{webhook_id}/secrets", status_code=201)
def rotate_webhook_secret(
    store: StoreDep, caller: Caller, webhook_id: str, body: SecretRotation | None = None
) -> WebhookWithSecret:
    """Replace an endpoint's secret. For a while, messages carry a signature with the old one too."""
    return endpoints.rotate_secret(store, caller, webhook_id, body or SecretRotation())


@router.post("/webhooks/{webhook_id}/tests", status_code=201)
def send_webhook_test(store: StoreDep, caller: Caller, webhook_id: str) -> WebhookDelivery:
    """Queue a message of the type `webhook.test` for an endpoint. Read the delivery to see how it went."""
    return deliveries.send_test(store, caller, webhook_id)


@router.get("/webhooks/{webhook_id}/deliveries")
def list_webhook_deliveries(
    store: StoreDep, webhook_id: str, query: Annotated[WebhookDeliveryQuery, Query()]
) -> Page[WebhookDelivery]:
    """List an endpoint's deliveries, newest first."""
    return deliveries.list_deliveries(store, webhook_id, query)


@router.post("/webhooks/{webhook_id}/redeliveries")
def redeliver_to_webhook(
    store: StoreDep, caller: Caller, webhook_id: str, body: RedeliveryRequest | None = None
) -> Redeliveries:
    """Send again now the deliveries that have failed, or that wait for a retry. Use it once a receiver is mended."""
    return deliveries.redeliver_all(store, caller, webhook_id, body or RedeliveryRequest())


@router.get("/webhook-deliveries/{delivery_id}")
def get_webhook_delivery(store: StoreDep, delivery_id: str) -> WebhookDelivery:
    """Get a delivery, with its body and its last result."""
    return deliveries.get_delivery(store, delivery_id)


@router.get("/webhook-deliveries/{delivery_id}/attempts")
def list_webhook_attempts(store: StoreDep, delivery_id: str, page: Paging) -> Page[WebhookAttempt]:
    """List the requests that were made for a delivery, newest first."""
    return deliveries.list_attempts(store, delivery_id, page)


@router.post("/webhook-deliveries/{delivery_id}/redeliveries")
def redeliver_webhook_delivery(store: StoreDep, caller: Caller, delivery_id: str) -> WebhookDelivery:
    """Send one delivery again now, even if it has arrived. It keeps its `webhook-id` and its body."""
    return deliveries.redeliver(store, caller, delivery_id)
