"""The lights and headline figures of monitoring results, kept apart so that no scrape or list parses a whole result."""

from datetime import datetime
from typing import Literal, NamedTuple, get_args

import sqlalchemy as sa

from creditgate.core.actors import Actor
from creditgate.core.paging import fields_of, from_row
from creditgate.core.store import Store
from creditgate.events import service as events
from creditgate.jobs.lease import Lease
from creditgate.monitoring.schemas import Monitoring, MonitoringRequest
from creditgate.monitoring.summary_tables import monitoring_summaries
from creditgate.releases.schemas import Policy
from creditgate.releases.tables import releases
from creditgate.training.tables import models
from creditgate_models.common.records import Record
from creditgate_models.monitoring.checks import Light

SCHEDULE_ACTOR = Actor("system:schedule", "admin")
"""Who asks for scheduled runs. No key can pass for it, since a key's name has no colon."""

Source = Literal["scheduled", "requested"]
"""Whether a schedule started a monitoring job, or somebody asked for it."""


class HeadlineFigures(Record):
    """The main figures of a monitoring result."""

    decisions: int
    """The number of decisions in the period."""
    flag_rate: float | None
    """The share of them that were sent to review or declined. Null if there are none."""
    score_psi: float | None
    """The PSI of the score. Null if it was not tested."""
    outcomes: int
    """The number of tested decisions that have a mature outcome."""
    gini: float | None
    """The Gini of those decisions. Null unless they include both defaults and good loans."""
    default_rate: float | None
    """The share of those decisions that defaulted. Null if it was not tested."""


class CheckLight(NamedTuple):
    """One check of a result, without its figures."""

    kind: str
    """What was tested."""
    subject: str | None
    """The feature, or the grade of a rating scale. None for a check of the whole model, or of a band of PD."""
    light: Light
    """The check's light."""


class Summary(Record):
    """The lights of one monitoring result."""

    model: str
    """The model's name."""
    version: int
    """The version that was tested."""
    source: Source
    """What started the job."""
    light: Light | None
    """The worst light of the checks. None if there was nothing to check."""
    check_lights: tuple[CheckLight, ...]
    """The light of each check."""
    created_at: datetime
    """When the job succeeded, by the database's clock."""


def record_summary(
    connection: sa.Connection, lease: Lease, actor: Actor, request: MonitoringRequest, result: Monitoring
) -> None:
    """Keep a result's summary and record its event, in the transaction that publishes it.

    A requested report on a past period, or on a version that is not live, says nothing of the present and gets neither.
    """
    present = lease.store.present(connection)
    source: Source = "scheduled" if actor.name == SCHEDULE_ACTOR.name else "requested"
    if source == "requested":
        live_version = connection.scalar(sa.select(models.c.live_version).where(models.c.name == result.model))
        has_ended = request.until is not None and request.until < present
        if has_ended or result.version != live_version:
            return
    summary = Summary(
        model=result.model,
        version=result.version,
        source=source,
        light=result.light,
        check_lights=_check_lights(result, _grade_names(connection, result)),
        created_at=present,
    )
    values = summary.model_dump() | {
        "job_id": lease.job_id,
        "check_lights": [list(check) for check in summary.check_lights],
        "figures": _headline_figures(result).model_dump(),
    }
    connection.execute(monitoring_summaries.insert().values(values))
    events.record(
        connection,
        "monitoring.reported",
        model=result.model,
        version=result.version,
        job_id=lease.job_id,
        source=source,
        light=result.light,
    )


def latest_summaries(store: Store) -> list[Summary]:
    """Read each model's latest summary from each source. The cost does not grow with the number of past results."""
    earlier = monitoring_summaries.alias()
    latest_ids = [
        sa.select(
            sa.select(sa.func.max(earlier.c.id))
            .where(earlier.c.model == models.c.name, earlier.c.source == source)
            .scalar_subquery()
        ).select_from(models)
        for source in get_args(Source)
    ]
    query = fields_of(Summary, monitoring_summaries).where(monitoring_summaries.c.id.in_(sa.union_all(*latest_ids)))
    with store.read() as connection:
        return [from_row(Summary, row) for row in connection.execute(query)]


def _grade_names(connection: sa.Connection, result: Monitoring) -> set[str]:
    """Read the names in every rating scale that the tested version was released with."""
    policies = connection.scalars(sa.select(releases.c.policy).filter_by(model=result.model, version=result.version))
    return {grade.name for policy in policies for grade in Policy.model_validate(policy).grades}


def _check_lights(result: Monitoring, grade_names: set[str]) -> tuple[CheckLight, ...]:
    """List a result's lights, with only those subjects that stay the same from one result to the next.

    Without a rating scale, the grades are bands of PD that are named by their edges, which move with the loans.
    As labels, such names would start new series in Prometheus, and new alerts, with every run.
    """
    lights = []
    for check in result.checks:
        is_band = check.kind == "grade" and check.subject not in grade_names
        lights.append(CheckLight(check.kind, None if is_band else check.subject, check.light))
    return tuple(lights)


def _headline_figures(result: Monitoring) -> HeadlineFigures:
    return HeadlineFigures(
        decisions=result.decisions,
        flag_rate=result.flag_rate,
        score_psi=result.psi.score,
        outcomes=result.outcomes,
        gini=result.gini,
        default_rate=next((check.value for check in result.checks if check.kind == "level"), None),
    )
