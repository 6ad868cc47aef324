"""A generator as the input: yearly rates of moving, whose rows sum to zero."""

import numpy as np

from creditgate_models.common.arrays import Floats
from creditgate_models.common.errors import InputError
from creditgate_models.common.records import Notice
from creditgate_models.ratings.migration.horizons import exponential
from creditgate_models.ratings.migration.records import MONTHS_PER_YEAR

# How far the rounding of printed rates may take a row's sum from 0: a share of its rate of leaving, or else an amount.
_RELATIVE_TOLERANCE = 0.02
_ABSOLUTE_TOLERANCE = 0.002

# Rates are percentages if every grade is left more often than this in a year, and one far more often. Neither is so
# of any rating system.
_MIN_PERCENTAGE = 1
_MIN_LARGEST_PERCENTAGE = 5

# Grades are seldom left more often than this in a year, though states of arrears are.
_MAX_USUAL_RATE = 2

# A faster rate of leaving, per year, is no rate of a credit rating.
_MAX_RATE = 1000


def looks_like_generator(values: Floats) -> bool:
    """Tell whether a matrix is meant as a generator: each row that is not empty has one negative entry.

    Parameters
    ----------
    values : ndarray
        The rows as they were given.

    Returns
    -------
    bool
        Whether to read it as one. Its rows may still fail to sum to zero.
    """
    rows = values[values.any(axis=1)]
    return len(rows) > 0 and bool(((rows < 0).sum(axis=1) == 1).all())


def probabilities_of_generator(
    rates: Floats, states: list[str], default: int | None, withdrawn: int | None, months: int, field: str
) -> tuple[Floats, list[Notice]]:
    """Work out one period's probabilities from a generator.

    Parameters
    ----------
    rates : ndarray
        A square matrix of yearly rates, as fractions or percentages. A row that was not given is zeros.
    states : list of str
        The names of its rows and columns.
    default, withdrawn : int or None
        The positions of those states. Nobody leaves default, and a withdrawal only ends the time at risk.
    months : int
        The length of the period.
    field : str
        The argument to name in an error.

    Returns
    -------
    probabilities : ndarray
        The matrix exponential. The row of a state without rates is zeros.
    warnings : list of Notice
        What was assumed.

    Raises
    ------
    InputError
        If a rate off the diagonal is negative, or a row does not sum to zero.
    """
    message = f"The matrix was read as a generator of yearly rates, and turned into probabilities for {months} months."
    warnings = [Notice(code="generator_given", message=message)]
    leaving = -rates.diagonal()
    if leaving.max() > _MIN_LARGEST_PERCENTAGE and leaving[leaving > 0].min() > _MIN_PERCENTAGE:
        warnings.append(Notice(code="percentages", message="The entries were read as percentages."))
        rates = rates / 100
    elif leaving.max() > _MAX_USUAL_RATE:
        message = (
            f"The entries were read as fractions, so {states[leaving.argmax()]!r} is left {leaving.max():g} times "
            "a year. If they are percentages, divide them by 100."
        )
        warnings.append(Notice(code="fast_rates", message=message))
    moves = rates - np.diag(rates.diagonal())
    _check_rows(rates, moves, states, field)

    has_rates = moves.sum(axis=1) > 0
    if default is not None and has_rates[default]:
        message = "The default state was made absorbing, so moves out of it were dropped."
        warnings.append(Notice(code="cures_ignored", message=message))
        moves[default] = 0
    if withdrawn is not None and moves[:, withdrawn].any():
        message = "The rates of withdrawal were left out, since a withdrawal only ends the time at risk."
        warnings.append(Notice(code="withdrawals", message=message))
        moves[:, withdrawn] = 0
    # The diagonal is made anew, which also removes the rounding of printed rates.
    probabilities = exponential(moves - np.diag(moves.sum(axis=1)), months / MONTHS_PER_YEAR)
    return probabilities * has_rates[:, None], warnings


def _check_rows(rates: Floats, moves: Floats, states: list[str], field: str) -> None:
    for state, row, row_moves in zip(states, rates, moves, strict=True):
        if (row_moves < 0).any():
            problem = "has a negative rate off the diagonal"
        elif abs(row.sum()) > max(_ABSOLUTE_TOLERANCE, _RELATIVE_TOLERANCE * row_moves.sum()):
            problem = f"sums to {row.sum():.4g}"
        elif row_moves.sum() > _MAX_RATE:
            problem = f"has more than {_MAX_RATE} moves a year"
        else:
            continue
        message = (
            f"The row of {state!r} {problem}. Only a generator may have negative entries: "
            "they stand on its diagonal, and each of its rows sums to 0."
        )
        raise InputError("invalid_matrix", message, field)
