"""From a request to its forecast, and from a forecast to its tables."""

from functools import partial

import polars as pl
from pydantic import ValidationError

from creditgate.artefacts.tasks import Tables
from creditgate.core.clock import now
from creditgate.core.errors import InputError
from creditgate.core.store import Store
from creditgate.datasets import service as datasets
from creditgate.datasets.tasks import load
from creditgate.forecasts.loans import name_logged_period, score_current_loans
from creditgate.forecasts.schemas import BandDataset, ForecastRequest, PeriodDataset, ScoredLoans, StoredForecast
from creditgate.training import service as training
from creditgate.training.declined_text import assumption_warnings, held_out_population
from creditgate_models.common.errors import RowError
from creditgate_models.common.records import Notice
from creditgate_models.data.columns import find_column
from creditgate_models.forecast.backtest import History
from creditgate_models.forecast.estimators import Population
from creditgate_models.forecast.forecasting import forecast_bands, forecast_loans
from creditgate_models.forecast.records import MAX_BANDS, BackTest, Band, Forecast
from creditgate_models.metrics import Curve
from creditgate_models.policy.calibration import shifted
from creditgate_models.scoring.scorer import Scorer


def calculate_forecast(store: Store, request: ForecastRequest) -> Forecast:
    """Forecast from a history alone, from a model's current loans, or from a band table.

    Beside either of the last two, a history only supplies the back-test.
    """
    if request.history is None:
        return _forecast_current_book(store, request, back_test=None, history_warnings=[])
    history, history_warnings = _read_history(store, request.history)
    if request.model or request.bands or request.dataset:
        return _forecast_current_book(store, request, history.back_test(), history_warnings)
    return _with_warnings(history.forecast(request), history_warnings)


def _forecast_current_book(
    store: Store, request: ForecastRequest, back_test: BackTest | None, history_warnings: list[Notice]
) -> Forecast:
    if request.model is not None:
        loans, scoring_warnings = score_current_loans(store, request.model, made_at=now())
        forecast = _forecast_scored_loans(store, request.model, loans, request, back_test)
        if forecast.period is None and request.model.decisions is not None:
            forecast = forecast.model_copy(update={"period": name_logged_period(store, loans)})
        return _with_warnings(forecast, history_warnings + scoring_warnings)
    bands = request.bands if request.dataset is None else _read_bands(store, request.dataset)
    return _with_warnings(forecast_bands(bands or (), request, back_test), history_warnings)


def _with_warnings(forecast: Forecast, warnings: list[Notice]) -> Forecast:
    new_warnings = [warning for warning in warnings if warning not in forecast.warnings]
    return forecast.model_copy(update={"warnings": (*forecast.warnings, *new_warnings)})


def _read_history(store: Store, source: PeriodDataset) -> tuple[History, list[Notice]]:
    frame = load(store, source.dataset_id)
    if source.model is None:
        return History(frame, source), []
    version = training.get_version(store, source.model.name, source.model.version)
    warnings = assumption_warnings(version)
    if datasets.may_overlap(store, version.dataset_id, source.dataset_id):
        message = (
            "The model was trained on these loans, later periods included, so the back-test knows more than was "
            "known then."
        )
        warnings.append(Notice(code="look_ahead", message=message))
    scorer = Scorer(training.load_model(store, source.model.name, source.model.version))
    return History(frame, source, scorer.predict(frame)), warnings


def _forecast_scored_loans(
    store: Store, source: ScoredLoans, loans: pl.DataFrame, request: ForecastRequest, back_test: BackTest | None
) -> Forecast:
    """Compare the current loans' PDs with those of the loans that the version was trained on.

    Logged applications include the declined, so they are compared with all its applicants if it knows them.
    """
    reference_curve = training.reference_curve(store, source.name, source.version)
    fitted_curve = training.load_curve(store, source.name, source.version, fitted=True)
    version = training.get_version(store, source.name, source.version)
    warnings = assumption_warnings(version)
    applicants = training.applicant_curve(store, source.name, source.version)
    if applicants is not None and source.decisions is not None:
        reference_curve = fitted_curve = applicants
    elif applicants is not None:
        population = held_out_population(version) or "all applicants"
        message = (
            f"The reference is the version's loans, which stand for {population}. "
            "Check that the current loans were selected in the same way."
        )
        warnings.append(Notice(code="reference_population", message=message))
    reference = _population_of(reference_curve)
    rescored = _population_of(fitted_curve)
    current = Population.of(loans["pd"].to_numpy(), size=len(loans))
    exposures = loans["exposure"].to_numpy() if source.exposure_column else None
    forecast = forecast_loans(reference, current, request, back_test, exposures=exposures, rescored=rescored)
    return _with_warnings(forecast, warnings)


def _population_of(curve: Curve) -> Population:
    weights = curve.goods + curve.bads
    # As many unweighted loans as this would give the same sampling error.
    effective_size = weights.sum() ** 2 / (curve.good_squares + curve.bad_squares).sum()
    return Population.of(curve.pds, weights, effective_size)


def _read_bands(store: Store, source: BandDataset) -> list[Band]:
    frame = load(store, source.dataset_id)
    if len(frame) > MAX_BANDS:
        message = f"There may be at most {MAX_BANDS} bands. For loans, use model or history."
        raise InputError("too_many_bands", message, "dataset")
    bands = []
    for row, fields in enumerate(_band_columns(frame, source).iter_rows(named=True)):
        try:
            bands.append(Band(**fields))
        except ValidationError as error:
            first_error = error.errors()[0]
            location = ".".join(str(step) for step in first_error["loc"])
            message = f"{location} {first_error['msg']}. Rates are fractions."
            raise RowError("invalid_bands", message, "dataset", row) from None
    return bands


def _band_columns(frame: pl.DataFrame, source: BandDataset) -> pl.DataFrame:
    """Select the columns that the request names, each under the name of its field in `Band`."""
    names_by_field = source.model_dump(exclude={"dataset_id"}, exclude_none=True)
    names_by_field["name_column"] = source.name_column or frame.columns[0]
    columns = []
    for field, name in names_by_field.items():
        column = pl.col(find_column(frame.columns, name, field))
        columns.append(column.alias(field.removesuffix("_column")))
    return frame.select(columns).cast({"name": pl.String})


def tabulate_forecast(forecast: StoredForecast) -> Tables:
    """Make the tables `estimates` and `bands`, with `back_test` if there was one, and `loans` if a model scored any."""
    tables: Tables = {"estimates": _estimates_table(forecast), "bands": _bands_table(forecast)}
    if forecast.back_test and forecast.back_test.windows:
        tables["back_test"] = pl.DataFrame([window.model_dump() for window in forecast.back_test.windows])
    if "model" in forecast.inputs:
        tables["loans"] = partial(_loans_table, forecast)
    return tables


def _estimates_table(forecast: Forecast) -> pl.DataFrame:
    no_interval = (None, None)
    lower, upper = forecast.recommended.interval or no_interval
    rows = [("recommended", forecast.recommended.rate, lower, upper, "ok", None)]
    for estimator, estimate in forecast.estimates:
        lower, upper = estimate.interval or no_interval
        rows.append((estimator, estimate.rate, lower, upper, estimate.status, estimate.expected_loss))
    table = pl.DataFrame(rows, schema=["estimator", "rate", "lower", "upper", "status", "expected_loss"], orient="row")
    return table.with_columns(period=pl.lit(forecast.period, dtype=pl.String))


def _bands_table(forecast: Forecast) -> pl.DataFrame:
    """List the bands' shares, with a column of updated rates for each estimator that has them."""
    shares = pl.DataFrame([band.model_dump(exclude={"exact_fit"}) for band in forecast.bands])
    updated_rates = [
        pl.Series(estimator, estimate.bands, dtype=pl.Float64)
        for estimator, estimate in forecast.estimates
        if estimate.bands
    ]
    return shares.with_columns(updated_rates)


def _loans_table(forecast: StoredForecast, store: Store) -> pl.DataFrame:
    """Score the loans again, and add a column of updated PDs for each estimate that has a shift."""
    source = ScoredLoans(**forecast.inputs["model"])
    loans, _warnings = score_current_loans(store, source, made_at=forecast.created_at)
    shifts = {"recommended": forecast.recommended.log_odds_shift}
    for estimator, estimate in forecast.estimates:
        if estimate.log_odds_shift is not None:
            shifts[estimator] = estimate.log_odds_shift
    pds = loans["pd"].to_numpy()
    return loans.with_columns(pl.Series(name, shifted(pds, shift)) for name, shift in shifts.items())
