"""Checking a feature ranking or a comparison of models, and queueing it as a job."""

from typing import Any

from pydantic import ValidationError

from creditgate.core.actors import Actor
from creditgate.core.errors import InputError
from creditgate.core.store import Store
from creditgate.datasets import service as datasets
from creditgate.datasets.schemas import Dataset
from creditgate.jobs import service as jobs
from creditgate.jobs.schemas import Job
from creditgate.studies.schemas import ComparisonRequest, RankingRequest
from creditgate.training import service as training
from creditgate.training.adaptation import adapt_to_dataset
from creditgate.training.declarations import with_declarations, with_text_as_categories
from creditgate.training.declined import marking_columns
from creditgate.training.derived import plan_for
from creditgate.training.limits import within_limits
from creditgate_models.data.columns import find_column
from creditgate_models.study.panel_settings import TARGET
from creditgate_models.study.settings import Candidate


def request_ranking(store: Store, actor: Actor, dataset_id: str, request: RankingRequest) -> Job:
    """Check a ranking's settings against the dataset, and queue it."""
    dataset = datasets.get_dataset(store, dataset_id)
    settings = adapt_to_dataset(request, dataset, store.settings)
    job_request = {"dataset_id": dataset_id, **settings.model_dump(mode="json")}
    return jobs.submit(store, actor, "ranking", dataset_id, job_request)


def request_comparison(store: Store, actor: Actor, name: str, request: ComparisonRequest) -> Job:
    """Check a comparison against its dataset, and queue it. Its candidates will become versions of the model `name`."""
    training.check_name(name)
    dataset = datasets.get_dataset(store, request.dataset_id, "dataset_id")
    if marks := marking_columns(dataset):
        request = request.model_copy(update={"exclude": tuple(dict.fromkeys([*request.exclude, *marks]))})
    _check_comparison(store, request, dataset)
    job_request = {"model": name, **_comparison_settings(store, request, dataset)}
    return jobs.submit(store, actor, "comparison", name, job_request)


def _check_comparison(store: Store, request: ComparisonRequest, dataset: Dataset) -> None:
    """Refuse fewer than two models, and any model that needs a column which the dataset lacks."""
    try:
        request.check(dataset.column_names)
    except ValidationError as error:  # A candidate's settings are whole only with those that the study adds.
        message = error.errors()[0]["msg"].removeprefix("Value error, ")
        raise InputError("invalid_request", message, "candidates") from None
    if len(request.candidates) + len(set(request.versions)) < 2:
        raise InputError("too_few_models", "A comparison needs at least two candidates or versions.", "candidates")
    for reference in request.versions:
        model = training.load_model(store, reference.model, reference.version)
        for input_name in model.input_names:
            find_column(dataset.column_names, input_name, "versions")


def _comparison_settings(store: Store, request: ComparisonRequest, dataset: Dataset) -> dict[str, Any]:
    """Make the job's settings: the request within the server's limits, with what the dataset implies."""
    # What a candidate leaves unset comes from the study, so only what was set is stored.
    candidates = tuple(within_limits(candidate, store.settings, fill_in=False) for candidate in request.candidates)
    candidates = tuple(_with_declarations(candidate, request, dataset) for candidate in candidates)
    request = within_limits(request, store.settings).model_copy(update={"candidates": candidates})
    settings = request.model_dump(mode="json", exclude_unset=True)
    settings["missing_values"] = datasets.missing_values(store, dataset.id, request.missing_values)
    sample = dataset.sample_settings
    if sample is not None and request.panel is None:
        # In an acceptance sample, the time is no feature, and a facility's rows must stay on one side of the split.
        settings["exclude"] = [*request.exclude, sample.time_column]
        settings["group_column"] = request.group_column or sample.id_column
    return settings


def _with_declarations(candidate: Candidate, request: ComparisonRequest, dataset: Dataset) -> Candidate:
    """Give a candidate what the dataset's file declared about its columns, and check its derived features."""
    columns = dataset.column_names if request.panel is None else [*dataset.column_names, TARGET]
    settings = request.training_settings(candidate).resolved(columns)
    plan = plan_for(settings, dataset, _absent_from_sample(request, candidate, dataset))
    declared = with_text_as_categories(settings, dataset, plan.columns)
    features = with_declarations(declared, dataset, [*settings.candidates(columns), *plan.columns]).features
    return candidate if features == settings.features else candidate.model_copy(update={"features": features})


def _absent_from_sample(request: ComparisonRequest, candidate: Candidate, dataset: Dataset) -> dict[str, str]:
    """Name the columns of a panel that a candidate's sample will not have, each with its role."""
    if request.panel is None:
        return {}
    sample = request.sample_settings(candidate).resolved(dataset.column_names)
    return dict.fromkeys(sample.exclude, "excluded from the panel")
