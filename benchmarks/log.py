"""A page of the review queue as the log grows to a million decisions, and monitoring over all of them."""

import statistics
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


def monitor(server):
    """Its result, its time, and the peak memory of any process that the server started."""
    job, start, peak = (
        server.submit("/v1/admin/models/bench/monitoring-reports", fairness=["group_0"]),
        time.perf_counter(),
        0,
    )
    while (job := server.read(f"/v1/admin/jobs/{job['id']}"))["status"] in ("queued", "running"):
        for child in psutil.Process(server.process.pid).children():
            with suppress(OSError, IndexError):
                peak = max(peak, int(Path(f"/proc/{child.pid}/status").read_text().split("VmHWM:")[1].split()[0]))
        time.sleep(0.2)
    return job["result"], time.perf_counter() - start, peak / 1000


if __name__ == "__main__":
    book = wide_book(BATCH)
    with serving(book, 1) as young, serving(book, 100) as server:
        small, large = page_milliseconds([young, server])
        for number in range(100):
            outcomes = [
                {"application_id": f"{number}-{at}", "defaulted": bool(bad)} for at, bad in enumerate(book["defaulted"])
            ]
            server.create("/v1/admin/models/bench/outcomes", outcomes=outcomes)
        result, seconds, memory = monitor(server)
    print_rows(
        ["Queue page at 10,000, ms", "At 1,000,000, ms", "Ratio"],
        [(f"{small:.1f}", f"{large:.1f}", f"{large / small:.2f}")],
    )
    print_rows(
        ["Decisions monitored", "With outcomes", "Seconds", "Peak MB"],
        [(f"{result['decisions']:,}", f"{result['outcomes']:,}", f"{seconds:.0f}", f"{memory:.0f}")],
    )
