"""The figures of an adjusted model whose parent was trained beside declined applications. This module loads polars.

The library measures each row as one loan. Here each explored loan is weighted as in its parent's validation, so that
the two can be compared, and the applicants are counted again in the new bins.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from creditgate.adjustments.parents import Evidence, ParentVersion
from creditgate.core.store import Store
from creditgate.training import service as training
from creditgate.training.applicants import (
    ApplicantTable,
    count_applicants,
    population_of,
    read_applicants,
    training_tables,
)
from creditgate.training.declined import EXPLORED_UNWEIGHTED
from creditgate_models.adjustment.measuring import Measured
from creditgate_models.adjustment.samples import read_loans
from creditgate_models.common.arrays import Floats, Ints
from creditgate_models.scoring.model import Model
from creditgate_models.scoring.scorer import Scorer
from creditgate_models.training.declined_records import Applicants, DeclinedReport
from creditgate_models.training.declined_wording import validation_sentence
from creditgate_models.training.explored import weighted_metrics, weighted_rate
from creditgate_models.training.report import Performance


class Restated(NamedTuple):
    """An adjusted model's figures, with what its version is to keep about the declined."""

    measured: Measured
    declined: DeclinedReport | None = None
    applicants: Applicants | None = None


def with_declined(
    store: Store, measured: Measured, parent: ParentVersion, evidence: Evidence, *, has_parents_figures: bool
) -> Restated:
    """Allow for the declined applications that a parent was trained beside. Any other parent changes nothing.

    `has_parents_figures` says that the model has its parent's PDs, and so took over figures that need no weighting.
    """
    version = parent.stored
    if version is None or version.settings is None or evidence.training is None:
        return Restated(measured)
    if training.load_applicants(store, parent.name, parent.number) is None:
        return Restated(measured)
    settings = version.settings
    assessed = measured.assessed
    model = assessed.model
    models = [model, parent.known.model]
    tables = training_tables(store, str(evidence.training_id), settings, models)
    sample = read_loans(evidence.training.frame, [model], settings)
    trained = population_of(tables, sample.rows, sample.loans.defaulted, are_counts=settings.weights_are_counts)

    weights = np.concatenate([table.weights for table in tables])
    if trained.lacks_undrawn:  # As in training, the explored loans then stand for those that were not drawn.
        weights[sample.rows] = trained.weights
    applicants = count_applicants(model, [table.frame for table in tables], weights)
    if has_parents_figures or version.declined is None:
        return Restated(measured, version.declined, applicants)

    tested_tables = tables if evidence.test_id is None else [read_applicants(store, evidence.test_id, settings, models)]
    held_out = assessed.held_out
    validated = population_of(tested_tables, held_out.rows, held_out.defaulted, are_counts=settings.weights_are_counts)
    curve = validated.curve(held_out.pds)
    fitted_curve = trained.curve(_pds(model, tables[0], sample.rows))
    metrics = Performance(train=weighted_metrics(fitted_curve), validation=weighted_metrics(curve))
    warnings = tuple(warning for warning in assessed.report.warnings if warning.code != EXPLORED_UNWEIGHTED)
    assessed = replace(
        assessed,
        report=assessed.report.model_copy(update={"metrics": metrics, "warnings": warnings}),
        held_out=replace(held_out, weights=validated.weights),
        curve=curve,
        fitted_curve=fitted_curve,
    )
    gini_before = validated.curve(_pds(parent.known.model, tested_tables[0], held_out.rows)).gini()
    validation = {
        "validation": validation_sentence(validated),
        "covered_share": validated.covered_share,
        "default_rate": weighted_rate(curve),
    }
    declined = version.declined.model_copy(update=validation)
    return Restated(Measured(assessed, gini_before, metrics.validation.gini), declined, applicants)


def _pds(model: Model, table: ApplicantTable, rows: Ints) -> Floats:
    return Scorer(model).predict(table.frame[rows])
