"""The decisions behind a dataset's rows"""

import sqlalchemy as sa
from alembic import op

revision = "0015"
down_revision = "0014"


def upgrade() -> None:
    identifier = sa.Text().with_variant(sa.Text(collation="C"), "postgresql")
    op.create_table(
        "log_copies",
        sa.Column("id", sa.Text(), nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("model", sa.Text(), nullable=False),
        sa.Column("first_decision_id", identifier, nullable=True),
        sa.Column("last_decision_id", identifier, nullable=True),
        sa.Column("decisions_blob_id", sa.Text(), nullable=True),
        sa.Column("fingerprint", sa.Text(), nullable=True),
        sa.Column("rows", sa.Integer(), nullable=False),
        sa.Column("erased_rows", sa.Integer(), nullable=False),
        sa.Column("erasures", sa.Integer(), nullable=False),
        sa.Column("erasures_applied", sa.Integer(), nullable=False),
        sa.Column("replaced_blobs", sa.JSON(none_as_null=True), nullable=True),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_log_copies")),
    )
    for table in ("datasets", "versions"):
        op.add_column(table, sa.Column("erased_rows", sa.Integer(), server_default="0", nullable=False))
    op.create_index(op.f("ix_jobs_kind"), "jobs", ["kind"])
