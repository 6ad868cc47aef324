"""Choosing how many of the ranked features to use, on loans that neither the ranking nor the fit saw."""

from collections.abc import Callable

import numpy as np
from scipy import special

from creditgate_models.common.arrays import Mask
from creditgate_models.common.errors import InputError
from creditgate_models.common.progress import Progress, no_progress
from creditgate_models.data.loans import Loans
from creditgate_models.data.sampling import stratified_folds
from creditgate_models.fitting.coarse_binning import coarse_bins
from creditgate_models.fitting.evidence import STRONG_FLAG, is_rare_flag
from creditgate_models.fitting.logistic import INTERVALS
from creditgate_models.fitting.options import FitOptions, Selection
from creditgate_models.fitting.ranking import Pick, rank
from creditgate_models.fitting.result import Fit, SelectionStep
from creditgate_models.fitting.thin_bins import can_rank
from creditgate_models.metrics import Curve
from creditgate_models.scoring.model import Model
from creditgate_models.scoring.scorer import Scorer

Fitter = Callable[[Loans, FitOptions], Fit]
"""A function that fits one kind of model to all the columns of a sample."""

# The defaults for `Selection.max_count`. An isotonic model's is lower, since each feature multiplies its cells.
_MAX_COUNT = 15
_MAX_ISOTONIC_COUNT = 6

_FOLDS = 4  # More would steady the held-out Ginis, but each fold fits a model for every number of features.
_FOLD_SEED = 0
_PLENTY_OF_DEFAULTS = 4000  # With this many, one held-out quarter measures a Gini well enough.
_NEGLIGIBLE_GINI = 0.002  # A model with fewer features is preferred if it loses no more than this.


def select(
    loans: Loans,
    options: FitOptions,
    selection: Selection,
    fitter: Fitter,
    *,
    describe: bool,
    progress: Progress = no_progress,
) -> tuple[list[str], tuple[SelectionStep, ...]]:
    """Rank the features, and choose the first few.

    Unless `selection.count` fixes their number, it is the smallest whose held-out Gini is nearly the best. A rare
    flag further down the ranking is chosen too, if its loans clearly default otherwise than those features predict.
    If the loans are too few to divide, all ranked features are chosen.

    Parameters
    ----------
    loans : Loans
        The training sample. Every column is a candidate.
    options : FitOptions
        The settings of the model that the features are for.
    selection : Selection
        The method, and the number of features.
    fitter : callable
        Fits that kind of model.
    describe : bool
        Whether to report the steps. Each costs one more fit.
    progress : callable, optional
        Receives the share of the work that is done, and the name of the stage.

    Returns
    -------
    names : list of str
        The chosen features, in the order of the ranking.
    steps : tuple of SelectionStep
        All the steps that were considered, or none without `describe`.
    """
    default_max_count = _MAX_ISOTONIC_COUNT if options.kind == "isotonic" else _MAX_COUNT
    picks = rank(loans, options, selection, count=selection.count or selection.max_count or default_max_count)
    names = [pick.feature for pick in picks]
    if selection.count and not describe:
        return names, ()

    held_out_ginis = _held_out_ginis(loans, options, selection, fitter, max_count=len(picks), progress=progress)
    count = len(picks)
    if held_out_ginis and not selection.count:
        is_nearly_best = np.array(held_out_ginis) >= max(held_out_ginis) - _NEGLIGIBLE_GINI
        count = 1 + int(np.argmax(is_nearly_best))
    chosen = _with_strong_flags(names[:count], names[count:], loans, options, fitter)
    if not describe:
        return chosen, ()

    train_ginis = _ginis_by_count(picks, options, fitter, train=loans, test=loans)
    steps = []
    for index, (pick, train_gini) in enumerate(zip(picks, train_ginis, strict=False)):
        step = SelectionStep(
            feature=pick.feature,
            score=pick.score,
            relevance=pick.relevance,
            redundancy=pick.redundancy,
            train_gini=train_gini,
            held_out_gini=held_out_ginis[index] if held_out_ginis else None,
            selected=pick.feature in chosen,
        )
        steps.append(step)
    return chosen, tuple(steps)


def _with_strong_flags(
    chosen: list[str], others: list[str], loans: Loans, options: FitOptions, fitter: Fitter
) -> list[str]:
    """Add each of the other features that is a rare flag, and gives its loans much better PDs."""
    for name in others:
        binned = coarse_bins(loans, name, options, INTERVALS)
        if not (is_rare_flag(binned.counts) and can_rank(binned)):
            continue
        flagged = loans[binned.bins != binned.counts.argmax()]
        try:
            without_flag = fitter(loans.only(chosen), options).model
            with_flag = fitter(loans.only([*chosen, name]), options).model
        except InputError as error:
            if error.code != "lattice_too_large":
                raise
            continue
        if _misfit(without_flag, flagged) - _misfit(with_flag, flagged) >= STRONG_FLAG:
            chosen = [*chosen, name]
    return chosen


def _misfit(model: Model, loans: Loans) -> float:
    """Compute the log-likelihood that a model's mean PD for some loans loses against their own default rate.

    Only the mean is judged, since a larger model can fit single loans better by chance.
    """
    mean_pd = float(np.average(Scorer(model).predict(loans.columns), weights=loans.weights))
    rate = loans.default_rate
    return float(loans.weights.sum() * (special.rel_entr(rate, mean_pd) + special.rel_entr(1 - rate, 1 - mean_pd)))


def _held_out_ginis(
    loans: Loans,
    options: FitOptions,
    selection: Selection,
    fitter: Fitter,
    *,
    max_count: int,
    progress: Progress,
) -> list[float]:
    """Measure the mean held-out Gini with one feature, two, and so on. The list is empty if that cannot be done."""
    folds = _held_out_rows(loans)
    stage_count = len(folds) + 2  # All loans are ranked before the folds, and fitted after them.
    ginis_by_fold = []
    for number, is_held_out in enumerate(folds, start=1):
        progress(number / stage_count, f"Ranking, fold {number} of {len(folds)}")
        train = loans[~is_held_out]
        picks = rank(train, options, selection, max_count)
        ginis_by_fold.append(_ginis_by_count(picks, options, fitter, train=train, test=loans[is_held_out]))
    if not ginis_by_fold or not all(ginis_by_fold):
        return []

    means = []
    for count in range(1, max_count + 1):
        # A fold that ran out of features keeps its last model.
        ginis = [fold_ginis[min(count, len(fold_ginis)) - 1] for fold_ginis in ginis_by_fold]
        means.append(float(np.mean(ginis)))
    return means


def _held_out_rows(loans: Loans) -> list[Mask]:
    """Mark the rows that each fold holds out. There are no folds if the loans are too few to divide."""
    try:
        fold_of_row = stratified_folds(loans.defaulted, _FOLDS, _FOLD_SEED, loans.groups)
    except InputError:
        return []
    fold_count = 1 if loans.defaulted.sum() >= _PLENTY_OF_DEFAULTS else fold_of_row.max() + 1

    def has_both_outcomes(rows: Mask) -> bool:
        return bool(0 < loans.defaulted[rows].mean() < 1)

    folds = [fold_of_row == fold for fold in range(fold_count)]
    return [rows for rows in folds if has_both_outcomes(rows) and has_both_outcomes(~rows)]


def _ginis_by_count(
    picks: list[Pick],
    options: FitOptions,
    fitter: Fitter,
    *,
    train: Loans,
    test: Loans,
) -> list[float]:
    """Measure the Gini of a model with the first feature, the first two, and so on, until a lattice is too large."""
    names = [pick.feature for pick in picks]
    ginis = []
    for count in range(1, len(names) + 1):
        try:
            model = fitter(train.only(names[:count]), options).model
        except InputError as error:
            if error.code != "lattice_too_large":
                raise
            break
        pds = Scorer(model).predict(test.columns)
        ginis.append(Curve.of(pds, test.defaulted, test.weights).gini() or 0.0)
    return ginis
