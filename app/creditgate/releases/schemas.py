"""The requests that release a version or roll back, and the release that results."""

from datetime import datetime
from typing import Annotated, Any, Literal, Self, get_args

import orjson
from pydantic import (
    AfterValidator,
    BeforeValidator,
    ConfigDict,
    Field,
    StringConstraints,
    field_validator,
    model_validator,
)

from creditgate.core.limits import MIB
from creditgate.releases.money_table import MoneyTable
from creditgate.training.schemas import Serial
from creditgate_models.common.messages import describe_value
from creditgate_models.common.records import Notice, Record, is_empty
from creditgate_models.data.values import format_number
from creditgate_models.expressions.inputs import ValueType
from creditgate_models.forecast.records import Estimator
from creditgate_models.policy.decision import DecisionPolicy, Verdict
from creditgate_models.policy.economics import Economics
from creditgate_models.policy.exploration import Exploration
from creditgate_models.policy.exploration_cost import ExplorationCost
from creditgate_models.policy.grading import GradeBand
from creditgate_models.policy.rules import MAX_RULES, Rule
from creditgate_models.policy.thresholds import Cutoff, ThresholdRule
from creditgate_models.scoring.inputs import ApplicationInput
from creditgate_models.scoring.ranges import DeclaredRange
from creditgate_models.scoring.reasons import DEFAULT_MAX_REASONS

_RATE_MARGIN = 1e-6  # No finite shift in log-odds reaches a rate of 0 or 1. The size of the margin is a judgment.

# These are judgments. Every serving process holds a live policy in memory, and every list of releases shows it.
MAX_INPUTS = 200
"""The most inputs that a release may declare."""
MAX_EXAMPLES = 200
"""The most example applications that a release may carry: one for each rule."""
MAX_EXAMPLE_VALUES = 25_000
"""The most values in the features and the rules of all its examples together."""
MAX_EXAMPLE_BYTES = MIB
"""The size of all its examples together, as JSON."""

_Name = Annotated[str, StringConstraints(min_length=1, max_length=200, pattern=r"\S")]
_MissingValue = Annotated[str, Field(max_length=100)] | float

Note = Annotated[str, Field(max_length=2000)]
"""A remark that is kept with a release."""


class Calibration(Record):
    """The level to move the PDs to, by one shift in log-odds. PDs are recalibrated only if you ask for it.

    Give exactly one of `long_run_rate`, `forecast_id` and `posterior_id`.
    """

    long_run_rate: Annotated[float, Field(ge=_RATE_MARGIN, le=1 - _RATE_MARGIN)] | None = None
    """The mean PD that the version's training loans should get, as a fraction."""
    forecast_id: str | None = None
    """The id of a stored forecast, whose default rate the PDs are moved to."""
    estimator: Literal["recommended"] | Estimator = "recommended"
    """Which of the forecast's estimates of the rate to take."""
    posterior_id: str | None = None
    """The id of a stored posterior, whose PD is taken as the long-run rate."""
    segment: Literal[1, 2] | None = None
    """Which of the posterior's segments to take the PD from. It is required with `posterior_id`."""
    conservative: bool = False
    """Whether to take that segment's conservative PD in place of its mean."""

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        sources = [self.long_run_rate, self.forecast_id, self.posterior_id]
        if sum(source is not None for source in sources) != 1:
            raise ValueError("give one of long_run_rate, forecast_id and posterior_id")
        has_posterior = self.posterior_id is not None
        has_segment = self.segment is not None
        if has_posterior != has_segment or (self.conservative and not has_segment):
            raise ValueError("posterior_id needs a segment, and only it takes segment and conservative")
        if self.estimator != "recommended" and self.forecast_id is None:
            raise ValueError("estimator needs a forecast_id")
        return self


class Level(Calibration):
    """A release's calibration as it was asked for, with the rate and the shift that it came to."""

    rate: float
    """The default rate that the PDs were moved to, as a fraction."""
    log_odds_shift: float
    """What is added to the log-odds of every PD. A positive shift raises the PDs."""


class InputDeclaration(Record):
    """How to read an input. What is left out is as the version's training read that column, if it had one."""

    type: ValueType
    """A number, text, a boolean or a date (YYYY-MM-DD)."""
    missing_values: Annotated[tuple[_MissingValue, ...], Field(max_length=100)] | None = None
    """Words or numbers that mean missing, beside null."""
    special_values: Annotated[tuple[float, ...], Field(max_length=50)] | None = None
    """Codes among numbers, such as -999. They count as missing, except where =, <> or IN compares the name with
    them."""
    range: DeclaredRange | None = None
    """The least and the most that a number can be, either of which may be null. An application with a number outside
    them is refused."""

    @model_validator(mode="after")
    def _suits_its_type(self) -> Self:
        if self.type != "number" and (self.special_values or self.range):
            raise ValueError("only a number takes special_values and a range")
        return self

    def applied_to(self, name: str, known: ApplicationInput | None) -> ApplicationInput:
        """Describe the input, with what training knew of it where this says nothing."""
        if known is None or known.type != self.type:
            missing_values = () if known is None else known.missing_values
            known = ApplicationInput(name=name, type=self.type, missing_values=missing_values)
        changes: dict[str, object] = {}
        if self.missing_values is not None:
            words = [value if isinstance(value, str) else format_number(value) for value in self.missing_values]
            changes["missing_values"] = tuple(words)
        if self.special_values is not None:
            changes["special_values"] = self.special_values
        if self.range is not None:
            changes["range"] = None if self.range == (None, None) else self.range
        return known.model_copy(update=changes)


def _in_its_own_form(declared: object) -> object:
    """Check a type or a declaration as the one that it is, so that an error does not also speak of the other."""
    if isinstance(declared, dict):
        return InputDeclaration.model_validate(declared)
    if not isinstance(declared, InputDeclaration) and declared not in get_args(ValueType):
        raise ValueError("should be number, text, boolean or date, or an object with one of those as its type")
    return declared


_Declared = Annotated[ValueType | InputDeclaration, BeforeValidator(_in_its_own_form)]


class ExampleApplication(Record):
    """An application, and the decision that a policy must give it. Make it up: it is kept with the release for good."""

    name: _Name
    """What it shows, such as "Loan above the property's value"."""
    features: dict[str, Any]
    """As a caller would send them."""
    decision: Verdict
    """The decision that it must get."""
    rules: Annotated[tuple[_Name, ...], Field(max_length=MAX_RULES)] | None = None
    """The codes of all the rules that must fire, in any order. An empty list means that none may. By default, they are
    not checked."""

    @field_validator("features")
    @classmethod
    def _are_single_values(cls, features: dict[str, Any]) -> dict[str, Any]:
        for name, value in features.items():
            if isinstance(value, list | dict):
                raise ValueError(f"{describe_value(name)} should be a number, text, true, false or null")
        return features


def _within_limits(examples: tuple[ExampleApplication, ...]) -> tuple[ExampleApplication, ...]:
    value_count = sum(len(example.features) + len(example.rules or ()) for example in examples)
    if value_count > MAX_EXAMPLE_VALUES:
        raise ValueError(f"together they may hold at most {MAX_EXAMPLE_VALUES:,} features and codes")
    if len(orjson.dumps([example.model_dump() for example in examples])) > MAX_EXAMPLE_BYTES:
        raise ValueError(f"together they may hold at most {MAX_EXAMPLE_BYTES:,} bytes of JSON")
    return examples


class _SharedSettings(Record):
    """The settings that pass unchanged from a request into its policy."""

    pd_floor: Annotated[float, Field(gt=0, le=0.5)] | None = None
    """The lowest PD that is served, as a fraction. It applies after any calibration."""
    on_unseen: Literal["review", "score"] = "review"
    """What to do with an application that would be accepted, but has a value that training never saw.
    `review` sends it to review. `score` accepts it with a warning."""
    max_reasons: int = Field(default=DEFAULT_MAX_REASONS, ge=1, le=20)
    """The largest number of reasons that a decision gives."""
    rules: tuple[Rule, ...] = Field(default=(), max_length=MAX_RULES)
    """Conditions that make a decision stricter, whatever the PD. Every one is evaluated."""
    economics: Economics | None = None
    """What a loan puts at stake, loses and earns. With it, each decision has an expected loss."""
    exploration: Exploration | None = None
    """Accept a share of the applications that are declined on PD alone, by a draw. It needs a decline threshold."""
    examples: Annotated[
        tuple[ExampleApplication, ...], Field(max_length=MAX_EXAMPLES), AfterValidator(_within_limits)
    ] = ()
    """Applications with the decisions that they must get. If one gets another, the release is refused. They are
    decided without a draw for exploration."""


class ReleaseRequest(_SharedSettings):
    """A version to put live, and how it should decide. No setting is inherited from the release before."""

    model_config = ConfigDict(
        json_schema_extra={
            "examples": [
                {
                    "version": 1,
                    "review_threshold": {"rule": "max_flag_rate", "value": 0.3},
                    "decline_threshold": {"rule": "fixed", "value": 0.5},
                }
            ]
        }
    )

    version: Serial
    """The number of the version."""
    review_threshold: ThresholdRule | None = None
    """How to place the PD from which applications are sent to review. By default, the rule is `max_f1`. With
    the rule `score`, that score and all lower ones are sent to review."""
    decline_threshold: ThresholdRule | None = None
    """How to place the PD from which applications are declined. Without it, none is declined. With the rule
    `score`, that score and all lower ones are declined."""
    calibration: Calibration | None = None
    """The level to move the PDs to. Thresholds that are searched for move with the PDs. A given PD or score stays."""
    rating_scale_id: str | None = None
    """The id of a stored rating scale, which gives each decision a `grade`."""
    inputs: dict[_Name, _Declared] = Field(default_factory=dict, max_length=MAX_INPUTS)
    """The type, or a fuller declaration, of each input that expressions read and that training never had, such as a
    fraud flag. A column of the version's dataset needs none."""
    reason_method: Literal["cause", "average"] = "cause"
    """How reasons are chosen and worded. `average` is only for repeating a release that Creditgate 0.1.0 made."""
    note: Note | None = None
    """A remark to keep with the release, such as the reason for it."""

    @property
    def expression_texts(self) -> dict[str, str]:
        """Each expression of the rules and the economics, by its field, such as `rules.2.when`."""
        texts = {f"rules.{position}.when": rule.when for position, rule in enumerate(self.rules)}
        if self.economics is not None:
            texts |= {f"economics.{name}": text for name, text in self.economics.expression_texts.items()}
        return texts

    def declaration_of(self, name: str) -> InputDeclaration:
        """Give one of `inputs` in its fuller form."""
        declared = self.inputs[name]
        return declared if isinstance(declared, InputDeclaration) else InputDeclaration(type=declared)


class RollbackRequest(Record):
    """Which earlier release to repeat."""

    model_config = ConfigDict(json_schema_extra={"examples": [{"release": 1, "note": "Back to the first release"}]})

    release: Serial | None = None
    """The release to return to. By default, the one before the live release. If the live release is itself a
    rollback, the default is the one before the release that it repeats."""
    note: Note | None = None
    """A remark to keep with the new release, such as the reason for the rollback."""


class Threshold(ThresholdRule):
    """A threshold's rule, the PD at which the rule placed it, and what it is expected to do."""

    pd: float
    """A PD at or above this crosses the threshold."""
    score: float | None = None
    """The same as a score: a served score at or below this crosses the threshold. Null if the PD is 0 or 1, and in a
    release that was stored without it."""
    expected: Cutoff
    """What the threshold does on the version's validation loans. Its `held_out` says whether they are held-out."""
    training_flag_rate: float
    """The share of its training loans that the served model flags at this threshold. If its training data had declined
    applications, it is the share of all applicants."""


class Policy(_SharedSettings):
    """How a release turns a PD into a decision."""

    review_threshold: Threshold
    """The threshold from which applications are sent to review."""
    decline_threshold: Threshold | None
    """The threshold from which applications are declined. Null if none is declined."""
    calibration: Level | None = None
    """The level that the PDs are moved to. Null if they are not recalibrated."""
    rating_scale_id: str | None = None
    """The id of the rating scale that the grades were copied from. Null if there are no grades."""
    grades: tuple[GradeBand, ...] = ()
    """The grades that decisions get, best first."""
    reason_method: Literal["cause", "average"] = "average"
    """How reasons are chosen and worded. By default, a new release has `cause`. One that release 0.1.0 of Creditgate
    made has `average`, so that its decisions replay."""
    declared_inputs: dict[str, ValueType | InputDeclaration] = Field(default_factory=dict)
    """The request's `inputs`, as they were given."""
    inputs: tuple[ApplicationInput, ...] = ()
    """How the rules and the economics read each input that the model does not define for them."""
    money: MoneyTable | None = None
    """The cut-off table in money. Null without economics, or if they cannot be measured on the version's loans."""
    exploration_cost: ExplorationCost | None = None
    """What exploration is expected to cost, by the version's validation loans. The other figures leave it out. Null
    without exploration, or if the version has no loans."""

    @property
    def log_odds_shift(self) -> float:
        """What the calibration adds to the log-odds of every PD. It is 0 without a calibration."""
        return 0.0 if self.calibration is None else self.calibration.log_odds_shift

    def as_decision_policy(self) -> DecisionPolicy:
        """Give what the library needs to decide, without the record of how it was chosen."""
        return DecisionPolicy(
            review_pd=self.review_threshold.pd,
            decline_pd=None if self.decline_threshold is None else self.decline_threshold.pd,
            on_unseen=self.on_unseen,
            max_reasons=self.max_reasons,
            reason_method=self.reason_method,
            log_odds_shift=self.log_odds_shift,
            pd_floor=self.pd_floor,
            grades=self.grades,
            rules=self.rules,
            economics=self.economics,
            inputs=self.inputs,
            exploration=self.exploration,
        )


class ReleaseCheck(Record):
    """What a request would put live. Nothing has been stored."""

    version: int
    """The number of the version."""
    policy: Policy
    """The policy that the release would have."""
    warnings: tuple[Notice, ...]
    """The warnings that it would get, if it replaced the release that is live now."""


class Release(Record):
    """A version together with the policy by which it decides. It is live until the model's next release."""

    model: str
    """The model's name."""
    release: int
    """The release's number, counted from 1 within the model."""
    version: int
    """The number of the version that gives the PDs."""
    policy: Policy
    """How those PDs are turned into decisions."""
    rollback_of: int | None
    """The earlier release that this one repeats. Null if it is no rollback."""
    note: str | None
    """The remark that was sent with the release."""
    warnings: tuple[Notice, ...]
    """What may not work as intended, such as a threshold that flags nothing. The version's red findings are repeated
    here, under their own codes."""
    created_at: datetime
    """When the release went live."""
    created_by: str
    """Who put it live. If it was proposed, that is its approver."""
    proposal_id: str | None = Field(default=None, exclude_if=is_empty)
    """The proposal that it came from. This and the next three are left out if it was not proposed."""
    proposed_by: str | None = Field(default=None, exclude_if=is_empty)
    """Who proposed it."""
    approved_by: str | None = Field(default=None, exclude_if=is_empty)
    """Who approved it."""
    approval_note: str | None = Field(default=None, exclude_if=is_empty)
    """The approver's remark, if there was one."""
