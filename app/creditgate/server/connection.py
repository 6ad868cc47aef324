"""uvicorn's HTTP connection, with less ceremony around a request for one decision.

uvicorn streams every body, and sends an answer's head and body apart. A decision is small both ways, so the same
application gets it whole and answers with one write. uvicorn's parser still frames every request, and whatever is not a
plain request for one decision takes uvicorn's own way. So does everything under any other ASGI server.
"""

import asyncio
from typing import Any, cast

from uvicorn.protocols.http.flow_control import HIGH_WATER_LIMIT
from uvicorn.protocols.http.httptools_impl import STATUS_LINE, HttpToolsProtocol, RequestResponseCycle

from creditgate.server.gateway import DECISION_PATH


class Connection(HttpToolsProtocol):
    _whole: "_WholeCycle | None" = None
    """The request that is being read, if it is to be handed over whole."""

    def on_headers_complete(self) -> None:
        path = self.url.decode("latin-1")
        if not (DECISION_PATH.fullmatch(path) and self._is_plain()):
            super().on_headers_complete()
            return
        scope = self.scope
        scope["method"], scope["path"], scope["raw_path"], scope["query_string"] = "POST", path, self.url, b""
        self._whole = _WholeCycle(self)
        self.cycle = cast(RequestResponseCycle, self._whole)

    def _is_plain(self) -> bool:
        """A short POST that has nothing to negotiate, from a caller who has taken all earlier answers."""
        parser, length = self.parser, dict(self.headers).get(b"content-length")
        return (
            length is not None
            and int(length) <= HIGH_WATER_LIMIT
            and parser.get_method() == b"POST"
            and parser.get_http_version() == "1.1"
            and parser.should_keep_alive()
            and not (self.expect_100_continue or parser.should_upgrade() or self.flow.write_paused)
            and (self.cycle is None or self.cycle.response_complete)
        )

    def on_body(self, body: bytes) -> None:
        if self._whole is None:
            super().on_body(body)
        else:
            self._whole.body += body

    def on_message_complete(self) -> None:
        if self._whole is None:
            super().on_message_complete()
        else:
            self._whole = None
            self._start_asgi_task(self.cycle, self.app)


class _WholeCycle:
    """Stands in for uvicorn's RequestResponseCycle. The public attributes are those that its protocol uses."""

    response_started = response_complete = disconnected = False
    keep_alive = True
    message_event = asyncio.Event()  # Nothing waits for it.
    body = b""

    def __init__(self, connection: Connection) -> None:
        self._connection, self._scope = connection, connection.scope

    async def run_asgi(self, app: Any) -> None:
        try:
            await app(self._scope, self._receive, self._send)
        finally:
            if not self.response_complete:
                self._connection.transport.close()

    async def _receive(self) -> dict[str, Any]:
        return {"type": "http.request", "body": self.body}

    async def _send(self, message: dict[str, Any]) -> None:
        """The route and its refusals state their length, and send their body in one message."""
        connection = self._connection
        if not self.response_started:
            self.response_started, self._start = True, message
        elif not connection.transport.is_closing():
            headers = map(b": ".join, (*connection.server_state.default_headers, *self._start["headers"]))
            end = b"\r\n\r\n" if self.keep_alive else b"\r\nconnection: close\r\n\r\n"
            head = STATUS_LINE[self._start["status"]] + b"\r\n".join(headers) + end
            connection.transport.write(head + message["body"])
            self.response_complete = True
            if not self.keep_alive:
                connection.transport.close()
            connection.on_response_complete()
