"""Each operator and function: the types that it takes, and the node that it makes."""

import datetime
from collections.abc import Sequence
from dataclasses import replace
from typing import Literal, cast

from creditgate_models.expressions import tree
from creditgate_models.expressions.inputs import ValueType
from creditgate_models.expressions.magnitudes import Span
from creditgate_models.expressions.terms import Term, compared, in_order, matched, of_one_type, refuse_null, require

_SPAN_OF_ELAPSED = Span.of(1.0, datetime.date.max.toordinal())


def whole(term: Term, expect: ValueType | None) -> tree.Node:
    """Finish an expression, so that a number that it gives can be an input of another."""
    if expect is not None:
        term = require(term, expect, "The expression")
    elif term.is_null:
        term.refuse("The expression needs a value that is not NULL.")
    is_calculated = any(isinstance(node, tree.Arithmetic | tree.Negate) for node in tree.walk(term.node))
    return tree.Bounded(term.node) if term.type == "number" and is_calculated else term.node


def signed(sign: str, term: Term, position: int) -> Term:
    """Make `-x` or `+x`. A constant takes the sign into itself."""
    term = replace(require(term, "number", f"The sign {sign}"), position=position)
    if sign == "+" or term.is_null:
        return term
    if isinstance(term.node, tree.Constant):
        negative = 0.0 - cast(float, term.node.value)  # Unlike the sign alone, this never gives −0.
        written = f"-{term.written}".removeprefix("--")
        return replace(term, node=tree.Constant(negative, "number"), written=written)
    return Term(tree.Negate(term.node), position, term.span)


def arithmetic(operator: tree.ArithmeticOperator, left: Term, right: Term) -> Term:
    """Make a sum, difference, product or quotient."""
    left, right = (require(term, "number", f"The operator {operator}") for term in (left, right))
    span = left.span.after(operator, right.span)
    if not span.is_safe:
        right.refuse(
            "So many values are multiplied or divided here that the result could overflow. "
            "Make a part of it a derived feature."
        )
    return Term(tree.Arithmetic(operator, left.node, right.node), left.position, span)


def comparison(operator: tree.ComparisonOperator, left: Term, right: Term) -> Term:
    """Make a comparison of two values."""
    refuse_null([left, right], "IS NOT NULL" if operator == "<>" else "IS NULL")
    is_equality = operator in ("=", "<>")
    left, right = (of_one_type if is_equality else in_order)([left, right], f"The operator {operator}")
    first = matched(left, [right]) if is_equality and right.is_constant else compared(left)
    second = matched(right, [left]) if is_equality and left.is_constant else compared(right)
    return Term(tree.Comparison(operator, first, second), left.position)


def between(subject: Term, low: Term, high: Term) -> Term:
    """Make `x BETWEEN low AND high`."""
    refuse_null([subject, low, high])
    subject, low, high = in_order([subject, low, high], "BETWEEN")
    if low.is_constant and high.is_constant and _rank(low) > _rank(high):
        low.refuse(f"Nothing is between {low.shown} and {high.shown}. Write the lower end first.")
    return Term(tree.Between(compared(subject), compared(low), compared(high)), subject.position)


def among(subject: Term, options: Sequence[Term]) -> Term:
    """Make `x IN (a, b)`."""
    node, constants = _with_constants(subject, options, "IN", "Compare anything else by =, and join them with OR.")
    return Term(tree.In(node, tuple(dict.fromkeys(constants))), subject.position)


def is_null(term: Term) -> Term:
    """Make `x IS NULL`."""
    return Term(tree.IsNull(compared(term)), term.position)


def negation(term: Term, position: int) -> Term:
    """Make `NOT x`."""
    return Term(tree.Not(require(term, "boolean", "NOT").node), position)


def logical(operator: Literal["AND", "OR"], terms: Sequence[Term]) -> Term:
    """Make a run of AND, or of OR."""
    conditions = tuple(require(term, "boolean", operator).node for term in terms)
    return Term(tree.Logical(operator, conditions), terms[0].position)


def case(subject: Term | None, tests: Sequence[Term], results: Sequence[Term], position: int) -> Term:
    """Make a CASE of either form. The last of `results` is that of ELSE."""
    results = of_one_type(results, "CASE")
    *chosen, default = (term.node for term in results)
    span = Span.covering(term.span for term in results)
    if subject is None:
        conditions = [require(term, "boolean", "WHEN").node for term in tests]
        return Term(tree.Case(tuple(zip(conditions, chosen, strict=True)), default, default.type), position, span)
    advice = "For anything else, leave out the value after CASE and write a whole condition after each WHEN."
    node, constants = _with_constants(subject, tests, "This form of CASE", advice)
    branches: dict[tree.Constant, tree.Node] = {}
    for constant, result, term in zip(constants, chosen, tests, strict=True):
        if constant in branches:
            term.refuse(f"An earlier WHEN already takes {term.shown}.")
        branches[constant] = result
    return Term(tree.Match(node, tuple(branches.items()), default, default.type), position, span)


def call(function: str, terms: Sequence[Term], position: int) -> Term:
    """Make a call of one of `grammar.FUNCTIONS`, which has been given as many arguments as it takes."""
    if function == "ABS":
        return Term(tree.Absolute(require(terms[0], "number", function).node), position, terms[0].span)
    if function in ("DAYS_BETWEEN", "YEARS_BETWEEN"):
        start, end = (require(term, "date", function).node for term in terms)
        return Term(
            tree.Elapsed("days" if function == "DAYS_BETWEEN" else "years", start, end), position, _SPAN_OF_ELAPSED
        )
    terms = (in_order if function in ("LEAST", "GREATEST") else of_one_type)(terms, function)
    nodes = tuple(term.node for term in terms)
    span = Span.covering(term.span for term in terms)
    if function == "NULLIF":
        return Term(tree.NullIf(nodes[0], nodes[1], nodes[0].type), position, terms[0].span)
    if function == "COALESCE":
        return Term(tree.Coalesce(nodes, nodes[0].type), position, span)
    return Term(tree.Extreme("LEAST" if function == "LEAST" else "GREATEST", nodes, nodes[0].type), position, span)


def _with_constants(
    subject: Term, options: Sequence[Term], user: str, advice: str
) -> tuple[tree.Node, list[tree.Constant]]:
    """Check a value, and the constants that it is looked for among."""
    refuse_null([subject, *options])
    for term in options:
        if not term.is_constant:
            term.refuse(f"{user} takes only constants. {advice}")
    subject, *options = of_one_type([subject, *options], user)
    return matched(subject, options), [cast(tree.Constant, term.node) for term in options]


def _rank(term: Term) -> float:
    """Give a constant number or date as a number."""
    value = cast(tree.Constant, term.node).value
    return value.toordinal() if isinstance(value, datetime.date) else cast(float, value)
