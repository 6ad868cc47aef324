"""The requests for monitoring and for a challenge, and the result of monitoring."""

from datetime import datetime
from typing import Annotated

from pydantic import ConfigDict, Field

from creditgate.monitoring.series_schemas import MonthlyFigures
from creditgate.outcomes.schemas import MaturePeriod
from creditgate.releases.schemas import ReleaseRequest
from creditgate.training.schemas import Serial
from creditgate_models.common.records import Estimate, Notice, Record
from creditgate_models.metrics import Metrics
from creditgate_models.monitoring.baseline import Baseline
from creditgate_models.monitoring.checks import Check, Drift, GradeTest, Light, Limits
from creditgate_models.monitoring.fairness import Fairness
from creditgate_models.policy.rules import RuleVerdict

DriftDays = Annotated[int, Field(ge=1, le=36_500)]
"""How many days the PSIs cover. The limit of a century keeps dates within the calendar."""

OutcomeMonths = Annotated[int, Field(ge=1, le=1_200)]
"""How many months of booking the tests of outcomes cover, up to a century."""


class MonitoringRequest(MaturePeriod):
    """Which decisions to test, and against which limits."""

    model_config = ConfigDict(json_schema_extra={"examples": [{"fairness": ["employment"]}]})

    version: Serial | None = None
    """The version whose drift and performance are tested. By default, that of the period's last decision."""
    fairness: tuple[str, ...] = Field(default=(), max_length=10)
    """Keys of the logged features to compare groups by, scored or not. They are matched as in scoring."""
    limits: Limits = Limits()
    """Where each check's light turns amber, and where it turns red."""
    drift_days: DriftDays | None = None
    """The PSIs cover only the period's last so many days. By default, they cover all of it."""
    outcome_months: OutcomeMonths | None = None
    """The tests of outcomes cover only the latest so many months of booking that have a mature outcome.
    By default, they cover all of the period."""


class Psi(Record):
    """The population stability indexes (PSIs): how far the applicants have moved from the training loans."""

    score: float | None
    """The PSI of the score. Null if the version made no decision in the period, or was imported without loans."""
    features: dict[str, float]
    """The PSI of each feature, by its name."""


class MonitoredRule(Record):
    """What one rule did in the tested decisions. A rule that a release changed has an entry for each of its forms."""

    code: str
    """The rule's code."""
    when: str
    """Its condition."""
    then: RuleVerdict
    """What it asks for."""
    releases: tuple[int, ...]
    """The period's releases that have it in this form."""
    decisions: int
    """The number of tested decisions that those releases made."""
    fired: int
    """In how many of them it fired, whether by its condition or by `if_unknown`."""
    unknown: int
    """In how many of them its condition was unknown."""
    reviewed: int
    """How many of those in which it fired have a manual review."""
    overrides: int
    """How many of those reviews accepted the application."""
    outcomes: int
    """How many of those in which it fired have a mature outcome."""
    defaults: int
    """How many of those defaulted."""
    default_rate: Estimate
    """The defaults as a share of the outcomes."""


class Monitoring(Record):
    """The result of monitoring a period.

    The counts of decisions, flags and reviews cover the whole period. The checks, and the figures of drift,
    performance, rules, loss and fairness, cover only the decisions that `version` made and that have not been erased.
    """

    model: str
    """The model's name."""
    version: int
    """The version that was tested."""
    first_decision: datetime | None
    """When the period's first decision was made. Null if it has none."""
    last_decision: datetime | None
    """When the period's last decision was made. Null if it has none."""
    light: Light | None
    """The worst light of the checks. Null if there was nothing to check."""
    checks: tuple[Check, ...]
    """Each check, with its figure and its light."""
    limits: Limits
    """The limits that the checks were judged by."""
    decisions: int
    """The number of decisions in the period."""
    verdicts: dict[str, int]
    """How many of them were `accept`, `review` and `decline`. One that never occurred is left out."""
    flag_rate: float | None
    """The share of them that were sent to review or declined. Null if there are no decisions."""
    reviewed: int
    """The number of them that have a manual review."""
    overrides: int
    """The number of standing verdicts that accepted a flagged application, or declined an accepted one."""
    override_rate: float | None
    """The overrides as a share of the reviewed decisions. Null if none was reviewed."""
    psi: Psi
    """The PSI of the score and of each feature."""
    drift: tuple[Drift, ...]
    """The counts by bin behind each PSI. Narrow bins are merged."""
    drift_since: datetime | None = None
    """The PSIs cover the decisions from this time on, as `drift_days` asks. Null if they cover the whole period."""
    out_of_range: dict[str, int] = Field(default_factory=dict)
    """For each feature or input, the number of tested decisions with the warning `out_of_range`, unless it is 0."""
    range_refusals: dict[str, int] = Field(default_factory=dict)
    """For each feature, the number of the period's requests that were refused for a number outside its declared range.
    They are no decisions. A batch counts once, and a count of 0 is left out."""
    rules: tuple[MonitoredRule, ...] = ()
    """What each rule of the version's releases did."""
    rule_decline_share: float | None = None
    """The share of the tested declines that the thresholds alone would not have declined. Null if there are no rules,
    or no declines."""
    expected_loss: dict[str, float] = Field(default_factory=dict)
    """The sum of the tested decisions' expected losses, by `accept`, `review` and `decline`. A reviewer's verdict
    replaces the logged one. Empty without economics."""
    outcomes: int
    """The number of tested decisions that have a mature outcome."""
    outcomes_since: datetime | None = None
    """That number and the figures of performance, up to `grades`, cover the decisions from this time on, as
    `outcome_months` asks. Null if they cover the whole period."""
    gini: float | None
    """The Gini of those decisions. Null unless they include both defaults and good loans."""
    initial_gini: float | None
    """The version's Gini at validation, on all its held-out loans. Null if it has none."""
    baseline: Baseline | None = None
    """What the outcomes are tested against. Null if there are none, or if the version has no held-out loans that would
    have been booked."""
    performance: Metrics | None
    """The measures of ranking and calibration on the decisions with a mature outcome. Null if there are none."""
    precision: Estimate
    """The share that defaulted, of the flagged applications with a mature outcome."""
    recall: Estimate
    """The share of the known defaults that were flagged. Declines have no outcome, so they make it small."""
    grades: tuple[GradeTest, ...]
    """The Jeffreys test of each grade's PD. Without a rating scale, the grades are up to ten bands of PD."""
    fairness: tuple[Fairness, ...]
    """The comparison of groups, for each attribute that was asked for and that some application has."""
    series: tuple[MonthlyFigures, ...] = ()
    """The figures of each month and each version that made decisions in it, oldest first. They cover all of the
    period, and all versions. Empty in older results."""
    report: str
    """The path of the printable page."""
    warnings: tuple[Notice, ...]
    """What the result leaves out, or could not test."""

    @property
    def range_counts(self) -> list[tuple[str, int, int]]:
        """Each feature that was out of range or refused, with those two counts."""
        names = self.out_of_range | self.range_refusals
        return [(name, self.out_of_range.get(name, 0), self.range_refusals.get(name, 0)) for name in names]


class ChallengeRequest(ReleaseRequest, MaturePeriod):
    """A release to try on a period's logged applications.

    Thresholds, rules and economics that it leaves out are the live release's.
    """

    model_config = ConfigDict(json_schema_extra={"examples": [{"version": 1}]})

    model: str | None = None
    """The model that `version` belongs to. By default, the model whose decisions are challenged."""
