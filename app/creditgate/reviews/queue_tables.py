"""What the queue stores beside `review_queue` and `appeals`, which are in `decisions.tables`."""

import sqlalchemy as sa

from creditgate.core.store import Identifier, Timestamp, metadata

case_claims = sa.Table(
    "case_claims",
    metadata,
    sa.Column("decision_id", Identifier, primary_key=True),
    sa.Column("claimed_by", sa.Text, nullable=False),
    sa.Column("claimed_at", Timestamp, nullable=False),
    sa.Column("expires_at", Timestamp, nullable=False),
)
"""Who works on which case. Times are by the database's clock. A row that has expired counts for nothing."""

queue_sweep = sa.Table(
    "queue_sweep",
    metadata,
    sa.Column("id", sa.Integer, primary_key=True, autoincrement=False),
    sa.Column("position", Identifier, nullable=False),
)
"""At most one row: the id of the last decision whose older cases the sweep has deleted."""
