"""Reading the applications that have no outcome, from the training table and from a second one."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from creditgate_models.common.arrays import Floats, Ints, Mask
from creditgate_models.common.errors import InputError, RowError
from creditgate_models.common.messages import quoted_names
from creditgate_models.common.records import Notice
from creditgate_models.data.columns import Column, as_columns, as_labels, raw_columns
from creditgate_models.data.loans import Loans, read_weights
from creditgate_models.data.names import spellings
from creditgate_models.data.stacking import stack_columns, stack_loans
from creditgate_models.data.values import as_number, category_key
from creditgate_models.fitting.binning import is_numeric
from creditgate_models.fitting.derived_columns import Derived
from creditgate_models.scoring.derived import Derivation
from creditgate_models.scoring.features import NumericFeature
from creditgate_models.training.declined import Declined
from creditgate_models.training.declined_marks import Marks, read_marks, read_probabilities, require_marking_value
from creditgate_models.training.sample import Sample
from creditgate_models.training.settings import TrainingSettings

_SECOND_TABLE = "declined_frame"

# A column was filled in after the decision if nearly all of the declined lack it, and most booked loans have it.
# These limits are judgments. A few declined rows could all be blank by chance.
_NEARLY_ALL = 0.99
_MOST = 0.5
_FEWEST_DECLINED = 20


@dataclass(frozen=True)
class DeclinedSample:
    """All that training needs to know of the applicants, beyond the loans that have an outcome."""

    marks: Marks
    """What the policy made of each row of the training table."""
    unbooked: Loans
    """The declined applications without an outcome, with the features that may be fitted. `defaulted` is NaN."""
    is_explorable: Mask
    """For each of those, whether it could have been drawn."""
    split_by: Column | None
    """For each of those, its value in the validation's column of groups or times, if there is one."""
    pending: Loans
    """The accepted applications without an outcome, in the same form."""
    left_out: list[Notice]
    """The features that passed screening but that the declined lack, each with the reason."""
    declined_only: list[str]
    """The candidates that have one value among the loans with an outcome, and others among the declined."""


@dataclass(frozen=True)
class _Part:
    """Some rows of one table, none of which has an outcome."""

    table: Mapping[str, Column]
    rows: Ints
    weights: Floats
    """One for each row of the table."""
    probabilities: Floats
    """One for each row of the table."""
    is_second_table: bool = False

    def column(self, name: str) -> Column:
        """Take these rows of a column."""
        return self.table[name][self.rows]

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Make an error about one of these rows name its place in the table."""
        try:
            yield
        except RowError as error:
            position = error.args[-1]
            in_table = error.shifted(int(self.rows[position]) - position)
            raise (_in_second_table(in_table) if self.is_second_table else in_table) from None


def read_declined(
    columns: Mapping[str, Column],
    declined_frame: Any,
    sample: Sample,
    features: Loans,
    settings: TrainingSettings,
    derived: Derived,
) -> DeclinedSample:
    """Read the applications that `sample.read_sample` left out for want of an outcome.

    Parameters
    ----------
    columns : mapping of str to Column
        The training table.
    declined_frame : table or None
        Further declined applications.
    sample : Sample
        The training table's rows with an outcome.
    features : Loans
        Those rows, with the features that passed screening.
    settings : TrainingSettings
        Resolved settings that have `declined`, and the special values that screening found.
    derived : Derived
        The sample's derived features.

    Returns
    -------
    DeclinedSample
        Only rows with a weight above zero.

    Raises
    ------
    InputError
        If a value cannot be read as it is for the loans, or if `declined_frame` has an outcome or lacks a column.
    """
    declined = settings.declined
    assert declined is not None
    row_count = len(columns[settings.target])
    marks = read_marks(columns, declined, row_count)
    if declined_frame is None:
        require_marking_value(columns, declined)
    weights = _weights(columns, settings, row_count)
    lacks_outcome = weights > 0
    lacks_outcome[sample.rows] = False

    pending = _Part(columns, np.flatnonzero(lacks_outcome & ~marks.is_declined), weights, marks.probabilities)
    parts = [replace(pending, rows=np.flatnonzero(lacks_outcome & marks.is_declined))]
    sent = [name for name in features.columns if name not in settings.derived]
    sent = list(dict.fromkeys([*sent, *derived.plan.columns_of(_derived_among(features, settings))]))
    if declined_frame is not None:
        parts.append(_second_table(declined_frame, list(columns), sent, settings, declined))

    late_columns = [name for name in sent if _is_late(name, columns[name][sample.rows], parts, settings)]
    left_out = _late_notices(features, late_columns, settings, derived)
    late_features = {notice.feature for notice in left_out}
    features = features.only([name for name in features.columns if name not in late_features])

    unbooked = _as_loans(parts[0], features, settings, derived)
    for part in parts[1:]:
        unbooked = stack_loans(unbooked, _as_loans(part, features, settings, derived))
    split_column = settings.validation.column
    return DeclinedSample(
        marks=marks,
        unbooked=unbooked,
        is_explorable=~np.isnan(np.concatenate([part.probabilities[part.rows] for part in parts])),
        split_by=None if split_column is None else _stacked(split_column, parts),
        pending=_as_loans(pending, features, settings, derived),
        left_out=left_out,
        declined_only=_varying_among_declined_only(sample, features, parts),
    )


def _weights(columns: Mapping[str, Column], settings: TrainingSettings, row_count: int) -> Floats:
    if settings.weight_column is None:
        return np.ones(row_count)
    return read_weights(columns[settings.weight_column], settings.weight_column)


def _derived_among(features: Loans, settings: TrainingSettings) -> list[str]:
    return [name for name in features.columns if name in settings.derived]


def _second_table(
    frame: Any, known: Sequence[str], sent: Sequence[str], settings: TrainingSettings, declined: Declined
) -> _Part:
    """Read a table of declined applications, with its columns spelt as in the training table."""
    raw = raw_columns(frame, _SECOND_TABLE)
    present = [name for name, matches in spellings(list(raw), known).items() if len(matches) == 1]
    roles = [name for name in (settings.weight_column, settings.validation.column) if name is not None]
    absent = [name for name in (*sent, *roles) if name not in present]
    if absent:
        message = (
            f"The declined applications lack {quoted_names(absent)}. "
            "Add each column, or exclude it if it is unknown when an application is decided."
        )
        raise InputError("unknown_column", message, _SECOND_TABLE)
    table = as_columns(raw, present, _SECOND_TABLE)
    row_count = len(table[present[0]])
    try:
        _refuse_outcomes(table, settings.target)
        weights = _weights(table, settings, row_count)
        probabilities = read_probabilities(table, declined, row_count)
    except RowError as error:
        raise _in_second_table(error) from None
    return _Part(table, np.flatnonzero(weights > 0), weights, probabilities, is_second_table=True)


def _refuse_outcomes(table: Mapping[str, Column], target: str) -> None:
    if target not in table:
        return
    has_outcome = ~_are_blank(table[target])
    if has_outcome.any():
        message = f"it has a value for {target!r}. Move loans with an outcome to the training data, or drop the column."
        raise RowError("declined_with_outcome", message, _SECOND_TABLE, int(has_outcome.argmax()))


def _in_second_table(error: InputError) -> InputError:
    return InputError(error.code, f"In the declined applications: {error.message}", _SECOND_TABLE)


def _are_blank(column: Column, missing_values: Sequence[str] = ()) -> Mask:
    if isinstance(column, np.ndarray):
        numbers = []
        for value in missing_values:
            with suppress(ValueError):  # It is a word.
                numbers.append(as_number(value))
        return np.isnan(column) | np.isin(column, np.array(numbers, dtype=np.float64))
    labels = as_labels(column)
    missing_keys = {None, *map(category_key, missing_values)}
    is_blank: Mask = np.array([category_key(value) in missing_keys for value in labels.values], dtype=bool)
    return is_blank[labels.codes]


def _stacked(name: str, parts: Sequence[_Part]) -> Column:
    column = parts[0].column(name)
    for part in parts[1:]:
        column = stack_columns(column, part.column(name))
    return column


def _is_late(name: str, booked: Column, parts: Sequence[_Part], settings: TrainingSettings) -> bool:
    """Tell whether a column seems to be filled in only once a loan is booked, as its interest rate is."""
    declined = _stacked(name, parts)
    if settings.of(name).keep or len(declined) < _FEWEST_DECLINED:
        return False
    if _are_blank(declined, settings.missing_values).mean() < _NEARLY_ALL:
        return False
    return bool(_are_blank(booked, settings.missing_values).mean() < _MOST)


def _late_notices(
    features: Loans, late_columns: Sequence[str], settings: TrainingSettings, derived: Derived
) -> list[Notice]:
    """Leave out those columns, and the features that are made from them. A blank would only stand for a decline."""
    notices = []
    for name in features.columns:
        sources = derived.plan.columns_of([name]) if name in settings.derived else [name]
        late_sources = [source for source in sources if source in late_columns]
        if late_sources and not settings.of(name).keep:
            message = (
                f"{name!r} is left out: the declined have no {quoted_names(late_sources)}, so it seems to be filled in "
                f"after the decision. If every new application has it, set features.{name}.keep."
            )
            notices.append(Notice(code="unknown_for_declined", message=message, feature=name))
    if len(notices) == len(features.columns):
        raise InputError("no_features", f"No column is left to predict from. {notices[0].message}", "exclude")
    return notices


def _as_loans(part: _Part, features: Loans, settings: TrainingSettings, derived: Derived) -> Loans:
    """Give some rows the features of the loans, and refuse any value that a model could not read."""
    if not len(part.rows):
        return replace(features[part.rows], groups=None)
    derived_names = _derived_among(features, settings)
    columns = {name: part.column(name) for name in features.columns if name not in derived_names}
    with part.blamed():
        for name, column in columns.items():
            if is_numeric(features.columns[name], name, settings):
                special_values = settings.special_values_of(name)
                uncut = NumericFeature(name=name, special_values=special_values, missing_values=settings.missing_values)
                uncut.locate(column)
        if derived_names:
            ingredients = {name: part.column(name) for name in derived.plan.columns_of(derived_names)}
            columns |= Derivation(derived.inputs, derived.plan.features).derived_columns(ingredients, derived_names)
    in_order = {name: columns[name] for name in features.columns}
    return Loans(in_order, defaulted=np.full(len(part.rows), np.nan), weights=part.weights[part.rows])


def _varying_among_declined_only(sample: Sample, features: Loans, parts: Sequence[_Part]) -> list[str]:
    """List the candidates that a rule has probably kept constant among the booked loans."""

    def keys_in(column: Column) -> set[str | None]:
        labels = as_labels(column)
        return {category_key(labels.values[code]) for code in np.unique(labels.codes).tolist()}

    names = []
    for name, column in sample.loans.columns.items():
        if name in features.columns or not all(name in part.table for part in parts):
            continue
        if len(np.unique(as_labels(column).codes)) == 1 and keys_in(_stacked(name, parts)) - keys_in(column) - {None}:
            names.append(name)
    return names
