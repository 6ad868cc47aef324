"""What a compact scorecard says of its fit: why each feature was left out, and what was held back."""

import numpy as np

from creditgate_models.common.arrays import Floats
from creditgate_models.common.records import Notice
from creditgate_models.data.loans import Loans
from creditgate_models.fitting.additive import joint_histograms
from creditgate_models.fitting.binning import Binned, bin_feature
from creditgate_models.fitting.coarse_binning import pool_intervals
from creditgate_models.fitting.compact.candidates import INTERVALS, candidate
from creditgate_models.fitting.compact.drafts import Draft
from creditgate_models.fitting.compact.elimination import Ground
from creditgate_models.fitting.compact.evidence import p_value
from creditgate_models.fitting.compact.orderings import best_stated_bin, is_blank_limited, plainly_defaults_more
from creditgate_models.fitting.options import FitOptions
from creditgate_models.scoring.weight_of_evidence import weight_of_evidence

_SIGNIFICANCE = 0.01  # Below this p-value, other features are blamed for a feature's being left out.
_NOTABLE_CORRELATION = 0.3  # From this correlation of weights of evidence, another feature is named as the overlap.
_COARSE_POINTS_TO_DOUBLE = 10  # Below this, rounding to a whole point can move the odds by more than 3.5%.


def why_left_out(draft: Draft, ground: Ground, used: list[Draft], loans: Loans, options: FitOptions) -> Notice:
    """Say why a candidate is not in the scorecard.

    Parameters
    ----------
    draft : Draft
        The candidate, with the bins that it started from.
    ground : {"chance", "flat", "weak", "limit", "rounded"}
        Why the fit dropped it.
    used : list of Draft
        The features that are in the scorecard.
    loans : Loans
        The training sample.
    options : FitOptions
        The settings of the fit.

    Returns
    -------
    Notice
        With the code `feature_limit`, `against_shape`, `no_signal`, `blank_only`, `against_own_rates` or `redundant`.
    """
    name = draft.name
    if ground == "limit":
        code = "feature_limit"
        message = f"{name!r} adds less than the features that were kept. Raise max_features to use it."
    elif _differs_only_in_small_bins(draft, loans, options):
        code = "no_signal"
        message = f"The default rates of {name!r} differ only in bins smaller than min_bin_share or min_bin_defaults."
    elif _is_against_declared_shape(draft, loans, options):
        code = "against_shape"
        message = f"The default rates of {name!r} do not follow its declared shape or order."
    elif ground == "chance" or not _rates_differ(draft.binned):
        code = "no_signal"
        message = f"The default rates of {name!r} differ too little from one value to another."
    elif _only_a_safe_blank_differs(draft, options):
        code = "blank_only"
        message = (
            f"{name!r} says only that those who leave it blank default less, and a blank may not score best. "
            "Set missing_may_score_best to allow that."
        )
    elif ground == "rounded":
        code = "no_signal"
        message = (
            f"All values of {name!r} round to the same whole points. "
            "Raise points_to_double, or set whole_points to false."
        )
    elif not used:
        code = "no_signal"
        message = f"{name!r} adds too little to be worth a table."
    elif ground == "flat":
        code = "against_own_rates"
        message = f"Beside {_overlap(draft, used, loans)}, {name!r} would score against its own default rates."
    else:
        code = "redundant"
        message = f"Beside {_overlap(draft, used, loans)}, {name!r} adds too little to be worth a table."
    return Notice(code=code, message=message, feature=name)


def fit_warnings(used: list[Draft], options: FitOptions) -> list[Notice]:
    """Warn of blanks that score worse than their default rates suggest, and of points too coarse for the scaling.

    Parameters
    ----------
    used : list of Draft
        The features that are in the scorecard.
    options : FitOptions
        The settings of the fit.

    Returns
    -------
    list of Notice
        With the codes `missing_held` and `coarse_points`.
    """
    warnings = []
    for draft in used:
        if _is_blank_held(draft, options):
            message = (
                f"Loans with a blank {draft.name!r} default less than those with its best value, but get no more "
                "points than that value. To let them, set missing_may_score_best."
            )
            warnings.append(Notice(code="missing_held", message=message, feature=draft.name))
    points_to_double = options.scaling.points_to_double
    if options.whole_points is not False and points_to_double < _COARSE_POINTS_TO_DOUBLE:
        message = (
            f"With {points_to_double:g} points to double the odds, whole points are coarse, and cost accuracy. "
            "Raise points_to_double, or set whole_points to false."
        )
        warnings.append(Notice(code="coarse_points", message=message))
    return warnings


def _is_blank_held(draft: Draft, options: FitOptions) -> bool:
    if not is_blank_limited(draft, options):
        return False
    return plainly_defaults_more(draft.binned, best_stated_bin(draft), draft.binned.size - 1)


def _rates_differ(binned: Binned) -> bool:
    return p_value(binned) < _SIGNIFICANCE


def _differs_only_in_small_bins(draft: Draft, loans: Loans, options: FitOptions) -> bool:
    if not (options.min_bin_share or options.min_bin_defaults) or _rates_differ(draft.binned):
        return False
    any_size = options.model_copy(update={"min_bin_share": None, "min_bin_defaults": None})
    return _rates_differ(candidate(loans, draft.name, any_size).binned)


def _is_against_declared_shape(draft: Draft, loans: Loans, options: FitOptions) -> bool:
    """Tell whether the declared shape or order pools all the ordered bins, and that is why the feature says nothing."""
    rule = options.shape_of(draft.name)
    if rule not in ("rising", "falling", "peak", "valley"):
        return False
    binned = draft.binned
    _, groups = pool_intervals(rule, binned.counts[: binned.ordered], binned.defaults[: binned.ordered])
    if groups.any():
        return False
    if binned.size == 1:
        return True
    # A blank or a fixed edge keeps further bins. The shape is to blame only if it hides a difference.
    fine = bin_feature(loans, draft.name, options, INTERVALS, rounder=True)
    return _rates_differ(_first_bins(fine, fine.ordinary))


def _first_bins(binned: Binned, count: int) -> Binned:
    """Keep the counts of the first few bins only, for a test of their default rates."""
    return Binned(binned.feature, binned.bins, binned.counts[:count], binned.defaults[:count])


def _only_a_safe_blank_differs(draft: Draft, options: FitOptions) -> bool:
    return _is_blank_held(draft, options) and not _rates_differ(_first_bins(draft.binned, draft.binned.size - 1))


def _overlap(draft: Draft, used: list[Draft], loans: Loans) -> str:
    """Name the used feature whose weights of evidence are most like the candidate's, if one is notably so."""
    binned = draft.binned
    others = [(other.binned.bins, other.binned.size) for other in used]
    joint_shares = joint_histograms(binned.bins, binned.size, others, loans.weights / loans.weights.sum())
    own_scores = _standardised_woe(binned)
    correlations = {
        other.name: round(abs(float(own_scores @ shares @ _standardised_woe(other.binned))), 9)
        for other, shares in zip(used, joint_shares, strict=True)
    }
    closest = max(correlations, key=lambda name: correlations[name], default=None)
    if closest is None or correlations[closest] < _NOTABLE_CORRELATION:
        return "the other features"
    return f"{closest!r} and the other features" if len(used) > 1 else repr(closest)


def _standardised_woe(binned: Binned) -> Floats:
    woe = weight_of_evidence(binned.counts, binned.defaults)
    deviations = woe - np.average(woe, weights=binned.counts)
    spread = np.sqrt(np.average(deviations**2, weights=binned.counts))
    standardised: Floats = deviations / max(spread, 1e-12)
    return standardised
