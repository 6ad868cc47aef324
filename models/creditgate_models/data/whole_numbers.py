"""Telling a count, or any other feature in whole units, from one that is measured in fractions."""

import numpy as np

from creditgate_models.common.arrays import Floats

MAX_STRAY_SHARE = 0.05
"""The share of a whole feature's values that may have a fraction, as when a few applicants state 2.5 years in a job."""

_MIN_WHOLE_VALUES = 3  # With fewer, a fraction may be a step of its own, as in 0, 0.5 and 1.


def are_mostly_whole(numbers: Floats, weights: Floats | None = None) -> bool:
    """Tell whether a feature's values are whole, but for a stray few and one that fills in for blanks.

    Such a feature should be cut at whole numbers only.

    Parameters
    ----------
    numbers : ndarray
        The feature's value in each row, without special values. NaN is passed over.
    weights : ndarray, optional
        How many loans each row stands for. By default, one.

    Returns
    -------
    bool
        False also if there are no values.

    Examples
    --------
    Blanks that were filled with the mean leave a count a count. A ratio that is mostly zero is still a ratio:

    >>> are_mostly_whole(np.repeat([0, 1, 2, 0.43], [60, 20, 10, 10]))
    True
    >>> are_mostly_whole(np.repeat([0, 0.25, 0.7, 1], [97, 1, 1, 1]))
    False
    """
    is_stated = np.isfinite(numbers)
    values, positions = np.unique(numbers[is_stated], return_inverse=True)
    counts = np.bincount(positions, None if weights is None else weights[is_stated])
    is_whole = values == np.floor(values)
    whole_counts = counts[is_whole]
    fraction_counts = counts[~is_whole]
    if not len(fraction_counts):
        return len(whole_counts) > 0
    if len(whole_counts) < _MIN_WHOLE_VALUES or fraction_counts.sum() >= whole_counts.sum():
        return False
    # Each side's commonest value is set aside: the fraction may be imputed, and the whole number a mass of zeros.
    strays = fraction_counts.sum() - fraction_counts.max()
    wholes = whole_counts.sum() - whole_counts.max()
    return bool(strays <= MAX_STRAY_SHARE * (strays + wholes))
