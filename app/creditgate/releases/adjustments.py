"""What a release takes from stored results: the level of its PDs, and its grades."""

from itertools import pairwise
from typing import Any, NamedTuple

from creditgate.artefacts import service as artefacts
from creditgate.core.errors import InputError
from creditgate.core.store import Store
from creditgate.releases.schemas import Calibration, Level
from creditgate.training import service as training
from creditgate.training.declined_text import held_out_population
from creditgate.training.schemas import Version
from creditgate_models.bayes.posteriors import Posterior
from creditgate_models.common.messages import quoted_names
from creditgate_models.common.records import Notice
from creditgate_models.forecast.records import Forecast
from creditgate_models.policy.calibration import LARGEST_SHIFT, shift_to_mean
from creditgate_models.policy.grading import GradeBand
from creditgate_models.ratings.scales import RatingScale

_SCALE_WARNINGS_TO_REPEAT = ("zero_pd", "not_ordered")  # A release repeats these warnings of its rating scale.


class _WantedRate(NamedTuple):
    """The default rate that a calibration asks for."""

    rate: float
    log_odds_shift: float | None = None
    """The shift that reaches the rate, if the rate's source has already worked it out for this version."""
    warnings: tuple[Notice, ...] = ()


def find_level(store: Store, name: str, version: int, calibration: Calibration) -> tuple[Level, list[Notice]]:
    """Find the shift in log-odds that brings a version's PDs to the rate that is asked for, and any warnings.

    Raises
    ------
    InputError
        If the forecast or the posterior gives no usable rate, or the rate is too far from the version's PDs.
    """
    wanted = _wanted_rate(store, name, version, calibration)
    warnings = list(wanted.warnings)
    shift = wanted.log_odds_shift
    if shift is None:
        curve = training.reference_curve(store, name, version)
        shift = shift_to_mean(curve.pds, curve.goods + curve.bads, wanted.rate)
        warnings += _weighted_level_warnings(training.get_version(store, name, version), wanted.rate)
    if abs(shift) >= LARGEST_SHIFT:
        message = f"A rate of {wanted.rate:.3g} is too far from the version's PDs."
        raise InputError("unreachable_rate", message, "calibration")
    level = Level(**dict(calibration), rate=wanted.rate, log_odds_shift=shift)
    return level, warnings


def find_grades(store: Store, name: str, version: int, scale_id: str) -> tuple[tuple[GradeBand, ...], list[Notice]]:
    """Copy a stored rating scale's grades, best first, and warn where they do not suit the version.

    Raises
    ------
    InputError
        If the scale was fitted to amounts, and not to default rates.
    """
    scale, inputs = artefacts.read_result(store, "rating_scale", RatingScale, scale_id, "rating_scale_id")
    if scale.outcome != "rate":
        raise InputError("invalid_scale", "This scale is of amounts, so it cannot grade PDs.", "rating_scale_id")
    best_first = scale.grades if scale.order == "best_first" else scale.grades[::-1]

    warnings = []
    unreachable = [grade.name for grade, next_worse in pairwise(best_first) if grade.from_pd == next_worse.from_pd]
    if unreachable:
        warnings.append(Notice(code="unreachable_grades", message=f"No PD leads to {quoted_names(unreachable)}."))
    is_from_a_model = "model" in inputs
    grades_share_a_pd = len({grade.pd for grade in best_first}) < len(best_first)
    if grades_share_a_pd and not is_from_a_model:
        message = "Some grades share a PD, so a model's PD cannot tell them well apart. Fit the scale with min_ratio."
        warnings.append(Notice(code="pooled_grades", message=message))
    if is_from_a_model and not _is_from_version(inputs, name, version):
        message = "The scale's PDs were estimated for another model version."
        warnings.append(Notice(code="scale_of_other_version", message=message))
    warnings += [warning for warning in scale.warnings if warning.code in _SCALE_WARNINGS_TO_REPEAT]

    bands = tuple(GradeBand(name=grade.name, pd=grade.pd, from_pd=grade.from_pd or 0) for grade in best_first)
    return bands, warnings


def _weighted_level_warnings(version: Version, rate: float) -> list[Notice]:
    """Say whose default rate a calibration's must be, if the version was trained with declined applications."""
    if version.declined is None:
        return []
    population = held_out_population(version) or "all applicants, the declined included"
    message = (
        f"The rate of {rate:.2%} was made the mean PD of the version's loans, which stand for {population}. "
        "Check that it is the default rate of the same people."
    )
    return [Notice(code="calibration_population", message=message)]


def _wanted_rate(store: Store, name: str, version: int, calibration: Calibration) -> _WantedRate:
    if calibration.forecast_id is not None:
        return _rate_from_forecast(store, name, version, calibration)
    if calibration.posterior_id is not None:
        return _rate_from_posterior(store, calibration)
    assert calibration.long_run_rate is not None  # A calibration has one of these three sources.
    return _WantedRate(calibration.long_run_rate)


def _rate_from_forecast(store: Store, name: str, version: int, calibration: Calibration) -> _WantedRate:
    """Read a forecast's rate. A forecast from this version has a shift too, which allows for the current loans' mix."""
    forecast_id = str(calibration.forecast_id)
    forecast, inputs = artefacts.read_result(store, "forecast", Forecast, forecast_id, "calibration.forecast_id")
    estimator = calibration.estimator
    estimate = forecast.recommended if estimator == "recommended" else getattr(forecast.estimates, estimator)
    status = getattr(estimate, "status", "ok")  # Not every kind of estimate has a status.
    if status != "ok" or not 0 < estimate.rate < 1:
        message = f"The forecast's {estimator} has no interior solution."
        raise InputError("unusable_forecast", message, "calibration.estimator")

    warnings = []
    recommended_rate = forecast.recommended.rate
    if estimate.rate != recommended_rate:
        message = f"This uses {estimator} ({estimate.rate:.2%}), where the forecast recommends {recommended_rate:.2%}."
        warnings.append(Notice(code="not_recommended", message=message))
    if _is_from_version(inputs, name, version):
        return _WantedRate(estimate.rate, estimate.log_odds_shift, tuple(warnings))
    message = "The forecast is not from this version, so its rate was made the mean PD of the version's training loans."
    warnings.append(Notice(code="forecast_of_other_loans", message=message))
    return _WantedRate(estimate.rate, warnings=tuple(warnings))


def _rate_from_posterior(store: Store, calibration: Calibration) -> _WantedRate:
    posterior_id = str(calibration.posterior_id)
    posterior, _ = artefacts.read_result(store, "posterior", Posterior, posterior_id, "calibration.posterior_id")
    if posterior.likelihood == "counts":
        message = "A posterior from counts gives shares of a book, not PDs. Use segments."
        raise InputError("unusable_posterior", message, "calibration.posterior_id")
    assert calibration.segment is not None  # A calibration with a posterior has a segment.
    segment = posterior.segments[calibration.segment - 1]
    return _WantedRate(segment.conservative_pd if calibration.conservative else segment.pd)


def _is_from_version(inputs: dict[str, Any], name: str, version: int) -> bool:
    """Tell from a stored result's inputs whether it was calculated with this version's PDs."""
    if "model" not in inputs:
        return False
    return bool(inputs["model"]["name"] == name and inputs["model"]["version"] == version)
