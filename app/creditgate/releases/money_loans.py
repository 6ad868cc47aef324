"""A version's held-out loans as a policy sees them. This module loads polars.

A rule or an amount that reads `pd`, `score` or `grade` gets the loan's held-out PD, as it would be served. The model's
own PD for a loan that it was fitted to would flatter the policy.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from creditgate.core import blobs
from creditgate.core.errors import InputError, NotFound
from creditgate.core.store import Store
from creditgate.datasets import service as datasets
from creditgate.datasets.origins import unchanged
from creditgate.datasets.tasks import scan
from creditgate.training import service as training
from creditgate.training.schemas import Version
from creditgate_models.common.arrays import Floats, Ints, Mask
from creditgate_models.data.columns import as_column
from creditgate_models.data.names import spellings
from creditgate_models.expressions.expression import Expression
from creditgate_models.policy.book import check_rules_in_rows, result_columns
from creditgate_models.policy.calibration import adjusted_model, adjusted_pds
from creditgate_models.policy.decision import DecisionPolicy
from creditgate_models.policy.parsed import ParsedPolicy
from creditgate_models.scoring.inputs import ApplicationInput
from creditgate_models.scoring.model import Model
from creditgate_models.scoring.scorer import Scorer

LOANS_ERASED = "Too many of this version's held-out loans have been erased."
"""What to say where `are_loans_erased`."""


class RuleRows(NamedTuple):
    """What one rule makes of each loan."""

    verdicts: Ints
    """0 if the loan passes, and else the place in `VERDICTS` of what the rule asks for."""
    unknown: Mask
    """Whether the condition is neither true nor false."""


class HeldOutLoans:
    """The loans that a version was measured on, with all that a policy's rules and economics read of them.

    Parameters
    ----------
    store : Store
        The store.
    version : Version
        It must have loans, and they must not have been erased.
    model : Model
        The version's model, as it was trained.
    policy : DecisionPolicy
        Its thresholds are not used.

    Attributes
    ----------
    rows : array of int
        Each loan's position in its dataset, from 0.
    pds, defaulted, weights : array of float
        For each loan. The PDs are after the policy's calibration and floor.
    parsed : ParsedPolicy
        The policy's expressions.
    """

    def __init__(self, store: Store, version: Version, model: Model, policy: DecisionPolicy) -> None:
        with unchanged(store, held_out_dataset_id(version)):
            self._read(store, version, model, policy)

    def _read(self, store: Store, version: Version, model: Model, policy: DecisionPolicy) -> None:
        with blobs.as_file(store, training.predictions_blob(store, version.model, version.version)) as path:
            predictions = pl.read_parquet(path, columns=["row", "defaulted", "weight", "pd"], glob=False)
        self.rows: Ints = predictions["row"].to_numpy() - 1  # In the file, rows count from 1.
        self.pds: Floats = adjusted_pds(predictions["pd"].to_numpy(), policy.log_odds_shift, policy.pd_floor)
        self.defaulted: Floats = predictions["defaulted"].to_numpy().astype(np.float64)
        self.weights: Floats = predictions["weight"].to_numpy()
        self.parsed = ParsedPolicy(model, policy)
        self._rules = policy.rules

        parsed = self.parsed
        expressions = [*parsed.rules, parsed.exposure, parsed.loss_given_default, parsed.margin]
        needed = parsed.derivation.needed_for(name for item in expressions if item for name in item.names)
        inputs = [item for name, item in parsed.derivation.inputs.items() if name in needed]
        self._values = _read_inputs(store, held_out_dataset_id(version), inputs, self.rows)
        for name, expression in parsed.derivation.expressions.items():
            if name in needed and not self.lacks(expression):
                self._values[name] = expression.column(self._values, len(self.rows))
        scores = Scorer(adjusted_model(model, policy.log_odds_shift, policy.pd_floor)).scores(self.pds)
        self._values |= result_columns(policy.grades, self.pds, scores)

    def lacks(self, expression: Expression) -> list[str]:
        """Name the inputs of an expression that the dataset does not have, or has with values of another type."""
        return [name for name in self.parsed.derivation.inputs_of(expression.names) if name not in self._values]

    def numbers(self, expression: Expression) -> Floats:
        """Compute a numeric expression for each loan, with NaN where it is unknown. No input may be lacking."""
        return expression.column(self._values, len(self.pds)).cast(pl.Float64).to_numpy()

    def check_rule(self, position: int) -> RuleRows | None:
        """Check one of the policy's rules against each loan. None if an input that it reads is lacking.

        To take such an input as missing would let `if_unknown` stop every loan, which says nothing about the rule.
        """
        condition = self.parsed.rules[position]
        if self.lacks(condition):
            return None
        verdicts, unknown = check_rules_in_rows([self._rules[position]], [condition], self._values, len(self.pds))
        return RuleRows(verdicts[:, 0], unknown[:, 0])


def are_loans_erased(store: Store, version: Version) -> bool:
    """Tell whether erasures have left a version's held-out loans without any default, or without any good loan."""
    if not version.erased_rows:
        return False
    with (
        unchanged(store, held_out_dataset_id(version)),
        blobs.as_file(store, training.predictions_blob(store, version.model, version.version)) as path,
    ):
        return pl.read_parquet(path, columns=["defaulted"], glob=False).n_unique() < 2


def held_out_dataset_id(version: Version) -> str:
    """Find the dataset that has the held-out loans: a separate one for validation, or else the version's."""
    if version.settings is not None and version.settings.validation.dataset_id:
        return version.settings.validation.dataset_id
    return str(version.dataset_id)


def _read_inputs(store: Store, dataset_id: str, inputs: Sequence[ApplicationInput], rows: Ints) -> dict[str, pl.Series]:
    """Read some rows of those inputs that a dataset has and that can be read. A deleted dataset has none."""
    try:
        columns = datasets.get_dataset(store, dataset_id).column_names
    except NotFound:
        return {}
    matches = spellings(columns, [item.name for item in inputs])
    positions = {name: columns.index(found[0]) for name, found in matches.items() if len(found) == 1}
    if not positions:
        return {}
    with scan(store, dataset_id) as table:
        # By position, since polars reads some names as patterns.
        frame = table.select(pl.nth(position).alias(str(position)) for position in set(positions.values())).collect()
    values = {}
    for item in inputs:
        if item.name not in positions:
            continue
        try:
            values[item.name] = item.read_column(as_column(frame[str(positions[item.name])].gather(rows)))
        except InputError:
            continue
    return values
