"""Adapting training settings to a stored dataset. Only the dataset's profile is read, and none of its rows."""

from typing import TypeVar

from creditgate.core.limits import InputLimits
from creditgate.datasets.schemas import Dataset
from creditgate.datasets.service import require_rows
from creditgate.training.declarations import with_declarations, with_text_as_categories
from creditgate.training.declined import marking_columns, without_features
from creditgate.training.derived import plan_for
from creditgate.training.limits import check_size, within_limits
from creditgate_models.data.target import outcome_meanings
from creditgate_models.training.settings import TrainingSettings

Request = TypeVar("Request", bound=TrainingSettings)
"""Training settings, or any request that extends them."""


def adapt_to_dataset(request: Request, dataset: Dataset, limits: InputLimits) -> Request:
    """Check a request against a dataset's profile, and return a copy with what the dataset implies.

    The copy spells its columns as the dataset does, and stays within the operator's limits.

    Raises
    ------
    InputError
        If the request names an unknown column, if the target's values are not outcomes, if a derived feature has a
        mistake, or if the model would be too large.
    """
    require_rows(dataset.id, dataset.rows)
    request = without_features(request, marking_columns(dataset))
    request = request.resolved(dataset.column_names)
    request = within_limits(request, limits)
    _check_target(request, dataset)
    read_columns = _read_columns(request, dataset)
    request = with_text_as_categories(request, dataset, read_columns)
    request = with_declarations(request, dataset, read_columns)
    check_size(dataset, request)
    return _with_sample_roles(request, dataset)


def with_percentages(request: Request, dataset: Dataset) -> Request:
    """Mark the features that the dataset's file wrote with percent signs, unless the request says otherwise.

    This is no part of a version's settings, since the file that it is retrained on may be written in another way.
    """
    read_columns = _read_columns(request, dataset)
    features = dict(request.features)
    for name in dataset.percentage_columns:
        feature = request.of(name)
        may_be_numeric = feature.type != "categorical" and not feature.order and not feature.groups
        if name in read_columns and feature.percentage is None and may_be_numeric:
            features[name] = feature.model_copy(update={"percentage": True})
    return request.model_copy(update={"features": features})


def _read_columns(request: TrainingSettings, dataset: Dataset) -> set[str]:
    """Name the columns that may become features, and those that derived features are made from."""
    return {*request.candidates(dataset.column_names), *plan_for(request, dataset).columns}


def _check_target(request: TrainingSettings, dataset: Dataset) -> None:
    """Refuse a target whose values cannot be read as outcomes, if the profile lists them all."""
    target = dataset.columns[dataset.column_names.index(request.target)]
    if len(target.most_common) == target.distinct:
        rows_by_value = {entry.value: entry.count for entry in target.most_common}
        outcome_meanings(rows_by_value, request.default_value, "target")


def _with_sample_roles(request: Request, dataset: Dataset) -> Request:
    """Give an acceptance sample's id and time their roles. Any other dataset leaves the request as it is.

    The two are not features, unless they are included by name. If a facility has several observations, out-of-fold
    validation keeps them in one fold.
    """
    sample = dataset.sample_settings
    if sample is None:
        return request
    exclude = request.exclude
    if request.include is None:
        exclude = tuple(dict.fromkeys([*exclude, sample.id_column, sample.time_column]))
    validation = request.validation
    if sample.observations == "all" and validation.method == "out_of_fold":
        validation = validation.model_copy(update={"method": "group", "column": sample.id_column})
    return request.model_copy(update={"exclude": exclude, "validation": validation})
