"""Outcomes as callers send them, and the request for a dataset of logged loans."""

from typing import Self

from pydantic import ConfigDict, Field, model_validator

from creditgate.core.clock import Moment
from creditgate.decisions.schemas import ApplicationId, Period
from creditgate_models.common.records import Notice, Record
from creditgate_models.data.target import TargetValues
from creditgate_models.study.panel_settings import Horizon

DEFAULT_TARGET = "defaulted"
"""The name of the outcome column where nothing else names it."""


class Outcome(Record):
    """What became of one application."""

    application_id: ApplicationId
    """The id that the application was decided under. It must match exactly, leading zeros included."""
    defaulted: bool | None
    """Whether the loan defaulted. Null withdraws an outcome that was sent before."""


class OutcomesRequest(Record):
    """Outcomes, as a list or in a stored file. Sending an application's outcome again corrects it."""

    model_config = ConfigDict(
        json_schema_extra={"examples": [{"outcomes": [{"application_id": "A-1001", "defaulted": False}]}]}
    )

    outcomes: tuple[Outcome, ...] | None = Field(default=None, min_length=1, max_length=100_000)
    """The outcomes. Give either these or `dataset_id`."""
    dataset_id: str | None = None
    """A stored file with the outcomes. Rows with an empty outcome are passed over."""
    application_id_column: str = "application_id"
    """The file's column of application ids."""
    defaulted_column: str = DEFAULT_TARGET
    """An older name for `target`."""
    default_value: TargetValues | None = None
    """The value or values in the file's outcome column that mean a default, such as `Charged Off`."""
    observed_at: Moment | None = None
    """When these outcomes were true. By default, now."""
    target: str | None = None
    """The file's outcome column. By default, `defaulted`."""

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if (self.outcomes is None) == (self.dataset_id is None):
            raise ValueError("give outcomes or dataset_id")
        return self

    @model_validator(mode="after")
    def _has_one_target(self) -> Self:
        # Generated clients always send the default of `defaulted_column`, so that value contradicts nothing.
        if self.target is not None and self.defaulted_column not in (self.target, DEFAULT_TARGET):
            raise ValueError("target and defaulted_column, its older name, name different columns: give only target")
        return self

    @property
    def target_column(self) -> str:
        """The file's outcome column, under whichever name it was given."""
        return self.defaulted_column if self.target is None else self.target

    @property
    def target_field(self) -> str:
        """The field that errors about the outcome column name. Existing callers expect the older one."""
        return "defaulted_column" if self.target is None else "target"


class OutcomesReceipt(Record):
    """What was done with the outcomes that were sent."""

    matched: int
    """How many of the applications this model has decided."""
    unmatched: int
    """How many it has never decided, or has erased. Nothing is stored for them."""
    corrected: int
    """How many of the matched ones had a stored outcome that changed, or was withdrawn."""
    unmatched_ids: tuple[str, ...]
    """The ids of the first twenty unmatched applications."""
    warnings: tuple[Notice, ...]
    """A warning if any application was unmatched."""


class MaturePeriod(Period):
    """A period of decisions, and how long their loans must have run for an outcome to count."""

    horizon_months: Horizon | None = None
    """Count only outcomes that cover this many months after their decision. Without it, every outcome sent is final."""


class LogDatasetRequest(MaturePeriod):
    """Which logged applications to make a dataset of, and what to call it."""

    model_config = ConfigDict(json_schema_extra={"examples": [{}]})

    name: str | None = Field(default=None, max_length=200)
    """The dataset's name. By default, it is made from the model's."""
    target: str | None = Field(default=None, min_length=1, max_length=200)
    """The outcome column's name. By default, the target that retraining expects."""
    include_declined: bool = False
    """Whether to add the declined, and any other application of the loans' age that has no outcome. Two more columns
    then say who declined each, and its chance of being explored. `source.declined` names them, and training finds them
    there."""
