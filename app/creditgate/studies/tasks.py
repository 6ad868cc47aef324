"""The study's work on rows, outside the serving process."""

from contextlib import ExitStack
from typing import Any

import polars as pl

from creditgate.core.actors import Actor
from creditgate.core.store import Store
from creditgate.datasets import service as datasets
from creditgate.datasets.origins import ErasureWatch
from creditgate.datasets.tasks import load, save
from creditgate.jobs.lease import Lease
from creditgate.studies.schemas import (
    AcceptanceSample,
    ComparisonRequest,
    RankingRequest,
    SampleRequest,
    VersionReference,
)
from creditgate.training import service as training
from creditgate.training.coarse_ranges import with_coarse_ranges
from creditgate.training.declined import marking_columns
from creditgate.training.schemas import TrainRequest
from creditgate.training.storage import staged_version
from creditgate_models.common.records import Notice
from creditgate_models.study.comparison import Contender, Study, compare
from creditgate_models.study.panels import acceptance_sample
from creditgate_models.training.trainer import rank_features

_PROGRESS_BEFORE_STORING = 0.95  # The share of a comparison that is shown as done once its models are tested.


def make_sample(store: Store, actor: Actor, dataset_id: str, request: SampleRequest) -> AcceptanceSample:
    """Draw an acceptance sample from a stored panel, and store it as a dataset that records how it was made."""
    watch = ErasureWatch(store)
    request = request.resolved(datasets.get_dataset(store, dataset_id).column_names)
    sample = acceptance_sample(load(store, dataset_id), request)
    unused_spellings = {field for field in ("target", "default_column") if getattr(request, field) is None}
    source = {
        "dataset_id": dataset_id,
        "acceptance_sample": request.model_dump(mode="json", exclude={"name", *unused_spellings}),
        "summary": sample.summary.model_dump(mode="json"),
    }
    notes = [warning.message for warning in sample.summary.warnings]
    dataset = save(
        store,
        actor,
        sample.frame,
        request.name,
        source,
        notes,
        check=lambda connection: watch.check(connection, dataset_id),
    )
    return AcceptanceSample(**dict(dataset), **dict(sample.summary))


def rank(lease: Lease, actor: Actor, job: dict[str, Any]) -> None:
    """Run a ranking job, whose result is the ranking. `job` is what `service.request_ranking` queued."""
    frame = load(lease.store, job.pop("dataset_id"))
    ranking = rank_features(frame, RankingRequest.model_validate(job), progress=lease.progress)
    with lease.publish() as (_connection, result):
        result.update(ranking.model_dump(mode="json"))


def run_comparison(lease: Lease, actor: Actor, job: dict[str, Any]) -> None:
    """Run a comparison job. `job` is what `service.request_comparison` queued.

    Each candidate becomes a version, with the rows that it was trained on, so that any can be released.
    """
    model_name = job.pop("model")
    request = ComparisonRequest.model_validate(job)
    stored_versions = {f"{reference.model} v{reference.version}": reference for reference in request.versions}
    contenders = {
        label: _load_contender(lease.store, reference, request.dataset_id)
        for label, reference in stored_versions.items()
    }
    study = compare(load(lease.store, request.dataset_id), request, given=contenders, progress=lease.progress)
    lease.progress(_PROGRESS_BEFORE_STORING, "Storing the models")
    _publish_study(lease, actor, study, model_name, request.dataset_id, stored_versions)


def _publish_study(
    lease: Lease,
    actor: Actor,
    study: Study,
    model_name: str,
    dataset_id: str,
    stored_versions: dict[str, VersionReference],
) -> None:
    """Store the study's loans, and then add all its versions and the job's result in one transaction."""
    # In a part of the loans, the marks of the declined would mean nothing, and could be taken for features.
    marks = marking_columns(datasets.get_dataset(lease.store, dataset_id))

    def save_loans(frame: pl.DataFrame, side: str) -> str:
        frame = frame.drop(marks, strict=False)
        source = {"dataset_id": dataset_id, "comparison": lease.job_id, "part": side}
        return save(lease.store, actor, frame, f"{model_name}: {side} loans", source, notes=[], check=lease.confirm).id

    test_dataset_id = save_loans(study.test_frame, "test")
    is_from_log = datasets.is_from_log(lease.store, dataset_id)
    with ExitStack() as stack:
        version_adders = {}
        for label, candidate in study.candidates.items():
            training_dataset_id = save_loans(candidate.frame, "training")
            settings = TrainRequest.model_validate(
                candidate.settings.model_dump() | {"dataset_id": training_dataset_id}
            )
            trained = with_coarse_ranges(candidate.trained) if is_from_log else candidate.trained
            staged = staged_version(lease.store, actor, trained, training_dataset_id, settings, lease.token)
            version_adders[label] = stack.enter_context(staged)
        with lease.publish() as (connection, result):
            versions = dict(stored_versions)
            for label, add_version in version_adders.items():
                versions[label] = VersionReference(model=model_name, version=add_version(connection, model_name))
            result.update(study.comparison.model_dump(mode="json"), test_dataset_id=test_dataset_id)
            for compared_model in result["models"]:
                compared_model.update(versions[compared_model["name"]].model_dump())


def _load_contender(store: Store, reference: VersionReference, dataset_id: str) -> Contender:
    """Load a stored version to be tested on a dataset, with a warning if it may have been trained on those loans."""
    version = training.get_version(store, reference.model, reference.version)
    warnings = []
    if datasets.may_overlap(store, version.dataset_id, dataset_id):
        message = (
            "This version was trained on loans from the same data, so its test figures are flattering and its paired "
            "tests void."
        )
        warnings.append(Notice(code="tested_on_training_data", message=message))
    model = training.load_model(store, version.model, version.version)
    curve = training.load_curve(store, version.model, version.version)
    assert version.metrics is not None  # Or there would have been no curve.
    return Contender(model, curve, version.metrics, (*warnings, *version.warnings))
