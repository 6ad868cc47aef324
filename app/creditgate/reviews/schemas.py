"""A reviewer's verdict and an applicant's appeal, as they are sent, and what a reviewer looks up first."""

from typing import Annotated, Literal

from pydantic import ConfigDict, Field, StringConstraints, ValidationInfo, field_validator

from creditgate.core.paging import PageRequest
from creditgate.decisions.schemas import MAX_APPLICATION_ID_LENGTH
from creditgate_models.common.records import Record

MAX_REASONS = 10
"""The most reasons in one verdict."""

MAX_VERDICTS = 50
"""The number of verdicts after which a decision takes no more corrections. An appeal can still be settled."""

MAX_APPEALS = 10
"""The most appeals against one decision."""

_Text = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1, max_length=500)]


class ReasonRequest(Record):
    """One reason for a decline."""

    code: str = Field(pattern=r"\S", max_length=200)
    """The code of a reason or a rule of the release that decided, or a code of your own."""
    text: _Text | None = None
    """The reason in words for the applicant. A code of your own needs it. By default it is the release's text."""


class ReviewRequest(Record):
    """A reviewer's verdict on a case."""

    model_config = ConfigDict(json_schema_extra={"examples": [{"decision": "accept", "note": "Income verified"}]})

    decision: Literal["accept", "decline"]
    """What the reviewer decides."""
    note: str = Field(pattern=r"\S", max_length=5000)
    """The grounds for the verdict. They are internal, and not for the applicant. The note may not be blank."""
    reasons: list[ReasonRequest] = Field(default_factory=list, max_length=MAX_REASONS)
    """For a decline: what the applicant may be told, the main reason first. Without any, they are told only that a
    person declined."""
    corrects: str | None = Field(default=None, max_length=100)
    """To correct a verdict: the `id` of the one that stands. A verdict that settles an appeal does not need it."""

    @field_validator("reasons")
    @classmethod
    def _fit_the_verdict(cls, reasons: list[ReasonRequest], info: ValidationInfo) -> list[ReasonRequest]:
        if reasons and info.data.get("decision") == "accept":
            raise ValueError("only a decline has reasons")
        if len({reason.code for reason in reasons}) < len(reasons):
            raise ValueError("each code may be given only once")
        return reasons


class AppealRequest(Record):
    """An applicant's appeal against a decision."""

    model_config = ConfigDict(json_schema_extra={"examples": [{"statement": "My contract is now permanent."}]})

    statement: str = Field(pattern=r"\S", max_length=10_000)
    """What the applicant says, for the reviewer to read. It may not be blank."""


class HistoryQuery(PageRequest):
    """Which application's decisions to list."""

    application_id: str = Field(min_length=1, max_length=MAX_APPLICATION_ID_LENGTH, examples=["A-1001"])
    """The application's id, exactly as it was sent."""
    model: str | None = None
    """Only the decisions of the model with this name."""


class ReasonCode(Record):
    """A reason that a reviewer can give by its code alone."""

    code: str
    """What to send in a verdict's `reasons`."""
    text: str
    """The words that the applicant may then be told."""


class ReasonCodes(Record):
    """The reasons that the release of a decision has words for."""

    reasons: list[ReasonCode]
    """The decision's own reasons, then the release's other rules, then the other codes of its model."""
