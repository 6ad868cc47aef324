"""The table of API keys."""

import sqlalchemy as sa

from creditgate.core.store import Identifier, Timestamp, metadata

api_keys = sa.Table(
    "api_keys",
    metadata,
    sa.Column("id", Identifier, primary_key=True),
    sa.Column("name", sa.Text, nullable=False),
    sa.Column("role", sa.Text, nullable=False),
    sa.Column("digest", sa.Text, nullable=False, index=True, unique=True),
    sa.Column("created_at", Timestamp, nullable=False),
    sa.Column("created_by", sa.Text, nullable=False),
    sa.Column("revoked_at", Timestamp),
    sa.Column("created_by_key_id", sa.Text),  # Null if a command or CREDITGATE_ADMIN_KEY made it.
)
"""A row for each key, with the hash of its secret. A revoked key keeps its row."""
