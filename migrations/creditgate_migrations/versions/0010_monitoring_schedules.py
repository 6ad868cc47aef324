"""Monitoring schedules"""

import sqlalchemy as sa
from alembic import op

revision = "0010"
down_revision = "0009"


def upgrade() -> None:
    op.create_table(
        "monitoring_schedules",
        sa.Column("model", sa.Text(), nullable=False),
        sa.Column("enabled", sa.Boolean(), nullable=False),
        sa.Column("every_seconds", sa.Integer(), nullable=False),
        sa.Column("next_run_at", sa.DateTime(timezone=True), nullable=True),
        sa.Column("settings", sa.JSON(), nullable=False),
        sa.ForeignKeyConstraint(["model"], ["models.name"], name=op.f("fk_monitoring_schedules_model")),
        sa.PrimaryKeyConstraint("model", name=op.f("pk_monitoring_schedules")),
    )
    op.create_table(
        "monitoring_summaries",
        sa.Column("id", sa.Integer(), nullable=False),
        sa.Column("job_id", sa.Text().with_variant(sa.Text(collation="C"), "postgresql"), nullable=False),
        sa.Column("model", sa.Text(), nullable=False),
        sa.Column("version", sa.Integer(), nullable=False),
        sa.Column("source", sa.Text(), nullable=False),
        sa.Column("light", sa.Text(), nullable=True),
        sa.Column("check_lights", sa.JSON(), nullable=False),
        sa.Column("figures", sa.JSON(), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.ForeignKeyConstraint(["job_id"], ["jobs.id"], name=op.f("fk_monitoring_summaries_job_id")),
        sa.ForeignKeyConstraint(["model"], ["models.name"], name=op.f("fk_monitoring_summaries_model")),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_monitoring_summaries")),
    )
    op.create_index(op.f("ix_monitoring_summaries_job_id"), "monitoring_summaries", ["job_id"], unique=True)
    op.create_index(op.f("ix_monitoring_summaries_model_source_id"), "monitoring_summaries", ["model", "source", "id"])
    op.create_table(
        "monitoring_runs",
        sa.Column("model", sa.Text(), nullable=False),
        sa.Column("run", sa.Integer(), nullable=False),
        sa.Column("due_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("missed", sa.Integer(), nullable=False),
        sa.Column("version", sa.Integer(), nullable=False),
        sa.Column("job_id", sa.Text().with_variant(sa.Text(collation="C"), "postgresql"), nullable=False),
        sa.ForeignKeyConstraint(["job_id"], ["jobs.id"], name=op.f("fk_monitoring_runs_job_id")),
        sa.ForeignKeyConstraint(["model"], ["monitoring_schedules.model"], name=op.f("fk_monitoring_runs_model")),
        sa.PrimaryKeyConstraint("model", "run", name=op.f("pk_monitoring_runs")),
    )
    op.create_index(op.f("ix_monitoring_runs_model_due_at"), "monitoring_runs", ["model", "due_at"], unique=True)
