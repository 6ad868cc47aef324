"""What exploration is expected to cost. No draw is made: each application that could be drawn counts by the share."""

from collections import defaultdict

import numpy as np

from creditgate_models.common.arrays import Floats, Mask
from creditgate_models.common.records import Estimate, Notice, Record
from creditgate_models.metrics import proportion
from creditgate_models.policy.economics import LoanFigures
from creditgate_models.policy.exploration import Exploration

PER_APPLICATIONS = 1000
"""The number of applications for which a cost is stated."""

FEWEST_EXPLORABLE = 30
"""With fewer applications that could be drawn, chance alone can put their number out by more than a third."""

COST_UNCERTAIN = "exploration_cost_uncertain"
"""The code of the warning that the loans cannot tell what exploration will cost."""

_LEAST_PRICED_SHARE = 0.5  # An average over fewer of them says little about the rest. A judgment.
_AMOUNTS = ("exposure", "expected_loss", "expected_profit")


class ExplorationCost(Record):
    """What exploration is expected to book and to lose, for every 1,000 applications.

    Expected figures come from the PDs. An application whose amount of money is unknown counts as the average one that
    could be drawn. An amount is null without economics, or if it is unknown for most of those.

    Examples
    --------
    >>> from creditgate_models import DecisionPolicy, Exploration, PointsTable, try_policy
    >>> table = PointsTable(base_points=540, features=[{"name": "ltv", "edges": [0.8], "points": [20, -40]}])
    >>> policy = DecisionPolicy(review_pd=0.1, decline_pd=0.3, exploration=Exploration(share=0.05, max_pd=0.5))
    >>> trial = try_policy(table.as_model(), {"ltv": [0.5] * 160 + [0.95] * 40}, policy)
    >>> cost = trial.proposed.exploration_cost
    >>> cost.explorable, cost.explored_per_1000, round(cost.expected_defaults_per_1000, 1)
    (40.0, 10.0, 3.9)
    """

    measured_on: str
    """Which loans or applications the figures come from, in words."""
    applications: float
    """How many those are, with each row counted by its weight."""
    explorable: float
    """How many of them could be drawn."""
    too_few: bool
    """True if those are too few to tell the cost: under 30, or in a weighted sample, worth under 30."""
    mean_pd: float | None
    """Their mean PD. Null if there are none."""
    outcomes: float
    """How many of them have an outcome."""
    default_rate: Estimate
    """The share of those that defaulted, with its Jeffreys interval. Compare it with `mean_pd`."""
    explored_per_1000: float
    """How many of 1,000 applications would be accepted by the draw."""
    expected_defaults_per_1000: float
    """How many of those loans are expected to default."""
    exposure_per_1000: float | None
    """The sum of their exposures."""
    expected_loss_per_1000: float | None
    """The sum of their PD × loss given default × exposure."""
    profit_given_up_per_1000: float | None
    """Their expected loss, less the margin that is expected from those who repay. Negative if they earn a profit."""


class ExplorationTally:
    """The cost of exploration, gathered from one part of a table after another.

    Parameters
    ----------
    exploration : Exploration
        The setting.
    counts : bool
        Whether each weight counts identical applications. Otherwise the rows are a weighted sample.
    """

    def __init__(self, exploration: Exploration, *, counts: bool) -> None:
        self._share = exploration.share
        self._counts = counts
        self._sums: dict[str, float] = defaultdict(float)

    def add(
        self, is_explorable: Mask, pds: Floats, defaulted: Floats, weights: Floats, amounts: LoanFigures | None
    ) -> None:
        """Count the next applications.

        Parameters
        ----------
        is_explorable : array of bool
            Whether each could be drawn.
        pds : array of float
            Fractions, as they are served.
        defaulted : array of float
            1 for a default, 0 for a good loan, and NaN for no outcome.
        weights : array of float
            How many applications each row stands for.
        amounts : LoanFigures or None
            The money of one application of each row. None without economics.
        """
        explorable = np.where(is_explorable, weights, 0.0)
        squared = explorable if self._counts else explorable**2
        has_outcome = ~np.isnan(defaulted)
        terms = {
            "applications": weights,
            "explorable": explorable,
            "squared": squared,
            "pds": explorable * pds,
            "outcomes": explorable[has_outcome],
            "squared_outcomes": squared[has_outcome],
            "defaults": explorable[defaulted == 1],
        }
        if amounts is not None:
            for name in _AMOUNTS:
                values = getattr(amounts, name)
                is_known = np.isfinite(values)
                terms[name] = explorable[is_known] * values[is_known]
                terms[f"known_{name}"] = explorable[is_known]
        for name, values in terms.items():
            self._sums[name] += float(values.sum())

    def result(self, measured_on: str) -> ExplorationCost:
        """Describe all that was added, which must be at least one application.

        Parameters
        ----------
        measured_on : str
            What was added, in words.

        Returns
        -------
        ExplorationCost
            For every 1,000 applications.
        """
        sums = self._sums
        explorable = sums["explorable"]
        explored = PER_APPLICATIONS * self._share * explorable / sums["applications"]
        mean_pd = sums["pds"] / explorable if explorable else None
        expected_profit = self._amount("expected_profit", explored)
        return ExplorationCost(
            measured_on=measured_on,
            applications=sums["applications"],
            explorable=explorable,
            too_few=_effective_number(explorable, sums["squared"]) < FEWEST_EXPLORABLE,
            mean_pd=mean_pd,
            outcomes=sums["outcomes"],
            default_rate=self._default_rate(),
            explored_per_1000=explored,
            expected_defaults_per_1000=explored * (mean_pd or 0),
            exposure_per_1000=self._amount("exposure", explored),
            expected_loss_per_1000=self._amount("expected_loss", explored),
            profit_given_up_per_1000=None if expected_profit is None else -expected_profit,
        )

    def _amount(self, name: str, loans: float) -> float | None:
        """Give the amount of so many average loans."""
        known = self._sums[f"known_{name}"]
        if not known or known < _LEAST_PRICED_SHARE * self._sums["explorable"]:
            return None
        return loans * self._sums[name] / known

    def _default_rate(self) -> Estimate:
        outcomes = self._sums["outcomes"]
        loans = _effective_number(outcomes, self._sums["squared_outcomes"])
        if not loans:
            return Estimate(value=None)
        return proportion(loans * min(self._sums["defaults"] / outcomes, 1), loans)


def too_few_warning(cost: ExplorationCost, advice: str) -> Notice:
    """Warn that a cost rests on too few declined applicants.

    Parameters
    ----------
    cost : ExplorationCost
        One that has `too_few`.
    advice : str
        A sentence on what to do.

    Returns
    -------
    Notice
        With the code `COST_UNCERTAIN`.
    """
    number = f"only {cost.explorable:,.0f}" if cost.explorable >= 1 else "next to none" if cost.explorable else "none"
    weighted = ", in a few heavily weighted rows" if cost.explorable >= FEWEST_EXPLORABLE else ""
    message = (
        f"Of {cost.measured_on}, {number} could be drawn{weighted}. That is too few declined applicants to tell what "
        f"exploration will cost. {advice}"
    )
    return Notice(code=COST_UNCERTAIN, message=message)


def _effective_number(weight: float, squared_weights: float) -> float:
    """Give Kish's effective sample size: how many equal rows some weighted ones are worth."""
    return weight**2 / squared_weights if squared_weights else 0
