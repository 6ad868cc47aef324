"""One HTTP exchange with a receiver.

It uses httpx's transport without a client. So nothing follows a redirect, keeps a cookie, logs the URL, or takes a
proxy or a password from the environment.
"""

import asyncio
import ssl
import time
from dataclasses import dataclass
from email.utils import parsedate_to_datetime

import httpx

from creditgate.core.clock import as_utc, now
from creditgate.core.errors import InputError
from creditgate.core.settings import Settings
from creditgate.webhooks.schemas import AttemptResult


@dataclass(frozen=True)
class Reply:
    """What came of an exchange."""

    result: AttemptResult
    """How it ended."""
    seconds: float
    """How long it took."""
    status_code: int | None = None
    """The answer's status, if there was an answer."""
    retry_after_seconds: float = 0
    """The wait that the answer asked for, if any."""


class Sender:
    """Posts messages, with the operator's time-out, certificates and proxy. Threads may share one.

    Raises
    ------
    InputError
        If a file of certificates cannot be read, or the proxy's URL is not valid.
    """

    def __init__(self, settings: Settings) -> None:
        self._timeout_seconds = settings.webhook_timeout_seconds
        self._tls = _tls_context(settings)
        self._proxy = _proxy(settings)

    def post(self, url: str, headers: dict[str, str], body: str) -> Reply:
        """Send a message on a new connection, and wait for the answer's headers. Its body is never read."""
        request = httpx.Request("POST", url, headers=headers, content=body.encode())
        started = time.monotonic()
        try:
            response = asyncio.run(self._exchange(request))
        except (httpx.TransportError, OSError) as error:
            return Reply(_result_of_error(error), time.monotonic() - started)
        wait_seconds = _retry_after_seconds(response.headers.get("retry-after", ""))
        return Reply(_result_of_answer(response), time.monotonic() - started, response.status_code, wait_seconds)

    async def _exchange(self, request: httpx.Request) -> httpx.Response:
        """This is asynchronous for its one deadline. httpx's own time-outs start again with each byte that arrives."""
        transport = httpx.AsyncHTTPTransport(verify=self._tls, proxy=self._proxy)
        async with transport, asyncio.timeout(self._timeout_seconds):
            response = await transport.handle_async_request(request)
            await response.aclose()
        return response


def _result_of_answer(response: httpx.Response) -> AttemptResult:
    if response.is_success:
        return "delivered"
    return "redirect" if response.is_redirect else "http_error"


def _result_of_error(error: BaseException) -> AttemptResult:
    if isinstance(error, TimeoutError | httpx.TimeoutException):
        return "timeout"
    cause: BaseException | None = error
    while cause is not None:
        # A connection that is merely cut, or has nothing to read yet, raises other kinds of SSLError.
        if type(cause) in (ssl.SSLError, ssl.SSLCertVerificationError):
            return "tls_failed"
        cause = cause.__cause__ or cause.__context__
    return "connection_failed"


def _retry_after_seconds(header: str) -> float:
    """Read a Retry-After header, which holds seconds or a date. Anything else counts as no wait."""
    if header.isdecimal():
        return float(header)
    try:
        return max(0, (as_utc(parsedate_to_datetime(header)) - now()).total_seconds())
    except (ValueError, OverflowError):
        return 0


def _tls_context(settings: Settings) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=settings.webhook_ca_file)
    except OSError:
        message = "CREDITGATE_WEBHOOK_CA_FILE must name a readable file of certificates in PEM."
        raise InputError("invalid_webhook_certificate", message) from None
    if settings.webhook_client_cert_file is not None:
        try:
            # Without a password, OpenSSL would ask for that of an encrypted key on the terminal.
            context.load_cert_chain(settings.webhook_client_cert_file, password="")
        except OSError:
            message = (
                "CREDITGATE_WEBHOOK_CLIENT_CERT_FILE must name a readable file in PEM, "
                "with a certificate and its unencrypted key."
            )
            raise InputError("invalid_webhook_certificate", message) from None
    return context


def _proxy(settings: Settings) -> httpx.Proxy | None:
    if settings.webhook_proxy is None:
        return None
    advice = "CREDITGATE_WEBHOOK_PROXY must look like http://HOST:PORT or http://USER:PASSWORD@HOST:PORT."
    try:
        proxy = httpx.Proxy(settings.webhook_proxy.get_secret_value())
    except (httpx.InvalidURL, ValueError):
        raise InputError("invalid_webhook_proxy", advice) from None
    if proxy.url.scheme != "http" or not proxy.url.host:
        raise InputError("invalid_webhook_proxy", advice)
    return proxy
