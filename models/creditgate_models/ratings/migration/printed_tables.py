"""Finding the states and the numbers in a table that holds a printed migration matrix.

Agencies and spreadsheets print matrices in many layouts: with or without a header and row labels, with a column of
totals or of remarks, with dashes for zeros, and several one below another.
"""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from creditgate_models.common.arguments import as_table
from creditgate_models.common.arrays import Floats
from creditgate_models.common.errors import InputError
from creditgate_models.common.messages import count_of, quoted_names
from creditgate_models.common.records import Notice
from creditgate_models.data.columns import Column, Labels, as_columns, as_labels, holds_numbers
from creditgate_models.data.grades import DEFAULT_NAMES, WITHDRAWN_NAMES, grade_key, require_distinct
from creditgate_models.data.loans import read_numbers
from creditgate_models.data.values import category_label, fold, number_or_text
from creditgate_models.ratings.migration.records import MAX_STATES, STATES_SHOWN

# Columns with these names hold a row's total, and are not states.
_TOTAL_NAMES = ("total", "sum", "issuers", "obligors", "count", "number", "n")

# Columns with these names hold remarks, even if they are empty or hold the numbers of footnotes.
_REMARK_NAMES = re.compile(r"(remark|(foot)?note|comment|source|description|bemerkung|anmerkung|kommentar)(s|en|e)?")

# What a printed table has in place of a zero.
_DASHES = ("-", "–", "—")

# How the columns of a table without a header are named.
_UNNAMED_PREFIX = "column_"

# The rows' labels, and remarks.
_MAX_TEXT_COLUMNS = 5

# Room for 50 matrices of the largest size, one below another. A longer table is taken for a rating history.
_MAX_ROWS = 50 * MAX_STATES


def read_printed_table(
    frame: Any, given_states: Sequence[str] | None, block: int | None
) -> tuple[list[str], Floats, list[Notice]]:
    """Read one matrix from a table.

    Parameters
    ----------
    frame : data frame, mapping of columns or matrix
        The table.
    given_states : sequence of str or None
        The states in the user's order, if the user named them.
    block : int or None
        Which of several matrices to read, counted from 1. None reads the first, and warns of any others.

    Returns
    -------
    states : list of str
        The names of the columns.
    values : ndarray
        The numbers as printed, with blanks and dashes as 0. Where both rows and columns have names, there is a row for
        each state. Otherwise the rows are the table's.
    warnings : list of Notice
        What was assumed.

    Raises
    ------
    InputError
        If the table is not of a matrix's size, a cell is no number, the block does not exist, or the rows and columns
        cannot be matched to states.
    """
    columns = _columns_without_totals(frame)
    remark_names = _pop_remarks(columns, given_states or ())
    row_labels = _pop_row_labels(columns) or index_labels(frame, given_states or list(columns))
    has_header = not all(name.startswith(_UNNAMED_PREFIX) for name in columns)
    header = list(columns) if has_header else None
    values = np.column_stack([_read_cells(column, name) for name, column in columns.items()])
    if header is None and row_labels is None and _first_row_numbers_the_columns(values):
        values = values[1:]

    if row_labels:
        row_labels, values = _without_blank_rows(row_labels, values)

    block_rows, warnings = _find_block(row_labels, values.shape, block)
    if remark_names:
        message = f"Left out {quoted_names(remark_names)}, as remarks."
        warnings.append(Notice(code="remarks_left_out", message=message))
    values = values[block_rows]
    if row_labels:
        row_labels = row_labels[block_rows]

    blank_count = int(np.isnan(values).sum())
    if blank_count:
        warnings.append(Notice(code="blank_cells", message=f"Read {count_of(blank_count, 'blank cell')} as 0."))
    values = np.nan_to_num(values)

    column_names = given_states or header
    if not column_names:
        states, naming_warnings = _name_columns_after_rows(row_labels, values.shape)
        return states, values, warnings + naming_warnings
    states = list(column_names)
    if row_labels:
        values = _arrange_by_state(values, row_labels, header, states)
    return states, values, warnings


def index_labels(frame: Any, states: Sequence[str]) -> list[str] | None:
    """Read the rows' names from a pandas frame whose index holds states, as a cross-tabulation's does.

    Parameters
    ----------
    frame : object
        Any table or matrix.
    states : sequence of str
        The states that the index may hold.

    Returns
    -------
    list of str or None
        The index, or None if there is none or it holds anything but states.
    """
    is_pandas_frame = hasattr(frame, "columns") and hasattr(frame, "index")
    if not is_pandas_frame or type(frame.index).__name__ == "RangeIndex":
        return None
    labels = [str(label) for label in frame.index]
    state_keys = {grade_key(state) for state in states}
    if labels and all(grade_key(label) in state_keys for label in labels):
        return labels
    return None


def _columns_without_totals(frame: Any) -> dict[str, Column]:
    table = as_columns(as_table(frame, "frame", allow_matrix=True))
    columns = {name: column for name, column in table.items() if grade_key(name) not in _TOTAL_NAMES}
    max_columns = MAX_STATES + _MAX_TEXT_COLUMNS
    if not 2 <= len(columns) <= max_columns or any(len(column) > _MAX_ROWS for column in columns.values()):
        raise _not_a_matrix()
    return columns


def _not_a_matrix() -> InputError:
    message = f"A matrix has from 2 to {MAX_STATES} states. For a rating history, use history."
    return InputError("invalid_matrix", message, "history")


def _pop_remarks(columns: dict[str, Column], given_states: Sequence[str]) -> list[str]:
    """Remove the columns of remarks, and return their names. A state's column stays, so that a slip in it is named."""
    words_by_column = {name: _words_in(column) for name, column in columns.items()}
    header_keys = {grade_key(name) for name in (*columns, *given_states)}

    # The rows' labels are the words that also name columns, or else those of the first column.
    label_name = max(columns, key=lambda name: len(header_keys.intersection(words_by_column[name] or ())))
    state_keys = {*(words_by_column[label_name] or ()), *map(grade_key, given_states), *DEFAULT_NAMES, *WITHDRAWN_NAMES}
    remark_names = [
        name
        for name, words in words_by_column.items()
        if name != label_name and grade_key(name) not in state_keys and (words or _REMARK_NAMES.fullmatch(fold(name)))
    ]
    for name in remark_names:
        del columns[name]
    if words_by_column[label_name]:  # The labels must come first.
        for name in [name for name in columns if name != label_name]:
            columns[name] = columns.pop(name)
    if not 2 <= len(columns) <= MAX_STATES + 1:
        raise _not_a_matrix()
    return remark_names


def _words_in(column: Column) -> set[str] | None:
    """Collect a column's cells as keys of grades, if most of them are words. Otherwise return None."""
    if not isinstance(column, Labels):
        return None
    labels = [category_label(column.values[code]) for code in column.codes.tolist()]
    stated = [label for label in labels if label is not None and label not in _DASHES]
    words = [label for label in stated if isinstance(number_or_text(label), str)]
    return {grade_key(label) for label in stated} if 2 * len(words) > len(stated) else None


def _without_blank_rows(row_labels: list[str], values: Floats) -> tuple[list[str], Floats]:
    """Leave out the rows with neither a name nor a number, which set one matrix apart from the next."""
    kept = [row for row, label in enumerate(row_labels) if label or not np.isnan(values[row]).all()]
    return [row_labels[row] for row in kept], values[kept]


def _pop_row_labels(columns: dict[str, Column]) -> list[str] | None:
    """Remove the first column if it names the rows: as text, by counting up, or with the other columns' names."""
    first_name, *other_names = columns
    first_column = as_labels(columns[first_name])
    labels = [category_label(first_column.values[code]) or "" for code in first_column.codes.tolist()]

    has_dashes = any(label in _DASHES for label in labels)
    is_text = not holds_numbers(columns[first_name]) and not has_dashes
    counts_up = 2 < len(labels) <= len(other_names) and labels == _numbered_names(len(labels))
    are_distinct = len(set(labels)) == len(labels)
    repeats_header = are_distinct and set(labels) <= set(other_names)
    if not (is_text or counts_up or repeats_header):
        return None
    del columns[first_name]
    return labels


def _numbered_names(count: int) -> list[str]:
    return [str(number) for number in range(1, count + 1)]


def _read_cells(column: Column, name: str) -> Floats:
    if isinstance(column, Labels):
        without_dashes = [0 if value in _DASHES else value for value in column.values]
        column = Labels(column.codes, without_dashes)
    return read_numbers(column, name, "dataset")


def _first_row_numbers_the_columns(values: Floats) -> bool:
    """Tell whether the first row is 1, 2, 3 and so on: a header that was read as data."""
    column_numbers = list(range(1, values.shape[1] + 1))
    return len(values) > 0 and values[0].tolist() == column_numbers


def _find_block(row_labels: list[str] | None, shape: tuple[int, ...], block: int | None) -> tuple[slice, list[Notice]]:
    """Find the rows of one matrix. Another starts where the first label returns or, without labels, after a square."""
    row_count, column_count = shape
    if row_labels:
        starts = [row for row, label in enumerate(row_labels) if label == row_labels[0]]
    elif row_count % column_count == 0:
        starts = list(range(0, row_count, column_count))
    else:
        starts = [0]
    ends = [*starts[1:], row_count]

    block_index = (block or 1) - 1
    if block_index >= len(starts):
        raise InputError("invalid_request", f"The table holds {len(starts)} matrices.", "block")
    warnings = []
    if len(starts) > 1 and block is None:
        message = f"The table holds {len(starts)} matrices. The first was read; block chooses another."
        warnings.append(Notice(code="several_matrices", message=message))
    return slice(starts[block_index], ends[block_index]), warnings


def _name_columns_after_rows(row_labels: list[str] | None, shape: tuple[int, ...]) -> tuple[list[str], list[Notice]]:
    """Give unnamed columns the rows' names. One column more is taken as default."""
    row_count, column_count = shape
    names = row_labels or _numbered_names(row_count)
    if column_count == len(names):
        return names, []
    has_default_row = any(grade_key(name) in DEFAULT_NAMES for name in names)
    if column_count != len(names) + 1 or has_default_row:
        message = f"The table has {row_count} rows and {column_count} unnamed columns. Name them, in states."
        raise InputError("unnamed_states", message, "states")
    message = (
        "The columns have no names. They were taken to be the rows' grades and then default, 'D'. If not, set states."
    )
    return [*names, "D"], [Notice(code="states_assumed", message=message)]


def _arrange_by_state(values: Floats, row_labels: list[str], header: list[str] | None, states: list[str]) -> Floats:
    """Match rows, and named columns, to the states by name. A state without a row gets zeros."""
    require_distinct(row_labels, "dataset")
    state_keys = [grade_key(state) for state in states]
    unknown_labels = [label for label in row_labels if grade_key(label) not in state_keys]
    if unknown_labels:
        columns = quoted_names(states, STATES_SHOWN)
        message = f"The rows {quoted_names(unknown_labels)} are not among the columns {columns}."
        raise InputError("unknown_state", message, "states")

    column_keys = [grade_key(name) for name in header or ()]
    if sorted(column_keys) == sorted(state_keys):
        column_order = [column_keys.index(key) for key in state_keys]
        values = values[:, column_order]

    row_positions = [state_keys.index(grade_key(label)) for label in row_labels]
    arranged = np.zeros((len(states), values.shape[1]))
    arranged[row_positions] = values
    return arranged
