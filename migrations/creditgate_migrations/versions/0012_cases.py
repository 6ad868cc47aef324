"""Corrections, appeals and claims"""

import sqlalchemy as sa
from alembic import op

revision = "0012"
down_revision = "0011"

_IDENTIFIER = sa.Text().with_variant(sa.Text(collation="C"), "postgresql")
_FALLBACK_REASONS = (
    '[{"code": "REVIEWER_JUDGEMENT", "text": "A person reviewed the application and declined it", '
    '"source": "fallback"}]'
)


def upgrade() -> None:
    _create_appeals()
    _chain_reviews()
    _upgrade_queue()


def _create_appeals() -> None:
    op.create_table(
        "appeals",
        sa.Column("id", _IDENTIFIER, nullable=False),
        sa.Column("decision_id", _IDENTIFIER, nullable=False),
        sa.Column("number", sa.Integer(), nullable=False),
        sa.Column("statement", sa.Text(), nullable=True),
        sa.Column("status", sa.Text(), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("created_by", sa.Text(), nullable=False),
        sa.Column("key_id", sa.Text(), nullable=True),
        sa.Column("closed_at", sa.DateTime(timezone=True), nullable=True),
        sa.ForeignKeyConstraint(["decision_id"], ["decisions.id"], name=op.f("fk_appeals_decision_id")),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_appeals")),
    )
    op.create_index(op.f("ix_appeals_decision_id_number"), "appeals", ["decision_id", "number"], unique=True)
    is_open = sa.text("status = 'open'")
    op.create_index(
        "ix_appeals_open", "appeals", ["decision_id"], unique=True, sqlite_where=is_open, postgresql_where=is_open
    )


def _chain_reviews() -> None:
    """Each verdict becomes the first of its decision's chain, and takes its id from that decision's.

    The table is altered and not replaced, which would lose the rights that were granted on it.
    """
    op.add_column("reviews", sa.Column("id", _IDENTIFIER))
    op.add_column("reviews", sa.Column("number", sa.Integer()))
    op.add_column("reviews", sa.Column("reasons", sa.JSON()))
    op.add_column("reviews", sa.Column("corrects", _IDENTIFIER))
    op.add_column("reviews", sa.Column("appeal_id", _IDENTIFIER))
    op.add_column("reviews", sa.Column("was_superseded", sa.Boolean()))
    op.execute(
        "UPDATE reviews SET id = 'rev_' || substr(decision_id, 5), number = 1, reasons = '[]', was_superseded = false"
    )
    # A verdict without a note has been erased, and so has no reasons.
    op.execute(f"UPDATE reviews SET reasons = '{_FALLBACK_REASONS}' WHERE decision = 'decline' AND note IS NOT NULL")
    with op.batch_alter_table("reviews") as table:
        for column in ("id", "number", "reasons", "was_superseded"):
            table.alter_column(column, nullable=False)
        table.drop_constraint(op.f("pk_reviews"), type_="primary")
        table.create_primary_key(op.f("pk_reviews"), ["id"])
        table.create_foreign_key(op.f("fk_reviews_appeal_id"), "appeals", ["appeal_id"], ["id"])
        table.create_check_constraint(op.f("ck_reviews_chain"), "(number = 1) = (corrects IS NULL)")
    op.create_index(op.f("ix_reviews_decision_id_number"), "reviews", ["decision_id", "number"], unique=True)


def _upgrade_queue() -> None:
    op.create_table(
        "case_claims",
        sa.Column("decision_id", _IDENTIFIER, nullable=False),
        sa.Column("claimed_by", sa.Text(), nullable=False),
        sa.Column("claimed_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("expires_at", sa.DateTime(timezone=True), nullable=False),
        sa.PrimaryKeyConstraint("decision_id", name=op.f("pk_case_claims")),
    )
    op.create_table(
        "queue_sweep",
        sa.Column("id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("position", _IDENTIFIER, nullable=False),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_queue_sweep")),
    )
