"""Keeping out the features whose own default rates could differ by chance.

Pooling bins until they follow a shape makes even noise look like a trend, and the fit would take it for one. So each
feature is tested on its own first. That also keeps out those that would earn points only by offsetting others, for
which a reader could find no ground in their tables.
"""

import numpy as np
import scipy

from creditgate_models.fitting.binning import Binned
from creditgate_models.fitting.compact.drafts import Draft
from creditgate_models.fitting.evidence import STRONG_FLAG, is_rare_flag
from creditgate_models.fitting.thin_bins import without_thin_bins
from creditgate_models.scoring.weight_of_evidence import log_likelihoods

FALSE_DISCOVERY_RATE = 0.1
"""The share of the features that pass which may be noise, by Benjamini and Hochberg's rule. The more of the candidates
are noise, the more evidence each needs. Noise that passes must still add something beside the other features."""


def with_evidence(candidates: list[Draft]) -> list[Draft]:
    """Keep the candidates whose default rates differ by more than chance would make them.

    Parameters
    ----------
    candidates : list of Draft
        All features, with their pooled bins.

    Returns
    -------
    list of Draft
        Those that pass, in the same order.
    """
    if not candidates:
        return []
    p_values = [p_value(without_thin_bins(draft.binned)) for draft in candidates]
    adjusted = scipy.stats.false_discovery_control(p_values)
    passes = np.atleast_1d(adjusted) <= FALSE_DISCOVERY_RATE
    return [draft for draft, has_passed in zip(candidates, passes, strict=True) if has_passed]


def p_value(binned: Binned) -> float:
    """Test whether all of a feature's bins have one default rate, by their likelihood ratio.

    Parameters
    ----------
    binned : Binned
        The feature with its bins.

    Returns
    -------
    float
        The chance of so large a difference if they do. It is 1 if all loans are in one bin.

    Notes
    -----
    Given the number of bins that pooling leaves, the statistic still has a chi-square distribution. The p-value is
    doubled for ordered bins, since their direction was chosen on the same loans.
    """
    degrees_of_freedom = np.count_nonzero(binned.counts) - 1
    if degrees_of_freedom < 1:
        return 1.0
    chance = scipy.special.chdtrc(degrees_of_freedom, 2 * _gain(binned))
    directions = 2 if binned.step_count else 1
    return min(directions * float(chance), 1.0)


def is_strong_flag(binned: Binned) -> bool:
    """Tell whether a feature sets few loans apart, but with very different default rates.

    Parameters
    ----------
    binned : Binned
        The feature with its bins.

    Returns
    -------
    bool
        True for a rare flag whose bins gain `STRONG_FLAG` in log-likelihood.
    """
    return is_rare_flag(binned.counts) and _gain(without_thin_bins(binned)) >= STRONG_FLAG


def _gain(binned: Binned) -> float:
    """Compute the log-likelihood that the bins' own default rates gain over one rate for all."""
    apart = log_likelihoods(binned.counts, binned.defaults).sum()
    together = log_likelihoods(binned.counts.sum(keepdims=True), binned.defaults.sum(keepdims=True)).sum()
    return max(float(apart - together), 0)
