"""Fitting again the points that nobody set by hand.

The features are fitted at once, with the scorecard's own penalty. Pair tables go into the offset.

A feature's other bins must not make up for one that was set by hand, or the edit would have no effect on any PD. So
they keep their mean, and while they are fitted, the loans of that bin get a level of their own, which is then thrown
away. The features that have no such bin are fitted once more, around the points as they will be served.
"""

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, optimize, special

from creditgate_models.adjustment.draft import Draft, has_whole_points
from creditgate_models.adjustment.rebinning import ordered_bins, ordinary_bins
from creditgate_models.adjustment.shapes import TOLERANCE, least_gap, orderings
from creditgate_models.common.arrays import Floats, Ints, Mask
from creditgate_models.common.errors import InputError
from creditgate_models.data.loans import Loans
from creditgate_models.fitting.additive import AdditiveFit, Component, LinearConstraints, Term
from creditgate_models.fitting.binning import Binned
from creditgate_models.fitting.scorecard_terms import feature_term
from creditgate_models.scoring.lookup import Lookup

MAX_REFIT_BINS = 3000
"""The most bins that a refit takes. Its time grows with their cube, and a trained scorecard has fewer."""

# As in the scorecard's own fit.
_TUNING_PASSES = 3
_UPDATES_PER_PASS = 4
_TUNING_TOLERANCE = 1.0
_STORED_DECIMALS = 8

_EMPTY_BIN_WEIGHT = 1e-9  # Keeps a mean over bins without loans defined.
_ROUNDING_DECIMALS = 5  # Of points. Bins that a constraint ties differ by less, and so round to the same whole number.


@dataclass(frozen=True)
class _Part:
    """One feature in the refit. The values of its free bins are `constant` plus those of its `term`."""

    name: str
    term: Term
    constant: Floats
    is_free: Mask
    limits: LinearConstraints
    start: Floats
    """Coefficients that keep within the limits."""


def check_refit(draft: Draft) -> None:
    """Refuse to refit a model that is no sum of points, or that has too many bins."""
    draft.require_points_table()
    bin_count = sum(feature.size for feature in draft.features.values())
    if bin_count > MAX_REFIT_BINS:
        message = f"A refit takes at most {MAX_REFIT_BINS:,} bins, and this model has {bin_count:,}."
        raise InputError("too_many_bins", message, "refit")


def refit(draft: Draft, loans: Loans, kept: Collection[str], allows_best_missing: Callable[[str], bool]) -> bool:
    """Fit a draft's points again, in place, and set its base points so that the mean PD is the default rate.

    Parameters
    ----------
    draft : Draft
        The edited model. Its features keep their shapes, and its points stay whole if they all are.
    loans : Loans
        The loans to fit to, with a column for each feature.
    kept : collection of str
        Features whose points all stay as they are.
    allows_best_missing : callable
        From a feature's name to whether a blank may earn more points than its best stated value.

    Returns
    -------
    bool
        Whether the fit converged.

    Raises
    ------
    InputError
        If points that were set by hand leave a feature no way to keep its shape.
    """
    check_refit(draft)
    is_whole = has_whole_points(draft.model())
    bins = {name: feature.locate(loans.columns[name]) for name, feature in draft.features.items()}
    names = [
        name
        for name, feature in draft.features.items()
        if name not in kept and feature.size - len(draft.set_by_hand[name]) > 1
    ]
    untouched_names = [name for name in names if not draft.set_by_hand[name]]

    converged = True
    rounds = [names] if untouched_names == names else [names, untouched_names]
    for fitted_names in filter(None, rounds):
        parts = [_part(draft, name, bins[name], loans, allows_best_missing(name)) for name in fitted_names]
        for part in parts:
            draft.values[part.name] = part.constant
        offset = _log_odds(draft, bins, len(loans))
        fit = AdditiveFit(loans, [part.term for part in parts], offset + _level(offset, loans))
        _solve(fit, parts)
        converged = converged and fit.converged
        for part in parts:
            draft.values[part.name] = _stored_values(part, draft.parent.scaling.factor if is_whole else None)

    scaling = draft.parent.scaling
    base_points = scaling.offset - scaling.factor * _level(_log_odds(draft, bins, len(loans)), loans)
    draft.set_base_points(round(base_points) if is_whole else base_points)
    return converged


def _part(draft: Draft, name: str, bins: Ints, loans: Loans, allows_best_missing: bool) -> _Part:
    feature = draft.features[name]
    values = draft.values[name]
    counts, defaults = loans.tally(bins, feature.size + 1)
    term = feature_term(Binned(feature, bins, counts[:-1], defaults[:-1]))

    is_free = ~np.isin(np.arange(feature.size), list(draft.set_by_hand[name]))
    weights = (counts[:-1] + _EMPTY_BIN_WEIGHT) * is_free
    centred_basis = term.basis - np.average(term.basis, axis=0, weights=weights)
    own_levels = np.eye(feature.size)[:, ~is_free]
    basis = np.hstack([centred_basis, own_levels]) * is_free[:, None]
    constant = np.where(is_free, np.average(values, weights=weights), values)
    term = _with_own_levels(term, basis, own_levels, np.array(feature.shares))

    pair_values = draft.pair_values(name)
    for ordering in _orderings(draft, name, allows_best_missing):
        # Two bins that were both set by hand are the modeller's business.
        pairs = [(higher, lower) for higher, lower in ordering if is_free[higher] or is_free[lower]]
        rows = np.array([basis[higher] - basis[lower] for higher, lower in pairs]).reshape(-1, basis.shape[1])
        least = [constant[lower] - constant[higher] - least_gap(pair_values, higher, lower) for higher, lower in pairs]
        limits = LinearConstraints(rows, np.array(least))
        start = _point_within(limits)
        if start is not None:
            return _Part(name=name, term=term, constant=constant, is_free=is_free, limits=limits, start=start)
    message = (
        f"The points that were set by hand leave no way to refit {name!r} that keeps its shape, {feature.shape}, and "
        "its limit on a blank's points. Set its other points too, or set its keep_points."
    )
    raise InputError("invalid_edit", message)


def _with_own_levels(term: Term, basis: Floats, own_levels: Floats, shares: Floats) -> Term:
    """Give a term another basis, whose last coefficients are the levels of the bins that were set by hand."""
    level_count = own_levels.shape[1]
    step_count = basis.shape[1] - level_count
    fitted_basis = np.hstack([basis[:, :step_count], own_levels])
    prior = [replace(component, pattern=np.pad(component.pattern, (0, level_count))) for component in term.prior]
    if level_count:
        prior.append(Component("set by hand", np.pad(np.eye(level_count), (step_count, 0))))
    unseen_row = shares @ basis  # An unseen value scores the average.
    return Term(term.cells, np.vstack([fitted_basis, unseen_row]), prior, signs=np.zeros(basis.shape[1]))


def _orderings(draft: Draft, name: str, allows_best_missing: bool) -> Iterator[list[tuple[int, int]]]:
    """List the ways to keep a feature's shape and to hold a blank to a stated value, with the likeliest first."""
    feature = draft.features[name]
    values = draft.values[name]
    stated_count = ordinary_bins(feature)
    is_set_by_hand = feature.missing_bin in draft.set_by_hand[name]
    holds_blank = feature.has_missing and stated_count > 0 and not allows_best_missing and not is_set_by_hand
    for ordering in orderings(feature.shape, values[: ordered_bins(feature)]):
        if not holds_blank:
            yield ordering
            continue
        riskier_bins = {higher for higher, _ in ordering}
        may_be_best = [number for number in range(stated_count) if number not in riskier_bins]
        best = min(may_be_best, key=lambda number: values[number])
        yield [*ordering, (feature.missing_bin, best)]


def _point_within(limits: LinearConstraints) -> Floats | None:
    """Find coefficients that keep within some limits, or None if there are none."""
    zeros = np.zeros(limits.rows.shape[1])
    if (limits.least <= 0).all():
        return zeros
    result = optimize.linprog(zeros, A_ub=-limits.rows, b_ub=-limits.least, bounds=(None, None))
    return np.asarray(result.x) if result.success else None


def _solve(fit: AdditiveFit, parts: list[_Part]) -> None:
    """Tune the penalties without limits, as the scorecard's own fit does, and then fit within them."""
    for _ in range(_TUNING_PASSES):
        fit.tune(rounds=_UPDATES_PER_PASS)
        fit.solve(tolerance=_TUNING_TOLERANCE)
        fit.update_hessian()
    for part in parts:
        part.term.coefficients = part.start
    fit.update_hessian()
    no_limit_on_intercept = np.zeros((0, 1))
    rows = linalg.block_diag(no_limit_on_intercept, *(part.limits.rows for part in parts))
    least = np.concatenate([part.limits.least for part in parts])
    fit.solve(limits=LinearConstraints(np.asarray(rows, dtype=np.float64), least) if len(least) else None)


def _stored_values(part: _Part, points_per_log_odds: float | None) -> Floats:
    """Round a feature's fitted values, to whole points if their scale is given. No two bins change their order."""
    values = part.constant + part.term.values[:-1]
    if points_per_log_odds is not None:
        points = (values * points_per_log_odds).round(_ROUNDING_DECIMALS)
        values = np.floor(points + 0.5) / points_per_log_odds  # numpy's own rounding sends halves both ways.
    else:
        values = values.round(_STORED_DECIMALS)
    for fixed_value in part.constant[~part.is_free]:
        values[np.abs(values - fixed_value) < TOLERANCE] = fixed_value
    return np.where(part.is_free, values, part.constant)


def _log_odds(draft: Draft, bins: dict[str, Ints], rows: int) -> Floats:
    """Add up each loan's values in the draft's tables, without the intercept."""
    model = draft.model()
    total = np.zeros(rows)
    for table in model.tables:
        total += Lookup(model, table).values(list(bins.values()))
    return total


def _level(log_odds: Floats, loans: Loans) -> float:
    """Find what to add to all log-odds for the mean PD to equal the default rate."""

    def excess_defaults(level: float) -> float:
        return float(loans.weights @ special.expit(level + log_odds) - loans.bads.sum())

    centre = special.logit(loans.default_rate)
    reach = np.abs(log_odds).max() + 1
    return float(optimize.brentq(excess_defaults, centre - reach, centre + reach))
