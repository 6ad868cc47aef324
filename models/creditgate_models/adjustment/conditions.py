"""What a refit demands of one feature's points: its shape, or all that a compact scorecard's own fit demands."""

from dataclasses import dataclass

import numpy as np

from creditgate_models.adjustment import shapes
from creditgate_models.common.arrays import Floats
from creditgate_models.fitting.binning import Binned
from creditgate_models.fitting.compact.drafts import Draft
from creditgate_models.fitting.compact.orderings import Ordering, orderings
from creditgate_models.fitting.options import FitOptions
from creditgate_models.fitting.thin_bins import with_thin_bins_averaged

_EMPTY_BIN_WEIGHT = 1e-9  # Keeps a mean over bins without loans defined.
_TIE_BREAK = 1e-9  # Times a default rate, in log-odds. It decides only between bins that have the same points.


@dataclass(frozen=True)
class Conditions:
    """The terms on which one feature is fitted again. Values are in log-odds."""

    prior_values: Floats
    """What the penalty pulls each bin toward."""
    basis: Floats
    """A matrix of bins by coefficients, which says how the bins may depart from those values."""
    orderings: list[Ordering]
    """Which bins may not score better than which."""


def shape_conditions(binned: Binned, values: Floats, basis: Floats) -> Conditions:
    """Fit a feature afresh, and keep only its shape, and the mean of its intervals or groups."""
    weights = _weights_in_mean(binned)
    return Conditions(
        prior_values=np.full(binned.size, np.average(values, weights=weights)),
        basis=basis - np.average(basis, axis=0, weights=weights),
        orderings=[Ordering(safer, riskier, is_promised=True) for riskier, safer in _steps_of_shape(binned, values)],
    )


def compact_conditions(
    binned: Binned, values: Floats, basis: Floats, options: FitOptions, *, is_in_pair: bool
) -> Conditions:
    """Keep a compact scorecard's orderings and its rules for thin bins, and move points only as far as loans demand.

    The bins were chosen on these very loans, so fitting them afresh would bring back the noise that training took out.
    """
    draft = Draft(binned, _signs(binned, values), values)
    sources = np.arange(binned.size) if is_in_pair else _bins_to_borrow_from(binned)
    basis = basis - np.average(basis, axis=0, weights=_weights_in_mean(binned))
    is_thin = draft.thin_bins()
    return Conditions(
        prior_values=with_thin_bins_averaged(draft.binned, values[sources]),
        basis=with_thin_bins_averaged(draft.binned, basis[sources]),
        orderings=[
            ordering for ordering in orderings(draft, options) if not is_thin[[ordering.safer, ordering.riskier]].any()
        ],
    )


def _default_rates(binned: Binned) -> Floats:
    """Give each bin's default rate, or 0 if it has no loans."""
    return binned.defaults / (binned.counts + _EMPTY_BIN_WEIGHT)


def _weights_in_mean(binned: Binned) -> Floats:
    is_ordinary = np.arange(binned.size) < (binned.ordinary or binned.size)
    return (binned.counts + _EMPTY_BIN_WEIGHT) * is_ordinary


def _steps_of_shape(binned: Binned, values: Floats) -> list[tuple[int, int]]:
    """Pair each riskier bin with its safer neighbour. Of the parts of a split peak, the riskiest is the new one."""
    risks = values + _TIE_BREAK * _default_rates(binned)
    return next(shapes.orderings(binned.feature.shape, risks[: binned.ordered]))


def _signs(binned: Binned, values: Floats) -> Floats:
    """Hold each step to the feature's shape. Without one, a step that agrees with the default rates keeps its way."""
    if binned.feature.shape != "free":
        return np.array([riskier - safer for riskier, safer in _steps_of_shape(binned, values)], dtype=np.float64)
    signs = np.sign(np.diff(values[: binned.ordinary]))
    return np.where(signs * np.diff(_default_rates(binned)[: binned.ordinary]) > 0, signs, 0)


def _bins_to_borrow_from(binned: Binned) -> list[int]:
    """Find the bin whose points each bin gets: itself, or for an ordered one without loans, its riskier neighbour."""
    sources = list(range(binned.size))
    with_loans = np.flatnonzero(binned.counts[: binned.ordered])
    rates = _default_rates(binned)
    for number in np.flatnonzero(binned.counts[: binned.ordered] == 0).tolist():
        neighbours = [*with_loans[with_loans < number][-1:], *with_loans[with_loans > number][:1]]
        sources[number] = int(max(neighbours, key=lambda neighbour: rates[neighbour], default=number))
    return sources
