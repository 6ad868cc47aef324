"""A calculation in steps, each of which adds named columns to the one before it.

A name keeps a value from being written or computed twice. And since the steps stand side by side in a WITH clause, a
long calculation nests no deeper than a short one.
"""

import re
from collections import Counter
from collections.abc import Callable, Sequence

from creditgate_models.common.errors import InputError
from creditgate_models.exchange.sql_dialects import MOST_ARGUMENTS, Syntax

MOST_COLUMNS = 1600
"""The most values that a calculation may name. PostgreSQL takes 1,664 columns in a SELECT, and SQLite 2,000."""

# Databases limit the depth of an expression, so a longer chain is written in nested groups of this many terms.
_TERMS_PER_GROUP = 32

_COLUMN = re.compile(r"[a-z]+_[0-9]+")

# What could end or nest a comment, or be taken for a parameter or for the end of a statement.
_UNSAFE_IN_COMMENT = re.compile(r"(?<=\*)/|(?<=/)\*|[%:;\\]")


class Steps:
    """Named values, which are sorted into as few steps as their order allows.

    Parameters
    ----------
    syntax : Syntax
        The database's SQL.
    """

    def __init__(self, syntax: Syntax) -> None:
        self._syntax = syntax
        self._counts: Counter[str] = Counter()
        self._step_of: dict[str, int] = {}
        self._definitions: list[list[str]] = []

    def add(self, kind: str, sql: str, note: str = "") -> str:
        """Name a value.

        Parameters
        ----------
        kind : str
            One word in lower case, which starts the name.
        sql : str
            The value, which may use any name that has been given before.
        note : str, optional
            Any text, for a comment.

        Returns
        -------
        str
            The name of its column.

        Raises
        ------
        InputError
            If there are more values than a database takes.
        """
        if len(self._step_of) >= MOST_COLUMNS:
            message = (
                f"The SQL would need more than {MOST_COLUMNS:,} columns for its features, inputs and rules, which is "
                "more than a database takes. Score the table with Creditgate instead."
            )
            raise InputError("not_exportable", message, "format")
        self._counts[kind] += 1
        name = f"{kind}_{self._counts[kind]}"
        # A constant that happens to spell a name can only put the value in a later step than it needs.
        step = 1 + max((self._step_of.get(word, -1) for word in _COLUMN.findall(sql)), default=-1)
        if step == len(self._definitions):
            self._definitions.append([])
        heading = f"    {comment(note)}\n" if note else ""
        self._definitions[step].append(f"{heading}    {sql.lstrip()} AS {name}")
        self._step_of[name] = step
        return name

    def select(self, results: Sequence[str]) -> str:
        """Write a SELECT of one row.

        Parameters
        ----------
        results : sequence of str
            Its list, which may use all the names.

        Returns
        -------
        str
            The SELECT, after its steps.
        """
        steps = []
        for step, definitions in enumerate(self._definitions):
            earlier = " *," if step else ""
            source = f"\n  FROM step_{step}" if step else ""
            columns = ",\n".join(definitions)
            steps.append(self._syntax.step(f"step_{step + 1}", f"SELECT{earlier}\n{columns}{source}"))
        clause = ",\n  ".join(steps)
        listed = ",\n  ".join(results)
        return f"WITH {clause}\nSELECT {listed}\nFROM step_{len(steps)}"

    def value(self, result: str) -> str:
        """Write one value.

        Parameters
        ----------
        result : str
            An expression, which may use all the names.

        Returns
        -------
        str
            A scalar subquery, or `result` itself if nothing has been named.
        """
        return f"({self.select([result])})" if self._definitions else result


def chain(terms: Sequence[str], operator: str) -> str:
    """Join any number of terms with an operator for which their grouping does not matter.

    Parameters
    ----------
    terms : sequence of str
        At least one expression.
    operator : str
        With any spaces around it.

    Returns
    -------
    str
        An expression in brackets.
    """
    if len(terms) <= _TERMS_PER_GROUP:
        return f"({operator.join(terms)})"
    starts = range(0, len(terms), _TERMS_PER_GROUP)
    return chain([chain(terms[start : start + _TERMS_PER_GROUP], operator) for start in starts], operator)


def in_groups(operands: Sequence[str], call: Callable[[Sequence[str]], str]) -> str:
    """Apply a function for which grouping does not matter to any number of operands.

    Parameters
    ----------
    operands : sequence of str
        At least one expression.
    call : callable
        Writes the function for 2 to `MOST_ARGUMENTS` operands.

    Returns
    -------
    str
        An expression. For one operand, it is that operand.
    """
    if len(operands) == 1:
        return operands[0]
    if len(operands) <= MOST_ARGUMENTS:
        return call(operands)
    starts = range(0, len(operands), MOST_ARGUMENTS)
    return in_groups([in_groups(operands[start : start + MOST_ARGUMENTS], call) for start in starts], call)


def comment(text: str) -> str:
    r"""Write any text as a comment of one line.

    Parameters
    ----------
    text : str
        It may come from a user.

    Returns
    -------
    str
        The comment. An underscore stands for each character that a database or its client might act on.

    Examples
    --------
    >>> comment("a */ b\n-- c")
    '/* a *_ b -- c */'
    """
    printable = "".join(letter if letter.isprintable() else "_" for letter in " ".join(text.split()))
    return f"/* {_UNSAFE_IN_COMMENT.sub('_', printable)} */"


def quoted(name: str) -> str:
    """Write the name of a column or a table.

    Parameters
    ----------
    name : str
        Any name.

    Returns
    -------
    str
        The name in quotation marks.
    """
    escaped = name.replace('"', '""')
    return f'"{escaped}"'
