"""Fitting again the points that nobody set by hand.

The features are fitted at once, with the scorecard's own penalty. Pair tables go into the offset.

A feature's other bins must not make up for one that was set by hand, or the edit would have no effect on any PD. So its
intervals or groups keep their mean, and while they are fitted, the loans of that bin get a level of their own, which is
then thrown away. Likewise a blank is fitted freely and then lowered, since a limit in the fit would raise the best
stated value to meet it. The features that have neither are then fitted again, around the points as they will be served.
"""

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, optimize, special

from creditgate_models.adjustment.draft import Draft, has_whole_points
from creditgate_models.adjustment.rebinning import ordered_bins, ordinary_bins
from creditgate_models.adjustment.shapes import TOLERANCE, least_gap, orderings
from creditgate_models.common.arrays import Floats, Ints, Mask
from creditgate_models.common.errors import InputError
from creditgate_models.common.records import Notice
from creditgate_models.data.loans import Loans
from creditgate_models.fitting.additive import AdditiveFit, Component, LinearConstraints, Term
from creditgate_models.fitting.binning import Binned
from creditgate_models.fitting.scorecard_terms import feature_term
from creditgate_models.scoring.lookup import Lookup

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


def refit(
    draft: Draft, loans: Loans, kept: Collection[str], allows_best_missing: Callable[[str], bool]
) -> list[Notice]:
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
    list of Notice
        One for each blank that was lowered, and one if the fit did not converge.

    Raises
    ------
    InputError
        If points that were set by hand leave a feature no way to keep its shape.
    """
    is_whole = has_whole_points(draft.model())
    bins = {name: feature.locate(loans.columns[name]) for name, feature in draft.features.items()}
    names = [name for name in draft.features if name not in kept]
    converged = True
    warnings = []
    while names:
        converged &= _fit_features(draft, names, bins, loans, is_whole=is_whole)
        held_blanks = [name for name in names if not allows_best_missing(name) and _hold_blank(draft, name)]
        for name in held_blanks:
            message = f"The refit lowered the points of a missing {name!r}, so that no applicant gains by a blank."
            warnings.append(Notice(code="missing_held", message=message, feature=name))
        unsettled = [name for name in names if name not in held_blanks and not draft.set_by_hand[name]]
        if unsettled == names:
            break
        names = unsettled

    scaling = draft.parent.scaling
    base_points = scaling.offset - scaling.factor * _level(_log_odds(draft, bins, len(loans)), loans)
    draft.set_base_points(round(base_points) if is_whole else base_points)
    if not converged:
        message = "The refit did not converge, so its points may not be the best ones."
        warnings.append(Notice(code="not_converged", message=message))
    return warnings


def _fit_features(draft: Draft, names: list[str], bins: dict[str, Ints], loans: Loans, *, is_whole: bool) -> bool:
    """Fit some features around all else, in place, and say whether the fit converged."""
    can_move = [name for name in names if draft.features[name].size - len(draft.set_by_hand[name]) > 1]
    parts = [_part(draft, name, bins[name], loans) for name in can_move]
    if not parts:
        return True
    for part in parts:
        draft.values[part.name] = part.constant
    offset = _log_odds(draft, bins, len(loans))
    fit = AdditiveFit(loans, [part.term for part in parts], offset + _level(offset, loans))
    _solve(fit, parts)
    for part in parts:
        draft.values[part.name] = _stored_values(part, draft.parent.scaling.factor if is_whole else None)
    return fit.converged


def _hold_blank(draft: Draft, name: str) -> bool:
    """Lower a blank's points until a stated value scores as well for every applicant, and say whether they fell."""
    feature = draft.features[name]
    blank = feature.missing_bin
    if not feature.has_missing or not ordinary_bins(feature) or blank in draft.set_by_hand[name]:
        return False
    values = draft.values[name]
    pair_values = draft.pair_values(name)
    least = min(values[stated] - least_gap(pair_values, blank, stated) for stated in range(ordinary_bins(feature)))
    if values[blank] >= least:
        return False
    values[blank] = least
    return True


def _part(draft: Draft, name: str, bins: Ints, loans: Loans) -> _Part:
    feature = draft.features[name]
    values = draft.values[name]
    counts, defaults = loans.tally(bins, feature.size + 1)
    term = feature_term(Binned(feature, bins, counts[:-1], defaults[:-1]))

    is_free = ~np.isin(np.arange(feature.size), list(draft.set_by_hand[name]))
    is_free_and_stated = is_free & (np.arange(feature.size) < ordinary_bins(feature))
    weights = (counts[:-1] + _EMPTY_BIN_WEIGHT) * (is_free_and_stated if is_free_and_stated.any() else is_free)
    centred_basis = term.basis - np.average(term.basis, axis=0, weights=weights)
    own_levels = np.eye(feature.size)[:, ~is_free]
    basis = np.hstack([centred_basis, own_levels]) * is_free[:, None]
    constant = np.where(is_free, np.average(values, weights=weights), values)
    term = _with_own_levels(term, basis, own_levels, np.array(feature.shares))

    pair_values = draft.pair_values(name)
    for ordering in orderings(feature.shape, values[: ordered_bins(feature)]):
        # Two bins that were both set by hand are the modeller's business.
        pairs = [(higher, lower) for higher, lower in ordering if is_free[higher] or is_free[lower]]
        rows = np.array([basis[higher] - basis[lower] for higher, lower in pairs]).reshape(-1, basis.shape[1])
        least = [constant[lower] - constant[higher] - least_gap(pair_values, higher, lower) for higher, lower in pairs]
        limits = LinearConstraints(rows, np.array(least))
        start = _point_within(limits)
        if start is not None:
            return _Part(name=name, term=term, constant=constant, is_free=is_free, limits=limits, start=start)
    message = (
        f"The points that were set by hand leave no way to refit {name!r} that keeps its shape, {feature.shape}. "
        "Set its other points too, or set its keep_points."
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
