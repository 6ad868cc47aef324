"""The arrangement of a monitoring result on its page: which lights come first, and the rows of its tables."""

from collections.abc import Sequence
from dataclasses import dataclass

from creditgate.monitoring.schemas import Monitoring
from creditgate.monitoring.series_schemas import MonthlyFigures
from creditgate.monitoring.series_text import month_number, month_text
from creditgate_models.monitoring.checks import LIGHTS, Check, Drift

_MOST_LEADING_LIGHTS = 20  # More would not fit on the first page, under the verdict.
_MOST_BINS_SIDE_BY_SIDE = 16  # A longer table gets the page's width, and may run over to the next page.
_LONGEST_LABELS_SIDE_BY_SIDE = 500  # The same goes for one whose labels have more characters than this in all.


@dataclass(frozen=True)
class Lights:
    """A result's checks in reading order: the gravest first, and the whole model before its parts."""

    leading: list[Check]
    """Those that follow the verdict. They are all of them, unless there are very many."""
    others: list[Check]
    """The rest, which are green checks of single features and grades."""


@dataclass(frozen=True)
class MonthRow:
    """A row of the tables by month."""

    figures: MonthlyFigures
    gap_before: str
    """The months without decisions since the row before, such as "2025-02 to 2025-04". Empty if there are none."""
    is_new_version: bool
    """Whether the row before is of another version."""


@dataclass(frozen=True)
class Population:
    """How the applications fall into the bins of the score or of one feature, in training and in the period."""

    name: str
    check: Check | None
    """The check of its PSI."""
    bins: list[tuple[str, float, float]]
    """Each bin's label, and its shares in training and in the period. Bins that are empty in both are left out."""

    @property
    def largest_share(self) -> float:
        """The share that the longest bar stands for."""
        return max(max(expected, actual) for _, expected, actual in self.bins)

    @property
    def is_short(self) -> bool:
        """Whether its table is small enough to stand beside another, and to be kept on one page."""
        label_length = sum(len(label) for label, _, _ in self.bins)
        return len(self.bins) <= _MOST_BINS_SIDE_BY_SIDE and label_length <= _LONGEST_LABELS_SIDE_BY_SIDE


def arrange_lights(checks: Sequence[Check]) -> Lights:
    """Order the checks, and set aside the green ones of single features and grades if there are very many."""
    ordered = sorted(checks, key=lambda check: (-LIGHTS.index(check.light), check.subject is not None))
    if len(ordered) <= _MOST_LEADING_LIGHTS:
        return Lights(leading=ordered, others=[])
    leading_count = sum(check.light != "green" or check.subject is None for check in ordered)
    return Lights(leading=ordered[:leading_count], others=ordered[leading_count:])


def month_rows(series: Sequence[MonthlyFigures]) -> list[MonthRow]:
    """Note the gaps and the changes of version in a series."""
    rows = []
    for previous, figures in zip([*series[:1], *series], series, strict=False):
        gap = range(month_number(previous.month) + 1, month_number(figures.month))
        ends_of_gap = sorted({gap[0], gap[-1]}) if gap else []
        gap_text = " to ".join(month_text(month) for month in ends_of_gap)
        rows.append(MonthRow(figures, gap_text, is_new_version=figures.version != previous.version))
    return rows


def shifted_months(monitoring: Monitoring) -> list[str]:
    """List the months in which a PSI of the tested version reached its amber limit. A long period can hide them."""
    amber_limit, _ = monitoring.limits.psi
    return [
        figures.month
        for figures in monitoring.series
        if figures.version == monitoring.version
        and any(psi is not None and psi >= amber_limit for psi in (figures.score_psi, figures.largest_feature_psi))
    ]


def population_rows(monitoring: Monitoring) -> list[list[Population]]:
    """Lay out the populations in rows of one or two. The score comes first, and then the features by falling PSI."""
    checks = {check.subject: check for check in monitoring.checks if check.kind in ("score_psi", "feature_psi")}
    psis = monitoring.psi.features
    drifts = sorted(monitoring.drift, key=lambda drift: (drift.feature is not None, -psis.get(str(drift.feature), 0)))
    rows: list[list[Population]] = []
    for drift in drifts:
        population = _population(drift, checks.get(drift.feature))
        fits_in_last_row = bool(rows) and len(rows[-1]) == 1 and rows[-1][0].is_short and population.is_short
        if fits_in_last_row:
            rows[-1].append(population)
        else:
            rows.append([population])
    return rows


def _population(drift: Drift, check: Check | None) -> Population:
    expected_total = sum(drift.expected)
    actual_total = sum(drift.actual)
    bins = [
        (label, expected / expected_total, actual / actual_total)
        for label, expected, actual in zip(drift.bins, drift.expected, drift.actual, strict=True)
        if expected or actual
    ]
    return Population(name=drift.feature or "The score", check=check, bins=bins)
