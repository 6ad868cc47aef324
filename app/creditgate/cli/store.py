"""The store that commands work on, and the user in whose name they act."""

import getpass
import os
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from creditgate.core.actors import Actor
from creditgate.core.migrate import migrate
from creditgate.core.settings import Settings
from creditgate.core.store import Store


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
    return Actor(f"cli:{name}", "admin")
