"""A tree evaluated over whole columns, with polars.

Each node is computed at once, as a series, and not handed to polars' optimiser. So no arithmetic is fused or reordered,
and an operand that is needed twice is computed once.
"""

from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any

import numpy as np
import polars as pl

from creditgate_models.common.errors import argument_error
from creditgate_models.expressions import tree
from creditgate_models.expressions.closures import OPERATORS
from creditgate_models.expressions.inputs import polars_type
from creditgate_models.expressions.magnitudes import LARGEST, SMALLEST

_Evaluate = Callable[[tree.Node], pl.Series]

# What a year and a month count for in a date that is written as the number YYYYMMDD.
_YEAR_DIGITS = 10_000
_MONTH_DIGITS = 100


def evaluate(root: tree.Node, values: Mapping[str, pl.Series], rows: int) -> pl.Series:
    """Evaluate a tree for every row.

    Parameters
    ----------
    root : Node
        The tree.
    values : mapping of str to polars.Series
        The column of each name.
    rows : int
        The length of the columns.

    Returns
    -------
    polars.Series
        The tree's values, with no name.
    """

    def column_of(node: tree.Node) -> pl.Series:
        if isinstance(node, tree.Constant):
            return pl.repeat(node.value, rows, dtype=polars_type(node.type), eager=True)
        if isinstance(node, tree.Name):
            return _named_column(node, values, rows)
        return _EVALUATORS[type(node)](node, column_of)

    return column_of(root).alias("")


def _named_column(node: tree.Name, values: Mapping[str, pl.Series], rows: int) -> pl.Series:
    column = values.get(node.key)
    if not isinstance(column, pl.Series) or len(column) != rows:
        raise argument_error("values", f"needs a polars series of length {rows:,} for {node.key!r}.")
    return column.cast(polars_type(node.type))


def _choose(condition: pl.Series, if_true: pl.Series, otherwise: pl.Series) -> pl.Series:
    return if_true.zip_with(condition.fill_null(value=False), otherwise)


def _null_where(condition: pl.Series, column: pl.Series) -> pl.Series:
    return _choose(condition, column.clear(len(column)), column)


def _bounded(node: tree.Bounded, column_of: _Evaluate) -> pl.Series:
    numbers = column_of(node.operand).to_numpy()
    sizes = np.abs(numbers)
    return pl.Series(np.where(sizes < SMALLEST, 0.0, np.where(sizes > LARGEST, np.nan, numbers)), nan_to_null=True)


def _arithmetic(node: tree.Arithmetic, column_of: _Evaluate) -> pl.Series:
    left, right = column_of(node.left), column_of(node.right)
    if node.operator != "/":
        result: pl.Series = OPERATORS[node.operator](left, right)
        return result
    # polars divides by whatever it takes for a constant through its reciprocal, which rounds twice. numpy never does.
    divisors = right.to_numpy()
    return pl.Series(left.to_numpy() / np.where(divisors == 0, np.nan, divisors), nan_to_null=True)


def _between(node: tree.Between, column_of: _Evaluate) -> pl.Series:
    column = column_of(node.operand)
    return (column >= column_of(node.low)) & (column <= column_of(node.high))


def _in(node: tree.In, column_of: _Evaluate) -> pl.Series:
    options = pl.Series([option.value for option in node.options], dtype=polars_type(node.operand.type))
    return column_of(node.operand).is_in(options.implode())


def _logical(node: tree.Logical, column_of: _Evaluate) -> pl.Series:
    return reduce(pl.Series.__and__ if node.operator == "AND" else pl.Series.__or__, map(column_of, node.operands))


def _case(node: tree.Case, column_of: _Evaluate) -> pl.Series:
    column = column_of(node.default)
    for condition, result in reversed(node.branches):
        column = _choose(column_of(condition), column_of(result), column)
    return column


def _match(node: tree.Match, column_of: _Evaluate) -> pl.Series:
    operand, column = column_of(node.operand), column_of(node.default)
    for constant, result in node.branches:
        column = _choose(operand == column_of(constant), column_of(result), column)
    return column


def _coalesce(node: tree.Coalesce, column_of: _Evaluate) -> pl.Series:
    return reduce(lambda first, later: _choose(first.is_null(), later, first), map(column_of, node.operands))


def _null_if(node: tree.NullIf, column_of: _Evaluate) -> pl.Series:
    column = column_of(node.operand)
    return _null_where(column == column_of(node.other), column)


def _extreme(node: tree.Extreme, column_of: _Evaluate) -> pl.Series:
    beats = OPERATORS["<" if node.function == "LEAST" else ">"]

    def better(best: pl.Series, column: pl.Series) -> pl.Series:
        return _choose(beats(column, best) | column.is_null(), column, best)

    return reduce(better, map(column_of, node.operands))


def _elapsed(node: tree.Elapsed, column_of: _Evaluate) -> pl.Series:
    start, end = column_of(node.start), column_of(node.end)
    if node.unit == "days":
        return (end.cast(pl.Int32) - start.cast(pl.Int32)).cast(pl.Float64)
    difference = _as_digits(end) - _as_digits(start)
    return (difference.abs() // _YEAR_DIGITS * difference.sign()).cast(pl.Float64)


def _as_digits(dates: pl.Series) -> pl.Series:
    year, month, day = (part.cast(pl.Int64) for part in (dates.dt.year(), dates.dt.month(), dates.dt.day()))
    return year * _YEAR_DIGITS + month * _MONTH_DIGITS + day


_EVALUATORS: dict[type, Callable[[Any, _Evaluate], pl.Series]] = {
    tree.Bounded: _bounded,
    tree.Negate: lambda node, column_of: -column_of(node.operand),
    tree.Absolute: lambda node, column_of: column_of(node.operand).abs(),
    tree.Arithmetic: _arithmetic,
    tree.Comparison: lambda node, column_of: OPERATORS[node.operator](column_of(node.left), column_of(node.right)),
    tree.Between: _between,
    tree.In: _in,
    tree.IsNull: lambda node, column_of: column_of(node.operand).is_null(),
    tree.Not: lambda node, column_of: ~column_of(node.operand),
    tree.Logical: _logical,
    tree.Case: _case,
    tree.Match: _match,
    tree.Coalesce: _coalesce,
    tree.NullIf: _null_if,
    tree.Extreme: _extreme,
    tree.Elapsed: _elapsed,
}
