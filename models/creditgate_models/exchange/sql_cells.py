"""The reading of a cell, which a feature's bin and an input's value share.

A reading is a list of branches, each with a condition on the cell and a result. The service's own function gives the
result for every word and code in them. Whatever the database cannot read as the service does is null, and so is
whatever the service refuses.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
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
from creditgate_models.exchange.sql_case_folding import ALL_FOLDS, as_sql_folds, case_folds
from creditgate_models.exchange.sql_dialects import WRAP, Branch, Result, Syntax
from creditgate_models.scoring.ranges import Bounds

Known = TypeVar("Known", str, float)
"""What a cell may be compared with: a word or a number."""

ResultOf = Callable[[object], Result]
"""Gives the result for a value that is sent to the service. It raises `InputError` if that is refused."""

# The words that the service knows in any feature.
_COMMON_WORDS = (*sorted(MISSING_WORDS), "true", "false")

# Just below the largest double. Anything beyond it counts as infinite, which the service refuses.
_LARGEST_NUMBER = "1.797e308"

# From here on, a number's type decides how it is spelt as a category.
_LARGEST_CODE = "1e15"


@dataclass(frozen=True)
class Reading:
    """How a cell is read, in SQL."""

    text: str
    """What `text` is defined as."""
    number: str
    """What `number` is defined as."""
    branches: list[Branch]
    """The conditions to try on a cell that is not missing, in order."""
    otherwise: Result
    """The result if none of them holds."""

    def subquery(self, column: str, if_missing: Result, syntax: Syntax) -> str:
        """Write the reading as a scalar subquery.

        Parameters
        ----------
        column : str
            The cell, in SQL.
        if_missing : int, str or None
            The result for a null cell.
        syntax : Syntax
            The database's way of reading it.

        Returns
        -------
        str
            A subquery that gives the result.
        """
        lines = ["(SELECT CASE"]
        for condition, result in [(syntax.is_missing(column), if_missing), *self.branches]:
            lines.append(f"  WHEN {condition} THEN {_or_null(result)}")
        lines += [
            f"  ELSE {_or_null(self.otherwise)} END",
            f"FROM (SELECT stored, text, {self.number} AS number",
            "FROM (SELECT",
            f"  {syntax.stored(column)} AS stored,",
            f"  {self.text} AS text",
            f"{syntax.fence}) AS cell {syntax.fence}) AS cell)",
        ]
        return "\n".join(f"    {line}" for line in lines)


def case_of(branches: Sequence[Branch], otherwise: Result) -> str:
    """Write some branches as one expression.

    Parameters
    ----------
    branches : sequence of Branch
        The conditions to try, in order.
    otherwise : int, str or None
        The result if none of them holds.

    Returns
    -------
    str
        An expression.
    """
    if not branches:
        return _or_null(otherwise)
    whens = "".join(f"{WRAP}WHEN {condition} THEN {_or_null(result)}" for condition, result in branches)
    return f"CASE{whens}{WRAP}ELSE {_or_null(otherwise)} END"


def branches_for_no_number(declared_words: Iterable[str], result_of: ResultOf, syntax: Syntax) -> list[Branch]:
    """Write the branches for a cell that should hold a number, but holds a word, an infinity or anything else.

    Parameters
    ----------
    declared_words : iterable of str
        The special values and the words for missing that are no numbers.
    result_of : callable
        The service's result for a value.
    syntax : Syntax
        The database's way of reading a cell.

    Returns
    -------
    list of Branch
        After these, `number` is a finite number.
    """
    exact_words = results_of(sorted(MISSING_AMONG_FIGURES), result_of)
    words = results_of(_words_as_sql_reads(with_infinity_spellings(declared_words), folds={}), result_of)
    accepted_words = {word: result for word, result in words.items() if result is not None}
    return [
        *is_among("text", exact_words, syntax.text),
        *is_among("LOWER(text)", accepted_words, syntax.text),
        *_declared_infinities(result_of),
        (f"number IS NULL OR ABS(number) > {_LARGEST_NUMBER}", None),
    ]


def branches_outside(number: str, bounds: Bounds | None, result: Result, syntax: Syntax) -> list[Branch]:
    """Write the branches for a number that is outside a range.

    Parameters
    ----------
    number : str
        The number, in SQL.
    bounds : tuple or None
        The range, if there is one.
    result : int, str or None
        The result outside it.
    syntax : Syntax
        The database's way of writing a number.

    Returns
    -------
    list of Branch
        One for each end that the range has.
    """
    least, most = bounds or (None, None)
    branches: list[Branch] = []
    if least is not None:
        branches.append((f"{number} < {syntax.number(least)}", result))
    if most is not None:
        branches.append((f"{number} > {syntax.number(most)}", result))
    return branches


def category_reading(
    declared: Sequence[str], result_of: ResultOf, unseen: Result, column: str, syntax: Syntax
) -> Reading:
    """Read a cell as a known word or a known code. Any other is unseen, unless it may be a known one in disguise.

    Parameters
    ----------
    declared : sequence of str
        The categories and the words for missing.
    result_of : callable
        The service's result for a value.
    unseen : int, str or None
        The result for any other category.
    column : str
        The cell, in SQL.
    syntax : Syntax
        The database's way of reading it.

    Returns
    -------
    Reading
        Its `text` is folded.
    """
    keys = keys_of(declared)
    codes = codes_among(keys)
    folds = case_folds(keys)
    words = results_of(_words_as_sql_reads(declared, folds), result_of)
    known_words = {word: result for word, result in words.items() if result != unseen}
    branches = [
        *_known_categories(known_words, results_of(codes, result_of), syntax),
        (f"ABS(number) < {_LARGEST_CODE}", unseen),
        (f"text IS NULL OR {syntax.is_unstable()}", None),
    ]
    number = "stored"
    if codes:
        number = stored_or(syntax.numeral(_is_code(syntax)))
        branches.append((_may_be_amount(syntax), None))
    return Reading(text=syntax.folded(column, folds), number=number, branches=branches, otherwise=unseen)


def key_reading(declared: Sequence[str], result_of: ResultOf, column: str, syntax: Syntax) -> Reading:
    """Read a cell as `category_reading` does, but give an unseen category's `category_key`, or null if that is unsure.

    Parameters
    ----------
    declared : sequence of str
        The categories and the words for missing.
    result_of : callable
        The service's result for a value.
    column : str
        The cell, in SQL.
    syntax : Syntax
        The database's way of reading it.

    Returns
    -------
    Reading
        Its `text` is folded.
    """
    words = results_of(_words_as_sql_reads(declared, ALL_FOLDS), result_of)
    codes = results_of(codes_among(keys_of(declared)), result_of)
    is_whole = f"ABS(stored) < {_LARGEST_CODE} AND stored = ROUND(stored)"
    branches = [
        *_known_categories(words, codes, syntax),
        (is_whole, "CAST(CAST(stored AS BIGINT) AS TEXT)"),
        (f"text IS NULL OR {syntax.is_unstable()}", None),
        (_may_be_amount(syntax), None),
    ]
    number = stored_or(syntax.numeral(_is_code(syntax)))
    return Reading(text=syntax.fully_folded(column), number=number, branches=branches, otherwise="text")


def stored_or(numeral: str) -> str:
    """Define `number`.

    Parameters
    ----------
    numeral : str
        The number that `text` spells, in SQL.

    Returns
    -------
    str
        An expression for the number in a cell of any type.
    """
    return f"COALESCE(stored,{WRAP}{numeral})"


def keys_of(categories: Iterable[str]) -> list[str]:
    """List the keys by which the service matches categories.

    Parameters
    ----------
    categories : iterable of str
        As they were declared.

    Returns
    -------
    list of str
        A word for missing has none.
    """
    keys = [category_key(category) for category in categories]
    return [key for key in keys if key is not None]


def codes_among(keys: list[str]) -> list[float]:
    """List the numbers that are among some categories.

    Parameters
    ----------
    keys : list of str
        As `keys_of` gives them.

    Returns
    -------
    list of float
        Each number once.
    """
    codes = []
    for key in dict.fromkeys(keys):
        number = number_or_text(key)
        if isinstance(number, float) and format_number(number) == key:
            codes.append(number)
    return codes


def results_of(values: Iterable[Known], result_of: ResultOf) -> dict[Known, Result]:
    """Find the service's result for each of some values.

    Parameters
    ----------
    values : iterable of str or float
        Words or numbers.
    result_of : callable
        The service's result for a value.

    Returns
    -------
    dict
        Each value's result, or None where the service refuses it.
    """
    results: dict[Known, Result] = {}
    for value in values:
        try:
            results[value] = result_of(value)
        except InputError:
            results[value] = None
    return results


def is_among(expression: str, results: Mapping[Known, Result], as_constant: Callable[[Known], str]) -> list[Branch]:
    """Write one branch for each result, which holds if an expression is one of the values that have it.

    Parameters
    ----------
    expression : str
        What is compared, in SQL.
    results : mapping
        As `results_of` gives them.
    as_constant : callable
        Writes a value in SQL.

    Returns
    -------
    list of Branch
        In the order in which the results first occur.
    """
    constants_by_result: dict[Result, list[str]] = {}
    for value, result in results.items():
        constants_by_result.setdefault(result, []).append(as_constant(value))
    branches = []
    for result, constants in constants_by_result.items():
        branches.append((f"{expression} IN ({', '.join(constants)})", result))
    return branches


def _or_null(result: Result) -> str:
    return "NULL" if result is None else str(result)


def _known_categories(words: Mapping[str, Result], codes: Mapping[float, Result], syntax: Syntax) -> list[Branch]:
    return [
        *is_among("text", words, syntax.text),
        *syntax.close_calls(codes),
        *is_among(f"ABS(number) < {_LARGEST_CODE} AND number", codes, syntax.number),
    ]


def _declared_infinities(result_of: ResultOf) -> list[Branch]:
    """Write a branch for each infinity that the service takes, for a cell that is stored as a number."""
    # The databases share no way to spell an infinity, but it is the only huge number that a huge step leaves as it is.
    is_infinite = f"ABS(stored) - {_LARGEST_NUMBER} = ABS(stored)"
    conditions = {"inf": f"stored > 0 AND {is_infinite}", "-inf": f"stored < 0 AND {is_infinite}"}
    results = results_of(conditions, result_of)
    return [(conditions[word], result) for word, result in results.items() if result is not None]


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


def _words_as_sql_reads(declared_words: Iterable[str], folds: dict[str, str]) -> list[str]:
    """List the common words and the declared ones, as the database will have folded them.

    A declared word is taken in each of its usual spellings, for the letters that the database does not fold.
    """
    words = list(_COMMON_WORDS)
    for word in declared_words:
        spellings = [word, fold(word), *keys_of([word]), word.upper(), word.title()]
        words += [spelling for spelling in spellings if "\0" not in spelling]
    return [as_sql_folds(word, folds) for word in words]
