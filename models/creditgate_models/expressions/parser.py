"""From the text of an expression to a checked `Expression`."""

from functools import lru_cache
from typing import get_args

from creditgate_models.common.errors import argument_error
from creditgate_models.common.messages import describe_value
from creditgate_models.expressions.errors import ExpressionError
from creditgate_models.expressions.expression import Expression
from creditgate_models.expressions.grammar import check_order
from creditgate_models.expressions.inputs import ValueType
from creditgate_models.expressions.names import Meaning, look_up
from creditgate_models.expressions.scope import Scope
from creditgate_models.expressions.tokens import Token, read_tokens

# A model is validated whenever it is loaded or copied. This holds several policies of the largest size.
_MAX_CACHED_EXPRESSIONS = 1024


def parse_expression(
    text: str, scope: Scope, *, expect: ValueType | None = None, field: str = "expression"
) -> Expression:
    """Check an expression, so that it can be evaluated.

    Parameters
    ----------
    text : str
        The expression, in a small subset of SQL.
    scope : Scope
        The names that it may use.
    expect : {"number", "text", "boolean", "date"}, optional
        The type that it must have.
    field : str, default "expression"
        The setting to name in an error.

    Returns
    -------
    Expression
        It can be evaluated for one application or for whole columns, with the same result.

    Raises
    ------
    ExpressionError
        If the text is outside the language or its limits, has an unknown name, or mixes types.

    Examples
    --------
    >>> from creditgate_models import Input, Scope, parse_expression
    >>> scope = Scope([Input(name="loan", type="number"), Input(name="value", type="number")])
    >>> too_high = parse_expression("loan / value > 0.9", scope).function()
    >>> too_high({"loan": 95.0, "value": 100.0}), too_high({"loan": 95.0, "value": 0.0})
    (True, None)
    """
    if not isinstance(text, str):
        raise argument_error("text", f"must be an expression as text, not {describe_value(text)}.")
    if not isinstance(scope, Scope):
        raise argument_error("scope", f"must be a Scope, not {describe_value(scope)}.")
    if expect not in (None, *get_args(ValueType)):
        raise argument_error("expect", f"must be number, text, boolean or date, not {describe_value(expect)}.")
    try:
        meanings = tuple((token.written, look_up(token, scope)) for token in _names_in(text))
        return _parse(text, meanings, expect)
    except ExpressionError as error:
        raise ExpressionError(error.reason, error.position, field, error.suggestion) from None


@lru_cache(maxsize=_MAX_CACHED_EXPRESSIONS)
def _names_in(text: str) -> tuple[Token, ...]:
    """Find where each name is first written."""
    names: dict[str, Token] = {}
    for token in check_order(read_tokens(text)):
        if token.kind == "name":
            names.setdefault(token.written, token)
    return tuple(names.values())


@lru_cache(maxsize=_MAX_CACHED_EXPRESSIONS)
def _parse(text: str, meanings: tuple[tuple[str, Meaning], ...], expect: ValueType | None) -> Expression:
    """Parse a text once for all the scopes in which its names mean the same."""
    from creditgate_models.expressions.syntax import (
        build_tree,
    )  # Deferred: a model with no expression needs no sqlglot.

    return Expression(text, build_tree(check_order(read_tokens(text)), dict(meanings), expect))
