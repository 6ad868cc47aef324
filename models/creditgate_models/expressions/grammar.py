"""Which token may follow which.

sqlglot accepts much that the language does not, such as aliases, chained comparisons and stray commas, and would say
little about the rest. So it only sees tokens that have passed here. What is left to it is precedence and structure.
Wherever SQL's dialects disagree on precedence, as in `a = b IS NULL`, brackets are required.
"""

import re
from dataclasses import dataclass
from typing import Literal, NamedTuple, NoReturn

from creditgate_models.expressions.errors import ExpressionError
from creditgate_models.expressions.hints import ADVICE_ON_FUNCTIONS, ADVICE_ON_KEYWORDS, FUNCTION_SYNONYMS, nearest
from creditgate_models.expressions.limits import MAX_ARGUMENTS, MAX_NESTING, MAX_OPTIONS
from creditgate_models.expressions.tokens import KEYWORDS, Token


class Signature(NamedTuple):
    """How many arguments a function takes."""

    least: int
    most: int
    usage: str


FUNCTIONS = {
    "ABS": Signature(1, 1, "one argument: ABS(x)"),
    "COALESCE": Signature(2, MAX_ARGUMENTS, f"2 to {MAX_ARGUMENTS} arguments: COALESCE(x, y, ...)"),
    "NULLIF": Signature(2, 2, "two arguments: NULLIF(x, y)"),
    "LEAST": Signature(2, MAX_ARGUMENTS, f"2 to {MAX_ARGUMENTS} arguments: LEAST(x, y, ...)"),
    "GREATEST": Signature(2, MAX_ARGUMENTS, f"2 to {MAX_ARGUMENTS} arguments: GREATEST(x, y, ...)"),
    "DAYS_BETWEEN": Signature(2, 2, "two dates: DAYS_BETWEEN(from, to)"),
    "YEARS_BETWEEN": Signature(2, 2, "two dates: YEARS_BETWEEN(from, to)"),
}
"""The functions of the language."""

VALUE_KINDS = frozenset({"name", "number", "text", "date", "NULL", "TRUE", "FALSE"})
"""The kinds of token that are a value by themselves."""

_ARITHMETIC = frozenset({"+", "-", "*", "/"})

# What a comparison still needs after each of these: its right side, BETWEEN's AND, or nothing more.
_Stage = Literal["none", "compared", "between", "complete"]
_STAGE_AFTER: dict[str, _Stage] = {
    **dict.fromkeys(("=", "<>", "<", "<=", ">", ">="), "compared"),
    **dict.fromkeys(("BETWEEN", "NOT BETWEEN"), "between"),
    **dict.fromkeys(("IS NULL", "IS NOT NULL", "IN", "NOT IN"), "complete"),
}

# The words that may end each part of a CASE.
_NEXT_IN_CASE = {"CASE": ("WHEN",), "WHEN": ("THEN",), "THEN": ("WHEN", "ELSE", "END"), "ELSE": ("END",)}


@dataclass
class _Level:
    """The whole expression, or a bracket or a CASE that is still open."""

    kind: Literal["whole", "bracket", "call", "list", "case"]
    opener: Token
    items: int = 1
    part_of_case: str = "CASE"
    stage: _Stage = "none"
    nots: int = 0
    signs: int = 0

    def start_condition(self) -> None:
        self.stage, self.nots, self.signs = "none", 0, 0


def check_order(tokens: list[Token]) -> list[Token]:
    """Check that some tokens are an expression.

    Parameters
    ----------
    tokens : list of Token
        As `read_tokens` gives them.

    Returns
    -------
    list of Token
        The same, except that END has become a name wherever a value must stand, as in `DAYS_BETWEEN(start, end)`.

    Raises
    ------
    ExpressionError
        At the first token that cannot stand where it does, or that passes a limit.
    """
    return _Reader(tokens).read()


class _Reader:
    """Goes through the tokens once, expecting a value and an operator by turns."""

    def __init__(self, tokens: list[Token]) -> None:
        self._tokens = list(tokens)
        self._index = 0
        self._levels = [_Level("whole", tokens[0])]

    def read(self) -> list[Token]:
        if self._token.kind == "stop":
            self._refuse("The expression is empty.")
        wants_value = True
        while self._index < len(self._tokens):
            wants_value = self._at_value() if wants_value else self._after_value()
            self._index += 1
        return self._tokens

    @property
    def _token(self) -> Token:
        return self._tokens[self._index]

    @property
    def _level(self) -> _Level:
        return self._levels[-1]

    def _neighbour(self, offset: int) -> Token:
        """Give a token before or after the current one, or else the last, which stands for none."""
        index = self._index + offset
        return self._tokens[index if 0 <= index < len(self._tokens) else -1]

    def _refuse(self, reason: str, suggestion: str | None = None) -> NoReturn:
        raise ExpressionError(reason, self._token.position, suggestion=suggestion)

    def _at_value(self) -> bool:
        """Take a token where a value must start. Tell whether one is still wanted."""
        token = self._token
        if token.kind == "END":
            token = self._tokens[self._index] = token._replace(kind="name")
            if self._level.kind == "case" and self._neighbour(1).kind in ("stop", ")"):
                self._refuse("A value is missing before END.")
        if token.kind in VALUE_KINDS:
            self._level.signs = 0
            return False
        if token.kind == "function":
            self._check_function()
            self._open("call")
            self._index += 1
        elif token.kind == "(":
            self._open("bracket")
        elif token.kind == "CASE":
            self._open("case")
            if self._neighbour(1).kind == "WHEN":
                self._level.part_of_case = "WHEN"
                self._index += 1
        elif token.kind in ("-", "+", "NOT"):
            self._take_prefix()
        else:
            self._refuse_missing_value()
        return True

    def _after_value(self) -> bool:
        """Take a token that follows a value. Tell whether a value must come next."""
        kind, level = self._token.kind, self._level
        if kind in _ARITHMETIC:
            if level.stage == "complete":
                self._refuse("A condition is not a number. Calculate before you compare.")
            return True
        if kind == "AND" and level.stage == "between":
            level.stage = "compared"
            return True
        if kind not in {*_STAGE_AFTER, *_NEXT_IN_CASE, "AND", "OR", "END", ",", ")", "stop"} or kind == "CASE":
            self._refuse_missing_operator()
        if level.stage == "between":
            self._refuse("BETWEEN needs AND here, as in x BETWEEN 1 AND 5.", "AND")
        if kind in _STAGE_AFTER:
            return self._take_comparison()
        level.start_condition()
        if kind == ",":
            self._take_comma()
        elif kind in (")", "stop"):
            self._close()
        elif kind not in ("AND", "OR"):
            self._take_word_of_case()
        return kind not in (")", "END", "stop")

    def _open(self, kind: Literal["bracket", "call", "list", "case"]) -> None:
        self._levels.append(_Level(kind, self._token))
        self._check_nesting()

    def _check_nesting(self) -> None:
        if sum(1 + level.nots + level.signs for level in self._levels) - 1 > MAX_NESTING:
            self._refuse(f"At most {MAX_NESTING} brackets, CASEs, NOTs and signs can be inside one another.")

    def _take_prefix(self) -> None:
        if self._token.kind != "NOT":
            self._level.signs += 1
        elif self._level.stage != "none" or self._neighbour(-1).kind in _ARITHMETIC:
            self._refuse("NOT cannot stand here. Put it before the whole condition, or in brackets.")
        else:
            self._level.nots += 1
        self._check_nesting()

    def _take_comparison(self) -> bool:
        kind = self._token.kind
        if self._level.stage != "none":
            self._refuse("Comparisons cannot be chained. Join them with AND, as in 1 < x AND x < 5, or use brackets.")
        self._level.stage = _STAGE_AFTER[kind]
        if kind in ("IN", "NOT IN"):
            self._index += 1
            if self._token.kind != "(":
                self._refuse("IN needs a list in brackets, as in x IN (1, 2).")
            self._open("list")
        return kind not in ("IS NULL", "IS NOT NULL")

    def _take_comma(self) -> None:
        level, before, after = self._level, self._neighbour(-1), self._neighbour(1)
        is_among_digits = before.kind == after.kind == "number" and after.position == self._token.position + 1
        has_thousands = re.fullmatch(r"[1-9]\d{0,2},\d{3}(\.\d*)?", f"{before.content},{after.content}")
        if is_among_digits and (level.kind not in ("call", "list") or (level.kind == "call" and has_thousands)):
            self._refuse("Write a number without commas, as 1000 or 0.05. Between two numbers, add a space.")
        if level.kind not in ("call", "list"):
            self._refuse("A comma can only stand between a function's arguments, or in the list after IN.")
        level.items += 1
        if level.kind == "list" and level.items > MAX_OPTIONS:
            self._refuse(f"A list can have at most {MAX_OPTIONS} constants.")
        if level.kind == "call" and level.items > FUNCTIONS[level.opener.content].most:
            self._refuse_arguments(level.opener)

    def _take_word_of_case(self) -> None:
        kind, level = self._token.kind, self._level
        if level.kind != "case":
            is_in_case = any(outer.kind == "case" for outer in self._levels)
            self._refuse(f"A closing bracket is missing before {kind}." if is_in_case else f"{kind} has no CASE.")
        if kind not in _NEXT_IN_CASE[level.part_of_case]:
            self._refuse_unfinished_case()
        level.part_of_case = kind
        if kind == "END":
            self._leave()

    def _close(self) -> None:
        level = self._level
        if level.kind == "case":
            self._refuse_unfinished_case()
        if self._token.kind == "stop":
            if level.kind != "whole":
                raise ExpressionError("The bracket that opens here is never closed.", level.opener.position)
            return
        if level.kind == "whole":
            self._refuse("This bracket closes none.")
        if level.kind == "call" and level.items < FUNCTIONS[level.opener.content].least:
            self._refuse_arguments(level.opener)
        self._leave()

    def _leave(self) -> None:
        self._levels.pop()
        self._level.signs = 0

    def _check_function(self) -> None:
        name = self._token.content
        if name in FUNCTIONS:
            return
        reason = f"There is no function {self._token.shown}."
        if name in ADVICE_ON_FUNCTIONS:
            self._refuse(f"{reason} {ADVICE_ON_FUNCTIONS[name]}")
        if suggestion := FUNCTION_SYNONYMS.get(name) or nearest(name, FUNCTIONS):
            self._refuse(f"{reason} Did you mean {suggestion}?", suggestion)
        self._refuse(f"{reason} The functions are {', '.join(FUNCTIONS)}.")

    def _refuse_arguments(self, function: Token) -> NoReturn:
        raise ExpressionError(f"{function.content} takes {FUNCTIONS[function.content].usage}.", function.position)

    def _refuse_unfinished_case(self) -> NoReturn:
        wanted = " or ".join(_NEXT_IN_CASE[self._level.part_of_case])
        self._refuse(f"The CASE at position {self._level.opener.position} needs {wanted} here.")

    def _refuse_missing_value(self) -> NoReturn:
        token, before = self._token, self._neighbour(-1)
        if token.kind == "stop":
            reason = f"A value is missing after {before.shown}."
        elif token.kind == "=" and self._index == 0:
            reason = "An expression does not start with =."
        else:
            reason = f"A value is missing before {token.shown}."
        keyword = token if token.kind in KEYWORDS else before
        if keyword.kind == "CASE" or (keyword is token and token.kind not in ("AND", "OR")):
            reason += f' If {keyword.shown} is a name, write "{keyword.shown}".'
        self._refuse(reason)

    def _refuse_missing_operator(self) -> NoReturn:
        token, before = self._token, self._neighbour(-1)
        if token.kind == "IS":
            self._refuse("IS can only be followed by NULL or NOT NULL. Compare anything else by = or <>.")
        for word in (token, self._neighbour(1) if token.kind == "NOT" else before):
            if advice := ADVICE_ON_KEYWORDS.get(word.written.upper()):
                raise ExpressionError(f"{word.shown} is not in the language. {advice}", word.position)
        if token.kind == "NOT":
            self._refuse("After a value, write NOT IN, NOT BETWEEN, IS NOT NULL or AND NOT.")
        reason = f"An operator is missing between {before.shown} and {token.shown}."
        if before.kind == "name" and token.kind in ("name", "number", "function"):
            reason += ' A name with spaces goes in "double quotes".'
        self._refuse(reason)
