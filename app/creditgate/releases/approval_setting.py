"""Whether a release needs a second person's approval. Servers record it in the store, so that commands obey it too."""

import asyncio
import logging

import sqlalchemy as sa

from creditgate.audit import service as audit
from creditgate.core.actors import Actor
from creditgate.core.store import Lock, Store, outage_fields
from creditgate.releases.tables import approval_setting

_SERVER_ACTOR = Actor("system:server", "admin")
_RETRY_SECONDS = 1

_log = logging.getLogger(__name__)


def is_required(store: Store) -> bool:
    """Tell whether releases need approval, by this process's own setting or by the store's."""
    with store.read() as connection:
        return bool(store.settings.require_approval) or _is_recorded(connection)


def hold(store: Store, connection: sa.Connection) -> bool:
    """Tell what `is_required` does, and keep it from changing until the write transaction ends."""
    store.lock(connection, Lock.APPROVAL, shared=True)
    return bool(store.settings.require_approval) or _is_recorded(connection)


def record(store: Store) -> None:
    """Write a server's setting to the store, and a change to the audit trail.

    A server that has no such setting changes nothing, so a replica that lacks the variable cannot switch approval off.
    """
    required = store.settings.require_approval
    if required is None:
        return
    with store.write() as connection:
        store.lock(connection, Lock.APPROVAL)
        if required != _is_recorded(connection):
            connection.execute(approval_setting.delete())
            connection.execute(approval_setting.insert().values(id=1, required=required))
            audit.record(connection, _SERVER_ACTOR, "approval.changed", "all", required=required)


async def record_when_possible(store: Store) -> None:
    """Call `record` until it succeeds, since a server also starts while its store is away."""
    while True:
        try:
            await asyncio.to_thread(record, store)
        except sa.exc.SQLAlchemyError as error:
            _log.warning("CREDITGATE_REQUIRE_APPROVAL is not recorded yet: %s", outage_fields(error))
            await asyncio.sleep(_RETRY_SECONDS)
        else:
            return


def _is_recorded(connection: sa.Connection) -> bool:
    return bool(connection.scalar(sa.select(approval_setting.c.required)))
