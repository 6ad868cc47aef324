"""Idempotency-Keys that an erasure can find and that hold no hash of a request; ids that compare as bytes"""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"

_IDENTIFIER = sa.Text().with_variant(sa.Text(collation="C"), "postgresql")
_DECISION_ID_LENGTH = 36
_ORDERED_COLUMNS = (
    ("api_keys", "id"),
    ("artefacts", "id"),
    ("datasets", "position"),
    ("decisions", "id"),
    ("jobs", "id"),
    ("review_queue", "decision_id"),
    ("reviews", "decision_id"),
    ("scorings", "id"),
)


def upgrade() -> None:
    if _is_postgres():  # A server that is still running must commit no key between the copy and the emptying.
        op.execute("LOCK TABLE idempotency_keys, decisions, review_queue IN ACCESS EXCLUSIVE MODE")
    _rebuild_keys()
    _forget_keys_of_erased_decisions()
    if _is_postgres():  # SQLite compares bytes already.
        for table, column in _ORDERED_COLUMNS:
            op.alter_column(table, column, type_=_IDENTIFIER)


def _is_postgres() -> bool:
    return op.get_bind().dialect.name == "postgresql"


def _rebuild_keys() -> None:
    """The table is emptied and filled again, since a column that PostgreSQL drops stays on its disk.

    It is not dropped, which would lose the rights that were granted on it.
    """
    op.execute("CREATE TABLE old_idempotency_keys AS SELECT digest, decision_ids FROM idempotency_keys")
    op.execute("TRUNCATE idempotency_keys" if _is_postgres() else "DELETE FROM idempotency_keys")
    with op.batch_alter_table("idempotency_keys") as table:
        table.drop_column("request_hash")
        table.add_column(sa.Column("is_batch", sa.Boolean(), nullable=True))
        table.add_column(sa.Column("kept_decision_id", sa.Text(), nullable=False))
    op.execute(
        f"""
        INSERT INTO idempotency_keys (digest, decision_ids, is_batch, kept_decision_id)
        SELECT digest,
               decision_ids,
               CASE WHEN length(decision_ids) > {_DECISION_ID_LENGTH} THEN true END,
               substr(decision_ids, length(decision_ids) - {_DECISION_ID_LENGTH} + 1)
        FROM old_idempotency_keys
        """
    )
    op.drop_table("old_idempotency_keys")
    op.create_index(op.f("ix_idempotency_keys_kept_decision_id"), "idempotency_keys", ["kept_decision_id"])


def _forget_keys_of_erased_decisions() -> None:
    """A batch's key is pointed at a decision that is kept, if it has one. Keys that still point at an erased one go."""
    connection = op.get_bind()
    points_at_erased = "EXISTS (SELECT 1 FROM decisions WHERE id = kept_decision_id AND features = 'null')"
    batches = sa.text(f"SELECT digest, decision_ids FROM idempotency_keys WHERE is_batch AND {points_at_erased}")
    last_kept = sa.text("SELECT max(id) FROM decisions WHERE id IN :ids AND features <> 'null'")
    last_kept = last_kept.bindparams(sa.bindparam("ids", expanding=True))
    move = sa.text("UPDATE idempotency_keys SET kept_decision_id = :kept WHERE digest = :digest")
    for batch in connection.execute(batches).all():
        kept = connection.scalar(last_kept, {"ids": batch.decision_ids.split()})
        if kept is not None:
            connection.execute(move, {"kept": kept, "digest": batch.digest})
    op.execute(f"DELETE FROM idempotency_keys WHERE {points_at_erased}")
