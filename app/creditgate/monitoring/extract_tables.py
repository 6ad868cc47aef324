"""The tables of monitoring's extracts. They are a cache of the decision log."""

import sqlalchemy as sa

from creditgate.core.store import Identifier, metadata

extracts = sa.Table(
    "extracts",
    metadata,
    sa.Column("id", sa.Text, primary_key=True),
    sa.Column("model", sa.Text, nullable=False),
    sa.Column("first_decision_id", Identifier, nullable=False),
    sa.Column("last_decision_id", Identifier, nullable=False),
    sa.Column("format", sa.Integer, nullable=False),
    sa.Column("sha256", sa.Text, nullable=False),
    # Not in `blobs`, whose parts are committed one by one, and would be out of an erasure's reach until the last.
    sa.Column("parquet", sa.LargeBinary, nullable=False),
    sa.Index(None, "model", "first_decision_id"),
)
"""A row for each extract: a Parquet file of a model's decisions from one id to another. Ranges do not overlap."""

extract_erasures = sa.Table(
    "extract_erasures",
    metadata,
    sa.Column("model", sa.Text, primary_key=True),
    sa.Column("erasures", sa.BigInteger, nullable=False),
)
"""How often decisions of each model have been erased. It tells a job that the rows it has read may be out of date."""
