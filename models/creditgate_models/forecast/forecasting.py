"""A whole forecast: all three estimates, how far to trust them, and the one to act on."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from creditgate_models.common.arguments import (
    Numbers,
    as_amounts,
    as_instance,
    as_items,
    as_options,
    refuse,
    require_same_length,
)
from creditgate_models.common.arrays import Floats, Ints, as_matrix
from creditgate_models.common.errors import InputError
from creditgate_models.common.messages import quoted_names
from creditgate_models.common.records import Notice
from creditgate_models.data.grades import require_distinct
from creditgate_models.forecast.advice import estimate_warnings, recommend
from creditgate_models.forecast.estimators import (
    Population,
    Solution,
    covariate_shift,
    maximum_likelihood,
    scaled_probability_average,
    updated,
)
from creditgate_models.forecast.likelihood import NO_VARIATION, TINY
from creditgate_models.forecast.records import (
    BackTest,
    Band,
    BandSummary,
    Estimates,
    Forecast,
    ForecastOptions,
    MixtureTest,
    ShiftEstimate,
)
from creditgate_models.forecast.uncertainty import covariate_bounds, mixture_test, prior_shift_bounds
from creditgate_models.metrics import pd_bands


@dataclass(frozen=True)
class _BandedPopulations:
    """The two populations of a forecast, with the bands by which it is reported and tested."""

    reference: Population
    current: Population
    band_names: list[str]
    current_bands: Ints
    """The number of each current row's band."""
    class_distributions: Floats
    """Bands by classes: the fraction of each reference class that is in each band."""
    exposures: Floats | None
    """Each current row's exposure."""
    rows_are_bands: bool
    """False if the rows are loans."""

    def sum_by_band(self, values: Floats) -> Floats:
        """Sum each column of values over each band's current rows."""
        return _sum_by_band(values, self.current_bands, len(self.band_names))


def forecast_bands(
    bands: Sequence[Band],
    options: ForecastOptions | None = None,
    back_test: BackTest | None = None,
) -> Forecast:
    """Forecast the default rate from each band's reference weight and rate, and its current weight.

    Parameters
    ----------
    bands : sequence of Band
        The bands, each with its own name.
    options : ForecastOptions, optional
        The classes' names, the sample sizes and the loss given default.
    back_test : BackTest, optional
        From `History.back_test`. Without it, the recommendation is covariate shift.

    Returns
    -------
    Forecast
        The rate to act on in `recommended`, with all three estimates and their checks.

    Raises
    ------
    InputError
        If names repeat, the bands differ in their number of classes, all weights of one side are zero, or only some
        bands have an exposure.

    Notes
    -----
    Covariate shift weights the old rates by the new mix of bands. The two prior-shift estimators ask instead which
    default rate would have produced that mix. They magnify any change in it, whatever its cause, so act on
    `recommended`. That blend is this library's addition to the source.

    References
    ----------
    Tasche, D. (2014). Exact Fit of Simple Finite Mixture Models. Journal of Risk and Financial Management.

    Examples
    --------
    The riskier band grows from 20% to 22% of a book whose default rate was 3%.

    >>> from creditgate_models import Band, forecast_bands
    >>> low = Band(name="low", reference_weight=800, reference_rate=0.01, current_weight=780)
    >>> high = Band(name="high", reference_weight=200, reference_rate=0.11, current_weight=220)
    >>> estimates = forecast_bands([low, high]).estimates
    >>> round(estimates.covariate_shift.rate, 4), round(estimates.maximum_likelihood.rate, 4)
    (0.032, 0.0664)
    """
    bands = as_items(bands, "bands", Band)
    options = as_options(options, "options", ForecastOptions)
    back_test = None if back_test is None else as_instance(back_test, "back_test", BackTest)
    band_names = [band.name for band in bands]
    require_distinct(band_names, "bands")

    probabilities = _band_probabilities(bands, options)
    reference_weights, current_weights = np.array([(band.reference_weight, band.current_weight) for band in bands]).T
    if not (reference_weights.any() and current_weights.any()):
        raise InputError("invalid_bands", "The reference weights, and the current ones, must not all be zero.", "bands")
    exposures = _band_exposures(bands)

    reference_size = _sample_size(options.reference_size, reference_weights, options)
    current_size = _sample_size(options.current_size, current_weights, options)
    reference = Population.of(probabilities, reference_weights, reference_size)
    populations = _BandedPopulations(
        reference=reference,
        current=Population.of(probabilities, current_weights, current_size),
        band_names=band_names,
        current_bands=np.arange(len(bands)),
        class_distributions=reference.by_class,
        exposures=exposures,
        rows_are_bands=True,
    )
    return _forecast(populations, options, back_test, input_warnings=_new_band_warnings(bands))


def forecast_loans(
    reference: Population,
    current: Population,
    options: ForecastOptions | None = None,
    back_test: BackTest | None = None,
    *,
    exposures: Numbers | None = None,
    rescored: Population | None = None,
) -> Forecast:
    """Forecast the default rate from a model's PDs for its training loans and for the current ones.

    Parameters
    ----------
    reference : Population
        The training loans, with their out-of-fold PDs. Their mean is taken as the reference rate.
    current : Population
        The loans to forecast, with the same classes.
    options : ForecastOptions, optional
        The classes' names and the loss given default. The sample sizes are the populations' own.
    back_test : BackTest, optional
        From `History.back_test`. Without it, the recommendation is covariate shift.
    exposures : array_like, optional
        The exposure of each current loan, in any currency.
    rescored : Population, optional
        The training loans, with the PDs of the model that scored the current ones. By default, `reference`.

    Returns
    -------
    Forecast
        The rate to act on in `recommended`, with all three estimates and their checks.

    Raises
    ------
    InputError
        If the arguments differ in their number of classes, or there is not one exposure for each current loan.

    Notes
    -----
    The estimators are those of `forecast_bands`, and use every loan's own PD. Bands of about a tenth of the reference
    serve only the display and the test of prior shift. Those two need one model's PDs on both sides, which is what
    `rescored` is for.

    References
    ----------
    Tasche, D. (2014). Exact Fit of Simple Finite Mixture Models. Journal of Risk and Financial Management.

    Examples
    --------
    >>> from creditgate_models import Population, forecast_loans
    >>> reference = Population.of([0.005] * 600 + [0.02] * 300 + [0.1] * 100, size=1000)
    >>> current = Population.of([0.005] * 570 + [0.02] * 303 + [0.1] * 127, size=1000)
    >>> forecast = forecast_loans(reference, current)
    >>> round(forecast.reference_rate, 4), round(forecast.recommended.rate, 4)
    (0.019, 0.0216)
    """
    reference = as_instance(reference, "reference", Population)
    current = as_instance(current, "current", Population)
    options = as_options(options, "options", ForecastOptions)
    back_test = None if back_test is None else as_instance(back_test, "back_test", BackTest)
    exposures = None if exposures is None else as_amounts(exposures, "exposures")
    require_same_length(current=current.shares, exposures=exposures)
    rescored = reference if rescored is None else as_instance(rescored, "rescored", Population)

    class_count = len(reference.mean)
    for argument, classes in (("current", current.mean), ("rescored", rescored.mean), ("options", options.classes)):
        if classes is not None and len(classes) != class_count:
            refuse(argument, f"must have the reference's {class_count} classes, but has {len(classes)}.")

    edges, band_names = pd_bands(rescored.probabilities[:, 0], rescored.shares)
    reference_bands = np.searchsorted(edges, rescored.probabilities[:, 0])
    populations = _BandedPopulations(
        reference=reference,
        current=current,
        band_names=band_names,
        current_bands=np.searchsorted(edges, current.probabilities[:, 0]),
        class_distributions=_sum_by_band(rescored.by_class, reference_bands, len(band_names)),
        exposures=exposures,
        rows_are_bands=False,
    )
    return _forecast(populations, options, back_test, input_warnings=[])


def _band_probabilities(bands: Sequence[Band], options: ForecastOptions) -> Floats:
    """Collect the reference rates as bands by classes, with each row scaled to sum to exactly one."""
    rows = []
    for band in bands:
        default_rate = band.reference_rate or 0
        rows.append(band.reference_rates or (default_rate, 1 - default_rate))
    class_count = len(options.classes or rows[0])
    if any(len(row) != class_count for row in rows):
        raise InputError("invalid_bands", "Every band needs one rate for each class.", "bands")
    probabilities: Floats = np.array(rows) / np.sum(rows, axis=1, keepdims=True)
    return probabilities


def _band_exposures(bands: Sequence[Band]) -> Floats | None:
    exposures = [band.exposure for band in bands if band.exposure is not None]
    if not exposures:
        return None
    if len(exposures) < len(bands):
        raise InputError("invalid_bands", "Give an exposure for every band, or for none.", "bands")
    return np.array(exposures)


def _sample_size(stated_size: float | None, weights: Floats, options: ForecastOptions) -> float | None:
    if stated_size:
        return stated_size
    return max(float(weights.sum()), 1) if options.weights_are_counts else None


def _new_band_warnings(bands: Sequence[Band]) -> list[Notice]:
    new_bands = [band.name for band in bands if band.current_weight and not band.reference_weight]
    if not new_bands:
        return []
    message = f"{quoted_names(new_bands)} had no reference weight, which prior shift cannot explain."
    return [Notice(code="new_band", message=message)]


def _sum_by_band(values: Floats, band_numbers: Ints, band_count: int) -> Floats:
    sums = [np.bincount(band_numbers, weights=column, minlength=band_count) for column in values.T]
    return np.column_stack(sums).astype(np.float64)


def _forecast(
    populations: _BandedPopulations,
    options: ForecastOptions,
    back_test: BackTest | None,
    input_warnings: list[Notice],
) -> Forecast:
    reference = populations.reference
    current = populations.current
    reference_rates = reference.mean
    r_squared = reference.r_squared
    magnification = 1 / r_squared if r_squared > NO_VARIATION else None

    scaled_average = scaled_probability_average(reference, current)
    likeliest = maximum_likelihood(reference, current)
    estimates = Estimates(
        covariate_shift=_covariate_shift_estimate(populations, options),
        scaled_probability_average=_prior_shift_estimate(populations, scaled_average, options, by_likelihood=False),
        maximum_likelihood=_prior_shift_estimate(populations, likeliest, options, by_likelihood=True),
    )
    current_shares = populations.sum_by_band(current.shares[:, None])[:, 0]
    test = _test_prior_shift(populations, current_shares, likeliest)

    warnings = estimate_warnings(estimates, magnification, test, current.size) + input_warnings
    if options.loss_given_default is not None and populations.exposures is None:
        message = "There is no expected loss: loss_given_default needs exposures."
        warnings.append(Notice(code="no_exposure", message=message))
    if back_test is not None:
        warnings.extend(back_test.warnings)

    return Forecast(
        recommended=recommend(estimates, current, back_test),
        classes=options.classes or _default_class_names(len(reference_rates)),
        reference_rate=reference_rates[0],
        reference_rates=reference_rates.tolist(),
        r_squared=r_squared,
        magnification=magnification,
        estimates=estimates,
        bands=_summarise_bands(populations, current_shares, likeliest),
        prior_shift_test=test,
        back_test=back_test,
        warnings=tuple(warnings),
        period=options.period_name,
    )


def _default_class_names(class_count: int) -> tuple[str, ...]:
    if class_count == 2:
        return ("default", "no default")
    return tuple(str(number) for number in range(1, class_count + 1))


def _covariate_shift_estimate(populations: _BandedPopulations, options: ForecastOptions) -> ShiftEstimate:
    current = populations.current
    return _describe(
        populations,
        covariate_shift(current),
        options,
        probabilities=current.probabilities,
        bounds=covariate_bounds(populations.reference, current, are_bands=populations.rows_are_bands),
    )


def _prior_shift_estimate(
    populations: _BandedPopulations,
    solution: Solution,
    options: ForecastOptions,
    *,
    by_likelihood: bool,
) -> ShiftEstimate:
    rates = solution.rates
    if rates is None:
        return ShiftEstimate(status=solution.status)
    reference_rates = populations.reference.mean

    bounds = prior_shift_bounds(populations.reference, populations.current, rates, by_likelihood=by_likelihood)
    if bounds is not None and solution.status == "boundary" and not np.ptp(bounds, axis=1).all():
        bounds = None  # An interval was clipped to nothing: no rate between 0 and 1 fits the data.

    log_odds_shift = None
    if len(reference_rates) == 2 and solution.status == "ok":
        log_odds_shift = float(scipy.special.logit(rates[0]) - scipy.special.logit(reference_rates[0]))

    estimate = _describe(
        populations,
        solution,
        options,
        probabilities=updated(populations.current.probabilities, reference_rates, rates),
        bounds=bounds,
    )
    return estimate.model_copy(update={"log_odds_shift": log_odds_shift})


def _describe(
    populations: _BandedPopulations,
    solution: Solution,
    options: ForecastOptions,
    *,
    probabilities: Floats,
    bounds: Floats | None,
) -> ShiftEstimate:
    """Report a solution by band and by exposure, given each current row's class probabilities under it."""
    assert solution.rates is not None
    band_rates = probabilities
    if not populations.rows_are_bands:
        shares = populations.current.shares[:, None]
        band_shares = np.maximum(populations.sum_by_band(shares), TINY)
        band_rates = populations.sum_by_band(shares * probabilities) / band_shares

    exposures = None
    expected_loss = None
    if populations.exposures is not None:
        exposures = (populations.exposures @ probabilities).tolist()
        if options.loss_given_default is not None:
            expected_loss = exposures[0] * options.loss_given_default

    # A band with no current loan has a row of zeros, and is reported as None.
    return ShiftEstimate(
        status=solution.status,
        rate=solution.rates[0],
        interval=None if bounds is None else bounds[0].tolist(),
        bands=[row[0] if row.any() else None for row in band_rates],
        log_odds_shift=0,
        rates=solution.rates.tolist(),
        intervals=None if bounds is None else as_matrix(bounds),
        band_rates=[row.tolist() if row.any() else None for row in band_rates],
        exposures=exposures,
        expected_loss=expected_loss,
        converged=solution.converged,
    )


def _test_prior_shift(
    populations: _BandedPopulations,
    current_shares: Floats,
    likeliest: Solution,
) -> MixtureTest | None:
    if likeliest.rates is None:
        return None
    reference = populations.reference
    return mixture_test(
        by_class=populations.class_distributions,
        current=current_shares,
        rates=likeliest.rates,
        class_sizes=None if reference.size is None else reference.size * reference.mean,
        size=populations.current.size,
    )


def _summarise_bands(
    populations: _BandedPopulations,
    current_shares: Floats,
    likeliest: Solution,
) -> tuple[BandSummary, ...]:
    current = populations.current
    reference_rates = populations.reference.mean

    exact_fit = None
    if likeliest.rates is not None and likeliest.status == "ok":
        probabilities = updated(current.probabilities, reference_rates, likeliest.rates)
        exact_fit = populations.sum_by_band(current.shares[:, None] * probabilities / likeliest.rates)

    return tuple(
        BandSummary(
            name=name,
            reference_share=populations.class_distributions[band] @ reference_rates,
            current_share=current_shares[band],
            exact_fit=None if exact_fit is None else exact_fit[band].tolist(),
        )
        for band, name in enumerate(populations.band_names)
    )
