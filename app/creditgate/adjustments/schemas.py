"""The request to adjust a version."""

from typing import Annotated, Self

from pydantic import ConfigDict, StringConstraints, model_validator

from creditgate_models.adjustment.edits import Edits
from creditgate_models.data.target import TargetValues

Note = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1, max_length=2000)]
"""Why a model was changed."""


class AdjustRequest(Edits):
    """What to change in a version, why, and any other loans to measure the result on."""

    model_config = ConfigDict(
        json_schema_extra={
            "examples": [
                {
                    "note": "Policy changes at a loan-to-value of 0.8 and of 1.",
                    "features": {"loan_to_value": {"edges": [0.8, 1], "points": {">= 1": -30}}},
                    "refit": True,
                }
            ]
        }
    )

    note: Note
    """Why it is changed."""
    dataset_id: str | None = None
    """Loans with outcomes to measure it on. By default, the parent's. Only new loans give held-out figures."""
    target: str | None = None
    """The column of that dataset that says whether a loan defaulted. By default, the one that training used."""
    default_value: TargetValues | None = None
    """The target's value, or values, that mean default. By default, those that training used for that column."""

    @model_validator(mode="after")
    def _asks_for_something(self) -> Self:
        if not (self.features or self.drop or self.pairs or self.refit or self.base_points is not None):
            raise ValueError("give something to change: features, drop, pairs, base_points or refit")
        if self.dataset_id is None and (self.target is not None or self.default_value is not None):
            raise ValueError("target and default_value need a dataset_id")
        return self
