"""The request for a trial, and its result."""

from typing import Self

from pydantic import ConfigDict, model_validator

from creditgate.datasets.example import EXAMPLE_ID
from creditgate.outcomes.schemas import MaturePeriod
from creditgate.releases.schemas import Policy, ReleaseRequest
from creditgate_models.data.target import TargetValues
from creditgate_models.monitoring.trials.records import TrialResult

_DATASET_SETTINGS = ("target", "default_value", "weight_column", "weights_are_counts")
_LOG_SETTINGS = ("since", "until", "horizon_months")


class TrialRequest(ReleaseRequest, MaturePeriod):
    """The body of a release, and the applications to try it on. As in a release, no setting is inherited."""

    model_config = ConfigDict(
        json_schema_extra={
            "examples": [{"version": 1, "decline_threshold": {"rule": "fixed", "value": 0.5}, "dataset_id": EXAMPLE_ID}]
        }
    )

    dataset_id: str | None = None
    """The stored dataset to try the policy on. By default, it is tried on the model's logged applications."""
    target: str | None = None
    """The dataset's outcome column. By default, the version's target, if the dataset has it."""
    default_value: TargetValues | None = None
    """The value or values of that column that mean default. By default, the version's, if the column is its target."""
    weight_column: str | None = None
    """The column that says how many applications each row stands for. If it is not given, it is the version's, if the
    dataset has it. Give null to count each row once."""
    weights_are_counts: bool | None = None
    """True if each row is a count of identical applications. False if the rows are a weighted sample, which widens the
    intervals. By default, as in the version's training if the column is the same, and otherwise false."""

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if self.dataset_id is None:
            misplaced = [name for name in _DATASET_SETTINGS if getattr(self, name) is not None]
            fault = "needs a dataset"
        else:
            misplaced = [name for name in _LOG_SETTINGS if getattr(self, name) is not None]
            fault = "is for the logged applications, so it cannot go with a dataset"
        if misplaced:
            raise ValueError(f"{misplaced[0]} {fault}")
        return self


class Trial(TrialResult):
    """What a proposed policy would have done with some applications, beside the live release on the same ones."""

    model: str
    """The model's name."""
    version: int
    """The proposed version."""
    policy: Policy
    """The proposed policy, as a release would store it."""
    live_release: int | None
    """The release that was live when the trial was asked for. Null if there was none."""
    dataset_id: str | None
    """The dataset that was decided. Null if the logged applications were."""
    file: str | None
    """The path of the file that lists the rows or decisions whose verdict would change. Null without a live release."""
    report: str
    """The path of the printable page."""
