"""The application, and what a new value of one input does to its derived features, its bins and its total.

The *total* is the intercept plus the model's tables. The PD never falls as it rises, so the search works with it alone.
"""

from collections.abc import Iterable, Mapping
from operator import itemgetter
from typing import NamedTuple

from creditgate_models.common.arrays import Floats
from creditgate_models.expressions.inputs import Value
from creditgate_models.expressions.scope import result_key
from creditgate_models.policy.decision import Decider
from creditgate_models.scoring.features import Feature
from creditgate_models.scoring.inputs import sent_values

_TERMS_PER_STEP = 8  # So many derived features and tables are worked out again in one step of work.


class State(NamedTuple):
    """The application, with some inputs perhaps changed."""

    values: dict[str, Value]
    """The inputs and the derived features, as expressions read them."""
    bins: list[int]
    """The bin of each of the model's features."""
    total: float
    """The intercept plus the tables at those bins."""


class UnfoldedTable:
    """One of the model's tables.

    Parameters
    ----------
    cells : array of float
        Its value by bin, with the unseen slot last on each axis.
    features : list of int
        For each axis, the feature's position in the model.
    """

    def __init__(self, cells: Floats, features: list[int]) -> None:
        self.cells = cells
        self.features = features
        self._cell_of = itemgetter(*features)

    def at(self, bins: list[int]) -> float:
        """Look up the value, given the bin of each of the model's features."""
        return float(self.cells.item(self._cell_of(bins)))


class Applicant:
    """An application as it was decided, without a draw for exploration.

    Parameters
    ----------
    decider : Decider
        The model and the policy.
    application : mapping or pandas series
        As `Decider.decide` takes it.

    Attributes
    ----------
    result : DecisionResult
        The decision.
    model : Model
        As it is served, with the policy's shift and floor.
    sent : dict
        The inputs as they were sent, under exactly their names.
    inputs : dict of ApplicationInput
        Those that an expression reads, by name.
    derived : dict of Expression
        The derived features that are computed, by name and in order.
    features : dict of Feature
        The model's features by name, in order.
    tables : list of UnfoldedTable
        The model's tables.
    state : State
        With nothing changed. Its values include the PD and the score.
    """

    def __init__(self, decider: Decider, application: Mapping[str, object]) -> None:
        self.decider = decider
        self.result = decider.decide(application)
        scorer = decider.scorer
        calculator = decider.parsed.calculator
        self.model = scorer.model
        self.sent = sent_values(application, decider.input_names)
        self.inputs = {item.name: item for item in calculator.inputs}
        self.derived = calculator.expressions
        self.features: dict[str, Feature] = {feature.name: feature for feature in self.model.features}
        positions = {name: position for position, name in enumerate(self.features)}
        self.tables = [
            UnfoldedTable(cells, [positions[name] for name in table.features])
            for table, cells in zip(self.model.tables, scorer.unfolded, strict=True)
        ]

        self._ingredients = {name: frozenset([name]) for name in decider.input_names}
        for name, expression in self.derived.items():
            self._ingredients[name] = self.inputs_of(expression.names)

        values = calculator.values(self.sent)
        bins = scorer.bins_of_values(self.sent | {name: values[name] for name in self.derived})
        values[result_key("pd")] = self.result.pd
        values[result_key("score")] = self.result.score
        total = self.model.intercept + sum(table.at(bins) for table in self.tables)
        self.state = State(values, bins, total)

    def inputs_of(self, names: Iterable[str]) -> frozenset[str]:
        """Find the inputs that some inputs and derived features are made from. An input is made from itself."""
        return frozenset().union(*(self._ingredients[name] for name in names))

    def is_made_from(self, name: str, input_name: str) -> bool:
        """Tell whether an input or a derived feature depends on an input."""
        return input_name in self._ingredients[name]


class Effect:
    """All that depends on one input.

    Parameters
    ----------
    applicant : Applicant
        The application.
    name : str
        The input's name.

    Attributes
    ----------
    name : str
        As it was given.
    features : list of int
        The positions of the model's features that it moves: itself, and those that are derived from it.
    tables : list of int
        The positions of the tables that those are in.
    is_read : bool
        Whether any expression reads it. If not, only its bin matters.
    steps : int
        The work of one `apply`.
    """

    def __init__(self, applicant: Applicant, name: str) -> None:
        self.name = name
        item = applicant.inputs.get(name)
        self.is_read = item is not None
        self._read = None if item is None else item.reader()
        self._derived = [
            (derived_name, expression.function())
            for derived_name, expression in applicant.derived.items()
            if applicant.is_made_from(derived_name, name)
        ]
        self._locators = [
            (position, feature.name, feature.locator())
            for position, feature in enumerate(applicant.model.features)
            if applicant.is_made_from(feature.name, name)
        ]
        self.features = [position for position, _, _ in self._locators]
        moved = set(self.features)
        self.tables = [position for position, table in enumerate(applicant.tables) if moved & set(table.features)]
        self._tables = [applicant.tables[position] for position in self.tables]
        self.steps = 1 + (len(self._derived) + len(self._tables)) // _TERMS_PER_STEP

    def apply(self, state: State, value: object) -> State:
        """Give the input a new value, and work out again all that depends on it.

        Raises
        ------
        InputError
            If the value is of a type that the input does not take.
        """
        values = state.values
        if self._read is not None:
            values = values | {self.name: self._read(value)}
            for name, compute in self._derived:
                values[name] = compute(values)
        bins = state.bins.copy()
        for position, name, locate in self._locators:
            bins[position] = locate(value if name == self.name else values[name])
        total = state.total
        for table in self._tables:
            total += table.at(bins) - table.at(state.bins)
        return State(values, bins, total)
