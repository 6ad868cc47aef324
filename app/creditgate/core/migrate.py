"""Bringing a store's schema up to date."""

from contextlib import closing

import sqlalchemy as sa
from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory

from creditgate.core.errors import Conflict
from creditgate.core.store import Store

_MIGRATION_LOCK = 0x43524447


def alembic_config(connection: sa.Connection) -> Config:
    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", "creditgate_migrations:")
    return config


def migrate(store: Store) -> None:
    """Apply the missing migrations in one transaction. Processes that start together take turns."""
    unhurried = Store(store.settings.model_copy(update={"statement_timeout_seconds": 0}))  # An index can take hours.
    with closing(unhurried), unhurried.write() as connection:
        if not store.is_sqlite:
            connection.execute(sa.select(sa.func.pg_advisory_xact_lock(_MIGRATION_LOCK)))
        config = alembic_config(connection)
        current = MigrationContext.configure(connection).get_current_revision()
        known = {script.revision for script in ScriptDirectory.from_config(config).walk_revisions()}
        if current is not None and current not in known:
            message = f"This store (schema {current}) was written by a newer Creditgate. Upgrade, or restore a backup."
            raise Conflict("newer_store", message)
        command.upgrade(config, "head")
