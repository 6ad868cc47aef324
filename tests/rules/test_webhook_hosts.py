"""Webhooks go only where the operator allows, and no receiver can keep a sender busy.

Every request here goes to a receiver of the test's own. Other hosts are only ever compared with the list.
"""

import ssl
import subprocess

import pytest

from creditgate.core.errors import InputError
from creditgate.core.settings import Settings
from creditgate.core.store import Store
from creditgate.webhooks.dispatcher import Dispatcher
from creditgate.webhooks.hosts import AllowedHosts, check_url
from creditgate.webhooks.sender import Sender
from tests.support.data import program
from tests.support.in_process import InProcess
from tests.support.receiver import WEBHOOKS, Receiver, answering
from tests.support.server import problem
from tests.support.webhooks import change, deliveries_of, dispatch, path_of, record


@pytest.fixture
def receiver():
    with Receiver() as started:
        yield started


@pytest.fixture
def other():
    with Receiver() as started:
        yield started


def post(receiver, **settings):
    return Sender(Settings(**settings)).post(receiver.url, {}, "{}")


@pytest.mark.parametrize(
    ("url", "is_allowed"),
    [
        ("https://loans.example/a?b=c", True),
        ("HTTP://LOANS.example:8080", True),
        ("https://core.example", True),
        ("http://core.example:443", True),
        ("http://core.example", False),
        ("https://core.example:8443", False),
        ("http://plain.example", True),
        ("https://plain.example", False),
        ("https://[2001:db8::1]:8443/", True),
        ("https://[2001:db8::1]/", False),
        ("https://xn--kredit-prfung-4ob.example", True),
        ("https://sub.loans.example", False),
        ("https://myloans.example", False),
        ("https://loans.example.other.example", False),
        ("https://other.example/loans.example", False),
    ],
)
def test_a_url_is_allowed_only_by_an_entry_with_its_whole_host(url, is_allowed):
    listed = "Loans.example, core.example:443,plain.example:80 [2001:DB8::1]:8443,kredit-prüfung.example"
    check_url(url)
    assert AllowedHosts(Settings(webhook_hosts=listed)).allows(url) is is_allowed


@pytest.mark.parametrize(
    "url",
    [
        "",
        "loans.example/events",
        "ftp://loans.example",
        "https:///events",
        "https://user:password@loans.example",
        "https://loans.example\\events",
        "https://loans.example/a b",
        "https://loans.example/\n",
        "https://loans.example/#part",
        "https://loans.example:0",
        "https://loans.example:65536",
        "https://loans.example:port",
        "https://[2001:db8::1",
        "https://xn--.example",
        "https://[2001:db8::1%é]/",
    ],
)
def test_a_url_that_is_not_plain_http_is_refused(url):
    with pytest.raises(InputError) as raised:
        check_url(url)
    assert (raised.value.code, raised.value.field) == ("invalid_url", "url")


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("hosts", "*.example"),
        ("hosts", "https://loans.example"),
        ("hosts", "loans.example:0"),
        ("ca_file", "no-such-file.pem"),
        ("client_cert_file", __file__),
        ("proxy", "proxy.example:3128"),
    ],
)
def test_a_wrong_setting_is_named_at_the_start(name, value):
    settings = Settings(**{"webhook_hosts": "loans.example", f"webhook_{name}": value})
    with pytest.raises(InputError, match=f"CREDITGATE_WEBHOOK_{name.upper()}"):
        Dispatcher(Store(settings))


def test_with_no_hosts_listed_an_endpoint_can_be_prepared_but_not_enabled(bare, receiver):
    assert problem(bare.post(WEBHOOKS, json={"url": receiver.url}), 422, "host_not_allowed")["field"] == "url"
    problem(bare.post(WEBHOOKS, json={"url": "nowhere", "enabled": False}), 422, "invalid_url")
    webhook = bare.create(WEBHOOKS, url=receiver.url, enabled=False)
    assert (webhook["host_allowed"], webhook["disabled_by"]) == (False, "env:admin")
    problem(bare.patch(path_of(webhook), json={"enabled": True}), 422, "host_not_allowed")
    problem(bare.patch(path_of(webhook), json={"url": "nowhere"}), 422, "invalid_url")
    assert change(bare, webhook, description="Loans")["enabled"] is False


def test_the_sending_process_checks_its_own_list_at_each_delivery(database_url, receiver, other):
    with (
        InProcess(database_url, webhook_hosts=f"{receiver.address},{other.address}") as service,
        Receiver() as unlisted,
    ):
        webhook = service.create(WEBHOOKS, url=receiver.url)
        problem(service.patch(path_of(webhook), json={"url": unlisted.url}), 422, "host_not_allowed")
        record(service, 1, 2)
        dispatch(service, webhook_hosts="")
        dispatch(service, webhook_hosts=other.address)
        assert [delivery["attempts"] for delivery in deliveries_of(service, webhook)] == [0, 0]

        def move_away(handler):
            change(service, webhook, url=other.url)
            answering(200)(handler)

        receiver.answer = move_away
        dispatch(service, webhook_hosts=receiver.address)
        assert (receiver.numbers, other.numbers) == ([1], [])
        dispatch(service)
        assert other.numbers == [2]


@pytest.mark.parametrize("status", [302, 307, 308])
def test_a_redirect_is_a_failure_and_is_not_followed(receiver, other, status):
    receiver.answer = answering(status, location=other.url)
    reply = post(receiver)
    assert (reply.result, reply.status_code, other.messages) == ("redirect", status, [])


def test_a_proxy_is_used_only_if_the_operator_sets_one_for_webhooks(receiver, other, monkeypatch):
    for name in ("HTTP_PROXY", "http_proxy", "ALL_PROXY"):
        monkeypatch.setenv(name, f"http://{other.address}")
    for name in ("NO_PROXY", "no_proxy"):
        monkeypatch.delenv(name, raising=False)
    post(receiver)
    assert (len(receiver.messages), other.messages) == (1, [])
    post(receiver, webhook_proxy=f"http://{other.address}")
    assert (len(receiver.messages), [message.path for message in other.messages]) == (1, [receiver.url])


def test_the_time_out_covers_an_answer_that_comes_a_byte_at_a_time(receiver):
    def drip(handler):
        handler.wfile.write(b"HTTP/1.1 200 OK\r\nSlow: ")
        for _ in range(500):
            handler.wfile.write(b"x")
            receiver.closed.wait(0.02)
        handler.wfile.write(b"\r\n\r\n")

    receiver.answer = drip
    assert post(receiver, webhook_timeout_seconds=0.3).result == "timeout"


def test_the_body_of_an_answer_is_not_waited_for(receiver):
    def never_finish(handler):
        answering(200, content_length=str(10**12))(handler)
        receiver.closed.wait()

    receiver.answer = never_finish
    assert post(receiver).result == "delivered"


@pytest.mark.parametrize("answer", [b"Hello\r\n\r\n", b"HTTP/1.1 200 OK\r\n" + b"Long: header\r\n" * 100_000], ids=len)
def test_an_answer_that_is_not_http_or_has_endless_headers_is_a_failure(receiver, answer):
    receiver.answer = lambda handler: handler.wfile.write(answer)
    assert post(receiver).result == "connection_failed"


def test_tls_checks_the_receivers_certificate_and_can_show_one(tmp_path):
    pem = tmp_path / "both.pem"
    command = [program("openssl"), "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes"]
    command += ["-subj", "/CN=test", "-addext", "subjectAltName=IP:127.0.0.1", "-keyout", "-"]
    pem.write_bytes(subprocess.run(command, check=True, capture_output=True).stdout)
    tls = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH, cafile=pem)
    tls.load_cert_chain(pem)
    with Receiver(tls) as receiver:
        assert post(receiver).result == "tls_failed"
        assert post(receiver, webhook_ca_file=str(pem)).result == "delivered"
        tls.verify_mode = ssl.CERT_REQUIRED
        assert post(receiver, webhook_ca_file=str(pem)).result != "delivered"
        assert post(receiver, webhook_ca_file=str(pem), webhook_client_cert_file=str(pem)).result == "delivered"
    assert len(receiver.messages) == 2
