"""The figures behind a report's score bands and cut-offs, which stand at round scores."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from matplotlib.ticker import MaxNLocator

from creditgate_models.common.records import Estimate
from creditgate_models.metrics import Curve, proportion
from creditgate_models.policy.score_scale import score_of, threshold_pd
from creditgate_models.policy.thresholds import Cutoff, cutoff_at_score
from creditgate_models.scoring.model import Scaling
from creditgate_models.training.explored import weighted_rate

_MOST_STEPS = 20  # Between the lowest cut-off and the highest. Each table then fills under half a printed page.
_ROUND_STEPS = (1, 2, 2.5, 5, 10)  # Times a power of ten.
_TAIL_SHARE = 0.005  # The loans in each tail that may share one open band, so that outliers do not widen all bands.
_EDGE_DECIMALS = 9  # Makes 3 × 0.1 into 0.3.


@dataclass(frozen=True)
class ScoreBand:
    """The loans that score above `above`, and at most `up_to`. None is no bound."""

    above: float | None
    up_to: float | None
    loans: float
    share: float
    defaults: float
    default_rate: Estimate
    mean_pd: float | None
    """None if the band's loans have no weight."""


@dataclass(frozen=True)
class ScoreTables:
    """A version's validation loans by score. Both tables run from the highest score to the lowest."""

    bands: list[ScoreBand]
    cutoffs: list[Cutoff]
    """One at each edge between two bands."""


def measure_score_tables(curve: Curve, scaling: Scaling, *, stands_for_declined: bool = False) -> ScoreTables:
    """Divide loans into bands between round scores, and measure a cut-off at each edge. There must be some loans.

    With `stands_for_declined`, an explored loan may weigh as many applicants, and the intervals take it for one loan.
    """
    # Of several edges that flag the same loans, the last one stays. So no band is empty.
    edge_by_first_flagged = {
        int(np.searchsorted(curve.pds, threshold_pd(edge, scaling))): edge for edge in _round_edges(curve, scaling)
    }
    edges = list(edge_by_first_flagged.values())
    bounds = pairwise([None, *edges, None])
    positions = pairwise([0, *edge_by_first_flagged, len(curve.pds)])
    bands = [
        _band(curve, slice(start, stop), above=above, up_to=up_to, stands_for_declined=stands_for_declined)
        for (up_to, above), (start, stop) in zip(bounds, positions, strict=True)
    ]
    return ScoreTables(bands=bands, cutoffs=[cutoff_at_score(curve, edge, scaling) for edge in edges])


def _round_edges(curve: Curve, scaling: Scaling) -> list[float]:
    """Find round scores that have loans on both sides, from the highest to the lowest."""
    loans = curve.goods + curve.bads
    tail_positions = np.searchsorted(np.cumsum(loans) / loans.sum(), [_TAIL_SHARE, 1 - _TAIL_SHARE])
    highest, lowest = (score_of(pd, scaling) for pd in curve.pds[tail_positions].tolist())
    ticks = MaxNLocator(_MOST_STEPS, steps=_ROUND_STEPS, integer=True).tick_values(lowest, highest)
    edges = {round(float(tick), _EDGE_DECIMALS) for tick in ticks}
    return sorted((edge for edge in edges if lowest <= edge < highest), reverse=True)


def _band(
    curve: Curve, members: slice, *, above: float | None, up_to: float | None, stands_for_declined: bool
) -> ScoreBand:
    loans_by_pd = curve.goods[members] + curve.bads[members]
    loans = float(loans_by_pd.sum())
    defaults = float(curve.bads[members].sum())
    default_rate = proportion(defaults, loans)
    if stands_for_declined and loans:
        pds = curve.pds[members]
        default_rate = weighted_rate(curve, lowest_pd=pds[0], highest_pd=pds[-1])
    return ScoreBand(
        above=above,
        up_to=up_to,
        loans=loans,
        share=loans / (curve.goods.sum() + curve.bads.sum()),
        defaults=defaults,
        default_rate=default_rate,
        mean_pd=float(loans_by_pd @ curve.pds[members]) / loans if loans else None,
    )
