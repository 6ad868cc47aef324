"""Scores and decisions for a whole table of applications."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from creditgate_models.common.arguments import refuse
from creditgate_models.common.arrays import Floats, Ints, Mask
from creditgate_models.data.columns import as_column, as_columns
from creditgate_models.data.names import spellings
from creditgate_models.data.values import category_key
from creditgate_models.expressions.expression import Expression
from creditgate_models.expressions.scope import result_key
from creditgate_models.policy.decision import Decider, DecisionPolicy
from creditgate_models.policy.economics import Economics, price_rows
from creditgate_models.policy.exploration import is_explorable
from creditgate_models.policy.grading import GradeBand, Grader
from creditgate_models.policy.parsed import ParsedPolicy
from creditgate_models.policy.rules import Rule
from creditgate_models.policy.verdicts import VERDICTS, apply_policy, threshold_verdicts
from creditgate_models.scoring.model import Model
from creditgate_models.scoring.range_check import InputRangeCheck, RangeCheck
from creditgate_models.scoring.reason_finder import reason_finder
from creditgate_models.scoring.reasons import DEFAULT_MAX_REASONS, NO_REASON, rank_reasons
from creditgate_models.scoring.scorer import Scorer

_NO_RULES = DecisionPolicy(review_pd=1)  # Without a policy, this says which inputs the model alone needs.


def score_book(
    model: Model, frame: Any, policy: DecisionPolicy | None = None, *, percentages: Collection[str] = ()
) -> pl.DataFrame:
    """Score every row of a table and, given a policy, decide on it as `Decider.decide` would without an id.

    So no draw is made for `exploration`, and a row that could be drawn is declined.

    Parameters
    ----------
    model : Model
        A trained or imported model.
    frame : table
        The applications, as `Scorer.predict` takes them.
    policy : DecisionPolicy, optional
        Without one there are no decisions, and each row gets up to four reasons.
    percentages : collection of str, optional
        The columns that were written with percent signs, and have since been read as fractions. Their numbers are
        checked as if they still had the sign.

    Returns
    -------
    polars.DataFrame
        A row for each application, in order, with these columns:

        - `pd`, as a fraction, and `score`, in points;
        - with a policy, `decision` and `flagged`, and with a rating scale, `grade` and `grade_pd`;
        - `reason_1`, `reason_2` and so on: the reasons' codes, rules first, and null where there are no more;
        - with rules, `rules` and `rules_unknown`: the codes of those that fired, and of those whose condition is
          unknown, with semicolons between them, or null;
        - with economics, `expected_loss` and `risk_weight`;
        - with exploration, `explorable`: whether the row would be in the draw;
        - `unseen`: the features whose value training never saw, or null;
        - if the model has ranges, `out_of_range`: the features whose number is far outside what training saw, or in
          other units, or null;
        - `derived_` and the name of each derived feature that the model or the policy reads: its value.

    Raises
    ------
    InputError
        If `frame` is no table, lacks an input, or has a value of the wrong type. With a policy, also if a number is
        outside its feature's declared range. Without one, such a number is listed in `out_of_range`.

    Examples
    --------
    >>> from creditgate_models import DecisionPolicy, PointsTable, score_book
    >>> table = PointsTable(base_points=540, features=[{"name": "ltv", "edges": [0.8], "points": [20, -40]}])
    >>> book = score_book(table.as_model(), {"ltv": [0.5, 0.95]}, DecisionPolicy(review_pd=0.1))
    >>> book.select("decision", "reason_1").rows()
    [('accept', None), ('review', 'LTV')]
    """
    book = _ScoredBook(model, frame, policy, percentages)
    row_count = len(book.pds)
    finder = reason_finder(book.scorer, "cause" if policy is None else policy.reason_method)
    findings = finder.find_in_rows(book.bins, book.scores)

    columns = [pl.Series("pd", book.pds), pl.Series("score", book.scores)]
    if policy is None:
        reasons = rank_reasons(findings.impacts, DEFAULT_MAX_REASONS)
        columns += _reason_columns(finder.codes, findings.code_numbers, np.asarray(reasons))
    else:
        decided = book.decide(policy)
        verdicts, reasons = apply_policy(policy, book.pds, book.has_unseen, findings.impacts, decided.rule_verdicts)
        codes, code_numbers = _with_rule_codes(finder.codes, findings.code_numbers, policy.rules)
        columns += _verdict_columns(np.asarray(verdicts))
        columns += _grade_columns(policy.grades, book.pds)
        columns += _reason_columns(codes, code_numbers, np.asarray(reasons))
        columns += _rule_columns(policy.rules, decided)
        columns += _money_columns(policy.economics, book.parsed, decided)
        if policy.exploration is not None:
            columns.append(pl.Series("explorable", decided.explorable))
    columns.append(_names_column("unseen", book.unseen, row_count))
    if book.outside:
        columns.append(_names_column("out_of_range", book.outside, row_count))
    columns += [book.values[name].alias(f"derived_{name}") for name in book.parsed.calculator.expressions]
    return pl.DataFrame(columns)


@dataclass(frozen=True)
class BookDecisions:
    """The decisions on a table of applications, without their reasons. A verdict is its position in `VERDICTS`."""

    pds: Floats
    """Each row's PD, as a fraction, after the policy's shift and floor."""
    scores: Floats
    """The same in score points."""
    verdicts: Ints
    """Each row's verdict."""
    verdicts_without_rules: Ints
    """The verdict that the thresholds and the unseen values alone would give."""
    rule_verdicts: Ints
    """A matrix of rows by rules: what the rule asks for, which is 0 if it did not fire."""
    rule_unknown: Mask
    """A matrix of rows by rules: whether the rule's condition is unknown."""
    values: dict[str, pl.Series]
    """The inputs, derived features and results that the policy reads, as `Expression.column` takes them."""
    explorable: Mask
    """Whether exploration could draw the row. No draw is made, so its verdict is to decline."""


def decide_book(model: Model, frame: Any, policy: DecisionPolicy, percentages: Collection[str] = ()) -> BookDecisions:
    """Decide on every row of a table as `score_book` does, but give arrays to count with, and no reasons.

    Parameters
    ----------
    model : Model
        A trained or imported model.
    frame : table
        The applications.
    policy : DecisionPolicy
        How to decide.
    percentages : collection of str, optional
        As for `score_book`.

    Returns
    -------
    BookDecisions
        The PDs and verdicts, and what each rule made of each row.

    Raises
    ------
    InputError
        As `score_book` does.
    """
    return _ScoredBook(model, frame, policy, percentages).decide(policy)


class _ScoredBook:
    """A table of applications after the steps that come before the rules. They are those of `Decider.decide`."""

    def __init__(self, model: Model, frame: Any, policy: DecisionPolicy | None, percentages: Collection[str]) -> None:
        if policy is None:
            self.scorer = Scorer(model)
            self.parsed = ParsedPolicy(model, _NO_RULES)
        else:
            decider = Decider(model, policy)
            self.scorer = decider.scorer
            self.parsed = decider.parsed
        input_names = self.parsed.input_names
        calculator = self.parsed.calculator
        percent_names = _features_among(percentages, input_names)

        sent = as_columns(frame, input_names) if input_names else {}
        self.values = calculator.columns(sent)
        features = sent | {name: as_column(self.values[name]) for name in model.derived_feature_names}
        self.bins = [feature.locate(features[feature.name]) for feature in model.features]
        row_count = len(self.bins[0]) if self.bins else self.scorer.locate(frame)[1]

        refuses = policy is not None
        self.outside = RangeCheck(model).rows_outside(features, self.bins, percent_names, refuses=refuses)
        input_check = InputRangeCheck(calculator.inputs, model)
        for name, is_outside in input_check.rows_outside(sent, self.values, percent_names, refuses=refuses).items():
            self.outside[name] = self.outside.get(name, False) | is_outside
        self.unseen = _unseen_rows(model, self.bins)
        self.has_unseen = np.zeros(row_count, dtype=bool)
        for is_marked in (*self.unseen.values(), *self.outside.values()):
            self.has_unseen |= is_marked

        self.pds = self.scorer.pds(self.bins, row_count)
        self.scores = self.scorer.scores(self.pds)

    def decide(self, policy: DecisionPolicy) -> BookDecisions:
        """Check every rule, and give the verdicts."""
        row_count = len(self.pds)
        values = self.values | result_columns(policy.grades, self.pds, self.scores)
        rule_verdicts, rule_unknown = check_rules_in_rows(policy.rules, self.parsed.rules, values, row_count)
        without_rules = np.asarray(threshold_verdicts(policy, self.pds, self.has_unseen))
        strictest_rule = rule_verdicts.max(axis=1, initial=0)
        return BookDecisions(
            pds=self.pds,
            scores=self.scores,
            verdicts=np.maximum(without_rules, strictest_rule),
            verdicts_without_rules=without_rules,
            rule_verdicts=rule_verdicts,
            rule_unknown=rule_unknown,
            values=values,
            explorable=is_explorable(policy, self.pds, self.has_unseen, strictest_rule > 0),
        )


def result_columns(bands: Sequence[GradeBand], pds: Floats, scores: Floats) -> dict[str, pl.Series]:
    """Give `pd`, `score` and any `grade` as expressions read them.

    Parameters
    ----------
    bands : sequence of GradeBand
        The rating scale. It may be empty.
    pds, scores : array of float
        As they are served.

    Returns
    -------
    dict of polars.Series
        By `result_key`.
    """
    results = {result_key("pd"): pl.Series(pds), result_key("score"): pl.Series(scores)}
    if bands:
        keys = pl.Series([category_key(band.name) for band in bands], dtype=pl.String)
        results[result_key("grade")] = keys.gather(Grader(bands).positions(pds))
    return results


def check_rules_in_rows(
    rules: Sequence[Rule], conditions: Sequence[Expression], values: Mapping[str, pl.Series], row_count: int
) -> tuple[Ints, Mask]:
    """Check rules against every row of a table.

    Parameters
    ----------
    rules : sequence of Rule
        The rules.
    conditions : sequence of Expression
        Each rule's `when`, parsed.
    values : mapping of polars.Series
        All that the conditions read.
    row_count : int
        The number of rows.

    Returns
    -------
    verdicts : array of int
        As `BookDecisions.rule_verdicts`.
    unknown : array of bool
        As `BookDecisions.rule_unknown`.
    """
    verdicts = np.zeros((len(rules), row_count), dtype=np.int8)
    unknown = np.zeros((len(rules), row_count), dtype=bool)
    for position, (rule, condition) in enumerate(zip(rules, conditions, strict=True)):
        holds = condition.column(values, row_count)
        unknown[position] = holds.is_null().to_numpy()
        verdicts[position][holds.fill_null(False).to_numpy()] = VERDICTS.index(rule.then)
        verdicts[position][unknown[position]] = VERDICTS.index(rule.verdict(None) or "accept")
    return verdicts.T, unknown.T


def _features_among(percentages: Collection[str], feature_names: Sequence[str]) -> set[str]:
    """Find the features that some of these column names refer to."""
    is_collection = isinstance(percentages, Collection) and not isinstance(percentages, str)
    if not is_collection or not all(isinstance(name, str) for name in percentages):
        refuse("percentages", "must be a list of column names.")
    matches = spellings(list(percentages), feature_names)
    return {name for name in feature_names if matches[name]}


def _verdict_columns(verdicts: Ints) -> list[pl.Series]:
    decision = pl.Series("decision", VERDICTS).gather(verdicts)
    flagged = (decision != "accept").alias("flagged")
    return [decision, flagged]


def _grade_columns(bands: Sequence[GradeBand], pds: Floats) -> list[pl.Series]:
    if not bands:
        return []
    positions = Grader(bands).positions(pds)
    names = pl.Series("grade", [band.name for band in bands])
    grade_pds = pl.Series("grade_pd", [band.pd for band in bands])
    return [names.gather(positions), grade_pds.gather(positions)]


def _with_rule_codes(codes: list[str], code_numbers: Ints, rules: Sequence[Rule]) -> tuple[list[str], Ints]:
    """Put the rules' codes after the features', as `apply_policy` numbers the reasons."""
    rule_numbers = len(codes) + np.arange(len(rules), dtype=np.int32)
    rule_numbers_by_row = np.broadcast_to(rule_numbers, (len(code_numbers), len(rules)))
    return [*codes, *(rule.code for rule in rules)], np.hstack([code_numbers, rule_numbers_by_row])


def _reason_columns(codes: list[str], code_numbers: Ints, reasons: Ints) -> list[pl.Series]:
    codes_then_null = pl.Series([*codes, None], dtype=pl.String)
    ranked_numbers = np.take_along_axis(code_numbers, reasons, axis=1)
    positions = np.where(reasons == NO_REASON, len(codes), ranked_numbers)
    return [codes_then_null.gather(column).alias(f"reason_{rank}") for rank, column in enumerate(positions.T, start=1)]


def _rule_columns(rules: Sequence[Rule], decided: BookDecisions) -> list[pl.Series]:
    if not rules:
        return []
    codes = [rule.code for rule in rules]
    fired = dict(zip(codes, decided.rule_verdicts.T > 0, strict=True))
    unknown = dict(zip(codes, decided.rule_unknown.T, strict=True))
    row_count = len(decided.pds)
    return [_names_column("rules", fired, row_count), _names_column("rules_unknown", unknown, row_count)]


def _money_columns(economics: Economics | None, parsed: ParsedPolicy, decided: BookDecisions) -> list[pl.Series]:
    if economics is None or parsed.exposure is None or parsed.loss_given_default is None:
        return []
    row_count = len(decided.pds)
    exposures = parsed.exposure.column(decided.values, row_count).to_numpy()
    losses_given_default = parsed.loss_given_default.column(decided.values, row_count).to_numpy()
    expected_losses, risk_weights = price_rows(economics, decided.pds, exposures, losses_given_default)
    return [
        pl.Series("expected_loss", expected_losses, nan_to_null=True),
        pl.Series("risk_weight", risk_weights, nan_to_null=True),
    ]


def _unseen_rows(model: Model, bins: Sequence[Ints]) -> dict[str, Mask]:
    pairs = zip(model.features, bins, strict=True)
    return {feature.name: feature_bins == feature.size for feature, feature_bins in pairs}


def _names_column(title: str, rows_by_feature: Mapping[str, Mask], row_count: int) -> pl.Series:
    """For each row, the names that mark it, or null if there are none."""
    names = [pl.repeat(None, row_count, dtype=pl.String)]  # Gives the length, even if no feature marks a row.
    for name, is_marked in rows_by_feature.items():
        if is_marked.any():
            names.append(pl.when(pl.Series(is_marked)).then(pl.lit(name)))
    joined = pl.concat_str(names, separator="; ", ignore_nulls=True)
    return pl.select(joined.replace("", None).alias(title)).to_series()
