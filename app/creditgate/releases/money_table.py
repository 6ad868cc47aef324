"""The cut-off table in money, as a release stores it."""

from creditgate_models.common.records import Record
from creditgate_models.policy.profit import ProfitCutoff

_SMALL_BOOK = 1e5  # Below this exposure, whole units of money would hide the differences between cut-offs.


class MoneyTable(Record):
    """What cut-offs come to on the version's validation loans, under the release's economics and rules.

    A loan is approved if its PD, as served, is below the cut-off and no rule declines it. One that a rule only sends
    to review counts as approved.
    """

    loans: float
    """The number of loans, with each row counted by its weight."""
    unpriced_loans: float
    """How many of those that no rule declines lack a usable exposure, loss given default or margin. They count in the
    rates, and are left out of every amount."""
    review: ProfitCutoff
    """At the review threshold: the result if every loan that reaches it is turned down."""
    decline: ProfitCutoff | None
    """At the decline threshold: the result if every review ends in a loan. Null if there is no such threshold."""
    best: ProfitCutoff
    """At the cut-off with the highest realised profit, where `max_profit` places a threshold."""
    cutoffs: tuple[ProfitCutoff, ...]
    """About twenty cut-offs, from one that approves nobody to one that leaves declining to the rules."""

    @property
    def decimals(self) -> int:
        """How many decimals its amounts are written with."""
        return 2 if self.cutoffs[-1].exposure < _SMALL_BOOK else 0
