"""A request for an explanation, and its answer."""

from datetime import datetime
from typing import Annotated, Literal

from pydantic import ConfigDict, Field

from creditgate.decisions.schemas import AppealStatus, ModelReference
from creditgate_models.common.records import Record
from creditgate_models.explanation.records import AllowedDirection, NewValue
from creditgate_models.policy.decision import Verdict
from creditgate_models.scoring.reasons import ScoredValue

_MAX_CHANGEABLE = 1000
_MAX_NAME_LENGTH = 1000

_Name = Annotated[str, Field(min_length=1, max_length=_MAX_NAME_LENGTH)]


class ExplanationRequest(Record):
    """What an explanation may suggest."""

    model_config = ConfigDict(json_schema_extra={"examples": [{"changeable": ["loan_to_value"]}]})

    changeable: list[_Name] = Field(default_factory=list, max_length=_MAX_CHANGEABLE, fail_fast=True)
    """The inputs that the applicant could change. For a derived feature, name what it is made from. Without any, no
    changes are looked for."""
    directions: dict[_Name, AllowedDirection] = Field(default_factory=dict, max_length=_MAX_CHANGEABLE)
    """For some changeable numbers, the only way in which they may move. With `{"loan": "lower"}`, no change says to
    borrow more. A number that is missing or a special code may still be given any value."""
    goal: Literal["better", "accept"] = "better"
    """With `better`, a change that turns a decline into a review counts. With `accept`, only acceptance does."""


class ExplainedReason(Record):
    """Something that counted against the application."""

    code: str
    """The reason's code, for programs and letters."""
    text: str
    """The reason in words."""


class ExplainedAppeal(Record):
    """An appeal against the decision, without its statement."""

    status: AppealStatus
    """It is `open` until a verdict has `settled` it, or a newer decision on the application has `superseded` it."""
    created_at: datetime
    """When it was recorded."""
    decision: Verdict | None
    """The verdict that settled it, if any. A later one may have taken its place."""
    decided_at: datetime | None
    """When that verdict was given."""


class Detail(Record):
    """One of the applicant's values that the model or a rule read."""

    name: str
    """The input's key in the application, or the derived feature's name."""
    label: str
    """What the applicant is told that it is."""
    value: ScoredValue
    """The value as it was sent or derived. Null if it was missing."""
    shown: str
    """The value as the notice writes it."""
    rounded: bool
    """True if `shown` has fewer decimals than the value."""
    derived: bool
    """True if it was worked out from other details."""


class SuggestedChange(Record):
    """New values that together get a better automatic decision, if all other inputs stay as they are."""

    features: dict[str, NewValue]
    """The new values, by their keys in the application. The promise is for exactly these, and not for all beyond."""
    decision: Verdict
    """What the release that decided gives the changed application."""
    text: str
    """The same in a sentence."""


class ExplanationFacts(Record):
    """All that an explanation says, before it is put in words."""

    decision_id: str
    """The id of the decision that is explained."""
    application_id: str | None
    """Your own reference, if you gave one."""
    model: ModelReference
    """The model, version and release that decided."""
    decision: Verdict
    """Where the case stands: the last verdict, or else the automatic decision."""
    decided_by: Literal["model", "person"]
    """Whether `decision` is the automatic one, or a reviewer's."""
    decided_at: datetime
    """When `decision` was made."""
    reasons: list[ExplainedReason]
    """The reasons for `decision`, which are the reviewer's if a person declined. Empty for an acceptance."""
    automatic_decision: Verdict
    """What the release decided."""
    automatic_decided_at: datetime
    """When it did."""
    automatic_reasons: list[ExplainedReason]
    """The reasons for that. For a decline, only what caused it. Empty if either decision is an acceptance."""
    other_concerns: list[ExplainedReason]
    """What else counted against an automatic decline but would not have caused it, such as a rule that only asks for a
    review."""
    appeals: list[ExplainedAppeal]
    """The applicant's appeals, oldest first."""
    appeal_open: bool
    """Whether an appeal waits for a verdict."""
    superseded_by: str | None
    """The id of the application's latest decision under this model, unless it is this one."""
    data_used: list[Detail]
    """What the model and the rules read. Keys that were only logged, or that only the economics read, are left out."""
    changeable: list[str]
    """The names of those details for which changes were looked for. Empty if either decision is an acceptance."""
    directions: dict[str, AllowedDirection]
    """Those of them that were tried only one way. Nothing is claimed about the other way."""
    goal: Literal["better", "accept"]
    """As in the request."""
    changes: list[SuggestedChange]
    """Up to three. Those with the fewest new values come first, and among them the smallest."""
    complete: bool
    """False if the search ran out of work, or could not rule out values between those that it tried. Each change still
    gets its decision, but smaller or further ones may exist."""
    not_searched: list[str]
    """The changeable inputs for which no other value is known, such as dates. Nothing is claimed about them."""
    not_used: list[str]
    """The names in the request that the application has, but that neither the model nor a rule reads."""


class Explanation(ExplanationFacts):
    """A decision, explained for the applicant."""

    text: str
    """The whole notice as plain text. It holds the applicant's own values, so escape it before it goes in a page."""
