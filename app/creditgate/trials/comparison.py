"""A trial's main figures in words, as the command and the printable page both show them."""

from collections.abc import Callable
from operator import attrgetter
from typing import NamedTuple

from creditgate.core.formatting import figure, percent
from creditgate.releases.exploration_text import BOOKED_ONLY, describe_cost
from creditgate.trials.schemas import Trial
from creditgate_models.common.records import Estimate
from creditgate_models.policy.exploration_cost import ExplorationCost

_RATES = {"Accepted": "approval_rate", "Sent to review": "review_rate", "Declined": "decline_rate"}
_MONEY = {
    "Exposure": "accepted.exposure",
    "Expected loss": "accepted.expected_loss",
    "Realised loss": "accepted.realised_loss",
    "Expected profit": "accepted.expected_profit",
    "Realised profit": "accepted.realised_profit",
    "Capital": "accepted.capital",
}


class ComparedFigure(NamedTuple):
    """One figure of both sides, as text. Without a live release, `live` and `change` are None."""

    title: str
    live: str | None
    proposed: str
    change: str | None
    intervals: tuple[str, str] = ("", "")
    """The live and the proposed figure's 95% interval, where there is one."""


def compare_sides(trial: Trial) -> list[ComparedFigure]:
    """List the shares of the verdicts, and then the figures of the accepted. One that neither side has is left out."""
    default_rate = _compare(trial, "Default rate", "accepted.default_rate.value", _as_rate)
    if default_rate is not None:
        live_interval = "" if trial.live is None else _interval(trial.live.accepted.default_rate)
        default_rate = default_rate._replace(intervals=(live_interval, _interval(trial.proposed.accepted.default_rate)))
    rows = [
        *(_compare(trial, title, path, percent) for title, path in _RATES.items()),
        _compare(trial, "Mean PD of the accepted", "accepted.mean_pd", _as_rate),
        _compare(trial, "Their outcomes", "accepted.outcomes", _as_whole),
        default_rate,
        *(_compare(trial, title, path, _as_whole) for title, path in _MONEY.items()),
    ]
    return [row for row in rows if row is not None]


def describe_basis(trial: Trial) -> str:
    """Say how reviews are counted, and whose economics give the money."""
    reviews = "A review does not count as accepted."
    if trial.priced_by is None:
        return f"{reviews} There are no economics, and so no money."
    if trial.live is None:
        return reviews
    return f"{reviews} The {trial.priced_by} economics price both sides."


def exploration_costs(trial: Trial) -> dict[str, ExplorationCost | None]:
    """Give each side's cost of exploration, by the side's title. It is empty if neither side explores."""
    sides = {"Live": trial.live, "Proposed": trial.proposed}
    costs = {title: side.exploration_cost for title, side in sides.items() if side is not None}
    return costs if any(costs.values()) else {}


def describe_explorations(trial: Trial) -> str:
    """Say what the proposed cost of exploration rests on, or else the live one."""
    if trial.proposed.exploration_cost is not None:
        text = describe_cost(trial.proposed.exploration_cost)
    elif trial.live is not None and trial.live.exploration_cost is not None:
        text = f"Only the live release explores. {describe_cost(trial.live.exploration_cost)}"
    else:
        return ""
    return text if trial.dataset_id is None else f"{text} {BOOKED_ONLY}"


def _compare(trial: Trial, title: str, path: str, write: Callable[[float | None], str]) -> ComparedFigure | None:
    """Compare the figure that `path` leads to in each `TrialSide`."""
    proposed = attrgetter(path)(trial.proposed)
    live = None if trial.live is None else attrgetter(path)(trial.live)
    if proposed is None and live is None:
        return None
    if trial.live is None:
        return ComparedFigure(title, None, write(proposed), None)
    if proposed is None or live is None:
        return ComparedFigure(title, write(live), write(proposed), write(None))
    size = write(abs(proposed - live))
    sign = "" if size == write(0) else "+" if proposed > live else "-"
    return ComparedFigure(title, write(live), write(proposed), sign + size)


def _interval(estimate: Estimate) -> str:
    return "" if estimate.lower is None else f"{_as_rate(estimate.lower)} to {_as_rate(estimate.upper)}"


def _as_rate(share: float | None) -> str:
    return percent(share, 2)


def _as_whole(value: float | None) -> str:
    return figure(value, 0)
