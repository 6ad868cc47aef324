"""Checking a request to adjust a version, and queueing it."""

from creditgate.adjustments.schemas import AdjustRequest
from creditgate.core.actors import Actor
from creditgate.core.errors import InputError
from creditgate.core.store import Store
from creditgate.datasets import service as datasets
from creditgate.jobs import service as jobs
from creditgate.jobs.schemas import Job
from creditgate.training import service as training
from creditgate.training.declined_text import assumption_warnings
from creditgate.training.schemas import VersionSettings
from creditgate_models.adjustment.applying import edited_draft
from creditgate_models.data.columns import find_column


def request_adjustment(store: Store, actor: Actor, name: str, number: int, request: AdjustRequest) -> Job:
    """Queue a job that makes the model's next version from this one, after the checks that need no loans.

    Raises
    ------
    NotFound
        If there is no such version or dataset.
    InputError
        If an edit cannot be made, the dataset lacks a column, or a refit would have no loans or would undo
        an assumption about the declined.
    """
    version = training.get_version(store, name, number)
    model = training.load_model(store, name, number)
    edited_draft(model, request)
    if request.refit and assumption_warnings(version):
        message = (
            "This version's points rest on assumed outcomes for the declined, which a refit would undo. Adjust it "
            "without refit, or train it again with the bins and exclusions that you want."
        )
        raise InputError("refit_drops_assumption", message, "refit")
    if request.dataset_id is not None:
        columns = datasets.get_dataset(store, request.dataset_id, "dataset_id").column_names
        find_column(columns, target_of(request.target, version.settings), "target")
        for input_name in model.input_names:
            find_column(columns, input_name, "dataset_id")
    elif request.refit and version.dataset_id is None:
        message = "This version was imported without loans. Give a dataset_id and a target to refit it on."
        raise InputError("no_loans", message, "refit")
    # A field that is null removes a wording, and one that is left out keeps it. So only those that were given are kept.
    job_request = {"model": name, "version": number, **request.model_dump(mode="json", exclude_unset=True)}
    return jobs.submit(store, actor, "adjustment", name, job_request)


def target_of(given: str | None, settings: VersionSettings | None) -> str:
    """Name the target of a dataset that a child is measured on, or raise `InputError` if nothing says what it is."""
    if given is not None:
        return given
    if settings is None:
        message = "The parent was not trained here, so say which column of the dataset is the target."
        raise InputError("invalid_request", message, "target")
    return settings.target
