"""Starting a trial, and reading its result."""

from datetime import datetime
from typing import Any

from creditgate.core.actors import Actor
from creditgate.core.errors import InputError, NotFound
from creditgate.core.store import Store
from creditgate.datasets import service as datasets
from creditgate.datasets.schemas import Dataset
from creditgate.jobs import service as jobs
from creditgate.jobs.schemas import Job
from creditgate.releases import service as releases
from creditgate.releases.going_live import Plan
from creditgate.releases.planning import plan_policy
from creditgate.releases.schemas import Policy
from creditgate.training import service as training
from creditgate.trials.schemas import Trial, TrialRequest
from creditgate_models.common.messages import quoted_names
from creditgate_models.common.records import Notice
from creditgate_models.data.columns import find_column
from creditgate_models.data.names import name_key, spellings
from creditgate_models.data.target import outcome_meanings
from creditgate_models.policy.parsed import ParsedPolicy
from creditgate_models.training.settings import TrainingSettings


def request_trial(store: Store, actor: Actor, name: str, request: TrialRequest) -> Job:
    """Queue a trial. The release to compare with is fixed now, whatever goes live while the job waits.

    Raises
    ------
    NotFound
        If there is no such model, version or dataset. Without a dataset, also if the model has never been live.
    InputError
        If the request could not be released, or the dataset lacks a column that it names or needs.
    """
    policy, _warnings = plan_policy(store, name, request)  # So that a mistake is refused now, and not in the job.
    live_number = training.get_model(store, name).live_release
    warnings: list[Notice] = []
    if request.dataset_id is None:
        if live_number is None:
            message = f"The model {name!r} is not live, so it has logged no applications. Try the policy on a dataset."
            raise NotFound("release_not_found", message, "dataset_id")
    else:
        dataset = datasets.get_dataset(store, request.dataset_id, "dataset_id")
        if absent := _absent_inputs(store, name, request.version, policy, dataset):
            message = f"The policy needs {quoted_names(absent)}, for which the dataset has no column."
            raise InputError("unknown_column", message, "dataset_id")
        request, warnings = _with_columns(request, training.get_version(store, name, request.version).settings, dataset)
        if live_number is not None:
            live = releases.get_release(store, name, live_number)
            if absent := _absent_inputs(store, name, live.version, live.policy, dataset):
                message = f"The live release is not compared, since the dataset lacks its {quoted_names(absent)}."
                warnings.append(Notice(code="live_not_compared", message=message))
                live_number = None
    job_request = {
        "model": name,
        "live_release": live_number,
        "warnings": [warning.model_dump() for warning in warnings],
        **request.model_dump(mode="json"),
    }
    return jobs.submit(store, actor, "trial", name, job_request)


def planned_job_request(plan: Plan, live_number: int, since: datetime | None) -> dict[str, Any]:
    """Make the request of a job that tries a policy exactly as it was planned, on the log since a time."""
    return {
        "model": plan.model,
        "live_release": live_number,
        "warnings": [],
        "policy": plan.policy.model_dump(mode="json"),
        **TrialRequest(version=plan.version, since=since).model_dump(mode="json", include={"version", "since"}),
    }


def get_trial(store: Store, name: str, job_id: str) -> Trial:
    """Get a trial's result. Raises NotFound unless the job is this model's, and has succeeded."""
    job = jobs.get_job(store, job_id)
    if job.kind != "trial" or job.result is None or job.request["model"] != name:
        raise NotFound("trial_not_found", "Use the id of this model's trial job, once it has succeeded.")
    return Trial.model_validate(job.result)


def _absent_inputs(store: Store, name: str, version: int, policy: Policy, dataset: Dataset) -> list[str]:
    """List what a policy needs of an application, and the dataset has no column for."""
    parsed = ParsedPolicy(training.load_model(store, name, version), policy.as_decision_policy())
    matches = spellings(dataset.column_names, parsed.input_names)
    return [input_name for input_name, columns in matches.items() if len(columns) != 1]


def _with_columns(
    request: TrialRequest, settings: TrainingSettings | None, dataset: Dataset
) -> tuple[TrialRequest, list[Notice]]:
    """Settle the columns of outcomes and weights, from the request and else from the version's training settings."""
    request = _with_target(request, settings, dataset)
    version_column = None if settings is None else settings.weight_column
    warnings = []
    column = None
    if request.weight_column is not None:
        column = find_column(dataset.column_names, request.weight_column, "weight_column")
    elif version_column is not None and "weight_column" not in request.model_fields_set:
        column = _column_if_present(dataset, version_column)
        if column is None:
            message = f"The dataset lacks the version's weights, {version_column!r}, so each row counts once."
            warnings.append(Notice(code="no_weights", message=message))
    if column is None and request.weights_are_counts:
        raise InputError("invalid_request", "weights_are_counts needs a weight_column.", "weights_are_counts")
    if column is not None and column == request.target:
        raise InputError("conflicting_columns", "The target cannot also weight the rows.", "weight_column")
    are_counts = request.weights_are_counts
    if are_counts is None:
        are_counts = settings is not None and _is_same(column, version_column) and settings.weights_are_counts
    return request.model_copy(update={"weight_column": column, "weights_are_counts": are_counts}), warnings


def _with_target(request: TrialRequest, settings: TrainingSettings | None, dataset: Dataset) -> TrialRequest:
    target = None
    if request.target is not None:
        target = find_column(dataset.column_names, request.target, "target")
    elif settings is not None:
        target = _column_if_present(dataset, settings.target)
    if target is None:
        if request.default_value is not None:
            raise InputError("invalid_request", "default_value needs a target. Name the outcome column.", "target")
        return request
    default_value = request.default_value
    if default_value is None and settings is not None and _is_same(target, settings.target):
        default_value = settings.default_value
    profile = dataset.columns[dataset.column_names.index(target)]
    if len(profile.most_common) == profile.distinct:  # Otherwise only the job sees all the values.
        outcome_meanings({entry.value: entry.count for entry in profile.most_common}, default_value, "target")
    return request.model_copy(update={"target": target, "default_value": default_value})


def _column_if_present(dataset: Dataset, name: str) -> str | None:
    matches = spellings(dataset.column_names, [name])[name]
    return matches[0] if len(matches) == 1 else None


def _is_same(column: str | None, other: str | None) -> bool:
    return column is not None and other is not None and name_key(column) == name_key(other)
