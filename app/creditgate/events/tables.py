"""The table of events."""

import sqlalchemy as sa

from creditgate.core.store import Timestamp, metadata

_COUNTER = sa.BigInteger().with_variant(sa.Integer(), "sqlite")  # SQLite counts by itself only in an INTEGER.

events = sa.Table(
    "events",
    metadata,
    sa.Column("arrival", _COUNTER, primary_key=True),  # The order of the inserts, and not of the commits.
    sa.Column("id", sa.Text, nullable=False),
    sa.Column("position", sa.BigInteger),  # The place in the feed, from 1. Null until `feed.place_events` gives one.
    sa.Column("type", sa.Text, nullable=False),
    sa.Column("created_at", Timestamp, nullable=False),
    sa.Column("data", sa.JSON, nullable=False),
    sa.Index(None, "id", unique=True),
    sa.Index(None, "position", unique=True),
)
"""A row for each event. Rows are never deleted, and only `position` is ever set afterwards."""
