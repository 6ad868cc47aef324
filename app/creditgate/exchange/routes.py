"""The routes that export versions and releases, and import versions."""

from typing import Annotated, get_args

from fastapi import Query
from fastapi.concurrency import run_in_threadpool

from creditgate.core.offload import offload
from creditgate.core.store import Store
from creditgate.core.web import Caller, Download, Number, StoreDep, downloads, new_router
from creditgate.exchange import service
from creditgate.exchange.schemas import POINTS_FORMATS, ExportFormat, ExportOptions, ImportRequest, ReleaseExportOptions
from creditgate.releases import service as releases
from creditgate.releases.schemas import Release
from creditgate.training.routes import ModelName
from creditgate.training.schemas import Version

router = new_router("/v1/admin/models/{name}", "Reports and exports")


@router.get("/versions/{version}/export", response_class=Download, responses=downloads(*get_args(ExportFormat)))
async def export_version(
    store: StoreDep, name: ModelName, version: Number, options: Annotated[ExportOptions, Query()]
) -> Download:
    """Download the model as JSON, as one SELECT with a `pd` column, as a PMML scorecard, or as a points table."""
    if options.format in POINTS_FORMATS:
        content = await offload(store, "creditgate.exchange.tasks:export_points_table", name, version, options)
    else:
        text = await run_in_threadpool(service.export, store, name, version, options)
        content = text.encode()
    return Download([content], f"{name}-{version}.{options.format}")


@router.get("/releases/live/export", response_class=Download, responses=downloads("sql"))
def export_live_release(
    store: StoreDep, name: ModelName, options: Annotated[ReleaseExportOptions, Query()]
) -> Download:
    """Download the live release's whole decision as one SELECT: its model, thresholds, grades, rules and economics."""
    return _release_download(store, name, releases.live_release(store, name), options)


@router.get("/releases/{release}/export", response_class=Download, responses=downloads("sql"))
def export_release(
    store: StoreDep, name: ModelName, release: Number, options: Annotated[ReleaseExportOptions, Query()]
) -> Download:
    """Download a release's whole decision as one SELECT: its model, thresholds, grades, rules and economics."""
    return _release_download(store, name, releases.get_release(store, name, release), options)


@router.post("/versions", status_code=201)
async def import_version(store: StoreDep, caller: Caller, name: ModelName, body: ImportRequest) -> Version:
    """Make a version of a model that was fitted elsewhere, written as a points table, or exported and edited."""
    version: Version = await offload(store, "creditgate.exchange.tasks:import_version", caller, name, body)
    return version


def _release_download(store: Store, name: str, release: Release, options: ReleaseExportOptions) -> Download:
    query = service.export_release(store, name, release, options)
    return Download([query.encode()], f"{name}-release-{release.release}.{options.format}")
