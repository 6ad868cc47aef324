"""Giving features the settings that their file declared: which are categories, and which codes mean missing."""

from collections.abc import Collection
from typing import TypeVar

from creditgate.datasets.schemas import Dataset
from creditgate_models.data.values import category_key, number_or_text
from creditgate_models.fitting.options import FitOptions

Options = TypeVar("Options", bound=FitOptions)
"""Training settings, or those of a comparison."""


def with_text_as_categories(options: Options, dataset: Dataset, names: Collection[str]) -> Options:
    """Make those of some columns that were uploaded as text categorical, unless the options say otherwise."""
    features = dict(options.features)
    for name in sorted(set(dataset.text_columns).intersection(names)):
        feature = options.of(name)
        if not feature.type and not feature.must_be_numeric:
            features[name] = feature.model_copy(update={"type": "categorical"})
    return options.model_copy(update={"features": features})


def with_declarations(options: Options, dataset: Dataset, candidates: Collection[str]) -> Options:
    """Return a copy of the options with what the dataset's file says about these columns. The options come first."""
    features = dict(options.features)
    missing_keys = {category_key(value) for value in options.missing_values}
    for column in dataset.columns:
        if column.name not in candidates:
            continue
        feature = options.of(column.name)
        # Words are categories anyway. Left without a type, they are still screened.
        has_numbered_categories = column.has_categories and column.type == "numeric"
        if has_numbered_categories and not feature.type and not feature.must_be_numeric:
            features[column.name] = feature.model_copy(update={"type": "categorical"})
            continue
        codes = [number_or_text(code) for code in column.missing_codes if category_key(code) not in missing_keys]
        if codes and feature.type != "categorical" and column.name not in dataset.text_columns:
            given = options.special_values_of(column.name)
            given_keys = {category_key(value) for value in given}
            special_values = (*given, *(code for code in codes if category_key(code) not in given_keys))
            features[column.name] = feature.model_copy(update={"special_values": special_values})
    if features == options.features:
        return options
    return options.model_copy(update={"features": features})
