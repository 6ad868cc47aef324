"""Who is acting."""

from typing import Literal, NamedTuple

Role = Literal["scorer", "reviewer", "admin"]


class Actor(NamedTuple):
    name: str
    role: Role
    key_id: str | None = None
    """None for the command line, and for the key in CREDITGATE_ADMIN_KEY."""
