"""How many loans a bin needs before its default rate is believed.

Evidence decides, and a bin's share of the book does not. A bin of a few loans proves nothing, whatever became of them.
A somewhat larger one counts if its default rate is clearly unlike that of the other loans.
"""

import numpy as np

from creditgate_models.common.arrays import Floats, Mask
from creditgate_models.scoring.weight_of_evidence import log_likelihoods

FEW_LOANS = 10
"""A bin with fewer loans than this never gets a value of its own, unless the book is tiny."""

ENOUGH_LOANS = 20
"""A bin with this many loans may have a value of its own, even if it is not clearly unlike the rest."""

CLEAR_DIFFERENCE = 5.414
"""The gain in log-likelihood from a default rate of its own that chance gives a bin once in a thousand times."""

RARE_FLAG_SHARE = 0.05
"""A feature is a rare flag if no more than this share of the loans lies outside its largest bin."""

STRONG_FLAG = 10.0
"""A rare flag that gains this much log-likelihood is strong. It is kept however little it adds to the Gini: it touches
too few loans to move that, but it decides their PDs."""

_SHARE_OF_TINY_BOOK = 0.05  # No bin needs more than this share of the loans, or a tiny book could have no model.


def loans_needed(wanted: float, book_loans: float) -> float:
    """Lower a minimum number of loans to what a tiny book can meet.

    Parameters
    ----------
    wanted : float
        `FEW_LOANS` or `ENOUGH_LOANS`.
    book_loans : float
        The weighted number of all loans.

    Returns
    -------
    float
        `wanted`, or a twentieth of the book if that is less.

    Examples
    --------
    >>> loans_needed(20, 10_000), loans_needed(20, 100)
    (20.0, 5.0)
    """
    return round(float(min(wanted, _SHARE_OF_TINY_BOOK * book_loans)), 9)


def is_rare_flag(counts: Floats) -> bool:
    """Tell whether nearly all loans are in one of a feature's bins.

    Parameters
    ----------
    counts : ndarray
        The weighted number of loans in each bin.

    Returns
    -------
    bool
        True if the other bins hold some loans, but no more than `RARE_FLAG_SHARE` of them.

    Examples
    --------
    >>> is_rare_flag(np.array([970.0, 20, 10])), is_rare_flag(np.array([900.0, 100]))
    (True, False)
    """
    return bool(0 < round(1 - counts.max() / counts.sum(), 12) <= RARE_FLAG_SHARE)


def lacks_evidence(
    counts: Floats, defaults: Floats, book_loans: float, book_defaults: float, enough: float = 0
) -> Mask:
    """Mark the bins whose loans are too few for a default rate of their own.

    Parameters
    ----------
    counts, defaults : ndarray
        The weighted numbers of loans and of defaults in each bin.
    book_loans, book_defaults : float
        The same for the whole book, of which each bin is a part.
    enough : float, optional
        The number of loans that needs no clear difference, if it is to be more than `ENOUGH_LOANS`.

    Returns
    -------
    ndarray of bool
        True for a bin with a few loans, and for one with too few that is not clearly unlike the other loans.

    Examples
    --------
    >>> lacks_evidence(np.array([3.0, 15, 15, 20]), np.array([3.0, 1, 9, 1]), 20_000, 500).tolist()
    [True, True, False, False]
    """
    is_clear = _gains(counts, defaults, book_loans, book_defaults) >= CLEAR_DIFFERENCE
    has_few = counts.round(9) < loans_needed(FEW_LOANS, book_loans)
    has_enough = counts.round(9) >= max(round(enough, 9), loans_needed(ENOUGH_LOANS, book_loans))
    lacks: Mask = has_few | ~(has_enough | is_clear)
    return lacks


def are_strongly_different(counts: Floats, defaults: Floats) -> Mask:
    """Mark the bins whose default rate is so unlike the others' that it stands out even among thousands of bins.

    Parameters
    ----------
    counts, defaults : ndarray
        The weighted numbers of loans and of defaults in each bin.

    Returns
    -------
    ndarray of bool
        True for a bin that has more than a few loans, and gains `STRONG_FLAG` from a default rate of its own.

    Examples
    --------
    >>> are_strongly_different(np.array([4.0, 25, 25, 9000, 9000]), np.array([4.0, 2, 18, 220, 230])).tolist()
    [False, False, True, False, False]
    """
    book_loans = float(counts.sum())
    is_strong = _gains(counts, defaults, book_loans, float(defaults.sum())) >= STRONG_FLAG
    return is_strong & (counts.round(9) >= loans_needed(FEW_LOANS, book_loans))


def _gains(counts: Floats, defaults: Floats, book_loans: float, book_defaults: float) -> Floats:
    """Compute the log-likelihood that each bin gains from a default rate apart from that of all other loans."""
    other_counts = (book_loans - counts).clip(min=0)
    other_defaults = (book_defaults - defaults).clip(0, other_counts)
    apart = log_likelihoods(counts, defaults) + log_likelihoods(other_counts, other_defaults)
    return apart - log_likelihoods(np.array([book_loans]), np.array([book_defaults]))
