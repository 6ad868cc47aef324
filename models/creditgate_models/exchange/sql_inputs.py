"""An input's value as an SQL expression: the value that `Input.reader` gives for the cell, or null.

A reading is null for a cell that the service refuses, or that the database might read otherwise. That must not pass for
a missing value, which a reading therefore gives as a mark of its own. `value_of` turns the mark into null.
"""

import datetime
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

from creditgate_models.data.values import MISSING_AMONG_FIGURES, number_or_text
from creditgate_models.exchange.sql_cells import (
    Reading,
    ResultOf,
    branches_for_no_number,
    branches_outside,
    category_reading,
    is_among,
    key_reading,
    results_of,
    stored_or,
)
from creditgate_models.exchange.sql_dialects import WRAP, Branch, Result, Syntax
from creditgate_models.exchange.sql_expressions import constant_sql
from creditgate_models.expressions import tree
from creditgate_models.expressions.inputs import FLAG_KEYS, ValueType, read_date
from creditgate_models.expressions.magnitudes import LARGEST, SMALLEST
from creditgate_models.scoring.inputs import ApplicationInput
from creditgate_models.scoring.ranges import TrainingRange, closed

# By type, what a reading gives for a missing value. No value is ever equal to it. A flag is read as 1 or 0.
_MISSING = {"number": "CAST(1e300 AS DOUBLE PRECISION)", "text": "''", "boolean": "-1", "date": "''"}

# Stands for any text that differs from all those that it will be compared with. No `category_key` is a space.
_OTHER_TEXT = "' '"

# The texts of a boolean cell. A client sends them as booleans, which the service may refuse where it takes the word.
_BOOLEANS = {"true": True, "false": False}

# As patterns for a text of the form YYYY-MM-DD: those that are no date, and the leap years.
_IMPOSSIBLE_DATES = (
    *("0000-*", "*-00-*", "*-1[3-9]-*", "*-[2-9][0-9]-*"),
    *("*-00", "*-3[2-9]", "*-[4-9][0-9]", "*-02-3[01]", "*-0[469]-31", "*-11-31"),
)
_LEAP_YEARS = (
    *("*0[48]-02-29", "*[2468][048]-02-29", "*[13579][26]-02-29"),
    *("[02468][048]00-*", "[13579][26]00-*"),
)


@dataclass
class TextUse:
    """What a text input may be compared with."""

    constants: set[str] = field(default_factory=set)
    """The fixed texts."""
    meets_other_text: bool = False
    """Whether also with another input, or with the grade. Even an unknown category must then be read exactly."""


def text_uses(
    derived: Mapping[str, tree.Node], others: Iterable[tree.Node], categories: Mapping[str, list[str]]
) -> dict[str, TextUse]:
    """Find what each text input may be compared with, itself or through the derived features that hand it on.

    Parameters
    ----------
    derived : mapping of str to Node
        The derived features, in order.
    others : iterable of Node
        Any further expressions.
    categories : mapping of str to list of str
        The categories that a derived feature's bins know, by its name.

    Returns
    -------
    dict of str to TextUse
        By the input's name. It makes an empty entry for any other name.
    """
    uses: dict[str, TextUse] = defaultdict(TextUse)
    derived_sources: dict[str, set[tree.Node]] = {}
    for name, root in derived.items():
        if root.type == "text":
            derived_sources[name] = _sources(root, derived_sources)

    def meet(one_side: set[tree.Node], other_side: set[tree.Node]) -> None:
        constants = {leaf.value for leaf in other_side if isinstance(leaf, tree.Constant)}
        has_name = any(isinstance(leaf, tree.Name) for leaf in other_side)
        for leaf in one_side:
            if isinstance(leaf, tree.Name):
                uses[leaf.key].constants.update(text for text in constants if isinstance(text, str))
                uses[leaf.key].meets_other_text |= has_name

    for name, sources in derived_sources.items():
        meet(sources, {tree.Constant(category, "text") for category in categories.get(name, ())})
    for root in [*derived.values(), *others]:
        for node in tree.walk(root):
            sides = _compared(node)
            if sides and sides[0].type == "text":
                left = _sources(sides[0], derived_sources)
                right = set[tree.Node]().union(*(_sources(side, derived_sources) for side in sides[1:]))
                meet(left, right)
                meet(right, left)
    return uses


def input_reading(item: ApplicationInput, column: str, use: TextUse, syntax: Syntax) -> str:
    """Write the subquery that reads an input's cell.

    Parameters
    ----------
    item : ApplicationInput
        The input. A number outside its declared range is refused.
    column : str
        The cell, in SQL.
    use : TextUse
        What it may be compared with, if it is text.
    syntax : Syntax
        The database's way of reading it.

    Returns
    -------
    str
        An expression for `value_of`. It is null if the cell cannot be read.
    """
    if item.type == "date":
        return _date_reading(item, column, syntax)
    if item.type == "number":
        reading = _number_reading(item, column, syntax)
    elif item.type == "text":
        reading = _text_reading(item, column, use, syntax)
    else:
        reading = _flag_reading(item, column, syntax)
    return reading.subquery(column, _MISSING[item.type], syntax)


def value_of(reading: str, value_type: ValueType) -> str:
    """Write an input's value as expressions take it.

    Parameters
    ----------
    reading : str
        The column that holds what `input_reading` gives.
    value_type : {"number", "text", "boolean", "date"}
        The input's type.

    Returns
    -------
    str
        An expression that can stand beside any operator. It is null for a missing value.
    """
    value = f"NULLIF({reading}, {_MISSING[value_type]})"
    return f"({value} = 1)" if value_type == "boolean" else value


def range_reading(seen: TrainingRange, column: str, syntax: Syntax) -> str:
    """Write the subquery that checks a number against its training range, as `scoring.range_check` does.

    Parameters
    ----------
    seen : TrainingRange
        The numbers that training saw.
    column : str
        The cell, in SQL. It is known to hold a number that is no special value.
    syntax : Syntax
        The database's way of reading it.

    Returns
    -------
    str
        A subquery. It gives 1 for a number that is out of range, 0 for any other, and null if that is unsure.
    """
    lower, upper = seen.limits
    flags: dict[str, Result] = {word: int(not lower <= flag <= upper) for word, flag in _BOOLEANS.items()}
    branches = is_among("LOWER(text)", flags, syntax.text)
    if not seen.takes_percent_signs:
        branches.append((f"REPLACE(text, {syntax.percent_sign}, '') <> text", 1))
    branches += syntax.close_calls(dict.fromkeys(seen.limits, 0))
    branches += branches_outside("number", seen.limits, 1, syntax)
    reading = Reading(text=syntax.trimmed(column), number=stored_or(syntax.numeral()), branches=branches, otherwise=0)
    return reading.subquery(column, 0, syntax)


def _compared(node: tree.Node) -> tuple[tree.Node, ...]:
    """List the operand that a node compares, and then all that it is compared with."""
    if isinstance(node, tree.Comparison | tree.In | tree.NullIf):
        return tree.children(node)
    if isinstance(node, tree.Match):
        return (node.operand, *(constant for constant, _ in node.branches))
    return ()


def _sources(node: tree.Node, derived_sources: Mapping[str, set[tree.Node]]) -> set[tree.Node]:
    """Find the constants and inputs whose value a node of text may have."""
    choices: tuple[tree.Node, ...]
    if isinstance(node, tree.Name) and not node.is_result:
        return derived_sources.get(node.key, {node})
    if isinstance(node, tree.Case | tree.Match):
        choices = (*(result for _, result in node.branches), node.default)
    elif isinstance(node, tree.Coalesce):
        choices = node.operands
    elif isinstance(node, tree.NullIf):
        choices = (node.operand,)
    else:
        return {node}
    return set[tree.Node]().union(*(_sources(choice, derived_sources) for choice in choices))


def _number_reading(item: ApplicationInput, column: str, syntax: Syntax) -> Reading:
    """Read a cell as a known word, as a declared code, or else as a number within the ranges."""
    read = item.reader()
    least, most = closed(item.range)

    def result_of(value: object) -> Result:
        number = read(_BOOLEANS.get(str(value), value))
        if not isinstance(number, float):
            return _MISSING["number"]
        return syntax.double(number) if least <= number <= most or number in item.special_values else None

    declared = [*map(number_or_text, item.missing_values), *item.special_values]
    words = [value for value in declared if isinstance(value, str)]
    codes = [value for value in declared if not isinstance(value, str)]
    branches = [
        *branches_for_no_number(words, result_of, syntax),
        *is_among("number", results_of(codes, result_of), syntax.number),
        (f"ABS(number) > {syntax.number(LARGEST)}", None),
        *branches_outside("number", item.range, None, syntax),
        (f"ABS(number) < {syntax.number(SMALLEST)}", syntax.double(0)),
    ]
    number = stored_or(syntax.exact_numeral())
    return Reading(text=syntax.trimmed(column), number=number, branches=branches, otherwise="number")


def _text_reading(item: ApplicationInput, column: str, use: TextUse, syntax: Syntax) -> Reading:
    """Read a cell as a category. The less that must be known of an unknown one, the more cells can be read."""
    read = item.reader()

    def result_of(value: object) -> Result:
        key = read(value)
        if key is None:
            return _MISSING["text"]
        if not isinstance(key, str) or "\0" in key:
            return None
        return "text" if key == value else syntax.text(key)  # Most known words share that one branch.

    declared = [*sorted(use.constants), *item.missing_values]
    if use.meets_other_text:
        return key_reading(declared, result_of, column, syntax)
    return category_reading(declared, result_of, _OTHER_TEXT, column, syntax)


def _flag_reading(item: ApplicationInput, column: str, syntax: Syntax) -> Reading:
    read = item.reader()

    def result_of(value: object) -> Result:
        flag = read(value)
        return _MISSING["boolean"] if flag is None else int(flag is True)

    return _closed_reading([*FLAG_KEYS, *item.missing_values], result_of, column, syntax)


def _date_reading(item: ApplicationInput, column: str, syntax: Syntax) -> str:
    """Read a cell as a date of the calendar, or failing that as a word or a code for missing."""
    read = item.reader()
    missing = _MISSING["date"]
    missing_dates = [read_date(word) for word in item.missing_values]
    no_date = f"{syntax.like(*_IMPOSSIBLE_DATES)}{WRAP}OR {syntax.like('*-02-29')} AND NOT {syntax.like(*_LEAP_YEARS)}"
    branches: list[Branch] = [(no_date, None)]
    branches += [
        (f"text = {constant_sql(date, 'date', syntax)}", missing)
        for date in missing_dates
        if isinstance(date, datetime.date)
    ]
    as_date = Reading(text=syntax.date_text(column), number="stored", branches=branches, otherwise="text")

    def result_of(value: object) -> Result:
        return missing if read(value) is None else None

    as_missing = _closed_reading(list(item.missing_values), result_of, column, syntax)
    readings = [reading.subquery(column, missing, syntax) for reading in (as_date, as_missing)]
    return "COALESCE(\n" + ",\n".join(readings) + ")"


def _closed_reading(declared: list[str], result_of: ResultOf, column: str, syntax: Syntax) -> Reading:
    """Read a cell that may hold only some categories, or a word for missing."""
    reading = category_reading(declared, result_of, None, column, syntax)
    # These words count only as they are spelt, and the reading's own text is folded.
    exact_words = is_among(syntax.trimmed(column), results_of(sorted(MISSING_AMONG_FIGURES), result_of), syntax.text)
    known = list(reading.branches)
    while known and known[-1][1] is None:  # Such a branch gives what no branch would.
        known.pop()
    return replace(reading, branches=[*exact_words, *known])
