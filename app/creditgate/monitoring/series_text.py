"""The figures by month and the count of the lights in words, which the printed page and the terminal share."""

from collections import Counter
from collections.abc import Sequence

from creditgate.core.formatting import figure, percent
from creditgate.monitoring.series_schemas import FEWEST_DECISIONS, FEWEST_DEFAULTS, FEWEST_OUTCOMES, MonthlyFigures
from creditgate_models.monitoring.checks import LIGHTS, Check

TOO_FEW = "too few"
"""Stands in for a figure that a month has too few decisions, outcomes or defaults for."""
PSI_NOTE = f"A PSI needs {FEWEST_DECISIONS} decisions that have not been erased."
"""Says when a month has too few decisions."""
OUTCOME_NOTE = (
    f"A default rate needs {FEWEST_OUTCOMES} outcomes. "
    f"A Gini also needs {FEWEST_DEFAULTS} defaults and {FEWEST_DEFAULTS} good loans."
)
"""Says when a month has too few outcomes."""


def count_lights(checks: Sequence[Check]) -> str:
    """Count the lights of each colour, the worst first, such as "Lights: 1 amber, 15 green."."""
    counts = Counter(check.light for check in checks)
    listed = ", ".join(f"{counts[light]:,} {light}" for light in reversed(LIGHTS) if counts[light])
    return f"Lights: {listed}."


def has_psi(figures: MonthlyFigures) -> bool:
    """Say whether a month has enough decisions for a PSI."""
    return figures.score_psi is not None or figures.largest_feature_psi is not None


def psi_texts(figures: MonthlyFigures) -> tuple[str, str]:
    """Write the PSI of the score, and the largest PSI of a feature."""
    if not has_psi(figures):
        return TOO_FEW, TOO_FEW
    return figure(figures.score_psi), figure(figures.largest_feature_psi)


def default_rate_texts(figures: MonthlyFigures) -> tuple[str, str]:
    """Write the default rate, and the rate that was expected."""
    if figures.default_rate.value is None:
        return TOO_FEW, ""
    return percent(figures.default_rate.value, 2), percent(figures.expected_default_rate, 2)


def gini_texts(figures: MonthlyFigures) -> tuple[str, str]:
    """Write the Gini, and its baseline."""
    if figures.default_rate.value is None:
        return TOO_FEW, ""
    gini = TOO_FEW if figures.gini.value is None else figure(figures.gini.value)
    return gini, figure(figures.baseline_gini)


def month_number(month: str) -> int:
    """Count the months from the start of the year 0 to a month such as "2025-01"."""
    year, month_of_year = month.split("-")
    return 12 * int(year) + int(month_of_year) - 1


def month_text(number: int) -> str:
    """Write a `month_number` as a month such as "2025-01"."""
    year, months_into_year = divmod(number, 12)
    return f"{year:04}-{months_into_year + 1:02}"
