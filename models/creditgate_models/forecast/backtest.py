"""Forecasting each past period from those before it, to learn how far the estimators can be trusted."""

from typing import Any

import numpy as np
import scipy

from creditgate_models.common.arguments import Numbers, as_instance, as_options, as_switch
from creditgate_models.common.arrays import Floats
from creditgate_models.common.errors import InputError
from creditgate_models.common.messages import count_of, quoted_names
from creditgate_models.common.records import Notice
from creditgate_models.data.frames import as_frame
from creditgate_models.forecast.estimators import Population, maximum_likelihood, scaled_probability_average
from creditgate_models.forecast.forecasting import forecast_bands, forecast_loans
from creditgate_models.forecast.likelihood import TINY
from creditgate_models.forecast.periods import MATURE_SHARE, PeriodLoans, read_periods
from creditgate_models.forecast.records import BackTest, Band, Forecast, ForecastOptions, PeriodColumns, Score, Window
from creditgate_models.policy.calibration import shift_to_mean, shifted

FEWEST_WINDOWS = 3
"""How many past forecasts a blend needs. With fewer, its t-test would have at most one degree of freedom."""

_CONFIDENCE = 0.95  # Of the one-sided t-test that a blend's weight must pass.
_NO_DISAGREEMENT = 1e-20  # A sum of squared gaps between two estimators this small is rounding error.
_LONGEST_BAND_NAME = 100  # What `Band.name` accepts.

# The fields of `Window` that hold a forecast.
_SCORED_METHODS = ("covariate_shift", "scaled_probability_average", "maximum_likelihood", "same_as_last_time", "blend")


class History:
    """Loans by period, for back-tests and forecasts.

    Parameters
    ----------
    table : data frame or mapping of columns
        The loans of several periods. Rows without a period, a score or a positive weight are left out.
    source : PeriodColumns
        Which columns hold what, and how many earlier periods make up a reference.
    pds : array_like, optional
        One PD for each row, as a fraction, in place of the table's band or PD column.

    Raises
    ------
    InputError
        If there is not exactly one of a band column, a PD column and `pds`, a column cannot be read, or the periods are
        too few or too many.

    Notes
    -----
    A period is mature once 95% of its outcomes are known. Each period's reference is the latest `source.window` mature
    periods that lie at least `source.lag` periods before it, so no forecast uses an outcome that came later.

    Examples
    --------
    Each row here stands for several loans of one year, band and outcome.

    >>> from creditgate_models import History, PeriodColumns
    >>> table = {
    ...     "year": [2021] * 4 + [2022] * 4 + [2023] * 4,
    ...     "band": ["low", "low", "high", "high"] * 3,
    ...     "bad": [0, 1, 0, 1] * 3,
    ...     "loans": [792, 8, 178, 22, 781, 9, 185, 25, 770, 10, 192, 28],
    ... }
    >>> columns = PeriodColumns(time_column="year", target="bad", band_column="band", weight_column="loans")
    >>> [window.period for window in History(table, columns).back_test().windows]
    ['2022', '2023']
    """

    def __init__(self, table: Any, source: PeriodColumns, pds: Numbers | None = None) -> None:
        frame = as_frame(table, "table")
        self._source = as_instance(source, "source", PeriodColumns)
        self._periods, self._band_names = read_periods(frame, source, pds)
        self._rows_left_out = len(frame) - sum(len(period.weights) for period in self._periods)

    def back_test(self, *, for_last_period: bool = False) -> BackTest:
        """Forecast every mature period from those before it, and compare each method with what happened.

        Parameters
        ----------
        for_last_period : bool, default False
            Whether the resulting weight is for forecasting the table's own last period. It then ignores the windows
            whose outcomes were not known when that period began.

        Returns
        -------
        BackTest
            Each period's forecasts, each method's errors, and the weight that they support. Give it to
            `forecast_bands` or `forecast_loans`.

        Notes
        -----
        The weight is the least-squares estimate of how far the actual rates lay from covariate shift toward maximum
        likelihood, shrunk by its own uncertainty. It is zero unless there are three windows and a one-sided t-test at
        5% finds it positive.

        Examples
        --------
        The default rate rose in both years, and covariate shift saw a part of each rise.

        >>> from creditgate_models import History, PeriodColumns
        >>> table = {
        ...     "year": [2021] * 4 + [2022] * 4 + [2023] * 4,
        ...     "band": ["low", "low", "high", "high"] * 3,
        ...     "bad": [0, 1, 0, 1] * 3,
        ...     "loans": [792, 8, 178, 22, 781, 9, 185, 25, 770, 10, 192, 28],
        ... }
        >>> columns = PeriodColumns(time_column="year", target="bad", band_column="band", weight_column="loans")
        >>> scores = History(table, columns).back_test().scores
        >>> round(scores["covariate_shift"].bias, 3), round(scores["same_as_last_time"].bias, 3)
        (-0.003, -0.004)
        """
        for_last_period = as_switch(for_last_period, "for_last_period")
        window_by_position: dict[int, Window] = {}
        for position, period in enumerate(self._periods):
            if period.rate is None:
                continue
            reference = self._reference_for(position)
            if reference is not None:
                weight = supported_weight(self._windows_known_at(position, window_by_position))
                window_by_position[position] = self._forecast_window(reference, period, weight)

        windows = list(window_by_position.values())
        supporting = windows
        if for_last_period:
            supporting = self._windows_known_at(len(self._periods) - 1, window_by_position)
        return BackTest(
            windows=tuple(windows),
            scores={method: _score(method, windows) for method in _SCORED_METHODS} if windows else {},
            weight=supported_weight(supporting),
            supporting_windows=len(supporting),
            warnings=tuple(self._warnings(len(supporting))),
        )

    def forecast(self, options: ForecastOptions | None = None) -> Forecast:
        """Forecast the last period from those before it, whether or not its own outcomes are known.

        Parameters
        ----------
        options : ForecastOptions, optional
            The names of the classes and of the period. The sample sizes are taken from the table.

        Returns
        -------
        Forecast
            The forecast, whose recommendation rests on a back-test of the earlier periods.

        Raises
        ------
        InputError
            If no earlier period is mature, or the reference lacks defaults or good loans.

        Examples
        --------
        >>> from creditgate_models import History, PeriodColumns
        >>> table = {
        ...     "year": [2021] * 4 + [2022] * 4 + [2023] * 4,
        ...     "band": ["low", "low", "high", "high"] * 3,
        ...     "bad": [0, 1, 0, 1] * 3,
        ...     "loans": [792, 8, 178, 22, 781, 9, 185, 25, 770, 10, 192, 28],
        ... }
        >>> columns = PeriodColumns(time_column="year", target="bad", band_column="band", weight_column="loans")
        >>> forecast = History(table, columns).forecast()
        >>> round(forecast.reference_rate, 4), round(forecast.recommended.rate, 4)
        (0.034, 0.0351)
        >>> forecast.period, forecast.reference_period
        ('2023', '2022')
        """
        options = as_options(options, "options", ForecastOptions)
        last_position = len(self._periods) - 1
        reference_loans = self._reference_for(last_position)
        if reference_loans is None:
            raise self._no_reference_error(last_position)

        back_test = self.back_test(for_last_period=True)
        reference, current = self._populations(reference_loans, self._periods[last_position])
        if self._band_names is None:
            forecast = forecast_loans(reference, current, options, back_test)
        else:
            bands = _bands_by_rate(self._band_names, reference, current)
            options = options.model_copy(update={"reference_size": reference.size, "current_size": current.size})
            forecast = forecast_bands(bands, options, back_test)
        names = {
            "period": options.period_name or self._periods[last_position].name,
            "reference_period": _span_of(self._reference_periods(last_position)),
        }
        return forecast.model_copy(update=names)

    def _windows_known_at(self, position: int, window_by_position: dict[int, Window]) -> list[Window]:
        """Pick the windows whose outcomes were known when a period began."""
        latest_known = position - self._source.lag
        return [window for earlier, window in window_by_position.items() if earlier <= latest_known]

    def _reference_periods(self, position: int) -> list[PeriodLoans]:
        """Pick the latest mature periods whose outcomes were known when a period began."""
        known_count = max(0, position - self._source.lag + 1)
        mature = [period for period in self._periods[:known_count] if period.rate is not None]
        return mature[-self._source.window :]

    def _reference_for(self, position: int) -> PeriodLoans | None:
        """Pool a period's reference loans that have outcomes. None unless there are both defaults and good loans."""
        periods = self._reference_periods(position)
        if not periods:
            return None
        scores = np.concatenate([period.scores for period in periods])
        weights = np.concatenate([period.weights for period in periods])
        outcomes = np.concatenate([period.outcomes for period in periods])
        known = ~np.isnan(outcomes)
        if not 0 < outcomes[known].mean() < 1:
            return None
        return PeriodLoans(name="", scores=scores[known], weights=weights[known], outcomes=outcomes[known])

    def _no_reference_error(self, position: int) -> InputError:
        period_name = self._periods[position].name
        reference_names = [period.name for period in self._reference_periods(position)]
        if not reference_names:
            message = f"No period before {period_name!r} has mature outcomes."
            return InputError("no_reference", message, self._source.spelling_of("target"))
        message = (
            f"The reference for {period_name!r} is {quoted_names(reference_names)}, which needs both defaults and good "
            "loans. Pool more periods with window, or group dates with period."
        )
        return InputError("no_reference", message, "window")

    def _populations(self, reference: PeriodLoans, current: PeriodLoans) -> tuple[Population, Population]:
        if self._band_names is None:
            return _populations_of_loans(reference, current)
        return _populations_of_bands(reference, current, len(self._band_names))

    def _forecast_window(self, reference_loans: PeriodLoans, period: PeriodLoans, weight: float) -> Window:
        reference, current = self._populations(reference_loans, period)
        scaled_average = scaled_probability_average(reference, current)
        likeliest = maximum_likelihood(reference, current)

        covariate_rate = float(current.mean[0])
        scaled_rate = covariate_rate if scaled_average.rates is None else float(scaled_average.rates[0])
        likeliest_rate = covariate_rate if likeliest.rates is None else float(likeliest.rates[0])
        if likeliest.status != "ok":
            weight = 0.0
        return Window(
            period=period.name,
            loans=period.weights.sum(),
            actual=period.rate or 0,
            same_as_last_time=reference_loans.rate or 0,
            covariate_shift=covariate_rate,
            scaled_probability_average=scaled_rate,
            maximum_likelihood=likeliest_rate,
            blend=covariate_rate + weight * (likeliest_rate - covariate_rate),
            weight=weight,
        )

    def _warnings(self, window_count: int) -> list[Notice]:
        warnings = []
        if window_count < FEWEST_WINDOWS:
            message = (
                f"The back-test has {window_count} usable forecasts, and needs {FEWEST_WINDOWS} to support a blend."
            )
            warnings.append(Notice(code="few_windows", message=message))

        # The last period is the one to forecast, so it is not expected to have outcomes.
        immature = [period.name for period in self._periods[:-1] if period.rate is None]
        if immature:
            message = (
                f"Over {1 - MATURE_SHARE:.0%} of the outcomes are missing in {quoted_names(immature)}, "
                "so these were not used."
            )
            warnings.append(Notice(code="immature_periods", message=message))

        if self._rows_left_out:
            message = f"Left out for want of a period, a score or a weight: {count_of(self._rows_left_out, 'row')}."
            warnings.append(Notice(code="rows_left_out", message=message))
        return warnings


def supported_weight(windows: list[Window]) -> float:
    """Estimate how far to move from covariate shift toward maximum likelihood, on the evidence of past forecasts.

    It regresses what covariate shift missed on the move that maximum likelihood proposed, without an intercept. The
    slope is then shrunk by its own uncertainty, to slope - variance / slope.

    Parameters
    ----------
    windows : list of Window
        Past forecasts whose outcomes are known.

    Returns
    -------
    float
        From 0 (covariate shift) to 1 (maximum likelihood). It is 0 with fewer than `FEWEST_WINDOWS`, or unless a
        one-sided t-test at 5% finds the slope positive.
    """
    moves = np.array([window.maximum_likelihood - window.covariate_shift for window in windows])
    misses = np.array([window.actual - window.covariate_shift for window in windows])
    sum_of_squared_moves = moves @ moves
    if len(windows) < FEWEST_WINDOWS or sum_of_squared_moves < _NO_DISAGREEMENT:
        return 0.0

    slope = float(moves @ misses / sum_of_squared_moves)
    residuals = misses - slope * moves
    degrees_of_freedom = len(windows) - 1
    slope_variance = float((residuals**2).sum() / degrees_of_freedom / sum_of_squared_moves)
    critical_t = scipy.special.stdtrit(degrees_of_freedom, _CONFIDENCE)
    if slope <= critical_t * np.sqrt(slope_variance):
        return 0.0
    return min(1.0, slope - slope_variance / slope)


def _score(method: str, windows: list[Window]) -> Score:
    errors = np.array([getattr(window, method) - window.actual for window in windows])
    return Score(
        mean_absolute_error=np.abs(errors).mean(),
        largest_error=np.abs(errors).max(),
        bias=errors.mean(),
    )


def _span_of(periods: list[PeriodLoans]) -> str:
    """Name a run of periods by its first and its last."""
    if len(periods) == 1:
        return periods[0].name
    return f"{periods[0].name} to {periods[-1].name}"


def _populations_of_loans(reference: PeriodLoans, current: PeriodLoans) -> tuple[Population, Population]:
    """Shift both sides' PDs alike, so that the reference's mean PD is its observed rate."""
    reference_pds = np.asarray(reference.scores, dtype=np.float64)
    current_pds = np.asarray(current.scores, dtype=np.float64)
    shift = shift_to_mean(reference_pds, reference.weights, reference.rate or 0)
    return (
        Population.of(shifted(reference_pds, shift), reference.weights, size=float(reference.weights.sum())),
        Population.of(shifted(current_pds, shift), current.weights, size=float(current.weights.sum())),
    )


def _populations_of_bands(
    reference: PeriodLoans,
    current: PeriodLoans,
    band_count: int,
) -> tuple[Population, Population]:
    """Give each band, on both sides, its observed rate in the reference."""

    def sum_by_band(loans: PeriodLoans, values: Floats) -> Floats:
        return np.bincount(loans.scores.astype(np.intp), weights=values, minlength=band_count).astype(np.float64)

    reference_weights = sum_by_band(reference, reference.weights)
    reference_defaults = sum_by_band(reference, reference.weights * reference.outcomes)
    current_weights = sum_by_band(current, current.weights)

    observed_rates = reference_defaults / np.maximum(reference_weights, TINY)
    # A band that the reference lacks takes the whole book's rate.
    rates = np.where(reference_weights > 0, observed_rates, reference.rate or 0).clip(max=1)
    return (
        Population.of(rates, reference_weights, size=float(reference.weights.sum())),
        Population.of(rates, current_weights, size=float(current.weights.sum())),
    )


def _bands_by_rate(band_names: list[str], reference: Population, current: Population) -> list[Band]:
    """Make a table of bands, the safest first."""
    rates = reference.probabilities[:, 0]
    return [
        Band(
            name=band_names[band][:_LONGEST_BAND_NAME],
            reference_weight=reference.shares[band],
            reference_rate=rates[band],
            current_weight=current.shares[band],
        )
        for band in np.argsort(rates, kind="stable")
    ]
