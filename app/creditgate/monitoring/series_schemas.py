"""A monitoring result's figures for one month."""

from creditgate_models.common.records import Estimate, Record

FEWEST_DECISIONS = 250
"""A month with fewer has no PSI. From here on, chance takes a PSI over ten bins to 0.1 less than once in 100 times."""
FEWEST_OUTCOMES = 30
"""A month with fewer has no default rate, since one loan would move it by more than three percentage points."""
FEWEST_DEFAULTS = 10
"""A month with fewer defaults, or fewer good loans, has no Gini. Its interval would span most of the scale."""


class MonthlyFigures(Record):
    """What one version decided in one calendar month, and how those loans went on to do.

    An erased decision counts only in `decisions`, `approval_rate` and `mean_pd`.
    """

    month: str
    """The month of the decisions in UTC, such as "2025-01". Their loans count as booked in it."""
    version: int
    """The version that made them."""
    decisions: int
    """The number of decisions."""
    approval_rate: float
    """The share of them that were accepted. A reviewer's verdict replaces the logged one."""
    mean_pd: float
    """The mean of their served PDs, whether they were accepted or not."""
    score_psi: float | None
    """The PSI of the score. Null with fewer than 250 decisions, or if the version was imported without loans."""
    largest_feature_psi: float | None
    """The largest of the features' PSIs. Null with fewer than 250 decisions."""
    most_shifted_feature: str | None
    """The feature that has it."""
    outcomes: int
    """The number of the decisions that have a mature outcome."""
    defaults: int
    """How many of those defaulted."""
    default_rate: Estimate
    """The defaults as a share of the outcomes. Its value is null with fewer than 30 outcomes."""
    expected_default_rate: float | None
    """The rate that the check of the default rate would expect of those loans. Null with fewer than 30 outcomes."""
    gini: Estimate
    """The Gini of those loans. Its value is null without a default rate, or with under 10 defaults or good loans."""
    baseline_gini: float | None
    """The Gini of the held-out loans that would have been booked in that month. Null with fewer than 30 outcomes,
    or if there are no such loans."""
