"""What a compact scorecard says of its fit: why each feature was left out, and what was held back."""

import numpy as np

from creditgate_models.common.arrays import Floats
from creditgate_models.common.records import Notice
from creditgate_models.data.loans import Loans
from creditgate_models.fitting.additive import joint_histograms
from creditgate_models.fitting.binning import Binned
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
    ground : {"flat", "weak", "limit"}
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
    feature_options = options.of(name)
    is_declared = feature_options.shape in ("rising", "falling", "peak", "valley") or feature_options.order
    if ground == "limit":
        code = "feature_limit"
        message = f"{name!r} adds less than the features that were kept. Raise max_features to use it."
    elif draft.binned.size == 1 and is_declared:
        code = "against_shape"
        message = f"The default rates of {name!r} do not follow its declared shape or order."
    elif not _rates_differ(draft.binned):
        code = "no_signal"
        message = f"The default rates of {name!r} differ too little from one value to another."
    elif _only_a_safe_blank_differs(draft, options):
        code = "blank_only"
        message = (
            f"{name!r} says only that those who leave it blank default less, and a blank may not score best. "
            "Set missing_may_score_best to allow that."
        )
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
                "points, so that leaving it out never pays. To let them, set missing_may_score_best."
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


def _only_a_safe_blank_differs(draft: Draft, options: FitOptions) -> bool:
    binned = draft.binned
    if not _is_blank_held(draft, options):
        return False
    stated = Binned(binned.feature, binned.bins, binned.counts[:-1], binned.defaults[:-1])
    return not _rates_differ(stated)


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
