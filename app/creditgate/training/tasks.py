"""The training job."""

from dataclasses import replace
from typing import Any

from creditgate.core.actors import Actor
from creditgate.datasets.service import get_dataset
from creditgate.datasets.tasks import load
from creditgate.jobs.lease import Lease
from creditgate.training.adaptation import with_percentages
from creditgate.training.panel_warnings import panel_warnings
from creditgate.training.schemas import TrainRequest
from creditgate.training.storage import staged_version
from creditgate_models.common.records import Notice
from creditgate_models.fitting.presets import with_original_defaults
from creditgate_models.training.trainer import train


def train_version(lease: Lease, actor: Actor, job: dict[str, Any]) -> None:
    """Train and validate a model, and store it as the next version.

    `job` is a `TrainRequest`, plus the `model` name and any `warnings` that the version is to get.
    """
    store = lease.store
    name = job.pop("model")
    warnings = [Notice.model_validate(warning) for warning in job.pop("warnings", ())]
    request = TrainRequest.model_validate(with_original_defaults(job))
    lease.progress(0, "Loading the data")
    test_frame = None
    if request.validation.dataset_id is not None:
        test_frame = load(store, request.validation.dataset_id)
    dataset = get_dataset(store, request.dataset_id)
    settings = with_percentages(request, dataset)
    # The training table gets no name here, so that its memory is freed before the version is stored.
    trained = train(load(store, request.dataset_id), settings, test_frame=test_frame, progress=lease.progress)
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
