"""Webhook endpoints, their deliveries and their attempts, as admins ask for them and see them."""

from datetime import datetime
from typing import Annotated, Literal

from pydantic import AfterValidator, ConfigDict, Field

from creditgate.core.clock import Moment
from creditgate.core.paging import PageRequest
from creditgate.events.schemas import EventType
from creditgate_models.common.records import Record

MAX_ENDPOINTS = 20
"""The most endpoints in a store. Each can have a thread of its own, so that none waits for another."""

DEFAULT_OVERLAP_SECONDS = 86_400
"""How long an old secret goes on signing, unless a rotation says otherwise."""

_MAX_OVERLAP_SECONDS = 30 * 86_400

DeliveryStatus = Literal["pending", "delivered", "failed"]
"""Where a delivery stands."""

AttemptResult = Literal[
    "sending", "delivered", "http_error", "redirect", "timeout", "connection_failed", "tls_failed", "interrupted"
]
"""How an attempt ended. `docs/webhooks.md` explains each."""


def _without_repeats(types: list[EventType]) -> list[EventType]:
    return list(dict.fromkeys(types))


_Url = Annotated[str, Field(max_length=2000)]
_Description = Annotated[str, Field(max_length=200)]
_Types = Annotated[list[EventType], Field(max_length=100), AfterValidator(_without_repeats)]


class WebhookRequest(Record):
    """Where to send events, and which."""

    model_config = ConfigDict(
        json_schema_extra={
            "examples": [
                {
                    "url": "https://loans.bank.example/creditgate",
                    "description": "The loan system",
                    "types": ["decision.reviewed"],
                    "enabled": False,
                }
            ]
        }
    )

    url: _Url
    """The URL to post to, with `https` or `http`. Auditors can read it, so put no secret in it."""
    description: _Description = ""
    """What the receiver is, for people."""
    types: _Types = Field(default_factory=list)
    """The types of event to send. An empty list stands for all, also those that later releases add."""
    enabled: bool = True
    """Whether to start sending. If so, the URL's host must be in `CREDITGATE_WEBHOOK_HOSTS`."""
    after: Annotated[str, Field(max_length=100)] | None = None
    """A cursor of the feed, to send the events after it too. `start` sends all. By default, only new events go."""


class WebhookChange(Record):
    """Changes to an endpoint. A field that is left out, or is null, stays as it is."""

    model_config = ConfigDict(json_schema_extra={"examples": [{"enabled": False}]})

    url: _Url | None = None
    """The new URL. Pending deliveries go there too."""
    description: _Description | None = None
    """The new description."""
    types: _Types | None = None
    """The new types. They apply to the events that have no delivery yet."""
    enabled: bool | None = None
    """False stops the sending. True resumes it, with the events that happened meanwhile."""


class Webhook(Record):
    """An endpoint that receives events, without its secret."""

    id: str
    """The endpoint's id."""
    url: str
    """Where events are posted."""
    description: str
    """What the receiver is."""
    types: list[str]
    """The types of event that it gets. An empty list stands for all."""
    enabled: bool
    """Whether events are sent. While it is false, they wait."""
    disabled_by: str | None
    """Who disabled it. It is `system:webhooks` if the receiver answered 410. Null while it is enabled."""
    host_allowed: bool
    """Whether the answering server has its host in `CREDITGATE_WEBHOOK_HOSTS`. Only such processes send to it."""
    paused_until: datetime | None
    """Nothing is sent before this time, since the last attempt found the receiver down or busy. Otherwise null."""
    previous_secret_expires_at: datetime | None
    """Until when messages are also signed with the secret before the last rotation. Otherwise null, or past."""
    created_at: datetime
    """When it was added."""
    created_by: str
    """Who added it."""


class WebhookWithSecret(Webhook):
    """An endpoint with the secret that has just been made for it."""

    secret: str
    """The secret with which the receiver verifies signatures. It starts with `whsec_`, and is shown this once."""


class SecretRotation(Record):
    """How to replace an endpoint's secret."""

    model_config = ConfigDict(json_schema_extra={"examples": [{"overlap_seconds": 3600}]})

    overlap_seconds: Annotated[int, Field(ge=0, le=_MAX_OVERLAP_SECONDS)] = DEFAULT_OVERLAP_SECONDS
    """For how long messages are signed with the old secret too, so that the receiver has time to change over."""


class WebhookDelivery(Record):
    """One event on its way to one endpoint."""

    id: str
    """The delivery's id."""
    webhook_id: str
    """The endpoint's id."""
    event_id: str
    """The event's id, which is sent as the header `webhook-id`."""
    event_type: str
    """The event's type, or `webhook.test`."""
    body: str
    """The JSON that is sent, exactly as it is signed."""
    status: DeliveryStatus
    """It is `pending` until the receiver has taken it, and `failed` if every attempt was used up before that."""
    attempts: int
    """How many requests were started, over all redeliveries."""
    last_result: AttemptResult | None
    """How the last attempt ended, of those that have. Null if none has."""
    last_status_code: int | None
    """The receiver's HTTP status in that attempt. Null if there was no answer."""
    created_at: datetime
    """When it was first queued."""
    next_attempt_at: datetime | None
    """The earliest time of the next attempt. Null unless it is pending."""
    delivered_at: datetime | None
    """When the receiver took it. Null unless it is delivered."""


class WebhookDeliveryQuery(PageRequest):
    """Which deliveries of an endpoint to list."""

    status: DeliveryStatus | None = None
    """Only those with this status."""
    event_id: Annotated[str, Field(max_length=100)] | None = None
    """Only the one of this event."""


class WebhookAttempt(Record):
    """One request to a receiver. Of the answer, only the status is kept."""

    number: int
    """Its number among the delivery's attempts, from 1."""
    url: str
    """Where it went."""
    started_at: datetime
    """When it began."""
    result: AttemptResult
    """How it ended. It is `sending` until then, and `interrupted` if its process died or lost the database."""
    status_code: int | None
    """The receiver's HTTP status. Null if there was no answer."""
    seconds: float | None
    """How long it took. Null if its end was not recorded."""


class RedeliveryRequest(Record):
    """Which of an endpoint's failed and waiting deliveries to send now."""

    model_config = ConfigDict(json_schema_extra={"examples": [{"since": "2026-01-15T00:00:00Z"}]})

    since: Moment | None = None
    """Only those that were first queued at or after this time. By default, all."""


class Redeliveries(Record):
    """What a redelivery has queued."""

    queued: int
    """The number of deliveries that are now due."""
    has_more: bool
    """Whether there are more than one request takes. If so, send it again."""
