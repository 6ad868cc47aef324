"""Requests to train a model, and models and versions as the API shows them."""

from datetime import datetime
from typing import Annotated, Self

from pydantic import ConfigDict, Field, model_validator

from creditgate.datasets.example import EXAMPLE_ID
from creditgate_models.adjustment.changes import Change
from creditgate_models.common.records import Record, is_empty
from creditgate_models.policy.thresholds import Cutoff
from creditgate_models.scoring.model import Kind
from creditgate_models.training.declined import Declined
from creditgate_models.training.declined_records import DeclinedReport
from creditgate_models.training.report import ModelReport
from creditgate_models.training.settings import TrainingSettings, Validation

Serial = Annotated[int, Field(ge=1, lt=2**31, strict=True)]
"""The number of a version or a release."""


class StoredValidation(Validation):
    """How to get PDs for loans that the fit did not see. Those loans may be another stored dataset."""

    dataset_id: str | None = None
    """For the method `dataset`: the stored dataset to validate on."""

    @model_validator(mode="after")
    def _dataset_suits_method(self) -> Self:
        needs_dataset = self.method == "dataset"
        has_dataset = self.dataset_id is not None
        if has_dataset != needs_dataset:
            raise ValueError("dataset_id is needed by the method dataset, and by no other")
        return self


class StoredDeclined(Declined):
    """How to train with declined applications. They are rows of the dataset, or another stored dataset.

    A dataset that was made from the log knows its own columns, so at most `odds_factor` is needed for it.
    """

    dataset_id: str | None = None
    """A second stored dataset, whose rows were all declined and have no outcome."""

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        # This takes the place of the library's check. What is missing is known only once the dataset is.
        if self.values == ():
            raise ValueError("values must name at least one value")
        return self


class VersionSettings(TrainingSettings):
    """How a version is fitted and validated."""

    validation: StoredValidation = StoredValidation()
    """How to measure the model on loans that it did not see. By default, out of fold."""
    declined: StoredDeclined | None = Field(default=None, exclude_if=is_empty)
    """How to use the applications that were declined. By default, no outcome is assumed for them, and the explored
    loans of a dataset that was made from the log stand for them in validation."""


class TrainRequest(VersionSettings):
    """What to train a version on, and how. Only `dataset_id` and `target` are required."""

    model_config = ConfigDict(
        json_schema_extra={
            "examples": [
                {
                    "dataset_id": EXAMPLE_ID,
                    "target": "defaulted",
                    "exclude": ["loan_id", "month"],
                    "features": {
                        "loan_to_value": {
                            "shape": "rising",
                            "reason_code": "LTV",
                            "reason_text": "The loan is large for the property",
                        }
                    },
                }
            ]
        }
    )

    dataset_id: str
    """The stored dataset to train on."""


class RetrainRequest(Record):
    """What to train a model on again, with the settings that it has."""

    model_config = ConfigDict(json_schema_extra={"examples": [{"dataset_id": EXAMPLE_ID}]})

    dataset_id: str
    """The stored dataset to train on."""
    declined: StoredDeclined | None = None
    """How to use the applications that were declined. The version's columns carry over, but its `odds_factor` and
    `dataset_id` do not. If it assumed outcomes, state a factor again, or send an empty object to assume nothing."""


class ModelSummary(Record):
    """A model: a name under which versions and releases are numbered from 1."""

    name: str
    """The model's name."""
    latest_version: int
    """The number of its newest version."""
    live_version: int | None
    """The version that makes its decisions. Null until its first release."""
    live_release: int | None
    """The release that makes its decisions. Null until its first release."""
    created_at: datetime
    """When its first version was stored."""


class VersionSummary(Record):
    """One trained or imported model, in brief. Its model never changes."""

    model: str
    """The name of the model that it is a version of."""
    version: int
    """Its number, from 1."""
    kind: Kind
    """The method that it uses."""
    validation_gini: float | None
    """Its Gini on the validation loans. Null if that is unknown, as for a version that was imported without loans, or
    one that was adjusted by hand and not measured on held-out loans."""
    held_out: bool
    """Whether its validation figures are from loans that neither the model nor its editor's figures came from. If not,
    they are flattering, or may be. False for an imported version, since nobody here knows what it was fitted to."""
    model_hash: str
    """SHA-256 of the model's JSON. The same data and settings give the same hash."""
    dataset_id: str | None
    """The dataset that it was trained on, or that an imported version was measured on. Null if there was none."""
    data_hash: str | None
    """The `content_hash` of that dataset. Null once rows have been erased from it."""
    erased_rows: int = Field(default=0, exclude_if=is_empty)
    """How many rows have been erased from its datasets since it was stored. Absent if none."""
    created_at: datetime
    """When it was stored."""
    created_by: str
    """Who trained, imported or adjusted it."""


class Adjustment(Record):
    """How a version was made from another by hand. Who did it is the version's `created_by`."""

    parent_model: str
    """The name of the model that the parent belongs to."""
    parent_version: int
    """The parent's number."""
    parent_hash: str
    """The parent's `model_hash`."""
    parent_in_store: bool = True
    """False if the parent is known only from a file that another store exported."""
    trained_model: str | None = None
    """The model of the trained version that this line of adjustments began with. Null if it began with an import."""
    trained_version: int | None = None
    """That version's number. Retraining repeats its settings."""
    points_dataset_id: str | None = None
    """The uploaded file that held the changes. Null if they came by request."""
    note: str | None = None
    """Why it was changed."""
    remarks: tuple[str, ...] = ()
    """What the editor wrote in columns that they added to the file."""
    refit: bool = False
    """Whether the points that were not set by hand were fitted again."""
    changes: tuple[Change, ...] = ()
    """Each difference from the parent."""
    set_by_hand: dict[str, tuple[str, ...]] = Field(default_factory=dict)
    """For each feature, the bins whose points were set by hand, now or in an earlier version. A refit holds them."""
    measured_on: str | None = None
    """The dataset that the two Ginis are from. Null if there was none."""
    gini_before: float | None = None
    """The parent's Gini. The version's `held_out` says whether it is from held-out loans."""
    gini_after: float | None = None
    """This version's Gini on the same loans."""
    gini_cost: float | None = None
    """`gini_before` less `gini_after`. It is negative if the Gini rose."""


class Version(ModelReport, VersionSummary):
    """One trained or imported model, with its tables, its validation results and its settings."""

    settings: VersionSettings | None
    """All that it was trained with, including the defaults and the seed. Null for an imported version. An adjusted
    version has its parent's, with any other dataset that it was measured on as its `validation`."""
    adjustment: Adjustment | None = None
    """What was changed by hand, why, and at what cost. Null unless the version was made from another in that way."""
    declined: DeclinedReport | None = Field(default=None, exclude_if=is_empty)
    """Which outcomes were assumed, how much that matters, and whom validation stands for. Absent unless it was trained
    with declined applications. An adjusted version has the counts and the table of its first training."""
    software: dict[str, str]
    """The versions of Creditgate and its numerical libraries that trained it."""

    @property
    def held_out_weights_are_counts(self) -> bool:
        """Whether a held-out weight of 20 is the evidence of 20 loans. That of an explored loan never is."""
        has_explored = self.declined is not None and self.declined.explored > 0
        return self.settings is not None and self.settings.weights_are_counts and not has_explored


class CutoffTable(Record):
    """What different thresholds would do to a version's held-out loans."""

    max_f1: Cutoff
    """The threshold with the highest F1. The default review threshold falls here."""
    cutoffs: tuple[Cutoff, ...]
    """Thresholds over the whole range of PDs, in rising order."""
    held_out: bool
    """Whether the loans were held out, as the version's `held_out` says. If not, these figures are flattering."""
