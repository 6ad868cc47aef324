"""Times that a panel shows, and its sample does not: numbers that move in step with the panel's own time.

In a sample, a period number whose name says nothing looks like any other count.
"""

import numpy as np

from creditgate_models.common.arrays import Floats
from creditgate_models.common.records import Notice
from creditgate_models.data.columns import Column, Labels
from creditgate_models.fitting.data_checks.column_names import names_measure, names_period
from creditgate_models.fitting.data_checks.findings import column_finding

_FEWEST_TIMES = 6  # A short scale can match fewer periods by chance.
_IN_STEP_RATIO = 0.35  # A column less the time varies at most this much, compared with the time. Others vary more.


def in_step_warnings(columns: dict[str, Column], times: Floats, time_column: str) -> list[Notice]:
    """Warn of the columns that count the panel's periods, unless their names tell training so.

    Parameters
    ----------
    columns : dict of str to Column
        The sample's columns.
    times : ndarray
        Each row's period, month or day, as a number.
    time_column : str
        The column that they were read from.

    Returns
    -------
    list of Notice
        A `likely_time` for each such column, such as the period of origination.
    """
    warnings = []
    for name, column in columns.items():
        if isinstance(column, Labels) or names_period(name) or names_measure(name) or not _is_in_step(column, times):
            continue
        if name == time_column:
            message = (
                f"{name!r} is the panel's time, which training cannot tell from its name. A stored sample leaves it "
                "out. If you train on a table or a file, add it to exclude."
            )
            warnings.append(Notice(code="likely_time", message=message, feature=name))
        else:
            predicate = (
                f"moves in step with {time_column!r}, so it may be a time that new applications will not repeat."
            )
            warnings.append(column_finding("likely_time", name, predicate, "warned", can_keep=True).notice)
    return warnings


def _is_in_step(numbers: Floats, times: Floats) -> bool:
    is_known = np.isfinite(numbers)
    numbers, times = numbers[is_known], times[is_known]
    if (numbers % 1).any() or len(np.unique(times)) < _FEWEST_TIMES:
        return False
    return _spread(numbers - times) < _IN_STEP_RATIO * _spread(times)


def _spread(numbers: Floats) -> float:
    """Measure the distance between the quartiles."""
    low, high = np.quantile(numbers, [0.25, 0.75])
    return float(high - low)
