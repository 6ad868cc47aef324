"""The table of monitoring summaries."""

import sqlalchemy as sa

from creditgate.core.store import Identifier, Timestamp, metadata

monitoring_summaries = sa.Table(
    "monitoring_summaries",
    metadata,
    sa.Column("id", sa.Integer, primary_key=True),
    sa.Column("job_id", Identifier, sa.ForeignKey("jobs.id"), nullable=False, index=True, unique=True),
    sa.Column("model", sa.ForeignKey("models.name"), nullable=False),
    sa.Column("version", sa.Integer, nullable=False),
    sa.Column("source", sa.Text, nullable=False),
    sa.Column("light", sa.Text),
    sa.Column("check_lights", sa.JSON, nullable=False),
    sa.Column("figures", sa.JSON, nullable=False),
    sa.Column("created_at", Timestamp, nullable=False),
    sa.Index(None, "model", "source", "id"),
)
"""A row for each monitoring result that described the present. Rows are only ever added, and `id` gives their order."""
