"""The one place where errors become HTTP: problem details, as in RFC 9457."""

import logging
from collections.abc import Sequence
from http import HTTPStatus
from typing import Any

from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect
from starlette.responses import Response

from creditgate.core import errors, logs
from creditgate.core.errors import Failure
from creditgate.core.store import UNREACHABLE

MEDIA_TYPE = "application/problem+json"

_log = logging.getLogger(__name__)
_STATUS: dict[type[Exception], int] = {
    errors.Malformed: 400,
    errors.Unauthorised: 401,
    errors.Forbidden: 403,
    errors.NotFound: 404,
    errors.Conflict: 409,
    errors.TooLarge: 413,
    errors.TooMany: 429,
    errors.Unavailable: 503,
}
_HEADERS = {401: {"WWW-Authenticate": "Bearer"}, 429: {"Retry-After": "5"}, 503: {"Retry-After": "1"}}


class Problem(Failure):
    type: str = "about:blank"
    title: str
    status: int
    request_id: str | None
    """Also in the X-Request-ID header and in the server's log."""


def respond(error: Exception) -> Response:
    status, failure = explain(error)
    problem = Problem(
        **failure.model_dump(), title=HTTPStatus(status).phrase, status=status, request_id=logs.request_id.get()
    )
    headers = error.headers if isinstance(error, HTTPException) else _HEADERS.get(status)
    return Response(problem.model_dump_json(), status, headers, MEDIA_TYPE)


def explain(error: Exception) -> tuple[int, Failure]:
    """The status of an error, and what to tell the caller. An unexpected one is logged and not described."""
    if isinstance(error, errors.Refusal | errors.InputError):
        return _STATUS.get(type(error), 422), Failure(code=error.code, detail=error.message, field=error.field)
    if isinstance(error, RequestValidationError):
        return 422, invalid([{**found, "loc": found["loc"][1:]} for found in error.errors()])
    if isinstance(error, HTTPException):
        return error.status_code, Failure(code=HTTPStatus(error.status_code).name.lower(), detail=error.detail)
    if isinstance(error, ClientDisconnect):
        return 400, Failure(code="incomplete_body", detail="The connection closed before the body ended.")
    if isinstance(error, UNREACHABLE):
        _log.warning("The database is unavailable", extra={"fields": {"error": type(error).__name__}})
        return 503, Failure(code="store_unavailable", detail="The database is unreachable, busy or full. Try again.")
    if isinstance(error, MemoryError):
        return 503, Failure(
            code="out_of_memory", detail="The work ran out of memory. Use less data or a larger machine."
        )
    _log.error("Unexpected error", exc_info=error)
    return 500, Failure(code="internal_error", detail="Something failed unexpectedly. The server's log says where.")


def invalid(found: Sequence[Any]) -> Failure:
    """Describe pydantic's validation errors, the first few in full."""
    faults = [(".".join(map(str, fault["loc"]))[:200], fault) for fault in found[:5]]
    details = [
        f"{field or 'body'}: "
        + (
            "there is no such option"
            if fault["type"] == "extra_forbidden"
            else fault["msg"].removeprefix("Value error, ")
        )
        for field, fault in faults
    ]
    code = "unknown_option" if found[0]["type"] == "extra_forbidden" else "invalid_request"
    return Failure(code=code, detail="; ".join(details) + ".", field=faults[0][0] or None)
