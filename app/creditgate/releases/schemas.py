"""The requests that release a version or roll back, and the release that results."""

from datetime import datetime
from typing import Annotated, Literal, Self

from pydantic import ConfigDict, Field, model_validator

from creditgate.training.schemas import Serial
from creditgate_models.common.records import Notice, Record
from creditgate_models.forecast.records import Estimator
from creditgate_models.policy.decision import DecisionPolicy
from creditgate_models.policy.grading import GradeBand
from creditgate_models.policy.thresholds import Cutoff, ThresholdRule
from creditgate_models.scoring.reasons import DEFAULT_MAX_REASONS

_RATE_MARGIN = 1e-6  # No finite shift in log-odds reaches a rate of 0 or 1. The size of the margin is a judgment.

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


class _SharedSettings(Record):
    """The settings that pass unchanged from a request into its policy."""

    pd_floor: Annotated[float, Field(gt=0, le=0.5)] | None = None
    """The lowest PD that is served, as a fraction. It applies after any calibration."""
    on_unseen: Literal["review", "score"] = "review"
    """What to do with an application that would be accepted, but has a value that training never saw.
    `review` sends it to review. `score` accepts it with a warning."""
    max_reasons: int = Field(default=DEFAULT_MAX_REASONS, ge=1, le=20)
    """The largest number of reasons that a decision gives."""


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
    note: Note | None = None
    """A remark to keep with the release, such as who approved it."""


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
    """The share of its training loans that the served model flags at this threshold."""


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
    """How reasons are chosen and worded. A new release has `cause`. One that release 0.1.0 of Creditgate made has
    `average`, so that its decisions replay."""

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
        )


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
    """Who released it."""
