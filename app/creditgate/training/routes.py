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

ModelName = Annotated[str, Path(pattern=service.MODEL_NAME, openapi_examples={"example": {"value": "example"}})]


@router.post("/{name}/train", status_code=202)
def train_model(store: StoreDep, caller: Caller, name: ModelName, body: TrainRequest) -> Job:
    """Train the model's next version. The job's `result.version` counts from 1. Nothing goes live by this."""
    return service.request_training(store, caller, name, body)


@router.post("/{name}/retrain", status_code=202)
def retrain_model(store: StoreDep, caller: Caller, name: ModelName, body: RetrainRequest) -> Job:
    """Train on another dataset with the settings of the live version, or else the latest."""
    return service.request_retraining(store, caller, name, body.dataset_id)


@router.get("")
def list_models(store: StoreDep, page: Paging) -> Page[ModelSummary]:
    return service.list_models(store, page)


@router.get("/{name}")
def get_model(store: StoreDep, name: ModelName) -> ModelSummary:
    return service.get_model(store, name)


@router.get("/{name}/versions")
def list_versions(store: StoreDep, name: ModelName, page: Paging) -> Page[VersionSummary]:
    return service.list_versions(store, name, page)


@router.get("/{name}/versions/{version}")
def get_version(store: StoreDep, name: ModelName, version: Number) -> Version:
    """Bin tables, metrics, warnings, and all that is needed to train the same model again."""
    return service.get_version(store, name, version)


@router.get("/{name}/versions/{version}/cutoffs")
def get_cutoffs(
    store: StoreDep, name: ModelName, version: Number, rows: Annotated[int, Query(ge=1, le=1000)] = 50
) -> CutoffTable:
    """What each threshold would flag and catch, to choose one from."""
    return service.cutoffs(store, name, version, rows)


@router.get("/{name}/versions/{version}/predictions", response_class=Download, responses=downloads("csv", "parquet"))
async def download_predictions(
    store: StoreDep, name: ModelName, version: Number, format: FileFormat = "csv"
) -> Download:
    """Each held-out row's fold, outcome, weight and PD. All validation figures and thresholds follow from these."""
    blob_id = await asyncio.to_thread(service.predictions_blob, store, name, version)
    return await download_table(store, blob_id, f"{name}-{version}-predictions", format)
