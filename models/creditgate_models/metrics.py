"""How well PDs rank and how well they are calibrated, with weights and ties."""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np
import scipy

from creditgate_models.base import Estimate, Floats, Notice, Record

Z_95 = 1.959963984540054


class CalibrationGroup(Record):
    lowest_pd: float
    highest_pd: float
    loans: float
    defaults: float
    mean_pd: float
    default_rate: Estimate
    """With its Jeffreys interval."""


class Metrics(Record):
    loans: float
    defaults: float
    default_rate: float
    mean_pd: float
    gini: float | None
    """2·AUC − 1, with ties averaged. Out of fold, only loans of the same fold are compared."""
    gini_interval: tuple[float, float] | None
    """95%, from DeLong's variance on the logit scale."""
    auc: float | None
    cap_gini: float | None
    """Twice the area under the CAP curve, minus one: (1 − default rate) times the Gini."""
    ks: float | None
    brier: float
    log_loss: float
    calibration: tuple[CalibrationGroup, ...]
    """Up to ten groups of about equal size, by PD. Equal PDs stay together."""
    warnings: tuple[Notice, ...]


@dataclass(frozen=True)
class Curve:
    """Scored loans, summed by distinct PD in rising order. Every figure here follows from these sums."""

    pds: Floats
    goods: Floats
    bads: Floats
    good_squares: Floats
    """Sums of squared weights, for variances. With weights that are counts, they equal `goods`."""
    bad_squares: Floats

    @classmethod
    def of(cls, pds: Floats, defaulted: Floats, weights: Floats | None = None, *, counts: bool = False) -> Self:
        weights = np.ones(len(pds)) if weights is None else weights
        distinct, at = np.unique(pds, return_inverse=True)
        squares = weights if counts else weights**2
        parts = (weights * (1 - defaulted), weights * defaulted, squares * (1 - defaulted), squares * defaulted)
        return cls(distinct, *(np.bincount(at, part, len(distinct)).astype(np.float64) for part in parts))

    def placements(self) -> tuple[Floats, Floats]:
        """At each PD: the share of defaults ranked above it, and of good loans ranked below it."""
        above = (self.bads.sum() - np.cumsum(self.bads) + self.bads / 2) / self.bads.sum()
        return above, (np.cumsum(self.goods) - self.goods / 2) / self.goods.sum()

    def auc(self) -> float | None:
        if not (self.bads.any() and self.goods.any()):
            return None
        return min(1.0, float(self.bads @ self.placements()[1] / self.bads.sum()))

    def gini(self) -> float | None:
        """
        >>> Curve.of(np.array([0.1, 0.2, 0.2, 0.4]), np.array([0.0, 0, 1, 1])).gini()
        0.75
        """
        auc = self.auc()
        return None if auc is None else 2 * auc - 1

    def auc_error(self) -> float | None:
        """DeLong's standard error of the AUC. It needs two loans of each class."""
        auc = self.auc()
        if auc is None:
            return None
        variance = 0.0
        for place, sums, squares in zip(
            self.placements(), (self.goods, self.bads), (self.good_squares, self.bad_squares), strict=True
        ):
            spread = sums.sum() ** 2 - squares.sum()
            if spread <= 1e-9 * squares.sum():
                return None
            variance += float(squares @ (place - auc) ** 2 / spread)
        return math.sqrt(variance)

    def gini_interval(self, auc: float | None = None) -> tuple[float, float] | None:
        auc, error = self.auc() if auc is None else auc, self.auc_error()
        if auc is None or not error or not 0 < auc < 1:
            return None
        centre, reach = math.log(auc / (1 - auc)), Z_95 * error / (auc * (1 - auc))
        return math.tanh((centre - reach) / 2), math.tanh((centre + reach) / 2)

    def metrics(self, auc: float | None = None) -> Metrics:
        """All figures. An `auc` that is given, such as one within folds, stands in for this curve's own."""
        auc = self.auc() if auc is None else auc
        loans, defaults = float(self.goods.sum() + self.bads.sum()), float(self.bads.sum())
        gini, interval, warnings = None if auc is None else 2 * auc - 1, self.gini_interval(auc), []
        if gini is None:
            message = "Gini, AUC and KS are undefined: they need both defaults and good loans."
            warnings.append(Notice(code="one_class", message=message))
        elif interval is None:
            message = "The Gini has no interval: a class has a single loan, or the ranking does not vary."
            warnings.append(Notice(code="no_interval", message=message))
        pds = self.pds.clip(1e-15, 1 - 1e-15)
        return Metrics(
            loans=loans,
            defaults=defaults,
            default_rate=defaults / loans,
            mean_pd=(self.goods + self.bads) @ self.pds / loans,
            gini=gini,
            gini_interval=interval,
            auc=auc,
            cap_gini=None if gini is None else gini * (1 - defaults / loans),
            ks=None
            if gini is None
            else np.abs(np.cumsum(self.goods / (loans - defaults) - self.bads / defaults)).max(),
            brier=(self.goods @ self.pds**2 + self.bads @ (1 - self.pds) ** 2) / loans,
            log_loss=-(self.goods @ np.log1p(-pds) + self.bads @ np.log(pds)) / loans,
            calibration=self.calibration(),
            warnings=tuple(warnings),
        )

    def calibration(self, groups: int = 10) -> tuple[CalibrationGroup, ...]:
        loans = self.goods + self.bads
        group = ((np.cumsum(loans) - loans / 2) / loans.sum() * groups).astype(int)
        members = [group == number for number in np.unique(group)]
        return tuple(
            CalibrationGroup(
                lowest_pd=self.pds[rows][0],
                highest_pd=self.pds[rows][-1],
                loans=loans[rows].sum(),
                defaults=self.bads[rows].sum(),
                mean_pd=np.average(self.pds[rows], weights=loans[rows]),
                default_rate=proportion(self.bads[rows].sum(), loans[rows].sum()),
            )
            for rows in members
        )


def pd_bands(pds: Floats, weights: Floats, count: int = 10) -> tuple[Floats, list[str]]:
    """Up to `count` bands of about equal weight: edges for `searchsorted`, and names. Equal PDs stay together."""
    tops = np.unique(np.quantile(pds, np.arange(1, count) / count, weights=weights, method="inverted_cdf"))
    tops = tops[tops * (1 + 1e-12) < pds.max()]
    return tops * (1 + 1e-12), [f"{low:.3%} to {high:.3%}" for low, high in pairwise([0, *tops, 1])]


def proportion(events: float, trials: float) -> Estimate:
    """A share with its 95% Jeffreys interval; null where there are no trials."""
    if trials <= 0:
        return Estimate(value=None)
    lower, upper = scipy.special.betaincinv(events + 0.5, trials - events + 0.5, [0.025, 0.975])
    return Estimate(value=events / trials, lower=lower if events > 0 else 0, upper=upper if events < trials else 1)
