"""Reading and setting a model's monitoring schedule, and listing its runs. Queueing them is the job of `scheduler`."""

from datetime import datetime, timedelta
from typing import Any

import sqlalchemy as sa

from creditgate.audit import service as audit
from creditgate.core.actors import Actor
from creditgate.core.paging import Page, PageRequest, read_page
from creditgate.core.store import Store
from creditgate.jobs.tables import jobs
from creditgate.monitoring.summary_tables import monitoring_summaries
from creditgate.schedules.schemas import MonitoringRun, MonitoringSchedule, RunSettings
from creditgate.schedules.tables import monitoring_runs, monitoring_schedules
from creditgate.training import service as training

_Row = sa.Row[*tuple[Any, ...]]


def get_schedule(store: Store, name: str) -> MonitoringSchedule:
    """Get a model's schedule, which is the default one if none was set. Raises NotFound if there is no such model."""
    model = training.get_model(store, name)
    with store.read() as connection:
        row = connection.execute(sa.select(monitoring_schedules).filter_by(model=model.name)).first()
    return MonitoringSchedule() if row is None else _schedule_of(row)


def set_schedule(store: Store, actor: Actor, name: str, schedule: MonitoringSchedule) -> MonitoringSchedule:
    """Replace a model's schedule, and record the old and the new one in the audit trail.

    The model need not be live yet.

    Returns
    -------
    MonitoringSchedule
        The schedule as it now stands, with the time of its next run.

    Raises
    ------
    NotFound
        If there is no such model.
    """
    model = training.get_model(store, name)
    with store.write() as connection:
        add_default_schedule(store, connection, name)
        old_row = connection.execute(sa.select(monitoring_schedules).filter_by(model=name).with_for_update()).one()
        next_run_at = _next_due_time(old_row, schedule, store.present(connection), model.live_version is not None)
        if next_run_at is not None and has_run(connection, name, next_run_at):
            next_run_at += timedelta(seconds=schedule.every_seconds)
        update = monitoring_schedules.update().filter_by(model=name)
        update = update.values(
            enabled=schedule.enabled,
            every_seconds=schedule.every_seconds,
            next_run_at=next_run_at,
            settings=schedule.model_dump(mode="json", include=set(RunSettings.model_fields)),
        )
        stored = _schedule_of(connection.execute(update.returning(monitoring_schedules)).one())
        audit.record(
            connection,
            actor,
            "monitoring_schedule.set",
            name,
            before=_schedule_of(old_row).model_dump(mode="json"),
            after=stored.model_dump(mode="json"),
        )
    return stored


def list_runs(store: Store, name: str, page: PageRequest) -> Page[MonitoringRun]:
    """List a model's scheduled runs, newest first. Raises NotFound if there is no such model."""
    model = training.get_model(store, name)
    query = (
        sa.select(monitoring_runs, *jobs.c["status", "error"], *monitoring_summaries.c["light", "figures"])
        .join_from(monitoring_runs, jobs)
        .outerjoin(monitoring_summaries, monitoring_summaries.c.job_id == jobs.c.id)
        .where(monitoring_runs.c.model == model.name)
    )
    return read_page(store, MonitoringRun, query, monitoring_runs.c.run, page)


def add_default_schedule(store: Store, connection: sa.Connection, name: str) -> None:
    """Give a model the default schedule unless it has one, so that there is a row to lock."""
    default = MonitoringSchedule()
    insert = store.insert_if_new(monitoring_schedules)
    connection.execute(
        insert.values(model=name, enabled=default.enabled, every_seconds=default.every_seconds, settings={})
    )


def first_due_time(present: datetime, interval: timedelta) -> datetime:
    """Give the first due time of a schedule that starts now. It is a whole second, for people to read."""
    return present.replace(microsecond=0) + interval


def has_run(connection: sa.Connection, name: str, due_at: datetime) -> bool:
    """Tell whether a model has a run with this due time."""
    return connection.scalar(sa.select(monitoring_runs.c.run).filter_by(model=name, due_at=due_at)) is not None


def _next_due_time(old_row: _Row, schedule: MonitoringSchedule, present: datetime, is_live: bool) -> datetime | None:
    """Work out when a schedule that is being set is next due. None leaves that to the worker that sees it live."""
    interval = timedelta(seconds=schedule.every_seconds)
    old_time: datetime | None = old_row.next_run_at
    if schedule.next_run_at is not None:
        if _restates_overdue_time(old_row, schedule.next_run_at, interval, present):
            return old_time
        # Times from before the schedule was set were not missed, so only the last of them is kept.
        return schedule.next_run_at + max(0, (present - schedule.next_run_at) // interval) * interval
    if old_time is None or schedule.every_seconds != old_row.every_seconds:
        return first_due_time(present, interval) if is_live else None
    if old_row.enabled or old_time > present:
        return old_time
    # The times that passed while it was disabled were not wanted.
    return old_time + ((present - old_time) // interval + 1) * interval


def _restates_overdue_time(old_row: _Row, start: datetime, interval: timedelta, present: datetime) -> bool:
    """Tell whether a start and an interval give the due time that the old schedule is still waiting to run."""
    old_time: datetime | None = old_row.next_run_at
    if old_time is None or not old_row.enabled or interval != timedelta(seconds=old_row.every_seconds):
        return False
    return start <= old_time <= present and (old_time - start) % interval == timedelta(0)


def _schedule_of(row: _Row) -> MonitoringSchedule:
    return MonitoringSchedule(
        enabled=row.enabled,
        every_seconds=row.every_seconds,
        next_run_at=row.next_run_at if row.enabled else None,
        **row.settings,
    )
