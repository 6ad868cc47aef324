"""Release proposals"""

import sqlalchemy as sa
from alembic import op

revision = "0014"
down_revision = "0013"

_IDENTIFIER = sa.Text().with_variant(sa.Text(collation="C"), "postgresql")

# The audit trail has always recorded which key made another.
_FILL_IN_MAKERS = """
    UPDATE api_keys SET created_by_key_id = (
        SELECT max(key_id) FROM audit_events WHERE action = 'key.created' AND subject = api_keys.id
    )
"""


def upgrade() -> None:
    op.add_column("api_keys", sa.Column("created_by_key_id", sa.Text(), nullable=True))
    op.execute(_FILL_IN_MAKERS)
    for name in ("proposal_id", "proposed_by", "approved_by", "approval_note"):
        op.add_column("releases", sa.Column(name, sa.Text(), nullable=True))
    op.add_column("releases", sa.Column("under_approval", sa.Boolean(), nullable=False, server_default=sa.false()))
    op.create_table(
        "approval_setting",
        sa.Column("id", sa.Integer(), nullable=False, autoincrement=False),
        sa.Column("required", sa.Boolean(), nullable=False),
        sa.CheckConstraint("id = 1", name=op.f("ck_approval_setting_one_row")),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_approval_setting")),
    )
    op.create_table(
        "release_proposals",
        sa.Column("id", _IDENTIFIER, nullable=False),
        sa.Column("model", sa.Text(), nullable=False),
        sa.Column("status", sa.Text(), nullable=False),
        sa.Column("version", sa.Integer(), nullable=False),
        sa.Column("policy", sa.JSON(), nullable=False),
        sa.Column("rollback_of", sa.Integer(), nullable=True),
        sa.Column("note", sa.Text(), nullable=True),
        sa.Column("warnings", sa.JSON(), nullable=False),
        sa.Column("replaces", sa.Integer(), nullable=True),
        sa.Column("differences", sa.JSON(), nullable=False),
        sa.Column("trial_job_id", _IDENTIFIER, nullable=True),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("created_by", sa.Text(), nullable=False),
        sa.Column("key_id", sa.Text(), nullable=True),
        sa.Column("closed_at", sa.DateTime(timezone=True), nullable=True),
        sa.Column("closed_by", sa.Text(), nullable=True),
        sa.Column("closing_note", sa.Text(), nullable=True),
        sa.Column("release", sa.Integer(), nullable=True),
        sa.CheckConstraint(
            "status IN ('open', 'approved', 'rejected', 'withdrawn', 'overtaken')",
            name=op.f("ck_release_proposals_status"),
        ),
        sa.ForeignKeyConstraint(
            ["model", "version"],
            ["versions.model", "versions.version"],
            name=op.f("fk_release_proposals_model_version"),
        ),
        sa.ForeignKeyConstraint(["trial_job_id"], ["jobs.id"], name=op.f("fk_release_proposals_trial_job_id")),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_release_proposals")),
    )
    op.create_index(op.f("ix_release_proposals_model_status"), "release_proposals", ["model", "status"])
