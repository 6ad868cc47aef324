"""A page of the review queue as the log grows, and first and later runs of monitoring.

The argument is the number of decisions in the log: a multiple of 10,000, and a million unless given.
"""

import statistics
import sys
import time
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import orjson
import psutil

from benchmarks.common import print_rows, timed, wide_book
from tests.support.server import Server, new_database

BATCH = 10_000


def fill(server, rows, batches):
    for number in batches:
        applications = [{"application_id": f"{number}-{at}", "features": row} for at, row in enumerate(rows)]
        assert server.post(
            "/v1/models/bench/decisions/batch", content=orjson.dumps({"applications": applications})
        ).is_success


def page_milliseconds(servers):
    """Each server's median time for its first page and the next. They take turns, so that both meet the same noise."""
    cursors = [server.read("/v1/review-queue", model="bench")["next_cursor"] for server in servers]
    times = [[] for _ in servers]
    for turn in range(200):
        for server, cursor, own in zip(servers, cursors, times, strict=True):
            page = {"model": "bench"} | ({"cursor": cursor} if turn % 2 else {})
            own.append(timed(partial(server.get, "/v1/review-queue", params=page))[0])
    return [1000 * statistics.median(own) for own in times]


@contextmanager
def serving(book, batches):
    with TemporaryDirectory() as name, new_database(folder := Path(name)) as url, Server(url, folder) as server:
        server.train("bench", server.upload(book), preset="detailed")
        server.release("bench")
        fill(server, book.drop("defaulted").to_dicts(), range(batches))
        yield server


def send_outcomes(server, book, batches):
    for number in batches:
        outcomes = [
            {"application_id": f"{number}-{at}", "defaulted": bool(bad)} for at, bad in enumerate(book["defaulted"])
        ]
        server.create("/v1/admin/models/bench/outcomes", outcomes=outcomes)


def monitor(server, title, **request):
    """A row of the table for one run over the model's whole life. Processor time and memory are the job process's."""
    parent = psutil.Process(server.process.pid)
    others = set(parent.children())
    start, processor_seconds, peak = time.perf_counter(), 0, 0
    job = server.submit("/v1/admin/models/bench/monitoring-reports", **request)
    while (job := server.read(f"/v1/admin/jobs/{job['id']}"))["status"] in ("queued", "running"):
        for child in set(parent.children()) - others:
            with suppress(OSError, IndexError, psutil.Error):
                peak = max(peak, int(Path(f"/proc/{child.pid}/status").read_text().split("VmHWM:")[1].split()[0]))
                processor_seconds = max(processor_seconds, sum(child.cpu_times()[:2]))
        time.sleep(0.2)
    seconds = time.perf_counter() - start
    psutil.wait_procs(set(parent.children()) - others, timeout=60)  # The next run gets a process of its own.
    counts = (f"{job['result'][name]:,}" for name in ("decisions", "outcomes"))
    return title, *counts, f"{seconds:.0f}", f"{processor_seconds:.1f}", f"{peak / 1000:.0f}"


def print_monitoring(server, book, batches):
    send_outcomes(server, book, range(batches))
    runs = [monitor(server, "First")]
    ((extract_bytes,),) = server.sql("SELECT sum(length(parquet)) FROM extracts")
    fill(server, book.drop("defaulted").to_dicts(), [batches])
    server.create("/v1/admin/erasures", application_id=f"{batches // 2}-0")
    runs.append(monitor(server, "After 10,000 more decisions and an erasure"))
    runs.append(monitor(server, "Again, with a fairness attribute", fairness=["group_0"]))
    print_rows(["Run", "Decisions", "With outcomes", "Seconds", "Processor seconds", "Peak MB"], runs)
    print(f"The extracts of the first run take {extract_bytes / 1e6:.1f} MB.")


def main(decisions=1_000_000):
    book = wide_book(BATCH)
    batches = decisions // BATCH
    with serving(book, 1) as young, serving(book, batches) as server:
        small, large = page_milliseconds([young, server])
        print_rows(
            ["Queue page at 10,000, ms", f"At {batches * BATCH:,}, ms", "Ratio"],
            [(f"{small:.1f}", f"{large:.1f}", f"{large / small:.2f}")],
        )
        print_monitoring(server, book, batches)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
