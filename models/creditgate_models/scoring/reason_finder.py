"""Which features are an applicant's reasons, and with what cause.

`judge` and `CauseFinder.least_fall` hold the rule. They take one applicant's numbers or arrays of many, and the rest
only brings them those numbers.
"""

from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit

from creditgate_models.common.arrays import Floats, Ints, Mask
from creditgate_models.scoring.better_values import ROUNDING_ERROR, BetterValues
from creditgate_models.scoring.model import WHOLE_POINT_TOLERANCE, Model
from creditgate_models.scoring.reason_texts import BinReason, FeatureWording
from creditgate_models.scoring.reasons import Reason, ReasonMethod, default_reason_code
from creditgate_models.scoring.scorer import Number, Scored, Scorer

ONE_POINT = 1 - WHOLE_POINT_TOLERANCE
"""The score that another value must gain. A gain of exactly one point counts, whatever its rounding error."""

OUT_OF_REACH = 1e30
"""More than the sum of any model's tables can fall."""


class Findings(NamedTuple):
    """One applicant's reasons, before they are ranked."""

    impacts: list[float]
    """For each feature, its reason's impact, or no more than 0 if it has none. Of the features that give the same code,
    the first has their sum."""
    sources: dict[int, tuple[int, BinReason]]
    """By the position of each such impact: the position of the feature to name, and what to say of it."""


class RowFindings(NamedTuple):
    """The reasons of many applicants before they are ranked, as matrices of rows by features."""

    impacts: Floats
    """As in `Findings`."""
    code_numbers: Ints
    """The position of each reason's code in the finder's `codes`."""


def judge(impact: Number, by_lower: Number, by_higher: Number, needed: Number) -> tuple[Any, Any, Any]:
    """Apply the rule for a reason to one feature, of one applicant or of many.

    Parameters
    ----------
    impact : float or array of float
        The feature's impact.
    by_lower, by_higher : float or array of float
        The falls that its best lower value and its best higher value offer.
    needed : float or array of float
        The fall that would gain a score point.

    Returns
    -------
    is_reason : bool or array of bool
        Whether the feature raises the risk, and another stated value of it would gain a point.
    higher_is_best : bool or array of bool
        Whether the best value is a higher one, so that the applicant's is low.
    is_between : bool or array of bool
        Whether a lower and a higher value would each gain a point.

    Examples
    --------
    >>> judge(impact=0.4, by_lower=0.01, by_higher=0.9, needed=0.03)
    (True, True, False)
    """
    lower_is_better = by_lower >= needed
    higher_is_better = by_higher >= needed
    is_reason = (impact > ROUNDING_ERROR) & (lower_is_better | higher_is_better)
    return is_reason, by_higher > by_lower, lower_is_better & higher_is_better


class AverageFinder:
    """The reason method `average`: every feature that raises the risk, with one code and one text for all its bins.

    Parameters
    ----------
    scorer : Scorer
        The scorer of the model as it is served.

    Attributes
    ----------
    codes : list of str
        Each feature's code.
    """

    def __init__(self, scorer: Scorer) -> None:
        self._scorer = scorer
        self._wordings = [feature.reason for feature in scorer.model.features]
        self.codes = [code for code, _ in self._wordings]

    def find(self, _bins: Sequence[int], scored: Scored) -> Findings:
        """Find one applicant's reasons, as `CauseFinder.find` does."""
        return Findings(scored.impacts, {})

    def reason(self, _application: Mapping[str, object], findings: Findings, position: int) -> Reason:
        """Make one of the reasons that were found, as `CauseFinder.reason` does."""
        code, text = self._wordings[position]
        return Reason(self._scorer.names[position], code, text, findings.impacts[position])

    def find_in_rows(self, bins: Sequence[Ints], scores: Floats) -> RowFindings:
        """Find the reasons of many rows, as `CauseFinder.find_in_rows` does."""
        impacts = self._scorer.impacts(bins, len(scores))
        return RowFindings(impacts, np.broadcast_to(np.arange(len(bins)), impacts.shape))


class CauseFinder:
    """The reason method `cause`: the features that raise the risk, and of which another value would gain a point.

    Parameters
    ----------
    scorer : Scorer
        The scorer of the model as it is served, with any shift and floor.

    Attributes
    ----------
    better_values : list of BetterValues
        For each feature, the falls that it offers.
    codes : list of str
        Every code that can be given. It repeats a default code that several features happen to have.
    code_numbers : list of list of tuple of int
        For each feature and bin, the code's position in `codes` if the best value is lower, and if it is higher.
    """

    def __init__(self, scorer: Scorer) -> None:
        model = scorer.model
        self._scorer = scorer
        self._highest_score = float(scorer.scores(model.pd_range[0]))
        self._offset = model.scaling.offset
        self._factor = model.scaling.factor
        self.better_values = [BetterValues(scorer, position) for position in range(len(model.features))]
        wordings = [FeatureWording(better_values) for better_values in self.better_values]
        self.codes, self.code_numbers = _number_codes(model, wordings)
        # Worded when first needed, since a large model has many bins that no applicant reaches.
        self._bin_reasons = [cache(wording.reason) for wording in wordings]

    def least_fall(self, total: Number, score: Number) -> Number:
        """Work out how far the sum of the tables must fall for the score to gain a point.

        Parameters
        ----------
        total : float or array of float
            The intercept plus the tables' values.
        score : float or array of float
            The score, which stops at the ends of the model's range of PDs although the total goes on.

        Returns
        -------
        float or array of float
            In the tables' unit. About `OUT_OF_REACH` if the PD is within a point of the lowest that the model gives.
        """
        model = self._scorer.model
        better_score = score + ONE_POINT
        better_log_odds = (self._offset - better_score) / self._factor - model.log_odds_shift
        better_total = better_log_odds if model.link == "logit" else _probability(better_log_odds)
        return total - better_total + (better_score > self._highest_score) * OUT_OF_REACH

    def find(self, bins: Sequence[int], scored: Scored) -> Findings:
        """Find one applicant's reasons, in plain Python.

        Parameters
        ----------
        bins : sequence of int
            The applicant's bin of each feature.
        scored : Scored
            What the scorer made of them.

        Returns
        -------
        Findings
            The reasons, for `rank_reasons` to put in order.
        """
        needed = self.least_fall(self._scorer.model.intercept + sum(scored.contributions), scored.score)
        impacts = [0.0] * len(bins)
        sources: dict[int, tuple[int, BinReason]] = {}
        first_by_code: dict[int, int] = {}
        for position, impact in enumerate(scored.impacts):
            if impact <= 0:
                continue
            by_lower, by_higher = self.better_values[position].falls(bins)
            is_reason, higher_is_best, is_between = judge(impact, by_lower, by_higher, needed)
            if not is_reason:
                continue
            own_bin = bins[position]
            first = first_by_code.setdefault(self.code_numbers[position][own_bin][higher_is_best], position)
            impacts[first] += impact
            if first == position or impact > scored.impacts[sources[first][0]]:
                sources[first] = (position, self._bin_reasons[position](own_bin, higher_is_best, is_between))
        return Findings(impacts, sources)

    def reason(self, application: Mapping[str, object], findings: Findings, position: int) -> Reason:
        """Make one of the reasons that were found.

        Parameters
        ----------
        application : mapping or pandas series
            Each feature's value.
        findings : Findings
            What `find` gave for it.
        position : int
            The position of one of the impacts above 0.

        Returns
        -------
        Reason
            With its cause and the value that was scored.
        """
        source, (cause, code, text) = findings.sources[position]
        feature = self.better_values[source].feature
        value = None
        if cause != "missing":
            value = feature.scored_value(application[feature.name])
        return Reason(feature.name, code, text, findings.impacts[position], cause, value)

    def find_in_rows(self, bins: Sequence[Ints], scores: Floats) -> RowFindings:
        """Find the reasons of every row of a table.

        Parameters
        ----------
        bins : sequence of arrays of int
            For each of the model's features, every row's bin.
        scores : array of float
            Every row's score.

        Returns
        -------
        RowFindings
            The reasons, for `rank_reasons` to put in order.
        """
        needed = self.least_fall(self._totals(bins, len(scores)), scores)
        all_impacts = self._scorer.impacts(bins, len(scores)).T
        impacts = np.zeros_like(all_impacts)
        code_numbers = np.zeros(impacts.shape, dtype=np.int32)
        for position, better_values in enumerate(self.better_values):
            rows = np.flatnonzero(all_impacts[position] > 0)
            row_impacts = all_impacts[position][rows]
            by_lower, by_higher = better_values.falls_of_rows(bins, rows)
            is_reason, higher_is_best, _ = judge(row_impacts, by_lower, by_higher, needed[rows])
            impacts[position][rows] = row_impacts * is_reason
            numbers_by_bin = np.array(self.code_numbers[position])
            code_numbers[position][rows] = numbers_by_bin[bins[position][rows], higher_is_best.astype(np.intp)]
        for number, positions in enumerate(self.features_by_code()):
            if len(positions) > 1:
                _sum_into_first(impacts, positions, code_numbers[positions] == number)
        return RowFindings(impacts.T, code_numbers.T)

    def features_by_code(self) -> list[list[int]]:
        """List the features that can give each code.

        Returns
        -------
        list of list of int
            For each of `codes`, the features' positions in rising order.
        """
        positions_by_code: list[list[int]] = [[] for _ in self.codes]
        for position, numbers_by_bin in enumerate(self.code_numbers):
            for number in {number for numbers in numbers_by_bin for number in numbers}:
                positions_by_code[number].append(position)
        return positions_by_code

    def _totals(self, bins: Sequence[Ints], row_count: int) -> Floats:
        scorer = self._scorer
        bins_by_name = dict(zip(scorer.names, bins, strict=True))
        totals = np.full(row_count, scorer.model.intercept)
        for table, values in zip(scorer.model.tables, scorer.unfolded, strict=True):
            totals += values[tuple(bins_by_name[name] for name in table.features)]
        return totals


def reason_finder(scorer: Scorer, method: ReasonMethod) -> AverageFinder | CauseFinder:
    """Make the finder of a reason method.

    Parameters
    ----------
    scorer : Scorer
        The scorer of the model as it is served, with any shift and floor.
    method : {"cause", "average"}
        How reasons are chosen and worded.

    Returns
    -------
    AverageFinder or CauseFinder
        Both have `codes`, `find`, `reason` and `find_in_rows`.
    """
    return AverageFinder(scorer) if method == "average" else CauseFinder(scorer)


def _number_codes(model: Model, wordings: list[FeatureWording]) -> tuple[list[str], list[list[tuple[int, ...]]]]:
    """Number the codes, so that features share a number only where the modeller meant them to.

    Two names can give the same default code. The first such feature has the code's own number, which it shares with any
    feature that was given that code. Each later one has a number to itself.
    """
    numbers: dict[tuple[str, str | None], int] = {}
    default_codes = set()
    numbers_by_feature = []
    for feature, wording in zip(model.features, wordings, strict=True):
        default_code = default_reason_code(feature.name)
        default_key = (default_code, feature.name if default_code in default_codes else None)
        default_codes.add(default_code)
        numbers_by_bin = []
        for bin_number in range(feature.size):
            set_codes = [wording.set_code(bin_number, higher_is_best=side) for side in (False, True)]
            keys = [default_key if code is None else (code, None) for code in set_codes]
            numbers_by_bin.append(tuple(numbers.setdefault(key, len(numbers)) for key in keys))
        numbers_by_feature.append(numbers_by_bin)
    return [code for code, _ in numbers], numbers_by_feature


def _sum_into_first(impacts: Floats, positions: list[int], has_code: Mask) -> None:
    """In each column of a matrix of features by rows, move the impacts of one code to the first feature with it."""
    parts = impacts[positions] * has_code
    first_positions = np.take(positions, np.argmax(parts > 0, axis=0))
    totals = parts.cumsum(axis=0)[-1]  # Unlike `sum`, it adds them in order, as `CauseFinder.find` does.
    impacts[positions] -= parts
    impacts[first_positions, np.arange(len(totals))] += totals


def _probability(log_odds: Number) -> Number:
    if isinstance(log_odds, float):
        return float(expit(log_odds))  # A scalar of numpy's would slow all that follows.
    return np.asarray(expit(log_odds))
