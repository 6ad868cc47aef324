"""The table of scored files."""

import sqlalchemy as sa

from creditgate.core.store import metadata

scorings = sa.Table(
    "scorings",
    metadata,
    sa.Column("id", sa.ForeignKey("jobs.id"), primary_key=True),
    sa.Column("blob_id", sa.Text, nullable=False),
)
"""A row for each stored file of scored rows, under the id of the scoring, challenge or trial that made it."""
