"""Scoring the current loans of a forecast, from a dataset or from the decision log."""

from datetime import datetime
from typing import Any

import polars as pl

from creditgate.core.errors import InputError
from creditgate.core.store import Store
from creditgate.datasets.tasks import load
from creditgate.decisions import service as decisions
from creditgate.decisions.schemas import Period
from creditgate.forecasts.schemas import ScoredLoans
from creditgate.training import service as training
from creditgate_models.common.messages import count_of
from creditgate_models.common.records import Notice
from creditgate_models.data.columns import find_column
from creditgate_models.data.loans import read_weights
from creditgate_models.data.names import spellings
from creditgate_models.scoring.scorer import Scorer

_MAX_EXPOSURE = 1e15  # The same limit as for a band's exposure.


def score_current_loans(store: Store, source: ScoredLoans, made_at: datetime) -> tuple[pl.DataFrame, list[Notice]]:
    """Score the loans whose rate is to be forecast.

    Parameters
    ----------
    store : Store
        Where the model and the loans are.
    source : ScoredLoans
        Which version scores which loans.
    made_at : datetime
        When the forecast was made. A period of decisions without an end stops there, so that a later download has the
        same loans as the forecast had.

    Returns
    -------
    loans : DataFrame
        Each loan's `pd`, with its `row` (from 1) or `decision_id`, and its `exposure` if one is asked for.
    warnings : list of Notice
        On logged applications that could not be scored.
    """
    scorer = Scorer(training.load_model(store, source.name, source.version))
    if source.dataset_id is not None:
        return _score_dataset(scorer, load(store, source.dataset_id), source.exposure_column), []
    return _score_logged_applications(store, scorer, source, made_at)


def name_logged_period(store: Store, loans: pl.DataFrame) -> str:
    """Name the days, in UTC, on which the logged applications that `score_current_loans` gave were decided."""
    first_day = decisions.get_decision(store, loans["decision_id"][0]).created_at.date()
    last_day = decisions.get_decision(store, loans["decision_id"][-1]).created_at.date()
    if first_day == last_day:
        return f"the applications of {first_day}"
    return f"the applications of {first_day} to {last_day}"


def _score_dataset(scorer: Scorer, frame: pl.DataFrame, exposure_column: str | None) -> pl.DataFrame:
    loans = pl.DataFrame({"pd": scorer.predict(frame)}).with_row_index("row", offset=1)
    if not exposure_column:
        return loans
    exposures = frame[find_column(frame.columns, exposure_column, "exposure_column")]
    return _with_exposures(loans, exposures, exposure_column)


def _score_logged_applications(
    store: Store, scorer: Scorer, source: ScoredLoans, made_at: datetime
) -> tuple[pl.DataFrame, list[Notice]]:
    period = source.decisions or Period()
    period = period.model_copy(update={"until": period.until or made_at})
    rows = []
    exposures = []
    left_out = 0
    for decision_id, features in decisions.logged_features(store, source.name, period):
        try:
            rows.append((decision_id, scorer.score(features).pd))
        except InputError:  # Another version decided it, from other features.
            left_out += 1
            continue
        if source.exposure_column:
            exposures.append(_logged_value(features, source.exposure_column))
    if not rows:
        message = "No decision in that period has the features that this version needs."
        raise InputError("no_decisions", message, "model.decisions")

    loans = pl.DataFrame(rows, schema=["decision_id", "pd"], orient="row")
    if source.exposure_column:
        loans = _with_exposures(loans, exposures, source.exposure_column)
    warnings = []
    if left_out:
        message = f"This version needs features absent from {count_of(left_out, 'application')}."
        warnings.append(Notice(code="rows_left_out", message=message))
    return loans, warnings


def _with_exposures(loans: pl.DataFrame, exposures: Any, column_name: str) -> pl.DataFrame:
    return loans.with_columns(exposure=read_weights(exposures, column_name, "exposure_column", most=_MAX_EXPOSURE))


def _logged_value(features: dict[str, Any], name: str) -> Any:
    """Find the value under a name, matched as in scoring. It is None if no key matches, or several do."""
    keys = spellings(features, [name])[name]
    return features[keys[0]] if len(keys) == 1 else None
