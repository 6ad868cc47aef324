"""The five routes that every kind of artefact has."""

from typing import Annotated, Any

from fastapi import APIRouter, Query, Response

from creditgate.artefacts import service
from creditgate.artefacts.schemas import ArtefactKind, ArtefactSummary, PictureFormat
from creditgate.core.offload import offload
from creditgate.core.paging import Page
from creditgate.core.web import INERT, MEDIA_TYPES, Caller, Download, Paging, StoreDep, downloads

_TASKS = "creditgate.artefacts.tasks"


def add_artefact_routes(router: APIRouter, path: str, kind: ArtefactKind[Any], description: str) -> None:
    name, one = kind.name, path + "/{artefact_id}"

    @router.post(path, status_code=201, name=f"create_{name}", response_model=kind.stored, description=description)
    async def create(store: StoreDep, caller: Caller, body: kind.request) -> Any:  # type: ignore[name-defined]
        return await offload(store, f"{_TASKS}:create", caller, kind, body)

    @router.get(path, name=f"list_{path.rpartition('/')[2].replace('-', '_')}")
    def list_all(store: StoreDep, page: Paging) -> Page[ArtefactSummary]:
        return service.list_artefacts(store, kind, page)

    @router.get(one, name=f"get_{name}", response_model=kind.stored)
    def get(store: StoreDep, artefact_id: str) -> Any:
        return service.get_artefact(store, kind, artefact_id)

    @router.get(f"{one}/file", name=f"download_{name}", response_class=Download, responses=downloads("csv"))
    async def download(
        store: StoreDep,
        artefact_id: str,
        table: Annotated[str | None, Query(description="By default, the main one.")] = None,
    ) -> Download:
        """One of the result's tables, as CSV."""
        content = await offload(store, f"{_TASKS}:as_csv", kind, artefact_id, table)
        return Download([content], f"{artefact_id}.csv")  # The id was found, so it is one of ours.

    @router.get(f"{one}/picture", name=f"draw_{name}", response_class=Response, responses=downloads("svg", "png"))
    async def draw(store: StoreDep, artefact_id: str, format: PictureFormat = "svg") -> Response:
        content = await offload(store, f"{_TASKS}:as_picture", kind, artefact_id, format)
        return Response(content, headers=INERT, media_type=MEDIA_TYPES[format])
