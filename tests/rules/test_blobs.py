"""A stored file is read whole, or the reader is told that it was not."""

import io

import pytest

from creditgate.core import blobs
from creditgate.core.errors import Conflict
from creditgate.core.limits import MIB


@pytest.mark.parametrize("size", [0, 1, 2 * MIB, 4 * MIB + 1])
def test_a_file_comes_back_whole(bare, size):
    with blobs.staged(bare.store, io.BytesIO(b"x" * size)) as blob_id:
        assert b"".join(blobs.parts(bare.store, blob_id)) == b"x" * size


def test_a_file_that_is_deleted_halfway_through_its_reading_is_an_error(bare):
    with blobs.staged(bare.store, io.BytesIO(b"x" * 5 * MIB)) as blob_id:
        reading = blobs.parts(bare.store, blob_id)
        next(reading)
        blobs.discard(bare.store, blob_id)
        with pytest.raises(Conflict, match="while it was being read"):
            list(reading)
