"""What a training run says about its model: the report's records, and the warnings about a fitted model."""

from collections.abc import Sequence

import numpy as np
from pydantic import Field

from creditgate_models.common.arrays import Floats
from creditgate_models.common.records import Notice, Record, is_empty
from creditgate_models.fitting.options import Selection
from creditgate_models.fitting.result import Coefficient, SelectionStep
from creditgate_models.metrics import Curve, Metrics
from creditgate_models.scoring.bin_tables import FeatureTable, Lattice, PairTable
from creditgate_models.scoring.derived import DerivedFeature
from creditgate_models.scoring.inputs import ApplicationInput, input_of
from creditgate_models.scoring.model import Kind, Model, Scaling
from creditgate_models.scoring.weight_of_evidence import weight_of_evidence
from creditgate_models.training.declined_records import DeclinedReport

# These limits are judgments. Each trades warnings about sound models against silence about faulty ones.
OVERFIT_GAP = 0.10
"""A model over-fits if its training Gini exceeds its held-out Gini by more than this."""
FEW_DEFAULTS = 100
"""With fewer defaults than this, a model is called uncertain."""
SUSPICIOUS_GINI = 0.95
"""A held-out Gini above this is so rare in credit that a feature probably leaks the outcome."""
REVERSAL_POINTS = 3
"""A riskier bin may get this many score points more than a safer one without a warning."""
MISSING_ADVANTAGE = 0.35
"""How far a missing value may beat the best stated one, in log-odds: about 10 points, at 20 to double the odds."""

# One bin plainly defaults more than another if their log-odds are this many standard errors apart. The bar is high,
# since every pair of a feature's bins is tried.
_PLAIN_DIFFERENCE_IN_ERRORS = 4

_LONGEST_QUOTED_LABEL = 40  # Characters. A group of categories can have a very long label.


class Performance(Record):
    """How well a model ranks and how well it is calibrated, on its training loans and on loans that it did not see.

    Examples
    --------
    >>> from creditgate_models import TrainingSettings, train
    >>> from creditgate_models.synthetic import mortgage_book
    >>> settings = TrainingSettings(target="defaulted", kind="logistic", include=["bureau_grade", "loan_to_value"])
    >>> trained = train(mortgage_book(10_000), settings)
    >>> metrics = trained.report.metrics
    >>> round(metrics.train.gini, 2), round(metrics.validation.gini, 2)
    (0.64, 0.63)
    """

    train: Metrics
    """The figures on the rows that the model was fitted to, which flatter it."""
    validation: Metrics
    """The figures on held-out rows. These are the ones to quote."""


class ModelReport(Record):
    """A model's tables, its performance, and the warnings about it.

    Examples
    --------
    >>> from creditgate_models import TrainingSettings, train
    >>> from creditgate_models.synthetic import mortgage_book
    >>> settings = TrainingSettings(target="defaulted", kind="logistic", include=["bureau_grade", "loan_to_value"])
    >>> trained = train(mortgage_book(10_000), settings)
    >>> [feature.name for feature in trained.report.features]
    ['loan_to_value', 'bureau_grade']
    """

    kind: Kind
    """The kind of model."""
    base_points: float | None
    """The score is this plus the points of each feature and each pair. Null for a model that is no sum of points."""
    features: tuple[FeatureTable, ...]
    """For each feature, its bins with their loans, defaults and points."""
    derived: tuple[DerivedFeature, ...] = Field(default=(), exclude_if=is_empty)
    """Each derived feature with its expression, also if it is not among `features`. Absent if there are none."""
    inputs: tuple[ApplicationInput, ...] = Field(default=(), exclude_if=is_empty)
    """What a caller must send to get a PD, and how it is read. Absent if nothing is derived: callers then send
    `features`."""
    pairs: tuple[PairTable, ...]
    """The tables of points over two features together."""
    coefficients: tuple[Coefficient, ...] | None
    """The regression's coefficients, for a trained model of the logistic kind."""
    lattice: Lattice | None = None
    """The steps by which the PD rises, for a model of the isotonic kind."""
    selection: tuple[SelectionStep, ...] | None = None
    """The features in the order in which selection ranked them. Null if there was no selection."""
    left_out: tuple[Notice, ...]
    """The candidate features that the model does not use, each with the reason."""
    folds: int
    """The number of held-out folds: 1 for validation by time or on a second dataset, and 0 for an imported model."""
    metrics: Performance | None
    """How well the model does. Null for a model that was imported without loans to measure it on."""
    converged: bool
    """Whether the fit converged. True for an imported model."""
    warnings: tuple[Notice, ...]
    """What to check before relying on the model."""


class TrainingReport(ModelReport):
    """The report on a model that was trained here, and so has always been measured.

    Examples
    --------
    >>> from creditgate_models import TrainingSettings, train
    >>> from creditgate_models.synthetic import mortgage_book
    >>> settings = TrainingSettings(target="defaulted", kind="logistic", include=["bureau_grade", "loan_to_value"])
    >>> trained = train(mortgage_book(10_000), settings)
    >>> trained.report.folds, trained.report.converged
    (10, True)
    """

    metrics: Performance
    """How well the model does, on its training loans and on held-out ones."""
    declined: DeclinedReport | None = Field(default=None, exclude_if=is_empty)
    """Which outcomes were assumed, and whom validation stands for. Absent unless the settings have `declined`."""


class Ranking(Record):
    """The candidate features in order of their use to a model, and those that selection would keep.

    Examples
    --------
    >>> from creditgate_models import TrainingSettings, rank_features
    >>> from creditgate_models.synthetic import mortgage_book
    >>> settings = TrainingSettings(target="defaulted", kind="logistic", include=["bureau_grade", "loan_to_value"])
    >>> ranking = rank_features(mortgage_book(10_000), settings)
    >>> [(step.feature, round(step.held_out_gini, 2)) for step in ranking.steps]
    [('bureau_grade', 0.57), ('loan_to_value', 0.63)]
    """

    kind: Kind
    """The kind of the models that gave the steps' Ginis."""
    selection: Selection
    """The settings that the features were ranked and selected by."""
    selected: tuple[str, ...]
    """The names of the selected features."""
    steps: tuple[SelectionStep, ...]
    """One step for each ranked feature, in the order of the ranking."""
    warnings: tuple[Notice, ...]
    """The columns that were left out, what looks wrong with the data, and the settings that had no effect."""


def required_inputs(model: Model) -> tuple[ApplicationInput, ...]:
    """Describe what a caller must send, for the report on a model with derived features.

    Parameters
    ----------
    model : Model
        A model of any kind.

    Returns
    -------
    tuple of ApplicationInput
        Its features that are sent, and what the others are made from. Empty if the model derives nothing.
    """
    if not model.derived:
        return ()
    inputs = {feature.name: input_of(feature) for feature in model.features}
    inputs |= {entry.name: entry for entry in model.inputs}
    return tuple(inputs[name] for name in model.input_names)


def reversal_warnings(features: Sequence[FeatureTable]) -> list[Notice]:
    """Warn where a bin that plainly defaults more than another gets clearly more points.

    A scorecard can do that when other features overlap the bin's own. `table_checks.table_warnings` makes this check
    and wider ones, for every kind of model.

    Parameters
    ----------
    features : sequence of FeatureTable
        A scorecard's bins, with their counts and points.

    Returns
    -------
    list of Notice
        At most one `against_raw_rates` warning for each feature.
    """
    warnings = []
    for feature in features:
        rows = [row for row in feature.bins if row.points is not None]
        counts = np.array([row.count for row in rows])
        defaults = np.array([row.defaults for row in rows])
        reversal = find_reversal(counts, defaults, points=np.array([row.points for row in rows]))
        if reversal is not None:
            safer_label, riskier_label = (rows[number].label[:_LONGEST_QUOTED_LABEL] for number in reversal)
            message = (
                f"In {feature.name!r}, {riskier_label!r} defaults more than {safer_label!r} "
                "but gets more points, because other features overlap it. "
                "If that is unacceptable, declare its shape or order."
            )
            warnings.append(Notice(code="against_raw_rates", message=message, feature=feature.name))
    return warnings


def find_reversal(counts: Floats, defaults: Floats, points: Floats) -> tuple[int, int] | None:
    """Find two bins of which one plainly defaults more, and yet gets over `REVERSAL_POINTS` more points.

    Parameters
    ----------
    counts, defaults, points : ndarray
        The loans, the defaults and the score points of each of a feature's bins.

    Returns
    -------
    tuple of int, or None
        The numbers of the safer bin and of the riskier one, for the first such pair.
    """
    # A bin's log-odds have a standard error only if it has both defaults and good loans.
    bins = np.flatnonzero((defaults > 0) & (defaults < counts))
    if len(bins) < 2:
        return None
    woe = weight_of_evidence(counts, defaults)[bins]
    variances = 1 / defaults[bins] + 1 / (counts - defaults)[bins]
    points = points[bins]
    for safer in range(len(bins)):
        is_riskier = woe[safer] - woe > _PLAIN_DIFFERENCE_IN_ERRORS * np.sqrt(variances[safer] + variances)
        is_reversed = is_riskier & (points - points[safer] > REVERSAL_POINTS)
        if is_reversed.any():
            return int(bins[safer]), int(bins[is_reversed.argmax()])
    return None


def missing_value_warnings(features: Sequence[FeatureTable], scaling: Scaling) -> list[Notice]:
    """Warn where any applicant would gain much by leaving a field blank.

    `table_checks.table_warnings` warns of any gain, and reads pair tables too.

    Parameters
    ----------
    features : sequence of FeatureTable
        A model's bins, with their points.
    scaling : Scaling
        The model's scaling, which turns `MISSING_ADVANTAGE` into score points.

    Returns
    -------
    list of Notice
        A `missing_scores_best` warning for each such feature.
    """
    warnings = []
    for feature in features:
        last_bin = feature.bins[-1]
        stated_points = [row.points for row in feature.bins if row.points is not None and row.kind != "missing"]
        if last_bin.kind != "missing" or not stated_points:
            continue
        extra_points = (last_bin.points or 0) - max(stated_points)
        if extra_points > MISSING_ADVANTAGE * scaling.factor:
            message = (
                f"A missing {feature.name!r} gets {extra_points:.0f} points more than its best value. "
                "Check why it is missing, and that applicants cannot leave it blank."
            )
            warnings.append(Notice(code="missing_scores_best", message=message, feature=feature.name))
    return warnings


def clipping_warnings(model: Model, fitted_curve: Curve) -> list[Notice]:
    """Warn if an isotonic fit reaches the highest PD that the model may give.

    Parameters
    ----------
    model : Model
        A model of the isotonic kind.
    fitted_curve : Curve
        Its PDs for its training loans.

    Returns
    -------
    list of Notice
        One `clipped_pds` warning, or none.
    """
    highest_pd = model.pd_range[1]
    loans_by_pd = fitted_curve.goods + fitted_curve.bads
    clipped_loans = loans_by_pd[fitted_curve.pds >= highest_pd].sum()
    if not clipped_loans:
        return []
    message = (
        f"The fit reaches 1 for {clipped_loans:.0f} training loans, so their PD is clipped and too sure. "
        "A scorecard suits so risky a book better."
    )
    return [Notice(code="clipped_pds", message=message)]


def performance_warnings(metrics: Performance, defaults: float) -> list[Notice]:
    """Warn of too few defaults, of over-fitting, and of a held-out Gini that is too good or too poor.

    Parameters
    ----------
    metrics : Performance
        The model's figures.
    defaults : float
        The number of defaults behind the model.

    Returns
    -------
    list of Notice
        The warnings of the validation figures themselves, and then these.
    """
    warnings = list(metrics.validation.warnings)
    train_gini = metrics.train.gini
    held_out_gini = metrics.validation.gini
    held_out_interval = metrics.validation.gini_interval
    if defaults < FEW_DEFAULTS:
        message = f"With only {defaults:.0f} defaults, the model and its Gini are both uncertain. Use few features."
        warnings.append(Notice(code="too_few_defaults", message=message))
    if train_gini is not None and held_out_gini is not None and train_gini - held_out_gini > OVERFIT_GAP:
        message = (
            f"The model over-fits: its Gini is {train_gini:.2f} in training but {held_out_gini:.2f} on held-out loans. "
            "Use fewer features or bins, or more data."
        )
        warnings.append(Notice(code="overfit", message=message))
    if held_out_gini is not None and held_out_gini > SUSPICIOUS_GINI:
        message = f"A held-out Gini of {held_out_gini:.2f} is rare in credit. Check that no feature leaks the outcome."
        warnings.append(Notice(code="likely_leak", message=message))
    if held_out_interval is not None and held_out_interval[0] <= 0:
        message = "On held-out loans the model is not clearly better than chance."
        warnings.append(Notice(code="weak_model", message=message))
    return warnings
