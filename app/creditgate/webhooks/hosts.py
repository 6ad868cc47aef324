"""Which URLs may be called. An admin chooses the URLs, but only among the hosts that the operator has listed.

URLs and the list are both read by the parser of the library that sends, so a check and a request agree on the host.
"""

import re
from typing import NamedTuple

import httpx

from creditgate.core.errors import InputError
from creditgate.core.settings import Settings

_DEFAULT_PORTS = {"http": 80, "https": 443}
_HIGHEST_PORT = 65535
_ENTRY = re.compile(r"(?P<host>[\w.-]+|\[[0-9A-Fa-f:.]+\])(:(?P<port>[0-9]{1,5}))?")


class _Entry(NamedTuple):
    host: bytes
    port: int | None
    """None stands for every port."""


class AllowedHosts:
    """The hosts in `CREDITGATE_WEBHOOK_HOSTS`. A URL's host must be written as its entry is, apart from case.

    Raises
    ------
    InputError
        If an entry is not a host, or a host and a port.
    """

    def __init__(self, settings: Settings) -> None:
        self._entries = {_parse_entry(text) for text in settings.webhook_hosts.replace(",", " ").split()}

    def __bool__(self) -> bool:
        return bool(self._entries)

    def allows(self, url: str) -> bool:
        """Tell whether a URL that `check_url` has passed may be called."""
        parsed = httpx.URL(url)
        host = parsed.raw_host.lower()
        port = parsed.port or _DEFAULT_PORTS[parsed.scheme]
        return _Entry(host, port) in self._entries or _Entry(host, None) in self._entries

    def require(self, url: str) -> None:
        """Raise an InputError unless `allows` is true of a URL."""
        if not self.allows(url):
            address = httpx.URL(url).netloc.decode()
            message = f"Webhooks may not go to {address}. The operator must add it to CREDITGATE_WEBHOOK_HOSTS."
            raise InputError("host_not_allowed", message, "url")


def check_url(text: str) -> None:
    """Raise an InputError unless a text is a URL that a webhook could be posted to."""
    url = _parse_url(text)
    if url is None:
        message = "The URL must look like https://HOST/PATH or http://HOST:PORT/PATH, with no space or backslash."
        raise InputError("invalid_url", message, "url")
    if url.userinfo:
        message = "The URL may not hold a user or a password. The receiver knows Creditgate by its signature."
        raise InputError("invalid_url", message, "url")
    if "#" in text:
        raise InputError("invalid_url", "Remove the # and what follows it, which would not be sent.", "url")


def _parse_url(text: str) -> httpx.URL | None:
    """Parse an absolute HTTP URL, or return None if the text is not one."""
    if not text.isprintable() or " " in text or "\\" in text:
        return None
    try:
        url = httpx.URL(text)
        has_host = bool(url.host and url.raw_host)  # Reading them decodes and encodes the name, which can fail.
    except (httpx.InvalidURL, ValueError):
        return None
    has_valid_port = url.port is None or 1 <= url.port <= _HIGHEST_PORT
    return url if url.scheme in _DEFAULT_PORTS and has_host and has_valid_port else None


def _parse_entry(text: str) -> _Entry:
    match = _ENTRY.fullmatch(text)
    url = _parse_url(f"http://{text}")
    if match is None or url is None:
        message = (
            "CREDITGATE_WEBHOOK_HOSTS must list hosts, such as loans.bank.example,10.0.0.7:8443, "
            f"with no scheme, path or wildcard. It has {text!r}."
        )
        raise InputError("invalid_webhook_hosts", message)
    return _Entry(url.raw_host.lower(), int(match["port"]) if match["port"] else None)
