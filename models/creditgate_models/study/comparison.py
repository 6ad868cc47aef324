"""Training several candidates, and testing them on the same facilities."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import polars as pl

from creditgate_models.common.arguments import as_instance, refuse
from creditgate_models.common.arrays import Floats
from creditgate_models.common.errors import InputError
from creditgate_models.common.progress import Progress, no_progress, sub_progress
from creditgate_models.common.records import Notice
from creditgate_models.data.frames import as_frame
from creditgate_models.metrics import Curve
from creditgate_models.policy.thresholds import choose_threshold
from creditgate_models.scoring.model import Model
from creditgate_models.scoring.scorer import Scorer
from creditgate_models.study.report import Comparison, Entry, summarise
from creditgate_models.study.samples import StudySamples
from creditgate_models.study.settings import Candidate, StudySettings
from creditgate_models.study.significance import differences, figures
from creditgate_models.training.report import Performance
from creditgate_models.training.settings import TrainingSettings
from creditgate_models.training.trainer import Trained, train

# For reporting progress: the share of a study that goes to training its candidates.
_PROGRESS_OF_TRAINING = 0.95


@dataclass(frozen=True)
class Contender:
    """A finished model that enters a comparison.

    Examples
    --------
    Test a model that is in use against a new candidate, on newer loans:

    >>> from creditgate_models import Candidate, Contender, StudySettings, TrainingSettings, compare, train
    >>> from creditgate_models.synthetic import mortgage_book
    >>> settings = TrainingSettings(target="defaulted", kind="logistic", include=["bureau_grade", "loan_to_value"])
    >>> trained = train(mortgage_book(10_000), settings)
    >>> in_use = Contender(trained.model, trained.curve, trained.report.metrics)
    >>> candidate = Candidate(name="new", kind="logistic", include=["bureau_grade"])
    >>> study_settings = StudySettings(target="defaulted", candidates=[candidate])
    >>> study = compare(mortgage_book(30_000, seed=1), study_settings, given={"in use": in_use})
    >>> [entry.name for entry in study.comparison.models]
    ['in use', 'new']
    """

    model: Model
    """The model to test."""
    curve: Curve
    """Its held-out PDs from its own validation, on which its threshold is placed."""
    metrics: Performance
    """Its figures from its own training and validation."""
    warnings: tuple[Notice, ...] = ()
    """The warnings about it. One with the code `tested_on_training_data` keeps it out of the conclusion."""
    horizon: int | None = None
    """For a study of a panel: the horizon of the outcome that it was trained on, in months or periods."""


@dataclass(frozen=True)
class TrainedCandidate:
    """A candidate after training, with all that is needed to train it again.

    Examples
    --------
    >>> from creditgate_models import Candidate, StudySettings, compare
    >>> from creditgate_models.synthetic import mortgage_book
    >>> candidates = [Candidate(name="grade", include=["bureau_grade"]), Candidate(name="region", include=["region"])]
    >>> settings = StudySettings(target="defaulted", kind="logistic", candidates=candidates)
    >>> study = compare(mortgage_book(30_000), settings)
    >>> candidate = study.candidates["grade"]
    >>> candidate.trained.model.kind, len(candidate.frame)
    ('logistic', 24000)
    """

    trained: Trained
    """The model, with its report and its held-out PDs."""
    settings: TrainingSettings
    """The settings that it was trained with, which spell each column as the data do."""
    frame: pl.DataFrame
    """The rows that it was trained on."""


@dataclass(frozen=True)
class Study:
    """The result of `compare`: the comparison, the models that were trained for it, and the test loans.

    Examples
    --------
    >>> from creditgate_models import Candidate, StudySettings, compare
    >>> from creditgate_models.synthetic import mortgage_book
    >>> candidates = [Candidate(name="grade", include=["bureau_grade"]), Candidate(name="region", include=["region"])]
    >>> settings = StudySettings(target="defaulted", kind="logistic", candidates=candidates)
    >>> study = compare(mortgage_book(30_000), settings)
    >>> list(study.candidates), len(study.test_frame)
    (['grade', 'region'], 6000)
    """

    comparison: Comparison
    """How the models do on the test loans."""
    candidates: dict[str, TrainedCandidate]
    """The trained candidates, by name."""
    test_frame: pl.DataFrame
    """One row for each test loan."""


def compare(
    frame: Any,
    settings: StudySettings,
    *,
    given: Mapping[str, Contender] | None = None,
    progress: Progress = no_progress,
) -> Study:
    """Train the candidates, and test them and any `given` models on facilities that no candidate saw.

    Parameters
    ----------
    frame : data frame or mapping of columns
        A panel, or one row for each loan.
    settings : StudySettings
        What a default is, and the candidates.
    given : mapping of str to Contender, optional
        Finished models to test too, by name.
    progress : callable, optional
        Receives the share of the work that is done, from 0 to 1, and the name of the stage.

    Returns
    -------
    Study
        The comparison, the trained candidates and the test loans.

    Raises
    ------
    InputError
        If an argument cannot be used, if there are fewer than two models or two share a name, or if the test loans
        have fewer than two defaults or two good loans.

    Notes
    -----
    All models are tested against one outcome, since Ginis against different outcomes cannot be compared. For a panel
    that is a default within the study's horizon, and the test facilities are drawn from those that are followed for
    the longest horizon of any candidate.

    Each model's threshold is placed on its own held-out PDs. Each pair of Ginis is compared by DeLong's paired test,
    with Holm's adjustment for the number of pairs. The defaults that two models flag are compared by McNemar's exact
    test.

    References
    ----------
    Wong, J. J. (2025). *Mortgage Default Risk Modeling*. MSc thesis, TU Delft. Section 4.6.

    Examples
    --------
    In the synthetic book, a borrower's bureau grade bears on default, and their region does not.

    >>> from creditgate_models import Candidate, StudySettings, compare
    >>> from creditgate_models.synthetic import mortgage_book
    >>> candidates = [Candidate(name="grade", include=["bureau_grade"]), Candidate(name="region", include=["region"])]
    >>> settings = StudySettings(target="defaulted", kind="logistic", candidates=candidates)
    >>> study = compare(mortgage_book(30_000), settings)
    >>> study.comparison.conclusion
    'grade has the highest test Gini. It is clearly ahead of region.'
    """
    frame = as_frame(frame, "frame")
    settings = as_instance(settings, "settings", StudySettings)
    contenders = _as_contenders(given)
    if not callable(progress):
        refuse("progress", "must be a function of the share that is done and the stage's name.")
    settings.check(frame.columns)
    _check_names(contenders, settings)

    progress(0, "Dividing the facilities")
    samples = StudySamples(frame, settings)

    trained_candidates = {}
    for position, candidate in enumerate(settings.candidates):
        name = settings.name_of(candidate)
        share = _PROGRESS_OF_TRAINING / len(settings.candidates)
        candidate_progress = sub_progress(progress, start=position * share, share=share, prefix=f"{name}: ")
        trained_candidates[name] = _train_candidate(candidate, samples, settings, candidate_progress)
        contenders[name] = _as_contender(trained_candidates[name].trained, candidate, settings)

    comparison = _test_contenders(contenders, samples, settings)
    return Study(comparison=comparison, candidates=trained_candidates, test_frame=samples.test_frame)


def _as_contenders(given: Any) -> dict[str, Contender]:
    """Check the argument `given`, and copy it."""
    fault = "must map each model's name to a Contender."
    try:
        contenders = {} if given is None else dict(given)
    except (TypeError, ValueError):
        refuse("given", fault)
    for name, contender in contenders.items():
        if not isinstance(name, str) or not isinstance(contender, Contender):
            refuse("given", fault)
    return contenders


def _check_names(given: Mapping[str, Contender], settings: StudySettings) -> None:
    names = list(given)
    names += [settings.name_of(candidate) for candidate in settings.candidates]
    if len(names) < 2 or len(set(names)) < len(names):
        message = "A comparison needs at least two models, each with its own name."
        raise InputError("too_few_models", message, "candidates")


def _train_candidate(
    candidate: Candidate, samples: StudySamples, settings: StudySettings, progress: Progress
) -> TrainedCandidate:
    rows = samples.training_rows(candidate)
    training_settings = settings.training_settings(candidate)
    trained = train(rows, training_settings, progress=progress)
    return TrainedCandidate(trained=trained, settings=training_settings.resolved(rows.columns), frame=rows)


def _as_contender(trained: Trained, candidate: Candidate, settings: StudySettings) -> Contender:
    horizon = None
    if settings.panel is not None:
        horizon = candidate.horizon or settings.horizon
    return Contender(
        model=trained.model,
        curve=trained.curve,
        metrics=trained.report.metrics,
        warnings=trained.report.warnings,
        horizon=horizon,
    )


def _test_contenders(contenders: Mapping[str, Contender], samples: StudySamples, settings: StudySettings) -> Comparison:
    """Score the test loans with every model, and compare the results."""
    pds = {name: Scorer(contender.model).predict(samples.test_frame) for name, contender in contenders.items()}
    thresholds = {}
    entries = []
    for name, contender in contenders.items():
        thresholds[name] = choose_threshold(contender.curve, settings.threshold, contender.model.scaling).threshold
        entry = _entry(name, contender, pds[name], thresholds[name], samples, study_horizon=settings.horizon)
        entries.append(entry)

    entries.sort(key=lambda entry: entry.test.gini.value or 0, reverse=True)
    pds_best_first = {entry.name: pds[entry.name] for entry in entries}
    paired_tests = differences(pds_best_first, thresholds, samples.test_outcomes)
    return summarise(entries, paired_tests, samples.test_outcomes)


def _entry(
    name: str, contender: Contender, pds: Floats, threshold: float, samples: StudySamples, study_horizon: int
) -> Entry:
    """Measure one model by its PDs for the test loans."""
    test_at_own_horizon = None
    if contender.horizon is not None and contender.horizon != study_horizon:
        test_at_own_horizon = figures(pds, samples.outcomes_at(contender.horizon), threshold, contender.model.scaling)
    return Entry(
        name=name,
        kind=contender.model.kind,
        horizon=contender.horizon,
        features=tuple(feature.name for feature in contender.model.features),
        train_gini=contender.metrics.train.gini,
        validation_gini=contender.metrics.validation.gini,
        test=figures(pds, samples.test_outcomes, threshold, contender.model.scaling),
        test_at_own_horizon=test_at_own_horizon,
        warnings=contender.warnings,
    )
