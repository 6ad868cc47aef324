"""What a version's decisions are compared with: its training data, and its held-out loans under each release.

This module loads polars. The statistics are in `creditgate_models.monitoring`.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import polars as pl

from creditgate.core import blobs
from creditgate.core.store import Store
from creditgate.monitoring import tally
from creditgate.monitoring.logged import bin_counts
from creditgate.monitoring.windows import months_with_outcomes
from creditgate.releases import service as releases
from creditgate.releases.money_loans import HeldOutLoans, are_loans_erased
from creditgate.training import service as training
from creditgate.training.schemas import Version
from creditgate_models.common.arrays import Floats, Ints
from creditgate_models.common.messages import quoted_names
from creditgate_models.common.records import Notice
from creditgate_models.monitoring.baseline import Baseline, Comparison, HeldOutSample
from creditgate_models.monitoring.booking import ReleasePeriod, deciding_rules
from creditgate_models.monitoring.checks import LOANS_BEHIND_EXACT_SHARES, Drift
from creditgate_models.monitoring.drifts import feature_drift, score_drift
from creditgate_models.policy.decision import VERDICTS, DecisionPolicy
from creditgate_models.policy.rules import Rule
from creditgate_models.scoring.model import Model


class _Population(NamedTuple):
    """The applicants that a PSI starts from."""

    pds: Floats
    """Their distinct PDs. Empty if the version was imported without loans."""
    counts: Floats
    """How many have each PD."""
    bin_counts: tuple[Floats, ...]
    """For each feature, how many are in each bin, and then how many have a value that counts as unseen."""


@dataclass(frozen=True)
class _AppliedRelease:
    """A release, with what its rules make of the held-out loans."""

    policy: DecisionPolicy
    answered_rules: tuple[Rule, ...]
    """The rules whose inputs the held-out data have."""
    held_out_rules: Ints
    """Each held-out loan's code from `deciding_rules`, for those rules."""


class VersionBaseline:
    """Compares any of a version's logged decisions with its training data. Make one with `load`.

    What it needs is read when it is first used, and is then kept, so that comparing month after month is cheap.
    The methods take rows of `read_decisions` that the version made, and pass over those that were erased.

    Attributes
    ----------
    version : Version
        The stored version.
    model : Model
        Its model, as it was trained.
    """

    def __init__(self, store: Store, version: Version, model: Model) -> None:
        self._store = store
        self.version = version
        self.model = model
        self._releases: dict[int, _AppliedRelease] = {}

    @classmethod
    def load(cls, store: Store, name: str, version: int) -> Self:
        """Read a version, or raise `NotFound`."""
        return cls(store, training.get_version(store, name, version), training.load_model(store, name, version))

    def drifts(self, decisions: pl.DataFrame) -> list[Drift]:
        """Count the decisions by the bins of the score, if the version has loans, and of each feature."""
        tested = decisions.select("erased", "model_pd", "bins").filter(~pl.col("erased"))
        if tested.is_empty():
            return []
        population = self._population
        drifts = []
        if len(population.pds):
            drifts.append(score_drift(population.pds, population.counts, tested["model_pd"].to_numpy()))
        counts = zip(self.model.features, population.bin_counts, bin_counts(tested, self.model), strict=True)
        return drifts + [feature_drift(feature, expected, actual) for feature, expected, actual in counts]

    def compare(self, decisions: pl.DataFrame) -> Baseline | None:
        """Say what was expected of the decisions that have an outcome. None if none has, or there is no baseline."""
        comparison = self.comparison(decisions)
        return None if comparison is None else comparison.baseline

    def comparison(self, decisions: pl.DataFrame) -> Comparison | None:
        """Put the decisions that have an outcome beside their baseline. None if none has one.

        Each application counts once, by its last decision. A month without any outcome says nothing of who is booked,
        and is left out.
        """
        applications = months_with_outcomes(decisions.drop("bins").filter(~pl.col("erased"), pl.col("is_last")))
        if applications.is_empty():
            return None
        return Comparison(self._held_out, [self._period(rows) for rows in applications.partition_by("release")])

    def warnings(self, decisions: pl.DataFrame, comparison: Comparison) -> list[Notice]:
        """Warn if the `comparison` of some decisions has no baseline, or one that leaves out a rule."""
        if comparison.baseline is None:
            return [self._no_baseline_warning()]
        numbers = decisions.filter(pl.col("outcome").is_not_null())["release"].unique(maintain_order=True)
        applied = [self._release(number) for number in numbers]
        codes = [rule.code for each in applied for rule in each.policy.rules if rule not in each.answered_rules]
        if not codes:
            return []
        message = (
            f"The baseline could not apply {quoted_names(dict.fromkeys(codes))}: the version's dataset lacks an input, "
            "or has been deleted. It allows for the loans that such a rule stopped only by their PDs."
        )
        return [Notice(code="rules_not_in_baseline", message=message)]

    def _no_baseline_warning(self) -> Notice:
        if are_loans_erased(self._store, self.version):
            cause = f"Too many of version {self.version.version}'s held-out loans have been erased"
        elif self._held_out is None:
            cause = f"Version {self.version.version} has no held-out loans"
        else:
            cause = f"None of version {self.version.version}'s held-out loans would have been booked"
        message = f"{cause}, so a fall in its Gini cannot be judged, and default rates are compared with the PDs alone."
        return Notice(code="no_baseline", message=message)

    @cached_property
    def _population(self) -> _Population:
        applicants = training.load_applicants(self._store, self.version.model, self.version.version)
        if applicants is not None:  # The training loans are only the safer part of them.
            return _Population(applicants.pds, applicants.counts, applicants.bin_counts)
        fitted = training.load_curve(self._store, self.version.model, self.version.version, fitted=True, required=False)
        counts = fitted.goods + fitted.bads
        loan_count = counts.sum() or LOANS_BEHIND_EXACT_SHARES  # A version without loans has only shares by bin.
        unseen_counts = {table.name: table.unseen_count for table in self.version.features}
        by_feature = []
        for feature in self.model.features:
            unseen_count = unseen_counts[feature.name]
            by_feature.append(np.append(np.array(feature.shares) * (loan_count - unseen_count), unseen_count))
        return _Population(fitted.pds, counts, tuple(by_feature))

    @cached_property
    def _held_out(self) -> HeldOutSample | None:
        version = self.version
        if version.validation_gini is None:  # It has no loans, or only those that its editor saw.
            return None
        if are_loans_erased(self._store, version):
            return None
        with blobs.as_file(self._store, training.predictions_blob(self._store, version.model, version.version)) as path:
            predictions = pl.read_parquet(path, columns=["fold", "defaulted", "weight", "pd"], glob=False)
        return HeldOutSample(
            pds=predictions["pd"].to_numpy(),
            defaulted=predictions["defaulted"].to_numpy().astype(np.float64),
            weights=predictions["weight"].to_numpy(),
            folds=predictions["fold"].to_numpy(),
            weights_are_counts=version.held_out_weights_are_counts,
        )

    def _period(self, applications: pl.DataFrame) -> ReleasePeriod:
        release = self._release(applications["release"][0])
        verdicts = (_logged_verdicts(applications, rule) for rule in release.answered_rules)
        return ReleasePeriod(
            policy=release.policy,
            pds=applications["pd"].to_numpy(),
            model_pds=applications["model_pd"].to_numpy(),
            outcomes=tally.outcomes(applications),
            rules=deciding_rules(verdicts, applications.height),
            held_out_rules=release.held_out_rules,
        )

    def _release(self, number: int) -> _AppliedRelease:
        if number not in self._releases:
            policy = releases.get_release(self._store, self.version.model, number).policy.as_decision_policy()
            self._releases[number] = self._apply(policy)
        return self._releases[number]

    def _apply(self, policy: DecisionPolicy) -> _AppliedRelease:
        row_count = 0 if self._held_out is None else len(self._held_out.pds)
        verdicts_by_rule = {}
        if row_count and policy.rules:
            loans = HeldOutLoans(self._store, self.version, self.model, policy)
            for position in range(len(policy.rules)):
                if (rows := loans.check_rule(position)) is not None:
                    verdicts_by_rule[position] = rows.verdicts
        answered_rules = tuple(policy.rules[position] for position in verdicts_by_rule)
        return _AppliedRelease(policy, answered_rules, deciding_rules(verdicts_by_rule.values(), row_count))


def _logged_verdicts(decisions: pl.DataFrame, rule: Rule) -> Ints:
    """Find what a rule asked for in each decision, as a position in `VERDICTS`."""
    fired = decisions["fired_rules"].list.contains(rule.code).to_numpy()
    unknown = decisions["unknown_rules"].list.contains(rule.code).to_numpy()
    asked = np.where(unknown, VERDICTS.index(rule.verdict(None) or "accept"), VERDICTS.index(rule.then))
    verdicts: Ints = asked * fired
    return verdicts
