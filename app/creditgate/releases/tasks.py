"""Reading the training rows of the columns that a policy uses and its model does not. This module loads polars."""

from collections.abc import Mapping, Sequence
from contextlib import suppress

import numpy as np
import polars as pl

from creditgate.core import blobs
from creditgate.core.errors import InputError
from creditgate.core.store import Store
from creditgate.datasets import service as datasets
from creditgate.datasets.origins import unchanged
from creditgate.datasets.schemas import ColumnProfile, Dataset
from creditgate.datasets.tasks import scan
from creditgate.releases.inputs import TYPE_OF_COLUMN, Categories, MeasuredColumn
from creditgate.releases.schemas import InputDeclaration
from creditgate.training import service as training
from creditgate.training.coarse_ranges import coarse_range
from creditgate.training.declarations import with_declarations
from creditgate.training.schemas import Version
from creditgate_models.common.arrays import Floats
from creditgate_models.data.columns import Column, as_columns, as_labels
from creditgate_models.data.loans import Loans, read_weights
from creditgate_models.data.target import read_outcomes
from creditgate_models.data.values import category_key
from creditgate_models.expressions.inputs import ValueType
from creditgate_models.fitting.binning import is_numeric
from creditgate_models.fitting.data_checks.sentinels import find_sentinels
from creditgate_models.fitting.data_checks.tallies import tally_column
from creditgate_models.fitting.options import FitOptions
from creditgate_models.fitting.training_ranges import is_written_as_percentage, training_range
from creditgate_models.scoring.features import NumericFeature
from creditgate_models.scoring.inputs import ApplicationInput, input_of
from creditgate_models.scoring.ranges import TrainingRange, closed

# A column with more values than this is no target, even if each value has one outcome, as a loan's number has.
_MOST_TARGET_VALUES = 20
_FEWEST_LOANS_PER_TARGET_VALUE = 10


def measure_columns(
    store: Store, version: Version, names: Sequence[str], declarations: Mapping[str, InputDeclaration]
) -> dict[str, MeasuredColumn]:
    """Find how a version's training reads some columns of its dataset, and what values it saw in them.

    A version keeps this only for what its model uses. So the steps of training are repeated here, with the version's
    settings and on its rows. A declaration's type, codes and range come before them.
    """
    dataset = datasets.get_dataset(store, str(version.dataset_id))
    options: FitOptions = version.settings or FitOptions(missing_values=datasets.missing_values(store, dataset.id))
    options = with_declarations(options, dataset, names)
    with unchanged(store, dataset.id):
        loans = _training_loans(store, version, names)
    counts_loans = version.settings is not None and version.settings.weights_are_counts
    is_evidence = counts_loans or bool((loans.weights % 1 == 0).all())
    evidence = loans.weights if is_evidence else np.ones(len(loans))
    is_from_log = datasets.is_from_log(store, dataset.id)

    measured = {}
    for profile in dataset.columns:
        if profile.name not in loans.columns:
            continue
        column = loans.columns[profile.name]
        declaration = declarations.get(profile.name)
        value_type = _type_of(profile, column, options, dataset) if declaration is None else declaration.type
        item = ApplicationInput(name=profile.name, type=value_type, missing_values=options.missing_values)
        if value_type == "number":
            item = _number_input(profile, loans, evidence, options, declaration)
        if is_from_log and item.training_range is not None:
            item = item.model_copy(update={"training_range": coarse_range(item.training_range)})
        measured[profile.name] = MeasuredColumn(
            input=item,
            categories=_categories(column, store.settings.max_categories) if value_type == "text" else None,
            is_target=version.settings is None and _gives_outcomes(profile, column, loans.defaulted),
        )
    return measured


def _training_loans(store: Store, version: Version, names: Sequence[str]) -> Loans:
    """Read some columns of the rows that have an outcome and a weight."""
    settings = version.settings
    roles = [] if settings is None else [settings.target, *filter(None, [settings.weight_column])]
    with scan(store, str(version.dataset_id)) as table:
        columns = as_columns(table.select(pl.selectors.by_name(*names, *roles)).collect())
    wanted = {name: columns[name] for name in names}
    if settings is None:
        return _measured_loans(store, version, wanted)
    defaulted = read_outcomes(columns[settings.target], settings.default_value)
    weights = np.ones(len(defaulted))
    if settings.weight_column is not None:
        weights = read_weights(columns[settings.weight_column], settings.weight_column)
    return Loans(wanted, defaulted, weights)[np.flatnonzero(~np.isnan(defaulted) & (weights > 0))]


def _measured_loans(store: Store, version: Version, columns: Mapping[str, Column]) -> Loans:
    """Keep the rows that an imported version was measured on. It stores their outcomes, but not the target's name."""
    with blobs.as_file(store, training.predictions_blob(store, version.model, version.version)) as path:
        predictions = pl.read_parquet(path, glob=False)
    rows = predictions["row"].to_numpy() - 1  # In the file, rows count from 1.
    defaulted = predictions["defaulted"].to_numpy().astype(np.float64)
    return Loans({name: column[rows] for name, column in columns.items()}, defaulted, np.ones(len(rows)))


def _type_of(profile: ColumnProfile, column: Column, options: FitOptions, dataset: Dataset) -> ValueType:
    feature = options.of(profile.name)
    if profile.type == "boolean" or (profile.type == "date" and feature.type is None):
        return TYPE_OF_COLUMN[profile.type]
    if profile.name in dataset.text_columns and not feature.must_be_numeric:
        return "text"
    with suppress(InputError):  # Training never read an excluded column, so it may have words among its numbers.
        if is_numeric(column, profile.name, options):
            return "number"
    return "text"


def _number_input(
    profile: ColumnProfile, loans: Loans, evidence: Floats, options: FitOptions, declaration: InputDeclaration | None
) -> ApplicationInput:
    name = profile.name
    column = loans.columns[name]
    feature_options = options.of(name)
    special_values = options.special_values_of(name)
    if feature_options.special_values is None:
        tally = tally_column(name, column, options, evidence, loans.defaulted, as_numbers=True)
        special_values += find_sentinels(tally)
    declared_range = None if feature_options.range == (None, None) else feature_options.range
    item = input_of(
        NumericFeature(
            name=name, missing_values=options.missing_values, special_values=special_values, range=declared_range
        )
    )
    if declaration is not None:
        item = declaration.applied_to(name, item)
    percentage = feature_options.percentage
    if percentage is None and profile.percentage:
        percentage = True
    return item.model_copy(update={"training_range": _training_range(item, column, loans.weights, percentage)})


def _training_range(
    item: ApplicationInput, column: Column, weights: Floats, percentage: bool | None
) -> TrainingRange | None:
    """Measure a column's ordinary numbers. None if they show no units: there is only one, or some are unreadable."""
    try:
        numbers = item.read_column(column).to_numpy()
    except InputError:
        return None
    least, most = closed(item.range)
    is_valid = (numbers >= least) & (numbers <= most) & ~np.isin(numbers, item.special_values)
    valid_numbers = numbers[is_valid]
    if not len(valid_numbers) or valid_numbers.min() == valid_numbers.max():
        return None
    if percentage is None and is_written_as_percentage(column, is_valid):
        percentage = True
    return training_range(valid_numbers, weights[is_valid], percentage=percentage)


def _categories(column: Column, most: int) -> Categories | None:
    labels = as_labels(column)
    codes = np.unique(labels.codes).tolist()
    return frozenset(category_key(labels.values[code]) for code in codes) if len(codes) <= most else None


def _gives_outcomes(profile: ColumnProfile, column: Column, defaulted: Floats) -> bool:
    """Tell whether a column has a few values, of which each means either a default or a good loan."""
    if profile.distinct > min(_MOST_TARGET_VALUES, len(defaulted) / _FEWEST_LOANS_PER_TARGET_VALUE):
        return False
    codes = as_labels(column).codes
    of_defaults = set(np.unique(codes[defaulted == 1]).tolist())
    of_good_loans = set(np.unique(codes[defaulted == 0]).tolist())
    return bool(of_defaults and of_good_loans) and of_defaults.isdisjoint(of_good_loans)
