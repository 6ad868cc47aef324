"""Errors that a caller can act on. `core.problems` alone turns them into HTTP."""

from pydantic import Field

from creditgate_models.common.errors import InputError
from creditgate_models.common.records import Record, is_empty

__all__ = [
    "BadRequest",
    "Conflict",
    "Failure",
    "Forbidden",
    "InputError",
    "NotFound",
    "PayloadTooLarge",
    "RequestError",
    "ServiceUnavailable",
    "TooManyRequests",
    "Unauthorised",
    "UnsupportedEncoding",
]


class RequestError(Exception):
    """A request that cannot be served. Input that is understood but unusable is an InputError.

    Parameters
    ----------
    code : str
        A stable name for the error, for programs to branch on.
    message : str
        What to change, for a person.
    field : str, optional
        The field, option or header at fault.
    """

    def __init__(self, code: str, message: str, field: str | None = None) -> None:
        super().__init__(code, message, field)
        self.code = code
        self.message = message
        self.field = field


class BadRequest(RequestError):
    """The request cannot be parsed."""


class Unauthorised(RequestError):
    """There is no valid key."""


class Forbidden(RequestError):
    """The key's role does not allow this."""


class NotFound(RequestError):
    """What the request names does not exist."""


class Conflict(RequestError):
    """The request does not fit what is stored."""


class PayloadTooLarge(RequestError):
    """The input is past a limit on size."""


class UnsupportedEncoding(RequestError):
    """The body is compressed in a way that the route does not take."""


class TooManyRequests(RequestError):
    """A queue is full, or a key has used its allowance. The caller should wait for `retry_after` seconds."""

    def __init__(self, code: str, message: str, field: str | None = None, retry_after: int = 5) -> None:
        super().__init__(code, message, field)
        self.retry_after = retry_after


class ServiceUnavailable(RequestError):
    """The service cannot do this now, but should be able to soon."""


class Failure(Record):
    """What went wrong, in a form that can be stored and sent."""

    code: str
    """Stable, for programs to branch on."""
    detail: str
    """What to change."""
    field: str | None = None
    """The field, option or header at fault, if it is one in particular."""
    position: int | None = Field(default=None, exclude_if=is_empty)
    """For a mistake in an expression: the character at which it starts, counted from 1."""
    suggestion: str | None = Field(default=None, exclude_if=is_empty)
    """What to write at that position, such as the nearest known name, if anything is near."""
