"""Finding every row that a policy would refuse. Deciding a book stops at the first, and a trial must go on.

Values are put to the readers that a decision uses, so that a row is left out exactly if a decision would refuse it.
"""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from creditgate_models.common.arrays import Mask
from creditgate_models.common.errors import InputError, RowError
from creditgate_models.data.columns import Column, Labels, as_column, as_labels
from creditgate_models.data.values import category_label
from creditgate_models.scoring.derived import Calculator
from creditgate_models.scoring.features import Feature, NumericFeature
from creditgate_models.scoring.inputs import ApplicationInput
from creditgate_models.scoring.model import Model
from creditgate_models.scoring.range_check import OUTSIDE_DECLARED_RANGE, ordinary_input_numbers, outside_declared_range


class Refusals:
    """Which of some rows are refused, and why.

    Parameters
    ----------
    row_count : int
        The number of rows.

    Attributes
    ----------
    is_refused : array of bool
        For each row.
    counts : Counter
        The refused rows, by the code of their first fault and the name that it is about.
    """

    def __init__(self, row_count: int) -> None:
        self.is_refused = np.zeros(row_count, dtype=bool)
        self.counts = Counter[tuple[str, str | None]]()

    def refuse(self, rows: int | Mask, code: str, name: str | None) -> None:
        """Note a fault. It is counted only for rows that had none yet.

        Parameters
        ----------
        rows : int or array of bool
            One row's position, or a mark for each row.
        code : str
            The code of the error that a decision would get.
        name : str or None
            The input at fault.
        """
        self.counts[code, name] += int(np.count_nonzero(~self.is_refused[rows]))
        self.is_refused[rows] = True


class TypeCheck(NamedTuple):
    """One way in which an input is read: by an expression, or by the model as a feature."""

    name: str
    """The input's name."""
    read_value: Callable[[object], object]
    """Raises `InputError` for a value of the wrong type."""
    read_column: Callable[[Column], object]
    """Raises `RowError` for the first such value in a column."""

    def usable_values(self, values: Sequence[object], refusals: Refusals) -> list[object]:
        """Refuse the rows whose value, as a caller sent it, is of the wrong type.

        Parameters
        ----------
        values : sequence
            One for each row.
        refusals : Refusals
            Where to note them.

        Returns
        -------
        list
            The values, with None in place of those.
        """
        usable = list(values)
        for row, value in enumerate(values):
            try:
                self.read_value(value)
            except InputError as error:
                refusals.refuse(row, error.code, self.name)
                usable[row] = None
        return usable

    def usable_column(self, column: Column, refusals: Refusals) -> Column:
        """Refuse the rows of a column whose value is of the wrong type.

        Parameters
        ----------
        column : Column
            The input's values.
        refusals : Refusals
            Where to note them.

        Returns
        -------
        Column
            The same, with those values missing.
        """
        try:
            self.read_column(column)
        except RowError as error:
            labels = as_labels(column)
            # In a column, unlike in an application, NaN as text means missing.
            distinct = [None if category_label(value) is None else value for value in labels.values]
            wrong_values = Refusals(len(distinct))
            usable = self.usable_values(distinct, wrong_values)
            refusals.refuse(wrong_values.is_refused[labels.codes], error.code, self.name)
            return Labels(labels.codes, usable, labels.are_dates)
        return column


def type_checks(inputs: Sequence[ApplicationInput], features: Sequence[Feature]) -> list[TypeCheck]:
    """List the checks of some inputs and features, in the order in which a decision makes them.

    Parameters
    ----------
    inputs : sequence of ApplicationInput
        What expressions read.
    features : sequence of Feature
        The model's features that callers send.

    Returns
    -------
    list of TypeCheck
        A name that is among both has two.
    """
    checks = [TypeCheck(item.name, item.reader(), item.read_column) for item in inputs]
    return checks + [TypeCheck(feature.name, feature.locator(), feature.locate) for feature in features]


def refuse_outside_ranges(
    model: Model, calculator: Calculator, columns: Mapping[str, Column], refusals: Refusals
) -> None:
    """Refuse the rows that have a number outside a declared range.

    Parameters
    ----------
    model : Model
        Its features may have ranges, whether they are sent or derived.
    calculator : Calculator
        The policy's. Its inputs may have ranges too.
    columns : mapping of Column
        All that a decision needs, without any value of the wrong type.
    refusals : Refusals
        Where to note the rows.
    """
    features = [feature for feature in model.features if isinstance(feature, NumericFeature) and feature.range]
    inputs = [item for item in calculator.inputs if item.range]
    if not features and not inputs:
        return
    values = calculator.columns(columns)
    for feature in features:
        is_derived = feature.name in calculator.expressions
        column = as_column(values[feature.name]) if is_derived else columns[feature.name]
        numbers = feature.ordinary_numbers(column, feature.locate(column))
        refusals.refuse(outside_declared_range(feature, numbers), OUTSIDE_DECLARED_RANGE, feature.name)
    for item in inputs:
        numbers = ordinary_input_numbers(item, values[item.name])
        refusals.refuse(outside_declared_range(item, numbers), OUTSIDE_DECLARED_RANGE, item.name)
