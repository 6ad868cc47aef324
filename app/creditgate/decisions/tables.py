"""The decision log, and the tables that refer to its rows."""

import sqlalchemy as sa

from creditgate.core.store import Identifier, Timestamp, metadata

decisions = sa.Table(
    "decisions",
    metadata,
    sa.Column("id", Identifier, primary_key=True),
    sa.Column("created_at", Timestamp, nullable=False),
    sa.Column("created_by", sa.Text, nullable=False),
    sa.Column("model", sa.Text, nullable=False),
    sa.Column("release", sa.Integer, nullable=False),
    sa.Column("application_id", sa.Text),
    sa.Column("pd", sa.Double, nullable=False),
    sa.Column("decision", sa.Text, nullable=False),
    sa.Column("features", sa.Text, nullable=False),
    sa.Column("answer", sa.Text, nullable=False),  # The JSON that was sent, byte for byte.
    sa.Index(None, "model", "id"),
    sa.Index(
        None,
        "application_id",
        sqlite_where=sa.text("application_id IS NOT NULL"),
        postgresql_where=sa.text("application_id IS NOT NULL"),
    ),
)
"""A row for each decision. Rows are never deleted, and only an erasure changes one."""

idempotency_keys = sa.Table(
    "idempotency_keys",
    metadata,
    sa.Column("digest", sa.Text, primary_key=True),
    sa.Column("decision_ids", sa.Text, nullable=False),  # In order, with spaces between.
    sa.Column("is_batch", sa.Boolean),  # Null where release 0.1.0 stored one decision, which may have been either.
    # One of those decisions that has not been erased. Erasing it leads to this row.
    sa.Column("kept_decision_id", sa.Text, nullable=False, index=True),
)
"""The Idempotency-Keys that are taken. Each is written in the commit of its decisions."""

review_queue = sa.Table(
    "review_queue",
    metadata,
    sa.Column("decision_id", Identifier, primary_key=True),
    sa.Column("model", sa.Text, nullable=False),
    sa.Column("decision", sa.Text, nullable=False),
    sa.Column("pd", sa.Double, nullable=False),
    sa.Index(None, "decision", "decision_id"),
    sa.Index(None, "model", "decision", "decision_id"),
    sqlite_with_rowid=False,  # One tree less to write.
)
"""The flagged decisions that have no review yet. Each is written in its decision's commit."""

reviews = sa.Table(
    "reviews",
    metadata,
    sa.Column("decision_id", sa.ForeignKey("decisions.id"), primary_key=True),
    sa.Column("decision", sa.Text, nullable=False),
    sa.Column("note", sa.Text),
    sa.Column("created_at", Timestamp, nullable=False),
    sa.Column("created_by", sa.Text, nullable=False),
    sa.Column("key_id", sa.Text),
)
"""Reviewers' verdicts, at most one for a decision."""

range_refusals = sa.Table(
    "range_refusals",
    metadata,
    sa.Column("id", Identifier, primary_key=True),
    sa.Column("created_at", Timestamp, nullable=False),  # When the first of these requests was refused.
    sa.Column("model", sa.Text, nullable=False),
    sa.Column("feature", sa.Text, nullable=False),
    sa.Column("requests", sa.Integer, nullable=False),
    sa.Index(None, "model", "created_at"),
)
"""How many requests a declared range refused within a moment. It holds nothing that a caller sent."""

ERASED = "null"
"""The `features` of a decision whose personal data have been erased."""
