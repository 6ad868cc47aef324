"""What a version says about its declined applications, as text for its report and for the terminal."""

from creditgate.core.formatting import figure, percent
from creditgate_models.training.declined_records import DeclinedReport, Sensitivity

SENSITIVITY_HEADINGS = ("Odds factor", "Their mean PD", "Mean PD of all", "Decided differently")
"""The headings of the cells that `sensitivity_rows` gives."""


def sensitivity_rows(declined: DeclinedReport) -> list[tuple[str, str, str, str]]:
    """Write what the model would be under each assumption, with a row for each."""
    return [
        (
            _assumption(row),
            percent(row.declined_mean_pd, 2),
            percent(row.mean_pd, 2),
            "" if row.is_chosen else percent(row.swapped_share),
        )
        for row in declined.sensitivity
    ]


def explored_factor_text(declined: DeclinedReport) -> str | None:
    """Say in a sentence what odds factor the explored loans show. None if no loan was explored."""
    factor = declined.explored_odds_factor
    if factor is None:
        return None
    if factor.value is None:
        return "The explored loans show no odds factor, since all of them defaulted or none did."
    text = f"The explored loans show an odds factor of {figure(factor.value, 2)}"
    if factor.lower is None or factor.upper is None:
        return f"{text}."
    return f"{text} (95% interval {figure(factor.lower, 2)} to {figure(factor.upper, 2)})."


def _assumption(row: Sensitivity) -> str:
    factor = "none" if row.odds_factor is None else f"{row.odds_factor:g}"
    return f"{factor} (chosen)" if row.is_chosen else factor
