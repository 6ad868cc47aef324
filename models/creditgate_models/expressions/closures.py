"""A tree as nested functions, which evaluate it for one application.

These run for every decision. So each looks up all that it can beforehand, and the commonest shapes, such as a name
compared with a constant, take one call instead of three.
"""

import datetime
import operator
from collections.abc import Callable, Mapping
from typing import Any

from creditgate_models.expressions import tree
from creditgate_models.expressions.magnitudes import LARGEST, SMALLEST, bounded

# The parser has checked the types, which a type checker cannot follow from one closure to the next.
_Values = Mapping[str, Any]
_Function = Callable[[_Values], Any]

OPERATORS: dict[str, Callable[[Any, Any], Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "=": operator.eq,
    "<>": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}
"""The operators that Python and polars have with the language's meaning. Division is not one."""


def compile_function(node: tree.Node) -> _Function:
    """Make the function that evaluates a tree.

    Parameters
    ----------
    node : Node
        The root.

    Returns
    -------
    callable
        From the values of the names to the value of the tree.
    """
    return _COMPILERS[type(node)](node)


def _constant(node: tree.Constant) -> _Function:
    value = node.value
    return lambda values: value


def _name(node: tree.Name) -> _Function:
    return operator.itemgetter(node.key)


def _bounded(node: tree.Bounded) -> _Function:
    operand = compile_function(node.operand)

    def evaluate(values: _Values) -> Any:
        number = operand(values)
        return number if number is None or SMALLEST <= number <= LARGEST else bounded(number)

    return evaluate


def _unary(apply: Callable[[Any], Any], node: tree.Node) -> _Function:
    operand = compile_function(node)
    return lambda values: None if (value := operand(values)) is None else apply(value)


def _binary(apply: Callable[[Any, Any], Any], left_node: tree.Node, right_node: tree.Node) -> _Function:
    left, right = compile_function(left_node), compile_function(right_node)
    if isinstance(right_node, tree.Constant) and right_node.value is not None:
        constant = right_node.value
        if isinstance(left_node, tree.Name):
            key = left_node.key
            return lambda values: None if (value := values[key]) is None else apply(value, constant)
        return lambda values: None if (value := left(values)) is None else apply(value, constant)

    def evaluate(values: _Values) -> Any:
        first, second = left(values), right(values)
        return None if first is None or second is None else apply(first, second)

    return evaluate


def _arithmetic(node: tree.Arithmetic) -> _Function:
    if node.operator != "/":
        return _binary(OPERATORS[node.operator], node.left, node.right)
    left, right = compile_function(node.left), compile_function(node.right)

    def divide(values: _Values) -> Any:
        dividend, divisor = left(values), right(values)
        return dividend / divisor if divisor and dividend is not None else None

    return divide


def _between(node: tree.Between) -> _Function:
    operand, low, high = map(compile_function, (node.operand, node.low, node.high))

    def evaluate(values: _Values) -> bool | None:
        value = operand(values)
        if value is None:
            return None
        least, most = low(values), high(values)
        if (least is not None and value < least) or (most is not None and value > most):
            return False
        return None if least is None or most is None else True

    return evaluate


def _in(node: tree.In) -> _Function:
    operand = compile_function(node.operand)
    options = frozenset(option.value for option in node.options)
    return lambda values: None if (value := operand(values)) is None else value in options


def _is_null(node: tree.IsNull) -> _Function:
    operand = compile_function(node.operand)
    return lambda values: operand(values) is None


def _logical(node: tree.Logical) -> _Function:
    operands = tuple(map(compile_function, node.operands))
    decisive = node.operator == "OR"
    otherwise = not decisive

    def evaluate(values: _Values) -> bool | None:
        result: bool | None = otherwise
        for operand in operands:
            value = operand(values)
            if value is None:
                result = None
            elif value == decisive:
                return decisive
        return result

    return evaluate


def _case(node: tree.Case) -> _Function:
    branches = tuple((compile_function(condition), compile_function(result)) for condition, result in node.branches)
    default = compile_function(node.default)

    def evaluate(values: _Values) -> Any:
        for condition, result in branches:
            if condition(values):
                return result(values)
        return default(values)

    return evaluate


def _match(node: tree.Match) -> _Function:
    operand, default = compile_function(node.operand), compile_function(node.default)
    results = {constant.value: compile_function(result) for constant, result in node.branches}
    return lambda values: results.get(operand(values), default)(values)


def _coalesce(node: tree.Coalesce) -> _Function:
    operands = tuple(map(compile_function, node.operands))

    def evaluate(values: _Values) -> Any:
        for operand in operands:
            if (value := operand(values)) is not None:
                return value
        return None

    return evaluate


def _null_if(node: tree.NullIf) -> _Function:
    operand, other = compile_function(node.operand), compile_function(node.other)
    return lambda values: None if (value := operand(values)) == other(values) else value


def _extreme(node: tree.Extreme) -> _Function:
    first, *others = map(compile_function, node.operands)
    beats = operator.lt if node.function == "LEAST" else operator.gt

    def evaluate(values: _Values) -> Any:
        best = first(values)
        for operand in others:
            if best is None or (value := operand(values)) is None:
                return None
            if beats(value, best):
                best = value
        return best

    return evaluate


def _days_between(start: datetime.date, end: datetime.date) -> float:
    return float((end - start).days)


def _years_between(start: datetime.date, end: datetime.date) -> float:
    first, last = (start, end) if start <= end else (end, start)
    years = last.year - first.year - ((last.month, last.day) < (first.month, first.day))
    return float(years if start <= end else -years)


_COMPILERS: dict[type, Callable[[Any], _Function]] = {
    tree.Constant: _constant,
    tree.Name: _name,
    tree.Bounded: _bounded,
    tree.Negate: lambda node: _unary(operator.neg, node.operand),
    tree.Absolute: lambda node: _unary(abs, node.operand),
    tree.Arithmetic: _arithmetic,
    tree.Comparison: lambda node: _binary(OPERATORS[node.operator], node.left, node.right),
    tree.Between: _between,
    tree.In: _in,
    tree.IsNull: _is_null,
    tree.Not: lambda node: _unary(operator.not_, node.operand),
    tree.Logical: _logical,
    tree.Case: _case,
    tree.Match: _match,
    tree.Coalesce: _coalesce,
    tree.NullIf: _null_if,
    tree.Extreme: _extreme,
    tree.Elapsed: lambda node: _binary(_days_between if node.unit == "days" else _years_between, node.start, node.end),
}
