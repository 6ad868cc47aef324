"""A request gets the same answer however the caller frames it, and never runs without its whole body."""

import http.client
import json
import socket
import sys
import time

import pytest

from tests.support.server import ADMIN_KEY, Server

pytestmark = pytest.mark.usefixtures("version")


OFFER = ("Connection: Upgrade, HTTP2-Settings", "Upgrade: h2c", "HTTP2-Settings: AAEAAEAA")
CHUNKED = "Transfer-Encoding: chunked"
ON_UNKNOWN_UVICORN = "import uvicorn; uvicorn.__version__ = '99.0.0'; from creditgate.cli.main import main; main()"


def request(body, *headers, version="1.1", key=ADMIN_KEY, framed=True, target="POST /v1/models/live/decisions"):
    lines = [f"{target} HTTP/{version}", "Host: test", f"Authorization: Bearer {key}", *headers]
    lines += [f"Content-Length: {len(body)}"] * framed
    return "\r\n".join([*lines, "", ""]).encode() + body


def chunked(body, *headers, **options):
    return request(b"%x\r\n%b\r\n0\r\n\r\n" % (len(body), body), CHUNKED, *headers, framed=False, **options)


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


@pytest.mark.parametrize("offer", [(), OFFER, ("Connection: upgrade", "Upgrade: websocket")])
def test_whole_split_chunked_and_long_requests_agree_on_one_connection(caller, body, offer):
    plain = request(body, *offer)
    answers = [
        caller.ask(chunked(body, *offer)),
        caller.ask(plain),
        caller.ask(plain[:12], plain[12:60], plain[60 : -len(body)], body[:9], body[9:]),
        caller.ask(request(body + b" " * 1_000_000, *offer)),
        caller.ask(plain[: -len(body) - 1], plain[-len(body) - 1 :]),
        caller.ask(plain),
    ]
    assert len({(status, tuple(headers), decision["pd"]) for status, headers, decision in answers}) == 1
    assert answers[0][0] == 201
    assert len({decision["id"] for _, _, decision in answers}) == len(answers)


@pytest.mark.parametrize("offer", [(), OFFER])
def test_pipelined_requests_are_answered_in_order_and_refusals_keep_the_connection(caller, safe, offer):
    first, last = (json.dumps({"features": safe, "application_id": name}).encode() for name in ("first", "last"))
    health = b"GET /health/live HTTP/1.1\r\nHost: test\r\n\r\n"
    caller.socket.sendall(request(first, *offer) + health + request(b"{", *offer) + request(last, *offer))
    answers = [caller.answer() for _ in range(4)]
    assert [status for status, _, _ in answers] == [201, 200, 400, 201]
    assert [answers[at][2]["application_id"] for at in (0, 3)] == ["first", "last"]
    assert [caller.ask(asked)[0] for asked in (request(first, key="wrong"), request(b""), request(last))] == [
        401,
        400,
        201,
    ]


@pytest.mark.parametrize(
    ("headers", "http_version"),
    [(["Connection: close"], "1.1"), ([], "1.0"), (["Connection: close, upgrade", "Upgrade: h2c"], "1.1")],
)
def test_a_caller_who_wants_one_answer_is_hung_up_on(caller, body, headers, http_version):
    assert caller.ask(request(body, *headers, version=http_version))[0] == 201
    assert caller.file.read() == b""


@pytest.mark.parametrize("offer", [(), OFFER])
def test_a_caller_who_waits_for_leave_to_send_gets_it(caller, body, offer):
    assert caller.ask(request(body, "Expect: 100-continue", *offer)[: -len(body)])[0] == 100
    assert caller.ask(body)[0] == 201


def test_half_a_request_is_not_logged_and_a_whole_one_outlives_its_caller(api, safe):
    for name, cut in (("left-early", -1), ("left-late", None)):
        gone = Caller(api)
        gone.socket.sendall(request(json.dumps({"features": safe, "application_id": name}).encode() + b" ")[:cut])
        gone.close()
    time.sleep(0.2)
    api.decide("live", safe)  # Commits are in order.
    assert api.sql("SELECT application_id FROM decisions WHERE application_id LIKE 'left-%'") == [("left-late",)]


def test_a_request_for_a_tunnel_is_refused(caller):
    caller.socket.sendall(b"CONNECT test:80 HTTP/1.1\r\nHost: test\r\n\r\n")
    assert caller.file.read().startswith(b"HTTP/1.1 400")


def test_a_route_that_takes_no_body_still_waits_for_all_of_it(api):
    key = api.new_key("scorer")
    gone = Caller(api)
    gone.socket.sendall(request(b"{}", target=f"DELETE /v1/admin/keys/{key['id']}")[:-1])
    time.sleep(0.3)
    gone.close()
    assert api.sql(f"SELECT revoked_at FROM api_keys WHERE id = '{key['id']}'") == [(None,)]


def test_a_version_of_uvicorn_that_we_do_not_know_also_serves_an_offer(api, body, tmp_path):
    command = [sys.executable, "-c", ON_UNKNOWN_UVICORN, "serve", "--no-jobs"]
    with Server(api.database_url, tmp_path, command=command) as server:
        caller = Caller(server)
        assert [caller.ask(asked)[0] for asked in (request(body, *OFFER), chunked(body, *OFFER))] == [201, 201]
        caller.close()
    assert "Unsupported upgrade request" in server.log.read_text()  # Only uvicorn's own protocols say this.


def test_under_a_server_that_drops_the_body_a_rollback_does_not_run_without_it(api, tmp_path):
    """The application alone, under uvicorn's own httptools protocol."""
    command = [sys.executable, "-m", "uvicorn", "--http=httptools", "--factory", "creditgate.server.app:create_app"]
    releases = api.sql("SELECT count(*) FROM releases")
    with Server(api.database_url, tmp_path, command=command) as server:
        for framing in (request, chunked):
            caller = Caller(server)
            asked = framing(b'{"release": 1}', *OFFER, target="POST /v1/admin/models/live/rollback")
            status, _, answer = caller.ask(asked)
            caller.close()
            assert (status, answer["code"]) == (400, "incomplete_body")
    assert api.sql("SELECT count(*) FROM releases") == releases
