"""Several models on the same test loans: each one's figures, and whether their differences are noise."""

import math
from collections.abc import Mapping
from itertools import combinations

import numpy as np
import scipy

from creditgate_models.common.arrays import Floats, Mask
from creditgate_models.common.records import Estimate, Record
from creditgate_models.metrics import Z_95, Curve, proportion
from creditgate_models.policy.thresholds import Cutoff, cutoff_at
from creditgate_models.scoring.model import Scaling

SIGNIFICANCE = 0.05
"""A difference is clear if its adjusted p-value is below this, the level that matches the 95% intervals."""


class TestFigures(Record):
    """How one model does on the test loans. It flags a loan whose PD is at or above its threshold.

    Each figure has a 95% interval: DeLong's for the Gini, and Jeffreys' for the rest.

    Examples
    --------
    >>> from creditgate_models import Candidate, StudySettings, compare
    >>> from creditgate_models.synthetic import mortgage_book
    >>> candidates = [Candidate(name="grade", include=["bureau_grade"]), Candidate(name="region", include=["region"])]
    >>> settings = StudySettings(target="defaulted", kind="logistic", candidates=candidates)
    >>> study = compare(mortgage_book(30_000), settings)
    >>> gini = study.comparison.models[0].test.gini
    >>> print(f"{gini.value:.2f}, from {gini.lower:.2f} to {gini.upper:.2f}")
    0.37, from 0.21 to 0.51
    """

    __test__ = False  # The name would make pytest collect the class.

    gini: Estimate
    """How well the PDs rank defaults above good loans: 0 for chance, and 1 for a perfect ranking."""
    accuracy: Estimate
    """The fraction of the loans that are flagged defaults or unflagged good loans."""
    precision: Estimate
    """The fraction of the flagged loans that defaulted."""
    recall: Estimate
    """The fraction of the defaults that are flagged."""
    f1: Estimate
    """The harmonic mean of precision and recall, from 0 to 1."""
    false_alarm_rate: Estimate
    """The fraction of the good loans that are flagged."""
    flag_rate: Estimate
    """The fraction of all loans that are flagged."""
    cutoff: Cutoff
    """The threshold and the confusion matrix."""


class Difference(Record):
    """How two models differ on the same test loans, and whether that could be noise.

    Examples
    --------
    >>> from creditgate_models import Candidate, StudySettings, compare
    >>> from creditgate_models.synthetic import mortgage_book
    >>> candidates = [Candidate(name="grade", include=["bureau_grade"]), Candidate(name="region", include=["region"])]
    >>> settings = StudySettings(target="defaulted", kind="logistic", candidates=candidates)
    >>> study = compare(mortgage_book(30_000), settings)
    >>> difference = study.comparison.differences[0]
    >>> difference.first, difference.second, round(difference.gini.value, 2), difference.is_clear
    ('grade', 'region', 0.35, True)
    """

    first: str
    """The name of one model. In a comparison, it is the one with the higher test Gini."""
    second: str
    """The name of the other model."""
    gini: Estimate
    """The first's test Gini minus the second's, with its 95% interval."""
    p_value: float | None
    """The two-sided p-value of DeLong's paired test of the Ginis. Null if they differ with a standard error of 0."""
    adjusted_p_value: float | None
    """That p-value, raised by Holm's method to allow for the number of pairs that were compared."""
    is_clear: bool
    """Whether the adjusted p-value is below 0.05."""
    recall_p_value: float
    """The two-sided p-value of McNemar's exact test, on the defaults that only one of the two models flags."""


def figures(pds: Floats, defaulted: Floats, threshold: float, scaling: Scaling | None = None) -> TestFigures:
    """Measure one model on the test loans.

    Parameters
    ----------
    pds : ndarray of float
        Each loan's PD, as a fraction.
    defaulted : ndarray of float
        1 for a default, and 0 for none.
    threshold : float
        The PD from which a loan is flagged.
    scaling : Scaling, optional
        How the model turns a PD into a score. Without it, the cut-off has no score.

    Returns
    -------
    TestFigures
        The Gini, and the figures at the threshold, each with its 95% interval.
    """
    curve = Curve.of(pds, defaulted)
    cutoff = cutoff_at(curve, threshold, scaling)
    gini_lower, gini_upper = curve.gini_interval() or (None, None)

    flagged = cutoff.true_positives + cutoff.false_positives
    defaults = cutoff.true_positives + cutoff.false_negatives
    goods = cutoff.false_positives + cutoff.true_negatives
    correct = cutoff.true_positives + cutoff.true_negatives
    return TestFigures(
        gini=Estimate(value=curve.gini(), lower=gini_lower, upper=gini_upper),
        accuracy=proportion(correct, len(pds)),
        precision=proportion(cutoff.true_positives, flagged),
        recall=proportion(cutoff.true_positives, defaults),
        f1=_f1(cutoff),
        false_alarm_rate=proportion(cutoff.false_positives, goods),
        flag_rate=proportion(flagged, len(pds)),
        cutoff=cutoff,
    )


def _f1(cutoff: Cutoff) -> Estimate:
    """Estimate F1 with an interval.

    Of the loans that are flagged or defaulted, let J be the share that are both. F1 is 2J / (1 + J), so its interval
    follows from that share's.
    """

    def f1_of(share: float | None) -> float | None:
        return None if share is None else 2 * share / (1 + share)

    flagged_or_defaulted = cutoff.true_positives + cutoff.false_positives + cutoff.false_negatives
    overlap = proportion(cutoff.true_positives, flagged_or_defaulted)
    return Estimate(value=f1_of(overlap.value), lower=f1_of(overlap.lower), upper=f1_of(overlap.upper))


def differences(pds: Mapping[str, Floats], thresholds: Mapping[str, float], defaulted: Floats) -> list[Difference]:
    """Test every pair of models against each other, on the same loans.

    Parameters
    ----------
    pds : mapping of str to ndarray of float
        Each model's PDs for the loans, as fractions, by the model's name.
    thresholds : mapping of str to float
        The PD from which each model flags a loan.
    defaulted : ndarray of float
        1 for a default, and 0 for none. There must be at least two of each.

    Returns
    -------
    list of Difference
        One for each pair. The model that comes earlier in `pds` is its `first`.
    """
    is_default = defaulted == 1
    placements = {name: _placements(model_pds, defaulted) for name, model_pds in pds.items()}
    caught = {name: model_pds[is_default] >= thresholds[name] for name, model_pds in pds.items()}

    pairs = list(combinations(pds, 2))
    gini_tests = [_delong_test(placements[first], placements[second], is_default) for first, second in pairs]
    adjusted_p_values = _holm_adjusted([p_value for _, p_value in gini_tests])

    results = []
    for position, (first, second) in enumerate(pairs):
        gini_gap, p_value = gini_tests[position]
        adjusted_p_value = adjusted_p_values[position]
        difference = Difference(
            first=first,
            second=second,
            gini=gini_gap,
            p_value=p_value,
            adjusted_p_value=adjusted_p_value,
            is_clear=adjusted_p_value is not None and adjusted_p_value < SIGNIFICANCE,
            recall_p_value=_mcnemar_p_value(caught[first], caught[second]),
        )
        results.append(difference)
    return results


def _placements(pds: Floats, defaulted: Floats) -> Floats:
    """Compute, for each loan, the share of the other class that it is correctly ranked against."""
    curve = Curve.of(pds, defaulted)
    of_goods, of_defaults = curve.placements()
    positions = np.searchsorted(curve.pds, pds)
    return np.where(defaulted == 1, of_defaults[positions], of_goods[positions])


def _delong_test(first: Floats, second: Floats, is_default: Mask) -> tuple[Estimate, float | None]:
    """Estimate the gap between two models' Ginis from their placements, and give its two-sided p-value.

    An AUC is the mean placement of either class, and a Gini is 2·AUC − 1. The variance of the gap between two AUCs is
    that of the mean gap in placement among the defaults, plus that among the good loans.
    """
    placement_gaps = first - second
    among_defaults = placement_gaps[is_default]
    among_goods = placement_gaps[~is_default]
    gini_gap = 2 * float(among_defaults.mean())
    auc_variance = among_defaults.var(ddof=1) / len(among_defaults) + among_goods.var(ddof=1) / len(among_goods)
    standard_error = 2 * math.sqrt(auc_variance)

    margin = Z_95 * standard_error
    estimate = Estimate(value=gini_gap, lower=gini_gap - margin, upper=gini_gap + margin)
    if standard_error:
        return estimate, float(2 * scipy.special.ndtr(-abs(gini_gap) / standard_error))
    if gini_gap:
        return estimate, None
    return estimate, 1.0


def _mcnemar_p_value(caught_by_first: Mask, caught_by_second: Mask) -> float:
    """Test whether the defaults that only one model flags fall to the two as evenly as tosses of a coin would."""
    only_first = int((caught_by_first & ~caught_by_second).sum())
    only_second = int((caught_by_second & ~caught_by_first).sum())
    one_sided = scipy.special.bdtr(min(only_first, only_second), only_first + only_second, 0.5)
    return min(1.0, 2 * float(one_sided))


def _holm_adjusted(p_values: list[float | None]) -> list[float | None]:
    """Adjust p-values for their number, by Holm's method.

    The smallest of n is multiplied by n, the next by n − 1, and so on, and none may end up below an earlier one.
    A None stays None, but counts towards n.
    """
    known = [(p_value, position) for position, p_value in enumerate(p_values) if p_value is not None]
    adjusted = list(p_values)
    highest_so_far = 0.0
    for rank, (p_value, position) in enumerate(sorted(known)):
        multiplied = min(1.0, p_value * (len(p_values) - rank))
        highest_so_far = max(highest_so_far, multiplied)
        adjusted[position] = highest_so_far
    return adjusted
