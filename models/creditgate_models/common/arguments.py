"""The checks that public functions make of their arguments.

Each takes a value and the argument's name. It returns the value in the one form that the methods
work on, or raises an `InputError` whose `field` is that name. The value is never written to.
Sequences are read by position, whatever their index.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence, Sized
from contextlib import contextmanager
from numbers import Integral
from typing import Any, NoReturn, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from pydantic import BaseModel

from creditgate_models.common.arrays import Floats, Mask
from creditgate_models.common.containers import is_sequence, listed, to_cells, to_floats
from creditgate_models.common.errors import InputError, argument_error
from creditgate_models.common.messages import describe_value, quoted_names

Numbers = ArrayLike | Iterable[Any]
"""A list, a tuple, an iterator, a numpy array, or a pandas or polars series."""

Kind = TypeVar("Kind")
"""The class that an argument must have."""

_SHAPE_NAMES = {0: "one number", 1: "a flat sequence of numbers", 2: "a matrix of numbers"}

# Variances square the weights and their sums, and those squares must not overflow.
_MAX_WEIGHT = 1e100


def refuse(name: str, fault: str) -> NoReturn:
    """Refuse an argument.

    Parameters
    ----------
    name : str
        The argument's name.
    fault : str
        The rest of a sentence that starts with that name, such as "must be finite."

    Raises
    ------
    InputError
        Always, with the code "invalid_argument".
    """
    raise argument_error(name, fault)


def refuse_entries(wrong: Mask, numbers: Floats, name: str, rule: str, advice: str = "") -> None:
    """Refuse an array if any of its entries breaks a rule, and show the first that does.

    Parameters
    ----------
    wrong : ndarray of bool
        True for each entry that breaks the rule.
    numbers : ndarray
        The argument's values, of the same shape.
    name : str
        The argument's name.
    rule : str
        The rule, as it follows the name, such as "must be finite".
    advice : str, optional
        A sentence that says what to change.

    Raises
    ------
    InputError
        If any entry is wrong.
    """
    if not wrong.any():
        return
    index = np.unravel_index(wrong.argmax(), wrong.shape)
    entry = "none" if np.isnan(numbers[index]) else f"{numbers[index]:.12g}"
    position = ", ".join(map(str, index))
    fault = f"has {entry} at position {position}" if index else f"is {entry}"
    refuse(name, f"{rule}, but {fault}. {advice}".rstrip())


def require_same_length(**sequences: Sized | None) -> None:
    """Refuse any of some sequences that is not as long as the first.

    Parameters
    ----------
    **sequences : sequence or None
        The arguments, each under its name. None is skipped.

    Raises
    ------
    InputError
        If the lengths differ.
    """
    lengths = {name: len(sequence) for name, sequence in sequences.items() if sequence is not None}
    first = next(iter(lengths))
    for name, length in lengths.items():
        if length != lengths[first]:
            refuse(name, f"must be as long as {first}, but its length is {length:,} against {lengths[first]:,}.")


@contextmanager
def with_code(code: str, field: str | None = None) -> Iterator[None]:
    """Give another code, and optionally another field, to any `InputError` that a block raises.

    Parameters
    ----------
    code : str
        The code that the error should have.
    field : str, optional
        The name by which the service knows the argument. By default the error keeps its field.

    Yields
    ------
    None
    """
    try:
        yield
    except InputError as error:
        raise InputError(code, error.message, field or error.field) from None


def as_numbers(
    values: object,
    name: str,
    *,
    dimensions: tuple[int, ...] | None = (1,),
    allow_empty: bool = False,
    allow_missing: bool = False,
    allow_infinite: bool = False,
) -> Floats:
    """Read numbers as an array.

    Parameters
    ----------
    values : array_like
        Numbers or booleans. None, NaN, pandas' NA, a null and a masked entry are all missing.
    name : str
        The argument's name.
    dimensions : tuple of int or None, default (1,)
        The numbers of axes that the array may have. None allows any.
    allow_empty, allow_missing, allow_infinite : bool, default False
        What to let through. A missing value becomes NaN.

    Returns
    -------
    ndarray
        The numbers as float64. It may share the argument's memory.

    Raises
    ------
    InputError
        If a value is no number, or the array has a shape or a value that is not allowed.

    Examples
    --------
    >>> as_numbers([1, True, None], "weights", allow_missing=True).tolist()
    [1.0, 1.0, nan]
    """
    numbers = to_floats(values, name)
    if dimensions is not None and numbers.ndim not in dimensions:
        wanted = " or ".join(_SHAPE_NAMES[count] for count in dimensions)
        given = f"an array of shape {numbers.shape}" if numbers.ndim else describe_value(values)
        refuse(name, f"must be {wanted}, not {given}.")
    if not (numbers.size or allow_empty):
        refuse(name, "is empty. Give at least one value.")
    if (allow_missing and allow_infinite) or np.isfinite(numbers).all():
        return numbers
    if not allow_missing:
        advice = "Fill it in, or leave it out."
        refuse_entries(np.isnan(numbers), numbers, name, rule="must not be missing", advice=advice)
    if not allow_infinite:
        refuse_entries(np.isinf(numbers), numbers, name, rule="must be finite")
    return numbers


def as_probabilities(values: object, name: str, **allowed: Any) -> Floats:
    """Read fractions from 0 to 1.

    Parameters
    ----------
    values : array_like
        The fractions.
    name : str
        The argument's name.
    **allowed
        The keywords of `as_numbers`.

    Returns
    -------
    ndarray
        The fractions as float64.

    Raises
    ------
    InputError
        If one lies outside 0 to 1, or `as_numbers` refuses them.
    """
    lenient: dict[str, Any] = allowed | {"allow_missing": True, "allow_infinite": True}
    numbers = as_numbers(values, name, **lenient)
    if numbers.min(initial=0) >= 0 and numbers.max(initial=0) <= 1:  # Two quick passes, which any NaN fails.
        return numbers
    numbers = as_numbers(numbers, name, **allowed)
    is_outside = (numbers < 0) | (numbers > 1)
    advice = "Give fractions, not percentages or scores."
    refuse_entries(is_outside, numbers, name, rule="must lie from 0 to 1", advice=advice)
    return numbers


def as_amounts(values: object, name: str, **allowed: Any) -> Floats:
    """Read counts, weights or exposures.

    Parameters
    ----------
    values : array_like
        Numbers of 0 or more, which may be fractional.
    name : str
        The argument's name.
    **allowed
        The keywords of `as_numbers`.

    Returns
    -------
    ndarray
        The amounts as float64.

    Raises
    ------
    InputError
        If one is negative, or `as_numbers` refuses them.
    """
    numbers = as_numbers(values, name, **allowed)
    refuse_entries(numbers < 0, numbers, name, rule="must not be negative")
    return numbers


def as_weights(values: object, name: str, **allowed: Any) -> Floats:
    """Read amounts that will be divided by their sum.

    Parameters
    ----------
    values : array_like
        Numbers from 0 to 1e100.
    name : str
        The argument's name.
    **allowed
        The keywords of `as_numbers`.

    Returns
    -------
    ndarray
        The weights as float64, on the scale that they were given on.

    Raises
    ------
    InputError
        If all are zero, one is too large, or `as_amounts` refuses them.
    """
    weights = as_amounts(values, name, **allowed)
    if weights.size and not weights.any():
        refuse(name, "must not be all zero.")
    refuse_entries(weights > _MAX_WEIGHT, weights, name, rule="must be at most 1e100", advice="Use a larger unit.")
    return weights


def as_indicators(values: object, name: str, **allowed: Any) -> Floats:
    """Read answers of yes or no.

    Parameters
    ----------
    values : array_like
        1 or true for yes, and 0 or false for no.
    name : str
        The argument's name.
    **allowed
        The keywords of `as_numbers`.

    Returns
    -------
    ndarray
        1 and 0, as float64.

    Raises
    ------
    InputError
        If there is any other number, or `as_numbers` refuses them.
    """
    numbers = as_numbers(values, name, **allowed)
    is_other = (numbers != 0) & (numbers != 1) & ~np.isnan(numbers)
    rule = "must be 1 or true for yes, and 0 or false for no"
    refuse_entries(is_other, numbers, name, rule, advice="Recode it.")
    return numbers


def as_scalar(value: object, name: str, lowest: float = -math.inf, highest: float = math.inf) -> float:
    """Read one finite number.

    Parameters
    ----------
    value : object
        A number of Python or numpy.
    name : str
        The argument's name.
    lowest, highest : float, optional
        The range that it must lie in, both ends included.

    Returns
    -------
    float
        The number.

    Raises
    ------
    InputError
        If it is not one finite number in that range.
    """
    number = float(as_numbers(value, name, dimensions=(0,)))
    if lowest <= number <= highest:
        return number
    wanted = f"be at least {lowest:g}" if highest == math.inf else f"lie from {lowest:g} to {highest:g}"
    may_be_percentage = highest == 1 and number > 1
    advice = " Give a fraction, not a percentage." if may_be_percentage else ""
    refuse(name, f"must {wanted}, but is {number:.12g}.{advice}")


def as_integer(value: object, name: str, lowest: int = 0, highest: float = math.inf) -> int:
    """Read one whole number.

    Parameters
    ----------
    value : object
        An integer, or a float without a fractional part.
    name : str
        The argument's name.
    lowest, highest : number, optional
        The range that it must lie in, both ends included. By default, 0 or more.

    Returns
    -------
    int
        The number.

    Raises
    ------
    InputError
        If it is not one whole number in that range.
    """
    if isinstance(value, Integral) and lowest <= int(value) <= highest:
        return int(value)  # Not by way of a float, which would round a long seed.
    number = as_scalar(value, name, lowest, highest)
    if not number.is_integer():
        refuse(name, f"must be a whole number, but is {number:.12g}.")
    return int(number)


def seeded(seed: Any, name: str, generator: Callable[[Any], Kind]) -> Kind:
    """Start one of numpy's random generators.

    Parameters
    ----------
    seed : object
        Any seed that the generator takes.
    name : str
        The argument's name.
    generator : callable
        What makes the generator from a seed, such as `numpy.random.default_rng`.

    Returns
    -------
    object
        The generator.

    Raises
    ------
    InputError
        If numpy refuses the seed.
    """
    try:
        return generator(seed)
    except (TypeError, ValueError):
        refuse(name, f"must be a whole number from 0 to 2**32 - 1, not {describe_value(seed)}.")


def as_switch(value: object, name: str) -> bool:
    """Read true or false.

    Parameters
    ----------
    value : object
        A boolean, 0, 1, or None for false.
    name : str
        The argument's name.

    Returns
    -------
    bool
        Whether the switch is on.

    Raises
    ------
    InputError
        For anything else. That includes text, since Python takes "false" for true.
    """
    if value is None:
        return False
    if not (isinstance(value, Integral | np.bool_) and value in (0, 1)):
        refuse(name, f"must be True or False, not {describe_value(value)}.")
    return bool(value)


def as_instance(value: object, name: str, kind: type[Kind]) -> Kind:
    """Check that a value has the right class.

    Parameters
    ----------
    value : object
        The argument.
    name : str
        The argument's name.
    kind : type
        The class that it must have. A subclass will do.

    Returns
    -------
    object
        The value itself.

    Raises
    ------
    InputError
        If it has another class.
    """
    if not isinstance(value, kind):
        may_be_its_fields = isinstance(value, Mapping) and issubclass(kind, BaseModel)
        advice = f" Make one with {kind.__name__}(**fields)." if may_be_its_fields else ""
        refuse(name, f"must be of the type {kind.__name__}, not {describe_value(value)}.{advice}")
    return value


def as_options(value: object, name: str, kind: type[Kind]) -> Kind:
    """Read a record of options that the caller may leave out.

    Parameters
    ----------
    value : object
        The options. None, or an empty mapping, stands for the defaults.
    name : str
        The argument's name.
    kind : type
        The class of the options, all of whose fields have defaults.

    Returns
    -------
    object
        The value itself, or the default options.

    Raises
    ------
    InputError
        If it has another class.
    """
    if value is None or (isinstance(value, Mapping) and not value):
        return kind()
    return as_instance(value, name, kind)


def as_items(values: Any, name: str, kind: type[Kind], *, allow_empty: bool = False) -> list[Kind]:
    """Read a sequence whose items all have one class.

    Parameters
    ----------
    values : iterable
        The items.
    name : str
        The argument's name.
    kind : type
        The class that each item must have.
    allow_empty : bool, default False
        Whether there may be no items.

    Returns
    -------
    list
        The items, in their order.

    Raises
    ------
    InputError
        If it is no sequence, is empty where it may not be, or has an item of another class.
    """
    has_fields = isinstance(values, BaseModel) or hasattr(values, "columns")  # These iterate over fields, not rows.
    if has_fields or not is_sequence(values):
        refuse(name, f"must be a sequence of {kind.__name__}, not {describe_value(values)}.")
    items = list(values)
    if not (items or allow_empty):
        refuse(name, f"is empty. Give at least one {kind.__name__}.")
    for position, item in enumerate(items):
        if not isinstance(item, kind):
            refuse(name, f"must hold only {kind.__name__}, but has {describe_value(item)} at position {position}.")
    return items


def as_cells(values: object, name: str) -> Any:
    """Read one column of any values.

    Parameters
    ----------
    values : list, tuple, iterator, array or series
        The column.
    name : str
        The argument's name.

    Returns
    -------
    polars.Series, ndarray or list
        A polars series as it is, a plain array of numbers or times, or else a list with None for missing.

    Raises
    ------
    InputError
        If it is no flat sequence.
    """
    if not is_sequence(values) or getattr(values, "ndim", 1) != 1 or hasattr(values, "columns"):
        refuse(name, f"must be a flat sequence of values, not {describe_value(values)}.")
    return to_cells(values)


def as_table(table: object, name: str, *, allow_matrix: bool = False) -> Any:
    """Read a table.

    Parameters
    ----------
    table : data frame or mapping
        A pandas or polars data frame, a mapping of columns, or a list or generator of mappings with the same keys.
    name : str
        The argument's name.
    allow_matrix : bool, default False
        Whether to take a sequence of rows too. Its columns are called x0, x1, and so on.

    Returns
    -------
    data frame or dict
        A data frame as it is. Otherwise the columns by name, each read by `as_cells`.

    Raises
    ------
    InputError
        If it is no table, its columns differ in length, or it repeats a column's name.
    """
    if type(table).__name__ == "LazyFrame":
        refuse(name, "is a lazy frame. Call its collect() first.")
    table = listed(table)
    if isinstance(table, list | tuple) and table and all(isinstance(row, Mapping) for row in table):
        table = _columns_of_records(table, name)
    if allow_matrix and is_sequence(table) and not hasattr(table, "columns"):
        table = _columns_of_matrix(table, name)
    if isinstance(table, Mapping):
        return _read_columns(table, name)
    if not hasattr(table, "columns"):
        refuse(name, f"must be a pandas or polars data frame, or a mapping of columns, not {describe_value(table)}.")
    column_names = [str(column) for column in table.columns]
    if len(set(column_names)) < len(column_names):
        repeated = sorted({column for column in column_names if column_names.count(column) > 1})
        refuse(name, f"repeats the columns {quoted_names(repeated)}. Give each its own name.")
    return table


def _columns_of_records(rows: Sequence[Mapping[Any, Any]], name: str) -> dict[Any, list[Any]]:
    keys = rows[0].keys()
    if any(row.keys() != keys for row in rows):
        refuse(name, "needs the same keys in every row. Give None for a value that is missing.")
    return {key: [row[key] for row in rows] for key in keys}


def _columns_of_matrix(matrix: object, name: str) -> dict[str, tuple[Any, ...]]:
    items = as_items(matrix, name, object)
    rows = [as_cells(item, name) if is_sequence(item) else () for item in items]
    row_lengths = {len(row) for row in rows}
    if len(row_lengths) > 1 or 0 in row_lengths:
        refuse(name, "must be a data frame, a mapping of columns, or rows of one length.")
    columns = zip(*rows, strict=True)
    return {f"x{position}": column for position, column in enumerate(columns)}


def _read_columns(table: Mapping[Any, Any], name: str) -> dict[str, Any]:
    columns = {}
    for column, values in table.items():
        try:
            columns[str(column)] = as_cells(values, f"column {column!r}")
        except InputError as error:
            refuse(name, f"cannot be read: its {error}")
    if len({len(cells) for cells in columns.values()}) > 1:
        lengths = ", ".join(f"{column!r} has {len(cells):,}" for column, cells in columns.items())
        refuse(name, f"needs columns of one length, but {lengths}.")
    return columns
