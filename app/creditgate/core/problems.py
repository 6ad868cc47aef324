"""The one place where errors become HTTP: problem details, as in RFC 9457."""

import errno
import logging
import re
from collections.abc import Mapping, Sequence
from http import HTTPStatus
from typing import Any

from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect
from starlette.responses import Response

from creditgate.core import errors, logs
from creditgate.core.errors import Failure
from creditgate.core.store import is_outage, outage_fields
from creditgate_models.expressions.errors import ExpressionError

MEDIA_TYPE = "application/problem+json"
"""The content type of every error's answer."""

_log = logging.getLogger(__name__)
_STATUS_BY_ERROR: dict[type[Exception], int] = {
    errors.BadRequest: 400,
    errors.Unauthorised: 401,
    errors.Forbidden: 403,
    errors.NotFound: 404,
    errors.Conflict: 409,
    errors.PayloadTooLarge: 413,
    errors.UnsupportedEncoding: 415,
    errors.TooManyRequests: 429,
    errors.ServiceUnavailable: 503,
}
_HEADERS_BY_STATUS = {
    401: {"WWW-Authenticate": "Bearer"},
    415: {"Accept-Encoding": "identity"},
    503: {"Retry-After": "1"},
}
# Pydantic's own messages for these speak of Python's types.
_WORDING_BY_FAULT = {
    "extra_forbidden": "there is no such option",
    "tuple_type": "should be a list",
    "model_attributes_type": "should be an object",
    "model_type": "should be an object",
}
# In a fault's location, pydantic names the branch of a union that it tried. That is no field of the request.
_UNION_BRANCH = re.compile(r"float|int|str|bool|constrained-\w+|[\w-]+\[.*\]")

# These keep the answer short, however much is wrong with the request.
_MAX_FAULTS_DESCRIBED = 5
_MAX_FIELD_LENGTH = 200


class Problem(Failure):
    """The answer to a request that failed: problem details, as in RFC 9457."""

    type: str = "about:blank"
    """Always `about:blank`. Tell errors apart by `code`."""
    title: str
    """The name of the HTTP status."""
    status: int
    """The HTTP status."""
    request_id: str | None
    """Also in the X-Request-ID header and in the server's log."""


def respond(error: Exception) -> Response:
    """Make the HTTP answer for any error."""
    status, failure = explain(error)
    problem = Problem(
        **failure.model_dump(), title=HTTPStatus(status).phrase, status=status, request_id=logs.request_id.get()
    )
    return Response(
        content=problem.model_dump_json(), status_code=status, headers=_headers(error, status), media_type=MEDIA_TYPE
    )


def explain(error: Exception) -> tuple[int, Failure]:
    """Find the HTTP status of an error, and what to tell the caller. An unexpected one is logged and not described."""
    if isinstance(error, ExpressionError):
        return 422, Failure(
            code=error.code,
            detail=error.message,
            field=error.field,
            position=error.position,
            suggestion=error.suggestion,
        )
    if isinstance(error, errors.RequestError | errors.InputError):
        status = _STATUS_BY_ERROR.get(type(error), 422)
        return status, Failure(code=error.code, detail=error.message, field=error.field)
    if isinstance(error, RequestValidationError):
        # FastAPI starts each location with "body", "query" or the like.
        faults = [{**fault, "loc": fault["loc"][1:]} for fault in error.errors()]
        return 422, invalid(faults)
    if isinstance(error, HTTPException):
        code = HTTPStatus(error.status_code).name.lower()
        return error.status_code, Failure(code=code, detail=error.detail)
    if isinstance(error, ClientDisconnect):
        return 400, Failure(code="incomplete_body", detail="The connection closed before the body ended.")
    if is_outage(error):
        _log.warning("The database is unavailable", extra={"fields": outage_fields(error)})
        return 503, Failure(code="store_unavailable", detail="The database is unreachable, busy or full. Try again.")
    if isinstance(error, OSError) and (error.errno == errno.ENOSPC or "No space left" in str(error)):
        return 503, Failure(code="disk_full", detail="The disk for temporary files is full. Free it, or set TMPDIR.")
    if isinstance(error, MemoryError):
        detail = "The work ran out of memory. Use less data or a larger machine."
        return 503, Failure(code="out_of_memory", detail=detail)
    _log.error("Unexpected error", exc_info=error)
    return 500, Failure(code="internal_error", detail="Something failed unexpectedly. The server's log says where.")


def invalid(faults: Sequence[Any]) -> Failure:
    """Describe the first few faults that validation found, in the words of JSON.

    Parameters
    ----------
    faults : sequence of dict
        The `errors()` of pydantic's ValidationError. The first gives the failure its code and its field.
    """
    cause = faults[0].get("ctx", {}).get("error")
    if isinstance(cause, ExpressionError):  # A model parses its derived features as it is validated.
        place = _field_name([*faults[0]["loc"], cause.field or "expression"])
        detail = f"{place}: {cause.message}"
        return Failure(
            code=cause.code, detail=detail, field=place, position=cause.position, suggestion=cause.suggestion
        )
    messages_by_field: dict[str, list[str]] = {}
    for fault in faults[:_MAX_FAULTS_DESCRIBED]:
        message = _WORDING_BY_FAULT.get(fault["type"]) or fault["msg"].removeprefix("Value error, ")
        messages = messages_by_field.setdefault(_field_name(fault["loc"]), [])
        if message not in messages:
            messages.append(message)
    clauses = []
    for field, messages in messages_by_field.items():
        alternatives = ", or ".join(messages)
        clauses.append(f"{field or 'body'}: {alternatives}")
    first_fault = faults[0]
    return Failure(
        code="unknown_option" if first_fault["type"] == "extra_forbidden" else "invalid_request",
        detail="; ".join(clauses) + ".",
        field=_field_name(first_fault["loc"]) or None,
    )


def _field_name(location: Sequence[str | int]) -> str:
    """Write a fault's location with dots, such as `applications.0.features`. It is empty for the body as a whole."""
    steps = [str(step) for step in location if not _UNION_BRANCH.fullmatch(str(step))]
    return ".".join(steps)[:_MAX_FIELD_LENGTH]


def _headers(error: Exception, status: int) -> Mapping[str, str] | None:
    if isinstance(error, errors.TooManyRequests):
        return {"Retry-After": str(error.retry_after)}
    if isinstance(error, HTTPException):
        return error.headers
    return _HEADERS_BY_STATUS.get(status)
