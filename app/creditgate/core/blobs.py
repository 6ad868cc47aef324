"""Files in the store, in parts, so that neither memory nor SQLite's write lock is held for long."""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import BinaryIO

import sqlalchemy as sa

from creditgate.core.clock import new_id
from creditgate.core.limits import MIB
from creditgate.core.store import Store, metadata

blobs = sa.Table(
    "blobs",
    metadata,
    sa.Column("id", sa.Text, primary_key=True),
    sa.Column("part", sa.Integer, primary_key=True),
    sa.Column("data", sa.LargeBinary, nullable=False),
)


@contextmanager
def staged(store: Store, source: BinaryIO) -> Iterator[str]:
    """Store a file and yield its id. The block should record that id; if it fails, the file is removed."""
    blob_id = new_id("blob")
    source.seek(0)
    try:
        for part, data in enumerate(iter(lambda: source.read(2 * MIB), b"")):
            with store.write() as connection:
                connection.execute(blobs.insert().values(id=blob_id, part=part, data=data))
        yield blob_id
    except Exception:
        with store.write() as connection:
            delete(connection, blob_id)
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
