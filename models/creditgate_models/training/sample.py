"""Reading the rows of a table that a model can be trained on."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from creditgate_models.common.arrays import Floats, Ints
from creditgate_models.common.messages import count_of
from creditgate_models.common.records import Notice
from creditgate_models.data.columns import Column, as_columns, as_labels
from creditgate_models.data.loans import Loans, read_weights, weight_warnings
from creditgate_models.data.target import (
    default_value_warnings,
    describe_counts,
    read_outcomes,
    require_both_outcomes,
    value_counts,
)
from creditgate_models.data.values import category_key
from creditgate_models.fitting.derived_columns import derive
from creditgate_models.fitting.reversed_classes import Target
from creditgate_models.fitting.screening import Context, Screening, check_loans, evidence_of_rows
from creditgate_models.training.settings import TrainingSettings, barred_columns


@dataclass(frozen=True)
class Sample:
    """The usable rows of a table: those with an outcome, and a weight above zero."""

    loans: Loans
    """Their candidate features, outcomes and weights."""
    rows: Ints
    """Each loan's position in the table, from 0."""
    split_by: Column | None
    """Each loan's value in the validation's column of groups or times, if there is one."""
    warnings: list[Notice]
    """What looks wrong with the outcomes or the weights."""
    context: Context = field(default_factory=Context)
    """What the checks before fitting need to know beyond the loans."""


def prepare(frame: Any, settings: TrainingSettings) -> tuple[TrainingSettings, Sample]:
    """Match the settings to a table's columns, and read the loans to train on.

    Parameters
    ----------
    frame : table
        One row for each loan.
    settings : TrainingSettings
        As the modeller gave them.

    Returns
    -------
    settings : TrainingSettings
        The resolved settings, which spell each column as the table does.
    sample : Sample
        The usable rows, with their derived features.

    Raises
    ------
    InputError
        If the settings do not suit the table, or it lacks defaults or good loans.
    """
    columns = as_columns(frame)
    settings = settings.resolved(list(columns))
    sample = read_sample(columns, settings)
    require_both_outcomes(sample.loans.defaulted, "the data")
    sample = replace(sample, context=_context(columns, sample, settings))
    return settings, _with_derived(sample, list(columns), settings)


def read_sample(columns: dict[str, Column], settings: TrainingSettings) -> Sample:
    """Keep the rows that have an outcome, and a weight above zero.

    Parameters
    ----------
    columns : dict of str to Column
        The table's columns, by name.
    settings : TrainingSettings
        Resolved settings, which spell each column as the table does.

    Returns
    -------
    Sample
        The usable rows, of which there may be none. No derived feature is computed.

    Raises
    ------
    InputError
        If the outcomes or the weights cannot be read.
    """
    target = columns[settings.target]
    defaulted = read_outcomes(target, settings.default_value)
    if settings.weight_column is None:
        weights = np.ones(len(defaulted))
    else:
        weights = read_weights(columns[settings.weight_column], settings.weight_column)
    rows = np.flatnonzero(~np.isnan(defaulted) & (weights > 0))

    candidates = {name: columns[name] for name in settings.candidates(list(columns)) if name in columns}
    loans = Loans(candidates, defaulted, weights)
    if len(rows) < len(loans):
        loans = loans[rows]

    validation = settings.validation
    split_by = None if validation.column is None else columns[validation.column][rows]
    if validation.method == "group":
        loans = replace(loans, groups=split_by)

    warnings = _outcome_warnings(target, defaulted, settings.default_value)
    if not settings.weights_are_counts:
        warnings += weight_warnings(weights[rows], defaulted[rows])
    return Sample(loans=loans, rows=rows, split_by=split_by, warnings=warnings)


def check_sample(sample: Sample, settings: TrainingSettings) -> Screening:
    """Run the checks that `train` runs before it fits.

    Parameters
    ----------
    sample : Sample
        The usable rows, as `prepare` gives them.
    settings : TrainingSettings
        The resolved settings, as `prepare` gives them.

    Returns
    -------
    Screening
        Its `findings` say what is suspect, what training does about it, and which settings settle it.

    Examples
    --------
    >>> from creditgate_models.synthetic import mortgage_book
    >>> settings = TrainingSettings(target="defaulted", include=["loan_id", "age"])
    >>> settings, sample = prepare(mortgage_book(2_000), settings)
    >>> [(found.notice.code, found.action, found.settings) for found in check_sample(sample, settings).findings]
    [('identifier', 'left_out', {'exclude': ['loan_id']})]
    """
    return check_loans(sample.loans, settings, sample.context)


def missing_outcome_warnings(row_count: int) -> list[Notice]:
    """Warn of rows that are left out because they have no outcome.

    Parameters
    ----------
    row_count : int
        How many there are.

    Returns
    -------
    list of Notice
        One `missing_target` warning, or none.
    """
    if not row_count:
        return []
    return [Notice(code="missing_target", message=f"Left out for want of an outcome: {count_of(row_count, 'row')}.")]


def _context(columns: dict[str, Column], sample: Sample, settings: TrainingSettings) -> Context:
    def usable_rows(name: str) -> Column:
        return columns[name] if len(sample.rows) == len(columns[name]) else columns[name][sample.rows]

    target = Target.of(settings.target, usable_rows(settings.target), sample.loans.defaulted, settings.default_value)
    taken = {settings.target, settings.weight_column, *sample.loans.columns}
    return Context(
        target=target,
        other_columns={name: usable_rows(name) for name in columns if name not in taken},
        weights_are_counts=settings.weights_are_counts,
        has_random_folds=settings.validation.method == "out_of_fold",
    )


def _with_derived(sample: Sample, column_names: list[str], settings: TrainingSettings) -> Sample:
    """Compute the derived features, and add each to the candidates or to the other columns."""
    if not settings.derived:
        return sample
    loans = sample.loans
    usable = {**loans.columns, **sample.context.other_columns}
    readable = replace(loans, columns={name: usable[name] for name in column_names if name in usable})
    row_loans = evidence_of_rows(loans, settings.weights_are_counts)
    derived, computed = derive(readable, settings, barred_columns(settings), row_loans)

    usable |= computed
    candidates = {name: usable.pop(name) for name in settings.candidates(column_names)}
    context = replace(sample.context, other_columns=usable, derived=derived)
    return replace(sample, loans=replace(loans, columns=candidates), context=context)


def _outcome_warnings(target: Column, defaulted: Floats, default_value: object) -> list[Notice]:
    """Warn of rows without an outcome, and of values of the target that may have been misread."""
    warnings = missing_outcome_warnings(int(np.isnan(defaulted).sum()))

    labels = as_labels(target)
    good_counts = value_counts(labels[defaulted == 0])
    good_values = {category_key(label) for label in good_counts}
    if len(good_values) > 1:
        message = (
            f"Several values count as no default: {describe_counts(good_counts)}. "
            "Remove loans whose outcome is still open."
        )
        warnings.append(Notice(code="several_good_values", message=message))

    warnings += default_value_warnings(default_value, labels.values)
    return warnings
