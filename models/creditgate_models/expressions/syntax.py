"""From tokens to a tree, by way of sqlglot's parser.

sqlglot is given the language's operators and keywords, but every name, constant and function as a numbered placeholder.
So it never sees a user's own characters, takes no column for one of SQL's hundreds of keywords, and rewrites no
function. Its tree is then read back against the tokens, so nothing that it dropped, added or moved can go unnoticed.
"""

from collections.abc import Mapping
from typing import NoReturn

import sqlglot
from sqlglot import exp
from sqlglot.errors import SqlglotError

from creditgate_models.expressions import operations, tree
from creditgate_models.expressions.errors import ExpressionError
from creditgate_models.expressions.grammar import VALUE_KINDS
from creditgate_models.expressions.inputs import ValueType
from creditgate_models.expressions.limits import MAX_DEPTH
from creditgate_models.expressions.names import Meaning
from creditgate_models.expressions.terms import Term, constant_term, name_term
from creditgate_models.expressions.tokens import Token

_ARITHMETIC: dict[type, tree.ArithmeticOperator] = {exp.Add: "+", exp.Sub: "-", exp.Mul: "*", exp.Div: "/"}

_COMPARISONS: dict[type, tree.ComparisonOperator] = {
    exp.EQ: "=",
    exp.NEQ: "<>",
    exp.LT: "<",
    exp.LTE: "<=",
    exp.GT: ">",
    exp.GTE: ">=",
}

# sqlglot gives `x NOT IN (1)` the tree of `NOT x IN (1)`, and drops a plus sign. It gets the plain forms, which have
# the same precedence, and the tokens tell which was written.
_PLAIN_FORMS = {"NOT IN": "IN", "NOT BETWEEN": "BETWEEN", "IS NOT NULL": "IS NULL"}
_ENDS_OF_VALUES = VALUE_KINDS | {")", "END"}


def build_tree(tokens: list[Token], meanings: Mapping[str, Meaning], expect: ValueType | None) -> tree.Node:
    """Parse an expression and check its types.

    Parameters
    ----------
    tokens : list of Token
        As `grammar.check_order` gives them.
    meanings : mapping of str to Meaning
        What each name stands for, by how it is written.
    expect : {"number", "text", "boolean", "date"} or None
        The type that the expression must have, if any.

    Returns
    -------
    Node
        The root.

    Raises
    ------
    ExpressionError
        If types do not agree, or the tree is too deep.
    """
    builder = _Builder(tokens, meanings)
    try:
        parsed = sqlglot.parse_one(_outline(tokens))
    except SqlglotError:
        builder.refuse()
    term = builder.term(parsed, depth=0)
    builder.take("stop")
    return operations.whole(term, expect)


def _outline(tokens: list[Token]) -> str:
    """Write the text that sqlglot parses."""
    words = []
    for index, token in enumerate(tokens[:-1]):
        if token.kind in VALUE_KINDS or token.kind == "function":
            words.append(_placeholder(token))
        elif token.kind == "+" and tokens[index - 1].kind not in _ENDS_OF_VALUES:
            words.append("-")
        else:
            words.append(_PLAIN_FORMS.get(token.kind, token.kind))
    return " ".join(words)


def _placeholder(token: Token) -> str:
    return f"at_{token.position}"


class _Builder:
    """Goes through sqlglot's tree from left to right, and takes the token that each part of it must have come from."""

    def __init__(self, tokens: list[Token], meanings: Mapping[str, Meaning]) -> None:
        self._waiting = tokens[::-1]
        self._meanings = meanings

    def refuse(self) -> NoReturn:
        raise ExpressionError("This is not in the language.", self._waiting[-1].position)

    def take(self, *kinds: str) -> Token:
        if self._waiting[-1].kind not in kinds:
            self.refuse()
        return self._waiting.pop()

    def term(self, node: exp.Expr, depth: int) -> Term:
        if depth > MAX_DEPTH:
            reason = f"At most {MAX_DEPTH} operations can build on one another. Group a long sum with brackets."
            raise ExpressionError(reason, self._waiting[-1].position)
        kind = type(node)
        if kind is exp.Column:
            return self._value(node)
        if kind is exp.Paren:
            self.take("(")
            term = self.term(node.this, depth)
            self.take(")")
            return term
        return self._operation(node, depth + 1)

    def _operation(self, node: exp.Expr, depth: int) -> Term:
        kind = type(node)
        if kind in _ARITHMETIC:
            return operations.arithmetic(_ARITHMETIC[kind], *self._sides(node, _ARITHMETIC[kind], depth))
        if kind in _COMPARISONS:
            return operations.comparison(_COMPARISONS[kind], *self._sides(node, _COMPARISONS[kind], depth))
        if kind in (exp.And, exp.Or):
            return self._logical(node, depth)
        if kind in (exp.Is, exp.In, exp.Between):
            return self._test(node, depth)
        if kind is exp.Neg:
            sign = self.take("-", "+")
            return operations.signed(sign.kind, self.term(node.this, depth), sign.position)
        if kind is exp.Not:
            position = self.take("NOT").position
            return operations.negation(self.term(node.this, depth), position)
        if kind is exp.Case:
            return self._case(node, depth)
        if kind is not exp.Anonymous:
            self.refuse()
        function = self.take("function")
        return operations.call(function.content, self._list(node, depth), function.position)

    def _value(self, node: exp.Expr) -> Term:
        if node.name != _placeholder(self._waiting[-1]):
            self.refuse()
        token = self.take(*VALUE_KINDS)
        return (
            name_term(self._meanings[token.written], token.position) if token.kind == "name" else constant_term(token)
        )

    def _sides(self, node: exp.Expr, operator: str, depth: int) -> tuple[Term, Term]:
        return self.term(node.this, depth), self._after(operator, node.expression, depth)

    def _after(self, kind: str, node: exp.Expr, depth: int) -> Term:
        self.take(kind)
        return self.term(node, depth)

    def _list(self, node: exp.Expr, depth: int) -> list[Term]:
        terms = [self._after("," if index else "(", item, depth) for index, item in enumerate(node.expressions)]
        self.take(")")
        return terms

    def _logical(self, node: exp.Expr, depth: int) -> Term:
        """Read a run of AND, or of OR, in a loop: sqlglot's tree is as deep as the run is long."""
        kind, later = type(node), []
        while type(node) is kind:
            later.append(node.expression)
            node = node.this
        terms = [self.term(node, depth)]
        terms += [self._after("AND" if kind is exp.And else "OR", item, depth) for item in reversed(later)]
        return operations.logical("AND" if kind is exp.And else "OR", terms)

    def _test(self, node: exp.Expr, depth: int) -> Term:
        subject = self.term(node.this, depth)
        if type(node) is exp.Is:
            token = self.take("IS NULL", "IS NOT NULL")
            term = operations.is_null(subject)
        elif type(node) is exp.In:
            token = self.take("IN", "NOT IN")
            term = operations.among(subject, self._list(node, depth))
        else:
            token = self.take("BETWEEN", "NOT BETWEEN")
            low = self.term(node.args["low"], depth)
            term = operations.between(subject, low, self._after("AND", node.args["high"], depth))
        return operations.negation(term, term.position) if token.kind in _PLAIN_FORMS else term

    def _case(self, node: exp.Expr, depth: int) -> Term:
        position = self.take("CASE").position
        subject = None if node.this is None else self.term(node.this, depth)
        tests, results = [], []
        for branch in node.args["ifs"]:
            tests.append(self._after("WHEN", branch.this, depth))
            results.append(self._after("THEN", branch.args["true"], depth))
        default = node.args.get("default")
        results.append(
            constant_term(Token("NULL", position, "")) if default is None else self._after("ELSE", default, depth)
        )
        self.take("END")
        return operations.case(subject, tests, results, position)
