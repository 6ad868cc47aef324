"""A parent version, with the loans that its child is fitted to and measured on. This module loads polars."""

import re
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np
import polars as pl

from creditgate.adjustments.service import target_of
from creditgate.core import blobs
from creditgate.core.errors import NotFound
from creditgate.core.store import Store
from creditgate.datasets import service as datasets
from creditgate.datasets.tasks import scan
from creditgate.training import service as training
from creditgate.training.schemas import Version
from creditgate_models.adjustment.measuring import Book, Parent
from creditgate_models.adjustment.samples import read_loans
from creditgate_models.adjustment.source import Source
from creditgate_models.common.records import Notice
from creditgate_models.data.columns import find_column
from creditgate_models.data.loans import Loans
from creditgate_models.data.target import TargetValues
from creditgate_models.data.values import fold
from creditgate_models.fitting.screening import overlap_warnings
from creditgate_models.scoring.model import Model
from creditgate_models.scoring.scorer import Scorer
from creditgate_models.training.settings import TrainingSettings
from creditgate_models.training.trainer import Assessed
from creditgate_models.training.validation import HeldOut

# The reader of files trims every column's name, so no dataset has these.
_STORED_OUTCOME = " (stored outcome)"
_STORED_WEIGHT = " (stored weight)"


class MeasuringRequest(Protocol):
    """A request that may name loans to measure on."""

    @property
    def dataset_id(self) -> str | None:
        """The dataset."""

    @property
    def target(self) -> str | None:
        """Its column of outcomes."""

    @property
    def default_value(self) -> TargetValues | None:
        """What means default there."""


@dataclass(frozen=True)
class ParentVersion:
    """The version that another is made from."""

    name: str
    number: int
    known: Parent
    """Its model, with what is known of it."""
    stored: Version | None
    """None if it is known only from a file."""

    @property
    def set_by_hand(self) -> dict[str, tuple[str, ...]]:
        """For each feature, the labels of the bins whose points were set by hand."""
        return {} if self.stored is None or self.stored.adjustment is None else self.stored.adjustment.set_by_hand


@dataclass(frozen=True)
class Evidence:
    """The loans for a child. Without `training` there are none at all."""

    training: Book | None = None
    """The loans that its bins are counted on, and that a refit uses."""
    training_id: str | None = None
    test: Book | None = None
    """The loans that it is measured on, if they are not those."""
    test_id: str | None = None
    held_out: bool = False
    """Whether the loans that it is measured on are known to be new to the model."""
    warnings: list[Notice] = field(default_factory=list)

    def training_loans(self, model: Model) -> Loans | None:
        """Read the training loans, with a column for each of a model's features."""
        return None if self.training is None else read_loans(self.training.frame, [model], self.training.settings).loans


def stored_parent(store: Store, name: str, number: int) -> ParentVersion:
    """Load a version with its report and its PDs, or raise `NotFound`."""
    version = training.get_version(store, name, number)
    model = training.load_model(store, name, number)
    with blobs.as_file(store, training.predictions_blob(store, name, number)) as path:
        predictions = pl.read_parquet(path, glob=False)
    held_out = HeldOut(
        rows=predictions["row"].to_numpy() - 1,  # In the file, rows and folds count from 1.
        folds=predictions["fold"].to_numpy() - 1,
        defaulted=predictions["defaulted"].to_numpy().astype(np.float64),
        weights=predictions["weight"].to_numpy(),
        pds=predictions["pd"].to_numpy(),
    )
    assessed = Assessed(
        model=model,
        report=version,
        held_out=held_out,
        curve=training.load_curve(store, name, number, required=False),
        fitted_curve=training.load_curve(store, name, number, fitted=True, required=False),
    )
    known = Parent(model=model, warnings=version.warnings, options=version.settings, assessed=assessed)
    return ParentVersion(name=name, number=number, known=known, stored=version)


def parent_of_file(store: Store, source: Source) -> ParentVersion:
    """Find the version that a points table came from. One with its name and number must also have its model."""
    assert source.model is not None  # A file that is only for reading has been refused.
    with suppress(NotFound):
        is_possible_name = re.fullmatch(training.MODEL_NAME, source.name)  # PostgreSQL refuses to look for a NUL.
        if is_possible_name and training.load_model(store, source.name, source.version) == source.model:
            return stored_parent(store, source.name, source.version)
    known = Parent(model=source.model, warnings=source.warnings)
    return ParentVersion(name=source.name, number=source.version, known=known, stored=None)


def gather_evidence(store: Store, parent: ParentVersion, request: MeasuringRequest, models: list[Model]) -> Evidence:
    """Load the loans for a child of this parent, with the columns that `models` read.

    A parent that was trained here has its training loans, and perhaps a validation dataset. A dataset in the request
    takes the place of the latter. Any other parent has at most one dataset, and the request's takes its place.

    Raises
    ------
    NotFound
        If the request's dataset does not exist.
    InputError
        If nothing says which of its columns is the target.
    """
    version = parent.stored
    settings = None if version is None else version.settings
    names = [name for model in models for name in model.input_names]
    if version is None or settings is None:
        if request.dataset_id is not None:
            reading = TrainingSettings(target=target_of(request.target, None), default_value=request.default_value)
            return Evidence(_book(store, request.dataset_id, names, reading), request.dataset_id)
        if version is None or version.dataset_id is None:
            return Evidence()
        return Evidence(_measured_book(store, parent, version.dataset_id, names), version.dataset_id)

    training_id = str(version.dataset_id)
    own = _book(store, training_id, names, settings)
    if request.dataset_id is None:
        test_id = settings.validation.dataset_id
        if test_id is None:
            return Evidence(own, training_id)
        return Evidence(own, training_id, _measured_book(store, parent, test_id, names), test_id, version.held_out)

    reading, warnings = _reading_of(store, request.dataset_id, request, settings)
    test = _book(store, request.dataset_id, names, reading)
    shares_loans = datasets.may_overlap(store, training_id, request.dataset_id) or bool(
        overlap_warnings(
            read_loans(own.frame, [parent.known.model], settings).loans,
            Scorer(parent.known.model).feature_columns(test.frame),
        )
    )
    flattered_parent = request.dataset_id == settings.validation.dataset_id and not version.held_out
    held_out = not (shares_loans or flattered_parent)
    return Evidence(own, training_id, test, request.dataset_id, held_out=held_out, warnings=warnings)


def _reading_of(
    store: Store, dataset_id: str, request: MeasuringRequest, settings: TrainingSettings
) -> tuple[TrainingSettings, list[Notice]]:
    """Read another dataset as training read its own, but for what the request says and for weights that it lacks."""
    target = request.target or settings.target
    default_value = request.default_value
    if default_value is None and fold(target) == fold(settings.target):
        default_value = settings.default_value
    reading = settings.model_copy(update={"target": target, "default_value": default_value})
    columns = datasets.get_dataset(store, dataset_id, "dataset_id").column_names
    if settings.weight_column is None or fold(settings.weight_column) in map(fold, columns):
        return reading, []
    message = f"The dataset lacks the weights {settings.weight_column!r}, so each of its rows counts as one loan."
    unweighted = reading.model_copy(update={"weight_column": None, "weights_are_counts": False})
    return unweighted, [Notice(code="unweighted", message=message)]


def _columns(store: Store, dataset_id: str, names: list[str]) -> pl.DataFrame:
    """Load these columns of a dataset, however it spells them. Raise `InputError` if it lacks one."""
    columns = datasets.get_dataset(store, dataset_id, "dataset_id").column_names
    positions = sorted({columns.index(find_column(columns, name, "dataset_id")) for name in names})
    with scan(store, dataset_id) as rows:
        return rows.select(pl.nth(positions or [0])).collect()  # A model without features still counts the rows.


def _book(store: Store, dataset_id: str, names: list[str], settings: TrainingSettings) -> Book:
    other_names = [name for name in (settings.target, settings.weight_column) if name is not None]
    return Book(_columns(store, dataset_id, [*other_names, *names]), settings)


def _measured_book(store: Store, parent: ParentVersion, dataset_id: str, names: list[str]) -> Book:
    """Load the dataset that a parent was measured on, with the outcomes and weights that were stored with its PDs."""
    assert parent.known.assessed is not None  # It is stored.
    stored = parent.known.assessed.held_out
    frame = _columns(store, dataset_id, names)
    outcomes = np.full(len(frame), np.nan)
    outcomes[stored.rows] = stored.defaulted
    weights = np.zeros(len(frame))
    weights[stored.rows] = stored.weights
    frame = frame.with_columns(pl.Series(_STORED_OUTCOME, outcomes), pl.Series(_STORED_WEIGHT, weights))
    settings = None if parent.stored is None else parent.stored.settings
    are_counts = settings is not None and settings.weights_are_counts
    reading = TrainingSettings(target=_STORED_OUTCOME, weight_column=_STORED_WEIGHT, weights_are_counts=are_counts)
    return Book(frame, reading)
