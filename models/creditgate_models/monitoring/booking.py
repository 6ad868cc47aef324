"""The chance that an application is booked and has an outcome, as a period's decisions show it.

Applications are sorted into cells, by what the thresholds and the rules make of them and by their PD. A cell's chance
is the share of its applications that have an outcome. So it takes in whatever happened after the decision: reviewers'
verdicts, exploration, offers that were turned down, and outcomes that are not yet known.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from creditgate_models.common.arrays import Floats, Ints, Mask
from creditgate_models.metrics import pd_bands
from creditgate_models.policy.decision import DecisionPolicy
from creditgate_models.policy.rules import MAX_RULES

APPLICATIONS_PER_BAND = 100
"""A cell is cut into one band of PD for every so many applications. They give a chance to within 0.1."""

MAX_BANDS = 10
"""The most bands in one cell. The chance of being booked changes little within a tenth of it."""

MIN_TIED_APPLICATIONS = 10
"""A PD that so many applications share is a step of the model, and not a point among many."""


@dataclass(frozen=True)
class ReleasePeriod:
    """The applications that one release decided in a period, and what it makes of the version's held-out loans."""

    policy: DecisionPolicy
    """The release's policy."""
    pds: Floats
    """Each application's PD, as it was served."""
    model_pds: Floats
    """The same before the policy's shift and floor."""
    outcomes: Floats
    """1 for a default, 0 for a good loan, and NaN where there is no outcome."""
    rules: Ints
    """Each application's code from `deciding_rules`."""
    held_out_rules: Ints
    """Each held-out loan's code from `deciding_rules`, for the same rules."""

    @property
    def is_booked(self) -> Mask:
        """Whether each application has an outcome."""
        return ~np.isnan(self.outcomes)


class Booking(NamedTuple):
    """What a release's period says of the held-out loans."""

    chances: Floats
    """For each held-out loan, the chance that such an application was booked and has an outcome."""
    unmatched: int
    """How many of the period's loans with an outcome have no held-out loan under the same thresholds and rule."""


def deciding_rules(verdicts_by_rule: Iterable[Ints], row_count: int) -> Ints:
    """Give each row a code for the strictest rule that fired, with what it asked for. The first of equals counts.

    Parameters
    ----------
    verdicts_by_rule : iterable of ndarray
        For each rule, each row's position in `VERDICTS`: 0 if the rule did not fire.
    row_count : int
        The number of rows.

    Returns
    -------
    ndarray
        0 where no rule fired. Other codes only tell rules and verdicts apart.
    """
    codes = np.zeros(row_count, dtype=np.int32)
    for position, verdicts in enumerate(verdicts_by_rule):
        codes = np.maximum(codes, verdicts.astype(np.int32) * MAX_RULES - position)
    return codes


def booking_chances(period: ReleasePeriod, held_out_pds: Floats) -> Booking:
    """Give each held-out loan the chance of its cell. It is 0 if the period has no application in that cell.

    Parameters
    ----------
    period : ReleasePeriod
        One release's applications.
    held_out_pds : ndarray
        The held-out loans' PDs, as that release would serve them.
    """
    limits = clear_of_ties(_limits(period.policy), period.pds)
    cells = _cells(limits, period.pds, period.rules)
    held_out_cells = _cells(limits, held_out_pds, period.held_out_rules)
    is_booked = period.is_booked
    chances = np.zeros(len(held_out_pds))
    unmatched = 0
    for cell in np.unique(cells[is_booked]):
        in_cell = cells == cell
        is_alike = held_out_cells == cell
        if is_alike.any():
            chances[is_alike] = _chances_by_band(period.pds[in_cell], is_booked[in_cell], held_out_pds[is_alike])
        else:
            unmatched += int(is_booked[in_cell].sum())
    return Booking(chances, unmatched)


def clear_of_ties(limits: Floats, pds: Floats) -> Floats:
    """Move each limit that is next to a PD which many applications share, to halfway between its two neighbours.

    A fold's fit gives PDs a little off the model's own. A limit right at one of the model's steps would leave that
    step's held-out loans on the wrong side in about half of the folds. No application changes sides.

    Parameters
    ----------
    limits : ndarray
        In rising order. A PD that equals a limit is above it.
    pds : ndarray
        The applications' PDs.
    """
    distinct_pds, counts = np.unique(pds, return_counts=True)
    moved = limits.copy()
    for position, above in enumerate(np.searchsorted(distinct_pds, limits)):
        neighbours = [above - 1, above]
        if 0 < above < len(distinct_pds) and counts[neighbours].max() >= MIN_TIED_APPLICATIONS:
            lower, upper = distinct_pds[neighbours]
            moved[position] = max((lower + upper) / 2, np.nextafter(lower, upper))
    return moved


def _limits(policy: DecisionPolicy) -> Floats:
    """List the PDs from which a policy treats an application otherwise, in rising order."""
    limits = [policy.review_pd]
    if policy.decline_pd is not None:
        limits.append(policy.decline_pd)
    if policy.exploration is not None:
        limits.append(float(np.nextafter(policy.exploration.max_pd, np.inf)))  # That PD itself can still be drawn.
    return np.sort(np.array(limits, dtype=np.float64))


def _cells(limits: Floats, pds: Floats, rules: Ints) -> Ints:
    """Number the combinations of the deciding rule and the stretch between the limits on the PD."""
    stretches = np.searchsorted(limits, pds, side="right")
    cells: Ints = rules * (len(limits) + 1) + stretches
    return cells


def _chances_by_band(pds: Floats, is_booked: Mask, held_out_pds: Floats) -> Floats:
    band_count = min(max(len(pds) // APPLICATIONS_PER_BAND, 1), MAX_BANDS)
    edges, _ = pd_bands(pds, np.ones(len(pds)), band_count)
    edges = clear_of_ties(edges, pds)
    bands = np.searchsorted(edges, pds, side="right")
    applications = np.bincount(bands, minlength=len(edges) + 1)
    booked = np.bincount(bands, weights=is_booked, minlength=len(edges) + 1)
    chances: Floats = booked / np.maximum(applications, 1)
    return chances[np.searchsorted(edges, held_out_pds, side="right")]
