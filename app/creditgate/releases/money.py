"""A policy in money: what its cut-offs would have lost and earned on the held-out loans. This module loads polars."""

from dataclasses import dataclass, field

import numpy as np

from creditgate.core.errors import InputError
from creditgate.core.formatting import figure
from creditgate.core.store import Store
from creditgate.releases.money_loans import LOANS_ERASED, HeldOutLoans, are_loans_erased
from creditgate.releases.money_table import MoneyTable
from creditgate.releases.schemas import Threshold
from creditgate.training.schemas import Version
from creditgate_models.common.arrays import Floats, Mask
from creditgate_models.common.messages import quoted_names
from creditgate_models.common.records import Notice
from creditgate_models.metrics import Curve
from creditgate_models.policy.decision import VERDICTS, DecisionPolicy
from creditgate_models.policy.economics import MAX_EXPOSURE, MAX_MARGIN, loan_figures
from creditgate_models.policy.profit import ProfitCurve, sum_figures
from creditgate_models.policy.thresholds import FLAG_NOTHING, ThresholdRule, choose_threshold, cutoff_table
from creditgate_models.scoring.model import Model, Scaling

_LEAST_PRICED_SHARE = 0.5  # Amounts that cover fewer of the loans say little about the book. A judgment.
_TABLE_ROWS = 20  # Enough for the shape of the profit, and few enough to store with every release.
_DECLINE = VERDICTS.index("decline")

# For each of the three amounts: its name in words, and the lowest and the highest value that it can have.
_AMOUNTS = {
    "exposure": ("exposure", 0.0, MAX_EXPOSURE),
    "loss_given_default": ("loss given default", 0.0, 1.0),
    "margin": ("margin", -MAX_MARGIN, MAX_MARGIN),
}


@dataclass(frozen=True)
class Money:
    """A policy's economics, measured on a version's held-out loans before its thresholds are placed."""

    curve: ProfitCurve | None = None
    """None if they cannot be measured."""
    obstacle: str = ""
    """Then the reason, as a sentence."""
    warnings: list[Notice] = field(default_factory=list)
    """What the curve leaves out, or may get wrong."""

    def curve_to_search(self, field_name: str) -> ProfitCurve:
        """Give the curve for `max_profit`. If there is none, raise an `InputError` for the threshold's field."""
        if self.curve is None:
            message = f"max_profit has no profit to search. {self.obstacle} Correct that, or use another rule."
            raise InputError("profit_not_measured", message, field_name)
        return self.curve

    def tabulate(
        self, review: Threshold, decline: Threshold | None, scaling: Scaling
    ) -> tuple[MoneyTable | None, list[Notice]]:
        """Make the cut-off table for a release with these thresholds, and give all warnings about it."""
        curve = self.curve
        if curve is None:
            message = f"{self.obstacle} So there is no cut-off table in money. Decisions still get their own figures."
            return None, [Notice(code="profit_not_measured", message=message)]
        best = choose_threshold(curve, ThresholdRule(rule="max_profit"), scaling)
        thresholds = {cutoff.threshold for cutoff in cutoff_table(curve.counts, _TABLE_ROWS, scaling)}
        thresholds |= {float(curve.counts.pds[0]), FLAG_NOTHING}
        # A decline threshold may lie below the default review threshold. No loan between the two is approved.
        first = review if decline is None or review.pd <= decline.pd else decline
        table = MoneyTable(
            loans=curve.counts.goods.sum() + curve.counts.bads.sum(),
            unpriced_loans=curve.unpriced,
            review=curve.at(first.pd).model_copy(update={"score": first.score}),
            decline=None if decline is None else curve.at(decline.pd).model_copy(update={"score": decline.score}),
            best=curve.at(best.threshold, scaling),
            cutoffs=tuple(curve.at(threshold, scaling) for threshold in sorted(thresholds)),
        )
        warnings = list(self.warnings)
        if table.best.realised_profit <= 0:
            message = "No cut-off makes a profit on the held-out loans. Check the economics and the decline rules."
            warnings.append(Notice(code="no_profit", message=message))
        return table, warnings


def measure_money(store: Store, version: Version, model: Model, policy: DecisionPolicy) -> Money:
    """Apply a policy's rules and economics to a version's held-out loans. Its thresholds are not used."""
    assert policy.economics is not None  # The caller has checked.
    if version.metrics is None:
        return Money(obstacle="This version was imported without loans.")
    if are_loans_erased(store, version):
        return Money(obstacle=LOANS_ERASED)
    loans = HeldOutLoans(store, version, model, policy)

    amounts = {}
    for name, (words, _, _) in _AMOUNTS.items():
        expression = getattr(loans.parsed, name)
        if lacking := loans.lacks(expression):
            return Money(obstacle=f"{_lacking_in_words(lacking)}, which the {words} reads.")
        amounts[name] = loans.numbers(expression)
    figures = loan_figures(
        policy.economics,
        loans.pds,
        amounts["exposure"],
        amounts["loss_given_default"],
        amounts["margin"],
        loans.defaulted,
    )

    is_declined, warnings = _declined_by_rules(loans, policy)
    booked = np.where(is_declined, 0, loans.weights)
    is_priced = ~np.isnan(figures.realised_profit)
    if loans.weights[is_priced].sum() < _LEAST_PRICED_SHARE * loans.weights.sum():
        which = "Under half of the held-out loans" if loans.weights[is_priced].any() else "No held-out loan"
        return Money(obstacle=f"{which} can be priced: {_faults_in_words(amounts, loans.weights)}.")
    counts = Curve.of(loans.pds, loans.defaulted, loans.weights)
    has_capital = policy.economics.asset_class is not None
    curve = sum_figures(counts, loans.pds, loans.defaulted, booked, figures, has_capital=has_capital)

    if curve.unpriced:
        message = (
            f"{_count_in_words(curve.unpriced)} of {_count_in_words(loans.weights.sum())} held-out loans "
            f"are left out of the amounts of money: {_faults_in_words(amounts, booked)}. "
            "COALESCE can give a missing value a default."
        )
        warnings.append(Notice(code="unpriced_loans", message=message))
    warnings += _margin_warnings(amounts["margin"])
    if policy.log_odds_shift:
        warnings.append(_level_warning(loans))
    return Money(curve, warnings=warnings)


def _declined_by_rules(loans: HeldOutLoans, policy: DecisionPolicy) -> tuple[Mask, list[Notice]]:
    """Find the loans that are never booked, and warn of the decline rules that cannot be checked."""
    is_declined = np.zeros(len(loans.pds), dtype=bool)
    unchecked_codes = []
    lacking: list[str] = []
    for position, rule in enumerate(policy.rules):
        if rule.then != "decline":
            continue
        rows = loans.check_rule(position)
        if rows is None:
            unchecked_codes.append(rule.code)
            lacking += loans.lacks(loans.parsed.rules[position])
        else:
            is_declined |= rows.verdicts == _DECLINE
    if not unchecked_codes:
        return is_declined, []
    message = (
        f"{_lacking_in_words(list(dict.fromkeys(lacking)))}. "
        f"So the figures in money assume that none of them is declined by {quoted_names(unchecked_codes)}."
    )
    return is_declined, [Notice(code="rule_not_measured", message=message)]


def _lacking_in_words(names: list[str]) -> str:
    return f"The held-out loans have no readable column for {quoted_names(names)}"


def _count_in_words(loans: float) -> str:
    """Write a number of loans. Weights can make it a small fraction, which must not read as 0."""
    return figure(loans, 0) if loans >= 1 else f"{loans:.2g}"


def _faults_in_words(amounts: dict[str, Floats], weights: Floats) -> str:
    """Say how many loans have each amount unknown, and how many impossible."""
    faults = []
    for name, (words, lowest, highest) in _AMOUNTS.items():
        values = amounts[name]
        if unknown := weights[np.isnan(values)].sum():
            faults.append(f"the {words} is unknown for {_count_in_words(unknown)}")
        if outside := weights[(values < lowest) | (values > highest)].sum():
            faults.append(f"the {words} is outside {lowest:g} to {highest:g} for {_count_in_words(outside)}")
    return ", and ".join(faults)


def _margin_warnings(margins: Floats) -> list[Notice]:
    """Warn of computed margins that look like percentages or amounts."""
    typical = np.nanmedian(margins)
    if abs(typical) <= 1:
        return []
    message = (
        f"The median margin is {typical:.4g} times the exposure. A margin is a fraction of the exposure: "
        "if yours is a percentage, divide it by 100."
    )
    return [Notice(code="margin_like_percentage", message=message)]


def _level_warning(loans: HeldOutLoans) -> Notice:
    default_rate = np.average(loans.defaulted, weights=loans.weights)
    mean_pd = np.average(loans.pds, weights=loans.weights)
    message = (
        f"The calibration moves the held-out loans' mean PD to {mean_pd:.2%}, but {default_rate:.2%} of them "
        "defaulted. Expected loss, expected profit and capital follow the PDs. Realised loss and profit, "
        "and so max_profit, stay at the sample's level."
    )
    return Notice(code="outcomes_not_calibrated", message=message)
