"""Who is acting."""

import unicodedata
from typing import Literal, NamedTuple

Role = Literal["scorer", "reviewer", "admin", "auditor"]
"""What a key may do. `server.access` lists the routes of each role."""

COMMAND_PREFIX = "cli:"
"""What stands before the name of a command's user. No key's name has a colon."""


class Actor(NamedTuple):
    """The holder of an API key, the user of a command, or the service itself."""

    name: str
    """The name that the audit trail and the decision log record."""
    role: Role
    """What the actor may do."""
    key_id: str | None = None
    """The id of the stored key. None for the command line, and for the key in CREDITGATE_ADMIN_KEY."""


def is_same_person(name: str, other_name: str) -> bool:
    """Tell whether two actors' names stand for one person. Case, spacing and the form of a letter do not count."""
    return _plain(name) == _plain(other_name)


def _plain(name: str) -> str:
    folded = unicodedata.normalize("NFKC", name).casefold()
    return " ".join(folded.split())
