"""The table of releases."""

import sqlalchemy as sa

from creditgate.core.store import Timestamp, metadata

releases = sa.Table(
    "releases",
    metadata,
    sa.Column("model", sa.Text, primary_key=True),
    sa.Column("release", sa.Integer, primary_key=True),
    sa.Column("version", sa.Integer, nullable=False),
    sa.Column("policy", sa.JSON, nullable=False),
    sa.Column("rollback_of", sa.Integer),
    sa.Column("note", sa.Text),
    sa.Column("warnings", sa.JSON, nullable=False),
    sa.Column("created_at", Timestamp, nullable=False),
    sa.Column("created_by", sa.Text, nullable=False),
    # The key of the draw, in hexadecimal. Only `service` reads it, and no record has a field for it.
    sa.Column("exploration_secret", sa.Text),
    sa.ForeignKeyConstraint(["model", "version"], ["versions.model", "versions.version"]),
)
"""A row for each release, numbered from 1 within its model. A row never changes."""
