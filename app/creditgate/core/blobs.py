"""Files in the store, in parts, so that neither memory nor SQLite's write lock is held for long.

A table refers to one in a column whose name ends in `blob_id`. Any other blob is in time removed as an orphan.
"""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import BinaryIO

import sqlalchemy as sa

from creditgate.core.clock import new_id
from creditgate.core.errors import Conflict
from creditgate.core.limits import MIB
from creditgate.core.store import UNREACHABLE, Store, metadata

_PART_BYTES = 2 * MIB  # Larger parts need fewer commits, but each keeps decisions waiting longer on SQLite.

blobs = sa.Table(
    "blobs",
    metadata,
    sa.Column("id", sa.Text, primary_key=True),
    sa.Column("part", sa.Integer, primary_key=True),
    sa.Column("data", sa.LargeBinary, nullable=False),
)
"""A row for each part of each stored file. Parts count from 0."""


@contextmanager
def staged(store: Store, source: BinaryIO, owner: str | None = None) -> Iterator[str]:
    """Store a file and yield its id. The block should record that id; if it fails, the file is removed.

    Parameters
    ----------
    store : Store
        Where to put the file.
    source : binary file
        The content, which is read from its start.
    owner : str, optional
        The job's lease under which alone the file can be recorded. If the process dies, the file is removed
        when that lease ends.
    """
    blob_id = new_id("blob")
    if owner:
        blob_id += f".{owner}"
    is_stored = False
    source.seek(0)
    try:
        for part_number, data in enumerate(iter(lambda: source.read(_PART_BYTES), b"")):
            with store.write() as connection:
                connection.execute(blobs.insert().values(id=blob_id, part=part_number, data=data))
        is_stored = True
        yield blob_id
    except Exception as error:
        # A commit whose answer was lost may have recorded the id.
        may_be_recorded = is_stored and isinstance(error, UNREACHABLE)
        if not may_be_recorded:
            with suppress(*UNREACHABLE):
                discard(store, blob_id)
        raise


def parts(store: Store, blob_id: str) -> Iterator[bytes]:
    """Yield a blob's content, a part at a time. No connection is held between parts.

    Raises
    ------
    Conflict
        If the blob is deleted after its first part was read, so that half a file never passes for a whole one.
    """
    for part_number in count():
        query = sa.select(blobs.c.data).where(blobs.c.id == blob_id, blobs.c.part == part_number)
        with store.read() as connection:
            data = connection.scalar(query)
        if data is None:
            break
        yield data

    # A deletion takes the first part first.
    has_first_part = sa.exists().where(blobs.c.id == blob_id, blobs.c.part == 0)
    with store.read() as connection:
        if part_number > 0 and not connection.scalar(sa.select(has_first_part)):
            raise Conflict("file_changed", "The file was deleted or replaced while it was being read. Try again.")


@contextmanager
def as_file(store: Store, blob_id: str) -> Iterator[Path]:
    """Copy a blob to a temporary file, which is removed when the block ends."""
    with TemporaryDirectory(prefix="creditgate-") as folder:
        path = Path(folder, "blob")
        with path.open("wb") as file:
            file.writelines(parts(store, blob_id))
        yield path


def delete(connection: sa.Connection, blob_id: str) -> None:
    """Delete a whole blob within the caller's transaction."""
    connection.execute(blobs.delete().where(blobs.c.id == blob_id))


def discard(store: Store, blob_id: str) -> None:
    """Delete a blob that nothing refers to, with a transaction for each part."""
    with store.read() as connection:
        part_numbers = connection.scalars(sa.select(blobs.c.part).where(blobs.c.id == blob_id)).all()
    for part_number in sorted(part_numbers):
        with store.write() as connection:
            connection.execute(blobs.delete().where(blobs.c.id == blob_id, blobs.c.part == part_number))


def owner_of(blob_id: str) -> str:
    """Return the `owner` that a blob was staged with, or an empty string if it had none."""
    _, _, owner = blob_id.partition(".")
    return owner


def stored_ids(connection: sa.Connection) -> set[str]:
    """List the ids of all blobs, whole or not."""
    return set(connection.scalars(sa.select(blobs.c.id).distinct()))


def referenced_ids(connection: sa.Connection) -> set[str]:
    """List the ids of the blobs that some table refers to.

    The tables come from the store and not from the code, since a newer replica may have added some.
    """
    blob_ids: set[str] = set()
    for (_schema, table_name), columns in sa.inspect(connection).get_multi_columns().items():
        for column in columns:
            if column["name"].endswith("blob_id"):
                query = sa.select(sa.column(column["name"], sa.Text)).select_from(sa.table(table_name))
                blob_ids.update(connection.scalars(query))
    return blob_ids
