"""The tables of models and of their versions."""

import sqlalchemy as sa

from creditgate.core.store import Timestamp, metadata

models = sa.Table(
    "models",
    metadata,
    sa.Column("name", sa.Text, primary_key=True),
    sa.Column("latest_version", sa.Integer, nullable=False),
    sa.Column("live_version", sa.Integer),
    sa.Column("live_release", sa.Integer),
    sa.Column("created_at", Timestamp, nullable=False),
)
"""A row for each model. `live_version` and `live_release` are null until its first release."""

versions = sa.Table(
    "versions",
    metadata,
    sa.Column("model", sa.ForeignKey("models.name"), primary_key=True),
    sa.Column("version", sa.Integer, primary_key=True),
    sa.Column("kind", sa.Text, nullable=False),
    sa.Column("validation_gini", sa.Double),
    sa.Column("model_hash", sa.Text, nullable=False),
    sa.Column("dataset_id", sa.ForeignKey("datasets.id")),
    sa.Column("validation_dataset_id", sa.ForeignKey("datasets.id")),
    sa.Column("data_hash", sa.Text),
    sa.Column("settings", sa.JSON(none_as_null=True)),
    sa.Column("software", sa.JSON, nullable=False),
    sa.Column("report", sa.JSON, nullable=False),
    sa.Column("model_json", sa.Text, nullable=False),
    sa.Column("curve_blob_id", sa.Text),
    sa.Column("predictions_blob_id", sa.Text),
    sa.Column("created_at", Timestamp, nullable=False),
    sa.Column("created_by", sa.Text, nullable=False),
    sa.Column("erased_rows", sa.Integer, nullable=False, server_default="0"),
)
"""A row for each version of each model. Only an erasure changes one. `storage` says what the two blobs hold."""

declined_datasets = sa.Table(
    "declined_datasets",
    metadata,
    sa.Column("model", sa.Text, primary_key=True),
    sa.Column("version", sa.Integer, primary_key=True),
    sa.Column("dataset_id", sa.ForeignKey("datasets.id"), nullable=False),
    sa.ForeignKeyConstraint(["model", "version"], ["versions.model", "versions.version"]),
)
"""A row for each version whose declined applications came as a second dataset. It keeps that from being deleted."""
