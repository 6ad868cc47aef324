"""How well one feature alone tells defaults from good loans.

A feature with many categories fits any sample by chance. So each loan is judged by the other loans of its bin, and a
feature that says nothing scores about 0, however many bins it has.
"""

from typing import NamedTuple

import numpy as np

from creditgate_models.common.arrays import Floats, Ints
from creditgate_models.data.loans import Loans
from creditgate_models.fitting.binning import sum_by_group

_BORROWED_LOANS = 0.5  # Of the rarer outcome, as in a weight of evidence. It keeps a bin's log-odds finite.
_TIE = 1e-9  # Log-odds that differ by less than this differ only by rounding.


class Strength(NamedTuple):
    """Two measures of a feature alone. Neither is below 0."""

    information_value: float
    gini: float


def measure_strength(bins: Ints, loans: Loans, *, weights_are_counts: bool) -> Strength:
    """Measure a feature's information value and Gini, with each loan left out of its own bin.

    Parameters
    ----------
    bins : ndarray of int
        Each row's bin, from 0.
    loans : Loans
        The sample, which must have both defaults and good loans.
    weights_are_counts : bool
        Whether a row stands for several identical loans, of which one is left out. If not, the whole row is.

    Returns
    -------
    Strength
        The two measures. With many loans in each bin, they approach the usual ones from below.

    Notes
    -----
    The information value is the mean log-odds that the defaults get, less the mean that the good loans get.

    The Gini compares each default with each good loan, while both are left out (leave-pair-out cross-validation).
    A pair that shares a bin is a tie.
    """
    bad_weights = loans.bads
    good_weights = loans.weights - bad_weights
    bads = sum_by_group(bins, bad_weights)
    goods = sum_by_group(bins, good_weights)
    if weights_are_counts:
        one_bad = np.minimum(bads, 1.0)
        one_good = np.minimum(goods, 1.0)
    else:
        one_bad = _typical_weights(bins, bad_weights, bads)
        one_good = _typical_weights(bins, good_weights, goods)

    bad_shares = bads / bads.sum()
    good_shares = goods / goods.sum()
    borrowed_share = _BORROWED_LOANS * max(bad_shares @ one_bad / bads.sum(), good_shares @ one_good / goods.sum())
    risk_of_bads = _log_odds((bads - one_bad) / bads.sum(), good_shares, borrowed_share)
    risk_of_goods = _log_odds(bad_shares, (goods - one_good) / goods.sum(), borrowed_share)

    information_value = bad_shares @ risk_of_bads - good_shares @ risk_of_goods
    gaps = risk_of_bads[:, None] - risk_of_goods
    wins = np.where(np.abs(gaps) < _TIE, 0.0, np.sign(gaps))
    np.fill_diagonal(wins, 0.0)
    gini = bad_shares @ wins @ good_shares
    return Strength(information_value=max(float(information_value), 0.0), gini=float(np.clip(gini, 0, 1)))


def _typical_weights(bins: Ints, weights: Floats, totals: Floats) -> Floats:
    """Find the weight of the row that a loan of each bin is in, on average over the bin's loans."""
    squares = sum_by_group(bins, weights**2)
    typical: Floats = np.divide(squares, totals, out=np.zeros(len(totals)), where=totals > 0)
    return np.minimum(typical, totals)


def _log_odds(bad_shares: Floats, good_shares: Floats, borrowed_share: float) -> Floats:
    """Compute each bin's log-odds of default less the book's, after it has borrowed a few loans at the book's odds."""
    log_odds: Floats = np.log(bad_shares + borrowed_share) - np.log(good_shares + borrowed_share)
    return log_odds
