"""The file that lists the decisions that a challenger or a trial would change."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Self

import polars as pl

from creditgate.core import blobs
from creditgate.jobs.lease import Lease
from creditgate.scorings.tables import scorings


class ChangesFile:
    """A table that grows on disk, a part at a time. Use it in a `with` block, whose end removes the parts."""

    def __init__(self) -> None:
        self._folder = TemporaryDirectory(prefix="creditgate-")
        self._part_paths: list[Path] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_error: object) -> None:
        self._folder.cleanup()

    def add(self, part: pl.DataFrame) -> None:
        """Append rows. Give at least one part, which may be empty, and give all parts the same columns."""
        path = Path(self._folder.name, str(len(self._part_paths)))
        part.write_parquet(path)
        self._part_paths.append(path)

    @contextmanager
    def publish(self, lease: Lease) -> Iterator[dict[str, Any]]:
        """Store the file as the job succeeds. Yield the job's result, which has its path as `file`, to be filled in.

        If the block fails or the job was cancelled, nothing is stored.
        """
        path = Path(self._folder.name, "whole")
        pl.scan_parquet(self._part_paths, glob=False).sink_parquet(path)
        with (
            path.open("rb") as file,
            blobs.staged(lease.store, file, lease.token) as blob_id,
            lease.publish() as (connection, result),
        ):
            # The file is stored as a scoring's is, so that the same routes download and delete it.
            connection.execute(scorings.insert().values(id=lease.job_id, blob_id=blob_id))
            result["file"] = f"/v1/admin/scorings/{lease.job_id}/file"
            yield result
