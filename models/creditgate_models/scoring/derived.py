"""Derived features: values that are computed from an application, in one way for training and for every decision."""

import copy
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Self

from pydantic import Field

from creditgate_models.common.errors import InputError
from creditgate_models.common.messages import quoted_names
from creditgate_models.common.records import Record
from creditgate_models.data.columns import Column, as_column, as_columns
from creditgate_models.expressions.expression import Expression
from creditgate_models.expressions.inputs import Input, Series, Value
from creditgate_models.expressions.magnitudes import LARGEST, SMALLEST
from creditgate_models.expressions.parser import parse_expression
from creditgate_models.expressions.scope import Scope
from creditgate_models.scoring.inputs import ApplicationInput

MAX_DERIVED = 200
"""The most derived features that a model may have."""


class DerivedFeature(Record):
    """A value that is computed from an application's inputs, and from earlier derived features.

    Examples
    --------
    >>> from creditgate_models import DerivedFeature
    >>> DerivedFeature(name="ltv", expression="loan / value").expression
    'loan / value'
    """

    name: str = Field(min_length=1)
    """The name by which the model and the rules know it. A caller does not send it."""
    expression: str
    """How it is computed."""


class Derivation:
    """Some inputs, and the derived features that are made from them, with their expressions parsed.

    Parameters
    ----------
    inputs : iterable of ApplicationInput
        What the expressions may read.
    derived : iterable of DerivedFeature
        In an order in which each reads only those before it.

    Attributes
    ----------
    inputs : dict of ApplicationInput
        By name.
    expressions : dict of Expression
        Each derived feature's, by its name and in order.
    scope_inputs : list of Input
        All that a further expression may read: the inputs and the derived features.

    Raises
    ------
    InputError
        If a name is used twice, or an expression has a mistake, reads no name or gives a date.
    """

    def __init__(self, inputs: Iterable[ApplicationInput], derived: Iterable[DerivedFeature]) -> None:
        inputs = list(inputs)
        derived = list(derived)
        _refuse_repeated_names([*(item.name for item in inputs), *(feature.name for feature in derived)])
        self.inputs = {item.name: item for item in inputs}
        self.expressions: dict[str, Expression] = {}
        self.scope_inputs: list[Input] = list(inputs)
        for feature in derived:
            expression = _parse(feature, Scope(self.scope_inputs))
            self.expressions[feature.name] = expression
            self.scope_inputs.append(Input(name=feature.name, type=expression.type))

    def with_inputs(self, inputs: Iterable[ApplicationInput]) -> Self:
        """Add inputs for further expressions to read. The derived features keep their meaning.

        Parameters
        ----------
        inputs : iterable of ApplicationInput
            With names that are not taken yet.

        Returns
        -------
        Derivation
            A new one.
        """
        added = {item.name: item for item in inputs}
        _refuse_repeated_names([*self.inputs, *self.expressions, *added])
        extended = copy.copy(self)
        extended.inputs = self.inputs | added
        extended.scope_inputs = [*self.scope_inputs, *added.values()]
        return extended

    def needed_for(self, names: Iterable[str]) -> set[str]:
        """Find all that must be read or computed to know some values.

        Parameters
        ----------
        names : iterable of str
            Of inputs and derived features.

        Returns
        -------
        set of str
            Those names, and the names of all that they are made from.
        """
        needed = set(names)
        for name, expression in reversed(self.expressions.items()):
            if name in needed:
                needed.update(expression.names)
        return needed

    def inputs_of(self, names: Iterable[str]) -> list[str]:
        """List the inputs that some values are made from.

        Parameters
        ----------
        names : iterable of str
            Of inputs and derived features. An input is made from itself.

        Returns
        -------
        list of str
            In the order of `inputs`.
        """
        needed = self.needed_for(names)
        return [name for name in self.inputs if name in needed]

    def derived_columns(self, frame: Any, names: Sequence[str]) -> dict[str, Column]:
        """Compute some derived features for every row of a table, in the form in which columns are binned.

        Parameters
        ----------
        frame : table
            As `Scorer.predict` takes it.
        names : sequence of str
            Any that is no derived feature is passed over.

        Returns
        -------
        dict of Column
            By the derived feature's name.
        """
        derived_names = [name for name in names if name in self.expressions]
        calculator = Calculator(self, derived_names)
        computed = calculator.columns(as_columns(frame, calculator.input_names))
        return {name: as_column(computed[name]) for name in derived_names}


class Calculator:
    """Reads the inputs and computes the derived features that some values need, and no others.

    Parameters
    ----------
    derivation : Derivation
        The inputs and the derived features.
    names : iterable of str
        The values that are wanted.

    Attributes
    ----------
    inputs : list of ApplicationInput
        Those that are read.
    input_names : list of str
        Their names.
    expressions : dict of Expression
        The derived features that are computed, by name and in order.
    """

    def __init__(self, derivation: Derivation, names: Iterable[str]) -> None:
        needed = derivation.needed_for(names)
        self.inputs = [item for name, item in derivation.inputs.items() if name in needed]
        self.input_names = [item.name for item in self.inputs]
        self.expressions = {name: expression for name, expression in derivation.expressions.items() if name in needed}
        self._readers = [(item.name, _is_plain_number(item), item.reader()) for item in self.inputs]
        self._functions = [(name, expression.function()) for name, expression in self.expressions.items()]

    def values(self, sent: Mapping[str, object]) -> dict[str, Value]:
        """Compute the values of one application.

        Parameters
        ----------
        sent : mapping
            The inputs as they were sent, under exactly their names.

        Returns
        -------
        dict
            The inputs as expressions read them, and the derived features.

        Raises
        ------
        InputError
            If an input is of the wrong type.
        """
        values: dict[str, Value] = {}
        for name, is_plain_number, read in self._readers:
            value = sent[name]
            if is_plain_number and type(value) is float and SMALLEST <= value <= LARGEST:
                values[name] = value  # The usual case, in which the reader would change nothing.
            else:
                values[name] = read(value)
        for name, compute in self._functions:
            values[name] = compute(values)
        return values

    def columns(self, sent: Mapping[str, Column]) -> dict[str, Series]:
        """Compute the values of every row of a table, as `values` would.

        Parameters
        ----------
        sent : mapping of Column
            The inputs' columns, under exactly their names.

        Returns
        -------
        dict of polars.Series
            The inputs as expressions read them, and the derived features.

        Raises
        ------
        RowError
            If an input is of the wrong type.
        """
        columns = {item.name: item.read_column(sent[item.name]) for item in self.inputs}
        for name, expression in self.expressions.items():
            row_count = len(columns[expression.names[0]])
            columns[name] = expression.column(columns, row_count)
        return columns


def _is_plain_number(item: Input) -> bool:
    return item.type == "number" and not item.missing_values


def _parse(feature: DerivedFeature, scope: Scope) -> Expression:
    field = f"derived.{feature.name}"
    expression = parse_expression(feature.expression, scope, field=field)
    if not expression.names:
        message = f"The derived feature {feature.name!r} reads no input, so it is the same for every applicant."
        raise InputError("invalid_expression", message, field)
    if expression.type == "date":
        message = f"The derived feature {feature.name!r} is a date. Use YEARS_BETWEEN or DAYS_BETWEEN to get a number."
        raise InputError("invalid_expression", message, field)
    return expression


def _refuse_repeated_names(names: list[str]) -> None:
    repeated = [name for name, count in Counter(names).items() if count > 1]
    if repeated:
        message = f"Each input and derived feature needs its own name, but {quoted_names(repeated)} is used twice."
        raise InputError("repeated_name", message, "derived")
