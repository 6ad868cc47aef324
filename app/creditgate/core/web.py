"""What every route shares: strict options and bodies, the store and the caller."""

from collections.abc import AsyncIterator, Callable, Coroutine, Iterable
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Path, Query, Request, Response
from fastapi.responses import StreamingResponse
from fastapi.routing import APIRoute
from pydantic import BaseModel

from creditgate.core import strict_json
from creditgate.core.actors import Actor
from creditgate.core.errors import InputError
from creditgate.core.paging import PageRequest
from creditgate.core.request_body import discard_body, read_body
from creditgate.core.store import Store
from creditgate_models.common.messages import quoted_names

MEDIA_TYPES = {
    "csv": "text/csv",
    "parquet": "application/vnd.apache.parquet",
    "svg": "image/svg+xml",
    "png": "image/png",
    "json": "application/json",
    "sql": "text/plain",
    "pmml": "application/xml",
    "xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
}
"""The content type of each format that a route can give, by its file name's ending."""

INERT = {"Content-Security-Policy": "default-src 'none'; style-src 'unsafe-inline'; img-src data:"}
"""Headers for a page or picture that holds users' text: it runs nothing, and fetches nothing."""

LARGEST_NUMBER = 2**31 - 1
"""The most that an integer column holds on PostgreSQL."""

_MAX_OPTIONS_LISTED = 30


class _ParsedRequest(Request):
    """A request whose JSON has been read and checked, whatever content type it declared."""

    def __init__(self, request: Request, body: bytes, value: Any) -> None:
        headers = [(name, text) for name, text in request.scope["headers"] if name != b"content-type"]
        request.scope["headers"] = [*headers, (b"content-type", b"application/json")]
        super().__init__(request.scope, request.receive)
        self._checked_body = body
        self._parsed_value = value

    async def body(self) -> bytes:
        """Return the body that was read."""
        return self._checked_body

    async def json(self) -> Any:
        """Return the value that was parsed, or None for an empty body."""
        return self._parsed_value


class StrictRoute(APIRoute):
    """A route that refuses unknown query options, and JSON that is too large or that a store could not hold.

    A route runs only once its body has arrived whole, even if it makes no use of it. The exception is a route that
    describes a `requestBody` of its own: it streams the body, through `request_body.bounded_request`.
    """

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        """Put the checks in front of FastAPI's handler."""
        handler = super().get_route_handler()
        options = self._query_options()

        async def check_and_handle(request: Request) -> Response:
            _refuse_unknown_options(request, options)
            settings = request.state.store.settings
            if self.body_field is not None:
                body = await read_body(request.receive, dict(request.headers.raw), settings.max_json_bytes)
                strict_json.check_values(body, settings.max_json_values)
                value = strict_json.parse(body, settings.max_json_depth) if body else None
                request = _ParsedRequest(request, body, value)
            elif "requestBody" not in (self.openapi_extra or {}):
                await discard_body(request, settings.max_json_bytes)
            return await handler(request)

        return check_and_handle

    def _query_options(self) -> set[str]:
        """List the query options that the route takes. A parameter that is a record stands for all its fields."""
        options: set[str] = set()
        for parameter in self.dependant.query_params:
            annotation = parameter.field_info.annotation
            if isinstance(annotation, type) and issubclass(annotation, BaseModel):
                options.update(annotation.model_fields)
            else:
                options.add(parameter.alias)
        return options


def _refuse_unknown_options(request: Request, options: set[str]) -> None:
    unknown = sorted(request.query_params.keys() - options)
    if not unknown:
        return
    if options:
        advice = f"The options are {quoted_names(sorted(options), _MAX_OPTIONS_LISTED)}."
    else:
        advice = "This route takes none."
    raise InputError("unknown_option", f"There is no query option {quoted_names(unknown)}. {advice}", unknown[0])


def new_router(prefix: str, tag: str) -> APIRouter:
    """Make a capability's router, with strict routes. `tag` is their heading in the API's documentation."""
    return APIRouter(prefix=prefix, tags=[tag], route_class=StrictRoute)


class Download(StreamingResponse):
    """A file to save, whose name's ending gives its content type.

    Callers make the name from identifiers, never from a user's text.
    """

    def __init__(self, content: Iterable[bytes] | AsyncIterator[bytes], name: str, status_code: int = 200) -> None:
        _, _, ending = name.rpartition(".")
        super().__init__(
            content,
            status_code=status_code,
            headers={"Content-Disposition": f'attachment; filename="{name}"'},
            media_type=MEDIA_TYPES[ending],
        )


def downloads(*formats: str) -> dict[int | str, dict[str, Any]]:
    """Describe, for OpenAPI, the answer of a route that returns a Download in one of these formats."""
    content: dict[str, Any] = {MEDIA_TYPES[name]: {"schema": {}} for name in formats}
    return {200: {"description": "The file.", "content": content}}


async def _store(request: Request) -> Store:
    store: Store = request.state.store
    return store


async def _caller(request: Request) -> Actor:
    caller: Actor = request.state.caller
    return caller


StoreDep = Annotated[Store, Depends(_store)]
"""A route's parameter that receives the store."""

Caller = Annotated[Actor, Depends(_caller)]
"""A route's parameter that receives the holder of the request's key."""

Paging = Annotated[PageRequest, Query()]
"""A route's parameter for the query options `limit` and `cursor`."""

Number = Annotated[int, Path(ge=1, le=LARGEST_NUMBER, openapi_examples={"first": {"value": 1}})]
"""The number of a version or a release, in a route's path."""
