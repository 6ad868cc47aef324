"""What to write instead of the symbols, words and functions of other languages."""

import difflib
import re
import unicodedata
from collections.abc import Iterable
from typing import NoReturn

from creditgate_models.common.messages import MAX_QUOTED_LENGTH
from creditgate_models.data.values import fold
from creditgate_models.expressions.errors import ExpressionError

_REPLACEMENTS = {
    "==": "=",
    "=>": ">=",
    "=<": "<=",
    "><": "<>",
    "&&": "AND",
    "&": "AND",
    "||": "OR",
    "|": "OR",
    "!": "NOT",
    "~": "NOT",
    "≥": ">=",
    "≤": "<=",
    "≠": "<>",
    "×": "*",
    "÷": "/",
    **dict.fromkeys("−–—", "-"),
}

_STRAIGHT_QUOTES = {**dict.fromkeys("\u2018\u2019\u201a\u00b4", "'"), **dict.fromkeys("“”„«»", '"')}

_QUOTES = "Text goes in 'single quotes', and a name in \"double quotes\"."
_NO_CLOCK = "There is no clock, so that a decision can be replayed. Send the date of the application as an input."
_NO_POWERS = "There are no powers. Multiply instead, as in x * x."
_NO_CASTS = "Types cannot be converted. Use CASE to turn one into another."
_NO_PATTERNS = "Text is compared whole, by =, <> or IN."
_USE_CASE = "Write CASE WHEN condition THEN value ELSE value END."
_USE_IS_NULL = "Test for a missing value with IS NULL."
_DATE_FUNCTIONS = "Use DAYS_BETWEEN(from, to) or YEARS_BETWEEN(from, to)."

_ADVICE_ON_SYMBOLS = {
    "'": "This text has no closing quote. A quote inside a text is written twice, as in 'O''Neill'.",
    '"': "This name has no closing double quote.",
    "--": "An expression cannot have comments. To subtract a negative number, write a - (-b).",
    **dict.fromkeys(("/*", "#"), "An expression cannot have comments."),
    ";": "Remove the semicolon. Commas separate arguments, and nothing follows an expression.",
    "%": "There is no % operator. Write a percentage as a fraction, such as 0.5.",
    **dict.fromkeys(("^", "**"), _NO_POWERS),
    "::": _NO_CASTS,
    "`": f"Backticks are not used. {_QUOTES}",
    **dict.fromkeys("[]{}", 'Only round brackets are used, as in x IN (1, 2). A name goes in "double quotes".'),
    **dict.fromkeys("$€£¥", 'Write an amount without its currency. A name with this sign goes in "double quotes".'),
    ".": 'A dot cannot stand here. A name with a dot goes in "double quotes".',
}

ADVICE_ON_NAMES = {
    **dict.fromkeys(("CURRENT_DATE", "CURRENT_TIMESTAMP", "NOW", "TODAY", "SYSDATE", "GETDATE", "CURDATE"), _NO_CLOCK),
    **dict.fromkeys(("NONE", "NAN", "NA", "ISNULL"), _USE_IS_NULL),
}
"""Advice on values that analysts know from elsewhere, by their name in capitals."""

ADVICE_ON_FUNCTIONS = {
    **ADVICE_ON_NAMES,
    **dict.fromkeys(("LOWER", "UPPER", "TRIM"), "Text is already compared without regard to case or stray spaces."),
    **dict.fromkeys(("POW", "POWER"), _NO_POWERS),
    **dict.fromkeys(("CAST", "CONVERT"), _NO_CASTS),
    **dict.fromkeys(("IF", "IIF", "IFELSE"), _USE_CASE),
    **dict.fromkeys(("DATEDIFF", "DATE_DIFF", "DATEDIF", "AGE", "MONTHS_BETWEEN"), _DATE_FUNCTIONS),
    "MISSING": _USE_IS_NULL,
    "DATE": "Write a date as DATE '2024-01-31'.",
}
"""The same for functions."""

ADVICE_ON_KEYWORDS = {
    **dict.fromkeys(("LIKE", "ILIKE", "GLOB", "REGEXP", "SIMILAR", "CONTAINS"), _NO_PATTERNS),
    **dict.fromkeys(("SELECT", "FROM", "WHERE", "AS"), "Write only the expression, with no SELECT, WHERE or AS."),
    **dict.fromkeys(("ISNULL", "NOTNULL"), _USE_IS_NULL),
    "IF": _USE_CASE,
    "INTERVAL": _DATE_FUNCTIONS,
}
"""The same for words that stand between or before values."""

FUNCTION_SYNONYMS = {"MIN": "LEAST", "MAX": "GREATEST", "IFNULL": "COALESCE", "NVL": "COALESCE"}
"""The language's own function, by the name that it has elsewhere."""


def refuse_symbol(symbol: str, position: int) -> NoReturn:
    """Refuse a symbol that is not in the language.

    Parameters
    ----------
    symbol : str
        One character, or an operator of another language.
    position : int
        Where it starts, counted from 1.

    Raises
    ------
    ExpressionError
        Always, saying what to write instead if that is known.
    """
    suggestion = _REPLACEMENTS.get(symbol) or _STRAIGHT_QUOTES.get(symbol)
    if symbol in _REPLACEMENTS:
        reason = f"{symbol} is not in the language. Write {suggestion} instead."
    elif symbol in _STRAIGHT_QUOTES:
        reason = f"Replace the curly quote {symbol} with a straight one. {_QUOTES}"
    elif symbol in _ADVICE_ON_SYMBOLS:
        reason = _ADVICE_ON_SYMBOLS[symbol]
    elif len(symbol) == 1 and unicodedata.category(symbol).startswith("C"):
        reason = f"Remove the invisible character U+{ord(symbol):04X}."
    else:
        reason = f'{symbol} is not in the language. A name that has it goes in "double quotes".'
    raise ExpressionError(reason, position, suggestion=suggestion)


def nearest(written: str, known: Iterable[str]) -> str | None:
    """Find the known name that was most likely meant.

    Parameters
    ----------
    written : str
        A name that is not known.
    known : iterable of str
        The names that are.

    Returns
    -------
    str or None
        The most similar, whatever its case, or else the shortest that has it as a word. None if none is near.

    Examples
    --------
    >>> nearest("mortgage_due", ["LOAN", "MORTDUE", "VALUE"]), nearest("age", ["LOAN"])
    ('MORTDUE', None)
    """
    # Comparing takes time with the square of the length, so only the starts of long names are compared.
    by_key: dict[str, str] = {}
    for name in known:
        by_key.setdefault(fold(name)[:MAX_QUOTED_LENGTH], name)
    wanted = fold(written)[:MAX_QUOTED_LENGTH]
    with_that_word = [key for key in by_key if wanted in re.split(r"[\W_]", key)]
    matches = difflib.get_close_matches(wanted, by_key, n=1) or sorted(with_that_word, key=len)
    return by_key[matches[0]] if matches else None
