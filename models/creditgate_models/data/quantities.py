"""Labels that stand for amounts or ranges of them, such as "< 1 year", "$10k-$20k" or "[0, 10)".

A label is read in three steps. Its phrases become signs, so that "under 25" is "< 25". It is cut into amounts and
signs. The pattern of those then says which range it stands for.
"""

import math
import re
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from creditgate_models.data.numerals import CURRENCY, PATTERNS, SEPARATORS

Range = tuple[float, float]
"""The least and the greatest amount that a label stands for. They are equal for a single amount."""

# In twelfths of a day, so that twelve months are exactly a year.
_LENGTH_BY_TIME_UNIT = {
    **dict.fromkeys(("d", "day", "dpd"), 12),
    **dict.fromkeys(("w", "wk", "week"), 84),
    **dict.fromkeys(("m", "mo", "mon", "mth", "mnth", "month"), 365),
    **dict.fromkeys(("qtr", "quarter"), 1095),
    **dict.fromkeys(("y", "yr", "year"), 4380),
}
_MULTIPLIERS = {"k": 1e3, "thousand": 1e3, "m": 1e6, "mm": 1e6, "mn": 1e6, "million": 1e6, "bn": 1e9, "billion": 1e9}
_NUMBER_WORDS = ("zero", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine", "ten")
_SINGULARS = {"children": "child", "people": "person", "inquiries": "inquiry", "enquiries": "enquiry"}

# The signs are < and > before an amount, - between two, and + (or more) and ~ (or less) after one.
_REWRITES = tuple(
    (re.compile(pattern), replacement)
    for pattern, replacement in (
        (r"^(?:[0-9]{1,2}|[a-z])[.):] (?=.*[0-9])", ""),  # A prefix that makes labels sort, as in "b) 18-25".
        (r"[\u2010-\u2015−~]|(?<=[0-9])(?:_|\.\.+)(?=[0-9])", "-"),
        (r"_", " "),
        *((rf"\b{word}\b", str(number)) for number, word in enumerate(_NUMBER_WORDS)),
        (r"(?<=[0-9])['’](?=[0-9])", ""),
        (r"∞|\binfinity\b", "inf"),
        (r"(?:\b(?:or|and)|&) (?:more|over|above|older|higher|greater|longer|up)\b(?! than| to| ?[0-9])|\bplus\b", "+"),
        (r"(?:\b(?:or|and)|&) (?:less|fewer|under|below|younger|lower|shorter)\b(?! than| ?[0-9])", "~"),
        (r"\b(?:at most|up ?to|no more than|under|below|(?:less|fewer|lower|younger) than)\b|<=|=<|≤", "<"),
        (r"\b(?:at least|from|between|over|above|(?:more|greater|higher|older) than)\b|>=|=>|≥", ">"),
        (r"(?<![a-z])(?:to|through|and|but)(?![a-z])|&", "-"),
        (r"^aged?\b", ""),
        (r"(^|[<>]) *(?:[a-z]+|\.\.+) *(?=[<>]|$)", r"\1"),  # The variable in "0 <= x < 200".
    )
)
_CURRENCY = re.compile(rf"{CURRENCY}(?![a-z])")
_BRACKETS = re.compile(r"[\[(\]](.+)[\])\[]([^0-9]*)")
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+(?:[.,][0-9]+| [0-9]{3}(?![0-9]))*|\.[0-9]+)(?:e[+-][0-9]+)?|\binf\b)"
    r"|(?P<word>[^\W\d]+(?:\(s\)|\.)?|%)"
    r"|(?P<sign>\S)"
)
_THOUSANDS_AFTER_DOTS = re.compile(r"(?<![0-9.,])[1-9][0-9]{0,2}(?:\.[0-9]{3})+(?![0-9])")
_DOT_IN_NUMBER = re.compile(r"\.[0-9]")

# The patterns of a label, in which n stands for an amount.
_BELOW = ("<n", "n~")
_ABOVE = (">n", "n+", "n<", ">n+")
_BETWEEN = re.compile(r">?n(?:-|-?<|<<)n")


class _Amount(NamedTuple):
    digits: str
    is_negative: bool
    words: list[str]
    """The words after the number, such as "k" or "years"."""


class _Label(NamedTuple):
    pattern: str
    amounts: list[_Amount]
    currencies: frozenset[str]


def read_ranges(texts: Sequence[str], most_unread: float = math.inf) -> dict[str, Range]:
    """Read the labels of one column as ranges on a common scale.

    Parameters
    ----------
    texts : sequence of str
        Short labels, as `values.fold` gives them.
    most_unread : int, optional
        Give up, with an empty result, once more labels than this have spelt no range.

    Returns
    -------
    dict of str to Range
        The range of each label that spells one. It is empty if the ranges overlap, if their units cannot be
        compared, or if they are bare numbers, which may be codes. Ranges that only touch do not overlap.

    Examples
    --------
    >>> read_ranges(["under $10k", "$10-20k", "not stated"])
    {'under $10k': (-inf, 10000.0), '$10-20k': (10000.0, 20000.0)}
    """
    labels = {}
    for count, text in enumerate(texts, start=1):
        if (label := _parse(text)) is not None:
            labels[text] = label
        elif count - len(labels) > most_unread:
            return {}
    currencies = {currency for label in labels.values() for currency in label.currencies}
    if len(currencies) > 1 or not _are_quantities(list(labels.values())):
        return {}
    factors = _unit_factors([amount for label in labels.values() for amount in label.amounts])
    if factors is None:
        return {}
    for decimal_mark in _decimal_marks(list(labels)):
        ranges = [_range_of(label, factors, decimal_mark) for label in labels.values()]
        readable = [bounds for bounds in ranges if bounds is not None]
        if len(readable) < len(ranges):
            continue
        readable = _with_zero_apart(readable)
        if not _overlap(readable):
            return dict(zip(labels, readable, strict=True))
    return {}


def _parse(text: str) -> _Label | None:
    """Cut a label into its amounts, and the pattern in which they stand."""
    currencies = frozenset(_CURRENCY.findall(text))
    text = _without_brackets(_CURRENCY.sub(" ", text).strip())
    for phrase, replacement in _REWRITES:
        text = phrase.sub(replacement, text)

    pattern = ""
    amounts: list[_Amount] = []
    for token in _TOKEN.finditer(text):
        if token["number"]:
            is_negative = pattern.endswith("-") and not pattern.endswith("n-")
            pattern = (pattern[:-1] if is_negative else pattern) + "n"
            amounts.append(_Amount(token["number"], is_negative, []))
        elif token["sign"]:
            pattern += token["sign"]
        elif amounts:
            amounts[-1].words.append(token["word"])
        else:
            return None  # A name with a number, such as "region 1".
    if pattern in ("n", *_BELOW, *_ABOVE) or _BETWEEN.fullmatch(pattern):
        return _Label(pattern, amounts, currencies)
    return None


def _without_brackets(text: str) -> str:
    """Rewrite an interval such as "[0, 10)" as "0 - 10"."""
    match = _BRACKETS.fullmatch(text)
    if match is None:
        return text
    inside, unit = match.groups()
    for separator in (";", ", ", ","):
        if inside.count(separator) == 1:
            low, high = inside.split(separator)
            return f"{low} - {high.strip().removeprefix('+')}{unit}"
    return inside + unit


def _singular(word: str) -> str:
    word = word.removesuffix(".").removesuffix("(s)")
    return _SINGULARS.get(word, word.removesuffix("s") or word)


def _are_quantities(labels: list[_Label]) -> bool:
    """Tell whether any label is more than a number, or than a code such as "123xx" or "12b"."""
    if any(label.pattern != "n" or label.currencies for label in labels):
        return True
    words = {word for label in labels for word in label.amounts[0].words[:1]}
    known_units = {"%", "dm", *_LENGTH_BY_TIME_UNIT, *_MULTIPLIERS}
    return any(_singular(word) in known_units or _singular(word) not in (word, word[:1]) for word in words)


def _unit_factors(amounts: list[_Amount]) -> dict[tuple[str, ...], float] | None:
    """Find what the words after each number multiply it by. None if they name things that cannot be compared."""
    phrases = {tuple(amount.words) for amount in amounts}
    first_words = {_singular(words[0]) for words in phrases if words}
    are_times = bool(first_words - {"m"}) and first_words <= _LENGTH_BY_TIME_UNIT.keys()  # Else m is a million.
    if are_times:
        lengths = {words: float(_LENGTH_BY_TIME_UNIT[_singular(words[0])]) for words in phrases if words}
        return {(): min(lengths.values()), **lengths}

    factors = {}
    units = set()
    for words in phrases:
        singulars = [_singular(word) for word in words]
        factors[words] = 1.0
        if singulars and singulars[0] in _MULTIPLIERS:
            factors[words] = _MULTIPLIERS[singulars.pop(0)]
        units.update(singulars[:1])
    return factors if len(units) <= 1 else None


def _decimal_marks(texts: list[str]) -> tuple[str, str]:
    """List the decimal marks to try, the likelier first. Dots that all stand before three digits mark thousands."""
    has_dots = any(_DOT_IN_NUMBER.search(text) for text in texts)
    has_other_dots = any(_DOT_IN_NUMBER.search(_THOUSANDS_AFTER_DOTS.sub("", text)) for text in texts)
    return ("comma", "point") if has_dots and not has_other_dots else ("point", "comma")


def _number(amount: _Amount, decimal_mark: str) -> float:
    """Read an amount without its unit. NaN if it is no number under this decimal mark."""
    if amount.digits != "inf" and not re.match(PATTERNS[decimal_mark], amount.digits):
        return math.nan
    number = float(re.sub(SEPARATORS[decimal_mark], "", amount.digits).replace(",", "."))
    return -number if amount.is_negative else number


def _range_of(label: _Label, factors: dict[tuple[str, ...], float], decimal_mark: str) -> Range | None:
    first = label.amounts[0]
    last = label.amounts[-1]
    last_factor = factors[tuple(last.words)]
    low = _number(first, decimal_mark) * factors[tuple(first.words)]
    high = _number(last, decimal_mark) * last_factor

    # The unit of "10-20k" holds for both ends, but that of "500-1k" cannot.
    low_in_last_unit = _number(first, decimal_mark) * last_factor
    if not first.words and low_in_last_unit <= high:
        low = low_in_last_unit

    if label.pattern in _BELOW:
        low = -math.inf
    elif label.pattern in _ABOVE:
        high = math.inf
    return (low, high) if low <= high else None


def _with_zero_apart(ranges: list[Range]) -> list[Range]:
    """Start a range such as "< 1 year" at zero, if zero has a label of its own."""
    if (0, 0) not in ranges:
        return ranges
    return [(0.0, high) if low == -math.inf and high > 0 else (low, high) for low, high in ranges]


def _overlap(ranges: list[Range]) -> bool:
    return any(later[0] < earlier[1] for earlier, later in pairwise(sorted(set(ranges))))
