"""An expression's text as a list of words, constants and symbols.

sqlglot's own tokenizer knows all of SQL, drops comments and joins texts that follow each other. This one knows only the
language, so that anything else is refused at its position.
"""

import re
import unicodedata
from collections.abc import Iterator
from typing import NamedTuple

from creditgate_models.common.messages import MAX_QUOTED_LENGTH
from creditgate_models.expressions.errors import ExpressionError
from creditgate_models.expressions.hints import refuse_symbol
from creditgate_models.expressions.limits import MAX_LENGTH

KEYWORDS = frozenset(
    {"AND", "OR", "NOT", "IN", "BETWEEN", "IS", "NULL", "TRUE", "FALSE", "CASE", "WHEN", "THEN", "ELSE", "END"}
)
"""The words that are not names. No word may be added: a stored expression could be using it as a name."""

_PHRASES = (("IS", "NOT", "NULL"), ("IS", "NULL"), ("NOT", "IN"), ("NOT", "BETWEEN"))

_QUOTED_NAME = r'"(?:[^"]|"")*+"'
_NUMBER = r"(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[eE][+-]?[0-9]++)?"

# The symbols of other languages come first, so that none is taken for two of ours.
_PIECE = re.compile(
    rf"""
    (?P<space>\s+)
    |(?P<foreign>--|/\*|\*\*|//|==|=>|=<|<=>|<<|>>|><|->|&&|\|\||::)
    |(?P<bare_date>[0-9]{{4}}-[0-9]{{2}}-[0-9]{{2}}(?![0-9.]))
    |(?P<number>{_NUMBER})
    |(?P<text>'(?:[^']|'')*+')
    |(?P<symbol><=|>=|<>|!=|[-+*/=<>(),])
    """,
    re.VERBOSE,
)
_QUOTED = re.compile(_QUOTED_NAME)

# What clings to a number in 50%, 10k, 0x1F, 1_000 or 1.000.000.
_NUMBER_TAIL = re.compile(r"[\w.]+|\s*%(?!\s*[0-9(])")


class Token(NamedTuple):
    """A word, constant or symbol."""

    kind: str
    """One of name, function, number, text, date and stop, or else a symbol, or keywords in capitals."""
    position: int
    """Where it starts, counted from 1."""
    written: str
    """The characters that it was made from."""
    content: str = ""
    """A name or a text without its quotes, a number's digits, or a function's name in capitals."""
    prefix: str | None = None
    """What stands before the dot in a name such as decision.grade."""

    @property
    def shown(self) -> str:
        """The token as a message quotes it."""
        return "the end" if self.kind == "stop" else " ".join(self.written.split())[:MAX_QUOTED_LENGTH]


def read_tokens(text: str) -> list[Token]:
    """Cut an expression into tokens.

    Parameters
    ----------
    text : str
        The expression.

    Returns
    -------
    list of Token
        In order, ending with one of the kind "stop".

    Raises
    ------
    ExpressionError
        If the text is too long, or has something that is no token of the language.

    Examples
    --------
    >>> [token.kind for token in read_tokens("abs(x) not in (1, 'a')")]
    ['function', '(', 'name', ')', 'NOT IN', '(', 'number', ',', 'text', ')', 'stop']
    """
    if len(text) > MAX_LENGTH:
        reason = f"An expression can have {MAX_LENGTH:,} characters, and this has {len(text):,}. Split it up."
        raise ExpressionError(reason, MAX_LENGTH + 1)
    _refuse_unprintable(text)
    pieces = [*_pieces(text), Token("stop", len(text.rstrip()) + 1, "")]
    return list(_joined(pieces, text))


def written_name(name: str) -> str:
    """Write a name as an expression must.

    Parameters
    ----------
    name : str
        Any name.

    Returns
    -------
    str
        The name, in double quotes unless it is one word that is no keyword.

    Examples
    --------
    >>> print(written_name("income"), written_name("loan amount"), written_name("case"))
    income "loan amount" "case"
    """
    is_plain = name and _word_end(name, 0) == len(name) and not _keyword(name)
    return name if is_plain else '"' + name.replace('"', '""') + '"'


def _refuse_unprintable(text: str) -> None:
    """Refuse control characters and halves of characters, which databases cannot store."""
    if text.isprintable():
        return
    for index, character in enumerate(text):
        if unicodedata.category(character) in ("Cc", "Cs") and character not in "\t\r\n":
            raise ExpressionError(f"Remove the invisible character U+{ord(character):04X}.", index + 1)


def _pieces(text: str) -> Iterator[Token]:
    start = 0
    while start < len(text):
        match = _PIECE.match(text, start)
        token = _matched_piece(match) if match else _name_at(text, start)
        start += len(token.written)
        if token.kind != "space":
            yield token


def _matched_piece(match: re.Match[str]) -> Token:
    kind, written, position = str(match.lastgroup), match[0], match.start() + 1
    if kind == "foreign":
        refuse_symbol(written, position)
    if kind == "bare_date":
        raise ExpressionError(f"Write a date as DATE '{written}'.", position, suggestion=f"DATE '{written}'")
    if kind == "number":
        _check_number(match)
        return Token(kind, position, written, written)
    if kind == "text":
        return Token(kind, position, written, written[1:-1].replace("''", "'"))
    if kind == "symbol":
        return Token("<>" if written == "!=" else written, position, written)
    return Token(kind, position, written)


def _check_number(match: re.Match[str]) -> None:
    digits, position = match[0], match.start() + 1
    tail = _NUMBER_TAIL.match(match.string, match.end())
    if tail and tail[0].endswith("%"):
        fraction = f"{float(digits) / 100:.12g}"
        reason = f"Write a percentage as a fraction: {fraction}. For an input that is in percent, write {digits}."
        raise ExpressionError(reason, position, suggestion=fraction)
    if tail:
        reason = (
            f"{(digits + tail[0])[:MAX_QUOTED_LENGTH]} is not a number. Write one as 1500 or 0.25, "
            "and put double quotes around a name that starts with a digit."
        )
        raise ExpressionError(reason, position)
    if re.match("0[0-9]", digits):
        if re.search("[0-9],$", match.string[: match.start()]):
            raise ExpressionError("Write a number without commas, as 1000 or 0.05.", position - 1)
        code = f"'{digits[:MAX_QUOTED_LENGTH]}'"
        raise ExpressionError(
            f"A number has no leading zeros. If this is a code, write {code}.", position, suggestion=code
        )


def _name_at(text: str, start: int) -> Token:
    """Read a keyword, or a name with any dots in it."""
    content, end = _name_part(text, start)
    if keyword := _keyword(text[start:end]):
        return Token(keyword, start + 1, text[start:end], content)
    parts = [content]
    while text.startswith(".", end) and (text.startswith('"', end + 1) or _word_end(text, end + 1) > end + 1):
        content, end = _name_part(text, end + 1)
        parts.append(content)
    return Token("name", start + 1, text[start:end], content, ".".join(parts[:-1]) if parts[1:] else None)


def _name_part(text: str, start: int) -> tuple[str, int]:
    if quoted := _QUOTED.match(text, start):
        return quoted[0][1:-1].replace('""', '"'), quoted.end()
    end = _word_end(text, start)
    if end == start:
        refuse_symbol(text[start], start + 1)
    return text[start:end], end


def _word_end(text: str, start: int) -> int:
    """Find the end of a word: letters of any script with their accents, underscores, and digits after the first."""
    end = start
    while end < len(text) and (text[end] if end == start else f"_{text[end]}").isidentifier():
        end += 1
    return end


def _capitals(word: str) -> str:
    """Leave other scripts alone, in which a letter may have a Latin capital."""
    return word.upper() if word.isascii() else word


def _keyword(word: str) -> str | None:
    return _capitals(word) if _capitals(word) in KEYWORDS else None


def _joined(pieces: list[Token], text: str) -> Iterator[Token]:
    """Make one token of IS NOT NULL and the like, and of a date. Tell functions from names."""
    index = 0
    while index < len(pieces):
        token = pieces[index]
        kinds = tuple(piece.kind for piece in pieces[index : index + 3])
        phrase = next((phrase for phrase in _PHRASES if kinds[: len(phrase)] == phrase), None)
        count = 1
        if phrase:
            count, token = len(phrase), token._replace(kind=" ".join(phrase))
        elif kinds[:2] == ("name", "text") and _capitals(token.written) == "DATE":
            count, token = 2, token._replace(kind="date", content=pieces[index + 1].content)
        elif kinds[:2] == ("name", "(") and not token.written.endswith('"'):
            token = token._replace(kind="function", content=_capitals(token.written))
        index += count
        last = pieces[index - 1]
        yield token._replace(written=text[token.position - 1 : last.position - 1 + len(last.written)])
