"""What goes into a forecast, and what comes out.

A class is one of the outcomes that a loan can have. Usually there are two, and default comes first.
"""

from collections.abc import Mapping
from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, model_validator

from creditgate_models.common.arrays import Matrix
from creditgate_models.common.records import Count, Notice, Probability, Record
from creditgate_models.common.renamed_fields import RenamedFields
from creditgate_models.data.grades import GradeName
from creditgate_models.data.target import TargetValues

MAX_BANDS = 1000
"""The most bands that a request or a history may have. A forecast reports on each, so this bounds its size."""

MAX_CLASSES = 20
"""The most classes that a band may give rates for."""

ROUNDING_TOLERANCE = 0.005
"""How far from one the sum of shares may be. It admits shares that were rounded for print."""

Size = Annotated[float, Field(ge=1, le=1e15)]
"""A number of loans, which need not be whole."""

Estimator = Literal["covariate_shift", "scaled_probability_average", "maximum_likelihood"]
"""The name of an estimator, which is also its field in `Estimates`."""

Status = Literal["ok", "boundary", "not_identifiable"]
"""Whether an estimator found a usable answer. See `ShiftEstimate.status`."""


class Band(Record):
    """A range of scores, or a grade: its size and default rate in the reference period, and its size today.

    Examples
    --------
    >>> from creditgate_models import Band
    >>> band = Band(name="high", reference_weight=200, reference_rate=0.11, current_weight=220)
    >>> band.current_weight / band.reference_weight
    1.1
    """

    name: GradeName
    """The band's name, which no other band may have."""
    reference_weight: Count
    """The band's loans or exposure in the reference period, on any scale."""
    reference_rate: Probability | None = None
    """The default or loss rate that followed, as a fraction. Give this or `reference_rates`."""
    reference_rates: tuple[Probability, ...] | None = Field(default=None, min_length=2, max_length=MAX_CLASSES)
    """For more than two outcomes (classes): the fraction of the band that ended in each. They must sum to one."""
    current_weight: Count
    """The band's loans or exposure today, on any scale."""
    exposure: Count | None = None
    """The band's current exposure, or any other amount, to divide among the classes. Give it for all bands or none."""

    @model_validator(mode="after")
    def _has_rates(self) -> Self:
        if (self.reference_rate is None) == (self.reference_rates is None):
            raise ValueError("give reference_rate or reference_rates")
        if self.reference_rates is not None and abs(sum(self.reference_rates) - 1) > ROUNDING_TOLERANCE:
            raise ValueError("reference_rates must sum to one")
        return self


class ForecastOptions(Record):
    """The optional settings of a forecast: names, the sample sizes and the loss given default.

    Examples
    --------
    Sample sizes give each estimate an interval.

    >>> from creditgate_models import ForecastOptions
    >>> from creditgate_models import Band, forecast_bands
    >>> low = Band(name="low", reference_weight=800, reference_rate=0.01, current_weight=780)
    >>> high = Band(name="high", reference_weight=200, reference_rate=0.11, current_weight=220)
    >>> forecast = forecast_bands([low, high], ForecastOptions(weights_are_counts=True))
    >>> [round(bound, 3) for bound in forecast.recommended.interval]
    [0.021, 0.043]
    """

    classes: tuple[GradeName, ...] | None = Field(default=None, min_length=2, max_length=MAX_CLASSES)
    """A name for each outcome, in the order of `reference_rates`. Each `rate` in the answer is the first class's."""
    weights_are_counts: bool = False
    """Whether the bands' weights are numbers of loans. If so, the forecast has intervals and a test of prior shift."""
    reference_size: Size | None = None
    """The number of reference loans, for bands whose weights are not counts. If unknown, the reference counts
    as free of sampling error."""
    current_size: Size | None = None
    """The number of current loans, for bands whose weights are not counts. Intervals and the test's p-value need it."""
    loss_given_default: Probability | None = None
    """The fraction of a defaulted exposure that is lost. It turns the first class's exposure into an expected loss."""
    period_name: GradeName | None = None
    """What to call the period that is forecast, such as `2026-Q1`. A history and logged applications name their own."""


class PeriodColumns(RenamedFields):
    """How to read a table of loans over several periods, with their outcomes where those are known.

    Examples
    --------
    Quarterly periods whose outcomes take a year to be known, each forecast from two earlier quarters:

    >>> from creditgate_models import PeriodColumns
    >>> columns = PeriodColumns(time_column="opened", target="bad", pd_column="pd", period="quarter", window=2, lag=4)
    >>> columns.target, columns.lag
    ('bad', 4)
    """

    older_names: ClassVar[Mapping[str, str]] = {"target": "outcome_column", "time_column": "period_column"}
    """The older name of each renamed field, by its name today."""

    time_column: str | None = None
    """The column of each loan's period: dates, or numbers such as years. Required."""
    period_column: str | None = None
    """An older name for `time_column`."""
    target: str | None = None
    """The column of each loan's outcome, which is empty where that is not yet known. Required."""
    outcome_column: str | None = None
    """An older name for `target`."""
    default_value: TargetValues | None = None
    """The value or values of the target that mean default. Not needed for 0/1, true/false or good/bad."""
    band_column: str | None = None
    """The column of each loan's band or grade."""
    pd_column: str | None = None
    """A column of PDs, as fractions, in place of bands. They are shifted to match each reference's observed rate."""
    weight_column: str | None = None
    """The column that says how many loans each row stands for. By default, one."""
    period: Literal["as_given", "month", "quarter", "year"] = "as_given"
    """How to group dates into periods. With `as_given`, each distinct value is a period."""
    window: int = Field(default=1, ge=1, le=1000)
    """How many earlier periods are pooled into each reference."""
    lag: int = Field(default=1, ge=1, le=1000)
    """After how many periods an outcome is known: 4 for one-year outcomes of quarterly periods."""


class ShiftEstimate(Record):
    """One estimator's forecast, for the whole book and for each band. All rates are fractions.

    Examples
    --------
    >>> from creditgate_models import Band, forecast_bands
    >>> low = Band(name="low", reference_weight=800, reference_rate=0.01, current_weight=780)
    >>> high = Band(name="high", reference_weight=200, reference_rate=0.11, current_weight=220)
    >>> estimate = forecast_bands([low, high]).estimates.maximum_likelihood
    >>> estimate.status, [round(rate, 3) for rate in estimate.bands]
    ('ok', [0.023, 0.221])
    """

    status: Status
    """`ok`; `boundary` if the solution lies at or beyond a rate of 0 or 1, which is no forecast; or
    `not_identifiable` if the scores do not tell the classes apart."""
    rate: float | None = None
    """The forecast rate of the first class, which is usually default. Null if it cannot be identified."""
    interval: tuple[float, float] | None = None
    """The rate's 95% interval. It covers sampling error alone, and holds only if this estimator's assumption does.
    Null without sample sizes."""
    bands: tuple[float | None, ...] | None = None
    """Each band's updated rate. Null for a band of PDs with no current loan."""
    log_odds_shift: float | None = None
    """What to add to the log-odds of any band's or loan's PD to get its updated one. It is 0 for covariate shift.
    The other estimators have it only for two classes and the status `ok`."""
    rates: tuple[float, ...] | None = None
    """The forecast rate of every class."""
    intervals: Matrix | None = None
    """The 95% interval of every class's rate."""
    band_rates: tuple[tuple[float, ...] | None, ...] | None = None
    """For each band, the updated rate of every class."""
    exposures: tuple[float, ...] | None = None
    """The current exposure that is expected to end in each class, in the unit given. Null without exposures."""
    expected_loss: float | None = None
    """The first class's exposure times `loss_given_default`. Null without both."""
    converged: bool = True
    """False if the numerical search stopped before it reached the solution."""


class Estimates(Record):
    """The forecasts of the three estimators, each under its own assumption about what has changed.

    Examples
    --------
    >>> from creditgate_models import Band, forecast_bands
    >>> low = Band(name="low", reference_weight=800, reference_rate=0.01, current_weight=780)
    >>> high = Band(name="high", reference_weight=200, reference_rate=0.11, current_weight=220)
    >>> estimates = forecast_bands([low, high]).estimates
    >>> round(estimates.covariate_shift.rate, 4), round(estimates.scaled_probability_average.rate, 4)
    (0.032, 0.0664)
    """

    covariate_shift: ShiftEstimate
    """Assumes that each band keeps its rate, and only the mix changes. It understates a real change in the level."""
    scaled_probability_average: ShiftEstimate
    """Assumes prior shift: defaulters and good loans each keep their score distribution. It magnifies any other
    change."""
    maximum_likelihood: ShiftEstimate
    """Assumes only that the ratio of those two distributions stays the same. It also magnifies any other change."""


class Recommendation(Record):
    """The forecast to act on: covariate shift, moved toward maximum likelihood as far as a back-test supports.

    Examples
    --------
    >>> from creditgate_models import Band, forecast_bands
    >>> low = Band(name="low", reference_weight=800, reference_rate=0.01, current_weight=780)
    >>> high = Band(name="high", reference_weight=200, reference_rate=0.11, current_weight=220)
    >>> recommended = forecast_bands([low, high]).recommended
    >>> round(recommended.rate, 4), recommended.weight
    (0.032, 0.0)
    """

    rate: float
    """The recommended rate of the first class, as a fraction."""
    interval: tuple[float, float] | None
    """The two estimators' 95% intervals, blended as the rate is. Null without sample sizes."""
    weight: float
    """How far the rate is moved from covariate shift (0) toward maximum likelihood (1)."""
    log_odds_shift: float
    """What to add to the log-odds of every current PD so that their mean is this rate."""
    why: str
    """The reason for the weight, in a sentence."""


class BandSummary(Record):
    """A band's share of the book in the reference period and today.

    Examples
    --------
    >>> from creditgate_models import Band, forecast_bands
    >>> low = Band(name="low", reference_weight=800, reference_rate=0.01, current_weight=780)
    >>> high = Band(name="high", reference_weight=200, reference_rate=0.11, current_weight=220)
    >>> band = forecast_bands([low, high]).bands[1]
    >>> band.name, round(band.reference_share, 2), round(band.current_share, 2)
    ('high', 0.2, 0.22)
    """

    name: str
    """The band's name, or its range of PDs."""
    reference_share: float
    """The fraction of the reference population that is in this band."""
    current_share: float
    """The fraction of the current population that is in this band."""
    exact_fit: tuple[float, ...] | None
    """For each class, the fraction of its current loans that maximum likelihood puts in this band. Mixed at that
    estimator's rates, these give `current_share` exactly. Null unless its status is `ok`."""


class Window(Record):
    """One past period, forecast from earlier ones, beside what happened. All rates are fractions.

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
    >>> window = History(table, columns).back_test().windows[0]
    >>> window.period, round(window.covariate_shift, 3), round(window.actual, 3)
    ('2022', 0.031, 0.034)
    """

    period: str
    """The period's name, such as `2023`, `2023-Q1` or `2023-01`."""
    loans: float
    """The number of loans in the period, counting their weights."""
    actual: float
    """The default rate that the period turned out to have."""
    same_as_last_time: float
    """The default rate of its reference: the forecast that ignores the scores."""
    covariate_shift: float
    """The forecast by covariate shift."""
    scaled_probability_average: float
    """The forecast by the scaled probability average. Where it cannot be identified, covariate shift stands in."""
    maximum_likelihood: float
    """The forecast by maximum likelihood. Where it cannot be identified, covariate shift stands in."""
    blend: float
    """The rate that would have been recommended: covariate shift, moved by `weight` toward maximum likelihood."""
    weight: float
    """The blend's weight, from 0 to 1. It rests only on the windows whose outcomes were known by then."""


class Score(Record):
    """How far one method's past forecasts were from the actual rates, as fractions: 0.01 is one percentage point.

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
    >>> score = History(table, columns).back_test().scores["covariate_shift"]
    >>> round(score.mean_absolute_error, 3), round(score.bias, 3)
    (0.003, -0.003)
    """

    mean_absolute_error: float
    """The mean size of the errors."""
    largest_error: float
    """The size of the largest error."""
    bias: float
    """The mean of forecast minus actual. It is negative if the method forecast too few defaults."""


class BackTest(Record):
    """How well each method would have forecast the past periods, and the blend that this supports.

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
    >>> back_test = History(table, columns).back_test()
    >>> back_test.supporting_windows, back_test.weight, back_test.warnings[0].code
    (2, 0.0, 'few_windows')
    """

    windows: tuple[Window, ...]
    """Each period that has outcomes and a reference, earliest first."""
    scores: dict[str, Score]
    """The errors of the three estimators, of `same_as_last_time` and of the `blend`. Empty without windows."""
    weight: float
    """How far the windows support moving the next forecast from covariate shift (0) toward maximum likelihood (1)."""
    supporting_windows: int
    """The number of windows that the weight rests on."""
    warnings: tuple[Notice, ...] = ()
    """What weakens the back-test: too few windows, periods that lack outcomes, or rows left out."""


class MixtureTest(Record):
    """A test of whether the current score distribution is a mixture of the reference classes' distributions.

    Prior shift requires that it is. Passing does not prove prior shift: a covariate shift can look the same.

    Examples
    --------
    Only the middle band has grown, which no change in the default rate can explain.

    >>> from creditgate_models import Band, ForecastOptions, forecast_bands
    >>> bands = [
    ...     Band(name="low", reference_weight=6000, reference_rate=0.005, current_weight=5500),
    ...     Band(name="medium", reference_weight=3000, reference_rate=0.02, current_weight=3500),
    ...     Band(name="high", reference_weight=1000, reference_rate=0.1, current_weight=1000),
    ... ]
    >>> test = forecast_bands(bands, ForecastOptions(weights_are_counts=True)).prior_shift_test
    >>> test.degrees_of_freedom, test.p_value < 0.001
    (1, True)
    """

    distance: float
    """The fraction of the current population that would have to change band for the likeliest mixture to fit."""
    statistic: float | None
    """The chi-square statistic. Null without sample sizes, or with no more bands than classes."""
    degrees_of_freedom: int
    """The number of occupied bands less the number of classes, and at least 0."""
    p_value: float | None
    """A small value rules out pure prior shift. Null where the statistic is."""


class Forecast(Record):
    """A forecast of the default rate: the rate to act on, the three estimates, and how far to trust them.

    Examples
    --------
    >>> from creditgate_models import Band, forecast_bands
    >>> low = Band(name="low", reference_weight=800, reference_rate=0.01, current_weight=780)
    >>> high = Band(name="high", reference_weight=200, reference_rate=0.11, current_weight=220)
    >>> forecast = forecast_bands([low, high])
    >>> round(forecast.reference_rate, 4), round(forecast.recommended.rate, 4), round(forecast.magnification, 1)
    (0.03, 0.032, 18.2)
    """

    recommended: Recommendation
    """The forecast to act on."""
    classes: tuple[str, ...]
    """The outcomes' names, in the order of every list of rates. Each single `rate` is the first class's."""
    reference_rate: float
    """The first class's rate in the reference period, as a fraction."""
    reference_rates: tuple[float, ...]
    """Every class's rate in the reference period, as fractions."""
    r_squared: float
    """R²: the fraction of the variance of the first class's outcome that the scores explain in the reference."""
    magnification: float | None
    """1/R²: how many times the prior-shift estimators enlarge any change, or any error, in the mean PD.
    Null if the scores explain nothing."""
    estimates: Estimates
    """Each estimator's own forecast."""
    bands: tuple[BandSummary, ...]
    """The bands, in the order of each estimate's `bands`. Loans are cut into about ten bands by PD."""
    prior_shift_test: MixtureTest | None
    """Whether prior shift can explain the current scores. Null if maximum likelihood cannot be identified."""
    back_test: BackTest | None
    """The back-test behind the recommendation, if there was one."""
    warnings: tuple[Notice, ...]
    """What to know before relying on the forecast."""
    period: str | None = None
    """The period whose loans are forecast, such as `2026-Q1`. Null if neither the input nor `period_name` names it."""
    reference_period: str | None = None
    """The period that the forecast starts from, or the first and last of several. Only a history gives it."""

    @property
    def title(self) -> str:
        """What is forecast, in words, such as "Forecast for 2026-Q1"."""
        return f"Forecast for {self.period or 'the current book'}"
