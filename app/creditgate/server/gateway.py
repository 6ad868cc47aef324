"""The outermost layer. Every request gets an id, a key check, a metric and a log line here."""

import asyncio
import random
import re
import time
from functools import lru_cache
from typing import Any

from starlette.types import ASGIApp, Message, Receive, Scope, Send

from creditgate.core import logs, problems
from creditgate.core.errors import BadRequest
from creditgate.core.metrics import REQUEST_SECONDS
from creditgate.core.request_body import read_body
from creditgate.core.settings import Settings
from creditgate.decisions.routes import create_decision_directly
from creditgate.server import access
from creditgate.server.rate_limit import RateLimiter

_DECISION_PATH = re.compile(r"/v1/models/([\w.-]{1,64})/decisions", re.ASCII)
_REQUEST_ID = re.compile(rb"[ -~]{1,200}")  # Printable ASCII: base64, trace headers and the like.
_METHODS = {"GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS"}
_FLUSH_SECONDS = 0.1  # How long a log line may wait, so that many lines share one write.


class Gateway:
    """The ASGI application in front of all routes. It turns any error that reaches it into a problem answer.

    It answers a request for a single decision itself, since FastAPI's routing costs more than the decision.
    """

    def __init__(self, app: ASGIApp, settings: Settings) -> None:
        self._app = app
        self._settings = settings
        self._logs_every_request = settings.log_level in ("debug", "info")
        self._unwritten_lines: list[str] = []
        per_minute = settings.max_requests_per_minute
        self._rate_limiter = RateLimiter(per_minute) if per_minute else None

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        """Serve one request, or pass the server's start-up and shutdown on."""
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            self._flush_log()
            return
        started = time.perf_counter()
        headers = dict(scope["headers"])
        status = 0  # Until the answer starts.
        method = scope["method"]
        if method == "HEAD":  # It is served as GET. The server, which keeps its own scope, leaves the body out.
            scope = {**scope, "method": "GET"}
        given_id = headers.get(b"x-request-id")
        if given_id and _REQUEST_ID.fullmatch(given_id):
            request_id = given_id.decode()
        else:
            request_id = f"{random.getrandbits(64):016x}"
        logs.request_id.set(request_id)

        async def send_with_id(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                message["headers"] += [(b"x-request-id", request_id.encode()), (b"x-content-type-options", b"nosniff")]
            await send(message)

        try:
            await self._dispatch(scope, receive, send_with_id, headers)
        except Exception as error:
            response = problems.respond(error)  # This logs an unexpected error, even if it is too late to answer.
            if not status:
                await response(scope, receive, send_with_id)
        self._record(scope, method, request_id, status, seconds=time.perf_counter() - started)

    async def _dispatch(self, scope: Scope, receive: Receive, send: Send, headers: dict[bytes, bytes]) -> None:
        """Check the key, and then make a single decision or hand the request to the routes."""
        method = scope["method"]
        path = scope["path"]
        state = scope["state"]
        single_decision = _DECISION_PATH.fullmatch(path) if method == "POST" else None
        if single_decision or not access.is_open(path, public_metrics=self._settings.public_metrics):
            authorization = headers.get(b"authorization", b"")
            state["caller"] = await access.admit(state["keys"], authorization, method, path)
            if self._rate_limiter is not None:
                self._rate_limiter.spend(state["caller"])
        if single_decision and not scope["query_string"]:  # The ordinary route refuses query options.
            state["route"] = "/v1/models/{name}/decisions"
            body = await read_body(receive, headers, self._settings.max_application_bytes)
            idempotency_key = headers.get(b"idempotency-key")
            await create_decision_directly(
                decision_service=state["decision_service"],
                caller=state["caller"],
                name=single_decision[1],
                body=body,
                idempotency_key=None if idempotency_key is None else idempotency_key.decode("latin-1"),
                send=send,
            )
        elif "\0" in path or b"%00" in scope["query_string"]:
            raise BadRequest("invalid_text", "Remove the NUL character (%00) from the address.")
        else:
            await self._app(scope, receive, send)

    def _record(self, scope: Scope, method: str, request_id: str, status: int, seconds: float) -> None:
        """Count and log a request by its route's template, since a path or query can hold an applicant's reference."""
        state = scope["state"]
        if method not in _METHODS:  # A caller must not be able to add values to a metric's label.
            method = "OTHER"
        route = state.get("route") or getattr(scope.get("route"), "path", "unmatched")
        _request_histogram(method, route, status).observe(seconds)
        is_server_error = status >= 500
        if self._logs_every_request or is_server_error:
            caller = state.get("caller")
            fields = {
                "request_id": request_id,
                "method": method,
                "route": route,
                "status": status,
                "ms": int(seconds * 1e5) / 100,  # Milliseconds, cut to two decimals.
                "caller": caller.name if caller else None,
            }
            if not self._unwritten_lines:
                asyncio.get_running_loop().call_later(_FLUSH_SECONDS, self._flush_log)
            level = "error" if is_server_error else "info"
            self._unwritten_lines.append(logs.line(level, "request", fields))

    def _flush_log(self) -> None:
        lines = self._unwritten_lines
        self._unwritten_lines = []
        logs.write_lines(lines)


@lru_cache(maxsize=4096)
def _request_histogram(method: str, route: str, status: int) -> Any:
    return REQUEST_SECONDS.labels(method, route, status)
