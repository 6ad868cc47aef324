"""One fit of any kind."""

from threadpoolctl import threadpool_limits

from creditgate_models.base import InputError, Notice
from creditgate_models.fitting.logistic import fit_logistic
from creditgate_models.fitting.result import Fit
from creditgate_models.fitting.scorecard import fit_scorecard
from creditgate_models.loans import Loans
from creditgate_models.options import FitOptions

MAX_FEATURES = 300

_FITTERS = {"scorecard": fit_scorecard, "logistic": fit_logistic}


def fit(loans: Loans, options: FitOptions) -> Fit:
    """Fit a model to screened features. The result does not depend on the number of cores."""
    if len(loans.columns) > MAX_FEATURES:
        message = f"A model takes at most {MAX_FEATURES} features, not {len(loans.columns)}. Exclude some."
        raise InputError("too_many_features", message, "exclude")
    with threadpool_limits(limits=1):
        result = _FITTERS[options.kind](loans, options)
    explained = {feature.name for feature in result.model.features} | {notice.feature for notice in result.left_out}
    flat = [
        Notice(code="no_signal", message=f"{name!r} adds nothing to the model.", feature=name)
        for name in loans.columns
        if name not in explained
    ]
    warnings = list(result.warnings)
    if not result.converged:
        warnings.append(Notice(code="not_converged", message="The fit stopped before it converged."))
    if not result.model.features:
        warnings.append(Notice(code="no_signal", message="No feature helps, so every applicant gets the same PD."))
    return result.model_copy(update={"left_out": (*result.left_out, *flat), "warnings": tuple(warnings)})
