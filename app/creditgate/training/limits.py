"""The operator's limits, applied to a request to fit a model."""

from typing import TypeVar

from creditgate.core.errors import InputError
from creditgate.core.limits import InputLimits
from creditgate.datasets.schemas import ColumnProfile, Dataset
from creditgate_models.data.values import number_or_text
from creditgate_models.fitting.options import FitOptions
from creditgate_models.scoring.model import check_lattice
from creditgate_models.training.settings import TrainingSettings

Options = TypeVar("Options", bound=FitOptions)
"""The options of a fit, or any request that extends them."""

_LIMITED_OPTIONS = ("max_categories", "max_lattice_cells")  # Each has the same name among the operator's limits.


def within_limits(options: Options, limits: InputLimits, *, fill_in: bool = True) -> Options:
    """Copy options, and lower any that exceed the operator's limits. A request may ask for less, and never for more.

    Parameters
    ----------
    options : FitOptions
        What the request asks for.
    limits : InputLimits
        What the operator allows.
    fill_in : bool
        Whether a limited option that the request did not set becomes the operator's limit. If not, it stays unset.
    """
    changes = {}
    for name in _LIMITED_OPTIONS:
        limit = getattr(limits, name)
        if name in options.model_fields_set:
            changes[name] = min(limit, getattr(options, name))
        elif fill_in:
            changes[name] = limit
    return options.model_copy(update=changes)


def check_size(dataset: Dataset, settings: TrainingSettings) -> None:
    """Refuse now what the dataset's profile shows to be too large, so that no job is started for it.

    Raises
    ------
    InputError
        If a feature that the settings ask for has too many categories, or if fixed edges make too large a lattice.
    """
    for column in dataset.columns:
        _check_categories(column, settings)
    if settings.kind == "isotonic" and settings.selection is None:
        check_lattice(_fixed_bin_counts(settings), settings.max_lattice_cells)


def _check_categories(column: ColumnProfile, settings: TrainingSettings) -> None:
    """Refuse a column with too many categories, if the settings ask for it by name."""
    feature = settings.of(column.name)
    is_asked_for = column.name in (settings.include or ()) or feature.keep
    looks_categorical = column.type == "categorical" and not feature.must_be_numeric and not may_hold_numbers(column)
    is_categorical = feature.type == "categorical" or looks_categorical
    if is_asked_for and is_categorical and column.distinct > settings.max_categories:
        message = (
            f"{column.name!r} has {column.distinct:,} categories; the limit is {settings.max_categories:,}. "
            "Group them, or leave it out."
        )
        raise InputError("too_many_categories", message, "include")


def may_hold_numbers(column: ColumnProfile) -> bool:
    """Tell whether a text column's profile shows a number, or shows no value at all.

    Numbers with a special word among them are stored as text, but they are not categories.
    """
    if not column.most_common:
        return True
    return any(isinstance(number_or_text(entry.value), float) for entry in column.most_common)


def _fixed_bin_counts(settings: TrainingSettings) -> list[int]:
    """Count the bins of each included feature whose edges the settings fix."""
    bin_counts = []
    for name in settings.include or ():
        edges = settings.of(name).edges
        if edges:
            bin_counts.append(len(edges) + 1)
    return bin_counts
