"""The table of datasets, whose columns `schemas.Dataset` describes, and that of their origins in the decision log."""

import sqlalchemy as sa

from creditgate.core.store import Identifier, Timestamp, metadata

datasets = sa.Table(
    "datasets",
    metadata,
    sa.Column("id", sa.Text, primary_key=True),
    sa.Column("position", Identifier, nullable=False, index=True),  # It sorts by time, which `id` does not.
    sa.Column("name", sa.Text),
    sa.Column("content_hash", sa.Text, nullable=False),
    sa.Column("source", sa.JSON, nullable=False),
    sa.Column("rows", sa.Integer, nullable=False),
    sa.Column("columns", sa.JSON, nullable=False),
    sa.Column("notes", sa.JSON, nullable=False),
    sa.Column("blob_id", sa.Text, nullable=False),  # The rows, as a Parquet file.
    sa.Column("created_at", Timestamp, nullable=False),
    sa.Column("created_by", sa.Text, nullable=False),
    sa.Column("erased_rows", sa.Integer, nullable=False, server_default="0"),
)

log_copies = sa.Table(
    "log_copies",
    metadata,
    sa.Column("id", sa.Text, primary_key=True),  # That of the dataset, or of the challenge's job.
    sa.Column("kind", sa.Text, nullable=False),  # "dataset" or "challenge".
    sa.Column("model", sa.Text, nullable=False),
    # All its decisions lie between these two. They are null once it has none.
    sa.Column("first_decision_id", Identifier),
    sa.Column("last_decision_id", Identifier),
    sa.Column("decisions_blob_id", sa.Text),  # A dataset's decision for each row, where that is known.
    sa.Column("fingerprint", sa.Text),  # A hash of a dataset's content, source and decisions, until it loses a row.
    sa.Column("rows", sa.Integer, nullable=False),
    sa.Column("erased_rows", sa.Integer, nullable=False, default=0),
    sa.Column("erasures", sa.Integer, nullable=False, default=0),  # How many erasures may have concerned it.
    sa.Column("erasures_applied", sa.Integer, nullable=False, default=0),
    sa.Column("replaced_blobs", sa.JSON(none_as_null=True)),  # The ids of old files that have yet to be deleted.
)
"""A row for each stored table with rows from the decision log. It outlives a dataset, as files made from that can."""
