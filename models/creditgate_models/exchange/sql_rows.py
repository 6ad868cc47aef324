"""One row of a table on its way to a PD, in SQL: its inputs, its derived features, its bins and their sum.

The sum is the service's to the last bit, because thresholds often stand exactly on a PD that many applicants have. So
each formula here takes the steps of `scoring.Scorer`, in the same order. Do not rearrange them.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import groupby

import numpy as np

from creditgate_models.common.arrays import Floats
from creditgate_models.exchange.sql_bins import bin_expression, declared_categories, derived_bin
from creditgate_models.exchange.sql_dialects import Output, Syntax
from creditgate_models.exchange.sql_expressions import expression_sql
from creditgate_models.exchange.sql_inputs import input_reading, text_uses, value_of
from creditgate_models.exchange.sql_steps import Steps, chain, quoted
from creditgate_models.expressions.expression import Expression
from creditgate_models.scoring.derived import Calculator
from creditgate_models.scoring.features import CategoricalFeature
from creditgate_models.scoring.model import WHOLE_POINT_TOLERANCE, Model, Table, derivation_of
from creditgate_models.scoring.scorer import PD_ROUNDING_ERROR, Scorer

LARGEST_EXPONENT = 700
"""EXP of a double overflows a little beyond this, which PostgreSQL takes for an error."""

# SQLite limits the depth of an expression to 1,000, so a longer sum goes on in a further step.
_TERMS_PER_STEP = 250


class ScoredRow:
    """The steps that score a row of the table `loans`. Further steps may be added.

    Parameters
    ----------
    scorer : Scorer
        The scorer of the model, with any shift and floor.
    calculator : Calculator
        The inputs to read, and the derived features to compute.
    later_expressions : iterable of Expression
        Any others that will read those.
    syntax : Syntax
        The database's SQL.

    Attributes
    ----------
    scorer : Scorer
        As it was given.
    syntax : Syntax
        As it was given.
    steps : Steps
        The calculation so far.
    values : dict of str to str
        The column of each input and derived feature, by its name.
    bins : dict of str to str
        The column of each feature's bin, by its name.
    readings : list of tuple of str
        A name and a column, for each column that is null if that input or feature cannot be read. Every other column
        of such a row means nothing.
    total : str
        The column of the intercept plus the tables' values.
    pd : str
        The column of the PD.
    """

    def __init__(
        self, scorer: Scorer, calculator: Calculator, later_expressions: Iterable[Expression], syntax: Syntax
    ) -> None:
        self.scorer = scorer
        self.syntax = syntax
        self.steps = Steps(syntax)
        self.values: dict[str, str] = {}
        self.bins: dict[str, str] = {}
        self.readings: list[tuple[str, str]] = []
        self._model = scorer.model
        self._add_values(calculator, later_expressions)
        self._add_bins(calculator)
        self.total = self._add_total()
        self.pd = self.steps.add("pd", self._pd())

    def add_expression(self, kind: str, expression: Expression, title: str) -> str:
        """Compute an expression.

        Parameters
        ----------
        kind : str
            One word in lower case, which starts the column's name.
        expression : Expression
            All that it reads must be among `values`.
        title : str
            What to call it in a comment.

        Returns
        -------
        str
            The name of its column.
        """
        sql = expression_sql(expression.tree, self.values, self.syntax)
        return self.steps.add(kind, sql, note=f"{title} = {expression.text}")

    def add_score(self) -> str:
        """Compute the score.

        Returns
        -------
        str
            The name of its column.
        """
        double = self.syntax.double
        factor = double(self._model.scaling.factor)
        offset = double(self._model.scaling.offset)
        score = self.steps.add("score", f"{offset} + {factor} * LN((1 - {self.pd}) / {self.pd})")
        if not self._model.whole_points:
            return score
        tolerance = f"{double(WHOLE_POINT_TOLERANCE)} + {factor} * {double(PD_ROUNDING_ERROR)} / (1 - {self.pd})"
        return self.steps.add("score", _whole_if_within(score, tolerance))

    def query(self, source: str, outputs: Sequence[Output], *, outputs_first: bool) -> str:
        """Write the SELECT that takes every row of a table through the steps.

        Parameters
        ----------
        source : str
            The table's quoted name.
        outputs : sequence of Output
            The columns to add to the table's own.
        outputs_first : bool
            Whether they come before those.

        Returns
        -------
        str
            The SELECT. The steps see nothing of the table but the cells that they read, so its other columns may have
            any names.
        """
        joined = self.syntax.with_results(source, self.steps.select, outputs)
        columns = [*joined.columns, "loans.*"] if outputs_first else ["loans.*", *joined.columns]
        listed = ",\n  ".join(columns)
        return f"{self.syntax.definitions()}\nSELECT {listed}\nFROM {joined.tables}\n"

    def _add_values(self, calculator: Calculator, later_expressions: Iterable[Expression]) -> None:
        features = [feature for feature in self._model.features if isinstance(feature, CategoricalFeature)]
        uses = text_uses(
            derived={name: expression.tree for name, expression in calculator.expressions.items()},
            others=[expression.tree for expression in later_expressions],
            categories={feature.name: declared_categories(feature) for feature in features},
        )
        for item in calculator.inputs:
            sql = input_reading(item, cell_of(item.name), uses[item.name], self.syntax)
            reading = self.steps.add("cell", sql, note=item.name)
            self.readings.append((item.name, reading))
            self.values[item.name] = self.steps.add("input", value_of(reading, item.type), note=item.name)
        for name, expression in calculator.expressions.items():
            self.values[name] = self.add_expression("derived", expression, name)

    def _add_bins(self, calculator: Calculator) -> None:
        derivation = derivation_of(self._model)
        input_readings = dict(self.readings)
        for feature in self._model.features:
            expression = calculator.expressions.get(feature.name)
            if expression is None:
                sql = bin_expression(feature, cell_of(feature.name), self.syntax)
            else:
                are_read = all_known([input_readings[name] for name in derivation.inputs_of([feature.name])])
                own_bin = derived_bin(feature, self.values[feature.name], expression.type, self.syntax)
                sql = f"CASE WHEN {are_read} THEN {own_bin} END"
            self.bins[feature.name] = self.steps.add("bin", sql, note=f"The bin of {feature.name}")
            self.readings.append((feature.name, self.bins[feature.name]))

    def _add_total(self) -> str:
        terms = []
        for table, values in zip(self._model.tables, self.scorer.unfolded, strict=True):
            if table.steps is None:
                terms.append(self.syntax.look_up(values, [self.bins[name] for name in table.features], exact=True))
            else:
                terms.append(self._sum_of_steps(table))
        total = self.syntax.double(self._model.intercept)
        for start in range(0, max(len(terms), 1), _TERMS_PER_STEP):
            total = self.steps.add("total", "\n    + ".join([total, *terms[start : start + _TERMS_PER_STEP]]))
        return total

    def _sum_of_steps(self, table: Table) -> str:
        """Write a table of steps. Each adds its height, times whether each feature reaches the step's corner.

        That is exact unless a value is unseen, whose average the service works out in another way.
        """
        heights: dict[tuple[int, ...], float] = defaultdict(float)
        for step in table.steps or ():
            heights[step.corner] += step.height
        # Every bin reaches level 0.
        levels = sorted({(axis, level) for corner in heights for axis, level in enumerate(corner) if level > 0})
        reached = {}
        for axis, level in levels:
            shares = reaches_level(self._model, table, axis, level)
            look_up = self.syntax.look_up(shares, [self.bins[table.features[axis]]], exact=True)
            reached[axis, level] = self.steps.add("reached", look_up)
        terms = {}
        for corner, height in heights.items():
            factors = [reached[axis, level] for axis, level in enumerate(corner) if level > 0]
            terms[corner] = " * ".join([self.syntax.double(height), *factors])
        return _sum_by_axes(terms, len(table.features) - 1) if terms else self.syntax.double(0)

    def _pd(self) -> str:
        model = self._model
        double = self.syntax.double
        total = self.total
        if model.whole_points:
            offset = double(model.scaling.offset)
            factor = double(model.scaling.factor)
            points = self.steps.add("points", f"{offset} - {factor} * {total}")
            total = f"(({offset} - {_whole_if_within(points, double(WHOLE_POINT_TOLERANCE))}) / {factor})"
        odds_ratio = math.exp(model.log_odds_shift)
        if model.link == "logit":
            good_log_odds = f"-{total} - {double(model.log_odds_shift)}"
            pd = f"1 / (1 + EXP({clipped(good_log_odds, -LARGEST_EXPONENT, LARGEST_EXPONENT, self.syntax)}))"
        elif odds_ratio != 1:
            rate = self.steps.add("rate", clipped(total, 0, 1, self.syntax))
            raised = f"{double(odds_ratio)} * {rate}"
            pd = f"{raised} / ({raised} + (1 - {rate}))"
        else:
            pd = total
        return clipped(pd, *model.pd_range, self.syntax)


def cell_of(name: str) -> str:
    """Write the cell that holds an input or a feature.

    Parameters
    ----------
    name : str
        Its name.

    Returns
    -------
    str
        A column of the table `loans`.
    """
    return f"loans.{quoted(name)}"


def all_known(columns: Sequence[str]) -> str:
    """Write whether none of some columns is null.

    Parameters
    ----------
    columns : sequence of str
        At least one.

    Returns
    -------
    str
        A condition.
    """
    return chain([f"{column} IS NOT NULL" for column in columns], " AND ")


def clipped(value: str, lowest: float, highest: float, syntax: Syntax) -> str:
    """Write a number that is kept within two limits.

    Parameters
    ----------
    value : str
        The number, in SQL.
    lowest, highest : float
        The limits.
    syntax : Syntax
        The database's SQL.

    Returns
    -------
    str
        An expression. Whether it is null for a null depends on the database.
    """
    return f"{syntax.least}({syntax.greatest}({value}, {syntax.double(lowest)}), {syntax.double(highest)})"


def reaches_level(model: Model, table: Table, axis: int, level: int) -> Floats:
    """Give 1 for each of a feature's bins that is at or above a level, and 0 for the others.

    Parameters
    ----------
    model : Model
        The model.
    table : Table
        One of its tables.
    axis : int
        The feature's position in the table.
    level : int
        The level.

    Returns
    -------
    array of float
        One more entry follows, for an unseen value: the share of the training population that reaches the level.
    """
    feature = model.feature(table.features[axis])
    bin_levels = np.array(table.levels[axis]) if table.levels else np.arange(feature.size)
    reaches = (bin_levels >= level).astype(np.float64)
    share = np.average(reaches, weights=feature.shares)
    return np.append(reaches, share)


def _sum_by_axes(terms: Mapping[tuple[int, ...], str], axis: int) -> str:
    """Add the terms of some corners as `Table.cells` does: along the first axis, then along the next, and so on."""
    if len(terms) == 1:
        (term,) = terms.values()
        return term
    corners = sorted(terms, key=lambda corner: corner[axis])
    sums = [
        _sum_by_axes({corner: terms[corner] for corner in group}, axis - 1)
        for _, group in groupby(corners, key=lambda corner: corner[axis])
    ]
    return sums[0] if len(sums) == 1 else "(" + "\n    + ".join(sums) + ")"


def _whole_if_within(points: str, tolerance: str) -> str:
    return f"CASE WHEN ABS({points} - ROUND({points})) < {tolerance} THEN ROUND({points}) ELSE {points} END"
