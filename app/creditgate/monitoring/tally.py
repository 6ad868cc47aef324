"""One pass over a period's decisions. It keeps a few numbers per decision, and the features of the last one only."""

from array import array
from collections import Counter
from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import Any

import numpy as np
import orjson
import sqlalchemy as sa

from creditgate.monitoring.policy_tally import PolicyTally
from creditgate.monitoring.schemas import MonitoringRequest
from creditgate.outcomes.service import mature_outcome
from creditgate.releases.schemas import Policy
from creditgate_models.data.columns import Labels
from creditgate_models.data.names import spellings
from creditgate_models.scoring.range_check import OUT_OF_RANGE, RangeCheck
from creditgate_models.scoring.scorer import Scorer


class Tally:
    """What monitoring needs to know of a period's decisions, gathered from one batch of rows after another.

    A decision is *tested* if the monitored version made it, and it has not been erased. The arrays have one entry for
    each tested decision, oldest first.

    Parameters
    ----------
    request : MonitoringRequest
        It says when an outcome is mature, and which attributes to compare groups by.
    scorer : Scorer
        The monitored version, as it was trained.
    policies : mapping of int to Policy
        The policies of that version's releases, by the release's number.

    Attributes
    ----------
    decision_counts : Counter
        How many of all the decisions were `accept`, `review` and `decline`.
    reviewed_count, override_count : int
        How many of all the decisions have a manual review, and how many of those reviews are overrides.
    first_decided_at, last_decided_at : datetime or None
        The times of the first and the last of all the decisions.
    erased_count : int
        How many of the version's decisions have been erased.
    served_pds : array of float
        The PDs in the log, which include any recalibration and floor.
    unadjusted_pds : array of float
        The PDs as the version itself gives them.
    outcomes : array of float
        1 for a default, 0 for a good loan, and NaN where there is no mature outcome.
    flagged : array of int
        1 if the application was sent to review or declined, and otherwise 0.
    bin_counts : list of ndarray
        For each of the model's features, the tested decisions in each bin. The last count is of unseen values.
    out_of_range : Counter
        For each feature or input, the tested decisions that have the warning `out_of_range`.
    attributes : dict of str to AttributeValues
        The values of each attribute that the request compares groups by.
    policy : PolicyTally
        The rules and the expected loss of the tested decisions.
    reads_answers : bool
        Whether the logged answers are needed: they alone tell of rules, money and the inputs of expressions.
    last_features : dict
        The features of the last tested decision.
    """

    def __init__(self, request: MonitoringRequest, scorer: Scorer, policies: Mapping[int, Policy]) -> None:
        self._request = request
        self._scorer = scorer
        self._range_check = RangeCheck(scorer.model)
        self._derived_names = scorer.model.derived_feature_names
        self._release_numbers = set(policies)

        self.decision_counts = Counter[str]()
        self.reviewed_count = 0
        self.override_count = 0
        self.first_decided_at: datetime | None = None
        self.last_decided_at: datetime | None = None
        self.erased_count = 0

        self.served_pds = array("d")
        self.unadjusted_pds = array("d")
        self.outcomes = array("d")
        self.flagged = array("b")
        self.bin_counts = [np.zeros(feature.size + 1) for feature in scorer.model.features]
        self.out_of_range = Counter[str]()
        scored_names = [*scorer.input_names, *self._derived_names]
        self.attributes = {name: AttributeValues(name, scored_names) for name in request.fairness}
        self.policy = PolicyTally(policies)
        self.reads_answers = self.policy.is_priced or self.policy.has_rules or bool(self._derived_names)
        self.last_features: dict[str, Any] = {}

    @property
    def tested_count(self) -> int:
        """The number of tested decisions."""
        return len(self.served_pds)

    def add(self, rows: Sequence[sa.Row[*tuple[Any, ...]]]) -> None:
        """Count the next rows of `outcomes.service.with_outcomes`. Give at least one, and give them oldest first.

        If `reads_answers`, the rows need one more column: the logged `answer`.
        """
        if self.first_decided_at is None:
            self.first_decided_at = rows[0].created_at
        self.last_decided_at = rows[-1].created_at

        bins_by_decision = []
        for row in rows:
            # Unpacking a row is faster than reading its columns by name.
            _id, _created_at, release, _application_id, pd, decision, features_json, verdict, defaulted, *_rest = row
            is_flagged = decision != "accept"
            self.decision_counts[decision] += 1
            if verdict is not None:
                self.reviewed_count += 1
                reviewer_declined = verdict != "accept"
                if reviewer_declined != is_flagged:
                    self.override_count += 1

            if release not in self._release_numbers:
                continue
            features = orjson.loads(features_json)
            if features is None:
                self.erased_count += 1
                continue

            outcome = None if defaulted is None else mature_outcome(row, self._request)
            values = self._scorer.feature_values(features)
            bins = self._scorer.bins_of_values(values)
            bins_by_decision.append(bins)
            if self.reads_answers:
                self._add_answer(release, orjson.loads(row.answer), verdict, outcome)
            else:
                for warning in self._range_check.warnings(values, bins):  # Quicker than parsing the logged answer.
                    self.out_of_range[str(warning.feature)] += 1
            for name in self._derived_names:  # As in scoring, a key that was sent under such a name does not count.
                features[name] = values[name]
            self.last_features = features
            self.served_pds.append(pd)
            self.outcomes.append(np.nan if outcome is None else outcome)
            self.flagged.append(is_flagged)
            for attribute in self.attributes.values():
                attribute.add(features)
        self._add_bins(bins_by_decision)

    def _add_answer(self, release: int, answer: dict[str, Any], verdict: str | None, outcome: int | None) -> None:
        self.policy.add(release, answer, verdict, outcome)
        for warning in answer["warnings"]:
            if warning["code"] == OUT_OF_RANGE:
                self.out_of_range[warning["feature"]] += 1

    def _add_bins(self, bins_by_decision: Sequence[Sequence[int]]) -> None:
        """Count the bins of a batch of tested decisions, and work out their unadjusted PDs from them."""
        decision_count = len(bins_by_decision)
        feature_count = len(self.bin_counts)
        # Without the reshape, an empty batch would have no columns.
        bin_table = np.array(bins_by_decision, dtype=np.intp).reshape(decision_count, feature_count)
        bins_by_feature = list(bin_table.T)
        self.unadjusted_pds.extend(self._scorer.pds(bins_by_feature, decision_count))
        for counts, bins in zip(self.bin_counts, bins_by_feature, strict=True):
            counts += np.bincount(bins, minlength=len(counts))


class AttributeValues:
    """The value that each tested application has for one attribute, by which groups are compared.

    Parameters
    ----------
    name : str
        The attribute's name, as the request spells it.
    feature_names : sequence of str
        The names of the model's features, and of the inputs that they are made from.

    Attributes
    ----------
    ambiguous_count : int
        How many applications spell the attribute in several ways, none of them exact. They count as missing.
    """

    def __init__(self, name: str, feature_names: Sequence[str]) -> None:
        # An attribute that is one of the model's features is read under the model's name, so it has the scored value.
        matching_features = spellings(feature_names, [name])[name]
        self._key = matching_features[0] if len(matching_features) == 1 else name
        self._feature_names = feature_names
        self._codes = array("i")
        self._code_by_value: dict[Any, int] = {}
        self.ambiguous_count = 0

    @property
    def is_logged(self) -> bool:
        """Whether any application has a value for the attribute."""
        return any(value is not None for value in self._code_by_value)

    def add(self, features: dict[str, Any]) -> None:
        """Note the next application's value. An object or a list counts as missing."""
        value = features[self._key] if self._key in features else self._value_under_other_spelling(features)
        if isinstance(value, dict | list):
            value = None
        next_code = len(self._code_by_value)
        self._codes.append(self._code_by_value.setdefault(value, next_code))

    def as_labels(self) -> Labels:
        """Give the values as a column, with one entry for each tested application."""
        return Labels(np.array(self._codes), list(self._code_by_value))

    def _value_under_other_spelling(self, features: dict[str, Any]) -> Any:
        """Find the value as scoring would find it beside the model's features. It is None unless just one key fits."""
        keys = spellings(features, [*self._feature_names, self._key])[self._key]
        if len(keys) > 1:
            self.ambiguous_count += 1
        return features[keys[0]] if len(keys) == 1 else None
