"""What every route shares: bounded bodies, strict options, the store and the caller."""

from collections.abc import AsyncIterator, Callable, Coroutine, Iterable
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Path, Query, Request, Response
from fastapi.responses import StreamingResponse
from fastapi.routing import APIRoute
from pydantic import BaseModel
from starlette.requests import ClientDisconnect
from starlette.types import Message, Receive

from creditgate.core import strict_json
from creditgate.core.actors import Actor
from creditgate.core.errors import InputError, TooLarge
from creditgate.core.paging import PageRequest
from creditgate.core.store import Store
from creditgate_models.base import listing

MEDIA_TYPES = {
    "csv": "text/csv",
    "parquet": "application/vnd.apache.parquet",
    "svg": "image/svg+xml",
    "png": "image/png",
    "json": "application/json",
    "sql": "text/plain",
    "pmml": "application/xml",
}
INERT = {"Content-Security-Policy": "default-src 'none'; style-src 'unsafe-inline'; img-src data:"}
"""Headers for a page or picture that holds users' text: it runs nothing, and fetches nothing."""


def bounded_request(request: Request, limit: int) -> Request:
    """A request whose body is refused as soon as it is known to pass `limit` bytes."""
    received = 0

    async def counted() -> Message:
        nonlocal received
        message = await request.receive()
        received += len(message.get("body", b""))
        _check_size(received, limit)
        return message

    _check_size(int(request.headers.get("content-length") or 0), limit)
    return Request(request.scope, counted)


async def read_body(receive: Receive, declared: str | bytes | None, limit: int) -> bytes:
    """A whole body, refused likewise."""
    _check_size(int(declared or 0), limit)
    parts, size = [], 0
    while (message := await receive())["type"] == "http.request":
        parts.append(part := message.get("body", b""))
        _check_size(size := size + len(part), limit)
        if not message.get("more_body"):
            return b"".join(parts)
    raise ClientDisconnect


def _check_size(size: int, limit: int) -> None:
    if size > limit:
        raise TooLarge("body_too_large", f"The body may hold at most {limit:,} bytes.")


class _ParsedRequest(Request):
    """A request whose JSON has been read and checked, whatever content type it declared."""

    def __init__(self, request: Request, body: bytes, value: Any) -> None:
        headers = [header for header in request.scope["headers"] if header[0] != b"content-type"]
        request.scope["headers"] = [*headers, (b"content-type", b"application/json")]
        super().__init__(request.scope, request.receive)
        self._checked = body, value

    async def body(self) -> bytes:
        return self._checked[0]

    async def json(self) -> Any:
        return self._checked[1]


class StrictRoute(APIRoute):
    """Refuses unknown query options, and JSON that is too large or that a store could not hold."""

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handler, options = super().get_route_handler(), set()
        for parameter in self.dependant.query_params:
            group = parameter.field_info.annotation
            options |= (
                set(group.model_fields)
                if isinstance(group, type) and issubclass(group, BaseModel)
                else {parameter.alias}
            )

        async def strict(request: Request) -> Response:
            if unknown := sorted(request.query_params.keys() - options):
                known = f"The options are {listing(sorted(options), 30)}." if options else "This route takes none."
                raise InputError("unknown_option", f"There is no query option {listing(unknown)}. {known}", unknown[0])
            if self.body_field is not None:
                settings = request.state.store.settings
                body = await read_body(request.receive, request.headers.get("content-length"), settings.max_json_bytes)
                strict_json.check_values(body, settings.max_json_values)
                request = _ParsedRequest(
                    request, body, strict_json.parse(body, settings.max_json_depth) if body else None
                )
            return await handler(request)

        return strict


def new_router(prefix: str, tag: str) -> APIRouter:
    return APIRouter(prefix=prefix, tags=[tag], route_class=StrictRoute)


class Download(StreamingResponse):
    """A file to save. Callers make its name from identifiers, never from a user's text."""

    def __init__(self, content: Iterable[bytes] | AsyncIterator[bytes], name: str, status_code: int = 200) -> None:
        headers = {"Content-Disposition": f'attachment; filename="{name}"'}
        super().__init__(content, status_code, headers, MEDIA_TYPES[name.rpartition(".")[2]])


def downloads(*formats: str) -> dict[int | str, dict[str, Any]]:
    """The OpenAPI answer of a route that returns a Download."""
    return {200: {"description": "The file.", "content": {MEDIA_TYPES[name]: {"schema": {}} for name in formats}}}


async def _store(request: Request) -> Store:
    store: Store = request.state.store
    return store


async def _caller(request: Request) -> Actor:
    caller: Actor = request.state.caller
    return caller


LARGEST_NUMBER = 2**31 - 1

StoreDep = Annotated[Store, Depends(_store)]
Caller = Annotated[Actor, Depends(_caller)]
Paging = Annotated[PageRequest, Query()]
Number = Annotated[int, Path(ge=1, le=LARGEST_NUMBER, openapi_examples={"first": {"value": 1}})]
