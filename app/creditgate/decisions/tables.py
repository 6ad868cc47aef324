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
"""The cases that wait for a verdict. A flagged decision's row is written in that decision's commit."""

appeals = sa.Table(
    "appeals",
    metadata,
    sa.Column("id", Identifier, primary_key=True),
    sa.Column("decision_id", sa.ForeignKey("decisions.id"), nullable=False),
    sa.Column("number", sa.Integer, nullable=False),  # Its place among the decision's appeals, from 1.
    sa.Column("statement", sa.Text),
    sa.Column("status", sa.Text, nullable=False),  # One of `schemas.AppealStatus`.
    sa.Column("created_at", Timestamp, nullable=False),
    sa.Column("created_by", sa.Text, nullable=False),
    sa.Column("key_id", sa.Text),
    sa.Column("closed_at", Timestamp),
    sa.Index(None, "decision_id", "number", unique=True),
    sa.Index(
        "ix_appeals_open",
        "decision_id",
        unique=True,
        sqlite_where=sa.text("status = 'open'"),
        postgresql_where=sa.text("status = 'open'"),
    ),
)
"""Applicants' appeals. A decision has at most one that is open."""

reviews = sa.Table(
    "reviews",
    metadata,
    sa.Column("id", Identifier, primary_key=True),
    sa.Column("decision_id", sa.ForeignKey("decisions.id"), nullable=False),
    sa.Column("number", sa.Integer, nullable=False),  # Its place among the decision's verdicts, from 1.
    sa.Column("decision", sa.Text, nullable=False),
    sa.Column("note", sa.Text),
    sa.Column("reasons", sa.JSON, nullable=False),
    sa.Column("corrects", Identifier),  # The id of the verdict before it.
    sa.Column("appeal_id", sa.ForeignKey("appeals.id")),
    sa.Column("was_superseded", sa.Boolean, nullable=False),  # Whether the application had a newer decision by then.
    sa.Column("created_at", Timestamp, nullable=False),
    sa.Column("created_by", sa.Text, nullable=False),
    sa.Column("key_id", sa.Text),
    sa.Index(None, "decision_id", "number", unique=True),
    sa.CheckConstraint("(number = 1) = (corrects IS NULL)", name="chain"),
)
"""Reviewers' verdicts. Rows are never deleted, and only an erasure changes one.

A decision can have several, of which the last one stands. Read those with `cases.IS_STANDING` or
`cases.of_standing_verdict`.
"""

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
