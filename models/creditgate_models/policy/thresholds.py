"""Choosing the PD at which an application is flagged, by exact search over the distinct PDs.

To add a threshold rule:

1. Give `ThresholdRule` its name and the check of its value, and describe it under both fields. Routes and commands
   then accept it.
2. Write a function that picks one of the `_Candidates`, and enter it in `_SEARCHES`. The first candidate flags nobody.
   Pick that one, or raise `InputError`, if no threshold meets the rule.
3. Describe it in the help of `release`, in app/creditgate/cli/releases.py, and in the table in docs/thresholds.md.
4. Test it in tests/models/test_metrics.py.
"""

from collections.abc import Callable
from typing import Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import model_validator

from creditgate_models.common.arguments import as_instance, as_integer, refuse
from creditgate_models.common.arrays import Floats
from creditgate_models.common.errors import InputError
from creditgate_models.common.records import Record
from creditgate_models.metrics import Curve, require_pds
from creditgate_models.policy.profit import ProfitCurve
from creditgate_models.policy.score_scale import starts_a_score, threshold_pd, threshold_score
from creditgate_models.scoring.model import Scaling

FLAG_NOTHING = 1.0
"""No served PD reaches this threshold."""

_MAX_COST = 1e9  # In false alarms. It keeps the sums of costs finite.
# A score is taken for a mistake if its PD is nearer than this to 0 or 1. Trained models stop ten times further off.
_ABSURD_PD = 1e-7
_ROUNDING = 1e-12  # Relative. A sum of weights may miss a limit by this much through rounding alone.
_TINY = 1e-300  # Stands in for a divisor of zero.


class ThresholdRule(Record):
    """How to place a threshold. A PD at or above it crosses it, and so does a score at or below it.

    Examples
    --------
    Flag enough applications to catch four defaults in five:

    >>> from creditgate_models import ThresholdRule
    >>> ThresholdRule(rule="min_recall", value=0.8)
    ThresholdRule(rule='min_recall', value=0.8)

    Flag those that score 560 or less:

    >>> ThresholdRule(rule="score", value=560)
    ThresholdRule(rule='score', value=560.0)
    """

    rule: Literal["max_f1", "max_flag_rate", "min_recall", "min_cost", "fixed", "score", "max_profit"]
    """`max_f1` balances precision and recall. `max_flag_rate` flags as many as a limit allows. `min_recall` flags as
    few as will catch a share of the defaults. `min_cost` has the least cost of errors. `fixed` takes a given PD.
    `score` takes a given score, and flags that score and all lower ones. `max_profit` has the highest realised profit,
    and needs a release's `economics`, or in the library a `profit_curve`."""
    value: float | None = None
    """`max_f1` and `max_profit` take none. `max_flag_rate`: the largest share to flag. `min_recall`: the least share of
    defaults to catch. `min_cost`: the cost of a missed default, in false alarms. `fixed`: the PD. `score`: the highest
    score to flag."""

    @property
    def needs_loans(self) -> bool:
        """Whether the threshold is searched for among scored loans, and not given as a PD or a score."""
        return self.rule in _SEARCHES or self.rule == "max_profit"

    @model_validator(mode="after")
    def _value_suits_rule(self) -> Self:
        if self.rule in ("max_f1", "max_profit"):
            if self.value is not None:
                raise ValueError(f"{self.rule} takes no value")
        elif self.rule == "min_cost":
            if self.value is None or not 0 < self.value <= _MAX_COST:
                raise ValueError("min_cost needs a value above 0: the cost of a missed default, in false alarms")
        elif self.rule == "score":
            if self.value is None:
                raise ValueError("score needs a value: the highest score to flag, such as 560")
        elif self.value is None or not 0 <= self.value <= 1:
            raise ValueError(f"{self.rule} needs a value from 0 to 1, as a fraction and not a percentage")
        return self


class Cutoff(Record):
    """What flagging at a threshold does. Ratios are fractions, and one with nothing to divide by is null.

    Examples
    --------
    >>> from creditgate_models import Curve, ThresholdRule, choose_threshold
    >>> curve = Curve.of([0.1, 0.2, 0.3, 0.4], [0, 1, 0, 1])
    >>> cutoff = choose_threshold(curve, ThresholdRule(rule="fixed", value=0.35))
    >>> cutoff.approval_rate, cutoff.flag_rate, cutoff.recall
    (0.75, 0.25, 0.5)
    """

    threshold: float
    """Loans with this PD or a higher one are flagged."""
    true_positives: float
    """The number of defaults that are flagged."""
    false_positives: float
    """The number of good loans that are flagged: the false alarms."""
    false_negatives: float
    """The number of defaults that are not flagged."""
    true_negatives: float
    """The number of good loans that are not flagged."""
    precision: float | None
    """The share of flagged loans that default."""
    recall: float | None
    """The share of defaults that are flagged."""
    f1: float | None
    """The harmonic mean of precision and recall."""
    accuracy: float | None
    """The share of loans that are flagged defaults, or good loans without a flag."""
    false_alarm_rate: float | None
    """The share of good loans that are flagged."""
    flag_rate: float | None
    """The share of all loans that are flagged."""
    accepted_default_rate: float | None
    """The default rate of the loans that are not flagged."""
    approval_rate: float | None = None
    """The share of all loans that are not flagged."""
    score: float | None = None
    """The threshold as a score: loans with this score or a lower one are flagged. Null if the threshold is a PD of 0
    or 1, which has no score, or if it was measured without the model's scaling."""

    @model_validator(mode="before")
    @classmethod
    def _with_approval_rate(cls, fields: Any) -> Any:
        """Give the approval rate to a cut-off that was stored without it."""
        if not isinstance(fields, dict) or "approval_rate" in fields:
            return fields
        flag_rate = fields.get("flag_rate")
        return fields | {"approval_rate": 1 - flag_rate} if isinstance(flag_rate, int | float) else fields

    @classmethod
    def of(cls, threshold: float, *, tp: float, fp: float, fn: float, tn: float, score: float | None = None) -> Self:
        """Work out the ratios from the four counts.

        Parameters
        ----------
        threshold : float
            The PD at which loans were flagged.
        tp : float
            True positives: the defaults that are flagged.
        fp : float
            False positives: the good loans that are flagged.
        fn : float
            False negatives: the defaults that are not flagged.
        tn : float
            True negatives: the good loans that are not flagged.
        score : float, optional
            The threshold as a score.

        Returns
        -------
        Cutoff
            The counts with their ratios.

        Examples
        --------
        >>> from creditgate_models import Cutoff
        >>> Cutoff.of(0.05, tp=30, fp=70, fn=10, tn=890).precision
        0.3
        """
        return cls(
            threshold=threshold,
            true_positives=tp,
            false_positives=fp,
            false_negatives=fn,
            true_negatives=tn,
            precision=_ratio(tp, tp + fp),
            recall=_ratio(tp, tp + fn),
            f1=_ratio(2 * tp, 2 * tp + fp + fn),
            accuracy=_ratio(tp + tn, tp + fp + fn + tn),
            false_alarm_rate=_ratio(fp, fp + tn),
            flag_rate=_ratio(tp + fp, tp + fp + fn + tn),
            accepted_default_rate=_ratio(fn, fn + tn),
            approval_rate=_ratio(fn + tn, tp + fp + fn + tn),
            score=score,
        )


def cutoff_at(curve: Curve, threshold: float, scaling: Scaling | None = None) -> Cutoff:
    """Count what flagging at a given threshold does.

    Parameters
    ----------
    curve : Curve
        Scored loans.
    threshold : float
        Loans with this PD or a higher one are flagged.
    scaling : Scaling, optional
        How the model turns a PD into a score. Without it, `score` is None.

    Returns
    -------
    Cutoff
        The counts and their ratios.
    """
    first_flagged = np.searchsorted(curve.pds, threshold)
    return Cutoff.of(
        threshold,
        tp=curve.bads[first_flagged:].sum(),
        fp=curve.goods[first_flagged:].sum(),
        fn=curve.bads[:first_flagged].sum(),
        tn=curve.goods[:first_flagged].sum(),
        score=None if scaling is None else threshold_score(threshold, scaling),
    )


def cutoff_at_score(curve: Curve, score: float, scaling: Scaling) -> Cutoff:
    """Count what flagging at a given score does.

    Parameters
    ----------
    curve : Curve
        Loans with their PDs.
    score : float
        Loans with this score or a lower one are flagged.
    scaling : Scaling
        How the model turns a PD into a score.

    Returns
    -------
    Cutoff
        The counts and their ratios. Its `threshold` is the PD that flags the same loans.
    """
    cutoff = cutoff_at(curve, threshold_pd(score, scaling))
    return cutoff.model_copy(update={"score": score})


def choose_threshold(curve: Curve | ProfitCurve, rule: ThresholdRule, scaling: Scaling | None = None) -> Cutoff:
    """Find the best threshold under a rule. Of equally good ones, it is that which flags the fewest.

    Parameters
    ----------
    curve : Curve or ProfitCurve
        Scored loans, which the model should not have been fitted to. Their scores must be PDs if there is a `scaling`,
        or if the rule is `fixed`. The rule `max_profit` needs them with their money, as `profit_curve` gives them.
    rule : ThresholdRule
        What makes a threshold best.
    scaling : Scaling, optional
        How the model turns a PD into a score: `model.scaling`. The rule `score` needs it. Without it, the result's
        `score` is None.

    Returns
    -------
    Cutoff
        The threshold, and what it does on these loans.

    Raises
    ------
    InputError
        If the curve has an infinite score, or has no loans and the rule needs some. Also if the rule `score` has no
        `scaling`, or a value that cannot be meant as a score under it, or if the rule `max_profit` has no
        `ProfitCurve`.

    Notes
    -----
    Every distinct score is tried, so the result is exact. Loans with equal scores are flagged together.

    Examples
    --------
    >>> from creditgate_models import Curve, ThresholdRule, choose_threshold
    >>> curve = Curve.of([0.1, 0.2, 0.3, 0.4], [0, 1, 0, 1])
    >>> choose_threshold(curve, ThresholdRule(rule="max_flag_rate", value=0.5)).threshold
    0.3

    Under the default scaling, these four loans score 551, 527, 512 and 499:

    >>> from creditgate_models import Scaling
    >>> choose_threshold(curve, ThresholdRule(rule="score", value=500), Scaling()).approval_rate
    0.75
    """
    profits = curve if isinstance(curve, ProfitCurve) else None
    curve = _with_finite_scores(curve.counts if isinstance(curve, ProfitCurve) else curve)
    scaling = _checked_scaling(scaling, curve)
    rule = as_instance(rule, "rule", ThresholdRule)
    value = rule.value or 0.0
    if rule.rule == "score":
        if scaling is None:
            refuse("scaling", "is needed by the rule score, to turn the score into a PD. Give the model's scaling.")
        _refuse_absurd_score(value, scaling, curve)
        return cutoff_at_score(curve, value, scaling)
    if rule.rule == "fixed":
        if _has_loans(curve):
            require_pds(curve, "curve")
        return cutoff_at(curve, value, scaling)
    if not _has_loans(curve):
        refuse("curve", "holds no loans, so there is nothing to place a threshold on.")
    candidates = _candidates(curve, scaling)
    best = _max_profit(candidates, profits) if rule.rule == "max_profit" else _SEARCHES[rule.rule](candidates, value)
    return cutoff_at(curve, float(candidates.thresholds[best]), scaling)


def cutoff_table(curve: Curve, rows: int = 50, scaling: Scaling | None = None) -> list[Cutoff]:
    """List thresholds over the whole range of scores, with what each one does.

    Parameters
    ----------
    curve : Curve
        Scored loans.
    rows : int
        The most thresholds to give.
    scaling : Scaling, optional
        How the model turns a PD into a score: `model.scaling`. Without it, each row's `score` is None.

    Returns
    -------
    list of Cutoff
        In rising order of threshold.

    Notes
    -----
    If there are more distinct scores than `rows`, the flag rates grow as the squares of the row numbers. So the rows
    stand closest where few are flagged, which is where lenders place their thresholds.

    A row's `score`, given to the rule `score`, flags the same loans as the row.

    Examples
    --------
    >>> from creditgate_models import Curve, cutoff_table
    >>> curve = Curve.of([0.1, 0.2, 0.3, 0.4], [0, 1, 0, 1])
    >>> [(cutoff.threshold, cutoff.flag_rate) for cutoff in cutoff_table(curve)]
    [(0.1, 1.0), (0.2, 0.75), (0.3, 0.5), (0.4, 0.25)]
    """
    curve = _with_finite_scores(curve)
    rows = as_integer(rows, "rows")
    scaling = _checked_scaling(scaling, curve)
    candidates = _candidates(curve, scaling)
    thresholds = candidates.thresholds[1:]  # The first flags nobody.
    if len(thresholds) > rows:
        flagged = candidates.flagged[1:]
        wanted_flag_rates = (np.arange(1, rows + 1) / rows) ** 2
        positions = np.searchsorted(flagged, flagged[-1] * wanted_flag_rates)
        thresholds = thresholds[positions.clip(max=len(flagged) - 1)]
    return [cutoff_at(curve, threshold, scaling) for threshold in np.unique(thresholds).tolist()]


class _Candidates(NamedTuple):
    """Every threshold, from one that flags nobody to one that flags all. So the last entry of each count is a total."""

    thresholds: Floats
    caught: Floats
    """The number of defaults that each threshold flags."""
    false_alarms: Floats
    """The number of good loans that it flags."""

    @property
    def flagged(self) -> Floats:
        """The number of loans that each threshold flags."""
        return self.caught + self.false_alarms


def _candidates(curve: Curve, scaling: Scaling | None) -> _Candidates:
    """List the thresholds. With a scaling, none parts two PDs that stand for the same score."""
    highest_score = curve.pds.max(initial=0)
    above_all = max(FLAG_NOTHING, np.nextafter(highest_score, np.inf))
    candidates = _Candidates(
        thresholds=np.append(above_all, curve.pds[::-1]),
        caught=np.cumsum(np.append(0.0, curve.bads[::-1])),
        false_alarms=np.cumsum(np.append(0.0, curve.goods[::-1])),
    )
    if scaling is None:
        return candidates
    is_kept = np.append(True, starts_a_score(curve.pds, scaling)[::-1])
    return _Candidates(*(column[is_kept] for column in candidates))


def _max_f1(candidates: _Candidates, _value: float) -> int:
    defaults = candidates.caught[-1]
    half_f1 = candidates.caught / np.maximum(candidates.flagged + defaults, _TINY)
    return int(np.argmax(half_f1))


def _max_flag_rate(candidates: _Candidates, flag_rate: float) -> int:
    flagged = candidates.flagged
    is_within_limit = flagged <= flag_rate * flagged[-1] * (1 + _ROUNDING)
    return int(np.flatnonzero(is_within_limit)[-1])


def _min_recall(candidates: _Candidates, recall: float) -> int:
    defaults = candidates.caught[-1]
    catches_enough = candidates.caught >= recall * defaults * (1 - _ROUNDING)
    return int(np.argmax(catches_enough))


def _min_cost(candidates: _Candidates, cost_of_missed_default: float) -> int:
    missed = candidates.caught[-1] - candidates.caught
    costs = cost_of_missed_default * missed + candidates.false_alarms
    return int(np.argmin(costs))


def _max_profit(candidates: _Candidates, curve: ProfitCurve | None) -> int:
    if curve is None:
        refuse("curve", "holds no amounts of money, which the rule max_profit needs. Make it with profit_curve.")
    below = np.searchsorted(curve.counts.pds, candidates.thresholds)
    profits = curve.totals.realised_profit[below]
    losses = curve.totals.realised_loss[below]
    # Nine margins of 5% cancel a loss of 45%, though their floats do not. The error grows with the sums that cancel.
    rounding_errors = _ROUNDING * (np.abs(profits + losses) + losses)
    return int(np.argmax(profits + rounding_errors >= profits.max()))


_SEARCHES: dict[str, Callable[[_Candidates, float], int]] = {
    "max_f1": _max_f1,
    "max_flag_rate": _max_flag_rate,
    "min_recall": _min_recall,
    "min_cost": _min_cost,
}
"""For each rule that needs only counts: from the candidates and the rule's value to the best one's position."""


def _with_finite_scores(curve: Curve) -> Curve:
    curve = as_instance(curve, "curve", Curve)
    if np.isinf(curve.pds).any():
        refuse("curve", "holds an infinite score, where no threshold can stand. Give PDs.")
    return curve


def _checked_scaling(scaling: Scaling | None, curve: Curve) -> Scaling | None:
    if scaling is None:
        return None
    if _has_loans(curve):
        require_pds(curve, "curve")
    return as_instance(scaling, "scaling", Scaling)


def _has_loans(curve: Curve) -> bool:
    return bool(curve.goods.any() or curve.bads.any())


def _refuse_absurd_score(score: float, scaling: Scaling, curve: Curve) -> None:
    """Refuse a score that is far off its scale and beyond all the loans, such as a PD or one with a digit too many."""
    pd = threshold_pd(score, scaling)
    lowest_pd = curve.pds.min(initial=1) / 2  # Halved, since a loan's own score stands a little below its PD.
    highest_pd = curve.pds.max(initial=0)
    if min(_ABSURD_PD, lowest_pd) <= pd <= max(1 - _ABSURD_PD, highest_pd):
        return
    message = (
        f"A score of {score:g} is far off this model's scale, on which even odds score {scaling.offset:.0f} "
        f"and odds of {scaling.odds:g} to 1 score {scaling.points:g}. "
        "Give a score in points. To give a PD, use the rule fixed."
    )
    raise InputError("score_off_scale", message, "rule")


def _ratio(numerator: float, denominator: float) -> float | None:
    return numerator / denominator if denominator > 0 else None
