"""Who may call what. A new route starts closed: only admins may call it, and auditors if its method is GET."""

import re

from creditgate.core.actors import Actor, Role
from creditgate.core.cache import StoreCache
from creditgate.core.errors import Forbidden, Unauthorised
from creditgate.keys.service import digest

ASSETS = "/docs-assets"
"""Where the scripts and styles of the API's documentation are served."""

# Paths that need no key.
_OPEN_PATHS = (r"/", r"/health/(live|ready)", r"/docs", r"/openapi\.json", rf"{ASSETS}/[\w.-]+")
# Requests that each role may make, as a method and a path.
_FOR_EVERY_ROLE = (
    r"GET /v1/decisions/[^/]+",
    r"POST /v1/decisions/[^/]+/explanations(/notice)?",
    r"GET /v1/events",
    r"GET /v1/models/[^/]+/schema",
    r"GET /metrics",
)
_FOR_SCORERS_AND_REVIEWERS = (r"POST /v1/decisions/[^/]+/appeals",)
_FOR_SCORERS = (r"POST /v1/models/[^/]+/decisions(/batch)?",)
_FOR_REVIEWERS = (
    r"GET /v1/decisions",
    r"GET /v1/decisions/[^/]+/reason-codes",
    r"GET /v1/review-queue(/summary)?",
    r"POST /v1/review-queue/next",
    r"(PUT|DELETE) /v1/decisions/[^/]+/claim",
    r"POST /v1/decisions/[^/]+/reviews",
)
_FOR_AUDITORS = (
    r"GET /.*",
    r"POST /v1/admin/models/[^/]+/releases/check",  # It stores nothing, and is a POST only for its body.
)

_OPEN = re.compile("|".join(_OPEN_PATHS))
_ALLOWED: dict[Role, re.Pattern[str]] = {
    "scorer": re.compile("|".join(_FOR_SCORERS + _FOR_SCORERS_AND_REVIEWERS + _FOR_EVERY_ROLE)),
    "reviewer": re.compile("|".join(_FOR_REVIEWERS + _FOR_SCORERS_AND_REVIEWERS + _FOR_EVERY_ROLE)),
    "auditor": re.compile("|".join(_FOR_AUDITORS + _FOR_EVERY_ROLE)),
}


def is_open(path: str, *, public_metrics: bool) -> bool:
    """Tell whether a path is served without a key."""
    return _OPEN.fullmatch(path) is not None or (public_metrics and path == "/metrics")


def allows(role: Role, method: str, path: str) -> bool:
    """Tell whether a key with this role may make this request."""
    return role == "admin" or _ALLOWED[role].fullmatch(f"{method} {path}") is not None


async def admit(keys: StoreCache[str, Actor], authorization: bytes, method: str, path: str) -> Actor:
    """Find the holder of a request's key, and check that their role may make the request.

    Parameters
    ----------
    keys : StoreCache
        The holder of each valid key, by the key's digest.
    authorization : bytes
        The value of the Authorization header, which is empty if there was none.
    method, path : str
        What the request asks for.

    Raises
    ------
    Unauthorised
        If the key is missing, unknown or revoked.
    Forbidden
        If its role does not allow the request.
    """
    scheme, _, key = authorization.partition(b" ")
    key = key.strip()
    if scheme.lower() != b"bearer" or not key:
        raise Unauthorised("missing_key", "Send an API key in the header 'Authorization: Bearer KEY'.")
    key_digest = digest(key)
    actor = keys.entries.get(key_digest) or await keys.find(key_digest)
    if actor is None:
        raise Unauthorised("invalid_key", "The API key is unknown or revoked.")
    if not allows(actor.role, method, path):
        raise Forbidden("forbidden", f"A key with the role {actor.role} may not use this route.")
    return actor
