"""Reading all applicants in stored datasets, with an outcome or without. This module loads polars.

Training does this itself when it has `declined`. Here it is done for a model that training did not just fit that way.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from creditgate.core.store import Store
from creditgate.datasets import service as datasets
from creditgate.datasets.tasks import scan
from creditgate.training.declined import logged_marking
from creditgate.training.schemas import VersionSettings
from creditgate_models.common.arrays import Floats, Ints
from creditgate_models.data.columns import as_columns
from creditgate_models.data.loans import read_weights
from creditgate_models.data.names import spellings
from creditgate_models.scoring.model import Model
from creditgate_models.scoring.scorer import Scorer
from creditgate_models.training.declined import Declined
from creditgate_models.training.declined_marks import Marks, read_marks
from creditgate_models.training.declined_records import Applicants
from creditgate_models.training.explored import Population


@dataclass(frozen=True)
class ApplicantTable:
    """A dataset's rows, with what the policy made of each."""

    frame: pl.DataFrame
    """The columns that were asked for."""
    weights: Floats
    marks: Marks


def training_tables(
    store: Store, dataset_id: str, settings: VersionSettings, models: Sequence[Model]
) -> list[ApplicantTable]:
    """Read a version's dataset, and then any second one of declined applications, with what `models` need."""
    tables = [read_applicants(store, dataset_id, settings, models)]
    if settings.declined is not None and settings.declined.dataset_id is not None:
        second = read_applicants(store, settings.declined.dataset_id, settings, models, is_all_declined=True)
        tables.append(second)
    return tables


def read_applicants(
    store: Store, dataset_id: str, settings: VersionSettings, models: Sequence[Model], *, is_all_declined: bool = False
) -> ApplicantTable:
    """Read what `models` need of a dataset, with its weights and its marks of the declined as far as it has them.

    Raises
    ------
    InputError
        If the weights or the marks cannot be read.
    """
    dataset = datasets.get_dataset(store, dataset_id)
    declined: Declined = settings.declined or Declined.model_construct()
    marking = logged_marking(dataset)
    if marking is not None:  # The log knows all who were declined. The settings may name only those to assume for.
        declined = Declined.model_construct(
            column=marking.column, values=marking.values, probability_column=marking.probability_column
        )
    if is_all_declined:
        declined = declined.model_copy(update={"column": None})

    roles = [name for name in (settings.weight_column, *declined.columns) if name is not None]
    inputs = [name for model in models for name in model.input_names]
    matches = spellings(dataset.column_names, [*roles, *inputs])
    positions = sorted({dataset.column_names.index(found[0]) for found in matches.values() if len(found) == 1})
    with scan(store, dataset_id) as rows:
        frame = rows.select(pl.nth(positions or [0])).collect()  # A model without features still counts the rows.

    present_roles = [name for name in roles if len(matches[name]) == 1]
    columns = as_columns(frame, present_roles) if present_roles else {}
    weights = np.ones(len(frame))
    if settings.weight_column in columns:
        weights = read_weights(columns[str(settings.weight_column)], str(settings.weight_column))
    marks = read_marks(columns, declined, len(frame))
    if is_all_declined:
        marks = Marks(np.ones(len(frame), dtype=bool), marks.probabilities)
    return ApplicantTable(frame, weights, marks)


def population_of(tables: Sequence[ApplicantTable], rows: Ints, defaulted: Floats, *, are_counts: bool) -> Population:
    """Set the loans in some rows of the first table, which have these outcomes, beside all other declined rows."""
    first = tables[0]
    is_unbooked = [table.marks.is_declined & (table.weights > 0) for table in tables]
    is_unbooked[0][rows] = False
    parts = list(zip(tables, is_unbooked, strict=True))
    return Population(
        defaulted=defaulted,
        own_weights=first.weights[rows],
        marks=first.marks[rows],
        are_counts=are_counts,
        unbooked_weights=np.concatenate([table.weights[mask] for table, mask in parts]),
        unbooked_is_explorable=np.concatenate([table.marks.is_explorable[mask] for table, mask in parts]),
    )


def count_applicants(model: Model, frames: Sequence[pl.DataFrame], weights: Floats) -> Applicants:
    """Count the rows of some tables by a model's PDs and bins. `weights` has an entry for each row of each."""
    scorer = Scorer(model)
    is_counted = weights > 0
    bins_by_frame = [scorer.locate(frame)[0] for frame in frames]
    bins = [np.concatenate(of_feature)[is_counted] for of_feature in zip(*bins_by_frame, strict=True)]
    weights = weights[is_counted]
    pds, position_of_row = np.unique(scorer.pds(bins, len(weights)), return_inverse=True)
    return Applicants(
        pds=pds,
        counts=np.bincount(position_of_row, weights).astype(np.float64),
        bin_counts=tuple(
            np.bincount(feature_bins, weights, minlength=feature.size + 1).astype(np.float64)
            for feature, feature_bins in zip(model.features, bins, strict=True)
        ),
    )
