"""Filters on the decision log, and the requests and results of replay, erasure and retention."""

from datetime import datetime
from typing import Any, Literal, Self

from pydantic import ConfigDict, Field, model_validator

from creditgate.core.paging import PageRequest
from creditgate.datasets.schemas import FileFormat
from creditgate.decisions.schemas import ApplicationId, Period
from creditgate_models.common.records import Notice, Probability, Record, is_empty
from creditgate_models.policy.decision import Verdict


class LogFilter(Period):
    """Which logged decisions are wanted. A decision must pass every filter that is given."""

    model: str | None = None
    """Only the decisions of the model with this name."""
    release: int | None = Field(default=None, ge=1, lt=2**31)
    """Only the decisions under the release with this number."""
    application_id: str | None = None
    """Only the decisions on the application with this id."""
    decision: Verdict | None = None
    """Only decisions with this verdict of the release, whatever a reviewer said later."""
    min_pd: Probability | None = None
    """Only decisions with at least this PD, as a fraction."""
    max_pd: Probability | None = None
    """Only decisions with at most this PD, as a fraction."""
    explored: bool | None = None
    """True for only the decisions that exploration accepted, and false for all others."""


class LogQuery(LogFilter, PageRequest):
    """A search of the log, and the page that is wanted."""


class ExportQuery(LogFilter):
    """Which decisions to export, and how."""

    format: FileFormat = "csv"
    """The file's format."""


class Replay(Record):
    """A decision made again from its logged features, and compared with the log."""

    matches: bool
    """Whether every field came out exactly as it was logged."""
    differences: tuple[str, ...]
    """The fields in which the replay differs from the log."""
    replayed: dict[str, Any]
    """The fields of the decision that follow from the features and the application's id, as they came out this time."""


class ErasureRequest(Record):
    """Whose personal data to erase. Give either `application_id` or `decision_id`."""

    model_config = ConfigDict(json_schema_extra={"examples": [{"application_id": "A-0999"}]})

    application_id: ApplicationId | None = None
    """Erase every decision on the application with this id."""
    decision_id: str | None = None
    """Erase this one decision. This is for a decision that has no application id."""
    model: str | None = None
    """Erase only under the model with this name. By default, under every model."""

    @model_validator(mode="after")
    def _names_one(self) -> Self:
        if (self.application_id is None) == (self.decision_id is None):
            raise ValueError("give application_id or decision_id")
        return self


class ErasedCopy(Record):
    """A stored table that was made from the log, and what an erasure did to it."""

    id: str
    """The dataset's id, or that of the challenge's job."""
    kind: Literal["dataset", "challenge"]
    """Whether it is a dataset, with the files that were scored from it, or a challenge's file."""
    status: Literal["done", "pending"]
    """`done` if the rows are gone, and `pending` if that is left to the erasure's job."""
    rows: int | None
    """How many rows it lost. Null while it is pending."""


class Erasure(Record):
    """What an erasure did."""

    decision_ids: tuple[str, ...]
    """The decisions whose personal data were erased."""
    warnings: tuple[Notice, ...]
    """A warning if nothing matched, if the application's other decisions stay, if any copy is pending, or if versions
    were made with the erased rows."""
    copies: tuple[ErasedCopy, ...] = Field(default=(), exclude_if=is_empty)
    """The stored tables that held those decisions, or that may still. Absent if there are none."""
    job_id: str | None = Field(default=None, exclude_if=is_empty)
    """The job that will rewrite the pending copies. Absent if the erasure is complete."""


class RetentionRequest(Record):
    """How long personal data are to stay in the log."""

    model_config = ConfigDict(json_schema_extra={"examples": [{"days": 3650}]})

    days: int | None = Field(ge=1, le=36_500, strict=True)
    """Personal data in decisions older than this many days are erased, for good. Null keeps them for ever."""


class Retention(RetentionRequest):
    """The retention period in force."""

    erased_until: datetime | None = None
    """All decisions before this time have been erased. Null until retention has first been applied."""
    created_at: datetime | None = None
    """When the period was set. Null if it never was."""
    created_by: str | None = None
    """Who set it."""
