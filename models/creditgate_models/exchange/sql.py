"""A model as one SELECT."""

import math
from collections.abc import Iterable
from typing import Literal

from creditgate_models.common.arguments import as_instance, refuse
from creditgate_models.common.errors import InputError
from creditgate_models.common.messages import MAX_QUOTED_LENGTH
from creditgate_models.exchange.sql_bins import bin_expression
from creditgate_models.exchange.sql_dialects import Output, Syntax
from creditgate_models.exchange.sql_postgresql import PostgreSQL
from creditgate_models.exchange.sql_rows import LARGEST_EXPONENT, ScoredRow, all_known, cell_of, reaches_level
from creditgate_models.exchange.sql_sqlite import SQLite
from creditgate_models.exchange.sql_steps import chain, quoted
from creditgate_models.scoring.derived import Calculator
from creditgate_models.scoring.model import Model, Table, derivation_of
from creditgate_models.scoring.scorer import Scorer

Dialect = Literal["sqlite", "postgresql"]
"""The databases that a model can be exported to."""

_SYNTAXES: dict[str, Syntax] = {"sqlite": SQLite(), "postgresql": PostgreSQL(), "postgres": PostgreSQL()}
_LEGEND = """\
  /* The bin of each feature, counted from 0 in the order of its table of bins. The number after the last means unseen.
     It is null for a value that Creditgate refuses, or might read in another way than this database can.
     In each block, STORED is the cell if it is a number, TEXT is the cell if it is text, and NUMBER is the
     number in either. */"""

_MOST_NAME_PARTS = 3  # A database, a schema and a table.

_PLUS = "\n    + "

# A rate is kept at or above this before it is turned into odds, so that nothing is divided by zero.
_SMALLEST_RATE = 1e-200


def to_sql(model: Model, table: str, dialect: Dialect) -> str:
    """Write a model as one SELECT that scores every row of a table.

    Parameters
    ----------
    model : Model
        A model of any kind.
    table : str
        The name of a table or view, without quotation marks. A dot follows a schema's name.
    dialect : {"sqlite", "postgresql"}
        The database that is to run it.

    Returns
    -------
    str
        A SELECT of every column of `table`, each feature's bin number, and `pd`.

    Raises
    ------
    InputError
        If an argument cannot be used, or the database cannot tell two inputs' names apart. Its `field` names the
        argument.

    Notes
    -----
    A row's `pd` is the one that `Scorer` gives for its values, or null. It is null where `Scorer` refuses a value,
    where a number is outside its declared range, and where the database cannot be sure to read a value in the same way,
    as with "1.200,50 EUR". That feature's bin is then null too.

    A derived feature is computed from its inputs, even if the table has a column of its name. Its bin is null if one of
    those cannot be read.

    SQLite needs its math functions, and for derived features its JSON functions. PostgreSQL needs the encoding UTF8.

    See Also
    --------
    policy_to_sql : The whole decision.

    Examples
    --------
    >>> import sqlite3
    >>> from creditgate_models import PointsTable, to_sql
    >>> table = PointsTable(base_points=580, features=[{"name": "income", "edges": [30_000], "points": [-20, 15]}])
    >>> query = to_sql(table.as_model(), "applications", "sqlite")
    >>> database = sqlite3.connect(":memory:")
    >>> _ = database.execute("CREATE TABLE applications AS SELECT 25000 AS income UNION ALL SELECT 60000")
    >>> [(income, round(pd, 3)) for income, income_bin, pd in database.execute(query)]
    [(25000, 0.074), (60000, 0.023)]
    >>> database.close()
    """
    model = as_instance(model, "model", Model)
    source = quoted_table(table)
    syntax = syntax_of(dialect)
    check_column_names(Scorer(model).input_names, syntax)

    bin_columns = {feature.name: f"creditgate_bin_{number}" for number, feature in enumerate(model.features, start=1)}
    if model.derived_feature_names:
        return _with_derived_features(model, source, bin_columns, syntax)
    pd = _pd(model, bin_columns, syntax)
    if not model.features:
        return f"SELECT loans.*,\n  {pd} AS pd\nFROM {source} AS loans\n"

    has_every_bin = _has_every_bin(list(bin_columns.values()), source, syntax)
    binned_rows = syntax.with_bins(source, _bin_definitions(model, bin_columns, syntax))
    return (
        "SELECT binned.*,\n"
        f"  CASE WHEN {has_every_bin}\n"
        f"  THEN {pd} END AS pd\n"
        "FROM (\n"
        f"{_LEGEND}\n"
        f"  {syntax.definitions()}\n"
        f"  {binned_rows}\n"
        ") AS binned\n"
    )


def syntax_of(dialect: str) -> Syntax:
    """Find a database's SQL.

    Parameters
    ----------
    dialect : str
        The database's name, in any case.

    Returns
    -------
    Syntax
        The pieces that differ between databases.

    Raises
    ------
    InputError
        If there is no such database.
    """
    syntax = _SYNTAXES.get(as_instance(dialect, "dialect", str).lower())
    if syntax is None:
        refuse("dialect", f"must be 'sqlite' or 'postgresql', not {dialect[:MAX_QUOTED_LENGTH]!r}.")
    return syntax


def quoted_table(table: str) -> str:
    """Write the name of a table.

    Parameters
    ----------
    table : str
        The name, without quotation marks. A dot follows a schema's name.

    Returns
    -------
    str
        Each part in quotation marks.

    Raises
    ------
    InputError
        If it can be no table's name.
    """
    names = as_instance(table, "table", str).split(".")
    if len(names) > _MOST_NAME_PARTS or "\0" in table or not all(name.strip() for name in names):
        shown = table[:MAX_QUOTED_LENGTH]
        refuse("table", f"must be the name of a table, perhaps after a schema's name and a dot, not {shown!r}.")
    return ".".join(quoted(name) for name in names)


def check_column_names(names: Iterable[str], syntax: Syntax) -> None:
    """Refuse two inputs that a database would read from one column.

    Parameters
    ----------
    names : iterable of str
        The inputs' names.
    syntax : Syntax
        The database's SQL.

    Raises
    ------
    InputError
        If it cannot tell two of them apart.
    """
    first_names: dict[bytes, str] = {}
    for name in names:
        first_name = first_names.setdefault(syntax.column_key(name), name)
        if first_name != name:
            message = (
                f"This database would read {first_name!r} and {name!r} from one column, since SQLite ignores the case "
                "of a name and PostgreSQL keeps only its first 63 bytes. Score the table with Creditgate instead."
            )
            raise InputError("not_exportable", message, "dialect")


def _with_derived_features(model: Model, source: str, bin_columns: dict[str, str], syntax: Syntax) -> str:
    """Write the same columns for a model that takes several steps to reach its bins."""
    row = ScoredRow(Scorer(model), Calculator(derivation_of(model), model.derived_feature_names), (), syntax)
    outputs = [Output(column, row.bins[name]) for name, column in bin_columns.items()]
    pd = Output("pd", f"CASE WHEN {all_known(list(row.bins.values()))} THEN {row.pd} END", is_double=True)
    return f"{_LEGEND}\n{row.query(source, [*outputs, pd], outputs_first=False)}"


def _bin_definitions(model: Model, bin_columns: dict[str, str], syntax: Syntax) -> str:
    """Define each feature's column of bins, for the list of a SELECT."""
    definitions = []
    for feature in model.features:
        cell = cell_of(feature.name)
        definitions.append(f"{bin_expression(feature, cell, syntax)} AS {bin_columns[feature.name]}")
    return ",\n\n".join(definitions)


def _has_every_bin(columns: list[str], source: str, syntax: Syntax) -> str:
    """Write the condition under which a row gets a PD.

    A null bin would not always make the PD null by itself. PostgreSQL's LEAST and GREATEST skip a null, and a table
    need not look at all of its features' bins.
    """
    sum_of_bins = chain(columns, " + ")
    conditions = [f"{sum_of_bins} IS NOT NULL", *syntax.name_guards(source, columns[0])]
    return "\n    AND ".join(conditions)


def _pd(model: Model, bin_columns: dict[str, str], syntax: Syntax) -> str:
    """Write the PD in terms of the columns that hold each feature's bin."""
    terms = [_double(model.intercept)]
    for table, values in zip(model.tables, Scorer(model).unfolded, strict=True):
        if table.steps is None:
            table_columns = [bin_columns[name] for name in table.features]
            terms.append(syntax.look_up(values, table_columns))
        else:
            terms.append(_sum_of_steps(model, table, bin_columns, syntax))
    pd = _through_link(model, chain(terms, _PLUS), syntax)
    lowest_pd, highest_pd = model.pd_range
    return _clipped(pd, lowest_pd, highest_pd, syntax)


def _through_link(model: Model, total: str, syntax: Syntax) -> str:
    """Turn the sum of the intercept and the tables into a PD, with the model's shift in log-odds."""
    if model.link == "logit":
        good_log_odds = f"{_double(-model.log_odds_shift)} - {total}"
        exponent = _clipped(good_log_odds, -LARGEST_EXPONENT, LARGEST_EXPONENT, syntax)
        return f"1 / (1 + EXP({exponent}))"
    if model.log_odds_shift:
        rate = _clipped(total, _SMALLEST_RATE, 1, syntax)
        odds_factor = _double(math.exp(-model.log_odds_shift))
        return f"1 / (1 + {odds_factor} * (1 / {rate} - 1))"
    return total


def _sum_of_steps(model: Model, table: Table, bin_columns: dict[str, str], syntax: Syntax) -> str:
    """Write a table of steps. Each adds its height, times whether each feature reaches the step's corner."""
    terms = []
    for step in table.steps or ():
        factors = [_double(step.height)]
        for axis, level in enumerate(step.corner):
            if level > 0:  # Every bin reaches level 0.
                column = bin_columns[table.features[axis]]
                factors.append(syntax.look_up(reaches_level(model, table, axis, level), [column]))
        terms.append(" * ".join(factors))
    return chain(terms or ["0"], _PLUS)


def _clipped(value: str, lowest: float, highest: float, syntax: Syntax) -> str:
    return f"{syntax.least}({syntax.greatest}({value}, {_double(lowest)}), {_double(highest)})"


def _double(number: float) -> str:
    return f"CAST({float(number)!r} AS DOUBLE PRECISION)"
