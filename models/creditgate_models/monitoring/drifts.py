"""The counts behind each PSI, in bins that are wide enough to be stable.

A model's bins follow the risk, so some hold very few loans. A small move in a value, such as a new price list, can fill
or empty such a bin, and its logarithm then swamps the PSI. So narrow bins are merged, by their training shares alone.
"""

from collections.abc import Sequence

import numpy as np

from creditgate_models.common.arrays import Floats
from creditgate_models.metrics import ROUNDING, pd_bands
from creditgate_models.monitoring.checks import Drift
from creditgate_models.scoring.features import Feature, NumericFeature

MIN_INTERVAL_SHARE = 0.1
"""An interval with less than this share of the training data is narrow. The PSI's usual limits are meant for tenths."""

MIN_SHARE = 0.05
"""The same for categories, which no small move can carry across an edge, and for the score's bands, which are tenths
but for ties. It is the usual floor for a scorecard's bins."""

_FEWEST_BINS = 2  # With one bin no move could show, such as that of a rare flag which becomes common.


def score_drift(training_pds: Floats, training_counts: Floats, pds: Floats) -> Drift:
    """Count by tenths of the training PDs.

    Parameters
    ----------
    training_pds, training_counts : ndarray
        The PDs that the model gives the training data, and the number of loans at each.
    pds : ndarray
        The applications' PDs before any release's shift and floor, so that recalibrating is no drift.
    """
    edges, _ = pd_bands(training_pds, training_counts)
    counts = np.bincount(np.searchsorted(edges, training_pds), weights=training_counts, minlength=len(edges) + 1)
    tenths = counts.astype(np.float64)
    runs = _merge_neighbours(tenths / tenths.sum(), MIN_SHARE)
    edges = edges[[run[-1] for run in runs[:-1]]]
    limits = [0, *edges, 1]
    return Drift(
        feature=None,
        bins=tuple(f"{limits[at]:.3%} to {limits[at + 1]:.3%}" for at in range(len(runs))),
        expected=_summed(tenths, runs),
        actual=np.bincount(np.searchsorted(edges, pds), minlength=len(runs)).tolist(),
    )


def feature_drift(feature: Feature, expected: Floats, actual: Floats) -> Drift:
    """Count by a feature's bins, after merging the narrow ones.

    Intervals and ordered categories join a neighbour, and other categories join each other. Special, missing and
    unseen values keep their own bins, since a flood of them is what a broken feed looks like.

    Parameters
    ----------
    feature : Feature
        The model's feature.
    expected, actual : ndarray
        The training loans and the applications in each of its bins. One more entry, the last, counts unseen values.
    """
    shares = expected / (expected.sum() or 1)
    if isinstance(feature, NumericFeature):
        groups = _merge_neighbours(shares[: feature.intervals], MIN_INTERVAL_SHARE)
        kept_edges = tuple(feature.edges[run[-1]] for run in groups[:-1])
        labels = feature.model_copy(update={"edges": kept_edges}).labels
        groups += [[position] for position in range(feature.intervals, feature.size)]
    else:
        groups = _merge_neighbours(shares[: feature.ordered_groups], MIN_SHARE)
        groups += _pool_narrow(shares, range(feature.ordered_groups, len(feature.groups)))
        groups += [[position] for position in range(len(feature.groups), feature.size)]
        own_labels = feature.labels
        labels = [" | ".join(own_labels[position] for position in group) for group in groups]
    groups.append([feature.size])
    return Drift(
        feature=feature.name,
        bins=(*labels, "unseen"),
        expected=_summed(expected, groups),
        actual=_summed(actual, groups),
    )


def _merge_neighbours(shares: Floats, min_share: float) -> list[list[int]]:
    """Join the narrowest bin to its narrower neighbour, until none is narrow. Of equals, the first is taken."""
    runs = [[position] for position in range(len(shares))]
    widths = shares.tolist()
    while len(runs) > _FEWEST_BINS and _is_narrow(min(widths), min_share):
        narrowest = widths.index(min(widths))
        neighbours = [at for at in (narrowest - 1, narrowest + 1) if 0 <= at < len(runs)]
        left = min(narrowest, min(neighbours, key=widths.__getitem__))
        runs[left] += runs.pop(left + 1)
        widths[left] += widths.pop(left + 1)
    return runs


def _pool_narrow(shares: Floats, positions: Sequence[int]) -> list[list[int]]:
    """Pool the narrow ones of some bins that are in no order, from the narrowest, into groups that are wide enough.

    A last group that is still narrow joins the one before it, if there is one and that leaves two bins.
    """
    wide = [[position] for position in positions if not _is_narrow(shares[position])]
    narrow = sorted((position for position in positions if _is_narrow(shares[position])), key=shares.__getitem__)
    pools: list[list[int]] = []
    pooled_share = 0.0
    for position in narrow:
        if not pools or not _is_narrow(pooled_share):
            pools.append([])
            pooled_share = 0.0
        pools[-1].append(position)
        pooled_share += shares[position]
    if len(pools) > 1 and _is_narrow(pooled_share) and len(wide) + len(pools) > _FEWEST_BINS:
        pools[-2:] = [pools[-2] + pools[-1]]
    return [*wide, *map(sorted, pools)]


def _is_narrow(share: float, min_share: float = MIN_SHARE) -> bool:
    return share < min_share * (1 - ROUNDING)


def _summed(counts: Floats, groups: list[list[int]]) -> tuple[float, ...]:
    return tuple(float(counts[group].sum()) for group in groups)
