"""PDs for loans that the fit did not see."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from joblib import Parallel, delayed

from creditgate_models.common.arguments import refuse
from creditgate_models.common.arrays import Floats, Ints, Mask
from creditgate_models.common.errors import InputError
from creditgate_models.common.progress import Progress
from creditgate_models.data.columns import as_columns
from creditgate_models.data.loans import Loans
from creditgate_models.data.sampling import spread_counts, stratified_folds
from creditgate_models.data.target import require_both_outcomes
from creditgate_models.fitting.binning import fix_feature_types
from creditgate_models.fitting.options import FitOptions
from creditgate_models.fitting.result import Fit
from creditgate_models.metrics import Curve
from creditgate_models.scoring.model import Model
from creditgate_models.scoring.scorer import Scorer
from creditgate_models.training.assumed import Assumption, fit_assuming
from creditgate_models.training.declined_sample import DeclinedSample
from creditgate_models.training.declined_splits import unbooked_folds
from creditgate_models.training.sample import Sample, read_sample
from creditgate_models.training.settings import TrainingSettings
from creditgate_models.training.splits import ALWAYS_TRAIN, fold_count, time_folds

# For reporting progress: the share of a training run that comes before its fits, and the share that they take.
_PROGRESS_BEFORE_FITS = 0.05
_PROGRESS_OF_FITS = 0.9


@dataclass(frozen=True)
class HeldOut:
    """PDs for loans that the fit behind them did not see. Each array has one entry for each held-out row.

    Examples
    --------
    >>> from creditgate_models import TrainingSettings, train
    >>> from creditgate_models.synthetic import mortgage_book
    >>> settings = TrainingSettings(target="defaulted", kind="logistic", include=["bureau_grade", "loan_to_value"])
    >>> trained = train(mortgage_book(10_000), settings)
    >>> held_out = trained.held_out
    >>> print(f"Mean PD {held_out.pds.mean():.2%}, default rate {held_out.defaulted.mean():.2%}")
    Mean PD 0.82%, default rate 0.82%
    """

    rows: Ints
    """The row's position in the validated data, from 0. A row that counts several loans may be in several folds."""
    folds: Ints
    """The fold in which it was held out, from 0."""
    defaulted: Floats
    """1 if it defaulted, and 0 if not."""
    weights: Floats
    """The number of loans that it stands for. For an explored loan, that includes 1 / probability."""
    pds: Floats
    """Its PD, as a fraction."""

    def auc(self) -> float | None:
        """Compute the AUC over the pairs of loans that share a fold.

        Returns
        -------
        float or None
            The chance, from 0 to 1, that a default has a higher PD than a good loan of the same fold. A tie counts as
            a half. None if no fold has both a default and a good loan.

        Notes
        -----
        This is the mean of the folds' AUCs, each weighted by its good loans times its defaults.

        Holding out a bin's defaults lowers its PD in that fold. So ranking across folds would break the bin's ties
        against the outcome, and understate a coarse model.

        Examples
        --------
        >>> from creditgate_models import TrainingSettings, train
        >>> from creditgate_models.synthetic import mortgage_book
        >>> settings = TrainingSettings(target="defaulted", kind="logistic", include=["bureau_grade", "loan_to_value"])
        >>> trained = train(mortgage_book(10_000), settings)
        >>> round(trained.held_out.auc(), 2)
        0.82
        """
        aucs = []
        pair_counts = []
        for fold in np.unique(self.folds):
            in_fold = self.folds == fold
            curve = Curve.of(self.pds[in_fold], self.defaulted[in_fold], self.weights[in_fold])
            aucs.append(curve.auc() or 0)
            pair_counts.append(curve.goods.sum() * curve.bads.sum())
        if not any(pair_counts):
            return None
        return float(np.average(aucs, weights=pair_counts))


def cross_validate(
    loans: Loans, sample: Sample, settings: TrainingSettings, progress: Progress, declined: DeclinedSample | None = None
) -> tuple[Fit, HeldOut]:
    """Fit a model to all loans, and score each fold by another fit that leaves the fold out.

    Parameters
    ----------
    loans : Loans
        The sample's loans, with only the features that passed screening.
    sample : Sample
        The sample that they came from, for its row numbers and its groups or times.
    settings : TrainingSettings
        Resolved settings, with any validation method but `dataset`.
    progress : callable
        Receives the share of the training run that is done, and the name of the stage.
    declined : DeclinedSample, optional
        The declined applications. If the settings have an odds factor, each fit assumes their outcomes anew.

    Returns
    -------
    full_fit : Fit
        The fit to all loans.
    held_out : HeldOut
        The PDs of the rows that were held out.

    Raises
    ------
    InputError
        If the loans cannot be divided so that each fit has both defaults and good loans.
    """
    divided_loans, rows, folds = _divide_into_folds(loans, sample, settings)
    is_tested = folds != ALWAYS_TRAIN
    fold_masks = [folds == fold for fold in np.unique(folds[is_tested])]
    for in_fold in fold_masks:
        require_both_outcomes(divided_loans.defaulted[~in_fold], "the training side of a split", "validation")

    progress(_PROGRESS_BEFORE_FITS, "Fitting")
    options = fix_feature_types(loans, settings)
    tasks = [delayed(fit_assuming)(loans, options, assumption_for(sample.rows, declined, settings))]
    assumption = assumption_for(rows, declined, settings)
    their_folds = folds[:0]
    if declined is not None:
        their_folds = unbooked_folds(declined, sample.split_by, folds, settings.validation)
    for fold, in_fold in zip(np.unique(folds[is_tested]), fold_masks, strict=True):
        tasks.append(delayed(_predict_fold)(divided_loans, in_fold, options, assumption, their_folds != fold))
    results = Parallel(return_as="generator")(tasks)

    full_fit = next(results)
    pds = np.zeros(len(divided_loans))
    for number, in_fold in enumerate(fold_masks, start=1):
        share_done = _PROGRESS_BEFORE_FITS + _PROGRESS_OF_FITS * number / len(tasks)
        progress(share_done, f"Validating, fold {number} of {len(fold_masks)}")
        pds[in_fold] = next(results)
    next(results, None)  # Lets joblib finish.

    held_out = HeldOut(
        rows=rows[is_tested],
        folds=folds[is_tested],
        defaulted=divided_loans.defaulted[is_tested],
        weights=divided_loans.weights[is_tested],
        pds=pds[is_tested],
    )
    return full_fit, held_out


def assumption_for(rows: Ints, declined: DeclinedSample | None, settings: TrainingSettings) -> Assumption | None:
    """Gather what a fit to some loans is to assume.

    Parameters
    ----------
    rows : ndarray of int
        Each loan's position in the training table.
    declined : DeclinedSample or None
        The declined applications.
    settings : TrainingSettings
        Resolved settings.

    Returns
    -------
    Assumption or None
        None unless the settings have an odds factor.
    """
    if declined is None or settings.declined is None or settings.declined.odds_factor is None:
        return None
    return Assumption(declined.unbooked, settings.declined.odds_factor, declined.marks[rows].is_explorable)


def _divide_into_folds(loans: Loans, sample: Sample, settings: TrainingSettings) -> tuple[Loans, Ints, Ints]:
    """Return the loans, each one's row in the data, and each one's fold.

    A row that counts several identical loans comes back once for each fold that gets some of them.
    """
    validation = settings.validation
    if validation.method == "time" and sample.split_by is not None:
        return loans, sample.rows, time_folds(sample.split_by, validation)

    count = fold_count(validation, loans)
    if validation.method == "out_of_fold" and settings.weights_are_counts:
        sources, weights, folds = spread_counts(loans, count, settings.seed)
        divided_loans = Loans(loans[sources].columns, loans.defaulted[sources], weights)
        return divided_loans, sample.rows[sources], folds

    folds = stratified_folds(loans.defaulted, count, settings.seed, groups=sample.split_by)
    return loans, sample.rows, folds


def _predict_fold(
    loans: Loans, in_fold: Mask, options: FitOptions, assumption: Assumption | None, may_see: Mask
) -> Floats:
    """Compute a fold's PDs from a fit to the other loans, and to the declined applications that it may see."""
    if assumption is not None:
        assumption = Assumption(
            assumption.applications[may_see], assumption.odds_factor, assumption.is_explored[~in_fold]
        )
    model = fit_assuming(loans[~in_fold], options, assumption, describe=False).model
    return Scorer(model).predict(loans[in_fold].columns)


def validate_on_dataset(model: Model, frame: Any, settings: TrainingSettings) -> HeldOut:
    """Score a second table of loans, which the model was not fitted to.

    Parameters
    ----------
    model : Model
        The fitted model.
    frame : table
        The loans to score. It needs the model's features, the target, and the weights if training had any.
    settings : TrainingSettings
        The resolved settings that the model was trained with.

    Returns
    -------
    HeldOut
        The PDs of the rows that have an outcome and a weight above zero, all in fold 0.

    Raises
    ------
    InputError
        If the table lacks a column, cannot be read, or has no row with an outcome.
    """
    needed_columns = [settings.target]
    if settings.weight_column:
        needed_columns.append(settings.weight_column)
    columns = as_columns(frame, needed_columns, "test_frame")
    sample = read_sample(columns, settings)
    if not len(sample.rows):
        raise InputError("empty_split", "The validation dataset has no row with an outcome.", "validation")

    scorer = Scorer(model)
    bins, row_count = scorer.locate(frame, "test_frame")
    if row_count != len(columns[settings.target]):
        refuse("test_frame", "needs columns of one length, but its target and its features differ.")
    pds = scorer.pds(bins, row_count)[sample.rows]
    return HeldOut(
        rows=sample.rows,
        folds=np.zeros(len(pds), dtype=np.int16),
        defaulted=sample.loans.defaulted,
        weights=sample.loans.weights,
        pds=pds,
    )
