"""The routes that upload, list, download and delete datasets."""

import asyncio
import shutil
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import IO, Annotated

import fastapi
from fastapi import Query, Request
from starlette.datastructures import UploadFile

from creditgate.core.errors import InputError
from creditgate.core.limits import MIB
from creditgate.core.offload import offload
from creditgate.core.paging import Page
from creditgate.core.request_body import bounded_request, refuse_compression
from creditgate.core.web import Caller, Download, Paging, StoreDep, downloads, new_router
from creditgate.datasets import service
from creditgate.datasets.downloads import download_table
from creditgate.datasets.example import EXAMPLE_ID, example_csv
from creditgate.datasets.schemas import MAX_NAME_LENGTH, Dataset, DatasetSummary, FileFormat, UploadOptions

router = new_router("/v1/admin/datasets", "Datasets")

DatasetId = Annotated[str, fastapi.Path(openapi_examples={"example": {"value": EXAMPLE_ID}})]
"""A dataset's id in a route's path, with the example that /docs fills in."""

_UNPACKED_BY_READER = (b"gzip", b"x-gzip")  # The values of Content-Encoding that a raw body may have.
_MAX_FORM_FIELDS = 20  # A judgment. Only one is valid, but a few more are parsed so that the refusal can say why.
_WRITE_BYTES = 2 * MIB  # Handing each block to a thread as it arrives takes longer than writing it.
_BINARY_SCHEMA = {"type": "string", "format": "binary"}
_UPLOAD_BODY = {
    "required": True,
    "content": {
        "text/csv": {"schema": {"type": "string"}, "example": example_csv()},
        "multipart/form-data": {
            "schema": {"type": "object", "properties": {"file": _BINARY_SCHEMA}, "required": ["file"]}
        },
        "application/octet-stream": {"schema": _BINARY_SCHEMA},
    },
}


@router.post("", status_code=201, openapi_extra={"requestBody": _UPLOAD_BODY})
async def upload_dataset(
    request: Request, store: StoreDep, caller: Caller, options: Annotated[UploadOptions, Query()]
) -> Dataset:
    """Upload a table, as the raw body or as the multipart field `file`.

    It may be CSV, Excel, Parquet, SAS, Stata, SPSS, ARFF or JSON Lines.
    The format is told from the content. Read `notes` in the answer: they say what was assumed.
    The example is a small synthetic book.
    """
    with TemporaryDirectory(prefix="creditgate-") as folder:
        path = Path(folder, "upload")
        bounded = bounded_request(request, store.settings.max_upload_bytes)
        with await asyncio.to_thread(path.open, "wb") as file:
            filename = await _receive_upload(bounded, file)
        options = options.model_copy(update={"name": options.name or filename})
        dataset: Dataset = await offload(store, "creditgate.datasets.tasks:ingest", caller, path, options)
    return dataset


async def _receive_upload(request: Request, file: IO[bytes]) -> str | None:
    """Stream the upload into a file, and return the name that it came with."""
    content_type = request.headers.get("content-type", "").lower()
    is_multipart = content_type.startswith("multipart/form-data") and "boundary=" in content_type
    refuse_compression(dict(request.headers.raw), allowed=() if is_multipart else _UNPACKED_BY_READER)
    if not is_multipart:
        received = bytearray()
        async for block in request.stream():
            received += block
            if len(received) >= _WRITE_BYTES:
                await asyncio.to_thread(file.write, received)
                received = bytearray()
        await asyncio.to_thread(file.write, received)
        return None
    async with request.form(max_files=1, max_fields=_MAX_FORM_FIELDS) as form:
        upload = form.get("file")
        if not isinstance(upload, UploadFile) or len(form) > 1:
            message = "Send one multipart field, a file named 'file'. Options go in the query string."
            raise InputError("invalid_upload", message, "file")
        await asyncio.to_thread(shutil.copyfileobj, upload.file, file)
        printable_name = "".join(filter(str.isprintable, upload.filename or ""))
        return printable_name[:MAX_NAME_LENGTH] or None


@router.get("")
def list_datasets(store: StoreDep, page: Paging) -> Page[DatasetSummary]:
    """List the datasets, newest first."""
    return service.list_datasets(store, page)


@router.get("/{dataset_id}")
def get_dataset(store: StoreDep, dataset_id: DatasetId) -> Dataset:
    """Get a dataset, with a profile of each column."""
    return service.get_dataset(store, dataset_id)


@router.get("/{dataset_id}/file", response_class=Download, responses=downloads("csv", "parquet"))
async def download_dataset(store: StoreDep, dataset_id: DatasetId, format: FileFormat = "csv") -> Download:
    """Download a dataset's rows, as they were read."""
    blob_id = await asyncio.to_thread(service.blob_of, store, dataset_id)
    return await download_table(store, blob_id, dataset_id, format)


@router.delete("/{dataset_id}", status_code=204)
def delete_dataset(store: StoreDep, caller: Caller, dataset_id: str) -> None:
    """Delete a dataset that no model version was trained or validated on."""
    service.delete_dataset(store, caller, dataset_id)
