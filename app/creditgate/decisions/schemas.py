from datetime import datetime
from typing import Annotated, Any, Literal

from pydantic import ConfigDict, Field, StrictInt, StrictStr

from creditgate_models.base import Notice, Record

MAX_BATCH = 10_000

Verdict = Literal["accept", "review", "decline"]

_EXAMPLE: dict[str, Any] = {"application_id": "A-1001", "features": {"loan_to_value": 0.95, "employment": "temporary"}}


class Application(Record):
    model_config = ConfigDict(json_schema_extra={"examples": [_EXAMPLE]})

    features: dict[str, Any]
    """Every feature that the model uses, with null for a missing value. Other keys are logged, not scored."""
    application_id: Annotated[StrictStr, Field(min_length=1, max_length=200)] | StrictInt | None = None
    """Your own reference. A number is kept as text."""


class Batch(Record):
    model_config = ConfigDict(json_schema_extra={"examples": [{"applications": [_EXAMPLE]}]})

    applications: list[Application] = Field(min_length=1, max_length=MAX_BATCH, fail_fast=True)


class Reason(Record):
    feature: str
    code: str
    text: str
    impact: float
    """How far this feature raises the risk above the average applicant's, in log-odds; for an
    isotonic model, in PD."""


class ModelReference(Record):
    name: str
    version: int
    release: int


class Decision(Record):
    id: str
    created_at: datetime
    application_id: str | None
    pd: float
    score: float
    """Higher is safer."""
    grade: str | None
    """Null unless the release carries a rating scale."""
    grade_pd: float | None = None
    """The scale's PD for that grade. Thresholds apply to `pd`."""
    decision: Verdict
    flagged: bool
    """True unless the decision is `accept`."""
    reasons: list[Reason]
    """Worst first. Only features that raise the risk are listed."""
    warnings: list[Notice]
    base_points: float | None
    points: dict[str, float] | None
    """By feature, and by pair of features. With `base_points` they add up to the score."""
    model: ModelReference


class Decisions(Record):
    decisions: list[Decision]


class LoggedDecision(Decision):
    features: dict[str, Any]
    created_by: str


class InputDescription(Record):
    model: ModelReference
    json_schema: dict[str, Any]
    """JSON Schema (2020-12) of a request for one decision."""
    example: Application
