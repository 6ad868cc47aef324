"""How SQLite spells the reading of a cell. `sql_dialects` explains the names that the expressions work on."""

import math
from collections.abc import Callable, Mapping, Sequence
from decimal import Decimal
from fractions import Fraction

from creditgate_models.common.arrays import Floats
from creditgate_models.exchange.sql_case_folding import ALL_FOLDS, STABLE_RANGES
from creditgate_models.exchange.sql_dialects import (
    LONGEST_NUMERAL,
    MOST_ARGUMENTS,
    WRAP,
    Branch,
    Joined,
    Output,
    Result,
    Syntax,
)

# Numerals with this many digits lie too far apart for a rounding error to confuse two of them. They are called short.
_SURE_DIGITS = 14

# Two numbers are near if they differ by less than this fraction. That is at least nine steps from one float to the
# next, and yet less than the gap between two short numerals.
_NEAR = 2e-15

# SQLite is trusted to read a short decimal as the right float only within this range of sizes, and only if the decimal
# is less than this share of a step from that float. At 0.5 it would be halfway to the next one. Narrower limits would
# cost only longer SQL.
_SMALLEST_TRUSTED = 1e-8
_LARGEST_TRUSTED = 1e15
_LARGEST_TRUSTED_ERROR = 0.48

# A float holds a whole number and a power of ten exactly up to these. Their product or quotient is then rounded once,
# and so it is the float that is nearest to the numeral.
_LARGEST_EXACT_DIGITS = 2**53
_LARGEST_EXACT_POWER = 22

_HYPHEN = ord("-")


class SQLite(Syntax):
    """The SQL of SQLite.

    A cell has its own type, whatever its column's. SQLite may read a numeral as the float next to the right one, both
    in a cell and in the query, so numbers near an edge or a code need care.
    """

    least = "MIN"
    """The function that gives the smallest of its arguments."""
    greatest = "MAX"
    """The function that gives the largest of its arguments."""
    percent_sign = "CHAR(37)"
    """An expression for that character."""
    fence = "LIMIT -1 OFFSET 0"
    """Keeps the planner from merging a subquery into the query around it."""

    def definitions(self) -> str:
        """Define the pattern of a text with an unstable character.

        Returns
        -------
        str
            The clause.
        """
        ranges = ", ".join(f"{first:#x}, {_HYPHEN}, {last:#x}" for first, last in STABLE_RANGES)
        return (
            "/* Text with any other character may be a known category in another Unicode form. */\n"
            f"  WITH creditgate_unstable AS (SELECT '*[^' || CHAR({ranges}) || ']*' AS pattern)"
        )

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
        return f"SELECT loans.*,\n{columns}\n  FROM {source} AS loans {self.fence}"

    def column_key(self, name: str) -> bytes:
        """Give what counts of a column's name, which is all but the case of A to Z.

        Parameters
        ----------
        name : str
            Any name.

        Returns
        -------
        bytes
            Two names with the same key read the same column.
        """
        return name.encode().lower()

    def is_missing(self, column: str) -> str:
        """Write whether a cell is null. SQLite stores a NaN as null.

        Parameters
        ----------
        column : str
            The cell, in SQL.

        Returns
        -------
        str
            A condition.
        """
        return f"{column} IS NULL"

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
        return f"CASE WHEN TYPEOF({column}) IN ('integer', 'real') THEN CAST({column} AS REAL) END"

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
        return _if_readable(column, type_test="= 'text'", text=_trim(column))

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
        # Any spaces in a row that outlast these replacements make the text unstable.
        spaced = f"REPLACE(REPLACE(REPLACE({_trim(column)}, CHAR(160), ' '), '  ', ' '), '  ', ' ')"
        text = self._fold_to_several(f"LOWER({spaced})", folds)
        single_folds = self._single_letter_folds(folds)
        if single_folds is not None:
            capitals, small_letters = single_folds
            text = _translate(text, capitals, small_letters)
        return _if_readable(column, type_test="IN ('text', 'integer')", text=text)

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
        numeral = "REPLACE(text, CHAR(37), 'e-2')"
        # A cast reads whatever number a text starts with. A comparison converts the text only if all of it is one.
        is_all_number = f"CAST({numeral} AS REAL) = {numeral}"
        has_percent_last_if_any = "INSTR(text, CHAR(37)) IN (0, LENGTH(text))"
        has_no_long_exponent = "text NOT GLOB '*[eE]*[0-9][0-9][0-9]*'"
        conditions = [
            f"{is_all_number} AND LENGTH(text) <= {LONGEST_NUMERAL}",
            f"{has_percent_last_if_any} AND {has_no_long_exponent}",
        ]
        if condition:
            conditions.append(condition)
        is_numeral = f"{WRAP}AND ".join(conditions)
        return f"CASE WHEN {is_numeral}{WRAP}THEN CAST({numeral} AS REAL) END"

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
        matches_any = " OR ".join(f"text GLOB '{pattern}'" for pattern in patterns)
        return f"({matches_any})"

    def is_unstable(self) -> str:
        """Write whether `text` has spaces in a row, or a character beyond `sql_case_folding.STABLE_RANGES`.

        Returns
        -------
        str
            A condition.
        """
        return "text GLOB (SELECT pattern FROM creditgate_unstable) OR text GLOB '*  *'"

    def intervals(self, edges: Sequence[float], number: str) -> tuple[list[Branch], str]:
        """Write which interval a number is in, with one branch for each edge.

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
        branches: list[Branch] = [(f"{number} < {self.number(edge)}", place) for place, edge in enumerate(edges)]
        last_interval = len(edges)
        return branches, str(last_interval)

    def look_up(self, values: Floats, bins: list[str], *, exact: bool = False) -> str:
        """Write a look-up in an array of numbers, as nested CASE expressions with one level for each axis.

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
        if not bins:
            return self.double(float(values)) if exact else repr(float(values))
        column, *other_columns = bins
        # Bins that share their values share one branch.
        bins_by_result: dict[str, list[str]] = {}
        for bin_number, bin_values in enumerate(values):
            result = self.look_up(bin_values, other_columns, exact=exact)
            bins_by_result.setdefault(result, []).append(str(bin_number))
        branches = []
        for result, bin_numbers in bins_by_result.items():
            branches.append(f"WHEN {column} IN ({', '.join(bin_numbers)}) THEN {result}")
        return f"CASE {' '.join(branches)} END"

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
        # SQLite has no LATERAL, and a subquery gives only one value. So that value is JSON, which a function that may
        # stand after FROM hands on. JSON would round a double to 15 digits, and QUOTE writes all that it needs.
        values = [f"NULLIF(QUOTE({output.sql}), 'NULL')" if output.is_double else output.sql for output in outputs]
        starts = range(0, len(values), MOST_ARGUMENTS)
        arrays = ["JSON_ARRAY(\n  " + ",\n  ".join(values[start : start + MOST_ARGUMENTS]) + ")" for start in starts]
        subquery = steps([f"JSON_ARRAY({', '.join(arrays)})"])
        columns = []
        for position, output in enumerate(outputs):
            array, place = divmod(position, MOST_ARGUMENTS)
            value = f"JSON_EXTRACT(results.value, '$[{array}][{place}]')"
            columns.append(
                f"CAST({value} AS REAL) AS {output.name}" if output.is_double else f"{value} AS {output.name}"
            )
        return Joined(columns, f"{source} AS loans CROSS JOIN JSON_EACH(JSON_ARRAY((\n{subquery}\n))) AS results")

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
        return f"{name} AS ({select} {self.fence})"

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
        date = "[0-9][0-9][0-9][0-9]-[0-9][0-9]-[0-9][0-9]"
        to_minute = f"{date}[T ][0-2][0-9]:[0-5][0-9]"
        to_second = f"{to_minute}:[0-5][0-9]"
        zone = (
            f"CASE WHEN {_glob('written', date)} THEN '' WHEN SUBSTR(written, 12, 2) > '23' THEN NULL{WRAP}"
            f"WHEN {_glob('written', f'{to_second}.[0-9]*')} THEN LTRIM(SUBSTR(written, 21), '0123456789'){WRAP}"
            f"WHEN {_glob('written', f'{to_second}*')} THEN SUBSTR(written, 20){WRAP}"
            f"WHEN {_glob('written', f'{to_minute}*')} THEN SUBSTR(written, 17) END"
        )
        offsets = " OR ".join(_glob("zone", pattern) for pattern in ("[+-][0-9][0-9]", "[+-][0-9][0-9]:[0-9][0-9]"))
        return (
            f"(SELECT SUBSTR(written, 1, 10) FROM (SELECT written,{WRAP}{zone} AS zone{WRAP}"
            f"FROM (SELECT {self.trimmed(column)} AS written {self.fence}) {self.fence}){WRAP}"
            f"WHERE zone IN ('', 'Z') OR {offsets})"
        )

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
        return f"JULIANDAY({date})"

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
        return f"{self.least if function == 'LEAST' else self.greatest}({', '.join(operands)})"

    def fully_folded(self, column: str) -> str:
        """Write what `folded` does, with every letter folded that can be. It loops until only ASCII is left.

        Parameters
        ----------
        column : str
            The cell, in SQL.

        Returns
        -------
        str
            An expression.
        """
        folds = ", ".join(f"({self.text(letter)}, {self.text(folded)})" for letter, folded in ALL_FOLDS.items())
        beyond_ascii = "GLOB '*[^ -~]*'"
        lines = [
            f"(WITH RECURSIVE folds (letter, folded) AS (VALUES {folds}),",
            f"lowering (done, rest) AS (SELECT '', {self.folded(column, {})}",
            "UNION ALL SELECT done || COALESCE(folded, SUBSTR(rest, 1, 1)), SUBSTR(rest, 2)",
            f"FROM lowering LEFT JOIN folds ON letter = SUBSTR(rest, 1, 1) WHERE rest {beyond_ascii})",
            f"SELECT done || rest FROM lowering WHERE rest NOT {beyond_ascii})",
        ]
        return WRAP.join(lines)

    def exact_numeral(self) -> str:
        """Write the number that `text` spells, as its digits times a power of ten. A cast can be off in the last bit.

        Returns
        -------
        str
            An expression, which is null for any other text, and for more digits than a float holds exactly.
        """
        numeral = "LOWER(REPLACE(text, CHAR(37), 'e-2')) || 'e'"
        decimal = "SUBSTR(numeral, 1, INSTR(numeral, 'e') - 1)"
        exponent = "CAST(SUBSTR(numeral, INSTR(numeral, 'e') + 1) AS INTEGER)"
        trimmed = f"CASE WHEN INSTR(numeral, '.') THEN RTRIM({decimal}, '0') ELSE {decimal} || '.' END"
        lines = [
            "(SELECT CASE WHEN power < 0 THEN digits / POWER(10, -power) ELSE digits * POWER(10, power) END",
            "FROM (SELECT CAST(REPLACE(decimal, '.', '') AS INTEGER) AS digits,",
            "  exponent - LENGTH(decimal) + INSTR(decimal, '.') AS power",
            f"FROM (SELECT {trimmed} AS decimal,",
            f"  {exponent} AS exponent",
            f"FROM (SELECT {numeral} AS numeral {self.fence}) WHERE numeral NOT GLOB '*[^0-9.e+-]*' {self.fence}))",
            f"WHERE digits BETWEEN -{_LARGEST_EXACT_DIGITS} AND {_LARGEST_EXACT_DIGITS}",
            f"  AND ABS(power) <= {_LARGEST_EXACT_POWER})",
        ]
        return f"CASE WHEN {self.numeral()} IS NOT NULL{WRAP}THEN {WRAP.join(lines)} END"

    def close_calls(self, bins: Mapping[float, Result]) -> list[Branch]:
        """Catch the numerals that SQLite may round to the wrong side of a number.

        Parameters
        ----------
        bins : mapping of float to int, str or None
            The numbers at which the bin or other result changes, each with its own.

        Returns
        -------
        list of Branch
            The conditions to try before `number` is compared with any of them.
        """
        if not bins:
            return []
        branches: list[Branch] = []

        # A long number is recognised by its exact spelling.
        for number, bin_number in bins.items():
            if not _is_short(number):
                branches.append((f"text = '{number!r}'", bin_number))

        # Any other long numeral that is near to one of the numbers could be on either side of it.
        rows = ", ".join(f"({Syntax.number(self, number)})" for number in bins)
        is_near_any = f"EXISTS (SELECT 1 FROM (VALUES {rows}){WRAP}WHERE {_is_near('column1')})"
        is_long_numeral = f"stored IS NULL AND LENGTH(RTRIM(text, '0')) > {_SURE_DIGITS}"
        branches.append((f"{is_long_numeral} AND {is_near_any}", None))

        # A short numeral that is near to a short number is that number. Near to a long one, it could be on either side.
        for number, bin_number in bins.items():
            if not _is_read_exactly(number):
                is_near_number = _is_near(f"({number!r})")
                sure_bin = bin_number if _is_short(number) else None
                branches.append((f"stored IS NULL AND {is_near_number}", sure_bin))
        return branches

    def name_guards(self, source: str, column: str) -> list[str]:
        """Guard against a table that has a column of bins already. Of two with one name, SQLite would take the first.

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
        # A name that the table lacks is looked up further out, where it is -1.
        first_value = f"SELECT {column} FROM {source} LIMIT 1"
        return [f"/* The table has no bins yet. */ (SELECT ({first_value}) IS -1 FROM (SELECT -1 AS {column}))"]

    def number(self, number: float) -> str:
        """Write a number as its decimal, or as a whole number times a power of two if SQLite might misread that.

        Parameters
        ----------
        number : float
            Any finite number.

        Returns
        -------
        str
            A constant expression.
        """
        if _is_read_exactly(number):
            return super().number(number)
        step = math.ulp(number)
        _, exponent = math.frexp(step)  # The step is 0.5 times 2 to this power.
        step_count = int(number / step)
        return f"/* {number!r} */ {step_count} * POWER(2, {exponent - 1})"


def _trim(column: str) -> str:
    """Write a cell's text without the tabs, line ends, spaces and no-break spaces around it."""
    return f"TRIM({column}, CHAR(9, 10, 13, 32, 160))"


def _if_readable(column: str, type_test: str, text: str) -> str:
    """Write `text` for a cell whose type passes a test, and otherwise null.

    Several functions stop at a NUL, so a text with one is not read.
    """
    return f"CASE WHEN TYPEOF({column}) {type_test} AND INSTR({column}, CHAR(0)) = 0{WRAP}THEN {text} END"


def _translate(text: str, capitals: str, small_letters: str) -> str:
    """Replace each of some letters by its counterpart. This is a loop, since the parser takes few nested calls."""
    return (
        f"(WITH RECURSIVE lowering(letter, lowered) AS (SELECT 1, {text}{WRAP}"
        f"UNION ALL SELECT letter + 1, REPLACE(lowered, SUBSTR({capitals}, letter, 1), "
        f"SUBSTR({small_letters}, letter, 1)){WRAP}"
        f"FROM lowering WHERE letter <= LENGTH({capitals})){WRAP}"
        "SELECT lowered FROM lowering ORDER BY letter DESC LIMIT 1)"
    )


def _glob(text: str, pattern: str) -> str:
    """Write whether a text matches a pattern that may have colons, without writing any."""
    parts = " || CHAR(58) || ".join(f"'{part}'" for part in pattern.split(":"))
    return f"{text} GLOB {parts}"


def _is_near(other: str) -> str:
    """Write whether `number` is within a rounding error of another."""
    return f"ABS(number - {other}) < {_NEAR} * ABS({other})"


def _is_short(number: float) -> bool:
    significant_digits = Decimal(repr(number)).normalize().as_tuple().digits
    return len(significant_digits) <= _SURE_DIGITS


def _is_read_exactly(number: float) -> bool:
    """Say whether a number's decimal is short, and not so near halfway between two floats that SQLite may misround."""
    if number == 0:
        return True
    decimal_error = abs(Fraction(repr(number)) - Fraction(number))
    error_in_steps = decimal_error / Fraction(math.ulp(number))
    is_of_trusted_size = _SMALLEST_TRUSTED <= abs(number) < _LARGEST_TRUSTED
    return _is_short(number) and is_of_trusted_size and error_in_steps < _LARGEST_TRUSTED_ERROR
