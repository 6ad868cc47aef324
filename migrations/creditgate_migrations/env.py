"""Runs on the connection that the service hands over, or for the alembic command on the configured store."""

from typing import Any, Literal

import sqlalchemy as sa
from alembic import context

from creditgate.core.settings import Settings
from creditgate.core.store import Store, Timestamp
from creditgate.schema import metadata


def _render(kind: str, item: Any, _: Any) -> str | Literal[False]:
    """Migrations name plain types, so that they do not change when the service does."""
    return "sa.DateTime(timezone=True)" if isinstance(item, Timestamp) else False


def _run(connection: sa.Connection) -> None:
    context.configure(connection=connection, target_metadata=metadata, render_as_batch=True, render_item=_render)
    context.run_migrations()


if "connection" in context.config.attributes:
    _run(context.config.attributes["connection"])
else:
    with Store(Settings()).write() as own:
        _run(own)
