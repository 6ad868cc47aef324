"""The body, headers and symmetric signatures of version 1.0.0 of the Standard Webhooks specification."""

import base64
import hmac
import secrets
from collections.abc import Sequence
from datetime import datetime

import orjson

from creditgate.events.schemas import Event

_SECRET_PREFIX = "whsec_"
_SECRET_BYTES = 32  # The specification allows 24 to 64.


def new_secret() -> str:
    """Make a signing secret, in the form that receivers' libraries take."""
    return _SECRET_PREFIX + base64.b64encode(secrets.token_bytes(_SECRET_BYTES)).decode()


def body_of(event: Event) -> str:
    """Write an event as the feed does, with its time also as `timestamp`, the specification's name for it."""
    fields = event.model_dump(mode="json")
    return orjson.dumps({**fields, "timestamp": fields["created_at"]}).decode()


def signed_headers(event_id: str, body: str, signing_secrets: Sequence[str], sent_at: datetime) -> dict[str, str]:
    """Make the headers of one attempt, with a signature for each secret."""
    timestamp = int(sent_at.timestamp())
    content = f"{event_id}.{timestamp}.{body}".encode()
    return {
        "content-type": "application/json",
        "user-agent": "Creditgate",
        "webhook-id": event_id,
        "webhook-timestamp": str(timestamp),
        "webhook-signature": " ".join(_signature(secret, content) for secret in signing_secrets),
    }


def _signature(secret: str, content: bytes) -> str:
    key = base64.b64decode(secret.removeprefix(_SECRET_PREFIX))
    digest = hmac.digest(key, content, "sha256")
    return f"v1,{base64.b64encode(digest).decode()}"
