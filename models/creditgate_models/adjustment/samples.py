"""Reading the loans that an adjusted model is fitted to or measured on."""

from collections.abc import Sequence
from typing import Any

from creditgate_models.common.errors import InputError
from creditgate_models.data.columns import as_columns
from creditgate_models.data.target import require_both_outcomes
from creditgate_models.scoring.model import Model
from creditgate_models.scoring.scorer import Scorer
from creditgate_models.training.sample import Sample, read_sample
from creditgate_models.training.settings import TrainingSettings


def read_loans(frame: Any, models: Sequence[Model], settings: TrainingSettings) -> Sample:
    """Read the rows that have an outcome and a weight above zero, as training does.

    Parameters
    ----------
    frame : table
        One row for each loan.
    models : sequence of Model
        The loans get a column for each of their features, spelt as they spell it. A derived one is computed.
    settings : TrainingSettings
        Only what they say about the target and the weights is read.

    Returns
    -------
    Sample
        The usable rows.

    Raises
    ------
    InputError
        If a column is absent or cannot be read, or there are no defaults or no good loans.
    """
    sent_names = [name for model in models for name in model.input_names]
    names = [feature.name for model in models for feature in model.features]
    reading = TrainingSettings(
        target=settings.target,
        default_value=settings.default_value,
        weight_column=settings.weight_column,
        weights_are_counts=settings.weights_are_counts,
    )
    other_names = [name for name in (reading.target, reading.weight_column) if name is not None]
    sent = as_columns(frame, list(dict.fromkeys([*sent_names, *other_names])))
    if {*names, *sent_names} & set(other_names):
        raise InputError("conflicting_columns", "The target and the weights cannot also be features.", "target")
    columns = dict(sent)
    for model in models:
        columns |= Scorer(model).feature_columns(sent)
    sample = read_sample({name: columns[name] for name in (*names, *other_names)}, reading)
    require_both_outcomes(sample.loans.defaulted, "the data")
    return sample
