"""A model's monitoring schedule, and its runs."""

from datetime import datetime
from typing import Annotated

from pydantic import ConfigDict, Field

from creditgate.core.clock import Moment
from creditgate.core.errors import Failure
from creditgate.jobs.schemas import Status
from creditgate.monitoring.schemas import DriftDays, OutcomeMonths
from creditgate.monitoring.summaries import HeadlineFigures
from creditgate_models.common.records import Record
from creditgate_models.monitoring.checks import Light, Limits
from creditgate_models.study.panel_settings import Horizon

_DAY_SECONDS = 86_400
_LONGEST_INTERVAL_SECONDS = 366 * _DAY_SECONDS  # Supervisors expect a model to be reviewed at least once a year.

# Over a model's whole life, a recent change would be lost among the years before it. These lengths are judgments.
_DRIFT_DAYS = 30
_OUTCOME_MONTHS = 12

_AttributeName = Annotated[str, Field(min_length=1, max_length=200)]  # Each run stores a copy.


class RunSettings(Record):
    """What a scheduled run tests, and against which limits. All but the first are fields of a monitoring request."""

    history_days: DriftDays | None = None
    """A run reads only the decisions of the last so many days, which bounds its memory. With null, it reads all."""
    horizon_months: Horizon | None = None
    """Count only outcomes that cover this many months after their decision. Without it, every outcome sent is final."""
    drift_days: DriftDays | None = _DRIFT_DAYS
    """The PSIs cover only the last so many days. With null, they cover the version's whole life."""
    outcome_months: OutcomeMonths | None = _OUTCOME_MONTHS
    """The tests of outcomes cover only the latest so many months of booking that have a mature outcome.
    With null, they cover the version's whole life."""
    fairness: tuple[_AttributeName, ...] = Field(default=(), max_length=10)
    """Keys of the logged features to compare groups by, scored or not."""
    limits: Limits = Limits()
    """Where each check's light turns amber, and where it turns red."""


class MonitoringSchedule(RunSettings):
    """When a model's live version is monitored, and how. A model whose schedule was never set has the defaults."""

    model_config = ConfigDict(json_schema_extra={"examples": [{"every_seconds": 604_800, "horizon_months": 12}]})

    enabled: bool = True
    """Whether runs are started. Disabling a schedule does not stop a run that is already queued."""
    every_seconds: int = Field(default=_DAY_SECONDS, ge=1, le=_LONGEST_INTERVAL_SECONDS, strict=True)
    """The time from one due time to the next."""
    next_run_at: Moment | None = None
    """When the next run is due. Later ones follow at whole intervals from it, and a time in the past is due at once.
    If you leave it out, the due times stay as they are, unless the interval changes: that starts a new one from now.
    An answer has null while the schedule is disabled, or has no time because no worker has seen the model live."""


class MonitoringRun(Record):
    """One monitoring job that a schedule started."""

    run: int
    """The run's number, from 1 within its model."""
    due_at: datetime
    """When it was due. No other run of the model has this time."""
    missed: int
    """How many earlier due times it stands in for.
    They passed with no worker, while the run before was open, or before the model was live."""
    version: int
    """The version that it tests, which was live when it was queued."""
    job_id: str
    """Its job, whose `result` is the whole result."""
    status: Status
    """The job's status."""
    error: Failure | None
    """Why the job failed, if it did."""
    light: Light | None
    """The worst light of the checks. Null until the job has succeeded, and if there was nothing to check."""
    figures: HeadlineFigures | None
    """The result's main figures. Null until the job has succeeded."""
