"""A receiver of webhooks on loopback, which keeps what it gets and answers as a test says."""

import json
import threading
from contextlib import suppress
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from standardwebhooks import Webhook

WEBHOOKS = "/v1/admin/webhooks"
DELIVERIES = "/v1/admin/webhook-deliveries"


@dataclass(frozen=True)
class Message:
    path: str
    headers: dict
    body: bytes

    @property
    def event(self):
        return json.loads(self.body)

    def verified(self, secret):
        """The event, as the specification's own library reads it. It raises if no signature fits."""
        return Webhook(secret).verify(self.body, self.headers)


def answering(status, **headers):
    def answer(handler):
        handler.send_response(status)
        for name, value in headers.items():
            handler.send_header(name.replace("_", "-"), value)
        handler.end_headers()

    return answer


def hanging_up(handler):
    """Close the connection with no answer."""


class Receiver:
    """Set `answer` to a function of the request's handler. `closed` is set when the test is done with the receiver."""

    def __init__(self, tls=None):
        self.messages = []
        self.answer = answering(204)
        self.closed = threading.Event()
        receiver = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                size = int(self.headers["content-length"])
                body = self.rfile.read(size)
                if len(body) == size:  # A sender may be killed halfway.
                    self.message = Message(self.path, dict(self.headers), body)
                    receiver.messages.append(self.message)
                    with suppress(OSError):
                        receiver.answer(self)

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        if tls is not None:
            self._server.socket = tls.wrap_socket(self._server.socket, server_side=True)
        self.address = f"127.0.0.1:{self._server.server_port}"
        self.url = f"{'https' if tls else 'http'}://{self.address}/events"

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *error):
        self.closed.set()
        self._server.shutdown()
        self._server.server_close()

    @property
    def numbers(self):
        """The `number` in the data of each message, in the order of arrival."""
        return [message.event["data"]["number"] for message in self.messages]
