"""Tables over two features that leave every feature's shape intact.

A split of a feature marks a set of bins whose risk may be raised without breaking its shape:
the intervals beyond an edge, a special value, or some categories. A corner raises the cells
that two splits both mark, or lowers the cells that neither marks. Any sum of corners with
non-negative heights therefore keeps both shapes, for every value of the other feature.
"""

import math
from dataclasses import dataclass

import numpy as np

from creditgate_models.base import Floats, Ints
from creditgate_models.fitting.additive import AdditiveFit, Component, Term, joint_histograms
from creditgate_models.fitting.binning import Binned

MAX_CORNERS = 4
"""Per table, so that none has more than a few rows and columns."""
MAX_PARTNERS = 25
"""Pairs are sought among this many of the strongest features."""
_LEAST_CURVATURE = 3.0  # About three defaults: a quadrant with less cannot support a corner.
_CORNER_VARIANCE = 0.5
_ROUNDS = 10
_SHORTLIST = 40


@dataclass(frozen=True)
class Corner:
    first: Floats
    second: Floats
    raises: bool

    def table(self) -> Floats:
        if self.raises:
            return np.outer(self.first, self.second)
        return -np.outer(1 - self.first, 1 - self.second)


@dataclass(frozen=True)
class Pair:
    positions: tuple[int, int]
    corners: list[Corner]
    levels: tuple[Ints, Ints]
    """Each feature's bins, numbered so that those which no corner tells apart share a level."""
    term: Term


def add_pairs(fit: AdditiveFit, features: list[Binned], max_pairs: int) -> list[Pair]:
    """Add corners to a fit of single-feature tables, the clearest first, while they beat chance."""
    mains = fit.terms[1:]
    strength = [
        float(f.counts @ (t.values - np.average(t.values, weights=f.counts)) ** 2)
        for f, t in zip(features, mains, strict=True)
    ]
    partners = sorted(np.argsort(np.negative(strength), kind="stable")[:MAX_PARTNERS].tolist())
    splits = {at: _splits(features[at], mains[at]) for at in partners}
    searched = [(a, b) for a in partners for b in partners if a < b]
    # The largest of m chi-square statistics is about 2 ln m when nothing is there.
    chance = 2 * math.log(max(10, sum(len(splits[a]) * len(splits[b]) for a, b in searched)))
    pairs: dict[tuple[int, int], Pair] = {}
    for _ in range(_ROUNDS if max_pairs else 0):
        found = [entry for entry in _best_corners(fit, features, splits, searched) if entry[0] > chance]
        searched = [positions for _, positions, _ in found[:_SHORTLIST]]
        busy: set[int] = set()
        for _, positions, corner in found:
            corners = pairs[positions].corners if positions in pairs else []
            has_room = len(corners) < MAX_CORNERS and (corners or len(pairs) < max_pairs)
            if has_room and busy.isdisjoint(positions):
                busy.update(positions)
                pairs[positions] = _pair(features, positions, [*corners, corner], pairs.get(positions))
        if not busy:
            break
        fit.terms[1:] = mains + [pair.term for pair in pairs.values()]
        fit.update_hessian()
        fit.solve(tolerance=1e-2)
    return list(pairs.values())


def _splits(feature: Binned, term: Term) -> Floats:
    """Every split of a feature, as rows of zeros and ones over its bins."""
    bins, ordered = np.arange(feature.size), feature.ordered
    splits = []
    for step in range(ordered - 1):
        above = bins > step
        for marked in {1: [above], -1: [~above], 0: [above, ~above]}[int(term.signs[step])]:
            splits.append(marked & (bins < ordered))
            if ordered < feature.size:
                splits.append(marked | (bins >= ordered))
    if ordered:
        unordered = [bins == at for at in range(ordered, feature.size)]
    else:
        rank = np.argsort(np.argsort(term.values.round(9), kind="stable"))
        unordered = [rank >= cut for cut in range(1, feature.size)]
        unordered += [bins == at for at in np.flatnonzero(feature.counts >= 0.05 * feature.counts.sum())]
    splits += unordered + [~marked for marked in unordered]
    return np.unique(np.array(splits, dtype=np.float64).reshape(-1, feature.size), axis=0)


def _best_corners(
    fit: AdditiveFit, features: list[Binned], splits: dict[int, Floats], searched: list[tuple[int, int]]
) -> list[tuple[float, tuple[int, int], Corner]]:
    """Each pair's best corner by the score test for interaction in its 2 × 2 table, best first."""
    slope, curvature = fit.row_derivatives(fit.log_odds())
    found = []
    for a in sorted({a for a, _ in searched}):
        partners = [b for first, b in searched if first == a and len(splits[a]) and len(splits[b])]
        others = [(features[b].bins, features[b].size) for b in partners]
        slopes = joint_histograms(features[a].bins, features[a].size, others, slope)
        curvatures = joint_histograms(features[a].bins, features[a].size, others, curvature)
        for b, g, h in zip(partners, slopes, curvatures, strict=True):
            g, h = _quadrants(g, splits[a], splits[b]), _quadrants(h, splits[a], splits[b])
            supported = h.min(axis=0) >= _LEAST_CURVATURE
            h = np.maximum(h, _LEAST_CURVATURE)
            contrast = np.tensordot([1, -1, -1, 1], g / h, 1)
            gain = np.where(supported, contrast**2 / (1 / h).sum(axis=0), 0).round(6)
            i, j = np.unravel_index(gain.argmax(), gain.shape)
            found.append((float(gain[i, j]), (a, b), Corner(splits[a][i], splits[b][j], bool(contrast[i, j] > 0))))
    return sorted(found, key=lambda entry: (-entry[0], entry[1]))


def _quadrants(cells: Floats, first: Floats, second: Floats) -> Floats:
    both = first @ cells @ second.T
    in_first, in_second = (first @ cells.sum(axis=1))[:, None], (second @ cells.sum(axis=0))[None, :]
    return np.stack([both, in_first - both, in_second - both, cells.sum() - in_first - in_second + both])


def _pair(features: list[Binned], positions: tuple[int, int], corners: list[Corner], before: Pair | None) -> Pair:
    rows, row_bins = _levels([corner.first for corner in corners])
    columns, column_bins = _levels([corner.second for corner in corners])
    basis = np.stack([corner.table()[np.ix_(row_bins, column_bins)].ravel() for corner in corners], axis=1)
    cells = rows[features[positions[0]].bins] * len(column_bins) + columns[features[positions[1]].bins]
    prior = [Component("corner", np.eye(len(corners)), _CORNER_VARIANCE)]
    term = Term(cells.astype(np.int16), basis, prior, np.ones(len(corners)))
    if before is not None:
        term.coefficients[:-1] = before.term.coefficients
    return Pair(positions, corners, (rows, columns), term)


def _levels(splits: list[Floats]) -> tuple[Ints, Ints]:
    """Each bin's level, in order of first appearance, and the first bin of each level."""
    _, first, level = np.unique(np.array(splits).T, axis=0, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[level.ravel()].astype(np.int16), np.sort(first)
