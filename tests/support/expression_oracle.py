"""SQLite as an independent reader of an expression's text, with none of Creditgate's parsing.

Only what the dialects spell differently is replaced. Precedence, three-valued logic and arithmetic are SQLite's own.
"""

import datetime
import re
import sqlite3

from creditgate_models import ExpressionError, Input, Scope, parse_expression
from creditgate_models.data.values import category_key, fold
from creditgate_models.expressions.tree import Constant, walk
from tests.support.expressions import INPUTS, bits, random_rows, read_rows

# SQL has no special values.
PLAIN_INPUTS = [Input(name=entry.name, type=entry.type) for entry in INPUTS]
PLAIN_SCOPE = Scope(PLAIN_INPUTS)
ROWS = read_rows(random_rows(seed=0, count=12), PLAIN_INPUTS)

# SQLite's MIN and MAX are null if any argument is.
RESPELT = {"LEAST": "MIN", "GREATEST": "MAX"}

OPERAND = re.compile(
    r"""(?:DATE\s*)?'(?P<text>(?:[^']|'')*)'
    |(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:E[+-]?[0-9]+)?)
    |(?:(?:application|"application")\.)?(?:"(?P<quoted>[^"]*)"|(?P<word>\w+))
    |\s""",
    re.VERBOSE | re.IGNORECASE,
)


def days_between(start, end):
    if start is None or end is None:
        return None
    return float(datetime.date.fromisoformat(end).toordinal() - datetime.date.fromisoformat(start).toordinal())


def years_between(start, end):
    """Count the anniversaries, as text. That of 29 February sorts before 1 March in any year."""
    if start is None or end is None:
        return None
    if end < start:
        return 0.0 - years_between(end, start)
    return float(
        next(n for n in range(int(end[:4]) - int(start[:4]), -1, -1) if f"{int(start[:4]) + n:04}{start[4:]}" <= end)
    )


DATABASE = sqlite3.connect(":memory:")
DATABASE.create_function("DAYS_BETWEEN", 2, days_between)
DATABASE.create_function("YEARS_BETWEEN", 2, years_between)


def sqlite_value(text, row):
    """Evaluate a text in SQLite, with each name and constant as a parameter, so that every number is a float."""
    values = {fold(name): str(value) if isinstance(value, datetime.date) else value for name, value in row.items()}
    parameters = []

    def respell(match):
        name = fold(match["quoted"] or match["word"] or "")
        if match["text"] is not None:
            parameters.append(category_key(match["text"].replace("''", "'")))
        elif match["number"]:
            parameters.append(float(match["number"]))
        elif name in values:
            parameters.append(values[name])
        else:
            return RESPELT.get(match[0].upper(), match[0].strip() or " ")
        return " ? "

    return DATABASE.execute(f"SELECT {OPERAND.sub(respell, text)}", parameters).fetchone()[0]


def as_type(value, wanted):
    """SQLite's value as the language gives it. It has no booleans or dates, and a wider range of numbers."""
    if value is None or (wanted == "number" and abs(value) > 1e20):
        return None
    if wanted == "number":
        return 0.0 if abs(value) < 1e-20 else float(value)
    return {"text": str, "boolean": {0: False, 1: True}.get, "date": datetime.date.fromisoformat}[wanted](value)


def check_against_sqlite(text):
    """Check that a text is refused at a position in it, or else means what it does in SQLite. Tell which it was."""
    try:
        expression = parse_expression(text, PLAIN_SCOPE)
    except ExpressionError as error:
        position, message = error.position, error.message
    else:
        return _compare(expression)
    assert 1 <= position <= len(text) + 1, (text, message)
    assert "This is not in the language" not in message, text  # The grammar let through what sqlglot reads otherwise.
    assert message.encode()  # It can be sent.
    return "refused"


def _compare(expression):
    evaluate = expression.function()
    ours = [bits(evaluate(row)) for row in ROWS]
    texts = [node.value for node in walk(expression.tree) if isinstance(node, Constant) and node.type == "text"]
    if any(re.fullmatch(r"-?[\d.]+(e[+-]\d+)?", text or "") for text in texts):
        return "not compared"  # SQLite does not take the number 36 for the category '36'.
    theirs = [bits(as_type(sqlite_value(expression.text, row), expression.type)) for row in ROWS]
    assert ours == theirs, expression.text
    return "compared"
