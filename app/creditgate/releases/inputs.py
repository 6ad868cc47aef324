"""The names that a policy's expressions may use, and how each input among them is read.

An input is read as the version's training read its column, whether or not the column became a feature. A declaration
overrules that, or brings a name that training never had.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

from creditgate.core.errors import InputError, NotFound
from creditgate.core.offload import run_heavy
from creditgate.core.store import Store
from creditgate.datasets import service as datasets
from creditgate.datasets.schemas import ColumnProfile, Dataset
from creditgate.releases.schemas import InputDeclaration, ReleaseRequest
from creditgate.training.declined import marking_columns
from creditgate.training.schemas import Version
from creditgate_models.data.names import name_key, spellings
from creditgate_models.data.values import category_key
from creditgate_models.expressions.inputs import ValueType
from creditgate_models.scoring.features import CategoricalFeature, Feature
from creditgate_models.scoring.inputs import ApplicationInput, input_of
from creditgate_models.scoring.model import Model
from creditgate_models.training.settings import barred_columns

TYPE_OF_COLUMN: dict[str, ValueType] = {
    "numeric": "number",
    "categorical": "text",
    "boolean": "boolean",
    "date": "date",
}
"""The type of an input, by that of its column in a dataset."""

Categories = frozenset[str | None]
"""The keys of the categories that training saw of one input."""


@dataclass(frozen=True)
class MeasuredColumn:
    """What the training rows show of one column."""

    input: ApplicationInput
    """How training read it, or would have."""
    categories: Categories | None = None
    """None unless it is text, with few enough categories to list."""
    is_target: bool = False
    """Whether it holds the outcomes that an imported version was measured on."""


@dataclass
class KnownInputs:
    """All that a policy's expressions may read, beyond what the model itself defines."""

    inputs: dict[str, ApplicationInput] = field(default_factory=dict)
    """By name. One with a feature's name says how expressions read that feature."""
    categories: dict[str, Categories] = field(default_factory=dict)
    """For each text input or feature of which they are known."""
    declared_as: dict[str, str] = field(default_factory=dict)
    """For each declared input, its name as the declaration spells it."""


def find_inputs(store: Store, version: Version, model: Model, request: ReleaseRequest) -> KnownInputs:
    """Gather the columns of a version's dataset and the declared inputs.

    The dataset's rows are read only for columns that the request's expressions mention, and that the model does not
    describe in full.

    Raises
    ------
    InputError
        If a declaration repeats a name, or contradicts the model or the dataset.
    """
    dataset = _dataset_of(store, version)
    columns = {} if dataset is None else {column.name: column for column in dataset.columns}
    described = {feature.name: input_of(feature) for feature in model.features} | {i.name: i for i in model.inputs}
    derived_names = [feature.name for feature in model.derived]
    known = KnownInputs(categories=_categories_of(model))
    known.declared_as = _match_declarations(request.inputs, [*described, *derived_names, *columns])
    declarations = {name: request.declaration_of(given) for name, given in known.declared_as.items()}
    _check_declarations(known.declared_as, declarations, version, model)

    marks = () if dataset is None else marking_columns(dataset)
    for name in (*_outcome_columns(version), *marks, *derived_names):
        columns.pop(name, None)
    for name, column in columns.items():
        if name not in described:
            known.inputs[name] = ApplicationInput(name=name, type=TYPE_OF_COLUMN[column.type])
    known.inputs |= _flags_and_dates(model, version, columns)

    text = name_key(" ".join(request.expression_texts.values()))
    lacks_categories = {name for name, item in described.items() if item.type == "text"} - set(known.categories)
    wanted = [name for name in columns if (name not in described or name in lacks_categories) and _mentions(text, name)]
    if wanted:
        task = "creditgate.releases.tasks:measure_columns"
        measured: dict[str, MeasuredColumn] = run_heavy(store, task, version, wanted, declarations)
        _take_measurements(known, measured, described)

    fixed_names = {item.name for item in model.inputs}
    for name, declaration in declarations.items():
        if name not in fixed_names:
            known.inputs[name] = declaration.applied_to(name, known.inputs.get(name) or described.get(name))
    return known


def _dataset_of(store: Store, version: Version) -> Dataset | None:
    if version.dataset_id is None:
        return None
    try:
        dataset = datasets.get_dataset(store, version.dataset_id)
    except NotFound:
        return None
    return dataset if dataset.rows else None  # All its rows may have been erased.


def _outcome_columns(version: Version) -> list[str]:
    """Name the columns that no application has: the target, the weights and those that mark the declined."""
    if version.settings is None:
        return []
    return list(barred_columns(version.settings))


def _categories_of(model: Model) -> dict[str, Categories]:
    """List the categories of each feature that has a bin for all that training saw."""
    return {
        feature.name: frozenset(category_key(category) for group in feature.groups for category in group)
        for feature in model.features
        if isinstance(feature, CategoricalFeature) and not feature.has_rare_values
    }


def _match_declarations(declared: Mapping[str, object], names: list[str]) -> dict[str, str]:
    """Give each declared name by the spelling that the model or the dataset has for it, if they have one."""
    matches = spellings(names, declared)
    declared_as: dict[str, str] = {}
    new_names: dict[str, str] = {}
    for given, found in matches.items():
        name = found[0] if len(found) == 1 else new_names.setdefault(name_key(given), given)
        if name in declared_as:
            message = f"{declared_as[name]!r} and {given!r} are one name, since case and spacing do not count."
            raise InputError("repeated_name", f"{message} Declare it once.", f"inputs.{given}")
        declared_as[name] = given
    return declared_as


def _check_declarations(
    declared_as: Mapping[str, str], declarations: Mapping[str, InputDeclaration], version: Version, model: Model
) -> None:
    """Refuse to declare an outcome or a derived feature, or to change how a derived feature is computed."""
    faults = dict.fromkeys(
        _outcome_columns(version), "is the target, the weight or a mark of the declined, which no application has"
    )
    faults |= {feature.name: "is a derived feature, which the model computes" for feature in model.derived}
    for item in model.inputs:
        if item.name in declarations and declarations[item.name].applied_to(item.name, item) != item:
            faults[item.name] = f"is read in another way by the model's derived features, with the type {item.type}"
    for feature in model.features:
        declaration = declarations.get(feature.name)
        if declaration is not None and not _can_read(declaration.applied_to(feature.name, input_of(feature)), feature):
            faults.setdefault(feature.name, f"is a feature of the model, and cannot have the type {declaration.type}")
    for name, given in declared_as.items():
        if name in faults:
            raise InputError("invalid_input", f"{name!r} {faults[name]}. Leave it out of inputs.", f"inputs.{given}")


def _can_read(item: ApplicationInput, feature: Feature) -> bool:
    """Tell whether an input takes the values that a feature has bins for."""
    if not isinstance(feature, CategoricalFeature):
        is_flag = all(0 <= edge <= 1 for edge in feature.edges)
        return item.type in ("number", "text") or (item.type == "boolean" and is_flag)
    read = item.reader()
    try:
        for group in feature.groups:
            for category in group:
                read(category)
    except InputError:
        return False
    return True


def _flags_and_dates(
    model: Model, version: Version, columns: Mapping[str, ColumnProfile]
) -> dict[str, ApplicationInput]:
    """Give a feature whose column holds flags or dates that type. So a rule reads it as if it were no feature."""
    fixed_names = {item.name for item in model.inputs}
    found = {}
    for feature in model.features:
        column = columns.get(feature.name)
        if column is None or feature.name in fixed_names or not isinstance(feature, CategoricalFeature):
            continue
        is_set_as_text = version.settings is not None and version.settings.of(feature.name).type == "categorical"
        if column.type == "boolean" or (column.type == "date" and not is_set_as_text):
            value_type = TYPE_OF_COLUMN[column.type]
            found[feature.name] = ApplicationInput(
                name=feature.name, type=value_type, missing_values=feature.missing_values
            )
    return found


def _mentions(text: str, name: str) -> bool:
    """Tell whether a name stands in the folded text of some expressions. Parsing them needs its type first."""
    spelling = name_key(name).replace('"', '""')
    return spelling in text and re.search(rf"(?<!\w){re.escape(spelling)}(?!\w)", text) is not None


def _take_measurements(
    known: KnownInputs, measured: Mapping[str, MeasuredColumn], described: Mapping[str, ApplicationInput]
) -> None:
    for name, column in measured.items():
        if column.categories is not None:
            known.categories[name] = column.categories
        if name in described:
            continue
        if column.is_target:
            del known.inputs[name]
        else:
            known.inputs[name] = column.input
