"""Time and peak memory of scoring a book of a million rows and one of ten million, from upload to download."""

import sys
import threading
import time
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import polars as pl
import psutil

from benchmarks.common import print_rows, wide_book
from tests.support.server import Server, expect, new_database

ROWS_PER_FILE = 500_000


def write_book(folder, rows):
    parts = [folder / f"part-{at}" for at in range(rows // ROWS_PER_FILE)]
    for seed, part in enumerate(parts, 1):
        if not part.exists():
            wide_book(ROWS_PER_FILE, seed=seed).write_parquet(part, row_group_size=100_000)
    pl.scan_parquet(parts).sink_parquet(path := folder / "book.parquet", row_group_size=100_000)
    return path


@contextmanager
def measured(server):
    """Seconds, and the highest resident memory of any process that the server started, as the kernel recorded it."""
    figures, done, started = {"peak": 0}, threading.Event(), time.perf_counter()

    def look():
        for child in psutil.Process(server.process.pid).children(recursive=True):
            with suppress(OSError, IndexError):
                kilobytes = int(Path(f"/proc/{child.pid}/status").read_text().split("VmHWM:")[1].split()[0])
                figures["peak"] = max(figures["peak"], kilobytes * 1024 / 1e6)

    def watch():
        while not done.wait(0.2):
            look()

    threading.Thread(target=watch, daemon=True).start()
    yield figures
    done.set()
    look()
    figures["seconds"] = time.perf_counter() - started


def main(largest=10_000_000):
    table = []
    with TemporaryDirectory() as name, new_database(folder := Path(name)) as url:
        with Server(url, folder) as server:
            server.train("bench", server.upload(wide_book(20_000)), preset="detailed")
            server.release("bench")
        for rows in (largest // 10, largest):
            path = write_book(folder, rows)
            # A new server for each step, so that no process brings an earlier peak with it.
            with Server(url, folder) as server, measured(server) as upload, path.open("rb") as file:
                dataset = expect(server.post("/v1/admin/datasets", content=file, timeout=None), 201)["id"]
            with Server(url, folder) as server, measured(server) as scoring:
                job = server.submit("/v1/admin/models/bench/scorings", dataset_id=dataset)
                while (job := server.read(f"/v1/admin/jobs/{job['id']}"))["status"] in ("queued", "running"):
                    time.sleep(0.2)
                assert job["error"] is None, job["error"]
                scored = server.get(job["result"]["file"], params={"format": "parquet"}).content
            assert pl.read_parquet(scored, columns=["pd"])["pd"].count() == rows
            figures = (f"{step[figure]:,.0f}" for step in (upload, scoring) for figure in ("seconds", "peak"))
            table.append((f"{rows:,}", *figures))
    print_rows(["Rows", "Upload, s", "Its peak MB", "Scoring, s", "Its peak MB"], table)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
