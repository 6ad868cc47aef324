"""Exploration and its cost in words, as the commands and the printable pages show them."""

from collections.abc import Callable, Sequence

from creditgate.core.formatting import figure, percent
from creditgate_models.policy.exploration import Exploration
from creditgate_models.policy.exploration_cost import ExplorationCost

COST_TITLE = "Exploration, for every 1,000 applications"
"""The heading of the table that `cost_rows` fills."""

BOOKED_ONLY = "If the data hold booked loans only, more will be explored than they show."
"""Said of every cost that comes from a file, since a file does not tell whether anybody was declined."""

_LEAST_WHOLE_AMOUNT = 100  # Below this, whole units of money would hide too much.


def describe_exploration(exploration: Exploration) -> str:
    """Say what the setting does, as the rest of a sentence that starts "It accepts"."""
    share = f"{100 * exploration.share:g}%"
    limit = "whatever their PD" if exploration.max_pd == 1 else f"up to a PD of {100 * exploration.max_pd:g}%"
    return f"{share} of those declined on PD alone, {limit}"


def loans_text(loans: float | None) -> str:
    """Write an expected number of loans. A small one must not read as 0."""
    return f"{loans:.2g}" if loans and loans < 1 else figure(loans, 1)


def cost_rows(costs: Sequence[ExplorationCost | None]) -> list[tuple[str, ...]]:
    """Lay costs side by side: a title, and then a cell for each. None stands for a policy that does not explore.

    An amount that no cost has is left out.
    """
    figures: list[tuple[str, str, Callable[[float | None], str]]] = [
        ("Explored", "explored_per_1000", loans_text),
        ("Expected defaults", "expected_defaults_per_1000", loans_text),
        ("Exposure", "exposure_per_1000", _amount_text),
        ("Expected loss", "expected_loss_per_1000", _amount_text),
        ("Profit given up", "profit_given_up_per_1000", _amount_text),
    ]
    rows = []
    for title, name, write in figures:
        if any(cost is not None and getattr(cost, name) is not None for cost in costs):
            rows.append((title, *("none" if cost is None else write(getattr(cost, name)) for cost in costs)))
    return rows


def describe_cost(cost: ExplorationCost) -> str:
    """Say what a cost was measured on, and how far the outcomes there bear out its PDs."""
    sentences = [f"Measured on {cost.measured_on}."]
    if cost.mean_pd is None:
        sentences.append("None could be drawn, so the cost cannot be told from them.")
        return " ".join(sentences)
    count = figure(cost.explorable, 0) if cost.explorable >= 1 else loans_text(cost.explorable)
    doubt = ", which is too few to tell" if cost.too_few else ""
    sentences.append(f"Of those, {count} could be drawn{doubt}.")
    outcomes = ""
    if cost.default_rate.value is not None:
        who = "them" if cost.outcomes == cost.explorable else f"the {figure(cost.outcomes, 0)} with an outcome"
        outcomes = f", and {percent(cost.default_rate.value)} of {who} defaulted"
    sentences.append(f"Their mean PD is {percent(cost.mean_pd)}{outcomes}.")
    if (cost.profit_given_up_per_1000 or 0) < 0:
        sentences.append("The profit given up is negative, since by their PDs these loans pay.")
    return " ".join(sentences)


def _amount_text(amount: float | None) -> str:
    return figure(amount, 2 if amount and abs(amount) < _LEAST_WHOLE_AMOUNT else 0)
