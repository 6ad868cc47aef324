"""Counts of the requests that a declared range refused"""

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"

_IDENTIFIER = sa.Text().with_variant(sa.Text(collation="C"), "postgresql")


def upgrade() -> None:
    op.create_table(
        "range_refusals",
        sa.Column("id", _IDENTIFIER, nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("model", sa.Text(), nullable=False),
        sa.Column("feature", sa.Text(), nullable=False),
        sa.Column("requests", sa.Integer(), nullable=False),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_range_refusals")),
    )
    op.create_index(op.f("ix_range_refusals_model_created_at"), "range_refusals", ["model", "created_at"])
