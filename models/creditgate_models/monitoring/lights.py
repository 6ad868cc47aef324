"""How a figure and its p-value become a green, amber or red light. Each pair of limits has the amber one first."""

from typing import Literal

Light = Literal["green", "amber", "red"]
"""The result of a check."""

LIGHTS: tuple[Light, ...] = ("green", "amber", "red")
"""The lights from best to worst. A light's position is the number of limits that were passed."""


def adjust_p_value(p_value: float, test_count: int) -> float:
    """Apply Bonferroni's correction, so that more tests do not make a false alarm likelier."""
    return min(p_value * test_count, 1)


def light_by_size(
    value: float, limits: tuple[float, float], p_value: float | None, p_value_limits: tuple[float, float]
) -> Light:
    """Choose the light for a figure that is worse when larger. It stays green if chance could explain the figure."""
    if p_value is None or light_by_p_value(p_value, p_value_limits) == "green":
        return "green"
    limits_reached = sum(value >= limit for limit in limits)
    return LIGHTS[limits_reached]


def light_by_p_value(p_value: float, limits: tuple[float, float]) -> Light:
    """Choose the light for a check that its p-value alone decides."""
    limits_passed = sum(p_value < limit for limit in limits)
    return LIGHTS[limits_passed]
