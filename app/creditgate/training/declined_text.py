"""What a version says about its declined applications, in words: for its report, the terminal and whatever uses it."""

from creditgate.core.formatting import figure, percent
from creditgate.training.schemas import Version
from creditgate_models.common.records import Notice
from creditgate_models.training.declined_records import DeclinedReport, Sensitivity

ASSUMED_OUTCOMES = "assumed_outcomes"
"""The code of the warning that says which of a version's outcomes were assumed."""

SENSITIVITY_HEADINGS = ("Odds factor", "Mean PD, declined", "Mean PD, all", "Decided differently")
"""The headings of the cells that `sensitivity_rows` gives."""

_NEARLY_ALL = 0.99  # A share below 1 is never rounded up to all.


def assumption_warnings(version: Version) -> list[Notice]:
    """Find the warning that a version rests on assumed outcomes. An adjusted or imported copy has it too."""
    return [warning for warning in version.warnings if warning.code == ASSUMED_OUTCOMES]


def held_out_population(version: Version) -> str | None:
    """Say whom the held-out loans stand for, in a version whose data had declined rows. None if it is all of them."""
    declined = version.declined
    has_own_test = version.settings is not None and version.settings.validation.method == "dataset"
    if declined is None or not declined.covered_share or not (declined.explored or has_own_test):
        return "booked loans only"
    if declined.covered_share == 1:
        return None
    return f"the accepted and about {min(declined.covered_share, _NEARLY_ALL):.0%} of the declined"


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
