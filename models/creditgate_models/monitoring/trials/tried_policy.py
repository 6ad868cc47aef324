"""One side of a trial: reading a policy's inputs, deciding on them, and pricing them."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from creditgate_models.common.arguments import as_instance
from creditgate_models.common.arrays import Floats, Ints, Mask
from creditgate_models.common.errors import InputError
from creditgate_models.data.columns import Column, as_column, find_column, raw_columns
from creditgate_models.data.names import spellings
from creditgate_models.monitoring.trials.refusals import Refusals, refuse_outside_ranges, type_checks
from creditgate_models.monitoring.trials.tally import Verdicts
from creditgate_models.policy.book import decide_book
from creditgate_models.policy.decision import DecisionPolicy
from creditgate_models.policy.economics import LoanFigures, loan_figures
from creditgate_models.policy.parsed import ParsedPolicy
from creditgate_models.scoring.derived import Calculator
from creditgate_models.scoring.inputs import sent_values
from creditgate_models.scoring.model import Model

Inputs = dict[str, Column]
"""A column for each input that a policy reads, in the policy's spelling, without any value of the wrong type."""


class Decided(NamedTuple):
    """The applications that both sides can decide, as one side decided them."""

    pds: Floats
    verdicts: Verdicts
    inputs: Inputs
    values: dict[str, pl.Series]
    """As `BookDecisions.values`."""
    explorable: Mask


class TriedPolicy:
    """A model and a policy, ready for one part of a table after another.

    Callers need not send what only the margin reads. So no row is refused for such an input: if it is absent or of
    the wrong type, it counts as missing.

    Parameters
    ----------
    model : Model
        The model.
    policy : DecisionPolicy
        Its policy.
    prefix : str
        What errors put before the names of those two arguments.

    Attributes
    ----------
    policy : DecisionPolicy
        As it was given.
    rule_codes : list of str
        The codes of its rules, in order.
    """

    def __init__(self, model: Model, policy: DecisionPolicy, prefix: str = "") -> None:
        self._model = as_instance(model, f"{prefix}model", Model)
        self.policy = as_instance(policy, f"{prefix}policy", DecisionPolicy)
        self.rule_codes = [rule.code for rule in policy.rules]
        self._parsed = ParsedPolicy(model, policy)
        self._names = self._parsed.input_names
        sent_features = [feature for feature in model.features if feature.name in model.sent_feature_names]
        self._checks = type_checks(self._parsed.calculator.inputs, sent_features)

        margin = self._parsed.margin
        self._margin_calculator = Calculator(self._parsed.derivation, () if margin is None else margin.names)
        self._margin_checks = type_checks(self._margin_calculator.inputs, features=())
        self._optional_names = [name for name in self._margin_calculator.input_names if name not in self._names]

    def columns_among(self, columns: Sequence[str]) -> dict[str, str]:
        """Find the column of each input that the policy reads.

        Parameters
        ----------
        columns : sequence of str
            The names of a table's columns.

        Returns
        -------
        dict of str
            By the input's name.

        Raises
        ------
        InputError
            If one that a decision needs is absent.
        """
        return {name: find_column(columns, name, field=name) for name in self._names} | self._optional_keys(columns)

    def read_table(self, frame: Any, refusals: Refusals) -> Inputs:
        """Read the policy's inputs from a table.

        Parameters
        ----------
        frame : table
            The applications.
        refusals : Refusals
            Where to note the rows that the policy would refuse.

        Returns
        -------
        dict of Column
            For all rows.
        """
        table = raw_columns(frame)
        inputs = {name: as_column(table[column]) for name, column in self.columns_among(list(table)).items()}
        for name in self._optional_names:
            inputs.setdefault(name, np.full(len(refusals.is_refused), np.nan))
        for check in self._checks:
            inputs[check.name] = check.usable_column(inputs[check.name], refusals)
        refuse_outside_ranges(self._model, self._parsed.calculator, inputs, refusals)
        return inputs

    def read_applications(self, applications: Sequence[Mapping[str, object]], refusals: Refusals) -> Inputs:
        """Read the policy's inputs from applications, as single decisions do.

        Parameters
        ----------
        applications : sequence of mapping
            As callers send them.
        refusals : Refusals
            Where to note those that the policy would refuse.

        Returns
        -------
        dict of Column
            For all of them.
        """
        rows = []
        for position, application in enumerate(applications):
            try:
                sent = sent_values(application, self._names)
            except InputError as error:
                refusals.refuse(position, error.code, error.field)
                sent = {}
            for name, key in self._optional_keys(application).items():
                value = application[key]
                sent[name] = None if isinstance(value, list | dict) else value
            rows.append(sent)
        values = {name: [row.get(name) for row in rows] for name in (*self._names, *self._optional_names)}
        for check in self._checks:
            values[check.name] = check.usable_values(values[check.name], refusals)
        inputs = {name: as_column(column) for name, column in values.items()}
        refuse_outside_ranges(self._model, self._parsed.calculator, inputs, refusals)
        return inputs

    def decide(self, inputs: Inputs, positions: Ints, percentages: Collection[str]) -> Decided:
        """Decide on some of the rows that were read.

        Parameters
        ----------
        inputs : dict of Column
            As `read_table` or `read_applications` gave them.
        positions : array of int
            Rows that were not refused.
        percentages : collection of str
            As for `score_book`.

        Returns
        -------
        Decided
            For those rows.
        """
        kept = {name: column[positions] for name, column in inputs.items()}
        # A policy that reads nothing still needs one column, or the table would have no rows.
        book = decide_book(self._model, kept or {"position": positions}, self.policy, percentages)
        verdicts = Verdicts(book.verdicts, book.verdicts_without_rules, book.rule_verdicts > 0, book.rule_unknown)
        return Decided(book.pds, verdicts, kept, book.values, book.explorable)

    def price(self, decided: Decided, pds: Floats, defaulted: Floats) -> LoanFigures:
        """Work out each application's money under the policy's economics, which it must have.

        Parameters
        ----------
        decided : Decided
            As `decide` gave it. An expression that uses `pd`, `score` or `grade` gets this policy's.
        pds : array of float
            The chances of default for the expected figures and the capital.
        defaulted : array of float
            1, 0 or NaN for each application.

        Returns
        -------
        LoanFigures
            With NaN for what is unknown.
        """
        assert self.policy.economics is not None
        row_count = len(pds)
        ignored = Refusals(row_count)
        inputs = {check.name: check.usable_column(decided.inputs[check.name], ignored) for check in self._margin_checks}
        values = decided.values | self._margin_calculator.columns(inputs)
        expressions = (self._parsed.exposure, self._parsed.loss_given_default, self._parsed.margin)
        exposures, losses_given_default, margins = (
            expression.column(values, row_count).to_numpy() for expression in expressions if expression is not None
        )
        return loan_figures(self.policy.economics, pds, exposures, losses_given_default, margins, defaulted)

    def _optional_keys(self, keys: Collection[str]) -> dict[str, str]:
        """Find the key or column of each input that only the margin reads, if it has one."""
        if not self._optional_names:
            return {}
        matches = spellings(keys, self._optional_names)
        return {name: found[0] for name, found in matches.items() if len(found) == 1}
