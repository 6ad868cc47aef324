"""Checking the setting `derived` against a table's columns, and ordering its features. No row is read here."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass

from creditgate_models.common.errors import InputError
from creditgate_models.common.messages import MAX_QUOTED_LENGTH
from creditgate_models.data.names import name_key, spellings
from creditgate_models.expressions.errors import ExpressionError
from creditgate_models.expressions.expression import Expression
from creditgate_models.expressions.inputs import Input, ValueType
from creditgate_models.expressions.parser import parse_expression
from creditgate_models.expressions.scope import Scope
from creditgate_models.fitting.options import FitOptions
from creditgate_models.scoring.derived import DerivedFeature

MAX_NAME_LENGTH = 100
"""The most characters in a derived feature's name. Its default reason code is that name, and may be no longer."""

_RESULT_NAMES = ("pd", "score", "grade")  # Rules use these names for the results of a decision.


@dataclass(frozen=True)
class DerivedPlan:
    """Derived features whose expressions have been checked."""

    expressions: Mapping[str, Expression]
    """Each one's expression, by name. A feature comes after all that it uses."""

    @property
    def features(self) -> tuple[DerivedFeature, ...]:
        """The features in that order, as a model stores them."""
        return tuple(DerivedFeature(name=name, expression=parsed.text) for name, parsed in self.expressions.items())

    def ingredients_of(self, name: str) -> list[str]:
        """List all that a derived feature is made from.

        Parameters
        ----------
        name : str
            The derived feature.

        Returns
        -------
        list of str
            The columns and the other derived features that it reads, directly or through others.
        """
        return self._read_by([name])

    def columns_of(self, names: Iterable[str]) -> list[str]:
        """List the columns that some features are made from.

        Parameters
        ----------
        names : iterable of str
            Features. Those that are not derived are passed over.

        Returns
        -------
        list of str
            Each column once.
        """
        return [name for name in self._read_by(names) if name not in self.expressions]

    @property
    def columns(self) -> list[str]:
        """The columns that any of the features is made from."""
        return self.columns_of(self.expressions)

    def _read_by(self, names: Iterable[str]) -> list[str]:
        """List what some features read, directly or through others. Each expression is looked at once."""
        found: dict[str, None] = {}
        readers = [name for name in names if name in self.expressions]
        for reader in readers:  # The list grows while it is read.
            new = [used for used in self.expressions[reader].names if used not in found]
            found |= dict.fromkeys(new)
            readers += [used for used in new if used in self.expressions]
        return list(found)


def with_derived_names(columns: Sequence[str], options: FitOptions) -> list[str]:
    """Add the names of the derived features to those of a table's columns.

    Parameters
    ----------
    columns : sequence of str
        The names of the table's columns.
    options : FitOptions
        For `derived`.

    Returns
    -------
    list of str
        All the names that a setting about features may use.

    Raises
    ------
    InputError
        If a derived feature's name is unfit or is taken, whatever its case.
    """
    owners = {name_key(column): f"the column {column!r}" for column in columns}
    owners |= {name: f"a decision's {name}" for name in _RESULT_NAMES}
    for name in options.derived:
        if not (0 < len(name) <= MAX_NAME_LENGTH and name.isprintable() and name == name.strip()):
            message = (
                f"A derived feature's name has 1 to {MAX_NAME_LENGTH} printable characters, with no space at either "
                f"end. Rename {name[:MAX_QUOTED_LENGTH]!r}."
            )
            raise InputError("invalid_name", message, f"derived.{name[:MAX_NAME_LENGTH]}")
        if name_key(name) in owners:
            message = f"The derived feature {name!r} has the name of {owners[name_key(name)]}. Give it another."
            raise InputError("conflicting_columns", message, f"derived.{name}")
        owners[name_key(name)] = f"the derived feature {name!r}"
    return [*columns, *options.derived]


def plan_derived(options: FitOptions, types: Mapping[str, ValueType], barred: Mapping[str, str]) -> DerivedPlan:
    """Check each derived feature's expression, and order the features by what they use.

    Parameters
    ----------
    options : FitOptions
        For `derived`, whose names have passed `with_derived_names`, and for the features' own settings.
    types : mapping of str to str
        The type of each of the table's columns.
    barred : mapping of str to str
        The columns that no expression may read, each with its role, such as "the target".

    Returns
    -------
    DerivedPlan
        The same plan, whatever the order of `derived`.

    Raises
    ------
    InputError
        With the field `derived.NAME`, for a mistake in an expression, for one that reads a barred column, no column or
        itself, and for one that gives a date.

    Examples
    --------
    >>> options = FitOptions(derived={"is_high": "ltv > 0.9", "ltv": "loan / value"})
    >>> plan = plan_derived(options, {"loan": "number", "value": "number"}, {})
    >>> list(plan.expressions), plan.columns_of(["is_high"])
    (['ltv', 'is_high'], ['loan', 'value'])
    """
    inputs = [Input(name=name, type=type_) for name, type_ in types.items() if name and name not in barred]
    scope = _GrowingScope(inputs, list(options.derived), barred)
    expressions: dict[str, Expression] = {}
    for first in sorted(options.derived):
        waiting = [] if first in expressions else [first]  # Each of these uses the next.
        while waiting:
            name = waiting[-1]
            scope.begin(waiting)
            try:
                expression = parse_expression(options.derived[name], scope)
            except _NeededFirst as needed:
                waiting.append(needed.name)
                continue
            except ExpressionError as error:
                raise _explained(error, scope.forbidden, waiting, barred) from None
            _check_result(name, expression, options)
            expressions[waiting.pop()] = expression
            scope.settle(Input(name=name, type=expression.type))
    return DerivedPlan(expressions)


class _NeededFirst(Exception):
    """An expression reads a derived feature whose type is not yet known."""

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self.name = name


class _GrowingScope(Scope):
    """A scope that learns each derived feature's type once it is parsed, and that withholds the barred columns."""

    def __init__(self, inputs: Sequence[Input], derived_names: Sequence[str], barred: Collection[str]) -> None:
        # All derived features are listed from the start, so that they can be suggested for a misspelt name.
        super().__init__([*inputs, *(Input(name=name, type="number") for name in derived_names)])
        self._barred = barred
        self._unparsed = set(derived_names)
        self._parsed: dict[str, Input] = {}
        self.begin(())

    def begin(self, waiting: Collection[str]) -> None:
        """Get ready for an expression that may read none of these features, since they wait for it."""
        self._forbidden_names = {*self._barred, *waiting}
        self._has_missed = False
        self.forbidden: str | None = None
        """The name at which the parser failed, if that is a barred column or a waiting feature."""

    def settle(self, feature: Input) -> None:
        """Let later expressions read a feature."""
        self._unparsed.remove(feature.name)
        self._parsed[feature.name] = feature

    def inputs_called(self, written: str) -> list[Input]:
        inputs = super().inputs_called(written)
        if self._has_missed:  # After its first miss, the parser only looks for a suggestion.
            return inputs
        matches = spellings([*self._barred, *(entry.name for entry in inputs)], [written])[written]
        self.forbidden = next((name for name in matches if name in self._forbidden_names), None)
        if self.forbidden is not None or not inputs:
            self._has_missed = True
            return []
        if inputs[0].name in self._unparsed:
            raise _NeededFirst(inputs[0].name)
        return [self._parsed.get(entry.name, entry) for entry in inputs]


def _explained(
    error: ExpressionError, forbidden: str | None, waiting: Sequence[str], barred: Mapping[str, str]
) -> ExpressionError:
    """Say what is wrong with the last of the waiting features. The parser takes a forbidden name for an unknown one."""
    if forbidden is None:
        return _mistake(waiting[-1], error.reason, error.position, error.suggestion)
    if forbidden in barred:
        reason = f"{forbidden!r} is {barred[forbidden]}, so no feature may be made from it."
    else:
        cycle = waiting[waiting.index(forbidden) :]
        reason = f"A feature cannot be made from itself, but {waiting[-1]!r} uses {_chain(cycle)}."
    return _mistake(waiting[-1], reason, error.position)


def _mistake(name: str, reason: str, position: int = 1, suggestion: str | None = None) -> ExpressionError:
    """Make an error that names its feature in the message too, since a terminal or a traceback shows no field."""
    field = f"derived.{name}"
    return ExpressionError(f"{reason} See {field}.", position, field, suggestion)


def _chain(names: Sequence[str]) -> str:
    return ", which uses ".join(map(repr, names))


def _check_result(name: str, expression: Expression, options: FitOptions) -> None:
    if not expression.names:
        raise _mistake(name, "This reads no column, so it would be the same for every loan.")
    if expression.type == "date":
        reason = "This gives a date, which new applications will not repeat. Take the years or days between two dates."
        raise _mistake(name, reason)
    if expression.type != "number" and options.of(name).must_be_numeric:
        message = (
            f"{name!r} gives {'text' if expression.type == 'text' else 'true or false'}, so it is categorical and "
            "cannot have edges, a shape or a range. To rank its categories, give their order."
        )
        raise InputError("not_a_number", message, f"features.{name}")
