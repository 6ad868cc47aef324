"""Adding up groups of applications, from plain arrays. Only sums are kept, so memory does not grow with the rows."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from creditgate_models.common.arrays import Floats, Ints, Mask
from creditgate_models.common.records import Estimate
from creditgate_models.metrics import proportion
from creditgate_models.monitoring.trials.records import TrialGroup, TrialMove, TrialRule, TrialSide
from creditgate_models.policy.decision import VERDICTS
from creditgate_models.policy.economics import Economics, LoanFigures

_ACCEPT = VERDICTS.index("accept")
_VERDICT_COUNT = len(VERDICTS)


class Verdicts(NamedTuple):
    """What one policy made of each application."""

    final: Ints
    """The verdict, as its position in `VERDICTS`."""
    without_rules: Ints
    """The same, if the policy had no rules."""
    fired: Mask
    """Applications by rules: whether the rule fired."""
    unknown: Mask
    """Applications by rules: whether the rule's condition was unknown."""


# What is added up. After these come the amounts, and then for each amount the applications for which it is known.
_APPLICATIONS, _PD, _OUTCOMES, _DEFAULTS, _SQUARED_WEIGHTS = range(5)
_AMOUNTS = slice(5, 5 + len(LoanFigures._fields))
_KNOWN = slice(_AMOUNTS.stop, _AMOUNTS.stop + len(LoanFigures._fields))
_MEASURE_COUNT = _KNOWN.stop


def measures_of(pds: Floats, defaulted: Floats, weights: Floats, amounts: LoanFigures, *, counts: bool) -> Floats:
    """Lay out what each application adds to the sums of any group that it is in.

    Parameters
    ----------
    pds : array of float
        Fractions.
    defaulted : array of float
        1 for a default, 0 for a good loan, and NaN for no outcome.
    weights : array of float
        How many applications each row stands for.
    amounts : LoanFigures
        The money of one application of each row.
    counts : bool
        Whether each weight counts identical applications. Otherwise the rows are a weighted sample.

    Returns
    -------
    array of float
        A row for each application, as the tallies take it.
    """
    has_outcome = ~np.isnan(defaulted)
    measures = np.empty((len(pds), _MEASURE_COUNT))
    measures[:, _APPLICATIONS] = weights
    measures[:, _PD] = weights * pds
    measures[:, _OUTCOMES] = weights * has_outcome
    measures[:, _DEFAULTS] = weights * (defaulted == 1)
    measures[:, _SQUARED_WEIGHTS] = (weights if counts else weights**2) * has_outcome
    weighted_amounts = np.column_stack(amounts) * weights[:, None]
    is_known = np.isfinite(weighted_amounts)
    measures[:, _AMOUNTS] = np.where(is_known, weighted_amounts, 0)
    measures[:, _KNOWN] = is_known * weights[:, None]
    return measures


class _GroupSums:
    """The sums of each of some groups, which may overlap."""

    def __init__(self, group_count: int, economics: Economics | None) -> None:
        self._sums = np.zeros((group_count, _MEASURE_COUNT))
        self._priced_amounts = set() if economics is None else set(LoanFigures._fields)
        if economics is not None and economics.asset_class is None:
            self._priced_amounts.remove("capital")

    def add(self, membership: Mask, measures: Floats) -> None:
        """Add applications. `membership` has a row for each, and a column for each group."""
        self._sums += membership.T @ measures

    def group(self, *positions: int) -> TrialGroup:
        """Describe one group, or several that do not overlap as one."""
        sums = self._sums[list(positions)].sum(axis=0).tolist()
        applications = sums[_APPLICATIONS]
        money: dict[str, float | None] = {}
        for name, total, known in zip(LoanFigures._fields, sums[_AMOUNTS], sums[_KNOWN], strict=True):
            is_empty_sum = not applications and name in self._priced_amounts
            money[name] = total if known or is_empty_sum else None
        return TrialGroup(
            applications=applications,
            mean_pd=sums[_PD] / applications if applications else None,
            outcomes=sums[_OUTCOMES],
            defaults=sums[_DEFAULTS],
            default_rate=_default_rate(sums[_DEFAULTS], sums[_OUTCOMES], sums[_SQUARED_WEIGHTS]),
            **money,
        )


def _default_rate(defaults: float, outcomes: float, squared_weights: float) -> Estimate:
    """Estimate a rate from as many loans as the weights are worth, which is Kish's effective sample size."""
    if not squared_weights:
        return Estimate(value=None)
    loans_per_weight = outcomes / squared_weights
    return proportion(defaults * loans_per_weight, outcomes * loans_per_weight)


class SideTally:
    """What one policy did, gathered from one part of a table after another.

    Parameters
    ----------
    rule_codes : sequence of str
        The codes of the policy's rules, in order.
    economics : Economics or None
        What the trial prices by.
    """

    def __init__(self, rule_codes: Sequence[str], economics: Economics | None) -> None:
        rule_count = len(rule_codes)
        self._rule_codes = rule_codes
        self._by_verdict = _GroupSums(_VERDICT_COUNT, economics)
        self._stopped_by_rules = _GroupSums(1, economics)
        self._fired = _GroupSums(rule_count, economics)
        self._stopped_alone = _GroupSums(rule_count, economics)
        self._unknown = np.zeros(rule_count)
        self._fired_alone = np.zeros(rule_count)
        self._fired_together = np.zeros((rule_count, rule_count))

    def add(self, verdicts: Verdicts, measures: Floats) -> None:
        """Count the next applications.

        Parameters
        ----------
        verdicts : Verdicts
            What the policy made of them.
        measures : array of float
            As `measures_of` gives them.
        """
        weights = measures[:, _APPLICATIONS]
        fired_count = verdicts.fired.sum(axis=1)
        is_alone = verdicts.fired & (fired_count == 1)[:, None]
        is_stopped = (verdicts.without_rules == _ACCEPT) & (fired_count > 0)
        self._by_verdict.add(verdicts.final[:, None] == np.arange(_VERDICT_COUNT), measures)
        self._stopped_by_rules.add(is_stopped[:, None], measures)
        self._fired.add(verdicts.fired, measures)
        self._stopped_alone.add(is_alone & is_stopped[:, None], measures)
        self._unknown += weights @ verdicts.unknown
        self._fired_alone += weights @ is_alone
        has_several = fired_count > 1
        several = verdicts.fired[has_several]
        self._fired_together += (several.T * weights[has_several]) @ several

    def result(self) -> TrialSide:
        """Describe all that was added, which must be at least one application.

        Returns
        -------
        TrialSide
            The verdicts and the rules.
        """
        accepted, reviewed, declined = (self._by_verdict.group(verdict) for verdict in range(_VERDICT_COUNT))
        applications = accepted.applications + reviewed.applications + declined.applications
        return TrialSide(
            approval_rate=accepted.applications / applications,
            review_rate=reviewed.applications / applications,
            decline_rate=declined.applications / applications,
            accepted=accepted,
            reviewed=reviewed,
            declined=declined,
            stopped_by_rules=self._stopped_by_rules.group(0),
            rules=tuple(self._rule(position) for position in range(len(self._rule_codes))),
        )

    def _rule(self, position: int) -> TrialRule:
        code = self._rule_codes[position]
        together = zip(self._rule_codes, self._fired_together[position].tolist(), strict=True)
        return TrialRule(
            code=code,
            fired=self._fired.group(position),
            unknown=self._unknown[position],
            fired_alone=self._fired_alone[position],
            fired_with={other: count for other, count in together if count and other != code},
            stopped_alone=self._stopped_alone.group(position),
        )


class MoveTally:
    """The applications by their live and their proposed verdict, gathered from one part of a table after another.

    Parameters
    ----------
    economics : Economics or None
        What the trial prices by.
    """

    def __init__(self, economics: Economics | None) -> None:
        self._pairs = [(live, proposed) for live in VERDICTS for proposed in VERDICTS]
        self._by_pair = _GroupSums(len(self._pairs), economics)

    def add(self, live: Ints, proposed: Ints, measures: Floats) -> None:
        """Count the next applications.

        Parameters
        ----------
        live, proposed : array of int
            Their verdicts, as positions in `VERDICTS`.
        measures : array of float
            As `measures_of` gives them.
        """
        positions = live * _VERDICT_COUNT + proposed
        self._by_pair.add(positions[:, None] == np.arange(len(self._pairs)), measures)

    @property
    def moves(self) -> tuple[TrialMove, ...]:
        """Each pair of verdicts, from the mildest live verdict to the strictest."""
        return tuple(
            TrialMove(live=live, proposed=proposed, **dict(self._by_pair.group(position)))
            for position, (live, proposed) in enumerate(self._pairs)
        )

    @property
    def swapped_in(self) -> TrialGroup:
        """The applications that only the proposed policy accepts."""
        return self._by_pair.group(self._pairs.index(("review", "accept")), self._pairs.index(("decline", "accept")))

    @property
    def swapped_out(self) -> TrialGroup:
        """The applications that only the live policy accepts."""
        return self._by_pair.group(self._pairs.index(("accept", "review")), self._pairs.index(("accept", "decline")))
