"""A serving process's memory over a million single decisions, and the room that they take in the store."""

import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import psutil

from benchmarks.common import print_rows, wide_book
from benchmarks.load import load
from tests.support.server import Server, new_database

STEPS = 5


def store_bytes(server):
    if server.database_url.startswith("sqlite"):
        return server.sql("SELECT page_count * page_size FROM pragma_page_count, pragma_page_size")[0][0]
    return server.sql("SELECT pg_database_size(current_database())")[0][0]


def main(total=1_000_000):
    book = wide_book(20_000)
    rows = book.drop("defaulted").head(5000).to_dicts()
    bodies = [{"application_id": f"A-{at}", "features": row} for at, row in enumerate(rows)]
    with TemporaryDirectory() as name, new_database(folder := Path(name)) as url, Server(url, folder) as server:
        server.train("bench", server.upload(book))
        server.release("bench")
        key, process, empty = server.new_key("scorer")["key"], psutil.Process(server.process.pid), store_bytes(server)
        answered, readings = 0, []
        for goal in (total // 100, *range(total // STEPS, total + 1, total // STEPS)):
            while answered < goal:
                answered += load(server, "/v1/models/bench/decisions", bodies, key, 3, connections=64)["answers"]
            readings.append((answered, process.memory_info().rss / 1e6, process.num_fds(), process.num_threads()))
        stored = server.sql("SELECT count(*) FROM decisions")[0][0]
        assert stored >= answered
        each = (store_bytes(server) - empty) / stored
    print_rows(
        ["Decisions", "Resident MB", "Open files", "Threads"],
        [(f"{count:,}", f"{megabytes:.1f}", files, threads) for count, megabytes, files, threads in readings],
    )
    print_rows(["Store", "Bytes a decision, with indexes"], [(url.partition(":")[0], f"{each:,.0f}")])


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
