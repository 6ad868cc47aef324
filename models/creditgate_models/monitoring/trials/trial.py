"""A trial: a proposed policy and the live one decide the same applications, and what they did is added up."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl

from creditgate_models.common.arguments import (
    Numbers,
    as_amounts,
    as_indicators,
    as_switch,
    refuse,
    refuse_entries,
    require_same_length,
)
from creditgate_models.common.arrays import Floats, Ints
from creditgate_models.common.errors import InputError
from creditgate_models.common.messages import count_of
from creditgate_models.data.columns import as_columns, raw_columns
from creditgate_models.monitoring.trials.caveats import caveats, omissions_in_words
from creditgate_models.monitoring.trials.records import Side, TrialOmission, TrialResult, TrialSide
from creditgate_models.monitoring.trials.refusals import Refusals
from creditgate_models.monitoring.trials.tally import MoveTally, SideTally, measures_of
from creditgate_models.monitoring.trials.tried_policy import Decided, Inputs, TriedPolicy
from creditgate_models.policy.decision import VERDICTS, DecisionPolicy
from creditgate_models.policy.economics import LoanFigures
from creditgate_models.policy.exploration_cost import ExplorationTally
from creditgate_models.scoring.model import Model

ROWS_PER_PART = 25_000
"""How many rows are decided at a time. With 200 rules, an array of a float for each row and rule then takes 40 MB."""

MAX_WEIGHT = 1e12
"""The largest weight of a row, as in training. It keeps every sum finite."""

_ACCEPT = VERDICTS.index("accept")
_CHANGE_COLUMNS = pl.Schema(
    {
        "position": pl.Int64,
        "live": pl.String,
        "proposed": pl.String,
        "live_pd": pl.Float64,
        "proposed_pd": pl.Float64,
        "rules": pl.String,
    }
)


def try_policy(
    model: Model,
    frame: Any,
    policy: DecisionPolicy,
    *,
    live_policy: DecisionPolicy | None = None,
    live_model: Model | None = None,
    defaulted: Numbers | None = None,
    weights: Numbers | None = None,
    counts: bool = False,
    percentages: Collection[str] = (),
) -> TrialResult:
    """Find what a policy would have done with some applications, beside the live policy on the same ones.

    Parameters
    ----------
    model : Model
        The proposed model.
    frame : table
        The applications, as `Scorer.predict` takes them. A row that either policy would refuse is left out of both
        sides, and counted by its cause.
    policy : DecisionPolicy
        The proposed thresholds, rules and economics.
    live_policy : DecisionPolicy, optional
        The policy to compare with.
    live_model : Model, optional
        The live policy's model. By default, `model`.
    defaulted : sequence of bool or float, optional
        For each row, 1 for a default, 0 for a good loan, and None or NaN if the outcome is unknown.
    weights : sequence of float, optional
        How many applications each row stands for. By default, one.
    counts : bool, default False
        True if each weight counts identical applications. False if the rows are a weighted sample, so that intervals
        rest on Kish's effective number of rows.
    percentages : collection of str, optional
        The columns that were written with percent signs, as for `score_book`.

    Returns
    -------
    TrialResult
        The figures of each verdict, each swap and each rule.

    Raises
    ------
    InputError
        If `frame` is no table, lacks a column that a policy needs, or has no row that both policies can decide.

    Notes
    -----
    Both sides are measured alike, so that they differ only in whom they accept. Expected figures use the proposed
    policy's PDs. Money uses the proposed policy's economics, or the live one's if it has none.

    No draw is made for `exploration`. Those who could be drawn count as declined, and `exploration_cost` says what the
    draw would add.

    See Also
    --------
    score_book : Each row's verdict under one policy.

    Examples
    --------
    >>> from creditgate_models import DecisionPolicy, Economics, PointsTable, Rule, try_policy
    >>> table = PointsTable(base_points=540, features=[{"name": "ltv", "edges": [0.8], "points": [20, -40]}])
    >>> live = DecisionPolicy(review_pd=0.1, economics=Economics(exposure=1000, loss_given_default=0.5, margin=0.1))
    >>> rule = Rule(code="LTV", when="ltv > 0.65", then="decline", text="The loan is too large")
    >>> proposed = DecisionPolicy(review_pd=0.1, rules=[rule])
    >>> book = {"ltv": [0.5, 0.6, 0.7, 0.95]}
    >>> trial = try_policy(table.as_model(), book, proposed, live_policy=live, defaulted=[0, 0, 1, 1])
    >>> trial.live.accepted.realised_profit, trial.proposed.accepted.realised_profit
    (-300.0, 200.0)
    """
    proposed = TriedPolicy(model, policy)
    live = None
    if live_policy is not None:
        live = TriedPolicy(model if live_model is None else live_model, live_policy, prefix="live_")
    elif live_model is not None:
        refuse("live_policy", "is needed with live_model.")
    run = TrialRun(proposed, live, counts=as_switch(counts, "counts"))

    table = raw_columns(frame)
    columns = as_columns(table, run.columns_among(list(table)) or list(table)[:1])
    row_count = max(map(len, columns.values()), default=0)
    outcomes = np.full(row_count, np.nan)
    if defaulted is not None:
        outcomes = as_indicators(defaulted, "defaulted", allow_missing=True)
    row_weights = np.ones(row_count) if weights is None else as_amounts(weights, "weights")
    refuse_entries(row_weights > MAX_WEIGHT, row_weights, "weights", f"must be at most {MAX_WEIGHT:g}")
    require_same_length(frame=range(row_count), defaulted=outcomes, weights=row_weights)
    for start in range(0, row_count, ROWS_PER_PART):
        rows = np.arange(start, min(start + ROWS_PER_PART, row_count))
        part = {name: column[rows] for name, column in columns.items()}
        run.add_table(part, outcomes[rows], row_weights[rows], percentages)
    return run.result()


class TrialRun:
    """A trial that takes its applications a part at a time, and keeps only sums.

    Parameters
    ----------
    proposed : TriedPolicy
        The policy to try.
    live : TriedPolicy or None
        The policy to compare with.
    counts : bool
        Whether weights count identical applications, as for `try_policy`.
    """

    def __init__(self, proposed: TriedPolicy, live: TriedPolicy | None, *, counts: bool) -> None:
        self._policies: dict[Side, TriedPolicy] = {"proposed": proposed}
        if live is not None:
            self._policies["live"] = live
        self._counts = counts
        self._priced_by = next((side for side, tried in self._policies.items() if tried.policy.economics), None)
        economics = None if self._priced_by is None else self._policies[self._priced_by].policy.economics
        self._tallies = {side: SideTally(tried.rule_codes, economics) for side, tried in self._policies.items()}
        self._explorations = {
            side: ExplorationTally(tried.policy.exploration, counts=counts)
            for side, tried in self._policies.items()
            if tried.policy.exploration is not None
        }
        self._moves = MoveTally(economics)
        self._left_out = Counter[tuple[str, str | None]]()
        self._rows = 0
        self._applications = 0.0
        self._unpriced_rows = 0
        self._pds_differ = False
        self._live_accepted_pd_sum = 0.0

    def columns_among(self, columns: Sequence[str]) -> list[str]:
        """Find which of a table's columns the trial reads.

        Parameters
        ----------
        columns : sequence of str
            The names of all its columns.

        Returns
        -------
        list of str
            Those that `add_table` needs.

        Raises
        ------
        InputError
            If one that a decision needs is absent.
        """
        used = {column for tried in self._policies.values() for column in tried.columns_among(columns).values()}
        return [column for column in columns if column in used]

    def leave_out(self, cause: str, name: str | None = None, rows: int = 1) -> None:
        """Count rows that are not handed to the trial.

        Parameters
        ----------
        cause : str
            Why, as `TrialOmission.cause` has it.
        name : str, optional
            The input or column at fault.
        rows : int, default 1
            How many.
        """
        self._left_out[cause, name] += rows

    def add_table(self, frame: Any, defaulted: Floats, weights: Floats, percentages: Collection[str]) -> pl.DataFrame:
        """Decide and count the next rows of a table.

        Parameters
        ----------
        frame : table
            About `ROWS_PER_PART` rows at most.
        defaulted : array of float
            1, 0 or NaN for each row.
        weights : array of float
            From 0 to `MAX_WEIGHT` for each row.
        percentages : collection of str
            As for `score_book`.

        Returns
        -------
        polars.DataFrame
            The rows whose verdict would change: their `position` in `frame`, the verdicts `live` and `proposed`,
            `live_pd`, `proposed_pd`, and the codes of the proposed `rules` that fired.
        """
        refusals = Refusals(len(weights))
        inputs = {side: tried.read_table(frame, refusals) for side, tried in self._policies.items()}
        return self._add(inputs, refusals, defaulted, weights, percentages)

    def add_applications(self, applications: Sequence[Mapping[str, object]], defaulted: Floats) -> pl.DataFrame:
        """Decide and count the next applications, each of which may have its own keys and spellings.

        Parameters
        ----------
        applications : sequence of mapping
            As callers send them. About `ROWS_PER_PART` at most.
        defaulted : array of float
            1, 0 or NaN for each.

        Returns
        -------
        polars.DataFrame
            As for `add_table`.
        """
        refusals = Refusals(len(applications))
        inputs = {side: tried.read_applications(applications, refusals) for side, tried in self._policies.items()}
        return self._add(inputs, refusals, defaulted, np.ones(len(applications)), percentages=())

    def result(self) -> TrialResult:
        """Describe all that was added.

        Returns
        -------
        TrialResult
            The figures, with their warnings.

        Raises
        ------
        InputError
            If no application was decided.
        """
        left_out = tuple(
            TrialOmission(cause=cause, name=name, rows=rows)
            for (cause, name), rows in self._left_out.most_common()
            if rows
        )
        if not self._applications:
            causes = f" Left out: {omissions_in_words(left_out)}." if left_out else ""
            raise InputError("no_applications", f"There is no application to try the policy on.{causes}")
        live = self._side("live") if "live" in self._tallies else None
        result = TrialResult(
            rows=self._rows,
            applications=self._applications,
            left_out=left_out,
            priced_by=self._priced_by,
            proposed=self._side("proposed"),
            live=live,
            moves=() if live is None else self._moves.moves,
            swapped_in=None if live is None else self._moves.swapped_in,
            swapped_out=None if live is None else self._moves.swapped_out,
            warnings=(),
        )
        live_mean_pd = None
        if self._pds_differ and live is not None and live.accepted.applications:
            live_mean_pd = self._live_accepted_pd_sum / live.accepted.applications
        warnings = caveats(result, unpriced_rows=self._unpriced_rows, live_mean_pd=live_mean_pd)
        return result.model_copy(update={"warnings": tuple(warnings)})

    def _side(self, side: Side) -> TrialSide:
        figures = self._tallies[side].result()
        if side not in self._explorations:
            return figures
        cost = self._explorations[side].result(f"the trial's {count_of(self._applications, 'application')}")
        return figures.model_copy(update={"exploration_cost": cost})

    def _add(
        self,
        inputs: dict[Side, Inputs],
        refusals: Refusals,
        defaulted: Floats,
        weights: Floats,
        percentages: Collection[str],
    ) -> pl.DataFrame:
        self._left_out.update(refusals.counts)
        positions = np.flatnonzero(~refusals.is_refused)
        if not len(positions):
            return pl.DataFrame(schema=_CHANGE_COLUMNS)
        defaulted = defaulted[positions]
        weights = weights[positions]
        decided = {side: self._policies[side].decide(inputs[side], positions, percentages) for side in inputs}
        proposed = decided["proposed"]
        amounts = self._price(decided, defaulted)
        measures = measures_of(proposed.pds, defaulted, weights, amounts, counts=self._counts)
        self._rows += len(positions)
        self._applications += float(weights.sum())
        for side, tally in self._tallies.items():
            tally.add(decided[side].verdicts, measures)
        for side, exploration in self._explorations.items():
            exploration.add(decided[side].explorable, proposed.pds, defaulted, weights, amounts)

        live = decided.get("live")
        if live is None:
            return pl.DataFrame(schema=_CHANGE_COLUMNS)
        self._moves.add(live.verdicts.final, proposed.verdicts.final, measures)
        self._pds_differ |= not np.array_equal(live.pds, proposed.pds)
        self._live_accepted_pd_sum += float((weights * live.pds)[live.verdicts.final == _ACCEPT].sum())
        return self._changes(live, proposed, positions)

    def _price(self, decided: dict[Side, Decided], defaulted: Floats) -> LoanFigures:
        """Work out each application's money once, for both sides."""
        if self._priced_by is None:
            unknown = np.full(len(defaulted), np.nan)
            return LoanFigures(*[unknown] * len(LoanFigures._fields))
        amounts = self._policies[self._priced_by].price(decided[self._priced_by], decided["proposed"].pds, defaulted)
        self._unpriced_rows += int(np.isnan(amounts.expected_profit).sum())
        return amounts

    def _changes(self, live: Decided, proposed: Decided, positions: Ints) -> pl.DataFrame:
        is_changed = live.verdicts.final != proposed.verdicts.final
        verdict_names = pl.Series(VERDICTS)
        codes = np.array(self._policies["proposed"].rule_codes, dtype=object)
        columns = [
            positions[is_changed],
            verdict_names.gather(live.verdicts.final[is_changed]),
            verdict_names.gather(proposed.verdicts.final[is_changed]),
            live.pds[is_changed],
            proposed.pds[is_changed],
            ["; ".join(codes[fired]) or None for fired in proposed.verdicts.fired[is_changed]],
        ]
        return pl.DataFrame(dict(zip(_CHANGE_COLUMNS, columns, strict=True)), schema=_CHANGE_COLUMNS)
