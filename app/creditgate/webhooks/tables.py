"""The tables of webhooks. Nothing in them is about an applicant, so an erasure leaves them alone."""

import sqlalchemy as sa

from creditgate.core.store import Identifier, Timestamp, metadata

endpoints = sa.Table(
    "webhook_endpoints",
    metadata,
    sa.Column("id", Identifier, primary_key=True),
    sa.Column("url", sa.Text, nullable=False),
    sa.Column("description", sa.Text, nullable=False),
    sa.Column("types", sa.JSON, nullable=False),
    sa.Column("enabled", sa.Boolean, nullable=False),
    sa.Column("disabled_by", sa.Text),
    sa.Column("secret", sa.Text),  # Null once the endpoint is deleted.
    sa.Column("previous_secret", sa.Text),
    sa.Column("previous_secret_expires_at", Timestamp),
    sa.Column("position", sa.BigInteger, nullable=False),  # How far in the feed its deliveries have been queued.
    sa.Column("outages", sa.Integer, nullable=False),  # The attempts in a row that found the receiver down or busy.
    sa.Column("paused_until", Timestamp),
    sa.Column("leased_to", sa.Text),  # The id of the attempt in progress.
    sa.Column("leased_until", Timestamp),
    sa.Column("created_at", Timestamp, nullable=False),
    sa.Column("created_by", sa.Text, nullable=False),
    sa.Column("deleted_at", Timestamp),
)
"""A row for each endpoint. A deleted one is disabled, and keeps its row until its deliveries have been removed."""

deliveries = sa.Table(
    "webhook_deliveries",
    metadata,
    sa.Column("id", Identifier, primary_key=True),
    sa.Column("webhook_id", Identifier, sa.ForeignKey(endpoints.c.id), nullable=False),
    sa.Column("event_id", sa.Text, nullable=False),
    sa.Column("event_type", sa.Text, nullable=False),
    sa.Column("body", sa.Text, nullable=False),
    sa.Column("status", sa.Text, nullable=False),
    sa.Column("attempts", sa.Integer, nullable=False),
    sa.Column("failures", sa.Integer, nullable=False),  # The failed attempts since it was queued, or queued again.
    sa.Column("last_result", sa.Text),
    sa.Column("last_status_code", sa.Integer),
    sa.Column("created_at", Timestamp, nullable=False),
    sa.Column("next_attempt_at", Timestamp),
    sa.Column("delivered_at", Timestamp, index=True),
    sa.Index(None, "event_id", "webhook_id", unique=True),
    sa.Index(None, "webhook_id", "id"),
    sa.Index(None, "webhook_id", "status", "next_attempt_at"),
)
"""A row for each event and each endpoint that takes it, and for each test message."""

attempts = sa.Table(
    "webhook_attempts",
    metadata,
    sa.Column("id", Identifier, primary_key=True),
    sa.Column("delivery_id", Identifier, sa.ForeignKey(deliveries.c.id, ondelete="CASCADE"), nullable=False),
    sa.Column("number", sa.Integer, nullable=False),
    sa.Column("url", sa.Text, nullable=False),
    sa.Column("started_at", Timestamp, nullable=False),
    sa.Column("result", sa.Text, nullable=False),
    sa.Column("status_code", sa.Integer),
    sa.Column("seconds", sa.Double),
    sa.Index(None, "delivery_id", "number", unique=True),
)
"""A row for each request. It is written before the request is sent, so that a crash leaves none unrecorded."""
