"""Applications, decisions, verdicts and appeals, as callers send and get them."""

from datetime import datetime
from typing import Annotated, Any, Literal, Self

from pydantic import (
    ConfigDict,
    Field,
    SerializerFunctionWrapHandler,
    StrictInt,
    StrictStr,
    model_serializer,
    model_validator,
)

from creditgate.core.clock import Moment
from creditgate.core.limits import MAX_BATCH
from creditgate_models.common.records import Notice, Record
from creditgate_models.policy.decision import Verdict
from creditgate_models.policy.rules import RuleVerdict
from creditgate_models.scoring.ranges import TrainingRange
from creditgate_models.scoring.reasons import Cause, ScoredValue

MAX_APPLICATION_ID_LENGTH = 200
"""The most characters in an application's id."""

ApplicationId = Annotated[StrictStr, Field(min_length=1, max_length=MAX_APPLICATION_ID_LENGTH)] | StrictInt
"""A caller's own reference for an application, as text or a whole number."""

_EXAMPLE: dict[str, Any] = {"application_id": "A-1001", "features": {"loan_to_value": 0.95, "employment": "temporary"}}


class Application(Record):
    """One application for credit."""

    model_config = ConfigDict(json_schema_extra={"examples": [_EXAMPLE]})

    features: dict[str, Any]
    """Every input that the model, the rules and the economics use, with null for a missing value. Derived features are
    computed, not sent. Other keys are logged, not scored."""
    application_id: ApplicationId | None = None
    """Your own reference. A number is kept as text. If the release explores, it fixes the draw, so keep it when the
    same application is sent again."""

    @property
    def reference(self) -> str | None:
        """The application's id, as it is logged."""
        return None if self.application_id is None else str(self.application_id)


class Batch(Record):
    """Applications that are decided together, under one release."""

    model_config = ConfigDict(json_schema_extra={"examples": [{"applications": [_EXAMPLE]}]})

    applications: list[Application] = Field(min_length=1, fail_fast=True, json_schema_extra={"maxItems": MAX_BATCH})
    """Up to 10,000 applications, unless the operator has set another limit."""


class Reason(Record):
    """A rule that fired, or a feature that counts against the applicant."""

    feature: str
    """The feature's name. For a rule, the names that it reads, with commas between them."""
    code: str
    """The reason's code, for programs and letters."""
    text: str
    """The reason in words."""
    impact: float
    """How far this feature raises the risk above the average applicant's, in log-odds; for an isotonic model, in PD.
    If several features give the same code, it is their sum, and the other fields are those of the worst one.
    It is 0 for a rule."""
    cause: Cause | None = None
    """What counts against the applicant: a `high` or `low` number, a `category`, a `missing` value, a `special` code
    or a `rule`. Absent if the release has the reason method `average`."""
    value: ScoredValue = None
    """The value that was scored, or null for a blank and for a rule that reads several names. Absent if `cause` is."""

    # With a return type, the published schema would show that type in place of the fields.
    @model_serializer(mode="wrap")
    def _as_logged(self, serialize: SerializerFunctionWrapHandler):  # type: ignore[no-untyped-def]
        """Leave out what the reason was logged without, so that it reads and replays as it was answered."""
        fields = serialize(self)
        if self.cause is None:
            fields.pop("cause", None)
            fields.pop("value", None)
        return fields


class FiredRule(Record):
    """A rule of the release that fired."""

    code: str
    """The rule's code."""
    then: RuleVerdict
    """What it asked for."""
    text: str
    """The rule's text."""
    unknown: bool
    """True if it fired through `if_unknown`, and not because its condition held."""


class ModelReference(Record):
    """The model, version and release that decide."""

    name: str
    """The model's name."""
    version: int
    """The number of the trained version."""
    release: int
    """The number of the release, which sets the thresholds."""


class Decision(Record):
    """The answer to one application."""

    id: str
    """The decision's id, by which it can be read, reviewed and replayed."""
    created_at: datetime
    """When the decision was made."""
    application_id: str | None
    """Your own reference, as text. Null if you gave none, and once erased."""
    pd: float
    """The probability of default, as a fraction."""
    score: float
    """The risk in score points. Higher is safer."""
    grade: str | None
    """The rating grade. Null unless the release carries a rating scale."""
    grade_pd: float | None = None
    """The scale's PD for that grade, as a fraction. Thresholds apply to `pd`."""
    decision: Verdict
    """What the release decided: the strictest of what its thresholds and its rules ask for, unless exploration drew it.
    A later review does not change it."""
    flagged: bool
    """True unless the decision is `accept`."""
    rules: list[FiredRule] = Field(default_factory=list)
    """All rules that fired, in the release's order."""
    reasons: list[Reason]
    """The reasons against the applicant. Rules come first, the strictest first. Then come features, worst first: each
    raises the risk, and another value would score better."""
    warnings: list[Notice]
    """`unseen_value` for each value that training never saw, and `out_of_range` for each number that is far outside
    those that it saw, or in other units. `rule_unknown` for each rule that could not be checked, and
    `economics_unknown` if the expected loss could not be worked out."""
    base_points: float | None
    """The score points that every applicant starts with. Null if the model's score is not a sum of points."""
    points: dict[str, float] | None
    """Score points by feature, and by pair of features. With `base_points` they add up to the score."""
    derived: dict[str, bool | float | str | None] | None = None
    """The derived features that the model, the rules or the economics read. Null if there are none, and once erased."""
    expected_loss: float | None = None
    """The PD times the loss given default times the exposure. Null without economics, and once erased."""
    risk_weight: float | None = None
    """The Basel retail risk weight, as a fraction. Null unless the economics have an asset class, and once erased."""
    exploration_probability: float | None = None
    """The chance that the application had of being accepted by exploration. If it is not null, an `accept` was drawn
    and a `decline` was not. Null if there was no draw."""
    model: ModelReference
    """The model, version and release that decided."""
    erased_at: datetime | None = Field(default=None, exclude_if=lambda moment: moment is None)
    """When the application's personal data were erased. Absent until then."""


class Decisions(Record):
    """The answer to a batch."""

    decisions: list[Decision]
    """A decision for each application, in the batch's order."""


class VerdictReason(Record):
    """A reason for a reviewer's decline, as the applicant may be told it."""

    code: str
    """The reason's code, for programs and letters."""
    text: str
    """The reason in words."""
    source: Literal["release", "reviewer", "fallback"]
    """Whose words these are: those of the `release` that decided, or of the `reviewer`. A decline that came without
    reasons has one `fallback`, which says only that a person declined."""


class Review(Record):
    """A reviewer's verdict on a decision."""

    id: str
    """The verdict's id, which a correction names."""
    decision_id: str
    """The id of the decision that was reviewed."""
    decision: Literal["accept", "decline"]
    """What the reviewer decided."""
    note: str | None
    """The reviewer's grounds. They are internal, and not for the applicant. Null once erased."""
    reasons: list[VerdictReason]
    """The reasons for a decline, for the applicant. Empty for an acceptance, and once erased."""
    corrects: str | None
    """The id of the verdict whose place this one takes. Null for a decision's first verdict."""
    appeal_id: str | None
    """The id of the appeal that this verdict settled, if any."""
    warnings: list[Notice]
    """`decision_superseded` if the application had a newer decision when the verdict was given."""
    created_at: datetime
    """When the verdict was given."""
    created_by: str
    """The name of the reviewer's key."""


AppealStatus = Literal["open", "settled", "superseded", "erased"]
"""Where an appeal stands."""


class Appeal(Record):
    """An applicant's request that a person look at a decision again."""

    id: str
    """The appeal's id."""
    decision_id: str
    """The id of the decision that is appealed against."""
    statement: str | None
    """What the applicant says. Null once erased."""
    status: AppealStatus
    """It is `open` until a verdict has `settled` it, a newer decision on the application has `superseded` it, or the
    application's data are `erased`."""
    review_id: str | None
    """The id of the verdict that settled it, if any."""
    created_at: datetime
    """When the appeal was recorded."""
    created_by: str
    """The name of the key that recorded it."""
    closed_at: datetime | None
    """When its end was recorded. Null while it is open, and for a short time after it is superseded."""


class LoggedDecision(Decision):
    """A decision as the log holds it: the answer, what it was made from, and what people have done about it."""

    features: dict[str, Any] | None
    """All features that were sent. Null once erased."""
    created_by: str
    """The name of the key that asked for the decision."""
    reviews: list[Review]
    """The reviewers' verdicts, oldest first. The last one stands."""
    appeals: list[Appeal]
    """The applicant's appeals, oldest first. Only the last one can be open."""
    final_decision: Verdict
    """Where the case stands: the last verdict, or else the logged decision. An open appeal does not change it."""
    superseded_by: str | None
    """The id of the application's latest decision under this model, unless it is this one. Null without an
    `application_id`."""

    @property
    def standing_review(self) -> Review | None:
        """The verdict that stands, if any was given."""
        return self.reviews[-1] if self.reviews else None

    @property
    def open_appeal(self) -> Appeal | None:
        """The appeal that waits for a verdict, if there is one."""
        return next((appeal for appeal in self.appeals if appeal.status == "open"), None)


class Period(Record):
    """The time in which decisions were made. Either end can be left open."""

    since: Moment | None = None
    """Only decisions made at or after this time. A time without a zone is taken as UTC."""
    until: Moment | None = None
    """Only decisions made before this time."""

    @model_validator(mode="after")
    def _runs_forward(self) -> Self:
        if self.since is not None and self.until is not None and self.since >= self.until:
            raise ValueError("since must be before until")
        return self


class InputDescription(Record):
    """What a live model asks of an application."""

    model: ModelReference
    """The model, version and release that are live."""
    json_schema: dict[str, Any]
    """JSON Schema (2020-12) of a request for one decision."""
    example: Application
    """An application with typical values, which can be posted as it is."""
    training_ranges: dict[str, TrainingRange]
    """What training saw of each number that is sent or derived.
    A number beyond its `limits` is decided on, with a warning."""
