"""Reading a migration matrix as it is given: typed in, or as an agency prints it."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Literal, get_args

import numpy as np
from pydantic import Field

from creditgate_models.common.arguments import Numbers, as_instance, as_numbers, as_options, refuse, with_code
from creditgate_models.common.arrays import Floats
from creditgate_models.common.errors import InputError
from creditgate_models.common.messages import quoted_names
from creditgate_models.common.records import Notice, Record
from creditgate_models.data.grades import DEFAULT_NAMES, WITHDRAWN_NAMES, grade_key, require_distinct
from creditgate_models.ratings.migration.given_generator import looks_like_generator, probabilities_of_generator
from creditgate_models.ratings.migration.printed_tables import index_labels, read_printed_table
from creditgate_models.ratings.migration.records import STATES_SHOWN, MigrationOptions, Transitions

Unit = Literal["probability", "count", "generator"]
"""What a matrix's entries are: probabilities, numbers of obligors, or a generator's yearly rates of moving."""

UNAMBIGUOUS_DEFAULT_NAMES = tuple(name for name in DEFAULT_NAMES if name != "d")
"""The usual names for default, without D, which may be just the fourth grade of A, B, C, D, E."""

# How far, relatively, the rounding of printed entries may take a row's sum from 1, or from 100.
_ROW_SUM_TOLERANCE = 0.02

# Probabilities are percentages if every row sums to more than this. It leaves room for withdrawals that were left out.
_MIN_PERCENTAGE_SUM = 50

# The largest entry, which is the limit of any count in the library.
_MAX_ENTRY = 1e15


class MatrixLayout(Record):
    """How to read a table that holds a matrix, with or without row labels and a header.

    Examples
    --------
    Each row sums to 100, so the entries would pass for percentages.

    >>> from creditgate_models import MatrixLayout, MigrationOptions, printed_matrix
    >>> table = {"from": ["A", "B"], "A": [90, 5], "B": [9, 85], "D": [1, 10]}
    >>> printed_matrix(table, MigrationOptions(), MatrixLayout(unit="count")).values[0].tolist()
    [90.0, 9.0, 1.0]
    """

    block: int | None = Field(default=None, ge=1)
    """Which matrix to read, counted from 1, where several stand one below another. By default, the first."""
    unit: Unit | None = None
    """Whether the entries are probabilities (fractions or percentages), counts, or a generator's rates. By default
    they are a generator's if each row has a negative entry, and counts if all are whole numbers and the rows do not sum
    to 1 or 100."""


def given_matrix(rows: Numbers, options: MigrationOptions, unit: Unit = "probability") -> Transitions:
    """Read a matrix of moves, for `smooth_migration`.

    Parameters
    ----------
    rows : array_like
        The moves from each row's state to each column's, both in the order of `options.states`. The row of the
        withdrawn state may be left out, and then that of default too.
    options : MigrationOptions
        It must name the `states`.
    unit : {"probability", "count", "generator"}, default "probability"
        What the entries are. Probabilities may be fractions or percentages. A generator has yearly rates of moving,
        and rows that sum to 0. One that is given as probabilities is recognised by its negative diagonal.

    Returns
    -------
    Transitions
        A square matrix of fractions or counts, with warnings for what was assumed.

    Raises
    ------
    InputError
        If the states are missing or repeated, the matrix does not fit them, an entry is negative or missing, or a row
        of probabilities sums to more than 1, or 100. An error in the entries has the field `matrix` for probabilities,
        and `counts` for counts.

    Notes
    -----
    Probabilities are read as percentages if every row that is not empty sums to more than 50. A sum may be up to 2% too
    high, for rounding.

    Unless the options name it, the default state is the worst one, if nobody leaves it or it has a name such as
    Default. The name D alone is not enough where its row shows moves to other grades.

    Examples
    --------
    >>> from creditgate_models import MigrationOptions, given_matrix
    >>> options = MigrationOptions(states=["A", "B", "D"], default_state="D")
    >>> moves = given_matrix([[90, 9, 1], [5, 85, 10]], options)
    >>> moves.values.tolist()
    [[0.9, 0.09, 0.01], [0.05, 0.85, 0.1], [0.0, 0.0, 0.0]]
    >>> moves.warnings[0].message
    'The entries were read as percentages.'
    """
    options = as_instance(options, "options", MigrationOptions)
    if as_instance(unit, "unit", str) not in get_args(Unit):
        refuse("unit", f"must be 'probability', 'count' or 'generator', not {unit!r}.")
    if options.states is None:
        raise InputError("invalid_request", "Name the columns, in states.", "states")
    states = list(options.states)
    require_distinct(states, "states")
    field = "counts" if unit == "count" else "matrix"
    values, unit = _as_entries(rows, states, unit, field)

    warnings: list[Notice] = []
    withdrawn = find_state(
        states,
        named=options.withdrawn_state,
        field="withdrawn_state",
        usual=WITHDRAWN_NAMES,
        warnings=warnings,
    )
    if options.default_state is None:
        default = _recognise_default(states, _as_moves(values, unit), withdrawn, options, warnings)
    else:
        default = find_state(states, named=options.default_state, field="default_state", usual=(), warnings=warnings)
    require_different_states(default, withdrawn)

    origins = _states_with_rows(states, row_count=len(values), default=default, withdrawn=withdrawn, field=field)
    square = np.zeros((len(states), len(states)))
    square[origins] = values
    if unit == "probability":
        square = _as_fractions(square, states, warnings)
    elif unit == "generator":
        square, notices = probabilities_of_generator(square, states, default, withdrawn, options.period_months, field)
        warnings += notices
    return Transitions(
        states=states,
        values=square,
        unit="count" if unit == "count" else "probability",
        default=default,
        withdrawn=withdrawn,
        warnings=warnings,
        period_months=options.period_months if "period_months" in options.model_fields_set else None,
    )


def printed_matrix(frame: Any, options: MigrationOptions, layout: MatrixLayout | None = None) -> Transitions:
    """Read a matrix from a table as an agency or a spreadsheet prints it, for `smooth_migration`.

    Parameters
    ----------
    frame : data frame, mapping of columns or matrix
        The rows are named by the first column, or by a pandas index of states. Unnamed columns take the rows' names,
        and one column more is default.
    options : MigrationOptions
        Its `states` name the columns where the table does not, and otherwise put them in order.
    layout : MatrixLayout, optional
        Which of several matrices to read, and in what unit.

    Returns
    -------
    Transitions
        A square matrix of fractions or counts, with warnings for what was assumed.

    Raises
    ------
    InputError
        If the table is not of a matrix's size, its rows and columns cannot be matched to states, or `given_matrix`
        refuses its entries.

    Notes
    -----
    Blank cells and dashes are read as 0. A column with a name such as Total or Issuers is left out, and so is a
    column of remarks. Where several matrices stand one below another, the next starts when the first row's label
    returns.

    Examples
    --------
    >>> from creditgate_models import MigrationOptions, printed_matrix
    >>> table = {"From": ["AA", "A"], "AA": [88.5, 3], "A": [6, 89], "D": [0.5, 2], "NR": [5, 6], "Total": [100, 100]}
    >>> moves = printed_matrix(table, MigrationOptions())
    >>> moves.states, moves.unit
    (['AA', 'A', 'D', 'NR'], 'probability')
    >>> moves.values[0].tolist()
    [0.885, 0.06, 0.005, 0.05]
    """
    options = as_instance(options, "options", MigrationOptions)
    layout = as_options(layout, "layout", MatrixLayout)
    states, values, table_warnings = read_printed_table(frame, options.states, layout.block)

    apparent_unit = _apparent_unit(values)
    options_with_states = options.model_copy(update={"states": tuple(states)})
    transitions = given_matrix(values, options_with_states, layout.unit or apparent_unit)
    if layout.unit is None and apparent_unit == "count":
        message = (
            "The entries are whole numbers, and were read as counts. If they are percentages, set unit to probability."
        )
        table_warnings.append(Notice(code="counts_assumed", message=message))
    return replace(transitions, warnings=table_warnings + transitions.warnings)


def find_state(
    states: Sequence[str], named: str | None, field: str, usual: Sequence[str], warnings: list[Notice]
) -> int | None:
    """Find the state that the user names, or else one with a usual name.

    Parameters
    ----------
    states : sequence of str
        The states' names.
    named : str or None
        The name that the user gave, if any.
    field : str
        The option that gives it, such as "default_state", for errors and warnings.
    usual : sequence of str
        The names to look for otherwise, in the form of `grade_key`. The first that is present wins.
    warnings : list of Notice
        A warning is appended to this if a usual name is taken.

    Returns
    -------
    int or None
        The state's position, or None if none was named or recognised.

    Raises
    ------
    InputError
        If the user names a state that does not exist.
    """
    keys = [grade_key(state) for state in states]
    if named is not None:
        if grade_key(named) not in keys:
            message = f"{field} must be one of the states: {quoted_names(states, STATES_SHOWN)}."
            raise InputError("unknown_state", message, field)
        return keys.index(grade_key(named))
    for usual_key in usual:
        if usual_key in keys:
            position = keys.index(usual_key)
            warnings.append(Notice(code="state_assumed", message=f"{states[position]!r} was taken as the {field}."))
            return position
    return None


def require_different_states(default: int | None, withdrawn: int | None) -> None:
    """Refuse one state as both default and withdrawn.

    Parameters
    ----------
    default, withdrawn : int or None
        The positions of the two states, where they exist.

    Raises
    ------
    InputError
        If they are the same state.
    """
    if default is not None and default == withdrawn:
        raise InputError("invalid_request", "default_state and withdrawn_state must differ.", "withdrawn_state")


def _as_entries(rows: Numbers, states: list[str], unit: Unit, field: str) -> tuple[Floats, Unit]:
    """Check the entries, and also return their unit: what was given as probabilities may be a generator."""
    with with_code("invalid_matrix", field):
        values = as_numbers(rows, "rows", dimensions=(2,))
        if values.shape[1] != len(states):
            refuse("rows", f"must each have {len(states)} entries, one for each state.")
        _require_order_of(states, rows)
    if unit == "probability" and looks_like_generator(values):
        unit = "generator"
    lowest_entry = -_MAX_ENTRY if unit == "generator" else 0
    is_in_range = (values >= lowest_entry) & (values <= _MAX_ENTRY)
    if not is_in_range.all():
        raise InputError("invalid_matrix", "No entry of the rows may be negative, missing or beyond 1e15.", field)
    return values, unit


def _as_moves(values: Floats, unit: Unit) -> Floats:
    """Make a generator's rows show who stays and who leaves, as those of the other units do."""
    if unit != "generator":
        return values
    moves = np.abs(values)
    if len(values) == values.shape[1]:
        moves += np.eye(len(values))
    return moves


def _require_order_of(states: list[str], rows: Any) -> None:
    """Refuse a data frame whose own names put the states in another order than they will be read in."""
    state_keys = [grade_key(state) for state in states]
    header = getattr(rows, "columns", [])
    if type(header).__name__ == "RangeIndex":  # pandas only numbered the columns.
        header = []
    row_labels = index_labels(rows, states) or []
    row_keys = {grade_key(label) for label in row_labels}
    keys_with_rows = [key for key in state_keys if key in row_keys]

    for names, expected_keys in ((header, state_keys), (row_labels, keys_with_rows)):
        for name, expected_key in zip(names, expected_keys, strict=False):
            key = grade_key(str(name))
            if key in state_keys and key != expected_key:
                order = quoted_names(names, STATES_SHOWN)
                refuse("rows", f"has the states in the order {order}. Reorder it, or use printed_matrix.")


def _recognise_default(
    states: list[str], values: Floats, withdrawn: int | None, options: MigrationOptions, warnings: list[Notice]
) -> int | None:
    """Take the worst state as default if its name and its row bear that out, and append a warning that says so."""
    rated = [position for position in range(len(states)) if position != withdrawn]
    worst = rated[-1] if options.order == "best_first" else rated[0]
    key = grade_key(states[worst])

    origins = list(range(len(states))) if len(values) == len(states) else rated
    if len(values) == len(origins):
        # D may be just a fourth grade, so its row must bear the name out: nobody leaves, or the row is empty.
        row = values[origins.index(worst)]
        nobody_leaves = row[worst] == row.sum()
        somebody_stays = row[worst] > 0
        is_absorbing = nobody_leaves and (somebody_stays or key in DEFAULT_NAMES)
        is_default = is_absorbing or key in UNAMBIGUOUS_DEFAULT_NAMES
    else:
        is_default = key in DEFAULT_NAMES  # Its row was left out, so there is only the name to go by.

    if not is_default:
        return None
    warnings.append(Notice(code="state_assumed", message=f"{states[worst]!r} was taken as the default_state."))
    return worst


def _states_with_rows(
    states: list[str], *, row_count: int, default: int | None, withdrawn: int | None, field: str
) -> list[int]:
    """Find the state of each row, from how many rows were left out."""
    for left_out in ((), (withdrawn,), (withdrawn, default)):
        origins = [position for position in range(len(states)) if position not in left_out]
        if len(origins) == row_count:
            return origins
    message = (
        f"There are {row_count} rows for {len(states)} states. "
        "Only those of default_state and withdrawn_state may be left out."
    )
    raise InputError("invalid_matrix", message, field)


def _as_fractions(square: Floats, states: list[str], warnings: list[Notice]) -> Floats:
    """Turn percentages into fractions, appending a warning, and refuse rows that are neither."""
    sums = square.sum(axis=1)
    max_sum = 1 + _ROW_SUM_TOLERANCE
    if sums.any() and sums[sums > 0].min() > _MIN_PERCENTAGE_SUM and sums.max() <= 100 * max_sum:
        warnings.append(Notice(code="percentages", message="The entries were read as percentages."))
        return square / 100
    if sums.max() > max_sum:
        are_others_percentages = abs(sums.max() / 100 - 1) <= _ROW_SUM_TOLERANCE
        row = int(np.where(sums > 0, sums, np.inf).argmin() if are_others_percentages else sums.argmax())
        message = (
            f"The row of {states[row]!r} sums to {sums[row]:.4g}. Each row, the moves from one grade, "
            "must sum to about 1, or 100. Send counts as counts."
        )
        raise InputError("invalid_matrix", message, "matrix")
    return square


def _apparent_unit(values: Floats) -> Unit:
    """Take whole numbers for counts, unless all rows that are not empty sum to about 1, or all to about 100."""
    if looks_like_generator(values):
        return "generator"
    sums = values.sum(axis=1)
    full_sum = 1 if sums.max() < 2 else 100
    rows_are_full = np.allclose(sums[sums > 0], full_sum, rtol=_ROW_SUM_TOLERANCE)
    are_whole_numbers = not (values % 1).any()
    return "count" if are_whole_numbers and not rows_are_full else "probability"
