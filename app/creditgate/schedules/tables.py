"""The tables of monitoring schedules and of their runs."""

import sqlalchemy as sa

from creditgate.core.store import Identifier, Timestamp, metadata

monitoring_schedules = sa.Table(
    "monitoring_schedules",
    metadata,
    sa.Column("model", sa.ForeignKey("models.name"), primary_key=True),
    sa.Column("enabled", sa.Boolean, nullable=False),
    sa.Column("every_seconds", sa.Integer, nullable=False),
    sa.Column("next_run_at", Timestamp),
    sa.Column("settings", sa.JSON, nullable=False),
)
"""A row for each model whose schedule was set, or that a worker has seen live. Whoever queues a run locks this row.

`settings` holds the other fields of a `MonitoringSchedule`. `next_run_at` is kept while the schedule is disabled, so
that it resumes at the same time of day.
"""

monitoring_runs = sa.Table(
    "monitoring_runs",
    metadata,
    sa.Column("model", sa.ForeignKey("monitoring_schedules.model"), primary_key=True),
    sa.Column("run", sa.Integer, primary_key=True),
    sa.Column("due_at", Timestamp, nullable=False),
    sa.Column("missed", sa.Integer, nullable=False),
    sa.Column("version", sa.Integer, nullable=False),
    sa.Column("job_id", Identifier, sa.ForeignKey("jobs.id"), nullable=False),
    sa.Index(None, "model", "due_at", unique=True),
)
"""A row for each run, numbered from 1 within its model. A row never changes, and no due time has two."""
