"""The isotonic model: one entirely monotone table over a few features, fitted to the default rates.

Each feature is one axis of a lattice, with its coarse bins in order of risk. `lattice.fit_lattice` fits the
cells' default rates, and the model stores the steps of that fit.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from creditgate_models.common.arrays import Floats, Ints
from creditgate_models.data.loans import Loans
from creditgate_models.fitting.binning import Binned, sum_by_group
from creditgate_models.fitting.coarse_binning import coarse_bins, pool_intervals
from creditgate_models.fitting.evidence import FEW_LOANS, loans_needed
from creditgate_models.fitting.lattice import LatticeFit, fit_lattice
from creditgate_models.fitting.options import FitOptions
from creditgate_models.fitting.result import Fit
from creditgate_models.fitting.thin_bins import believed_defaults, can_rank, thin_bin_notices, without_thin_bins
from creditgate_models.scoring.features import Shape
from creditgate_models.scoring.model import Model, Step, Table, check_lattice
from creditgate_models.scoring.weight_of_evidence import weight_of_evidence

# The default number of bins per feature. It falls as features are added, since their bins multiply into cells.
_BINS_BY_FEATURE_COUNT = {1: 10, 2: 10, 3: 6}
_BINS_FOR_MORE_FEATURES = 5

_MIN_PD = 1e-6  # The floor in a very large book. It is that of the other kinds of model.


class _Axis(NamedTuple):
    binned: Binned
    levels: Ints
    """Each bin's place on the axis. Risk rises with the level."""


def fit_isotonic(loans: Loans, options: FitOptions) -> Fit:
    """Fit an isotonic model to the default rates on a lattice of coarse bins.

    Parameters
    ----------
    loans : Loans
        The training sample, with only the features to use.
    options : FitOptions
        The settings. `selection` is not read here.

    Returns
    -------
    Fit
        The model. A feature along which the fit never rises is not in it.

    Raises
    ------
    InputError
        If the lattice would have too many cells.
    """
    max_bins = options.max_bins or _BINS_BY_FEATURE_COUNT.get(len(loans.columns), _BINS_FOR_MORE_FEATURES)
    candidates = [coarse_bins(loans, name, options, max_bins, keep_edges=True) for name in loans.columns]
    axes = [_order_by_risk(without_thin_bins(binned), options) for binned in candidates if can_rank(binned)]
    check_lattice([axis.binned.size for axis in axes], options.max_lattice_cells)
    default_weight = options.class_weight or 1.0
    if default_weight == "balanced":
        default_weight = 1 / loans.default_rate - 1
    counts, defaults = _tally_cells(loans, axes)
    weights = counts + (default_weight - 1) * defaults
    lattice = fit_lattice(_rates(default_weight * defaults, weights), weights)
    lattice = _without_thin_steps(lattice, counts, weights)
    weighted_rates = lattice.fitted.clip(0, 1)
    pds = weighted_rates / (weighted_rates + default_weight * (1 - weighted_rates))

    used = [position for position in range(len(axes)) if lattice.corners[:, position].any()]
    model = Model(
        kind="isotonic",
        link="identity",
        intercept=lattice.intercept,
        features=tuple(axes[position].binned.feature for position in used),
        tables=(_table(lattice, axes, used),) if used else (),
        log_odds_shift=math.log(1 / default_weight),
        pd_range=_pd_range(pds, counts, loans),
        scaling=options.scaling,
    )
    return Fit(model=model, converged=lattice.converged, warnings=tuple(thin_bin_notices(model, candidates)))


def _rate_corrections(binned: Binned) -> Floats:
    """Work out how far each bin's default rate moves for lack of evidence. It is 0 for all but a few.

    A bin that stands alone cannot merge, however little evidence it has. Without a default, it would get a PD of 0.
    So if it lacks one class, it takes the rate that its smoothed weight of evidence implies, as in a logistic model.
    A bin with only a few loans takes the rate that `believed_defaults` lends it.
    """
    rates = _rates(binned.defaults, binned.counts)
    corrections = _rates(believed_defaults(binned), binned.counts) - rates
    book_rate = binned.defaults.sum() / binned.counts.sum()
    is_corrected = (np.arange(binned.size) >= binned.ordinary) & ((rates <= 0) | (rates >= 1))
    if not (is_corrected.any() and 0 < book_rate < 1):
        return corrections
    smoothed = special.expit(special.logit(book_rate) - weight_of_evidence(binned.counts, binned.defaults))
    return np.where(is_corrected, smoothed - rates, corrections)


def _order_by_risk(binned: Binned, options: FitOptions) -> _Axis:
    """Give each bin a level. Intervals follow their shape, and all other bins are placed by their default rates."""
    rates = _rates(binned.defaults, binned.counts) + _rate_corrections(binned)
    tie_breaker = np.arange(binned.size)
    if binned.ordered:
        shape, shaped_rates = _shaped_rates(binned, options)
        rates[: binned.ordered] = shaped_rates
        if shape == "falling":
            tie_breaker = -tie_breaker
        binned = replace(binned, feature=binned.feature.model_copy(update={"shape": shape}))
    safest_first = np.lexsort((tie_breaker, rates.round(12)))
    return _Axis(binned, levels=np.argsort(safest_first))


def _shaped_rates(binned: Binned, options: FitOptions) -> tuple[Shape, Floats]:
    """Choose the ordered bins' shape, and pool their default rates so that they follow it."""
    counts = binned.counts[: binned.ordered]
    defaults = believed_defaults(binned)[: binned.ordered]
    shape, groups = pool_intervals(binned.shape_rule(options), counts, defaults)
    group_rates = _rates(sum_by_group(groups, defaults), sum_by_group(groups, counts))
    rates = group_rates[groups]
    # An interval without loans has no rate of its own, so it takes that of its safer neighbour.
    if shape == "rising":
        rates = np.maximum.accumulate(rates)
    elif shape == "falling":
        rates = np.maximum.accumulate(rates[::-1])[::-1]
    return shape, rates


def _tally_cells(loans: Loans, axes: list[_Axis]) -> tuple[Floats, Floats]:
    """Count the loans and the defaults in each cell of the lattice.

    A loan with a value that counts as unseen is in no cell.
    """
    cells = np.zeros(len(loans), dtype=np.intp)
    is_in_lattice = np.ones(len(loans), dtype=bool)
    corrections = np.zeros(len(loans))
    for binned, levels in axes:
        cells = cells * binned.size + np.append(levels, 0)[binned.bins]
        is_in_lattice &= binned.bins < binned.size
        own_corrections = np.append(_rate_corrections(binned), 0)[binned.bins]
        corrections = np.where(np.abs(own_corrections) > np.abs(corrections), own_corrections, corrections)
    loans = Loans({}, loans.defaulted + corrections, loans.weights * is_in_lattice)
    sizes = [axis.binned.size for axis in axes] or [1]  # Without features, the lattice is one cell.
    counts, defaults = loans.tally(cells, math.prod(sizes))
    return counts.reshape(sizes), defaults.reshape(sizes)


def _without_thin_steps(lattice: LatticeFit, counts: Floats, weights: Floats) -> LatticeFit:
    """Take out the steps that raise only a few loans. The intercept takes over what they added to the mean.

    Every bin can have many loans, and the cell in which the riskiest bins meet still only one.
    """
    loans_above = counts
    for axis in range(counts.ndim):
        loans_above = np.flip(np.flip(loans_above, axis).cumsum(axis), axis)
    is_thin = loans_above[tuple(lattice.corners.T)].round(9) < loans_needed(FEW_LOANS, float(counts.sum()))
    if not is_thin.any():
        return lattice
    taken_out = np.zeros(counts.shape)
    taken_out[tuple(lattice.corners[is_thin].T)] = lattice.heights[is_thin]
    for axis in range(counts.ndim):
        taken_out = taken_out.cumsum(axis)
    mean = float(np.average(taken_out, weights=weights))
    return replace(
        lattice,
        fitted=lattice.fitted - taken_out + mean,
        intercept=lattice.intercept + mean,
        corners=lattice.corners[~is_thin],
        heights=lattice.heights[~is_thin],
    )


def _rates(defaults: Floats, counts: Floats) -> Floats:
    """Divide defaults by loans, with 0 where there are no loans."""
    return defaults / np.maximum(counts, 1e-300)


def _table(lattice: LatticeFit, axes: list[_Axis], used: list[int]) -> Table:
    """Store the lattice's steps as a table over the axes that are in use."""
    corners = lattice.corners[:, used].tolist()
    heights = lattice.heights.tolist()
    return Table(
        features=tuple(axes[position].binned.name for position in used),
        levels=tuple(tuple(axes[position].levels.tolist()) for position in used),
        steps=tuple(Step(corner=corner, height=height) for corner, height in zip(corners, heights, strict=True)),
    )


def _pd_range(pds: Floats, counts: Floats, loans: Loans) -> tuple[float, float]:
    """Choose how far PDs stay from 0 and 1, which a least-squares fit can reach or pass.

    The margin is half a default in the book. The safest cells may hold too few loans to show so low a PD. Then the
    floor is the lowest PD that more than a few loans reach, and that means at least half a default among those.
    """

    def half_a_default(loan_counts: Floats) -> Floats:
        return np.minimum(np.maximum(0.5 / (loan_counts + 1), _MIN_PD), loans.default_rate / 2)

    margin = half_a_default(loans.weights.sum(keepdims=True)).item()
    occupied_pds = pds[counts > 0]
    safest_first = np.argsort(occupied_pds)
    loans_so_far = counts[counts > 0][safest_first].cumsum()
    floors = np.maximum(occupied_pds[safest_first], half_a_default(loans_so_far))
    floor = float(floors[loans_so_far.round(9) >= loans_needed(FEW_LOANS, loans_so_far[-1])].min())
    return (min(floor, 1 - margin) if floor > pds.min() else margin), 1 - margin
