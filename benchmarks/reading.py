"""Uploads of ten times the rows, in each format: their time, and the peak memory of the process that reads them."""

import gzip
import shutil
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import polars as pl
import psutil

from benchmarks.common import print_rows, timed, wide_book
from tests.support.server import Server, expect, new_database


def as_german_gzip(book, path):
    book.write_csv(plain := path.with_suffix(".csv"), separator=";", decimal_comma=True, date_format="%d.%m.%Y")
    with plain.open("rb") as source, gzip.open(path, "wb", compresslevel=1) as target:
        shutil.copyfileobj(source, target)


FORMATS = {  # How each is written, and its share of the rows.
    "CSV": (pl.DataFrame.write_csv, 1),
    "CSV, decimal commas, gzip": (as_german_gzip, 1),
    "JSON Lines": (pl.DataFrame.write_ndjson, 1),
    "Parquet": (pl.DataFrame.write_parquet, 1),
    "xlsx": (pl.DataFrame.write_excel, 0.1),
}


def peak_megabytes(process):
    return int(Path(f"/proc/{process.pid}/status").read_text().split("VmHWM:")[1].split()[0]) / 1000


def upload(write, rows):
    """On a new server, after one small upload has started the reader."""
    book = wide_book(rows).with_columns(opened=(pl.int_range(rows) % 3000 + 17_000).cast(pl.Date))
    with TemporaryDirectory() as name, new_database(folder := Path(name)) as url, Server(url, folder) as server:
        write(book, path := folder / "book.xlsx")
        server.upload(book.head())
        with path.open("rb") as file:
            seconds, answer = timed(lambda: server.post("/v1/admin/datasets", content=file, timeout=None))
        assert expect(answer, 201)["rows"] == rows
        serving = psutil.Process(server.process.pid)
        return seconds, max(map(peak_megabytes, serving.children())), peak_megabytes(serving)


if __name__ == "__main__":
    most, found = int(sys.argv[1]) if sys.argv[1:] else 1_000_000, []
    for label, (write, share) in FORMATS.items():
        if sys.argv[2:] and label not in sys.argv[2:]:
            continue
        rows = int(most * share)
        small, large = upload(write, rows // 10), upload(write, rows)
        ratios = [f"{after / before:.1f}" for before, after in zip(small, large, strict=True)]
        found.append(
            (label, f"{rows:,}", f"{large[0]:.1f}", ratios[0], f"{large[1]:.0f}", ratios[1], f"{large[2]:.0f}")
        )
    print_rows(["Format", "Rows", "Seconds", "Times a tenth's", "Reader, MB", "Times a tenth's", "Server, MB"], found)
