"""Everything that a store holds, with its files decoded, for tests that search it for planted values."""

import io
import zipfile
from collections import defaultdict

import polars as pl
import sqlalchemy as sa


def places_of(service, texts):
    """Name each table, and each stored file, in which any of some texts is found, with that text."""
    return sorted(
        (place, text) for place, content in contents(service).items() for text in texts if text.lower() in content
    )


def contents(service):
    """The text of each table and of each file, in lower case."""
    found = {}
    files = defaultdict(bytes)
    with service.store.read() as connection:
        for table in set(sa.inspect(connection).get_table_names()) - {"blobs"}:
            rows = connection.exec_driver_sql(f"SELECT * FROM {table}")
            found[table] = " ".join(_decoded(cell) for row in rows for cell in row)
        for blob_id, data in connection.exec_driver_sql("SELECT id, data FROM blobs ORDER BY id, part"):
            files[blob_id] += bytes(data)
    found |= {blob_id: _decoded(data) for blob_id, data in files.items()}
    return {place: text.lower() for place, text in found.items()}


def _decoded(cell):
    if not isinstance(cell, bytes | memoryview):
        return str(cell)
    data = bytes(cell)
    if data.startswith(b"PAR1"):
        return data.decode("latin-1") + str(pl.read_parquet(io.BytesIO(data)).rows())
    if data.startswith(b"PK"):
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            return " ".join(_decoded(archive.read(name)) for name in archive.namelist())
    return data.decode("latin-1")
