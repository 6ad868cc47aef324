"""Reviews, the review queue, outcomes and retention"""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    op.create_table(
        "retention_periods",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("days", sa.Integer(), nullable=True),
        sa.Column("erased_until", sa.DateTime(timezone=True), nullable=True),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("created_by", sa.Text(), nullable=False),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_retention_periods")),
    )
    op.create_table(
        "review_queue",
        sa.Column("decision_id", sa.Text(), nullable=False),
        sa.Column("model", sa.Text(), nullable=False),
        sa.Column("decision", sa.Text(), nullable=False),
        sa.Column("pd", sa.Double(), nullable=False),
        sa.PrimaryKeyConstraint("decision_id", name=op.f("pk_review_queue")),
        sqlite_with_rowid=False,
    )
    with op.batch_alter_table("review_queue", schema=None) as batch_op:
        batch_op.create_index(
            batch_op.f("ix_review_queue_decision_decision_id"), ["decision", "decision_id"], unique=False
        )
        batch_op.create_index(
            batch_op.f("ix_review_queue_model_decision_decision_id"), ["model", "decision", "decision_id"], unique=False
        )

    op.create_table(
        "outcomes",
        sa.Column("model", sa.Text(), nullable=False),
        sa.Column("application_id", sa.Text(), nullable=False),
        sa.Column("defaulted", sa.Boolean(), nullable=False),
        sa.Column("observed_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("created_by", sa.Text(), nullable=False),
        sa.ForeignKeyConstraint(["model"], ["models.name"], name=op.f("fk_outcomes_model")),
        sa.PrimaryKeyConstraint("model", "application_id", name=op.f("pk_outcomes")),
    )
    op.create_table(
        "reviews",
        sa.Column("decision_id", sa.Text(), nullable=False),
        sa.Column("decision", sa.Text(), nullable=False),
        sa.Column("note", sa.Text(), nullable=True),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("created_by", sa.Text(), nullable=False),
        sa.Column("key_id", sa.Text(), nullable=True),
        sa.ForeignKeyConstraint(["decision_id"], ["decisions.id"], name=op.f("fk_reviews_decision_id")),
        sa.PrimaryKeyConstraint("decision_id", name=op.f("pk_reviews")),
    )
    op.execute(
        "INSERT INTO review_queue (decision_id, model, decision, pd) "
        "SELECT id, model, decision, pd FROM decisions WHERE decision <> 'accept'"
    )
