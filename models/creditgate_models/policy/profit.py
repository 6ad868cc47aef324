"""What a cut-off comes to in money: the loss, profit and capital of the loans that it approves."""

from dataclasses import dataclass

import numpy as np

from creditgate_models.common.arguments import (
    Numbers,
    as_amounts,
    as_indicators,
    as_instance,
    as_numbers,
    as_probabilities,
    as_scalar,
    refuse,
    refuse_entries,
    require_same_length,
)
from creditgate_models.common.arrays import Floats
from creditgate_models.common.records import Record
from creditgate_models.metrics import Curve
from creditgate_models.policy.economics import MAX_EXPOSURE, MAX_MARGIN, LoanFigures, figures_with_capital
from creditgate_models.policy.score_scale import threshold_score
from creditgate_models.scoring.model import Scaling


class ProfitCutoff(Record):
    """The loans that a threshold approves, in money. They are those below it that no rule declines.

    The amounts are totals, in the currency of the exposures, with each loan counted by its weight.

    Examples
    --------
    >>> from creditgate_models import profit_curve
    >>> curve = profit_curve([0.1, 0.2, 0.6], [0, 0, 1], exposure=1000, loss_given_default=0.5, margin=0.25)
    >>> cutoff = curve.at(0.5)
    >>> cutoff.exposure, cutoff.expected_loss, cutoff.realised_profit
    (2000.0, 150.0, 500.0)
    """

    threshold: float
    """Loans with this PD or a higher one are not approved."""
    score: float | None
    """The threshold as a score. Null if it is a PD of 0 or 1, or was measured without the model's scaling."""
    approval_rate: float | None
    """The share of all loans that are approved. Null if there are no loans."""
    accepted_default_rate: float | None
    """The default rate of the approved loans. Null if there are none."""
    exposure: float
    """Their exposure."""
    expected_loss: float
    """Their loss going by their PDs."""
    realised_loss: float
    """Their loss going by their outcomes."""
    expected_profit: float
    """Their margins less their losses, going by their PDs."""
    realised_profit: float
    """Their margins less their losses, going by their outcomes. The rule `max_profit` maximises this."""
    capital: float | None
    """The capital that they need. Null without an asset class."""


@dataclass(frozen=True)
class ProfitCurve:
    """Scored loans with their amounts of money, summed up to each distinct PD. Make one with `profit_curve`.

    Each array of running totals starts at 0, and its entry k covers the k lowest of the distinct PDs.

    Examples
    --------
    >>> from creditgate_models import cutoff_table, profit_curve
    >>> curve = profit_curve([0.1, 0.2, 0.6], [0, 0, 1], exposure=1000, loss_given_default=0.5, margin=0.25)
    >>> [curve.at(cutoff.threshold).realised_profit for cutoff in cutoff_table(curve.counts)]
    [0.0, 250.0, 500.0]
    """

    counts: Curve
    """All the loans, with those that a rule declines and those that have no amounts."""
    approved: Floats
    """The running total of the loans that no rule declines."""
    approved_defaults: Floats
    """The running total of the defaults among them."""
    totals: LoanFigures
    """The running totals of their amounts. Capital is NaN if it was not given."""
    unpriced: float
    """How many loans that no rule declines lack an exposure, a loss given default or a margin. They count in the
    rates, and are left out of every amount."""

    def at(self, threshold: float, scaling: Scaling | None = None) -> ProfitCutoff:
        """Add up the loans that a threshold approves.

        Parameters
        ----------
        threshold : float
            Loans with this PD or a higher one are not approved. At 1, only rules decline.
        scaling : Scaling, optional
            How the model turns a PD into a score. Without it, `score` is None.

        Returns
        -------
        ProfitCutoff
            Their share of all loans, their default rate, and their amounts.

        Examples
        --------
        >>> from creditgate_models import profit_curve
        >>> curve = profit_curve([0.1, 0.2, 0.6], [0, 0, 1], exposure=1000, loss_given_default=0.5, margin=0.25)
        >>> curve.at(1).realised_loss
        500.0
        """
        threshold = as_scalar(threshold, "threshold", 0, np.nextafter(1, 2))  # The float above 1 passes a PD of 1.
        score = None if scaling is None else threshold_score(threshold, as_instance(scaling, "scaling", Scaling))
        below = np.searchsorted(self.counts.pds, threshold)
        loans = self.counts.goods.sum() + self.counts.bads.sum()
        approved = self.approved[below]
        capital = self.totals.capital[below]
        return ProfitCutoff(
            threshold=threshold,
            score=score,
            approval_rate=min(approved / loans, 1) if loans else None,
            accepted_default_rate=self.approved_defaults[below] / approved if approved else None,
            exposure=self.totals.exposure[below],
            expected_loss=self.totals.expected_loss[below],
            realised_loss=self.totals.realised_loss[below],
            expected_profit=self.totals.expected_profit[below],
            realised_profit=self.totals.realised_profit[below],
            capital=None if np.isnan(capital) else capital,
        )


def profit_curve(
    pds: Numbers,
    defaulted: Numbers,
    *,
    exposure: float | Numbers,
    loss_given_default: float | Numbers,
    margin: float | Numbers,
    capital: float | Numbers | None = None,
    weights: Numbers | None = None,
    declined: Numbers | None = None,
) -> ProfitCurve:
    """Sum the losses and profits of scored loans by PD, to compare cut-offs in money.

    Parameters
    ----------
    pds : array_like
        Each loan's PD as a fraction, from a fit that did not see the loan.
    defaulted : array_like
        1 or true for a default, and 0 or false for none.
    exposure : float or array_like
        The amount owed at default: one for all loans, or one for each.
    loss_given_default : float or array_like
        The share of the exposure that a default loses, from 0 to 1.
    margin : float or array_like
        What a repaid loan earns, as a share of its exposure. One margin for all loans must lie from -1 to 1.
    capital : float or array_like, optional
        The capital that a loan needs, such as 8% of its exposure times its `basel_risk_weight`.
    weights : array_like or float, optional
        How much each row counts. By default, 1.
    declined : array_like, optional
        1 or true for a loan that a rule declines. It is not approved at any cut-off, so it earns and loses nothing.

    Returns
    -------
    ProfitCurve
        Give it to `choose_threshold` with the rule `max_profit`, or ask it for the figures at a threshold.

    Raises
    ------
    InputError
        If a value is out of range, the lengths differ, or a PD or an outcome is missing.

    Notes
    -----
    A loan earns margin * exposure if it is repaid, and loses loss given default * exposure if not. A loan that
    lacks any of its amounts is left out of all of them, and is counted in `unpriced`.

    Examples
    --------
    The one default costs less than the riskier loan after it earns, so the best cut-off approves both:

    >>> from creditgate_models import ThresholdRule, choose_threshold, profit_curve
    >>> curve = profit_curve(
    ...     pds=[0.1, 0.2, 0.3, 0.4],
    ...     defaulted=[0, 1, 0, 1],
    ...     exposure=[1000, 200, 1000, 1000],
    ...     loss_given_default=0.5,
    ...     margin=0.25,
    ... )
    >>> best = choose_threshold(curve, ThresholdRule(rule="max_profit"))
    >>> best.threshold, curve.at(best.threshold).realised_profit
    (0.4, 400.0)
    """
    pds = as_probabilities(pds, "pds")
    defaulted = as_probabilities(defaulted, "defaulted")
    weights = _weights(weights, pds)
    counts = Curve.of(pds, defaulted, weights)
    is_declined = np.zeros(len(pds)) if declined is None else as_indicators(declined, "declined")
    require_same_length(pds=pds, declined=is_declined)

    exposures = _amounts(exposure, "exposure", pds)
    losses = _losses(loss_given_default, pds)
    margins = _margins(margin, pds)
    capitals = np.full(len(pds), np.nan) if capital is None else _amounts(capital, "capital", pds)
    figures = figures_with_capital(pds, exposures, losses, margins, defaulted, capitals)
    return sum_figures(counts, pds, defaulted, weights * (1 - is_declined), figures, has_capital=capital is not None)


def sum_figures(
    counts: Curve, pds: Floats, defaulted: Floats, booked: Floats, figures: LoanFigures, *, has_capital: bool
) -> ProfitCurve:
    """Make a profit curve from figures that are already checked.

    Parameters
    ----------
    counts : Curve
        The same loans, summed by PD.
    pds, defaulted : ndarray
        Each loan's PD and outcome.
    booked : ndarray
        Each loan's weight, or 0 if a rule declines it.
    figures : LoanFigures
        Each loan's amounts.
    has_capital : bool
        Whether the loans have a capital.

    Returns
    -------
    ProfitCurve
        The running totals.
    """
    _, positions = np.unique(pds, return_inverse=True)

    def running_total(values: Floats) -> Floats:
        return np.cumsum(np.append(0.0, np.bincount(positions, values, minlength=len(counts.pds))))

    is_priced = ~np.isnan(figures.realised_profit)
    if has_capital:
        is_priced &= ~np.isnan(figures.capital)
    totals = LoanFigures(*(running_total(np.where(is_priced, booked * amounts, 0)) for amounts in figures))
    if not has_capital:
        totals = totals._replace(capital=np.full_like(totals.capital, np.nan))
    return ProfitCurve(
        counts=counts,
        approved=running_total(booked),
        approved_defaults=running_total(booked * defaulted),
        totals=totals,
        unpriced=float(booked[~is_priced].sum()),
    )


def _weights(weights: Numbers | None, pds: Floats) -> Floats:
    return _for_each(as_amounts(1 if weights is None else weights, "weights", dimensions=(0, 1)), pds, "weights")


def _amounts(values: object, name: str, pds: Floats) -> Floats:
    amounts = as_amounts(values, name, dimensions=(0, 1), allow_missing=True)
    refuse_entries(amounts > MAX_EXPOSURE, amounts, name, rule=f"must be at most {MAX_EXPOSURE:g}")
    return _for_each(amounts, pds, name)


def _losses(values: object, pds: Floats) -> Floats:
    losses = as_probabilities(values, "loss_given_default", dimensions=(0, 1), allow_missing=True)
    return _for_each(losses, pds, "loss_given_default")


def _margins(values: object, pds: Floats) -> Floats:
    margins = as_numbers(values, "margin", dimensions=(0, 1), allow_missing=True)
    limit = MAX_MARGIN if margins.ndim else 1
    advice = "Give a share of the exposure, not a percentage or an amount."
    refuse_entries(np.abs(margins) > limit, margins, "margin", f"must lie from {-limit:g} to {limit:g}", advice)
    return _for_each(margins, pds, "margin")


def _for_each(values: Floats, pds: Floats, name: str) -> Floats:
    """Give one value to every loan, or check that there is one for each."""
    if values.ndim:
        require_same_length(pds=pds, **{name: values})
        return values
    if np.isnan(values):
        refuse(name, "is missing. Give one number for all loans, or one for each.")
    return np.full(len(pds), values)
