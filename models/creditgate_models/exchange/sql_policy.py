"""A model and a policy as one SELECT, which makes the whole decision. It repeats `policy.decision.Decider.decide`."""

import math
import struct
from collections.abc import Iterable, Sequence

from creditgate_models.common.arguments import as_instance
from creditgate_models.data.values import category_key
from creditgate_models.exchange.sql import Dialect, check_column_names, quoted_table, syntax_of
from creditgate_models.exchange.sql_cells import branches_outside, case_of
from creditgate_models.exchange.sql_dialects import Branch, Output, Syntax
from creditgate_models.exchange.sql_expressions import constant_sql
from creditgate_models.exchange.sql_inputs import range_reading
from creditgate_models.exchange.sql_reasons import Candidate, feature_candidates, has_reasons, reason_at, reviews_fill
from creditgate_models.exchange.sql_rows import ScoredRow, all_known, cell_of
from creditgate_models.exchange.sql_steps import chain
from creditgate_models.expressions import tree
from creditgate_models.expressions.scope import result_key
from creditgate_models.policy.decision import VERDICTS, Decider, DecisionPolicy, Verdict
from creditgate_models.policy.economics import MAX_EXPOSURE
from creditgate_models.policy.grading import Grader
from creditgate_models.policy.rules import Rule
from creditgate_models.scoring.features import NumericFeature
from creditgate_models.scoring.inputs import ApplicationInput
from creditgate_models.scoring.model import Model
from creditgate_models.scoring.range_check import InputRangeCheck
from creditgate_models.scoring.scorer import Scorer

_HEADING = """\
Creditgate's decision on each row of a table. The results come first, and then the table's own columns.
   If a row has a value that Creditgate refuses, or might read in another way than this database can, all its results
   are null, and CREDITGATE_UNREAD names that value. Send such rows to Creditgate."""
_NO_RISK_WEIGHT = "There is no risk weight, since SQL has no normal distribution."
_NO_REASONS = "There are no reasons, since this model's tables are too large to rank them in SQL."
_NO_DRAW = "No draw is made for exploration. A row that Creditgate might accept by its draw is declined here."
_CLOSE_CALLS = "A row is also unread if an unseen value puts its PD or its score within rounding error of a limit."

# Starts the name of every result. A table often has a `grade` or a `decision` of its own, and of two columns with one
# name some clients take the first and others the last.
_PREFIX = "creditgate_"

_NEVER = "1 = 0"
_SEPARATOR = "; "  # Between the names in one cell, as in a scored book.

# How far the average of a table of steps may be from the service's, as a share of the PD's or the score's size, or of 1
# if that is larger. The true error is below a thousandth of this.
_CLOSE_PD = 1e-12
_CLOSE_SCORE = 1e-9

_LARGEST_TOTAL = 1e15  # No model's tables add up to this.


def policy_to_sql(model: Model, policy: DecisionPolicy, table: str, dialect: Dialect) -> str:
    """Write a model and a policy as one SELECT that decides on every row of a table.

    Parameters
    ----------
    model : Model
        A model of any kind.
    policy : DecisionPolicy
        The thresholds, with any calibration, rating scale, rules and economics.
    table : str
        The name of a table or view, without quotation marks. A dot follows a schema's name.
    dialect : {"sqlite", "postgresql"}
        The database that is to run it.

    Returns
    -------
    str
        A SELECT of the results, and then of every column of `table`. The results are the columns of `score_book`,
        without `risk_weight`, `explorable` and the derived features, and with `unread`. Each name starts with
        `creditgate_`, and the database refuses a table that has one of these names already. A lattice of more than two
        features gives no reasons, and exploration makes no draw. A comment at the top says what is left out.

    Raises
    ------
    InputError
        If an argument cannot be used, or the query would be too large for a database.

    Notes
    -----
    A row's results are those that `Decider` gives for its values, or else they are all null. They are null where
    `Decider` refuses a value, and where the database cannot be sure to read one in the same way. `creditgate_unread`
    then holds that value's name.

    SQLite needs its math and JSON functions, and PostgreSQL the encoding UTF8.

    See Also
    --------
    to_sql : The PD alone.

    Examples
    --------
    >>> import sqlite3
    >>> from creditgate_models import DecisionPolicy, PointsTable, policy_to_sql
    >>> table = PointsTable(base_points=580, features=[{"name": "income", "edges": [30_000], "points": [-20, 15]}])
    >>> rule = {"code": "POOR", "when": "income < 9000", "then": "decline", "text": "Income below the minimum"}
    >>> query = policy_to_sql(table.as_model(), DecisionPolicy(review_pd=0.05, rules=[rule]), "applications", "sqlite")
    >>> database = sqlite3.connect(":memory:")
    >>> _ = database.execute("CREATE TABLE applications AS SELECT 8000 AS income UNION ALL SELECT 60000")
    >>> database.execute(f"SELECT income, creditgate_decision, creditgate_rules FROM ({query})").fetchall()
    [(8000, 'decline', 'POOR'), (60000, 'accept', None)]
    >>> database.close()
    """
    decider = Decider(model, as_instance(policy, "policy", DecisionPolicy))
    source = quoted_table(table)
    syntax = syntax_of(dialect)
    check_column_names(decider.input_names, syntax)
    decision = _Decision(decider, syntax)
    outputs = [output._replace(name=_PREFIX + output.name) for output in decision.outputs()]
    heading = "\n   ".join([_HEADING, *decision.notes])
    query = decision.row.query(source, outputs, outputs_first=True)
    return f"/* {heading} */\n{query}{_name_guard([output.name for output in outputs])}"


def _name_guard(names: Sequence[str]) -> str:
    """Write the end of a SELECT that fails if its table has one of some names, since that name is then ambiguous."""
    columns = ", ".join(f"1 AS {name}" for name in names)
    return (
        "/* This fails if the table has the results of an earlier run, which could pass for the new ones. */\n"
        f"CROSS JOIN (SELECT {columns}) AS new_names\n"
        f"WHERE {all_known(names)}\n"
    )


class _Decision:
    """The steps from a scored row to its decision."""

    def __init__(self, decider: Decider, syntax: Syntax) -> None:
        self._policy = decider.policy
        self._parsed = decider.parsed
        self._scorer = decider.scorer
        self._model = decider.scorer.model
        self._syntax = syntax
        amounts = [self._parsed.exposure, self._parsed.loss_given_default]
        self._expressions = [*self._parsed.rules, *filter(None, amounts)]
        self.row = ScoredRow(self._scorer, self._parsed.calculator, self._expressions, syntax)
        self.notes = [] if self._policy.exploration is None else [_NO_DRAW]

    def outputs(self) -> list[Output]:
        """Add the steps, and list the results."""
        row = self.row
        score = row.add_score()
        row.values[result_key("pd")] = row.pd
        row.values[result_key("score")] = score
        grade_outputs = self._grade_outputs()
        unseen = {feature.name: f"{row.bins[feature.name]} = {feature.size}" for feature in self._model.features}
        outside = self._outside()
        rules = [
            (rule, row.add_expression("rule", condition, rule.code))
            for rule, condition in zip(self._policy.rules, self._parsed.rules, strict=True)
        ]
        decision = row.steps.add("decision", self._verdict([*unseen.values(), *outside.values()], rules))

        outputs = [
            Output("pd", row.pd, is_double=True),
            Output("score", score, is_double=True),
            Output("decision", decision),
            Output("flagged", f"{decision} <> 'accept'"),
            *grade_outputs,
            *self._reason_outputs(score, rules),
            *self._rule_outputs(rules),
            *self._money_outputs(),
            Output("unseen", self._names(unseen.items())),
        ]
        if outside:
            outputs.append(Output("out_of_range", self._names(outside.items())))
        unread = row.steps.add("unread", self._unread(score, unseen))
        known = [output._replace(sql=f"CASE WHEN {unread} IS NULL THEN {output.sql} END") for output in outputs]
        return [*known, Output("unread", unread)]

    def _text(self, text: str | None) -> str:
        return constant_sql(text, "text", self._syntax)

    def _reaches(self, pd: float) -> str:
        """Write whether the row's PD is at or above a limit."""
        if self._model.link != "logit":
            return f"{self.row.pd} >= {self._syntax.double(pd)}"
        # A database's EXP may differ from the service's in the last bit. The total cannot.
        return f"/* PD >= {pd!r} */ {self.row.total} >= {self._syntax.double(_least_total(self._model, pd))}"

    def _grade_outputs(self) -> list[Output]:
        bands = self._policy.grades
        if not bands:
            return []
        grader = Grader(bands)
        starts = sorted({band.from_pd for band in bands[1:]}, reverse=True)
        branches: list[Branch] = [(self._reaches(start), int(grader.positions(start))) for start in starts]
        position = self.row.steps.add("band", case_of(branches, int(grader.positions(-math.inf))))

        def of_band(values: Iterable[str]) -> str:
            return f"CASE {position} {' '.join(f'WHEN {at} THEN {value}' for at, value in enumerate(values))} END"

        keys = of_band(self._text(category_key(band.name)) for band in bands)
        self.row.values[result_key("grade")] = self.row.steps.add("grade", keys)
        return [
            Output("grade", of_band(self._text(band.name) for band in bands)),
            Output("grade_pd", of_band(self._syntax.double(band.pd) for band in bands), is_double=True),
        ]

    def _outside(self) -> dict[str, str]:
        """Give the condition under which each number that has a range is out of range, by its name.

        A number outside a declared range has no bin or no reading, so only the training ranges are left to check.
        """
        row = self.row
        conditions = {}
        for feature in self._model.features:
            if isinstance(feature, NumericFeature) and (feature.range or feature.training_range):
                conditions[feature.name] = self._is_outside(feature, f"{row.bins[feature.name]} < {feature.intervals}")
        for item in InputRangeCheck(self._parsed.calculator.inputs, self._model).inputs:
            if item.name not in conditions:  # A numeric feature of that name has the training range.
                value = row.values[item.name]
                codes = ", ".join(map(self._syntax.double, item.special_values))
                is_ordinary = f"{value} NOT IN ({codes})" if codes else f"{value} IS NOT NULL"
                conditions[item.name] = self._is_outside(item, is_ordinary)
        return conditions

    def _is_outside(self, ranged: NumericFeature | ApplicationInput, is_ordinary: str) -> str:
        """Write whether a number is beyond its training range, given whether it is neither missing nor special."""
        name, seen = ranged.name, ranged.training_range
        if seen is None:
            return _NEVER
        expression = self._parsed.calculator.expressions.get(name)
        if expression is None:
            check = range_reading(seen, cell_of(name), self._syntax)
        else:
            value = self.row.values[name]
            number = f"CAST({value} AS INTEGER)" if expression.type == "boolean" else value
            check = case_of(branches_outside(number, seen.limits, 1, self._syntax), 0)
        sql = f"CASE WHEN {is_ordinary} THEN\n{check}\n    ELSE 0 END"
        column = self.row.steps.add("outside", sql, note=f"Whether {name} is out of range")
        self.row.readings.append((name, column))
        return f"{column} = 1"

    def _verdict(self, warnings: list[str], rules: Sequence[tuple[Rule, str]]) -> str:
        """Write `apply_policy`'s verdict: the strictest of those whose condition holds."""
        policy = self._policy
        conditions: dict[Verdict, list[str]] = {"decline": [], "review": [self._reaches(policy.review_pd)]}
        if policy.decline_pd is not None:
            conditions["decline"].append(self._reaches(policy.decline_pd))
        if policy.on_unseen == "review":
            conditions["review"] += warnings
        for rule, holds in rules:
            conditions[rule.then].append(holds)
            if (if_unknown := rule.verdict(None)) is not None:
                conditions[if_unknown].append(f"{holds} IS NULL")
        branches: list[Branch] = [(chain(own, " OR "), f"'{verdict}'") for verdict, own in conditions.items() if own]
        return case_of(branches, "'accept'")

    def _reason_outputs(self, score: str, rules: Sequence[tuple[Rule, str]]) -> list[Output]:
        if not has_reasons(self._scorer):
            self.notes.append(_NO_REASONS)
            return []
        rule_candidates = []
        for position, (rule, holds) in enumerate(rules):
            if_true = VERDICTS.index(rule.then)
            if_unknown = VERDICTS.index(rule.verdict(None) or "accept")
            verdict = f"CASE WHEN {holds} THEN {if_true} WHEN {holds} IS NULL THEN {if_unknown} ELSE 0 END"
            rule_candidates.append(Candidate(rule.code, verdict, "0", str(position)))
        features = feature_candidates(self.row, score, self._policy.reason_method)
        ranks = min(self._policy.max_reasons, len(self._model.features) + len(rules))
        reasons = [reason_at(rank, [*rule_candidates, *features], self.row) for rank in range(ranks)]
        decline_pd = self._policy.decline_pd
        if decline_pd is not None and features and 1 < ranks <= len(rules):
            # As in `apply_policy`, a decline on the PD alone keeps the last place for the worst feature.
            is_crowded = f"{self._reaches(decline_pd)} AND {reviews_fill(ranks, rule_candidates)}"
            worst_feature = reason_at(0, features, self.row)
            reasons[-1] = f"COALESCE(CASE WHEN {is_crowded}\n    THEN {worst_feature} END,\n    {reasons[-1]})"
        return [Output(f"reason_{rank}", reason) for rank, reason in enumerate(reasons, start=1)]

    def _rule_outputs(self, rules: Sequence[tuple[Rule, str]]) -> list[Output]:
        if not rules:
            return []
        fired = [(rule.code, f"{holds} OR {holds} IS NULL" if rule.verdict(None) else holds) for rule, holds in rules]
        unknown = [(rule.code, f"{holds} IS NULL") for rule, holds in rules]
        return [Output("rules", self._names(fired)), Output("rules_unknown", self._names(unknown))]

    def _money_outputs(self) -> list[Output]:
        """Write the expected loss as `economics.price` works it out."""
        parsed = self._parsed
        if self._policy.economics is None or parsed.exposure is None or parsed.loss_given_default is None:
            return []
        if self._policy.economics.asset_class is not None:
            self.notes.append(_NO_RISK_WEIGHT)
        exposure = self.row.add_expression("exposure", parsed.exposure, "exposure")
        loss = self.row.add_expression("loss", parsed.loss_given_default, "loss_given_default")
        is_possible = f"{loss} BETWEEN 0 AND 1 AND {exposure} BETWEEN 0 AND {self._syntax.double(MAX_EXPOSURE)}"
        expected_loss = f"CASE WHEN {is_possible} THEN {self.row.pd} * {loss} * {exposure} END"
        return [Output("expected_loss", expected_loss, is_double=True)]

    def _names(self, conditions: Iterable[tuple[str, str]]) -> str:
        """Write the list of those names whose condition holds, or null if none does."""
        parts = [f"CASE WHEN {holds} THEN {self._text(_SEPARATOR + name)} ELSE '' END" for name, holds in conditions]
        if not parts:
            return self._text(None)
        joined = chain(parts, "\n    || ")
        return f"NULLIF(SUBSTR({joined}, {len(_SEPARATOR) + 1}), '')"

    def _unread(self, score: str, unseen: dict[str, str]) -> str:
        """Write the name of the first value that keeps the row from being decided, or null."""
        branches: list[Branch] = [(f"{column} IS NULL", self._text(name)) for name, column in self.row.readings]
        averaged = [name for table in self._model.tables if table.steps for name in table.features]
        if averaged:
            self.notes.append(_CLOSE_CALLS)
            is_close = self.row.steps.add("close", self._is_close(score))
            branches += [(f"{is_close} AND {unseen[name]}", self._text(name)) for name in dict.fromkeys(averaged)]
        return case_of(branches, self._text(None))

    def _is_close(self, score: str) -> str:
        """Write whether rounding error could take the PD or the score across a threshold, a grade or a constant."""
        policy = self._policy
        starts = [policy.review_pd, policy.decline_pd, *(band.from_pd for band in policy.grades[1:])]
        lowest_pd, highest_pd = self._model.pd_range
        pds = [pd for pd in starts if pd is not None and lowest_pd < pd <= highest_pd]
        limits = [(self.row.pd, pd, _CLOSE_PD) for pd in [*pds, *self._constants_beside("pd")]]
        limits += [(score, points, _CLOSE_SCORE) for points in self._constants_beside("score")]
        double = self._syntax.double
        conditions = [
            f"ABS({column} - {double(limit)}) < {double(share * max(abs(limit), 1))}" for column, limit, share in limits
        ]
        return chain(list(dict.fromkeys(conditions)) or [_NEVER], " OR ")

    def _constants_beside(self, result: str) -> list[float]:
        """List the numbers in the expressions that read a result."""
        roots = [expression.tree for expression in self._expressions if result in expression.results]
        constants = [node.value for root in roots for node in tree.walk(root) if isinstance(node, tree.Constant)]
        return [value for value in constants if isinstance(value, float)]


def _least_total(model: Model, pd: float) -> float:
    """Find the least sum of the tables for which the service gives at least some PD, by bisection among the floats."""
    bare_model = model.model_copy(update={"features": (), "tables": (), "inputs": (), "derived": ()})

    def reaches(total: float) -> bool:
        return Scorer(bare_model.model_copy(update={"intercept": total})).score_bins([]).pd >= pd

    below, above = -_rank_of(_LARGEST_TOTAL), _rank_of(_LARGEST_TOTAL)
    while above - below > 1:
        middle = (below + above) // 2
        if reaches(_float_at(middle)):
            above = middle
        else:
            below = middle
    return _float_at(above)


def _rank_of(positive: float) -> int:
    """Count the floats from 0 to a number."""
    return int.from_bytes(struct.pack(">d", positive))


def _float_at(rank: int) -> float:
    (size,) = struct.unpack(">d", abs(rank).to_bytes(8))
    return math.copysign(size, rank)
