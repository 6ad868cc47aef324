"""Sending a stored table to a caller."""

from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

from creditgate.core import blobs
from creditgate.core.limits import MIB
from creditgate.core.offload import offload
from creditgate.core.store import Store
from creditgate.core.web import Download
from creditgate.datasets.schemas import FileFormat


async def download_table(store: Store, blob_id: str, stem: str, file_format: FileFormat) -> Download:
    """A stored Parquet file, as it is or as CSV."""
    if file_format == "parquet":
        return Download(blobs.parts(store, blob_id), f"{stem}.parquet")
    return await download_written(store, f"{stem}.csv", "creditgate.datasets.tasks:write_csv", blob_id)


async def download_written(store: Store, name: str, writer: str, argument: object) -> Download:
    """What `writer(store, argument, path)` writes in a helper process."""
    folder = TemporaryDirectory(prefix="creditgate-")  # Removed with the last reference, if not before.
    path = Path(folder.name, "table")
    await offload(store, writer, argument, path)

    def blocks() -> Iterator[bytes]:
        with folder, path.open("rb") as file:
            yield from iter(lambda: file.read(MIB), b"")

    return Download(blocks(), name)
