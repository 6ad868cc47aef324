"""Scores and decisions for a whole table of applications."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl

from creditgate_models.common.arguments import refuse
from creditgate_models.common.arrays import Floats, Ints, Mask
from creditgate_models.data.columns import as_columns
from creditgate_models.data.names import spellings
from creditgate_models.policy.decision import VERDICTS, Decider, DecisionPolicy, apply_policy
from creditgate_models.policy.grading import GradeBand, Grader
from creditgate_models.scoring.model import Model
from creditgate_models.scoring.range_check import RangeCheck
from creditgate_models.scoring.reason_finder import RowFindings, reason_finder
from creditgate_models.scoring.reasons import DEFAULT_MAX_REASONS, NO_REASON, rank_reasons
from creditgate_models.scoring.scorer import Scorer


def score_book(
    model: Model, frame: Any, policy: DecisionPolicy | None = None, *, percentages: Collection[str] = ()
) -> pl.DataFrame:
    """Score every row of a table and, given a policy, decide on it as `Decider.decide` would.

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
        - `reason_1`, `reason_2` and so on: the reasons' codes, worst first, and null where there are no more;
        - `unseen`: the features whose value training never saw, or null;
        - if the model has ranges, `out_of_range`: the features whose number is far outside what training saw, or in
          other units, or null.

    Raises
    ------
    InputError
        If `frame` is no table, lacks a feature, or has a value of the wrong type. With a policy, also if a number is
        outside its feature's declared range. Without one, such a number is listed in `out_of_range`.

    Examples
    --------
    >>> from creditgate_models import DecisionPolicy, PointsTable, score_book
    >>> table = PointsTable(base_points=540, features=[{"name": "ltv", "edges": [0.8], "points": [20, -40]}])
    >>> book = score_book(table.as_model(), {"ltv": [0.5, 0.95]}, DecisionPolicy(review_pd=0.1))
    >>> book.select("decision", "reason_1").rows()
    [('accept', None), ('review', 'LTV')]
    """
    scorer = Scorer(model) if policy is None else Decider(model, policy).scorer
    percent_features = _features_among(percentages, scorer.names)
    inputs = as_columns(frame, scorer.names) if scorer.names else {}
    bins, row_count = scorer.locate(inputs or frame)
    range_check = RangeCheck(model)
    outside = range_check.rows_outside(inputs, bins, percent_features, refuses=policy is not None)
    pds = scorer.pds(bins, row_count)
    scores = scorer.scores(pds)
    finder = reason_finder(scorer, "cause" if policy is None else policy.reason_method)
    findings = finder.find_in_rows(bins, scores)
    unseen = _names_column("unseen", _unseen_rows(model, bins), row_count)
    out_of_range = _names_column("out_of_range", outside, row_count)

    columns = [pl.Series("pd", pds), pl.Series("score", scores)]
    if policy is None:
        reasons = rank_reasons(findings.impacts, DEFAULT_MAX_REASONS)
    else:
        has_unseen: Mask = (unseen.is_not_null() | out_of_range.is_not_null()).to_numpy()
        verdicts, reasons = apply_policy(policy, pds, has_unseen, findings.impacts)
        columns += _verdict_columns(np.asarray(verdicts))
        columns += _grade_columns(policy.grades, pds)
    columns += _reason_columns(finder.codes, findings, np.asarray(reasons))
    columns += [unseen, out_of_range] if outside else [unseen]
    return pl.DataFrame(columns)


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


def _reason_columns(codes: list[str], findings: RowFindings, reasons: Ints) -> list[pl.Series]:
    codes_then_null = pl.Series([*codes, None], dtype=pl.String)
    code_numbers = np.take_along_axis(findings.code_numbers, reasons, axis=1)
    positions = np.where(reasons == NO_REASON, len(codes), code_numbers)
    return [codes_then_null.gather(column).alias(f"reason_{rank}") for rank, column in enumerate(positions.T, start=1)]


def _unseen_rows(model: Model, bins: Sequence[Ints]) -> dict[str, Mask]:
    pairs = zip(model.features, bins, strict=True)
    return {feature.name: feature_bins == feature.size for feature, feature_bins in pairs}


def _names_column(title: str, rows_by_feature: Mapping[str, Mask], row_count: int) -> pl.Series:
    """For each row, the names of the features that mark it, or null if there are none."""
    names = [pl.repeat(None, row_count, dtype=pl.String)]  # Gives the length, even if no feature marks a row.
    for name, is_marked in rows_by_feature.items():
        if is_marked.any():
            names.append(pl.when(pl.Series(is_marked)).then(pl.lit(name)))
    joined = pl.concat_str(names, separator="; ", ignore_nulls=True)
    return pl.select(joined.replace("", None).alias(title)).to_series()
