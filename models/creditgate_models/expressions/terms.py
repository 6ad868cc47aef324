"""The parts of an expression while it is being checked, and the rules by which their types must agree."""

import datetime
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NoReturn

from creditgate_models.common.messages import MAX_QUOTED_LENGTH
from creditgate_models.data.values import category_key
from creditgate_models.expressions import tree
from creditgate_models.expressions.errors import ExpressionError
from creditgate_models.expressions.inputs import Input, Value, ValueType, read_date
from creditgate_models.expressions.magnitudes import ANY_NUMBER, LARGEST, SMALLEST, Span, bounded
from creditgate_models.expressions.names import Meaning
from creditgate_models.expressions.tokens import Token, written_name

_IN_WORDS = {"number": "a number", "text": "text", "boolean": "a condition", "date": "a date"}

# How to get from the type that was found to the one that was wanted.
_ADVICE = {
    ("number", "boolean"): "Compare it with something, as in x > 0.",
    ("text", "boolean"): "Compare it with something, as in x = 'yes'.",
    ("date", "boolean"): "Compare it with something, as in x >= DATE '2024-01-31'.",
    ("boolean", "number"): "Write CASE WHEN condition THEN 1 ELSE 0 END to count it.",
    ("boolean", "text"): "Write the category as it is sent, such as 'yes', 'Y' or 'true'.",
    ("text", "number"): "Write a number without quotes, and use CASE to give each category a number.",
    ("date", "number"): "Use DAYS_BETWEEN(from, to) or YEARS_BETWEEN(from, to).",
    ("number", "date"): "Write a date as DATE '2024-01-31'.",
    ("text", "date"): "An input is a date only if it is declared as one, or its column holds dates.",
}

_SPAN_OF_ONE = Span.of(1.0, 1.0)


@dataclass(frozen=True)
class Term:
    """A checked part of an expression."""

    node: tree.Node
    position: int
    """Where it starts, counted from 1."""
    span: Span = ANY_NUMBER
    """The sizes that it can have, if it is a number."""
    meaning: Meaning | None = None
    """What it stands for, if it is a bare name."""
    written: str | None = None
    """Its digits or its text, if it is a constant."""

    @property
    def type(self) -> ValueType:
        """Its type. That of NULL means nothing until it has been converted."""
        return self.node.type

    @property
    def is_constant(self) -> bool:
        """Whether it is a constant, perhaps with a sign."""
        return isinstance(self.node, tree.Constant)

    @property
    def is_null(self) -> bool:
        """Whether it is the constant NULL."""
        return isinstance(self.node, tree.Constant) and self.node.value is None

    @property
    def shown(self) -> str:
        """The term as a message names it."""
        if self.meaning:
            key = self.meaning.node.key[:MAX_QUOTED_LENGTH]
            return key if self.meaning.node.is_result else written_name(key)
        if self.written is None:
            return "this"
        return repr(self.written[:MAX_QUOTED_LENGTH]) if self.type == "text" else self.written[:MAX_QUOTED_LENGTH]

    def refuse(self, reason: str, suggestion: str | None = None) -> NoReturn:
        """Raise an `ExpressionError` at this term."""
        raise ExpressionError(reason, self.position, suggestion=suggestion)


def constant_term(token: Token) -> Term:
    """Read a constant.

    Parameters
    ----------
    token : Token
        A number, a text, a date, TRUE, FALSE or NULL.

    Returns
    -------
    Term
        The constant, in its own type.
    """
    term = Term(tree.Constant(None, "number"), token.position, _SPAN_OF_ONE, written=token.content)
    if token.kind == "number":
        number = float(token.content)
        is_zero = not re.match(r"[0.]*[1-9]", token.content)
        if not is_zero and not bounded(number):
            term.refuse(f"A number must be 0, or have a size from {SMALLEST:g} to {LARGEST:g}.")
        span = _SPAN_OF_ONE if is_zero else Span.of(number, number)
        return replace(term, node=tree.Constant(number, "number"), span=span)
    if token.kind == "text":
        key = category_key(token.content)
        if key is None:
            term.refuse(
                f"{token.shown} is read as a missing value. Write IS NULL to test for one, or NULL to give one."
            )
        return replace(term, node=tree.Constant(key, "text"))
    if token.kind == "date":
        return replace(term, node=tree.Constant(_date_of(term), "date"))
    return term if token.kind == "NULL" else replace(term, node=tree.Constant(token.kind == "TRUE", "boolean"))


def name_term(meaning: Meaning, position: int) -> Term:
    """Give a name's value as it is calculated with.

    Parameters
    ----------
    meaning : Meaning
        What the name stands for.
    position : int
        Where it is written.

    Returns
    -------
    Term
        Null for a special value, and within the range of numbers.
    """
    node: tree.Node = meaning.node
    codes = dict.fromkeys(code + 0.0 for code in meaning.special_values if bounded(code) == code)  # −0 + 0 is 0.
    if codes:
        is_special = tree.In(node, tuple(tree.Constant(code, "number") for code in codes))
        node = tree.Case(((is_special, tree.Constant(None, "number")),), node, "number")
    elif meaning.node.is_result and node.type == "number":
        node = tree.Bounded(node)
    return Term(node, position, meaning=meaning)


def require(term: Term, wanted: ValueType, user: str) -> Term:
    """Check that a term has a type.

    Parameters
    ----------
    term : Term
        Any term. NULL has every type, and a text constant can be a date.
    wanted : {"number", "text", "boolean", "date"}
        The type.
    user : str
        What needs it, as the start of a sentence.

    Returns
    -------
    Term
        The term in that type.
    """
    if term.is_null or (term.is_constant and (term.type, wanted) == ("text", "date")):
        term = _converted(term, wanted)
    if term.type != wanted:
        advice = _ADVICE.get((term.type, wanted), "")
        term.refuse(f"{user} needs {_IN_WORDS[wanted]}, but {term.shown} is {_IN_WORDS[term.type]}. {advice}".strip())
    return term


def of_one_type(terms: Sequence[Term], user: str) -> list[Term]:
    """Check that some terms have the same type, converting those constants that can only mean one thing.

    Parameters
    ----------
    terms : sequence of Term
        Terms that are compared, or chosen among.
    user : str
        What needs them, as the start of a sentence.

    Returns
    -------
    list of Term
        The terms, in the type of the first that is no constant.
    """
    typed = [term for term in terms if not term.is_null]
    if not typed:
        terms[0].refuse(f"{user} needs a value that is not NULL.")
    leader = min(typed, key=lambda term: (term.is_constant, term.is_constant and term.type != "date"))
    may_convert = not leader.is_constant or leader.type == "date"
    terms = [_converted(term, leader.type) if may_convert or term.is_null else term for term in terms]
    for term in terms:
        if term.type != leader.type:
            advice = _ADVICE.get((term.type, leader.type), "") if leader.type != "boolean" else ""
            other = f"the value at position {leader.position}" if leader.shown == "this" else leader.shown
            found = f"{term.shown} is {_IN_WORDS[term.type]} and {other} is {_IN_WORDS[leader.type]}"
            term.refuse(f"{user} needs values of one type, but {found}. {advice}".strip())
    return terms


def in_order(terms: Sequence[Term], user: str) -> list[Term]:
    """Check that some terms are all numbers or all dates.

    Parameters
    ----------
    terms : sequence of Term
        Terms that are put in order.
    user : str
        What needs them, as the start of a sentence.

    Returns
    -------
    list of Term
        The terms, in one type.
    """
    terms = of_one_type(terms, user)
    term = min(terms, key=lambda term: term.is_constant)
    if term.type not in ("number", "date"):
        found = f"{term.shown} is {_IN_WORDS[term.type]}, which has no order"
        term.refuse(f"{user} needs numbers or dates, but {found}. Use =, <> or IN.")
    return terms


def refuse_null(terms: Sequence[Term], suggestion: str = "IS NULL") -> None:
    """Refuse a comparison with NULL, which is never true.

    Parameters
    ----------
    terms : sequence of Term
        Terms that are compared.
    suggestion : str, default "IS NULL"
        What to write instead.
    """
    for term in terms:
        if term.is_null:
            term.refuse(f"A comparison with NULL is never true. Write {suggestion}.", suggestion)


def matched(subject: Term, constants: Sequence[Term]) -> tree.Node:
    """Give the node to test for equality with some constants.

    Parameters
    ----------
    subject : Term
        What is tested.
    constants : sequence of Term
        What it is tested against, in its type.

    Returns
    -------
    Node
        A bare name as it was read, so that it can equal a special value. Any other term's own node.
    """
    meaning = subject.meaning
    if meaning is None:
        return subject.node
    if meaning.missing_values:
        read = Input(name=meaning.node.key, type=subject.type, missing_values=meaning.missing_values).reader()
        for term in constants:
            if isinstance(term.node, tree.Constant) and read(term.node.value) is None:
                term.refuse(f"{term.shown} means that {subject.shown} is missing. Write IS NULL.", "IS NULL")
    return meaning.node


def compared(term: Term) -> tree.Node:
    """Give the node to compare.

    Parameters
    ----------
    term : Term
        One side of a comparison.

    Returns
    -------
    Node
        A bare result as the model gave it, since comparing cannot underflow. Any other term's own node.
    """
    return term.meaning.node if term.meaning and term.meaning.node.is_result else term.node


def _converted(term: Term, wanted: ValueType) -> Term:
    """Give a constant another type, if it has one meaning there. Leave any other term as it is."""
    if not isinstance(term.node, tree.Constant) or term.type == wanted:
        return term
    value: Value = term.node.value
    match term.type, wanted, value:
        case _, _, None:
            pass
        case "number", "text", _:
            # A code can have more digits than a float holds.
            is_whole = re.fullmatch("-?[1-9][0-9]*", term.written or "")
            value = term.written if is_whole else category_key(value)
        case "boolean", "number", _:
            value = 1.0 if value else 0.0
        case "number", "boolean", 0.0 | 1.0:
            value = value == 1.0
        case "text", "date", _:
            value = _date_of(term)
        case _:
            return term
    return replace(term, node=tree.Constant(value, wanted))


def _date_of(term: Term) -> datetime.date:
    written = term.written or ""
    date = read_date(written)
    if date is None or date.isoformat() != written:
        term.refuse(f"{written[:MAX_QUOTED_LENGTH]!r} is not a date. Write one as '2024-01-31', with no time of day.")
    return date
