"""An expression's tree as SQL, with the value that `expressions.tree` lays down for each node.

A number is a double, text is its `category_key`, and a date is the text YYYY-MM-DD. No operand is written twice, and
nothing can raise an error: the parser has ruled out overflow, and a divisor of 0 becomes null.
"""

import datetime
from collections.abc import Mapping
from typing import NamedTuple, assert_never

from creditgate_models.common.errors import InputError
from creditgate_models.exchange.sql_dialects import Syntax
from creditgate_models.exchange.sql_steps import Steps, chain
from creditgate_models.expressions import tree
from creditgate_models.expressions.inputs import Value, ValueType
from creditgate_models.expressions.magnitudes import LARGEST, SMALLEST

# SQLite's parser holds 100 unfinished symbols. The query around an expression takes about 35, a node up to 13, and a
# user's own query around the export some more. So an operand with this many levels of nodes gets a step of its own.
_MOST_LEVELS = 4

_SQL_TYPES = {"number": "DOUBLE PRECISION", "text": "TEXT", "boolean": "BOOLEAN", "date": "TEXT"}

# By function and type, a value that lies beyond all that an expression can reach.
_BEYOND = {
    ("LEAST", "number"): "-1e308",
    ("GREATEST", "number"): "1e308",
    ("LEAST", "date"): "'0000-00-00'",
    ("GREATEST", "date"): "'9999-99-99'",
}

_YEAR_IN_DIGITS = 10_000  # What a year adds to a date that is written as the number YYYYMMDD.


def expression_sql(root: tree.Node, columns: Mapping[str, str], syntax: Syntax) -> str:
    """Write an expression.

    Parameters
    ----------
    root : Node
        Its tree.
    columns : mapping of str to str
        The column that holds each input and result, by the key of its `Name`.
    syntax : Syntax
        The database's SQL.

    Returns
    -------
    str
        An expression whose length is in proportion to the tree's, and whose depth has a fixed limit.

    Raises
    ------
    InputError
        If a text in it holds a NUL.
    """
    writer = _Writer(columns, syntax)
    return writer.steps.value(writer.write(root).sql)


def constant_sql(value: Value, value_type: ValueType, syntax: Syntax) -> str:
    """Write a value of an expression.

    Parameters
    ----------
    value : float, str, bool, datetime.date or None
        The value.
    value_type : {"number", "text", "boolean", "date"}
        Its type, which a null has too.
    syntax : Syntax
        The database's SQL.

    Returns
    -------
    str
        A constant expression.

    Raises
    ------
    InputError
        If it is a text that holds a NUL.
    """
    if value is None:
        return f"CAST(NULL AS {_SQL_TYPES[value_type]})"
    if isinstance(value, bool):
        return "(1 = 1)" if value else "(1 = 0)"  # SQLite would take TRUE for a column, if the table had one so called.
    if isinstance(value, datetime.date):
        return syntax.text(value.isoformat())
    if not isinstance(value, str):
        return syntax.double(value)
    if "\0" in value:
        message = f"SQL cannot hold the text {value!r}, which has the character NUL. Export this one as JSON."
        raise InputError("not_exportable", message, "format")
    return syntax.text(value)


class _Written(NamedTuple):
    """A node in SQL, which can stand beside any operator."""

    sql: str
    levels: int
    """How deep its nodes are nested. It is 0 for a column or a constant."""


class _Writer:
    """Writes the nodes of one tree, and keeps the steps that they need."""

    def __init__(self, columns: Mapping[str, str], syntax: Syntax) -> None:
        self._columns = columns
        self._syntax = syntax
        self.steps = Steps(syntax)

    def write(self, node: tree.Node) -> _Written:
        if isinstance(node, tree.Constant):
            return _Written(constant_sql(node.value, node.type, self._syntax), 0)
        if isinstance(node, tree.Name):
            return _Written(self._columns[node.key], 0)
        most_levels = 1 if isinstance(node, tree.Bounded) else _MOST_LEVELS  # It mentions its operand three times.
        operands = [self._within(self.write(child), most_levels) for child in tree.children(node)]
        sql = self._operation(node, [operand.sql for operand in operands])
        return _Written(sql, 1 + max(operand.levels for operand in operands))

    def _within(self, operand: _Written, most_levels: int) -> _Written:
        if operand.levels < most_levels:
            return operand
        return _Written(self.steps.add("part", operand.sql), 0)

    def _operation(self, node: tree.Node, operands: list[str]) -> str:  # noqa: C901  # A case for each node.
        """Write a node whose operands are written, in the order of `tree.children`."""
        first, *others = operands
        double = self._syntax.double
        match node:
            case tree.Constant() | tree.Name():
                raise AssertionError("A constant and a name have no operands.")
            case tree.Bounded():
                is_tiny = f"ABS({first}) < {double(SMALLEST)}"
                return f"CASE WHEN {is_tiny} THEN {double(0)} WHEN ABS({first}) <= {double(LARGEST)} THEN {first} END"
            case tree.Negate():
                return f"(-{first})"
            case tree.Absolute():
                return f"ABS({first})"
            case tree.Arithmetic(operator="/"):
                return f"({first} / NULLIF({others[0]}, 0))"
            case tree.Arithmetic() | tree.Comparison():
                return f"({first} {node.operator} {others[0]})"
            case tree.Between():
                return f"({first} BETWEEN {others[0]} AND {others[1]})"
            case tree.In():
                return f"({first} IN ({', '.join(others)}))"
            case tree.IsNull():
                return f"({first} IS NULL)"
            case tree.Not():
                return f"(NOT {first})"
            case tree.Logical():
                return chain(operands, f" {node.operator} ")
            case tree.Case():
                return f"CASE {_branches(operands)} END"
            case tree.Match():
                return f"CASE {first} {_branches(others)} END"
            case tree.Coalesce():
                return f"COALESCE({', '.join(operands)})"
            case tree.NullIf():
                return f"NULLIF({first}, {others[0]})"
            case tree.Extreme():
                return self._syntax.extreme(node.function, operands, _BEYOND[node.function, node.type])
            case tree.Elapsed():
                return self._elapsed(node.unit, first, others[0])
            case _:
                assert_never(node)

    def _elapsed(self, unit: str, start: str, end: str) -> str:
        if unit == "days":
            difference = f"{self._syntax.day_number(end)} - {self._syntax.day_number(start)}"
        else:  # Both databases drop the fraction when they divide integers.
            difference = f"({_as_digits(end)} - {_as_digits(start)}) / {_YEAR_IN_DIGITS}"
        return f"CAST({difference} AS DOUBLE PRECISION)"


def _as_digits(date: str) -> str:
    return f"CAST(REPLACE({date}, '-', '') AS INTEGER)"


def _branches(operands: list[str]) -> str:
    """Write the inside of a CASE from each condition and its result in turn, and then the default."""
    *pairs, default = operands
    whens = [f"WHEN {condition} THEN {result}" for condition, result in zip(pairs[::2], pairs[1::2], strict=True)]
    return f"{' '.join(whens)} ELSE {default}"
