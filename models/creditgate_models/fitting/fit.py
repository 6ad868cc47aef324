"""The entry point for a fit of any kind."""

from threadpoolctl import threadpool_limits

from creditgate_models.common.errors import InputError
from creditgate_models.common.records import Notice
from creditgate_models.data.loans import Loans
from creditgate_models.data.stacking import stack_loans
from creditgate_models.fitting.isotonic import fit_isotonic
from creditgate_models.fitting.logistic import fit_logistic, with_errors_from
from creditgate_models.fitting.options import FitOptions
from creditgate_models.fitting.rare_categories import with_rare_categories_marked
from creditgate_models.fitting.result import Fit
from creditgate_models.fitting.scorecard import fit_scorecard
from creditgate_models.fitting.selection import select
from creditgate_models.fitting.training_ranges import with_ranges

MAX_FEATURES = 300
"""The most features that one fit takes, after any selection. Time and memory grow faster than their number."""

FITTERS = {"scorecard": fit_scorecard, "logistic": fit_logistic, "isotonic": fit_isotonic}
"""The function that fits each kind of model."""


def fit(loans: Loans, options: FitOptions, *, describe: bool = True, assumed: Loans | None = None) -> Fit:
    """Select features if the options ask for it, and fit a model.

    The linear algebra runs on one thread, so the number of cores does not change the model.

    Parameters
    ----------
    loans : Loans
        The training sample. Every column is a candidate feature, so screen it first.
    options : FitOptions
        The kind of model and its settings.
    describe : bool
        Whether to report the selection's steps, each of which costs one more fit, and to give the model its ranges
        and mark its rare categories. A fit that only scores a fold needs neither.
    assumed : Loans, optional
        Further rows, whose outcomes are assumed. They shape the bins and their values. Selection, the ranges and the
        coefficients' standard errors rest on `loans` alone.

    Returns
    -------
    Fit
        The model, with the reason why each unused column was left out.

    Raises
    ------
    InputError
        If a setting does not suit the kind or a column, or if there are more than `MAX_FEATURES` features.
    """
    if options.class_weight is not None and options.kind != "isotonic":
        raise InputError("invalid_request", "class_weight applies to the isotonic kind only.", "class_weight")
    fitter = FITTERS[options.kind]
    selected = list(loans.columns)
    selection_steps = None
    with threadpool_limits(limits=1):
        if options.selection is not None:
            selected, selection_steps = select(loans, options, options.selection, fitter, describe=describe)
        if len(selected) > MAX_FEATURES:
            message = (
                f"A model takes at most {MAX_FEATURES} features, not {len(selected)}. Exclude some, or use selection."
            )
            raise InputError("too_many_features", message, "exclude")
        if assumed is None:
            result = fitter(loans.only(selected), options)
        else:
            result = with_errors_from(fitter(stack_loans(loans.only(selected), assumed), options), loans)
    if describe:
        result = with_ranges(result, loans, options)
        result = with_rare_categories_marked(result, loans)
    left_out = (*result.left_out, *_unused_features(loans, selected, result))
    warnings = (*result.warnings, *_fit_warnings(result))
    return result.model_copy(update={"left_out": left_out, "selection": selection_steps, "warnings": warnings})


def _unused_features(loans: Loans, selected: list[str], result: Fit) -> list[Notice]:
    """Say why each column is not in the model, unless the fit has said so already."""
    used = {feature.name for feature in result.model.features}
    explained = {notice.feature for notice in result.left_out}
    notices = []
    for name in loans.columns:
        if name in used or name in explained:
            continue
        if name in selected:
            notices.append(Notice(code="no_signal", message=f"{name!r} adds nothing to the model.", feature=name))
        else:
            notices.append(Notice(code="not_selected", message=f"{name!r} was not selected.", feature=name))
    return notices


def _fit_warnings(result: Fit) -> list[Notice]:
    warnings = []
    if not result.converged:
        warnings.append(Notice(code="not_converged", message="The fit stopped before it converged."))
    if not result.model.features:
        warnings.append(Notice(code="no_signal", message="No feature helps, so every applicant gets the same PD."))
    return warnings
