"""The database table of inspections."""

import sqlalchemy as sa

from creditgate.core.store import Identifier, Timestamp, metadata

inspections = sa.Table(
    "inspections",
    metadata,
    sa.Column("id", Identifier, primary_key=True),
    sa.Column("dataset_id", sa.ForeignKey("datasets.id", ondelete="CASCADE"), nullable=False),
    sa.Column("name", sa.Text),
    sa.Column("inputs", sa.JSON, nullable=False),
    sa.Column("result", sa.JSON, nullable=False),
    sa.Column("created_at", Timestamp, nullable=False),
    sa.Column("created_by", sa.Text, nullable=False),
    sa.Index(None, "dataset_id", "id"),
)
"""A row for each inspection. `inputs` holds its request, and `result` what it found. It goes when its dataset does."""
