"""Checking derived features against a dataset's profile, so that a mistake is refused before any job."""

from collections.abc import Mapping
from contextlib import suppress

from creditgate.core.errors import InputError
from creditgate.datasets.schemas import ColumnProfile, Dataset
from creditgate.training.declarations import with_declarations
from creditgate.training.limits import may_hold_numbers
from creditgate_models.expressions.inputs import ValueType
from creditgate_models.fitting.derived_plan import DerivedPlan, plan_derived
from creditgate_models.fitting.feature_options import FeatureOptions
from creditgate_models.training.settings import TrainingSettings, barred_columns


def plan_for(settings: TrainingSettings, dataset: Dataset, also_barred: Mapping[str, str] | None = None) -> DerivedPlan:
    """Check the derived features of resolved settings, and find what each is made from.

    `also_barred` has further columns that no expression may read, each with its role in words.

    Raises
    ------
    InputError
        With the field `derived.NAME`, for a mistake in an expression.
    """
    if not settings.derived:
        return DerivedPlan({})
    declared = with_declarations(settings, dataset, dataset.column_names)
    text_columns = set(dataset.text_columns)
    types = {
        column.name: _type_of(column, declared.of(column.name), is_text=column.name in text_columns)
        for column in dataset.columns
    }
    barred = {**barred_columns(settings), **(also_barred or {})}

    # Numbers with a word among them are stored as text, and only their rows tell them from categories. The job reads
    # those, so it is left to judge an expression that is right if such columns hold numbers.
    if None in types.values():
        with suppress(InputError):
            return plan_derived(settings, {name: type_ or "number" for name, type_ in types.items()}, barred)
    return plan_derived(settings, {name: type_ or "text" for name, type_ in types.items()}, barred)


def _type_of(column: ColumnProfile, options: FeatureOptions, *, is_text: bool) -> ValueType | None:
    """Give a column's type in expressions, or None if the profile cannot tell numbers from text."""
    if column.type == "date":
        return "date"
    if options.must_be_numeric:
        return "number"
    if column.type == "boolean":
        return "boolean"
    if is_text or options.type == "categorical" or options.order or options.groups:
        return "text"
    if column.type == "numeric":
        return "number"
    return None if may_hold_numbers(column) else "text"
