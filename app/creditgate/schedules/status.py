"""Whether each live model's schedule keeps up, and whether its last run failed."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any

import sqlalchemy as sa

from creditgate.core.store import Store
from creditgate.jobs.tables import jobs
from creditgate.releases.tables import releases
from creditgate.schedules.schemas import MonitoringSchedule
from creditgate.schedules.tables import monitoring_runs, monitoring_schedules
from creditgate.training.tables import models


@dataclass(frozen=True)
class ScheduleStatus:
    """How the schedule of one live model stands."""

    live_version: int
    """The version that its next run would test."""
    enabled: bool
    """Whether it starts runs."""
    overdue_seconds: float
    """How long ago a run was due that has not ended yet, or 0 if there is none."""
    has_last_run_failed: bool
    """Whether the last run that succeeded or failed did the latter. A cancelled run tells nothing."""


def schedule_statuses(store: Store) -> dict[str, ScheduleStatus]:
    """Read the status of each live model's schedule, by the model's name. Only its latest runs are looked at."""
    is_live_release = (releases.c.model == models.c.name) & (releases.c.release == models.c.live_release)
    query = (
        sa.select(
            *models.c["name", "live_version"],
            *monitoring_schedules.c["enabled", "every_seconds", "next_run_at"],
            releases.c.created_at.label("released_at"),
            open_run_due_at().label("open_run_due_at"),
            _of_latest_run(jobs.c.status, jobs.c.status.in_(["succeeded", "failed"])).label("last_ending"),
        )
        .select_from(models.outerjoin(monitoring_schedules))
        .join(releases, is_live_release)
    )
    with store.read() as connection:
        present = store.present(connection)
        rows = connection.execute(query).all()
    return {
        row.name: ScheduleStatus(
            live_version=row.live_version,
            enabled=row.enabled is not False,
            overdue_seconds=max(0, (present - _earliest_due_time(row)).total_seconds()),
            has_last_run_failed=row.last_ending == "failed",
        )
        for row in rows
    }


def open_run_due_at() -> sa.ScalarSelect[datetime]:
    """Express, in a query on `models`, the due time of the run that is queued or running. It is null if none is.

    Only the latest run can be open, since no run is queued before the last has ended.
    """
    is_open = jobs.c.status.in_(["queued", "running"])
    return _of_latest_run(sa.case((is_open, monitoring_runs.c.due_at)))


def _of_latest_run(value: sa.ColumnElement[Any], *conditions: sa.ColumnElement[bool]) -> sa.ScalarSelect[Any]:
    """Express, in a query on `models`, a value of the latest run that meets the conditions, or of its job."""
    return (
        sa.select(value)
        .select_from(monitoring_runs.join(jobs))
        .where(monitoring_runs.c.model == models.c.name, *conditions)
        .order_by(monitoring_runs.c.run.desc())
        .limit(1)
        .correlate(models)
        .scalar_subquery()
    )


def _earliest_due_time(row: sa.Row[*tuple[Any, ...]]) -> datetime:
    """Find the first due time that is still to be dealt with."""
    due_at: datetime | None = row.open_run_due_at or row.next_run_at
    if due_at is not None:
        return due_at
    # No worker has seen the model live. That must not hide that it goes unmonitored.
    released_at: datetime = row.released_at
    return released_at + timedelta(seconds=row.every_seconds or MonitoringSchedule().every_seconds)
