"""A row's reason codes in SQL. It repeats `scoring.reason_finder` and `scoring.reasons.rank_reasons`."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from creditgate_models.exchange.sql_expressions import constant_sql
from creditgate_models.exchange.sql_rows import LARGEST_EXPONENT, ScoredRow, clipped
from creditgate_models.exchange.sql_steps import in_groups
from creditgate_models.policy.decision import VERDICTS
from creditgate_models.scoring.better_values import ROUNDING_ERROR, BetterValues
from creditgate_models.scoring.reason_finder import ONE_POINT, OUT_OF_REACH, AverageFinder, CauseFinder
from creditgate_models.scoring.reasons import ReasonMethod
from creditgate_models.scoring.scorer import Scorer

MOST_AXES = 2
"""Reasons are written only if no table has more features than this. A lattice would have to be spelt out in full."""

MOST_CELLS = 50_000
"""Nor are they if the tables have more cells than this, each of which is written up to eight times."""


class Candidate(NamedTuple):
    """A code that may be among a row's reasons. All but the code are in SQL."""

    code: str
    """The reason's code."""
    verdict: str
    """What its rule asks for, as a position in `VERDICTS`. It is 0 for a rule that did not fire, and for a feature."""
    impact: str
    """Its impact. It is 0 for a feature that is no reason, and for a rule."""
    position: str
    """Its place among the rules or the features, which settles a tie."""


def has_reasons(scorer: Scorer) -> bool:
    """Tell whether a model's reasons can be written in SQL.

    Parameters
    ----------
    scorer : Scorer
        The model's scorer.

    Returns
    -------
    bool
        False for a lattice of several features, and for very large tables.
    """
    tables = scorer.unfolded
    return all(table.ndim <= MOST_AXES for table in tables) and sum(table.size for table in tables) <= MOST_CELLS


def feature_candidates(row: ScoredRow, score: str, method: ReasonMethod) -> list[Candidate]:
    """Add the steps that find which of the features are reasons.

    Parameters
    ----------
    row : ScoredRow
        The steps so far.
    score : str
        The column of the score.
    method : {"cause", "average"}
        How reasons are chosen.

    Returns
    -------
    list of Candidate
        One for each code.
    """
    scorer = row.scorer
    if method == "average":
        return [
            Candidate(code, "0", row.steps.add("impact", _impact(row, BetterValues(scorer, position))), str(position))
            for position, code in enumerate(AverageFinder(scorer).codes)
        ]
    finder = CauseFinder(scorer)
    needed = row.steps.add("needed", _least_fall(row, score), note="The fall in the total that would gain a point")
    findings = [
        _finding(row, better_values, code_numbers, needed)
        for better_values, code_numbers in zip(finder.better_values, finder.code_numbers, strict=True)
    ]
    candidates = []
    for number, positions in enumerate(finder.features_by_code()):
        impacts = {position: findings[position].impact_as(number) for position in positions}
        if len(impacts) == 1:
            candidates.append(Candidate(finder.codes[number], "0", impacts[positions[0]], str(positions[0])))
        else:  # Features that give the same code are added up, and take the place of the first.
            firsts = " ".join(f"WHEN {impact} > 0 THEN {position}" for position, impact in impacts.items())
            total = row.steps.add("impact", " + ".join(impacts.values()))
            candidates.append(Candidate(finder.codes[number], "0", total, row.steps.add("place", f"CASE {firsts} END")))
    return candidates


def reason_at(rank: int, candidates: Sequence[Candidate], row: ScoredRow) -> str:
    """Write the code of one of a row's reasons.

    Parameters
    ----------
    rank : int
        From 0.
    candidates : sequence of Candidate
        At least one.
    row : ScoredRow
        The steps whose columns they use.

    Returns
    -------
    str
        A subquery, which is null if the row has fewer reasons.
    """
    rows = ",\n      ".join(
        f"({constant_sql(code, 'text', row.syntax)}, {verdict}, {impact}, {position})"
        for code, verdict, impact, position in candidates
    )
    return (
        f"(WITH reasons (code, verdict, impact, place) AS (VALUES\n      {rows})\n"
        "    SELECT code FROM reasons WHERE verdict > 0 OR impact > 0\n"
        f"    ORDER BY verdict DESC, impact DESC, place LIMIT 1 OFFSET {rank})"
    )


def reviews_fill(ranks: int, rules: Sequence[Candidate]) -> str:
    """Write whether the rules that fired take all places among the reasons, although none of them declines.

    Parameters
    ----------
    ranks : int
        The number of places.
    rules : sequence of Candidate
        One for each rule.

    Returns
    -------
    str
        A condition in SQL.
    """
    rows = ",\n      ".join(f"({rule.verdict})" for rule in rules)
    return (
        f"(WITH fired (verdict) AS (VALUES\n      {rows})\n"
        f"    SELECT MAX(verdict) = {VERDICTS.index('review')} AND COUNT(*) >= {ranks} FROM fired WHERE verdict > 0)"
    )


class _Finding(NamedTuple):
    """The columns that say whether a feature is a reason."""

    impact: str
    """Its impact, or 0 if it is no reason."""
    code_number: str | None
    """The number of its code. None if it has only one."""

    def impact_as(self, number: int) -> str:
        if self.code_number is None:
            return self.impact
        return f"CASE WHEN {self.code_number} = {number} THEN {self.impact} ELSE 0 END"


def _least_fall(row: ScoredRow, score: str) -> str:
    """Write `CauseFinder.least_fall`."""
    model = row.scorer.model
    double = row.syntax.double
    better_score = f"({score} + {double(ONE_POINT)})"
    unshifted = f"({double(model.scaling.offset)} - {better_score}) / {double(model.scaling.factor)}"
    better_total = f"({unshifted} - {double(model.log_odds_shift)})"
    if model.link != "logit":
        better_total = f"1 / (1 + EXP({clipped(f'-{better_total}', -LARGEST_EXPONENT, LARGEST_EXPONENT, row.syntax)}))"
    highest_score = double(float(row.scorer.scores(model.pd_range[0])))
    is_out_of_reach = f"{better_score} > {highest_score}"
    return f"CASE WHEN {is_out_of_reach} THEN {double(OUT_OF_REACH)} ELSE {row.total} - {better_total} END"


def _finding(row: ScoredRow, better_values: BetterValues, code_numbers: list[tuple[int, ...]], needed: str) -> _Finding:
    """Add the steps of `judge` for one feature."""
    syntax = row.syntax
    name = better_values.feature.name
    own_bin = [row.bins[name]]
    # An unseen value has no impact, so any code will do for it.
    numbers_by_side = np.array([*code_numbers, code_numbers[0]], dtype=np.float64).T
    if better_values.has_partners:
        impact = row.steps.add("impact", _impact(row, better_values))
        by_lower, by_higher = _falls(row, better_values, impact)
        best_fall = f"{syntax.greatest}({by_lower}, {by_higher})"
        if_lower, if_higher = (syntax.look_up(numbers, own_bin) for numbers in numbers_by_side)
        code_number = f"CASE WHEN {by_higher} > {by_lower} THEN {if_higher} ELSE {if_lower} END"
        is_reason = f"{impact} > {syntax.double(ROUNDING_ERROR)} AND {best_fall} >= {needed}"
    else:  # All but the fall that is needed follows from the feature's own bin.
        impacts = better_values.largest_impacts()
        lower_falls, higher_falls = np.transpose(better_values.average_falls)
        raises_risk = impacts > ROUNDING_ERROR
        impact = syntax.look_up(np.where(raises_risk, impacts, 0), own_bin, exact=True)
        best_falls = np.where(raises_risk, np.maximum(lower_falls, higher_falls), 0)
        code_number = syntax.look_up(np.choose(higher_falls > lower_falls, numbers_by_side), own_bin)
        is_reason = f"{syntax.look_up(best_falls, own_bin, exact=True)} >= {needed}"
    reason = row.steps.add("reason", f"CASE WHEN {is_reason}\n    THEN {impact} ELSE 0 END", note=name)
    has_one_code = len(np.unique(numbers_by_side)) == 1
    return _Finding(reason, None if has_one_code else row.steps.add("code", code_number))


def _impact(row: ScoredRow, better_values: BetterValues) -> str:
    """Write a feature's impact: in each of its tables, the value less that with the feature at its average."""
    own_bin = row.bins[better_values.feature.name]
    return "\n    + ".join(
        row.syntax.look_up(values - values[..., -1:], [*_bins_of(row, partners), own_bin], exact=True)
        for values, partners in better_values.terms
    )


def _falls(row: ScoredRow, better_values: BetterValues, impact: str) -> tuple[str, str]:
    """Add the steps of `BetterValues.falls`, for a feature that shares tables. They are null unless it raises risk."""
    syntax = row.syntax
    own_bin = row.bins[better_values.feature.name]
    terms = [(values, _bins_of(row, partners)) for values, partners in better_values.terms]
    own_values = [syntax.look_up(values, [*bins, own_bin], exact=True) for values, bins in terms]
    own = row.steps.add("own", "\n    + ".join(own_values))

    def value_at(other_bin: int) -> str:
        return " + ".join(
            syntax.look_up(values[..., other_bin], bins, exact=True) if bins else syntax.double(values[other_bin])
            for values, bins in terms
        )

    def fall_to(other_bins: range, reaches: str) -> str:
        """Add the fall to the best of those bins for which the own bin compares so with the other."""
        offers = [
            f"CASE WHEN {own_bin} {reaches} {other} THEN {value_at(other)} ELSE {own} END" for other in other_bins
        ]
        best = in_groups([own, *offers], lambda group: f"{syntax.least}(" + ",\n    ".join(group) + ")")
        return row.steps.add("fall", f"CASE WHEN {impact} > 0 THEN {own} - {best} END")

    # A category, a special value and a blank have no higher value, and all stated ones count as lower.
    by_lower = fall_to(range(better_values.stated_bins), ">" if better_values.intervals else "<>")
    return by_lower, fall_to(range(1, better_values.intervals), "<")


def _bins_of(row: ScoredRow, positions: Sequence[int]) -> list[str]:
    return [row.bins[row.scorer.names[position]] for position in positions]
