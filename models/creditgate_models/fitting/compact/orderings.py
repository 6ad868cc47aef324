"""Which bins of a feature may not score better than which."""

from itertools import permutations
from typing import NamedTuple

import numpy as np

from creditgate_models.fitting.binning import Binned
from creditgate_models.fitting.compact.drafts import Draft
from creditgate_models.fitting.options import FitOptions

_PLAIN_DIFFERENCE_IN_ERRORS = 2  # One bin plainly defaults more if their log-odds are so many standard errors apart.
_HALF_A_LOAN = 0.5  # Added to a bin's defaults and to its good loans, so that its log-odds are finite.


class Ordering(NamedTuple):
    """Two bins of a feature, of which the second may not get more points than the first."""

    safer: int
    """The first bin's number."""
    riskier: int
    """The second bin's number."""
    is_promised: bool
    """True for the shape and the limit on a blank, which must hold whatever the pair tables add."""


def orderings(draft: Draft, options: FitOptions) -> list[Ordering]:
    """List what a feature's shape, the limit on a blank, and its own default rates demand, in that order of rank.

    Parameters
    ----------
    draft : Draft
        The feature, with the values that it has so far.
    options : FitOptions
        For whether a blank may score best.

    Returns
    -------
    list of Ordering
        They form no cycle: one that would contradict those before it is left out.
    """
    binned = draft.binned
    wanted = []
    for step, sign in enumerate(draft.signs):
        if sign:
            safer, riskier = (step, step + 1) if sign > 0 else (step + 1, step)
            wanted.append(Ordering(safer, riskier, is_promised=bool(binned.ordered)))
    if is_blank_limited(draft, options):
        wanted.append(Ordering(best_stated_bin(draft), binned.size - 1, is_promised=True))
    pairs_of_bins = list(permutations(np.flatnonzero(~draft.thin_bins()).tolist(), 2))
    for safer, riskier in pairs_of_bins:
        if plainly_defaults_more(binned, riskier, safer):
            wanted.append(Ordering(safer, riskier, is_promised=False))
    # A blank, a special value or "unknown" gets no benefit of the doubt over a value that defaults less.
    rates = (binned.defaults / np.maximum(binned.counts, 1e-300)).round(12)
    for safer, riskier in pairs_of_bins:
        if safer < binned.ordinary <= riskier and binned.counts[safer] and rates[riskier] > rates[safer]:
            wanted.append(Ordering(safer, riskier, is_promised=False))

    accepted = []
    follows = np.eye(binned.size, dtype=bool)  # follows[i, j]: bin j may not score better than bin i.
    for ordering in wanted:
        is_contradicted = follows[ordering.riskier, ordering.safer]
        is_implied = follows[ordering.safer, ordering.riskier] and not ordering.is_promised
        if not is_contradicted and not is_implied:
            accepted.append(ordering)
            follows |= np.outer(follows[:, ordering.safer], follows[ordering.riskier])
    return accepted


def is_blank_limited(draft: Draft, options: FitOptions) -> bool:
    """Tell whether a feature has a bin for blanks that may not outscore its best stated value.

    Parameters
    ----------
    draft : Draft
        The feature.
    options : FitOptions
        For `missing_may_score_best`.

    Returns
    -------
    bool
        False also if it has no stated value.
    """
    return draft.binned.feature.has_missing and draft.binned.stated > 0 and not options.allows_best_missing(draft.name)


def best_stated_bin(draft: Draft) -> int:
    """Find the interval or group of categories that has the most points so far.

    Parameters
    ----------
    draft : Draft
        The feature.

    Returns
    -------
    int
        Its number. Among equals, it has the lowest default rate. A thin or empty bin is never the best.
    """
    stated = slice(draft.binned.stated)
    rates = draft.binned.defaults[stated] / np.maximum(draft.binned.counts[stated], 1e-300)
    lacks_loans = draft.thin_bins() | (draft.binned.counts == 0)
    return int(np.lexsort((rates.round(12), draft.values[stated].round(6), lacks_loans[stated]))[0])


def plainly_defaults_more(binned: Binned, riskier: int, safer: int) -> bool:
    """Tell whether one bin's default rate exceeds another's by more than chance would make it.

    Parameters
    ----------
    binned : Binned
        The feature with its bins.
    riskier, safer : int
        The two bins' numbers.

    Returns
    -------
    bool
        True if the first plainly defaults more.
    """
    bins = [riskier, safer]
    defaults = binned.defaults[bins] + _HALF_A_LOAN
    goods = binned.counts[bins] - binned.defaults[bins] + _HALF_A_LOAN
    riskier_log_odds, safer_log_odds = np.log(defaults / goods)
    standard_error = np.sqrt((1 / defaults + 1 / goods).sum())
    return bool(riskier_log_odds - safer_log_odds > _PLAIN_DIFFERENCE_IN_ERRORS * standard_error)
