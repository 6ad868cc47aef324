"""The pieces of SQL that differ between databases. `sql_postgresql` and `sql_sqlite` each spell them out.

The expressions work on three names, which `sql_cells` defines for each cell: `stored` is the number that a cell of a
numeric type holds, `text` is the text that a cell of a textual type holds, and `number` is the number in either.
A numeral is a text that spells a number.

The expressions hold no percent sign or colon, which database drivers take for parameters. A percent sign is written as
the character 37.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from creditgate_models.common.arrays import Floats
from creditgate_models.exchange.sql_case_folding import ALL_FOLDS

Result = int | str | None
"""What a cell is read as: the number of a bin, an expression in SQL, or None for null."""

Branch = tuple[str, Result]
"""A condition in SQL, and the result if it is the first that holds."""

WRAP = "\n        "
"""Continues an expression on the next line."""

LONGEST_NUMERAL = 100
"""The most characters in a numeral. With an exponent of two digits, it can then neither overflow nor underflow."""

MOST_ARGUMENTS = 100
"""The most arguments that a function is given. SQLite takes 127."""


class Output(NamedTuple):
    """A column that a query adds to a table."""

    name: str
    """Its name, which needs no quotation marks."""
    sql: str
    """Its value."""
    is_double: bool = False
    """Whether it is a number with a fraction. Otherwise it is text, a whole number or a boolean."""


class Joined(NamedTuple):
    """The parts of a SELECT that adds columns to a table."""

    columns: list[str]
    """The added columns, for the list of the SELECT."""
    tables: str
    """What follows FROM."""


class Syntax(ABC):
    """How one database spells the reading of a cell, the look-up of its bin's value, and an expression."""

    least: str
    """The function that gives the smallest of its arguments."""
    greatest: str
    """The function that gives the largest of its arguments."""
    percent_sign: str
    """An expression for that character."""
    fence: str
    """Ends a subquery, so that the planner computes its columns once and not at every mention."""

    @abstractmethod
    def definitions(self) -> str:
        """Write the WITH clause that the other pieces refer to.

        Returns
        -------
        str
            The clause.
        """

    @abstractmethod
    def with_bins(self, source: str, columns: str) -> str:
        """Write a SELECT of all of a table's columns, and of further ones that are computed from them.

        Parameters
        ----------
        source : str
            The table's quoted name.
        columns : str
            The definitions of the further columns, which call the table `loans`.

        Returns
        -------
        str
            The SELECT.
        """

    @abstractmethod
    def column_key(self, name: str) -> bytes:
        """Give what counts of a column's name.

        Parameters
        ----------
        name : str
            Any name.

        Returns
        -------
        bytes
            Two names with the same key read the same column.
        """

    @abstractmethod
    def is_missing(self, column: str) -> str:
        """Write whether a cell is null, or a NaN of a numeric type.

        Parameters
        ----------
        column : str
            The cell, in SQL.

        Returns
        -------
        str
            A condition.
        """

    @abstractmethod
    def stored(self, column: str) -> str:
        """Write the number in a cell of a numeric type.

        Parameters
        ----------
        column : str
            The cell, in SQL.

        Returns
        -------
        str
            An expression, which is null for a cell of any other type.
        """

    @abstractmethod
    def trimmed(self, column: str) -> str:
        """Write the text in a cell of a textual type, without the spaces around it.

        Parameters
        ----------
        column : str
            The cell, in SQL.

        Returns
        -------
        str
            An expression, which is null for a cell of any other type.
        """

    @abstractmethod
    def folded(self, column: str, folds: dict[str, str]) -> str:
        """Write a cell's text or whole number, folded as `sql_case_folding.as_sql_folds` does it.

        Parameters
        ----------
        column : str
            The cell, in SQL.
        folds : dict of str to str
            The letters beyond A to Z to fold, each with what it becomes.

        Returns
        -------
        str
            An expression, which is null for a cell that holds neither.
        """

    @abstractmethod
    def numeral(self, condition: str | None = None) -> str:
        """Write the number that `text` spells in digits, with perhaps an exponent or a percent sign.

        Parameters
        ----------
        condition : str, optional
            A further condition that the text must meet.

        Returns
        -------
        str
            An expression, which is null for any other text.
        """

    @abstractmethod
    def like(self, *patterns: str) -> str:
        """Write whether `text` matches one of some patterns.

        Parameters
        ----------
        *patterns : str
            In these, `*` stands for any text, and `[...]` for one of some characters.

        Returns
        -------
        str
            A condition.
        """

    @abstractmethod
    def is_unstable(self) -> str:
        """Write whether `text` has spaces in a row, or a character beyond `sql_case_folding.STABLE_RANGES`.

        Returns
        -------
        str
            A condition.
        """

    @abstractmethod
    def intervals(self, edges: Sequence[float], number: str) -> tuple[list[Branch], str]:
        """Write which interval a number is in, counting from 0.

        Parameters
        ----------
        edges : sequence of float
            The rising edges. A number that equals one is in the interval above it.
        number : str
            The number, in SQL.

        Returns
        -------
        branches : list of Branch
            The conditions to try, each with its interval.
        otherwise : str
            The interval if none of them holds.
        """

    @abstractmethod
    def look_up(self, values: Floats, bins: list[str], *, exact: bool = False) -> str:
        """Write a look-up in an array of numbers.

        Parameters
        ----------
        values : ndarray of float
            The array, with one axis for each of `bins`.
        bins : list of str
            The columns that hold the position on each axis, from 0.
        exact : bool, default False
            Whether the entry must be right to the last bit, which may take longer SQL.

        Returns
        -------
        str
            An expression for the entry.
        """

    @abstractmethod
    def with_results(self, source: str, steps: Callable[[list[str]], str], outputs: Sequence[Output]) -> Joined:
        """Join a table with results that a subquery computes from each of its rows.

        Parameters
        ----------
        source : str
            The table's quoted name. The subquery calls it `loans`.
        steps : callable
            Writes the subquery, given the list of its SELECT.
        outputs : sequence of Output
            The results.

        Returns
        -------
        Joined
            The results' columns, and what follows FROM.
        """

    @abstractmethod
    def step(self, name: str, select: str) -> str:
        """Write one entry of a WITH clause, whose columns are computed once and not at every mention.

        Parameters
        ----------
        name : str
            The entry's name.
        select : str
            A SELECT of one row.

        Returns
        -------
        str
            The entry.
        """

    @abstractmethod
    def date_text(self, column: str) -> str:
        """Write the YYYY-MM-DD of a cell that holds a date, perhaps with a time. It need not be in the calendar.

        Parameters
        ----------
        column : str
            The cell, in SQL.

        Returns
        -------
        str
            An expression, which is null for any other cell.
        """

    @abstractmethod
    def day_number(self, date: str) -> str:
        """Write a date as a number of days, from any start.

        Parameters
        ----------
        date : str
            An expression that gives a valid date as the text YYYY-MM-DD, or null.

        Returns
        -------
        str
            An expression.
        """

    @abstractmethod
    def extreme(self, function: str, operands: Sequence[str], beyond: str) -> str:
        """Write the least or the greatest of some values, which is null if any of them is.

        Parameters
        ----------
        function : {"LEAST", "GREATEST"}
            Which is wanted.
        operands : sequence of str
            Two or more expressions, each of which is written once.
        beyond : str
            A constant that would be the result if it were among them, and that none of them can equal.

        Returns
        -------
        str
            An expression.
        """

    def fully_folded(self, column: str) -> str:
        """Write what `folded` does, with every letter folded that can be.

        Parameters
        ----------
        column : str
            The cell, in SQL.

        Returns
        -------
        str
            An expression.
        """
        return self.folded(column, ALL_FOLDS)

    def exact_numeral(self) -> str:
        """Write what `numeral` does, right to the last bit.

        Returns
        -------
        str
            An expression, which is also null for a numeral that the database cannot read exactly.
        """
        return self.numeral()

    def close_calls(self, bins: Mapping[float, Result]) -> list[Branch]:
        """Catch the numerals that the database may round to the wrong side of a number.

        Parameters
        ----------
        bins : mapping of float to int, str or None
            The numbers at which the bin or other result changes, each with its own.

        Returns
        -------
        list of Branch
            The conditions to try before `number` is compared with any of them.
        """
        return []

    def name_guards(self, source: str, column: str) -> list[str]:
        """Guard against a table that has a column of bins already, unless that is an error anyway.

        Parameters
        ----------
        source : str
            The table's quoted name.
        column : str
            The name of the first column of bins.

        Returns
        -------
        list of str
            Conditions that fail if the table has that column.
        """
        return []

    def number(self, number: float) -> str:
        """Write a number so that the database reads it exactly.

        Parameters
        ----------
        number : float
            Any finite number.

        Returns
        -------
        str
            A constant expression.
        """
        return repr(number).removesuffix(".0")

    def double(self, number: float) -> str:
        """Write a number exactly, and so that no arithmetic with it is that of integers or decimals.

        Parameters
        ----------
        number : float
            Any finite number.

        Returns
        -------
        str
            A constant expression.
        """
        return f"CAST({self.number(float(number))} AS DOUBLE PRECISION)"

    def text(self, text: str) -> str:
        """Write a text so that the database reads it exactly.

        Parameters
        ----------
        text : str
            Any text without a NUL.

        Returns
        -------
        str
            A constant.
        """
        escaped = text.replace("'", "''")
        return f"'{escaped}'"

    def _fold_to_several(self, text: str, folds: dict[str, str]) -> str:
        """Wrap an expression in a replacement for each letter that folds to several, as ß does to ss."""
        for letter, folded in folds.items():
            if len(folded) != 1:
                text = f"REPLACE({text}, {self.text(letter)}, {self.text(folded)})"
        return text

    def _single_letter_folds(self, folds: dict[str, str]) -> tuple[str, str] | None:
        """Write the letters that fold to one letter, and what they fold to, as two constants of equal length.

        None if there are no such letters.
        """
        single_folds = {letter: folded for letter, folded in folds.items() if len(folded) == 1}
        if not single_folds:
            return None
        capitals = "".join(single_folds)
        small_letters = "".join(single_folds.values())
        return self.text(capitals), self.text(small_letters)
