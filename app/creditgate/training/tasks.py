"""The training job."""

from dataclasses import replace
from typing import Any

from creditgate.core.actors import Actor
from creditgate.core.errors import InputError
from creditgate.core.store import Store
from creditgate.datasets.service import get_dataset, is_from_log
from creditgate.datasets.tasks import load
from creditgate.jobs.lease import Lease
from creditgate.training.adaptation import with_percentages
from creditgate.training.applicants import count_applicants, population_of, read_applicants
from creditgate.training.coarse_ranges import with_coarse_ranges
from creditgate.training.declined import logged_marking
from creditgate.training.panel_warnings import panel_warnings
from creditgate.training.schemas import TrainRequest
from creditgate.training.storage import staged_version
from creditgate_models.common.records import Notice
from creditgate_models.fitting.presets import with_original_defaults
from creditgate_models.training.declined_wording import validation_sentence
from creditgate_models.training.trainer import Trained, train


def train_version(lease: Lease, actor: Actor, job: dict[str, Any]) -> None:
    """Train and validate a model, and store it as the next version.

    `job` is a `TrainRequest`, plus the `model` name and any `warnings` that the version is to get.
    """
    store = lease.store
    name = job.pop("model")
    warnings = [Notice.model_validate(warning) for warning in job.pop("warnings", ())]
    request = TrainRequest.model_validate(with_original_defaults(job))
    lease.progress(0, "Loading the data")
    dataset = get_dataset(store, request.dataset_id)
    settings = with_percentages(request, dataset)
    trained = _with_logged_coverage(store, _train(lease, settings), request)
    if is_from_log(store, dataset.id):
        trained = with_coarse_ranges(trained)
    if trained.applicants is None and logged_marking(dataset) is not None:
        table = read_applicants(store, dataset.id, request, [trained.model])
        trained = replace(trained, applicants=count_applicants(trained.model, [table.frame], table.weights))
    warnings += panel_warnings(dataset, settings, trained.report.warnings)
    report = trained.report.model_copy(update={"warnings": (*warnings, *trained.report.warnings)})
    trained = replace(trained, report=report)
    with (
        staged_version(
            store, actor, trained, request.dataset_id, request, lease.token, applicants=trained.applicants
        ) as add_version,
        lease.publish() as (connection, result),
    ):
        version = add_version(connection, name)
        result.update(
            model=name,
            version=version,
            validation_gini=trained.report.metrics.validation.gini,
            warnings=[warning.model_dump() for warning in trained.report.warnings],
        )


def _with_logged_coverage(store: Store, trained: Trained, request: TrainRequest) -> Trained:
    """Say again whom validation stands for, if `declined.values` names only some of those whom a log declined.

    Training takes the others for accepted, and so could claim that the explored loans stand for all applicants.
    """
    report = trained.report.declined
    if report is None or request.declined is None:
        return trained
    dataset_id = request.validation.dataset_id or request.dataset_id
    marking = logged_marking(get_dataset(store, dataset_id))
    if marking is None or request.declined.probability_column != marking.probability_column:
        return trained
    if request.declined.values == marking.values or not report.covered_share:
        return trained
    table = read_applicants(store, dataset_id, request, models=[])
    held_out = trained.held_out
    validated = population_of([table], held_out.rows, held_out.defaulted, are_counts=request.weights_are_counts)
    coverage = {"validation": validation_sentence(validated), "covered_share": validated.covered_share}
    return replace(trained, report=trained.report.model_copy(update={"declined": report.model_copy(update=coverage)}))


def _train(lease: Lease, request: TrainRequest) -> Trained:
    """Load the request's datasets and train. They have no name outside, so they are freed before anything is stored."""
    store = lease.store
    test_id = request.validation.dataset_id
    declined_id = None if request.declined is None else request.declined.dataset_id
    try:
        return train(
            load(store, request.dataset_id),
            request,
            test_frame=None if test_id is None else load(store, test_id),
            declined_frame=None if declined_id is None else load(store, declined_id),
            progress=lease.progress,
        )
    except InputError as error:
        if error.field == "declined_frame":
            raise InputError(error.code, error.message, "declined.dataset_id") from None
        raise
