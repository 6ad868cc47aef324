"""Fitting again the points that nobody set by hand.

The features are fitted at once, with the scorecard's own penalty. Pair tables go into the offset.

A feature that has any points set by hand is not fitted: its other bins would make up for the edit, or be driven to
extremes by it. In a compact scorecard, the limit on a blank is part of the fit, as it is in training. In any other, a
blank is fitted freely and then lowered, and the other features are fitted again around the points as they are served.
"""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
from scipy import linalg, optimize, special

from creditgate_models.adjustment.conditions import compact_conditions, shape_conditions
from creditgate_models.adjustment.draft import Draft, has_whole_points
from creditgate_models.adjustment.rebinning import ordinary_bins
from creditgate_models.adjustment.shapes import TOLERANCE, least_gap
from creditgate_models.common.arrays import Floats, Ints
from creditgate_models.common.records import Notice
from creditgate_models.data.loans import Loans
from creditgate_models.fitting.additive import AdditiveFit, LinearConstraints, Term
from creditgate_models.fitting.binning import MAX_CATEGORY_BINS, Binned
from creditgate_models.fitting.compact.orderings import plainly_defaults_more
from creditgate_models.fitting.options import FitOptions
from creditgate_models.fitting.scorecard_terms import feature_term
from creditgate_models.scoring.lookup import Lookup

# As in the scorecard's own fit.
_TUNING_PASSES = 3
_UPDATES_PER_PASS = 4
_TUNING_TOLERANCE = 1.0
_STORED_DECIMALS = 8

_MAX_COMPACT_BINS = MAX_CATEGORY_BINS + 2  # A longer table is no compact one, and its orderings take long to list.
_ROUNDING_ROOM = 1e-9  # In log-odds. By this much an ordering may be broken, so that the solver has room to move.
_ROUNDING_DECIMALS = 5  # Of points. Bins that a constraint ties differ by less, and so round to the same whole number.


@dataclass(frozen=True)
class _Part:
    """One feature in the refit. The values of its bins are `constant` plus those of its `term`."""

    name: str
    term: Term
    constant: Floats
    limits: LinearConstraints
    start: Floats
    """Coefficients that keep within the limits."""


def fitted_features(draft: Draft, kept: Collection[str]) -> list[str]:
    """Name the features that a refit fits: those that are not kept, and have no points that were set by hand."""
    return [name for name in draft.features if name not in kept and not draft.set_by_hand[name]]


def refit(draft: Draft, loans: Loans, kept: Collection[str], options: FitOptions) -> list[Notice]:
    """Fit a draft's points again, in place, and set its base points so that the mean PD is the default rate.

    Parameters
    ----------
    draft : Draft
        The edited model. Its features keep their shapes, and its points stay whole if they all are.
    loans : Loans
        The loans to fit to, with a column for each feature.
    kept : collection of str
        Features whose points all stay as they are.
    options : FitOptions
        For whether the scorecard is compact, and whether a blank may earn more than the best stated value.

    Returns
    -------
    list of Notice
        One for each blank that was held down, and one if the fit did not converge.
    """
    is_whole = has_whole_points(draft.model())
    bins = {name: feature.locate(loans.columns[name]) for name, feature in draft.features.items()}
    limited = [name for name in draft.features if name not in kept and not options.allows_best_missing(name)]
    names = fitted_features(draft, kept)
    held_blanks = {name for name in limited if name not in names and _hold_blank(draft, name)}
    converged = True
    while names:
        converged &= _fit_features(draft, names, bins, loans, options, is_whole=is_whole)
        lowered = {name for name in names if name in limited and _hold_blank(draft, name)}
        if not lowered:
            break
        held_blanks |= lowered
        names = [name for name in names if name not in lowered]

    warnings = []
    for name in limited:
        if name in held_blanks or _is_safest_blank_at_limit(draft, _binned(draft, name, bins[name], loans)):
            message = f"The refit holds a missing {name!r} down, so that it earns no more than the best stated value."
            warnings.append(Notice(code="missing_held", message=message, feature=name))

    scaling = draft.parent.scaling
    base_points = scaling.offset - scaling.factor * _level(_log_odds(draft, bins, len(loans)), loans)
    draft.set_base_points(round(base_points) if is_whole else base_points)
    if not converged:
        message = "The refit did not converge, so its points may not be the best ones."
        warnings.append(Notice(code="not_converged", message=message))
    return warnings


def _fit_features(
    draft: Draft, names: list[str], bins: dict[str, Ints], loans: Loans, options: FitOptions, *, is_whole: bool
) -> bool:
    """Fit some features around all else, in place, and say whether the fit converged."""
    can_move = [name for name in names if draft.features[name].size > 1]
    parts = [_part(draft, _binned(draft, name, bins[name], loans), options) for name in can_move]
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


def _blank_limit(draft: Draft, name: str) -> float | None:
    """Find the least value at which no applicant's blank outscores the best stated value. None if there is no limit."""
    feature = draft.features[name]
    blank = feature.missing_bin
    if not feature.has_missing or not ordinary_bins(feature) or blank in draft.set_by_hand[name]:
        return None
    values = draft.values[name]
    pair_values = draft.pair_values(name)
    limits = [values[stated] - least_gap(pair_values, blank, stated) for stated in range(ordinary_bins(feature))]
    return float(min(limits))


def _hold_blank(draft: Draft, name: str) -> bool:
    """Lower a blank's points until a stated value scores as well for every applicant, and say whether they fell."""
    limit = _blank_limit(draft, name)
    values = draft.values[name]
    if limit is None or values[-1] >= limit - TOLERANCE:
        return False
    values[-1] = limit
    return True


def _is_safest_blank_at_limit(draft: Draft, binned: Binned) -> bool:
    """Tell whether blanks get as much as they may, and plainly default less than the best stated value."""
    limit = _blank_limit(draft, binned.name)
    values = draft.values[binned.name]
    if limit is None or values[-1] > limit + TOLERANCE or not binned.counts[-1]:
        return False
    best = int(values[: ordinary_bins(binned.feature)].argmin())
    return plainly_defaults_more(binned, best, binned.size - 1)


def _binned(draft: Draft, name: str, bins: Ints, loans: Loans) -> Binned:
    feature = draft.features[name]
    counts, defaults = loans.tally(bins, feature.size + 1)
    return Binned(feature, bins, counts[:-1], defaults[:-1])


def _part(draft: Draft, binned: Binned, options: FitOptions) -> _Part:
    name = binned.name
    term = feature_term(binned)
    pair_values = draft.pair_values(name)
    is_compact = options.is_compact and draft.parent.kind == "scorecard" and binned.size <= _MAX_COMPACT_BINS
    if is_compact and binned.counts.any():
        conditions = compact_conditions(binned, draft.values[name], term.basis, options, is_in_pair=bool(pair_values))
    else:
        conditions = shape_conditions(binned, draft.values[name], term.basis)
    basis = conditions.basis
    constant = conditions.prior_values

    rows = []
    least = []
    for safer, riskier, is_promised in conditions.orderings:
        if np.array_equal(basis[riskier], basis[safer]):
            continue  # One is empty, and gets the points of the other.
        from_pairs = least_gap(pair_values, riskier, safer) if is_promised else 0
        rows.append(basis[riskier] - basis[safer])
        least.append(constant[safer] - constant[riskier] - from_pairs - _ROUNDING_ROOM)
    limits = LinearConstraints(np.array(rows).reshape(-1, basis.shape[1]), np.array(least))
    unseen_row = np.array(binned.feature.shares) @ basis  # An unseen value scores the average.
    term = Term(term.cells, np.vstack([basis, unseen_row]), term.prior, signs=np.zeros(basis.shape[1]))
    return _Part(name=name, term=term, constant=constant, limits=limits, start=_point_within(limits))


def _point_within(limits: LinearConstraints) -> Floats:
    """Find coefficients that keep within some limits. There always are some, since orderings form no cycle."""
    zeros = np.zeros(limits.rows.shape[1])
    if (limits.least <= 0).all():
        return zeros
    return np.asarray(optimize.linprog(zeros, A_ub=-limits.rows, b_ub=-limits.least, bounds=(None, None)).x)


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
    if points_per_log_odds is None:
        return values.round(_STORED_DECIMALS)
    points = (values * points_per_log_odds).round(_ROUNDING_DECIMALS)
    return np.floor(points + 0.5) / points_per_log_odds  # numpy's own rounding sends halves both ways.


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
