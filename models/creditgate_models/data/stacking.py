"""Putting the rows of one sample below those of another."""

import numpy as np

from creditgate_models.data.columns import Column, Labels, as_labels
from creditgate_models.data.loans import Loans


def stack_columns(upper: Column, lower: Column) -> Column:
    """Join two columns, which may come from different tables.

    Parameters
    ----------
    upper, lower : Column
        The first rows, and those that follow.

    Returns
    -------
    Column
        Numbers if both hold numbers, and otherwise labels.
    """
    if not len(lower):
        return upper
    if not len(upper):
        return lower
    if not isinstance(upper, Labels) and not isinstance(lower, Labels):
        return np.concatenate([upper, lower])
    parts = [as_labels(upper), as_labels(lower)]
    are_dates = any(part.are_dates for part in parts)
    if parts[0].values is parts[1].values:
        return Labels(np.concatenate([part.codes for part in parts]), parts[0].values, are_dates)

    code_of: dict[object, int] = {}
    codes = []
    for part in parts:
        values = (value if value == value else None for value in part.values)  # Only NaN differs from itself.
        new_codes = np.array([code_of.setdefault(value, len(code_of)) for value in values])
        codes.append(new_codes[part.codes])
    return Labels(np.concatenate(codes), list(code_of), are_dates)


def stack_loans(upper: Loans, lower: Loans) -> Loans:
    """Join two samples.

    Parameters
    ----------
    upper, lower : Loans
        The first rows, and those that follow. The second sample needs every column of the first.

    Returns
    -------
    Loans
        All rows, with the first sample's columns and no groups.
    """
    return Loans(
        columns={name: stack_columns(column, lower.columns[name]) for name, column in upper.columns.items()},
        defaulted=np.concatenate([upper.defaulted, lower.defaulted]),
        weights=np.concatenate([upper.weights, lower.weights]),
    )
