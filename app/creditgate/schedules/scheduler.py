"""Queueing the runs that are due. Any number of workers can do so at once."""

import logging
from datetime import datetime, timedelta
from typing import Any

import sqlalchemy as sa

from creditgate.core.store import Store, is_outage
from creditgate.jobs import service as jobs
from creditgate.monitoring.schemas import MonitoringRequest
from creditgate.monitoring.summaries import SCHEDULE_ACTOR
from creditgate.schedules.schemas import RunSettings
from creditgate.schedules.service import add_default_schedule, first_due_time, has_run
from creditgate.schedules.status import open_run_due_at
from creditgate.schedules.tables import monitoring_runs, monitoring_schedules
from creditgate.training.tables import models

_log = logging.getLogger(__name__)


def queue_due_runs(store: Store) -> None:
    """Queue a run for each live model that is due one, and start the schedule of each that has newly gone live.

    An outage of the database is raised. Any other error is logged, so that one model cannot hold up the others.
    """
    with store.read() as connection:  # Look first, so that an idle worker takes no write lock.
        names = connection.scalars(_waiting_models(store).order_by(models.c.name)).all()
    for name in names:
        try:
            with store.write() as connection:
                _advance_schedule(store, connection, name)
        except Exception as error:
            if is_outage(error):
                raise
            _log.exception("A scheduled run could not be queued", extra={"fields": {"model": name}})


def _waiting_models(store: Store) -> sa.Select[Any]:
    """Select the names of the live models whose schedule has no time yet, or is due and has no open run."""
    schedules = monitoring_schedules.c
    has_no_time = schedules.next_run_at.is_(None)
    is_due = (schedules.next_run_at <= store.moment()) & open_run_due_at().is_(None)
    return (
        sa.select(models.c.name)
        .select_from(models.outerjoin(monitoring_schedules))
        .where(models.c.live_version.is_not(None), sa.func.coalesce(schedules.enabled, sa.true()), has_no_time | is_due)
    )


def _advance_schedule(store: Store, connection: sa.Connection, name: str) -> None:
    """Queue a model's run and move its schedule on, in one transaction, unless another worker was quicker."""
    add_default_schedule(store, connection, name)
    is_own = monitoring_schedules.c.model == name
    lock_schedule = sa.select(monitoring_schedules).where(is_own).with_for_update(skip_locked=True)
    schedule = connection.execute(lock_schedule).first()
    if schedule is None:
        return
    # This is a statement of its own, so that it sees the run that the lock's last holder queued.
    if connection.scalar(_waiting_models(store).where(models.c.name == name)) is None:
        return

    present = store.present(connection)
    interval = timedelta(seconds=schedule.every_seconds)
    if schedule.next_run_at is None:
        next_run_at = first_due_time(present, interval)
    else:
        missed = max(0, (present - schedule.next_run_at) // interval)  # The clock may just have been set back.
        due_at = schedule.next_run_at + missed * interval
        if not has_run(connection, name, due_at):
            _queue_run(connection, name, RunSettings.model_validate(schedule.settings), due_at, missed, present)
        next_run_at = due_at + interval
    connection.execute(monitoring_schedules.update().where(is_own).values(next_run_at=next_run_at))


def _queue_run(
    connection: sa.Connection, name: str, settings: RunSettings, due_at: datetime, missed: int, present: datetime
) -> None:
    """Store a run with its job. A full queue takes it too, since a model has at most one open run."""
    version = connection.scalar(sa.select(models.c.live_version).where(models.c.name == name))
    fields = dict(settings)
    history_days = fields.pop("history_days")
    since = None if history_days is None else present - timedelta(days=history_days)
    # With a stated end, neither a wait in the queue nor a worker's fast clock moves the days that the PSIs cover.
    request = MonitoringRequest(version=version, since=since, until=present, **fields)
    job_request = {"model": name, **request.model_dump(mode="json")}
    job = jobs.add_to_queue(connection, SCHEDULE_ACTOR, "monitoring", name, job_request, queued_at=present)
    last_number = connection.scalar(sa.select(sa.func.max(monitoring_runs.c.run)).filter_by(model=name))
    insert = monitoring_runs.insert().values(
        model=name, run=(last_number or 0) + 1, due_at=due_at, missed=missed, version=version, job_id=job.id
    )
    connection.execute(insert)
