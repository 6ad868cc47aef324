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
from creditgate.core.limits import MIB
from creditgate.core.store import UNREACHABLE, Store, metadata

blobs = sa.Table(
    "blobs",
    metadata,
    sa.Column("id", sa.Text, primary_key=True),
    sa.Column("part", sa.Integer, primary_key=True),
    sa.Column("data", sa.LargeBinary, nullable=False),
)


@contextmanager
def staged(store: Store, source: BinaryIO, owner: str | None = None) -> Iterator[str]:
    """Store a file and yield its id. The block should record that id; if it fails, the file is removed.

    `owner` is the lease under which alone it can be recorded. If the process dies, the file goes when that ends.
    """
    blob_id, is_stored = new_id("blob") + (f".{owner}" if owner else ""), False
    source.seek(0)
    try:
        for part, data in enumerate(iter(lambda: source.read(2 * MIB), b"")):
            with store.write() as connection:
                connection.execute(blobs.insert().values(id=blob_id, part=part, data=data))
        is_stored = True
        yield blob_id
    except Exception as error:
        if not (is_stored and isinstance(error, UNREACHABLE)):  # A commit whose answer was lost may have recorded it.
            with suppress(*UNREACHABLE):
                discard(store, blob_id)
        raise


def parts(store: Store, blob_id: str) -> Iterator[bytes]:
    for part in count():
        with store.read() as connection:
            data = connection.scalar(sa.select(blobs.c.data).where(blobs.c.id == blob_id, blobs.c.part == part))
        if data is None:
            return
        yield data


@contextmanager
def as_file(store: Store, blob_id: str) -> Iterator[Path]:
    with TemporaryDirectory(prefix="creditgate-") as folder:
        path = Path(folder, "blob")
        with path.open("wb") as file:
            file.writelines(parts(store, blob_id))
        yield path


def delete(connection: sa.Connection, blob_id: str) -> None:
    connection.execute(blobs.delete().where(blobs.c.id == blob_id))


def discard(store: Store, blob_id: str) -> None:
    """Delete a blob that nothing refers to, a part at a time."""
    with store.read() as connection:
        numbers = connection.scalars(sa.select(blobs.c.part).where(blobs.c.id == blob_id)).all()
    for part in numbers:
        with store.write() as connection:
            connection.execute(blobs.delete().where(blobs.c.id == blob_id, blobs.c.part == part))


def owner_of(blob_id: str) -> str:
    return blob_id.partition(".")[2]


def stored_ids(connection: sa.Connection) -> set[str]:
    return set(connection.scalars(sa.select(blobs.c.id).distinct()))


def referenced_ids(connection: sa.Connection) -> set[str]:
    """The tables come from the store and not from the code, since a newer replica may have added some."""
    return {
        blob_id
        for (_, table), columns in sa.inspect(connection).get_multi_columns().items()
        for column in columns
        if column["name"].endswith("blob_id")
        for blob_id in connection.scalars(sa.select(sa.column(column["name"], sa.Text)).select_from(sa.table(table)))
    }
