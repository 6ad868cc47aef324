"""Whether an applicant's numbers lie within a model's ranges, for one applicant or for a whole table.

A number outside a declared range is refused. One beyond the limits of the training range, or in other units, gets a
warning. Neither changes a PD.

No message quotes the applicant's number. A warning's message is logged with its decision, and a replay compares it, so
its wording must stay as it is for every model that has been stored.
"""

from collections.abc import Collection, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from creditgate_models.common.arrays import Floats, Ints, Mask
from creditgate_models.common.errors import InputError, RowError
from creditgate_models.common.records import Notice
from creditgate_models.data.columns import Column, Labels
from creditgate_models.data.values import as_number
from creditgate_models.expressions.inputs import Value
from creditgate_models.scoring.features import NumericFeature
from creditgate_models.scoring.inputs import ApplicationInput
from creditgate_models.scoring.model import Model
from creditgate_models.scoring.ranges import TrainingRange, closed, has_percent_sign, range_in_words

if TYPE_CHECKING:
    import polars as pl

OUT_OF_RANGE = "out_of_range"
"""The code of the warning for a number that is far outside the training range, or in other units."""

OUTSIDE_DECLARED_RANGE = "outside_declared_range"
"""The code of the error for a number outside a declared range."""

# The usual slips of unit, by the factor that would undo each.
_SLIPS = {
    1000.0: "It may be in thousands.",
    100.0: "It may have been divided by 100.",
    0.01: "It may be in hundredths, such as percent or cents.",
    0.001: "It may be in single units, where training had thousands.",
}
_SLIP_TOLERANCE = 3  # A slip is named if undoing it comes within this factor of the typical number.

_Ranged = NumericFeature | ApplicationInput


class RangeCheck:
    """Checks numbers against the ranges that a model stores. A model without any passes every number.

    Parameters
    ----------
    model : Model
        A model of any kind.
    """

    def __init__(self, model: Model) -> None:
        self._features = {
            position: feature
            for position, feature in enumerate(model.features)
            if isinstance(feature, NumericFeature) and (feature.range or feature.training_range)
        }
        # Most numbers pass, so all that it takes to see that is looked up once, here.
        self._quick_tests = [
            (position, feature.name, *_quiet_range(feature)) for position, feature in self._features.items()
        ]

    def warnings(self, application: Mapping[str, object], bins: Sequence[int]) -> list[Notice]:
        """Check one applicant.

        Parameters
        ----------
        application : mapping or pandas series
            As `Scorer.feature_values` gives it.
        bins : sequence of int
            What that returned.

        Returns
        -------
        list of Notice
            The warning `out_of_range` for each feature that needs one, in the model's order.

        Raises
        ------
        InputError
            For the first number that is outside its declared range.
        """
        notices = []
        for position, name, least, most in self._quick_tests:
            value: Any = application[name]
            is_plain_number = type(value) is float or type(value) is int
            if is_plain_number and least <= value <= most:
                continue
            feature = self._features[position]
            if bins[position] < feature.intervals:
                notices += _check_value(feature, value)
        return notices

    def rows_outside(
        self, columns: Mapping[str, Column], bins: Sequence[Ints], percentages: Collection[str], *, refuses: bool
    ) -> dict[str, Mask]:
        """Check every row of a table, as `warnings` would.

        Parameters
        ----------
        columns : mapping of str to Column
            The table, by the names of the model's features.
        bins : sequence of arrays of int
            As `Scorer.locate` returns them.
        percentages : collection of str
            The features whose numbers all had a percent sign before they were read.
        refuses : bool
            Whether a number outside a declared range is an error. Otherwise it counts as out of range.

        Returns
        -------
        dict of str to array of bool
            For each feature that has a range, which rows are out of it.

        Raises
        ------
        RowError
            For the first row that is refused.
        """
        numbers = [
            (feature, feature.ordinary_numbers(columns[feature.name], bins[position]))
            for position, feature in self._features.items()
        ]
        return _rows_outside(numbers, columns, percentages, refuses=refuses)


class InputRangeCheck:
    """Checks the numbers that expressions read, as `RangeCheck` does those that a model scores.

    Parameters
    ----------
    inputs : sequence of ApplicationInput
        Those without a range pass every number.
    model : Model
        An input that is also its feature gets no warning here, since `RangeCheck` gives it one.

    Attributes
    ----------
    inputs : list of ApplicationInput
        Those that are checked, with only the ranges that they are checked against.
    """

    def __init__(self, inputs: Sequence[ApplicationInput], model: Model) -> None:
        features = {feature.name: feature for feature in model.features if isinstance(feature, NumericFeature)}
        self.inputs: list[ApplicationInput] = []
        for item in inputs:
            feature = features.get(item.name)
            if feature is None and (item.range or item.training_range):
                self.inputs.append(item)
            elif feature is not None and item.range and item.range != feature.range:
                self.inputs.append(item.model_copy(update={"training_range": None}))
        self._quick_tests = [(item, item.name, *_quiet_range(item)) for item in self.inputs]

    def warnings(self, sent: Mapping[str, object], values: Mapping[str, Value]) -> list[Notice]:
        """Check one applicant.

        Parameters
        ----------
        sent : mapping
            The inputs as they were sent, under exactly their names.
        values : mapping
            The same, as expressions read them.

        Returns
        -------
        list of Notice
            An `out_of_range` for each number that is far outside its training range, or in other units.

        Raises
        ------
        InputError
            If a number is outside its declared range.
        """
        notices = []
        for item, name, least, most in self._quick_tests:
            value: Any = sent[name]
            is_plain_number = type(value) is float or type(value) is int
            if is_plain_number and least <= value <= most:
                continue
            if values[name] is not None and values[name] not in item.special_values:
                notices += _check_value(item, value)
        return notices

    def rows_outside(
        self,
        sent: Mapping[str, Column],
        values: Mapping[str, "pl.Series"],
        percentages: Collection[str],
        *,
        refuses: bool,
    ) -> dict[str, Mask]:
        """Check every row of a table, as `warnings` would.

        Parameters
        ----------
        sent : mapping of Column
            The inputs' columns, under exactly their names.
        values : mapping of polars.Series
            The same, as expressions read them.
        percentages : collection of str
            The inputs whose columns were written with percent signs.
        refuses : bool
            Whether a number outside a declared range is an error.

        Returns
        -------
        dict of arrays of bool
            For each input with a range, the rows that are outside it.
        """
        numbers = [(item, ordinary_input_numbers(item, values[item.name])) for item in self.inputs]
        return _rows_outside(numbers, sent, percentages, refuses=refuses)


def _rows_outside(
    numbers_to_check: Sequence[tuple[_Ranged, Floats]],
    columns: Mapping[str, Column],
    percentages: Collection[str],
    *,
    refuses: bool,
) -> dict[str, Mask]:
    """Check columns of numbers, in which NaN stands for any value that needs no check."""
    outside = {}
    refusals = []
    for position, (feature, numbers) in enumerate(numbers_to_check):
        is_outside = _is_outside(numbers, *_quiet_range(feature))
        if feature.training_range and not feature.training_range.takes_percent_signs:
            has_sign = rows_with_percent_signs(columns[feature.name]) | (feature.name in percentages)
            is_outside |= has_sign & ~np.isnan(numbers)
        outside[feature.name] = is_outside
        if refuses and feature.range:
            is_refused = outside_declared_range(feature, numbers)
            if is_refused.any():
                refusals.append((int(is_refused.argmax()), position))
    if refusals:
        row, position = min(refusals)
        feature, _ = numbers_to_check[position]
        raise RowError(OUTSIDE_DECLARED_RANGE, _refusal_message(feature), feature.name, row)
    return outside


def ordinary_input_numbers(item: ApplicationInput, values: "pl.Series") -> Floats:
    """Give the numbers of an input that a range applies to.

    Parameters
    ----------
    item : ApplicationInput
        A numeric input.
    values : polars.Series
        Its column, as expressions read it.

    Returns
    -------
    array of float
        With NaN for a missing or a special value.
    """
    numbers = values.to_numpy()
    return np.where(np.isin(numbers, item.special_values), np.nan, numbers)


def outside_declared_range(feature: _Ranged, numbers: Floats) -> Mask:
    """Find the rows that a declared range refuses.

    Parameters
    ----------
    feature : NumericFeature or ApplicationInput
        Without a declared range, it refuses none.
    numbers : array of float
        With NaN for any value that needs no check.

    Returns
    -------
    array of bool
        One for each row.
    """
    return _is_outside(numbers, *closed(feature.range))


def rows_with_percent_signs(column: Column) -> Mask:
    """Find the rows of a column that are written with a percent sign.

    Parameters
    ----------
    column : Column
        Numbers, of which none is, or labels.

    Returns
    -------
    array of bool
        One for each row.
    """
    if not isinstance(column, Labels):
        return np.zeros(len(column), dtype=bool)
    return np.array([has_percent_sign(value) for value in column.values], dtype=bool)[column.codes]


def _quiet_range(feature: _Ranged) -> tuple[float, float]:
    """Find the numbers that get neither a refusal nor a warning."""
    least, most = closed(feature.range)
    lower, upper = closed(feature.training_range.limits if feature.training_range else None)
    return max(least, lower), min(most, upper)


def _is_outside(numbers: Floats, least: float, most: float) -> Mask:
    return (numbers < least) | (numbers > most)


def _check_value(feature: _Ranged, value: object) -> list[Notice]:
    """Check a value that is neither missing nor special."""
    number = as_number(value)
    assert number is not None
    least, most = closed(feature.range)
    if not least <= number <= most:
        raise InputError(OUTSIDE_DECLARED_RANGE, _refusal_message(feature), feature.name)
    seen = feature.training_range
    if seen is None:
        return []
    lower, upper = seen.limits
    if has_percent_sign(value) and not seen.takes_percent_signs:
        fault = "is in other units than training saw"
        cause = "Its percent sign divided it by 100. Send it without the sign."
    elif lower <= number <= upper:
        return []
    else:
        fault = f"is far {'below' if number < lower else 'above'} what training saw"
        cause = _likely_cause(seen, number, has_sign=has_percent_sign(value))
    aside = "" if seen.usual == (seen.least, seen.most) else ", outliers aside"
    message = f"{feature.name!r} {fault}: {seen.in_words(seen.usual)}{aside}. {cause}"
    return [Notice(code=OUT_OF_RANGE, message=message, feature=feature.name)]


def _likely_cause(seen: TrainingRange, number: float, *, has_sign: bool) -> str:
    """Guess why a number is beyond the limits."""
    least, most = seen.usual
    if number < 0 <= least or most <= 0 < number:
        return "It may have the wrong sign, or be a code for a missing value."
    if number == 0:
        return "If it stands for a missing value, send null."
    is_too_large = abs(number) > seen.typical
    if seen.takes_percent_signs and not has_sign and is_too_large:
        lower, upper = seen.limits
        if min(lower, 0) <= number / 100 <= max(upper, 0):
            return "It may be a percentage without its sign. Send it with the sign, or as a fraction."
    for factor, cause in _SLIPS.items():
        undone = number * factor
        is_typical = seen.typical / _SLIP_TOLERANCE <= abs(undone) <= seen.typical * _SLIP_TOLERANCE
        if is_typical and least <= undone <= most:
            return cause
    return "It may be mistyped, be a code, or be in other units."


def _refusal_message(feature: _Ranged) -> str:
    assert feature.range is not None
    allowed = range_in_words(feature.range, feature.training_range)
    message = f"{feature.name!r} must be {allowed}, or null if it is missing."
    if feature.training_range and feature.training_range.percentage:
        return f"{message} It is a percentage, so send it with its sign, or as a fraction."
    return message
