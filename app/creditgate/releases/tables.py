"""The tables of releases, of the proposals for them, and of whether they need approval."""

import sqlalchemy as sa

from creditgate.core.store import Identifier, Timestamp, metadata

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
    # The key of the draw, in hexadecimal. Only this package reads it, and no record has a field for it.
    sa.Column("exploration_secret", sa.Text),
    sa.Column("proposal_id", sa.Text),
    sa.Column("proposed_by", sa.Text),
    sa.Column("approved_by", sa.Text),
    sa.Column("approval_note", sa.Text),
    # Whether approval was required when it went live. The last release without this was live when that began.
    sa.Column("under_approval", sa.Boolean, nullable=False, server_default=sa.false()),
    sa.ForeignKeyConstraint(["model", "version"], ["versions.model", "versions.version"]),
)
"""A row for each release, numbered from 1 within its model. A row never changes."""

proposals = sa.Table(
    "release_proposals",
    metadata,
    sa.Column("id", Identifier, primary_key=True),
    sa.Column("model", sa.Text, nullable=False),
    sa.Column("status", sa.Text, nullable=False),
    sa.Column("version", sa.Integer, nullable=False),
    sa.Column("policy", sa.JSON, nullable=False),
    sa.Column("rollback_of", sa.Integer),
    sa.Column("note", sa.Text),
    sa.Column("warnings", sa.JSON, nullable=False),
    sa.Column("replaces", sa.Integer),
    sa.Column("differences", sa.JSON, nullable=False),
    sa.Column("trial_job_id", Identifier, sa.ForeignKey("jobs.id")),
    sa.Column("created_at", Timestamp, nullable=False),
    sa.Column("created_by", sa.Text, nullable=False),
    sa.Column("key_id", sa.Text),
    sa.Column("closed_at", Timestamp),
    sa.Column("closed_by", sa.Text),
    sa.Column("closing_note", sa.Text),
    sa.Column("release", sa.Integer),
    sa.CheckConstraint("status IN ('open', 'approved', 'rejected', 'withdrawn', 'overtaken')", name="status"),
    sa.ForeignKeyConstraint(["model", "version"], ["versions.model", "versions.version"]),
    sa.Index(None, "model", "status"),
)
"""A row for each proposal. It changes once, when it is closed, and only under `going_live.lock_model`."""

approval_setting = sa.Table(
    "approval_setting",
    metadata,
    sa.Column("id", sa.Integer, primary_key=True, autoincrement=False),
    sa.Column("required", sa.Boolean, nullable=False),
    sa.CheckConstraint("id = 1", name="one_row"),
)
"""Whether releases need approval, as a server last recorded it. Without its one row, they do not."""
