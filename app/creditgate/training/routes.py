"""The routes that train models, and that read models and their versions."""

import asyncio
from typing import Annotated

from fastapi import Path, Query

from creditgate.core.paging import Page
from creditgate.core.web import Caller, Download, Number, Paging, StoreDep, downloads, new_router
from creditgate.datasets.downloads import download_table
from creditgate.datasets.schemas import FileFormat
from creditgate.jobs.schemas import Job
from creditgate.training import service
from creditgate.training.schemas import CutoffTable, ModelSummary, RetrainRequest, TrainRequest, Version, VersionSummary

router = new_router("/v1/admin/models", "Training")

ModelName = Annotated[
    str,
    Path(
        pattern=service.MODEL_NAME,
        description="The model's name.",
        openapi_examples={"example": {"value": "example"}},
    ),
]
"""A model's name in a route's path."""

_CutoffRows = Annotated[int, Query(ge=1, le=1000, description="The most thresholds to list.")]


@router.post("/{name}/train", status_code=202)
def train_model(store: StoreDep, caller: Caller, name: ModelName, body: TrainRequest) -> Job:
    """Train the model's next version. The job's `result.version` counts from 1. Training puts nothing live."""
    return service.request_training(store, caller, name, body)


@router.post("/{name}/retrain", status_code=202)
def retrain_model(store: StoreDep, caller: Caller, name: ModelName, body: RetrainRequest) -> Job:
    """Train on another dataset with the settings of the live version, or else of the latest.

    If that version was adjusted by hand, its dropped features and its wording carry over, but not its bins or points.
    An odds factor for the declined never carries over.
    """
    return service.request_retraining(store, caller, name, body.dataset_id, body.declined)


@router.get("")
def list_models(store: StoreDep, page: Paging) -> Page[ModelSummary]:
    """List the models, in descending order of name."""
    return service.list_models(store, page)


@router.get("/{name}")
def get_model(store: StoreDep, name: ModelName) -> ModelSummary:
    """Get the numbers of a model's latest version, its live version and its live release."""
    return service.get_model(store, name)


@router.get("/{name}/versions")
def list_versions(store: StoreDep, name: ModelName, page: Paging) -> Page[VersionSummary]:
    """List a model's versions, newest first."""
    return service.list_versions(store, name, page)


@router.get("/{name}/versions/{version}")
def get_version(store: StoreDep, name: ModelName, version: Number) -> Version:
    """Get a version's bin tables, metrics and warnings, and all that is needed to train the same model again."""
    return service.get_version(store, name, version)


@router.get("/{name}/versions/{version}/cutoffs")
def get_cutoffs(store: StoreDep, name: ModelName, version: Number, rows: _CutoffRows = 50) -> CutoffTable:
    """List what each threshold would flag and catch, to help you choose one."""
    return service.cutoffs(store, name, version, rows)


@router.get("/{name}/versions/{version}/predictions", response_class=Download, responses=downloads("csv", "parquet"))
async def download_predictions(
    store: StoreDep, name: ModelName, version: Number, format: FileFormat = "csv"
) -> Download:
    """Download each held-out row's fold, outcome, weight and PD. Validation figures and thresholds come from these."""
    blob_id = await asyncio.to_thread(service.predictions_blob, store, name, version)
    return await download_table(store, blob_id, f"{name}-{version}-predictions", format)
