"""How well one feature alone tells defaults from good loans.

A feature with many categories fits any sample by chance. So each loan is judged by the other loans of its bin, and a
feature that says nothing scores about 0, however many bins it has.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from creditgate_models.common.arrays import Floats, Ints
from creditgate_models.data.loans import Loans
from creditgate_models.fitting.binning import sum_by_group

_BORROWED_LOANS = 0.5  # Of the rarer outcome, as in a weight of evidence. It keeps a bin's log-odds finite.
# In standard errors: how far the gap between two bins moves when a fifth of the loans is held out, as in five folds.
_ORDER_NOISE = 0.5


class Strength(NamedTuple):
    """Two measures of a feature alone. Neither is below 0."""

    information_value: float
    gini: float


class _Risks(NamedTuple):
    """Each bin's log-odds of default less the book's, and the variance of that estimate."""

    log_odds: Floats
    variances: Floats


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
    A pair that shares a bin is a tie. Two bins of nearly equal risk would change places whenever a pair is left out,
    and lose every such pair. So a pair counts by the chance that its bins keep their order in another sample.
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
    row_shares = (bad_shares @ one_bad / bads.sum(), good_shares @ one_good / goods.sum())
    for_bads = _estimate_risks((bads - one_bad) / bads.sum(), good_shares, *row_shares)
    for_goods = _estimate_risks(bad_shares, (goods - one_good) / goods.sum(), *row_shares)
    information_value = bad_shares @ for_bads.log_odds - good_shares @ for_goods.log_odds

    # Each row is the bin of a pair's default, and each column that of its good loan.
    gaps = for_bads.log_odds[:, None] - for_goods.log_odds
    errors = np.sqrt(for_bads.variances[:, None] + for_goods.variances)
    net_wins = 2 * special.ndtr(gaps / (_ORDER_NOISE * errors)) - 1
    np.fill_diagonal(net_wins, 0.0)
    gini = bad_shares @ net_wins @ good_shares
    return Strength(information_value=max(float(information_value), 0.0), gini=float(np.clip(gini, 0, 1)))


def _typical_weights(bins: Ints, weights: Floats, totals: Floats) -> Floats:
    """Find the weight of the row that a loan of each bin is in, on average over the bin's loans."""
    squares = sum_by_group(bins, weights**2)
    typical: Floats = np.divide(squares, totals, out=np.zeros(len(totals)), where=totals > 0)
    return np.minimum(typical, totals)


def _estimate_risks(bad_shares: Floats, good_shares: Floats, bad_row_share: float, good_row_share: float) -> _Risks:
    """Estimate each bin's risk, after it has borrowed a few loans at the book's odds.

    All arguments are shares of the book's defaults or good loans: those of each bin, and those of one row.
    """
    borrowed_share = _BORROWED_LOANS * max(bad_row_share, good_row_share)
    bad_shares = bad_shares + borrowed_share
    good_shares = good_shares + borrowed_share
    variances = bad_row_share / bad_shares + good_row_share / good_shares
    return _Risks(log_odds=np.log(bad_shares / good_shares), variances=variances)
