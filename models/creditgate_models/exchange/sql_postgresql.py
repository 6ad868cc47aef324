"""How PostgreSQL spells the reading of a cell. `sql_dialects` explains the names that the expressions work on."""

import math
from collections.abc import Callable, Sequence

from creditgate_models.common.arrays import Floats
from creditgate_models.exchange.sql_case_folding import STABLE_RANGES
from creditgate_models.exchange.sql_dialects import LONGEST_NUMERAL, WRAP, Branch, Joined, Output, Syntax

# A `numeric` of more characters could be out of a double's range, which is an error.
_LONGEST_STORED_NUMBER = 300

_LONGEST_NAME = 63  # In bytes. PostgreSQL cuts a longer name short.

# An ISO 8601 date, with perhaps a time and a zone. The character 3a is the colon.
_CLOCK = r"([01][0-9]|2[0-3])\\x3a[0-5][0-9](\\x3a[0-5][0-9]([.][0-9]+)?)?"
_ZONE = r"(Z|[+-][0-9][0-9](\\x3a[0-9][0-9])?)?"
_DATE = rf"^ *([0-9]{{4}}-[0-9][0-9]-[0-9][0-9])([T ]{_CLOCK}{_ZONE})? *$"


class PostgreSQL(Syntax):
    """The SQL of PostgreSQL.

    Every cell is read through its text, since no other cast is allowed for all types. The text of a `real` is its
    shortest decimal, which is also what a client would send to the service.

    Edges and tables are arrays, since a query on a large table is compiled, which is slow for a long CASE.
    """

    least = "LEAST"
    """The function that gives the smallest of its arguments."""
    greatest = "GREATEST"
    """The function that gives the largest of its arguments."""
    percent_sign = "CHR(37)"
    """An expression for that character."""
    fence = "OFFSET 0"
    """Keeps the planner from merging a subquery into the query around it."""

    def definitions(self) -> str:
        """Define the numeric types, the textual types, and the pattern of an unstable character.

        Returns
        -------
        str
            The clause, after a comment for whoever runs the query.
        """
        ranges = "".join(rf"\\u{first:04x}-\\u{last:04x}" for first, last in STABLE_RANGES)
        return (
            "/* Run SET jit = off first. On a large table, PostgreSQL may otherwise spend minutes compiling. */\n"
            "  WITH creditgate_numbers AS (SELECT oid FROM pg_type WHERE typname IN\n"
            "    ('int2', 'int4', 'int8', 'numeric', 'float4', 'float8')),\n"
            "  creditgate_texts AS (SELECT oid FROM pg_type WHERE typcategory IN ('S', 'E', 'B')\n"
            "    OR typname IN ('char', 'uuid') OR typname = 'date' AND CURRENT_SETTING('DateStyle') ~ '^ISO'),\n"
            "  /* Text with any other character may be a known category in another Unicode form. */\n"
            f"  creditgate_unstable AS (SELECT CAST(E'[^{ranges}]' AS TEXT) AS pattern)"
        )

    def with_bins(self, source: str, columns: str) -> str:
        """Add columns to a table by a lateral join, so that a filter on the result can still use the table's indexes.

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
        return f"SELECT loans.*, bins.*\n  FROM {source} AS loans, LATERAL (SELECT\n{columns}\n  {self.fence}) AS bins"

    def column_key(self, name: str) -> bytes:
        """Give what counts of a column's name, which is its start.

        Parameters
        ----------
        name : str
            Any name.

        Returns
        -------
        bytes
            Two names with the same key read the same column.
        """
        return name.encode()[:_LONGEST_NAME].decode(errors="ignore").encode()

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
        return f"{column} IS NULL OR stored = 'NaN'"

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
        text = f"CAST({column} AS TEXT)"
        is_number = _has_type_among(column, "creditgate_numbers")
        is_in_range = f"LENGTH({text}) <= {_LONGEST_STORED_NUMBER}"
        return f"CAST(CASE WHEN {is_number}{WRAP}AND {is_in_range} THEN {text} END AS DOUBLE PRECISION)"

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
        is_text = _has_type_among(column, "creditgate_texts")
        return f"CASE WHEN {is_text}{WRAP}THEN {_single_spaced(column)} END"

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
        text = self._fold_to_several(f"LOWER({_single_spaced(column)})", folds)
        single_folds = self._single_letter_folds(folds)
        if single_folds is not None:
            capitals, small_letters = single_folds
            text = f"TRANSLATE({text}, {capitals}, {small_letters})"
        is_text = _has_type_among(column, "creditgate_texts")
        is_number = _has_type_among(column, "creditgate_numbers")
        is_whole_number = f"{is_number} AND {_as_text(column)} ~ '^-?[1-9][0-9]*$'"
        return f"CASE WHEN {is_text}{WRAP}OR {is_whole_number}{WRAP}THEN {text} END"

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
        pattern = r"E'^[+-]?([0-9]+[.]?[0-9]*|[.][0-9]+)([eE][+-]?[0-9][0-9]?|\\x25)?$'"
        conditions = [f"text ~ {pattern} AND LENGTH(text) <= {LONGEST_NUMERAL}"]
        if condition:
            conditions.append(condition)
        is_numeral = f"{WRAP}AND ".join(conditions)
        # The cast is outside the CASE, or the planner would try it on a view's constant column.
        return f"CAST(CASE WHEN {is_numeral}{WRAP}THEN REPLACE(text, CHR(37), 'e-2') END AS DOUBLE PRECISION)"

    def like(self, *patterns: str) -> str:
        """Write whether `text` matches one of some patterns, as one regular expression.

        Parameters
        ----------
        *patterns : str
            In these, `*` stands for any text, and `[...]` for one of some characters.

        Returns
        -------
        str
            A condition.
        """
        alternatives = "|".join(pattern.replace("*", ".*") for pattern in patterns)
        return f"text ~ '^({alternatives})$'"

    def is_unstable(self) -> str:
        """Write whether `text` has an unstable character. Spaces in a row have been merged already.

        Returns
        -------
        str
            A condition.
        """
        return "text ~ (SELECT pattern FROM creditgate_unstable)"

    def intervals(self, edges: Sequence[float], number: str) -> tuple[list[Branch], str]:
        """Write which interval a number is in, as a search in an array. That needs no branches.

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
        return [], f"WIDTH_BUCKET({number}, {self._array(edges)})"

    def look_up(self, values: Floats, bins: list[str], *, exact: bool = False) -> str:
        """Write a look-up in an array of numbers, which is flattened to one axis.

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
        offsets = []
        for axis, column in enumerate(bins[:-1]):
            stride = math.prod(values.shape[axis + 1 :])
            offsets.append(f"{column} * {stride}")
        position = " + ".join([*offsets, bins[-1], "1"])  # PostgreSQL counts from 1.
        flat_array = self._array(values.ravel().tolist())
        return f"({flat_array})[{position}]"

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
        subquery = steps([f"{output.sql} AS result_{number}" for number, output in enumerate(outputs, start=1)])
        columns = [f"results.result_{number} AS {output.name}" for number, output in enumerate(outputs, start=1)]
        return Joined(columns, f"{source} AS loans, LATERAL (\n{subquery}\n{self.fence}) AS results")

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
        # With a fence instead, the planner would copy all earlier steps at each step.
        return f"{name} AS MATERIALIZED ({select})"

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
        # JSON spells a date or a timestamp as ISO 8601 does, whatever the setting DateStyle.
        text = f"(TO_JSON({column}) #>> '{{}}') COLLATE \"C\""
        return f"SUBSTRING({text}{WRAP}FROM E'{_DATE}')"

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
        return f"(CAST({date} AS DATE) - DATE '2000-01-01')"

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
        arguments = ", ".join(f"COALESCE({operand}, {beyond})" for operand in operands)
        return f"NULLIF({function}({arguments}), {beyond})"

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
        if "\\" not in text:
            return super().text(text)
        # What a backslash means in a plain constant depends on a setting. In one that starts with E, it is an escape.
        return "E" + super().text(text.replace("\\", "\\\\"))

    def _array(self, numbers: Sequence[float]) -> str:
        constants = ", ".join(self.number(number) for number in numbers)
        return f"CAST(ARRAY[{constants}] AS DOUBLE PRECISION[])"


def _has_type_among(column: str, types: str) -> str:
    """Write whether a cell's type is in one of the lists of `definitions`. COALESCE gives a domain's base type."""
    return f"PG_TYPEOF(COALESCE({column}, NULL)) IN (TABLE {types})"


def _as_text(column: str) -> str:
    """Write a cell's text under the collation C, where neither the column's nor the database's locale has a say."""
    return f'CAST({column} AS TEXT) COLLATE "C"'


def _single_spaced(column: str) -> str:
    """Write a cell's text with no space around it, and with one space for each run of spaces inside it."""
    return rf"TRIM(REGEXP_REPLACE({_as_text(column)}, E'[ \\t\\r\\n\\u00a0]+', ' ', 'g'))"
