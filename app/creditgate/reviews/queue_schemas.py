"""Open cases, claims on them, and the ways to ask for them."""

from datetime import datetime
from typing import Annotated, Literal

from pydantic import ConfigDict, Field

from creditgate.core.paging import PageRequest
from creditgate.decisions.schemas import MAX_APPLICATION_ID_LENGTH, LoggedDecision, Period
from creditgate_models.common.records import Probability, Record

DEFAULT_CLAIM_SECONDS = 15 * 60
"""How long a claim lasts unless its request says otherwise."""

MAX_CLAIM_SECONDS = 8 * 60 * 60
"""The longest that a claim lasts without being renewed: a working day."""

_MAX_NAME_LENGTH = 200


class CaseClaim(Record):
    """A person's hold on a case, which keeps others from settling it."""

    decision_id: str
    """The id of the case's decision."""
    claimed_by: str
    """The name of the holder's key."""
    claimed_at: datetime
    """When the case was claimed. A renewal does not change it."""
    expires_at: datetime
    """When the case is free again, unless the claim is renewed."""


class OpenCase(LoggedDecision):
    """A logged decision that is open to a verdict."""

    opened_at: datetime
    """When the case began to wait: at the decision, or at the appeal that brought it into the queue."""
    appeal_id: str | None
    """The id of its open appeal, whose statement is under `appeals`. Null if there is none."""
    claim: CaseClaim | None
    """Who works on it. Null if it is free."""


class CaseFilter(Period):
    """Which open cases are wanted, and in what order."""

    model: str | None = None
    """Only the cases of the model with this name."""
    decision: Literal["review", "decline"] = "review"
    """With `review`, the cases that wait: those sent to review, and open appeals. With `decline`, the applications
    that were declined and have no verdict."""
    min_pd: Probability | None = None
    """Only cases with at least this PD, as a fraction."""
    max_pd: Probability | None = None
    """Only cases with at most this PD, as a fraction."""
    application_id: Annotated[str, Field(min_length=1, max_length=MAX_APPLICATION_ID_LENGTH)] | None = None
    """Only the cases of the application with exactly this id. It has at most one under each model."""
    appealed: bool | None = None
    """Only cases with an open appeal, or only those without."""
    order: Literal["oldest", "newest", "highest_pd", "lowest_pd"] = "oldest"
    """Which cases come first. Age runs from `opened_at`. Of cases with the same PD, the oldest comes first."""


class QueueQuery(CaseFilter, PageRequest):
    """Which open cases to list."""

    claimed: bool | None = None
    """Only cases that somebody holds, or only free ones."""
    claimed_by: Annotated[str, Field(min_length=1, max_length=_MAX_NAME_LENGTH)] | None = None
    """Only the cases that the person with this name holds."""


class ClaimRequest(Record):
    """How long to hold a case."""

    model_config = ConfigDict(json_schema_extra={"examples": [{"seconds": DEFAULT_CLAIM_SECONDS}]})

    seconds: int = Field(default=DEFAULT_CLAIM_SECONDS, ge=1, le=MAX_CLAIM_SECONDS)
    """The time from now until the claim expires."""


class NextCaseRequest(CaseFilter, ClaimRequest):
    """Among which cases to claim the first free one, and for how long."""

    model_config = ConfigDict(json_schema_extra={"examples": [{"order": "oldest", "seconds": DEFAULT_CLAIM_SECONDS}]})


class NextCase(Record):
    """The result of asking for the next case."""

    case: OpenCase | None
    """The case that you now hold. Null if there is no free one that you may settle."""


class QueueSummaryQuery(Record):
    """Which cases to count."""

    model: str | None = None
    """Only the cases of the model with this name. One that does not exist is 404."""


class CaseCounts(Record):
    """How many cases wait for a verdict, and for how long. A decline counts only while it is appealed against."""

    cases: int
    """The open cases."""
    appeals: int
    """How many of them have an open appeal."""
    claimed: int
    """How many of them somebody holds."""
    oldest_opened_at: datetime | None
    """When the oldest began to wait. Null if there is none."""
    oldest_age_seconds: float | None
    """How long the oldest has waited. Null if there is none."""


class ModelCaseCounts(CaseCounts):
    """The open cases of one model."""

    model: str
    """The model's name."""


class QueueSummary(CaseCounts):
    """The open cases of all models, or of the one that was asked for."""

    models: list[ModelCaseCounts]
    """The counts of each model that has been released, by name."""
