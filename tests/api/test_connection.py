"""A request for one decision gets the same answer however the caller frames it."""

import http.client
import json
import socket
import time

import pytest

from tests.support.server import ADMIN_KEY

pytestmark = pytest.mark.usefixtures("version")


def request(body, *headers, version="1.1", key=ADMIN_KEY, framed=True):
    lines = [f"POST /v1/models/live/decisions HTTP/{version}", "Host: test", f"Authorization: Bearer {key}", *headers]
    lines += [f"Content-Length: {len(body)}"] * framed
    return "\r\n".join([*lines, "", ""]).encode() + body


class Caller:
    def __init__(self, api):
        self.socket = socket.create_connection(("127.0.0.1", api.base_url.port), timeout=20)
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.file = self.socket.makefile("rb")

    def answer(self):
        status, headers = int(self.file.readline().split()[1]), http.client.parse_headers(self.file)
        return status, headers, json.loads(self.file.read(int(headers.get("content-length", 0))) or "null")

    def ask(self, *parts):
        for part in parts:
            self.socket.sendall(part)
            time.sleep(0.01)
        return self.answer()

    def close(self):
        self.file.close()
        self.socket.close()


@pytest.fixture
def caller(api):
    yield (connected := Caller(api))
    connected.close()


@pytest.fixture
def body(safe):
    return json.dumps({"features": safe}).encode()


def test_whole_split_chunked_and_long_requests_agree_on_one_connection(caller, body):
    plain = request(body)
    answers = [
        caller.ask(request(b"%x\r\n%b\r\n0\r\n\r\n" % (len(body), body), "Transfer-Encoding: chunked", framed=False)),
        caller.ask(plain),
        caller.ask(plain[:12], plain[12:60], plain[60 : -len(body)], body[:9], body[9:]),
        caller.ask(request(body + b" " * 100_000)),
        caller.ask(plain),
    ]
    assert len({(status, tuple(headers), decision["pd"]) for status, headers, decision in answers}) == 1
    assert answers[0][0] == 201
    assert len({decision["id"] for _, _, decision in answers}) == len(answers)


def test_pipelined_requests_are_answered_in_order_and_refusals_keep_the_connection(caller, safe):
    first, last = (json.dumps({"features": safe, "application_id": name}).encode() for name in ("first", "last"))
    health = b"GET /health/live HTTP/1.1\r\nHost: test\r\n\r\n"
    caller.socket.sendall(request(first) + health + request(b"{") + request(last))
    answers = [caller.answer() for _ in range(4)]
    assert [status for status, _, _ in answers] == [201, 200, 400, 201]
    assert [answers[at][2]["application_id"] for at in (0, 3)] == ["first", "last"]
    assert [caller.ask(asked)[0] for asked in (request(first, key="wrong"), request(b""), request(last))] == [
        401,
        400,
        201,
    ]


@pytest.mark.parametrize(("headers", "http_version"), [(["Connection: close"], "1.1"), ([], "1.0")])
def test_a_caller_who_wants_one_answer_is_hung_up_on(caller, body, headers, http_version):
    assert caller.ask(request(body, *headers, version=http_version))[0] == 201
    assert caller.file.read() == b""


def test_a_caller_who_waits_for_leave_to_send_gets_it(caller, body):
    assert caller.ask(request(body, "Expect: 100-continue")[: -len(body)])[0] == 100
    assert caller.ask(body)[0] == 201


def test_half_a_request_is_not_logged_and_a_whole_one_outlives_its_caller(api, safe):
    for name, cut in (("left-early", -1), ("left-late", None)):
        gone = Caller(api)
        gone.socket.sendall(request(json.dumps({"features": safe, "application_id": name}).encode() + b" ")[:cut])
        gone.close()
    time.sleep(0.2)
    api.decide("live", safe)  # Commits are in order.
    assert api.sql("SELECT application_id FROM decisions WHERE application_id LIKE 'left-%'") == [("left-late",)]
