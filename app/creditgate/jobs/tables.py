"""The table of jobs."""

import sqlalchemy as sa

from creditgate.core.store import Identifier, Timestamp, metadata

jobs = sa.Table(
    "jobs",
    metadata,
    sa.Column("id", Identifier, primary_key=True),
    sa.Column("kind", sa.Text, nullable=False, index=True),
    sa.Column("status", sa.Text, nullable=False, index=True),
    sa.Column("request", sa.JSON, nullable=False),
    sa.Column("progress", sa.Double, nullable=False),
    sa.Column("stage", sa.Text),
    sa.Column("result", sa.JSON(none_as_null=True)),
    sa.Column("error", sa.JSON(none_as_null=True)),
    sa.Column("attempts", sa.Integer, nullable=False),
    sa.Column("lease", sa.Text),
    sa.Column("lease_until", Timestamp),
    sa.Column("created_at", Timestamp, nullable=False),
    sa.Column("created_by", sa.Text, nullable=False),
    sa.Column("key_id", sa.Text),
    sa.Column("started_at", Timestamp),
    sa.Column("finished_at", Timestamp),
    sa.CheckConstraint("status IN ('queued', 'running', 'succeeded', 'failed', 'cancelled')", name="status"),
    sa.CheckConstraint("(status = 'running') = (lease IS NOT NULL)", name="lease"),
)
"""A row for each job. `lease` is the token of a running job's lease, and `lease_until` is when that runs out."""
