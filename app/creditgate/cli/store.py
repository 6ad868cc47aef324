"""The store that commands work on, and the user in whose name they act."""

import getpass
import os
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from creditgate.core.actors import COMMAND_PREFIX, Actor
from creditgate.core.errors import Forbidden, Unauthorised
from creditgate.core.migrate import migrate
from creditgate.core.settings import Settings
from creditgate.core.store import Store
from creditgate.keys.service import active_keys, digest


def open_store() -> Store:
    """Open the store in CREDITGATE_DATABASE_URL, and bring its schema up to date."""
    store = Store(Settings())
    migrate(store)
    return store


@contextmanager
def temporary_store() -> Iterator[Store]:
    """Open an empty store with the operator's limits, for a command that keeps nothing. It is deleted afterwards."""
    with TemporaryDirectory(prefix="creditgate-") as folder:
        settings = Settings(database_url=f"sqlite:///{Path(folder, 'store.db')}")
        with closing(Store(settings)) as store:
            migrate(store)
            yield store


def current_user() -> Actor:
    """Name the operating system's user for the audit trail. Whoever can open the store is an admin."""
    try:
        name = getpass.getuser()
    except (KeyError, OSError):  # A container's user may have no name.
        name = str(os.getuid())
    return Actor(f"{COMMAND_PREFIX}{name}", "admin")


def key_holder_or_user(store: Store) -> Actor:
    """Name the holder of the key in CREDITGATE_PERSONAL_KEY, or if that is not set, the operating system's user.

    The key must be a stored one. CREDITGATE_ADMIN_KEY proves nothing here, since a command's user sets it too.

    Raises
    ------
    Unauthorised
        If the key is unknown or revoked.
    Forbidden
        If it is no admin's key.
    """
    secret = os.environ.get("CREDITGATE_PERSONAL_KEY", "").strip()
    if not secret:
        return current_user()
    holder = active_keys(store).get(digest(os.fsencode(secret)))
    if holder is None:
        raise Unauthorised("invalid_key", "The key in CREDITGATE_PERSONAL_KEY is not a stored one, or is revoked.")
    if holder.role != "admin":
        raise Forbidden("forbidden", f"The key in CREDITGATE_PERSONAL_KEY has the role {holder.role}, and not admin.")
    return holder
