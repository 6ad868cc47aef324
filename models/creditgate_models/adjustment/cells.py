"""Names, categories and bins as the text of a cell, in a form that no spreadsheet takes for anything else.

A spreadsheet that opens a CSV file turns 01 into 1 and =x into a formula. So text that is not plainly words is written
in double quotes, with JSON's escapes. A bin is one cell of text too, which keeps every digit of its edges.
"""

import json
import math
import re
from contextlib import suppress
from typing import NamedTuple

from creditgate_models.common.messages import MAX_QUOTED_LENGTH
from creditgate_models.data.values import MISSING_WORDS, as_number, fold, format_number, number_or_text
from creditgate_models.scoring.features import CategoricalFeature, Feature

MISSING = "missing"
"""The bin of missing values."""

_LONGEST_GROUP = 400  # Characters. A row with more is too tall to read, and a cell holds at most 32,767.

# What spreadsheets take for true and false in their commonest languages, and for a date or an amount.
_TRUTH_WORDS = {"true", "false", "wahr", "falsch", "vrai", "faux", "waar", "onwaar", "vero", "falso", "verdadero"}
_MONTH_OR_CURRENCY = r"jan|feb|fév|m[aä]r|a[pv]r|ma[iy]|mei|ju[nil]|aug|aoû|sep|o[ck]t|nov|d[eé][cz]|eur|usd|chf|kr"
_DATE_OR_AMOUNT = re.compile(rf"(?:{_MONTH_OR_CURRENCY})[^\W\d_]*\W*\d[\d\W]*")

# A spreadsheet may curl the quotation marks that are typed.
_QUOTED = r'"(?:[^"\\]|\\.)*"|[“„”][^“”]*[“”]'
_CATEGORY = re.compile(rf"\s*+({_QUOTED}|[^|\"“„”][^|]*+)\s*+(?:\|(?=\s*\S)|\Z)", re.DOTALL)
_REST_OF_GROUP = re.compile(r"\(the rest of group (\d{1,5})\)", re.IGNORECASE)
_SPECIAL = re.compile(r"special\s+(.+)", re.IGNORECASE | re.DOTALL)
_BOUNDED = re.compile(r"\[(.+)\)")
_OPEN_ENDS = {"-inf": -math.inf, "inf": math.inf, "+inf": math.inf}

_INTERVAL_FORMS = 'Write "< 25", "[25, 40)", ">= 40", "any number", "special -999" or "missing".'


class Interval(NamedTuple):
    """The numbers from `lower` to just below `upper`. An open end is infinite."""

    lower: float
    upper: float


class Special(NamedTuple):
    """A code with a bin of its own."""

    value: float | str


class Group(NamedTuple):
    """Some categories."""

    categories: tuple[str, ...]
    rests: tuple[int, ...]
    """The numbers, from 0, of exported groups whose categories it also has, unless another row names them."""


def write_text(text: str) -> str:
    """Write text as it is if it is plainly words, and otherwise in double quotes."""
    folded = fold(text)
    is_words = text[:1].isalpha() and text.isprintable() and text == text.strip()
    is_taken_for_a_value = folded in MISSING_WORDS or folded in _TRUTH_WORDS or _DATE_OR_AMOUNT.fullmatch(folded)
    return text if is_words and not is_taken_for_a_value else _quoted(text)


def read_text(cell: str) -> str:
    """Read what `write_text` wrote, or what a person typed with or without quotes."""
    if not re.fullmatch(_QUOTED, cell, re.DOTALL):
        return cell
    with suppress(ValueError):
        text: str = json.loads(cell, strict=False)
        text.encode()  # An escape can spell half a character, which no store holds.
        return text
    return cell[1:-1]


def write_bins(feature: Feature) -> list[str]:
    """Write each of a feature's bins."""
    if isinstance(feature, CategoricalFeature):
        cells = [_write_group(group, number) for number, group in enumerate(feature.groups)]
    else:
        cells = feature.labels[: feature.intervals]
        for value in feature.special_values:
            cells.append(f"special {write_text(value) if isinstance(value, str) else format_number(value)}")
    return [*cells, MISSING] if feature.has_missing else cells


def read_numeric_bin(cell: str) -> Interval | Special:
    """Read an interval or a special value. Raise `ValueError` with a sentence for the user if it is neither."""
    if special := _SPECIAL.fullmatch(cell):
        return Special(number_or_text(read_text(special[1])))
    text = fold(cell).replace("≥", ">=").replace("−", "-")
    if text == "any number":
        return Interval(-math.inf, math.inf)
    if text.startswith(">="):
        return Interval(_read_edge(text.removeprefix(">=")), math.inf)
    if text.startswith("<") and not text.startswith("<="):
        return Interval(-math.inf, _read_edge(text.removeprefix("<")))
    if bounded := _BOUNDED.fullmatch(text):
        for separator in (";", ", ", ","):  # The first two leave room for a decimal comma.
            edges = bounded[1].split(separator)
            if len(edges) == 2:
                return Interval(_read_edge(edges[0]), _read_edge(edges[1]))
    shown = cell[:MAX_QUOTED_LENGTH]
    raise ValueError(f"{shown!r} is no bin. An interval includes its lower edge, and not its upper. {_INTERVAL_FORMS}")


def read_group(cell: str) -> Group:
    """Read categories that stand between bars. Raise `ValueError` with a sentence for the user if that fails."""
    categories = []
    rests = []
    position = 0
    while position < len(cell):
        match = _CATEGORY.match(cell, position)
        if match is None:
            shown = cell[:MAX_QUOTED_LENGTH]
            raise ValueError(f"{shown!r} is no list of categories. Put one | between them, and close each quotation.")
        position = match.end()
        if rest := _REST_OF_GROUP.fullmatch(match[1].strip()):
            rests.append(int(rest[1]) - 1)
        else:
            categories.append(read_text(match[1].strip()))
    return Group(tuple(categories), tuple(rests))


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)


def _write_group(group: tuple[str, ...], number: int) -> str:
    parts = []
    length = 0
    for category in group:
        part = _quoted(category) if "|" in category or fold(category) == MISSING else write_text(category)
        length += len(part) + len(" | ")
        if length > _LONGEST_GROUP:
            parts.append(f"(the rest of group {number + 1})")
            break
        parts.append(part)
    return " | ".join(parts)


def _read_edge(text: str) -> float:
    text = text.strip()
    if text in _OPEN_ENDS:
        return _OPEN_ENDS[text]
    with suppress(ValueError):
        edge = as_number(text, truth=False)
        if edge is not None:
            return edge
    raise ValueError(f"The edge {text[:MAX_QUOTED_LENGTH]!r} is not plainly a number. Write it as 1250 or 0.125.")
