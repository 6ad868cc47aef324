"""Seeded random expressions that are well typed, and rows of awkward values to evaluate them on."""

import datetime
import random
import re

from creditgate_models.expressions.errors import ExpressionError
from creditgate_models.expressions.inputs import Input
from creditgate_models.expressions.parser import parse_expression
from creditgate_models.expressions.scope import Scope

TYPES = ("number", "text", "boolean", "date")

INPUTS = (
    Input(name="loan", type="number"),
    Input(name="VALUE", type="number"),
    Input(name="net income", type="number", missing_values=("-1",)),
    Input(name="bureau", type="number", special_values=(-999, 99)),
    Input(name="job", type="text", missing_values=("unknown",)),
    Input(name="order", type="text"),
    Input(name="fraud", type="boolean"),
    Input(name="limit", type="boolean"),
    Input(name="born", type="date"),
    Input(name="date", type="date"),
)
SCOPE = Scope(INPUTS)

NAMES = {
    "number": ["loan", "VALUE", "value", '"net income"', "bureau"],
    "text": ["job", "order"],
    "boolean": ["fraud", "limit"],
    "date": ["born", "date"],
}

DATES = ["2024-02-29", "2023-02-28", "2025-02-28", "2025-03-01", "2000-02-29", "1900-03-01", "1969-12-31", "2024-12-31"]
DATES += ["2024-03-01", "0001-01-01", "9999-12-31"]

CONSTANTS = {
    "number": ["0", "1", "2", "3", "7", "12", "0.1", "0.3", ".5", "99", "-999", "-2.5", "1e3", "1e20", "1e-20"],
    "text": ["'Office'", "'sales'", "'O''Neill'", "'36'", "'self employed'", "'a%_\\'"],
    "boolean": ["TRUE", "FALSE"],
    "date": [f"DATE '{date}'" for date in DATES],
}

CELLS = {
    "number": [0.0, -0.0, 1.0, -1.0, 2.0, 3.0, 7.0, 12.0, 0.1, 0.3, 0.5, 99.0, -999.0, 1e3],
    "text": ["Office", "OFFICE", " sales ", "O'Neill", "36", "Self Employed", "a%_\\", "other", "unknown", ""],
    "boolean": [True, False],
    "date": [datetime.date.fromisoformat(date) for date in DATES],
}
EXTREMES = [1e20, -1e20, 1e-20, -1e-20, 1.0000000000000002e-20, 9e-21, 1e-300, 2.0**53, 0.1 + 0.2]

PIECES = [
    *(name for names in NAMES.values() for name in names),
    *("0", "1", "2.5", "1e3", "'sales'", "'2024-02-29'", "DATE", "TRUE", "FALSE", "NULL"),
    *("AND", "OR", "NOT", "IN", "BETWEEN", "IS", "IS NULL", "CASE", "WHEN", "THEN", "ELSE", "END"),
    *("ABS(", "LEAST(", "COALESCE(", "NULLIF(", "DAYS_BETWEEN(", "<>", "<=", ">=", "!="),
    *"+-*/=<>(),",
    *("AS", "SELECT", "LIKE", "CAST(", "COLLATE", "OVER", "--", "/*", "*/", "||", "==", "::", "0x1F", "x'00'"),
    *"%;.'\"`[]{}?@$#\\\0\n’é",
]

# How tightly each form binds. A part is put in brackets only if it binds less tightly than its place needs.
OR, AND, NOT, COMPARISON, SUM, PRODUCT, SIGN, ATOM = range(8)


def random_rows(seed, count):
    """Applications as a caller sends them, but with `datetime.date` for dates. Each has all of `INPUTS`."""
    rng = random.Random(seed)
    return [{entry.name: _cell(rng, entry.type) for entry in INPUTS} for _ in range(count)]


def read_rows(rows, inputs=INPUTS):
    """The rows as `Expression.function` takes them."""
    readers = {entry.name: entry.reader() for entry in inputs}
    return [{name: read(row[name]) for name, read in readers.items()} for row in rows]


def read_columns(rows, inputs=INPUTS):
    """The rows as `Expression.column` takes them."""
    return {entry.name: entry.read_column([row[entry.name] for row in rows]) for entry in inputs}


def random_expressions(seed, count, depth=4, types=TYPES):
    """Parsed expressions over `SCOPE`. Each has its `text`."""
    rng = random.Random(seed)
    expressions = []
    while len(expressions) < count:
        wanted = rng.choice(types)
        try:
            expressions.append(parse_expression(random_text(rng, wanted, depth), SCOPE, expect=wanted))
        except ExpressionError as error:
            if not any(excuse in error.message for excuse in ("overflow", "lower end first", "is missing. Write")):
                raise
    return expressions


def random_text(rng, wanted, depth, place=OR):
    """The text of an expression of one type. A few are refused, such as one that could overflow."""
    if depth == 0 or rng.random() < 0.1:
        return rng.choice(NAMES[wanted] if rng.random() < 0.7 else CONSTANTS[wanted])

    def part(kind, place=OR):
        return random_text(rng, kind, rng.choice([depth - 1, rng.randrange(depth)]), place)

    own_forms = {"number": _number, "boolean": _condition}
    form = own_forms[wanted] if wanted in own_forms and rng.random() < 0.75 else _choice
    text, binding = form(rng, wanted, part)
    return f"({text})" if binding < place or rng.random() < 0.05 else text


def random_soup(rng):
    """A text that is seldom an expression: pieces at random, or a good expression with a few of its pieces changed."""
    if rng.random() < 0.25:
        return rng.choice([" ", " ", ""]).join(rng.choices(PIECES, k=rng.randint(1, 7)))
    pieces = re.findall(r"""DATE '[^']*'|'[^']*'+|"[^"]*"|[\w.]+|[<>!=]+|\S""", random_text(rng, rng.choice(TYPES), 2))
    for _ in range(rng.randint(1, 2)):
        start = rng.randrange(len(pieces) + 1)
        pieces[start : start + rng.randint(0, 1)] = rng.choices([*PIECES, *pieces], k=rng.randint(0, 1))
    return " ".join(piece for piece in pieces if piece not in "()" or rng.random() < 0.9)


def bits(value):
    """A value in a form that is equal only for the same type and the same bits. It tells 0 from −0."""
    return value.hex() if isinstance(value, float) else repr(value)


def _cell(rng, kind):
    draw = rng.random()
    if draw < 0.12:
        return None
    if kind == "number" and draw < 0.55:
        return rng.choice(EXTREMES) if draw < 0.22 else round(rng.uniform(-1e3, 1e5), rng.randrange(4))
    if kind == "date" and draw < 0.4:
        return datetime.date(1940, 1, 1) + datetime.timedelta(days=rng.randrange(35_000))
    return rng.choice(CELLS[kind])


def _number(rng, _, part):
    form = rng.choice(["+", "-", "*", "/", "/", "sign", "ABS", "DAYS_BETWEEN", "YEARS_BETWEEN"])
    if form == "sign":
        return f"{rng.choice('--+')} {part('number', SIGN)}", SIGN
    if form == "ABS":
        return f"ABS({part('number')})", ATOM
    if form.endswith("BETWEEN"):
        return f"{form}({part('date')}, {part('date')})", ATOM
    binding = SUM if form in "+-" else PRODUCT
    return f"{part('number', binding)} {form} {part('number', binding + 1)}", binding


def _condition(rng, _, part):
    form = rng.choice(["AND", "OR", "NOT", "order", "order", "equal", "BETWEEN", "IN", "IS"])
    any_type, ordered_type = rng.choice(TYPES), rng.choice(["number", "number", "date"])
    maybe_not = rng.choice(["", "NOT "])
    if form in ("AND", "OR"):
        binding = AND if form == "AND" else OR
        return f" {form} ".join(part("boolean", binding) for _ in range(rng.randint(2, 3))), binding
    if form == "NOT":
        return f"NOT {part('boolean', NOT)}", NOT
    if form == "order":
        text = f"{part(ordered_type, SUM)} {rng.choice(['<', '<=', '>', '>='])} {part(ordered_type, SUM)}"
    elif form == "equal":
        text = f"{part(any_type, SUM)} {rng.choice(['=', '<>', '!='])} {part(any_type, SUM)}"
    elif form == "BETWEEN":
        text = f"{part(ordered_type, SUM)} {maybe_not}BETWEEN {part(ordered_type, SUM)} AND {part(ordered_type, SUM)}"
    elif form == "IN":
        text = f"{part(any_type, SUM)} {maybe_not}IN ({', '.join(rng.choices(CONSTANTS[any_type], k=3))})"
    else:
        text = f"{part(any_type, SUM)} IS {maybe_not}NULL"
    return text, COMPARISON


def _choice(rng, wanted, part):
    form = rng.choice(
        ["CASE", "match", "COALESCE", "NULLIF", *(["LEAST", "GREATEST"] * (wanted in ("number", "date")))]
    )
    if form not in ("CASE", "match"):
        count = 2 if form == "NULLIF" else rng.randint(2, 3)
        return f"{form}({', '.join(part(wanted) for _ in range(count))})", ATOM
    subject_type = rng.choice(TYPES)
    subject = f"{part(subject_type)} " if form == "match" else ""
    count = rng.randint(1, 2)
    tests = rng.sample(CONSTANTS[subject_type], count) if subject else [part("boolean") for _ in range(count)]
    branches = " ".join(f"WHEN {test} THEN {part(wanted)}" for test in tests)
    return f"CASE {subject}{branches}{rng.choice(['', ' ELSE NULL', f' ELSE {part(wanted)}'])} END", ATOM
