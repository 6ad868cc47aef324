"""Checking derived features against a dataset's profile, so that a mistake is refused before any job."""

from collections.abc import Mapping
from contextlib import suppress

from creditgate.core.errors import InputError
from creditgate.datasets.schemas import ColumnProfile, Dataset
from creditgate.training.declarations import with_declarations, with_text_as_categories
from creditgate.training.declined import marking_columns
from creditgate.training.limits import may_hold_numbers
from creditgate_models.data.columns import as_column
from creditgate_models.data.values import category_key
from creditgate_models.expressions.inputs import ValueType
from creditgate_models.fitting.derived_columns import expression_type
from creditgate_models.fitting.derived_plan import DerivedPlan, plan_derived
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
    declared = with_text_as_categories(settings, dataset, dataset.column_names)
    declared = with_declarations(declared, dataset, dataset.column_names)
    possible = {column.name: _possible_types(column, declared) for column in dataset.columns}
    marks = dict.fromkeys(marking_columns(dataset), "a mark of the declined")
    barred = {**marks, **barred_columns(settings), **(also_barred or {})}

    def plan_with_guess(rank: int) -> DerivedPlan:
        return plan_derived(settings, {name: types[rank % len(types)] for name, types in possible.items()}, barred)

    try:
        return plan_with_guess(0)
    except InputError:
        # The job reads all rows, so it is left to judge an expression that is right under another guess.
        for rank in range(1, max(map(len, possible.values()))):
            with suppress(InputError):
                return plan_with_guess(rank)
        raise


def _possible_types(column: ColumnProfile, settings: TrainingSettings) -> tuple[ValueType, ...]:
    """List the types that a column may have in expressions, the likeliest first.

    Numbers, dates or flags with a word among them are stored as text, and a profile shows only the commonest values.
    """
    options = settings.of(column.name)
    if column.type == "date":
        return ("date",)
    if options.must_be_numeric:
        return ("number",)
    if column.type == "boolean":
        return ("boolean",)
    is_set_as_text = options.type == "categorical" or bool(options.order or options.groups)
    if column.type == "numeric":
        return ("text",) if is_set_as_text else ("number",)

    values = [entry.value for entry in column.most_common]
    likeliest = expression_type(as_column(values), column.name, settings) if values else "text"
    if is_set_as_text or len(values) == column.distinct > 0:
        return (likeliest,)
    if likeliest != "text":
        return (likeliest, "text")
    codes = (*settings.special_values_of(column.name), *settings.missing_values)
    if set(map(category_key, values)) <= set(map(category_key, codes)):  # No ordinary value is shown.
        return ("number", "text", "date")
    return ("text", "number") if may_hold_numbers(column) else ("text",)
