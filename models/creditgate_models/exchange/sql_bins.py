"""A feature's bin as an SQL expression: the bin that the service gives to the cell's value, or null.

The service's own locator names the bin of every word and code in the expression. Whatever the database cannot read as
the service does is null, and so is whatever the service refuses.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import TypeVar

from creditgate_models.common.errors import InputError
from creditgate_models.data.values import (
    MISSING_AMONG_FIGURES,
    MISSING_WORDS,
    category_key,
    fold,
    format_number,
    number_or_text,
    with_infinity_spellings,
)
from creditgate_models.exchange.sql_case_folding import as_sql_folds, case_folds
from creditgate_models.exchange.sql_dialects import WRAP, Branch, Syntax
from creditgate_models.scoring.features import CategoricalFeature, Feature, NumericFeature
from creditgate_models.scoring.ranges import closed

Value = TypeVar("Value", str, float)
"""What a cell may be compared with: a word or a number."""

# The words that the service knows in any feature.
_COMMON_WORDS = (*sorted(MISSING_WORDS), "true", "false")

# Just below the largest double. Anything beyond it counts as infinite, which the service refuses.
_LARGEST_NUMBER = "1.797e308"

# From here on, a number's type decides how it is spelt as a category.
_LARGEST_CODE = "1e15"


@dataclass(frozen=True)
class _Reading:
    """How one feature's cells are read and put into bins, in SQL."""

    text: str
    """What `text` is defined as."""
    number: str
    """What `number` is defined as."""
    branches: list[Branch]
    """The conditions to try on a cell that is not missing, in order."""
    otherwise: str
    """The bin if none of them holds."""


def bin_expression(feature: Feature, column: str, syntax: Syntax) -> str:
    """Write the subquery that gives a cell's bin.

    Parameters
    ----------
    feature : NumericFeature or CategoricalFeature
        The feature whose bins are meant.
    column : str
        The cell, in SQL.
    syntax : Syntax
        The database's way of reading it.

    Returns
    -------
    str
        A scalar subquery. It gives the bin's number, `feature.size` for an unseen value, or null.
    """
    if isinstance(feature, NumericFeature):
        reading = _numeric_reading(feature, column, syntax)
    else:
        reading = _categorical_reading(feature, column, syntax)

    branches = [(syntax.is_missing(column), feature.missing_bin), *reading.branches]
    lines = ["(SELECT CASE"]
    for condition, bin_number in branches:
        result = "NULL" if bin_number is None else bin_number
        lines.append(f"  WHEN {condition} THEN {result}")
    lines += [
        f"  ELSE {reading.otherwise} END",
        f"FROM (SELECT stored, text, {reading.number} AS number",
        "FROM (SELECT",
        f"  {syntax.stored(column)} AS stored,",
        f"  {reading.text} AS text",
        f"{syntax.fence}) AS cell {syntax.fence}) AS cell)",
    ]
    return "\n".join(f"    {line}" for line in lines)


def _numeric_reading(feature: NumericFeature, column: str, syntax: Syntax) -> _Reading:
    """Read a cell as a known word, as a declared code, or else as a number in an interval."""
    locate = feature.locator()
    missing_values = [number_or_text(value) for value in feature.missing_values]
    declared = [*feature.special_values, *feature.unseen_special_values, *missing_values]
    declared_words = with_infinity_spellings(value for value in declared if isinstance(value, str))
    declared_codes = [value for value in declared if not isinstance(value, str)]

    exact_word_bins = _bins_of(sorted(MISSING_AMONG_FIGURES), locate)
    word_bins = _bins_of(_words_as_sql_reads(declared_words, folds={}), locate)
    accepted_word_bins = {word: bin_number for word, bin_number in word_bins.items() if bin_number is not None}
    code_bins = _bins_of(declared_codes, locate)
    bounds = [bound for bound in feature.range or () if bound is not None]
    edge_bins = _bins_within_range(feature, [*feature.edges, *bounds])
    interval_branches, last_interval = syntax.intervals(feature.edges)
    branches = [
        *_is_among("text", exact_word_bins, syntax.text),
        *_is_among("LOWER(text)", accepted_word_bins, syntax.text),
        *_declared_infinities(locate),
        (f"number IS NULL OR ABS(number) > {_LARGEST_NUMBER}", None),
        *syntax.close_calls(edge_bins | code_bins),
        *_is_among("number", code_bins, syntax.number),
        *_outside_range(feature, syntax),
        *interval_branches,
    ]
    return _Reading(
        text=syntax.trimmed(column), number=_stored_or(syntax.numeral()), branches=branches, otherwise=last_interval
    )


def _declared_infinities(locate: Callable[[object], int | None]) -> list[Branch]:
    """Write a branch for each infinity that has a bin, for a cell that is stored as a number."""
    # The databases share no way to spell an infinity, but it is the only huge number that a huge step leaves as it is.
    is_infinite = f"ABS(stored) - {_LARGEST_NUMBER} = ABS(stored)"
    conditions = {"inf": f"stored > 0 AND {is_infinite}", "-inf": f"stored < 0 AND {is_infinite}"}
    bins = _bins_of(conditions, locate)
    return [(conditions[word], bin_number) for word, bin_number in bins.items() if bin_number is not None]


def _bins_within_range(feature: NumericFeature, numbers: list[float]) -> dict[float, int | None]:
    """Find each number's bin, or None if it is outside the declared range."""
    least, most = closed(feature.range)
    bins = _bins_of(numbers, feature.locator())
    return {number: bin_number if least <= number <= most else None for number, bin_number in bins.items()}


def _outside_range(feature: NumericFeature, syntax: Syntax) -> list[Branch]:
    """Write the branches that give no bin to a number which a decision would refuse."""
    least, most = feature.range or (None, None)
    branches: list[Branch] = []
    if least is not None:
        branches.append((f"number < {syntax.number(least)}", None))
    if most is not None:
        branches.append((f"number > {syntax.number(most)}", None))
    return branches


def _categorical_reading(feature: CategoricalFeature, column: str, syntax: Syntax) -> _Reading:
    """Read a cell as a known word or a known code. Any other is unseen, unless it may be a known one in disguise."""
    categories = [category for group in feature.groups for category in group]
    declared = [*categories, *feature.missing_values]
    keys = _keys_of(declared)
    codes = _codes_among(keys)
    folds = case_folds(keys)
    locate = _unambiguous_locator(feature, categories)
    unseen_bin = feature.size

    word_bins = _bins_of(_words_as_sql_reads(declared, folds), locate)
    known_word_bins = {word: bin_number for word, bin_number in word_bins.items() if bin_number != unseen_bin}
    code_bins = _bins_of(codes, locate)
    may_be_code = f"ABS(number) < {_LARGEST_CODE}"
    branches = [
        *_is_among("text", known_word_bins, syntax.text),
        *syntax.close_calls(code_bins),
        *_is_among(f"{may_be_code} AND number", code_bins, syntax.number),
        (may_be_code, unseen_bin),
        (f"text IS NULL OR {syntax.is_unstable()}", None),
    ]
    number = "stored"
    if codes:
        number = _stored_or(syntax.numeral(_is_code(syntax)))
        branches.append((_may_be_amount(syntax), None))
    return _Reading(text=syntax.folded(column, folds), number=number, branches=branches, otherwise=str(unseen_bin))


def _unambiguous_locator(feature: CategoricalFeature, categories: list[str]) -> Callable[[object], int | None]:
    """Make a locator that gives no bin to a category that is also declared as missing.

    In the service, such a category has one bin as it is spelt, and another in any other spelling.
    """
    ambiguous_keys = set(_keys_of(categories)) & set(_keys_of(feature.missing_values))
    locator = feature.locator()

    def locate(value: object) -> int | None:
        return None if category_key(value) in ambiguous_keys else locator(value)

    return locate


def _stored_or(numeral: str) -> str:
    return f"COALESCE(stored,{WRAP}{numeral})"


def _is_code(syntax: Syntax) -> str:
    """Write whether a numeral is a category by its value, as 36.0 and 5% are. 036, +36 and 3.6e1 go by spelling."""
    has_decimal_point = syntax.like("*[0-9][.][0-9]*")
    is_spelt_unusually = syntax.like("*[e+]*", "0[0-9]*", "-0[0-9]*")
    has_no_percent_sign = syntax.like("*[0-9.]")
    return f"({has_decimal_point} AND NOT {is_spelt_unusually} OR NOT {has_no_percent_sign})"


def _may_be_amount(syntax: Syntax) -> str:
    """Write whether the service might read a text as a number with separators or a currency, and so as a known code."""
    has_figure = syntax.like("*[0-9]*", "-*")
    has_more_than_figures = syntax.like("*[^0-9-]*")
    is_no_amount = syntax.like(
        "*[a-z][a-z][a-z][a-z]*",  # A word that is longer than a currency's code.
        "*[a-df-z][0-9]*",  # A letter right before a digit, other than an exponent's.
        "*[0-9][+]*",  # A band such as 10+.
        "*[<>=/_]*",
    )
    return f"{has_figure} AND {has_more_than_figures}{WRAP}AND NOT {is_no_amount}"


def _keys_of(categories: Iterable[str]) -> list[str]:
    """List the keys by which the service matches categories. A word for missing has none."""
    keys = [category_key(category) for category in categories]
    return [key for key in keys if key is not None]


def _codes_among(keys: list[str]) -> list[float]:
    """List the numbers that are among these categories, each once."""
    codes = []
    for key in dict.fromkeys(keys):
        number = number_or_text(key)
        if isinstance(number, float) and format_number(number) == key:
            codes.append(number)
    return codes


def _words_as_sql_reads(declared_words: Iterable[str], folds: dict[str, str]) -> list[str]:
    """List the common words and the declared ones, as the database will have folded them.

    A declared word is taken in each of its usual spellings, for the letters that the database does not fold.
    """
    words = list(_COMMON_WORDS)
    for word in declared_words:
        spellings = [word, fold(word), *_keys_of([word]), word.upper(), word.title()]
        words += [spelling for spelling in spellings if "\0" not in spelling]
    return [as_sql_folds(word, folds) for word in words]


def _bins_of(values: Iterable[Value], locate: Callable[[object], int | None]) -> dict[Value, int | None]:
    """Find each value's bin, or None where the service refuses it."""
    bins: dict[Value, int | None] = {}
    for value in values:
        try:
            bins[value] = locate(value)
        except InputError:
            bins[value] = None
    return bins


def _is_among(expression: str, bins: Mapping[Value, int | None], as_constant: Callable[[Value], str]) -> list[Branch]:
    """Write one branch for each bin, which holds if the expression is one of the bin's values."""
    constants_by_bin: dict[int | None, list[str]] = {}
    for value, bin_number in bins.items():
        constants_by_bin.setdefault(bin_number, []).append(as_constant(value))
    branches = []
    for bin_number, constants in constants_by_bin.items():
        branches.append((f"{expression} IN ({', '.join(constants)})", bin_number))
    return branches
