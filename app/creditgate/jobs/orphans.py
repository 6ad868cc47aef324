"""Removing the files of work that was killed between storing them and recording them."""

import logging
from datetime import timedelta

import sqlalchemy as sa

from creditgate.core import blobs
from creditgate.core.clock import first_id, now
from creditgate.core.store import Store
from creditgate.jobs.tables import jobs

_UNOWNED_LIFE = timedelta(days=1)  # Far longer than any upload takes to store.
_log = logging.getLogger(__name__)


def sweep(store: Store) -> int:
    """Remove the blobs that nothing refers to and that nothing will, and count them.

    The order of the reads matters: a lease that has ended cannot publish, so references read after it are final.
    """
    old = first_id("blob", now() - _UNOWNED_LIFE)
    with store.read() as connection:
        stored = blobs.stored_ids(connection)
    with store.read() as connection:
        held = set(connection.scalars(sa.select(jobs.c.lease).where(jobs.c.status == "running")))
    with store.read() as connection:
        unused = stored - blobs.referenced_ids(connection)
    orphans = [
        blob_id for blob_id in unused if (owner not in held if (owner := blobs.owner_of(blob_id)) else blob_id < old)
    ]
    for blob_id in orphans:
        blobs.discard(store, blob_id)
    if orphans:
        _log.info("Removed files that unfinished work left", extra={"fields": {"files": len(orphans)}})
    return len(orphans)
