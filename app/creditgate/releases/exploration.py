"""Checking a request's exploration against its thresholds and its model."""

from creditgate.core.errors import InputError
from creditgate.releases.schemas import Threshold
from creditgate_models.common.records import Notice
from creditgate_models.policy.exploration import Exploration
from creditgate_models.policy.score_scale import score_range, threshold_pd
from creditgate_models.scoring.model import Model

_IDLE = "nothing_to_explore"
_SCORE_MARGIN = 1e-3  # Points. It is above any rounding error, so a threshold at the lowest score is not refused.


def refuse_idle_exploration(exploration: Exploration, decline: Threshold | None, served_model: Model) -> None:
    """Raise an `InputError` if no application could ever be drawn."""
    if decline is None:
        message = "exploration draws among those whom the PD declines. Give a decline_threshold, or leave it out."
        raise InputError(_IDLE, message, "exploration")
    if exploration.max_pd <= decline.pd:
        message = (
            f"exploration.max_pd ({exploration.max_pd:g}) is not above the decline threshold (PD {decline.pd:.4g}), "
            "so nobody can be drawn. Raise it."
        )
        raise InputError(_IDLE, message, "exploration.max_pd")
    lowest_score, highest_score = score_range(served_model)
    if decline.pd > threshold_pd(lowest_score - _SCORE_MARGIN, served_model.scaling):
        message = (
            f"The model never gives a PD as high as the decline threshold ({decline.pd:.4g}), so nobody can be drawn. "
            "Lower the threshold, or leave exploration out."
        )
        raise InputError(_IDLE, message, "exploration")
    lowest_pd = threshold_pd(highest_score, served_model.scaling)
    if exploration.max_pd < lowest_pd:
        message = (
            f"exploration.max_pd ({exploration.max_pd:g}) is below the lowest PD that is served ({lowest_pd:.4g}), "
            "so nobody can be drawn. Raise it."
        )
        raise InputError(_IDLE, message, "exploration.max_pd")


def share_warnings(exploration: Exploration) -> list[Notice]:
    """Warn of a share of 1, which may have been meant as 1%."""
    if exploration.share < 1:
        return []
    message = "exploration.share is 1, so all who could be drawn are accepted. For 1%, write 0.01."
    return [Notice(code="explores_all", message=message)]
