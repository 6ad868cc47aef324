"""The settings by which a PD becomes a decision."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from creditgate_models.common.records import Probability, Record, is_empty
from creditgate_models.policy.economics import Economics
from creditgate_models.policy.exploration import Exploration
from creditgate_models.policy.grading import GradeBand
from creditgate_models.policy.rules import MAX_RULES, Rule
from creditgate_models.scoring.inputs import ApplicationInput
from creditgate_models.scoring.model import MAX_LOG_ODDS_SHIFT
from creditgate_models.scoring.reasons import DEFAULT_MAX_REASONS, ReasonMethod


class DecisionPolicy(Record):
    """How a model's PD becomes a decision. The service makes one from each release.

    Examples
    --------
    >>> from creditgate_models import DecisionPolicy
    >>> DecisionPolicy(review_pd=0.05, decline_pd=0.2).on_unseen
    'review'
    """

    review_pd: Probability
    """A PD at or above this fraction goes to review. `choose_threshold` can place it."""
    decline_pd: Probability | None = None
    """A PD at or above this fraction is declined. Without one, nothing is."""
    on_unseen: Literal["review", "score"] = "review"
    """What a value that training never saw, or a number far outside its range, does to an `accept`: send it to
    `review`, or only warn."""
    max_reasons: int = Field(default=DEFAULT_MAX_REASONS, ge=1)
    """The most reasons that a decision gives."""
    reason_method: ReasonMethod = "cause"
    """How reasons are chosen and worded. `average` is the method of release 0.1.0, for replaying its decisions."""
    log_odds_shift: float = Field(default=0, ge=-MAX_LOG_ODDS_SHIFT, le=MAX_LOG_ODDS_SHIFT)
    """Added to the log-odds of every PD, before the thresholds apply."""
    pd_floor: Annotated[float, Field(gt=0, lt=1)] | None = None
    """No PD is lower than this fraction. It applies after the shift."""
    grades: tuple[GradeBand, ...] = ()
    """The rating scale, best first. Without one, decisions have no grade."""
    rules: tuple[Rule, ...] = Field(default=(), max_length=MAX_RULES, exclude_if=is_empty)
    """Conditions under which the decision is made stricter. Every one is checked."""
    economics: Economics | None = Field(default=None, exclude_if=is_empty)
    """What a loan is worth. Without it, decisions have no expected loss and no risk weight."""
    inputs: tuple[ApplicationInput, ...] = Field(default=(), exclude_if=is_empty)
    """What the rules and the economics may read besides the model's inputs, features and derived features."""
    exploration: Exploration | None = Field(default=None, exclude_if=is_empty)
    """The share of those declined on PD alone that is accepted by a draw. Without it, nobody is."""

    @model_validator(mode="after")
    def _can_explore(self) -> Self:
        if self.exploration is None:
            return self
        if self.decline_pd is None:
            raise ValueError("exploration needs a decline_pd, since it draws among those who are declined")
        if self.exploration.max_pd <= self.decline_pd:
            raise ValueError("exploration's max_pd must be above decline_pd, or nobody can be drawn")
        return self
